"""A search of a whole light curve for an eclipse or a transit, at times that the fit did not try.

A dip of the event's shape is tried at every time, with the detector, the ramp and the rest of the
model free. The red noise is weighed afresh for each dip, whatever noise the fit used: a fit that
missed the event has taken it for strong red noise, under which it would hardly show.

A dip's gain is twice the logarithm of the ratio of its likelihood to that of no event. Steps and
flares are tried both in and out, since two steps can pass for an eclipse. `checks.events` counts a
dip as found if its gain is over 14 + 2 ln n, where n durations were searched. On 30 stretches of
4.4 h of real WASP and K2 photometry, the best dip of 72 minutes gained at most 9, where 16.6 was
needed. The real eclipses of WASP-43b gained from 42 to 49.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from poetlite._support.arrays import Bools, Floats, Ints
from poetlite.inference.linear import factorise
from poetlite.inference.space import first_step
from poetlite.likelihood.ephemeris import KINDS, Event, Span
from poetlite.likelihood.noise_methods import default_process
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.states import Linearised
from poetlite.likelihood.visit import Visit
from poetlite.models.detector_terms import ABSENT
from poetlite.models.orbit import Kind
from poetlite.noise.gp import SLOPES
from poetlite.noise.variability import Variability

# Red noise as (its rms over the white, its slope): a few kinds to scan with, and many to judge by.
_FEW_NOISES = [(ratio, 0.0) for ratio in (0.15, 0.6, 2.5)]
_MANY_NOISES = list(itertools.product(np.geomspace(0.04, 25, 13), SLOPES))
_TRIALS_PER_DURATION = 12
_MOST_VALUES = 2_000_000
# In data of over this many days, dips are tried a stretch at a time on the points around them, so
# that the cost grows only in step with the data. The dips that are found are judged on all.
_LONG_VISIT, _STRETCH, _LEAST_MARGIN, _POINTS_IN_MARGIN = 3.0, 0.25, 0.2, 50
# Dips that the config does not know of: their durations in days, and the shapes that are tried.
_SHORTEST_DIP, _LONGEST_DIP, _INGRESS_SHARES = 8 / 1440, 0.4, (0.12, 0.4)
# To save time, only a few are weighed: those of so many sigmas in white noise.
_MOST_BOXES, _WORTH_WEIGHING = 3, 4.0
_USUAL_DEPTH = 1e-4  # While one dip is weighed, the others are terms of this size.
_ANY_SLOPE = 1e3  # This prior lets a parameter move by a hundred of its first steps.
# The first parameter of each kind removes the event when it is set to this. The rest shape it.
_NO_EVENT = {"eclipse": 0.0, "transit": 1e-5}
OF_EVENT = {
    "eclipse": ("depth", "eclipse_time", "eclipse_duration", "ingress_duration"),
    "transit": (
        *("rp_over_rs", "transit_time", "a_over_rs", "inclination"),
        *("q1", "q2", "u1", "u2", "c1", "c2", "c3", "c4"),
    ),
}


class Dip(NamedTuple):
    """A dip in the flux. `gain` is twice the log of its likelihood over that of no event."""

    time: float
    duration: float
    depth: float
    gain: float

    @property
    def sigmas(self) -> float:
        return math.sqrt(max(self.gain, 0.0))


@dataclass(frozen=True)
class Search:
    """What a search found. Times are on the data's own clock.

    Attributes
    ----------
    predicted
        Where the config puts the event.
    fitted
        The event as it was fitted.
    resized
        The best dip of any duration at the fitted time.
    moved
        The best dip of the predicted duration at any time.
    free
        The best dip of any duration near that time.
    places
        How many separate dips would fit into the times that were tried.
    """

    predicted: Event
    fitted: Dip
    resized: Dip
    moved: Dip
    free: Dip
    places: float


def other_dips(visit: Visit, values: Floats, widths: Floats, left: Floats) -> list[Dip]:
    """The likeliest dips of any duration besides the fitted events, each weighed as a transit.

    `left` is what the fit leaves of the flux, with any steps and flares put back.
    """
    named = {name: float(value) for name, value in visit.by_name(values).items()}
    if not (boxes := list(_deepest_boxes(visit.points.time, left, visit.error))):
        return []
    problem = _Problem.about(visit, named, widths, _variability(visit, values))
    placed = [one for box in boxes if (one := _place_dip(visit, problem, widths, *box))]
    found = []
    for one in placed:
        # The other dips are free terms, or they would pass for strong red noise and hide this one.
        others = [_USUAL_DEPTH * other.rows for other in placed if other is not one]
        among = replace(problem, terms=np.vstack([problem.terms, *others]))
        gains, depths = among.under(*one.priors).weigh(one.rows, _MANY_NOISES)
        best = int(gains.argmax())
        found.append(Dip(*one.places[best], float(depths[best]), float(gains[best])))
    return found


class _Placed(NamedTuple):
    """A dip's best middle and duration, and its row, for each shape; and the priors to judge by."""

    places: list[tuple[float, float]]
    rows: Floats
    priors: tuple[Floats, Floats]


def _place_dip(
    visit: Visit, problem: "_Problem", widths: Floats, middle: float, duration: float
) -> _Placed | None:
    """Refine a box, with the steps and flares near it taken out. None if it is plainly noise."""
    span = middle - duration, middle + duration
    shapes = [_Dips(visit, None, duration, share * duration, []) for share in _INGRESS_SHARES]
    box = shapes[0].rows(np.array([middle]), np.array([duration]))
    usual = without_anomalies(visit, widths[None], span)[0]
    if not problem.under(usual, np.zeros(1)).weigh(box, _FEW_NOISES)[0][0] > 0:
        return None
    # A fit that lacks the dip has loosened its detector model or its ramp to follow it.
    priors, log_priors = _every_prior(visit, widths)
    bare = without_anomalies(visit, priors, span)[0]
    kept = problem.under(bare, log_priors).likeliest_priors(box)
    alone = problem.under(bare[kept], log_priors[kept])
    places = [one.refined(alone, (middle, duration), move=True, resize=True) for one in shapes]
    rows = [one.rows(*np.array([at]).T) for one, at in zip(shapes, places, strict=True)]
    both = _with_and_without_anomalies(visit, priors[kept], log_priors[kept], span)
    return _Placed(places, np.vstack(rows), both)


def evidence(visit: Visit, residuals: Floats, widths: Floats, span: Span) -> float:
    """The log evidence of residuals over all red noise, with and without anomalies in the span."""
    priors = _with_and_without_anomalies(visit, widths[None], np.zeros(1), span)
    time, star = visit.points.time, None
    if not visit.points.curve.is_irac:
        star = Variability.likeliest(time, visit.error, np.vstack([visit.design, residuals]))
    problem = _Problem(time, visit.error, residuals, visit.design, *priors, star)
    return float(logsumexp(problem.evidence(np.empty((0, residuals.size)), _MANY_NOISES)[0]))


def _variability(visit: Visit, values: Floats) -> Variability | None:
    return None if visit.points.curve.is_irac else Linearised(visit, values, free_scale=True).star


def _deepest_boxes(time: Floats, flux: Floats, error: Floats) -> Iterator[tuple[float, float]]:
    """The middles and lengths of a few separate stretches that lie well below both their sides."""
    shortest = max(_SHORTEST_DIP, 3 * float(np.median(np.diff(time))))
    longest = min(_LONGEST_DIP, 0.7 * (time[-1] - time[0]))
    if longest <= shortest:
        return
    durations = np.exp(np.arange(math.log(shortest), math.log(longest), 0.25))[:, None]
    edges = np.searchsorted(time, [time + share * durations for share in (-1, -0.5, 0.5, 1)])
    weights, sums = (np.diff(np.r_[0, np.cumsum(v / error**2)][edges], axis=0) for v in (1, flux))
    with np.errstate(all="ignore"):
        before, inside, after = sums / weights
        variance = 1 / weights[1] + 1 / (weights[0] + weights[2])
        sigmas = np.nan_to_num((np.minimum(before, after) - inside) / np.sqrt(variance))
    for _ in range(_MOST_BOXES):
        length, place = np.unravel_index(sigmas.argmax(), sigmas.shape)
        if sigmas[length, place] < _WORTH_WEIGHING:
            return
        yield float(time[place]), float(durations[length, 0])
        sigmas[abs(time - time[place]) < (durations + durations[length]) / 2] = 0.0


def search(
    visit: Visit, planet: PlanetModel, kind: Kind, values: Floats, widths: Floats
) -> Search | None:
    """Search about the best fit `values`, with `widths` as the prior of the linear terms.

    The result is None if the config puts no such event in the data, or no search can be made.
    """
    named = {name: float(value) for name, value in visit.by_name(values).items()}
    given, best = planet.best(), planet.best(named)
    predicted, fitted = planet.events(kind, given), planet.events(kind, best)
    shape = planet.timing(kind, given)
    if not (predicted and fitted and shape):
        return None
    (other,) = set(KINDS) - {kind}
    period = best.get("period")
    dips = _Dips(visit, period, shape.duration, shape.ingress, planet.events(other, best))
    # Without the event a planet's flux can be negative, which the model must not refuse here.
    if visit.spec.settings.positive_nightside:
        visit = visit.using(positive_nightside=False)
    problem = _Problem.without_event(
        visit, planet, kind, named, widths, _variability(visit, values)
    )
    times = dips.trial_times()
    if not times.size or not np.isfinite(problem.residuals).all():
        return None
    scanned = dips.best(problem, times, np.full(times.size, shape.duration))
    moved = dips.refined(problem, scanned, move=True, resize=False)
    at_fit = (fitted[0].start + fitted[0].end) / 2, fitted[0].end - fitted[0].start
    found = [
        dips.refined(problem, at_fit, move=False, resize=True),
        moved,
        dips.refined(problem, moved, move=True, resize=True),
    ]
    rows = np.vstack([problem.residuals - visit.residuals(values), dips.rows(*np.array(found).T)])
    gains, depths = problem.weigh(rows, _MANY_NOISES)
    depths[0] *= best["depth"] if kind == "eclipse" else best["rp_over_rs"] ** 2
    as_fitted, resized, shifted, free = (
        Dip(*place, float(depth), float(gain))
        for place, depth, gain in zip([at_fit, *found], depths, gains, strict=True)
    )
    return Search(
        predicted[0], as_fitted, resized, shifted, free, times.size / _TRIALS_PER_DURATION
    )


@dataclass(frozen=True)
class _Problem:
    """The residuals of a model with no event, and the linear terms that may explain them.

    `widths` has a row for each prior on the terms, and `log_priors` says how likely each is.
    """

    time: Floats
    error: Floats
    residuals: Floats
    terms: Floats
    widths: Floats
    log_priors: Floats
    star: Variability | None

    @classmethod
    def without_event(
        cls,
        visit: Visit,
        planet: PlanetModel,
        kind: Kind,
        best: Mapping[str, float],
        widths: Floats,
        star: Variability | None,
    ) -> "_Problem":
        """Each free parameter that does not belong to the event becomes one more term."""
        size, rows = OF_EVENT[kind][0], planet.parameters
        absent = {size: _NO_EVENT[kind], f"{size}_deviation": 0.0}
        removed = {rows[name].name: value for name, value in absent.items() if name in rows}
        own = {rows[n].name for n in (*OF_EVENT[kind], *planet.own_times(kind)) if n in rows}
        values = {name: removed.get(name, value) for name, value in best.items()}
        return cls.about(visit, values, widths, star, held=(*own, *removed))

    @classmethod
    def about(
        cls,
        visit: Visit,
        values: Mapping[str, float],
        widths: Floats,
        star: Variability | None,
        *,
        held: Sequence[str] = (),
    ) -> "_Problem":
        """The model at these values. Each free parameter that is not `held` becomes a term."""
        residuals = visit.residuals(np.array([*values.values()]))
        slopes = []
        for parameter in visit.parameters:
            if not parameter.fixed and parameter.name not in held:
                shifted = values[parameter.name] + 0.1 * first_step(parameter)
                moved = np.array([*{**values, parameter.name: shifted}.values()])
                slopes.append(np.nan_to_num(visit.residuals(moved) - residuals))
        terms = np.vstack([visit.design, *slopes])
        priors = _with_and_without_anomalies(visit, widths[None], np.zeros(1))
        return cls(visit.points.time, visit.error, residuals, terms, *priors, star).under(*priors)

    def under(self, priors: Floats, log_priors: Floats) -> "_Problem":
        """The same, with these priors on the visit's own linear terms."""
        slopes = np.full((len(priors), len(self.terms) - priors.shape[1]), _ANY_SLOPE)
        return replace(self, widths=np.hstack([priors, slopes]), log_priors=log_priors)

    def at(self, kept: Ints) -> "_Problem":
        """The same, at some of the points."""
        if kept.size == self.time.size:
            return self
        time, error = self.time[kept], self.error[kept]
        star = self.star and replace(self.star, time=time, error=error)
        residuals, terms = self.residuals[kept], self.terms[:, kept]
        return replace(self, time=time, error=error, residuals=residuals, terms=terms, star=star)

    def weigh(self, rows: Floats, noises: Sequence[tuple[float, float]]) -> tuple[Floats, Floats]:
        """The gain and the size of each row, averaged over the noises. No size is negative."""
        without, with_row, sizes = self.evidence(rows, noises)
        evidence = logsumexp(with_row, axis=0)
        shares = np.exp(with_row - evidence)
        return 2 * (evidence - logsumexp(without)), (shares * sizes).sum(axis=0)

    def likeliest_priors(self, row: Floats) -> Ints:
        """Which priors suit the data best under some noise, with this one row or without it."""
        found = self.evidence(row, _FEW_NOISES)[:2]
        return np.unique([one.reshape(len(_FEW_NOISES), -1).argmax(axis=1) for one in found])

    def evidence(
        self, rows: Floats, noises: Sequence[tuple[float, float]]
    ) -> tuple[Floats, Floats, Floats]:
        """For each noise and prior, the log evidence without and with each row, and its size."""
        time, star = self.time, self.star
        red = default_process(time, self.error, star)
        without, with_row, sizes = [], [], []
        for ratio, slope in noises:
            whitener = red.whitener(ratio, slope, star.rms if star else 0.0)
            terms, tried = whitener(self.terms), whitener(np.vstack([self.residuals, rows]))
            cross, products = terms @ tried.T, tried @ tried[0]
            length = np.einsum("ij,ij->i", tried, tried)
            factors = factorise(terms @ terms.T, self.widths)
            for factor, widths, prior in zip(factors, self.widths, self.log_priors, strict=True):
                taken = solve_triangular(factor, cross, lower=True, check_finite=False)
                overlap = (products - taken[:, 0] @ taken)[1:]
                information = np.maximum(length - (taken**2).sum(axis=0), 1e-9 * length + 1e-30)
                size, chi_square = np.maximum(overlap, 0) / information[1:], information[0]
                left = np.maximum(chi_square - size * overlap, 1e-12 * chi_square)
                volume = np.log(factor.diagonal() * widths).sum() + whitener.log_determinant / 2
                # The level of the white noise is integrated out.
                without.append(prior - volume - time.size / 2 * math.log(chi_square))
                with_row.append(prior - volume - time.size / 2 * np.log(left))
                sizes.append(size)
        return np.array(without), np.array(with_row), np.array(sizes)


def _every_prior(visit: Visit, widths: Floats) -> tuple[Floats, Floats]:
    """The visit's priors and the logarithms of their odds, with its anomalies as in `widths`."""
    priors = visit.widths.copy()
    for terms in visit.anomaly_places.values():
        priors[:, terms] = widths[terms]
    priors, first = np.unique(priors, axis=0, return_index=True)
    return priors, visit.log_priors[first]


def without_anomalies(visit: Visit, priors: Floats, span: Span) -> tuple[Floats, float]:
    """The priors with no steps or flares within the span, and the log odds of those they had."""
    absent, log_odds = priors.copy(), 0.0
    for one, terms in visit.anomaly_places.items():
        if span[0] < one.time < span[1] and priors[:, terms].max() > ABSENT:
            absent[:, terms] = ABSENT
            log_odds += math.log(one.prior_odds)
    return absent, log_odds


def _with_and_without_anomalies(
    visit: Visit, priors: Floats, log_priors: Floats, span: Span = (-math.inf, math.inf)
) -> tuple[Floats, Floats]:
    """The priors, and the same with no steps or flares, which may have taken a dip's place."""
    absent, log_odds = without_anomalies(visit, priors, span)
    if np.array_equal(absent, priors):
        return priors, log_priors
    return np.vstack([priors, absent]), np.r_[log_priors + log_odds, log_priors]


@dataclass(frozen=True)
class _Dips:
    """Trapezoids that repeat with the orbit, and keep clear of the `others` of the other kind."""

    visit: Visit
    period: float | None
    duration: float
    ingress: float
    others: list[Event]

    def _distance(self, time: Floats, middles: Floats) -> Floats:
        """From each middle, or its nearest repeat, to each time."""
        offset = time - middles[:, None]
        return abs(offset - self.period * np.round(offset / self.period) if self.period else offset)

    def rows(self, middles: Floats, durations: Floats, kept: Ints | slice = slice(None)) -> Floats:
        """What dips of unit depth add to the visit's residuals, at the `kept` points."""
        points, halves = self.visit.points, durations[:, None] / 2
        ingress = np.minimum(max(self.ingress, points.width), halves)
        smoother = self.visit.detector.smoother
        time = points.time if smoother else points.time[kept]
        rows = -((halves - self._distance(time, middles)) / ingress).clip(0, 1)
        if smoother:
            rows = (rows - smoother(rows.T).T)[:, kept]
        return rows / self.visit.error[kept]

    def _around(self, middles: Floats) -> Ints:
        """The points that bear on dips at these middles, or all if those lie in a gap."""
        time = self.visit.points.time
        cadence = float(np.median(np.diff(time)))
        margin = max(_LEAST_MARGIN, 2 * self.duration, _POINTS_IN_MARGIN * cadence)
        distance = self._distance(time, np.array([middles.min() + middles.max()]) / 2)[0]
        near = np.flatnonzero(distance < np.ptp(middles) / 2 + margin)
        return near if near.size >= _POINTS_IN_MARGIN else np.arange(time.size)

    def trial_times(self) -> Floats:
        """Every middle that lies among the data, within one orbit."""
        time, step = self.visit.points.time, self.duration / _TRIALS_PER_DURATION
        length = min(time[-1] - time[0], self.period or math.inf)
        middles = time[0] + np.arange(0, length, step)
        return middles[self._allowed(middles, np.full(middles.size, self.duration))]

    def _allowed(self, middles: Floats, durations: Floats) -> Bools:
        allowed = (0.5 * self.duration <= durations) & (durations <= 2 * self.duration)
        for other in self.others[:1]:
            apart = self._distance(np.array([(other.start + other.end) / 2]), middles)[:, 0]
            allowed &= apart > (durations + other.end - other.start) / 2
        return allowed

    def best(self, problem: _Problem, middles: Floats, durations: Floats) -> tuple[float, float]:
        """The middle and duration of the dip that gains most."""
        is_long = np.ptp(problem.time) > _LONG_VISIT
        stretches = 1 + int(np.ptp(middles) / _STRETCH) if is_long else 1
        gains = []
        for stretch in np.array_split(np.arange(middles.size), min(stretches, middles.size)):
            kept = self._around(middles[stretch]) if is_long else np.arange(problem.time.size)
            near, parts = problem.at(kept), math.ceil(stretch.size * kept.size / _MOST_VALUES)
            for part in np.array_split(stretch, min(parts, stretch.size)):
                rows = self.rows(middles[part], durations[part], kept)
                gains.append(near.weigh(rows, _FEW_NOISES)[0])
        top = np.concatenate(gains).argmax()
        return float(middles[top]), float(durations[top])

    def refined(
        self, problem: _Problem, dip: tuple[float, float], *, move: bool, resize: bool
    ) -> tuple[float, float]:
        """The best dip on ever finer grids about the given one."""
        for reach in self.duration * np.array([0.3, 0.07, 0.015]):
            grid = np.linspace(-reach, reach, 7)
            shifts, stretches = np.meshgrid(grid if move else 0.0, 2 * grid if resize else 0.0)
            middles, durations = dip[0] + shifts.ravel(), dip[1] + stretches.ravel()
            allowed = self._allowed(middles, durations)
            if allowed.any():
                dip = self.best(problem, middles[allowed], durations[allowed])
        return dip
