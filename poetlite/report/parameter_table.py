"""parameters.tex: a fit's parameters and the times of its events, as LaTeX tables for a journal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from astropy.table import Table

from poetlite.products.analysis import Fit, NoiseFit
from poetlite.products.formatting import Shown, is_measured, method_title, shown
from poetlite.products.quantities import QUANTITIES, Quantity
from poetlite.report.latex import latex_row, latex_table, latex_text
from poetlite.report.page_tables import event_times
from poetlite.report.view import View, band_title, is_event_time

# The kinds of quantity that a paper gives in another unit than days: the factor, and that unit.
_SCALES = {
    "eclipse_duration": (24.0, "h"),
    "ingress_duration": (1440.0, "min"),
    "time_offset": (86400.0, "s"),
}
_DATES = ("transit_time", "eclipse_time", "visit_transit_time", "visit_eclipse_time")
_SECTIONS = ("Fitted", "Derived", "Fixed")
_ORDER = {name: place for place, name in enumerate(QUANTITIES)}
_VISITS_ACROSS, _ROWS_DOWN = 3, 35
DO_NOT_QUOTE = "DO NOT QUOTE THESE VALUES: the run's report gives the reasons."
_LIMIT = "Limits hold 95% of the posterior."
_DOTS = "Dots stand for a value that the fit gave no interval."
_OWN_CLOCK = "Times are on the light curve's own clock."
# LaTeX can keep only so many tables waiting for a page.
_TABLES_WAITING = 8


class _Column(NamedTuple):
    """A column of values: those of one "band" or of one "visit"."""

    scope: str
    owner: str

    @property
    def heading(self) -> str:
        return (band_title(self.owner) if self.scope == "band" else self.owner) or "Value"


class _Entry(NamedTuple):
    """One value. One that all visits have in common has no `column`, and spans them all.

    `notes` are the sentences that it needs in its table's caption.
    """

    section: str
    order: int
    label: str
    column: _Column | None
    cell: str
    nuisance: bool
    planet: str
    notes: tuple[str, ...]


def parameter_tables(view: View, fit: Fit) -> str:
    """Each planet by band; then what belongs to single visits; then the nuisance parameters."""
    adopted, title = fit.fits[fit.adopted], view.title
    entries = _without_repeats(list(_entries(view, adopted)), view)
    bands = [_Column("band", band) for band in view.bands]
    planet = [entry for entry in entries if not entry.nuisance]
    if len(bands) == len(view.curves):
        # Each band has one visit, so the visits need no columns of their own.
        moved: dict[_Column | None, _Column] = {
            _Column("visit", c.name): _Column("band", c.band) for c in view.curves
        }
        planet = [entry._replace(column=moved.get(entry.column, entry.column)) for entry in planet]
    tables = []
    for name in dict.fromkeys([*view.planets, *(entry.planet for entry in planet)]):
        whose = f"planet {name} of " if name else "the star of " * (len(view.planets) > 1)
        own = [entry for entry in planet if entry.planet == name]
        if main := [entry for entry in own if entry.column in (None, *bands)]:
            tables.append(_table(f"Parameters of {whose}{title}.", bands, main, fit))
        rest = [entry for entry in own if entry not in main]
        tables += _wide_tables(f"Parameters of single visits of {whose}{title}.", rest, fit)
    nuisance = [entry for entry in entries if entry.nuisance]
    tables += _wide_tables(f"Nuisance parameters of {title}.", nuisance, fit)
    if view.times is not None:
        tables += _time_tables(view.times, title, adopted)
    pages = (tables[k : k + _TABLES_WAITING] for k in range(0, len(tables), _TABLES_WAITING))
    return "\\clearpage\n\n".join("\n".join(page) for page in pages)


def _wide_tables(caption: str, entries: Sequence[_Entry], fit: Fit) -> Iterator[str]:
    for columns in _groups_of_columns(entries):
        yield _table(caption, columns, [e for e in entries if e.column in (None, *columns)], fit)


def _time_tables(times: Table, title: str, fit: NoiseFit) -> Iterator[str]:
    grid = event_times(times)
    caption = f"Times of the events of {title}, and their residuals from the fitted ephemeris."
    caption += "" if fit.quotable else f" {DO_NOT_QUOTE}"
    rows = [
        [
            latex_text(cell.replace("-", "−") if k >= grid.words else cell)
            for k, cell in enumerate(row)
        ]
        for row in grid.rows
    ]
    for first in range(0, len(rows), _ROWS_DOWN):
        lines = map(latex_row, rows[first : first + _ROWS_DOWN])
        yield _float(caption, grid.header, [r"\hline", *lines])


def _entries(view: View, fit: NoiseFit) -> Iterator[_Entry]:
    for name, quantity in view.quantities.items():
        row = shown(fit, quantity, _SCALES.get(quantity.kind))
        if quantity.role == "internal" or (row.held and _says_nothing(view, fit, quantity)):
            continue
        if is_event_time(quantity) or not is_measured(fit, quantity):
            continue
        integrated = not row.held and name not in fit.samples.colnames and name not in fit.sampled
        nuisance = quantity.role == "nuisance" or (quantity.role == "user" and integrated)
        section = (
            "Fixed" if row.held else "Fitted" if name in fit.sampled or nuisance else "Derived"
        )
        scope = "band" if quantity.scope == "band" else "visit"
        column = _Column(scope, quantity.owner) if quantity.owner else None
        order = _ORDER.get(quantity.kind, len(_ORDER))
        clock = _clock(view, quantity) if _is_date(quantity) else None
        label = _label(quantity, clock or row.unit)
        planet = quantity.planet if len(view.planets) > 1 else ""
        needed = {
            _LIMIT: row.limit,
            _DOTS: not (row.limit or row.held or row.above),
            _OWN_CLOCK: clock == "",
        }
        notes = tuple(filter(needed.get, needed))
        yield _Entry(section, order, label, column, _cell(row), nuisance, planet, notes)


def _is_date(quantity: Quantity) -> bool:
    return quantity.kind in _DATES and quantity.name != f"{quantity.kind}_scatter"


def _label(quantity: Quantity, unit: str) -> str:
    """The start of a row: the quantity's words, symbol and unit."""
    parts = [latex_text(quantity.words), quantity.symbol and f"${quantity.symbol}$"]
    if quantity.name in ("e_cos_omega", "e_sin_omega"):
        del parts[0]  # Their words only spell out the symbol.
    return ", ".join(filter(None, parts)) + (f" ({latex_text(unit)})" if unit else "")


def _says_nothing(view: View, fit: NoiseFit, quantity: Quantity) -> bool:
    """Whether a held value only says that an effect is absent."""
    if quantity.name == "omega":
        names = (
            replace(quantity, name="eccentricity", owner=o).full_name for o in (quantity.owner, "")
        )
        return next((fit.parameters[n].median == 0 for n in names if n in view.quantities), False)
    absent = fit.parameters[quantity.full_name].median == 0
    return absent and quantity.name in ("dilution", "time_offset")


def _clock(view: View, quantity: Quantity) -> str:
    """Empty if it is not known. A time that visits share is on BJD_TDB if any of them is."""
    visits = [visit for name, visit in view.detrended.items() if view.applies_to(quantity, name)]
    clocks = [visit.curve.clock.upper() for visit in visits]
    if "BJD_TDB" in clocks:
        return "BJD_TDB"
    return clocks[0] if len(set(clocks)) == 1 and clocks[0] != "UNKNOWN" else ""


def _cell(row: Shown) -> str:
    if row.limit:
        return f"${row.limit}$"
    if row.held:
        figures, _, power = row.value.partition("e")
        return rf"${figures}\times10^{{{int(power)}}}$" if power else f"${figures}$"
    if not row.above:
        return r"\ldots"
    if not float(row.above) or not float(row.below):
        # The median is at one end, as it can be for a parameter that takes only a few values.
        places = len(row.value.partition(".")[2])
        low, high = (float(row.value) + float(side) for side in (row.below, row.above))
        return f"${low:.{places}f}$ to ${high:.{places}f}$"
    if row.above[1:] == row.below[1:]:
        return rf"${row.value} \pm {row.above[1:]}$"
    return f"${row.value}^{{{row.above}}}_{{{row.below}}}$"


def _without_repeats(entries: list[_Entry], view: View) -> list[_Entry]:
    """A value that every visit holds fixed at the same number is given once."""
    visits = {_Column("visit", name) for name in view.detrended}
    holders: dict[_Entry, set[_Column | None]] = {}
    for entry in entries:
        holders.setdefault(entry._replace(column=None), set()).add(entry.column)
    common = {e for e, columns in holders.items() if e.section == "Fixed" and columns == visits}
    kept = [entry for entry in entries if entry._replace(column=None) not in common]
    return kept + [entry for entry in holders if entry in common]


def _groups_of_columns(entries: Sequence[_Entry]) -> Iterator[list[_Column]]:
    """The columns of each table, so that no table is too wide for a page."""
    columns = list(dict.fromkeys(entry.column for entry in entries if entry.column))
    if entries and not columns:
        columns = [_Column("visit", "")]
    for first in range(0, len(columns), _VISITS_ACROSS):
        yield columns[first : first + _VISITS_ACROSS]


def _note(fit: Fit, entries: Sequence[_Entry]) -> str:
    adopted = fit.fits[fit.adopted]
    notes = [
        "Values are medians with 68.3% highest-density intervals.",
        f"Noise method: {method_title(fit.adopted)}.",
    ]
    notes += [note for note in (_LIMIT, _DOTS, _OWN_CLOCK) if any(note in e.notes for e in entries)]
    if not adopted.converged:
        notes.append("THE SAMPLER DID NOT CONVERGE.")
    if not adopted.quotable:
        notes.append(DO_NOT_QUOTE)
    return " ".join(notes)


def _table(caption: str, columns: Sequence[_Column], entries: Sequence[_Entry], fit: Fit) -> str:
    count, lines = len(columns), []
    for section in _SECTIONS:
        rows: dict[tuple[str, bool], dict[_Column | None, str]] = {}
        for entry in sorted(entries, key=lambda entry: entry.order):
            if entry.section == section:
                rows.setdefault((entry.label, entry.column is None), {})[entry.column] = entry.cell
        if rows:
            lines += [
                r"\hline",
                rf"\multicolumn{{{count + 1}}}{{@{{}}l}}{{\textit{{{section}}}}} \\",
            ]
        for (label, common), cells in rows.items():
            if common and count > 1:
                values = [rf"\multicolumn{{{count}}}{{c}}{{{cells[None]}}}"]
            else:
                values = [cells.get(None if common else column, "") for column in columns]
            lines.append(latex_row([label, *values]))
    headings = ["Parameter", *(column.heading for column in columns)]
    return _float(f"{caption} {_note(fit, entries)}", headings, lines)


def _float(caption: str, headings: Sequence[str], lines: Sequence[str]) -> str:
    align = "l" + "c" * (len(headings) - 1)
    return latex_table(caption, [latex_text(heading) for heading in headings], lines, align)
