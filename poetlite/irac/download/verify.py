"""Whether a downloaded file is whole and is the one that its name says, and storing it if so.

The archive gives no checksums, so a frame is judged by its length and header. Two lists are then
kept in each `r<aor>/ch<n>` folder for later checks: the archive's files, and their SHA-256.
"""

import hashlib
import itertools
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from poetlite._support.errors import InputError
from poetlite.irac.fits_reader import parse

KINDS = ("bcd", "bunc", "bimsk", "bdmsk")
_NAME = re.compile(
    rf"SPITZER_I([1-4])_([1-9][0-9]{{6,7}})_([0-9]{{4}})_([0-9]{{4}})_([0-9]{{1,3}})_"
    rf"({'|'.join(KINDS)})\.fits"
)

LISTING = "LISTING"
CHECKSUMS = "SHA256SUMS"


@dataclass(frozen=True, order=True)
class FileName:
    """The parts of the archive's name for a frame, its uncertainty or its mask."""

    channel: int
    aor: int
    exposure: int
    dce: int
    version: str
    kind: str

    def __str__(self) -> str:
        numbers = f"{self.aor}_{self.exposure:04d}_{self.dce:04d}_{self.version}"
        return f"SPITZER_I{self.channel}_{numbers}_{self.kind}.fits"


def parse_name(text: str) -> FileName | None:
    """None for any file that the reduction does not read."""
    parts = _NAME.fullmatch(text)
    if not parts:
        return None
    return FileName(int(parts[1]), int(parts[2]), int(parts[3]), int(parts[4]), parts[5], parts[6])


def numbers_skipped(names: Iterable[FileName]) -> list[FileName]:
    """The frames that would fill the holes in one AOR's numbering."""
    frames = sorted({replace(name, kind="bcd") for name in names})
    skipped = [replace(n, exposure=k, dce=0) for n in frames[:1] for k in range(n.exposure)]
    for before, after in itertools.pairwise(frames):
        exposures = range(before.exposure + 1, after.exposure)
        repeats = range(before.dce + 1 if before.exposure == after.exposure else 0, after.dce)
        skipped += [replace(after, exposure=k, dce=0) for k in exposures]
        skipped += [replace(after, dce=k) for k in repeats]
    return skipped


def frame_fault(name: FileName, content: bytes) -> str | None:
    """What is wrong with a file's length or header, if anything."""
    try:
        header, _ = parse(content, "it")
    except InputError as error:
        return str(error).partition(". ")[0]
    if name.kind == "bcd" and header.get("AORKEY") is None:
        return "its header has no AORKEY, so it is not an IRAC frame"
    named = {"CHNLNUM": name.channel, "AORKEY": name.aor, "EXPID": name.exposure}
    for keyword, value in named.items():
        if header.get(keyword, value) not in (value, str(value)):
            return f"its header has {keyword} = {header.get(keyword)}, but its name says {value}"
    return None


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def blob_fault(expected: str, content: bytes) -> str | None:
    """Compare a file with the hash under which git stores it."""
    found = hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
    return None if found == expected else f"its git hash is {found}, not {expected}"


def save(content: bytes, path: Path) -> None:
    """Write a verified file. One that is already there is kept as `<name>.damaged`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists():
        aside = path.with_name(f"{path.name}.damaged")
        while aside.exists():
            aside = aside.with_name(f"{aside.name}.damaged")
        os.replace(path, aside)
    _write_whole(path, content)


def read_listing(folder: Path) -> list[str]:
    """Names of the files that the archive holds for this folder, if it was ever asked."""
    return _lines(folder / LISTING)


def write_listing(folder: Path, names: Iterable[str]) -> None:
    _write_whole(folder / LISTING, "".join(f"{name}\n" for name in sorted(names)).encode())


def read_checksums(folder: Path) -> dict[str, str]:
    """The recorded SHA-256 of each file, by name. A line cut short by a crash is passed over."""
    rows = (re.fullmatch(r"([0-9a-f]{64})  bcd/(\S+)", row) for row in _lines(folder / CHECKSUMS))
    return {row[2]: row[1] for row in rows if row}


def add_checksum(folder: Path, name: str, checksum: str) -> None:
    with open(folder / CHECKSUMS, "a", encoding="ascii") as file:
        file.write(f"{checksum}  bcd/{name}\n")


def write_checksums(folder: Path, checksums: Mapping[str, str]) -> None:
    """Write them in the form that `sha256sum --check` reads."""
    lines = (f"{checksums[name]}  bcd/{name}\n" for name in sorted(checksums))
    _write_whole(folder / CHECKSUMS, "".join(lines).encode())


def _lines(path: Path) -> list[str]:
    try:
        text = path.read_text(encoding="ascii", errors="replace")
    except FileNotFoundError:
        return []
    return [line for line in text.split("\n")[:-1] if line]


def _write_whole(path: Path, content: bytes) -> None:
    """Write a file whole or not at all."""
    draft = path.with_name(f"{path.name}.part")
    draft.write_bytes(content)
    os.replace(draft, path)
