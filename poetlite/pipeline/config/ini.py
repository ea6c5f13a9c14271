"""The text of a config file, split into sections and keys.

`configparser` reads the lines. Every value stays text, as an `Entry` that knows its file and line,
so that a later check can say where the fault is. A `--set` on the command line is one more entry.
"""

import configparser
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from poetlite._support.errors import InputError
from poetlite._support.text import plain, read_text, shorten

_MAX_LINE = 20_000
_KEY = re.compile(r"[\w.-]+\s*([=:])")
_QUOTED_OR_COMMENT = re.compile(
    r"""(?<![^\s,;:=])(?:"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)|(?<![^\s\]])(?P<comment>[#;])"""
)


@dataclass(frozen=True)
class Entry:
    """A value as typed, without its comment. Paths in it are relative to `folder`."""

    key: str
    value: str
    place: str
    folder: Path


@dataclass(frozen=True)
class Ini:
    """Entries by section and key, both in lower case, and the place of each section's heading."""

    path: Path
    sections: dict[str, dict[str, Entry]] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)

    def section(self, name: str, place: str) -> dict[str, Entry]:
        """The entries of a section, which is added if it is new."""
        self.places.setdefault(name, place)
        return self.sections.setdefault(name, {})

    def set(self, section: str, entry: Entry) -> None:
        """Give a key its value, in place of any that it has."""
        self.section(section, entry.place)[entry.key.lower()] = entry


def read_ini(path: Path | str, overrides: Iterable[str] = ()) -> Ini:
    """Read a file, then apply each `SECTION.KEY=VALUE`."""
    ini = parse_ini(read_text(Path(path)), Path(path))
    for text in overrides:
        ini.set(*parse_override(text))
    return ini


def parse_override(text: str) -> tuple[str, Entry]:
    name, equals, value = text.partition("=")
    section, _, key = (part.strip() for part in name.partition("."))
    if not (section and key and equals):
        raise InputError(f"--set {shorten(text)}: write SECTION.KEY=VALUE, as in fit.noise=white.")
    return _section_name(section), Entry(key, value.strip(), f"--set {shorten(name)}", Path.cwd())


def _section_name(typed: str) -> str:
    return " ".join(typed.lower().split())


def parse_ini(text: str, path: Path) -> Ini:
    ini, parser = Ini(path), _Parser(path)
    try:
        parser.read_file(parser.tidied(text))
    except configparser.ParsingError as error:
        number = getattr(error, "lineno", None) or error.errors[0][0]
        line = text.split("\n")[number - 1].strip()
        fault = "is neither `[section]` nor `key = value`. A comment starts with #."
        if not parser.sections() and _KEY.match(line):
            fault = "needs a `[section]` line above it."
        raise InputError(f"{path}, line {number}: '{shorten(line)}' {fault}") from None
    for section, place in parser.places.items():
        entries = ini.section(_section_name(section), place)
        for numbered, value in parser.items(section):
            number, _, key = numbered.partition(" ")
            lines = "\n".join(filter(None, value.split("\n")))
            entry = Entry(key, lines, f"{path}, line {number}", path.absolute().parent)
            if (first := entries.setdefault(key.lower(), entry)).value != entry.value:
                raise InputError(
                    f"{entry.place}: {shorten(key)} already has another value, at {first.place}. "
                    "Keep one."
                )
    return ini


class _Parser(configparser.RawConfigParser):
    """Notes the place of each heading, and puts its line number in front of each key."""

    SECTCRE = re.compile(r"\[(?P<header>[^\[\]]*)\]$")

    def __init__(self, path: Path) -> None:
        self.path, self.number = path, 0
        self.places: dict[str, str] = {}
        super().__init__(strict=False, default_section="\n")

    def optionxform(self, optionstr: str) -> str:
        return f"{self.number} {optionstr}"

    def tidied(self, text: str) -> Iterator[str]:
        """The lines without comments, indented only where they go on with the value above."""
        indent, mark, above = 0, "=", ""
        for self.number, raw in enumerate(text.split("\n"), start=1):
            place = f"{self.path}, line {self.number}"
            if len(raw) > _MAX_LINE:
                raise InputError(f"{place} is over {_MAX_LINE:,} characters long.")
            starts = (m.start() for m in _QUOTED_OR_COMMENT.finditer(raw) if m["comment"])
            line = raw[: next(starts, None)].replace("\u200b", "").strip()
            depth = len(spaced := plain(raw).expandtabs()) - len(spaced.lstrip())
            key, heading = _KEY.match(line), re.fullmatch(r"\[\s*[A-Za-z][\w\s-]*\]", line)
            own_key = key and key[1] == mark and not above.endswith(",")
            if not line or (depth > indent and not own_key and not heading):
                yield f" {line}"
            else:
                indent, mark = depth, key[1] if key else mark
                yield line
            above = line or above
            if len(self) - 1 > len(self.places):
                self.places[self.sections()[-1]] = place
