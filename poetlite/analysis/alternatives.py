"""Fits of a visit's transits under other configs, to see whether one suits the data better.

An alternative frees a planet's geometry, its limb darkening or its time, or adds one more planet.
A fit under a wrong config passes the misfit to steps, to red noise and to other planets, and may
end far from the truth. So each alternative starts from the config's values as well as from the fit,
with no steps or flares near the transits and with weak red noise. It is then judged, as the fit
itself is, by its evidence over all levels of red noise.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from poetlite._support.arrays import Floats
from poetlite.analysis.search import Dip, evidence, without_anomalies
from poetlite.inference.linear import Coefficients
from poetlite.inference.optimise import minimise
from poetlite.inference.parameters import Normal, Parameter
from poetlite.inference.space import Space
from poetlite.likelihood.defaults import limb_darkening_names
from poetlite.likelihood.ephemeris import Event, Span, holds_data, series
from poetlite.likelihood.noise_methods import default_process
from poetlite.likelihood.parameters import Row
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.visit import Visit
from poetlite.models.elements import NONLINEAR, SMALLEST_RADIUS, completed
from poetlite.models.occultation import add_covered, law_weights
from poetlite.noise.variability import Variability

Change = Literal["start", "swap", "geometry", "limb darkening", "time", "planet"]
Values = Mapping[str, float]

_GEOMETRY = ("a_over_rs", "stellar_density", "inclination", "impact_parameter")
_RED_RATIO = 0.3  # the red noise over the white, while an alternative is fitted
# The fits are drawn to the radii in [planet], or overlapping transits could share out their light.
# That prior only guides them, and does not count in their evidence.
_RADIUS_ERROR = 0.1
# More transits than this pin a planet down, and leave a mistake plain in the residuals.
_FEW_TRANSITS = 3
# The starts that are tried: shifts and lengths in durations of the transit, and other orbits.
_SHIFTS, _LENGTHS = np.linspace(-1.5, 1.5, 37), np.geomspace(0.3, 3, 7)
_SIZE_FACTORS, _IMPACTS = (0.8, 0.9, 1.0, 1.1, 1.25), (0.2, 0.5, 0.7, 0.85, 0.95)
_OTHER_RADIUS, _OTHER_IMPACT = 0.1, 0.5
_FEWEST_AWAY = 20  # With fewer points away from the transits, the star starts as a quiet one.
_WORTH_WEIGHING = 8.0  # a fall in χ²


class Alternative(NamedTuple):
    """The best fit with one planet's `freed` parameters, or with the `dip` of one more planet.

    `gain` is twice the log of its evidence over that of the best fit under the config. Where
    transits overlap, that best fit is itself an alternative, "start", to the one that was sampled,
    and so is a "swap" of their contacts.
    """

    change: Change
    gain: float
    best: Values
    planet: PlanetModel
    freed: tuple[Row, ...]
    dip: Dip | None


def alternatives(
    visit: Visit, rows: Sequence[Row], widths: Floats, common: Collection[str]
) -> Iterator[list[Alternative]]:
    """Those that fit better, for each set of planets whose transits overlap.

    `rows` start at the best fit, and `widths` is its prior of the linear terms. Other visits
    measure the `common` parameters too.
    """
    best = {row.name: row.value for row in rows}
    groups: list[dict[str, list[Event]]] = []
    for planet in (planet for planet in visit.planets if planet.measures("transit")):
        events = planet.events("transit", planet.best(best)) + _predicted(planet)
        group = {planet.name: [event for event in events if holds_data(event, visit.points.time)]}
        for other in [other for other in groups if _overlap(other, group)]:
            groups.remove(other)
            group |= other
        groups += [group] if group[planet.name] else []
    for group in groups:
        transits = _Transits(visit, rows, widths, group)
        yield [*transits.alternatives(), *transits.swaps(common)]


def _time_names(planet: PlanetModel) -> list[str]:
    """The parameters that say when its transits fall."""
    return [planet.local(name) for name in planet.own_times("transit") or ["transit_time"]]


def _predicted(planet: PlanetModel) -> list[Event]:
    return series(planet.planet, "transit", planet.starts, planet.span)


def _overlap(*groups: Mapping[str, list[Event]]) -> bool:
    first, second = ([event for own in group.values() for event in own] for group in groups)
    return any(a.overlaps(b) for a in first for b in second)


class _Fit(NamedTuple):
    """`chi_square` is under the weak red noise."""

    values: Floats
    residuals: Floats
    chi_square: float
    freed: tuple[Row, ...] = ()
    dip: Dip | None = None


def _best(fits: Iterable[_Fit]) -> _Fit:
    return min(fits, key=lambda fit: fit.chi_square)


@dataclass(frozen=True)
class _Transits:
    """The fitted and then the predicted transits of some planets, by the planets' names."""

    visit: Visit
    fitted_rows: Sequence[Row]
    widths: Floats
    events: Mapping[str, list[Event]]

    def alternatives(self) -> Iterator[Alternative]:
        held = [replace(row, fixed=True) for row in self.fitted_rows]
        sampled = self._fit(held, self._fitted)
        refit = _best(self._fit(self._rows, start) for start in self._starts([self._given]))
        limit = refit.chi_square - _WORTH_WEIGHING
        better = [one for one in self._fits() if one[-1].chi_square < limit]
        was_missed = (
            len(self._planets) > 1 and refit.chi_square < sampled.chi_square - _WORTH_WEIGHING
        )
        if not (better or was_missed):
            return
        own, restarted = self._evidence(sampled), self._evidence(refit)
        if was_missed:
            best = self.visit.best(refit.values)
            yield Alternative("start", restarted - own, best, self._planets[0], (), None)
        for change, planet, fit in better:
            gain, best = self._evidence(fit) - max(own, restarted), self.visit.best(fit.values)
            yield Alternative(change, gain, best, planet, fit.freed, fit.dip)

    def swaps(self, common: Collection[str]) -> Iterator[Alternative]:
        """Fits in which two overlapping transits have exchanged their ingress, egress or both."""
        rows = [replace(row, fixed=True) if row.name in common else row for row in self._rows]
        pairs = itertools.combinations(self._planets, 2) if self._are_few else ()
        fits = [self._fit(rows, start) for pair in pairs for start in self._swapped(*pair)]
        if not fits:
            return
        unswapped = self._fit(rows, self._fitted)
        for fit in fits:
            is_same = np.linalg.norm(self._misfit(fit.residuals - unswapped.residuals)) < 0.5
            if fit.chi_square < unswapped.chi_square + _WORTH_WEIGHING and not is_same:
                gain, best = (
                    self._evidence(fit) - self._evidence(unswapped),
                    self.visit.best(fit.values),
                )
                yield Alternative("swap", gain, best, self._planets[0], (), None)

    def _fits(self) -> Iterator[tuple[Change, PlanetModel, _Fit]]:
        for planet in self._planets:
            starts = [self._given] + [self._put_back([planet])] * (len(self._planets) > 1)
            if rows := self._stated(planet, _GEOMETRY):
                trials = (self._other_orbits(planet, start) for start in starts)
                yield "geometry", planet, self._freeing(rows, *trials)
            if self._are_few:
                times = [row for row in self._rows if row.name in _time_names(planet)]
                unbounded = [replace(row, low=-math.inf, high=math.inf) for row in times]
                trials = (self._other_times(planet, start) for start in starts)
                yield "time", planet, self._freeing(unbounded, *trials)
        first = self._planets[0]
        if rows := self._stated(first, limb_darkening_names(first.planet)):
            yield "limb darkening", first, self._freeing(rows, [self._given])
        if self._are_few:
            fits = map(self._with_another_planet, self._starts([self._given]))
            yield "planet", first, _best(fits)

    def _stated(self, planet: PlanetModel, names: Iterable[str]) -> list[Row]:
        """Those of the named parameters that are held or have a prior."""
        own = {*map(planet.local, names)}
        return [row for row in self._rows if row.name in own and (row.fixed or row.prior)]

    def _freeing(self, rows: Sequence[Row], *trials: Iterable[Values]) -> _Fit:
        freed = {row.name: replace(row, fixed=False, prior=None) for row in rows}
        everything = [freed.get(row.name, row) for row in self._rows]
        fit = _best(self._fit(everything, start) for start in self._starts(*trials))
        return fit._replace(freed=tuple(rows))

    def _with_another_planet(self, start: Values) -> _Fit:
        """Its transit need not lie wholly within the data."""
        duration = max(map(self._duration, self._planets))
        middles = np.array([event.time for own in self.events.values() for event in own])
        spacing = duration / 6
        times = spacing * np.unique(np.round(np.add.outer(middles, duration * _SHIFTS) / spacing))
        trials = list(itertools.product(times, duration * _LENGTHS))
        dips = np.array([self._misfit(self._dip(*t, _OTHER_RADIUS, _OTHER_IMPACT)) for t in trials])
        overlaps = -dips @ self._misfit(self._residuals(start))
        depths = overlaps / np.maximum((dips**2).sum(axis=1), 1e-9)
        top = int(np.argmax(depths * abs(overlaps)))
        radius = min(_OTHER_RADIUS * math.sqrt(max(depths[top], 1e-4)), 0.4)
        (time, length), step = trials[top], duration / 100
        dip = [
            Parameter("dip time", time, step=step),
            Parameter("dip duration", length, low=0.2 * duration, high=5 * duration, step=step),
            Parameter("dip radius", radius, low=SMALLEST_RADIUS, high=0.5, step=1e-3),
            Parameter("dip impact", _OTHER_IMPACT, low=0.0, high=1.0, step=0.02),
        ]
        return self._fit(self._rows, start, dip)

    # Where the fits start

    def _starts(self, *trials: Iterable[Values]) -> list[Values]:
        """The fit's own values, and the best of each set of trials."""

        def misfit(values: Values) -> float:
            size = np.linalg.norm(self._misfit(self._residuals(values)))
            return float(np.nan_to_num(size, nan=math.inf))

        return [self._fitted, *(min(own, key=misfit) for own in trials if self._are_few)]

    def _other_times(self, planet: PlanetModel, start: dict[str, float]) -> Iterator[Values]:
        for shift in _SHIFTS * self._duration(planet):
            yield start | {name: start[name] + shift for name in _time_names(planet)}

    def _other_orbits(self, planet: PlanetModel, start: dict[str, float]) -> Iterator[Values]:
        yield start
        size, density, inclination, impact = map(planet.local, _GEOMETRY)
        for factor, other in itertools.product(_SIZE_FACTORS, _IMPACTS):
            cosine = min(other / (factor * planet.planet.impact_of_tilt), 1.0)
            yield start | {
                size: start.get(size, 0.0) * factor,
                density: start.get(density, 0.0) * factor**3,
                inclination: math.degrees(math.acos(cosine)),
                impact: other,
            }

    def _swapped(self, first: PlanetModel, second: PlanetModel) -> Iterator[Values]:
        pairs = itertools.product(self.events[first.name], self.events[second.name])
        overlapping = [(a, b) for a, b in pairs if a.overlaps(b)]
        for a, b in overlapping[:1]:
            for starts, ends in (((a, b), (b, a)), ((b, a), (a, b)), ((b, a), (b, a))):
                values = dict(self._fitted)
                for planet, event, start, end in zip(
                    (first, second), (a, b), starts, ends, strict=True
                ):
                    values |= self._stretched(planet, event, start.start, end.end)
                yield values

    def _stretched(self, planet: PlanetModel, event: Event, start: float, end: float) -> Values:
        """The values that take a fitted transit to other contacts, at the same impact parameter."""
        shift, fitted = (start + end - event.start - event.end) / 2, self._fitted
        factor = (event.end - event.start) / (end - start)
        size, density, inclination, _ = map(planet.local, _GEOMETRY)
        cosine = math.cos(math.radians(fitted.get(inclination, 90.0))) / factor
        return {name: fitted[name] + shift for name in _time_names(planet)} | {
            size: fitted.get(size, 0.0) * factor,
            density: fitted.get(density, 0.0) * factor**3,
            inclination: math.degrees(math.acos(np.clip(cosine, -1, 1))),
        }

    @cached_property
    def _fitted(self) -> dict[str, float]:
        return {row.name: row.value for row in self.fitted_rows}

    @cached_property
    def _given(self) -> dict[str, float]:
        return self._put_back(self._planets)

    def _put_back(self, planets: Iterable[PlanetModel]) -> dict[str, float]:
        """The fit, with the transits of these planets as the config has them."""
        given, values = {row.name: row.value for row in self.visit.parameters}, dict(self._fitted)
        for planet in planets:
            names = map(planet.local, (*_GEOMETRY, "rp_over_rs", "transit_time", "period"))
            values |= {name: given[name] for name in names if name in given}
            predicted = np.array([event.time for event in _predicted(planet)])
            for name, event in planet.own_times("transit").items() if predicted.size else ():
                values[planet.local(name)] = predicted[abs(predicted - event.time).argmin()]
        return values

    # What they fit

    @cached_property
    def _planets(self) -> list[PlanetModel]:
        return [planet for planet in self.visit.planets if planet.name in self.events]

    @property
    def _are_few(self) -> bool:
        """Each transit is listed twice, as fitted and as predicted."""
        return all(len(events) <= 2 * _FEW_TRANSITS for events in self.events.values())

    def _duration(self, planet: PlanetModel) -> float:
        event = self.events[planet.name][-1]
        return event.end - event.start

    @cached_property
    def _rows(self) -> list[Row]:
        return list(map(self._row, self.fitted_rows))

    def _row(self, row: Row) -> Row:
        given = self._given[row.name]
        if row.fixed or row.quantity.planet not in ("", *self.events):
            return replace(row, fixed=True)
        if row.quantity.name == "rp_over_rs" and not row.prior:
            radius = self.visit.spec.system.planets[row.quantity.planet].rp_over_rs or 1.0
            return replace(row, prior=Normal(radius, _RADIUS_ERROR * radius))
        if row.quantity.scope == "event" and row.quantity.kind == "transit_time":
            reach = (row.high - row.low) / 2  # The search that placed it may have been misled.
            return replace(row, low=min(row.low, given - reach), high=max(row.high, given + reach))
        return row

    def _residuals(self, values: Values) -> Floats:
        return self.visit.residuals(np.array([values[name] for name in self._fitted]))

    @cached_property
    def _law(self) -> tuple[float, float, float, float]:
        elements = completed(self._planets[0].best())
        return law_weights(*(float(elements[name][0]) for name in NONLINEAR))

    def _dip(self, middle: float, duration: float, radius: float, impact: float) -> Floats:
        """What a transit along a straight chord takes from the flux, in units of the errors."""
        chord = 2 * math.sqrt((1 + radius) ** 2 - impact**2)
        distances = np.hypot(chord * (self.visit.points.time - middle) / duration, impact)
        covered = np.zeros(distances.size)
        add_covered(distances, radius, self._law, covered)
        return covered / self.visit.error

    def _fit(self, rows: Sequence[Row], start: Values, dip: Sequence[Parameter] = ()) -> _Fit:
        """With another transit, if its parameters are given."""
        parameters = [*(row.starting_at(start) for row in rows), *dip]

        def residuals(values: Floats) -> Floats:
            own, shape = values[: len(rows)], values[len(rows) :]
            return self.visit.residuals(own) + (self._dip(*shape) if dip else 0.0)

        def misfit(values: Floats) -> Floats:
            return self._misfit(residuals(values))

        first = Space(parameters).template
        if not np.isfinite(residuals(first)).all():
            return _Fit(first, residuals(first), math.inf)
        fit = minimise([misfit], [np.arange(first.size)], parameters)
        own, shape = np.split(fit.values, [len(rows)])
        found = _Fit(own, residuals(fit.values), fit.chi_square)
        if not dip:
            return found
        depth = float(np.max(self._dip(*shape) * self.visit.error))
        return found._replace(dip=Dip(shape[0], shape[1], depth, math.nan))

    # The noise

    @cached_property
    def _span(self) -> Span:
        """Steps and flares within this may stand in for the transits."""
        events = [event for own in self.events.values() for event in own]
        margin = max(map(self._duration, self._planets))
        return min(e.start for e in events) - margin, max(e.end for e in events) + margin

    @cached_property
    def _misfit(self) -> Callable[[Floats], Floats]:
        """What the linear terms leave of some residuals, made independent."""
        visit, residuals = self.visit, self._residuals(self._fitted)
        star = None if visit.points.curve.is_irac else self._variability(residuals)
        process = default_process(visit.points.time, visit.error, star)
        whitener = process.whitener(_RED_RATIO, 0.0, star.rms if star else 0.0)
        widths = without_anomalies(visit, self.widths[None], self._span)[0][0]
        linear = Coefficients.under(whitener(visit.design), widths)
        left = linear.misfit(whitener(residuals))
        scale = max(math.sqrt(left @ left / whitener.size), 1e-9)
        return lambda residuals: linear.misfit(whitener(residuals)) / scale

    def _variability(self, residuals: Floats) -> Variability:
        """The star's, judged away from the transits, where it has not taken up their misfit."""
        time, error = self.visit.points.time, self.visit.error
        events = (event for own in self.events.values() for event in own)
        away = np.all([abs(time - e.time) > e.end - e.start for e in events], axis=0)
        rows = np.vstack([self.visit.design, residuals * (away.sum() >= _FEWEST_AWAY)])
        found = Variability.likeliest(time[away], error[away], rows[:, away])
        return replace(found, time=time, error=error)

    def _evidence(self, fit: _Fit) -> float:
        """Twice its logarithm, with those of the user's priors that the fit kept."""
        freed, values = {row.name for row in fit.freed}, self.visit.best(fit.values)
        kept = [row.starting_at(values) for row in self.fitted_rows if row.name not in freed]
        offsets = (space := Space([r for r in kept if not r.same_as])).prior_residuals(space.start)
        of_priors = float(np.sum(offsets**2))
        return 2 * evidence(self.visit, fit.residuals, self.widths, self._span) - of_priors
