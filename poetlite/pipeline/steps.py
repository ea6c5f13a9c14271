"""The stages in order: what each reads from the config, and how it is called."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from poetlite import stages
from poetlite._support.runner import Runner
from poetlite.pipeline.checkpoint.stored import plain_fields
from poetlite.pipeline.result import Result, detrended_in, stars_in
from poetlite.settings.config import Config
from poetlite.settings.schema import Section


@dataclass(frozen=True)
class Step:
    """One stage. Raise `version` whenever the same input would give other numbers."""

    version: int
    reads: Callable[[Config], dict[str, Any]]
    compute: Callable[[Config, Result, Runner], Any]


def _keys(settings: Section | None, but: tuple[str, ...] = ()) -> dict[str, Any]:
    if settings is None:
        return {}
    return {f"[{settings.section}] {k}": v for k, v in plain_fields(settings, but).items()}


def _seed(config: Config) -> dict[str, Any]:
    return {"[event] seed": config.event.seed}


def _parameters(config: Config) -> dict[str, Any]:
    keys = {f"[parameters] {name}": line for name, line in config.parameters.items()}
    return keys | {"[fit] fixed": sorted(config.fit.fixed), "[fit] free": sorted(config.fit.free)}


def _ingest_reads(config: Config) -> dict[str, Any]:
    # Frames enter the fingerprint through the list of their files.
    return _keys(config.data, but=("frames", "manifest", "folder"))


def _detrend_reads(config: Config) -> dict[str, Any]:
    keys = _keys(config.planet) | _keys(config.detrend) | _parameters(config)
    for name, planet in config.planets.items():
        keys |= {key.replace("]", f" {name}]"): value for key, value in _keys(planet).items()}
    keys |= _keys(config.star, but=("wavelength", "bandpass", "temperature_err"))
    return keys | {"[fit] timing": config.fit.timing}


def _fit_reads(config: Config) -> dict[str, Any]:
    keys = _keys(config.fit) | _keys(config.star) | _keys(config.joint, but=("visits",))
    for name, visit in config.visits.items():
        keys |= {f"{name}: {key}": value for key, value in _keys(visit.star).items()}
    return keys | _parameters(config) | _seed(config)


def _ingest(config: Config, done: Any, runner: Runner) -> Any:
    assert config.data is not None
    return stages.ingest(config.data, runner=runner)


def _mask(config: Config, done: Any, runner: Runner) -> Any:
    return stages.mask(done.frames, config.mask, runner=runner)


def _centroid(config: Config, done: Any, runner: Runner) -> Any:
    return stages.centroid(done.frames, done.mask, config.centroid, runner=runner)


def _photometry(config: Config, done: Any, runner: Runner) -> Any:
    settings = config.photometry
    return stages.photometry(done.frames, done.mask, done.centroids, settings, runner=runner)


def _detrend(config: Config, done: Any, runner: Runner) -> Any:
    return stages.detrend(
        done.lightcurve,
        config.planets or config.planet,
        config.detrend,
        parameters=config.parameters,
        fixed=config.fit.fixed,
        free=config.fit.free,
        runner=runner,
        timing=config.fit.timing,
        star=config.star,
    )


def _inject(config: Config, done: Any, runner: Runner) -> Any:
    return stages.inject(done.detrended, config.inject, seed=config.event.seed)


def _fit(config: Config, done: Any, runner: Runner) -> Any:
    options = plain_fields(config.joint, but=("visits",))
    if config.inject and config.inject.pixels:
        from poetlite.stages._dimming import measure_dimmed

        bound = (done.frames, done.mask, config.centroid, config.photometry)
        options["measure"] = functools.partial(measure_dimmed, *bound)
    return stages.fit(
        detrended_in(done),
        config.fit,
        injection=done.injection,
        parameters=config.parameters,
        star=stars_in(done),
        seed=config.event.seed,
        runner=runner,
        **options,
    )


STEPS = {
    "ingest": Step(4, _ingest_reads, _ingest),
    "mask": Step(2, lambda config: _keys(config.mask), _mask),
    "centroid": Step(3, lambda config: _keys(config.centroid), _centroid),
    "photometry": Step(4, lambda config: _keys(config.photometry), _photometry),
    "detrend": Step(5, _detrend_reads, _detrend),
    "inject": Step(3, lambda config: _keys(config.inject) | _seed(config), _inject),
    "fit": Step(6, _fit_reads, _fit),
}


def stages_of(config: Config) -> list[str]:
    """The stages that this config has. Those before the fit need data of its own."""
    images = ["mask", "centroid", "photometry"] if config.has_frames else []
    trials = ["inject"] if config.inject else []
    return [*(["ingest", *images, "detrend", *trials] if config.data else []), "fit"]
