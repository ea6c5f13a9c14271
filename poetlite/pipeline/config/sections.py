"""From the text under one heading of a config to its settings, such as `[mask]` to `MaskSettings`.

Every message names the file and line at fault. Paths are made absolute, starting from the folder of
the file in which they were typed.
"""

import functools
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from poetlite._support.components import Reference
from poetlite._support.errors import InputError, prefixed, suggest
from poetlite._support.text import shorten
from poetlite.pipeline.config.ini import Ini
from poetlite.settings.analysis import ParameterSetting
from poetlite.settings.parameters import parse_parameter
from poetlite.settings.schema import Section, Settings, checked, rules
from poetlite.settings.values import Paths, one_or_more_paths


def kind_of(section: str) -> str:
    """A section's heading without the name of a planet."""
    return "planet" if section.startswith("planet ") else section


def check_sections(ini: Ini, known: Collection[str]) -> None:
    for name, place in ini.places.items():
        if kind_of(name) not in known:
            named = name.startswith("planet") and "planet" in known
            hint = "Write [planet NAME], with a space." if named else suggest(name, known)
            raise InputError(f"{place}: [{shorten(name)}] is not a section. {hint}")


def read_section(
    ini: Ini,
    kind: type[Settings],
    variables: Mapping[str, str] = os.environ,
    others: Collection[type[Section]] = (),
    heading: str = "",
) -> Settings:
    """The settings, with paths made absolute. A stray key's home is looked for in `others`."""
    heading = heading or kind.section
    entries = ini.sections.get(heading, {})
    values = {}
    for name, entry in entries.items():
        with prefixed(entry.place):
            if name not in rules(kind):
                raise InputError(unknown_key(name, kind, others))
            locate = functools.partial(full_path, folder=entry.folder, variables=variables)
            may_be_list = rules(kind)[name][0] == Paths
            value = one_or_more_paths(entry.value, locate) if may_be_list else entry.value
            values[name] = _with_paths(checked(kind, name, value), locate)
    try:
        return kind(**values)
    except InputError as error:
        named = re.match(rf"\[{kind.section}\] (\w+)", str(error))
        culprit = entries.get(named[1]) if named else None
        place = culprit.place if culprit else ini.places.get(heading, ini.path)
        raise InputError(f"{place}: {error}") from None


def read_parameters(ini: Ini) -> dict[str, ParameterSetting]:
    """Every line of `[parameters]`, by its name as typed."""
    settings = {}
    for entry in ini.sections.get("parameters", {}).values():
        with prefixed(f"{entry.place}: [parameters] {entry.key}"):
            settings[entry.key] = parse_parameter(entry.value)
    return settings


def unknown_key(name: str, kind: type[Section], others: Collection[type[Section]]) -> str:
    homes = [f"[{other.section}]" for other in others if name in rules(other)]
    hint = f"It belongs in {' or '.join(homes)}." if homes else suggest(name, rules(kind))
    return f"[{kind.section}] has no key '{shorten(name)}'. {hint}"


def _with_paths(value: Any, locate: Callable[[str], Path]) -> Any:
    if isinstance(value, tuple):
        return tuple(_with_paths(item, locate) for item in value)
    if isinstance(value, Reference) and isinstance(value.place, Path):
        return Reference(f"{locate(str(value.place))}:{value.name}")
    return locate(str(value)) if isinstance(value, Path) else value


def full_path(text: str, folder: Path, variables: Mapping[str, str] = os.environ) -> Path:
    """A typed path with `~` and `$VARIABLES` expanded, relative to `folder`."""

    def expand(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        if not variables.get(name):
            raise InputError(f"the variable {name} is not set. Set it, or write the path in full.")
        # A variable that holds a relative path was set with the working folder in mind.
        value = os.path.expanduser(variables[name])
        return os.path.abspath(value) if found.start() == 0 and os.path.exists(value) else value

    if re.search(r"[\x00-\x1f]", text):
        raise InputError(f"the path '{shorten(text)}' must stand alone on one line.")
    text = os.path.expanduser(re.sub(r"\$(?:([A-Za-z_]\w*)|\{(\w+)\})", expand, text))
    if not os.path.exists(folder / text):
        text = text.replace("\\", "/")
    return Path(os.path.realpath(folder / text) if ".." in text else folder / text)
