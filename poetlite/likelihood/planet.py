"""One planet as one visit sees it: which parameters it has, and what their values mean.

This is where `[planet]` and `[parameters]` become rows of the parameter table. `defaults.py` gives
a row for all that the config describes, `_names` picks those that the signal and `[fit] timing`
call for, and `parameters` applies the user's overrides to them. An element of the planet that is
not a row is a constant, or follows from the others as `models.elements` describes.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from poetlite._support.arrays import Floats
from poetlite.inference.parameters import Normal
from poetlite.likelihood.defaults import default_rows, limb_darkening_names
from poetlite.likelihood.ephemeris import (
    KINDS,
    Event,
    Span,
    Timing,
    given_time,
    has_orbit,
    holds_data,
    light_time,
    on_scale,
    orbit_of,
    orbits_between,
    series,
    timing,
)
from poetlite.likelihood.parameters import UNSET, Overrides, Row, merge_overrides
from poetlite.models.elements import (
    CARTESIAN,
    ECLIPSE_TIMING,
    ELEMENTS,
    HARMONICS,
    POLAR,
    SIZES,
    completed,
)
from poetlite.models.orbit import Kind
from poetlite.models.system import PlanetInputs
from poetlite.products.quantities import Quantity, built_in
from poetlite.settings.analysis import DetrendSettings, ParameterSetting
from poetlite.settings.planet import Planet

if TYPE_CHECKING:
    from poetlite.likelihood.system import System

# Each of these can be fitted in place of another.
STANDS_FOR = {"stellar_density": "a_over_rs", "impact_parameter": "inclination"}
# The parameter that sets how deep each kind of event is.
MEASURED_BY = {"transit": "rp_over_rs", "eclipse": "depth"}
_FREED = ParameterSetting(fixed=False)


def possible_names(
    planet: Planet, events: Sequence[Kind], settings: DetrendSettings, on_orbit: bool
) -> list[str]:
    """The names that the user may set for a planet with these events, in the order of its rows."""
    names = []
    if "eclipse" in events:
        names += ["depth"] if on_orbit else ["depth", *ECLIPSE_TIMING]
    if len(events) > 1:
        names += HARMONICS[: 4 if settings.harmonics == 2 else 2]
        names += ["ellipsoidal"] if settings.ellipsoidal or planet.mass else []
        names += ["beaming"] if planet.mass else []
    if on_orbit or "transit" in events:
        names += ["transit_time", *SIZES, *(CARTESIAN if on_orbit else POLAR), *STANDS_FOR]
    names += ["period"] if planet.period else []
    names += ["dilution", "time_offset"]
    return [*names, *limb_darkening_names(planet)] if "transit" in events else names


@dataclass(frozen=True)
class PlanetModel:
    """The planet `name` of a system, with the kinds of event that are modelled over `span`.

    Within this class, and in what `values` gives, names are plain: they lack that of the planet.
    `given_overrides` are the visit's, in which a plain name stands for every planet.
    Without `phase_curve`, its own light is steady, even if it has both kinds of event.
    The kinds `in_gaps` fall in the span but between the data, and so are not measured.
    """

    system: "System"
    name: str
    kinds: tuple[Kind, ...]
    settings: DetrendSettings
    given_overrides: Overrides
    span: Span
    phase_curve: bool = True
    in_gaps: tuple[Kind, ...] = ()

    @property
    def planet(self) -> Planet:
        return self.system.planets[self.name]

    @property
    def section(self) -> str:
        """Where the config describes it."""
        return f"[planet {self.name}]" if self.name else "[planet]"

    def about(self, text: str) -> str:
        """A message that says which planet it is about, if the planets have names."""
        return (
            f"Planet {self.name}: {text.replace('[planet]', self.section)}" if self.name else text
        )

    def local(self, name: str) -> str:
        """The name by which the visit knows one of the planet's parameters."""
        return self.quantity(name).local_name

    def quantity(self, name: str) -> Quantity:
        """The description of a built-in quantity, or of one that varies a built-in one."""
        return self._variations.get(name) or built_in(name, self.name)

    @cached_property
    def parameters(self) -> dict[str, Row]:
        """The rows that the planet's light depends on."""
        rows = {name: self.defaults[name] for name in self._names}
        rows |= {row.quantity.name: row for row in self._varying(rows)}
        return {name: row.overridden(self._override(name, row)) for name, row in rows.items()}

    @cached_property
    def constants(self) -> dict[str, float]:
        """The elements that are not rows, and do not follow from rows."""
        names = ["rp_over_rs"] if self.planet.rp_over_rs else []
        names += SIZES if has_orbit(self.planet) else ()
        names += POLAR if self.planet.eccentricity and not self.system.on_orbit else ()
        found = {n: getattr(self.planet, n) for n in names} | {
            "light_time": light_time(self.planet)
        }
        return {n: v for n, v in found.items() if n not in (*self.parameters, *self.following)}

    @property
    def has_phase_curve(self) -> bool:
        return "cos1" in self.parameters

    def inputs(self, places: Mapping[str, int]) -> PlanetInputs:
        """Where the compiled light finds the planet, given the place of each local name."""
        slots = {name: places[row.name] for name, row in self.parameters.items()}
        if self._leading_transit:  # Its time is on the data's own clock.
            slots["transit_time"] = slots[self._leading_transit]
            del slots["time_offset"]
        eclipses = self.system.own_depths.get(self.name, ())
        # With no eclipse the depth is not measured, so it must not bound the phase curve.
        depth = self.parameters.get("depth")
        measured = depth and (not depth.fixed or depth.stated != UNSET or self._is_shared("depth"))
        return PlanetInputs(
            events=self.kinds,
            constants=self.constants,
            slots={name: slot for name, slot in slots.items() if name in ELEMENTS},
            transit_times=[slots[name] for name in self.own_times("transit")],
            eclipse_times=[slots[name] for name in self.own_times("eclipse")],
            depth_changes=[slots[name] for name in self._depth_changes],
            eclipses=[event.time for event in eclipses] if self._depth_changes else (),
            sinusoid=self.has_phase_curve and self.settings.phase_model == "sinusoid",
            positive_nightside=bool(self.settings.positive_nightside and self.has_phase_curve)
            and bool(measured),
            overlap_powers={kind: self._overlap_power(kind) for kind in self.kinds},
        )

    def _overlap_power(self, kind: Kind) -> float:
        """What makes the prior of a depth or radius flat in what is seen, once over all its visits.

        Flat in the parameter itself, it would favour an event that barely grazes the star or falls
        outside the data, since any value fits that.
        """
        row, orbit = self.parameters.get(MEASURED_BY[kind]), orbit_of(self.planet, self.starts)
        if not row or row.fixed or row.prior or row.same_as or (orbit and not orbit.contacts(kind)):
            return 0.0
        # On a given grazing orbit, the weight would rule out every radius too small to transit.
        tilt = self.parameters.get("impact_parameter") or self.parameters.get("inclination")
        contacts = orbit.contacts(kind) if orbit and kind == "transit" else None
        if contacts and contacts.second == contacts.third and tilt and (tilt.fixed or tilt.prior):
            return 0.0
        return 1 / self.system.visits_measuring.get(row.name, 1)

    def values(self, fitted: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """All that is known of the planet, from samples or single values of the visit's rows."""
        rows = {n: np.ravel(fitted[row.name]) for n, row in self.parameters.items()}
        given = {name: np.array([value]) for name, value in self.constants.items()} | rows
        found = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
        if self._leading_transit:
            found["transit_time"] = found[self._leading_transit] + found["time_offset"]
        elements = completed(found) if self.following else {}
        found |= {name: elements[name] for name in self.following}
        if "eclipse_time" in self.following:
            # It is timed by the planet's centre, and so is the same for the radius of every band.
            centre = completed({**found, "rp_over_rs": 0.0, "eclipse_time": math.nan})
            found["eclipse_time"] = centre["eclipse_time"]
        if "eclipse_time" in self.following and not self.system.on_orbit:
            time, period = found["eclipse_time"], found["period"]
            count = orbits_between(time[0], self.defaults["eclipse_time"].value, period[0])
            found["eclipse_time"] = time + count * period
        for name in self._scattered:
            shift = found[f"{name}_scatter"] * found[f"{name}_deviation"]
            found[f"own_{name}"] = found[name] + shift
        if changes := [found[name] for name in self._depth_changes]:
            mean = found.get("own_depth", found["depth"])
            for n, change in enumerate([-np.sum(changes, axis=0), *changes], 1):
                found[f"depth_{n}"] = mean + change
        return found

    def best(self, fitted: Mapping[str, float] | None = None) -> dict[str, float]:
        """`values` for one fit, or for the starts."""
        fitted = fitted or {row.name: row.value for row in self.parameters.values()}
        return {name: float(value[0]) for name, value in self.values(fitted).items()}

    def timing(self, kind: Kind, best: Mapping[str, float]) -> Timing | None:
        return timing(self.planet, kind, best, self.span)

    def events(self, kind: Kind, best: Mapping[str, float]) -> list[Event]:
        """Those of one kind that touch the span."""
        return series(self.planet, kind, best, self.span)

    @cached_property
    def following(self) -> tuple[str, ...]:
        """The elements that follow from the rows, and are reported as if they were rows."""
        names = [*POLAR] if self.system.on_orbit else []
        names += ECLIPSE_TIMING if "eclipse" in self.kinds else ()
        names += [other for name, other in STANDS_FOR.items() if name in self.parameters]
        return tuple(name for name in names if name not in self.parameters)

    def own_times(self, kind: Kind) -> dict[str, Event]:
        """The events that do not keep to the ephemeris, by the names of their times."""
        events = (one for one in self.system.own_times.get(self.name, ()) if one.kind == kind)
        return {f"{kind}_time_{n}": event for n, event in enumerate(events, 1)}

    @cached_property
    def starts(self) -> dict[str, float]:
        """The user's starts for what decides when the events fall."""
        names = ("period", "time_offset", *ECLIPSE_TIMING, "transit_time", *SIZES, *POLAR)
        starts = {name: self.start(name, math.nan) for name in names}
        return {name: value for name, value in starts.items() if not math.isnan(value)}

    def measures(self, kind: Kind) -> bool:
        """Whether such an event is modelled, and falls among the data."""
        modelled = kind in self.kinds and kind not in self.in_gaps
        return modelled and bool(self.own_times(kind) or self.events(kind, self.starts))

    def has_data(self, kind: Kind, time: Floats) -> bool:
        """Whether any of the sorted times falls in such an event."""
        events = self.own_times(kind).values() or self.events(kind, self.starts)
        return any(holds_data(event, time) for event in events)

    @cached_property
    def sampled_transits(self) -> dict[str, Event]:
        """With timing = ttv, the transits by the names of their times."""
        return self.own_times("transit") if self.system.times_every_transit else {}

    @property
    def _leading_transit(self) -> str:
        """The one of those that takes the place of the ephemeris, and that eclipses follow."""
        names = list(self.sampled_transits)
        return names[len(names) // 2] if names else ""

    # Which rows there are

    @cached_property
    def _names(self) -> list[str]:
        names = possible_names(self.planet, self.kinds, self.settings, self.system.on_orbit)
        if "rp_over_rs" not in names and has_orbit(self.planet):
            # An eclipse cannot measure the orbit, but takes its shape from what other visits do.
            # What has an error is sampled too, so that the error reaches the depth.
            for name in (*SIZES, *POLAR):
                row = self.defaults[self._stand_in(name)]
                of_star = self.system.density and row.quantity.name == "stellar_density"
                names += [name] if self._is_shared(name) or of_star or not row.fixed else []
        if not self.phase_curve:
            names = [name for name in names if name not in (*HARMONICS, "ellipsoidal", "beaming")]
        if "light_time" in self.defaults:
            names.append("light_time")
        if "transit_time" not in names and self._is_shared("transit_time"):
            names += ["transit_time"] if self._is_left_open("eclipse_time") else []
        follow = {"eclipse_time"} if "transit_time" in names else set()
        if not {*SIZES, *POLAR}.isdisjoint(names) and not self.planet.eclipse_duration:
            follow |= {"eclipse_duration", "ingress_duration"}
        absent = {name for name in follow if self._is_left_open(name)} | STANDS_FOR.keys()
        absent |= {"transit_time"} if self.sampled_transits else set()
        return [self._stand_in(name) for name in names if name not in absent]

    def _stand_in(self, name: str) -> str:
        """The row that is fitted for an element: its own, or the one that stands for it.

        The user chooses by what they give, or by what they name in `[parameters]` and `[fit]`.
        """
        other = next((one for one, element in STANDS_FOR.items() if element == name), None)
        own = self._typed.get(name, UNSET)
        if other is None or other in self._typed or own not in (UNSET, _FREED):
            return other if other and other in self._typed else name
        if other == "impact_parameter":
            given = self.planet.impact_parameter is not None and not self.planet.inclination_err
        else:  # Planets whose orbits are all freed at once have one star.
            several = len(self.system.planets) > 1 and self.given_overrides.get(name) == _FREED
            given = bool(self.system.density) or several
        return other if given else name

    def _is_left_open(self, name: str) -> bool:
        """Whether an eclipse's time or length is held, at no value that the user has stated."""
        if name not in self.defaults:
            return True
        setting = self.overrides.get(name, UNSET)
        stated = getattr(self.planet, name) is not None or replace(setting, fixed=None) != UNSET
        held = self.defaults[name].fixed if setting.fixed is None else setting.fixed
        known = name != "eclipse_time" or bool(self.planet.period)
        return held and known and not stated and not self._is_shared(name)

    def _is_shared(self, name: str) -> bool:
        return built_in(name, self.name).local_name in self.system.shared

    @cached_property
    def _scattered(self) -> list[str]:
        local = {name: built_in(name, self.name).local_name for name in self._names}
        return [name for name in self._names if local[name] in self.system.scatter]

    @property
    def scattered(self) -> list[tuple[str, str, str]]:
        """The local names of each parameter that scatters, of its scatter and of its deviation."""
        return [
            (self.local(name), self.local(f"{name}_scatter"), self.local(f"{name}_deviation"))
            for name in self._scattered
        ]

    @property
    def _depth_changes(self) -> list[str]:
        count = len(self.system.own_depths.get(self.name, ()))
        return [f"depth_change_{n}" for n in range(2, count + 1)]

    @cached_property
    def _variations(self) -> dict[str, Quantity]:
        """The descriptions of the scatters between visits, and of the values of single events."""
        found = []

        def describe(name: str, kind: str, words: str, **fields: Any) -> None:
            plain = built_in(kind, self.name)
            words = words.format(plain.words, plain.words[:1].lower() + plain.words[1:])
            found.append(replace(plain, name=name, words=words, symbol="", **fields))

        for name in self._scattered:
            describe(f"{name}_scatter", name, "Scatter of the {1}")
            describe(f"{name}_deviation", name, "Deviation of the {1}", unit="", role="internal")
            describe(f"own_{name}", name, "{0}, the visit's own")
        for n in range(1, len(self._depth_changes) + 2):
            describe(f"depth_{n}", "depth", f"{{0}}, eclipse {n}", scope="event")
            describe(f"depth_change_{n}", "depth", "Change", scope="event", role="internal")
        for kind in KINDS:
            for n, name in enumerate(self.own_times(kind), 1):
                describe(name, f"{kind}_time", f"Time of {kind} {n}", scope="event")
        return {quantity.name: quantity for quantity in found}

    def row(self, name: str, start: float, **fields: Any) -> Row:
        """A row for one of the planet's quantities."""
        quantity = self.quantity(name) if name not in ELEMENTS else built_in(name, self.name)
        return Row(quantity.local_name, start, quantity=quantity, **fields)

    def _varying(self, rows: Mapping[str, Row]) -> Iterator[Row]:
        for name in self._scattered:
            width = self.system.scatter[rows[name].name]
            prior = Normal(0.0, width)
            yield self.row(f"{name}_scatter", width / 3, low=0, step=width / 10, prior=prior)
            yield self.row(f"{name}_deviation", 0.0, step=0.3, prior=Normal(0.0, 1.0))
        for name in self._depth_changes:
            yield self.row(name, 0.0, low=-0.9, high=0.9, step=5e-5)
        for kind in KINDS:
            for name, event in self.own_times(kind).items():
                reach = 0.5 * (event.end - event.start)
                low, high = event.time - reach, event.time + reach
                yield self.row(name, event.time, low=low, high=high, step=reach / 100)

    # The user's overrides

    @cached_property
    def _typed(self) -> dict[str, ParameterSetting]:
        """The overrides of the planet's elements, by plain name. Its own outrank every planet's."""
        given = self.given_overrides
        local = {name: f"{name}_{self.name}" for name in ELEMENTS}
        own = {name: given[local[name]] for name in ELEMENTS if local[name] in given}
        return merge_overrides({name: given[name] for name in ELEMENTS if name in given}, own)

    @cached_property
    def overrides(self) -> dict[str, ParameterSetting]:
        """The same, with their times on the data's scale and at the epochs of the rows.

        Starts, bounds and priors are moved by whole periods. But with a free period a prior holds
        only where it was stated, so there the row is moved to it.
        """
        times = [kind for kind in KINDS if f"{kind}_time" in self._typed]
        return self._typed | {f"{kind}_time": self._moved(kind) for kind in times}

    def _override(self, name: str, row: Row) -> ParameterSetting | None:
        if name == "period" and self.sampled_transits:
            return replace(self.overrides.get(name, UNSET), fixed=True)  # Their times measure it.
        if name in STANDS_FOR and self._typed.get(STANDS_FOR[name]) == _FREED:
            return self.overrides.get(name, _FREED)
        if name in ELEMENTS:
            return self.overrides.get(name)
        return self.given_overrides.get(row.name) or self.given_overrides.get(name)

    def start(self, name: str, default: float) -> float:
        """Where a row starts, once the user's start, prior or bounds are taken into account."""
        is_time = name in ("transit_time", "eclipse_time")
        setting = (self.overrides if is_time else self._typed).get(name, UNSET)
        if setting.start is not None:
            return setting.start
        value, low, high = (
            setting.normal[0] if setting.normal else default,
            setting.low,
            setting.high,
        )
        if low is not None and high is not None and not low < value < high:
            return 0.5 * (low + high)
        return value

    @property
    def period(self) -> float:
        """Where the period starts, or 0 if there is none."""
        return self.start("period", self.planet.period or 0.0)

    @property
    def period_is_freed(self) -> bool:
        """Whether the user, and not only its error in the config, has the period fitted."""
        setting = self._typed.get("period", UNSET)
        return setting.fixed is False or (setting.fixed is None and setting.normal is not None)

    def epoch(self, kind: Kind) -> float:
        """The time near which the row for this kind of event is stated."""
        name = f"{kind}_time"
        if self.period_is_freed and (normal := self._typed.get(name, UNSET).normal):
            return on_scale(normal[0], self.span, f"[parameters] {name}")
        if self.period_is_freed and getattr(self.planet, f"{name}_err"):
            return on_scale(getattr(self.planet, name), self.span, f"{self.section} {name}")
        return self.system.epoch or 0.5 * (self.span[0] + self.span[1])

    def _moved(self, kind: Kind) -> ParameterSetting:
        setting, period = self._typed[f"{kind}_time"], self.period
        near, given = self.epoch(kind), given_time(self.planet, kind, self.span)
        if given is not None:
            near = given + period * orbits_between(given, near, period)

        def scaled(time: float | None) -> float | None:
            if time is None or not math.isfinite(time):
                return None
            return on_scale(time, self.span, f"[parameters] {kind}_time")

        def move(time: float | None, like: float | None) -> float | None:
            if time is None or like is None:
                return None
            return time + period * orbits_between(like, near, period)

        start, low, high = scaled(setting.start), scaled(setting.low), scaled(setting.high)
        limits = [limit for limit in (low, high) if limit is not None]
        middle = sum(limits) / len(limits) if limits else None
        normal = setting.normal
        if normal:
            mean = on_scale(normal[0], self.span, f"[parameters] {kind}_time")
            count = orbits_between(mean, near, period)
            drift = count * (self.planet.period_err or 0.0)
            normal = (mean + count * period, *(math.hypot(width, drift) for width in normal[1:]))
        start, low, high = move(start, start), move(low, middle), move(high, middle)
        return replace(setting, start=start, low=low, high=high, normal=normal)

    # The defaults

    @cached_property
    def defaults(self) -> dict[str, Row]:
        """A row for everything that the config describes, before the overrides are applied."""
        return default_rows(self)
