"""Reading a manifest: a TOML file that says which of the archive's data make up an observation.

It names the AORs (Spitzer's observing requests) and the star's position, or else published files
and their checksums. `poetlite find` writes one, and `poetlite fetch` downloads what it names.
"""

import datetime
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from poetlite._support.errors import InputError, prefixed, suggest
from poetlite._support.text import read_text
from poetlite.settings.values import RightAscension, convert

_MJD_ZERO = datetime.date(1858, 11, 17)


@dataclass(frozen=True, kw_only=True)
class PublicFile:
    """A published file, its place in the data folder, and the git hash of its bytes."""

    file: str
    url: str
    git_blob: str
    credit: str = ""


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """One observation in one channel or, if there are no `aors`, only published files.

    Attributes
    ----------
    folder
        Where the frames go, within the user's data folder.
    dates
        The span, as MJD, in which the archive is searched first.
    exposures
        The numbers of the first and last exposure to download from each AOR.
    lightcurve
        Published photometry of the same observation, which can stand in for its frames.
    """

    path: Path
    target: str
    folder: str
    channel: int = 0
    ra: float = 0.0
    dec: float = 0.0
    aors: tuple[int, ...] = ()
    campaigns: tuple[str, ...] = ()
    dates: tuple[float, float] | None = None
    exposures: tuple[int, int] | None = None
    lightcurve: PublicFile | None = None
    files: tuple[PublicFile, ...] = ()

    def holds(self, exposure: int) -> bool:
        return self.exposures is None or self.exposures[0] <= exposure <= self.exposures[1]


def read_manifest(path: Path) -> Manifest:
    """Read and check a manifest."""
    text = read_text(path)
    with prefixed(path):
        given = _parsed(text)
        only_files = given.get("files") and given.keys() <= {"files", "target"}
        needed = () if only_files else ("channel", "ra", "dec", "aors")
        defaults = {"target": path.stem, "folder": f"frames/{path.stem}"}
        return Manifest(path=path, **_checked(defaults | given, _KEYS, needed))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{error}. A manifest is TOML: text goes in "quotes" and lists in [brackets].'
        ) from None


def _checked(
    given: Mapping[str, Any], keys: Mapping[str, Callable[[Any], Any]], needed: tuple[str, ...]
) -> dict[str, Any]:
    values = {}
    for name, value in given.items():
        if name not in keys:
            raise InputError(f"unknown key '{name}'. {suggest(name, keys)}")
        with prefixed(name):
            values[name] = keys[name](value)
    if missing := [name for name in needed if name not in values]:
        raise InputError(f"add a value for {', '.join(missing)}.")
    return values


def _matching(pattern: str, meaning: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value):
            raise InputError(f"{value!r} is not {meaning}.")
        return value

    return read


_text = _matching(r"[^\x00-\x1f]+", "a line of text in quotes")
_campaign = _matching(r"[A-Za-z0-9]+", 'the name of a campaign, such as "IRAC023400"')


def _inner_path(value: Any) -> str:
    path = PurePosixPath(_text(value).replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or ":" in value or not path.parts:
        raise InputError(f"'{value}' must be a path within the data folder, such as frames/name.")
    return str(path)


def _channel(value: Any) -> int:
    if type(value) is not int or not 1 <= value <= 4:
        raise InputError(f"{value!r} is not an IRAC channel: give 1, 2, 3 or 4.")
    return value


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _aors(value: Any) -> tuple[int, ...]:
    key = _matching(r"r?[0-9]{7,8}", "an AOR key, which has 7 or 8 digits")
    aors = tuple(int(key(str(item)).lstrip("r")) for item in _as_list(value))
    if not aors:
        raise InputError("list at least one AOR key.")
    if repeated := [aor for k, aor in enumerate(aors) if aor in aors[:k]]:
        raise InputError(f"{repeated[0]} is listed twice.")
    return aors


def _angle(value: Any, kind: Any, low: float, high: float) -> float:
    degrees: float = convert(value, kind, "deg")
    if not low <= degrees <= high:
        raise InputError(f"{value} is {degrees:g} degrees, outside {low:g} to {high:g}.")
    return degrees


def _range(value: Any, kind: type, example: str) -> tuple[Any, Any]:
    if [type(item) for item in _as_list(value)] != [kind, kind] or value[0] > value[1]:
        raise InputError(f"give the first and the last, without quotes, as in {example}.")
    return value[0], value[1]


def _dates(value: Any) -> tuple[float, float]:
    first, last = _range(value, datetime.date, "[2012-04-15, 2012-04-18]")
    return (first - _MJD_ZERO).days, (last - _MJD_ZERO).days + 1


def _public_file(value: Any) -> PublicFile:
    if not isinstance(value, dict):
        raise InputError("write this as a section with file, url and git_blob.")
    keys = {
        "file": _inner_path,
        "url": _matching(r"https?://[^\s/]+/\S+", "a web address"),
        "git_blob": _matching(r"[0-9a-f]{40}", "a git hash of 40 hexadecimal digits"),
        "credit": _text,
    }
    return PublicFile(**_checked(value, keys, ("file", "url", "git_blob")))


_KEYS: dict[str, Callable[[Any], Any]] = {
    "target": _text,
    "channel": _channel,
    "ra": lambda value: _angle(value, RightAscension, 0, 360),
    "dec": lambda value: _angle(value, float, -90, 90),
    "aors": _aors,
    "folder": _inner_path,
    "campaigns": lambda value: tuple(_campaign(item) for item in _as_list(value)),
    "dates": _dates,
    "exposures": lambda value: _range(value, int, "[220, 699]"),
    "lightcurve": _public_file,
    "files": lambda value: tuple(_public_file(item) for item in _as_list(value)),
}
