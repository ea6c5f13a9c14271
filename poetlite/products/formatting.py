"""Fitted values as people read them: in ppm, rounded to match their errors, and titled.

A notebook, the commands, the pages and the LaTeX tables all take a number's digits from here.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy.table import Table

from poetlite.products.quantities import QUANTITIES, Quantity

if TYPE_CHECKING:
    from poetlite.products.analysis import NoiseFit

# Those that answer the question, in the order in which they are shown.
HEADLINE = (
    *("depth", "transit_depth", "rp_over_rs", "transit_dip", "amplitude", "offset", "nightside"),
    *("brightness_temperature", "nightside_temperature"),
)
# Where the usual words alone could mislead. A grazing transit is much shallower than (Rp/Rs)².
_SYMBOLS = {"transit_depth": "(Rp/Rs)²", "rp_over_rs": "Rp/Rs"}
# These are not measured if a flux that they are made from is only a limit.
_MADE_FROM = {
    "brightness_temperature": ("depth",),
    "nightside_temperature": ("nightside",),
    "bond_albedo": ("depth", "nightside"),
    "recirculation": ("depth", "nightside"),
}
METHOD_TITLES = {
    "gp": "Gaussian process",
    "white": "White MCMC",
    "time_averaging": "Time averaging",
    "time_averaging_duration": "Time averaging at the duration",
    "wavelet": "Wavelet, exact",
    "wavelet_padded": "Wavelet, zero-padded",
    "residual_permutation": "Residual permutation",
    "block_bootstrap": "Block bootstrap",
    "wls": "Weighted least squares",
    "gls": "Generalised least squares",
}
_ROLES = ("planet", "star", "user", "nuisance")
_LIMIT_MASS = 0.95
_AT_THE_END = 0.02  # of an interval's width


class Shown(NamedTuple):
    """A median and the distances to the ends of its interval, which are empty if it has none.

    Attributes
    ----------
    held
        Whether the quantity was fixed. If it was not and it has no interval, it was not measured.
    limit
        A 95% limit such as "< 1200", which stands in place of the value: if the signal was not
        detected, or if the posterior is piled against one end of its range.
    """

    name: str
    value: str
    above: str
    below: str
    unit: str
    held: bool = False
    limit: str = ""


class Grid(NamedTuple):
    """A table. `marked` are the rows to stress; the first `words` columns are not numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: Sequence[int] = ()
    words: int = 1


def display_unit(unit: str) -> tuple[float, str]:
    """The factor that turns a stored value into the one shown, and the unit shown."""
    return (1e6, "ppm") if unit == "fraction" else (1.0, unit)


def method_title(method: str) -> str:
    """A noise method's title. A user's own method keeps its name."""
    return METHOD_TITLES.get(method, method)


def answers(fit: "NoiseFit") -> list[Quantity]:
    """The quantities that answer the question and were not held, by planet."""
    quantities = quantities_of(fit).values()
    found = [q for name in HEADLINE for q in quantities if q.name == name]
    planets = list(dict.fromkeys(quantity.planet for quantity in quantities))
    found.sort(key=lambda quantity: planets.index(quantity.planet))
    # (Rp/Rs)² is no depth at all if the planet is larger than its star.
    found = [q for q in found if q.kind != "transit_depth" or fit.parameters[q.full_name].best < 1]
    return [q for q in found if fit.parameters[q.full_name].std > 0 and is_measured(fit, q)]


def title(quantity: Quantity) -> str:
    """What a quantity is, without saying whose."""
    symbol = _SYMBOLS.get(quantity.kind) if quantity.name in QUANTITIES else ""
    return ", ".join(filter(None, [quantity.words, symbol]))


def is_measured(fit: "NoiseFit", quantity: Quantity) -> bool:
    """False if it is made from a flux that is only a limit, and has no limit of its own."""
    sources = _MADE_FROM.get(quantity.kind, ())
    fluxes = [replace(quantity, name=n, owner=o) for n in sources for o in (quantity.owner, "")]
    names = [fit.aliases.get(flux.full_name, flux.full_name) for flux in fluxes]
    eclipses = [n for n in names if n in fit.quantities and fit.quantities[n].kind in sources]
    if not any(_limit(fit, name, 1.0) for name in eclipses):
        return True
    return len(sources) == 1 and bool(_limit(fit, quantity.full_name, 1.0))


def shown(fit: "NoiseFit", quantity: Quantity, scale: tuple[float, str] | None = None) -> Shown:
    """A quantity rounded so that the smaller side of its interval has two figures.

    `scale` is a factor and a unit, in place of those of `display_unit`.
    """
    name = quantity.full_name
    estimate = fit.parameters[name]
    factor, unit = scale or display_unit(quantity.unit)
    median = estimate.median * factor
    above, below = estimate.high * factor - median, estimate.low * factor - median
    limit = _limit(fit, name, factor)
    if not (math.isfinite(above - below) and above > below):
        held = estimate.std == 0 and name not in fit.sampled
        figures = 9 if held and quantity.kind == "period" else 5
        value = f"{median:.6f}" if abs(median) > 1e5 else f"{median:.{figures}g}"
        return Shown(name, value, "", "", unit, held, limit)
    places = places_for(max(min(abs(above), abs(below)), 0.1 * (above - below)))
    sides = f"+{_rounded(above, places)}", f"-{_rounded(-below, places)}"
    return Shown(name, _rounded(median, places), *sides, unit, False, limit)


def places_for(error: float) -> int:
    return max(1 - math.floor(math.log10(error)), 0)


def _rounded(value: float, places: int) -> str:
    return f"{value:z.{places}f}"


def upper_limit(fit: "NoiseFit", name: str) -> float | None:
    """The 95% limit on a quantity whose signal was not detected."""
    return fit.statistics.get(f"{name}_upper_limit")


def _limit(fit: "NoiseFit", name: str, factor: float) -> str:
    upper = upper_limit(fit, name)
    if upper is not None and math.isfinite(upper):
        return f"< {_rounded(factor * upper, places_for(abs(factor * upper) or 10))}"
    estimate = fit.parameters[name]
    if name not in fit.samples.colnames or not math.isfinite(estimate.high - estimate.low):
        return ""
    samples = np.asarray(fit.samples[name])
    near = _AT_THE_END * (estimate.high - estimate.low)
    at_floor, at_ceiling = (
        estimate.low - samples.min() <= near,
        samples.max() - estimate.high <= near,
    )
    if at_floor == at_ceiling:
        return ""
    limit = float(np.quantile(samples, _LIMIT_MASS if at_floor else 1 - _LIMIT_MASS))
    reach = abs(limit - (samples.min() if at_floor else samples.max()))
    if not reach:
        return ""
    return f"{'<' if at_floor else '>'} {_rounded(limit * factor, places_for(reach * factor))}"


def value_in_words(fit: "NoiseFit", quantity: Quantity) -> str:
    """As in "1980 +110 -120 ppm", "< 310 ppm (95%)" or "1.2175 d (fixed)"."""
    row = shown(fit, quantity)
    if not is_measured(fit, quantity):
        return "not measured"
    if row.limit:
        words = [row.limit, row.unit, f"({_LIMIT_MASS:.0%})"]
    elif row.above:
        words = [row.value, row.above, row.below, row.unit]
    else:
        words = [row.value, row.unit, "(fixed)"] if row.held else ["not measured"]
    return " ".join(filter(None, words))


def quantities_of(fit: "NoiseFit") -> Mapping[str, Quantity]:
    """Its `quantities`. Of a result stored without them, only the names and units are known."""
    names = (name for name in fit.parameters if name not in fit.aliases)
    return fit.quantities or {n: Quantity(n, "", unit=fit.units.get(n, "")) for n in names}


def summary_table(fit: "NoiseFit") -> Table:
    """A row for each quantity: the answers, the rest of what was measured, and what was held."""
    quantities = quantities_of(fit)
    rest = [one for role in _ROLES for one in quantities.values() if one.role == role]
    ordered = list(dict.fromkeys([*answers(fit), *rest]))
    rows = []
    for quantity in sorted(ordered, key=lambda one: fit.parameters[one.full_name].std == 0):
        estimate, (factor, unit) = fit.parameters[quantity.full_name], display_unit(quantity.unit)
        numbers = {key: factor * getattr(estimate, key) for key in ("median", "low", "high")}
        text = {"name": quantity.full_name, "value": value_in_words(fit, quantity)}
        # A narrow terminal shows only the first columns and the last.
        last = {"unit": unit, "description": quantity.words, "quotable": fit.quotable}
        rows.append(text | numbers | last)
    return Table(rows, meta={"reasons": list(fit.reasons), "warnings": list(fit.warnings)})


def plain_number(value: float | None, places: int = 0, factor: float = 1.0) -> str:
    """A number for a table's cell, or a dash where there is none."""
    return "–" if value is None or not math.isfinite(value) else f"{value * factor:z.{places}f}"


def with_error(value: float, error: float) -> str:
    """As in "1.234 ± 0.056"."""
    if not 0 < error < math.inf:
        return f"{value:.12g}"
    places = places_for(error)
    return f"{value:z.{places}f} ± {error:.{places}f}"
