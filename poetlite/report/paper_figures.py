"""The figures for a paper: the folded light curve, the visits overlaid, their depths, and O − C.

Each has panels for each planet, band and kind of event, and is drawn at its printed size.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from poetlite._support.errors import InputError
from poetlite.products.analysis import Estimate
from poetlite.products.quantities import Quantity
from poetlite.report.canvas import (
    BAND_COLOUR,
    JOURNAL_FONT,
    Means,
    journal_sheet,
    label_x,
    label_y,
    shortened,
    stack,
)
from poetlite.report.fit_figures import draw_model, top_of_curve
from poetlite.report.folding import Fold, folds
from poetlite.report.page_tables import NO_RESIDUAL
from poetlite.report.view import FittedCurve, Source, View, band_title, is_event_depth, planet_title

_MOST_NAMED = 8
_LEGEND_LINE, _ROOM_FOR_AXIS = 0.14, 0.3  # inches
_MARKERS = "osD^v"


class Depth(NamedTuple):
    """What one visit measures. `joint` is the value that it shares with others, if it does."""

    place: float
    planet: str
    kind: str
    band: str
    value: float
    below: float
    above: float
    joint: Estimate | None


def phase_figure(
    result: Source, *, bins: int | None = None, width: float = 3.4, planet: str | None = None
) -> Figure:
    """The light curve folded on orbital phase, with the model's credible band and the residuals.

    The fitted systematics are divided out. The visits of one band are averaged together, and
    each band has its own panels. The line is the best fit, and the shading holds 68.3% of the
    posterior of the star and planet's light. A phase curve with a transit gets a further panel
    that magnifies the planet's light. Each planet has the others taken out, and a long visit
    without a phase curve is cut to the hours around its events.

    Parameters
    ----------
    result
        What `poetlite.run` or `stages.fit` returned. A run that ended at detrend gets no shading.
    bins
        The number of equal steps along the axis in which the points are averaged, by their
        weights. Default: 40, or 100 for a phase curve.
    width
        The figure's width in inches. The default suits one column of a journal.
    planet
        The name of the one to draw. Default: all of them, one below another.

    Returns
    -------
    matplotlib.figure.Figure
        Phase 0 is mid-transit. If the period is not known, or if each transit has its own time,
        the axis is in hours from the event.

    Raises
    ------
    InputError
        If the run has not been through detrend or, with several planets, through the fit.

    See Also
    --------
    visits_figure : The same visits, each in its own colour.

    Examples
    --------
    >>> import numpy as np
    >>> import poetlite
    >>> from poetlite.settings import Config, DataSettings, Planet
    >>> planet = Planet(eclipse_time=2456000.5, eclipse_duration=0.08, ingress_duration=0.01)
    >>> time = 2456000.5 + np.linspace(-0.12, 0.12, 500)
    >>> flux = np.random.default_rng(1).normal(1 - 0.002 * (abs(time - 2456000.5) < 0.035), 0.001)
    >>> np.savetxt("curve.csv", np.c_[time, flux], "%.7f", ",", header="time,flux", comments="")
    >>> config = Config(data=DataSettings(lightcurve="curve.csv", simulated=True), planet=planet)
    >>> result = poetlite.run(config, output="results", jobs=1, report=False)
    >>> figure = poetlite.report.phase_figure(result)
    >>> figure.axes[-1].get_xlabel()
    'Hours from mid-eclipse'
    >>> figure.savefig("eclipse.pdf")
    """
    view = View.of(result)
    return folded_figure(view, _folds(view, bins, planet), bins, width)


def folded_figure(
    view: View, chosen: Sequence[Fold], bins: int | None = None, width: float = 3.4
) -> Figure:
    """`phase_figure` for some of the folds."""
    points = [fold.means("flux", bins or fold.usual_bins) for fold in chosen]
    tops = [
        top_of_curve(fold.curves, own) if fold.kind == "orbit" else None
        for fold, own in zip(chosen, points, strict=True)
    ]
    heights = [(0.9, 1.5, 0.85) if top else (1.7, 0.85) for top in tops]
    figure, panels = _sheet_of_folds(view, width, chosen, heights)
    for fold, own, top, (*flux_panels, lowest) in zip(chosen, points, tops, panels, strict=True):
        for axes in flux_panels:
            _points(axes, *own, color="k")
            for curve, places in zip(fold.curves, fold.places, strict=True):
                draw_model(axes, places, curve, linewidth=0.8)
            _label_y(axes, "Relative flux")
        if top:
            flux_panels[-1].set_ylim(top)
        _title(flux_panels[0], fold.planet, fold.band)
        residual = fold.means("residual", bins or fold.usual_bins)
        _points(lowest, residual.x, 1e6 * residual.y, 1e6 * residual.error, color="k")
        lowest.axhline(0, color="C3", linewidth=0.8)
        _label_y(lowest, "Residual (ppm)")
    return figure


def visits_figure(
    result: Source, *, bins: int | None = None, width: float = 3.4, planet: str | None = None
) -> Figure:
    """The visits of a joint fit laid over one another in phase, with a panel for each band.

    Each visit has its own colour, and its fitted systematics are divided out. In a phase curve,
    the panel shows the planet's light, and the transit runs off its lower edge.

    Parameters
    ----------
    result
        What `poetlite.run` or `stages.fit` returned. A single visit is drawn alone.
    bins
        The number of equal steps along the axis in which each visit's points are averaged, by
        their weights. Default: 20, or 50 for a phase curve.
    width
        The figure's width in inches. The default suits one column of a journal.
    planet
        The name of the one to draw. Default: all of them, one below another.

    Returns
    -------
    matplotlib.figure.Figure
        A band's visits are named in a legend if there are at most eight.

    Raises
    ------
    InputError
        If the run has not been through detrend or, with several planets, through the fit.

    See Also
    --------
    phase_figure : The mean of the visits, with the model's credible band and the residuals.
    """
    view = View.of(result)
    chosen = _folds(view, bins, planet)
    names = [[shortened(curve.name) for curve in fold.curves if curve.name] for fold in chosen]
    names = [own if len(own) <= _MOST_NAMED else [] for own in names]
    heights = [[1.9 + _LEGEND_LINE * len(own)] for own in names]
    figure, panels = _sheet_of_folds(view, width, chosen, heights)
    for fold, (axes,), (height,), named in zip(chosen, panels, heights, names, strict=True):
        points = [one.means("flux", bins or fold.usual_bins // 2) for one in fold.each_visit()]
        for k, (curve, places) in enumerate(zip(fold.curves, fold.places, strict=True)):
            _points(axes, *points[k], color=f"C{k}", marker=_MARKERS[k % len(_MARKERS)])
            draw_model(axes, places, curve, band=False, color="k", linewidth=0.6)
        together = Means(*map(np.concatenate, zip(*points, strict=True)))
        top = top_of_curve(fold.curves, together) if fold.kind == "orbit" else None
        low, high = top or axes.get_ylim()
        # The legend gets room of its own above the data.
        axes.set_ylim(low, low + (high - low) * height / 1.9)
        if named:
            _legend(axes, axes.containers, named)
        _title(axes, fold.planet, fold.band)
        _label_y(axes, "Relative flux")
    return figure


def depth_figure(result: Source, *, width: float = 3.4) -> Figure:
    """Each visit's own depth, with a panel for each planet, band and kind of event.

    Visits are numbered as `[joint] visits` lists them. Where they share a depth, the line and
    shading are its joint median and 68.3% interval, and each point is that visit's own best value,
    as in `Fit.agreement`. Other points are posterior medians with their 68.3% intervals. With
    `[fit] depth_per_eclipse`, each eclipse has a point.

    Parameters
    ----------
    result
        What `stages.fit` returned, or `poetlite.run` for a finished fit.
    width
        The figure's width in inches. The default suits one column of a journal.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is not yet saved.

    Raises
    ------
    InputError
        If the fit measured fewer than two depths of any planet.

    See Also
    --------
    timing_figure : The times of the same events.
    """
    view = View.of(result)
    found = depths(view)
    if not found:
        raise InputError("This figure needs a finished fit that measures two or more depths.")
    groups = sorted(
        {(one.planet, one.kind, one.band) for one in found},
        key=lambda group: (*group[:2], list(view.bands).index(group[2])),
    )
    figure, panels = _sheet_of_points(view, width, len(groups))
    for axes, (planet, kind, band) in zip(panels, groups, strict=True):
        own = [one for one in found if (one.planet, one.kind, one.band) == (planet, kind, band)]
        values, *errors = 1e6 * np.array([(one.value, one.below, one.above) for one in own]).T
        _points(axes, [one.place for one in own], values, errors, color="k", markersize=3.5)
        for joint in {one.joint for one in own if one.joint}:
            axes.axhspan(1e6 * joint.low, 1e6 * joint.high, color=BAND_COLOUR, linewidth=0)
            axes.axhline(1e6 * joint.median, color="C3", linewidth=0.8)
        axes.margins(y=0.2)
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
        _title(axes, planet, band)
        _label_y(axes, f"{kind.capitalize()} depth (ppm)")
    stack(panels, (0.5, len(view.curves) + 0.5))
    _label_x(panels[-1], "Visit")
    return figure


def timing_figure(result: Source, *, width: float = 3.4) -> Figure:
    """Each event's time less that of the fitted ephemeris, by planet and kind of event.

    The values are those of `Fit.times`. An event that nothing ties to any other sets its own
    ephemeris, and is left out.

    Parameters
    ----------
    result
        What `stages.fit` returned, or `poetlite.run` for a finished fit.
    width
        The figure's width in inches. The default suits one column of a journal.

    Returns
    -------
    matplotlib.figure.Figure
        Orbits are counted from the epoch in `[planet]`. Several planets are drawn against the
        date. Each band has its own colour.

    Raises
    ------
    InputError
        If fewer than two events lie on one ephemeris.

    See Also
    --------
    depth_figure : The depths of the same events.
    """
    view = View.of(result)
    times = timed_events(view)
    if len(times) < 2:
        raise InputError("This figure needs a finished fit with two events on one ephemeris.")
    bands = {curve.name: band_title(curve.band) for curve in view.curves}
    band = np.array([bands[str(visit)] for visit in times["visit"]])
    names = sorted(set(band))
    planets = [planet for planet in view.planets if planet in times["planet"]]
    own = {
        (planet, kind): (times["planet"] == planet) & (times["event"] == kind)
        for planet, kind in itertools.product(planets, ("transit", "eclipse"))
    }
    own = {key: rows for key, rows in own.items() if rows.any()}
    x, label = np.asarray(times["orbit"]), "Orbit"
    if len(planets) > 1:
        zero = np.floor(times["time"].min())
        x, label = np.asarray(times["time"]) - zero, f"Days since {zero:.0f}"
    figure, panels = _sheet_of_points(view, width, len(own))
    late, error = (1440 * np.asarray(times[column]) for column in ("residual", "time_err"))
    for axes, ((planet, kind), events) in zip(panels, own.items(), strict=True):
        for k, name in enumerate(names):
            rows = events & (band == name)
            style = {
                "color": f"C{k}" if len(names) > 1 else "k",
                "marker": _MARKERS[k % len(_MARKERS)],
            }
            _points(axes, x[rows], late[rows], error[rows], markersize=3.5, **style)
        axes.axhline(0, color="C3", linewidth=0.8)
        axes.margins(y=0.3)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        _title(axes, planet)
        _label_y(axes, f"{kind.capitalize()} O − C (min)")
    if len(names) > 1:
        _legend(panels[0], panels[0].containers, [name or "Other" for name in names], 4)
    margin = max(0.05 * np.ptp(x), 0.5)
    stack(panels, (x.min() - margin, x.max() + margin))
    _label_x(panels[-1], label)
    return figure


def timed_events(view: View) -> Table:
    """The events whose residuals say something."""
    if (times := view.times) is None:
        return Table()
    return times[(abs(times["residual"]) > NO_RESIDUAL) & np.isfinite(times["time_err"])]


def depths(view: View) -> list[Depth]:
    """Every depth that a visit measures by itself, of the planets that have two or more."""
    found: list[Depth] = []
    for planet in view.planets if view.fit else ():
        curves = [curve for curve in view.curves_of(planet) if curve.kinds]
        own = [one for curve in curves for one in _depths_in(view, curve, curves)]
        own = [one for one in own if one.below + one.above > 0]
        found += own if len(own) > 1 else []
    return found


def _depths_in(view: View, curve: FittedCurve, curves: Sequence[FittedCurve]) -> Iterator[Depth]:
    fit, kind, names = view.fit, curve.kinds[0], view.names_in(curve.name)
    assert fit is not None

    def named(plain: str) -> str | None:
        return names.get(Quantity(plain, "", planet=curve.planet).local_name)

    # Beside an eclipse's depth, a transit's has a name of its own.
    name = (kind == "transit" and named("transit_depth")) or named("depth")
    if not name:
        return
    estimates, place = fit.fits[fit.adopted].parameters, 1 + list(view.detrended).index(curve.name)
    sharing = [c for c in curves if c.kinds[0] == kind and name in view.names_in(c.name).values()]
    joint = estimates[name] if len(sharing) > 1 else None

    def posterior(name: str, at: float) -> Depth:
        one = estimates[name]
        sides = one.median - one.low, one.high - one.median
        return Depth(at, curve.planet, kind, curve.band, one.median, *sides, joint)

    own = (view.quantities[full] for full in names.values())
    eclipses = [q.full_name for q in own if is_event_depth(q) and q.planet == curve.planet]
    measured = name if kind == "eclipse" else named("rp_over_rs")
    compared = (
        [] if fit.agreement is None else [r for r in fit.agreement if r["parameter"] == measured]
    )
    if eclipses:
        places = place + np.linspace(-0.4, 0.4, len(eclipses) + 2)[1:-1]
        yield from map(posterior, eclipses, places)
    elif compared:
        for row in (row for row in compared if row["visit"] == curve.name):
            value, error = float(row["value"]), float(row["error"])
            if kind == "transit":
                value, error = value**2, 2 * value * error
            yield Depth(place, curve.planet, kind, curve.band, value, error, error, joint)
    elif joint is None:
        yield posterior(name, place)


def _folds(view: View, bins: int | None, planet: str | None) -> list[Fold]:
    if bins is not None and bins < 1:
        raise InputError(f"bins is {bins}. Give a whole number of at least 1.")
    if not view.curves:
        raise InputError(
            "This run has no fitted light curve yet. Run it at least as far as detrend."
        )
    if not (found := folds(view)):
        raise InputError("Only a finished fit tells several planets apart. Run it to the end.")
    if chosen := [fold for fold in found if planet is None or fold.planet == planet.lower()]:
        return chosen
    names = ", ".join(dict.fromkeys(fold.planet for fold in found))
    fix = f"Choose from {names}." if names else "Its only planet has no name, so leave planet out."
    raise InputError(f"This fit has no event of a planet '{planet}'. {fix}")


def _sheet_of_folds(
    view: View, width: float, chosen: Sequence[Fold], heights: Sequence[Sequence[float]]
) -> tuple[Figure, list[list[Axes]]]:
    """The panels of each fold, with one horizontal axis for each planet and kind of event."""
    pairs = zip(chosen, heights, strict=True)
    groups = [list(own) for _, own in itertools.groupby(pairs, lambda p: (p[0].planet, p[0].kind))]
    rows = [[_ROOM_FOR_AXIS, *(h for _, own in group for h in own)] for group in groups]
    every = list(itertools.chain(*rows))[1:]
    figure, unused = journal_sheet(width, every, simulated=view.simulated)
    found: list[list[Axes]] = []
    for group in groups:
        if found:
            unused.pop(0).remove()
        panels = [[unused.pop(0) for _ in own] for _, own in group]
        stack(list(itertools.chain(*panels)), group[0][0].ends)
        _label_x(panels[-1][-1], group[0][0].label)
        found += panels
    return figure, found


def _sheet_of_points(view: View, width: float, panels: int) -> tuple[Figure, list[Axes]]:
    heights = [1.8 if panels == 1 else 1.25] * panels
    return journal_sheet(width, heights, simulated=view.simulated)


def _label_x(axes: Axes, text: str) -> None:
    label_x(axes, text, 0.21, size=JOURNAL_FONT)


def _label_y(axes: Axes, text: str) -> None:
    label_y(axes, text, 0.48, size=JOURNAL_FONT)


def _title(axes: Axes, planet: str, band: str = "") -> None:
    text = f"{planet_title(planet)}\n{band_title(band)}".strip()
    axes.text(
        0.98, 0.04, text, transform=axes.transAxes, ha="right", va="bottom", size=JOURNAL_FONT
    )


def _points(axes: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, **style: Any) -> None:
    style = {"marker": "o", "markersize": 2.2, "markeredgewidth": 0, **style}
    axes.errorbar(x, y, error, linestyle="none", elinewidth=0.5, **style)


def _legend(axes: Axes, handles: Sequence[Any], names: Sequence[str], columns: int = 1) -> None:
    drawn = axes.legend(
        handles,
        ["-"] * len(names),
        loc="upper left",
        ncols=columns,
        fontsize=JOURNAL_FONT - 1,
        frameon=False,
        labelspacing=0.3,
        handletextpad=0.2,
        columnspacing=0.8,
    )
    # Matplotlib would drop a name that starts with an underscore, and read one with $ as maths.
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
