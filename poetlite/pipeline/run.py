"""One run: reuse the checkpoints that are valid, compute the rest, and publish the results."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from poetlite._support.errors import InputError, suggest
from poetlite._support.memory import collecting_seldom
from poetlite._version import __version__
from poetlite.pipeline.checkpoint.partial import PartialResults
from poetlite.pipeline.checkpoint.stamp import Stamp
from poetlite.pipeline.folder import OutputFolder
from poetlite.pipeline.parallel import Executor
from poetlite.pipeline.plan import (
    FRAMES,
    Condition,
    Planned,
    check_files,
    digest,
    inspect,
    named_files,
    plan,
    visits_of,
)
from poetlite.pipeline.result import Result, write_summary
from poetlite.pipeline.steps import STEPS, stages_of
from poetlite.settings.config import Config

Reporter = Callable[[Path, Result], object]

_ORDER = list(STEPS)
_log = logging.getLogger("poetlite")


@dataclass(frozen=True)
class StageRange:
    """Stages from `start` on are computed even if they are valid, and none after `until`."""

    start: str | None = None
    until: str = "fit"

    def __post_init__(self) -> None:
        for stage in (self.start, self.until):
            if stage is not None and stage not in STEPS:
                raise InputError(f"'{stage}' is not a stage. {suggest(stage, STEPS)}")
        if self.start and not self.reaches(self.start):
            raise InputError(f"The run cannot start from {self.start} and end at {self.until}.")

    def reaches(self, stage: str) -> bool:
        return _ORDER.index(stage) <= _ORDER.index(self.until)

    def forces(self, stage: str) -> bool:
        return self.start is not None and _ORDER.index(stage) >= _ORDER.index(self.start)

    def for_visits(self) -> "StageRange":
        until = "detrend" if self.reaches("detrend") else self.until
        return StageRange(self.start if self.forces(until) else None, until)


def execute(
    config: Config, span: StageRange, executor: Executor, reporter: Reporter | None
) -> Result:
    """Bring the output folder up to date with the config."""
    targets = plan(config, trust_stored=not span.forces("photometry") and span.start is not None)
    folder = OutputFolder(config.output, _inputs(config))
    with folder.claimed():
        states = [inspect(target) for target in targets]
        due = [
            target
            for target, state in zip(targets, states, strict=True)
            if span.reaches(target.stage) and (state.word != "done" or span.forces(target.stage))
        ]
        if due:
            _log.info("%s: poetlite %s, output in %s", config.event.name, __version__, folder.path)
            with collecting_seldom():  # It imports most of the analysis.
                _check_ahead(config, span)
        is_current = folder.edition in (edition(config, target) for target in targets)
        with contextlib.nullcontext() if is_current else folder.replacing():
            result = Result(config, visits=_run_visits(config, span, executor))
            for target, state in zip(targets, states, strict=True):
                known = (*result.warnings, *result.notes)
                if target in due:
                    _check_memory(target.stage, result, span)
                    result = _compute(target, state, result, folder, executor)
                elif state.stamp and state.word == "done":
                    _log.info("%s: up to date", target.stage)
                    PartialResults(target.partial, target.fingerprint).clear()
                    result = result._with(state.stamp)
                else:
                    break
                for text in dict.fromkeys([*result.warnings, *result.notes]):
                    if text not in known:
                        (_log.info if text in result.notes else _log.warning)("%s", text)
        if result.stages:
            _publish(result, edition(config, targets[len(result.stages) - 1]), folder, reporter)
    return result


def ingested(config: Config, executor: Executor) -> Any:
    """The frames or the table, from their checkpoint if it is valid. Nothing is written."""
    state, result = inspect(plan(config)[0]), Result(config)
    if state.stamp and state.word == "done":
        return result._with(state.stamp)._product("ingest")
    return STEPS["ingest"].compute(config, result, executor)


def edition(config: Config, last: Planned) -> str:
    """What the published results depend on."""
    return digest([last.fingerprint, config.event.name, __version__])


def _inputs(config: Config) -> list[Path]:
    files = [path for stage in stages_of(config) for _, path in named_files(config, stage)]
    files += [path for visit in config.visits.values() for path in _inputs(visit)]
    return [*files, config.path] if config.path else files


def _check_ahead(config: Config, span: StageRange) -> None:
    """Refuse now what would otherwise be refused after the images are done."""
    for visit in config.visits.values():
        _check_ahead(visit, span.for_visits())
    try:
        for stage in filter(span.reaches, stages_of(config)):
            if stage != "ingest":
                check_files(config, stage)
        if span.reaches("detrend"):
            from poetlite.analysis.posterior import check_sampling
            from poetlite.likelihood.parameters import merge_overrides
            from poetlite.likelihood.specification import Specification
            from poetlite.likelihood.system import System

            fit = config.fit
            check_sampling(fit)
            if "detrend" in stages_of(config):
                system = System.of(config.planets or config.planet, config.star, fit.timing)
                overrides = merge_overrides(config.parameters, fixed=fit.fixed, free=fit.free)
                Specification(system, config.detrend, overrides).check()
    except InputError as error:
        raise InputError(f"{config.path or config.event.name}: {error}") from None


def _check_memory(stage: str, done: Result, span: StageRange) -> None:
    """Refuse before detrend what would otherwise be refused after it, by the fit."""
    if stage == "detrend" and span.reaches("fit") and done.lightcurve:
        from poetlite.analysis.size import check_size

        check_size(done.lightcurve, done.config.detrend, done.config.fit)


def _run_visits(config: Config, span: StageRange, executor: Executor) -> dict[str, Result]:
    visits = {}
    for name, visit in visits_of(config).items():
        _log.info("Visit %s", name)
        visits[name] = execute(replace(visit, inject=None), span.for_visits(), executor, None)
    return visits


def _compute(
    target: Planned, state: Condition, done: Result, folder: OutputFolder, executor: Executor
) -> Result:
    from threadpoolctl import threadpool_limits

    from poetlite.pipeline.checkpoint.files import write_checkpoint

    _prepare(target, state, folder)
    if target.stage == "detrend":
        executor._rest()
    begun = time.perf_counter()
    # Sums split over several threads round differently, and the numbers must not depend on that.
    with executor.resuming(target.partial, target.fingerprint), threadpool_limits(1):
        product = STEPS[target.stage].compute(done.config, done, executor)
        stamp = Stamp(
            stage=target.stage,
            fingerprint=target.fingerprint,
            recipe=target.recipe,
            warnings=product.warnings,
            reasons=getattr(product, "reasons", ()),
            notes=getattr(product, "notes", ()),
            simulated=done.simulated or bool(getattr(product, "simulated", False)),
        )
        with folder.drafts() as drafts:
            write_checkpoint(target.path, product, stamp, draft=drafts / target.path.name)
    _log.info("%s: done in %.1f s", target.stage, time.perf_counter() - begun)
    return done._with(stamp, product)


def _prepare(target: Planned, state: Condition, folder: OutputFolder) -> None:
    if folder.is_input(target.path):
        raise InputError(f"{target.path} is an input and would be replaced. Use another --output.")
    if state.word == "damaged":
        kept = folder.set_aside(target.path)
        _log.warning("%s It is kept as %s, and the stage is redone.", state.reason, kept.name)
    elif FRAMES in state.reason:
        _log.warning("The frames have changed since ingest, so every stage is redone.")
    _log.info(
        "%s: computing%s", target.stage, f" ({state.reason})" if state.word == "stale" else ""
    )


def _publish(result: Result, edition: str, folder: OutputFolder, reporter: Reporter | None) -> None:
    if folder.edition == edition and (folder.has_report or not reporter):
        return
    folder.withdraw(keep=False)
    with folder.drafts() as drafts:
        if "fit" in result.stages:
            write_summary(drafts / "result.json", result)
        folder.publish(drafts, edition)
        if reporter:
            begun = time.perf_counter()
            reporter(drafts, result)
            folder.publish(drafts, edition)
            _log.info("report: done in %.1f s", time.perf_counter() - begun)
