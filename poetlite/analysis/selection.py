"""The choices that are made from the data: bin, knot spacing and ramp."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from poetlite._support.components import RAMPS
from poetlite.analysis.anomalies import with_anomalies
from poetlite.analysis.best_fit import Solution, solve, solve_and_rescale
from poetlite.analysis.cleaning import drop_uncovered
from poetlite.analysis.transit_times import with_own_times
from poetlite.likelihood.detectors import measured
from poetlite.likelihood.factors import product
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.visit import BinnedTerms, Visit
from poetlite.models.detector_maps import choose_spacing
from poetlite.products.lightcurve import LightCurve
from poetlite.settings.analysis import DetrendSettings

# The usual and the widest bin, in seconds. IRAC's must be short enough to follow its pointing.
_IRAC_BINS, _OTHER_BINS = (24.0, 90.0), (120.0, 600.0)
_MOST_BINS = 20_000
_BIC_GAIN = 10.0
# If neither of these beats a line, there is no curvature for the other ramps to fit.
_FIRST_CURVES = ("quadratic", "exponential_linear")


def for_band(settings: DetrendSettings, curve: LightCurve) -> DetrendSettings:
    """The settings, without the models of IRAC that `auto` stands for if the band is another."""
    others = {} if curve.is_irac else {"detector": "none", "ramp": "linear"}
    changes: dict[str, Any] = {k: v for k, v in others.items() if getattr(settings, k) == "auto"}
    return replace(settings, **changes)


def auto_bin(curve: LightCurve, ingress: float = math.inf) -> float:
    """The seconds in a bin: the band's usual, or at most a fifth of the `ingress` in days.

    Weeks of data get longer bins, up to half of the ingress. The model is averaged over each bin,
    so that biases nothing, and it widens the error of a time by about 5%.
    """
    usual, widest = _IRAC_BINS if curve.is_irac else _OTHER_BINS
    covered = _cadence(curve) * curve.time.size
    short = min(usual, 86400 * ingress / 5)
    long = min(math.ceil(covered / _MOST_BINS), widest, 86400 * ingress / 2)
    return max(float(f"{min(max(short, long if long > usual else 0), covered / 50):.2g}"), 0.01)


def _cadence(curve: LightCurve) -> float:
    return 86400 * float(np.median(np.diff(curve.time)))


def choose_bin(curve: LightCurve, spec: Specification) -> float | str:
    """The seconds in a bin, which are at least the cadence. Such a bin holds one row."""
    seconds, cadence = spec.settings.bin, _cadence(curve)
    if seconds == "none":
        return seconds
    if seconds == "auto":
        shapes = spec.expected_shapes((float(curve.time[0]), float(curve.time[-1])))
        seconds = auto_bin(curve, min((shape.ingress for shape in shapes), default=math.inf))
        if not curve.is_irac and seconds < 1.99 * cadence:
            seconds = 0.0  # Most bins would hold one row, and the model takes all to be alike.
    return max(seconds, min(max(float(f"{cadence:.3g}"), 0.01), 3600.0))


def with_knots(curve: LightCurve, spec: Specification) -> Specification:
    """The model with its BLISS spacing chosen, on the flux over a first fit's signal and ramp."""
    if spec.settings.detector != "bliss" or spec.settings.knot_spacing != "auto":
        return spec
    pilot = spec.with_first_ramp().using(detector="polynomial", order=3)
    solution = solve(Visit.of(curve, pilot))
    visit, points = solution.visit, solution.visit.points
    rest = product(visit.binned_factors, solution.fit.values)
    named = slice(1, 1 + len(visit.linear_names))
    rest *= 1 + solution.coefficients[named] @ visit.rows[named]
    x, y = measured(points.curve, ("x", "y"))
    ratio = points.frame_flux / rest[points.bins.index]
    return spec.using(knot_spacing=choose_spacing(x, y, ratio, spec.settings.knot_points))


def first_fit(
    curve: LightCurve, spec: Specification, like: BinnedTerms | None = None
) -> tuple[LightCurve, Solution]:
    """The fit with a linear ramp in place of `auto`, and the curve as that fit flags it."""
    spec = with_knots(curve, spec.with_first_ramp())
    curve = drop_uncovered(curve, spec.settings)
    return curve, solve_and_rescale(Visit.of(curve, spec, like=like))


def settle(curve: LightCurve, spec: Specification) -> tuple[LightCurve, Solution]:
    """The best fit of one aperture, with its knots, its anomalies, and a ramp of any form."""
    if spec.settings.ramp == "auto":
        spec = spec.using(ramp="averaged")
    curve, solution = first_fit(curve, spec)
    if not spec.settings.find_anomalies:
        return curve, solution
    if not any(_ties_transits(planet) for planet in solution.visit.planets):
        return curve, with_anomalies(solution)
    # The edges of a shifted transit must not pass for flares, so each is free during the search.
    visit, best = solution.visit, solution.fit.best
    loose = with_anomalies(solve_and_rescale(with_own_times(visit), best))
    if anomalies := loose.visit.spec.anomalies:
        solution = solve_and_rescale(
            replace(visit, spec=replace(visit.spec, anomalies=anomalies)), best
        )
    return curve, solution


def _ties_transits(planet: PlanetModel) -> bool:
    """Whether a transit's time is held, or is bound to a prior or to those of other transits."""
    row = planet.parameters.get("transit_time")
    if row is None or not planet.measures("transit"):
        return False
    return bool(row.fixed or row.prior or len(planet.events("transit", planet.starts)) > 1)


def choose_ramp(averaged: Solution) -> Solution:
    """The fit with the best single form of ramp. It is a line unless BIC is clearly against it."""
    linear = solve_and_rescale(averaged.visit.using(ramp="linear"), averaged.fit.best)
    visit = linear.visit

    def fit(ramp: str) -> Solution:
        return solve(visit.using(ramp=ramp), linear.fit.best)

    def gain(other: Solution) -> float:
        """The gain in BIC. Red noise lets any curve lower χ², so errors are inflated for it."""
        penalty = (other.freedom - linear.freedom) * math.log(visit.flux.size)
        plain = linear.deviance - other.deviance
        if plain - penalty <= _BIC_GAIN:
            return plain - penalty
        return plain / (other.beta**2 * max(other.reduced_chi_square, 1.0)) - penalty

    tried = {ramp: fit(ramp) for ramp in _FIRST_CURVES}
    if max(linear.bic - other.bic for other in tried.values()) <= 0:
        return linear
    others = [ramp for ramp in RAMPS if ramp not in ("none", "linear", "averaged", *tried)]
    best = max([*tried.values(), *map(fit, others)], key=gain)
    return solve_and_rescale(best.visit, best.fit.best) if gain(best) > _BIC_GAIN else linear
