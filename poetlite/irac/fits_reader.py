"""Reading a FITS image quickly.

A BCD is one plain image under a header of several hundred cards, of which few are wanted.
Anything less plain, card or file, is left to astropy. A real subarray cube is read, with all the
cards that ingest wants, in 0.21 ms here and in 1.7 ms by `astropy.io.fits.open`. Each of the four
image stages reads every file, and a phase curve has 13,000 of them.
"""

import functools
import io
import itertools
import math
import os
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.utils.data import get_readable_fileobj
from numpy.typing import NDArray

from poetlite._support.errors import InputError
from poetlite.irac.containers import DAMAGE, read_member
from poetlite.products.frames import Source

LARGEST_FILE = 64 * 2**20
_CARD = 80
BLOCK = 2880  # A header and an image are each padded to a multiple of these bytes.
_MOST_UNITS, _USUAL_CARDS = 20, 400
_START, _END = b"SIMPLE  =", b"END".ljust(_CARD)
_END_NAME = np.frombuffer(_END, np.uint64)[0]
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", -32: ">f4", -64: ">f8"}
_VALUE = re.compile(
    rb"= +(?:([+-]?\d+)|([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)|([TF])|'([ -%(-~]*)') *(?:/.*)?",
    re.DOTALL,
)
_AGAIN = "Download it again, or remove it."


class Header:
    """The cards of a header, each parsed only when it is asked for. The first of a name wins."""

    def __init__(self, text: bytes) -> None:
        self.text = text
        self._rows = _rows(_names(text).tobytes())

    def get(self, keyword: str, default: Any = None) -> Any:
        """A keyword's value, or `default` if it has none that can be read."""
        if len(keyword) > 8 or not keyword.isprintable():
            return self._unusual(keyword, default)
        row = self._rows.get(keyword)
        if row is None:
            return default
        parts = _VALUE.fullmatch(self.text, row * _CARD + 8, (row + 1) * _CARD)
        if parts is None:
            return self._unusual(keyword, default)
        integer, real, logical, string = parts.groups()
        if string is not None:
            return string.decode().rstrip()
        return int(integer) if integer else float(real) if real else logical == b"T"

    def _unusual(self, keyword: str, default: Any) -> Any:
        from astropy.io import fits

        with warnings.catch_warnings(action="ignore"):
            try:
                value = fits.Header.fromstring(self.text.decode("latin-1")).get(keyword)
            except (fits.VerifyError, ValueError):
                return default
        return default if value is None else value

    def names(self) -> Iterable[str]:
        return self._rows.keys()


def _names(text: bytes) -> NDArray[np.uint64]:
    """The first eight bytes of every card."""
    return np.ndarray((len(text) // _CARD,), "u8", text, strides=(_CARD,))


@functools.lru_cache(maxsize=64)
def _rows(names: bytes) -> dict[str, int]:
    """The first card of each name. The files of one observation mostly have the same names."""
    text, rows = names.decode("latin-1"), dict[str, int]()
    for row in range(len(text) // 8):
        rows.setdefault(text[8 * row : 8 * row + 8].rstrip(" "), row)
    return rows


def _header_length(content: bytes) -> int | None:
    """Where the END card starts."""
    names = _names(content)
    for first in range(0, len(names), _USUAL_CARDS):
        for row in (names[first : first + _USUAL_CARDS] == _END_NAME).nonzero()[0].tolist():
            if content.startswith(_END, start := _CARD * (first + row)):
                return int(start)
    return None


def parse(content: bytes, name: object) -> tuple[Header, NDArray[Any]]:
    """The header and pixels of a FITS file's image. `name` is for messages."""
    if not content.startswith(_START):
        cause = "is truncated: it is empty" if not content else "is not a FITS file"
        raise InputError(f"{name} {cause}. {_AGAIN}")
    end = _header_length(content)
    if end is None:
        raise InputError(f"{name} is truncated or damaged: its header has no end. {_AGAIN}")
    header = Header(content[:end])
    scaling = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    layout = _layout(header.text[: 6 * _CARD])
    if layout is None or scaling != (1, 0, None):
        return _parse_with_astropy(content, name)
    (shape, kind), start = layout, (end // BLOCK + 1) * BLOCK
    needed = start + math.prod(shape) * kind.itemsize
    if len(content) < needed:
        raise InputError(f"{name} is truncated: it has {len(content)} of {needed} bytes. {_AGAIN}")
    return header, np.ndarray(shape, kind, content, start)


@functools.lru_cache(maxsize=64)
def _layout(first_cards: bytes) -> tuple[tuple[int, ...], np.dtype[Any]] | None:
    """The shape and type of the first unit's image, if it has one. Files mostly open alike."""
    header = Header(first_cards)
    axes, kind = header.get("NAXIS"), _TYPES.get(header.get("BITPIX"))
    if axes not in (2, 3) or kind is None:
        return None
    shape = tuple(header.get(f"NAXIS{axis}") for axis in range(int(axes), 0, -1))
    whole = all(type(length) is int and length > 0 for length in shape)
    return (shape, np.dtype(kind)) if whole else None


def _parse_with_astropy(content: bytes, name: object) -> tuple[Header, NDArray[Any]]:
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(content)) as units:
            # A negative size makes astropy read the same unit for ever.
            for unit in itertools.islice(units, _MOST_UNITS):
                if unit.is_image and 0 < math.prod(unit.shape or (0,)) <= LARGEST_FILE // 4:
                    text = unit.header.tostring(endcard=False) + units[0].header.tostring()
                    return Header(text.encode("latin-1")), np.array(unit.data)
    except Exception as error:  # astropy raises many kinds for a damaged file.
        raise InputError(f"{name} is truncated or damaged ({error}). {_AGAIN}") from error
    raise InputError(f"{name} holds no image of the size of an IRAC frame. Remove it.")


def read_image(source: Source) -> tuple[Header, NDArray[Any]]:
    """The header and pixels of a file that has not changed since it was listed."""
    return parse(read_content(source), source)


def read_content(source: Source) -> bytes:
    """The bytes of a FITS file. It may be compressed, and may lie in a zip or tar file."""
    try:
        content = _as_stored(source)
        if not content.startswith(_START):
            with get_readable_fileobj(io.BytesIO(content), encoding="binary") as stream:
                content = stream.read(LARGEST_FILE + 1)
    except FileNotFoundError as error:
        raise InputError(_changed(source, "has been moved or deleted")) from error
    except (*DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"Cannot read {source}: {error.strerror}.") from error
        raise InputError(f"{source} is truncated or damaged ({error}). {_AGAIN}") from error
    if len(content) > LARGEST_FILE:
        raise InputError(
            f"{source} is over {LARGEST_FILE >> 20} MB, too large for an IRAC frame. Remove it."
        )
    return content


def _as_stored(source: Source) -> bytes:
    status = os.stat(source.path)
    if (status.st_size, status.st_mtime_ns) != (source.size, source.modified):
        raise InputError(_changed(source, "has changed"))
    if source.member:
        return read_member(source, LARGEST_FILE + 1)
    with open(source.path, "rb") as stream:
        return stream.read(min(source.size, LARGEST_FILE + 1))


def _changed(source: Source, how: str) -> str:
    return (
        f"{source.path} {how} since the frames were ingested. Put it back, or run again from "
        "the ingest stage (--from ingest)."
    )
