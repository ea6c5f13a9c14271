"""The fit stage."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

from poetlite._support.components import label
from poetlite._support.errors import InputError
from poetlite._support.runner import Runner
from poetlite.analysis.checks import judge
from poetlite.analysis.checks.errors import sampling
from poetlite.analysis.checks.finished import Concern, FinishedFit, Severity, texts, warning
from poetlite.analysis.joint import build_model, named_visits
from poetlite.analysis.posterior import check_sampling, draw
from poetlite.analysis.refits import agreement_and_times
from poetlite.analysis.starlight import with_stars
from poetlite.analysis.summary import scatter_statistics, summarise_draws
from poetlite.analysis.transit_times import fit_settings
from poetlite.analysis.trials import (
    Experiment,
    Measure,
    calibration,
    calibration_warnings,
    run_trials,
)
from poetlite.inference.diagnostics import Convergence
from poetlite.likelihood.noise_methods import noise_method
from poetlite.likelihood.parameters import merge_overrides
from poetlite.products.analysis import Detrended, Fit, Injection
from poetlite.settings.analysis import FitSettings
from poetlite.settings.planet import Star
from poetlite.settings.schema import Keys
from poetlite.stages._arguments import expect, model_options

log = logging.getLogger("poetlite")


def fit(
    detrended: Detrended | Mapping[str, Detrended],
    settings: FitSettings | Keys | None = None,
    *,
    injection: Injection | None = None,
    shared: Iterable[str] = (),
    per_channel: Iterable[str] = (),
    scatter: Iterable[str] = (),
    parameters: Keys | None = None,
    star: Star | Keys | None = None,
    seed: int = 1,
    measure: Measure | None = None,
    runner: Runner | None = None,
) -> Fit:
    """Sample the posterior of the planet and the detector together, under each noise method.

    Parameters
    ----------
    detrended
        From `detrend`. Several, by the names of their visits, are fitted jointly.
    settings
        The noise methods and the sampler. Visits detrended with
        `timing="ttv"` keep it, unless a timing is given here, as it is by any `FitSettings`.
    injection
        From `inject`. Its trials are fitted too.
    shared
        The parameters that all visits of a joint fit have in common.
    per_channel
        The parameters that the visits of each channel have in common.
    scatter
        Those of `shared` or `per_channel` that scatter from visit to visit about their mean.
    parameters
        Changes beyond those given to `detrend`. In a joint fit, `visit.name` is one visit's.
    star
        In place of the one given to `detrend`. A joint fit also takes one for each visit, by name.
    seed
        Seeds the samplers.
    measure
        For injection into pixels: `measure(rows, factor)` gives the light curve of a slice of
        the frames, with the star's light multiplied by `factor`.
    runner
        Where the work runs.

    Returns
    -------
    Fit
        The posterior under each noise method, and the outcome of any trials.

    Examples
    --------
    >>> import numpy as np
    >>> from poetlite import stages
    >>> from poetlite.products import LightCurve
    >>> from poetlite.settings import DetrendSettings, FitSettings, Planet
    >>> time = 2456000.5 + np.linspace(-0.1, 0.1, 500)
    >>> flux = np.random.default_rng(1).normal(1 - 0.002 * (abs(time - 2456000.5) < 0.03), 2e-4)
    >>> curve = LightCurve(time=time, flux=flux[None], flag=np.zeros((1, 500), int), simulated=True)
    >>> planet = Planet(eclipse_time=2456000.5, eclipse_duration=0.061, ingress_duration=0.001)
    >>> detrended = stages.detrend(curve, planet, DetrendSettings(detector="none", compare=False))
    >>> depth = stages.fit(detrended, FitSettings(noise="white")).fits["white"].parameters["depth"]
    >>> print(f"{depth.median:.4f} ± {depth.std:.5f}")
    0.0020 ± 0.00002
    """
    named = named_visits(detrended)
    settings, runner = fit_settings(settings, named), runner or Runner()
    options = model_options(shared, per_channel, scatter, parameters, star)
    if injection is not None:
        expect(injection, Injection, "inject")
    check_sampling(settings)
    visits = tuple(named.values())
    if injection and len(visits) > 1:
        raise InputError("A joint fit takes no [inject]. Inject into each visit alone.")
    white = build_model(named, settings, **options)
    target = Convergence(effective_samples=settings.effective_samples)
    fits, adopted = {}, label(settings.noise[0])
    concerns: list[Concern] = []
    for choice in settings.noise:
        method = label(choice)
        log.info("Fitting with noise = %s.", method)
        model = white.under(noise_method(choice, settings), settings.red_noise_range)
        draws = draw(model, settings, target, seed, runner)
        found = summarise_draws(draws, seed)
        statistics = {**found.statistics, **scatter_statistics(visits, model.sharing)}
        if method == adopted:
            agreement, times = agreement_and_times(draws)
        found = replace(found, statistics=statistics)
        finished = FinishedFit(visits, method, draws, found, agreement, times)
        fits[method], own = judge(finished)
        if method == adopted:
            concerns += own
        else:
            concerns += [warning(f"With noise = {method}: {c.text}") for c in sampling(finished)]
        del model, draws, finished  # They hold the noise states, which are large.
    del white  # It holds a copy of every good frame.
    names = tuple(filter(None, named))
    result = Fit(
        adopted=adopted,
        fits=fits,
        visits=names,
        warnings=texts(concerns),
        agreement=agreement,
        times=times,
        notes=texts(one for one in concerns if one.severity == Severity.NOTE),
        detrended=with_stars(named, options["star"]),
    )
    if injection is None:
        return result
    (alone,) = result.detrended.values()
    overrides = merge_overrides(
        alone.parameters, options["parameters"], fixed=settings.fixed, free=settings.free
    )
    measure = measure if injection.settings.pixels else None
    trials = run_trials(Experiment(alone, injection, settings, overrides, measure), runner)
    rows = calibration(trials, injection)
    concerns += map(warning, calibration_warnings(rows, trials, adopted))
    return replace(result, trials=trials, calibration=rows, warnings=texts(concerns))
