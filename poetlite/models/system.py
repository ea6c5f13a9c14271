"""The light of a star and its planets: one compiled function for every signal and timing.

The star alone is 1. Each transit takes light away, each planet adds its own unless it is eclipsed,
and other stars in the aperture dilute the sum. Planets do not hide one another.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import poetlite.models.elements as el
from poetlite._support.arrays import Floats, Ints
from poetlite._support.compiled import (
    CompiledFunction,
    CompiledFunctions,
    call,
    compiled_function,
    fast_jit,
    unpack,
)
from poetlite.models.elements import complete_eclipse, complete_orbit
from poetlite.models.ingress import hidden_at, look_up, passage, usual_profile
from poetlite.models.occultation import add_covered, law_weights, overlap, sine
from poetlite.models.orbit import TURN, Kind, mean_anomaly, position

_BLOCK = 512  # points worked on together, so that they stay in the processor's cache
_TOLERANCE = 2e-6  # of a transit's mean over a bin
_LONGEST_STEP = 0.04  # radians of the second harmonic across one sample of a phase curve
_INSTANT = 1e-7  # days; a shorter bin is taken as a point
_LEAST_OVERLAP = 1e-12  # so that a fit may start where there is none
_FITTED_STEPS = 256  # along an orbit that is being fitted; this errs by 1e-4 of the amplitude


@dataclass(frozen=True)
class PlanetInputs:
    """What one planet does, and where its elements come from.

    Attributes
    ----------
    events
        The kinds of event that it has. With an eclipse it also has light of its own.
    constants, slots
        The elements that never change, and the places of the others among the values.
    transit_times, eclipse_times
        The places of the times of events that do not keep to the ephemeris.
    depth_changes, eclipses
        If each eclipse has its own depth: the places of the changes to all but the first, whose
        change makes their mean zero, and the rough times of all of them.
    sinusoid
        Whether the harmonics multiply all the light, and not only the planet's.
    positive_nightside
        Whether values that give the planet a negative flux at transit are not allowed.
    overlap_powers
        By kind of event. The values' prior weight is the greatest overlap of the discs within the
        data, as a share of the smaller disc, to this power.
    """

    events: tuple[Kind, ...]
    constants: Mapping[str, float]
    slots: Mapping[str, int] = field(default_factory=dict)
    transit_times: Sequence[int] = ()
    eclipse_times: Sequence[int] = ()
    depth_changes: Sequence[int] = ()
    eclipses: Sequence[float] = ()
    sinusoid: bool = False
    positive_nightside: bool = False
    overlap_powers: Mapping[Kind, float] = field(default_factory=dict)

    @property
    def has_phase_curve(self) -> bool:
        return "cos1" in self.slots or "cos1" in self.constants


class _System(NamedTuple):
    components: CompiledFunctions
    ends: Ints
    constants: Floats
    slots: Ints
    scattered: Ints
    bins: Ints
    samples: int


def compiled_system(
    time: Floats,
    width: float,
    planets: Sequence[PlanetInputs],
    typical: Floats,
    scattered: Sequence[tuple[int, int, int]] = (),
) -> CompiledFunction:
    """`compiled(values, out)` writes the mean light in bins `width` long around the sorted times.

    It returns the logarithm of the values' prior weight, which is minus infinity if they are not
    allowed. The `typical` values choose how finely each bin is sampled, and the orbit for which
    an ingress is tabulated. Each of `scattered` gives the places of a value, and of two more whose
    product is added to it.
    """
    starts = []
    for planet in planets:
        given = {**planet.constants, **{name: typical[k] for name, k in planet.slots.items()}}
        starts.append({name: float(one[0]) for name, one in el.completed(given).items()})
    pairs, size = list(zip(planets, starts, strict=True)), time.size
    samples = max([1, *(_phase_samples(width, start) for p, start in pairs if p.has_phase_curve)])
    bins = np.empty(0, dtype=np.int64)
    if samples > 1:
        times = (time[:, None] + ((np.arange(samples) + 0.5) / samples - 0.5) * width).ravel()
        order = np.argsort(times, kind="stable")
        time, width, bins = times[order], width / samples, order // samples
    components, constants, slots, ends = [], [], [], [0]
    for kind, build in (("transit", _compiled_transits), ("eclipse", _compiled_emission)):
        for planet, start in pairs:
            if kind in planet.events:
                component, own = build(time, width, planet, start)
                components.append(component)
                constants += [planet.constants.get(n, v) for n, v in el.ELEMENTS.items()]
                constants += [0.0] * len(own)
                slots += [*(planet.slots.get(name, -1) for name in el.ELEMENTS), *own]
                ends.append(len(slots))
    places = np.array(scattered, dtype=np.int64).ravel()
    data = _System(
        components, np.array(ends), np.array(constants), np.array(slots), places, bins, samples
    )
    return CompiledFunction(_system, data, (typical.size, size))


@compiled_function
def _system(address: int, given: Floats, out: Floats) -> float:
    data = unpack(address, _System)
    values = given.copy()
    for k in range(0, data.scattered.size, 3):
        values[data.scattered[k]] += given[data.scattered[k + 1]] * given[data.scattered[k + 2]]
    for value in values:
        if not math.isfinite(value):
            return -math.inf
    light = out if data.samples == 1 else np.empty(data.bins.size)
    for i in range(light.size):
        light[i] = 1.0
    dilution = log_weight = 0.0
    for k in range(data.components.size):
        planet = data.constants[data.ends[k] : data.ends[k + 1]].copy()
        for j in range(planet.size):
            if data.slots[data.ends[k] + j] >= 0:
                planet[j] = values[data.slots[data.ends[k] + j]]
        if not complete_orbit(planet):
            return -math.inf
        log_weight += call(data.components[k], planet, light)
        dilution = planet[el.DILUTION]
    if data.samples > 1:
        for i in range(out.size):
            out[i] = 0.0
        for i in range(light.size):
            out[data.bins[i]] += light[i] / data.samples
    if dilution != 0.0:
        for i in range(out.size):
            out[i] = (out[i] + dilution) / (1.0 + dilution)
    return log_weight


@fast_jit
def _first_after(time: Floats, moment: float) -> int:
    """The index of the first of the sorted times that is later than `moment`."""
    low, high = 0, time.size
    while low < high:
        middle = (low + high) >> 1
        if time[middle] > moment:
            high = middle
        else:
            low = middle + 1
    return low


@fast_jit
def _event_times(time: Floats, epoch: float, period: float, own: Floats, offset: float) -> Floats:
    """When the events of one kind fall, on the data's clock, from before the data to after them.

    They keep to the ephemeris, whose clock is `offset` ahead. But each of the `own` times, which
    are on the data's clock, takes the place of the nearest.
    """
    if math.isnan(period):
        times = np.empty(1)
        times[0] = own[0] if own.size else epoch - offset
        return times
    first = math.floor((time[0] + offset - epoch) / period)
    times = np.empty(math.ceil((time[-1] + offset - epoch) / period) - first + 1)
    for n in range(times.size):
        times[n] = (epoch - offset) + (first + n) * period
    for moment in own:
        n = round((moment + offset - epoch) / period) - first
        if 0 <= n < times.size:
            times[n] = moment
    return times


@fast_jit
def _log_overlap(share: float, radius: float) -> float:
    """From a share of the planet's disc, the logarithm of a share of the smaller disc."""
    return math.log(max(share * max(radius * radius, 1.0), _LEAST_OVERLAP))


class _Transits(NamedTuple):
    time: Floats
    shifts: Floats
    weights: Floats
    overlap_power: float


def _compiled_transits(
    time: Floats, width: float, planet: PlanetInputs, start: Mapping[str, float]
) -> tuple[CompiledFunction, Sequence[int]]:
    """A planet's transits, and the places of the values after its elements."""
    # The worst bin holds a contact, where the flux goes as time to the 3/2.
    e, radius = start["eccentricity"], max(start["rp_over_rs"], el.SMALLEST_RADIUS)
    boost = (1 + e * math.sin(math.radians(start["omega"]))) / math.sqrt(max(1 - e * e, 1e-4))
    crossed = width * boost * TURN * start["a_over_rs"] / start["period"] / (2 * min(radius, 1))
    error = 0.12 * min(radius, 1) ** 2 * abs(crossed) ** 1.5 / _TOLERANCE
    count = min(max(math.ceil(error**0.4), 2), 200) if error > 1 else 1
    nodes, weights = _gauss_legendre(count)
    sizes = el.COUNT + len(planet.transit_times), time.size
    data = _Transits(
        time, width * (nodes - 0.5), weights, planet.overlap_powers.get("transit", 0.0)
    )
    return CompiledFunction(_transits, data, sizes), planet.transit_times


@functools.cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights for a mean from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return 0.5 * (nodes + 1), 0.5 * weights


@compiled_function
def _transits(address: int, planet: Floats, light: Floats) -> float:
    data = unpack(address, _Transits)
    time, period, radius, size = data.time, planet[el.PERIOD], planet[el.RADIUS], planet[el.SIZE]
    e, omega = planet[el.ECCENTRICITY], math.radians(planet[el.OMEGA])
    law = law_weights(planet[el.C1], planet[el.C2], planet[el.C3], planet[el.C4])
    if not math.isfinite(law[1] + law[3]):
        return -math.inf
    tilt, rate = math.cos(math.radians(planet[el.INCLINATION])) ** 2, TURN / period
    cos_omega, sin_omega = math.cos(omega), math.sin(omega)
    # The discs can touch only within this angle of conjunction.
    limit, start = math.asin((1.0 + radius) / (size * (1.0 - e))), mean_anomaly(0.0, e, omega)
    lead = (start - mean_anomaly(-limit, e, omega)) / rate + data.shifts[-1]
    lag = (mean_anomaly(limit, e, omega) - start) / rate + data.shifts[-1]
    distances, covered, nearest = np.empty(_BLOCK), np.empty(_BLOCK), size
    epoch, offset = planet[el.TRANSIT_TIME], planet[el.TIME_OFFSET]
    for centre in _event_times(time, epoch, period, planet[el.COUNT :], offset):
        last = _first_after(time, centre + lag)
        for first in range(_first_after(time, centre - lead), last, _BLOCK):
            count = min(last - first, _BLOCK)
            moments, block = time[first : first + count], light[first : first + count]
            for k in range(data.shifts.size):
                if e == 0.0:
                    for i in range(count):
                        angle = abs(rate * ((moments[i] - centre) + data.shifts[k]))
                        across = sine(min(angle, 0.5 * math.pi))
                        distances[i] = size * math.sqrt(tilt + (1.0 - tilt) * across * across)
                        distances[i] = distances[i] if angle < 0.5 * math.pi else size
                else:
                    for i in range(count):
                        mean = start + rate * ((moments[i] - centre) + data.shifts[k])
                        across, along = position(mean, e, cos_omega, sin_omega)
                        distances[i] = size * math.sqrt(across * across + tilt * along * along)
                        distances[i] = distances[i] if along > 0.0 else size
                for i in range(count if data.overlap_power and nearest > 1.0 - radius else 0):
                    nearest = min(nearest, distances[i])
                for i in range(count):
                    covered[i] = 0.0
                add_covered(distances[:count], radius, law, covered)
                for i in range(count):
                    block[i] -= data.weights[k] * covered[i]
    radius = max(radius, el.SMALLEST_RADIUS)
    return data.overlap_power * _log_overlap(overlap(nearest, radius)[0] / radius**2, radius)


class _Emission(NamedTuple):
    time: Floats
    width: float
    nodes: Floats
    weights: Floats
    usual: Floats
    profile: Floats
    own_times: int
    eclipses: Floats
    phase_curve: CompiledFunctions
    sinusoid: int
    positive_nightside: int
    overlap_power: float


class _PhaseCurve(NamedTuple):
    time: Floats
    circle: Floats
    eccentricity: float
    omega: float
    sinusoid: int


def _compiled_emission(
    time: Floats, width: float, planet: PlanetInputs, start: Mapping[str, float]
) -> tuple[CompiledFunction, Sequence[int]]:
    """A planet's own light, and the places of the values after its elements."""
    crossed = width / start["ingress_duration"] if start["ingress_duration"] > 0 else 0.0
    count = min(max(math.ceil(6 * math.sqrt(crossed)), 1), 12)
    e, omega = start["eccentricity"], start["omega"]
    phase_curve = []
    if planet.has_phase_curve:
        waves = _PhaseCurve(time, _fine_circle(e, omega), e, omega, planet.sinusoid)
        phase_curve.append(CompiledFunction(_phase_curve, waves, (el.COUNT + time.size, time.size)))
    data = _Emission(
        time,
        width,
        *_gauss_legendre(count),
        np.array([start[name] for name in el.ELEMENTS]),
        usual_profile(*(start[name] for name in (*el.SIZES, *el.POLAR))),
        len(planet.eclipse_times),
        np.array(planet.eclipses),
        phase_curve,
        planet.sinusoid,
        planet.positive_nightside,
        planet.overlap_powers.get("eclipse", 0.0),
    )
    own = [*planet.eclipse_times, *planet.depth_changes]
    return CompiledFunction(_emission, data, (el.COUNT + len(own), time.size)), own


def _phase_samples(width: float, start: Mapping[str, float]) -> int:
    """Into how many parts a bin is split, so that the waves of a phase curve are averaged."""
    e = min(start["eccentricity"], 0.99)
    fastest = TURN / start["period"] * math.sqrt(1 + e) / (1 - e) ** 1.5
    return min(math.ceil(2 * fastest * width / _LONGEST_STEP), 100)


@functools.lru_cache(maxsize=8)
def _fine_circle(e: float, omega: float) -> Floats:
    return _circle(min(e, 0.99), math.radians(omega), 4 * _FITTED_STEPS)


@fast_jit
def _circle(e: float, omega: float, steps: int) -> Floats:
    """Cosine and sine, in turn, of the angle from eclipse at equal steps of time in one orbit."""
    steps = min(int(steps / (1.0 - e) ** 1.5), 2**18)
    start, cos_omega, sin_omega = mean_anomaly(math.pi, e, omega), math.cos(omega), math.sin(omega)
    circle = np.empty(2 * steps + 4)
    for k in range(steps + 2):
        across, along = position(start + TURN * k / steps, e, cos_omega, sin_omega)
        distance = math.sqrt(across * across + along * along)
        circle[2 * k], circle[2 * k + 1] = -along / distance, -across / distance
    return circle


@compiled_function
def _emission(address: int, planet: Floats, light: Floats) -> float:
    data = unpack(address, _Emission)
    time, period, depth = data.time, planet[el.PERIOD], planet[el.DEPTH]
    contacts, offset = complete_eclipse(planet), planet[el.TIME_OFFSET]
    epoch, duration = planet[el.ECLIPSE_TIME], planet[el.ECLIPSE_DURATION]
    if duration < 0.0 or planet[el.INGRESS_DURATION] < 0.0 or duration + data.width >= period:
        return -math.inf
    if data.positive_nightside and depth < 2.0 * planet[el.COS1] * (1.0 + depth * data.sinusoid):
        return -math.inf
    own, changes = planet[el.COUNT :][: data.own_times], planet[el.COUNT + data.own_times :]
    passed_on = np.empty(el.COUNT + time.size)
    hidden, most_hidden = passed_on[el.COUNT :], 0.0
    for i in range(hidden.size):
        hidden[i] = 0.0
    for centre in _event_times(time, epoch, period, own, offset):
        first = _first_after(time, centre - 0.5 * (duration + data.width))
        last = _first_after(time, centre + 0.5 * (duration + data.width))
        if first == last or duration == 0.0:
            continue
        most = _hide(data, planet, contacts, time[first:last], centre, hidden[first:last])
        if last - first == time.size:  # It covers all the data, so only a change shows.
            most -= min(hidden[0], hidden[-1])
        most_hidden = max(most_hidden, most if contacts[0] != contacts[3] else 0.0)
        # A change of depth moves the floor of one eclipse, and leaves the light around it alone.
        for k in range(data.eclipses.size):
            if abs(data.eclipses[k] - centre) < 0.5 * period:
                change = changes[k - 1] if k else 0.0
                for j in range(0 if k else changes.size):
                    change -= changes[j]
                for i in range(first, last):
                    light[i] -= change * hidden[i]
    log_weight = data.overlap_power * _log_overlap(most_hidden, planet[el.RADIUS])
    if not data.phase_curve.size:
        for i in range(light.size):
            light[i] += depth * (1.0 - hidden[i])
        return log_weight
    for k in range(el.COUNT):
        passed_on[k] = planet[k]
    return log_weight + call(data.phase_curve[0], passed_on, light)


@compiled_function
def _phase_curve(address: int, planet: Floats, light: Floats) -> float:
    """Add the planet's light. After its elements comes the share that is hidden at each time."""
    data = unpack(address, _PhaseCurve)
    time, hidden, period, depth = data.time, planet[el.COUNT :], planet[el.PERIOD], planet[el.DEPTH]
    e, circle = planet[el.ECCENTRICITY], data.circle
    if e != data.eccentricity or planet[el.OMEGA] != data.omega:
        circle = _circle(e, math.radians(planet[el.OMEGA]), _FITTED_STEPS)
    cos1, sin1, cos2, sin2 = planet[el.COS1], planet[el.SIN1], planet[el.COS2], planet[el.SIN2]
    tide, beaming = planet[el.ELLIPSOIDAL], planet[el.BEAMING]
    middle, steps = planet[el.ECLIPSE_TIME] - planet[el.TIME_OFFSET], circle.size // 2 - 2
    for i in range(light.size):
        turns = (time[i] - middle) / period
        place = (turns - np.floor(turns)) * steps
        step = np.uint64(place)
        part, at = place - step, step + step
        c, s = circle[at], circle[at + np.uint64(1)]
        c += part * (circle[at + np.uint64(2)] - c)
        s += part * (circle[at + np.uint64(3)] - s)
        wave = cos1 * (c - 1.0) + s * (sin1 + 2.0 * (sin2 * c - cos2 * s))
        star, view = light[i] * (1.0 + s * (2.0 * tide * s - beaming)), 1.0 - hidden[i]
        if data.sinusoid:
            light[i] = (star + depth * view) * (1.0 + wave)
        else:
            light[i] = star + (depth + wave) * view
    return 0.0


@fast_jit
def _hide(
    data: _Emission, planet: Floats, contacts: Floats, time: Floats, centre: float, out: Floats
) -> float:
    """Write the share of the planet that is hidden in each bin of one eclipse, and give the most.

    Ingress and egress are those of the orbit, stretched in time to the eclipse's own contacts.
    """
    path, edges = passage(planet, contacts)
    is_usual = True
    for k in (el.RADIUS, el.SIZE, el.INCLINATION, el.ECCENTRICITY, el.OMEGA):
        is_usual &= planet[k] == data.usual[k]
    duration, half = planet[el.ECLIPSE_DURATION], 0.5 * data.width
    ratio = (edges[3] - edges[2]) / (edges[1] - edges[0])
    ingress = max(min(planet[el.INGRESS_DURATION], duration / (1.0 + ratio)), 1e-12)
    egress, floor, most = ingress * ratio, hidden_at(1.0, 0, path, edges), 0.0
    start = centre - 0.5 * duration
    flat_from = _first_after(time, start + ingress + half)
    flat_to = max(_first_after(time, start + duration - egress - half), flat_from)
    flat = out[flat_from:flat_to]
    for i in range(flat.size):
        flat[i] = floor
    for n in range(time.size - flat.size):
        i = n if n < flat_from else n + flat.size
        since = (time[i] - centre) + 0.5 * duration
        covered = min(since + half, duration - egress) - max(since - half, ingress)
        total = floor * max(covered, 0.0) / data.width if half >= _INSTANT else floor
        for side in range(2):
            inside, length = (duration - since, egress) if side else (since, ingress)
            early, late = max(inside - half, 0.0), min(inside + half, length)
            if inside - half > length:
                continue
            mean = 0.0
            for k in range(data.nodes.size if late >= early else 0):
                share = (early + (late - early) * data.nodes[k]) / length
                if is_usual:
                    mean += data.weights[k] * look_up(data.profile, share, side)
                else:
                    mean += data.weights[k] * hidden_at(share, side, path, edges)
            total = total + mean * (late - early) / data.width if half >= _INSTANT else mean
        out[i], most = total, max(most, total)
    return floor if flat.size else most
