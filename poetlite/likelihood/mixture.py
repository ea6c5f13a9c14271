"""The sum over a visit's noise states, in a form that a sampler can move on."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import logsumexp, softmax

from poetlite._support.arrays import Floats, Ints
from poetlite._support.compiled import (
    CompiledFunction,
    CompiledFunctions,
    call,
    compiled_function,
    unpack,
)
from poetlite.likelihood.states import FEWEST_STATES, State, WeightedState
from poetlite.likelihood.visit import Visit

_REPRESENTATIVES = 8
# A condensed sum is good to this, where the log-likelihood is within the second number of its peak.
_TOLERANCE, _NEAR_PEAK = 0.015, 15.0


class Mixture:
    """The states of one visit, laid along a line from 0 to 1 for the sampler to move on.

    Each has a length near its expected posterior weight, and the likelihood is divided by that
    length. So the posterior along the line is nearly flat, and exact whatever the lengths.
    """

    def __init__(self, visit: Visit, states: list[State], red_unit: float | None = None) -> None:
        self.visit, self.red_unit = visit, red_unit
        self.states = _in_order(states)
        weights = np.array([state.log_weight for state in self.states])
        self.best = self.states[int(weights.argmax())]
        self._lengths = _shares(self.states)
        self._ends = np.cumsum(self._lengths)[:-1]

    @cached_property
    def representatives(self) -> list[WeightedState]:
        """A few states and priors that stand for them all, spread evenly by weight."""
        pairs = [(state, prior) for state in self.states for prior in range(state.evidence.size)]
        evidence = np.concatenate([state.evidence for state in self.states])
        total = np.cumsum(np.exp(evidence - evidence.max()))
        drawn = np.searchsorted(
            total, total[-1] * (np.arange(_REPRESENTATIVES) + 0.5) / _REPRESENTATIVES
        )
        return [
            WeightedState(pairs[k][0], pairs[k][1], count / _REPRESENTATIVES)
            for k, count in zip(*np.unique(drawn, return_counts=True), strict=True)
        ]

    def pick(self, places: Floats) -> Ints:
        """The index of the state at each place on the line."""
        return np.searchsorted(self._ends, places)

    @cached_property
    def compiled(self) -> CompiledFunction:
        """The log-likelihood of the visit's values followed by a place on the line."""
        return CompiledFunction(_pick, self._line, (len(self.visit.parameters) + 1, 0))

    @cached_property
    def marginal(self) -> CompiledFunction:
        """The log-likelihood of the visit's values summed over the states, less `log_constant`."""
        return CompiledFunction(_sum, self._line, (len(self.visit.parameters), 0))

    def condensed(self, trials: Floats) -> "Mixture":
        """A few of the states, weighted so that `marginal` stays the same at these values.

        Most states are nearly blends of others. They are added one at a time, with weights from
        least squares, until the rms error is within a tolerance, which grows away from the peak.
        """
        residuals = [row for row in map(self.visit.residuals, trials) if np.isfinite(row).all()]
        if len(residuals) < len(trials) / 4:
            return self
        logs = np.array(
            [[s.compiled(row, np.empty(0)) for row in residuals] for s in self.states]
        ).T
        total = logsumexp(logs, axis=1)
        wanted = 1 / (_TOLERANCE * np.maximum((total.max() - total) / _NEAR_PEAK, 1) ** 2)
        parts = softmax(logs, axis=1) * wanted[:, None]
        chosen: list[int] = []
        while others := [k for k in range(len(self.states)) if k not in chosen]:
            chosen.append(min(others, key=lambda k: nnls(parts[:, [*chosen, k]], wanted)[1]))
            weights, misfit = nnls(parts[:, chosen], wanted)
            if misfit < math.sqrt(wanted.size):
                pairs = zip(chosen, weights, strict=True)
                states = [self.states[k].times(weight) for k, weight in pairs if weight > 0]
                return Mixture(self.visit, states, self.red_unit)
        return self

    @property
    def log_constant(self) -> float:
        """What makes the likelihood a density of the flux. A free scale has unit prior in ln."""
        half = self.best.whitener.size / 2
        constant = -half * math.log(2 * math.pi) - float(np.log(self.visit.error).sum())
        if self.best.free_scale:
            constant += math.lgamma(half) + (half - 1) * math.log(2)
        return constant

    @property
    def _line(self) -> "_Line":
        functions = [state.compiled for state in self.states]
        lengths = np.log(self._lengths)
        return _Line(self.visit.compiled, functions, self._ends, lengths, self.visit.flux.size)


def _in_order(states: list[State]) -> list[State]:
    return sorted(states, key=lambda state: (-state.tightness, state.log_ratio))


def _shares(states: list[State]) -> Floats:
    """Nearly the states' weights. Roots give unlikely ones room, in case the weights wrong them.

    Those weights let the visit choose the shared values. Where it is held away from its choice
    it needs other states, which the likelihood at the whole model's best fit reveals.
    """
    expected = softmax([state.log_weight for state in states])
    held = softmax([logsumexp(state.log_prior + state.held_likelihood) for state in states])
    expected = (expected + held) / 2
    return 0.8 * expected + 0.2 * np.sqrt(expected) / np.sqrt(expected).sum()


def within_memory(states: list[State], most_bytes: float) -> list[State]:
    """The states, or if they are too large, as many as fit and stand for them all.

    The weightiest are kept as they are. The rest are picked at even steps of their shares, in the
    order of how tightly they hold the parameters, and each takes the weight of those it replaces
    (Fearnhead & Clifford 2003). Dropping the least likely would narrow the posterior's tails.
    With the fewest states, a test holds the ends of a depth's 68% interval to within 0.03 sigma of
    those under all, and the ends of its 99% interval to within 0.15 sigma.
    """
    count = max(int(most_bytes / np.mean([state.bytes for state in states])), FEWEST_STATES)
    if count >= len(states):
        return states
    states = _in_order(states)
    shares = _shares(states)
    chances = count * shares
    while chances.max() > 1:
        sure = chances >= 1
        chances = np.where(sure, 1.0, (count - sure.sum()) * shares / shares[~sure].sum())
    kept = np.searchsorted(np.cumsum(chances), np.arange(count) + 0.5)
    return [states[k].times(1 / chances[k]) for k in kept]


class _Line(NamedTuple):
    residuals: CompiledFunction
    states: CompiledFunctions
    ends: Floats
    log_lengths: Floats
    size: int


@compiled_function
def _pick(address: int, values: Floats, out: Floats) -> float:
    data = unpack(address, _Line)
    residuals = np.empty(data.size)
    log_weight = call(data.residuals, values[:-1], residuals)
    if log_weight == -math.inf:
        return -math.inf
    state = 0
    while state < data.ends.size and data.ends[state] < values[-1]:
        state += 1
    return log_weight + call(data.states[state], residuals, out) - data.log_lengths[state]


@compiled_function
def _sum(address: int, values: Floats, out: Floats) -> float:
    data = unpack(address, _Line)
    residuals = np.empty(data.size)
    log_weight = call(data.residuals, values, residuals)
    if log_weight == -math.inf:
        return -math.inf
    total = -math.inf
    for state in data.states:
        total = np.logaddexp(total, call(state, residuals, out))
    return log_weight + total
