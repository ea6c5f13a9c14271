"""The configs and manifests that come with the package."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from poetlite._support.errors import InputError, suggest

Kind = Literal["pipeline_configs", "data_manifests"]

_PACKAGE = Path(__file__).resolve().parents[1]
_SUFFIXES = {"pipeline_configs": ".cfg", "data_manifests": ".toml"}


def shipped_folder(kind: Kind) -> Path:
    """Inside the package when it is installed, and beside it in a checkout."""
    inside = _PACKAGE / "shipped" / kind
    return inside if inside.is_dir() else _PACKAGE.parent / kind


def shipped_files(kind: Kind) -> dict[str, Path]:
    """The files of one kind, by their names without the suffix."""
    return {file.stem: file for file in sorted(shipped_folder(kind).glob(f"*{_SUFFIXES[kind]}"))}


def is_installed(path: Path) -> bool:
    """Whether a path is inside the package, where nothing may be written."""
    return path.resolve().is_relative_to(_PACKAGE)


def locate(name: Path | str, kind: Kind, others: Iterable[str] = ()) -> Path:
    """The file at this path, or else the shipped file of this name. `others` may be suggested."""
    path = Path(os.path.expanduser(name))
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    known = shipped_files(kind)
    stem = path.name.removesuffix(_SUFFIXES[kind])
    by_name = str(path.parent) in (".", kind)
    if by_name and stem in known:
        return known[stem]
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder, where a {_SUFFIXES[kind]} file is needed.")
    names = sorted([*known, *others])
    hint = f", nor is it shipped with poetlite. {suggest(stem, names)}" if by_name else "."
    raise InputError(f"{path} does not exist{hint}")
