"""Folding the visits' light curves on each planet's orbit, or on its transits or its eclipses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from poetlite._support.arrays import Floats
from poetlite.report.canvas import Means, means
from poetlite.report.view import FittedCurve, View

_WIDEST_CRACK = 0.02  # of an orbit; a wider gap in the coverage is where the fold is cut
# In durations of the event: a visit longer than the first is cut to the second on either side.
_LONG_VISIT, _REACH = 8, 1.5


class Fold(NamedTuple):
    """One planet in one band, with the other planets taken out.

    Attributes
    ----------
    kind
        "transit", "eclipse" or "orbit", which is also for a signal that is not built in.
    curves, places
        The points of each visit that are shown, and where they go along the axis.
    label, ends
        The name and the range of the axis, which are the same in every band.
    """

    planet: str
    kind: str
    band: str
    curves: Sequence[FittedCurve]
    places: Sequence[Floats]
    label: str
    ends: tuple[float, float]

    @property
    def usual_bins(self) -> int:
        return 100 if any(curve.has_phase_curve for curve in self.curves) else 40

    def means(self, what: str, bins: int) -> Means:
        """Those of the "flux" or the "residual" of all the visits together."""
        values, errors = (
            np.concatenate([getattr(curve, name) for curve in self.curves])
            for name in (what, "error")
        )
        return means(np.concatenate(self.places), values, errors, bins)

    def each_visit(self) -> list["Fold"]:
        pairs = zip(self.curves, self.places, strict=True)
        return [self._replace(curves=[curve], places=[places]) for curve, places in pairs]


def folds(view: View) -> list[Fold]:
    """By planet, kind and band. Several planets have none until a fit has told them apart."""
    if len(view.planets) > 1 and view.fit is None:
        return []
    groups: dict[tuple[str, str], list[FittedCurve]] = {}
    for planet in view.planets:
        for curve in view.curves_of(planet):
            for kind in _kinds(curve):
                groups.setdefault((planet, kind), []).append(curve)
    return [fold for key, curves in groups.items() for fold in _by_band(view, *key, curves)]


def _kinds(curve: FittedCurve) -> tuple[str, ...]:
    if curve.has_phase_curve:
        return ("orbit", "transit") if curve.own_transits else ("orbit",)
    return curve.kinds or ("orbit",)


def _by_band(view: View, planet: str, kind: str, curves: list[FittedCurve]) -> Iterator[Fold]:
    places, label = _places(curves, kind)
    parts = [_shown(curve, x, kind) for curve, x in zip(curves, places, strict=True)]
    everything = np.concatenate([x for _, x in parts])
    ends = float(everything.min()), float(everything.max())
    for band in view.bands:
        if own := [part for part in parts if part[0].band == band]:
            yield Fold(planet, kind, band, [c for c, _ in own], [x for _, x in own], label, ends)


def _shown(curve: FittedCurve, x: Floats, kind: str) -> tuple[FittedCurve, Floats]:
    """The points near the event. Many orbits are sorted along the axis, to give one smooth line."""
    rows, events = np.arange(x.size), curve.events(kind)
    duration = events[0].end - events[0].start if events else np.inf
    if np.ptp(curve.time) > _LONG_VISIT * duration:
        near = rows[abs(curve.days_from(kind)) < _REACH * duration]
        rows = near if near.size > 1 else rows
    if kind == "transit" or not curve.detrended.curve.is_irac:
        rows = rows[np.argsort(x[rows], kind="stable")]
    return replace(curve, binned=curve.binned[rows]), x[rows]


def _places(curves: Sequence[FittedCurve], kind: str) -> tuple[list[Floats], str]:
    phases = [curve.phase for curve in curves]
    everything = np.sort(np.concatenate(phases))
    on_own_times = kind == "transit" and any(curve.own_transits for curve in curves)
    if np.isfinite(everything).all() and not on_own_times:
        start = _first_phase(everything, curves, kind)
        return [start + (phase - start) % 1 for phase in phases], "Orbital phase"
    if all(curve.events(kind) for curve in curves):
        return [24 * curve.days_from(kind) for curve in curves], f"Hours from mid-{kind}"
    return [24 * (curve.time - curve.time[0]) for curve in curves], "Hours from the first point"


def _first_phase(phases: Floats, curves: Sequence[FittedCurve], kind: str) -> float:
    """Where the axis starts: in the widest gap, or else well clear of the transit and eclipse."""
    if kind != "orbit":
        return -0.5 if kind == "transit" else 0.0
    gaps = np.diff(phases, append=phases[0] + 1)
    widest = int(gaps.argmax())
    if gaps[widest] > _WIDEST_CRACK:
        middle = float(phases[widest] + gaps[widest] / 2)
        # Data that run through a transit start below 0, and other data keep their phases.
        return middle - 1 if widest < phases.size - 1 else 0.0
    for curve in curves:
        if {"eclipse_time", "transit_time"} <= curve.best.keys() and curve.period:
            lag = (curve.best["eclipse_time"] - curve.best["transit_time"]) / curve.period % 1
            return (lag - 1) / 2
    return -0.25
