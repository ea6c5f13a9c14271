"""The detrend stage."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError
from poetlite._support.runner import Runner
from poetlite.analysis.aperture import choose_aperture
from poetlite.analysis.best_fit import Solution
from poetlite.analysis.checks.data import detrend_notes, detrend_warnings
from poetlite.analysis.cleaning import clip_raw, clip_residuals, flagged, screen
from poetlite.analysis.comparison import adopted_row, compare
from poetlite.analysis.joint import check_known
from poetlite.analysis.selection import (
    choose_bin,
    choose_ramp,
    first_fit,
    for_band,
    settle,
)
from poetlite.analysis.size import check_size
from poetlite.analysis.transit_times import with_transits_found
from poetlite.likelihood.detectors import check_detector
from poetlite.likelihood.ephemeris import holds_data
from poetlite.likelihood.factors import own_columns, product
from poetlite.likelihood.parameters import Sharing, merge_overrides
from poetlite.likelihood.points import Points
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.system import System
from poetlite.likelihood.trends import trend_names
from poetlite.models.custom import Signal
from poetlite.products.analysis import Detrended
from poetlite.products.lightcurve import Flag, LightCurve
from poetlite.products.quantities import NOISE_QUANTITIES, QUANTITIES, UNRESERVED
from poetlite.settings.analysis import DetrendSettings, FitSettings
from poetlite.settings.parameters import as_parameters
from poetlite.settings.planet import Planet, Star
from poetlite.settings.schema import Keys, as_settings, checked
from poetlite.stages._arguments import expect, one_or_named

log = logging.getLogger("poetlite")


def detrend(
    curve: LightCurve,
    planet: Planet | Keys | None = None,
    settings: DetrendSettings | Keys | None = None,
    *,
    parameters: Keys | None = None,
    fixed: Iterable[str] = (),
    free: Iterable[str] = (),
    runner: Runner | None = None,
    timing: str = "free",
    star: Star | Keys | None = None,
) -> Detrended:
    """Choose a light curve's aperture and model, and fit the planet and the detector together.

    Parameters
    ----------
    curve
        From `photometry`, or from `ingest` of a table.
    planet
        One planet, or several by their names. Not needed if `settings.signal` is "none".
    settings
        The model, and which frames to leave out.
    parameters
        Starts, bounds and priors by name, such as `{"depth": "2000 ppm, min=0"}`.
    fixed, free
        Names of parameters to hold, and to fit, against the defaults.
    runner
        Where the comparison of models runs.
    timing
        How the times of the events are modelled, as in `[fit] timing`.
    star
        For its limb darkening and density, and for the temperatures that `fit` gives.

    Returns
    -------
    Detrended
        The chosen model, its best fit, and the fits under other choices.

    Examples
    --------
    >>> import numpy as np
    >>> from poetlite import stages
    >>> from poetlite.products import LightCurve
    >>> from poetlite.settings import DetrendSettings, Planet
    >>> time = 2456000.5 + np.linspace(-0.1, 0.1, 500)
    >>> flux = np.random.default_rng(1).normal(1 - 0.002 * (abs(time - 2456000.5) < 0.03), 2e-4)
    >>> curve = LightCurve(time=time, flux=flux[None], flag=np.zeros((1, 500), int), simulated=True)
    >>> planet = Planet(eclipse_time=2456000.5, eclipse_duration=0.061, ingress_duration=0.001)
    >>> detrended = stages.detrend(curve, planet, DetrendSettings(detector="none", compare=False))
    >>> print(f"{detrended.best['depth']:.4f}")
    0.0020
    """
    expect(curve, LightCurve, "ingest or photometry")
    settings = for_band(as_settings(DetrendSettings, settings), curve)
    fixed, free = checked(FitSettings, "fixed", fixed), checked(FitSettings, "free", free)
    timing, star = checked(FitSettings, "timing", timing), as_settings(Star, star)
    system = System.of(one_or_named(Planet, planet), star, timing, curve.band)
    overrides = merge_overrides(as_parameters(parameters), fixed=fixed, free=free)
    spec = Specification(system, settings, overrides)
    _check(curve, spec)
    check_size(curve, settings)
    apertures = screen(curve, spec)
    fullest = apertures.aperture(apertures.apertures[(apertures.flag == 0).sum(axis=1).argmax()])
    good = Points.of(fullest, "none").curve
    _check_own_names(good, spec)
    _check_coverage(good.time, spec)
    spec = spec.using(bin=choose_bin(good, spec))
    spec = with_transits_found(fullest, spec)
    del good, fullest
    aperture, advice = choose_aperture(apertures, spec)
    spec = spec.using(aperture=aperture)
    curve = clip_raw(apertures.aperture(spec.settings.aperture), settings)
    curve = flagged(
        curve, clip_residuals(*first_fit(curve, spec)).flag[0] == Flag.OUTLIER, Flag.OUTLIER
    )
    if settings.harmonics == "auto" and spec.signal.whole_orbit:
        spec = spec.using(harmonics=1)
    curve, solution = settle(curve, spec)
    if settings.ramp == "auto":
        solution = choose_ramp(solution)
    check_known([solution.visit], Sharing(), spec.overrides)
    chosen = solution.visit.spec.settings
    log.info(
        "%s %s, ramp %s.",
        "Detector" if chosen.aperture == "table" else f"Aperture {chosen.aperture}, detector",
        chosen.detector,
        f"auto (the best single form is {chosen.ramp})" if settings.ramp == "auto" else chosen.ramp,
    )
    found = _product(curve, solution, settings)
    found = replace(found, warnings=(*advice, *found.warnings))
    del solution  # It holds a copy of every good frame.
    if not settings.compare:
        return found
    return replace(found, comparison=compare(apertures, found, runner or Runner()))


def _check(curve: LightCurve, spec: Specification) -> None:
    spec.check()
    check_detector(curve, spec.settings)
    if curve.flux_err is None and not spec.settings.rescale_errors:
        raise InputError(
            "[detrend] rescale_errors = no keeps the errors as given, and the light curve has "
            "none. Name its flux_err in [data] columns, or remove the setting."
        )


def _check_own_names(curve: LightCurve, spec: Specification) -> None:
    """Results are found by name, so no user's model may take the name of another quantity."""
    taken = {*spec.linear_terms, *trend_names(spec.settings), *NOISE_QUANTITIES, "chain"}
    if spec.signal.events:
        of_system = (name for name, one in QUANTITIES.items() if one.role in ("planet", "star"))
        taken |= {*spec.system.local_names(set(of_system) - set(UNRESERVED)), "time_offset"}
    for key, component in spec.own_components:
        if isinstance(component, Signal):
            names = [parameter.name for parameter in component.parameters]
        else:
            names = list(own_columns(component, curve))
        if reserved := [name for name in names if name in taken]:
            raise InputError(
                f"[detrend] {key}: {component.name}() has a parameter named '{reserved[0]}', which "
                "would be taken for the planet's or for another part of the model. Give it another "
                f"name, such as 'my_{reserved[0]}'."
            )
        taken |= set(names)


def _check_coverage(time: Floats, spec: Specification) -> None:
    """Refuse if none of the sorted times falls in an eclipse or transit that is to be fitted."""
    if len(spec.signal.events) != 1:
        return
    (kind,), planets = spec.signal.events, spec.planets(time)
    found = [event for planet in planets for event in planet.events(kind, planet.best())]
    if found and not any(holds_data(event, time) for event in found):
        raise InputError(
            f"There is no {kind} in the data that are left: no good frame lies between "
            f"{found[0].start:.4f} and {found[0].end:.4f}. Check [detrend] exclude, the "
            "frames' flags, and the epoch in [planet]."
        )


def _product(curve: LightCurve, solution: Solution, asked: DetrendSettings) -> Detrended:
    visit, values, good = solution.visit, solution.fit.values, curve.flag[0] == 0
    spec = visit.spec
    signal = product(visit.light(curve.time, curve.exposure), values)
    expected = visit.frame_model(values, solution.coefficients)
    systematics = np.full(curve.time.size, np.nan)
    systematics[good] = expected / signal[good]
    binned = visit.binned_table(values, solution.coefficients)
    binned["trend"] = visit.trend(values, solution.coefficients)
    return Detrended(
        curve=curve,
        planet=next(iter(spec.system.planets.values())),
        planets={name: planet for name, planet in spec.system.planets.items() if name},
        star=spec.system.star if spec.system.star != Star() else None,
        timing=spec.system.timing,
        settings=spec.settings,
        chosen=tuple(
            k for k, v in vars(asked).items() if v != getattr(spec.settings, k) and v == "auto"
        ),
        parameters=spec.overrides,
        anomalies=spec.anomalies,
        best=visit.best(values),
        signal=signal,
        systematics=systematics,
        binned=binned,
        comparison=adopted_row(solution),
        error_scale=visit.scale,
        scatter=float(np.std(curve.flux[0, good] / expected)),
        warnings=detrend_warnings(curve, solution, binned),
        notes=detrend_notes(solution),
    )
