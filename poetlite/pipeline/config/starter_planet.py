"""The planets of a new config, for `poetlite init` and for the rows of a survey.

`fill` writes a catalogue's values into a `Draft`. `describe_visit` predicts which transits and
eclipses the data cover, and from that chooses the signal to fit and the errors that become priors.
"""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence

from astropy.coordinates import angular_separation

from poetlite._support.errors import InputError
from poetlite.irac.fits_reader import read_image
from poetlite.likelihood.ephemeris import Event, on_scale, orbit_of
from poetlite.likelihood.system import System
from poetlite.pipeline.config.catalogue_planet import KnownPlanet, covered_events
from poetlite.pipeline.config.draft import Draft
from poetlite.pipeline.config.sections import kind_of, read_section
from poetlite.products.frames import Frames
from poetlite.products.lightcurve import LightCurve
from poetlite.settings.planet import Planet, Star

_FIELD_OF_VIEW = 0.1  # Degrees. The full array is a little smaller.
_LONGEST_EVENT = 0.7  # Days. A longer stare is seldom of one eclipse or transit.
# What a user's key takes the place of, besides itself.
_DISPLACES = {
    ("planet", "inclination"): [("planet", "impact_parameter")],
    ("planet", "impact_parameter"): [("planet", "inclination")],
    ("planet", "a_over_rs"): [("star", "density"), ("star", "mass")],
    ("planet", "stellar_radius"): [("star", "radius")],
}
# Known planets by the headings of their sections.
Sections = Mapping[str, KnownPlanet]


def fill(
    draft: Draft, planets: Sequence[KnownPlanet], changed: Collection[tuple[str, str]]
) -> Sections:
    """Write the planets and their star. A value that the user has `changed` loses its error.

    One planet gets a bare `[planet]`, unless the user has set a key of it by its letter.
    """
    sections = {f"planet {known.letter}": known for known in planets}
    if len(planets) == 1 and sections.keys().isdisjoint(heading for heading, _ in changed):
        sections = {"planet": planets[0]}
    typed = set(changed)
    for heading, key in changed:
        displaced = _DISPLACES.get((kind_of(heading), key), ())
        typed |= {(heading if kind == "planet" else kind, other) for kind, other in displaced}
    for heading in ("planet", "star"):
        draft.values.pop(heading, None)
    _write(draft, "star", planets[0].star, typed)
    for heading, known in sections.items():
        # The orbit's size and tilt are each given once.
        twice = (
            ["a_over_rs"] if draft.get("star", "density") or ("star", "density") in changed else []
        )
        if known.planet.impact_parameter is not None:
            twice.append("inclination")
        _write(draft, heading, known.planet, typed | {(heading, key) for key in twice})
        note = "Leave this out to measure the radius from a transit. If it is set, it is a prior."
        if (heading, "rp_over_rs_err") not in typed:
            draft.hold_back(heading, "rp_over_rs_err", note)
    return sections


def _write(
    draft: Draft, heading: str, section: Planet | Star, left_out: Collection[tuple[str, str]]
) -> None:
    for name, value in vars(section).items():
        is_given = value != getattr(type(section)(), name)
        if is_given and not any(
            (heading, n) in left_out for n in (name, name.removesuffix("_err"))
        ):
            draft.set(heading, name, repr(value))


def offer_position(draft: Draft, known: KnownPlanet, has_clock: bool) -> None:
    """A table's times can be converted only from a named clock, so without one it is a comment."""
    if known.position is None or draft.get("data", "ra") or draft.get("data", "dec"):
        return
    comments = ("With the clock, the star's position in degrees puts the times on BJD_TDB.", "")
    for key, value, note in zip(("ra", "dec"), known.position, comments, strict=True):
        if has_clock:
            draft.set("data", key, repr(value))
        draft.offer("data", key, note, repr(value))


def describe_visit(
    draft: Draft,
    data: Frames | LightCurve,
    span: tuple[float, float],
    sections: Sections,
    changed: Collection[tuple[str, str]],
) -> list[str]:
    """Lines on the events that the data cover, which choose the signal unless it is given.

    Of the catalogue's errors, those of what a transit is to measure are left as comments.
    """
    first = next(iter(sections.values()), None)
    lines = _check_star(data, first) if first and isinstance(data, Frames) else []
    planets = _timed_planets(draft, span)
    covered = {heading: covered_events(planet, *span) for heading, planet in planets.items()}
    if not draft.get("detrend", "signal") and (signal := _signal(data, span, covered)):
        draft.set("detrend", "signal", signal)
    if planets and not any(covered.values()):
        lines.append("Warning: This orbit puts no transit or eclipse in these data.")
    for heading, planet in planets.items():
        known = sections.get(heading)
        if known:
            _choose_priors(draft, heading, known, covered[heading], changed)
            known = dataclasses.replace(known, planet=planet)
        own = _describe_planet(heading, covered[heading], known, span)
        lines += [_about(heading, line) for line in own] if len(planets) > 1 else own
    if first and planets and isinstance(data, LightCurve) and data.clock == "unknown":
        lines.append(
            "Warning: The clock is not named, so each event may be up to 9 min further from its "
            "predicted time."
        )
    return lines


def notes(sections: Sections) -> list[str]:
    """What was assumed in using the catalogue's values."""
    found = [(heading, note) for heading, known in sections.items() for note in known.notes]
    return [_about(heading, note) if len(sections) > 1 else note for heading, note in found]


def _about(heading: str, line: str) -> str:
    warning = "Warning: " if line.startswith("Warning: ") else ""
    return f"{warning}[{heading}] {line.removeprefix(warning)}"


def _timed_planets(draft: Draft, span: tuple[float, float]) -> dict[str, Planet]:
    """The draft's planets whose events can be predicted, by heading, timed on the data's scale."""
    try:
        ini = draft.as_ini()
        star, found = read_section(ini, Star), {}
        for heading in draft.planets:
            planet = System.of(read_section(ini, Planet, heading=heading), star).planets[""]
            if planet.transit_time and orbit_of(planet):
                time = on_scale(planet.transit_time, span, f"[{heading}] transit_time")
                found[heading] = dataclasses.replace(planet, transit_time=time)
    except InputError:
        return {}  # The finished config is checked, and its fault is shown then.
    return found


def _signal(
    data: Frames | LightCurve,
    span: tuple[float, float],
    covered: Mapping[str, Sequence[tuple[Event, bool]]],
) -> str:
    """What the data were most likely taken for, or "" if nothing tells."""
    if isinstance(data, LightCurve) and not data.is_irac:
        return "transit"  # In visible light, a planet's own is seldom seen.
    events = [pair for own in covered.values() for pair in own]
    kinds = {event.kind for event, whole in events if whole} or {e.kind for e, _ in events}
    if len(covered) > 1 and "transit" in kinds:
        return "transit"
    if span[1] - span[0] > _LONGEST_EVENT or len(kinds) > 1:
        return "phase_curve"
    return min(kinds, default="")


def _choose_priors(
    draft: Draft,
    heading: str,
    known: KnownPlanet,
    covered: Sequence[tuple[Event, bool]],
    changed: Collection[tuple[str, str]],
) -> None:
    """An eclipse cannot measure the radius, whose error must then reach its temperature."""
    has_transit = any(event.kind == "transit" for event, _ in covered)
    if draft.get("detrend", "signal") == "eclipse":
        error, is_typed = known.planet.rp_over_rs_err, (heading, "rp_over_rs") in changed
        if error and not is_typed and (heading, "rp_over_rs_err") not in changed:
            draft.set(heading, "rp_over_rs_err", repr(error))
    elif has_transit and (heading, "transit_time_err") not in changed:
        note = "Leave this out to measure the transit's time. If it is set, it is a prior."
        draft.hold_back(heading, "transit_time_err", note)


def _describe_planet(
    heading: str,
    covered: Sequence[tuple[Event, bool]],
    known: KnownPlanet | None,
    span: tuple[float, float],
) -> list[str]:
    if known and not covered:
        transit, eclipse = (known.time_error(kind, span[0]) for kind in ("transit", "eclipse"))
        return [
            f"At this visit a transit's time is uncertain by {_readable(transit)}, and an "
            f"eclipse's by {_readable(eclipse)}."
        ]
    # The first of each kind is enough: the others are as well known.
    firsts = {event.kind: (event, whole) for event, whole in covered[::-1]}
    return [line for pair in firsts.values() for line in _describe_event(heading, *pair, known)]


def _describe_event(
    heading: str, event: Event, whole: bool, known: KnownPlanet | None
) -> list[str]:
    middle, duration = (event.start + event.end) / 2, event.end - event.start
    line = f"{event.kind.title() + ':':<12}{'covered' if whole else 'partly covered'}, "
    line += f"{24 * duration:.2f} h long, at {middle:.4f}"
    if known is None:
        return [line]
    error = known.time_error(event.kind, middle)
    lines = [f"{line}, uncertain by {_readable(error)} at this visit"]
    if event.kind == "eclipse" and known.ecosw_err is None:
        shift = 0.01 * 2 * (known.planet.period or 0) / math.pi
        lines.append(
            f"{'':<12}That assumes a circle. An orbit with e cos ω = 0.01 moves it "
            f"{_readable(shift)}."
        )
    if error > duration / 4:
        lines.append(
            f"Warning: The {event.kind}'s time is poorly known, and the fit may miss it. Give "
            f"[{heading}] {event.kind}_time and {event.kind}_time_err from a paper on this planet."
        )
    return lines


def _check_star(frames: Frames, known: KnownPlanet) -> list[str]:
    header, _ = read_image(frames.exposures[0].image)
    pointing = [header.get("CRVAL1"), header.get("CRVAL2")]
    if known.position is None or not all(isinstance(angle, float) for angle in pointing):
        return []
    apart = math.degrees(angular_separation(*map(math.radians, (*pointing, *known.position))))
    if apart < _FIELD_OF_VIEW:
        return []
    return [f"Warning: These frames point {apart:.1f}° away from {known.host}. Check --planet."]


def _readable(days: float) -> str:
    minutes = days * 1440
    if minutes < 1:
        return f"{60 * minutes:.0f} s"
    return f"{minutes:.1f} min" if minutes < 120 else f"{minutes / 60:.1f} h"
