"""From detrended visits to the one `Model` that fits them all.

This decides what the visits share, the epoch of a shared time, which clocks get an offset, and
where the fit starts. It refuses visits that hold the same data. One visit is the simplest case.
Each comes in as a `Detrended`, which gives a `Specification` and then a `likelihood.visit.Visit`.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError, suggest
from poetlite.analysis.starlight import stars_of
from poetlite.analysis.transit_times import under_timing
from poetlite.likelihood.ephemeris import KINDS, e_cos_omega_between, holds_data, orbits_between
from poetlite.likelihood.model import Model
from poetlite.likelihood.parameters import (
    Overrides,
    ParameterTable,
    Sharing,
    check_names,
    merge_overrides,
)
from poetlite.likelihood.planet import MEASURED_BY, STANDS_FOR, PlanetModel
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.system import System, signal_of
from poetlite.likelihood.trends import trend_names
from poetlite.likelihood.visit import Visit
from poetlite.models.elements import ELEMENTS
from poetlite.models.orbit import Kind
from poetlite.products.analysis import Detrended
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import QUANTITIES, built_in
from poetlite.settings.analysis import DetrendSettings, FitSettings, ParameterSetting
from poetlite.settings.planet import Star

_SECOND_HARMONIC = {"cos1": "cos2", "sin1": "sin2"}
# Within these days, the light-travel time from Spitzer to the barycentre drifts by under 9 s.
_CLOSE = 1.0
_SURELY_CORRELATED = 4.0  # standard deviations


def named_visits(detrended: Detrended | Mapping[str, Detrended]) -> dict[str, Detrended]:
    """The visits by name. A fit's only visit has none."""
    visits = dict(detrended) if isinstance(detrended, Mapping) else {"": detrended}
    if not visits or not all(isinstance(visit, Detrended) for visit in visits.values()):
        raise InputError(
            "A model is made from what poetlite.stages.detrend returns, or from a dictionary "
            "of one or more of those by the names of their visits."
        )
    return visits


def build_model(
    visits: Mapping[str, Detrended],
    settings: FitSettings,
    *,
    shared: Sequence[str] = (),
    per_channel: Sequence[str] = (),
    scatter: Sequence[str] = (),
    parameters: Overrides | None = None,
    star: Star | Mapping[str, Star | None] | None = None,
) -> Model:
    """The model for white noise, at its best fit. The arguments are those of `stages.fit`."""
    if isinstance(star, Mapping) and (unknown := [name for name in star if name not in visits]):
        raise InputError(f"star: there is no visit '{unknown[0]}'. {suggest(unknown[0], visits)}")
    detrended, curves = list(visits.values()), [visit.curve for visit in visits.values()]
    stars = zip(detrended, stars_of(visits, star), strict=True)
    specs = [under_timing(one, settings.timing, own) for one, own in stars]
    planets = {name: planet for spec in specs for name, planet in spec.system.planets.items()}
    system = System(planets, settings.timing)
    sharing = _sharing(visits, system, shared, per_channel, scatter)
    overrides = merge_overrides(parameters, fixed=settings.fixed, free=settings.free)
    system.check_timing([*shared, *per_channel])
    _refuse_overlap(detrended, sharing)

    starts = [dict(one.best) for one in detrended]
    widths = _scatter_priors(scatter, system, starts)
    for k, (spec, one) in enumerate(zip(specs, detrended, strict=True)):
        own = sharing.overrides_of(k, overrides)
        system.check_timing(own)
        spec.system.check(spec.settings)
        spec = replace(spec, overrides=merge_overrides(spec.overrides, own))
        spec = spec.with_system(shared=sharing.common, scatter=widths)
        spec = spec.marginalise_auto_choices(one.chosen, one.best)
        specs[k] = _with_own_depths(spec, one) if settings.depth_per_eclipse else spec

    # The best clock comes first, then the earliest visit: the first defines what is shared.
    ranked = sorted(range(len(curves)), key=lambda k: _rank(curves[k]))
    seen = [spec.planets(one.good_times) for spec, one in zip(specs, detrended, strict=True)]
    timed = [k for k in ranked if _has_common_time(seen[k], sharing)]
    counts = _visits_measuring(seen, sharing)
    epoch = float(detrended[timed[0]].good_times[[0, -1]].mean()) if timed else None
    for k, offset in _clock_offsets(curves, timed, sharing, specs).items():
        own = merge_overrides({"time_offset": offset}, specs[k].overrides)
        specs[k] = replace(specs[k], overrides=own)
    built = [
        Visit.of(one.curve, spec.with_system(epoch=epoch, visits_measuring=count), one.error_scale)
        for one, spec, count in zip(detrended, specs, counts, strict=True)
    ]
    built = [
        visit.weighted_for(np.interp(visit.points.time, one.binned["time"], one.binned["signal"]))
        for visit, one in zip(built, detrended, strict=True)
    ]
    _check_scatter(built, system, scatter)
    _check_one_geometry(built, sharing)
    check_known(built, sharing, overrides)
    _check_listed(built, {"shared": shared, "per_channel": per_channel})

    agreed = _ephemeris_start(built, starts, sharing)
    rows = [
        [row.starting_at(_at_epoch(start, visit) | agreed) for row in visit.parameters]
        for visit, start in zip(built, starts, strict=True)
    ]
    model = Model(tuple(built), ParameterTable.of(rows, sharing, ranked))
    return model.starting_at(model.best_fit.values)


def _sharing(
    visits: Mapping[str, Detrended],
    system: System,
    shared: Sequence[str],
    per_channel: Sequence[str],
    scatter: Sequence[str],
) -> Sharing:
    """All that the visits have in common, given the parameters that the user lists."""
    everywhere, in_band = system.local_names(shared), system.local_names(per_channel)
    for names, planet in itertools.product((everywhere, in_band), system.planets):
        tilts = [built_in(name, planet).local_name for name in ("inclination", "impact_parameter")]
        names += tilts if set(tilts) & set(names) else []
    if both := sorted(set(shared) & set(per_channel)):
        raise InputError(f"[joint] lists '{both[0]}' as both shared and per_channel. Remove one.")
    signals = [signal_of(visit.settings) for visit in visits.values()]
    everywhere += system.one_orbit if any(signal.events for signal in signals) else []
    everywhere = [name for name in everywhere if name not in in_band or name in shared]
    scattered = system.local_names(scatter)
    for name in scatter:
        if name not in (*everywhere, *in_band):
            raise InputError(
                f"[joint] scatter names '{name}', whose visits then scatter about one mean. List "
                "it in shared or per_channel too."
            )
    second_by_default = any(
        "harmonics" in visit.chosen and signal.whole_orbit
        for visit, signal in zip(visits.values(), signals, strict=True)
    )
    for names, planet, name in itertools.product((everywhere, in_band), system.planets, ELEMENTS):
        quantity = built_in(name, planet) if name in QUANTITIES else None
        if quantity is None or quantity.local_name not in names:
            continue
        if second_by_default and name in _SECOND_HARMONIC:
            second = built_in(_SECOND_HARMONIC[name], planet).local_name
            names += [] if second in (*everywhere, *in_band) else [second]
        if quantity.local_name in scattered:
            names.append(replace(quantity, name=f"{name}_scatter").local_name)
    bands = tuple(visit.curve.band for visit in visits.values())
    for visit, band in zip(visits, bands, strict=True) if per_channel else ():
        if not band:
            raise InputError(
                f"[joint] per_channel needs each visit's channel, and the data of '{visit}' do not "
                "name theirs. Set [data] channel or band in its config."
            )
        if visit.lower() in map(str.lower, bands) and visit.lower() != band.lower():
            raise InputError(
                f"The visit '{visit}' is in {band}, but has the name of another channel's "
                "parameters. Give it another [event] name."
            )
    return Sharing(tuple(visits), bands, tuple(dict.fromkeys(everywhere)), tuple(in_band))


def _with_own_depths(spec: Specification, detrended: Detrended) -> Specification:
    time, found = np.asarray(detrended.binned["time"]), {}
    for planet in Specification.of(detrended).planets(detrended.good_times):
        if "eclipse" in planet.kinds:
            eclipses = planet.events("eclipse", planet.best(detrended.best))
            found[planet.name] = [event for event in eclipses if holds_data(event, time)]
    return spec.with_system(own_depths=found)


def _visits_measuring(
    visits: Sequence[Sequence[PlanetModel]], sharing: Sharing
) -> list[dict[str, int]]:
    """For each depth and radius that a visit measures, how many visits measure the same one."""
    measured = [
        [one.local(MEASURED_BY[kind]) for one in own for kind in filter(one.measures, one.kinds)]
        for own in visits
    ]
    counts = Counter(sharing.name(k, name) for k, names in enumerate(measured) for name in names)
    return [{name: counts[sharing.name(k, name)] for name in own} for k, own in enumerate(measured)]


def _scatter_priors(
    scatter: Sequence[str], system: System, starts: Sequence[Mapping[str, float]]
) -> dict[str, float]:
    """Three times the spread of the visits' own best fits, which holds their errors too."""
    widths = {}
    periods = {
        built_in(f"{kind}_time", name).local_name: planet.period
        for (name, planet), kind in itertools.product(system.planets.items(), KINDS)
    }
    for typed in scatter:
        for name in system.local_names([typed]):
            values = np.array([start[name] for start in starts if name in start])
            if period := periods.get(name):  # Times are compared on one orbit.
                values = values - period * np.round((values - values[:1]) / period)
            if values.size > 1 and np.ptp(values):
                widths[name] = 3 * float(values.std(ddof=1))
        if widths.keys().isdisjoint(system.local_names([typed])):
            raise InputError(
                f"[joint] scatter names '{typed}', which two or more visits must fit when they are "
                "run alone. Check the name, and [fit] free in the visits' configs."
            )
    return widths


# The names that the user gave


def check_known(visits: Sequence[Visit], sharing: Sharing, overrides: Overrides) -> None:
    """Refuse an override that names no parameter, or names one in a scope that it does not have."""
    # A setting for a ramp that `auto` passed over is not a mistake.
    known = list(trend_names(DetrendSettings()))
    for visit, *owners in zip(visits, sharing.visits, sharing.bands, strict=True):
        names = [*visit.names, *visit.spec.system.parameter_names(visit.spec.settings)]
        known += names
        for owner, name in itertools.product(filter(None, owners), names):
            known.append(full := f"{owner}.{name}")
            if full.lower() not in overrides:
                continue
            if name in sharing.shared:
                raise InputError(f"'{full}' is shared among the visits. Call it '{name}'.")
            if name in sharing.per_band and owner.lower() != owners[1].lower():
                options = " or ".join(f"'{band}.{name}'" for band in sorted(set(sharing.bands)))
                raise InputError(f"'{full}' has one value for each channel. Call it {options}.")
    owners = [owner for owner in (*sharing.visits, *sharing.bands) if owner]
    for name in overrides.keys() - set(map(str.lower, known)):
        prefix = name.rpartition(".")[0]
        if prefix and any(sharing.visits) and prefix not in map(str.lower, owners):
            raise InputError(f"'{name}' names no visit. {suggest(prefix, owners)}")
    check_names(overrides, known)


def _check_listed(visits: Sequence[Visit], listed: Mapping[str, Sequence[str]]) -> None:
    known = {name for visit in visits for name in visit.names}
    known |= {n for one in visits for n in one.spec.system.parameter_names(one.spec.settings)}
    for key, names in listed.items():
        check_names(names, sorted(known), f"[joint] {key}")
        if wrong := [name for name in names if name not in known]:
            raise InputError(
                f"[joint]: write '{wrong[0]}' with the same capital and small letters as the "
                "parameter's name."
            )


def _check_one_geometry(visits: Sequence[Visit], sharing: Sharing) -> None:
    """Refuse a shared element that one visit fits as it is, and another through a stand-in."""
    names = {row.name for visit in visits for row in visit.parameters}
    for planet in (planet for visit in visits for planet in visit.planets):
        for stand_in in planet.parameters.keys() & STANDS_FOR.keys():
            element = planet.local(STANDS_FOR[stand_in])
            if element in names and element in sharing.common:
                raise InputError(
                    f"The visits share {element}, but only some of their configs give it by "
                    f"{stand_in}. Describe the orbit once, in the joint config."
                )


def _check_scatter(visits: Sequence[Visit], system: System, scatter: Sequence[str]) -> None:
    found = {one[0] for visit in visits for planet in visit.planets for one in planet.scattered}
    for name in scatter:
        if found.isdisjoint(system.local_names([name])):
            raise InputError(
                f"[joint] scatter names '{name}', and only the parameters of the planet's own "
                "signal can scatter."
            )


# Clocks


def in_solar_system(curve: LightCurve) -> bool:
    """Whether the times are those at the barycentre or the Sun, and so hold from year to year."""
    return curve.clock.lower().startswith(("bjd", "hjd"))


def same_clock(one: LightCurve, other: LightCurve) -> bool:
    """Times at the spacecraft, or of unknown kind, are on one clock only if taken together."""
    if one.clock.lower() != other.clock.lower():
        return False
    gap = max(one.time[0], other.time[0]) - min(one.time[-1], other.time[-1])
    return in_solar_system(one) or gap < _CLOSE


def clock_keepers(curves: Sequence[LightCurve], ranked: Sequence[int]) -> dict[int, int]:
    """For each of the `ranked` visits, the first of them that is on its clock."""
    keepers: dict[int, int] = {}
    for k in ranked:
        alike = (j for j in keepers.values() if same_clock(curves[j], curves[k]))
        keepers[k] = next(alike, k)
    return keepers


def _rank(curve: LightCurve) -> tuple[bool, bool, float]:
    middle = float(curve.time[0] + curve.time[-1]) / 2
    return curve.clock.lower() != "bjd_tdb", not in_solar_system(curve), middle


def _has_common_time(planets: Sequence[PlanetModel], sharing: Sharing) -> bool:
    return any(
        planet.parameters[name].name in sharing.common
        for planet in planets
        for name in planet.parameters.keys() & {"transit_time", "eclipse_time"}
    )


def _clock_offsets(
    curves: Sequence[LightCurve],
    timed: Sequence[int],
    sharing: Sharing,
    specs: Sequence[Specification],
) -> dict[int, ParameterSetting]:
    """One free offset for each clock but the first. A user's own setting takes its place."""
    offsets = {}
    for k, keeper in clock_keepers(curves, timed).items():
        if keeper == timed[0] or "time_offset" in sharing.common:
            continue
        if keeper == k or "time_offset" in specs[k].overrides:
            offsets[k] = ParameterSetting(fixed=False)
        else:
            leader = sharing.name(keeper, "time_offset")
            offsets[k] = ParameterSetting(fixed=False, same_as=leader)
    return offsets


# Where the fit starts


def _at_epoch(start: Mapping[str, float], visit: Visit) -> dict[str, float]:
    """A visit's own best fit, with its times moved by whole periods to the epochs of its rows."""
    start = dict(start)
    for planet, kind in itertools.product(visit.planets, KINDS):
        row, period = planet.parameters.get(f"{kind}_time"), start.get(planet.local("period"))
        if row and row.name in start and period:
            start[row.name] += period * orbits_between(start[row.name], row.value, period)
    return start


def _ephemeris_start(
    visits: Sequence[Visit], starts: Sequence[Mapping[str, float]], sharing: Sharing
) -> dict[str, float]:
    """Each period, and e cos ω, that best suit the times which the visits found alone."""
    # For each planet and kind of event, a time in each visit that has one.
    seen: dict[tuple[str, Kind], list[tuple[PlanetModel, float, float]]] = {}
    for visit, start in zip(visits, starts, strict=True):
        for planet in visit.planets:
            for kind in filter(planet.measures, planet.kinds):
                time, period = (start.get(planet.local(n)) for n in (f"{kind}_time", "period"))
                if kind == "transit" and planet.sampled_transits:
                    time = planet.best()["transit_time"]
                if time and period:
                    time += period * orbits_between(time, sum(planet.span) / 2, period)
                    seen.setdefault((planet.name, kind), []).append((planet, time, period))
    agreed: dict[str, float] = {}
    for (_, kind), found in sorted(seen.items(), key=lambda item: item[0][1] == "transit"):
        planet, origin, period = found[0]
        times = np.array([time - origin for _, time, _ in found])
        orbits = np.round(times / period)
        tied = {planet.local(f"{kind}_time"), planet.local("period")} <= set(sharing.shared)
        if tied and np.ptp(orbits) > 1:
            agreed[planet.local("period")] = float(np.polyfit(orbits, times, 1)[0])
    for (name, kind), found in seen.items():
        planet, _, period = found[0]
        if kind != "eclipse" or "e_cos_omega" not in planet.parameters:
            continue
        rows, transits = planet.parameters, [one[1] for one in seen.get((name, "transit"), ())]
        if not rows["period"].fixed:
            period = agreed.get(rows["period"].name, period)
        values = []
        for _, time, _ in found:
            transit = min(transits or [planet.best()["transit_time"]], key=lambda t: abs(t - time))
            e_sin_omega = rows["e_sin_omega"].value
            values.append(e_cos_omega_between(planet.planet, transit, time, period, e_sin_omega))
        agreed[rows["e_cos_omega"].name] = float(np.median(values))
    return agreed


# Visits that hold the same data, which would count twice and shrink every shared error


def overlaps(visits: Sequence[Detrended]) -> Iterator[tuple[int, int, float, float]]:
    """Each two visits that were taken at once, and not in different channels, with the times."""
    for (j, one), (k, other) in itertools.combinations(enumerate(v.curve for v in visits), 2):
        apart = one.time[-1] < other.time[0] or other.time[-1] < one.time[0]
        if apart or (one.band and other.band and one.band != other.band):
            continue
        first, second = (curve.time[curve.flag[0] == 0] for curve in (one, other))
        # A visit may lie in a gap of another, and two that abut may have a frame in common.
        step = np.median(np.diff(first))
        near = np.searchsorted(first, second + step) > np.searchsorted(first, second - step)
        if near.sum() > 2:
            yield j, k, float(second[near][0]), float(second[near][-1])


def _refuse_overlap(visits: Sequence[Detrended], sharing: Sharing) -> None:
    """Refuse an overlap in one channel. If a channel is not known, the noise must show it."""
    for j, k, start, end in overlaps(visits):
        known = visits[j].curve.band and visits[k].curve.band
        if known or _same_noise(visits[j], visits[k], start, end):
            raise InputError(
                f"The visits '{sharing.visits[j]}' and '{sharing.visits[k]}' overlap from "
                f"{start:.4f} to {end:.4f}, so the same data would count twice and the errors "
                "would be too small. Remove one, or leave those times out of one with [detrend] "
                "exclude. If they are in different channels, set [data] channel in each."
            )


def _same_noise(one: Detrended, other: Detrended, start: float, end: float) -> bool:
    """Whether the frames' residuals are correlated, in bins as long as the longer cadence."""
    step = max(float(np.median(np.diff(visit.curve.time))) for visit in (one, other))
    edges = np.arange(start - step / 2, end + step, step)

    def summed(visit: Detrended) -> Floats:
        residual = np.nan_to_num(visit.baseline / visit.systematics - 1)
        return np.histogram(visit.curve.time, edges, weights=residual)[0]

    first, second = summed(one), summed(other)
    correlation = first @ second / (math.sqrt((first @ first) * (second @ second)) or 1.0)
    return bool(correlation > min(_SURELY_CORRELATED / math.sqrt(first.size), 0.95))
