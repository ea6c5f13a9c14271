"""Checking folders, zip files and tar files that the user downloaded, and filing what is sound."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from poetlite._support.errors import InputError
from poetlite._support.text import first_few
from poetlite.irac.containers import ARCHIVE, contents
from poetlite.irac.download.transfer import aor_folders, held_checksum
from poetlite.irac.download.verify import (
    LISTING,
    FileName,
    add_checksum,
    checksum,
    frame_fault,
    numbers_skipped,
    parse_name,
    read_checksums,
    read_listing,
    save,
)
from poetlite.irac.fits_reader import read_content
from poetlite.irac.manifest import Manifest
from poetlite.products.frames import Source


@dataclass(frozen=True)
class _Candidate:
    name: FileName
    source: Source
    recorded: str | None = None


@dataclass
class Inspection:
    """The sound files of each (AOR, channel), what must be mended, and what is merely odd."""

    sound: dict[tuple[int, int], set[FileName]] = field(default_factory=lambda: defaultdict(set))
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def inspect_downloads(
    paths: Sequence[Path], manifest: Manifest | None, copy_to: Path | None = None
) -> Inspection:
    """Verify every frame, or a manifest's own. With `copy_to`, file them in that data folder."""
    found = Inspection()
    expected: set[FileName] = set()
    filer = _Filer(aor_folders(manifest, copy_to)) if manifest and copy_to else None
    for candidate in _candidates(paths, found.faults, expected):
        if not _belongs(candidate.name, manifest):
            continue
        try:
            content = _verified(candidate)
        except InputError as error:
            found.faults.append(str(error))
            continue
        found.sound[candidate.name.aor, candidate.name.channel].add(candidate.name)
        if filer:
            filer.add(candidate.name, content)
    _note_absences(found, {name for name in expected if _belongs(name, manifest)}, manifest)
    return found


def _belongs(name: FileName, manifest: Manifest | None) -> bool:
    if manifest is None:
        return True
    in_aor = name.aor in manifest.aors and name.channel == manifest.channel
    return in_aor and manifest.holds(name.exposure)


def _candidates(
    paths: Sequence[Path], faults: list[str], expected: set[FileName]
) -> Iterator[_Candidate]:
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such folder or zip file.")
    for path in paths:
        walk = (
            os.walk(path, followlinks=True)
            if path.is_dir()
            else [(str(path.parent), [], [path.name])]
        )
        for parent, _, names in walk:
            folder = Path(os.path.abspath(parent))
            if LISTING in names:
                expected.update(filter(None, map(parse_name, read_listing(folder))))
            recorded = read_checksums(folder.parent) if folder.name == "bcd" else {}
            for file in (Path(parent, name) for name in sorted(names)):
                for source in _sources(file, faults):
                    if name := _name(source.member or file.name):
                        yield _Candidate(name, source, recorded.get(str(name)))


def _name(path: str) -> FileName | None:
    name = PurePosixPath(path.replace("\\", "/")).name
    return parse_name(re.sub(r"\.(gz|bz2|xz)$", "", name))


def _sources(path: Path, faults: list[str]) -> list[Source]:
    """What may be frames: the members of a zip or tar file, or a file that is named as one."""
    if ARCHIVE.fullmatch(path.name) or _name(path.name):
        try:
            return contents(str(path))
        except InputError as error:
            faults.append(str(error))
        except OSError as error:
            faults.append(f"Cannot read {path}: {error.strerror}.")
    return []


def _verified(candidate: _Candidate) -> bytes:
    """A file's bytes. Refuses one that is damaged, misnamed, or not as it was when recorded."""
    content = read_content(candidate.source)
    if fault := frame_fault(candidate.name, content):
        raise InputError(f"{candidate.source}: {fault}.")
    if candidate.recorded not in (None, checksum(content)):
        raise InputError(f"{candidate.source}: it has changed since its checksum was recorded.")
    return content


class _Filer:
    """Copies verified files into the archive's layout and records their checksums."""

    def __init__(self, folders: dict[int, Path]) -> None:
        self._folders = folders
        self._recorded = {aor: read_checksums(folder) for aor, folder in folders.items()}

    def add(self, name: FileName, content: bytes) -> None:
        folder, recorded = self._folders[name.aor], self._recorded[name.aor]
        path = folder / "bcd" / str(name)
        value = held_checksum(name, path, recorded)
        if value is None:
            save(content, path)
            value = checksum(content)
        if recorded.get(path.name) != value:
            recorded[path.name] = value
            add_checksum(folder, path.name, value)


def _note_absences(found: Inspection, expected: set[FileName], manifest: Manifest | None) -> None:
    for aor in manifest.aors if manifest else ():
        if manifest and (aor, manifest.channel) not in found.sound:
            found.faults.append(f"AOR {aor}: no frames of channel {manifest.channel}.")
    for (aor, channel), names in sorted(found.sound.items()):
        listed = {name for name in expected if (name.aor, name.channel) == (aor, channel)}
        skipped = {name for name in numbers_skipped(names) if _belongs(name, manifest)}
        if lacking := listed - names:
            found.faults.append(f"AOR {aor}: {_some(lacking)} in the archive's list but not here.")
        elif not listed and skipped:
            found.notes.append(f"AOR {aor}: {_some(skipped)} skipped in the numbering.")
        frames = {(name.exposure, name.dce) for name in names if name.kind == "bcd"}
        if bare := {name for name in names if (name.exposure, name.dce) not in frames}:
            found.faults.append(f"AOR {aor}: {_some(bare)} without a sound frame (bcd).")
    if not found.sound and not found.faults:
        found.faults.append("No IRAC frames (SPITZER_I*_bcd.fits) were found.")


def _some(names: set[FileName]) -> str:
    return first_few(sorted(names)) + (" are" if len(names) > 1 else " is")
