from dataclasses import replace

import batman_peer
import numpy as np
import pytest
from curves import detrended, light_curve
from signals import planet_model, signal_factor

from poetlite._support.errors import InputError
from poetlite.inference.parameters import Normal
from poetlite.likelihood.ephemeris import events, orbit_of
from poetlite.likelihood.system import System
from poetlite.settings.analysis import DetrendSettings, ParameterSetting
from poetlite.settings.planet import Planet

T0 = 2456000.25
PLANET = Planet(period=2.0, transit_time=T0, a_over_rs=6.0, inclination=85.0, rp_over_rs=0.1)
ECCENTRIC = replace(PLANET, eccentricity=0.5, omega=47.0, inclination=88.0)
ECLIPSE, TRANSIT, PHASE = (DetrendSettings(signal=s) for s in ("eclipse", "transit", "phase_curve"))
NEAR_ECLIPSE, NEAR_TRANSIT = (T0 + t + np.linspace(-0.15, 0.15, 300) for t in (1, 0))
WHOLE = T0 + np.linspace(-1.2, 3.3, 4000)


def curve(planet, settings, time, width=0.0, status=0, span=None, **values):
    factor = signal_factor(planet, settings, time, width, span=span)
    assert set(values) <= {p.name for p in factor.parameters}
    out = np.empty(time.size)
    given = np.array([values.get(p.name, p.value) for p in factor.parameters])
    assert factor.compiled(given, out) == pytest.approx(status, abs=1e-9)
    return out


def named(planet, settings, time, **options):
    return {p.name: p for p in signal_factor(planet, settings, time, 0.0, **options).parameters}


def free(*arguments):
    return {name for name, p in named(*arguments).items() if not p.fixed}


@pytest.mark.parametrize("planet", [PLANET, ECCENTRIC, replace(ECCENTRIC, semi_major_axis=0.03)])
def test_at_its_starts_each_signal_is_batmans(planet):
    orbit, time = orbit_of(planet), WHOLE - T0
    dark = batman_peer.transit(time, orbit, (0.4, 0.1))
    bright = batman_peer.eclipse(time, orbit, 0.004)
    assert curve(planet, ECLIPSE, WHOLE, depth=0.004) == pytest.approx(bright, abs=1e-6)
    assert curve(planet, TRANSIT, WHOLE, q1=0.25, q2=0.4) == pytest.approx(dark, abs=1e-6)
    both = curve(planet, PHASE, WHOLE, depth=0.004, cos1=0, q1=0.25, q2=0.4)
    assert both == pytest.approx(dark + bright - 1, abs=1e-6)


@pytest.mark.parametrize("planet", [PLANET, ECCENTRIC])
@pytest.mark.parametrize("form", ["planet", "sinusoid"])
def test_phase_curves_follow_their_formulas(planet, form):
    planet = replace(planet, limb_darkening=(0.5, 0.1, 0.1, -0.1), dilution=0.2)
    settings = replace(PHASE, phase_model=form, harmonics=2, ellipsoidal=True)
    orbit, time = orbit_of(planet), WHOLE - T0
    late = orbit.contacts("eclipse").middle - orbit.conjunction("eclipse")
    phi = orbit.angle(time - late) - np.pi
    wave = 1e-3 * (np.cos(phi) - 1) - 4e-4 * np.sin(phi)
    wave += 2e-4 * (np.cos(2 * phi) - 1) + 1e-4 * np.sin(2 * phi)
    star = batman_peer.transit(time, orbit, planet.limb_darkening)
    star *= 1 + 3e-4 * (1 - np.cos(2 * phi))
    view = batman_peer.eclipse(time, orbit, 1.0) - 1
    light = star + (0.004 + wave) * view if form == "planet" else (star + 0.004 * view) * (1 + wave)
    terms = {"cos1": 1e-3, "sin1": -4e-4, "cos2": 2e-4, "sin2": 1e-4, "ellipsoidal": 3e-4}
    found = curve(planet, settings, WHOLE, depth=0.004, **terms)
    assert found == pytest.approx((light + 0.2) / 1.2, abs=1e-6)


@pytest.mark.parametrize("planet", [PLANET, ECCENTRIC])
def test_a_phase_curve_is_integrated_over_hour_long_bins(planet):
    width, span = 1 / 24, (WHOLE[0], WHOLE[-1])
    values = {"depth": 0.005, "cos1": 0.002, "sin1": 0.001, "span": span}
    shifts = ((np.arange(200) + 0.5) / 200 - 0.5) * width
    fine = np.mean([curve(planet, PHASE, WHOLE[::4] + s, **values) for s in shifts], axis=0)
    assert curve(planet, PHASE, WHOLE[::4], width, **values) == pytest.approx(fine, abs=3e-6)


@pytest.mark.parametrize("settings", [ECLIPSE, TRANSIT, PHASE])
def test_dilution_and_a_clock_offset_act_alike_on_every_signal(settings):
    plain = curve(PLANET, settings, WHOLE + 0.004, span=(WHOLE[0], WHOLE[-1]))
    found = curve(PLANET, settings, WHOLE, dilution=0.5, time_offset=0.004)
    assert found == pytest.approx((plain + 0.5) / 1.5, abs=1e-8)


@pytest.mark.parametrize("settings", [ECLIPSE, TRANSIT, PHASE])
def test_any_values_within_bounds_give_a_finite_curve_or_are_forbidden(settings):
    factor = signal_factor(ECCENTRIC, settings, WHOLE[::10], 3e-4)
    assert {p.name for p in factor.parameters} <= set(
        System({"": PLANET}).parameter_names(settings)
    )
    assert all(p.low <= p.value <= p.high and p.step > 0 for p in factor.parameters)
    rng, allowed = np.random.default_rng(2), 0
    for _ in range(300):
        values = [
            rng.choice([p.low, p.high, rng.uniform(p.low, p.high)]) for p in factor.parameters
        ]
        out = np.ones(400)
        if factor.compiled(np.array(values), out) > -np.inf:
            allowed += 1
            assert np.isfinite(out).all()
    assert allowed > 20
    assert factor.compiled(np.full(len(values), np.nan), out) == -np.inf


def test_no_signal_needs_no_planet():
    assert (curve(None, DetrendSettings(signal="none"), WHOLE) == 1).all()


def test_what_is_free_by_default():
    assert free(PLANET, ECLIPSE, NEAR_ECLIPSE) == {"depth", "eclipse_time", "eclipse_duration"}
    assert named(PLANET, ECLIPSE, NEAR_ECLIPSE)["depth"].low < 0
    assert free(PLANET, TRANSIT, NEAR_TRANSIT) == {"transit_time", "rp_over_rs", "q1", "q2"}
    held = replace(PLANET, limb_darkening=(0.1, 0.2))
    assert free(held, TRANSIT, NEAR_TRANSIT) == {"transit_time", "rp_over_rs"}
    loose = replace(held, limb_darkening_err=(0.05,), dilution=0.1, dilution_err=0.01)
    assert free(loose, TRANSIT, NEAR_TRANSIT) >= {"u1", "u2", "dilution"}
    assert named(loose, TRANSIT, NEAR_TRANSIT)["u2"].prior == Normal(0.2, 0.05)
    assert named(loose, TRANSIT, NEAR_TRANSIT)["dilution"].prior == Normal(0.1, 0.01)


def test_a_phase_curve_holds_what_its_data_cannot_measure():
    assert not free(PLANET, PHASE, NEAR_ECLIPSE) & {"transit_time", "rp_over_rs", "q1"}
    assert not free(PLANET, PHASE, NEAR_TRANSIT) & {"depth", "eclipse_time", "eclipse_duration"}
    tilted = replace(PLANET, inclination=40.0)
    assert free(tilted, PHASE, WHOLE) == {"cos1", "sin1"}
    expected = 1.001 + 2e-4 * (-np.cos(np.pi * (WHOLE - T0)) - 1)
    assert curve(tilted, PHASE, WHOLE, cos1=2e-4) == pytest.approx(expected, abs=1e-8)


def test_a_negative_nightside_can_be_forbidden():
    settings = replace(PHASE, positive_nightside=True)
    assert np.ptp(curve(PLANET, settings, WHOLE, depth=0.002, cos1=0.00099)) > 0
    curve(PLANET, settings, WHOLE, depth=0.002, cos1=0.00101, status=-np.inf)
    curve(PLANET, PHASE, WHOLE, depth=0.002, cos1=0.00101)


@pytest.mark.parametrize("epoch", [T0, T0 - 2400000.5, T0 - 2000, T0 + 2000 - 2400000.5])
def test_an_epoch_in_any_form_gives_this_visits_time(epoch):
    planet = replace(PLANET, transit_time=epoch)
    found = named(planet, ECLIPSE, NEAR_ECLIPSE)["eclipse_time"].value
    assert found == pytest.approx(T0 + 1, abs=1e-8)
    change = ParameterSetting(start=epoch + 1.01, low=epoch + 0.9, high=epoch + 1.1)
    moved = named(planet, ECLIPSE, NEAR_ECLIPSE, overrides={"eclipse_time": change})["eclipse_time"]
    assert np.array([moved.value, moved.low, moved.high]) - T0 == pytest.approx([1.01, 0.9, 1.1])


def test_an_epoch_half_a_day_off_is_refused_with_both_ranges():
    ranges = r"no eclipse in the data.*2456001.1000 to 2456001.4000.*2456001.6\d+ to 2456001.8"
    with pytest.raises(InputError, match=ranges):
        signal_factor(replace(PLANET, transit_time=T0 + 0.5), ECLIPSE, NEAR_ECLIPSE, 0.0)


def test_other_data_without_the_event_are_refused_with_the_cause():
    with pytest.raises(InputError, match="signal = transit"):
        signal_factor(PLANET, ECLIPSE, NEAR_TRANSIT, 0.0)
    with pytest.raises(InputError, match="passes clear"):
        signal_factor(replace(PLANET, inclination=1.5), ECLIPSE, NEAR_ECLIPSE, 0.0)
    with pytest.raises(InputError, match="neither a JD"):
        signal_factor(replace(PLANET, transit_time=6000.25), ECLIPSE, NEAR_ECLIPSE, 0.0)
    whole = light_curve(points=300)
    with pytest.raises(InputError, match="no eclipse in the data that are left"):
        detrended(whole.rows(abs(whole.time - whole.time.mean()) > 0.06))


def test_the_errors_of_an_ephemeris_grow_into_the_prior():
    planet = replace(PLANET, transit_time=T0 - 2000, transit_time_err=3e-4, period_err=4e-7)
    prior = named(planet, TRANSIT, NEAR_TRANSIT)["transit_time"].prior
    assert (prior.mean - T0, prior.sigma) == pytest.approx((0, 5e-4), abs=1e-9)
    assert named(planet, ECLIPSE, NEAR_ECLIPSE)["eclipse_time"].prior is None
    found = named(
        planet, TRANSIT, NEAR_TRANSIT, overrides={"period": ParameterSetting(fixed=False)}
    )
    assert found["transit_time"].prior == Normal(T0 - 2000, 3e-4)
    assert found["period"].prior == Normal(2.0, 4e-7)


def test_a_users_prior_stays_at_its_epoch_only_if_the_period_is_free():
    changes = {"transit_time": ParameterSetting(normal=(T0 - 2000 - 2400000.5, 1e-4))}
    for extra, expected in (({}, T0), ({"period": ParameterSetting(fixed=False)}, T0 - 2000)):
        moved = planet_model(PLANET, TRANSIT, NEAR_TRANSIT, overrides=changes | extra).overrides
        assert moved["transit_time"].normal == pytest.approx((expected, 1e-4), abs=1e-8)
        assert planet_model(PLANET, TRANSIT, NEAR_TRANSIT, overrides=moved).overrides == moved
        time = named(PLANET, TRANSIT, NEAR_TRANSIT, overrides=changes | extra)["transit_time"]
        assert time.value == pytest.approx(expected, abs=1e-8)


def test_visits_can_share_one_epoch():
    first, second = (named(PLANET, ECLIPSE, NEAR_ECLIPSE + t, epoch=T0 + 301) for t in (0, 600))
    assert first["eclipse_time"] == second["eclipse_time"]


def test_an_eclipse_needs_no_orbit_and_repeats_only_with_a_period():
    planet = Planet(eclipse_time=T0 + 1, eclipse_duration=0.1, ingress_duration=0.01)
    span = WHOLE[0], WHOLE[-1]
    for period, starts in ((None, [0.95]), (2.0, [-1.05, 0.95, 2.95])):
        given = replace(planet, period=period)
        found = [event for event in events(given, {}, span) if event.kind == "eclipse"]
        assert [event.start - T0 for event in found] == pytest.approx(starts)
        inside = np.any([(WHOLE - event.start > 0) & (WHOLE - event.end < 0) for event in found], 0)
        assert np.array_equal(curve(given, ECLIPSE, WHOLE) < 1.001, inside)


def test_events_alternate_and_follow_the_fit():
    found = events(PLANET, {"eclipse_time": T0 + 1.02}, (WHOLE[0], WHOLE[-1]))
    assert [event.kind for event in found] == ["eclipse", "transit"] * 2 + ["eclipse"]
    middles = [(event.start + event.end) / 2 - T0 for event in found]
    assert middles == pytest.approx([-0.98, 0, 1.02, 2, 3.02], abs=1e-8)


@pytest.mark.parametrize(
    ("planet", "settings", "message"),
    [
        (replace(PLANET, inclination=None), ECLIPSE, "lacks inclination, which"),
        (Planet(eclipse_time=T0, eclipse_duration=0.1), ECLIPSE, "add ingress_duration"),
        (replace(PLANET, transit_time=None, eclipse_time=T0), TRANSIT, "lacks transit_time"),
        (None, PHASE, "lacks period, a_over_rs, inclination, rp_over_rs, transit_time"),
    ],
)
def test_missing_keys_are_named(planet, settings, message):
    with pytest.raises(InputError, match=message):
        planet_model(planet, settings, WHOLE)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"eccentricity": 0.1}, "needs omega"),
        ({"eccentricity": 0.9, "omega": 0.0}, "hits the star"),
        ({"eclipse_duration": 2.5}, "half the period"),
        ({"eclipse_duration": 0.1, "ingress_duration": 0.06}, "half eclipse_duration"),
        ({"limb_darkening": (0.1,)}, "2 or 4"),
        ({"eclipse_time_err": 0.01}, "without eclipse_time"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        replace(PLANET, **keys)
