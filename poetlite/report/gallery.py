"""The report's figures: which of them a run gets, their captions, and their files in plots/."""

import base64
import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator, Sized
from pathlib import Path
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from poetlite.inference.coverage import Trials
from poetlite.noise import time_average
from poetlite.products.analysis import Fit, NoiseFit
from poetlite.products.formatting import answers, display_unit, method_title
from poetlite.products.quantities import Quantity
from poetlite.report import data_figures, fit_figures, paper_figures, posterior
from poetlite.report.calibration import trials_by_set
from poetlite.report.canvas import label_simulated
from poetlite.report.folding import Fold, folds
from poetlite.report.saving import saving
from poetlite.report.view import FittedCurve, Observation, View, is_event_time
from poetlite.settings.config import folder_name

_MOST_MARGINALS, _MOST_TRACES, _MOST_SIDE_BY_SIDE = 15, 8, 4
_USUALLY_PAIRED, _MOST_PAIRED = 6, 12
_MOST_IN_MEMORY = 16
_ORBIT = (
    "a_over_rs",
    "inclination",
    "period",
    "e_cos_omega",
    "e_sin_omega",
    "eccentricity",
    "omega",
)
_COMMON = ("system", "band")
_FOR_PAPER = ("phase", "visits", "depths", "timing")
_CAPTIONS = {
    "mean_image": "The mean image, with the apertures and the sky annulus.",
    "raw_flux": "The flux as measured. Frames that were left out are red, and those beyond the "
    "scale are drawn on its edge.",
    "centroids": "The star's position and size, in pixels.",
    "sky": "The sky's level in each frame.",
    "phase": "Weighted means of the light curve with the systematics divided out, the best fit "
    "with its 68.3% credible band, and the residuals.",
    "visits": "Each visit's weighted means and best fit.",
    "depths": "Each visit's own depth, in the order of [joint] visits. A band is the 68.3% "
    "interval of a depth that they share.",
    "timing": "Each event's time less that of the fitted ephemeris.",
    "gain_map": "The mean of the detector's fitted gain at each position, with its terms in the "
    "star's width, and where the star spent its time.",
    "fit": "The light curve with the best-fitting systematics divided out, and its residuals. "
    "Any step, flare or burst that was divided out is marked.",
    "rms": "The rms of the residuals against bin size. A rise above the line for white noise "
    "means correlated noise. Noise that the detector model has absorbed does not show here.",
    "choices": "How a least-squares fit changes under other choices; the adopted one is red. The "
    "error bars assume white noise.",
    "noise_methods": "Median and 68.3% interval under each noise method; the adopted one is red.",
    "marginals": "Posteriors, with the best fit (red) and the 68.3% highest-density interval.",
    "pairwise": "Correlations among the sampled parameters.",
    "trace": "The chains, after burn-in.",
    "trials": "Errors of the injected events, in units of their own error bars. Honest error bars "
    "follow the grey curve.",
}


class Plot(NamedTuple):
    """A saved figure. `png` is in base 64."""

    stem: str
    caption: str
    png: str
    for_paper: bool


@contextlib.contextmanager
def drawn(folder: Path, view: View, jobs: int) -> Iterator[dict[str, dict[str, Plot]]]:
    """Save every figure in `folder`; give them by visit ("" for the run itself), then by kind.

    The last of the PDF files are written while the block runs.
    """
    folder.mkdir(parents=True, exist_ok=True)
    plots: dict[str, dict[str, Plot]] = {
        name: {} for name in ("", *(visit.name for visit in view.observations))
    }
    with (
        matplotlib.style.context("default"),
        warnings.catch_warnings(),
        contextlib.ExitStack() as unfinished,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        waiting = (
            (name, kind, f"{folder_name(name)}_{kind}" if name else kind, figure)
            for name, kind, figure in _figures(view)
            if figure is not None
        )
        while batch := list(itertools.islice(waiting, _MOST_IN_MEMORY)):
            for _, kind, _, figure in batch:
                if view.simulated and not kind.startswith(_FOR_PAPER):
                    label_simulated(figure)
            unfinished.close()
            unfinished.enter_context(saving({stem: f for _, _, stem, f in batch}, folder, jobs))
            for name, kind, stem, _ in batch:
                png = base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
                caption = _CAPTIONS.get(kind, _CAPTIONS["phase"])
                plots[name][kind] = Plot(stem, caption, png, kind.startswith(_FOR_PAPER))
        yield plots


def _figures(view: View) -> Iterator[tuple[str, str, Figure | None]]:
    """Each figure, after the name of its visit and its kind. A comparison needs two things."""
    for visit in view.observations:
        yield from ((visit.name, *pair) for pair in _of_data(visit))
    for curve in view.curves:
        yield from ((curve.name, *pair) for pair in _of_model(curve))
    if found := folds(view):
        yield "", "phase", paper_figures.folded_figure(view, found)
    for kind, fold in _parts_of_phase(found).items():
        yield "", kind, paper_figures.folded_figure(view, [fold])
    comparisons: dict[str, tuple[Callable[[View], Figure], Sized]] = {
        "visits": (paper_figures.visits_figure, view.curves if found else ()),
        "depths": (paper_figures.depth_figure, paper_figures.depths(view)),
        "timing": (paper_figures.timing_figure, paper_figures.timed_events(view)),
    }
    for kind, (draw, compared) in comparisons.items():
        if len(compared) > 1:
            yield "", kind, draw(view)
    if view.fit:
        yield from (("", *pair) for pair in _of_fit(view, view.fit))


def _parts_of_phase(found: list[Fold]) -> dict[str, Fold]:
    """If `phase` has several folds, each is also a figure of its own. These are their names."""
    names = ("_".join(filter(None, ["phase", one.planet, one.kind, one.band])) for one in found)
    return dict(zip(names, found, strict=True)) if len(found) > 1 else {}


def _of_data(visit: Observation) -> Iterator[tuple[str, Figure | None]]:
    frames, curve = visit.frames, visit.curve
    if frames and visit.config:
        yield (
            "mean_image",
            data_figures.image_figure(frames, visit.mask, visit.config.photometry, curve),
        )
    if curve:
        kept = curve.flag[0] == 0
        anomalies = visit.fitted.detrended.anomalies if visit.fitted else ()
        yield "raw_flux", data_figures.raw_flux_figure(curve, anomalies)
        yield "centroids", data_figures.centroid_figure(curve, curve.time, kept, curve.clock)
        yield "sky", data_figures.sky_figure(curve, from_frames=frames is not None)
    elif frames and visit.centroids:
        kept = visit.centroids.flag == 0
        yield (
            "centroids",
            data_figures.centroid_figure(visit.centroids, frames.time, kept, "BJD_TDB"),
        )


def _of_model(curve: FittedCurve) -> Iterator[tuple[str, Figure | None]]:
    if curve.detrended.curve.is_irac or curve.settings.detector != "none":
        yield "gain_map", fit_figures.gain_figure(curve.detrended)
    yield "fit", fit_figures.fit_figure(curve)
    step, event, marks = float(np.median(np.diff(curve.time))), curve.alone(curve.planet).event, {}
    if event and step > 0:
        marks = {"ingress": event.ingress / step, "duration": event.duration / step}
    # Each point counts by its weight, as it does in the fit.
    average = time_average(1e6 * curve.residual * np.median(curve.error) / curve.error)
    yield "rms", posterior.rms_figure(average, cadence=86400 * step, marks=marks, unit="ppm")
    yield "choices", fit_figures.choices_figure(curve.detrended.comparison)


def _of_fit(view: View, fit: Fit) -> Iterator[tuple[str, Figure | None]]:
    adopted = fit.fits[fit.adopted]
    measured = answers(adopted)
    fits = {method_title(method): fit.fits[method] for method in (fit.adopted, *fit.fits)}
    if measured and len(fits) > 1:
        compared = [q for q in measured if q.name in ("depth", "amplitude", "offset")]
        compared = compared[:_MOST_SIDE_BY_SIDE] or measured[:1]
        yield "noise_methods", fit_figures.methods_figure(fits, compared)
    wanted = dict.fromkeys([*measured, *(view.quantities[name] for name in adopted.sampled)])
    varied = [q for q in wanted if q.full_name in adopted.samples.colnames]
    varied = [q for q in varied if not is_event_time(q)]
    sampled = _by_interest([q for q in varied if q.full_name in adopted.sampled])
    if varied and len(adopted.samples):
        yield "marginals", posterior.marginal_figure(*_chains(adopted, varied[:_MOST_MARGINALS]))
    if len(sampled) > 1 and len(adopted.samples):
        yield "pairwise", posterior.pairwise_figure(*_chains(adopted, paired(sampled)))
        yield "trace", posterior.trace_figure(*_chains(adopted, sampled[:_MOST_TRACES])[:2])
    panels: dict[str, dict[str, np.ndarray]] = {}
    for (method, quantity), rows in trials_by_set(fit).items():
        panels.setdefault(quantity, {})[method_title(method)] = Trials.from_columns(rows).n_sigma
    if panels:
        yield "trials", posterior.n_sigma_figure(panels)


def paired(sampled: list[Quantity]) -> list[Quantity]:
    """The parameters of the corner plot, which grows to hold all that visits have in common."""
    common = [quantity for quantity in sampled if quantity.scope in _COMMON]
    return _by_interest(sampled)[: min(max(len(common), _USUALLY_PAIRED), _MOST_PAIRED)]


def _by_interest(quantities: list[Quantity]) -> list[Quantity]:
    """The answer and the orbit, then what else visits have in common, then the rest."""
    first = ("depth", "rp_over_rs", "transit_time", *_ORBIT)
    return sorted(quantities, key=lambda q: (q.scope not in _COMMON, q.name not in first))


def _chains(fit: NoiseFit, quantities: list[Quantity]) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Samples as (chain, step, parameter) in the units shown, their labels, and the best fit."""
    names = [quantity.full_name for quantity in quantities]
    factors, units = zip(*(display_unit(quantity.unit) for quantity in quantities), strict=True)
    values = np.column_stack([fit.samples[name] for name in names]) * factors
    chains = [values[fit.samples["chain"] == chain] for chain in np.unique(fit.samples["chain"])]
    steps = min(map(len, chains))
    labels = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    best = np.array([fit.parameters[name].best for name in names]) * factors
    return np.stack([chain[:steps] for chain in chains]), labels, best
