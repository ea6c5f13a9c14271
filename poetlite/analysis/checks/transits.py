"""The test of whether another config would fit the transits much better, and change the answers."""

from collections.abc import Iterator

import numpy as np

from poetlite.analysis.alternatives import Alternative, Change, time_names
from poetlite.analysis.checks.dips import possible_transit
from poetlite.analysis.checks.events import OWN_DURATION, STANDS_OUT, elsewhere, later_or_earlier
from poetlite.analysis.checks.finished import Concern, FinishedVisit, severe, warning

# Noise gives an alternative this gain about once in 500 fits. That matters if it moves an answer
# by the first number of sigmas. With a gain that is larger by `_BEYOND_DOUBT`, the second will do.
_BY_CHANCE: dict[Change, float] = {
    "geometry": 12.0,
    "time": 12.0,
    "limb darkening": 18.0,
    "start": 20.0,
    "planet": STANDS_OUT + OWN_DURATION,
}
_BEYOND_DOUBT, _FAR, _MOVED = 13.0, 3.0, 2.0
_AS_GOOD = 6.0  # The data cannot choose between alternatives whose gains differ by less.


def other_configs(one: FinishedVisit) -> Iterator[Concern]:
    """Of the alternatives for each set of overlapping transits, the best and any as good."""
    for group in one.alternatives:
        best = max(map(_excess, group), default=0.0)
        for other in (other for other in group if _excess(other) > max(best - _AS_GOOD, 0.0)):
            is_sure, sigmas = _excess(other) > _BEYOND_DOUBT, _largest_move(one, other)
            if not (text := _message(one, other)):
                continue
            if sigmas > (_MOVED if is_sure else _FAR) or (is_sure and other.change == "planet"):
                yield severe(text)
            elif is_sure and other.change in ("geometry", "limb darkening"):
                yield warning(text)


def _excess(other: Alternative) -> float:
    return other.gain - _BY_CHANCE[other.change]


def _largest_move(one: FinishedVisit, other: Alternative) -> float:
    """By how many errors the alternative moves any fitted radius or transit time."""
    names = {n for p in one.visit.planets for n in (p.local("rp_over_rs"), *time_names(p))}
    moves = (
        abs(other.best[name] - np.median(samples)) / samples.std()
        for name, samples in one.fitted.items()
        if name in names and np.ptp(samples)
    )
    return float(max(moves, default=0.0))


def _message(one: FinishedVisit, other: Alternative) -> str:
    """It is empty if the search for the event has said the same."""
    better = f"would lower χ² by about {other.gain:.0f}"
    if other.dip:
        return f"{possible_transit(one, other.dip)} Fitting it {better}."
    if other.change == "start":
        return (
            f"The fit has missed its best solution: starting the transits where [planet] puts them "
            f"{better}. Transits that overlap can change places. Check each ephemeris, and give "
            "the radii and times priors in [parameters]."
        )
    if other.change == "time":
        planet = next(planet for planet in one.planets if planet.model is other.planet)
        if elsewhere(planet, "transit"):
            return ""
        shifts = [other.best[row.name] - np.median(one.fitted[row.name]) for row in other.freed]
        return other.planet.about(
            f"The transit is not where the ephemeris puts it: a time "
            f"{later_or_earlier(max(shifts, key=abs))} than the fitted one {better}. Check the "
            "period, the epoch and its clock in [planet]."
        )
    keys = "a_over_rs, inclination and eccentricity"
    held = ", ".join(row.name for row in other.freed if row.fixed)
    advice = f"set [fit] free = {held}" if held else "give them larger errors"
    if other.change == "limb darkening":
        keys, advice = "limb_darkening", advice if held else "give it a wider prior in [parameters]"
    return other.planet.about(
        f"The given {other.change} misfits the transit: freeing it {better}. Check {keys} in "
        f"[planet], or {advice}."
    )
