"""The table of injection trials, which says how often each method's intervals held the truth.

It is written as text, ECSV, LaTeX and JSON, by a run and by `poetlite reproduce`.
"""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from astropy.table import Table

from poetlite._support.text import json_text
from poetlite.products.analysis import Fit
from poetlite.products.formatting import method_title
from poetlite.report.latex import latex_row, latex_table, latex_text

Row = Mapping[str, Any]

N_NOTE = "N is (estimate - truth) / error bar. Errors are in the unit of each quantity."

# Each column's key, its heading in text and in LaTeX, and its format.
_COLUMNS = (
    ("trials", "trials", "Trials", "d"),
    ("failed", "failed", "Failed", "d"),
    ("mean_n", "mean N", r"$\langle\mathcal{N}\rangle$", ".3f"),
    ("published_mean_n", "(paper)", "(paper)", ".3f"),
    ("sigma_n", "sigma N", r"$\sigma_\mathcal{N}$", ".3f"),
    ("published_sigma_n", "(paper)", "(paper)", ".3f"),
    ("coverage", "68% cover", "$C_{0.68}$", ".3f"),
    ("coverage_err", "+-", r"$\pm$", ".3f"),
    ("published_coverage", "(paper)", "(paper)", ".2f"),
    ("coverage_95", "95% cover", "$C_{0.95}$", ".3f"),
    ("rms_error", "rms error", "rms error", "#.3g"),
    ("interval_width", "68% width", r"68\% width", "#.3g"),
    ("windows", "windows", "Windows", ".1f"),
)


def trials_by_set(fit: Fit) -> dict[tuple[str, str], Table]:
    """The trials of each method and quantity, in the order of `Fit.calibration`."""
    trials = fit.trials
    if trials is None:
        return {}
    methods, quantities = trials["method"], trials["quantity"]
    sets = dict.fromkeys(zip(methods.tolist(), quantities.tolist(), strict=True))
    return {pair: trials[(methods == pair[0]) & (quantities == pair[1])] for pair in sets}


def calibration_rows(fit: Fit) -> list[dict[str, Any]]:
    """The summary of the trials, with a row for each method and quantity."""
    pairs = zip(trials_by_set(fit), fit.calibration.values(), strict=True)
    return [{**row, "method": method, "quantity": name} for (method, name), row in pairs]


def write_tables(
    output: Path,
    rows: Sequence[Row],
    *,
    group: str,
    title: str,
    notes: Sequence[str] = (),
    stem: str = "table",
) -> str:
    """Write `stem`.json, .txt, .ecsv and .tex, and return the text.

    Each row is a calibration row with its `method`, its value of `group`, and any `published`.
    """
    text = _as_text(rows, group, title, notes)
    contents = {
        "txt": text,
        "ecsv": _as_ecsv(rows, title, notes),
        "tex": _as_latex(rows, group, title, notes),
        "json": json_text(list(rows)),
    }
    for suffix, content in contents.items():
        (output / f"{stem}.{suffix}").write_text(content, encoding="utf-8")
    return text


def _cells(rows: Sequence[Row], group: str) -> tuple[list[tuple[str, ...]], list[list[str]]]:
    """The columns that have something to say, and each row's cells."""
    overlapping = any(row["windows"] != row["trials"] - row["failed"] for row in rows)
    columns: list[tuple[str, ...]] = [
        column
        for column in _COLUMNS
        if any(column[0] in row for row in rows) and (overlapping or column[0] != "windows")
    ]
    cells = [
        [
            method_title(row["method"]),
            str(row[group]),
            *(_number(row.get(key), form) for key, _, _, form in columns),
        ]
        for row in rows
    ]
    return columns, cells


def _number(value: float | None, form: str) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return format(int(value) if form == "d" else value, form)


def _as_text(rows: Sequence[Row], group: str, title: str, notes: Sequence[str]) -> str:
    columns, cells = _cells(rows, group)
    cells.insert(0, ["method", group, *(column[1] for column in columns)])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if place < 2 else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in cells
    ]
    return "\n".join([title, "", *lines, "", *(textwrap.fill(note, 100) for note in notes), ""])


def _as_ecsv(rows: Sequence[Row], title: str, notes: Sequence[str]) -> str:
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {
        key: [math.nan if row.get(key) is None else row[key] for row in rows] for key in keys
    }
    stream = io.StringIO()
    Table(columns, meta={"title": title, "notes": list(notes)}).write(stream, format="ascii.ecsv")
    return stream.getvalue()


def _as_latex(rows: Sequence[Row], group: str, title: str, notes: Sequence[str]) -> str:
    columns, cells = _cells(rows, group)
    name = r"$\alpha$" if group == "alpha" else latex_text(group.capitalize())
    body = [[*map(latex_text, line[:2]), *(f"${cell}$" for cell in line[2:])] for line in cells]
    return latex_table(
        " ".join([f"{title}.", *notes]),
        ["Method", name, *(column[2] for column in columns)],
        [r"\hline", *map(latex_row, body)],
        "ll" + "r" * len(columns),
    )
