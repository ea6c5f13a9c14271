"""Checks for dips that the model lacks, whether the config knows of them or not."""

import math
from collections.abc import Iterator

import numpy as np

from poetlite.analysis.checks.events import OWN_DURATION, STANDS_OUT, elsewhere
from poetlite.analysis.checks.finished import Concern, FinishedVisit, severe, warning
from poetlite.analysis.checks.transits import better_configs, possible_transit
from poetlite.analysis.search import Dip, other_dips
from poetlite.likelihood.ephemeris import KINDS, Event, holds_data, series
from poetlite.models.orbit import Kind

_MATTERS = 0.5  # errors of a depth


def possible_transits(one: FinishedVisit) -> Iterator[Concern]:
    """A dip is where the config puts no event, though it may have passed for steps or noise."""
    time, widths = one.visit.points.time, one.mixture.best.linear().widths
    # A fit may have left the event where the config puts it, and taken another dip in its place.
    fitted = [
        event
        for planet in one.planets
        for values in (planet.middle, {})
        for kind in planet.model.kinds
        for event in planet.model.events(kind, values)
    ]
    # These have messages of their own.
    known = [event for *_, events in _not_modelled(one) for event in events]
    named = [dip for p in one.planets for kind in p.searches if (dip := elsewhere(p, kind))]
    for other, _ in better_configs(one):
        named += [other.dip] if other.dip else []
        known += (
            other.planet.events("transit", other.planet.best(other.best)) if other.freed else []
        )
    for dip in other_dips(one.visit, one.best_values, widths, one.unexplained):
        places = (time[-1] - time[0]) / dip.duration * len(one.whole.visits)
        if dip.gain < STANDS_OUT + OWN_DURATION + 2 * math.log(max(places, 1.0)):
            continue
        if not time[0] < dip.time - dip.duration / 2 < dip.time + dip.duration / 2 < time[-1]:
            continue  # With baseline on one side only, it is a step.
        if _touched(dip, known) or any(abs(d.time - dip.time) < d.duration for d in named):
            continue
        text = possible_transit(one, dip)
        if event := _touched(dip, fitted):
            yield severe(
                f"{text} It overlaps the modelled {event.kind}, and so biases it. A wrong time or "
                f"shape of that {event.kind} can leave such a dip too."
            )
        else:
            yield warning(text)


def _touched(dip: Dip, events: list[Event]) -> Event | None:
    half = dip.duration / 2
    return next((one for one in events if one.start - half < dip.time < one.end + half), None)


def _not_modelled(one: FinishedVisit) -> Iterator[tuple[str, Kind, list[Event]]]:
    """The events in the data that the config predicts and the signal lacks, by planet and kind."""
    points, fitted = one.visit.points, {planet.model.name: planet for planet in one.planets}
    for name, planet in one.visit.spec.system.planets.items():
        best = fitted[name].middle if name in fitted else {}
        for kind in (kind for kind in KINDS if kind not in one.visit.spec.signal.events):
            events = series(planet, kind, best, points.span)
            if events := [event for event in events if holds_data(event, points.time)]:
                yield name, kind, events


def events_left_out(one: FinishedVisit) -> Iterator[Concern]:
    """An event that the signal lacks lowers the baseline by enough to change a depth."""
    time, flux = one.visit.points.time, one.unexplained
    errors = [planet.depths(kind).std() for planet in one.planets for kind in planet.model.kinds]
    for name, kind, events in _not_modelled(one) if errors else ():
        inside = np.any([(event.start < time) & (time < event.end) for event in events], axis=0)
        depth = (one.visit.spec.system.planets[name].rp_over_rs or 1.0) ** 2
        # Only the points beside the eclipses are their baseline, since a star's spots are slow.
        beside = np.any([abs(time - e.time) < e.end - e.start for e in events], axis=0) & ~inside
        if kind == "eclipse" and beside.any():
            depth = flux[beside].mean() - flux[inside].mean()
        if depth * inside.mean() > _MATTERS * min(filter(None, errors), default=0.0):
            ranges = ", ".join(f"{event.start:.4f} to {event.end:.4f}" for event in events[:5])
            whose = f"planet {name}" if name else "the planet"
            yield warning(
                f"The data also hold {whose}'s {kind} ({ranges}), which signal = "
                f"{one.visit.spec.settings.signal} does not model. Set [detrend] signal = "
                "phase_curve, or leave those times out with [detrend] exclude."
            )
