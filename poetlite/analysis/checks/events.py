"""Checks that a planet's transits and eclipses are in the data, where the config puts them.

An event that is nowhere gets an upper limit.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from poetlite._support.arrays import Floats
from poetlite.analysis.checks.finished import (
    DETECTED,
    Concern,
    FinishedPlanet,
    note,
    severe,
    warning,
)
from poetlite.analysis.checks.parameters import TRANSIT_LIKE
from poetlite.analysis.search import Dip, Search
from poetlite.inference.intervals import chi_square_from_zero
from poetlite.likelihood.ephemeris import (
    KINDS,
    Span,
    eclipse_lag,
    given_time,
    holds_data,
    orbits_between,
)
from poetlite.likelihood.planet import MEASURED_BY, PlanetModel
from poetlite.models.elements import HARMONICS
from poetlite.models.orbit import Kind
from poetlite.products.quantities import built_in
from poetlite.settings.planet import Planet

_RISE_WITH_DEPTH = {
    "eclipse": ("brightness_temperature",),
    "transit": ("rp_over_rs", "planet_radius", "transit_dip"),
}
_LIMIT_MASS = 0.95
_NIGHT_SEEN = 2.0  # A nightside of fewer sigmas gets an upper limit.
_THREE_SIGMA = 0.0027
# These are gains, as in `Dip`. A dip must stand out from the noise by the first, and by more
# where many times were tried. It pays the second if it needs a duration of its own.
STANDS_OUT, OWN_DURATION = 14.0, 8.0
# It must also beat the fitted event: by little if it is another dip, and clearly if it is the same.
_BEATS_OTHER, _BEATS_SAME = 4.0, 14.0
_OTHER_LENGTH = 0.1  # Times and durations differ if they do by this share of a duration.


def misplaced(one: FinishedPlanet) -> Iterator[Concern]:
    """The event is in the data, but the fit could not reach its time or its duration."""
    for kind in KINDS:
        if (found := one.searches.get(kind)) is None:
            continue
        if dip := elsewhere(one, kind):
            longer = abs(dip.duration - found.fitted.duration)
            if abs(_after_predicted(one, found, dip)) > min(longer, _OTHER_LENGTH * dip.duration):
                yield _wrong_time(one, kind, found, dip)
            elif kind == "eclipse":  # A transit's shape is tested in `transits`.
                yield _wrong_duration(found, dip)
            return  # The search for an eclipse would only find the same misplaced transit.
        if _standing_dip(one, kind) and not one.detected(kind):
            yield warning(
                f"The fit does not settle on the {kind}, but a search finds a dip of "
                f"{found.moved.depth * 1e6:.0f} ppm at {found.moved.time:.4f}, so no upper limit "
                f"is given. Check the ephemeris.{_advice_to_hold(one.model, kind)}"
            )
        is_resized = abs(found.resized.duration / found.fitted.duration - 1) > _OTHER_LENGTH
        is_better = found.resized.gain > found.fitted.gain + _BEATS_SAME
        if kind == "eclipse" and is_resized and is_better:
            yield _wrong_duration(found, found.resized)


def _wrong_duration(found: Search, dip: Dip) -> Concern:
    return severe(
        f"The eclipse has a duration of about {dip.duration * 1440:.0f} minutes, but the model is "
        f"held to {found.fitted.duration * 1440:.0f}, which biases the depth. Check "
        "eclipse_duration, or a_over_rs, inclination and eccentricity in [planet]."
    )


def _standing_dip(one: FinishedPlanet, kind: Kind) -> Dip | None:
    """The best dip at any time, if noise would hardly ever make one like it."""
    if (found := one.searches.get(kind)) is None:
        return None
    resized = found.free._replace(gain=found.free.gain - OWN_DURATION)
    dip = max(found.moved, resized, key=lambda dip: dip.gain)
    places = max(found.places, 1.0) * len(one.whole.detrended)
    return dip if dip.gain > STANDS_OUT + 2 * math.log(places) else None


def elsewhere(one: FinishedPlanet, kind: Kind) -> Dip | None:
    """A dip that suits the data better than the fitted event does."""
    if (dip := _standing_dip(one, kind)) is None:
        return None
    found = one.searches[kind]
    apart = abs(_later(one, dip.time, found.fitted.time)) > dip.duration / 2
    rival = max(found.fitted.gain, found.resized.gain - OWN_DURATION)
    return dip if dip.gain > rival + (_BEATS_OTHER if apart else _BEATS_SAME) else None


def _later(one: FinishedPlanet, time: float, reference: float) -> float:
    """By how much a time is later than the nearest repeat of the reference."""
    period = one.planet.period
    return time - reference - (period or 0.0) * orbits_between(reference, time, period)


def _after_predicted(one: FinishedPlanet, found: Search, dip: Dip) -> float:
    return _later(one, dip.time, (found.predicted.start + found.predicted.end) / 2)


def _wrong_time(one: FinishedPlanet, kind: Kind, found: Search, dip: Dip) -> Concern:
    late = _after_predicted(one, found, dip)
    text = (
        f"The {kind} is not where the ephemeris puts it. A search of the whole light curve finds "
        f"a dip of {dip.depth * 1e6:.0f} ppm at {dip.time:.4f}, {later_or_earlier(late)} than "
        "predicted, which the fit could not reach. "
    )
    radius = one.planet.rp_over_rs
    if kind == "eclipse" and radius and dip.depth > TRANSIT_LIKE * radius**2:
        text += "It is deep enough to be the transit. "
    text += f"Check the period, the epoch and its clock in [planet], or set {kind}_time = "
    text += f"{dip.time:.4f} there."
    if (row := one.model.parameters.get(f"{kind}_time")) is None or row.fixed or row.prior:
        text += " Or fit that time freely, with no prior."
    if abs(_later(one, dip.time, found.fitted.time)) > dip.duration:
        text += " If the ephemeris is right, the dip is a possible transit of another planet."
    # A model that is out of step by some share of the duration loses that share of the depth.
    bias = dip.depth * abs(_later(one, dip.time, found.fitted.time)) / dip.duration
    harmless = one.detected(kind) and bias < float(one.depths(kind).std())
    if error := float(np.std(one.values.get(f"{kind}_time", 0.0))):
        harmless &= abs(_later(one, dip.time, found.fitted.time)) < DETECTED * error
    return warning(text) if harmless else severe(text)


def later_or_earlier(late: float) -> str:
    minutes = abs(late) * 1440
    return f"{minutes:.{0 if minutes > 10 else 1}f} minutes {'later' if late > 0 else 'earlier'}"


def followed(one: FinishedPlanet) -> Iterator[Concern]:
    """The fit has found the event, but well away from its predicted time."""
    for kind, found in one.searches.items():
        late = _after_predicted(one, found, found.fitted)
        error = float(np.std(one.values.get(f"{kind}_time", 0.0)))
        far = abs(late) > max(found.fitted.duration / 5, 5 * error)
        seen = one.detected(kind) and np.median(one.depths(kind)) > 0
        if far and seen and not any(elsewhere(one, other) for other in KINDS):
            yield note(
                f"The {kind} was fitted at {found.fitted.time:.4f}, {later_or_earlier(late)} than "
                "the ephemeris predicts. Unless you expect that, check the period, the epoch and "
                "its clock in [planet]."
            )


def upper_limits(everyone: list[FinishedPlanet]) -> tuple[dict[str, float], list[Concern]]:
    """The statistics that hold the limits on events under three sigma, and their messages."""
    # Visits that share a depth have one limit, which a dip in any of them forbids.
    groups: dict[tuple[str, Kind], list[FinishedPlanet]] = {}
    for one in everyone:
        for kind in one.searches:
            name = one.full_name(MEASURED_BY[kind])
            groups.setdefault((name, kind), []).append(one)
    limits: dict[str, float] = {}
    concerns = []
    for (_, kind), visits in groups.items():
        first = visits[0]
        depths = first.depths(kind)
        if first.detected(kind) or not np.ptp(depths):
            continue
        if any(_standing_dip(one, kind) or elsewhere(one, "transit") for one in visits):
            continue
        limit = _transit_limit(depths) if kind == "transit" else _eclipse_limit(depths)
        limits |= {name: limit for one in visits for name in _names(one, kind)}
        for one in visits:
            diluted = ["depth_diluted"] if kind == one.model.kinds[0] else []
            for name in (*_RISE_WITH_DEPTH[kind], *diluted):
                limits |= _limit_of_same_rank(one, name, depths, limit)
        severity, text = _not_detected(first, kind, limit)
        text = first.whole.sharing.about([first.index] * (len(visits) == 1), first.about(text))
        concerns.append(Concern(severity, text))
    for one in everyone:
        night = one.samples("nightside")
        if night.size and np.median(night) < _NIGHT_SEEN * night.std():
            limit = limits[f"{one.full_name('nightside')}_upper_limit"] = _eclipse_limit(night)
            limits |= _limit_of_same_rank(one, "nightside_temperature", night, limit)
        if (swing := one.samples("amplitude")).size and not _has_harmonics(one):
            limits[f"{one.full_name('amplitude')}_upper_limit"] = _eclipse_limit(swing)
    return limits, concerns


def _has_harmonics(one: FinishedPlanet) -> bool:
    """Whether they differ from zero. The amplitude cannot tell, since it is never negative."""
    harmonics = [one.values[name] for name in HARMONICS if np.any(one.values.get(name, 0.0))]
    if not (harmonics and all(map(np.ptp, harmonics))):
        return True
    return bool(chdtrc(len(harmonics), chi_square_from_zero(np.array(harmonics))) < _THREE_SIGMA)


def _limit_of_same_rank(
    one: FinishedPlanet, name: str, flux: Floats, limit: float
) -> dict[str, float]:
    """If a flux is only a limit, so is what rises with it, such as its temperature."""
    samples = one.samples(name)
    if not samples.size:
        return {}
    found = float(np.quantile(samples, np.mean(flux < limit)))
    return {f"{one.full_name(name)}_upper_limit": found}


def _names(one: FinishedPlanet, kind: Kind) -> list[str]:
    """The statistics for a limit: under the visit's own name, and under that of the depth."""
    depth = "depth" if kind == one.model.kinds[0] else "transit_depth"
    own = replace(built_in(depth, one.model.name), owner=one.whole.sharing.visits[one.index])
    return [f"{name}_upper_limit" for name in (own.full_name, one.full_name(depth))]


def _eclipse_limit(depths: Floats) -> float:
    """The depth below which 95% of the positive samples lie."""
    positive = depths[depths > 0]
    if positive.size >= 200:
        return float(np.quantile(positive, _LIMIT_MASS))
    from scipy.stats import truncnorm  # It takes a third of a second to import.

    middle, width = np.median(depths), depths.std()
    return float(truncnorm.ppf(_LIMIT_MASS, -middle / width, np.inf, middle, width))


def _transit_limit(depths: Floats) -> float:
    """The samples are weighted so that the prior is flat in the depth, and not in the radius."""
    depths = np.sort(depths)
    mass = np.cumsum(np.sqrt(depths))
    return float(depths[np.searchsorted(mass, _LIMIT_MASS * mass[-1])])


def _not_detected(one: FinishedPlanet, kind: Kind, limit: float) -> Concern:
    text = (
        f"The {kind} is not detected at three sigma, and a search finds none at another time. "
        f"Its depth is under {limit * 1e6:.0f} ppm (95% of the posterior above zero)."
    ) + _advice_to_hold(one.model, kind)
    radius = one.planet.rp_over_rs
    if kind == "transit" and radius and radius**2 > 2 * limit:
        return severe(
            f"{text} Yet rp_over_rs in [planet] predicts {radius**2 * 1e6:.0f} ppm, so the "
            "ephemeris may be off by more than the data cover, or this may be another star."
        )
    return note(text)


def _advice_to_hold(model: PlanetModel, kind: Kind) -> str:
    """A sentence on those of the event's time and duration that are not held already."""
    rows = (model.parameters.get(f"{kind}_{name}") for name in ("time", "duration"))
    loose = ", ".join(row.name for row in rows if row and not row.fixed)
    return loose and f" For a firmer depth, hold what is known: [fit] fixed = {loose}."


def signal(one: FinishedPlanet) -> Iterator[Concern]:
    """The data and the config do not suit the signal that was fitted."""
    time, curve = one.visit.points.time, one.visit.points.curve
    yield from unsuited_data(one.model, one.middle, time, curve.clock)


def unsuited_data(
    model: PlanetModel, best: Mapping[str, float], time: Floats, clock: str
) -> Iterator[Concern]:
    """`best` holds the planet's fitted values, and `time` the sorted times that were fitted."""
    yield from _events(model, best, time)
    yield from _disagreement(model.planet, model.span)
    yield from _clock(model, best, clock)
    if model.has_phase_curve:
        yield from _phase_curve(model, best)


def _events(model: PlanetModel, best: Mapping[str, float], time: Floats) -> Iterator[Concern]:
    span = model.span
    for kind in model.kinds:
        held = [event for event in model.events(kind, best) if holds_data(event, time)]
        if len(held) == 1 and not span[0] < held[0].start < held[0].end < span[1]:
            yield warning(
                f"The data ({span[0]:.4f} to {span[1]:.4f}) hold only part of the {kind} "
                f"({held[0].start:.4f} to {held[0].end:.4f}). Its depth is measured against the "
                "baseline on one side only, and its time rests on its duration."
                + _advice_to_hold(model, kind)
            )


def _disagreement(planet: Planet, span: Span) -> Iterator[Concern]:
    stated = (planet.eclipse_time, planet.transit_time, planet.eccentricity)
    if None in stated or not planet.period:
        return
    transit, eclipse = (given_time(planet, kind, span) or 0.0 for kind in KINDS)
    predicted = transit + eclipse_lag(planet)
    count = orbits_between(predicted, eclipse, planet.period)
    late = eclipse - predicted - count * planet.period
    errors = planet.eclipse_time_err, planet.transit_time_err, count * (planet.period_err or 0)
    if abs(late) > 0.002 + 3 * np.linalg.norm([error or 0.0 for error in errors]):
        yield warning(
            f"[planet] eclipse_time is {abs(late) * 1440:.1f} minutes "
            f"{'later' if late > 0 else 'earlier'} than transit_time, eccentricity and omega "
            "predict. The given eclipse_time wins, and the orbit sets only the eclipse's shape."
        )


def _clock(model: PlanetModel, best: Mapping[str, float], clock: str) -> Iterator[Concern]:
    planet = model.planet
    if clock.upper() == "BJD_TDB" or best.get("time_offset"):
        return
    transit, eclipse = (k in model.kinds and model.events(k, best) for k in KINDS)
    uses = []
    if eclipse and not transit and planet.period and planet.transit_time is not None:
        uses.append("e cos ω")
    if (transit and planet.transit_time_err) or (eclipse and planet.eclipse_time_err):
        uses.append("the prior from the ephemeris")
    if uses:
        yield warning(
            f"The data's clock is {clock}, not BJD_TDB, and clocks differ by up to 10 minutes. "
            f"Trust {' and '.join(uses)} only if the epoch in [planet] is on the same clock."
        )


def _phase_curve(model: PlanetModel, best: Mapping[str, float]) -> Iterator[Concern]:
    if "eclipse" in model.in_gaps or not model.events("eclipse", best):
        yield warning(
            "This phase curve holds no eclipse, so the planet's flux has no zero point: depth is "
            "held at its starting value and is not measured, and no nightside is given."
            + " Nor can positive_nightside be applied."
            * model.settings.positive_nightside
        )
    loose = {name for name, row in model.parameters.items() if not (row.fixed or row.prior)}
    if "ellipsoidal" in loose and "cos2" in model.parameters and not model.parameters["cos2"].fixed:
        yield warning(
            "ellipsoidal and cos2 have the same shape outside eclipse, so the data cannot part "
            "them, and the offset's error grows. Give the planet's mass in [planet], or a prior on "
            "ellipsoidal in [parameters]."
        )
