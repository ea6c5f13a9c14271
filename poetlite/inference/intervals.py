"""Summaries of the samples of one quantity."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError

ONE_SIGMA = 0.683


@dataclass(frozen=True)
class Summary:
    """One quantity's posterior.

    Attributes
    ----------
    best
        Its value at the best fit.
    median, std
        Of its samples.
    low, high, low95, high95
        The ends of its 68.3% and 95% highest-density intervals.
    """

    best: float
    median: float
    std: float
    low: float
    high: float
    low95: float
    high95: float

    def without_interval(self) -> "Summary":
        """The summary for samples that say nothing of the posterior's width.

        Returns
        -------
        Summary
            A copy in which all but `best` and `median` are NaN.
        """
        return Summary(self.best, self.median, *[math.nan] * 5)


def summarise(samples: ArrayLike, best: float) -> Summary:
    ordered = np.sort(np.asarray(samples, dtype=float), axis=None)
    median = 0.5 * float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2])
    std = float((ordered - median).std())
    return Summary(
        float(best), median, std, *_shortest(ordered, ONE_SIGMA), *_shortest(ordered, 0.95)
    )


def highest_density_interval(samples: ArrayLike, mass: float = ONE_SIGMA) -> tuple[float, float]:
    """The shortest interval that holds a given fraction of the samples.

    Parameters
    ----------
    samples
        Of one quantity, in any shape.
    mass
        The fraction, between 0 and 1.

    Returns
    -------
    low, high
        The interval's ends.
    """
    ordered = np.sort(np.asarray(samples, dtype=float), axis=None)
    if not 0 < mass < 1:
        raise InputError(f"The interval's mass is {mass}. Give a fraction between 0 and 1.")
    if not ordered.size or not np.isfinite(ordered).all():
        raise InputError("An interval needs at least one sample, and all must be finite.")
    return _shortest(ordered, mass)


def _shortest(ordered: Floats, mass: float) -> tuple[float, float]:
    """The very shortest is short by luck, and covers too little. So widths are smoothed first."""
    span = min(math.ceil(mass * ordered.size), ordered.size - 1)
    widths = ordered[span:] - ordered[: ordered.size - span]
    reach = int(0.8 * widths.size * ordered.size**-0.2)
    totals = np.concatenate([[0.0], np.cumsum(widths)])
    index = np.arange(widths.size)
    side = np.minimum(np.minimum(index, index[::-1]), reach)
    first = int(np.argmin((totals[index + side + 1] - totals[index - side]) / (2 * side + 1)))
    return float(ordered[first]), float(ordered[first + span])


def chi_square_from_zero(samples: Floats) -> float:
    """How far the means of some correlated quantities lie from zero. Each has a row of samples."""
    mean = samples.mean(axis=1)
    return float(mean @ np.linalg.pinv(np.atleast_2d(np.cov(samples))) @ mean)
