"""The fingerprint that each stage should have, and whether its checkpoint does."""

import dataclasses
import hashlib
import json
import logging
import os
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from poetlite._support.components import Component, Reference
from poetlite._support.errors import InputError
from poetlite.irac.holdings import find_frames
from poetlite.pipeline.checkpoint.stamp import DamagedCheckpoint, Stamp, read_stamp
from poetlite.pipeline.steps import STEPS, stages_of
from poetlite.settings.config import Config, folder_name
from poetlite.settings.values import as_text

FRAMES = "the frames"
_METHOD = "poetlite's method"
_NEED_THE_DATA = ("ingest", "mask", "centroid", "photometry")
_EARLIER = "an earlier stage"
_TABLE = "[data] lightcurve"


@dataclass(frozen=True)
class Planned:
    """A checkpoint as the config would have it."""

    stage: str
    path: Path
    recipe: Mapping[str, str]

    @property
    def fingerprint(self) -> str:
        return digest([self.stage, sorted(self.recipe.items())])

    @property
    def partial(self) -> Path:
        return self.path.with_suffix(".partial")


@dataclass(frozen=True)
class Condition:
    """A checkpoint as it is: done, missing, stale or damaged, with the reason for the last two."""

    word: str
    reason: str = ""
    stamp: Stamp | None = None


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def visits_of(config: Config) -> dict[str, Config]:
    """The visits of a joint fit, each with the fit's timing, and its folder inside the fit's."""
    return {
        name: _with_timing(visit, config.fit.timing).with_output(config.output / folder_name(name))
        for name, visit in config.visits.items()
    }


def _with_timing(visit: Config, timing: str) -> Config:
    """The visit without what it says of parameters that only its own timing has."""
    fixed, free, named = (
        [name for name in names if not _is_lost(name, visit, timing)]
        for names in (visit.fit.fixed, visit.fit.free, visit.parameters)
    )
    fit = dataclasses.replace(visit.fit, timing=timing, fixed=tuple(fixed), free=tuple(free))
    return dataclasses.replace(visit, fit=fit, parameters={n: visit.parameters[n] for n in named})


def _is_lost(name: str, visit: Config, timing: str) -> bool:
    """Whether the name is a parameter under the visit's own timing, but not under this one."""
    from poetlite.likelihood.system import System

    planets = {key.lower(): planet for key, planet in visit.planets.items()}
    before, after = (System(planets, one).unused_names for one in (visit.fit.timing, timing))
    return name.lower() in set(after) - set(before)


def plan(config: Config, *, trust_stored: bool = False) -> list[Planned]:
    """A target for each of the config's stages.

    With `trust_stored`, data that cannot be reached are taken to be as they were at ingest.
    """
    earlier = [
        (name, target.fingerprint)
        for name, visit in visits_of(config).items()
        for target in plan(visit, trust_stored=trust_stored)
        if target.stage == "detrend"
    ]
    targets, data_are_gone = [], False
    for stage in stages_of(config):
        step, path = STEPS[stage], config.output / f"{stage}.fits"
        recipe = {name: _described(value) for name, value in step.reads(config).items()}
        recipe |= {_METHOD: str(step.version), _EARLIER: digest(earlier)}
        if stage == "ingest":
            data, data_are_gone = _data(config, path, trust_stored)
            recipe |= data
        if data_are_gone and stage in _NEED_THE_DATA:
            recipe = _stored_if_older(path, recipe)
        targets.append(Planned(stage, path, recipe))
        earlier = [(stage, targets[-1].fingerprint)]
    return targets


def _stored_if_older(path: Path, recipe: dict[str, str]) -> dict[str, str]:
    """The recipe of an earlier release's checkpoint, which cannot be made again without data."""
    stamp = inspect(Planned(path.stem, path, {})).stamp
    if stamp is None or stamp.recipe.get(_METHOD) == recipe[_METHOD]:
        return recipe
    logging.getLogger("poetlite").warning(
        "%s is from an earlier poetlite, and the data are gone. It is used with the methods and "
        "settings that it was made with.",
        path,
    )
    return dict(stamp.recipe)


def _described(value: Any) -> str:
    """A setting as text. A file stands for its contents, so it may move."""
    if isinstance(value, Component):
        # Nothing shows whether an object in memory still does what it did, so it is always new.
        return f"{value} {uuid.uuid4()}"
    if isinstance(value, Reference):
        return value.digest()
    if isinstance(value, Path):
        try:
            with open(value, "rb") as file:
                return f"sha256 {hashlib.file_digest(file, 'sha256').hexdigest()}"
        except OSError:
            return "unreadable"
    if isinstance(value, tuple) and any(isinstance(v, Path | Component | Reference) for v in value):
        return ", ".join(map(_described, value))
    if dataclasses.is_dataclass(value):
        return str({key: item for key, item in vars(value).items() if item is not None})
    return as_text(dict(sorted(value.items())) if isinstance(value, Mapping) else value)


def _data(config: Config, path: Path, trust_stored: bool) -> tuple[dict[str, str], bool]:
    """The part of ingest's recipe that stands for the data, and whether they are gone."""
    assert config.data is not None
    try:
        if config.data.lightcurve:
            check_files(config, "ingest")
            return {}, False
        found = find_frames(config.data)
        return {FRAMES: f"{len(found.files)} exposures, {digest(found.identity())}"}, False
    except InputError as error:
        name = FRAMES if config.has_frames else _TABLE
        stamp = inspect(Planned("ingest", path, {})).stamp
        if stamp and name in stamp.recipe:
            if trust_stored:
                return {name: stamp.recipe[name]}, True
            hint = "To go on from the checkpoints without the data, add --from detrend."
            raise InputError(f"{error} {hint}") from None
        raise


def named_files(config: Config, stage: str) -> Iterator[tuple[str, Path]]:
    """The keys of a stage that name a file."""
    keys = STEPS[stage].reads(config).items()
    for name, value in keys:
        items = value if isinstance(value, tuple) else (value,)
        yield from ((name, item) for item in items if isinstance(item, Path))


def check_files(config: Config, stage: str) -> None:
    for name, path in named_files(config, stage):
        if not os.path.isfile(path):
            trouble = "is not a file" if os.path.exists(path) else "does not exist"
            raise InputError(f"{name}: {path} {trouble}. Paths are relative to the config.")


def inspect(target: Planned) -> Condition:
    try:
        stamp = read_stamp(target.path)
    except (FileNotFoundError, NotADirectoryError):
        return Condition("missing")
    except (DamagedCheckpoint, IsADirectoryError) as error:
        return Condition("damaged", str(error))
    if stamp.fingerprint == target.fingerprint:
        return Condition("done", stamp=stamp)
    names = dict.fromkeys([*target.recipe, *stamp.recipe])
    changed = [name for name in names if target.recipe.get(name) != stamp.recipe.get(name)]
    changed = [name for name in changed if name != _EARLIER] or [_EARLIER]
    more = "..." if len(changed) > 4 else ""
    return Condition("stale", f"{', '.join(changed[:4])}{more} changed", stamp)
