"""Writing a run's report: one self-contained page, and beside it the files for a paper."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from astropy.table import Column, Table

from poetlite._support.memory import collecting_seldom
from poetlite._version import __version__
from poetlite.products.formatting import method_title
from poetlite.report import page_tables
from poetlite.report.calibration import N_NOTE, calibration_rows, write_tables
from poetlite.report.citations import PAPERS, Sentence, bibtex
from poetlite.report.methods import cited, methods, methods_latex
from poetlite.report.parameter_table import DO_NOT_QUOTE, parameter_tables
from poetlite.report.view import FittedCurve, Source, View
from poetlite.settings.config import folder_name

# Those of detrended.ecsv.
_COLUMNS = {
    "time": "Middle of the bin, as a Julian date",
    "flux": "Flux over the fitted systematics; the star alone is 1",
    "flux_err": "Its white error",
    "model": "The fitted star and planet",
    "residual": "flux - model",
    "systematics": "The fitted detector model and ramp; flux * systematics was measured",
    "x": "The star's column",
    "y": "The star's row",
    "frames": "Frames in the bin",
    "phase": "Orbits since the last transit; NaN if there is no ephemeris",
}
_MANY_FRAMES = 100_000


def write_report(folder: str | Path, result: Source, *, jobs: int = 1) -> Path:
    """Write `report.html`, the figures in `plots/`, and the files for a paper.

    `poetlite.run` does this itself, unless it is told not to.

    Parameters
    ----------
    folder
        Where they go. Files of the same names are replaced.
    result
        What `poetlite.run` returned, whichever stage it reached, or what `stages.fit` returned.
    jobs
        Local cores to use. On Linux, a second core writes the PDF files.

    Returns
    -------
    pathlib.Path
        The page.
    """
    with collecting_seldom():
        from poetlite.report.gallery import drawn

        view = View.of(result)
        # The second core is used by a copy of this process, which a long light curve makes large.
        frames = sum(visit.curve.time.size for visit in view.observations if visit.curve)
        with drawn(Path(folder) / "plots", view, jobs if frames < _MANY_FRAMES else 1) as plots:
            sentences = methods(view)
            files = _write_files(Path(folder), view, sentences)
            path = Path(folder) / "report.html"
            path.write_text(_page(view, plots, sentences, files), "utf-8", errors="replace")
            return path


def _page(
    view: View, plots: Mapping[str, Any], sentences: Sequence[Sentence], files: Sequence[str]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("poetlite.report"),
        autoescape=True,
        optimized=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        view=view,
        tables=page_tables,
        method_title=method_title,
        plots_by_visit=plots,
        files=files,
        methods=" ".join(sentence.plain() for sentence in sentences),
        papers=[PAPERS[key] for key in cited(sentences)],
    )


def _write_files(folder: Path, view: View, sentences: Sequence[Sentence]) -> list[str]:
    """Write the files for a paper that the stages reached allow, and give their names."""
    files = []
    for curve in view.curves:
        files.append(
            f"detrended_{folder_name(curve.name)}.ecsv" if curve.name else "detrended.ecsv"
        )
        about = {
            "event": view.title,
            **({"visit": curve.name} if curve.name else {}),
            "clock": curve.detrended.curve.clock,
            "simulated": view.simulated,
            "poetlite": __version__,
        }
        _write_curve(folder / files[-1], curve, about)
    if view.fit:
        texts = {
            "parameters.tex": parameter_tables(view, view.fit),
            "methods.tex": methods_latex(sentences),
            "references.bib": bibtex(cited(sentences)),
        }
        if view.fit.times is not None:
            texts["times.txt"] = _times(view, view.fit.times)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        files += texts
    if view.fit and view.fit.calibration:
        title = f"Injection trials on {view.title}"
        rows = calibration_rows(view.fit)
        write_tables(
            folder, rows, group="quantity", title=title, notes=[N_NOTE], stem="calibration"
        )
        files += [f"calibration.{suffix}" for suffix in ("txt", "ecsv", "tex")]
    return files


def _times(view: View, times: Table) -> str:
    """A plain table for a dynamical code. Its names are on the first line, as astropy expects."""
    lines = ["# planet orbit time time_err clock event"]
    lines += ["# Times and errors are in days. Orbits are counted from the epoch in the config."]
    lines += ["# SIMULATED DATA"] * view.simulated + [f"# {DO_NOT_QUOTE}"] * bool(view.reasons)
    for row in page_tables.by_planet(times):
        numbers = f"{row['orbit']:6d} {row['time']:.8f} {row['time_err']:.8f}"
        lines.append(f"{row['planet'] or '-'} {numbers} {row['clock']} {row['event']}")
    return "\n".join(lines) + "\n"


def _write_curve(path: Path, curve: FittedCurve, about: dict[str, Any]) -> None:
    values = {name: curve.column(name) for name in ("time", "systematics", "x", "y", "frames")}
    values |= {"flux": curve.flux, "flux_err": curve.error, "model": curve.model}
    values |= {"residual": curve.residual, "phase": curve.alone(curve.planet).phase}
    columns = dict(_COLUMNS)
    for name in curve.planets if len(curve.system.planets) > 1 else ():
        columns[f"phase_{name}"] = f"Orbits since the last transit of planet {name}"
        values[f"phase_{name}"] = curve.alone(name).phase
        if f"light_{name}" in curve.binned.colnames:
            columns[f"light_{name}"] = f"What planet {name} adds to the model"
            values[f"light_{name}"] = curve.light(name)
    empty = [
        Column([], name, dtype=int if name == "frames" else float, description=description)
        for name, description in columns.items()
    ]
    header = io.StringIO()
    Table(empty, meta=about, units={"time": "d"}).write(header, format="ascii.ecsv")
    # astropy writes the header alone, since it would take a minute over a million rows.
    with path.open("w", encoding="utf-8") as stream:
        stream.write("\n".join(header.getvalue().splitlines()) + "\n")
        rows = np.column_stack([values[name] for name in columns])
        np.savetxt(stream, rows, fmt=["%.9f", *["%.10g"] * (len(columns) - 1)])
