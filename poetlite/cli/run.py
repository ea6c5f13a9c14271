"""`poetlite run`: take configs through their stages, and print the headline results."""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from typing import Any

from astropy.table import Table

from poetlite.cli.workflow import run, run_batch
from poetlite.pipeline.config.events import load_config
from poetlite.products.analysis import Estimate, NoiseFit
from poetlite.products.formatting import answers, shown
from poetlite.products.quantities import Quantity
from poetlite.settings.config import Config


def execute(options: argparse.Namespace) -> int:
    configs = [load_config(path, options.overrides) for path in options.configs]
    shared = {name: getattr(options, name) for name in ("until", "start", "output", "jobs")}
    shared |= {"scheduler": options.scheduler, "report": not options.no_report}
    if len(configs) == 1:
        result = run(configs[0], **shared)
        print(answer(result.config))
        return 0
    outcomes = run_batch(configs, **shared)
    for config, status, message in outcomes:
        if status:
            print(f"poetlite: {config.event.name}: {message}", file=sys.stderr)
        else:
            print(answer(config), *message.splitlines(), sep="\n  warning: ", end="\n\n")
    return max(outcome.status for outcome in outcomes)


def answer(config: Config) -> str:
    """The headline numbers from `result.json`, if the run got that far, and where the rest is."""
    lines = []
    try:
        summary = json.loads((config.output / "result.json").read_bytes())
        lines += [config.event.name + (" (SIMULATED data)" if summary["simulated"] else "")]
        lines += [*_fits(summary), *_calibration(summary["calibration"])]
        lines += _warnings(summary)
    except (OSError, ValueError, LookupError, TypeError):
        lines = [config.event.name]
    report = config.output / "report.html"
    return "\n".join([*lines, f"  Results: {report if report.exists() else config.output}"])


def _fits(summary: dict[str, Any]) -> Iterator[str]:
    for method, stored in summary["fits"].items():
        fit, marks = noise_fit(stored), [f"{method} noise"]
        if method == summary["adopted"] and len(summary["fits"]) > 1:
            marks.append("adopted")
        if not fit.converged:
            marks.append("NOT CONVERGED")
        elif not fit.quotable:
            marks.append("NOT TO BE QUOTED")
        if not (fit.converged or any(one.std > 0 for one in fit.parameters.values())):
            yield f"  The chains did not move, so there is no interval ({method} noise)."
        for row in (shown(fit, quantity) for quantity in answers(fit)):
            value = row.limit or f"= {row.value} {row.above} {row.below}"
            remarks = ", ".join(["95% upper limit", *marks] if row.limit else marks)
            yield f"  {row.name} {' '.join([*value.split(), row.unit]).strip()} ({remarks})"


def noise_fit(stored: dict[str, Any]) -> NoiseFit:
    """What `result.json` holds of a fit, which is all but its samples and its points."""

    def numbers(values: dict[str, float | None]) -> dict[str, float]:
        return {name: math.nan if value is None else value for name, value in values.items()}

    return NoiseFit(
        **{name: stored[name] for name in ("converged", "sampled", "units", "reasons", "aliases")},
        parameters={name: Estimate(**numbers(one)) for name, one in stored["parameters"].items()},
        statistics=numbers(stored["statistics"]),
        quantities={name: Quantity(**one) for name, one in stored["quantities"].items()},
        samples=Table(),
        binned=Table(),
    )


def _warnings(summary: dict[str, Any]) -> Iterator[str]:
    """The reasons not to quote the result in full, and counts of the other warnings and notes."""
    reasons, notes = summary["reasons"], summary["notes"]
    for reason in reasons:
        yield f"  DO NOT QUOTE: {reason}"
    if count := len(set(summary["warnings"]) - {*reasons, *notes}):
        yield f"  {'Other warnings' if reasons else 'Warnings'} to read first: {count}"
    if notes:
        yield f"  Notes: {len(notes)}"


def _calibration(rows: dict[str, Any]) -> Iterator[str]:
    for name, row in rows.items():
        method, _, quantity = name.partition(".")
        counts = f"{quantity or 'depth'}, {row['trials']:.0f} trials, {row['failed']:.0f} failed"
        if row["coverage"] is None or row["coverage_err"] is None:
            yield f"  {method}: {counts}"
        else:
            coverage = f"{row['coverage']:.2f} ± {row['coverage_err']:.2f}"
            yield f"  coverage of the 68% interval = {coverage} ({method} noise, {counts})"
