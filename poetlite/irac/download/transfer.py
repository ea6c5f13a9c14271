"""Working out what a data folder lacks, and downloading it.

A `Plan` sets the archive's list of an observation's files beside those on disk. Each missing file
is verified before it is written, so an interrupted download can simply be run again.
"""

import contextlib
import errno
import functools
import logging
import math
import shutil
import urllib.parse
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

import filelock

from poetlite._support.errors import InputError
from poetlite.irac.download.client import ArchiveError, Client
from poetlite.irac.download.listing import list_files
from poetlite.irac.download.search import Link
from poetlite.irac.download.verify import (
    FileName,
    add_checksum,
    blob_fault,
    checksum,
    frame_fault,
    read_checksums,
    save,
    write_checksums,
    write_listing,
)
from poetlite.irac.holdings import find_holdings
from poetlite.irac.manifest import Manifest, PublicFile

_FAILURES_IN_A_ROW = 20
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ArchiveFile:
    """One file in the archive, and the `r<aor>/ch<n>` folder where it belongs."""

    name: FileName
    link: Link
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / "bcd" / str(self.name)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """An observation's files: those `held`, with their checksums, and those `wanted`.

    `size` is the archive's estimate of the bytes wanted, or NaN if it gives none.
    """

    held: Mapping[ArchiveFile, str]
    wanted: tuple[ArchiveFile, ...]
    size: float


def make_plan(manifest: Manifest, data: Path, client: Client, archive: str) -> Plan:
    """List the archive's files and verify those already on disk. Nothing is written."""
    folders = aor_folders(manifest, data)
    recorded = {aor: read_checksums(folder) for aor, folder in folders.items()}
    held, wanted = {}, []
    for name, link in list_files(manifest, client, archive).items():
        file = ArchiveFile(name, link, folders[name.aor])
        if verified := held_checksum(name, file.path, recorded[name.aor]):
            held[file] = verified
        else:
            wanted.append(file)
    sizes = [file.link.size for file in wanted if math.isfinite(file.link.size)]
    size = sum(sizes) * len(wanted) / len(sizes) if sizes else math.nan
    return Plan(held=held, wanted=tuple(wanted), size=size)


def aor_folders(manifest: Manifest, data: Path) -> dict[int, Path]:
    """Where each AOR goes: where it already is, or else beside the others."""
    present = find_holdings(manifest, data).folders
    home = next((folder.parents[1] for folder in present.values()), data / manifest.folder)
    channel = f"ch{manifest.channel}"
    return {aor: present.get(aor, home / f"r{aor}" / channel) for aor in manifest.aors}


def held_checksum(name: FileName, path: Path, recorded: Mapping[str, str]) -> str | None:
    """The checksum of a file on disk, if it is sound and is as it was when recorded."""
    if not path.is_file():
        return None
    content = path.read_bytes()
    found = checksum(content)
    sound = (
        recorded[path.name] == found if path.name in recorded else not frame_fault(name, content)
    )
    return found if sound else None


def readable_size(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


@contextlib.contextmanager
def locked(data: Path) -> Iterator[None]:
    """Make the data folder, and keep a second download out of it."""
    with contextlib.ExitStack() as stack:
        try:
            data.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(data / ".fetch.lock", fallback_to_soft=False)
            stack.enter_context(lock.acquire(timeout=0))
        except filelock.Timeout:
            raise InputError(f"Another fetch is writing to {data}. Wait for it to end.") from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise InputError(
                    f"Cannot write to {data}: {error.strerror}. Choose another folder with --data."
                ) from None
            _log.warning("%s is on a file system without locks. Fetch one thing at a time.", data)
        yield


def download(plan: Plan, client: Client, jobs: int, advance: Callable[[], object]) -> list[str]:
    """Get the wanted files, calling `advance` after each. Returns the faults of any that failed."""
    _check_space(plan)
    checksums = _open_records(plan)
    faults: list[str] = []
    in_a_row = 0
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(_get, file, client): file for file in plan.wanted}
        for future in as_completed(futures):
            file = futures[future]
            try:
                checksums[file.folder][file.path.name] = future.result()
                add_checksum(file.folder, file.path.name, future.result())
                in_a_row = 0
            except ArchiveError as error:
                faults.append(str(error))
                in_a_row += 1
            if in_a_row == _FAILURES_IN_A_ROW:
                return [f"Stopped after {in_a_row} files in a row had failed.", *faults]
            advance()
    finally:
        client.stopped.set()
        pool.shutdown(cancel_futures=True)
    for folder, recorded in checksums.items():
        write_checksums(folder, recorded)
    return sorted(faults)


def _check_space(plan: Plan) -> None:
    if not plan.wanted:
        return
    place = next(parent for parent in plan.wanted[0].path.parents if parent.exists())
    if plan.size > (free := shutil.disk_usage(place).free):
        raise InputError(
            f"The download needs {readable_size(plan.size)}, but {place} has only "
            f"{readable_size(free)} free. Make room, or choose another folder with --data."
        )


def _open_records(plan: Plan) -> dict[Path, dict[str, str]]:
    """Note every file expected before any arrives, so that an interruption can be noticed."""
    files = [*plan.held, *plan.wanted]
    checksums = {}
    for folder in {file.folder for file in files}:
        (folder / "bcd").mkdir(parents=True, exist_ok=True)
        write_listing(folder, (str(file.name) for file in files if file.folder == folder))
        held = {str(file.name): value for file, value in plan.held.items() if file.folder == folder}
        checksums[folder] = read_checksums(folder) | held
        write_checksums(folder, checksums[folder])
    return checksums


def _get(file: ArchiveFile, client: Client) -> str:
    """Download from the first address that gives a sound file, and return its checksum."""
    failures = []
    for url in file.link.urls:
        try:
            content = client.read(url, functools.partial(frame_fault, file.name))
        except ArchiveError as error:
            failures.append(error)
        else:
            save(content, file.path)
            return checksum(content)
    raise failures[0]


def public_url(file: PublicFile, mirror: str | None) -> str:
    """A published file's address, or the same path on a mirror."""
    return mirror + urllib.parse.urlsplit(file.url).path if mirror else file.url


def public_fault(file: PublicFile, data: Path) -> str | None:
    """What is wrong with the copy of a published file in the data folder, if anything."""
    path = data / file.file
    return blob_fault(file.git_blob, path.read_bytes()) if path.is_file() else "it is not there"


def download_public(file: PublicFile, data: Path, client: Client, url: str) -> None:
    save(client.read(url, functools.partial(blob_fault, file.git_blob)), data / file.file)
