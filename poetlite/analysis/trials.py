"""Fitting injected events, and how often their intervals hold the truth."""

import functools
import logging
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace

import numpy as np
from astropy.table import Table

from poetlite._support.arrays import Floats
from poetlite._support.components import label
from poetlite._support.errors import InputError
from poetlite._support.runner import Arrays, Runner, run_in_batches
from poetlite.analysis.best_fit import solve
from poetlite.analysis.derived import derive
from poetlite.analysis.injection import injected, random_anomaly, real_planet_terms, true_value
from poetlite.analysis.posterior import Draws, draw
from poetlite.analysis.selection import settle
from poetlite.analysis.summary import summarise_quantity
from poetlite.analysis.transit_times import with_transits_found
from poetlite.inference.coverage import Trials, calibrate
from poetlite.inference.diagnostics import Convergence
from poetlite.likelihood.factors import product
from poetlite.likelihood.model import Model
from poetlite.likelihood.noise_methods import WHITE, NoiseMethod, noise_method
from poetlite.likelihood.parameters import Overrides
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.system import TRANSIT, signal_of
from poetlite.products.analysis import Detrended, Injection
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import built_in
from poetlite.settings.analysis import FitSettings

Measure = Callable[[slice, Floats], LightCurve]
_COLUMNS = (
    "truth",
    "best",
    "median",
    "std",
    "low",
    "high",
    "low95",
    "high95",
    "anomalies",
    "failed",
)
_MOST_SAMPLES = 300_000
log = logging.getLogger("poetlite")


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs to run any of the trials."""

    detrended: Detrended
    injection: Injection
    settings: FitSettings
    overrides: Overrides
    measure: Measure | None

    @functools.cached_property
    def reported(self) -> tuple[str, ...]:
        signal = signal_of(self.injection.settings)
        if signal.whole_orbit:
            return (*signal.headline, "cos1", "sin1")
        if signal != TRANSIT:
            return signal.headline
        time = self._model(float(self.injection.trials["time"][0])).overrides.get("transit_time")
        timed = () if time and time.fixed else ("transit_time",)
        return (*signal.headline, "rp_over_rs", *timed)

    def _model(self, time: float) -> Specification:
        real = replace(self.detrended, timing=self.settings.timing)
        return injected(real, self.injection.settings, self.overrides, time)

    def light_curve(self, trial: int) -> tuple[LightCurve, Specification]:
        """One trial's window, with its event in it, and the model to be fitted."""
        row, detrended = self.injection.trials[trial], self.detrended
        spec, random = self._model(float(row["time"])), np.random.default_rng([row["seed"], 1])
        rows = slice(*np.searchsorted(detrended.curve.time, [row["start"], row["end"] + 1e-9]))
        curve = detrended.curve.rows(rows)
        planets = spec.planets(curve.time)
        event = spec.system.light(planets, curve.time, curve.exposure)
        truth = np.array([true_value(parameter, random) for parameter in event.parameters])
        factor = product([event], truth) / detrended.signal[rows]
        if kinds := self.injection.settings.anomalies:
            factor *= random_anomaly(curve.time, kinds, np.random.default_rng(row["seed"]))
        if shift := self.injection.settings.shift:
            spec = self._model(float(row["time"]) - random.uniform(-shift, shift))
        columns = dict(curve.columns)
        if spec.signal.whole_orbit:
            terms = {name: values[rows] for name, values in real_planet_terms(detrended).items()}
            spec = spec.using(covariates=(*spec.settings.covariates, *terms))
            columns |= terms
        if self.measure is None:
            return replace(curve, flux=curve.flux * factor, columns=columns), spec
        dimmed = self.measure(rows, factor).aperture(curve.apertures[0])
        return replace(dimmed, flag=dimmed.flag | curve.flag, columns=columns), spec

    def run(self, trial: int) -> Floats:
        """The numbers of one trial, as (method, quantity, column). NaN where a fit broke down."""
        numbers = np.full((len(self.settings.noise), len(self.reported), len(_COLUMNS)), np.nan)
        numbers[..., -1] = 1
        try:
            curve, spec = self.light_curve(trial)
            solution = settle(curve, with_transits_found(curve, spec))[1]
            spec = solution.visit.spec
            if spec.settings.harmonics == "auto" and spec.signal.whole_orbit:
                spec = spec.marginalise_auto_choices(["harmonics"], solution.fit.best)
                solution = solve(replace(solution.visit, spec=spec), solution.fit.best)
        except ValueError as error:
            log.debug("Trial %d failed: %s", trial, error)
            return numbers
        visit, claimed = solution.visit, sum(anomaly.claimed for anomaly in spec.anomalies)
        white = Model.of_visit(visit).starting_at(solution.fit.values)
        settings = replace(self.settings, max_samples=min(self.settings.max_samples, _MOST_SAMPLES))
        timed = [*visit.planets[0].sampled_transits, *{"transit_time"} & set(self.reported)]
        target = Convergence(1.05, 200, (*visit.spec.signal.behind_headline, *timed[:1]))
        row = self.injection.trials[trial]
        seed, time = int(row["seed"]), float(row["time"])

        @functools.cache
        def sampled(noise: NoiseMethod) -> Draws:
            return draw(white.under(noise, settings.red_noise_range), settings, target, seed)

        def drawn(noise: NoiseMethod) -> Draws:
            if not noise.inflate:
                return sampled(noise)
            # Stretching the white posterior spares a second run of the sampler.
            plain = sampled(WHITE)
            samples = plain.best + white.betas[0] * (plain.samples - plain.best)
            return replace(plain, samples=samples)

        for m, method in enumerate(settings.noise):
            try:
                draws = drawn(noise_method(method, settings))
            except ValueError as error:
                log.debug("Trial %d failed with noise = %s: %s", trial, method, error)
                continue
            samples = draws.samples.reshape(-1, draws.best.size)
            values = np.vstack([[p.value for p in visit.parameters], draws.best, samples])
            found = visit.planets[0].values(visit.by_name(values))
            if not found.keys() >= set(self.reported):
                found |= derive(visit.planets[0], found)
            for q, name in enumerate(self.reported):
                summary = summarise_quantity(draws.model, built_in(name), found[name][1:])
                # The fit starts from the truth, except in the time of a transit.
                truth = time if name == "transit_time" else found[name][0]
                numbers[m, q] = (truth, *astuple(summary), claimed, bool(draws.problem))
        return numbers


def _run_batch(experiment: Experiment, batch: range) -> Arrays:
    with np.errstate(all="ignore"):
        return {"numbers": np.array([experiment.run(trial) for trial in batch])}


def run_trials(experiment: Experiment, runner: Runner) -> Table:
    """One row for each trial, method and quantity."""
    injection, methods = experiment.injection, list(map(label, experiment.settings.noise))
    if injection.settings.pixels != (experiment.measure is not None):
        raise InputError("[inject] pixels needs the frames: start from [data] frames or manifest.")
    count = len(injection.trials)
    slow = injection.settings.pixels or signal_of(injection.settings).whole_orbit
    size = max(2 if slow else 10, count // 2000)
    work = functools.partial(_run_batch, experiment)
    numbers = run_in_batches(work, count, size, runner, "trials")["numbers"]
    trial, method, quantity = np.indices(numbers.shape[:3]).reshape(3, -1)
    table = Table(
        {
            "trial": trial,
            "time": np.asarray(injection.trials["time"])[trial],
            "method": np.array(methods)[method],
            "quantity": np.array(experiment.reported)[quantity],
            **dict(zip(_COLUMNS, numbers.reshape(-1, len(_COLUMNS)).T, strict=True)),
        },
        units={"time": "d"},
    )
    table["failed"] = table["failed"] > 0
    return table


def set_name(method: str, quantity: str) -> str:
    return str(method) if quantity == "depth" else f"{method}.{quantity}"


def trial_sets(trials: Table, injection: Injection) -> dict[str, Trials]:
    """The trials of each method's depth, and of any other quantity as `method.quantity`."""
    start, end = (np.asarray(injection.trials[name]) for name in ("start", "end"))
    sets = {}
    for method, quantity in dict.fromkeys(zip(trials["method"], trials["quantity"], strict=True)):
        own = trials[(trials["method"] == method) & (trials["quantity"] == quantity)]
        own["time"] = ((start + end) / 2)[own["trial"]]  # A phase curve's window never moves.
        sets[set_name(method, quantity)] = Trials.from_columns(own, float(end[0] - start[0]))
    return sets


def calibration(trials: Table, injection: Injection) -> dict[str, dict[str, float]]:
    """A row for each of `trial_sets`, with the share of trials in which an anomaly was claimed."""
    claimed = {"anomalies_claimed": float(np.mean(trials["anomalies"] > 0))}
    return {name: calibrate(own) | claimed for name, own in trial_sets(trials, injection).items()}


def calibration_warnings(
    rows: dict[str, dict[str, float]], trials: Table, adopted: str
) -> Iterator[str]:
    quoted = {set_name(adopted, quantity) for quantity in trials["quantity"]}
    for name, row in rows.items():
        if row["failed"] > 0.05 * row["trials"]:
            yield (
                f"{row['failed']} of {row['trials']} trials failed for {name}, and are not in its "
                "coverage. Inject a deeper event, hold its time and duration, or raise max_samples."
            )
        if name in quoted and row["coverage"] < 0.683 - 2 * row["coverage_err"]:
            yield (
                f"On these data the 68% intervals of {name} held the injected value in only "
                f"{row['coverage']:.0%} of trials. The quoted errors are probably too small, by a "
                f"factor of about {row['sigma_n']:.1f}."
            )
