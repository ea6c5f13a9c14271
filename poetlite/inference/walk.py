"""Markov chains: where they start, and the Metropolis-Hastings loop that lengthens them.

In one step, each block of parameters whose turn it is makes one proposal. The loop is compiled,
and calls back into the interpreter for a likelihood that is written in Python.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from poetlite._support.arrays import Bools, Floats, Ints
from poetlite._support.compiled import CompiledFunction, call, in_python, jit
from poetlite._support.errors import RunError
from poetlite.inference.blocks import (
    BlockProposals,
    block_moves,
    conditional_gaussian,
    find_blocks,
    shear,
)
from poetlite.inference.moves import SAMPLERS, sizes, uniform
from poetlite.inference.proposal import AdaptiveProposal, first_proposal, fit_axes
from poetlite.inference.space import Space

# A chain is stored as rows: a position, then these columns. The counts run from its start.
LOG_PROBABILITY, ACCEPTED, NON_FINITE = -3, -2, -1
EXTRA_COLUMNS = 3
_NOTHING = np.empty(0)


@dataclass(frozen=True)
class Parts:
    """A log-likelihood that is a sum. Each part takes the full vector's values at its indices."""

    functions: Sequence[CompiledFunction]
    indices: Sequence[Ints]

    def __call__(self, values: Floats) -> float:
        pairs = zip(self.functions, self.indices, strict=True)
        return sum(compiled(values[own], _NOTHING) for compiled, own in pairs)


LogLikelihood: TypeAlias = Parts | CompiledFunction | Callable[[Floats], float]


def _as_parts(log_likelihood: LogLikelihood, size: int) -> Parts:
    """A function of the full vector, compiled or not, is a sum of one part."""
    if isinstance(log_likelihood, Parts):
        return log_likelihood
    if isinstance(log_likelihood, CompiledFunction):
        return Parts([log_likelihood], [np.arange(size)])

    def guarded(values: Floats, out: Floats) -> float:
        try:
            return log_likelihood(values.copy())
        except (OverflowError, FloatingPointError):
            return math.nan

    return Parts([in_python(guarded, (size, 0))], [np.arange(size)])


class ChainSegment(NamedTuple):
    """The steps that follow `row`, which is step `step`, of which one in `thin` is stored.

    `draws` holds the random numbers of every step, so the result is the same wherever it is run.
    """

    row: Floats
    step: int
    thin: int
    draws: Floats


class Walker:
    """Starts and lengthens the chains of one posterior, with the named sampler.

    The log-probability is a sum of *terms*: the prior of each block, then each part of the
    likelihood. A block's proposal computes only the terms that it changes.
    """

    def __init__(self, log_likelihood: LogLikelihood, space: Space, sampler: str) -> None:
        self._log_likelihood, self.space, self._sampler = log_likelihood, space, sampler
        parts = _as_parts(log_likelihood, space.template.size)
        self.blocks = blocks = find_blocks(space, parts.indices)
        self._terms = [space.compiled_prior(block.slots) for block in blocks]
        self._terms += map(space.of_position, parts.functions, parts.indices)
        self._changes = np.zeros((len(blocks), len(self._terms)), dtype=bool)
        for k, block in enumerate(blocks):
            self._changes[k, [k, *block.followers, *(len(blocks) + block.parts)]] = True
        self._draw_edges = np.cumsum([0, *(sizes(block.slots.size)[0] for block in blocks)])
        self.draws_per_step = int(self._draw_edges[-1])
        # A plan holds only the addresses of its moves, so they are kept beside it.
        self._built: tuple[BlockProposals, _Plan, list[CompiledFunction]] | None = None

    def __reduce__(self) -> tuple[type, tuple[LogLikelihood, Space, str]]:
        """Compiled functions cannot leave their process, so a worker makes its own."""
        return Walker, (self._log_likelihood, self.space, self._sampler)

    def log_probability(self, position: Floats) -> float:
        """Minus infinity outside the bounds and where the likelihood is not finite."""
        return _total(self._terms, position)

    def begin(
        self, factor: Floats, chains: int, random: np.random.Generator
    ) -> tuple[BlockProposals, Floats]:
        """The first proposals, and a position for each chain, scattered one block at a time.

        `factor @ factor.T` is a guess at the posterior's covariance.
        """
        space, blocks = self.space, self.blocks
        low, high = space.to_position(space.low), space.to_position(space.high)
        slopes, factors = zip(*(conditional_gaussian(one, factor) for one in blocks), strict=True)
        proposals, positions = [], np.zeros((chains, len(factor)))
        for block, own, changed in zip(blocks, factors, self._changes, strict=True):
            terms = [self._terms[term] for term in np.flatnonzero(changed)]
            density = functools.partial(_total, terms)
            shifts = shear(block, blocks, slopes)
            own = fit_axes(density, own, shifts, self._inner_bounds)
            proposals.append(first_proposal(own, low[block.slots], high[block.slots], random))
            for position in positions:
                position[:] = self._scattered(density, position, proposals[-1], shifts, random)
        waits = np.ones(len(blocks), dtype=np.int64)
        return BlockProposals(tuple(proposals), slopes, waits), positions

    @functools.cached_property
    def _inner_bounds(self) -> tuple[Floats, Floats]:
        """A best fit may lie on several bounds, where nearly every draw would fall outside one."""
        space, margin = self.space, 1e-9 * self.space.step
        return space.to_position(space.low + margin), space.to_position(space.high - margin)

    def _scattered(
        self,
        density: Callable[[Floats], float],
        position: Floats,
        proposal: AdaptiveProposal,
        shifts: Floats,
        random: np.random.Generator,
    ) -> Floats:
        """`position` with one block drawn somewhat wider than the posterior, or else closer in.

        The first tries put one bounded parameter anywhere in its range. That finds a plateau
        around a weak peak, which chains that all began on the peak could agree in missing.
        """
        size = proposal.dimensions
        top = density(position)
        bounded = random.permutation(np.flatnonzero(np.isfinite(proposal.high - proposal.low)))[:4]
        for attempt in range(-bounded.size, 200):
            width = 1.3 * 0.9 ** max(attempt, 0)
            offsets = width * (proposal.factor @ random.standard_normal(size))
            if attempt < 0:
                slot = bounded[attempt]
                offsets[slot] = random.uniform(proposal.low[slot], proposal.high[slot])
            trial = np.clip(position + shifts @ offsets, *self._inner_bounds)
            if density(trial) > top - 10 - size:
                return trial
        return position

    def advance(self, proposals: BlockProposals, segment: ChainSegment) -> Floats:
        """The new rows of one chain."""
        built = self._built
        if built is None or built[0] is not proposals:
            moves = block_moves(self.blocks, proposals, SAMPLERS[self._sampler])
            plan = _Plan(
                terms=np.array([term.address for term in self._terms]),
                moves=np.array([move.address for move in moves]),
                waits=proposals.waits,
                draw_edges=self._draw_edges,
                changes=self._changes,
                per_step=float(np.sum(1 / proposals.waits)),
            )
            built = self._built = proposals, plan, moves
        rows = np.empty((len(segment.draws) // segment.thin, segment.row.size))
        with np.errstate(all="ignore"):
            _walk(built[1], segment.row.copy(), segment.step, segment.draws, rows)
        return rows


def _total(terms: Sequence[CompiledFunction], position: Floats) -> float:
    """Priors come first, so no likelihood is computed outside the bounds."""
    total = 0.0
    for term in terms:
        total += term(position, _NOTHING)
        if not math.isfinite(total):
            return -math.inf
    return total


class _Plan(NamedTuple):
    """What the compiled loop needs. Functions are given by their addresses.

    Attributes
    ----------
    terms
        The priors, one for each block, and then the parts of the likelihood.
    moves, waits
        For each block: its move, and the steps between its turns.
    draw_edges
        Where each block's share of a step's random numbers begins and ends.
    changes
        Whether a block (row) changes a term (column).
    per_step
        The mean number of proposals in a step.
    """

    terms: Ints
    moves: Ints
    waits: Ints
    draw_edges: Ints
    changes: Bools
    per_step: float


@jit
def _walk(plan: _Plan, row: Floats, first_step: int, draws: Floats, rows: Floats) -> None:
    """Carry `row` through a step for each row of `draws`, and store it at even intervals."""
    terms, moves, waits, draw_edges, changes, per_step = plan
    size, thin, nothing = row.size - EXTRA_COLUMNS, len(draws) // len(rows), np.empty(0)
    trial, logs, trial_logs = np.empty(size), np.empty(terms.size), np.empty(terms.size)
    for term in range(terms.size):
        logs[term] = call(terms[term], row[:size], nothing)
    for step in range(len(draws)):
        for block in range(moves.size):
            if (first_step + step) % waits[block]:
                continue
            numbers = draws[step][draw_edges[block] : draw_edges[block + 1]]
            for slot in range(size):
                trial[slot] = row[slot]
            hastings, total = call(moves[block], numbers, trial), 0.0
            for term in range(terms.size):
                changed = changes[block, term]
                trial_logs[term] = call(terms[term], trial, nothing) if changed else logs[term]
                total += trial_logs[term]
                if not math.isfinite(total):
                    row[NON_FINITE] += term >= moves.size
                    total = -math.inf
                    break
            if math.log(uniform(numbers[-1])) < total - row[LOG_PROBABILITY] + hastings:
                for slot in range(size):
                    row[slot] = trial[slot]
                logs, trial_logs = trial_logs, logs
                row[LOG_PROBABILITY] = total
                row[ACCEPTED] += 1 / per_step
        for column in range(row.size):
            rows[step // thin, column] = row[column]


@contextmanager
def workers(log_likelihood: LogLikelihood, jobs: int) -> Iterator[Executor | None]:
    """Threads for compiled functions, which need no interpreter lock; processes for Python code."""
    if jobs == 1:
        yield None
    elif isinstance(log_likelihood, CompiledFunction | Parts):
        with ThreadPoolExecutor(jobs) as threads:
            yield threads
    else:
        from loky import ProcessPoolExecutor

        one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
        processes = ProcessPoolExecutor(jobs, env=one_thread)
        try:
            yield processes
        except BrokenExecutor as error:
            raise RunError(
                "A worker process died, or could not load the model. With jobs = 1 the model runs "
                "in this process, where its own error shows."
            ) from error
        finally:
            processes.shutdown(kill_workers=True)
