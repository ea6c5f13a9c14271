"""The samplers: the ways in which a chain proposes its next position.

A sampler is a function from an `AdaptiveProposal` to a move, which is a compiled function.
`move(draws, position)` turns `position` into a trial, in place, and returns the log of the
Hastings ratio. `draws` are standard normal: one for each dimension, then at least eight spare
ones for the move to use. Two more, the last, choose among moves and decide on acceptance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from poetlite._support.arrays import Floats
from poetlite._support.compiled import (
    CompiledFunction,
    CompiledFunctions,
    Matrix,
    call,
    compiled_function,
    fast_jit,
    unpack,
)
from poetlite.inference.proposal import AdaptiveProposal, cross_validated_covariance

_LEAST_SPARE, _MOST_FAVOURED = 8, 100
# A warp needs this many effective samples.
_LEAST_TO_WARP = 100
_SCORES = np.linspace(-2.0, 2.0, 6)


def sizes(dimensions: int) -> tuple[int, int]:
    """The lengths of a move's draws and position."""
    return dimensions + max(dimensions, _LEAST_SPARE) + 2, dimensions


@fast_jit
def uniform(draw: float) -> float:
    """A standard normal number as a uniform one between 0 and 1."""
    return 0.5 * math.erfc(-draw / math.sqrt(2.0))


@fast_jit
def pick(draw: float, count: int) -> int:
    """A standard normal number as one of `count` equally likely indices."""
    return min(int(uniform(draw) * count), count - 1)


@fast_jit
def add_gaussian(position: Floats, factor: Matrix, draws: Floats, scale: float) -> None:
    for row in range(position.size):
        total = 0.0
        for column in range(row + 1):
            total += factor[row, column] * draws[column]
        position[row] += scale * total


class _Choice(NamedTuple):
    moves: CompiledFunctions
    thresholds: Floats


@compiled_function
def _choose(address: int, draws: Floats, position: Floats) -> float:
    mixture = unpack(address, _Choice)
    choice, index = uniform(draws[-2]), 0
    while index < mixture.moves.size - 1 and choice > mixture.thresholds[index]:
        index += 1
    return call(mixture.moves[index], draws, position)


def mix(*weighted: tuple[float, CompiledFunction]) -> CompiledFunction:
    """A move that picks one of several plain moves at random, by weight."""
    totals = np.cumsum([weight for weight, _ in weighted])
    moves = [move for _, move in weighted]
    return CompiledFunction(_choose, _Choice(moves, totals / totals[-1]), moves[0].sizes)


class _Walk(NamedTuple):
    factor: Matrix


@compiled_function
def _walk(address: int, draws: Floats, position: Floats) -> float:
    add_gaussian(position, unpack(address, _Walk).factor, draws, 2.38 / math.sqrt(position.size))
    return 0.0


def metropolis(proposal: AdaptiveProposal) -> CompiledFunction:
    """A random walk, with Gaussian jumps shaped like the posterior."""
    return CompiledFunction(_walk, _Walk(proposal.factor), sizes(proposal.dimensions))


class _Difference(NamedTuple):
    archive: Matrix
    factor: Matrix


@compiled_function
def _difference(address: int, draws: Floats, position: Floats) -> float:
    archive, factor = unpack(address, _Difference)
    size = position.size
    first, second = pick(draws[size], len(archive)), pick(draws[size + 1], len(archive))
    # One jump in ten is the whole difference, which can carry a chain between modes.
    length = 1.0 if uniform(draws[size + 2]) < 0.1 else 2.38 / math.sqrt(2.0 * size)
    for slot in range(size):
        position[slot] += length * (archive[first, slot] - archive[second, slot])
    add_gaussian(position, factor, draws, 1e-3)
    return 0.0


def differential_evolution(proposal: AdaptiveProposal) -> CompiledFunction:
    """Jumps along the difference of two past states of the chains.

    Taking them from an archive (ter Braak & Vrugt 2008), where ter Braak (2006) took the present
    states, lets a few chains serve any number of parameters, each on its own core.
    """
    return CompiledFunction(
        _difference, _Difference(proposal.archive, proposal.factor), sizes(proposal.dimensions)
    )


class _Snooker(NamedTuple):
    archive: Matrix
    whitener: Matrix


@compiled_function
def _snooker(address: int, draws: Floats, position: Floats) -> float:
    """Move along the line to one past state, by the projected difference of two others."""
    archive, whitener = unpack(address, _Snooker)
    size, rows = position.size, len(archive)
    anchor = pick(draws[size], rows)
    first, second = pick(draws[size + 1], rows), pick(draws[size + 2], rows)
    projection = length = 0.0
    for row in range(size):
        line = difference = 0.0
        for slot in range(row + 1):
            line += whitener[row, slot] * (position[slot] - archive[anchor, slot])
            difference += whitener[row, slot] * (archive[first, slot] - archive[second, slot])
        projection += line * difference
        length += line * line
    if length == 0:
        return -math.inf
    stretch = (1.2 + uniform(draws[size + 3])) * projection / length
    for slot in range(size):
        position[slot] += stretch * (position[slot] - archive[anchor, slot])
    return (size - 1) * math.log(abs(1 + stretch))


def snooker_move(proposal: AdaptiveProposal) -> CompiledFunction:
    return CompiledFunction(
        _snooker, _Snooker(proposal.archive, proposal.whitener), sizes(proposal.dimensions)
    )


def snooker(proposal: AdaptiveProposal) -> CompiledFunction:
    """Differential evolution with snooker updates (ter Braak & Vrugt 2008)."""
    return mix((0.9, differential_evolution(proposal)), (0.1, snooker_move(proposal)))


class _Ellipsoid(NamedTuple):
    centre: Floats
    factor: Matrix
    whitener: Matrix


@fast_jit
def _squared_radius(position: Floats, centre: Floats, whitener: Matrix) -> float:
    total = 0.0
    for row in range(position.size):
        white = 0.0
        for slot in range(row + 1):
            white += whitener[row, slot] * (position[slot] - centre[slot])
        total += white * white
    return total


@compiled_function
def _student(address: int, draws: Floats, position: Floats) -> float:
    """An independent draw, with a degree of freedom for each spare number.

    Those grow with the dimensions, since heavy tails in many would put most draws at a radius
    where the posterior is not.
    """
    centre, factor, whitener = unpack(address, _Ellipsoid)
    size, freedom = position.size, draws.size - position.size - 2
    before = _squared_radius(position, centre, whitener)
    chi_square = 0.0
    for index in range(size, size + freedom):
        chi_square += draws[index] * draws[index]
    for slot in range(size):
        position[slot] = centre[slot]
    add_gaussian(position, factor, draws, math.sqrt(freedom / chi_square))
    after = _squared_radius(position, centre, whitener)
    return 0.5 * (freedom + size) * math.log((freedom + after) / (freedom + before))


@compiled_function
def _crank_nicolson(address: int, draws: Floats, position: Floats) -> float:
    """Part of the way to an independent Gaussian draw (Cotter et al. 2013).

    Unlike a random walk's, its jumps need not shrink as the dimensions grow.
    """
    centre, factor, whitener = unpack(address, _Ellipsoid)
    before = _squared_radius(position, centre, whitener)
    fresh = 0.1 + 0.7 * uniform(draws[position.size])
    kept = math.sqrt(1 - fresh * fresh)
    for slot in range(position.size):
        position[slot] = centre[slot] + kept * (position[slot] - centre[slot])
    add_gaussian(position, factor, draws, fresh)
    return 0.5 * (_squared_radius(position, centre, whitener) - before)


class _Single(NamedTuple):
    low: Floats
    high: Floats
    scale: Floats
    thresholds: Floats
    axes: Matrix


@compiled_function
def _single(address: int, draws: Floats, position: Floats) -> float:
    """Move one parameter: anywhere between its bounds, or by a jump of widely varying length.

    In half of the jumps the others follow it along their regression on it.
    """
    low, high, scale, thresholds, axes = unpack(address, _Single)
    size = position.size
    slot, choice = 0, uniform(draws[size])
    while slot < size - 1 and choice > thresholds[slot]:
        slot += 1
    width = high[slot] - low[slot]
    if draws[size + 3] > 0:
        length = draws[0] * math.exp(0.7 + 0.5 * draws[size + 2])
        for other in range(size):
            position[other] += length * axes[slot, other]
    elif width < math.inf and draws[size + 1] > 0:
        # A block's offsets can lie beyond these bounds, and this move could not lead back there.
        if not low[slot] <= position[slot] <= high[slot]:
            return -math.inf
        position[slot] = low[slot] + width * uniform(draws[0])
    else:
        position[slot] += scale[slot] * draws[0] * math.exp(1.0 + 1.2 * draws[size + 2])
    return 0.0


def one_at_a_time(proposal: AdaptiveProposal) -> CompiledFunction:
    """Moves of single parameters. The slower one has mixed, the more often it is picked."""
    covariance, weights = proposal.factor @ proposal.factor.T, np.ones(proposal.dimensions)
    if len(past := proposal.past) > 1:
        jumps = np.mean(np.diff(past, axis=0) ** 2, axis=0)
        weights = np.clip(4 * past.var(axis=0) / (jumps + 1e-300) - 1, 1, _MOST_FAVOURED)
    axes = covariance / np.sqrt(covariance.diagonal())[:, None]
    thresholds = np.cumsum(weights) / weights.sum()
    data = _Single(proposal.low, proposal.high, proposal.factor.diagonal(), thresholds, axes)
    return CompiledFunction(_single, data, sizes(proposal.dimensions))


def mixed(proposal: AdaptiveProposal) -> CompiledFunction:
    """Independent draws from a Student's t fitted to the posterior, among local moves.

    Near a Gaussian posterior most independent draws are accepted, and each forgets the last state.
    The local moves carry the chain where that fails: curved ridges, plateaus and separate modes.
    """
    # Chains stick where the proposal is narrower than the posterior, so it errs on the wide side:
    # the more so, and with more local moves, if they have done little better than a random walk.
    easy = proposal.efficiency * proposal.dimensions > 0.9
    local, widening = (0.12, 0.3) if easy else (0.3, 0.65)
    scale = 1 + widening / math.sqrt(proposal.dimensions)
    lengths = sizes(proposal.dimensions)
    ellipsoid = _Ellipsoid(proposal.centre, proposal.factor * scale, proposal.whitener / scale)
    independent = [(1 - local, CompiledFunction(_student, ellipsoid, lengths))]
    if warp := fit_warp(proposal):
        knots, centre, factor = warp
        among_scores = _Ellipsoid(centre, factor, np.asarray(np.linalg.inv(factor), float))
        move = warped(CompiledFunction(_student, among_scores, lengths), knots)
        local = 0.12
        independent = [(0.08, independent[0][1]), (0.8, move)]
    return mix(
        *independent,
        (0.5 * local, differential_evolution(proposal)),
        (0.04 * proposal.dimensions * local, CompiledFunction(_crank_nicolson, ellipsoid, lengths)),
        (0.4 * local if easy else 0.3, one_at_a_time(proposal)),
    )


class _Warp(NamedTuple):
    move: CompiledFunction
    knots: Matrix
    scores: Floats


@fast_jit
def _stretched(value: float, old: Floats, new: Floats) -> tuple[float, float]:
    """A value on the broken line through these points, and the line's slope there."""
    k = 0
    while k < old.size - 2 and value > old[k + 1]:
        k += 1
    slope = (new[k + 1] - new[k]) / (old[k + 1] - old[k])
    return new[k] + slope * (value - old[k]), slope


@compiled_function
def _warped(address: int, draws: Floats, position: Floats) -> float:
    move, knots, scores = unpack(address, _Warp)
    hastings = 0.0
    for slot in range(position.size):
        position[slot], slope = _stretched(position[slot], knots[slot], scores)
        hastings += math.log(slope)
    hastings += call(move, draws, position)
    for slot in range(position.size):
        position[slot], slope = _stretched(position[slot], scores, knots[slot])
        hastings += math.log(slope)
    return hastings


def warped(move: CompiledFunction, knots: Floats) -> CompiledFunction:
    """A move among normal scores, as one among positions."""
    return CompiledFunction(_warped, _Warp(move, knots, _SCORES), move.sizes)


def fit_warp(proposal: AdaptiveProposal) -> tuple[Floats, Floats, Floats] | None:
    """Each coordinate's knots, and the centre and factor of the scores.

    None unless the warp describes the past states better than a Gaussian, by more than chance.
    """
    past, count = proposal.past, proposal.effective
    if count < _LEAST_TO_WARP:
        return None
    width = past.std(axis=0)[:, None]
    straight = past.mean(axis=0)[:, None] + width * _SCORES
    bends = np.sort(past, axis=0)[(ndtr(_SCORES) * len(past)).astype(int)].T - straight
    # By chance the squares of the bends, in widths, sum to about 10 / count.
    noise = 20 / count * width**2
    trust = 1 - noise / np.maximum((bends**2).sum(axis=1, keepdims=True), noise)
    knots = straight + trust * bends
    if not (trust.any() and (np.diff(knots) > 0).all()):
        return None
    scores, slopes = _scores(past, knots)
    centre = scores.mean(axis=0)
    spreads = [np.linalg.slogdet(np.atleast_2d(np.cov(one.T)))[1] for one in (past, scores)]
    gain = np.log(slopes).sum(axis=1).mean() + (spreads[0] - spreads[1]) / 2
    if not 2 * np.count_nonzero(trust) / count < gain < math.inf:
        return None
    guess = proposal.factor / np.linalg.norm(proposal.factor, axis=1, keepdims=True)
    spread = cross_validated_covariance((scores - centre) @ np.linalg.inv(guess).T)
    return knots, centre, guess @ np.linalg.cholesky(spread)


def _scores(positions: Floats, knots: Floats) -> tuple[Floats, Floats]:
    pieces = (positions[..., None] > knots[:, 1:-1]).sum(axis=-1)
    slots = np.arange(len(knots))
    slopes = (np.diff(_SCORES) / np.diff(knots))[slots, pieces]
    return _SCORES[pieces] + slopes * (positions - knots[slots, pieces]), slopes


SAMPLERS: dict[str, Callable[[AdaptiveProposal], CompiledFunction]] = {
    "mixed": mixed,
    "snooker": snooker,
    "demc": differential_evolution,
    "metropolis": metropolis,
}
