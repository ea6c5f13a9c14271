"""A config that is being put together, to be written as commented INI text."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from poetlite._support.errors import InputError
from poetlite._support.text import shorten
from poetlite.pipeline.config.ini import Ini, parse_ini
from poetlite.pipeline.config.sections import kind_of
from poetlite.settings.config import HEADINGS


@dataclass
class Draft:
    """Values by section and key. Paths are written relative to `folder`, if they are near it."""

    folder: Path
    name: str = ""
    values: dict[str, dict[str, str]] = field(default_factory=dict)
    _notes: dict[tuple[str, str], str] = field(default_factory=dict)
    _examples: set[tuple[str, str]] = field(default_factory=set)

    def get(self, section: str, key: str) -> str:
        example = (section, key) in self._examples
        return "" if example else self.values.get(section, {}).get(key, "")

    def set(self, section: str, key: str, value: str) -> None:
        self.values.setdefault(section, {})[key] = value
        self._examples.discard((section, key))

    def offer(self, section: str, key: str, note: str, example: str | None = None) -> None:
        """Explain a key. If it has no value, leave it blank or show `example` as a comment."""
        self._notes[section, key] = note
        if not self.get(section, key):
            self.set(section, key, example or "")
            if example:
                self._examples.add((section, key))

    def hold_back(self, section: str, key: str, note: str) -> None:
        """Turn a key's value, if it has one, into a comment."""
        if self.get(section, key):
            self._notes[section, key] = note
            self._examples.add((section, key))

    @property
    def planets(self) -> list[str]:
        """The headings of the planets' sections."""
        return [name for name in self.values if kind_of(name) == "planet"]

    def set_paths(self, key: str, paths: Iterable[Path]) -> None:
        self.set("data", key, ",\n".join(map(self._typed, paths)))

    def _typed(self, path: Path) -> str:
        full = os.path.abspath(path)
        near = Path(full).is_relative_to(self.folder)
        text = Path(full).relative_to(self.folder).as_posix() if near else full
        if not text.isprintable() or '"' in text or "$" in text:
            raise InputError(
                f"A config cannot name '{shorten(text, 200)}'. Rename it without $ or \"."
            )
        text = f"./{text}" if text.startswith("~") or text.lower() == "none" else text
        return text if all(char.isalnum() or char in "/\\._-+" for char in text) else f'"{text}"'

    def as_ini(self) -> Ini:
        """The draft as a run will read it, once it is written."""
        return parse_ini(self.text(), self.folder / "the new config")

    def text(self, heading: Iterable[str] = ()) -> str:
        blocks = [[_comment(line) for line in heading]]
        known = (name for kind in HEADINGS for name in self.values if kind_of(name) == kind)
        for section in dict.fromkeys([*known, *self.values]):
            lines = [f"[{section}]"]
            for key, value in self.values[section].items():
                line = f"{key} = {value}".replace("\n", "\n    ").rstrip()
                lines += [_comment(note)] if (note := self._notes.get((section, key))) else []
                lines.append(_comment(line) if (section, key) in self._examples else line)
            blocks.append(lines)
        return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _comment(text: str) -> str:
    return f"# {shorten(text, 2000)}".rstrip()
