"""The paper's appendix: generalised against weighted least squares under AR(1) noise."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from poetlite._support.arrays import Floats
from poetlite._support.runner import Arrays, Runner, run_in_batches
from poetlite.inference.coverage import Trials, calibrate
from poetlite.inference.intervals import ONE_SIGMA
from poetlite.noise import AR1
from poetlite.products.formatting import METHOD_TITLES
from poetlite.report.calibration import write_tables
from poetlite.report.posterior import n_sigma_figure
from poetlite.report.saving import save_figure

_POINTS, _DIP = 51, slice(20, 30)
_NOISE = AR1(phi=0.8, sigma=1.0)
_FITS = {"wls": _NOISE.weighted_least_squares, "gls": _NOISE.generalised_least_squares}
# Each example's true coefficients. The last is the one that the table judges.
_TRUTHS = {"constant": np.array([0.0]), "dip": np.array([0.0, 2.0])}
_LEVELS = np.array([0.5, 0.75, 0.9, 0.95, 0.99])


def reproduce_ar1(
    output: Path, *, trials: int, seed: int = 1, runner: Runner | None = None
) -> list[dict[str, Any]]:
    """Write the appendix's figures and a calibration table to `output`; return the rows."""
    fits = run_in_batches(functools.partial(_fit_batch, seed=seed), trials, 1000, runner, "trials")
    results = {
        example: {method: _trials(example, method, fits[f"{example}_{method}"]) for method in _FITS}
        for example in _TRUTHS
    }
    rows = [
        {"method": method, "dataset": example, **calibrate(results[example][method])}
        for example in _TRUTHS
        for method in _FITS
    ]
    distances = _distances(fits["dip_wls"] - fits["dip_gls"], _covariance("dip", "gls"))
    outside = distances > -2 * np.log(0.02)
    notes = (
        "'constant' judges the level of a flat signal; 'dip' the depth, 2, of a 10-point dip. "
        f"Weighted fits give each point its true error, {_NOISE.rms:.3f}. Seed {seed}.",
        "The paper gives no table. It shows one dip whose weighted fit lies just outside the "
        f"generalised fit's 98% region. Here {outside.mean():.1%} of them lie outside it.",
    )
    title = f"Simulated AR(1) noise: {_POINTS} points, phi = {_NOISE.phi}, innovations of 1"
    write_tables(output, rows, group="dataset", title=title, notes=notes)
    save_figure(_series_figure(seed), output, "series")
    shown = int(np.argmin(np.where(outside, distances, np.inf)))
    save_figure(_contour_figure({m: fits[f"dip_{m}"][shown] for m in _FITS}), output, "contours")
    panels = {
        example.capitalize(): {METHOD_TITLES[m]: t.n_sigma for m, t in methods.items()}
        for example, methods in results.items()
    }
    save_figure(n_sigma_figure(panels, title="Simulated AR(1) noise"), output, "n_sigma")
    return rows


def _design(example: str) -> Floats:
    design = np.zeros((_POINTS, 2))
    design[:, 0], design[_DIP, 1] = 1.0, -1.0
    return design[:, : _TRUTHS[example].size]


def _simulate(example: str, seed: int, trial: int) -> Floats:
    noise = _NOISE.draw(_POINTS, np.random.default_rng([seed, trial]))
    return _design(example) @ _TRUTHS[example] + noise


def _fit_batch(trials: range, seed: int) -> Arrays:
    fits = {}
    for example in _TRUTHS:
        design, series = _design(example), [_simulate(example, seed, trial) for trial in trials]
        for method, fit in _FITS.items():
            fits[f"{example}_{method}"] = np.array([fit(design, data).values for data in series])
    return fits


def _covariance(example: str, method: str) -> Floats:
    """It is the same for every series."""
    return _FITS[method](_design(example), np.zeros(_POINTS)).covariance


def _trials(example: str, method: str, values: Floats) -> Trials:
    best = values[:, -1]
    std = np.full(best.size, np.sqrt(_covariance(example, method)[-1, -1]))
    one, two = ndtri(0.5 + ONE_SIGMA / 2) * std, ndtri(0.975) * std
    return Trials(
        truth=np.full(best.size, _TRUTHS[example][-1]),
        best=best,
        std=std,
        low=best - one,
        high=best + one,
        low95=best - two,
        high95=best + two,
        failed=np.zeros(best.size, dtype=bool),
    )


def _distances(offsets: Floats, covariance: Floats) -> Floats:
    """Squared Mahalanobis lengths."""
    return np.einsum("ti,ij,tj->t", offsets, np.linalg.inv(covariance), offsets)


def _series_figure(seed: int) -> Figure:
    figure = Figure(figsize=(10, 8), layout="constrained")
    grid, design = figure.subplots(4, 2, sharex=True, sharey=True), _design("dip")
    for trial, axes in enumerate(grid.flat):
        data = _simulate("dip", seed, trial)
        axes.plot(data, color="0.6", label="Data")
        axes.plot(design @ _TRUTHS["dip"], "k", label="Truth")
        for (method, fit), style in zip(_FITS.items(), ("C0:", "C1--"), strict=True):
            axes.plot(design @ fit(design, data).values, style, label=METHOD_TITLES[method])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    grid[-1, 0].set_xlabel("Point")
    grid[-1, 1].set_xlabel("Point")
    figure.suptitle("Simulated dips in AR(1) noise")
    return figure


def _contour_figure(modes: dict[str, Floats]) -> Figure:
    figure = Figure(figsize=(6.5, 6), layout="constrained")
    axes = figure.subplots()
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angle), np.sin(angle)])
    for index, (method, mode) in enumerate(modes.items()):
        ellipse = np.linalg.cholesky(_covariance("dip", method)) @ circle
        for radius in np.sqrt(-2 * np.log(1 - _LEVELS)):
            axes.plot(*(mode[:, None] + radius * ellipse), f"C{index}", linewidth=0.8 + index)
        axes.plot(*mode, f"C{index}o", label=METHOD_TITLES[method])
    axes.plot(*_TRUTHS["dip"], "k+", markersize=16, label="Truth")
    axes.legend()
    axes.set(xlabel="Baseline", ylabel="Depth")
    axes.set_title("A simulated dip on which the fits differ\n(50, 75, 90, 95 and 99% regions)")
    return figure
