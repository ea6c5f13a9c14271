"""How a section of settings declares its keys and checks their values.

A section is a frozen dataclass whose fields are made by `key`. A field's annotation says how its
text is read, and its `Rule` holds the meaning, unit and limits. The manual is made from the same.
"""

import dataclasses
import functools
import inspect
import textwrap
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

from poetlite._support.components import Component, Reference
from poetlite._support.display import Displayed
from poetlite._support.errors import InputError, prefixed, suggest
from poetlite._support.text import shorten, unquote
from poetlite.settings.values import convert, split_list

# The size of any number but 0, whatever its key. Beyond these, its square is not safe to use.
SMALLEST, LARGEST = 1e-100, 1e100
# A dictionary that stands for the lines of a section.
Keys: TypeAlias = Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Rule:
    """What one key means and allows. Limits and choices apply to each item of a list.

    A list may have `most_items`. With `own_components`, the key also takes a user's own model,
    or a reference to one.
    """

    doc: str
    choices: Collection[str] | Callable[[], Collection[str]] | None = None
    low: float | None = None
    high: float | None = None
    unit: str = ""
    own_components: bool = False
    most_items: int = 100

    @property
    def description(self) -> str:
        return f"{self.doc} The unit is `{self.unit}`." if self.unit else self.doc

    def allowed(self) -> Collection[str] | None:
        return self.choices() if callable(self.choices) else self.choices

    def apply(self, value: Any) -> Any:
        """The value, with a choice in its usual spelling. Refuses what is not allowed."""
        if isinstance(value, tuple):
            if len(value) > self.most_items:
                raise InputError(
                    f"{len(value):,} values are over the limit of {self.most_items:,}."
                )
            return tuple(map(self.apply, value))
        if isinstance(value, Reference):
            return value
        if isinstance(value, str) and (choices := self.allowed()) is not None:
            word = value.lower().replace("-", "_").replace(" ", "_")
            if value not in choices and word not in choices:
                hints = [suggest(value, choices)] if choices else []
                hints += (
                    ["Name a model of your own as FILE.py:NAME."] if self.own_components else []
                )
                raise InputError(f"'{shorten(value)}' is not known. {' '.join(hints)}")
            return value if value in choices else word
        if isinstance(value, int | float):
            unit = f" {self.unit}" if self.unit else ""
            if self.low is not None and value < self.low:
                raise InputError(f"{value}{unit} is below the limit of {self.low:,}{unit}.")
            if self.high is not None and value > self.high:
                raise InputError(f"{value}{unit} is above the limit of {self.high:,}{unit}.")
            check_size(value)
        return value


def check_size(value: float) -> None:
    if value and not SMALLEST <= abs(value) <= LARGEST:
        raise InputError(
            f"{shorten(str(value))} is beyond the limits on the size of any number but 0, which "
            f"are {SMALLEST} and {LARGEST}."
        )


def key(default: Any, doc: str, **limits: Any) -> Any:
    """Declare a key. Its annotation says how the text of a config file is read."""
    metadata = {"rule": Rule(doc, **limits)}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def error_of_key(note: str = "") -> Any:
    """Declare `NAME_err`, the standard error of the key `NAME`, whose unit and limit it takes."""
    return dataclasses.field(default=None, metadata={"error": note})


class Keyed(Displayed):
    """A dataclass that users make by naming its fields. A misspelt name gets a suggestion."""

    def __new__(cls, *values: Any, **keys: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        if values:
            raise InputError(f"{cls.__name__} takes each value by its name, as in {known[0]}=...")
        for name in keys:
            if name not in known:
                hint = suggest(name, known)
                raise InputError(f"{cls.__name__} has no key '{shorten(name)}'. {hint}")
        return super().__new__(cls)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Section(Keyed):
    """The keys of one `[section]`, checked when it is made.

    A value may be given as it would be typed in a config, and a list as any sequence or one item.
    """

    section: ClassVar[str]

    def __init_subclass__(cls) -> None:
        """List the keys in the docstring, so that `help` and the API reference describe them."""
        super().__init_subclass__()
        lines = [inspect.cleandoc(cls.__doc__ or ""), "", "Parameters", "----------"]
        for name, field in vars(cls).items():
            if isinstance(field, dataclasses.Field):
                if "error" in field.metadata:
                    of = name.removesuffix("_err")
                    doc = f"Standard error of `{of}`. {field.metadata['error']}".strip()
                    like = vars(cls)[of].metadata["rule"]
                    rule = Rule(doc, low=0, high=like.high - min(like.low, 0), unit=like.unit)
                    field.metadata = types.MappingProxyType({"rule": rule})
                description = textwrap.fill(field.metadata["rule"].description, 90)
                lines += [name, textwrap.indent(description, "    ")]
        cls.__doc__ = "\n".join(lines)

    def __post_init__(self) -> None:
        for name in rules(type(self)):
            object.__setattr__(self, name, checked(type(self), name, getattr(self, name)))
        for name, value in vars(self).items():
            of = name.removesuffix("_err")
            if of != name and value and getattr(self, of) in (None, ()):
                raise InputError(
                    f"[{self.section}] {name} is given without {of}. Add that, or remove the error."
                )
        self._check()

    def _check(self) -> None:
        """Refuse keys that are each valid but do not go together."""


Settings = TypeVar("Settings", bound=Section)


def as_settings(kind: type[Settings], given: Settings | Keys | None) -> Settings:
    """A section's settings, from themselves, from a dictionary of keys, or else the defaults."""
    if isinstance(given, kind):
        return given
    if given is None or isinstance(given, Mapping):
        return kind(**{str(name).lower(): value for name, value in (given or {}).items()})
    raise InputError(
        f"[{kind.section}] is given as {shorten(repr(given))}. Give poetlite.settings."
        f"{kind.__name__}(...), or a dictionary of its keys."
    )


def rules(kind: type[Section]) -> dict[str, tuple[Any, Rule]]:
    """The annotation and the rule of each key of a `Section` class."""
    return _rules(typing.cast(Any, kind))


@functools.cache
def _rules(kind: Any) -> dict[str, tuple[Any, Rule]]:
    hints = typing.get_type_hints(kind)
    return {f.name: (hints[f.name], f.metadata["rule"]) for f in dataclasses.fields(kind)}


def checked(kind: type[Section], name: str, value: Any) -> Any:
    """The value of one key, in its declared type and within its limits."""
    annotation, rule = rules(kind)[name]
    with prefixed(f"[{kind.section}] {name}"):
        if rule.own_components:
            return rule.apply(
                _components(value) if typing.get_origin(annotation) is tuple else _component(value)
            )
        return rule.apply(convert(value, annotation, rule.unit))


def _component(value: Any) -> str | Component:
    if isinstance(value, Component):
        return value
    if callable(value):
        raise InputError(
            "a function needs a description of what it gives. Wrap it in poetlite.models.Signal, "
            "poetlite.models.LinearTerms or poetlite.noise.Correlation."
        )
    text = convert(value, str)
    place, _, name = text.rpartition(":")
    reference = f"{unquote(place)}:{name.strip()}"
    return Reference(reference) if Reference.FORM.fullmatch(reference) else text


def _components(value: Any) -> tuple[str | Component, ...]:
    if isinstance(value, str):
        # A file's name may hold spaces, which otherwise part the items of a list.
        value = split_list(value) if ":" in value else convert(value, tuple[str, ...])
    elif not isinstance(value, Iterable):
        value = [] if value is None else [value]
    return tuple(map(_component, value))
