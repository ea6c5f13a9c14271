"""What the star's catalogue values add to a fit, and the errors that every key can have."""

import dataclasses

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from curves import PLANET, planet_flux
from signals import planet_model, signal_factor
from visits import KNOWN, ORBIT, PERIOD, TRANSIT, WHITE, visit

from poetlite import InputError, LightCurveModel, stages
from poetlite.models import Orbit, brightness_temperature, transit
from poetlite.models.atmospheres import irac_response, limb_darkening, surface_brightness
from poetlite.models.temperature import Band
from poetlite.products import LightCurve
from poetlite.settings import DetrendSettings, Planet, Star
from poetlite.settings.schema import rules

SUN = Star(temperature=5800, logg=4.44)
PHASE, WHOLE = DetrendSettings(signal="phase_curve"), TRANSIT + np.linspace(-0.2, 1.1, 2000)


def fitted(detrended, settings=WHITE, **options):
    return stages.fit(detrended, settings, **options).fits["white"]


def test_every_measured_key_has_an_error():
    for kind in (Planet, Star):
        keys = set(rules(kind))
        without = {key for key in keys if not key.endswith("_err") and f"{key}_err" not in keys}
        assert without <= {"wavelength", "spectrum", "bandpass"}


def test_the_star_is_a_model_atmosphere_unless_it_is_overruled():
    stars = (
        SUN,
        dataclasses.replace(SUN, spectrum="blackbody"),
        dataclasses.replace(SUN, wavelength=4.493),
    )
    model, black, at_one = (fitted(visit("eclipse"), star=star) for star in stars)
    depth, ratio = model.parameters["depth"].best, surface_brightness("ch2", 5800, 4.44)[0]
    whole, one = Band(*irac_response(2)), Band(4.493)
    for found, band, share in ((model, whole, ratio), (black, whole, 1), (at_one, one, 1)):
        expected = band.temperature(depth / PLANET.rp_over_rs**2 * share * band.flux(5800))
        assert found.parameters["brightness_temperature"].best == pytest.approx(expected, abs=0.1)
    assert not model.warnings and not black.warnings and "blackbody" in at_one.warnings[0]
    hot = fitted(visit("eclipse"), star=Star(temperature=15000))
    assert "outside the model atmospheres" in hot.warnings[0]


def test_limb_darkening_has_the_atmospheres_prior_where_the_data_say_little():
    free = visit("transit", planet=PLANET)
    noisy = dataclasses.replace(free, error_scale=20 * free.error_scale)
    found, (means, errors) = fitted(noisy, star=SUN).parameters, limb_darkening("ch2", 5800, 4.44)
    for name, mean, error in zip(("u1", "u2"), means, errors, strict=True):
        assert found[name].median == pytest.approx(mean, abs=0.4 * error)
        assert found[name].std == pytest.approx(error, rel=0.3)
    plain = fitted(noisy, star=dataclasses.replace(SUN, spectrum="blackbody"))
    assert plain.parameters["u1"].std > 2 * errors[0] and not plain.quantities["q1"].has_prior


def test_the_error_of_an_unfitted_radius_reaches_the_temperature():
    star, planet = (
        Star(temperature=5800, wavelength=4.5),
        dataclasses.replace(KNOWN, rp_over_rs_err=0.006),
    )
    found = fitted(visit("eclipse", planet=planet), star=star).parameters
    low, high = brightness_temperature(found["depth"].median, [0.126, 0.114], 5800, 4.5)
    assert found["brightness_temperature"].std == pytest.approx((high - low) / 2, rel=0.15)


@pytest.mark.parametrize("settings", [WHITE, ORBIT])
def test_the_errors_of_the_eccentricity_widen_that_of_the_density(settings):
    keys = {"eccentricity": 0.05, "omega": 90.0, "eccentricity_err": 0.02, "omega_err": 5.0}
    keys["inclination"] = 90.0
    true = dataclasses.replace(PLANET, eccentricity=0.05, omega=90.0, inclination=90.0)
    detrended = visit("transit", true=true, planet=dataclasses.replace(KNOWN, **keys))
    density = fitted(detrended, dataclasses.replace(settings, free="a_over_rs")).parameters[
        "stellar_density"
    ]
    # The duration fixes a/Rs times (1 + e sin ω) / √(1 - e²), and the density goes as its cube.
    assert density.std / density.median == pytest.approx(3 * 0.02, rel=0.25)


def test_mass_radius_and_impact_parameter_give_the_orbit_and_what_follows_from_it():
    radius, impact = 1.1 * u.R_sun, 5 * np.cos(np.radians(87))
    mass = 4 * np.pi**2 * (5 * radius) ** 3 / const.G / (PERIOD * u.d) ** 2
    star = Star(
        temperature=6000, mass=mass.to_value(u.M_sun), mass_err=0.05, radius=1.1, radius_err=0.02
    )
    keys = {
        "impact_parameter": impact,
        "impact_parameter_err": 0.1,
        "a_over_rs": None,
        "inclination": None,
    }
    one = visit("transit")
    fit = fitted(
        stages.detrend(one.curve, dataclasses.replace(KNOWN, **keys), one.settings, star=star)
    )
    assert {"stellar_density", "impact_parameter"} <= set(fit.sampled)
    orbit = Orbit(period=PERIOD, a_over_rs=5, inclination=87, rp_over_rs=0.12)
    truths = {
        "a_over_rs": 5,
        "inclination": 87,
        "stellar_density": (mass / (4 / 3 * np.pi * radius**3)).to_value("g / cm3"),
        "transit_duration": orbit.contacts("transit").duration,
        "planet_radius": (0.12 * radius).to_value(u.R_jup),
        "equilibrium_temperature": 6000 / np.sqrt(10),
    }
    for name, truth in truths.items():
        assert abs(fit.parameters[name].median - truth) < 3.5 * fit.parameters[name].std, name
    assert fit.parameters["planet_radius"].std == pytest.approx(
        0.02 / 1.1 * truths["planet_radius"], rel=0.1
    )
    assert "transit_dip" not in fit.parameters


def test_a_grazing_transit_reports_the_dip_that_is_seen():
    grazing = dataclasses.replace(KNOWN, inclination=78.8)
    found = fitted(visit("transit", true=grazing, planet=grazing)).parameters
    orbit = Orbit(period=PERIOD, a_over_rs=5, inclination=78.8, rp_over_rs=0.12)
    dip = 1 - transit([0.0], orbit, KNOWN.limb_darkening)[0]
    assert abs(found["transit_dip"].median - dip) < 3.5 * found["transit_dip"].std
    assert dip < 0.7 * found["depth"].median


def test_a_dark_nightside_has_limits_on_its_flux_and_its_temperature():
    found = fitted(visit("phase_curve", 0, 0.001), star=Star(temperature=6000, wavelength=4.5))
    limit = found.statistics["nightside_upper_limit"]
    expected = brightness_temperature(limit, 0.12, 6000, 4.5)
    assert found.statistics["nightside_temperature_upper_limit"] == pytest.approx(
        expected, rel=0.02
    )


@pytest.mark.parametrize(("amplitude", "is_limit"), [(0.0, True), (0.001, False)])
def test_an_amplitude_that_is_not_detected_is_an_upper_limit(amplitude, is_limit):
    time = PLANET.transit_time + np.linspace(-0.75, 0.75, 600)
    noise = np.random.default_rng(1).normal(0, 2e-4, time.size)
    curve = LightCurve(time=time, flux=planet_flux(time, 0.003, amplitude) + noise, simulated=True)
    settings = {"signal": "phase_curve", "detector": "none", "compare": False}
    found = fitted(stages.detrend(curve, KNOWN, settings))
    assert ("amplitude_upper_limit" in found.statistics) == is_limit


def test_a_held_size_and_tilt_give_no_error_to_the_density_or_the_impact_parameter():
    planet = dataclasses.replace(KNOWN, eccentricity=0.01, eccentricity_err=0.005, omega=90)
    found = fitted(visit("transit", planet=planet)).parameters
    assert found["stellar_density"].std == found["impact_parameter"].std == 0
    assert found["transit_duration"].std > 0


def test_the_masses_set_the_priors_on_tides_and_beaming():
    planet, star = dataclasses.replace(KNOWN, mass=10.0), Star(temperature=6000, mass=1.2)
    rows = planet_model(planet, PHASE, WHOLE, star=star, band="ch2").parameters
    ratio = (10 * u.M_jup / (1.2 * u.M_sun)).to_value("")
    speed = np.cbrt(2 * np.pi * const.G * 1.2 * u.M_sun / (PERIOD * u.d)) * ratio / const.c
    # In the infrared the first is a little under q / (a/Rs)³, and the second a little over K / c.
    assert 0.85 < rows["ellipsoidal"].prior.mean / (ratio / 5**3) < 1.0
    assert 1.0 < rows["beaming"].prior.mean / speed.to_value("") < 1.4
    factor, flux = signal_factor(planet, PHASE, WHOLE, 0.0, star=star), np.empty(WHOLE.size)
    given = {"depth": 0, "cos1": 0, "ellipsoidal": 0, "beaming": 1e-4}
    factor.compiled(np.array([given.get(p.name, p.value) for p in factor.parameters]), flux)
    # The star comes towards us a quarter of an orbit after the transit.
    assert np.interp(TRANSIT + PERIOD / 4, WHOLE, flux) == pytest.approx(1 + 1e-4, abs=1e-8)


def test_a_star_given_to_the_fit_replaces_the_one_given_to_detrend():
    one = visit("transit")
    found = stages.detrend(one.curve, KNOWN, one.settings, star=Star(radius=1.0, dilution=0.1))
    fit = stages.fit(found, WHITE, star=Star(radius=2.0))
    own = fit.fits["white"].parameters
    in_jupiters = own["rp_over_rs"].best * (2 * u.R_sun).to_value(u.R_jup)
    assert own["planet_radius"].best == pytest.approx(in_jupiters)
    assert own["dilution"].best == 0.1
    assert LightCurveModel(fit.detrended, "white").names


def test_a_visit_that_borrows_a_star_keeps_its_own_limb_darkening():
    visits = {"a": visit("transit", planet=PLANET), "b": visit("transit", 1)}
    star = dataclasses.replace(SUN, limb_darkening=(0.3, 0.2))
    own = fitted(visits, star={"a": star}).parameters
    assert (own["a.u1"].best, own["b.u1"].best) == (0.3, KNOWN.limb_darkening[0])


def test_a_star_for_a_misspelt_visit_is_refused():
    with pytest.raises(InputError, match="there is no visit 'frist'"):
        fitted({"first": visit("transit"), "second": visit("transit", 1)}, star={"frist": SUN})


def test_an_exact_density_sets_the_length_of_a_held_eclipse():
    density = 3 * np.pi * PLANET.a_over_rs**3 / (const.G * (PERIOD * u.d) ** 2)
    star, one = Star(density=density.to_value("g/cm3")), visit("eclipse")
    wide = dataclasses.replace(KNOWN, a_over_rs=1.2 * KNOWN.a_over_rs)
    found, expected = (
        stages.detrend(one.curve, planet, one.settings, star=own, fixed=["eclipse_duration"]).best
        for planet, own in ((wide, star), (KNOWN, None))
    )
    assert found["eclipse_duration"] == pytest.approx(expected["eclipse_duration"], rel=1e-3)


def test_an_eclipse_is_not_taken_to_measure_the_density():
    star = Star(density=0.018917 * PLANET.a_over_rs**3 / PERIOD**2, density_err=0.02)
    visits = {"a": visit("eclipse"), "b": visit("eclipse", 1)}
    fit = stages.fit(visits, WHITE, shared="depth", star=star)
    assert "stellar_density" in fit.fits["white"].sampled
    assert set(fit.agreement["parameter"]) == {"depth"}


def test_a_held_orbit_gives_its_impact_parameter_no_error():
    found = fitted({"a": visit("transit"), "b": visit("eclipse")}, ORBIT)
    assert "e_cos_omega" in found.sampled and "impact_parameter" not in found.samples.colnames
    impact = PLANET.a_over_rs * np.cos(np.radians(PLANET.inclination))
    assert found.parameters["impact_parameter"].best == pytest.approx(impact, rel=1e-4)
