from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody
from astropy.table import Table
from scipy.optimize import brentq
from scipy.special import i0
from signals import planet_model, signal_factor

from poetlite._support.errors import InputError
from poetlite.analysis.checks.events import unsuited_data
from poetlite.analysis.derived import derive, flat_in_amplitude
from poetlite.models import brightness_temperature
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import QUANTITIES
from poetlite.settings.analysis import DetrendSettings
from poetlite.settings.planet import Planet, Star

T0 = 2456000.25
PLANET = Planet(period=4.08, transit_time=T0, a_over_rs=10.0, inclination=88.0, rp_over_rs=0.1)
ECLIPSE, TRANSIT, PHASE = (DetrendSettings(signal=s) for s in ("eclipse", "transit", "phase_curve"))
WHOLE = T0 + np.linspace(-0.5, 3.6, 8000)
NEAR_ECLIPSE, NEAR_TRANSIT = (T0 + t + np.linspace(-0.2, 0.2, 1400) for t in (2.04, 0))


def starts(planet, settings, time):
    return {p.name: p.value for p in signal_factor(planet, settings, time, 0.0).parameters}


def derived(planet, settings, time=WHOLE, star=None, channel=2, **values):
    model = planet_model(planet, settings, time, star=star)
    values = model.values(starts(planet, settings, time) | values)
    found = derive(model, values, LightCurve(time=time, flux=np.ones(time.size), channel=channel))
    assert set(found) <= set(QUANTITIES)
    return found


def warned(planet, settings, time, clock="BJD_TDB", **values):
    model = planet_model(planet, settings, time)
    best = model.best(starts(planet, settings, time) | values)
    return " ".join(concern.text for concern in unsuited_data(model, best, time, clock))


def planck(microns, temperature):
    spec = BlackBody(temperature * u.K, scale=1 * u.W / (u.m**2 * u.micron * u.sr))
    return np.pi * spec(microns * u.micron).value


@pytest.mark.parametrize("form", ["planet", "sinusoid"])
@pytest.mark.parametrize("second", [{}, {"cos2": 2e-4, "sin2": -3e-4}])
def test_amplitude_offset_and_nightside_are_those_of_the_curve(form, second):
    settings = replace(PHASE, phase_model=form, harmonics=2 if second else 1)
    terms = {"depth": 0.004, "cos1": 1.5e-3, "sin1": -6e-4, **second}
    found = derived(PLANET, settings, **terms)
    values = starts(PLANET, settings, WHOLE) | terms | {"rp_over_rs": 0, "eclipse_duration": 1e-6}
    flux = np.ones(WHOLE.size)
    signal_factor(PLANET, settings, WHOLE, 0.0).compiled(np.array([*values.values()]), flux)
    early = values["eclipse_time"] - WHOLE[flux.argmax()]
    assert early > 0 and found["offset"] == pytest.approx(360 * early / 4.08, abs=0.2)
    assert found["amplitude"] == pytest.approx(np.ptp(flux) / 2, abs=2e-8)
    assert found["nightside"] == pytest.approx(np.interp(T0, WHOLE, flux) - 1, abs=2e-8)


def test_an_offset_near_half_a_turn_is_not_split():
    sin1 = np.random.default_rng(1).normal(0, 1e-4, 500)
    assert derived(PLANET, PHASE, cos1=-1e-3, sin1=sin1)["offset"].std() < 7


def test_both_depths_are_given_with_a_companion():
    planet = replace(PLANET, dilution=0.25)
    assert derived(planet, ECLIPSE, depth=0.005)["depth_diluted"] == pytest.approx(0.004)
    found = derived(planet, TRANSIT, q1=0.25, q2=0.4)
    expected = {"depth": 0.01, "depth_diluted": 0.008, "u1": 0.4, "u2": 0.1}
    assert {name: found[name][0] for name in expected} == pytest.approx(expected)
    assert "depth_diluted" not in derived(PLANET, ECLIPSE)


@pytest.mark.parametrize("size", [{"semi_major_axis": 0.05}, {"stellar_radius": 1.075}, {}])
def test_light_travel_time_is_not_reported_as_e_cos_omega(size):
    time = T0 + 2.04 + 49.9 / 86400
    found = derived(replace(PLANET, **size), ECLIPSE, NEAR_ECLIPSE, eclipse_time=time)
    assert found["e_cos_omega"] == pytest.approx(0, abs=1e-6)  # the delay alone would give 2e-4


@pytest.mark.parametrize(("e", "omega"), [(0.003, 180.0), (0.083, 252.67), (0.5, 47.0)])
def test_e_cos_omega_is_recovered(e, omega):
    circular = replace(PLANET, semi_major_axis=0.05)
    planet = replace(circular, eccentricity=e, omega=omega)
    time, expected = starts(planet, ECLIPSE, WHOLE)["eclipse_time"], e * np.cos(np.radians(omega))
    assert derived(planet, ECLIPSE)["e_cos_omega"] == pytest.approx(expected, abs=3e-6)
    found = derived(circular, ECLIPSE, eclipse_time=time)["e_cos_omega"]
    assert found == pytest.approx(expected, abs=3e-6 + e**3 / 2)  # e sin ω is taken to be 0


def test_e_cos_omega_carries_the_error_of_the_ephemeris():
    planet = replace(PLANET, transit_time=T0 - 4080, transit_time_err=3e-3, period_err=4e-6)
    found = derived(planet, ECLIPSE, NEAR_ECLIPSE, depth=np.full(4000, 1e-3))["e_cos_omega"]
    assert found.std() == pytest.approx(np.pi / 2 * 5e-3 / 4.08, rel=0.05)


def test_a_time_stated_at_another_epoch_is_also_given_for_this_visit():
    found = derived(PLANET, TRANSIT, NEAR_TRANSIT, transit_time=T0 - 408, period=4.08001)
    assert found["visit_transit_time"] - T0 == pytest.approx(0.001, abs=1e-8)


def test_brightness_temperature_inverts_plancks_law():
    depth = 0.01 * planck(4.493, 1500) / planck(4.493, 5800)
    assert brightness_temperature([depth, -1e-4], 0.1, 5800, 4.493) == pytest.approx(
        [1500, 0], 1e-5
    )
    star = Star(temperature=5800.0, temperature_err=100.0, wavelength=4.493)
    found = derived(PLANET, ECLIPSE, star=star, depth=np.full(2000, depth))
    slope = brightness_temperature(depth, 0.1, 5900, 4.493) - 1500
    assert found["brightness_temperature"][0] == pytest.approx(1500, abs=0.02)
    assert found["brightness_temperature"].std() == pytest.approx(slope, rel=0.06)


def test_a_spectrum_and_bandpass_are_weighed_by_photons(tmp_path):
    microns = np.linspace(3, 6, 3001)
    flux = planck(microns, 5000) * (1 - 0.3 * np.exp(-(((microns - 4.6) / 0.01) ** 2)))
    response = np.interp(microns, [3.9, 4, 4.9, 5], [0, 0.4, 0.5, 0])
    np.savetxt(tmp_path / "band.txt", np.c_[microns, response][::20], header="A made-up filter")
    np.savetxt(tmp_path / "star.txt", np.c_[microns, flux][::-1])
    cgs = (flux * u.W / u.m**2 / u.micron).to("erg / (s cm2 Angstrom)")
    Table({"wave": microns * 1e4 * u.AA, "flux": cgs}).write(tmp_path / "star.ecsv")
    weight = microns * response
    expected = brentq(
        lambda t: 0.01 * weight @ planck(microns, t) / (weight @ flux) - 2e-3, 500, 4e3
    )
    for name in ("star.txt", "star.ecsv"):
        star = Star(spectrum=tmp_path / name, bandpass=tmp_path / "band.txt")
        found = derived(PLANET, ECLIPSE, star=star, depth=2e-3)["brightness_temperature"]
        assert found == pytest.approx(expected, abs=0.1)
    with pytest.raises(InputError, match="for this channel"):
        derived(PLANET, ECLIPSE, star=star, channel=1)
    for scales, message in (((1e4, 1), "must be in microns"), ((1, 0.1), "star's surface")):
        np.savetxt(tmp_path / "star.txt", np.c_[microns, flux] * scales)
        with pytest.raises(InputError, match=message):
            derived(PLANET, ECLIPSE, star=Star(spectrum=tmp_path / "star.txt", temperature=5000.0))


def test_a_temperature_needs_a_wavelength():
    found = derived(PLANET, ECLIPSE, star=Star(temperature=5000.0), channel=None)
    assert "brightness_temperature" not in found


def test_sound_fits_give_no_warning():
    assert not warned(PLANET, ECLIPSE, NEAR_ECLIPSE)
    assert not warned(PLANET, TRANSIT, NEAR_TRANSIT, clock="unknown", q1=0.0)
    assert not warned(PLANET, PHASE, WHOLE, clock="JD_UTC")


def test_doubtful_fits_say_why():
    assert "only part of the eclipse" in warned(PLANET, ECLIPSE, NEAR_ECLIPSE[:700])
    assert "e cos ω" in warned(PLANET, ECLIPSE, NEAR_ECLIPSE, clock="JD_UTC")
    assert "no zero point" in warned(PLANET, PHASE, NEAR_TRANSIT)
    assert "nightside" not in derived(PLANET, PHASE, NEAR_TRANSIT)
    assert "cannot part" in warned(PLANET, replace(PHASE, harmonics=2, ellipsoidal=True), WHOLE)


def test_an_eclipse_time_wins_over_an_orbit_that_disagrees():
    planet = replace(PLANET, eccentricity=0.1, omega=0.0, eclipse_time=T0 + 2.04)
    assert starts(planet, ECLIPSE, NEAR_ECLIPSE)["eclipse_time"] == T0 + 2.04
    assert "eclipse_time wins" in warned(planet, ECLIPSE, NEAR_ECLIPSE)
    assert not warned(replace(planet, omega=90.0), ECLIPSE, NEAR_ECLIPSE)


@pytest.mark.parametrize("fitted", [0.0, 1.5, 3.0])
def test_a_faint_amplitude_has_the_posterior_of_a_flat_prior(fitted):
    terms = np.random.default_rng(3).normal([fitted, 0.0], 1.0, (100_000, 2))
    grid = np.linspace(0, 10, 10_001)
    mass = np.cumsum(np.exp(-(grid**2) / 2) * i0(fitted * grid))  # Rice's likelihood
    shares = np.array([0.16, 0.5, 0.84])
    expected = grid[np.searchsorted(mass, shares * mass[-1])]
    found = np.quantile(flat_in_amplitude(np.hypot(*terms.T)), shares)
    assert found == pytest.approx(expected, abs=0.05)


def test_a_clear_amplitude_is_left_as_it_is():
    samples = np.random.default_rng(3).normal(8.0, 1.0, 1000)
    assert np.array_equal(flat_in_amplitude(samples), samples)
