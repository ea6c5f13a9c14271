"""Several planets, and a time for every transit, on light from batman."""

import dataclasses

import batman
import numpy as np
import pytest
from signals import signal_factor

import poetlite
from poetlite import InputError, LightCurveModel, stages
from poetlite.products import LightCurve
from poetlite.settings import DetrendSettings, FitSettings, Planet, Star

T0, LIMB = 2457650.0, (0.15, 0.15)
PLANETS = {
    name: Planet(
        period=period, transit_time=T0 + time, a_over_rs=size, inclination=tilt, rp_over_rs=rp
    )
    for name, period, time, size, tilt, rp in (
        ("b", 1.510826, 0.200, 20.84, 89.73, 0.0859),
        ("c", 2.421937, 0.215, 28.55, 89.78, 0.0844),
        ("d", 4.049219, 0.190, 40.22, 89.40, 0.0606),
    )
}
STAR = Star(limb_darkening=LIMB)
TRANSITS = DetrendSettings(signal="transit", detector="none", ramp="none", compare=False)
WHITE = FitSettings(noise="white")
TTV = dataclasses.replace(WHITE, timing="ttv")


def batman_light(time, planet, middle=None, depth=None, limb=LIMB):
    """One planet's transits less 1, or with a depth its own light."""
    orbit = batman.TransitParams()
    orbit.t0, orbit.per, orbit.rp = middle or planet.transit_time, planet.period, planet.rp_over_rs
    orbit.a, orbit.inc, orbit.ecc, orbit.w = planet.a_over_rs, planet.inclination, 0.0, 90.0
    orbit.limb_dark, orbit.u, orbit.fp = "quadratic", list(limb), depth
    orbit.t_secondary = orbit.t0 + orbit.per / 2
    kind = "primary" if depth is None else "secondary"
    return batman.TransitModel(orbit, time, transittype=kind).light_curve(orbit) - 1


def stare(time, middles, sigma=5e-4, seed=1):
    """`middles` has the times of each planet's transits."""
    flux = np.random.default_rng(seed).normal(1, sigma, time.size)
    for name, times in middles.items():
        for middle in times:
            flux += np.where(abs(time - middle) < 0.3, batman_light(time, PLANETS[name], middle), 0)
    return LightCurve(time=time, flux=flux, clock="bjd_tdb", simulated=True)


def shifted(name, minutes):
    planet = PLANETS[name]
    return planet.transit_time + planet.period * np.arange(len(minutes)) + np.divide(minutes, 1440)


def test_three_overlapping_planets_agree_with_batman():
    time, depths = T0 + np.linspace(0, 4.4, 20_000), {"b": 7e-4, "c": 4e-4, "d": 1e-4}
    factor = signal_factor(PLANETS, DetrendSettings(signal="phase_curve"), time, 0.0, star=STAR)
    given = {f"{key}_{name}": 0.0 for name in PLANETS for key in ("cos1", "sin1")}
    given |= {f"depth_{name}": depth for name, depth in depths.items()} | {"dilution": 0.2}
    found = np.empty(time.size)
    assert (
        factor.compiled(np.array([given.get(p.name, p.value) for p in factor.parameters]), found)
        == 0
    )
    dark = sum(batman_light(time, planet) for planet in PLANETS.values())
    bright = sum(batman_light(time, PLANETS[name], depth=depth) for name, depth in depths.items())
    assert dark.min() < -0.018  # All three cross the star at once.
    assert abs(found - (1.2 + dark + bright) / 1.2).max() < 1e-6


def test_a_planet_with_no_event_in_a_visit_has_no_parameters_there():
    time = shifted("b", [0, 0])[1] + np.linspace(-0.06, 0.06, 300)
    found = stages.detrend(stare(time, {"b": shifted("b", [0, 0])}), PLANETS, TRANSITS, star=STAR)
    assert LightCurveModel(found, "white").names == ("transit_time_b", "rp_over_rs_b")
    assert not [name for name in found.best if name.endswith(("_c", "_d"))]


def test_a_short_visit_holds_one_planets_transit_and_anothers_eclipse():
    planets = {"b": PLANETS["b"], "c": dataclasses.replace(PLANETS["c"], transit_time=T0 + 1.02)}
    time = T0 + np.linspace(0.88, 1.1, 600)
    curve = stare(time, {"c": [T0 + 1.02]}, sigma=2e-4)
    curve = dataclasses.replace(
        curve, flux=curve.flux + batman_light(time, planets["b"], depth=8e-4)
    )
    settings = dataclasses.replace(TRANSITS, signal="phase_curve")
    fit = stages.fit(stages.detrend(curve, planets, settings, star=STAR), WHITE)
    found = fit.fits["white"].parameters
    assert abs(found["depth_b"].median - 8e-4) < 3.5 * found["depth_b"].std
    assert abs(found["rp_over_rs_c"].median - 0.0844) < 3.5 * found["rp_over_rs_c"].std + 1e-4
    assert fit.quotable and list(fit.times["planet"]) == ["b", "c"]


@pytest.fixture(scope="module")
def middles():
    return {"b": shifted("b", [25, -20, 62, 3]), "c": shifted("c", [-28, 10, -4])}


@pytest.fixture(scope="module")
def varying(middles):
    time = T0 + np.arange(0, 5.3, 90 / 86400)
    return stare(time, middles), {name: PLANETS[name] for name in middles}


@pytest.mark.parametrize("detrended_as", ["ttv", "free"])
def test_every_transit_is_found_and_timed_even_if_two_change_places(varying, middles, detrended_as):
    found = stages.detrend(*varying, TRANSITS, star=STAR, timing=detrended_as)
    assert not [one for one in found.anomalies if one.claimed]
    fit = stages.fit(found, TTV)
    assert fit.quotable
    for name, truth in middles.items():
        times, own = fit.times[fit.times["planet"] == name], fit.fits["white"].parameters
        assert np.all(abs(times["time"] - truth) < 4 * times["time_err"])
        assert list(times["orbit"]) == list(range(truth.size))
        radius = own[f"rp_over_rs_{name}"]
        assert abs(radius.median - PLANETS[name].rp_over_rs) < 3.5 * radius.std
        # The ephemeris is the weighted line, with errors from the scatter about it.
        line, spread = np.polyfit(
            times["orbit"], times["time"] - T0, 1, w=1 / times["time_err"], cov=True
        )
        period = own[f"period_{name}"]
        assert period.std == pytest.approx(np.sqrt(spread[0, 0]), rel=0.1)
        assert period.best == pytest.approx(line[0], abs=0.02 * period.std)
        expected = times["time"] - T0 - np.polyval(line, times["orbit"])
        assert list(times["residual"]) == pytest.approx(list(expected), abs=1e-4)


def test_under_another_timing_shifted_transits_are_a_reason_not_to_quote():
    truth = shifted("b", [6, -8, 0, 7])
    time = np.concatenate([middle + np.linspace(-0.07, 0.07, 200) for middle in truth])
    found = stages.detrend(stare(time, {"b": truth}), PLANETS["b"], TRANSITS, star=STAR)
    fit = stages.fit(found, WHITE)
    assert not [one for one in found.anomalies if one.claimed]
    assert any("timing = ttv" in reason for reason in fit.reasons)
    assert np.all(abs(fit.times["time"] - truth) < 4 * fit.times["time_err"])


def visits_of(truth, planet, timing="free"):
    curves = (
        stare(t + np.linspace(-0.08, 0.08, 250), {"b": [t]}, seed=k) for k, t in enumerate(truth)
    )
    found = (stages.detrend(one, planet, TRANSITS, star=STAR, timing=timing) for one in curves)
    return {f"v{k}": one for k, one in enumerate(found)}


def test_transits_in_several_visits_have_their_own_times_and_one_ephemeris():
    truth = shifted("b", [0] * 41)[::20] + np.array([10, -55, 12]) / 1440
    fit = stages.fit(visits_of(truth, PLANETS["b"], "ttv"), TTV, shared="rp_over_rs")
    assert fit.quotable and np.all(abs(fit.times["time"] - truth) < 4 * fit.times["time_err"])
    line = np.polyfit(fit.times["orbit"], truth - T0, 1, w=1 / fit.times["time_err"])
    expected = truth - T0 - np.polyval(line, fit.times["orbit"])
    assert list(fit.times["residual"]) == pytest.approx(list(expected), abs=0.5 / 1440)
    assert fit.fits["white"].quantities["period"].scope == "system"


@pytest.mark.parametrize(("orbits", "ambiguous"), [([0, 600], True), ([0, 10, 600], False)])
def test_aliases_of_the_period_are_listed_unless_a_shorter_gap_settles_them(orbits, ambiguous):
    planet = dataclasses.replace(PLANETS["b"], period_err=0.003)
    visits = visits_of(planet.transit_time + planet.period * np.array(orbits), planet)
    fit = stages.fit(visits, dataclasses.replace(WHITE, timing="orbit", free="period"))
    assert fit.quotable != ambiguous
    assert not ambiguous or f"{planet.period * 600 / 601:.5f}" in fit.reasons[0]


def test_planets_whose_orbits_are_freed_together_share_the_stars_density(varying):
    curve = stare(varying[0].time, {"b": shifted("b", [0] * 4), "c": shifted("c", [0] * 3)})
    found = stages.detrend(curve, varying[1], TRANSITS, star=STAR, free=["a_over_rs"])
    own = stages.fit(found, WHITE).fits["white"]
    assert "stellar_density" in own.sampled and "a_over_rs_b" not in own.sampled
    ratio = own.samples["a_over_rs_c"] / own.samples["a_over_rs_b"]
    assert np.allclose(ratio, (2.421937 / 1.510826) ** (2 / 3))
    assert (
        abs(own.parameters["a_over_rs_b"].median - 20.84) < 3.5 * own.parameters["a_over_rs_b"].std
    )


def test_a_planet_larger_than_its_star_agrees_with_a_sum_over_the_disc():
    planet = Planet(
        period=1.40794, transit_time=T0, a_over_rs=336, inclination=88.778, rp_over_rs=7.28
    )
    time = T0 + np.linspace(-0.003, 0.003, 7)
    factor, found = signal_factor(planet, TRANSITS, time, 0.0, star=STAR), np.empty(time.size)
    assert factor.compiled(np.array([p.value for p in factor.parameters]), found) == 0
    x, y = np.meshgrid(*[np.linspace(-1, 1, 1500)] * 2)
    edge = 1 - np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    disc = (x**2 + y**2 < 1) * (1 - LIMB[0] * edge - LIMB[1] * edge**2)
    angle = 2 * np.pi * (time - T0) / planet.period
    apart = 336 * np.hypot(np.sin(angle), np.cos(angle) * np.cos(np.radians(88.778)))
    expected = [disc[np.hypot(x - z, y) > 7.28].sum() / disc.sum() for z in apart]
    assert found == pytest.approx(expected, abs=2e-4) and found.min() < 0.5


def test_a_deep_transit_in_constant_noise_has_the_error_of_weighted_least_squares():
    planet = dataclasses.replace(PLANETS["b"], rp_over_rs=0.75)
    time = planet.transit_time + np.linspace(-0.1, 0.1, 3000)
    light = batman_light(time, planet)
    flux = 1 + light + np.random.default_rng(3).normal(0, 0.1, time.size)
    curve = LightCurve(time=time, flux=flux, clock="bjd_tdb", simulated=True)
    settings = dataclasses.replace(TRANSITS, bin="none")
    found = stages.fit(stages.detrend(curve, planet, settings, star=STAR), WHITE)
    radius = found.fits["white"].parameters["rp_over_rs"]
    slope = (batman_light(time, dataclasses.replace(planet, rp_over_rs=0.751)) - light) / 0.001
    design = np.array([slope, 1 + light]) / 0.1
    assert radius.std == pytest.approx(np.linalg.inv(design @ design.T)[0, 0] ** 0.5, rel=0.12)
    assert abs(radius.median - 0.75) < 3 * radius.std
    compared = dataclasses.replace(settings, compare=True)
    others = stages.detrend(curve, planet, compared, star=STAR).comparison
    assert others["depth_err"][0] == pytest.approx(2 * 0.75 * radius.std, rel=0.12)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ("[planet]\nperiod = 1\n[planet b]\nperiod = 2", "bare .planet. beside"),
        ("[planet_b]\nperiod = 1", r"Write \[planet NAME\]"),
        ("[planet b.2]\nperiod = 1", "letters, digits"),
        ("[Planet  B]\nperiod = 1", r"\[planet b\] lacks a_over_rs"),
        ("[planet b]\ndilution = 0.1\n[planet c]\ndilution = 0.2", "belongs to the star"),
    ],
)
def test_mistaken_sections_of_planets_are_refused(tmp_path, sections, message):
    (tmp_path / "t.csv").write_text("time,flux\n2456000.0,1\n2456000.1,1\n")
    (tmp_path / "e.cfg").write_text(f"[data]\nlightcurve = t.csv\n{sections}\n")
    with pytest.raises(InputError, match=message):
        poetlite.run(tmp_path / "e.cfg", jobs=1)


def test_transits_keep_their_own_times_unless_another_timing_is_stated():
    found = visits_of(shifted("b", [10]), PLANETS["b"], "ttv")["v0"]
    assert "transit_time_1" in LightCurveModel(found, "white").names
    assert "transit_time_1" in stages.fit(found, {"noise": "white"}).fits["white"].sampled
    assert "transit_time" in LightCurveModel(found, "white", settings={"timing": "free"}).names


@pytest.mark.parametrize(("clock", "warned"), [("jd_utc", True), ("bjd_tdb", False)])
def test_times_at_the_spacecraft_are_not_on_one_clock_from_month_to_month(clock, warned):
    visits = {
        name: dataclasses.replace(one, curve=dataclasses.replace(one.curve, clock=clock))
        for name, one in visits_of(shifted("b", [0] * 21)[::20], PLANETS["b"], "ttv").items()
    }
    assert any("different clocks" in text for text in stages.fit(visits, TTV).warnings) == warned


@pytest.mark.parametrize(("minutes", "quotable"), [(0, True), (7, False)])
def test_a_stale_ephemeris_is_not_quoted_as_an_eccentricity(minutes, quotable):
    planet, middle = PLANETS["b"], shifted("b", [minutes])[0]
    time = middle + np.linspace(-0.06, 0.06, 300)
    transit = stages.detrend(stare(time, {"b": [middle]}), planet, TRANSITS, star=STAR)
    time = time + planet.period / 2
    curve = stare(time, {}, sigma=2e-4)
    curve = dataclasses.replace(curve, flux=curve.flux + batman_light(time, planet, middle, 2e-3))
    eclipse = stages.detrend(curve, planet, dataclasses.replace(TRANSITS, signal="eclipse"))
    fit = stages.fit({"transit": transit, "eclipse": eclipse}, TTV)
    assert fit.quotable == quotable
    assert any("e_cos_omega takes up" in text for text in fit.fits["white"].warnings)
