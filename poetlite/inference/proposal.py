"""The running mean and covariance that proposals are drawn from: their start and their updates."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError
from poetlite._support.runner import Arrays
from poetlite.inference.space import Space

_ARCHIVE_ROWS = 2000
_FOLDS = 4


@dataclass(frozen=True)
class AdaptiveProposal:
    """A posterior's centre, covariance (`factor @ factor.T`) and bounds, in positions.

    `archive` holds past states of the chains, after `seeds` placed by the centre and factor,
    which keep it from collapsing into fewer dimensions. `efficiency` is the number of effective
    samples for each stored one, as last seen. `effective` is their number in `past`, or 0 if
    that was not measured.
    """

    centre: Floats
    factor: Floats
    low: Floats
    high: Floats
    seeds: Floats
    past: Floats
    efficiency: float = 1.0
    effective: float = 0.0

    @property
    def dimensions(self) -> int:
        return self.centre.size

    @property
    def whitener(self) -> Floats:
        """The inverse of `factor`."""
        return dtrtri(self.factor, lower=True)[0]

    @property
    def archive(self) -> Floats:
        return np.concatenate([self.centre + self.seeds @ self.factor.T, self.past])

    def to_arrays(self, prefix: str) -> Arrays:
        return {f"{prefix}_{f.name}": np.asarray(getattr(self, f.name)) for f in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], prefix: str) -> "AdaptiveProposal":
        stored: dict[str, Any] = {
            f.name: np.array(arrays[f"{prefix}_{f.name}"], dtype=float)[()] for f in fields(cls)
        }
        return cls(**stored)


def first_factor(space: Space, covariance: Floats | None) -> Floats:
    """A root of the covariance of the positions. Without a usable one, it is made of the steps."""
    slope = np.where(space.logarithmic, space.start, 1.0)
    if covariance is None:
        return np.diag(space.step / slope)
    covariance = np.asarray(covariance, dtype=float)
    if covariance.shape != (slope.size, slope.size):
        raise InputError(
            f"The covariance has shape {covariance.shape}, but {slope.size} parameters are free."
        )
    try:
        factor = np.linalg.cholesky(covariance + np.diag(1e-12 * covariance.diagonal()))
    except np.linalg.LinAlgError:
        return first_factor(space, None)
    return factor / slope[:, None] if np.isfinite(factor).all() else first_factor(space, None)


def first_proposal(
    factor: Floats, low: Floats, high: Floats, random: np.random.Generator
) -> AdaptiveProposal:
    """A proposal about the origin, before any chain has run."""
    size = len(factor)
    seeds = random.standard_normal((10 * size, size))
    return AdaptiveProposal(np.zeros(size), factor, low, high, seeds, past=np.empty((0, size)))


def fit_axes(
    log_probability: Callable[[Floats], float],
    factor: Floats,
    shifts: Floats,
    bounds: tuple[Floats, Floats],
) -> Floats:
    """Stretch each column of `factor` until it spans one sigma of the posterior at the origin.

    `shifts` turns a column into a position.
    """
    top = log_probability(np.zeros(len(shifts)))

    def drops(step: Floats) -> list[float]:
        ends = [log_probability(step), log_probability(-step)]
        if max(ends) == -math.inf:  # From a corner of the bounds, a step is outside either way.
            ends = [log_probability(end.clip(*bounds)) for end in (step, -step)]
        return [top - end for end in ends if end > -math.inf]

    return factor * [_axis_length(drops, axis) for axis in factor.T @ shifts.T]


def _axis_length(drops_at: Callable[[Floats], list[float]], axis: Floats) -> float:
    length, trend = 1.0, 0.0
    for _ in range(20):
        drops = drops_at(length * axis)
        drop = abs(sum(drops)) / len(drops) if drops else math.inf
        if 0.1 < drop < 2.5:
            return length * math.sqrt(0.5 / drop)
        stretch = 3.0 if drop <= 0.1 else 1 / 3
        if trend and stretch != trend:
            return length * min(stretch, 1.0)
        length, trend = length * stretch, stretch
    return min(length, 1.0) if drops else 0.3


def adapt(
    proposal: AdaptiveProposal, positions: Floats, acceptance: float
) -> tuple[AdaptiveProposal, bool]:
    """The proposal updated from chains (chain, step, parameter), and whether it already fitted.

    The centre and covariance move only as far as the chains show them wrong beyond their own
    sampling noise (James-Stein shrinkage), so a good start is not spoilt by a short run.
    """
    size = proposal.dimensions
    flat = positions.reshape(-1, size)
    past = flat[:: 1 + len(flat) // _ARCHIVE_ROWS].copy()
    white = (flat - proposal.centre) @ proposal.whitener.T
    shift = white.mean(axis=0)
    white -= shift
    spread = cross_validated_covariance(white)
    efficiency = _efficiency(white.reshape(positions.shape), np.mean(white**2, axis=0))
    count = max(efficiency * len(white), len(positions))

    identity = np.eye(size)
    excess = np.sum((spread - identity) ** 2)
    weight = min(_trust(excess, 4 * size / count), count / (count + size))
    stuck = acceptance < 0.03
    spread = weight * spread + (1 - weight) * identity * (0.1 if stuck else 1.0)
    shift *= _trust(float(shift @ shift), size / count)
    variances = np.linalg.eigvalsh(spread)
    fitted = not stuck and bool(variances[0] > 1 / 3 and variances[-1] < 3 and shift @ shift < 1)
    spread += 1e-12 * variances[-1] * identity
    centre, factor = (
        proposal.centre + proposal.factor @ shift,
        proposal.factor @ np.linalg.cholesky(spread),
    )
    return replace(proposal, centre=centre, factor=factor, past=past, efficiency=efficiency), fitted


def cross_validated_covariance(white: Floats) -> Floats:
    """The covariance of centred samples, which are in units that make it roughly the identity.

    With many parameters the sample covariance is mostly noise, and spoils independent proposals.
    So its axes are found without one stretch of the samples, and their lengths are measured in
    that stretch alone (Lam 2016). An axis that was only noise then has the usual length.
    """
    squares = np.array([fold.T @ fold for fold in np.array_split(white, _FOLDS)])
    axes = np.linalg.eigh(squares.sum(axis=0) - squares)[1]
    lengths = np.sum(axes * (squares @ axes), axis=1, keepdims=True)
    return np.sum((axes * lengths) @ axes.transpose(0, 2, 1), axis=0) / len(white)


def _trust(signal: float, noise: float) -> float:
    return 1 - noise / signal if signal > noise else 0.0


def _efficiency(white: Floats, variance: Floats) -> float:
    """Effective samples per sample, were each coordinate a first-order autoregression."""
    jumps = white[:, 1:] - white[:, :-1]
    if not jumps.size:
        return 1.0
    squares = np.einsum("csp,csp->p", jumps, jumps) / (jumps.shape[0] * jumps.shape[1])
    decay = min(float(np.mean(squares / (2 * variance + 1e-300))), 1.0)
    return max(decay / (2 - decay), 1e-4)
