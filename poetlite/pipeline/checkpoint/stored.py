"""A product taken apart into what a checkpoint can hold, and put together again."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from astropy.table import Table


@dataclass(frozen=True)
class Stored:
    """Named tables, and whatever else as plain JSON values.

    Columns hold numbers, booleans or any text, with any further dimensions, and come back with
    the same names, types and units. Table names are upper-case ASCII. JSON turns tuples into lists.
    """

    tables: dict[str, Table]
    meta: dict[str, Any] = field(default_factory=dict)


Value = TypeVar("Value")


def plain_fields(value: Any, but: Collection[str] = ()) -> dict[str, Any]:
    """The fields of a dataclass by name. One that is left out, and so is None, has none."""
    fields = () if value is None else dataclasses.fields(value)
    return {f.name: getattr(value, f.name) for f in fields if f.name not in but}


def rebuild(kind: type[Value], fields: Mapping[str, Any], **others: Any) -> Value:
    """Fields that were added since the file was written take their defaults."""
    known = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(
        **{name: _tuples(value) for name, value in fields.items() if name in known} | others
    )


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
