"""The test of whether an answer comes from the data, or from the bounds of a parameter.

The posterior is continued past each bound, with the slope and curvature that the logarithm of its
density has there, until the range is twice as wide. Each answer follows the parameter along their
regression line. If one then moves by more than its error, it is not a measurement.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import softmax

from poetlite._support.arrays import Floats
from poetlite.analysis.checks.finished import (
    DETECTED,
    TIMES,
    Concern,
    FinishedVisit,
    note,
    severe,
    warning,
)
from poetlite.analysis.search import OF_EVENT
from poetlite.likelihood.parameters import Row
from poetlite.models.elements import KIPPING

# Beyond their default bounds these mean nothing, or nothing new.
_WHOLE_RANGE = (
    *(*KIPPING, "inclination", "eccentricity", "omega"),
    *("ramp_log_timescale", "slow_ramp_log_timescale"),
)
_BINS, _AT_BOUND = 10, 0.005  # A bound matters if this share of the samples is in the last bin.
_INDEPENDENT = 400  # samples, which is what a fit has by default


def bounds(one: FinishedVisit) -> Iterator[Concern]:
    """Widening a parameter's bounds would move an answer, or the parameter itself."""
    unseen, answers, timed_planets = set(), {}, set()
    for planet in one.planets:
        model = planet.model
        # Nothing can be learned of an event that is not seen, and its own message says so.
        for kind in (kind for kind in planet.searches if not planet.detected(kind)):
            names = (*OF_EVENT[kind][1:], *model.own_times(kind), *TIMES, "impact_parameter")
            unseen |= {model.parameters[name].name for name in names if name in model.parameters}
        if any(found.fitted.sigmas > DETECTED for found in planet.searches.values()):
            timed_planets |= {model.name, ""}
        # The visits share e cos ω, which only an eclipse that is seen in one of them can measure.
        alike = (other for other in one.whole.planets if other.model.name == model.name)
        if not any("eclipse" in other.searches and other.detected("eclipse") for other in alike):
            unseen.add(model.local("e_cos_omega"))
        for name in {"depth", "rp_over_rs", "cos1", "sin1"} & model.parameters.keys():
            answers[model.local(name)] = planet.values[name]
    for name, row in one.rows.items():
        samples = one.fitted[name]
        if np.ptp(samples) and not row.same_as and name not in unseen:
            # A time is no answer if this visit does not show its event, or if it has no peak.
            is_time = row.quantity.kind in TIMES and row.quantity.planet in timed_planets
            timed = {name: samples} if is_time and not _fills(row, samples) else {}
            yield from on_bounds(row, samples, dict(sorted(answers.items())) | timed)


def on_bounds(row: Row, samples: Floats, answers: Mapping[str, Floats]) -> Iterator[Concern]:
    """`answers` are samples of what the user is after, drawn together with the row's."""
    found = []
    for side, bound, stated in (
        ("lower", row.low, row.stated.low),
        ("upper", row.high, row.stated.high),
    ):
        # A size cannot be negative, and a user who bounds a depth at zero says the same.
        natural = bound == 0 or (stated is None and row.quantity.kind in _WHOLE_RANGE)
        if math.isfinite(bound) and not natural:
            moved = _moves(abs(samples - bound), row.high - row.low, [samples, *answers.values()])
            names = [name for name, sigmas in zip(answers, moved[1:], strict=True) if sigmas > 1]
            found += [(bool(names), moved[0], side, bound, names)] if max(moved) > 1 else []
    if not found:
        return
    *_, side, bound, names = max(found)
    if fills := _fills(row, samples):
        text = f"{row.name} fills the range between its bounds, {row.low:.12g} and {row.high:.12g}"
    else:
        text = f"{row.name} is piled on its {side} bound, {bound:.12g}"
    source = "the ephemeris in [planet]" if row.quantity.kind in TIMES else "its given value"
    advice = (
        f"Check {source}. Then give it a prior or wider bounds in [parameters], or hold it with "
        "[fit] fixed."
    )
    if names:
        yield severe(
            f"{text}. Wider bounds would move {' and '.join(names)} by more than the error, so "
            f"the answer comes from the bounds and not from the data. {advice}"
        )
    else:
        is_harmless = fills and row.quantity.kind not in TIMES
        yield (note if is_harmless else warning)(f"{text}, which set its interval. {advice}")


def _fills(row: Row, samples: Floats) -> bool:
    """Whether the samples are spread nearly evenly between the bounds."""
    return bool(math.sqrt(12) * samples.std() / (row.high - row.low) > 0.75)


def _moves(distance: Floats, width: float, followers: list[Floats]) -> list[float]:
    """By how many errors each follower's mean moves, given the samples' distances from a bound."""
    reach = min(float(np.quantile(distance, 0.75)), width / 2)
    counts, edges = np.histogram(distance / (reach or 1.0), _BINS, (0, 1))
    if counts[0] < _AT_BOUND * distance.size:
        return [0.0] * len(followers)
    middles, heights = (edges[1:] + edges[:-1]) / 2, counts * _INDEPENDENT / distance.size + 0.1
    logs, weights = np.log(heights), np.sqrt(heights)
    curve, covariance = np.polyfit(middles, logs, 2, w=weights, cov="unscaled")
    if curve[0] > -math.sqrt(covariance[0, 0]):  # Nothing shows that the density turns down.
        curve = np.polyfit(middles, logs, 1, w=weights)
    beyond = -np.arange(0.5, _BINS * min(width / reach, 30)) / _BINS
    shares = softmax(np.r_[math.log(_INDEPENDENT), np.polyval(curve, beyond)])[1:]
    near, found = distance <= reach, []
    for values in followers:
        centred = values - values.mean()
        line = np.polyfit(distance[near] / reach, centred[near], 1)
        found.append(
            abs(shares @ np.polyval(line, beyond)) / values.std() if np.ptp(values) else 0.0
        )
    return found
