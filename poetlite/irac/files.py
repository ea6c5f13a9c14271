"""Listing the frames in folders, zip files and tar files, by the files' names alone.

Each image (BCD) is paired with its companions: its uncertainties, its mask, and the mask of
permanently bad pixels. Whatever else may hold frames is named in a warning.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from poetlite._support.errors import InputError
from poetlite._support.text import first_few
from poetlite.irac.containers import ARCHIVE, COMPRESSED, COPY, contents
from poetlite.products.frames import Source

_FITS = rf"\.fits?{COMPRESSED}"
_PRODUCT = re.compile(rf"(.*?)[_.-]?(c?bcd|c?bunc|bimsk|bdmsk){COPY}{_FITS}")
# A frame's name with any ending, and the name of any archive or of a part of one.
_LIKE_A_FRAME = re.compile(r"(.*?)[_.-]?c?bcd(?![a-z]).*\.(?:fits?|fts)\b.*")
_LIKE_AN_ARCHIVE = re.compile(r".*\.(?:zipx?|z\d\d|tar|t[gbx]z2?|tzst|7z|rar|iso|dmg|cpio)\b.*")
_ARCHIVE_NAME = re.compile(r"spitzer_i([1-4])_(\d+)_")
_PERMANENT = re.compile(rf".*pmask.*{_FITS}")
_CHANNEL = re.compile(r"(?:ch|chan|spitzer_i)([1-4])(?!\d)")
_BROKEN_LINK = -1  # It stands for the size of a link that leads nowhere.
_UNCERTAINTY = {"bcd": "bunc", "cbcd": "cbunc"}


class Files(NamedTuple):
    """One exposure's image, and such companions as it has."""

    image: Source
    uncertainty: Source | None
    mask: Source | None
    permanent_mask: Source | None


class Found(NamedTuple):
    """The exposures that will be read, and whatever else may hold frames and will not be."""

    files: list[Files]
    unread: list[Source]

    def identity(self) -> list[object]:
        """What stands for the frames in a fingerprint. It stays the same when they are moved."""
        exposures = [[identity(source) for source in files if source] for files in self.files]
        return [sorted(exposures), sorted(map(file_name, self.unread))]

    @property
    def warnings(self) -> tuple[str, ...]:
        return (_not_read(self.unread),) if self.unread else ()


def file_name(source: Source) -> str:
    """The file's own name, in lower case."""
    return os.path.basename(source.member or source.path).lower()


def identity(source: Source) -> tuple[str, str, int, int]:
    """A file as it is known wherever it lies: by its name, its size and its time of change."""
    return file_name(source), source.member, source.size, source.modified


def _folder(source: Source) -> str:
    """The folder that a file would be unpacked into, which the parts of a download share."""
    if not source.member:
        return os.path.dirname(source.path)
    return "/".join(name for name in source.member.split("/")[:-1] if not ARCHIVE.fullmatch(name))


def find_files(
    sources: Sequence[Path], channel: int | None = None, aors: Sequence[int] = ()
) -> Found:
    """Every BCD under `sources`, but for those whose names show another channel or AOR."""
    if not sources:
        raise InputError("[data] frames names no folder.")
    found = list(dict.fromkeys(file for source in sources for file in _listing(Path(source))))
    products: dict[tuple[str, str], list[Source]] = defaultdict(list)
    for source in found:
        if parts := _PRODUCT.fullmatch(file_name(source)):
            products[parts[1], parts[2]].append(source)
    kind = "bcd" if any(kind == "bcd" for _, kind in products) else "cbcd"
    stems = {stem for stem, other in products if other == kind}
    named = set(map(os.path.abspath, sources))
    unread = [source for source in found if _is_missed(source, stems, named)]
    if not stems:
        raise InputError(_nothing_found(sources, found, unread))
    permanent = _PermanentMasks(found)
    files = [
        Files(
            image,
            _beside(image, products.get((stem, _UNCERTAINTY[kind]))),
            _beside(image, products.get((stem, "bimsk")) or products.get((stem, "bdmsk"))),
            permanent.of(image),
        )
        for stem in _chosen(sorted(stems), channel, aors)
        for image in products[stem, kind]
    ]
    return Found(files, unread)


def _is_missed(source: Source, stems: set[str], named: set[str]) -> bool:
    """Whether a file may be, or may hold, an exposure other than those of `stems`."""
    name = file_name(source)
    if frame := _LIKE_A_FRAME.fullmatch(name):
        return frame[1] not in stems
    if _PRODUCT.fullmatch(name) or _PERMANENT.fullmatch(name):
        return False
    asked_for = source.path in named and not source.member
    return asked_for or source.size == _BROKEN_LINK or bool(_LIKE_AN_ARCHIVE.fullmatch(name))


def _not_read(unread: list[Source]) -> str:
    names = first_few(unread, 5)
    return (
        f"These may hold frames, but were not read: {names}. poetlite reads files named "
        "*_bcd.fits (*_cbcd.fits only if there are none), plain or compressed with gzip, bzip2 or "
        "xz, in folders, zip files and tar files. Unpack any other archive, finish any download, "
        "and mend any broken link."
    )


def _chosen(stems: list[str], channel: int | None, aors: Sequence[int]) -> list[str]:
    named = {stem: (int(m[1]), int(m[2])) for stem in stems if (m := _ARCHIVE_NAME.match(stem))}
    chosen = [
        stem
        for stem in stems
        if stem not in named
        or (channel in (None, named[stem][0]) and (not aors or named[stem][1] in aors))
    ]
    if not chosen:
        held = ", ".join(f"AOR {aor} in channel {n}" for n, aor in sorted(set(named.values())))
        raise InputError(f"No frames match [data] channel and aors. The files hold {held}.")
    return chosen


def _beside(image: Source, candidates: list[Source] | None) -> Source | None:
    """Of several copies of a companion, the one in the image's own folder."""
    if not candidates:
        return None
    return min(candidates, key=lambda source: _folder(source) != _folder(image))


class _PermanentMasks:
    """A `pmask` applies to its own folder, and from `cal` to the folders beside that."""

    def __init__(self, found: list[Source]) -> None:
        self._by_folder: dict[str, list[Source]] = defaultdict(list)
        for source in found:
            name = file_name(source)
            if "pmask" in name and _PERMANENT.fullmatch(name):
                self._by_folder[_folder(source)].append(source)

    def of(self, image: Source) -> Source | None:
        if not self._by_folder:
            return None
        folder, own = _folder(image), _CHANNEL.search(file_name(image))
        calibration = os.path.join(os.path.dirname(folder), "cal")
        for place in (calibration, folder, os.path.join(folder, "cal")):
            for source in self._by_folder.get(place, ()):
                other = _CHANNEL.search(file_name(source))
                if not (own and other) or own[1] == other[1]:
                    return source
        return None


def _listing(path: Path) -> list[Source]:
    root = os.path.abspath(path)
    try:
        if not os.path.isdir(root):
            return _single_file(root)
        found = list(_walk(root, set()))
        calibration = os.path.join(os.path.dirname(root), "cal")
        if os.path.basename(root) == "bcd" and os.path.isdir(calibration):
            found += [s for s in _walk(calibration, set()) if _PERMANENT.fullmatch(file_name(s))]
        return found
    except FileNotFoundError as error:
        raise InputError(
            f"{error.filename} does not exist, or is a link to something that does not. "
            "[data] frames names folders, zip files or tar files of BCDs."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or root}: {error.strerror}.") from error


def _single_file(path: str) -> list[Source]:
    """An archive's members, or a BCD with its companions."""
    found = contents(path)
    parts = _PRODUCT.fullmatch(os.path.basename(path).lower())
    if parts:
        stem, ending = path[: len(path) - len(parts[0]) + parts.start(2)], parts[0][parts.end(2) :]
        for kind in ("bunc", "cbunc", "bimsk", "bdmsk"):
            if os.path.exists(stem + kind + ending):
                found += contents(stem + kind + ending)
    return found


def _walk(folder: str, visited: set[str]) -> Iterator[Source]:
    real = os.path.realpath(folder)
    if real in visited:
        return
    visited.add(real)
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    for entry in entries:
        name = entry.name.lower()
        if name.startswith("."):
            continue
        if entry.is_dir():
            yield from _walk(entry.path, visited)
        elif entry.is_file() or _PRODUCT.fullmatch(name) or _PERMANENT.fullmatch(name):
            yield from contents(entry.path)
        elif entry.is_symlink():
            yield Source(entry.path, "", _BROKEN_LINK, 0)


def _nothing_found(sources: Sequence[Path], found: list[Source], unread: list[Source]) -> str:
    places = ", ".join(map(str, sources))
    if unread:
        return f"No BCD files in {places}. {_not_read(unread)}"
    held = (
        f"None of the {len(found)} files there, such as {file_name(found[0])}, is named *_bcd.fits"
        if found
        else "It is empty"
    )
    return (
        f"No BCD files in {places}. {held}. Download the level 1 (BCD) data from the Spitzer "
        "Heritage Archive, and keep the files' names."
    )
