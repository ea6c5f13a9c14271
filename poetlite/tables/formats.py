"""A table's columns, from a file whose format is told from its contents, or from memory."""

import io
import itertools
import re
import warnings
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import ascii, fits
from astropy.table import Table
from astropy.time import Time, TimeDelta

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError
from poetlite._support.text import decode, read_bytes, read_text, shorten
from poetlite.irac.headers import MJD_ZERO
from poetlite.tables.columns import IN_MEMORY, Columns, TextColumn
from poetlite.tables.delimited import BadCell, as_label, read_delimited, to_numbers

MAX_TABLE_BYTES = 1_000_000_000
_SAVE = "Save the table as CSV, ECSV or FITS."
_PASS_ARRAYS = (
    'Pass its arrays in from Python, as in poetlite.stages.ingest({"time": time, "flux": flux, '
    '"x": x, "y": y}). For a config, save that dict with astropy.table.Table(...).write("t.ecsv")'
)
# How files that are not read begin, what they are, and what to do.
_FOREIGN = {
    rb"(?s:PK\x03\x04.{26})[ -~]+?\.npy": f"a NumPy .npz file. {_PASS_ARRAYS}",
    rb"\x93NUMPY": f"a NumPy .npy array. {_PASS_ARRAYS}",
    # Protocols 2 to 5 start with their number; 0 and 1 with a container or a class.
    rb"\x80[\x02-\x05]|\(*(\([dl]|[}\]]|c[\w.]+\n\w+\n)(p\d\n|q[\0\1])": (
        "a Python pickle, which is never opened because it can run any code. Load it yourself "
        f"only if you trust it. {_PASS_ARRAYS}"
    ),
    rb"SR\0[\x04\x06]": f"an IDL save file, which scipy.io.readsav reads. {_PASS_ARRAYS}",
    rb"\x89HDF": f"an HDF5 file. {_PASS_ARRAYS}",
    rb"PK\x03\x04": f"a zip archive or a spreadsheet. {_SAVE}",
    rb"\xd0\xcf\x11\xe0": f"a spreadsheet. {_SAVE}",
    rb"<\?xml": f"XML. {_SAVE}",
    rb"<!DOCTYPE": f"a web page. {_SAVE}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
}
# How each format of text begins, by astropy's name for it.
_OPENINGS = {
    "ecsv": r"\s*# *%ECSV",
    "ipac": r"(?:\\.*\n| *\n)*+(?:\|.*\n)++[^|]",
    "cds": r"(?:.*\n){0,500}?Byte-by-byte Description",
}
# The table to read where a FITS file has several. K2SFF has one for each aperture.
_MAIN_TABLES = ("LIGHTCURVE", "BESTAPER")
_COLUMN_KEYWORDS = ("TCTYP", "TCUNI", "TRPOS", "TCRPX", "TCRVL", "TCDLT")


def read_columns(path: Path | str, expected: Container[str] = ()) -> Columns:
    """Read a delimited, ECSV, IPAC, journal, CDS, VOTable or FITS table, compressed or not.

    `expected` holds simple names that the header may have, to tell it from the lines around it.
    """
    path = Path(path)
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(b"SIMPLE  ="):
        return _through_astropy(path, "FITS", _fits_table, content)
    if b"<VOTABLE" in content[:5000]:
        return _through_astropy(path, "VOTable", _votable, content)
    for start, kind in _FOREIGN.items():
        if re.match(start, content[:1000]):
            raise InputError(f"{path} is {kind}")
    text = decode(content, path)
    for kind, opening in _OPENINGS.items():
        if re.match(opening, text):
            return _through_astropy(path, kind.upper(), _text_table, text, kind)
    readme, name = path.with_name("ReadMe"), path.name.removesuffix(".gz")
    if readme.is_file() and re.search(rf"of file:.*\s{re.escape(name)}\b", read_text(readme)):
        return _through_astropy(path, "CDS", _cds_table, text, readme, name)
    return read_delimited(text, path, expected)


def columns_in_memory(source: Any) -> Columns:
    """The columns of an astropy Table, a DataFrame, a structured array or a mapping of arrays."""
    is_frame = hasattr(source, "columns") and hasattr(source, "to_numpy")
    is_records = isinstance(source, np.ndarray) and source.dtype.names
    if not (is_frame or is_records or isinstance(source, Table | Mapping)):
        raise InputError(
            f"a value of type {type(source).__name__} is neither a path nor a table. Give an "
            'astropy Table, a DataFrame, or a dict such as {"time": time, "flux": flux}.'
        )
    try:
        if is_frame:
            if any(getattr(getattr(source, "index", None), "names", ())):
                source = source.reset_index()  # A named index is often the time.
            source = {name: source[name].to_numpy() for name in source.columns}
        if isinstance(source, Mapping):
            source = {str(name): values for name, values in source.items()}
        table = source if isinstance(source, Table) else Table(source)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the table cannot be read: {shorten(str(error), 200)}. Each column must be an array "
            "with one value for each row."
        ) from None
    return _from_astropy(table, IN_MEMORY)


def _text_table(text: str, kind: str) -> Table:
    lines = [line for line in text.split("\n") if line.strip()]
    # The IPAC standard puts no data under the bars; "left" keeps a sign or digit that is there.
    options = {"definition": "left"} if kind == "ipac" else {}
    return ascii.read(lines, format=kind, guess=False, **options)


def _cds_table(text: str, readme: Path, name: str) -> Table:
    reader = ascii.get_reader(ascii.Cds, readme=str(readme.absolute()))
    reader.data.table_name = name
    return reader.read(text.splitlines())


def _fits_table(content: bytes) -> Table:
    """The file's one table. Each column's `meta` holds the keywords that apply to it."""
    with fits.open(io.BytesIO(content)) as hdus:
        first = itertools.islice(hdus, 1000)  # With a negative size, astropy never gets to the end.
        tables = [hdu for hdu in first if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        hdu = _only([hdu for hdu in tables if hdu.name in _MAIN_TABLES] or tables)
        table = Table.read(hdu, unit_parse_strict="silent")
        header = {k: v for unit in (hdus[0], hdu) for k, v in unit.header.items() if v is not None}
    if header.get("JDREF") == 0 and header.get("TREFPOS") == "TOPOCENTER":
        # astropy writes these two for any times, barycentric ones included.
        del header["TREFPOS"]
    if len(table) == 1 and all(column.ndim == 2 for column in table.itercols()):
        # IDL writes each whole column into one cell.
        table = Table({column.name: column[0] for column in table.itercols()})
    for n, name in enumerate(hdu.columns.names, start=1):
        own = {key: header[f"{key}{n}"] for key in _COLUMN_KEYWORDS if f"{key}{n}" in header}
        if name in table.colnames:
            table[name].info.meta = own
    table.meta = header
    return table


def _votable(content: bytes) -> Table:
    """The file's one table, with each column's time system under the names that FITS uses."""
    from astropy.io import votable

    if re.search(rb"<STREAM[^>]*href", content):
        raise ValueError("its rows are kept in another file")
    document = votable.parse(io.BytesIO(content), verify="ignore")
    element = _only(list(document.iter_tables()))
    table = element.to_table(use_names_over_ids=True)
    systems = {system.ID: system for system in document.iter_timesys()}
    for field, column in zip(element.fields, table.itercols(), strict=True):
        if system := systems.get(field.ref):
            origins = {"MJD-origin": MJD_ZERO, "JD-origin": 0.0, None: 0.0}
            origin = origins.get(system.timeorigin, system.timeorigin)
            column.meta = {
                "JDREF": origin,
                "TIMESYS": system.timescale,
                "TREFPOS": system.refposition,
            }
    return table


def _only(tables: list[Any]) -> Any:
    if len(tables) != 1:
        raise ValueError(f"it holds {len(tables)} tables, where one is needed")
    return tables[0]


def _through_astropy(path: Path, kind: str, read: Any, *arguments: Any) -> Columns:
    try:
        with warnings.catch_warnings(action="ignore"):
            table = read(*arguments)
    except Exception as error:  # astropy's readers raise many kinds on a damaged file.
        raise InputError(
            f"{path} cannot be read as a table in {kind} format: {shorten(str(error), 200)}. "
            "Is it whole, and the right file?"
        ) from None
    return _from_astropy(table, path)


def _from_astropy(table: Table, path: Path) -> Columns:
    if not len(table):
        raise InputError(f"{path} has no rows.")
    columns = dict(enumerate(table.itercols()))
    return Columns(
        path=path,
        titles=tuple(table.colnames),
        values=[_values(column, path) for column in columns.values()],
        places=np.arange(len(table)) + 1,
        units={k: str(c.unit) for k, c in columns.items() if getattr(c, "unit", None)},
        remarks={k: str(c.info.description or "") for k, c in columns.items()},
        keywords={k: _keywords(column, table.meta) for k, column in columns.items()},
        header=table.meta,
    )


def _keywords(column: Any, shared: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(column, Time):
        return {"TIMESYS": column.scale, "TIMEREF": shared.get("TIMEREF")}
    return {**shared, **(column.info.meta or {})}


def _values(column: Any, path: Path) -> Floats | TextColumn:
    name = column.info.name
    if isinstance(column, Time | TimeDelta):
        column = column.jd
    values, masked = np.asarray(getattr(column, "unmasked", column)), getattr(column, "mask", False)
    if values.ndim == 1 and values.dtype.kind in "SUOM":
        cells = np.where(masked, "", [_as_text(value) for value in values])
        try:
            return to_numbers(cells.tolist(), {"."})
        except BadCell as bad:
            problem = f"{path}, row {bad.row + 1}, column '{name}': {bad}"
            return TextColumn(list(map(as_label, cells.tolist())), problem)
    if values.dtype.kind in "biuf":
        values = np.where(masked, np.nan, values.astype(float))
        if values.ndim == 1:
            return values
        if values.shape[1:] == (2,) and re.search(r"time|jd|date|^t$", name, re.IGNORECASE):
            return values.sum(axis=1)  # FITS may split a time into two parts, for precision.
    problem = f"{path}: column '{name}' does not hold one number in each row."
    return TextColumn([""] * len(values), problem)


def _as_text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)
