"""The start, bounds and prior that each of a planet's parameters has unless the user sets them.

They follow from `[planet]` and `[star]`, and from which of the planet's events the visit holds.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from poetlite._support.errors import InputError
from poetlite.inference.parameters import Normal
from poetlite.likelihood.ephemeris import (
    KINDS,
    e_cos_omega_between,
    given_time,
    has_orbit,
    light_time,
    light_time_error,
    orbit_of,
    orbits_between,
)
from poetlite.likelihood.parameters import Row
from poetlite.likelihood.star import implied_density, limb_darkening_priors, tide_and_beaming_priors
from poetlite.models.elements import (
    CARTESIAN,
    ECLIPSE_TIMING,
    HARMONICS,
    KIPPING,
    POLAR,
    SIZES,
    law_of,
)
from poetlite.models.orbit import Kind
from poetlite.settings.planet import Planet

if TYPE_CHECKING:
    from poetlite.likelihood.planet import PlanetModel

# A period with an error is fitted if that error moves an event by more than this, in days.
_NOTICEABLE_DRIFT = 1e-5


def limb_darkening_names(planet: Planet) -> tuple[str, ...]:
    """Kipping's pair if no coefficients are given, else those of their law."""
    return law_of(planet.limb_darkening) or KIPPING


def default_rows(model: "PlanetModel") -> dict[str, Row]:
    """A row for everything that the config describes, before the overrides are applied."""
    rows = list(_star(model))
    if model.planet.period:
        rows.append(_period_row(model))
    if given_time(model.planet, "transit", model.span) is not None:
        rows.append(_time(model, "transit"))
    if "eclipse" in model.kinds:
        rows += _eclipse(model)
    if has_orbit(model.planet):
        rows += _orbit(model)
    if model.system.on_orbit:
        rows += _eccentricity(model)
    return {row.quantity.name: _with_error(model, row) for row in rows}


def _with_error(model: "PlanetModel", row: Row) -> Row:
    """A value that the config gives with an error is fitted, under that Gaussian prior."""
    name = row.quantity.name
    error = getattr(model.planet, f"{name}_err", None)
    # The errors of the ephemeris depend on the epoch, so their rows have been given theirs.
    if not error or name in ("period", "transit_time", "eclipse_time"):
        return row
    prior, step = Normal(getattr(model.planet, name), error), min(row.step or error, error)
    # Without the event that measures it, it is held, and `derive` draws from its prior.
    unseen = name in ECLIPSE_TIMING and not model.measures("eclipse")
    unseen |= name == "rp_over_rs" and not model.measures("transit")
    return replace(row, prior=prior, step=step, fixed=unseen)


def _star(model: "PlanetModel") -> Iterator[Row]:
    planet = model.planet
    dilution, error = model.start("dilution", planet.dilution), planet.dilution_err
    high = 2 * dilution + 10 * (error or 1.0)
    yield model.row("dilution", dilution, low=0.0, high=high, step=error or 0.01, fixed=True)
    offset = model.start("time_offset", 0.0)
    low, high = offset - 0.02, offset + 0.02
    yield model.row("time_offset", offset, low=low, high=high, step=2e-4, fixed=True)
    names, given = limb_darkening_names(planet), planet.limb_darkening
    seen = model.measures("transit")
    if not given:
        priors = limb_darkening_priors(model.system.star, model.system.band) if seen else None
        for name, usual, prior in zip(names, (0.1, 0.3), priors or (None, None), strict=True):
            value = model.start(name, prior.mean if prior else usual)
            row = model.row(name, value, low=0.0, high=1.0, step=usual / 4, fixed=not seen)
            yield replace(row, prior=prior, assumed_prior=bool(prior))
        return
    errors = (planet.limb_darkening_err or (0.0,)) * len(given)
    for name, value, error in zip(names, given, errors, strict=False):
        start = model.start(name, value)
        yield model.row(
            name,
            start,
            low=start - 2.0,
            high=start + 2.0,
            step=min(error or 0.02, 0.02),
            prior=Normal(value, error) if error else None,
            fixed=not (error and seen),
        )


def _period_row(model: "PlanetModel") -> Row:
    period, error = model.period, model.planet.period_err or 0.0
    away = max(abs(model.epoch(kind) - end) for kind in model.kinds for end in model.span)
    orbits = max(away / period, 1.0)
    # The bounds stop the events in these data from slipping onto another orbit.
    reach = max(0.05 * period / orbits, 5 * error)
    return model.row(
        "period",
        period,
        low=period - reach,
        high=period + reach,
        step=min(2e-4 / orbits, error or math.inf),
        prior=Normal(model.planet.period or 0.0, error) if error else None,
        fixed=not (orbits > 1 and orbits * error > _NOTICEABLE_DRIFT),
    )


def _time(model: "PlanetModel", kind: Kind) -> Row:
    planet, name, period = model.planet, f"{kind}_time", model.period
    given = given_time(planet, kind, model.span)
    assert given is not None  # System.check has seen to it
    count = orbits_between(given, model.epoch(kind), period)
    expected = given + count * period
    value, shape = model.start(name, expected), model.timing(kind, model.starts)
    duration = shape.duration if shape else 0.05 * period
    own = getattr(planet, f"{name}_err")
    drift = 0.0 if model.period_is_freed else count * (planet.period_err or 0.0)
    error = math.hypot(own or planet.transit_time_err or 0.0, drift)
    # Where the eclipse is predicted from the transit, the eccentricity's error moves it too.
    predicted_eclipse = kind == "eclipse" and planet.eclipse_time is None
    spread = _eccentricity_priors(model.planet).get("e_cos_omega") if predicted_eclipse else None
    reach = 0.5 * duration + 3 * (error + (spread.sigma * 2 * period / math.pi if spread else 0))
    reach = min(reach, 0.45 * period) if period else reach
    # An eclipse on a fitted orbit is measured from a transit that only the ephemeris tells of.
    predicted = model.system.on_orbit and not model.measures(kind) and error > 0
    has_prior = bool(own) or predicted
    return model.row(
        name,
        value,
        low=value - reach,
        high=value + reach,
        step=min(duration / (100 if kind == "eclipse" else 500), error if has_prior else 1.0),
        prior=Normal(expected, error) if has_prior else None,
        fixed=not (model.measures(kind) or predicted),
        assumed_prior=predicted and not own,
    )


def _eclipse(model: "PlanetModel") -> Iterator[Row]:
    seen, depth = model.measures("eclipse"), model.start("depth", 1e-3)
    yield _time(model, "eclipse")
    yield model.row("depth", depth, low=-0.9, high=0.9, step=5e-5, fixed=not seen)
    priors = tide_and_beaming_priors(model.system.star, model.planet, model.system.band)
    if width := model.system.second_harmonics.get(model.name):
        priors |= dict.fromkeys(HARMONICS[2:], Normal(0.0, width))
    for name in (*HARMONICS, "ellipsoidal", "beaming"):
        prior = priors.get(name)
        usual = prior.mean if prior else 0.25 * depth * (name == "cos1")
        step = min(5e-5, prior.sigma if prior else 1.0)
        row = model.row(name, model.start(name, usual), low=-0.5, high=0.5, step=step)
        yield replace(row, prior=prior, assumed_prior=bool(prior))
    if not (shape := model.timing("eclipse", model.starts)):
        return
    lengths = ECLIPSE_TIMING[1:]
    if any(name in model.starts or getattr(model.planet, name) for name in lengths):
        _check_lengths(model, shape.duration, shape.ingress)
    duration, ingress = map(model.start, lengths, (shape.duration, shape.ingress))
    low, high = 0.5 * duration, 1.5 * duration
    yield model.row(
        "eclipse_duration", duration, low=low, high=high, step=0.01 * duration, fixed=not seen
    )
    low, high = 0.1 * ingress, max(0.5 * duration, 1.5 * ingress)
    yield model.row(
        "ingress_duration", ingress, low=low, high=high, step=0.05 * ingress, fixed=True
    )


def _check_lengths(model: "PlanetModel", duration: float, ingress: float) -> None:
    longest, what = model.span[1] - model.span[0], "the span of the data"
    if model.period:
        longest, what = model.period / 2, "half the period"
    units = "A plain number is in days: write a unit, as in 2.7 h or 15 min."
    if duration > longest:
        raise InputError(
            f"eclipse_duration ({duration:g} d) is over {what} ({longest:g} d). {units}"
        )
    if ingress > 0.5001 * duration:
        raise InputError(
            f"ingress_duration ({ingress:g} d) is over half of the eclipse ({duration:g} d). "
            + units
        )


def _orbit(model: "PlanetModel") -> Iterator[Row]:
    orbit = orbit_of(model.planet)
    radius, size, tilt, e, omega = (model.start(n, getattr(orbit, n)) for n in (*SIZES, *POLAR))
    seen = model.measures("transit")
    high, step = max(1.0, 3 * radius), 3e-4 * max(1.0, 10 * radius - 2)
    yield model.row("rp_over_rs", radius, low=0.0, high=high, step=step, fixed=not seen)
    yield model.row("a_over_rs", size, low=1.0, high=3 * size, step=0.005 * size, fixed=True)
    low, high = (0.0, 90.0) if tilt <= 90 else (90.0, 180.0)
    yield model.row("inclination", tilt, low=low, high=high, step=0.1, fixed=True)
    yield model.row("eccentricity", e, low=0.0, high=0.99, step=0.005, fixed=True)
    yield model.row("omega", omega, low=omega - 180, high=omega + 180, step=1.0, fixed=True)
    impact = model.planet.impact_of_tilt * abs(math.cos(math.radians(tilt)))
    impact = model.start("impact_parameter", model.planet.impact_parameter or impact)
    high = max(1 + 2 * radius, 1.1 * impact)
    yield model.row("impact_parameter", impact, low=0.0, high=high, step=0.02, fixed=True)
    planets = filter(has_orbit, model.system.planets.values())
    given, error = model.system.density or (np.median(list(map(implied_density, planets))), 0.0)
    density = model.start("stellar_density", float(given))
    yield model.row(
        "stellar_density",
        density,
        low=density / 30,
        high=30 * density,
        step=min(0.015 * density, error or math.inf),
        prior=Normal(given, error) if error else None,
        fixed=not error,
    )


def _eccentricity_priors(planet: Planet) -> dict[str, Normal]:
    """The means and widths of e cos ω and e sin ω, from the errors of e and ω."""
    if not (planet.eccentricity_err or (planet.eccentricity and planet.omega_err)):
        return {}
    e, e_err = planet.eccentricity or 0.0, planet.eccentricity_err or 0.0
    omega = math.radians(planet.omega or 0.0)
    # With no eccentricity, the periastron may be anywhere.
    variance = math.radians(planet.omega_err or 0.0) ** 2 if e else math.inf
    means = e * math.exp(-variance / 2) * np.array([math.cos(omega), math.sin(omega)])
    aligned = math.exp(-2 * variance) * math.cos(2 * omega) * np.array([1, -1])
    widths = np.sqrt(np.maximum((e * e + e_err**2) * (1 + aligned) / 2 - means**2, 1e-12))
    return dict(zip(CARTESIAN, map(Normal, means.tolist(), widths.tolist()), strict=True))


def _eccentricity(model: "PlanetModel") -> Iterator[Row]:
    """For a fitted orbit, on which an eclipse's time measures e cos ω."""
    planet, span = model.planet, model.span
    e, omega = planet.eccentricity or 0.0, math.radians(planet.omega or 0.0)
    e_cos, e_sin = e * math.cos(omega), model.start("e_sin_omega", e * math.sin(omega))
    shape = model.timing("eclipse", {})
    # The eclipse may move by a whole duration, since the transit may move the other way.
    reach = 0.5 * math.pi * (shape.duration / model.period if shape else 0.05)
    if planet.eclipse_time and planet.transit_time:
        transit, eclipse = (given_time(planet, kind, span) or 0.0 for kind in KINDS)
        by_times = e_cos_omega_between(planet, transit, eclipse, model.period, e_sin)
        # A stated eccentricity gives way if it would keep the fit from the stated eclipse.
        if planet.eccentricity is None or abs(by_times - e_cos) > reach / 4:
            e_cos = by_times
    held = {"e_cos_omega": not model.measures("eclipse"), "e_sin_omega": True}
    for name, start, room in (("e_cos_omega", e_cos, reach), ("e_sin_omega", e_sin, 0.3)):
        start, prior = model.start(name, start), _eccentricity_priors(model.planet).get(name)
        step = min(room / 100, prior.sigma if prior else 1.0)
        room += 4 * prior.sigma if prior else 0.0
        row = model.row(name, start, low=start - room, high=start + room, step=step)
        yield replace(row, prior=prior, fixed=held[name] and not prior)
    time, error = light_time(planet), light_time_error(planet)
    if error > _NOTICEABLE_DRIFT and model.measures("eclipse"):
        yield model.row("light_time", time, low=0.0, step=error, prior=Normal(time, error))
