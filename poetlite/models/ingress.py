"""How much of a planet the star hides during the ingress and egress of an eclipse."""

import functools
import math

import numpy as np

import poetlite.models.elements as el
from poetlite._support.arrays import Floats
from poetlite._support.compiled import fast_jit
from poetlite.models.elements import complete_eclipse
from poetlite.models.occultation import overlap, sine
from poetlite.models.orbit import mean_anomaly, position

_PROFILE_STEPS = 4096  # across an ingress; this errs by under 1e-6 of the depth
# The radius; the orbit's size, cos² i, e, cos ω and sin ω; and the mean anomaly at eclipse.
_Path = tuple[float, float, float, float, float, float, float]
_Edges = tuple[float, float, float, float]  # the mean anomalies of the four contacts


@fast_jit
def passage(planet: Floats, contacts: Floats) -> tuple[_Path, _Edges]:
    """The planet's way behind the star."""
    radius = max(planet[el.RADIUS], el.SMALLEST_RADIUS)
    if contacts[0] == contacts[3]:
        # The orbit misses the star, so an eclipse that is given its own length is a central one.
        outer, inner = (1.0 + radius) / 1e3, (1.0 - radius) / 1e3
        return (radius, 1e3, 0.0, 0.0, 0.0, 1.0, 0.0), (-outer, -inner, inner, outer)
    tilt = math.cos(math.radians(planet[el.INCLINATION])) ** 2
    e, omega = planet[el.ECCENTRICITY], math.radians(planet[el.OMEGA])
    conjunction = mean_anomaly(math.pi, e, omega)
    path = radius, planet[el.SIZE], tilt, e, math.cos(omega), math.sin(omega), conjunction
    return path, (contacts[0], contacts[1], contacts[2], contacts[3])


@fast_jit
def hidden_at(share: float, side: int, path: _Path, edges: _Edges) -> float:
    """How much of the planet is hidden, a share of the way into ingress (side 0) or egress."""
    radius, size, tilt, e, cos_omega, sin_omega, conjunction = path
    outer, inner = (edges[3], edges[2]) if side else (edges[0], edges[1])
    mean = outer + (inner - outer) * share
    if e == 0.0:
        across = sine(mean - conjunction)
        square = tilt + (1.0 - tilt) * across * across
    else:
        across, along = position(mean, e, cos_omega, sin_omega)
        square = across * across + tilt * along * along
    return overlap(size * math.sqrt(square), radius)[0] / (radius * radius)


@functools.lru_cache(maxsize=32)
def usual_profile(*shape: float) -> Floats:
    """`hidden_at` in equal steps, for the sizes and orbit at the start. Most fits hold those."""
    planet = el.ELEMENTS | dict(zip((*el.SIZES, *el.POLAR), shape, strict=True))
    return _profile(np.array([*planet.values()]))


@fast_jit
def _profile(planet: Floats) -> Floats:
    path, edges = passage(planet, complete_eclipse(planet))
    profile = np.empty(2 * (_PROFILE_STEPS + 1))
    for k in range(profile.size):
        profile[k] = hidden_at((k >> 1) / _PROFILE_STEPS, k & 1, path, edges)
    return profile


@fast_jit
def look_up(profile: Floats, share: float, side: int) -> float:
    place = share * _PROFILE_STEPS
    step = min(int(place), _PROFILE_STEPS - 1)
    low = profile[2 * step + side]
    return low + (place - step) * (profile[2 * step + 2 + side] - low)
