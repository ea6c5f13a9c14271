"""Mistakes in a config that a fit can hide, each named by fitting the transits another way."""

import re
from dataclasses import replace

import numpy as np
import pytest
from curves import planet_flux

from poetlite import stages
from poetlite.products import LightCurve
from poetlite.settings import DetrendSettings, Planet

T0 = 2456000.0
ORBIT = {"transit_time": T0, "limb_darkening": (0.08, 0.14)}
INNER = Planet(period=2.0, a_over_rs=9.0, inclination=88.5, rp_over_rs=0.12, **ORBIT)
OUTER = Planet(period=5.0, a_over_rs=16.6, inclination=89.0, rp_over_rs=0.08, **ORBIT)
OUTER = replace(OUTER, transit_time=T0 + 0.02)


def detrended(true, given, *, orbit=0, end=0.16, sigma=3e-4, band="ch2", **options):
    """The `given` planets, and the simulated light of the `true` ones."""
    time = T0 + orbit * INNER.period + np.linspace(-0.14, end, 300)
    flux = 1 + sum(planet_flux(time, 0.0, planet=planet) - 1 for planet in true)
    flux += np.random.default_rng(4 + orbit).normal(0, sigma, time.size)
    curve = LightCurve(time=time, flux=flux, band=band, clock="bjd_tdb", simulated=True)
    settings = DetrendSettings(signal="transit", detector="none", ramp="linear", compare=False)
    planets = dict(zip("bc", given, strict=False))
    return stages.detrend(curve, planets, settings, **options)


def fitted(*arguments, **options):
    return stages.fit(detrended(*arguments, **options))


def found(fit, pattern):
    return [match for text in fit.reasons if (match := re.search(pattern, text))]


@pytest.mark.parametrize("radius", [0.12, 0.11])
def test_overlapping_transits_with_a_sound_config_have_no_warning(radius):
    assert not fitted([INNER, OUTER], [replace(INNER, rp_over_rs=radius), OUTER]).warnings


@pytest.mark.parametrize("band", ["ch2", "TESS"])
def test_a_transit_that_hides_in_anothers_is_measured(band):
    fit = fitted([INNER, OUTER], [INNER], band=band)
    dip = found(fit, r"possible transit.*? ([\d,]+) ppm at ([\d.]+), which lasts (\d+)")[0]
    assert float(dip[1].replace(",", "")) == pytest.approx(6700, rel=0.1)
    assert float(dip[2]) == pytest.approx(OUTER.transit_time, abs=1e-3)
    assert float(dip[3]) == pytest.approx(144, abs=4)


def test_a_transit_that_the_datas_end_cuts_off_is_named():
    late = replace(OUTER, transit_time=T0 + 0.06)
    texts = " ".join(fitted([INNER, late], [INNER], end=0.09).warnings)
    time = re.search(r"possible transit.*? ppm at ([\d.]+),", texts)[1]
    assert float(time) == pytest.approx(late.transit_time, abs=3e-3)


def test_the_planet_with_the_wrong_geometry_is_the_one_that_is_named():
    fit = fitted([INNER, OUTER], [INNER, replace(OUTER, inclination=87.3)])
    (wrong,) = found(fit, r"Planet (\w): The given geometry.* to ([\d.]+) minutes")
    assert wrong[1] == "c" and float(wrong[2]) == pytest.approx(144, abs=4)


def test_a_planet_whose_epoch_is_wrong_is_the_one_that_is_named():
    fit = fitted([INNER, OUTER], [INNER, replace(OUTER, transit_time=T0 + 0.09)])
    named = found(fit, r"Planet (\w): The transit is not where the ephemeris puts it")
    assert {match[1] for match in named} == {"c"}


def test_wrong_limb_darkening_is_not_taken_for_a_planet():
    fit = fitted([INNER], [replace(INNER, limb_darkening=(0.5, 0.2))])
    assert found(fit, "The given limb darkening misfits")
    assert not found(fit, "possible transit")


def test_a_dip_that_is_like_a_planet_of_the_config_points_to_its_ephemeris():
    fit = fitted([INNER, OUTER], [INNER, replace(OUTER, transit_time=T0 + 0.5)])
    assert found(fit, "like the transit of planet c, so check that planet's ephemeris")


@pytest.mark.parametrize("start", ["0", "0.05"])
def test_a_rough_start_for_the_radius_is_no_mistake(start):
    assert not fitted([INNER], [INNER], sigma=2e-3, parameters={"rp_over_rs": start}).warnings


def test_a_tied_parameter_does_not_hide_a_wrong_geometry():
    given = replace(INNER, a_over_rs=8.8, limb_darkening=(0.1, -0.3))
    fit = fitted([INNER], [given], parameters={"u1": "free", "u2": "same_as=u1"})
    assert found(fit, "The given geometry misfits")


def radii_in_visits(radii, given, **options):
    visits = {
        f"v{k}": detrended([replace(INNER, rp_over_rs=radius)], [given], orbit=k)
        for k, radius in enumerate(radii)
    }
    return stages.fit(visits, shared=["rp_over_rs"], **options)


def test_a_wrong_geometry_that_moves_each_visits_own_radius_is_not_quotable():
    given = replace(INNER, a_over_rs=8.7, limb_darkening=())
    fit = radii_in_visits((0.115, 0.12, 0.125), given, scatter=["rp_over_rs"])
    assert found(fit, "The given geometry misfits")


def test_visits_that_disagree_are_not_said_to_have_missed_their_best_fit():
    (reason,) = radii_in_visits((0.12, 0.12, 0.123), INNER).reasons
    assert reason.startswith("The visits disagree")
