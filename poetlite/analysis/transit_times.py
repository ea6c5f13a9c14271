"""Transits that do not keep to their ephemeris: finding each one, and the line through them all.

The search slides a transit of the planet's shape along the data around each predicted time, with
the detector model and red noise allowed for, and with all other transits taken out where they were
last found. It looks near the predictions first, so that no planet takes another's transit before
that one has been placed. Two transits that lie close together are searched for at once.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from poetlite._support.arrays import Floats
from poetlite.analysis.cleaning import clip_raw
from poetlite.inference.linear import factorise
from poetlite.likelihood.ephemeris import Event, Timing, given_time, holds_data, orbit_of
from poetlite.likelihood.model import Model
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.states import Linearised
from poetlite.likelihood.visit import Visit
from poetlite.models.elements import NONLINEAR, completed
from poetlite.models.light_curves import transit
from poetlite.noise.gp import gaussian_process
from poetlite.noise.variability import Variability
from poetlite.products.analysis import Detrended
from poetlite.products.lightcurve import LightCurve
from poetlite.settings.analysis import FitSettings
from poetlite.settings.planet import Star
from poetlite.settings.schema import Keys, as_settings

# The farthest that each pass looks, in days, besides the error of the ephemeris.
_REACHES = (20 / 1440, 1 / 24, 0.25, 0.25)
# The scale of a Cauchy prior on a transit's shift, and the error of its depth as a share of it.
_USUAL_SHIFT, _DEPTH_ERROR = 20 / 1440, 0.3
# A transit is moved only if χ² falls by this much, so that a shallow one does not chase the noise.
_LEAST_GAIN = 9.0
_TRIALS_PER_DURATION, _MOST_TRIALS = 16, 400
_RED_RATIO = 0.7


@dataclass
class _Transit:
    """One transit: its shape against the time from its middle, and where it is thought to be."""

    planet: PlanetModel
    shape: Timing
    profile: tuple[Floats, Floats]
    predicted: float
    time: float

    def dips(self, time: Floats, middles: ArrayLike) -> Floats:
        """The change in flux at each time, for each of the middles."""
        return np.interp(time - np.reshape(middles, (-1, 1)), *self.profile, left=0, right=0)

    def trials(self, reach: float) -> Floats:
        """Middles near the predicted one, and first the one that it has now."""
        planet = self.planet.planet
        orbits = (self.predicted - (given_time(planet, "transit", self.planet.span) or 0)) / (
            planet.period or 1
        )
        reach += 3 * math.hypot(planet.transit_time_err or 0, orbits * (planet.period_err or 0))
        reach = min(reach, 0.45 * (planet.period or math.inf))
        count = min(math.ceil(2 * reach * _TRIALS_PER_DURATION / self.shape.duration), _MOST_TRIALS)
        return np.r_[self.time, self.predicted + np.linspace(-reach, reach, count + 1)]


def fit_settings(given: FitSettings | Keys | None, visits: Mapping[str, Detrended]) -> FitSettings:
    """Transits that were detrended with their own times keep them, unless a timing is stated."""
    settings = as_settings(FitSettings, given)
    if isinstance(given, FitSettings) or "timing" in map(str.lower, given or ()):
        return settings
    systems = (Specification.of(visit).system for visit in visits.values())
    timing = next((one.timing for one in systems if one.times_every_transit), settings.timing)
    return replace(settings, timing=timing)


def under_timing(detrended: Detrended, timing: str, star: Star | None) -> Specification:
    """The model under the fit's timing, which from Python may not be that of the detrend stage."""
    spec = Specification.of(detrended, star)
    if timing == detrended.timing:
        return spec
    return with_transits_found(detrended.curve, spec.with_system(timing=timing, own_times={}))


def with_transits_found(curve: LightCurve, spec: Specification) -> Specification:
    """With timing = ttv, the model in which each transit starts from where a search finds it."""
    if not spec.system.times_every_transit or any(spec.system.own_times.values()):
        return spec
    pilot = spec.with_first_ramp()
    if spec.settings.detector == "bliss":
        pilot = pilot.using(detector="polynomial", order=3)
    visit = Visit.of(clip_raw(curve, spec.settings), pilot)
    return spec.with_system(own_times=find_transits(visit))


def find_transits(visit: Visit, values: Floats | None = None) -> dict[str, list[Event]]:
    """Each planet's transits that hold data, searched for about a fit or about the starts."""
    values = np.array([row.value for row in visit.parameters]) if values is None else values
    time, fitted = visit.points.time, visit.best(values)
    transits = [one for planet in visit.planets for one in _predicted(planet, fitted, visit)]
    residuals = visit.residuals(values) * visit.error
    reaches, star = _REACHES if np.isfinite(residuals).all() else (), None
    if reaches and not visit.points.curve.is_irac:
        star = Linearised(visit, values, free_scale=True).star
    for reach in reaches:
        for one in transits:
            others = (other for other in transits if other is not one)
            near = min(others, key=lambda other: abs(other.time - one.time), default=None)
            close = near and near.planet is not one.planet and abs(near.time - one.time) < 0.1
            _place([one, near] if near and close else [one], reach, visit, residuals, star)
    found: dict[str, list[Event]] = {}
    for one in transits:
        if holds_data(event := one.shape.event("transit", one.time), time):
            found.setdefault(one.planet.name, []).append(event)
    return found


def with_own_times(visit: Visit, values: Floats | None = None) -> Visit:
    """The same visit, in which each transit has its own time, which starts where it was found."""
    return replace(visit, spec=visit.spec.with_system(own_times=find_transits(visit, values)))


def _predicted(planet: PlanetModel, fitted: Mapping[str, float], visit: Visit) -> list[_Transit]:
    best = planet.best(fitted)
    shape, orbit = planet.timing("transit", best), orbit_of(planet.planet, best)
    if "transit" not in planet.kinds or not shape or not orbit:
        return []
    elements = completed(best)
    law, width = [float(elements[name][0]) for name in NONLINEAR], visit.points.width
    offsets = np.linspace(shape.lead - width, shape.lead + shape.duration + width, 400)
    profile = offsets, (transit(offsets, orbit, law, width=width) - 1) / (1 + best["dilution"])
    events = planet.events("transit", best)
    return [_Transit(planet, shape, profile, event.time, event.time) for event in events]


def _place(
    group: Sequence[_Transit],
    reach: float,
    visit: Visit,
    residuals: Floats,
    star: Variability | None,
) -> None:
    """Move one or two transits to their likeliest times, and bring the residuals up to date."""
    trials = [one.trials(reach) for one in group]
    margin = 1.5 * max(one.shape.duration for one in group)
    ends = min(map(np.min, trials)) - margin, max(map(np.max, trials)) + margin
    window = slice(*np.searchsorted(visit.points.time, ends))
    time, error = visit.points.time[window], visit.error[window]
    if time.size < 5:
        return
    dips = [one.dips(time, middles) for one, middles in zip(group, trials, strict=True)]
    without = residuals[window] + sum(own[0] for own in dips)

    # Whiten, and take out what the detector model and a curved baseline can explain.
    whiten = gaussian_process(time, error, 1 / 1440, 5 / 24).whitener(_RED_RATIO, 0.0)
    if star:  # Its red part is not used, since that has taken up the shifted transits.
        whiten = replace(star, time=time, error=error, ratio=_RED_RATIO).whitener
    baseline = np.vander((time - time.mean()) / np.ptp(time), 3).T / error
    terms = whiten(np.vstack([visit.design[:, window], baseline]))
    factor = factorise(terms @ terms.T, np.r_[visit.widths[-1], 1, 1, 1][None])[0]
    basis = solve_triangular(factor, terms, lower=True)
    rows = whiten(np.vstack([without, *dips, np.zeros(time.size)]) / error)
    taken = rows @ basis.T
    products = rows @ rows.T - taken @ taken.T

    # χ² for each pair of middles, with both depths integrated out.
    # A lone transit is paired with the last row, which is empty.
    first = 1 + np.arange(len(dips[0]))[:, None]
    second = first[-1] + 1 + np.arange(len(dips[1]) if len(group) > 1 else 1)
    prior = _DEPTH_ERROR**-2
    a, b, both = (
        products[first, first] + prior,
        products[second, second] + prior,
        products[first, second],
    )
    g, h = products[0, first] + prior, products[0, second] + prior
    chi_square = -(b * g * g - 2 * both * g * h + a * h * h) / (a * b - both * both)
    # A bump is no transit.
    chi_square[(b * g < both * h) | (a * h < both * g)] = math.inf
    for axis, (one, middles) in enumerate(zip(group, trials, strict=True)):
        penalty = 2 * np.log1p(((middles - one.predicted) / _USUAL_SHIFT) ** 2)
        chi_square += np.expand_dims(penalty + _LEAST_GAIN * (middles != one.predicted), 1 - axis)
    best = np.unravel_index(chi_square.argmin(), chi_square.shape)
    for one, middles, own, k in zip(group, trials, dips, best, strict=False):
        one.time = float(middles[k])
        without -= own[k]
    residuals[window] = without


class Ephemeris(NamedTuple):
    """Samples of the time of one transit and of the period. The first fit the median times."""

    time: Floats
    period: Floats | None


def fit_ephemerides(model: Model, values: Floats, seed: int) -> dict[str, Ephemeris]:
    """For each planet whose transits are timed one by one, the line through each row of `values`.

    The epoch is the transit nearest to their weighted mean. If the times scatter about the line by
    more than their errors, its errors are widened to match. One transit gives no period.
    """
    timed: dict[str, list[tuple[PlanetModel, Floats]]] = {}
    for visit, own in zip(model.visits, model.of_each_visit(values), strict=True):
        for planet in (planet for planet in visit.planets if planet.sampled_transits):
            found = planet.values(visit.by_name(own))
            for name in planet.sampled_transits:
                timed.setdefault(planet.name, []).append(
                    (planet, found[name] + found["time_offset"])
                )
    random, ephemerides = np.random.default_rng(seed), {}
    for name, transits in timed.items():
        origin, period = transits[0][1][0], transits[0][0].best()["period"]
        times = np.array([time - origin for _, time in transits])
        times[:, 0] = np.median(times, axis=1)
        weights = 1 / np.maximum(times.std(axis=1), 1e-9)
        orbits = np.round(times[:, 0] / period)
        orbits -= np.round(np.average(orbits, weights=weights**2))
        design = np.vander(orbits, 2 if np.ptp(orbits) else 1, increasing=True) * weights[:, None]
        line = np.linalg.lstsq(design, times * weights[:, None], rcond=None)[0]
        misfit = times.mean(axis=1) * weights - design @ line.mean(axis=1)
        excess = misfit @ misfit / max(len(times) - len(line), 1) - 1
        if excess > 0:
            root = np.linalg.cholesky(excess * np.linalg.inv(design.T @ design))
            line[:, 1:] += root @ random.standard_normal(line[:, 1:].shape)
        ephemerides[name] = Ephemeris(origin + line[0], line[1] if len(line) > 1 else None)
    return ephemerides
