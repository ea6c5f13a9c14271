"""From a row of the NASA Exoplanet Archive to `[planet]`, `[star]` and a position.

The composite table takes each value from its own paper, and puts limits in the same columns as
measurements. So a row's values are checked against one another, and every choice leaves a note.

- A limit, a value outside its key's range, and a mass from a mass-radius relation or without an
  error are not used.
- The star's density is a prior, in place of a/Rs, if it gives every planet's listed duration to
  within twice the errors. Otherwise neither it nor the star's mass is written.
- The impact parameter comes from the inclination only if the listed one is missing or does not give
  the duration. A missing Rp/Rs comes from the radii or the depth, and a missing a/Rs from the
  semi-major axis or Kepler's third law.
- Values that miss the duration by over 15% and twice its error give way to ones derived from other
  columns, if those fit. The error of a/Rs is at least the share that is missed, up to a half.
- An eccentricity that is missing, a limit or without omega gives a circle, and widens the stated
  error of the eclipse's time.
- A transit time in UTC is moved to TDB. One labelled only BJD, HJD or JD is taken as BJD_TDB, and
  its error grows by what that label leaves open.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from astropy import constants
from astropy.time import Time

from poetlite._support.errors import InputError, prefixed
from poetlite._support.text import number, shorten
from poetlite.likelihood.ephemeris import Event, events
from poetlite.models.elements import DENSITY_UNIT
from poetlite.models.orbit import Orbit
from poetlite.settings.planet import ORBIT_KEYS, SOLAR_DENSITY, Planet, Star, distance_at_transit
from poetlite.settings.schema import Section, checked

_SUNS_PER_AU = float(constants.au / constants.R_sun)
_EARTHS_PER_SUN = float(constants.R_sun / constants.R_earth)
_DURATION_TOLERANCE = 0.15
# How many seconds a time can be from BJD_TDB, for each thing that its label leaves open.
_UTC_OR_TDB, _FROM_THE_SUN, _FROM_THE_EARTH = 69.0, 4.0, 500.0
_STAR_COLUMNS = {"temperature": "st_teff", "logg": "st_logg", "metallicity": "st_met"}
# The archive rounds a star's mass and radius to hundredths, and so a small one's error to 0.
_ROUNDING = {"st_rad": 0.005, "st_mass": 0.005}
_Keys = dict[str, float | None]


@dataclass(frozen=True, kw_only=True)
class KnownPlanet:
    """What a catalogue says of one planet.

    Attributes
    ----------
    planet, star
        Sections of a config. Values that the catalogue lacks are None. The planet has its orbit in
        full. The star has a density and a mass only if they agree with that orbit.
    position
        The star's right ascension and declination, in degrees.
    notes
        Sentences on each value that was missing, derived, left out or inconsistent.
    ecosw_err
        The error of e cos ω, which sets the eclipse's phase. None if the orbit is only assumed.
    """

    name: str
    host: str
    planet: Planet
    star: Star
    position: tuple[float, float] | None
    notes: tuple[str, ...]
    ecosw_err: float | None

    @property
    def letter(self) -> str:
        """What tells it from the star's other planets: the b of WASP-43 b, or 01 of TOI-150.01."""
        return re.split(r"[^a-z0-9]+", self.name.lower())[-1]

    def time_error(self, kind: str, date: float) -> float:
        """The standard error, in days, of the time predicted for the event near a Julian date."""
        planet = self.planet
        if not (planet.period and planet.transit_time):
            return math.nan
        orbits = (date - planet.transit_time) / planet.period
        shift = 2 * planet.period / math.pi * (self.ecosw_err or 0) if kind == "eclipse" else 0
        return math.hypot(planet.transit_time_err or 0, orbits * (planet.period_err or 0), shift)


def known_planets(rows: Sequence[Mapping[str, str]]) -> tuple[KnownPlanet, ...]:
    """The planets of one star. Its density sets the size of every orbit, or else of none."""
    found = tuple(map(known_planet, rows))
    if len({known.star.density for known in found}) == 1:
        return found
    first, *others = (known_planet(row, with_density=False) for row in rows)
    note = "No one density of the star fits every planet's transit, so none is made a prior."
    return replace(first, notes=(*first.notes, note)), *others


def known_planet(row: Mapping[str, str], with_density: bool = True) -> KnownPlanet:
    """Turn a row, as `Catalogue` gives it, into settings."""
    reader = _Reader(row)
    values = reader.keys(Planet, period="pl_orbper")
    values["transit_time"], values["transit_time_err"] = _transit_time(reader)
    eccentricity, omega, ecosw_err = _eccentricity(reader)
    if eccentricity:
        values |= reader.keys(Planet, eccentricity="pl_orbeccen", omega="pl_orblper") | {
            "omega": omega
        }
    values |= _size(reader) | _mass(reader)
    shape = _geometry(reader, values, with_density)
    of_star = reader.keys(Star, **_STAR_COLUMNS, radius="st_rad")
    if shape.distance.density:
        of_star |= reader.keys(Star, mass="st_mass")
        of_star["density"], of_star["density_err"] = shape.distance.density
    values |= shape.values
    ra, dec = reader.value("ra"), reader.value("dec")
    missing = [name for name in ORBIT_KEYS if values.get(name) is None]
    missing += [f"the star's {name}" for name in ("radius", "temperature") if not of_star[name]]
    missing += ["ra"] if ra is None else []
    if missing:
        reader.note(f"These values are missing: {', '.join(missing)}.")
    if values["period"] and not values["period_err"]:
        reader.note(
            "The period has no error in the catalogue, so the predicted times of events are less "
            "certain than stated."
        )
    if row.get("ttv_flag") == "1" or row.get("cb_flag") == "1":
        reader.note(
            "This planet's transits are not strictly periodic. Check the event's time, or time "
            "each transit with [fit] timing = ttv."
        )
    if row.get("tran_flag") == "0":
        reader.note("This planet is not known to transit.")
    with prefixed(f"The catalogue's row for {reader.name} is not usable"):
        planet = Planet(**values)  # type: ignore[arg-type]
        star = Star(**of_star)  # type: ignore[arg-type]
    return KnownPlanet(
        name=reader.name,
        host=shorten(row.get("hostname") or reader.name),
        planet=planet,
        star=star,
        position=None if ra is None or dec is None else (ra, dec),
        notes=tuple(reader.notes),
        ecosw_err=ecosw_err,
    )


def covered_events(planet: Planet, start: float, end: float) -> list[tuple[Event, bool]]:
    """Each transit and eclipse that touches a span, and whether the span holds all of it."""
    found = events(planet, {}, (start, end))
    return [(event, start <= event.start and event.end <= end) for event in found]


class _Distance(NamedTuple):
    """A value of a_over_rs, its relative error, and the star's density if that is to set it."""

    source: str
    value: float
    share: float
    density: tuple[float, float] | None = None


class _Shape(NamedTuple):
    """The keys of an orbit's size and tilt, their source, and the transit's length in days."""

    values: _Keys
    distance: _Distance = _Distance("", 0.0, 0.0)
    source: str = ""
    duration: float = math.nan


class _Reader:
    """A row's numbers, and the notes made while reading them."""

    def __init__(self, row: Mapping[str, str]) -> None:
        self.row, self.name = row, shorten(row["pl_name"])
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def listed(self, column: str) -> float | None:
        text = self.row.get(column, "")
        if text.lower() in ("", "null", "nan"):
            return None
        with prefixed(f"The catalogue's {column} for {self.name}"):
            return number(text)

    def value(self, column: str) -> float | None:
        """A measured value. A limit is not one."""
        value = self.listed(column)
        if value is not None and self.listed(f"{column}lim"):
            self.note(f"The catalogue's {column} of {value:g} is only a limit, and is not used.")
            return None
        return value

    def error(self, column: str) -> float | None:
        """The larger of a value's two errors."""
        listed = (self.listed(f"{column}err{side}") for side in (1, 2))
        sides = [abs(side) for side in listed if side is not None]
        if not sides or self.value(column) is None:
            return None
        return max(sides) or _ROUNDING.get(column)

    def share(self, column: str) -> float:
        """A value's relative error, or 0 if it has none."""
        return abs((self.error(column) or 0.0) / (self.value(column) or math.inf))

    def keys(self, kind: type[Section], **columns: str) -> _Keys:
        """Each key's value and error from its column, or None if the section refuses them."""
        found: _Keys = {}
        for key, column in columns.items():
            pair = {key: self.value(column), f"{key}_err": self.error(column)}
            try:
                found |= {name: checked(kind, name, value) for name, value in pair.items()}
            except InputError as error:
                self.note(f"The catalogue's {column} is not used. {error}")
                found |= dict.fromkeys(pair)
        return found


def _transit_time(reader: _Reader) -> tuple[float | None, float | None]:
    """The time on BJD_TDB. What its label leaves open is added to its error."""
    time, error, row = reader.value("pl_tranmid"), reader.error("pl_tranmid"), reader.row
    if time is None:
        return None, None
    if not 2_440_000 < time < 2_470_000:
        reader.note(f"The catalogue's transit time of {time} is not a full Julian date.")
        return None, None
    if row.get("pl_tranmid_reflink") != row.get("pl_orbper_reflink"):
        reader.note("The period and the transit time are from different papers.")
    label = shorten(row.get("pl_tranmid_systemref") or row.get("pl_tsystemref") or "").upper()
    offsets = []
    if "UTC" in label:
        time = round(float(Time(time, format="jd", scale="utc").tdb.jd), 7)
        reader.note(f"The transit time was in {label}, and has been moved from UTC to TDB.")
    elif not label.endswith(("TDB", "TT")):
        offsets.append(_UTC_OR_TDB)
    if not label.startswith("B"):
        offsets.append(_FROM_THE_SUN if label.startswith("H") else _FROM_THE_EARTH)
    if offsets:
        error = round(math.hypot(error or 0, math.hypot(*offsets) / 86400), 7)
        reader.note(
            f"The transit time's system is given as '{label or 'unknown'}'. It is taken as "
            f"BJD_TDB, with {math.hypot(*offsets):.0f} s added in quadrature to its error."
        )
    return time, error


def _eccentricity(reader: _Reader) -> tuple[float | None, float | None, float | None]:
    """The eccentricity, omega, and the error of e cos ω."""
    e, error = reader.value("pl_orbeccen"), reader.error("pl_orbeccen")
    omega = reader.value("pl_orblper") if e else None
    if not e or omega is None:
        if e:
            reader.note(f"The eccentricity is {e:g}, but omega is missing. A circle is assumed.")
        elif reader.listed("pl_orbeccen") is None:
            reader.note("The eccentricity is missing. A circle is assumed.")
        # Over all values of omega, the root mean square of e cos ω is e / √2.
        size = math.hypot(reader.listed("pl_orbeccen") or 0, error or 0)
        return None, None, size / math.sqrt(2) or None
    if error is None or e < 2 * error:
        reader.note(f"The eccentricity of {e:g} is not shown to differ from 0, but is used.")
    reader.note(
        "The catalogue does not say whether omega is the star's or the planet's. It is taken as "
        "the star's. The planet's would put the eclipse on the other side of phase 0.5."
    )
    angle, angle_err = math.radians(omega), math.radians(reader.error("pl_orblper") or 180)
    size_err = error or e
    across = math.hypot(e, size_err) * min(angle_err, 1 / math.sqrt(2))
    spread = math.hypot(size_err * math.cos(angle), across * math.sin(angle))
    return e, math.fmod(omega, 360), spread


def _mass(reader: _Reader) -> _Keys:
    """The planet's mass, if it was measured."""
    keys, origin = reader.keys(Planet, mass="pl_bmassj"), reader.row.get("pl_bmassprov", "")
    # For a planet that transits, M sin i is the mass.
    if keys["mass"] and not (keys["mass_err"] and origin.lower().startswith(("mass", "msin"))):
        reader.note("The planet's mass is not listed as measured with an error, and is not used.")
        return {}
    return keys if keys["mass"] else {}


def _geometry(reader: _Reader, known: _Keys, with_density: bool) -> _Shape:
    """The orbit's size and tilt: the first pair that gives the listed duration of the transit."""
    period, size = known["period"], known.get("rp_over_rs")
    e, omega = known.get("eccentricity") or 0.0, known.get("omega") or 0.0
    distances = [
        distance
        for distance in _distances(reader, period, with_density)
        if distance.value * (1 - e) > 1 + (size or 0.0)
    ]
    plain = [distance for distance in distances if not distance.density]
    if not (period and size and plain):
        unchecked = reader.keys(Planet, inclination="pl_orbincl")
        listed_size = plain and plain[0].source == "as listed"
        return _Shape(
            unchecked | (reader.keys(Planet, a_over_rs="pl_ratdor") if listed_size else {})
        )
    orbit = Orbit(
        period=period,
        rp_over_rs=size,
        eccentricity=e,
        omega=omega,
        a_over_rs=plain[0].value,
        inclination=90.0,
    )
    listed = (reader.value("pl_trandur") or math.nan) / 24
    tolerance = max(_DURATION_TOLERANCE, 2 * reader.share("pl_trandur"))

    def misfit(shape: _Shape) -> float:
        """By what share it misses the duration or, if none is listed, the most direct a_over_rs."""
        ratio = shape.duration / listed if listed > 0 else shape.distance.value / plain[0].value
        return abs(ratio - 1)

    def may_be_prior(shape: _Shape) -> bool:
        other = reader.share("pl_trandur") if listed > 0 else plain[0].share
        return misfit(shape) <= min(tolerance, 2 * math.hypot(shape.distance.share, other))

    shapes = [shape for distance in distances for shape in _shapes(reader, orbit, distance)]
    choices = [shape for shape in shapes if not shape.distance.density or may_be_prior(shape)]
    if not choices:
        reader.note(
            f"a_over_rs is {plain[0].source}. The catalogue has no inclination for a transit."
        )
        return _Shape({"a_over_rs": round(plain[0].value, 6)})
    chosen = next((shape for shape in choices if misfit(shape) <= tolerance), choices[0])
    if chosen.source != "as listed":
        reader.note(f"a_over_rs is {chosen.source}.")
    if len(choices) < len(shapes) and not chosen.distance.density:
        reader.note("The star's density does not fit the transit, so it is not made a prior.")
    if misfit(choices[0]) > tolerance:
        outcome = "Other values from its row agree, and are used."
        reader.note(
            "The catalogue's values disagree: they give a transit of "
            f"{24 * choices[0].duration:.2f} h, but it lists {24 * listed:.2f} h. "
            + ("Check them against a paper." if chosen is choices[0] else outcome)
        )
    # However small its listed error, a_over_rs is no better known than the row agrees with itself.
    error = _rounded(chosen.distance.value * min(max(chosen.distance.share, misfit(chosen)), 0.5))
    return chosen._replace(values=chosen.values | {"a_over_rs_err": error})


def _shapes(reader: _Reader, orbit: Orbit, distance: _Distance) -> Iterator[_Shape]:
    """The transits at this distance: with the listed impact parameter, then the inclination."""
    reach = distance_at_transit(distance.value, orbit.eccentricity, orbit.omega)
    tilt_error = _rounded(reach * math.radians(reader.error("pl_orbincl") or 0.0))
    impacts = []
    if (impact := reader.value("pl_imppar")) is not None:
        impacts.append(("", abs(impact), reader.error("pl_imppar") or tilt_error))
    if (tilt := reader.value("pl_orbincl")) is not None:
        words = ", and the impact parameter is from the inclination"
        impacts.append((words, round(reach * abs(math.cos(math.radians(tilt))), 6), tilt_error))
    for words, impact, error in impacts:
        if impact >= reach:
            continue
        keys = {"a_over_rs": round(distance.value, 6)}
        keys["inclination"] = round(math.degrees(math.acos(impact / reach)), 6)
        if contacts := replace(orbit, **keys).contacts("transit"):
            values = {**keys, "impact_parameter": impact, "impact_parameter_err": error}
            yield _Shape(values, distance, distance.source + words, contacts.duration)


def _distances(reader: _Reader, period: float | None, with_density: bool) -> Iterator[_Distance]:
    """The values of a_over_rs that the row implies, in order of preference."""
    radius, mass = reader.value("st_rad"), reader.value("st_mass")
    densities = [("the star's density", reader.value("st_dens") or 0.0, reader.share("st_dens"))]
    if radius and mass:
        share = math.hypot(reader.share("st_mass"), 3 * reader.share("st_rad"))
        densities.append(("the star's mass and radius", SOLAR_DENSITY * mass / radius**3, share))
    from_star = []
    for words, density, share in densities:
        if period and density > 0:
            density = float(f"{density:.6g}")
            size = (density * period**2 / DENSITY_UNIT) ** (1 / 3)
            from_star.append(_Distance(f"from the period and {words}", size, share / 3))
            if with_density and (error := _rounded(share * density)):
                yield from_star[-1]._replace(density=(density, error))
    if size := reader.value("pl_ratdor") or 0.0:
        yield _Distance("as listed", size, reader.share("pl_ratdor"))
    if radius and (axis := reader.value("pl_orbsmax")):
        share = math.hypot(reader.share("pl_orbsmax"), reader.share("st_rad"))
        words = "from the semi-major axis and the star's radius"
        yield _Distance(words, axis * _SUNS_PER_AU / radius, share)
    yield from from_star


def _size(reader: _Reader) -> _Keys:
    """The planet's radius over the star's, from the most direct of the row's values."""
    sizes = []
    if ratio := reader.value("pl_ratror"):
        sizes.append(("as listed", ratio, reader.share("pl_ratror")))
    if (planet := reader.value("pl_rade")) and (star := reader.value("st_rad")):
        share = math.hypot(reader.share("pl_rade"), reader.share("st_rad"))
        ratio = planet / star / _EARTHS_PER_SUN
        sizes.append(("from the radii of the planet and the star", ratio, share))
    if not sizes and (percent := reader.value("pl_trandep")):
        ratio = math.sqrt(abs(percent) / 100)
        sizes.append(("from the transit's depth", ratio, reader.share("pl_trandep") / 2))
    if not sizes:
        return {}
    source, size, share = sizes[0]
    if not 1e-6 < size < 100:
        reader.note(f"rp_over_rs is {size:g}, which is outside what poetlite can model.")
        return {}
    if source != "as listed":
        reader.note(f"rp_over_rs is {source}.")
    for _, other, _ in sizes:
        if abs(other / size - 1) > 0.2:
            reader.note(f"rp_over_rs is listed as {size:g}, but the two radii give {other:.3g}.")
    return {"rp_over_rs": round(size, 6), "rp_over_rs_err": _rounded(share * size)}


def _rounded(error: float) -> float | None:
    """An error to three figures, or None if it is nothing beside the six decimals of a value."""
    return float(f"{error:.3g}") if error > 1e-6 else None
