"""The tables of report.html, as text that is ready to be shown."""

import dataclasses
import platform
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np
from astropy.table import Table

from poetlite._support.arrays import Floats
from poetlite._version import __version__
from poetlite.products.analysis import Detrended, Fit, NoiseFit
from poetlite.products.formatting import (
    Grid,
    Shown,
    answers,
    display_unit,
    is_measured,
    method_title,
    plain_number,
    shown,
    title,
    with_error,
)
from poetlite.products.lightcurve import Flag
from poetlite.products.quantities import QUANTITIES, Quantity
from poetlite.report.calibration import calibration_rows
from poetlite.report.view import (
    FittedCurve,
    Observation,
    View,
    band_of,
    band_title,
    is_event_time,
    planet_title,
)
from poetlite.settings.config import Config
from poetlite.settings.images import read_aperture
from poetlite.settings.values import as_text

# Days. An event with a smaller residual is one that sets its own ephemeris.
NO_RESIDUAL = 1e-8
# The columns of `Detrended.comparison` that hold an answer: a heading, decimal places and a factor.
COMPARED = {
    "depth": ("Depth (ppm)", 0, 1e6),
    "amplitude": ("Semi-amplitude (ppm)", 0, 1e6),
    "offset": ("Offset (deg)", 1, 1.0),
    "nightside": ("Nightside (ppm)", 0, 1e6),
}
# The limits are given with their quantities, and the scatter with its visit.
_STATISTICS = {
    "r_hat": "Largest split R-hat",
    "effective_samples": "Smallest effective sample size",
    "non_finite": "Proposals whose probability was not finite",
    "steps": "Steps",
    "refits": "Refits",
    "failed_refits": "Failed refits",
    "acceptance": "Share of proposals accepted",
    "points": "Points fitted",
    "chi_square": "χ², for white noise",
    "freedom": "Effective number of parameters",
    "bic": "BIC",
    "beta_max": "β of time averaging, largest",
    "beta_ingress": "β over the ingress",
    "beta_duration": "β over the duration",
    "scatter_over_photon_limit": "Scatter over the photon limit",
}
# Errors of trials that are not shown in ppm, by their unit: decimal places, a factor and a unit.
_TRIAL_UNITS = {"deg": (1, 1.0, "deg"), "d": (0, 86400.0, "s")}
_REASONS = {
    Flag.MISSING_DATA: "The archive marks data as missing",
    Flag.NO_STAR: "No star was found",
    Flag.OFF_POSITION: "The star was off its position",
    Flag.BAD_PIXEL: "A bad pixel touched the aperture",
    Flag.NO_SKY: "Too few sky pixels",
    Flag.SATURATED: "The star was saturated",
    Flag.NOT_FINITE: "A value was missing or not finite",
    Flag.BAD_ERROR: "The flux error was not usable",
    Flag.TRIMMED: "Trimmed from the start",
    Flag.EXCLUDED: "Excluded by request, or by the table's own flags",
    Flag.OUTLIER: "An outlier in the light curve",
    Flag.OFF_MAP: "Too few frames near this position on the gain map",
    Flag.DUPLICATE: "A repeat of another row",
    Flag.FRAME_INDEX: "A frame that is offset in every cube",
}


def headline(view: View, fit: NoiseFit) -> dict[str, list[tuple[str, Shown]]]:
    """The numbers to quote with their titles, under the planet and band or visit that has them."""
    groups: dict[str, list[tuple[str, Shown]]] = {}
    only_visits = {own[0].name: band for band, own in view.bands.items() if len(own) == 1}
    for quantity in answers(fit):
        band = quantity.owner if quantity.scope == "band" else only_visits.get(quantity.owner)
        if quantity.owner:
            owner = band_title(band) if band else f"visit {quantity.owner}"
        else:
            owner = "all visits" if len(view.curves) > 1 else ""
        whose = ", ".join(filter(None, [planet_title(quantity.planet), owner]))
        groups.setdefault(whose, []).append((title(quantity), shown(fit, quantity)))
    return groups


def parameters(view: View, fit: NoiseFit) -> list[tuple[str, Shown]]:
    """Every value with its title, the answers first, less those that the table of times has."""
    found = []
    for quantity in dict.fromkeys([*answers(fit), *fit.quantities.values()]):
        row = shown(fit, quantity)
        timed = view.times is not None and not row.held and is_event_time(quantity)
        if quantity.role != "internal" and is_measured(fit, quantity) and not timed:
            found.append((title(quantity), row))
    return found


def by_method(fit: Fit) -> dict[str, list[Shown | None]]:
    """Each answer by its name, under each noise method that measures it."""
    return {
        q.full_name: [shown(one, q) if is_measured(one, q) else None for one in fit.fits.values()]
        for q in answers(fit.fits[fit.adopted])
    }


def about(visit: Observation) -> dict[str, str]:
    """What the data are, and the model that was chosen for them."""
    frames, curve, facts = visit.frames, visit.curve, {}
    if frames:
        facts["Target"] = frames.target
        facts["Frames"] = f"{frames.frame_time:g} s, {frames.mode}"
        facts["AORs"] = ", ".join(map(str, frames.aors))
        facts["Brightest pixel"] = f"{frames.well_fraction:.0%} of saturation"
        if frames.crowd:
            facts["Neighbours"] = frames.neighbours_in_words()
    source = curve or frames
    if source:
        first, last = source.time[[0, -1]]
        clock = curve.clock.upper() if curve else "BJD_TDB"
        clock = "clock unknown" if clock == "UNKNOWN" else clock
        facts["Span"] = f"{first:.4f} to {last:.4f} ({24 * (last - first):.1f} h, {clock})"
        facts |= {"Band": band_title(band_of(source))} if band_of(source) else {}
    if visit.mask:
        counts = visit.mask.counts().items()
        found = [f"{n:,} {str(why.name).lower().replace('_', ' ')}" for why, n in counts if n]
        facts["Bad pixel values"] = ", ".join(found) or "none"
    return facts | (dict(_model(visit.fitted)) if visit.fitted else {})


def _model(curve: FittedCurve) -> Iterator[tuple[str, str]]:
    detrended, averaged = curve.detrended, curve.settings.ramp == "averaged"
    settings = detrended.settings
    units = {"aperture": "", "bin": " s", "detector": "", "ramp": "", "knot_spacing": " pixel"}
    for name, unit in units.items():
        value = getattr(settings, name)
        if value != "table" and (name != "knot_spacing" or settings.detector == "bliss"):
            text = value if isinstance(value, str) else f"{value:g}{unit}"
            chosen = name in detrended.chosen and value != "auto"
            note = " (chosen from the data)" if chosen else ""
            if chosen and name == "ramp" and averaged:
                text, note = "averaged over its forms", f" (the best single one is {text})"
            yield name.replace("_", " ").capitalize(), text + note
    yield "Scatter of a frame", f"{1e6 * detrended.scatter:,.0f} ppm"
    if detrended.curve.flux_err is not None:
        yield "Flux errors scaled by", f"{detrended.error_scale:.3g}"


def losses(visit: Observation) -> Grid | None:
    """How many frames were left out, and why."""
    curve = visit.curve
    source = curve or visit.centroids or visit.mask
    if source is None:
        return None
    flag = np.atleast_2d(source.flag)[0]
    counts = {_REASONS[bit]: np.count_nonzero(flag & int(bit)) for bit in Flag}
    totals = {"Left out, for one reason or more": np.count_nonzero(flag)}
    totals["Kept"] = np.count_nonzero(flag == 0)
    counts = {reason: count for reason, count in counts.items() if count} | totals
    rows = [(reason, f"{n:,}", f"{n / flag.size:.2%}") for reason, n in counts.items()]
    return Grid(("Reason", "Frames", "Share"), rows, [len(rows) - 1])


def dilutions(visit: Observation) -> Grid | None:
    """The light of other stars in each aperture; the one that was used is marked."""
    curve = visit.curve
    if curve is None or not curve.dilutions:
        return None
    found = sorted(curve.dilutions, key=lambda one: read_aperture(one.aperture))
    rows = [(one.aperture, f"{one.value:.4f}", f"{one.error:.4f}") for one in found]
    used = [k for k, one in enumerate(found) if curve.apertures == (one.aperture,)]
    return Grid(("Aperture", "Measured dilution", "±"), rows, used)


def anomalies(detrended: Detrended) -> Grid | None:
    """The steps, flares and bursts in the model; those that count as found are marked."""
    rows = [
        (
            one.kind,
            f"{one.time:.4f}",
            plain_number(one.size, 0, 1e6),
            plain_number(one.decay, 1, 1440),
            f"{one.probability:.2f}",
        )
        for one in detrended.anomalies
    ]
    header = ("In the model", "Starts at", "Size (ppm)", "Fades in (min)", "Probability")
    marked = [k for k, one in enumerate(detrended.anomalies) if one.claimed]
    return Grid(header, rows, marked) if rows else None


def changes(comparison: Table) -> dict[str, Floats]:
    """How each answer differs between each model that was tried and the adopted one."""
    adopted = int(np.argmax(comparison["adopted"]))
    columns = {name: np.asarray(comparison[name]) for name in COMPARED}
    return {name: one - one[adopted] for name, one in columns.items() if np.isfinite(one[adopted])}


def choices(detrended: Detrended) -> Grid | None:
    """Every model that was tried."""
    table = detrended.comparison
    if len(table) < 2:
        return None
    forms = {"points": ("Points", 0, 1.0), "scatter": ("Scatter (ppm)", 0, 1e6)}
    forms |= {"bic": ("BIC", 1, 1.0), "aic": ("AIC", 1, 1.0)}
    columns = {form: table[name] for name, form in forms.items() if np.isfinite(table[name]).any()}
    for name, change in changes(table).items():
        heading, places, factor = COMPARED[name]
        columns[f"Change in {heading.lower()}", places, factor] = change
    rows = [
        [str(row["choice"]), str(row["value"])]
        + [plain_number(column[k], *form[1:]) for form, column in columns.items()]
        for k, row in enumerate(table)
    ]
    header = ["Choice", "Value", *(form[0] for form in columns)]
    return Grid(header, rows, np.flatnonzero(table["adopted"]).tolist(), words=2)


def statistics(fit: Fit) -> Grid:
    """Each noise method's diagnostics, a column each."""
    labels = {
        Quantity(name, "", owner=visit).full_name: f"{visit}: {text}" if visit else text
        for visit in ("", *fit.visits)
        for name, text in _STATISTICS.items()
    }

    def cell(value: float | None) -> str:
        whole = value is None or abs(value) >= 1000 or value % 1 == 0
        return plain_number(value) if whole or np.isnan(value or 0) else f"{value:.4g}"

    rows = [["Converged", *("yes" if one.converged else "NO" for one in fit.fits.values())]]
    for name in dict.fromkeys(name for one in fit.fits.values() for name in one.statistics):
        if label := labels.get(name):
            rows.append([label, *(cell(one.statistics.get(name)) for one in fit.fits.values())])
    return Grid(["", *map(method_title, fit.fits)], rows)


def agreement(fit: Fit) -> Grid | None:
    """Each visit's own value of what is shared, with the test between them on the first row."""
    if fit.agreement is None:
        return None
    units, rows, last = fit.fits[fit.adopted].units, [], None
    for row in fit.agreement:
        name = str(row["parameter"])
        # The only rows that are not about a parameter compare the depths of single eclipses.
        factor, unit = display_unit(units.get(name, "fraction"))
        value = f"{with_error(factor * row['value'], factor * row['error'])} {unit}".strip()
        if name == last:
            rows.append(["", str(row["visit"]), value, "", ""])
        else:
            test = f"{row['chi_square']:.1f} / {row['freedom']}", f"{row['p_value']:.2g}"
            rows.append([name, str(row["visit"]), value, *test])
        last = name
    return Grid(
        ("Parameter", "Visit", "This visit alone", "χ² / degrees of freedom", "p"), rows, words=2
    )


def by_planet(times: Table) -> Table:
    """The events of one planet after another, each in order of time."""
    return times[np.argsort(times["planet"], kind="stable")]


def event_times(times: Table) -> Grid:
    """Each event's time and O − C. The planet and the visit have columns if they have names."""
    named = [name for name in ("planet", "visit") if any(times[name])]
    rows = []
    for row in by_planet(times):
        late = with_error(1440 * row["residual"], 1440 * row["time_err"])
        clock = "unknown" if row["clock"] == "unknown" else str(row["clock"]).upper()
        rows.append(
            [
                *(str(row[name]) for name in (*named, "event")),
                *(clock, str(row["orbit"]), with_error(row["time"], row["time_err"])),
                late if abs(row["residual"]) > NO_RESIDUAL else "–",
            ]
        )
    header = [*map(str.capitalize, named), "Event", "Clock", "Orbit", "Time (d)", "O − C (min)"]
    return Grid(header, rows, words=len(named) + 2)


def calibration(fit: Fit) -> Grid | None:
    """How often each method's intervals held the injected truth."""
    found = calibration_rows(fit)
    rows = []
    for row in found:
        places, factor, unit = _TRIAL_UNITS.get(QUANTITIES[row["quantity"]].unit, (0, 1e6, "ppm"))
        rows.append(
            [
                method_title(row["method"]),
                row["quantity"],
                *(plain_number(row[name]) for name in ("trials", "failed")),
                *(plain_number(row[name], 2) for name in ("mean_n", "sigma_n")),
                " ± ".join(plain_number(row[name], 2) for name in ("coverage", "coverage_err")),
                plain_number(row["coverage_95"], 2),
                f"{plain_number(row['rms_error'], places, factor)} {unit}",
                f"{plain_number(row['interval_width'], places, factor)} {unit}",
                plain_number(row["windows"], 1),
            ]
        )
    header = ["Method", "Quantity", "Trials", "Failed", "Mean N", "σ(N)", "68% coverage"]
    header += ["95% coverage", "rms error", "68% width", "Separate windows"]
    marked = [k for k, row in enumerate(found) if row["method"] == fit.adopted]
    return Grid(header, rows, marked, words=2) if rows else None


def settings(config: Config) -> Grid:
    """Every key in force; those that differ from their defaults are marked."""
    rows: list[Any] = []
    marked = []
    for name, section in config.sections().items():
        for field in dataclasses.fields(section):
            value = getattr(section, field.name)
            if text := as_text(value):
                marked += [len(rows)] * (value != field.default)
                rows.append((f"[{name}]", field.name, text))
    for name, change in config.parameters.items():
        given = {k: v for k, v in vars(change).items() if v is not None}
        given = {k: v for k, v in given.items() if k != "log_uniform" or v}
        marked.append(len(rows))
        rows.append(
            ("[parameters]", name, "; ".join(f"{k} = {as_text(v)}" for k, v in given.items()))
        )
    return Grid(("Section", "Key", "Value"), rows, marked, words=3)


def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "astropy", "numba", "matplotlib")
    found = {name: metadata.version(name) for name in libraries}
    return {"poetlite": __version__, "Python": platform.python_version(), **found}
