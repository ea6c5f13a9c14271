"""Values as they are typed in a config or passed from Python, made into the declared type.

`convert` is given a key's annotation and unit. With those, `2 h` becomes a number of days, and
`1.5, 2` a tuple. Whatever could be read in two ways is refused.
"""

import contextlib
import itertools
import numbers
import os
import re
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NewType

from poetlite._support.errors import InputError
from poetlite._support.text import number, plain, read_number, shorten, unquote

MAX_ITEMS = 10_000
# No date or span of time is larger than this: a Julian date is about a quarter of it.
MOST_DAYS = 10**7
SOLAR_DENSITY = 1.4098  # g/cm³

# An angle in degrees, whose sexagesimal form is in hours.
RightAscension = NewType("RightAscension", float)
# One path stays a plain `Path`.
Paths = Path | tuple[Path, ...] | None

# The spellings of units that astropy does not know: in lower case, without a last s,
# spaces or underscores.
_BODIES = {
    "sun": ("sun", "sol", "solar", "☉", "⊙", "odot"),
    "jup": ("j", "jup", "jupiter"),
    "earth": ("e", "earth", "⊕", "oplus"),
}
_SIZES = {"M": ("m{}", "{}mas", "{}masse"), "R": ("r{}", "{}radiu", "{}radii")}
_SPELLINGS = {
    **{"sec": "s", "°": "deg", "px": "pixel", "ppm": "1e-6", "cy": "100 yr", "kelvin": "K"},
    **{"hs": "h", "ds": "d"},  # Nobody means hectoseconds or deciseconds.
    **{"g/cc": "g/cm3", "gcc": "g/cm3", "dex(cm/s2)": "dex", "µm": "um", "μm": "um"},
    **dict.fromkeys(("rhosun", "ρsun", "ρ☉", "ρ⊙"), f"{SOLAR_DENSITY} g/cm3"),
    **{
        form.format(name): f"{size}_{body}"
        for body, names in _BODIES.items()
        for size, forms in _SIZES.items()
        for name, form in itertools.product(names, forms)
    },
}
# A unit starts at the first letter after a digit, unless that letter marks an exponent.
_WITH_UNIT = re.compile(r"(.*?[\d.,])\s*(?![eEdD][+-]?\d)((?:[^\W\d_]|[%°]).*)")
# A parameter's value is in whichever of these its own unit can be converted to.
_PARAMETER_UNITS = ("d", "", "deg", "g/cm3")
_TRUTH = {
    **dict.fromkeys(("yes", "true", "on", "y", "1"), True),
    **dict.fromkeys(("no", "false", "off", "n", "0"), False),
}
_QUOTED = r"""("[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)"""


def in_unit(value: Any, unit: str, target: str) -> Any:
    """A value converted from one unit to another. Raises ValueError if it cannot be."""
    from astropy.units import Unit

    if unit.lower() == target.lower():
        return value
    singular = re.sub(r"(?<=[a-z]{2})s$", "", unit.lower())
    if spelt := _SPELLINGS.get(re.sub(r"[\s_{}\\]", "", singular)):
        return value / Unit(target).to(spelt)
    try:
        return value / Unit(target).to(unit)
    except ValueError:
        return value / Unit(target).to(singular)


def quantity(value: Any, unit: str | None = "") -> float:
    """A number in `unit`, from a plain one, text such as "2 h", or an astropy Quantity or Time.

    A `unit` of None stands for that of any parameter. A Time is its Julian date on its own scale.
    """
    digits, suffix = value, ""
    if isinstance(value, str):
        text = plain(value).strip()
        typed, suffix = parts.groups() if (parts := _WITH_UNIT.fullmatch(text)) else (text, "")
        digits = number(typed)
    elif hasattr(value, "jd"):
        digits, suffix = value.jd, "d"
    elif hasattr(value, "unit"):
        digits, suffix = value.value, str(value.unit or "")
    digits = digits[()] if getattr(digits, "ndim", 1) == 0 else digits
    if not _is_real(digits) or not abs(digits) <= sys.float_info.max:
        raise InputError(f"{shorten(repr(value))} is not a finite number.")
    if not suffix:
        return float(digits)
    for target in _PARAMETER_UNITS if unit is None else (unit,):
        with contextlib.suppress(ValueError, ArithmeticError):
            return float(in_unit(float(digits), suffix, target))
    fix = f"Give it in {unit}" if unit else "Give a plain number"
    fix = "Use s, min, h or d" if unit in ("s", "d") else fix
    raise InputError(f"'{shorten(str(value))}' has a unit that does not fit here. {fix}.")


def _angle(value: Any, first_unit: str) -> float:
    """In degrees. `first_unit` is that of the first number in a form like 10:19:37.96."""
    if getattr(value, "unit", None) and value.unit.is_equivalent("deg"):
        return quantity(value.to_value("deg"))
    text = plain(str(value)).strip()
    if not re.search(r"\d[\s:hd°]+\d|h|\dd$", text, re.IGNORECASE):
        return quantity(value, "deg")
    from astropy.coordinates import Angle

    text = text.lower().translate(str.maketrans("’”,", "'\".")).replace("''", '"')
    try:
        return float(Angle(text, unit=first_unit).degree)
    except ValueError:
        raise InputError(
            f"'{shorten(text)}' is not an angle. Write degrees, or a form like 10:19:37.96, "
            f"which starts with {first_unit}s."
        ) from None


def one_or_more_paths(text: str, locate: Callable[[str], Path] = Path) -> str | list[str]:
    """The items of a list of paths, or else the text. A file's name may have a comma in it."""
    items = split_list(text)
    if "\n" in text:
        return items
    if len(items) < 2 or os.path.exists(locate(unquote(text))):
        return text
    return items if any(os.path.exists(locate(unquote(item))) for item in items) else text


def as_text(value: Any) -> str:
    """A setting as it would be typed in a config."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return ", ".join(f"{name}:{item}" for name, item in value.items())
    if isinstance(value, tuple):
        ranges = (" to ".join(map(as_text, v)) if isinstance(v, tuple) else v for v in value)
        return ", ".join(map(as_text, ranges))
    if hasattr(value, "jd"):
        return f"{value.jd} d"
    return "" if value is None else str(value)


def truth(value: Any) -> bool:
    try:
        return _TRUTH[str(value).strip().lower()]
    except KeyError:
        raise InputError(f"'{shorten(str(value))}' is neither yes nor no.") from None


def convert(value: Any, kind: Any, unit: str = "") -> Any:
    """`value` as `kind`, which is the annotation of a key."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return _one_of(value, parts, unit)
    if origin is tuple:
        return _sequence(value, parts, unit)
    if origin in (Mapping, dict):
        return _pairs(value)
    if origin is Literal:
        return _one_of(value, (kind,), unit)
    if isinstance(value, str):
        value = unquote(value)
        if not value and kind is not str:
            raise InputError("the value is missing. Give one, or remove the key.")
    if kind is bool:
        return truth(value)
    if kind is RightAscension or (kind is float and unit == "deg"):
        return _angle(value, "degree" if kind is float else "hour")
    if kind in (int, float):
        return _whole(value) if kind is int else quantity(value, unit)
    if not isinstance(value, str | os.PathLike) and (kind is Path or not _is_real(value)):
        raise InputError(f"{shorten(repr(value))} is not {'a path' if kind is Path else 'text'}.")
    return Path(os.path.expanduser(value)) if kind is Path else kind(value)


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _whole(value: Any) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d{1,40}(_\d{3}){0,9}", value):
        return int(value)
    real = read_number(value, ".") if isinstance(value, str) else None
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
        raise InputError(
            f"'{value}' is unclear, since its point may mark thousands. Write a whole number "
            "without a point."
        )
    real = quantity(value if real is None else real)
    if not real.is_integer():
        raise InputError(f"{real:g} is not a whole number.")
    return int(real)


def _one_of(value: Any, kinds: tuple[Any, ...], unit: str) -> Any:
    words = [w for kind in kinds if typing.get_origin(kind) is Literal for w in kind.__args__]
    others = [k for k in kinds if k is not type(None) and typing.get_origin(k) is not Literal]
    word = unquote(value).lower() if isinstance(value, str) else "none" if value is None else None
    if word in words:
        return word
    if word in ("", "none") and type(None) in kinds:
        return None
    for kind in others[:-1]:
        with contextlib.suppress(InputError):
            return convert(value, kind, unit)
    try:
        if not others:
            raise InputError(f"'{shorten(str(value))}' is not known.")
        return convert(value, others[-1], unit)
    except InputError as error:
        also = f" It may be {' or '.join(words)}." if words else ""
        raise InputError(f"{error}{also}") from None


def _sequence(value: Any, kinds: tuple[Any, ...], unit: str) -> tuple[Any, ...]:
    any_length = kinds[-1] is Ellipsis
    if isinstance(value, str):
        items: list[Any] = _items(value, kinds[0], any_length, unit)
    elif isinstance(value, Iterable) and getattr(value, "ndim", 1) != 0:
        items = list(value)
        is_flat = all(_is_real(item) or getattr(item, "ndim", 1) == 0 for item in items)
        if typing.get_origin(kinds[0]) is tuple and items and is_flat:
            items = [items]
    else:
        items = [] if value is None else [value]
    if len(items) > MAX_ITEMS:
        raise InputError(f"{len(items)} values are over the limit of {MAX_ITEMS}.")
    if any_length:
        return tuple(convert(item, kinds[0], unit) for item in items)
    if len(items) != len(kinds):
        raise InputError(f"'{shorten(str(value))}' must be {len(kinds)} values.")
    return tuple(convert(item, kind, unit) for item, kind in zip(items, kinds, strict=True))


def split_list(text: str, separators: str = r"[,;\n]") -> list[str]:
    """The items of a list, split wherever the pattern stands outside quotes."""
    pieces = re.split(rf"(?<![^\s,;:=]){_QUOTED}|{separators}", text)
    items = [pieces[0]]
    for quoted, following in zip(pieces[1::2], pieces[2::2], strict=True):
        if quoted is None:
            items.append(following)
        else:
            items[-1] += quoted + following
    return [item.strip() for item in items if item.strip()]


def _items(text: str, kind: Any, any_length: bool, unit: str) -> list[str]:
    text = text.strip()
    if kind is not Path:
        text = plain(unquote(text))
    if re.fullmatch(r"\[[^\[\]]*\]|\([^()]*\)", text):
        text = text[1:-1]
    if kind is Path:
        return split_list(text)
    if text.lower() == "none" and typing.get_origin(kind) is not typing.Union:
        return []
    if kind is str:
        # Names have no spaces; text with a unit holds several numbers.
        return split_list(text) if unit else split_list(text, r"[,;\s]")
    if typing.get_origin(kind) is tuple:
        return split_list(text, r"[;\n]|(?<!\d),|,(?!\d)" if "." not in text else r"[,;\n]")
    return _numbers(text, any_length and float in (kind, *typing.get_args(kind)))


def _numbers(text: str, may_be_one: bool) -> list[str]:
    """Split at commas, semicolons, `to`, or the spaces before a number."""
    gaps = r"[;\n]|\s+to\s+|(?<=[\d.,])\s+(?=[-+]?[.\d])"
    if ";" in text or " to " in text:
        return [item.rstrip(",") for item in split_list(text, gaps)]
    words = [word.rstrip(",") for word in split_list(text, gaps)]
    ambiguous = [word for word in words if re.fullmatch(r"[+-]?\d+,\d+( ?[^\W\d]+)?", word)]
    if ambiguous and (may_be_one or len(words) > 1):
        raise InputError(
            f"'{ambiguous[0]}' could be one number or two. Write "
            f"'{ambiguous[0].replace(',', '.')}' or '{ambiguous[0].replace(',', ', ')}'."
        )
    return split_list(text, f",|{gaps}")


def _pairs(value: Any) -> dict[str, str]:
    if isinstance(value, str):
        items = split_list(unquote(value), r"[,;\n]|\s+(?=\w+\s*[:=])")
        value = [re.split(r"[:=]", item, maxsplit=1) for item in items]
    elif isinstance(value, Mapping):
        value = value.items()
    pairs: dict[str, str] = {}
    for pair in value if isinstance(value, Iterable) else [value]:
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not str(pair[1]).strip():
            raise InputError("write pairs like `time:BJD, flux:2`.")
        name = str(pair[0]).strip().lower()
        if name in pairs:
            raise InputError(f"'{shorten(name)}' is given twice.")
        pairs[name] = unquote(str(pair[1]))
    return pairs
