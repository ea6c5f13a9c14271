"""The test of whether another config would fit the transits much better, and change the answers."""

from collections.abc import Iterator

import numpy as np

from poetlite.analysis.alternatives import Alternative, Change
from poetlite.analysis.checks.events import OWN_DURATION, STANDS_OUT, later_or_earlier, misplaced
from poetlite.analysis.checks.finished import Concern, FinishedVisit, Severity
from poetlite.analysis.search import Dip
from poetlite.likelihood.ephemeris import timing

# Noise gives an alternative this gain in 1% of fits or fewer. That matters if it moves an answer
# by the first number of sigmas. With a gain that is larger by `_BEYOND_DOUBT`, the second will do.
_BY_CHANCE: dict[Change, float] = {
    "geometry": 9.0,
    "time": 12.0,
    "limb darkening": 18.0,
    "start": 20.0,
    "planet": STANDS_OUT + OWN_DURATION,
    "swap": -4.0,  # The chains never visit it, so it need only be about as good.
}
_BEYOND_DOUBT, _FAR, _MOVED = 13.0, 3.0, 2.0
_AS_GOOD = 6.0  # The data cannot choose between alternatives whose gains differ by less.
_STARTS = ("start", "swap")  # These change nothing in the config.
_SAME_LENGTH = 0.2  # of a duration


def other_configs(one: FinishedVisit) -> Iterator[Concern]:
    found = {  # The search of the whole light curve has said as much of these.
        planet.model.name
        for planet in one.planets
        if any(concern.severity == Severity.SEVERE for concern in misplaced(planet))
    }
    for other, severity in better_configs(one):
        if other.change != "time" or other.planet.name not in found:
            yield Concern(severity, _message(one, other))


def better_configs(one: FinishedVisit) -> Iterator[tuple[Alternative, Severity]]:
    """Of the alternatives for each set of overlapping transits, the best and any as good."""
    for group in one.alternatives:
        # The other alternatives' gains are over the best start, so that is no rival of theirs.
        for is_start in (True, False):
            rivals = [other for other in group if (other.change in _STARTS) == is_start]
            least = max(max(map(_excess, rivals), default=0.0) - _AS_GOOD, 0.0)
            named = [other for other in rivals if _excess(other) > least]
            if severities := [found for other in named if (found := _severity(one, other))]:
                yield from ((other, max(severities)) for other in named)


def _severity(one: FinishedVisit, other: Alternative) -> Severity | None:
    is_sure = _excess(other) > _BEYOND_DOUBT
    matters = _largest_move(one, other) > (_MOVED if is_sure else _FAR)
    if matters or (is_sure and other.dip and _is_in_a_transit(one, other.dip)):
        return Severity.SEVERE
    return Severity.WARNING if is_sure and other.change not in (*_STARTS, "time") else None


def _is_in_a_transit(one: FinishedVisit, dip: Dip) -> bool:
    events = (event for p in one.planets for event in p.model.events("transit", p.middle))
    return any(abs(dip.time - e.time) < max(dip.duration, e.end - e.start) / 2 for e in events)


def _excess(other: Alternative) -> float:
    return other.gain - _BY_CHANCE[other.change]


def _largest_move(one: FinishedVisit, other: Alternative) -> float:
    """By how many errors the alternative moves any fitted radius or transit time."""
    moves = [0.0]
    for planet in (planet for planet in one.planets if planet.model.measures("transit")):
        best = planet.model.best(other.best)
        radius = "own_rp_over_rs" if "own_rp_over_rs" in best else "rp_over_rs"
        for name in (radius, *(planet.model.own_times("transit") or ["transit_time"])):
            if np.ptp(samples := planet.values[name]):
                moves.append(abs(best[name] - planet.middle[name]) / float(samples.std()))
    return max(moves)


def _message(one: FinishedVisit, other: Alternative) -> str:
    better = f"would lower χ² by about {other.gain:.0f}"
    planet = next(planet for planet in one.planets if planet.model is other.planet)
    if other.dip:
        return f"{possible_transit(one, other.dip)} Fitting it {better}."
    if other.change == "start":
        return (
            f"The fit has missed its best solution: starting the transits where [planet] puts them "
            f"{better}. Transits that overlap can change places. Check each ephemeris, and give "
            "the radii and times priors in [parameters]."
        )
    if other.change == "swap":
        return (
            "Overlapping transits fit about as well, or better, with their ingress or egress "
            "exchanged, and the errors do not allow for that. Give each planet's ephemeris, "
            "a_over_rs and inclination with their errors, or add a visit in which they are apart."
        )
    if other.change == "time":
        shifts = [other.best[row.name] - np.median(one.fitted[row.name]) for row in other.freed]
        return planet.about(
            f"The transit is not where the ephemeris puts it: a time "
            f"{later_or_earlier(max(shifts, key=abs))} than the fitted one {better}. Check the "
            "period, the epoch and its clock in [planet]."
        )
    held = ", ".join(row.name for row in other.freed if row.fixed)
    advice = f"set [fit] free = {held}" if held else "widen the priors"
    text = f"The given {other.change} misfits the transit: freeing it {better}"
    if other.change == "limb darkening":
        return planet.about(f"{text}. Check limb_darkening in [planet], or {advice}.")
    now, freed = (
        planet.model.timing("transit", v) for v in (planet.middle, planet.model.best(other.best))
    )
    if now and freed:
        before, after = 1440 * now.duration, 1440 * freed.duration
        text += f", and take its duration from {before:.1f} to {after:.1f} minutes"
    return planet.about(
        f"{text}. Check a_over_rs, inclination and eccentricity in [planet], or {advice}."
    )


def possible_transit(one: FinishedVisit, dip: Dip) -> str:
    text = (
        f"There is a possible transit that the config does not know of: a dip of "
        f"{dip.depth * 1e6:,.0f} ppm at {dip.time:.4f}, which lasts {dip.duration * 1440:.0f} "
        "minutes. "
    )
    if any(abs(found.time - dip.time) < dip.duration for found in one.visit.spec.anomalies):
        text += "The fit has divided it out as steps or bursts. "
    for name, planet in one.visit.spec.system.planets.items():
        shape = timing(planet, "transit", {}, one.visit.points.span)
        alike = shape and abs(dip.duration / shape.duration - 1) < _SAME_LENGTH
        if name and alike and 0.5 < dip.depth / (planet.rp_over_rs or 1.0) ** 2 < 2:
            text += f"It is like the transit of planet {name}, so check that planet's ephemeris. "
    return text + (
        "If it is another planet, give that its own section, as in [planet c]. If not, leave "
        f"it out with [detrend] exclude = {dip.time - 0.6 * dip.duration:.4f} to "
        f"{dip.time + 0.6 * dip.duration:.4f}."
    )
