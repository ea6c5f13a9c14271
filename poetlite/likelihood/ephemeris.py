"""When a planet's transits and eclipses fall.

The functions take the planet's settings, and `best`, the values of a fit, which overrule them.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError
from poetlite.models.orbit import Kind, Orbit, e_cos_omega_for, turns_until
from poetlite.settings.planet import Planet

Span = tuple[float, float]
KINDS: tuple[Kind, Kind] = ("transit", "eclipse")
AU_LIGHT_TIME = 499.004784 / 86400
_SUN_LIGHT_TIME = 2.320606 / 86400
_MJD_ZERO = 2400000.5
GEOMETRY = ("period", "a_over_rs", "inclination", "rp_over_rs")


class Event(NamedTuple):
    """A transit or an eclipse on the data's own clock: first contact, fourth contact and time."""

    kind: Kind
    start: float
    end: float
    time: float

    def overlaps(self, other: "Event") -> bool:
        return self.start < other.end and other.start < self.end


class Timing(NamedTuple):
    """One event: its time, and from then to its first contact, its duration and its ingress."""

    time: float
    lead: float
    duration: float
    ingress: float

    def event(self, kind: Kind, time: float) -> Event:
        """An event of this shape at another time."""
        return Event(kind, time + self.lead, time + self.lead + self.duration, time)


def has_orbit(planet: Planet) -> bool:
    """Whether the orbit's size and shape are known."""
    return all(getattr(planet, name) is not None for name in GEOMETRY)


def light_time(planet: Planet) -> float:
    """Days that light takes to cross the semi-major axis; 0 if its length is not given."""
    if planet.semi_major_axis:
        return planet.semi_major_axis * AU_LIGHT_TIME
    return (planet.stellar_radius or 0) * (planet.a_over_rs or 0) * _SUN_LIGHT_TIME


def light_time_error(planet: Planet) -> float:
    """The standard error of `light_time`."""
    name = "semi_major_axis" if planet.semi_major_axis else "stellar_radius"
    return light_time(planet) * (getattr(planet, f"{name}_err") or 0) / (getattr(planet, name) or 1)


def orbit_of(planet: Planet, best: Mapping[str, float] | None = None) -> Orbit | None:
    """The orbit with its transit at time 0, changed by any fitted values; None if not known."""
    if not has_orbit(planet):
        return None
    names = ("period", "a_over_rs", "inclination", "rp_over_rs", "eccentricity", "omega")
    given = {name: (best or {}).get(name, getattr(planet, name)) for name in names}
    values = {name: float(value) for name, value in given.items() if value is not None}
    values["rp_over_rs"] = max(values["rp_over_rs"], 1e-6)
    return Orbit(**values, light_time=light_time(planet))


def eclipse_lag(planet: Planet) -> float:
    """Days from a transit to the middle of the next eclipse, as the orbit predicts them."""
    orbit = orbit_of(planet)
    if orbit:
        contacts = orbit.contacts("eclipse")
        return float(contacts.middle if contacts else orbit.conjunction("eclipse"))
    shape = float(planet.eccentricity or 0), math.radians(planet.omega or 0)
    return (planet.period or 0) * turns_until(math.pi, *shape) + 2 * light_time(planet)


def e_cos_omega_between(
    planet: Planet, transit: float, eclipse: float, period: float, e_sin_omega: float
) -> float:
    """The e cos ω at which a transit and an eclipse would be seen at about these times."""
    turns = (eclipse - 2 * light_time(planet) - transit) / period % 1
    return float(e_cos_omega_for(np.array(turns), e_sin_omega))


def on_scale(time: float, span: Span, name: str) -> float:
    """A time given as JD or MJD, on whichever of the two the data use."""
    if span[0] < 2e6:
        return time - _MJD_ZERO if time > 2e6 and span[0] > 1.5e4 else time
    if 1.5e4 < time < 1e5:
        return time + _MJD_ZERO
    if not 2.4e6 < time < 2.5e6:
        raise InputError(
            f"{name} = {time} is neither a JD (about {span[0]:.0f} for these data) nor an MJD "
            f"(about {span[0] - _MJD_ZERO:.0f}). Write the whole date, with nothing subtracted."
        )
    return time


def orbits_between(start: float, end: float, period: float | None) -> int:
    """The whole number of periods that comes nearest to the interval."""
    return round((end - start) / period) if period else 0


def given_time(planet: Planet, kind: Kind, span: Span) -> float | None:
    """The time of an event at the epoch at which the planet's settings state it."""
    own = getattr(planet, f"{kind}_time")
    if own is not None:
        return on_scale(own, span, f"[planet] {kind}_time")
    other = planet.transit_time if kind == "eclipse" else planet.eclipse_time
    if other is None or not planet.period:
        return None
    name, sign = ("transit_time", 1) if kind == "eclipse" else ("eclipse_time", -1)
    return on_scale(other, span, f"[planet] {name}") + sign * eclipse_lag(planet)


def timing(planet: Planet, kind: Kind, best: Mapping[str, float], span: Span) -> Timing | None:
    """An event's time and shape: from `best`, else the settings, else the orbit.

    None if its time is not known or it never happens.
    """
    time = best.get(f"{kind}_time", given_time(planet, kind, span))
    orbit = orbit_of(planet, best)
    contacts = orbit.contacts(kind) if orbit else None
    if time is None:
        return None
    if kind == "transit":
        return contacts and Timing(time, contacts.first, contacts.duration, contacts.ingress)
    duration = best.get("eclipse_duration", planet.eclipse_duration)
    ingress = best.get("ingress_duration", planet.ingress_duration)
    if contacts:
        duration = duration or contacts.duration
        ingress = ingress or contacts.ingress * min(duration / contacts.duration, 1.0)
    return Timing(time, -0.5 * duration, duration, ingress) if duration and ingress else None


def events(planet: Planet | None, best: Mapping[str, float], span: Span) -> tuple[Event, ...]:
    """Every transit and eclipse that touches the span, in order, whether it is fitted or not.

    Values that `best` lacks are the planet's own.
    """
    if planet is None:
        return ()
    found = [event for kind in KINDS for event in series(planet, kind, best, span)]
    return tuple(sorted(found, key=lambda event: event.start))


def series(planet: Planet, kind: Kind, best: Mapping[str, float], span: Span) -> list[Event]:
    """The events of one kind that touch the span."""
    one = timing(planet, kind, best, span)
    if one is None:
        return []
    epoch, period = one.time - best.get("time_offset", 0.0), best.get("period", planet.period)
    times = {0: epoch}
    if period:
        first, last = (orbits_between(epoch, end, period) for end in span)
        times = {n: epoch + n * period for n in range(first - 1, last + 2)}
    for n in itertools.count(1):
        if (own := best.get(f"{kind}_time_{n}")) is None:
            break
        times[orbits_between(epoch, own, period)] = own
    found = (one.event(kind, time) for time in times.values())
    return sorted(event for event in found if span[0] < event.end and event.start < span[1])


def holds_data(event: Event, time: Floats) -> bool:
    """Whether any of the sorted times falls within the event."""
    return bool(np.searchsorted(time, event.end) > np.searchsorted(time, event.start))


def refuse_absent(planet: Planet, kind: Kind, best: Mapping[str, float], span: Span) -> InputError:
    """The error for data that miss the event which is to be fitted."""
    one = timing(planet, kind, best, span)
    if one is None:
        return InputError(
            f"There is no {kind} in the data, or ever on this orbit: with this inclination, "
            "a_over_rs and eccentricity the planet passes clear of the star. The inclination is in "
            "degrees."
        )
    period = best.get("period", planet.period) or 0.0
    start = one.time + one.lead - best.get("time_offset", 0.0)
    start += period * orbits_between(start + one.duration / 2, 0.5 * sum(span), period)
    other: Kind = "transit" if kind == "eclipse" else "eclipse"
    advice = ""
    if series(planet, other, best, span):
        advice = f" The data do hold the {other}: for that, set [detrend] signal = {other}."
    return InputError(
        f"There is no {kind} in the data. They run from {span[0]:.4f} to {span[1]:.4f}, and the "
        f"nearest {kind} from {start:.4f} to {start + one.duration:.4f}. Check the period and "
        "epoch in [planet]; MJD is JD - 2400000.5, and a slip of half a day is common." + advice
    )
