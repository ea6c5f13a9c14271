"""Events injected into real light curves, with each star's priors learnt from the other stars.

python real_noise.py FOLDER TRIALS [CASE ...], with POETLITE_DATA set. The cases are:

    eclipse   clean windows
    transit   the same, for the radius and the time of a transit
    step      eclipses with a step or a flare in every window
    search    how far the search for steps moves the depth in clean windows, long and short

Each curve has a seed of its own, so that no two get the same anomalies.
"""

import contextlib
import dataclasses
import logging
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import slow_noise
from scipy.special import softmax

import poetlite
from poetlite import stages
from poetlite._support.runner import Runner
from poetlite.analysis import anomalies
from poetlite.analysis.trials import Experiment, run_trials, trial_sets
from poetlite.inference.coverage import calibrate
from poetlite.likelihood import trends
from poetlite.settings import FitSettings, InjectSettings

CURVES = ["wasp43b_ch2_2014", "wasp43b_ch1", "k2-141b_ch2_a"]
CURVES += ["wasp43b_ch2_2019", "wasp19b_ch1", "k2-141b_ch2_b"]
# This one only teaches priors. Its long eclipses and transits leave it few clean windows.
TEACHERS = [*CURVES, "wasp103b_ch1"]
ECLIPSE = {"depth": 0.003, "eclipse_duration": "1.25 h"}
CASES = {
    "eclipse": ECLIPSE,
    "transit": {"signal": "transit", "depth": 0.01},
    "step": {**ECLIPSE, "anomalies": ("step", "flare")},
}


def star_of(name):
    return name.partition("_")[0]


def ramp_evidence(detrended):
    """How likely a whole curve makes each prior on the ramp, if all were equally likely before."""
    priors = trends._SETTLING
    with mock.patch.object(trends, "_ODDS", (1.0,) * len(priors)):
        states = poetlite.LightCurveModel(detrended)._model.mixtures[0].states
    widths = np.vstack([state.widths for state in states])
    # The ramp's terms come just before the five of each anomaly.
    end = widths.shape[1] - 5 * len(detrended.anomalies)
    which = (widths[:, None, end - priors.shape[1] : end] == priors).all(axis=2)
    return softmax(np.concatenate([state.evidence for state in states])) @ which


@contextlib.contextmanager
def priors_from(teachers):
    """The slow noise, the odds of each ramp and the rates of anomalies that these curves give."""
    curves, slow, ramps = zip(*teachers, strict=True)
    odds = 1 / len(ramps[0]) + np.sum(ramps, axis=0)
    days = sum(np.ptp(one.good_times) for one in curves)
    found = [anomaly for one in curves for anomaly in one.anomalies]
    pulses, steps = (
        (1 + sum(a.probability for a in found if (a.kind == "step") == is_step)) / days
        for is_step in (False, True)
    )
    levels = slow_noise.learn(np.array(slow))
    print(f"  {steps:.1f} steps and {pulses:.1f} pulses a day, slow noise {np.round(1e6 * levels)}")
    with (
        mock.patch.object(trends, "_ODDS", tuple(odds / odds.sum())),
        mock.patch.object(anomalies, "_RATES", np.array([*[pulses / 4] * 4, steps])),
    ):
        yield FitSettings(slow_noise=levels)


def trials(detrended, settings, fit, seed):
    injection = stages.inject(detrended, settings, seed=seed)
    return run_trials(Experiment(detrended, injection, fit, {}, None), Runner()), injection


def describe(name, sets):
    for quantity in sets[0]:
        row = calibrate(*(one[quantity] for one in sets))
        keys = ("sigma_n", "coverage", "coverage_err", "coverage_95")
        numbers = ", ".join(f"{key} {row[key]:.2f}" for key in keys)
        print(f"{name}, {quantity}: {numbers}, rms {row['rms_error']:.3g}, failed {row['failed']}")


def coverage(curves, count, cases):
    lessons = {
        n: (one, slow_noise.log_evidence(one), ramp_evidence(one)) for n, one in curves.items()
    }
    found, tables = ({case: [] for case in cases} for _ in range(2))
    for seed, name in enumerate(CURVES, 1):
        with priors_from([v for n, v in lessons.items() if star_of(n) != star_of(name)]) as fit:
            for case in cases:
                settings = InjectSettings(trials=count, **CASES[case])
                table, injection = trials(curves[name], settings, fit, seed)
                found[case].append(trial_sets(table, injection))
                tables[case].append(table[table["quantity"] == "depth"])
                describe(f"{name}, {case}", found[case][-1:])
    for case, sets in found.items():
        describe(f"Pooled, {case}", sets)
        errors = np.concatenate([one["median"] - one["truth"] for one in tables[case]])
        print(f"That rms is of the best fit. The median depth's is {np.mean(errors**2) ** 0.5:.3g}")


def search(curves, count):
    """With the shipped priors. Only windows that hold a candidate can differ."""
    for window in (2.5, 1.6):
        shifts, settings = [], InjectSettings(trials=count, window=window, **ECLIPSE)
        for seed, one in enumerate(curves.values(), 11):
            off = dataclasses.replace(one.settings, find_anomalies=False)
            both = [
                trials(own, settings, FitSettings(), seed)[0]
                for own in (one, dataclasses.replace(one, settings=off))
            ]
            shifts += list(abs(both[0]["median"] - both[1]["median"]))
        ends = np.round(1e6 * np.nanquantile(shifts, [0.95, 0.99, 1]))
        print(
            f"{len(shifts)} windows of {window} durations: 95%, 99% and all move under {ends} ppm"
        )


def main(folder, count, *cases):
    logging.disable(logging.WARNING)
    curves, cases = {}, cases or ("eclipse",)
    for name in TEACHERS:
        config, options = poetlite.load_config(name, {"detrend.compare": "no"}), {"jobs": 1}
        options |= {"output": Path(folder, name), "until": "detrend", "report": False}
        curves[name] = poetlite.run(config, **options).detrended
    if injected := [case for case in cases if case != "search"]:
        coverage(curves, int(count), injected)
    if "search" in cases:
        search(curves, int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
