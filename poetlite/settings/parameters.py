"""Lines of `[parameters]`, such as `depth = 0.002, min=0, prior=normal(0.002, 0.0001)`."""

import re
from collections.abc import Mapping
from typing import Any

from poetlite._support.errors import InputError, prefixed, suggest
from poetlite._support.text import plain, shorten, unquote
from poetlite.settings.analysis import ParameterSetting
from poetlite.settings.schema import Keys, check_size
from poetlite.settings.values import quantity

_NUMBERS = {"start": "start", "min": "low", "max": "high", "step": "step"}
_WORDS = (*_NUMBERS, "prior", "same_as", "fixed", "free")
_PRIORS = ("normal", "log_uniform", "uniform")
_EXAMPLE = "0.002, min=0, max=0.01, prior=normal(0.002, 0.0001)"
_BETWEEN_ITEMS = re.compile(
    r"(?:[,;\n]|(?<![\s=])\s+(?=\w+\s*=|(?:fixed|free)\b))(?![^()]*\))", re.IGNORECASE
)


def as_parameters(given: Keys | None) -> dict[str, ParameterSetting]:
    """Settings by name, each given as itself, as a line, as a dictionary or as its start alone."""
    if not isinstance(given, Mapping | None):
        raise InputError('parameters must be a dictionary, such as {"depth": "2000 ppm, min=0"}.')
    settings = {}
    for name, value in (given or {}).items():
        with prefixed(f"[parameters] {name}"):
            settings[str(name)] = _as_parameter(value)
    return settings


def _as_parameter(value: Any) -> ParameterSetting:
    if isinstance(value, ParameterSetting):
        return value
    if isinstance(value, str):
        return parse_parameter(value)
    fields: dict[str, Any] = {}
    for word, item in value.items() if isinstance(value, Mapping) else [("start", value)]:
        fields |= (
            _read_prior(str(item)) if word == "prior" else {_NUMBERS.get(word, str(word)): item}
        )
    setting = ParameterSetting(**fields)
    _check(setting)
    return setting


def parse_parameter(text: str) -> ParameterSetting:
    """A start, then any of min, max, step, prior, same_as, and `fixed` or `free`."""
    items = [item.strip() for item in _BETWEEN_ITEMS.split(plain(unquote(text)))]
    if not any(items):
        raise InputError(f"the value is missing. Write, for example, {_EXAMPLE}")
    fields: dict[str, Any] = {}
    for item in filter(None, items):
        for name, value in _read_item(item).items():
            if name in fields:
                raise InputError(
                    f"'{shorten(item)}' sets again what is already set on this line. Use decimal "
                    f"points, and name all but the first number, as in {_EXAMPLE}"
                )
            fields[name] = value
    setting = ParameterSetting(**fields)
    _check(setting)
    return setting


def _read_item(item: str) -> dict[str, Any]:
    if "±" in item or "+-" in item or "+/-" in item:
        raise InputError(f"write '{shorten(item)}' as prior=normal(MEAN, WIDTH).")
    parts = re.fullmatch(r"([A-Za-z_]+)\s*[=:]?\s*(.*)", item, re.DOTALL)
    if not parts:
        return {"start": quantity(item, None)}
    word, rest = parts[1].lower(), parts[2]
    if word in _NUMBERS:
        unbounded = word + rest.lower().lstrip("+") in ("min-inf", "maxinf")
        return {_NUMBERS[word]: float(rest) if unbounded else quantity(rest, None)}
    if word in ("fixed", "free") and not rest:
        return {"fixed": word == "fixed"}
    if word == "same_as" and rest:
        return {"same_as": unquote(rest.strip("()"))}
    if word == "prior" or word in _PRIORS:
        return _read_prior(rest if word == "prior" else item)
    hint = f"Write, for example, {_EXAMPLE}" if word in _WORDS else suggest(word, _WORDS)
    raise InputError(f"cannot read '{shorten(item)}'. {hint}")


def _read_prior(text: str) -> dict[str, Any]:
    parts = re.fullmatch(r"([\w-]+)\s*(?:\((.*)\))?", text, re.DOTALL)
    kind = parts[1].lower().replace("-", "_") if parts else text
    if not parts or kind not in _PRIORS:
        raise InputError(f"'{shorten(text)}' is not a prior. {suggest(kind, _PRIORS)}")
    if re.search(r"(?<![\d.])\d+,\d+(?![\d.])", parts[2] or "") and kind == "normal":
        raise InputError(f"in '{shorten(text)}', use decimal points and a space after each comma.")
    values = [quantity(item, None) for item in (parts[2] or "").split(",") if item.strip()]
    if kind == "normal":
        if len(values) not in (2, 3) or min(values[1:]) <= 0:
            raise InputError(
                "write normal(MEAN, WIDTH) or normal(MEAN, BELOW, ABOVE), with positive widths."
            )
        return {"normal": tuple(values), "log_uniform": False}
    if len(values) not in (0, 2):
        raise InputError(f"write {kind}(MIN, MAX), or {kind} beside min and max.")
    return {"log_uniform": kind == "log_uniform"} | dict(zip(("low", "high"), values, strict=False))


def _check(setting: ParameterSetting) -> None:
    start, low, high = setting.start, setting.low, setting.high
    for value in (start, setting.step, *(setting.normal or ())):
        check_size(value or 0.0)
    if low is not None and high is not None and low >= high:
        raise InputError(f"min ({low}) must be below max ({high}).")
    if start is not None and low is not None and start < low:
        raise InputError(f"the start, {start}, is below min ({low}).")
    if start is not None and high is not None and start > high:
        raise InputError(f"the start, {start}, is above max ({high}).")
    if setting.step is not None and setting.step <= 0:
        raise InputError("step must be positive. To hold the parameter, write `fixed`.")
    if setting.log_uniform and low is not None and low <= 0:
        raise InputError(f"a log_uniform prior needs a positive min, not {low}.")
    if setting.same_as and setting != ParameterSetting(same_as=setting.same_as):
        raise InputError(
            "same_as stands alone on its line. Put any start, bounds or prior on the line of "
            f"{setting.same_as}."
        )
