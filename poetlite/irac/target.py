"""Finding the star that was observed, in the frames of each AOR (Spitzer's observing request).

The headers' world coordinate system (WCS) gives a first guess, and a median image of each AOR the
star's true place. If other stars are near, all are fitted together, to tell which is the target.
"""

import collections
import math
from typing import NamedTuple

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError
from poetlite.irac.blocks import SAME_PLACE, in_window, read_electrons
from poetlite.irac.fits_reader import Header, read_image
from poetlite.irac.headers import SUBARRAY_SIDE, target_pixel
from poetlite.irac.imaging.bad_pixels import median_image
from poetlite.irac.imaging.deblending import NEAR, UNRESOLVED
from poetlite.irac.imaging.psf_fitting import FIELD_RADIUS, fit_field
from poetlite.irac.imaging.sources import SEARCH_RADIUS, Point, distances, find_stars, nearest_star
from poetlite.irac.index import Entry
from poetlite.irac.optics import optics_of
from poetlite.products.frames import NEARLY_FULL, Crowd, Window

_FULL_ARRAY_WINDOW = 64
_EDGE = 3
_NOWHERE = (math.nan, math.nan)
_LAST_COLD_DAY = 2454967.0
# Approximate, in electrons, for channels 1 to 4. The warm mission ran at a lower bias.
_COLD_WELLS = (145e3, 140e3, 170e3, 200e3)
_WARM_WELL = 110e3
# In real subarray frames of 2006 to 2013, the star lies about this far from where the WCS puts it.
# That rests on five stares, so the WCS's own place keeps these odds against the offset one.
_SUBARRAY_OFFSET, _ODDS_OF_NO_OFFSET = (-1.0, -1.0), 0.1
# The errors, in pixels, of the WCS with or without that offset, and of a position that is given.
_WCS_ERROR, _GIVEN_ERROR = 0.6, 0.4
_LEAST_ODDS = 20.0


class Sighting(NamedTuple):
    """One AOR's median image, and the star's expected and true place on the array.

    `peaks` has rows of x, y and height for every peak in the image, brightest first.
    """

    header: Header
    image: Floats
    window: Window
    expected: Point
    position: Point | None
    peaks: Floats


class Target(NamedTuple):
    name: str
    window: Window
    position: Point
    aor_positions: dict[int, Point]
    image: Floats
    well_fraction: float
    warnings: list[str]
    crowd: Crowd | None


def find_target(entries: list[Entry], given: Point | None) -> Target:
    """Look for the star in each AOR, near the `given` pixel or else where the WCS puts it."""
    aors = collections.defaultdict(list)
    for entry in entries:
        aors[entry.summary.aor].append(entry)
    sightings = {aor: _look(group, given) for aor, group in aors.items()}
    seen = {aor: sighting.position for aor, sighting in sightings.items() if sighting.position}
    usual = min(
        seen,
        key=lambda a: sum(len(aors[b]) * math.dist(seen[a], seen[b]) for b in seen),
        default=max(aors, key=lambda aor: len(aors[aor])),
    )
    best = sightings[usual]
    crowd, warnings = _fit_crowd(best, aors[usual][0], given is not None)
    if crowd and (crowd.separations[1:].min() < NEAR or not seen):
        seen = _follow(crowd, best, sightings)
    if not seen:
        raise InputError(_not_found(best))
    positions = {
        a: seen[a] if a in seen and _fits(seen[a], best.window) else _NOWHERE for a in aors
    }
    if positions[usual] is _NOWHERE:
        raise InputError(
            f"The star, at {_shown(seen[usual])}, is within {_EDGE} pixels of the array's edge: "
            "too near to measure. If it is the wrong star, set [data] position = x, y."
        )
    fill = _well_fraction(best, in_window(seen[usual], best.window), aors[usual][0])
    notes = _notes(positions, seen[usual], fill) + warnings
    if given is None and math.isnan(best.expected[0]):
        notes.append(
            f"The headers do not place the target; the star at {_shown(seen[usual])} is used."
        )
    name = str(best.header.get("OBJECT", "unknown"))
    return Target(name, best.window, seen[usual], positions, best.image, fill, notes, crowd)


def _look(group: list[Entry], given: Point | None) -> Sighting:
    depth, side = group[0].summary.frames, group[0].summary.side
    count = min(3 if depth > 1 else 31, len(group))
    sample = [group[(2 * k + 1) * len(group) // (2 * count)] for k in range(count)]
    header = read_image(sample[count // 2].files.image)[0]
    expected = given or target_pixel(header)
    known = math.isfinite(expected[0] + expected[1])
    if not known and side > SUBARRAY_SIDE:
        raise InputError(
            f"{sample[count // 2].files.image} has no WCS or no target coordinates. Give the "
            "star's pixel as [data] position = x, y."
        )
    near = expected if known else ((side - 1) / 2, (side - 1) / 2)
    size = min(side, _FULL_ARRAY_WINDOW)
    left, bottom = (min(max(round(axis) - size // 2, 0), side - size) for axis in near)
    window = Window(left, bottom, size)
    files = [(entry.files.image, entry.summary.electrons_per_unit) for entry in sample]
    image = median_image(read_electrons(files, window, count * depth))
    stars = find_stars(image) + np.array([left, bottom, 0])
    position = nearest_star(stars, near, SEARCH_RADIUS * (1 if known else 2))
    return Sighting(header, image, window, expected if known else _NOWHERE, position, stars)


def _fit_crowd(sighting: Sighting, entry: Entry, given: bool) -> tuple[Crowd | None, list[str]]:
    """The target with its neighbours, if it has any, and warnings about that fit."""
    centre, corner = sighting.position or sighting.expected, np.array(sighting.window[:2])
    peaks = sighting.peaks[_apart(sighting.peaks, centre) < FIELD_RADIUS - 1]
    if not len(peaks):
        return None, []
    first, middle = in_window(peaks[0], sighting.window), in_window(centre, sighting.window)
    real_subarray = entry.summary.frames > 1 and not entry.summary.simulated
    optics = optics_of(entry.summary.channel, real_subarray)
    field = fit_field(sighting.image, middle, first, optics)
    stars, warnings = field.stars + np.array([*corner, 0]), []
    if field.misshapen or field.maybe_double:
        warnings.append(
            "The image of the star is unlike IRAC's usual one, so it may be a blend with a "
            "neighbour too close to measure. Look at the mean image, and at sharper ones."
        )
    if math.isnan(sighting.expected[0]):
        places = {centre: 1.0}
    elif given or not real_subarray:
        places = {sighting.expected: 1.0}
    else:
        x, y = np.add(sighting.expected, _SUBARRAY_OFFSET)
        places = {sighting.expected: _ODDS_OF_NO_OFFSET, (x, y): 1.0}
    target = _identify(stars, places, given)
    if target is None:
        warnings.append(
            f"The target is too faint to be fitted beside its neighbour at {_shown(stars[0])}, so "
            "the dilution of the depth was not measured."
        )
        return None, warnings
    if given and (off := math.dist(stars[target, :2], sighting.expected)) > UNRESOLVED:
        warnings.append(
            f"The star that is measured, at {_shown(stars[target])}, is {off:.1f} pixels from "
            "[data] position. No star could be made out any nearer to it."
        )
    return (field.crowd(target) if len(stars) > 1 else None), warnings


def _identify(stars: Floats, places: dict[Point, float], given: bool) -> int | None:
    """Which row of x, y and flux is the target.

    `places` gives the odds of each place at which it may be, and begins with the stated one.
    """
    stated, error = next(iter(places)), _GIVEN_ERROR if given else _WCS_ERROR
    within = _apart(stars, stated) <= SEARCH_RADIUS
    if not within.any():
        return None
    log_odds = np.full(len(stars), -np.inf)
    for at, odds in places.items():
        log_odds = np.maximum(log_odds, math.log(odds) - 0.5 * (_apart(stars, at) / error) ** 2)
    if not given:
        # Of two stars, the brighter is more often observed.
        log_odds = log_odds + 0.5 * np.log(stars[:, 2])
    best = int(np.where(within, log_odds, -np.inf).argmax())
    together = _apart(stars, stars[best]) < UNRESOLVED
    rivals = stars[~together & (log_odds > log_odds[best] - math.log(_LEAST_ODDS))]
    if len(rivals):
        raise InputError(
            f"The target cannot be told from its neighbour. It should be near {_shown(stated)}, "
            f"and there is one star at {_shown(stars[best])} and another, "
            f"{rivals[0, 2] / stars[best, 2]:.2f} times as bright, at {_shown(rivals[0])}. Give "
            "the target's own x and y as [data] position = x, y."
        )
    # The WCS is too coarse to choose within a blend.
    return best if given else int(np.where(together, stars[:, 2], 0).argmax())


def _follow(crowd: Crowd, fitted: Sighting, sightings: dict[int, Sighting]) -> dict[int, Point]:
    """The target's place in each AOR, from the crowd's brightest star. It may have no peak."""
    stars = crowd.stars + np.array([*fitted.window[:2], 0])
    brightest = stars[stars[:, 2].argmax()]
    peak = fitted.peaks[_apart(fitted.peaks, brightest).argmin(), :2]
    places = {}
    for aor, sighting in sightings.items():
        x, y = peak + np.nan_to_num(np.subtract(sighting.expected, fitted.expected))
        near = sighting.peaks[_apart(sighting.peaks, (x, y)) <= SEARCH_RADIUS]
        if sighting is fitted or len(near):
            x, y = stars[0, :2] + (0 if sighting is fitted else near[0, :2] - peak)
            places[aor] = float(x), float(y)
    return places


def _apart(stars: Floats, place: Point | Floats) -> Floats:
    return np.asarray(np.hypot(stars[:, 0] - place[0], stars[:, 1] - place[1]))


def _fits(position: Point, window: Window) -> bool:
    return all(_EDGE <= axis <= window.size - 1 - _EDGE for axis in in_window(position, window))


def _shown(position: Point | Floats) -> str:
    return f"x = {position[0]:.1f}, y = {position[1]:.1f}"


def _not_found(sighting: Sighting) -> str:
    where = (
        "near the middle of the frames"
        if math.isnan(sighting.expected[0])
        else f"within {SEARCH_RADIUS:g} pixels of {_shown(sighting.expected)}"
    )
    peaks = sighting.peaks
    other = f" The brightest nearby is at {_shown(peaks[0])}." if len(peaks) else ""
    return (
        f"No star {where}, where the target should be.{other} Check the channel (each sees its "
        "own field), or give the star's pixel, counted from 0, as [data] position = x, y."
    )


def _well_fraction(sighting: Sighting, star: Point, entry: Entry) -> float:
    """A pixel fills for the whole frame time, which is longer than the exposure time."""
    summary = entry.summary
    core = sighting.image[distances(sighting.image.shape, star) <= 1.5]
    peak = core[np.isfinite(core)].max(initial=0.0)
    warm = summary.start > _LAST_COLD_DAY and summary.channel <= 2
    well = _WARM_WELL if warm else _COLD_WELLS[summary.channel - 1]
    return float(peak * summary.frame_time / float(sighting.header.get("EXPTIME")) / well)


def _notes(positions: dict[int, Point], usual: Point, fill: float) -> list[str]:
    notes = []
    for aor, position in positions.items():
        if position is _NOWHERE:
            notes.append(
                f"The star is not near its usual place in AOR {aor}, so all of those frames are "
                "flagged. Leave it out with [data] aors."
            )
        elif math.dist(position, usual) > SAME_PLACE:
            notes.append(
                f"In AOR {aor} the star is on other pixels ({_shown(position)}, not "
                f"{_shown(usual)}). Fit it with its own offset, or leave it out with [data] aors."
            )
    if fill > NEARLY_FULL:
        notes.append(
            f"The star's brightest pixel reaches {fill:.0%} of the saturation level, where the "
            "detector is not linear. Depths may be too shallow."
        )
    return notes
