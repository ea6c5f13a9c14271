"""Checks on the fitted values: that the data set them, and that they are possible and expected."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from poetlite._support.arrays import Floats
from poetlite.analysis.checks.finished import (
    TIMES,
    Concern,
    FinishedFit,
    FinishedPlanet,
    FinishedVisit,
    note,
    severe,
    warning,
)
from poetlite.analysis.starlight import has_band, uses_atmosphere
from poetlite.inference.parameters import Normal
from poetlite.likelihood.ephemeris import timing
from poetlite.models.atmospheres import outside_grids
from poetlite.models.elements import HARMONICS, NONLINEAR, QUADRATIC

# The hottest planets' eclipses are half as deep as their transits. This share is beyond them all.
TRANSIT_LIKE = 0.7
# A result contradicts the config if it differs by this many sigma and by the first factor, which
# is more than catalogues and wavelengths do. Beyond the second factor it is another event.
_SIGMAS, _DIFFERENT, _UNLIKE = 4.0, 1.15, 1.5
_DRAWS = 200


def _thinned(samples: Floats, count: int = _DRAWS) -> Floats:
    return samples[np.linspace(0, samples.size - 1, count).astype(int)]


def _factor(samples: Floats, given: float) -> float:
    """The factor between the samples and a given value, or 1 if chance could explain it."""
    middle = float(np.median(samples))
    if middle <= 0 or abs(middle - given) <= _SIGMAS * samples.std():
        return 1.0
    return max(middle / given, given / middle)


def radius(one: FinishedPlanet) -> Iterator[Concern]:
    given, fitted = one.planet.rp_over_rs, one.values.get("rp_over_rs")
    if fitted is None or not given or not np.ptp(fitted) or not one.detected("transit"):
        return
    if (factor := _factor(fitted, given)) < _DIFFERENT:
        return
    text = (
        f"The fitted rp_over_rs is {np.median(fitted):.4f} ± {fitted.std():.4f}, but [planet] has "
        f"{given:g}. Check that value, which is a ratio of radii and not a depth"
    )
    if any(_overlap(one, other) for other in one.planets if other is not one):
        text += ". Check each ephemeris too, since transits that overlap can change places"
    if np.median(fitted) < given:
        text += (
            ". This may be the eclipse, if transit_time is half a period off; a grazing transit, "
            "if the inclination is wrong; or one that another star's light has made shallower: "
            "for that, set [planet] dilution"
        )
    else:
        text += ". If the value is right, this is a possible transit of another planet"
    yield (severe if factor > _UNLIKE else warning)(f"{text}.")


def duration(one: FinishedPlanet) -> Iterator[Concern]:
    planet, span = one.planet, one.visit.points.span
    thinned = {name: _thinned(samples, 40).tolist() for name, samples in one.values.items()}
    draws = [dict(zip(thinned, row, strict=True)) for row in zip(*thinned.values(), strict=True)]
    for kind in filter(one.detected, one.searches):
        given = timing(planet, kind, {}, span)
        shapes = [timing(planet, kind, draw, span) for draw in draws]
        fitted = np.array([shape.duration if shape else 0.0 for shape in shapes])
        if given and _factor(fitted, given.duration) > _DIFFERENT:
            own = kind == "eclipse" and planet.eclipse_duration
            keys = "eclipse_duration" if own else "a_over_rs, inclination and eccentricity"
            yield warning(
                f"The fitted duration of the {kind} is {np.median(fitted) * 1440:.0f} ± "
                f"{fitted.std() * 1440:.1f} minutes, but [planet] gives "
                f"{given.duration * 1440:.0f}. Check {keys} there, and look in the report for a "
                "step that passes for an ingress or egress."
            )


def _overlap(one: FinishedPlanet, other: FinishedPlanet) -> bool:
    """Whether any of the two planets' fitted transits overlap."""
    first, second = (planet.model.events("transit", planet.middle) for planet in (one, other))
    return any(a.overlaps(b) for a in first for b in second)


def eclipse_depth(one: FinishedPlanet) -> Iterator[Concern]:
    if "eclipse" not in one.searches:
        return
    depths = one.depths("eclipse")
    middle, margin = float(np.median(depths)), 3 * float(depths.std())
    size = one.planet.rp_over_rs or 1.0
    if "transit" in one.searches and one.detected("transit"):
        size = float(np.median(one.values["rp_over_rs"]))
    if middle + margin < 0:
        yield severe(
            f"The depth is negative by over three sigma ({middle * 1e6:.0f} ppm), so this is not "
            "the eclipse. Check the period and epoch in [planet], and that the data are flux "
            "rather than magnitudes."
        )
    elif middle - margin > TRANSIT_LIKE * size**2:
        how = "deeper than" if middle - margin > size**2 else "about as deep as"
        yield severe(
            f"The eclipse ({middle * 1e6:.0f} ppm) is {how} the transit ({size**2 * 1e6:.0f} ppm), "
            "so the planet would be about as hot as its star, or hotter. This may be the transit: "
            "check rp_over_rs, and that [planet] transit_time is not the time of an eclipse."
        )


def planet_flux(one: FinishedPlanet) -> Iterator[Concern]:
    if "eclipse" in one.searches and one.model.has_phase_curve:
        yield from negative_flux(one.values)


def negative_flux(values: Mapping[str, Floats]) -> Iterator[Concern]:
    """At some phase the planet gives less than no light, by more than chance allows."""
    angle = np.radians(np.arange(10, 360, 10))[:, None]
    waves = np.cos(angle) - 1, np.sin(angle), np.cos(2 * angle) - 1, np.sin(2 * angle)
    flux = _thinned(values["depth"], 2000) + sum(
        wave * _thinned(values[name], 2000)
        for name, wave in zip(HARMONICS, waves, strict=True)
        if name in values
    )
    middle, error = np.median(flux, axis=1), flux.std(axis=1)
    sigmas = -middle / np.maximum(error, 1e-9)
    worst = int(sigmas.argmax())
    if sigmas[worst] > 2.5:
        yield (severe if sigmas[worst] > _SIGMAS else warning)(
            f"The planet's flux is negative ({middle[worst] * 1e6:.0f} ± {error[worst] * 1e6:.0f} "
            f"ppm) {np.degrees(angle[worst, 0]):.0f}° after the eclipse, so the model of the "
            "detector or the star is at fault. Compare the models in the report. "
            "Forbidding it, as [detrend] positive_nightside does, cannot mend its cause."
        )


def star(fit: FinishedFit) -> Iterator[Concern]:
    """What the results assume of the star, where that is not a model atmosphere that covers it."""
    for one in fit.planets:
        star, band = one.model.system.star, one.model.system.band
        eclipse = star.shines and one.model.measures("eclipse")
        transit = one.model.measures("transit") and not one.planet.limb_darkening
        transit &= bool(star.temperature) and star.spectrum != "blackbody"
        if eclipse and "rp_over_rs" not in one.values:
            yield note("There is no brightness temperature, since [planet] lacks rp_over_rs.")
        elif eclipse and not has_band(star, band):
            yield note(
                "There is no brightness temperature, which needs wavelength (in microns) or "
                "bandpass in [star], or else an IRAC channel in [data]."
            )
        elif eclipse and not (star.spectrum or uses_atmosphere(star, band)):
            yield note(
                "With [star] wavelength or bandpass and no spectrum, the star is a blackbody. In "
                "IRAC's bands that makes a planet up to 10% too hot. For a model atmosphere, "
                "remove that key and set [data] channel. To keep it, set spectrum = blackbody."
            )
        if star.temperature and band and (transit or (eclipse and uses_atmosphere(star, band))):
            values = star.temperature, star.gravity, star.metallicity
            if text := outside_grids(band, *values, transit=transit):
                effects = ["Limb darkening is fitted with no prior."] if transit else []
                if uses_atmosphere(star, band) and eclipse:
                    effects.append("Temperatures use the nearest model, with a larger error.")
                yield (warning if eclipse else note)(" ".join([text, *effects]))


def limb_darkening(one: FinishedPlanet) -> Iterator[Concern]:
    if "transit" in one.searches:
        yield from impossible_star(one.values)


def impossible_star(values: Mapping[str, Floats]) -> Iterator[Concern]:
    """In nearly every sample, the star's disc has negative light or brightens outwards."""
    # Tabulated laws go astray in the last half percent of the radius, which hardly shines.
    mu = np.linspace(1, 0.1, 46)[:, None]
    names: tuple[str, ...]
    if QUADRATIC[0] in values:
        names, shapes = QUADRATIC, [1 - mu, (1 - mu) ** 2]
    elif NONLINEAR[0] in values:
        names, shapes = NONLINEAR, [1 - mu ** (power / 2) for power in range(1, 5)]
    else:
        return
    pairs = zip(names, shapes, strict=True)
    light = 1 - np.sum([shape * _thinned(values[name]) for name, shape in pairs], axis=0)
    rise = np.quantile((light - np.minimum.accumulate(light)).max(axis=0), 0.02)
    negative = np.quantile(light.min(axis=0), 0.98) < 0
    if negative or rise > 0.02:
        given = ", ".join(f"{np.median(values[name]):.3g}" for name in names)
        fault = "give negative light near" if negative else "brighten towards"
        yield (severe if negative or rise > 0.1 else warning)(
            f"The limb darkening ({given}) is not physical: it makes the star {fault} its limb, "
            "which biases rp_over_rs. Check [planet] limb_darkening, and that it is for this "
            "wavelength and law, or remove it to have it fitted."
        )


def priors(one: FinishedVisit) -> Iterator[Concern]:
    """The data and a prior disagree, so the result suits neither."""
    for parameter in one.rows.values():
        prior, samples = parameter.prior, one.fitted[parameter.name]
        if not isinstance(prior, Normal) or not np.ptp(samples):
            continue
        middle, error = float(np.median(samples)), float(samples.std())
        width = prior.sigma if middle < prior.mean else prior.upper or prior.sigma
        # From the prior's share of the information follows what the data alone would give.
        share = min((error / width) ** 2, 0.8)
        alone = middle + (middle - prior.mean) * share / (1 - share)
        if (sigmas := abs(middle - prior.mean) / width / math.sqrt(1 - share)) > _SIGMAS:
            timed = parameter.quantity.kind in TIMES
            source = "the ephemeris and each visit's clock" if timed else "the prior"
            stated = parameter.quantity.role in ("planet", "star") and not parameter.assumed_prior
            matters = abs(alone - middle) > error or (timed and _rests_on_ephemeris(one.whole))
            yield (severe if stated and matters else warning)(
                f"The data pull {parameter.name} to {middle:.10g}, and differ by {sigmas:.0f} "
                f"sigma from its prior of {prior.mean:.10g}. The result is a compromise that suits "
                f"neither the data nor the prior. Check {source}, or give the prior a larger error."
            )


def _rests_on_ephemeris(fit: FinishedFit) -> bool:
    """Whether any visit owes a tenth of what it knows of a time or a period to that one's prior."""
    return any(
        one.fitted[name].var() > 0.1 * row.prior.sigma**2
        for one in fit.visits
        for name, row in one.rows.items()
        if row.quantity.kind in TIMES and isinstance(row.prior, Normal)
    )
