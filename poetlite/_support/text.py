"""Text and numbers as people save and type them, and as JSON for their programs."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import charset_normalizer

from poetlite._support.errors import InputError

MAX_TYPED_BYTES = 1_000_000

# A config has too few accents to tell one code page from another, so only Western ones are tried.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}(?P<gap>[{gaps} '’])\d{{3}}((?P=gap)\d{{3}})*([{mark}]\d*)?", re.ASCII
    )
    for mark, gaps in ((".", ","), (",", "."))
}
_LOOKALIKES = str.maketrans("−–\u00a0\u202f\u2009", "--   ", "\ufeff\u200b")


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's contents, unpacked if it is compressed."""
    from astropy.utils.data import get_readable_fileobj

    try:
        with open(path, "rb") as file, get_readable_fileobj(file, encoding="binary") as unpacked:
            content: bytes = unpacked.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder, where a file is needed.") from None
    except Exception as error:  # Each kind of compression has errors of its own.
        raise InputError(f"{path} cannot be read: {error}.") from None
    if len(content) > limit:
        raise InputError(f"{path} is over the limit of {limit / 1e6:g} MB. Is it the right file?")
    return content


def decode(content: bytes, path: Path) -> str:
    """Text in any usual encoding, with plain line ends, spaces and minus signs left as typed."""
    matches = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf)
    # Valid UTF-8 is UTF-8, though the library may find a minus sign likelier as three letters.
    for match in sorted(matches, key=lambda match: "utf_8" not in match.could_be_from_charset):
        if "\0" not in (text := str(match)):
            return re.sub(r"\r\r?\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    raise InputError(f"{path} is not a text file, or is damaged. Save it as plain text.")


def read_text(path: Path, limit: int = MAX_TYPED_BYTES) -> str:
    """A text file's contents, whatever its encoding and line ends."""
    return decode(read_bytes(path, limit), path)


def plain(text: str) -> str:
    """The text with a word processor's minus signs and spaces made ordinary."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def read_number(text: str, mark: str) -> float | None:
    """The value of `text` where the decimal mark is "." or ",", or None if it has none."""
    text = plain(text).strip()
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped["gap"], "")
    if mark == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text.lower().replace("d", "e")) if _PLAIN.fullmatch(text) else None


def number(text: str) -> float:
    """A typed number. A comma may be a decimal mark or split thousands, if only one fits."""
    point, comma = read_number(text, "."), read_number(text, ",")
    if point is not None and comma is not None and "," in text:
        raise InputError(f"'{text}' could be {comma:g} or {point:g}. Write the one that you mean.")
    value = comma if point is None else point
    if value is None:
        raise InputError(f"'{shorten(text)}' is not a number.")
    return value


def shorten(text: str, length: int = 60) -> str:
    """A user's text made fit for one line of a message."""
    shown = "".join(char if char.isprintable() else " " for char in text[:length])
    return f"{shown}..." if len(text) > length else shown


def first_few(items: Sequence[object], most: int = 1) -> str:
    """The first items of a list, and how many more there are, for a message."""
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def unquote(text: str) -> str:
    """The text without the spaces and the one pair of quotes around it."""
    text = text.strip()
    if len(text) > 1 and text[0] + text[-1] in ('""', "''", "“”", "‘’", "„“"):
        inner = text[1:-1]
        return text if text[-1] in inner else inner
    return text


def json_text(value: Any, indent: int = 1) -> str:
    """Strict JSON, with null for a number that is not finite, and any other object as its text."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False, default=str) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
