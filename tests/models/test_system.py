"""The compiled light of a system whose orbit changes with each call, against batman."""

import dataclasses
import math

import batman_peer
import numpy as np
import pytest
from scipy.optimize import brentq

from poetlite.models import phase_curve
from poetlite.models.elements import ECLIPSE_TIMING, completed
from poetlite.models.orbit import Orbit, e_cos_omega_for, turns_until
from poetlite.models.system import PlanetInputs, compiled_system

LIMB = (0.1, 0.2)


def values_of(orbit):
    e, omega = orbit.eccentricity, math.radians(orbit.omega)
    return vars(orbit) | {"e_cos_omega": e * math.cos(omega), "e_sin_omega": e * math.sin(omega)}


def light(time, orbit, events, width=0.0, **others):
    """Built for another orbit than it is called with, as in a fit."""
    values = values_of(orbit) | {"u1": LIMB[0], "u2": LIMB[1]} | others
    start = dataclasses.replace(orbit, inclination=90.0, eccentricity=0.0)
    flux = np.ones(time.size)
    values.pop("eccentricity"), values.pop("omega")
    typical = np.array([(values | values_of(start))[name] for name in values])
    planet = PlanetInputs(tuple(events), {}, {name: k for k, name in enumerate(values)})
    assert compiled_system(time, width, [planet], typical)(np.array([*values.values()]), flux) == 0
    return flux


def around(orbit, kind):
    contacts = orbit.contacts(kind)
    return orbit.transit_time + contacts.middle + contacts.duration * np.linspace(-1, 1, 401)


@pytest.mark.parametrize("seed", range(12))
def test_events_agree_with_batman(seed):
    orbit = dataclasses.replace(batman_peer.random_orbit(seed, "eclipse"), light_time=3e-4)
    time = around(orbit, "eclipse")
    expected = batman_peer.eclipse(time, orbit, 0.003)
    assert abs(light(time, orbit, ["eclipse"], depth=0.003) - expected).max() < 2e-7
    orbit = batman_peer.random_orbit(seed, "transit")
    time = around(orbit, "transit")
    expected = batman_peer.transit(time, orbit, LIMB, batman_peer.separation(time, orbit))
    assert abs(light(time, orbit, ["transit"]) - expected).max() < 1e-6


def test_light_travel_delays_a_circular_eclipse_by_twice_the_light_time():
    orbit = dataclasses.replace(batman_peer.random_orbit(2, "eclipse"), inclination=90.0)
    time, late = around(orbit, "eclipse"), dataclasses.replace(orbit, light_time=0.01)
    assert light(time + 0.02, late, ["eclipse"], depth=0.003) == pytest.approx(
        light(time, orbit, ["eclipse"], depth=0.003), abs=1e-10
    )


@pytest.mark.parametrize(("e", "width"), [(0.0, 0.0), (0.0, 0.02), (0.3, 0.0)])
def test_a_phase_curve_is_that_of_free_timing(e, width):
    orbit = dataclasses.replace(
        batman_peer.random_orbit(2, "eclipse"), period=2.0, eccentricity=e, inclination=90.0
    )
    time = np.linspace(0, 5, 3000)
    waves = {"depth": 0.003, "cos1": 0.001, "sin1": -4e-4, "cos2": 1e-4, "sin2": 2e-4}
    found = light(time, orbit, ["eclipse", "transit"], width, dilution=0.25, **waves)
    plain = phase_curve(time, orbit, **waves, limb_darkening=LIMB, width=width)
    assert abs(found - (plain + 0.25) / 1.25).max() < 3e-6


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 11])
def test_the_eclipse_has_the_contacts_that_root_finding_gives(seed):
    orbit = dataclasses.replace(batman_peer.random_orbit(seed, "eclipse"), light_time=3e-4)
    found = completed(values_of(orbit))
    middle, duration, ingress = (found[name][0] for name in ECLIPSE_TIMING)
    # Here the contacts come from SciPy, and from the separation that the orbit gives at any time.
    near = orbit.conjunction("eclipse") - orbit.eclipse_delay
    grid = near + duration * np.linspace(-1.5, 1.5, 30001)
    closest = grid[orbit.separation(grid).argmin()]

    def contact(distance, end):
        if orbit.separation(closest) > distance:
            return closest
        return brentq(lambda time: orbit.separation(time) - distance, closest, end, xtol=1e-13)

    outer, inner = 1 + orbit.rp_over_rs, 1 - orbit.rp_over_rs
    first, fourth = contact(outer, grid[0]), contact(outer, grid[-1])
    assert duration == pytest.approx(fourth - first, rel=1e-6)
    grazing = orbit.separation(closest) > inner
    assert ingress == pytest.approx(contact(inner, grid[0]) - first, rel=1e-3 if grazing else 1e-6)
    contacts = orbit.contacts("eclipse")
    assert middle - orbit.transit_time == pytest.approx(contacts.middle, abs=0.01 * duration)


def test_e_cos_omega_inverts_keplers_equation():
    random = np.random.default_rng(1)
    e, omega = random.uniform(0, 0.95, 50), random.uniform(0, 2 * np.pi, 50)
    turns = np.array([turns_until(math.pi, *pair) for pair in zip(e, omega, strict=True)])
    assert e_cos_omega_for(turns, e * np.sin(omega)) == pytest.approx(e * np.cos(omega), abs=1e-9)


@pytest.mark.parametrize("kind", ["transit", "eclipse"])
@pytest.mark.parametrize(("impact", "last"), [(0.5, 0.05), (0.97, 0.05), (0.5, -0.035)])
def test_the_prior_weight_is_the_greatest_overlap_within_the_data(kind, impact, last):
    """The event is central, grazing, or cut off in its ingress."""
    tilt = math.degrees(math.acos(impact / 8))
    orbit = Orbit(period=2.0, a_over_rs=8.0, inclination=tilt, rp_over_rs=0.1)
    time = np.linspace(-0.05, last, 501)
    covered = (1 - batman_peer.transit(time, orbit, (0.0, 0.0)).min()) / 0.1**2
    planet = PlanetInputs((kind,), vars(orbit), overlap_powers={kind: 0.5})
    compiled = compiled_system(time + (kind == "eclipse"), 0.0, [planet], np.empty(0))
    assert compiled(np.empty(0), np.ones(time.size)) == pytest.approx(
        math.log(covered) / 2, abs=1e-4
    )
    assert (covered < 0.9) == ((impact, last) != (0.5, 0.05))
