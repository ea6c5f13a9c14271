"""Zip and tar files, which may lie inside one another.

A member is named by its path, in which an inner archive stands as a folder: `a.tar/r1/x.fits`.
"""

import contextlib
import functools
import lzma
import os
import posixpath
import re
import tarfile
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from astropy.utils.data import get_readable_fileobj

from poetlite._support.errors import InputError
from poetlite.products.frames import Source

COPY = r"(?: ?\(\d+\)|[ -]+copy(?: \d+)?)?"  # What a browser or a file manager adds to a name.
COMPRESSED = rf"(?:{COPY}\.(?:gz|bz2|xz))?"
ARCHIVE = re.compile(rf".*\.(?:zip|tar{COMPRESSED}|tgz|tbz2?|txz)", re.IGNORECASE)
# What the libraries raise for bytes that they cannot decode, beside OSError.
DAMAGE = (EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)

_DEEPEST = 5
_MOST_INNER_ARCHIVES = 500  # Each stays open, in a temporary file.
# Frames are mostly noise, which hardly packs at all. Only their masks pack tightly.
_LARGEST_RATIO = 100
_ALWAYS_UNPACKED = 64 * 2**20
_opening = threading.Lock()


@dataclass
class _Unpacked:
    """What has come out of one file on disk, which is refused if that grows beyond reason."""

    path: str
    packed_size: int
    size: int = 0
    archives: int = 0

    def add(self, *, size: int = 0, archives: int = 0) -> None:
        self.size += size
        self.archives += archives
        if self.archives > _MOST_INNER_ARCHIVES:
            raise InputError(
                f"{self.path} holds more than {_MOST_INNER_ARCHIVES} archives, which is the limit. "
                "If they are frames, unpack them yourself. Otherwise remove it."
            )
        if self.size > (limit := max(_LARGEST_RATIO * self.packed_size, _ALWAYS_UNPACKED)):
            raise InputError(
                f"{self.path} unpacks to more than {limit / 1e6:.0f} MB. The limit is "
                f"{_LARGEST_RATIO} times an archive's own size, and frames do not pack so tightly. "
                "If it does hold frames, unpack it yourself. Otherwise remove it."
            )


class _Archive:
    """An open archive, which several threads may read.

    Frames are read in time order, and a compressed stream cannot be read out of its own order
    without starting again. So an archive that is compressed as a whole, or that lies in another,
    is first copied to a temporary file, which has no name and goes when it is closed.
    """

    def __init__(self, stream: IO[bytes], name: str, tally: _Unpacked, depth: int = 0) -> None:
        self._name, self._depth, self._lock = name, depth, threading.RLock()
        self._tally = tally
        self._inner: dict[str, _Archive] = {}
        weakref.finalize(self, stream.close)
        is_zip = name.lower().endswith(".zip")
        try:
            if depth or not name.lower().endswith((".zip", ".tar")):
                stream = self._unpacked(stream)
            self._file = zipfile.ZipFile(stream) if is_zip else _whole_tar(stream)
        except InputError:
            raise
        except (*DAMAGE, OSError, ValueError) as error:
            if isinstance(error, OSError) and error.errno:
                raise InputError(
                    f"{name} cannot be opened: {error.strerror}. Unpack it yourself, or set TMPDIR "
                    "to a folder with room for its contents."
                ) from error
            raise InputError(
                f"{name} is not a whole {'zip' if is_zip else 'tar'} file "
                f"({str(error).splitlines()[0]}). Download it again, or remove it."
            ) from error
        if isinstance(self._file, zipfile.ZipFile):
            self._entries: dict[str, zipfile.ZipInfo | tarfile.TarInfo] = {
                entry.filename: entry for entry in self._file.infolist() if not entry.is_dir()
            }
        else:
            self._entries = {posixpath.normpath(e.name): e for e in self._file if not e.isdir()}

    def _unpacked(self, stream: IO[bytes]) -> IO[bytes]:
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, copy.close)
        with stream, get_readable_fileobj(stream, encoding="binary") as plain:
            while chunk := plain.read(2**20):
                self._tally.add(size=len(chunk))
                copy.write(chunk)
        copy.seek(0)
        return copy

    def names(self) -> Iterator[str]:
        for name in sorted(self._entries):
            if posixpath.basename(name).startswith("."):
                continue
            if ARCHIVE.fullmatch(name) and self._depth < _DEEPEST:
                yield from (f"{name}/{member}" for member in self._archive(name).names())
            else:
                yield name

    def read(self, member: str, limit: int) -> bytes:
        if member in self._entries:
            with self._lock, self._open(member) as stream:
                return stream.read(limit)
        folders = (member[: slash.start()] for slash in re.finditer("/", member))
        inner = next(name for name in folders if name in self._entries)
        return self._archive(inner).read(member[len(inner) + 1 :], limit)

    def _archive(self, name: str) -> "_Archive":
        with self._lock:
            if name not in self._inner:
                self._tally.add(archives=1)
                whole_name, depth = f"{self._name}/{name}", self._depth + 1
                self._inner[name] = _Archive(self._open(name), whole_name, self._tally, depth)
            return self._inner[name]

    def _open(self, name: str) -> IO[bytes]:
        entry, stream = self._entries[name], None
        if isinstance(self._file, zipfile.ZipFile):
            try:
                return self._file.open(name)
            except DAMAGE as error:
                raise InputError(
                    f"{name} in {self._name} is truncated or damaged, or is packed in a way that "
                    f"poetlite cannot read ({error}). Unpack it yourself, or download it again."
                ) from error
        assert isinstance(entry, tarfile.TarInfo)
        with contextlib.suppress(KeyError, RecursionError):
            stream = self._file.extractfile(entry)
        if stream is None:
            raise InputError(
                f"{name} in {self._name} is a link to a file that the archive does not hold. "
                "Make the archive again with tar --dereference."
            )
        return stream


def _whole_tar(stream: IO[bytes]) -> tarfile.TarFile:
    """tarfile takes a damaged or missing header for the end, so look for the true end's zeros."""
    archive = tarfile.open(fileobj=stream)  # noqa: SIM115
    archive.getmembers()
    archive.fileobj.seek(archive.offset)
    ending = archive.fileobj.read(4 * tarfile.RECORDSIZE)
    if not ending or any(ending):
        raise tarfile.ReadError("it breaks off before its end")
    return archive


@functools.lru_cache(maxsize=64)
def _cached(path: str, size: int, modified: int, process: int) -> _Archive:
    return _Archive(open(path, "rb"), path, _Unpacked(path, size))


def _opened(source: Source) -> _Archive:
    """Each process opens an archive once, and not once for each task."""
    with _opening:
        return _cached(source.path, source.size, source.modified, os.getpid())


def contents(path: str) -> list[Source]:
    """Every file in an archive and in the archives that it holds, or else the file itself."""
    status = os.stat(path)
    source = Source(path, "", status.st_size, status.st_mtime_ns)
    if not ARCHIVE.fullmatch(path):
        return [source]
    return [source._replace(member=name) for name in _opened(source).names()]


def read_member(source: Source, limit: int) -> bytes:
    """Up to `limit` bytes of a member."""
    return _opened(source).read(source.member, limit)


def close_archives() -> None:
    """Let go of the open archives, and of their temporary copies."""
    _cached.cache_clear()
