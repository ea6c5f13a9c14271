"""Each visit of a finished fit, fitted again by itself, to compare visits and to time events."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from astropy.table import Table
from scipy.special import chdtrc

from poetlite._support.arrays import Floats
from poetlite.analysis.best_fit import SingleVisitRefit
from poetlite.analysis.joint import clock_keepers
from poetlite.analysis.posterior import Draws
from poetlite.analysis.transit_times import Ephemeris, find_transits, fit_ephemerides
from poetlite.inference.intervals import chi_square_from_zero
from poetlite.likelihood.ephemeris import KINDS, Event, given_time, holds_data, orbits_between
from poetlite.likelihood.model import Model
from poetlite.likelihood.parameters import Sharing
from poetlite.likelihood.planet import PlanetModel
from poetlite.products.quantities import Quantity

_AGREEMENT = ("parameter", "visit", "value", "error", "chi_square", "freedom", "p_value")
_TIMES = ("visit", "event", "orbit", "time", "time_err", "predicted", "residual", "clock", "planet")
_EPHEMERIS = ("transit_time", "eclipse_time", "time_offset", "period", "e_cos_omega")
_Comparison = tuple[str, str, float, float, float, int, float]


def agreement_and_times(draws: Draws) -> tuple[Table | None, Table | None]:
    """`Fit.agreement` and `Fit.times`. Only one visit's own noise model is in memory at a time."""
    values, events = [], []
    rows = np.vstack([draws.best, draws.samples.reshape(draws.picks[..., 0].size, -1)])
    ephemerides = fit_ephemerides(draws.model, rows, seed=0)
    for index in range(len(draws.model.visits)):
        refit = SingleVisitRefit(draws.model, draws.best, index)
        values.append({name: refit.own_value(name) for name in refit.measured})
        if draws.moved:
            events += _time_events(refit, draws, ephemerides)
    return _agreement_table(draws, values), _times_table(draws.model, events)


# Whether the visits agree


def _agreement_table(draws: Draws, own: list[dict[str, tuple[float, float]]]) -> Table | None:
    """A row for each visit and each parameter that two or more measure, from their own values.

    Eclipses that have their own depths within a visit are compared in the same way.
    """
    sharing = draws.model.sharing
    groups: dict[str, list[tuple[str, float, float]]] = {}
    for k, values in enumerate(own):
        for name, (value, error) in values.items():
            groups.setdefault(sharing.name(k, name), []).append((sharing.visits[k], value, error))
    rows = [row for name, group in groups.items() for row in _between_visits(name, group)]
    rows += [row for k in range(len(own)) for row in _between_eclipses(draws, k)]
    return Table(rows=rows, names=_AGREEMENT) if rows else None


def _between_visits(name: str, group: list[tuple[str, float, float]]) -> Iterator[_Comparison]:
    if len(group) < 2:
        return
    values, errors = np.array([row[1:] for row in group]).T
    values -= values[0]
    deviations = (values - np.average(values, weights=errors**-2)) / errors
    test = _test(float(deviations @ deviations), len(group) - 1)
    yield from ((name, *row, *test) for row in group)


def _between_eclipses(draws: Draws, k: int) -> Iterator[_Comparison]:
    """Their depths are correlated, so χ² comes from the samples of their differences."""
    visit = draws.model.visits[k]
    for planet in visit.planets if draws.moved else ():
        count = len(planet.system.own_depths.get(planet.name, ()))
        if count < 2:
            continue
        own = planet.values(visit.by_name(draws.samples[..., draws.model.table.indices[k]]))
        depths: Floats = np.array([own[f"depth_{n + 1}"] for n in range(count)])
        test = _test(chi_square_from_zero(np.diff(depths, axis=0)), count - 1)
        full = per_eclipse_name(draws.model.sharing, k, planet)
        for n, depth in enumerate(depths, 1):
            yield full, f"eclipse {n}", float(np.median(depth)), float(depth.std()), *test


def per_eclipse_name(sharing: Sharing, visit: int, planet: PlanetModel) -> str:
    """The parameter under which the table compares the eclipses of one visit."""
    return sharing.scoped(visit, Quantity("depth_per_eclipse", "", planet=planet.name)).full_name


def _test(chi_square: float, freedom: int) -> tuple[float, int, float]:
    return chi_square, freedom, float(chdtrc(freedom, chi_square))


# The time of each event


@dataclass(frozen=True)
class _Timed:
    """One event. `event` is where the fit puts it, which is on an ephemeris if `tied`."""

    visit: int
    planet: PlanetModel
    event: Event
    period: float | None
    tied: bool
    time: float = math.nan
    error: float = math.nan


def _time_events(
    refit: SingleVisitRefit, draws: Draws, ephemerides: Mapping[str, Ephemeris]
) -> list[_Timed]:
    """Each event that the visit holds, timed by itself and on the visit's own clock."""
    visit, places = refit.visit, draws.model.table.indices[refit.index]
    fitted, samples = visit.best(refit.best[places]), visit.by_name(draws.samples[..., places])
    free = {row.name: row for row in refit.parameters if not (row.fixed or row.same_as)}
    found: list[_Timed] = []
    for planet in visit.planets:
        best = planet.best(fitted)
        drifts = not free.keys().isdisjoint(map(planet.local, _EPHEMERIS[2:]))
        for name, event in planet.sampled_transits.items():
            line, own = ephemerides[planet.name], samples[planet.local(name)]
            period = best["period"] if line.period is None else float(line.period[0])
            epoch = float(line.time[0]) - best["time_offset"]
            on_line = event._replace(
                time=epoch + period * orbits_between(epoch, event.time, period)
            )
            measured = float(np.median(own)), float(np.std(own))
            found.append(_Timed(refit.index, planet, on_line, period, True, *measured))
        for kind in planet.kinds:
            if kind == "transit" and planet.sampled_transits:
                continue
            row = free.get(planet.local(f"{kind}_time"))
            tied = row is None or row.name in refit.common
            held = [one for one in planet.events(kind, best) if holds_data(one, visit.points.time)]
            for event in held:
                found.append(_Timed(refit.index, planet, event, best.get("period"), tied))
                # Does one parameter, free of any prior or tie, say when this event falls?
                alone = row and len(held) == 1 and not (tied or drifts or row.prior)
                if row and alone:
                    error = float(np.std(samples[row.name]))
                    found[-1] = replace(found[-1], time=event.time, error=error)
    return _with_fitted_times(refit, found) if any(np.isnan(e.time) for e in found) else found


def _with_fitted_times(refit: SingleVisitRefit, events: Sequence[_Timed]) -> list[_Timed]:
    """Give every event its own time, and fit them all while the ephemeris is held."""
    values = np.array([row.value for row in refit.parameters])
    searched = find_transits(refit.visit, values)
    own_times: dict[str, list[Event]] = {}
    starts = []
    for one in events:
        time = one.event.time if np.isnan(one.time) else one.time
        found = searched.get(one.planet.name, ()) if one.event.kind == "transit" else ()
        same = (event for event in found if not orbits_between(time, event.time, one.period))
        starts.append(next(same, one.event))
        own_times.setdefault(one.planet.name, []).append(starts[-1])
    visit = replace(refit.visit, spec=refit.visit.spec.with_system(own_times=own_times))
    ephemeris = visit.spec.system.local_names(_EPHEMERIS)
    known = {row.name: row for row in refit.holding((*refit.common, *ephemeris), ephemeris)}
    fit = refit.fit([known.get(row.name, row) for row in visit.parameters], visit)
    names = {
        (planet.name, event): planet.local(name)
        for planet, kind in itertools.product(visit.planets, KINDS)
        for name, event in planet.own_times(kind).items()
    }
    timed = []
    for one, start in zip(events, starts, strict=True):
        name = names.get((one.planet.name, start), "")
        sampled = one.event.kind == "transit" and one.planet.sampled_transits
        if name in fit.std and not sampled:
            one = replace(one, time=fit.best[name], error=fit.std[name])
        timed += [] if np.isnan(one.time) else [one]
    return timed


def _times_table(model: Model, events: Sequence[_Timed]) -> Table | None:
    """A row for each event, in order of time."""
    curves = [visit.points.curve for visit in model.visits]
    keepers, rows = clock_keepers(curves, range(len(curves))), []
    for name, kind in dict.fromkeys((one.planet.name, one.event.kind) for one in events):
        alike = [one for one in events if (one.planet.name, one.event.kind) == (name, kind)]
        origin = given_time(alike[0].planet.planet, kind, alike[0].planet.span) or 0.0
        orbits = np.array([orbits_between(origin, one.time, one.period) for one in alike])
        predicted = np.array([one.event.time for one in alike])
        # Visits that each have their own time are compared with a line through those on one clock.
        clocks = np.array(
            [-1 if one.tied or not one.period else keepers[one.visit] for one in alike]
        )
        for clock in np.unique(clocks[clocks >= 0]):
            own = np.flatnonzero(clocks == clock)
            if len({alike[k].visit for k in own}) > 1:
                predicted[own] = _line([alike[k] for k in own], orbits[own].tolist())
        for one, orbit, expected in zip(alike, orbits, predicted, strict=True):
            visit, clock = model.sharing.visits[one.visit], curves[one.visit].clock
            times = one.time, one.error, expected, one.time - expected
            rows.append((visit, kind, orbit, *times, clock, name))
    rows.sort(key=lambda row: row[3])
    units = dict.fromkeys(("time", "time_err", "predicted", "residual"), "d")
    return Table(rows=rows, names=_TIMES, units=units) if rows else None


def _line(events: Sequence[_Timed], orbits: Sequence[int]) -> list[float]:
    """The linear ephemeris through the events. Its period is fitted if they span three orbits."""
    counts = np.subtract(orbits, orbits[0])
    nominal = events[0].time + counts * (events[0].period or 0.0)
    late = [one.time for one in events] - nominal
    weights = [1 / (one.error or 1.0) for one in events]
    line = np.polyfit(counts, late, 1, w=weights) if len(set(orbits)) > 2 else None
    mean = np.average(late, weights=np.square(weights))
    return (nominal + (mean if line is None else np.polyval(line, counts))).tolist()
