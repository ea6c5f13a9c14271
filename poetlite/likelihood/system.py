"""The planetary system: a star and its planets, and the factor that gives their light.

`System.seen_in` gives the planets that do something in one visit, and `System.light` joins their
rows to the compiled function of `models.system`.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.components import SIGNALS, built_in
from poetlite._support.errors import InputError
from poetlite._support.text import shorten
from poetlite.likelihood.ephemeris import GEOMETRY, Event, Span, has_orbit, refuse_absent, timing
from poetlite.likelihood.factors import Factor
from poetlite.likelihood.parameters import UNSET, Overrides, Row
from poetlite.likelihood.planet import STANDS_FOR, PlanetModel, possible_names
from poetlite.models.elements import CARTESIAN, DENSITY_UNIT, ECLIPSE_TIMING, POLAR, SIZES
from poetlite.models.orbit import Kind
from poetlite.models.system import compiled_system
from poetlite.products import quantities
from poetlite.settings.analysis import DetrendSettings, InjectSettings, ParameterSetting
from poetlite.settings.planet import Planet, Star

# The keys of `[planet]` that describe the star, with their names in `[star]`.
_STAR_KEYS = {
    "limb_darkening": "limb_darkening",
    "dilution": "dilution",
    "stellar_radius": "radius",
}


@dataclass(frozen=True)
class PlanetSignal:
    """What `[detrend] signal` says that the planets do in a light curve.

    Attributes
    ----------
    events
        The kinds of event that it models. The depth is that of the first.
    headline
        The quantities that answer the user's question, and that trials put to the test.
    behind_headline
        The sampled parameters from which those follow.
    """

    events: tuple[Kind, ...]
    headline: tuple[str, ...] = ("depth",)
    behind_headline: tuple[str, ...] = ("depth",)

    @property
    def whole_orbit(self) -> bool:
        """Whether it also models the planet's light between the events."""
        return len(self.events) > 1


NONE = PlanetSignal(())
ECLIPSE = PlanetSignal(("eclipse",))
TRANSIT = PlanetSignal(("transit",), behind_headline=("rp_over_rs",))
PHASE_CURVE = PlanetSignal(
    ("eclipse", "transit"), ("depth", "amplitude", "offset"), ("depth", "cos1", "sin1")
)


def signal_of(settings: DetrendSettings | InjectSettings) -> PlanetSignal:
    """The built-in signal of these settings. With a user's own, it is `NONE`."""
    return built_in(settings.signal, SIGNALS)


@dataclass(frozen=True)
class System:
    """A star and its planets, as one visit is to model them.

    Attributes
    ----------
    planets
        By name. The one planet of a bare `[planet]` has no name.
    timing
        As in `[fit]`.
    star, band
        The star, and the band that it is seen in.
    epoch
        The time near which the events' times are stated. Default: the middle of the visit.
    shared
        The local names of the parameters that the visit has in common with others.
    scatter
        Those of them that scatter between visits, each with the width of its scatter's prior.
    visits_measuring
        By local name, how many visits measure the same depth or radius as this one. Default: 1.
    second_harmonics
        By planet, the width of a prior that keeps the second harmonic small.
    own_depths, own_times
        By planet, the eclipses that each have their own depth, and the events that each have
        their own time.
    """

    planets: Mapping[str, Planet]
    timing: str = "free"
    star: Star = field(default_factory=Star)
    band: str = ""
    epoch: float | None = None
    shared: tuple[str, ...] = ()
    scatter: Mapping[str, float] = field(default_factory=dict)
    visits_measuring: Mapping[str, int] = field(default_factory=dict)
    second_harmonics: Mapping[str, float] = field(default_factory=dict)
    own_depths: Mapping[str, Sequence[Event]] = field(default_factory=dict)
    own_times: Mapping[str, Sequence[Event]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        planets: Planet | Mapping[str, Planet] | None,
        star: Star | None = None,
        timing: str = "free",
        band: str = "",
    ) -> "System":
        """The system that a config describes, with each planet given what follows from the star."""
        named = dict(planets) if isinstance(planets, Mapping) else {"": planets or Planet()}
        named = {name.lower(): planet for name, planet in named.items()} or {"": Planet()}
        for name in named if len(named) > 1 else filter(None, named):
            if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,31}", name):
                raise InputError(
                    f"[planet {shorten(name)}]: a planet's name ends those of its parameters, as "
                    "in rp_over_rs_b. Use up to 32 letters, digits, hyphens and underscores."
                )
        star = star or Star()
        common = _star_keys(star, named)
        whole = {name: _completed(replace(one, **common), star) for name, one in named.items()}
        return cls(whole, timing, star, band)

    @property
    def times_every_transit(self) -> bool:
        return self.timing == "ttv"

    @property
    def on_orbit(self) -> bool:
        """Whether each eclipse takes its time and shape from the fitted orbit."""
        return self.timing != "free"

    @property
    def density(self) -> tuple[float, float] | None:
        """The star's density and its error, if the config has it set the size of every orbit."""
        found = self.star.mean_density
        return found if found and (self.star.density or found[1]) else None

    @property
    def dilution(self) -> float:
        """The light of other stars in the aperture, as the config gives it."""
        return max(planet.dilution for planet in self.planets.values())

    def with_fitted_times(self, best: Mapping[str, float], span: Span) -> "System":
        """If every transit has its own time, the system with those of an earlier fit."""
        own_times = {}
        for name, planet in self.planets.items() if self.times_every_transit else ():
            times = itertools.takewhile(bool, map(best.get, _own_time_names(name)))
            if shape := timing(planet, "transit", {}, span):
                own_times[name] = [shape.event("transit", time) for time in filter(None, times)]
        return replace(self, own_times=own_times)

    def is_own_transit_time(self, name: str) -> bool:
        """Whether the time of a single transit could have this name, however many the data hold."""
        found = re.fullmatch(r"transit_time_[1-9]\d*(?:_(.+))?", name)
        return bool(self.times_every_transit and found and found[1] in (None, *self.planets))

    def seen_in(
        self, time: Floats, settings: DetrendSettings, overrides: Overrides
    ) -> tuple[PlanetModel, ...]:
        """The planets that do something at these sorted times. A signal of one event must have one.

        Of several planets, only those with half an orbit in the data have a phase curve.
        """
        kinds, span = signal_of(settings).events, (float(time[0]), float(time[-1]))
        everyone = [PlanetModel(self, n, kinds, settings, overrides, span) for n in self.planets]
        found = []
        for planet in everyone if kinds else ():
            seen = tuple(kind for kind in kinds if planet.has_data(kind, time))
            if len(kinds) > 1 and (len(everyone) == 1 or _covered(time, planet.planet) > 0.5):
                unseen = (kind for kind in kinds if planet.measures(kind) and kind not in seen)
                found.append(replace(planet, in_gaps=tuple(unseen)))
            elif seen:
                found.append(replace(planet, kinds=seen, phase_curve=False))
        if found or not kinds:
            return tuple(found)
        if in_gaps := [planet for planet in everyone if any(map(planet.measures, kinds))]:
            return tuple(in_gaps)
        nearest = everyone[0]
        error = refuse_absent(nearest.planet, kinds[0], nearest.starts, span)
        raise InputError(nearest.about(str(error)))

    def light(self, planets: Sequence[PlanetModel], time: Floats, width: float) -> Factor:
        """The light of the star and of these planets, in bins `width` long around sorted times."""
        rows: dict[str, Row] = {}
        for row in (row for planet in planets for row in planet.parameters.values()):
            # The planets share the star's rows, which are fitted if any of them can measure them.
            if row.name not in rows or rows[row.name].fixed:
                rows[row.name] = row
        places = {name: place for place, name in enumerate(rows)}
        scattered = {(places[a], places[b], places[c]) for p in planets for a, b, c in p.scattered}
        inputs = [planet.inputs(places) for planet in planets]
        starts = np.array([row.value for row in rows.values()], dtype=float)
        return Factor(
            tuple(rows.values()), compiled_system(time, width, inputs, starts, sorted(scattered))
        )

    def parameter_names(self, settings: DetrendSettings) -> list[str]:
        """Every name that the user may set, whatever the data: for all planets, and for each."""
        kinds = signal_of(settings).events
        return self.local_names(
            name
            for planet in (self.planets.values() if kinds else ())
            for name in possible_names(planet, kinds, settings, self.on_orbit)
        )

    def local_names(self, names: Iterable[str]) -> list[str]:
        """The names, and with each plain one that of every planet's own parameter."""
        found = []
        for name in names:
            found.append(name)
            if name in quantities.QUANTITIES:
                found += [quantities.built_in(name, planet).local_name for planet in self.planets]
        return list(dict.fromkeys(found))

    @property
    def one_orbit(self) -> list[str]:
        """The parameters that all visits share, whether or not the user lists them."""
        names = ("transit_time", "period", "a_over_rs", "inclination", *CARTESIAN, "light_time")
        return self.local_names((*names, *STANDS_FOR) if self.on_orbit else ["stellar_density"])

    @property
    def unused_names(self) -> list[str]:
        """The parameters that belong to another timing."""
        return self.local_names((*ECLIPSE_TIMING, *POLAR) if self.on_orbit else CARTESIAN)

    def as_lone_eclipse(self, overrides: Overrides) -> dict[str, ParameterSetting]:
        """The overrides that leave an eclipse with no orbit as free as this timing leaves one."""
        if not self.on_orbit:
            return {name: overrides[name] for name in ECLIPSE_TIMING if name in overrides}
        held = ParameterSetting(fixed=True)
        return {"eclipse_time": overrides.get("e_cos_omega", UNSET), "eclipse_duration": held}

    def check_timing(self, names: Iterable[str]) -> None:
        """Refuse the names of parameters that belong to another timing."""
        for name in names:
            if name.lower() not in self.unused_names:
                continue
            if self.on_orbit:
                raise InputError(
                    f"'{name}' is not a parameter with [fit] timing = {self.timing}, where it "
                    "follows from the orbit. Use transit_time, e_cos_omega and e_sin_omega, or set "
                    "timing = free."
                )
            raise InputError(f"'{name}' is a parameter only with [fit] timing = orbit. Set that.")

    def check(self, settings: DetrendSettings, names: Sequence[str] = ()) -> None:
        """Refuse keys that the signal needs and a planet lacks, and `names` that it cannot fit."""
        kinds = signal_of(settings).events
        for name, planet in self.planets.items() if kinds else ():
            self._check_keys(f"[planet {name}]" if name else "[planet]", planet, settings)
        self.check_timing(names)
        orbital = self.local_names(("transit_time", *SIZES, *POLAR, *STANDS_FOR))
        for name in names if kinds == ("eclipse",) and not self.on_orbit else ():
            if name in orbital:
                raise InputError(
                    f"'{name}' is not a parameter of an eclipse alone, which cannot measure the "
                    "orbit. Give it in [planet], or fit with signal = transit or phase_curve, "
                    "or with [fit] timing = orbit."
                )

    def _check_keys(self, section: str, planet: Planet, settings: DetrendSettings) -> None:
        def lacking(*names: str) -> list[str]:
            return [name for name in names if getattr(planet, name) is None]

        missing, other = lacking(*GEOMETRY, "transit_time"), ""
        if planet.impact_parameter is not None and "a_over_rs" in missing:
            raise InputError(f"{section} impact_parameter needs a_over_rs, or [star] density.")
        if self.on_orbit:
            missing = missing if lacking("eclipse_time") else lacking(*GEOMETRY)
            if missing:
                raise InputError(
                    f"{section} lacks {', '.join(missing)}, which timing = {self.timing} needs."
                )
        elif signal_of(settings).events == ("eclipse",):
            timed = not lacking("eclipse_time") or not lacking("period", "transit_time")
            if timed and (has_orbit(planet) or not lacking(*ECLIPSE_TIMING[1:])):
                return
            if not lacking("eclipse_time"):
                missing = lacking(*GEOMETRY)
            other = f" Or, with no orbit, add {', '.join(lacking(*ECLIPSE_TIMING))}."
        if missing:
            raise InputError(
                f"{section} lacks {', '.join(missing)}, which signal = {settings.signal} needs."
                f"{other} To fit no planet, set [detrend] signal = none."
            )


def _own_time_names(planet: str) -> Iterator[str]:
    for n in itertools.count(1):
        yield quantities.Quantity(f"transit_time_{n}", "", planet=planet).local_name


def _covered(time: Floats, planet: Planet) -> float:
    """The share of the orbit's phases that these times cover."""
    turns = (time - time[0]) / (planet.period or math.inf)
    return np.count_nonzero(np.histogram(turns % 1, 40, (0, 1))[0]) / 40


def _star_keys(star: Star, planets: Mapping[str, Planet]) -> dict[str, Any]:
    """The keys that belong to the star, from whichever section gives them."""
    found: dict[str, Any] = {}
    for key, of_star in _STAR_KEYS.items():
        places = [(star, of_star), *((planet, key) for planet in planets.values())]
        stated = {(getattr(one, name), getattr(one, f"{name}_err")) for one, name in places}
        stated = {pair for pair in stated if any(pair)}
        if len({value for value, _ in stated}) > 1:
            raise InputError(
                f"{key} belongs to the star, and is given with different values. Give it once, "
                f"as [star] {of_star}."
            )
        if stated:
            found[key], found[f"{key}_err"] = max(stated, key=lambda pair: bool(pair[1]))
    return found


def overruled_by(star: Star, planet: Planet) -> Planet:
    """The planet without those of its star's values that `star` gives anew."""
    for key, of_star in _STAR_KEYS.items():
        value, error = getattr(star, of_star), getattr(star, f"{of_star}_err")
        if error or (value and value != getattr(planet, key)):
            planet = replace(planet, **{n: getattr(Planet, n) for n in (key, f"{key}_err")})
    return planet


def _completed(planet: Planet, star: Star) -> Planet:
    """The planet with the size and tilt of its orbit, where they are given in other terms."""
    if planet.a_over_rs is None and planet.period and star.mean_density:
        size = (star.mean_density[0] * planet.period**2 / DENSITY_UNIT) ** (1 / 3)
        if size < 1:
            raise InputError(
                f"[star] has a density of {star.mean_density[0]:.3g} g/cm³, which puts a planet "
                f"of period {planet.period:g} d inside it. Check the density, mass and radius."
            )
        planet = replace(planet, a_over_rs=size)
    if planet.inclination is None and planet.impact_parameter is not None and planet.a_over_rs:
        tilt = planet.impact_parameter / planet.impact_of_tilt
        planet = replace(planet, inclination=math.degrees(math.acos(tilt)))
    return planet
