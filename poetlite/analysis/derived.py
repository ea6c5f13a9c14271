"""Quantities that follow from a planet's fitted elements, for every sample at once."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from poetlite._support.arrays import Floats
from poetlite.analysis.starlight import draw_star, starlight
from poetlite.likelihood.ephemeris import (
    AU_LIGHT_TIME,
    Span,
    eclipse_lag,
    given_time,
    light_time,
    light_time_error,
    orbits_between,
)
from poetlite.likelihood.planet import PlanetModel
from poetlite.models.elements import CARTESIAN, DENSITY_UNIT, HARMONICS, POLAR, transit_shapes
from poetlite.models.orbit import e_cos_omega_for, turns_until
from poetlite.models.temperature import Band, energy_budget
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import Quantity
from poetlite.settings.planet import Planet

Columns = dict[str, Floats]
# What `_transit` gives. These are newer than version 0.2, so their samples come after the others.
OF_TRANSIT = (
    "impact_parameter",
    "transit_duration",
    "stellar_density",
    "transit_dip",
    "planet_radius",
    "equilibrium_temperature",
)
_NEARLY_CIRCULAR = 0.1  # Beyond this eccentricity, the starlight changes too much for a budget.
# An orbit of unknown size is taken to be about a star of the Sun's mass. Its error is so wide that
# this guess can never by itself make an eccentricity of over two sigma.
_ASSUMED_SIZE_ERROR = 0.5
_OFTEN_GRAZING = 0.16
_CLEAR_AMPLITUDE = 5.0  # sigmas
_SUN_OVER_JUPITER = 695_700 / 71_492  # their nominal radii


def derive(
    planet: PlanetModel,
    values: Mapping[str, Floats],
    curve: LightCurve | None = None,
    *,
    seed: int = 1,
    elsewhere: Mapping[str, Floats] | None = None,
) -> Columns:
    """The derived quantities that these data allow, by plain name, from `planet.values`.

    Errors of inputs that were not fitted are drawn afresh for each sample but the first, which can
    be the best fit. `elsewhere` holds samples from other visits, of what an eclipse needs and
    cannot measure. Without the `curve`, whose band they need, there are no temperatures.
    """
    middle = {name: float(np.median(column)) for name, column in values.items()}
    seen = [k for k in planet.kinds if k not in planet.in_gaps and planet.events(k, middle)]
    noise = np.random.default_rng(seed).standard_normal((3, values["dilution"].size))
    noise[:, 0] = 0.0
    own = planet.planet
    star = replace(planet.system.star, radius=own.stellar_radius, radius_err=own.stellar_radius_err)
    drawn = draw_star(star, noise.shape[1], seed)
    found = _depths(planet, values) | _limb_darkening(values)
    if planet.has_phase_curve:
        found |= _phase_curve(values, planet.settings.phase_model == "sinusoid", "eclipse" in seen)
    found |= _elements(planet, values)
    for kind in seen:
        name, period = f"{kind}_time", middle.get("period")
        count = orbits_between(middle[name], 0.5 * sum(planet.span), period)
        if count and not (kind == "transit" and planet.sampled_transits):
            found[f"visit_{name}"] = values[name] + count * values["period"]
    if "transit" in seen and curve:
        found |= _transit(planet, values, drawn)
    if "eclipse" in seen:
        samples = {**values, **(elsewhere or {})}
        if own.rp_over_rs_err and not np.ptp(radius := samples["rp_over_rs"]):
            samples["rp_over_rs"] = np.abs(radius + own.rp_over_rs_err * noise[2])
        if "eclipse_time" in planet.parameters:
            found |= _e_cos_omega(planet.planet, samples, planet.span, noise)
        if curve and "rp_over_rs" in samples and (light := starlight(star, curve, drawn)):
            found |= _temperatures(*light, drawn, samples | found)
    # What remains are the values of a single visit or eclipse.
    known = {*planet.parameters, *planet.constants, *planet.following, "transit_time"}
    return found | {name: column for name, column in values.items() if name not in known}


def describe(planet: PlanetModel, name: str) -> Quantity:
    """What a derived quantity is. Where there is no eclipse, `depth` is that of the transit."""
    if "eclipse" not in planet.kinds and name in ("depth", "depth_diluted"):
        return replace(planet.quantity(f"transit_{name}"), name=name)
    # The density that one planet's orbit implies is that planet's own result.
    owner = planet.name if name == "stellar_density" else planet.quantity(name).planet
    return replace(planet.quantity(name), planet=owner)


def _transit(
    planet: PlanetModel, values: Mapping[str, Floats], star: Mapping[str, Floats]
) -> Columns:
    """The equilibrium temperature is for no albedo, and for heat spread over the whole planet."""
    impact, duration, dip = transit_shapes(values)
    radius, size = values["rp_over_rs"], values["a_over_rs"]
    found = {"impact_parameter": impact, "transit_duration": duration}
    found["stellar_density"] = DENSITY_UNIT * size**3 / values["period"] ** 2
    # Where these are held, the other parameters would give tiny and meaningless errors.
    eccentric = ("e_sin_omega", *(planet.parameters.keys() & set(POLAR)))
    set_by = {
        "stellar_density": ("a_over_rs",),
        "impact_parameter": ("a_over_rs", "inclination"),
        "transit_duration": ("a_over_rs", "inclination", *eccentric),
    }
    for name, sources in set_by.items():
        if not any(np.ptp(values.get(source, 0.0)) for source in sources):
            found[name] = np.full(radius.size, found[name][0])
    if np.mean(impact + radius > 1) > _OFTEN_GRAZING:
        found["transit_dip"] = dip
    if "radius" in star:
        found["planet_radius"] = radius * star["radius"] * _SUN_OVER_JUPITER
    if "temperature" in star:
        found["equilibrium_temperature"] = star["temperature"] / np.sqrt(2 * size)
    return {name: column for name, column in found.items() if name not in planet.parameters}


def _depths(planet: PlanetModel, values: Mapping[str, Floats]) -> Columns:
    found = {} if "eclipse" in planet.kinds else {"depth": values["rp_over_rs"] ** 2}
    if np.any(values["dilution"]):
        found["depth_diluted"] = {**values, **found}["depth"] / (1 + values["dilution"])
    return found


def _elements(planet: PlanetModel, values: Mapping[str, Floats]) -> Columns:
    """Those that follow from others."""
    found = {}
    if all(np.ptp(values.get(name, 0.0)) for name in CARTESIAN):
        found["eccentricity"] = values["eccentricity"]
        found["omega"] = np.degrees(_about_mean(np.radians(values["omega"])))
    return found | {name: values[name] for name in planet.following if name not in POLAR}


def _limb_darkening(samples: Mapping[str, Floats]) -> Columns:
    if "q1" not in samples:
        return {}
    root = np.sqrt(samples["q1"])
    return {"u1": 2 * root * samples["q2"], "u2": root * (1 - 2 * samples["q2"])}


def _phase_curve(samples: Mapping[str, Floats], sinusoid: bool, eclipse: bool) -> Columns:
    depth, cos1, sin1 = samples["depth"], samples["cos1"], samples["sin1"]
    if "cos2" in samples:
        terms = np.column_stack([samples[name] for name in HARMONICS])
        (peak, highest), (_, lowest) = _maximum(terms), _maximum(-terms)
        amplitude = 0.5 * (highest + lowest)
    else:
        peak, amplitude = np.arctan2(sin1, cos1), np.hypot(cos1, sin1)
    peak = _about_mean(peak)
    found = {"amplitude": amplitude * (1 + depth * sinusoid), "offset": -np.degrees(peak)}
    if eclipse:
        # At transit the second harmonic is as it is at eclipse.
        found["nightside"] = depth - 2.0 * cos1 * (1.0 + depth * sinusoid)
    return found


def flat_in_amplitude(samples: Floats) -> Floats:
    """A faint amplitude's samples, drawn again so that its prior is flat.

    Flat priors on the cosine and sine terms make one that rises with the amplitude, under which
    noise alone passes for a phase curve. That hardly moves a clear one, which is left as it is.
    """
    if not 0 < np.median(samples) < _CLEAR_AMPLITUDE * samples.std():
        return samples
    ordered = np.sort(samples)
    # One sample that falls next to zero by chance must not outweigh all the others.
    mass = np.cumsum(1 / np.maximum(ordered, 0.05 * samples.std()))
    return ordered[np.searchsorted(mass, mass[-1] * (np.arange(mass.size) + 0.5) / mass.size)]


def _about_mean(angle: Floats) -> Floats:
    """Radians counted from their circular mean, so that no peak is split by the cut at 180°."""
    centre = np.angle(np.exp(1j * angle).mean())
    return centre + (angle - centre + np.pi) % (2 * np.pi) - np.pi


def _maximum(terms: Floats) -> tuple[Floats, Floats]:
    """Where each row's two harmonics are greatest, and their sum there."""

    def wave(angle: Floats | float, derivative: int = 0) -> Floats:
        first, second = angle + derivative * np.pi / 2, 2 * angle + derivative * np.pi / 2
        one = terms[:, 0] * np.cos(first) + terms[:, 1] * np.sin(first)
        return one + 2**derivative * (terms[:, 2] * np.cos(second) + terms[:, 3] * np.sin(second))

    step = 2 * np.pi / 120
    angle, highest = np.zeros(len(terms)), wave(0.0)
    for trial in step * np.arange(1, 120):
        height = wave(trial)
        angle, highest = np.where(height > highest, trial, angle), np.maximum(height, highest)
    for _ in range(3):
        angle += np.clip(wave(angle, 1) / np.maximum(-wave(angle, 2), 1e-30), -step, step)
    return angle, wave(angle)


def _e_cos_omega(
    planet: Planet, samples: Mapping[str, Floats], span: Span, noise: Floats
) -> Columns:
    """From the time between transit and eclipse. Unless it is fitted, e sin ω is the planet's."""
    transit, eclipse = samples.get("transit_time"), samples["eclipse_time"]
    fitted = transit is not None and np.ptp(transit) > 0
    if not planet.period or not (fitted or planet.transit_time):
        return {}
    period, error = samples["period"], 0.0 if fitted else planet.transit_time_err or 0.0
    if transit is None or not fitted:
        transit = np.full(eclipse.size, given_time(planet, "transit", span))
    count = orbits_between(float(np.median(transit)), float(np.median(eclipse)), planet.period)
    drift = 0.0 if np.ptp(period) else count * (planet.period_err or 0.0)
    transit = transit + noise[0] * math.hypot(error, drift)
    e, omega = float(planet.eccentricity or 0), math.radians(planet.omega or 0)
    delay = 2 * light_time_error(planet) * noise[1]
    if not light_time(planet):
        size = (planet.period / 365.25) ** (2 / 3)
        delay = 2 * size * AU_LIGHT_TIME * _ASSUMED_SIZE_ERROR * noise[1]
        planet = replace(planet, semi_major_axis=min(size, 100))
    # Light-travel time, and the gap between conjunction and mid-eclipse on a tilted orbit.
    delay += eclipse_lag(planet) - (planet.period or 0) * turns_until(math.pi, e, omega)
    turns = ((eclipse - delay - transit) / period) % 1
    angle = np.radians(samples["omega"]) if "omega" in samples else omega
    return {"e_cos_omega": e_cos_omega_for(turns, samples.get("eccentricity", e) * np.sin(angle))}


def _temperatures(
    band: Band, starlight: Floats, star: Mapping[str, Floats], samples: Mapping[str, Floats]
) -> Columns:
    surface = starlight / np.square(samples["rp_over_rs"])
    day = band.temperature(samples["depth"] * surface)
    if "nightside" not in samples:
        return {"brightness_temperature": day}
    night = band.temperature(samples["nightside"] * surface)
    found = {"brightness_temperature": day, "nightside_temperature": night}
    is_circular = np.median(samples.get("eccentricity", 0.0)) <= _NEARLY_CIRCULAR
    if "temperature" in star and is_circular and np.all(day > 0):
        irradiation = star["temperature"] / np.sqrt(samples["a_over_rs"])
        found["bond_albedo"], found["recirculation"] = energy_budget(day, night, irradiation)
    return found
