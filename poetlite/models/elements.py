"""The numbers that describe one planet and its star, as the compiled light curve holds them.

They lie in one vector, in the order of `ELEMENTS`. Several say the same thing in different ways,
such as the eccentricity and e cos ω. An element that is NaN follows from the others, and the
functions here fill it in. So an eclipse has its own time and shape if those are given, and
otherwise takes them from the orbit. The light curve and the derived quantities both use this.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from poetlite._support.arrays import Floats
from poetlite._support.compiled import Matrix, fast_jit
from poetlite._support.errors import InputError
from poetlite.models.occultation import add_covered, law_weights
from poetlite.models.orbit import MOST_ECCENTRIC, TURN, contact_angles, mean_anomaly

QUADRATIC, KIPPING, NONLINEAR = ("u1", "u2"), ("q1", "q2"), ("c1", "c2", "c3", "c4")
SIZES = ("rp_over_rs", "a_over_rs", "inclination")
# The two ways to give the orbit's eccentricity: with free timing, and on one fitted orbit.
POLAR, CARTESIAN = ("eccentricity", "omega"), ("e_cos_omega", "e_sin_omega")
HARMONICS = ("cos1", "sin1", "cos2", "sin2")
ECLIPSE_TIMING = ("eclipse_time", "eclipse_duration", "ingress_duration")
# An eclipse's shape hardly depends on the radius of a planet smaller than this.
SMALLEST_RADIUS = 2e-5
# A star's density in g/cm³ is this times (a/Rs)³ / P², if the planet's mass is small.
DENSITY_UNIT = 0.018917
# Each element, and its value where none is given.
ELEMENTS = {
    "period": math.nan,  # Without one, there is a single eclipse.
    "transit_time": math.nan,
    # Without an orbit, a small planet passes behind the middle of a large star.
    "rp_over_rs": SMALLEST_RADIUS,
    "a_over_rs": 1e3,
    "inclination": 90.0,
    "eccentricity": 0.0,
    "omega": 90.0,
    "e_cos_omega": math.nan,
    "e_sin_omega": math.nan,
    "impact_parameter": math.nan,
    "stellar_density": math.nan,
    "light_time": 0.0,
    **dict.fromkeys(ECLIPSE_TIMING, math.nan),
    "depth": 0.0,
    **dict.fromkeys((*HARMONICS, "ellipsoidal", "beaming"), 0.0),
    "dilution": 0.0,
    "time_offset": 0.0,
    **dict.fromkeys(KIPPING, math.nan),
    **dict.fromkeys(QUADRATIC, 0.0),
    **dict.fromkeys(NONLINEAR, math.nan),
}
COUNT = len(ELEMENTS)
(
    PERIOD,
    TRANSIT_TIME,
    RADIUS,
    SIZE,
    INCLINATION,
    ECCENTRICITY,
    OMEGA,
    E_COS_OMEGA,
    E_SIN_OMEGA,
    IMPACT,
    DENSITY,
    LIGHT_TIME,
    ECLIPSE_TIME,
    ECLIPSE_DURATION,
    INGRESS_DURATION,
    DEPTH,
    COS1,
    SIN1,
    COS2,
    SIN2,
    ELLIPSOIDAL,
    BEAMING,
    DILUTION,
    TIME_OFFSET,
    Q1,
    Q2,
    U1,
    U2,
    C1,
    C2,
    C3,
    C4,
) = range(COUNT)


def law_of(limb_darkening: Sequence[float]) -> tuple[str, ...]:
    """The names of these limb-darkening coefficients."""
    laws: dict[int, tuple[str, ...]] = {0: (), 2: QUADRATIC, 4: NONLINEAR}
    if len(limb_darkening) not in laws:
        raise InputError(f"limb_darkening takes 0, 2 or 4 numbers, not {len(limb_darkening)}.")
    return laws[len(limb_darkening)]


@fast_jit
def _distance_at_transit(planet: Floats) -> float:
    e = planet[ECCENTRICITY]
    return planet[SIZE] * (1.0 - e * e) / (1.0 + e * math.sin(math.radians(planet[OMEGA])))


@fast_jit
def complete_orbit(planet: Floats) -> bool:
    """Fill in the orbit and the limb darkening. False if there can be no such orbit."""
    if not math.isnan(planet[Q1]):
        root = math.sqrt(planet[Q1])
        planet[U1], planet[U2] = 2.0 * root * planet[Q2], root * (1.0 - 2.0 * planet[Q2])
    if math.isnan(planet[C1]):
        planet[C1] = planet[C3] = 0.0
        planet[C2], planet[C4] = planet[U1] + 2.0 * planet[U2], -planet[U2]
    if not math.isnan(planet[E_COS_OMEGA]):
        planet[ECCENTRICITY] = math.hypot(planet[E_COS_OMEGA], planet[E_SIN_OMEGA])
        planet[OMEGA] = math.degrees(math.atan2(planet[E_SIN_OMEGA], planet[E_COS_OMEGA]))
        if planet[ECCENTRICITY] > MOST_ECCENTRIC:
            return False
    e, radius = planet[ECCENTRICITY], planet[RADIUS]
    if planet[PERIOD] <= 0.0 or radius < 0.0 or e < 0.0:
        return False
    if not math.isnan(planet[DENSITY]):
        planet[SIZE] = (planet[DENSITY] * planet[PERIOD] ** 2 / DENSITY_UNIT) ** (1 / 3)
    if not math.isnan(planet[IMPACT]):
        tilt = abs(planet[IMPACT]) / _distance_at_transit(planet)
        if not tilt < 1.0:
            return False
        planet[INCLINATION] = math.degrees(math.acos(tilt))
    return planet[SIZE] * (1.0 - e) > 1.0 + radius


@fast_jit
def complete_eclipse(planet: Floats) -> Floats:
    """Fill in the eclipse's time and shape, after `complete_orbit`.

    Gives the mean anomalies of its four contacts on the orbit. If they are equal the planet is
    never hidden, and the duration that follows is 0.
    """
    e, omega, period = planet[ECCENTRICITY], math.radians(planet[OMEGA]), planet[PERIOD]
    radius = max(planet[RADIUS], SMALLEST_RADIUS)
    contacts = contact_angles(math.pi, planet[SIZE], planet[INCLINATION], e, omega, radius)
    for k in range(4):
        contacts[k] = mean_anomaly(contacts[k], e, omega)
    if math.isnan(planet[ECLIPSE_TIME]):
        turns = (0.5 * (contacts[0] + contacts[3]) - mean_anomaly(0.0, e, omega)) / TURN
        apart = 2.0 * (1.0 - e * e) / (1.0 - (e * math.sin(omega)) ** 2)
        delay = planet[LIGHT_TIME] * apart * math.sin(math.radians(planet[INCLINATION]))
        planet[ECLIPSE_TIME] = planet[TRANSIT_TIME] + (period * turns + delay)
    on_orbit = period * (contacts[3] - contacts[0]) / TURN
    if math.isnan(planet[ECLIPSE_DURATION]):
        planet[ECLIPSE_DURATION] = on_orbit
    if math.isnan(planet[INGRESS_DURATION]):
        planet[INGRESS_DURATION] = period * (contacts[1] - contacts[0]) / TURN
        # A grazing eclipse has no flat floor, however long it lasts.
        if contacts[1] == contacts[2] and on_orbit > 0.0:
            planet[INGRESS_DURATION] *= planet[ECLIPSE_DURATION] / on_orbit
    return contacts


@fast_jit
def _complete_each(planets: Matrix) -> None:
    for k in range(len(planets)):
        if complete_orbit(planets[k]):
            complete_eclipse(planets[k])


def _as_rows(given: Mapping[str, ArrayLike]) -> Floats:
    columns = np.broadcast_arrays(*(given.get(name, value) for name, value in ELEMENTS.items()))
    return np.column_stack([np.ravel(column) for column in columns]).astype(float)


def completed(given: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """Every element, from some of them. Each is given as one number or as samples."""
    planets = _as_rows(given)
    _complete_each(planets)
    return dict(zip(ELEMENTS, planets.T, strict=True))


def transit_shapes(given: Mapping[str, ArrayLike]) -> tuple[Floats, Floats, Floats]:
    """The impact parameter, the duration and the undiluted dip at conjunction, for each sample."""
    planets = _as_rows(given)
    shapes = np.zeros((3, len(planets)))
    _transit_shapes(planets, shapes)
    return shapes[0], shapes[1], shapes[2]


@fast_jit
def _transit_shapes(planets: Matrix, out: Matrix) -> None:
    for k in range(len(planets)):
        planet = planets[k]
        if not complete_orbit(planet):
            continue
        e, omega, radius = planet[ECCENTRICITY], math.radians(planet[OMEGA]), planet[RADIUS]
        out[0, k] = _distance_at_transit(planet) * abs(math.cos(math.radians(planet[INCLINATION])))
        angles = contact_angles(0.0, planet[SIZE], planet[INCLINATION], e, omega, radius)
        turn = mean_anomaly(angles[3], e, omega) - mean_anomaly(angles[0], e, omega)
        out[1, k] = planet[PERIOD] * turn / TURN
        law = law_weights(planet[C1], planet[C2], planet[C3], planet[C4])
        add_covered(out[0, k : k + 1], radius, law, out[2, k : k + 1])
