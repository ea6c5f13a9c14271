"""Runs chains in rounds until they converge.

Within a round the proposals are fixed and the chains are independent, so they may run anywhere.
Between rounds the chains are judged, and the proposals are fitted to them again. The first rounds,
until the proposals fit, are burn-in. So is the first half of a run that is far from its target.

No decision depends on the limit on samples or on the clock, so a run that is stopped and resumed
takes the same steps as one that is not.
"""

import functools
import hashlib
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError, suggest
from poetlite.inference.blocks import adapt_blocks
from poetlite.inference.diagnostics import Convergence
from poetlite.inference.moves import SAMPLERS
from poetlite.inference.parameters import Parameter
from poetlite.inference.posterior import Posterior, Progress, diagnosis_of
from poetlite.inference.proposal import first_factor
from poetlite.inference.space import Space
from poetlite.inference.walk import (
    EXTRA_COLUMNS,
    LOG_PROBABILITY,
    ChainSegment,
    LogLikelihood,
    Parts,
    Walker,
    workers,
)

__all__ = ["DEFAULT_TARGET", "OtherRunError", "Parts", "check_options", "explore"]

DEFAULT_TARGET = Convergence()
_WARM_UPS = 8
# With fewer effective samples, proposals still gain from a refit and forecasts of length are rough.
_WELL_MEASURED = 2000
_SEGMENT_SECONDS = 1.0
_SEGMENT_DRAWS = 1_500_000
_log = logging.getLogger("poetlite")


class OtherRunError(InputError):
    """The state to resume from belongs to another problem."""


def explore(
    log_likelihood: LogLikelihood,
    parameters: Sequence[Parameter],
    *,
    seed: int | Sequence[int],
    sampler: str = "snooker",
    chains: int | None = None,
    covariance: Floats | None = None,
    target: Convergence = DEFAULT_TARGET,
    burn_in: int | None = None,
    thin: int = 1,
    min_samples: int = 0,
    max_samples: int = 2_000_000,
    most_stored: int | None = None,
    jobs: int = 1,
    resume: Mapping[str, Any] | None = None,
    on_progress: Callable[[Posterior], None] | None = None,
) -> Posterior:
    """Sample a posterior, given the log-likelihood as a function of the full vector.

    Chains start about the parameters' values. `covariance`, of the free parameters, is a first
    guess at the posterior's; without it their steps are. A likelihood in several `Parts` is
    sampled in blocks. Whenever the chains hold `most_stored` samples, every other one is dropped
    and the thinning doubles. `sample` describes the other options.
    """
    space, chains = Space(parameters), 4 if chains is None else chains
    check_options(sampler, chains, burn_in, thin, max_samples, jobs, seed)
    target = _resolved(target, space)
    identity = _identity(space, sampler, chains, burn_in, thin, seed)
    most_rows = 1 + 2 * max((most_stored or 2 * max_samples) // (2 * chains), 32)
    if resume is not None and ("guide_centre" in resume or "block0_centre" in resume):
        _log.warning("The saved chains are from release 0.2.0 or before, so they start again.")
        resume = None
    with np.errstate(all="ignore"), workers(log_likelihood, min(jobs, chains)) as pool:
        walker = Walker(log_likelihood, space, sampler)
        if resume is None:
            progress = _begin(walker, covariance, identity, chains, burn_in, thin, seed)
        else:
            progress = _resumed(resume, walker, identity)
        run = _Run(walker, pool, progress)
        while True:
            longest = 1 + max_samples // (chains * progress.thin)
            shortest = min(1 + math.ceil(min_samples / (chains * progress.thin)), longest)
            if progress.length == progress.round_end:
                progress = _judge(progress, space, target)
                if _met(progress, target) and progress.length >= shortest:
                    break
            if progress.length >= longest:
                break
            if progress.length == progress.round_end:
                progress = _next_round(walker, progress, target, shortest)
            if progress.length == most_rows:
                progress = progress.halved()
                run = _Run(walker, pool, progress)
                continue
            progress = run.advance(progress, min(progress.round_end, longest, most_rows))
            if on_progress:
                on_progress(Posterior(space, progress, target))
    if covariance is None:
        return Posterior(space, progress, target)
    # Where the likelihood has no slope, as at an inclination of 90°, its curvature means nothing.
    widths = np.minimum(np.sqrt(np.abs(np.diagonal(covariance))), 10 * space.step)
    return Posterior(space, progress, target, widths)


def check_options(
    sampler: str,
    chains: int,
    burn_in: int | None,
    thin: int,
    max_samples: int,
    jobs: int,
    seed: int | Sequence[int],
) -> None:
    if sampler not in SAMPLERS:
        raise InputError(f"Unknown sampler '{sampler}'. {suggest(str(sampler), SAMPLERS)}")
    counts = [("chains", chains, 2), ("thin", thin, 1), ("max_samples", max_samples, 1)]
    counts += [("jobs", jobs, 1), ("burn_in", burn_in or 0, 0)]
    counts += [("seed", part, 0) for part in np.ravel(np.array(seed, dtype=object))]
    for name, value, least in counts:
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    steps = max_samples // chains
    if steps // thin <= math.ceil((burn_in or 0) / thin):
        cause = f"burn_in is {burn_in:,}" if burn_in else f"thin is {thin:,}"
        raise InputError(
            f"{cause}, but {max_samples:,} samples over {chains} chains give each only "
            f"{steps:,} steps, so none would be kept. Lower it, or raise max_samples."
        )


def _resolved(target: Convergence, space: Space) -> Convergence:
    """The target with its names spelt out, and shared ones replaced by their source."""
    if not space.free:
        raise InputError("Every parameter is fixed or shared. Free at least one to sample.")
    names = []
    for name in target.names or space.free_names:
        slot = space.source[space.names.index(name)] if name in space.names else -1
        if slot < 0:
            raise InputError(
                f"Convergence is judged on '{name}', which is not a free parameter. "
                f"{suggest(name, space.free_names)}"
            )
        names.append(space.free_names[slot])
    return replace(target, names=names)


def _identity(space: Space, sampler: str, *counts: Any) -> str:
    arrays = (space.template, space.low, space.high, space.mean, space.below, space.above)
    numbers = np.concatenate([*arrays, space.source, space.logarithmic])
    settings = (space.names, sampler, [np.ravel(count).tolist() for count in counts])
    return hashlib.sha256(repr(settings).encode() + numbers.tobytes()).hexdigest()


def _begin(
    walker: Walker,
    covariance: Floats | None,
    identity: str,
    chains: int,
    burn_in: int | None,
    thin: int,
    seed: int | Sequence[int],
) -> Progress:
    density, space = walker.log_probability, walker.space
    top = density(np.zeros(len(space.free)))
    if top == -math.inf:
        raise space.not_finite_at_start()
    *streams, shared = (np.random.PCG64(s) for s in np.random.SeedSequence(seed).spawn(chains + 1))
    random = np.random.Generator(shared)
    proposals, positions = walker.begin(first_factor(space, covariance), chains, random)
    rows = np.array([[[*position, density(position), 0, 0]] for position in positions])
    round_end = 1 + max(math.ceil((30 + 6 * proposals.dimensions) / thin), 8)
    burnt = round_end if burn_in is None else 1 + math.ceil(burn_in / thin)
    return Progress(
        identity=identity,
        rows=rows,
        streams=tuple(stream.state for stream in streams),
        proposals=proposals,
        thin=thin,
        burnt=burnt,
        automatic=burn_in is None,
        round_end=round_end,
        warm_ups=_WARM_UPS if burn_in is None else 0,
        start_log_probability=top,
    )


def _resumed(state: Mapping[str, Any], walker: Walker, identity: str) -> Progress:
    progress = Progress.from_arrays(state)
    same = progress.identity == identity and all(
        math.isclose(
            walker.log_probability(row[:-EXTRA_COLUMNS]), row[LOG_PROBABILITY], abs_tol=1e-6
        )
        for row in progress.rows[:, -1]
    )
    if not same:
        raise OtherRunError(
            "The run to resume had other data, or another model, parameter, prior, sampler, "
            "number of chains, burn-in, thinning or seed. Restore them, or start again."
        )
    return progress


def _judge(progress: Progress, space: Space, target: Convergence) -> Progress:
    if progress.warm_ups or progress.length <= progress.burnt:
        return progress
    kept, names = progress.rows[:, progress.burnt :], target.names or ()
    return replace(progress, diagnoses={name: diagnosis_of(name, kept, space) for name in names})


def _met(progress: Progress, target: Convergence) -> bool:
    diagnoses = progress.diagnoses.values()
    return bool(diagnoses) and all(diagnosis.meets(target) for diagnosis in diagnoses)


def _next_round(walker: Walker, progress: Progress, target: Convergence, shortest: int) -> Progress:
    """Decide how far to run before judging again, and refit the proposals unless that is close."""
    length, kept = progress.length, progress.length - progress.burnt
    if progress.diagnoses:
        shortfall = max(diagnosis.shortfall(target) for diagnosis in progress.diagnoses.values())
        wanted = math.ceil(kept * max(1.1 * shortfall - 1, 0.2))
        if wanted < 1.5 * length:
            fewest = min(diagnosis.effective_samples for diagnosis in progress.diagnoses.values())
            if wanted > length // 3 and fewest < _WELL_MEASURED:
                progress, wanted = _adapted(walker, progress)[0], length // 3
            end = length + wanted
            return replace(progress, round_end=max(end, shortest) if shortfall <= 1 else end)
    progress, fitted = _adapted(walker, progress)
    warm_ups = 0 if fitted else max(progress.warm_ups - 1, 0)
    if warm_ups:
        end = length + length * 2 // 3
    else:
        pace = progress.proposals.efficiency * len(progress.rows)
        wanted = math.ceil(1.2 * target.effective_samples / pace)
        # Proposals that are far from the target gain most from being fitted again soon.
        most = 2 * length if wanted < 4 * length else length * 2 // 3
        end = length + max(min(wanted, most), length // 2)
    discarded = length // 2 if progress.diagnoses else length
    burnt = progress.burnt
    if progress.automatic:
        burnt = end if warm_ups else max(discarded, burnt)
    if length < burnt:
        end = min(end, burnt)
    return replace(progress, warm_ups=warm_ups, burnt=burnt, round_end=end)


def _adapted(walker: Walker, progress: Progress) -> tuple[Progress, bool]:
    """With the proposals fitted to the chains; and whether they already fitted them."""
    first = min(max(progress.length // 3, 1), progress.burnt)
    positions = progress.rows[:, first:, :-EXTRA_COLUMNS]
    proposals, fitted = adapt_blocks(progress.proposals, walker.blocks, positions, progress.thin)
    return replace(progress, proposals=proposals), fitted


class _Run:
    """Lengthens the chains in segments of about a second, so progress can be shown and saved."""

    def __init__(self, walker: Walker, pool: Executor | None, progress: Progress) -> None:
        self._walker, self._map = walker, pool.map if pool else map
        self._store = progress.rows
        self._segment_rows = 1 + 50 // progress.thin
        self._randoms = [np.random.Generator(np.random.PCG64(0)) for _ in progress.streams]

    def advance(self, progress: Progress, end: int) -> Progress:
        length, thin, began = progress.length, progress.thin, time.perf_counter()
        count, width = min(end - length, self._segment_rows), self._walker.draws_per_step
        segments = []
        for chain, random in enumerate(self._randoms):
            random.bit_generator.state = progress.streams[chain]
            draws = random.standard_normal((count * thin, width))
            segments.append(
                ChainSegment(progress.rows[chain, -1], (length - 1) * thin, thin, draws)
            )
        if self._store.shape[1] < end:
            self._store = np.empty((len(segments), end, progress.rows.shape[2]))
            self._store[:, :length] = progress.rows
        advance = functools.partial(self._walker.advance, progress.proposals)
        for chain, rows in enumerate(self._map(advance, segments)):
            self._store[chain, length : length + count] = rows
        pace = count / max(time.perf_counter() - began, 1e-6)
        most = _SEGMENT_DRAWS / (len(segments) * thin * width)
        self._segment_rows = 1 + int(min(_SEGMENT_SECONDS * pace, most))
        rows = self._store[:, : length + count]
        streams = tuple(random.bit_generator.state for random in self._randoms)
        return replace(progress, rows=rows, streams=streams, diagnoses={})
