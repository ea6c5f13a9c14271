"""What became of each row of a survey, and `survey.ecsv`, the table of them all."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from astropy.table import MaskedColumn, Table

from poetlite._version import __version__
from poetlite.cli.run import noise_fit
from poetlite.cli.workflow import Outcome
from poetlite.products.analysis import NoiseFit
from poetlite.products.formatting import Shown, shown, upper_limit
from poetlite.products.quantities import Quantity, built_in

# The quantities that get columns, where any row has measured them.
QUANTITIES = (
    "depth",
    "depth_diluted",
    "amplitude",
    "offset",
    "nightside",
    "brightness_temperature",
    "nightside_temperature",
    "rp_over_rs",
    "eclipse_time",
    "transit_time",
    "visit_eclipse_time",
    "visit_transit_time",
    "e_cos_omega",
)
# These, and the quantities of planets that have names, have their columns after all the others.
_FURTHER = (
    "period",
    "impact_parameter",
    "transit_duration",
    "transit_dip",
    "stellar_density",
    "planet_radius",
    "equilibrium_temperature",
)
# The end of a column's name, the field of `Estimate` that fills it, and its description.
_PARTS = (
    ("", "median", "The posterior's median"),
    ("_err", "std", "The posterior's standard deviation"),
    ("_low", "low", "The lower end of the 68.3% highest-density interval"),
    ("_high", "high", "The upper end of the 68.3% highest-density interval"),
)
_WARNING = "Warning: "


@dataclass
class RowResult:
    """One row's outcome.

    Attributes
    ----------
    folder
        The name of its folder, inside the survey's.
    status
        The exit status that `poetlite run` would have had.
    planet, notes
        The catalogue's names for its planets, and what was assumed in using the catalogue's values.
    summary
        The contents of its `result.json`. They are empty if it failed.
    fit
        The adopted fit, as that file has it.
    """

    name: str
    folder: str
    status: int = 0
    error: str = ""
    planet: str = ""
    channel: int | None = None
    has_report: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    fit: NoiseFit | None = None

    def note_planet(self, planet: str, lines: list[str]) -> None:
        self.planet = planet
        for line in lines:
            kind = self.warnings if line.startswith(_WARNING) else self.notes
            kind.append(" ".join(line.removeprefix(_WARNING).split()))

    def fail(self, status: int, message: str) -> None:
        self.status, self.error = status, " ".join(message.removeprefix("error: ").split())

    def finish(self, outcome: Outcome) -> None:
        if outcome.status:
            return self.fail(outcome.status, outcome.message)
        folder, data = outcome.config.output, outcome.config.data
        self.summary = json.loads((folder / "result.json").read_bytes())
        self.fit = noise_fit(self.summary["fits"][self.summary["adopted"]])
        self.warnings = [*self.summary["warnings"], *self.warnings]
        self.has_report = (folder / "report.html").exists()
        self.channel = data.channel if data else None

    @property
    def reasons(self) -> list[str]:
        """Those of the warnings that say why the result should not be quoted."""
        return self.summary.get("reasons", [])

    @property
    def model(self) -> dict[str, Any]:
        """The signal, detector model and clock of a single visit."""
        return self.summary.get("detrend", {})

    @property
    def measured(self) -> dict[str, Quantity]:
        """What gets columns, of every planet, band and visit, but for what was held."""
        if self.fit is None:
            return {}
        quantities, estimates = self.fit.quantities.items(), self.fit.parameters
        found = {n: q for name in (*QUANTITIES, *_FURTHER) for n, q in quantities if q.name == name}
        return {n: q for n, q in found.items() if estimates[n].high > estimates[n].low}

    def rounded(self, name: str) -> list[tuple[str, Shown]]:
        """Its estimates of one quantity, each after its visit, band or planet if it has one."""
        found = [q for q in self.measured.values() if q.name == name]
        return [(f"{q.owner} {q.planet}".strip(), shown(self.fit, q)) for q in found if self.fit]

    @property
    def bands(self) -> str:
        """The band of its visit, or those of a joint fit's."""
        visits = self.summary.get("visits", {"": self.model}).values()
        return ", ".join(dict.fromkeys(filter(None, (visit.get("band") for visit in visits))))


def write_table(path: Path, results: list[RowResult]) -> None:
    """Write a row for each result. What a row does not have is masked."""
    table = Table(meta={"poetlite": __version__})

    def add(name: str, kind: type, description: str, values: list[Any], unit: str = "") -> None:
        table[name] = MaskedColumn(
            [kind() if value is None else value for value in values],
            mask=[value is None for value in values],
            dtype=kind,
            description=description,
            unit=unit or None,
        )

    # No line starts with a name, so one that starts with # or = is neither comment nor formula.
    add("row", int, "The place in the table of targets", list(range(1, len(results) + 1)))
    add("name", str, "The name in the table of targets", [r.name for r in results])
    add("status", str, "done or failed", ["failed" if r.status else "done" for r in results])
    flags = {
        "quotable": "Whether the run passed the checks that a quoted number needs",
        "simulated": "Whether the data are simulated",
    }
    for name, description in flags.items():
        add(name, bool, description, [r.summary.get(name) for r in results])
    fits = [result.fit for result in results]
    add("converged", bool, "Whether the sampler converged", [fit and fit.converged for fit in fits])
    quantities = {"depth": built_in("depth")}
    for result in results:
        quantities |= result.measured
    last = {name: q for name, q in quantities.items() if q.planet or q.name in _FURTHER}

    def add_estimates(name: str, quantity: Quantity) -> None:
        is_fraction = quantity.unit == "fraction"
        estimates = [
            r.fit.parameters[name] if r.fit and name in r.measured else None for r in results
        ]
        for ending, key, description in _PARTS:
            values = [estimate and getattr(estimate, key) for estimate in estimates]
            if is_fraction:
                add(name + ending, float, f"{description}, as a fraction", values)
            else:
                add(name + ending, float, description, values, quantity.unit)
        if quantity.name == "depth":
            limits = [fit and upper_limit(fit, name) for fit in fits]
            add(f"{name}_upper_limit", float, "The 95% limit on an eclipse not detected", limits)

    for name in (name for name in quantities if name not in last):
        add_estimates(name, quantities[name])
    add("planet", str, "The planets taken from the catalogue", [r.planet for r in results])
    add("channel", int, "The IRAC channel, if the row names it", [r.channel for r in results])
    for name in ("signal", "detector", "ramp", "clock"):
        add(name, str, f"The {name} that was used", [r.model.get(name) for r in results])
    add("noise", str, "The adopted noise method", [r.summary.get("adopted") for r in results])
    add("folder", str, "The folder of the row's own results", [r.folder for r in results])
    add("reasons", str, "Why it is not quotable", [_one_line(r.reasons) for r in results])
    add("warnings", str, "All of the row's warnings", [_one_line(r.warnings) for r in results])
    add("error", str, "Why the row failed", [r.error for r in results])
    add("band", str, "The band, or those of a joint fit", [r.bands for r in results])
    for name, quantity in last.items():
        add_estimates(name, quantity)
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table.write(file, format="ascii.ecsv")


def _one_line(texts: list[str]) -> str:
    return " | ".join(" ".join(text.split()) for text in texts)
