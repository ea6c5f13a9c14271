"""Looking up planets in the NASA Exoplanet Archive, by a name as people type it.

The rows come from the archive's service or from a saved table, and stay text.
`catalogue_planet` turns one into settings.
"""

import csv
import difflib
import io
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from astropy.table import Table

from poetlite._support.errors import InputError, RunError
from poetlite._support.text import read_text, shorten
from poetlite.irac.download.client import ArchiveError, Client

Row = dict[str, str]

EXOPLANET_ARCHIVE = "https://exoplanetarchive.ipac.caltech.edu/TAP"
_STAR_NAMES = ("hostname", "hd_name", "hip_name", "tic_id")
_LARGEST_FILE = 500_000_000
_SPELLINGS = {"gliese": "gj", "gl": "gj", "cancri": "cnc"}


class Catalogue:
    """A saved table or, given an address or nothing, the archive's table `pscomppars`.

    It is read once, so one catalogue can serve many look-ups. A row holds text by column.
    """

    def __init__(self, source: str | os.PathLike[str] | None = None, retries: int = 2) -> None:
        self.source, self._retries = str(source or EXOPLANET_ARCHIVE), retries
        self._online = self.source.startswith(("http://", "https://"))
        if self._online:
            self._rows = self._ask(f"select pl_name, {', '.join(_STAR_NAMES)} from pscomppars")
        else:
            self._rows = _read_saved(Path(self.source).expanduser())

    def planets(self, name: str) -> list[Row]:
        """The planet of this name, or all those of the star of this name."""
        # Capitals tell a star from a planet: Kepler-13 A b orbits one star of a pair.
        is_star = re.search(r"\d[ -]?[A-C]$", name.strip())
        lookups: list[Callable[[Row], set[str]]] = [_planet_keys, _star_keys]
        if is_star and any(_key(name) in _star_keys(row) for row in self._rows):
            lookups.reverse()
        for keys in lookups:
            found = {row["pl_name"] for row in self._rows if _key(name) in keys(row)}
            if found:
                return [self._row(planet) for planet in sorted(found)]
        known = {_key(row["pl_name"]): row["pl_name"] for row in self._rows}
        close = [known[key] for key in difflib.get_close_matches(_key(name), known)]
        hint = f" The nearest names are {shorten(', '.join(close), 200)}." if close else ""
        raise InputError(f"{self.source} has no planet or star called '{shorten(name)}'.{hint}")

    def system(self, names: Iterable[str]) -> list[Row]:
        """Planets of one star, from the names of planets or of the star, perhaps between commas.

        A star's name stands for those of its planets that transit, if any do.
        """
        rows: dict[str, Row] = {}
        for name in (name for text in names for name in text.split(",")):
            found = self.planets(name)
            transiting = [row for row in found if row.get("tran_flag") != "0"]
            rows |= {row["pl_name"]: row for row in transiting or found}
        if len({row.get("hostname") or name for name, row in rows.items()}) > 1:
            raise InputError(
                f"{shorten(', '.join(rows), 300)} are not planets of one star. Name those of one."
            )
        return list(rows.values())

    def _row(self, planet: str) -> Row:
        if self._online:
            quoted = planet.replace("'", "''")
            rows = self._ask(f"select * from pscomppars where pl_name = '{quoted}'")
        else:
            rows = [row for row in self._rows if row["pl_name"] == planet]
        # The table `ps` has a row for each paper, and marks one as the default.
        rows = [row for row in rows if row.get("default_flag") == "1"] or rows
        if not rows or any(row != rows[0] for row in rows):
            raise InputError(
                f"{self.source} has {len(rows)} different rows for {shorten(planet)}. Keep one, or "
                "save the Planetary Systems Composite Data table."
            )
        return rows[0]

    def _ask(self, adql: str) -> list[Row]:
        from pyvo.dal import TAPQuery

        with Client(retries=self._retries) as client:
            try:
                results = client.ask(TAPQuery(self.source.rstrip("/"), adql, session=client))
            except ArchiveError as error:
                raise RunError(
                    f"{error} Try again later, or save the Planetary Systems Composite Data table "
                    "from the NASA Exoplanet Archive's web page and name it with --catalogue."
                ) from None
        return _as_text(results.to_table())


def _key(name: str) -> str:
    """A name without case, spaces or hyphens. `WASP-043 b` and `wasp43b` have the same key."""
    words = re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?", name.casefold())
    words = [_SPELLINGS.get(word, word) for word in words]
    return "".join(f"{word.lstrip('0')}#" if word[0].isdigit() else word for word in words)


def _star_keys(row: Row) -> set[str]:
    """The keys of all of a star's names, with and without the letter of its place in a pair."""
    names = [row[column] for column in _STAR_NAMES if row.get(column)]
    return {_key(form) for name in names for form in (name, re.sub(r" [A-C]$", "", name))}


def _planet_keys(row: Row) -> set[str]:
    letter = re.search(r" ([a-z])$", row["pl_name"])
    suffix = letter[1] if letter else row.get("pl_letter", "")
    return {_key(row["pl_name"]), *(star + suffix for star in _star_keys(row) if suffix)}


def _read_saved(path: Path) -> list[Row]:
    """The archive's web page saves CSV, tab-separated, IPAC or VOTable files."""
    text = read_text(path, _LARGEST_FILE)
    try:
        if "<VOTABLE" in text[:2000]:
            rows = _as_text(
                Table.read(io.BytesIO(text.encode()), format="votable", use_names_over_ids=True)
            )
        elif text.lstrip().startswith(("\\", "|")):
            rows = _as_text(Table.read(text.split("\n"), format="ascii.ipac", guess=False))
        else:
            rows = list(_delimited(text, path))
    except (ValueError, csv.Error) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} cannot be read: {shorten(str(error), 200)}.") from None
    if not (rows := [row for row in rows if row.get("pl_name")]):
        raise InputError(
            f"{path} has no planets under a column pl_name. Save the Planetary Systems Composite "
            "Data table from the NASA Exoplanet Archive, with all its columns."
        )
    return rows


def _delimited(text: str, path: Path) -> Iterable[Row]:
    header = re.search(r"""(?im)^(?!["']?#).*\bpl_name\b.*""", text)
    if not header:
        return
    delimiter = max(",;\t|", key=header[0].count)
    body = io.StringIO(text[header.start() :])
    lines = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    columns = [name.strip().lower() for name in next(lines)]
    for cells in lines:
        if sum(bool(cell.strip()) for cell in cells) < 2 or cells[0].startswith("#"):
            continue
        if len(cells) < len([name for name in columns if name]) or any(cells[len(columns) :]):
            line = lines.line_num + text.count("\n", 0, header.start())
            raise InputError(
                f"{path}, line {line}: there are {len(cells)} values under {len(columns)} columns. "
                "Save the table again."
            )
        if delimiter != ",":
            # The archive never groups digits, so a comma in a number is a decimal mark.
            cells = [re.sub(r"^(\s*-?\d+),(?=\d)", r"\1.", cell) for cell in cells]
        yield dict(zip(columns, map(str.strip, cells), strict=False))


def _as_text(table: Table) -> list[Row]:
    return [
        {
            name.lower(): "" if cell is np.ma.masked else str(cell).strip()
            for name, cell in zip(table.colnames, row, strict=True)
        }
        for row in table.iterrows()
    ]
