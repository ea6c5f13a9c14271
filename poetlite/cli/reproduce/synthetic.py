"""The experiments of Cubillos et al. (2017) on simulated 1/f noise, as tables and figures.

They are its Table 2, and its test on a long light curve. `eclipse_trials.py` runs the trials.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from poetlite._support.runner import Arrays, Runner, run_in_batches
from poetlite.cli.reproduce import eclipse_trials, published
from poetlite.cli.reproduce.eclipse_trials import COLUMNS, DEPTH, Case, Eclipse
from poetlite.inference.coverage import Trials, calibrate
from poetlite.products.formatting import METHOD_TITLES
from poetlite.report.calibration import write_tables
from poetlite.report.posterior import mark_bin_sizes, n_sigma_figure
from poetlite.report.saving import save_figure

_ALPHAS = (0.0, 0.25, 0.5)
_BATCH = 25

# Table 2 of Cubillos et al. (2017): the mean of N, its spread and the coverage, for each alpha.
_WAVELET = ((0.056, 1.128, 0.63), (0.111, 0.897, 0.74), (0.408, 0.846, 0.78))
_TABLE_2 = {
    "white": ((0.048, 1.008, 0.67), (0.091, 2.230, 0.33), (0.420, 3.826, 0.21)),
    "time_averaging": ((0.044, 0.954, 0.71), (0.062, 1.418, 0.52), (0.177, 1.581, 0.48)),
    "wavelet": _WAVELET,
    "wavelet_padded": _WAVELET,
}
_NOTES = (
    "alpha is the rms of the red noise over that of the white. N is the depth's error over its "
    "posterior standard deviation. Statistics leave out the failed trials.",
)


@dataclass(frozen=True)
class _Experiment:
    title: str
    points: int
    sigma_r: tuple[float, ...]
    methods: tuple[str, ...]
    paper: Mapping[str, tuple[tuple[float, float, float], ...]]
    note: str


_SHORT = _Experiment(
    title="Simulated eclipses with 1/f noise (Table 2 of Cubillos et al. 2017)",
    points=1700,
    sigma_r=(0.0, 230.0, 459.0),
    methods=tuple(_TABLE_2),
    paper=_TABLE_2,
    note="The paper has one set of wavelet rows. It is shown beside both of ours.",
)
_LONG = _Experiment(
    title="Simulated eclipses with 1/f noise, observed for 20 durations",
    points=17000,
    sigma_r=(0.0, 774.0, 1549.0),
    methods=("white", "time_averaging", "time_averaging_duration"),
    paper={},
    note="Cubillos et al. (2017) give no numbers for this test. They find that time averaging "
    "inflates the errors accurately, which means a spread of N near 1.",
)


def reproduce_synthetic(
    output: Path, *, trials: int, seed: int = 1, runner: Runner | None = None
) -> list[dict[str, Any]]:
    """Write the paper's Table 2 and its figures to `output`, and return the table's rows."""
    return _reproduce(_SHORT, output, trials, seed, runner)


def reproduce_long(
    output: Path, *, trials: int, seed: int = 1, runner: Runner | None = None
) -> list[dict[str, Any]]:
    """The same for the test of time averaging on light curves ten times as long."""
    return _reproduce(_LONG, output, trials, seed, runner)


def _reproduce(
    experiment: _Experiment, output: Path, trials: int, seed: int, runner: Runner | None
) -> list[dict[str, Any]]:
    outcomes = []
    for level, (alpha, sigma_r) in enumerate(zip(_ALPHAS, experiment.sigma_r, strict=True)):
        case = Case(experiment.points, sigma_r, experiment.methods, (seed, level))
        outcomes.append(run_in_batches(case.run, trials, _BATCH, runner, f"alpha {alpha}"))
    results = {m: [_trials(outcome[m]) for outcome in outcomes] for m in experiment.methods}
    rows = [
        {"method": method, "alpha": alpha, **calibrate(results[method][level])}
        | (published(*experiment.paper[method][level]) if experiment.paper else {})
        for method in experiment.methods
        for level, alpha in enumerate(_ALPHAS)
    ]
    notes = (*_NOTES, experiment.note, f"Depths are fractions of the star's flux. Seed {seed}.")
    write_tables(output, rows, group="alpha", title=experiment.title, notes=notes)
    _draw(experiment, output, results, outcomes[1], seed)
    return rows


def _trials(rows: np.ndarray) -> Trials:
    columns = dict(zip(COLUMNS, rows.T, strict=True))
    return Trials.from_columns({**columns, "truth": np.full(len(rows), DEPTH)})


def _draw(
    experiment: _Experiment,
    output: Path,
    results: Mapping[str, list[Trials]],
    weak: Arrays,
    seed: int,
) -> None:
    labels = [f"α = {alpha:g}" for alpha in _ALPHAS]
    panels = {
        METHOD_TITLES[method]: {label: t.n_sigma for label, t in zip(labels, sets, strict=True)}
        for method, sets in results.items()
    }
    save_figure(n_sigma_figure(panels, title="Simulated eclipses"), output, "n_sigma")
    examples = {
        labels[level]: Eclipse(experiment.points, experiment.sigma_r[level], (seed, level, 0))
        for level in (1, 2)
    }
    save_figure(light_curve_figure(examples), output, "light_curves")
    marks = {
        "ingress": eclipse_trials.INGRESS / eclipse_trials.CADENCE,
        "duration": eclipse_trials.DURATION / eclipse_trials.CADENCE,
    }
    save_figure(beta_figure(weak, marks, f"Simulated eclipses, {labels[1]}"), output, "beta")


def light_curve_figure(examples: Mapping[str, Eclipse]) -> Figure:
    """Each example's two noise components, above its light curve."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    grid = figure.subplots(2, len(examples), sharex=True, sharey="row", squeeze=False)
    for (noise, curve), (label, eclipse) in zip(grid.T, examples.items(), strict=True):
        dots = {"color": "0.65", "markersize": 2, "rasterized": True}
        noise.plot(eclipse.phase, eclipse.white_noise, ".", label="white", **dots)
        noise.plot(eclipse.phase, eclipse.red_noise, "k", linewidth=0.6, label="1/f")
        noise.set_title(f"Simulated, {label}")
        curve.plot(eclipse.phase, eclipse.flux, ".", **dots)
        curve.plot(eclipse.phase, eclipse.model, "k")
        curve.set_xlabel("Orbital phase")
    grid[0, 0].legend(loc="upper left", ncols=2)
    grid[0, 0].set_ylabel("Noise (counts)")
    grid[1, 0].set_ylabel("Flux (counts)")
    return figure


def beta_figure(outcome: Arrays, marks: Mapping[str, float], title: str) -> Figure:
    """β at the ingress, the duration and its maximum; and the bin size of that maximum."""
    figure = Figure(figsize=(7, 7), layout="constrained")
    top, bottom = figure.subplots(2)
    edges = np.linspace(0, max(np.quantile(outcome["beta"], 0.998), 2), 61)
    weight = 1 / (len(outcome["beta"]) * edges[1])
    for index, name in enumerate((*marks, "maximum")):
        beta, significant = outcome["beta"][:, index], outcome["beta_significant"][:, index]
        label = f"{name}: {significant.mean():.0%} significant (shaded)"
        colour = f"C{index}"
        top.stairs(np.histogram(beta, edges)[0] * weight, edges, color=colour, label=label)
        shaded = np.histogram(beta[significant], edges)[0] * weight
        top.stairs(shaded, edges, color=colour, fill=True, alpha=0.3)
    top.axvline(1, color="k", linestyle="--", linewidth=1)
    top.set(xlabel="β", ylabel="Density", title=title)
    top.legend()
    bottom.hist(outcome["beta_bin_size"].ravel(), bins=40, density=True, color="0.7")
    mark_bin_sizes(bottom, marks)
    bottom.set(xlabel="Bin size of the maximum β (points)", ylabel="Density")
    return figure
