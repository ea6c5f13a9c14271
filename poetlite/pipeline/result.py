"""What a run leaves: a `Result` for Python, and `result.json` for other programs.

Each product is read from its checkpoint when it is first asked for.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from poetlite._support.display import Displayed
from poetlite._support.errors import RunError
from poetlite._support.text import json_text
from poetlite._version import __version__
from poetlite.irac.holdings import relocated
from poetlite.pipeline.checkpoint.stamp import FORMAT_VERSION, Stamp
from poetlite.settings.config import Config
from poetlite.settings.planet import Star

if TYPE_CHECKING:
    from poetlite.products.analysis import Detrended, Fit, Injection
    from poetlite.products.frames import Centroids, Frames, Mask
    from poetlite.products.lightcurve import LightCurve

_MODEL_KEYS = ("signal", "detector", "ramp", "aperture", "bin")
_NAMING_FILES = ("gain_map", "signal", "factors", "detector", "ramp")


@dataclass(frozen=True, eq=False)
class Result(Displayed):
    """The outcome of `run`. The product of a stage that has not run is None.

    Attributes
    ----------
    config
        The settings that were used.
    computed
        The stages that this call computed. The others came from their checkpoints.
    visits
        For a joint fit, the result of each visit, through detrend.
    """

    config: Config
    computed: tuple[str, ...] = ()
    visits: Mapping[str, "Result"] = field(default_factory=dict)
    _stamps: Mapping[str, Stamp] = field(default_factory=dict)
    _products: dict[str, Any] = field(default_factory=dict)

    def _in_brief(self) -> str:
        label = ", simulated" if self.simulated else ""
        return f"{', '.join(self.stages) or 'no stages'} in {self.output}{label}"

    def _rows(self) -> Iterable[Sequence[str]]:
        """Those of the last stage's product."""
        return self._product(self.stages[-1])._rows() if self.stages else []

    @property
    def output(self) -> Path:
        """The folder that holds the checkpoints, `result.json` and `report.html`."""
        return self.config.output

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages that are done."""
        return tuple(self._stamps)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of every stage, each once. The `reasons` come first, and mere notes last."""
        own = [text for stamp in self._stamps.values() for text in stamp.warnings]
        visits = [f"{name}: {text}" for name, v in self.visits.items() for text in v.warnings]
        found, notes = dict.fromkeys([*self.reasons, *visits, *own]), self.notes
        return tuple(sorted(found, key=lambda text: text in notes))

    @property
    def notes(self) -> tuple[str, ...]:
        """Information that casts no doubt on the result. Some of it also ends the `warnings`."""
        own = [text for stamp in self._stamps.values() for text in stamp.notes]
        visits = [f"{name}: {text}" for name, v in self.visits.items() for text in v.notes]
        return tuple(dict.fromkeys([*visits, *own]))

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the result should not be quoted, the gravest first."""
        return self._stamps["fit"].reasons if "fit" in self._stamps else ()

    @property
    def quotable(self) -> bool:
        """Whether the fit is done, and no check found a reason not to quote it."""
        return "fit" in self._stamps and not self.reasons

    @property
    def simulated(self) -> bool:
        """Whether any of the data are simulated."""
        parts: list[Stamp | Result] = [*self._stamps.values(), *self.visits.values()]
        return any(part.simulated for part in parts)

    @property
    def frames(self) -> "Frames | None":
        """The index of the frames, or None if the run started from a table."""
        return self._product("ingest") if self.config.has_frames else None

    @property
    def mask(self) -> "Mask | None":
        """The bad pixels of every frame."""
        return self._product("mask")

    @property
    def centroids(self) -> "Centroids | None":
        """The star's position and size in every frame."""
        return self._product("centroid")

    @property
    def lightcurve(self) -> "LightCurve | None":
        """The raw light curve, from the photometry or from the table."""
        return self._product("photometry" if self.config.has_frames else "ingest")

    @property
    def detrended(self) -> "Detrended | None":
        """The chosen model of the light curve, and its best fit."""
        return self._product("detrend")

    @property
    def injection(self) -> "Injection | None":
        """Where each trial's event went, if the config has `[inject]`."""
        return self._product("inject")

    @property
    def fit(self) -> "Fit | None":
        """The posteriors under each noise method, and the outcome of any trials."""
        return self._product("fit")

    def _product(self, stage: str) -> Any:
        if stage in self._stamps and stage not in self._products:
            from poetlite.pipeline.checkpoint.files import read_stamped

            path = self.output / f"{stage}.fits"
            stamp, product = read_stamped(path)
            if stamp.fingerprint != self._stamps[stage].fingerprint:
                raise RunError(f"A later run has replaced {path}. Run this config again.")
            self._products[stage] = self._restored(stage, product)
        return self._products.get(stage)

    def _restored(self, stage: str, product: Any) -> Any:
        """A stored product with what is not stored, and its inputs' paths as they now are."""
        if stage == "ingest" and self.config.data and self.config.has_frames:
            return relocated(product, self.config.data)
        if stage == "detrend":
            # The user's code is also taken from the config, and never from a checkpoint.
            keys = [key for key in _NAMING_FILES if key not in product.chosen]
            current = {key: getattr(self.config.detrend, key) for key in keys}
            settings = replace(product.settings, **current)
            # Its star's files may have moved, and some keys of it do not make the stage stale.
            return replace(product, settings=settings, star=product.star and self.config.star)
        if stage == "fit":
            from poetlite.analysis.starlight import with_stars

            return replace(product, detrended=with_stars(detrended_in(self), stars_in(self)))
        return product

    def _with(self, stamp: Stamp, product: Any = None) -> "Result":
        """This result and one more stage, whose product is given if it was just computed."""
        new = {} if product is None else {stamp.stage: product}
        stamps = {**self._stamps, stamp.stage: stamp}
        return Result(
            self.config, (*self.computed, *new), self.visits, stamps, self._products | new
        )


def visits_in(result: Result) -> Mapping[str, Result]:
    """The runs whose light curves are fitted, by name. A run that is its own visit has no name."""
    return result.visits or {"": result}


def detrended_in(result: Result) -> dict[str, "Detrended"]:
    """Those of the visits that have been through detrend."""
    return {name: v.detrended for name, v in visits_in(result).items() if v.detrended}


def stars_in(result: Result) -> dict[str, Star | None]:
    """The star of each visit: that of its own config, or else the run's."""
    return {name: v.config.star or result.config.star for name, v in visits_in(result).items()}


def write_summary(path: Path, result: Result) -> None:
    """Write `result.json`: the numbers of a finished run, for scripts."""
    fit = result.fit
    assert fit is not None
    fits = {
        method: {
            "converged": one.converged,
            "quotable": one.quotable,
            "reasons": one.reasons,
            "parameters": {name: asdict(e) for name, e in one.parameters.items()},
            "units": one.units,
            "aliases": one.aliases,
            "sampled": one.sampled,
            "statistics": one.statistics,
            "warnings": one.warnings,
            "quantities": {name: vars(quantity) for name, quantity in one.quantities.items()},
        }
        for method, one in fit.fits.items()
    }
    summary = {
        "format_version": FORMAT_VERSION,
        "poetlite_version": __version__,
        "name": result.config.event.name,
        "simulated": result.simulated,
        "seed": result.config.event.seed,
        "adopted": fit.adopted,
        "quotable": fit.quotable,
        "reasons": fit.reasons,
        "fits": fits,
        "calibration": fit.calibration,
        "agreement": [] if fit.agreement is None else [dict(row) for row in fit.agreement],
        "times": [] if fit.times is None else [dict(row) for row in fit.times],
        "warnings": result.warnings,
        "notes": result.notes,
    }
    if result.visits:
        summary["visits"] = {name: _model(visit) for name, visit in result.visits.items()}
    else:
        summary["detrend"] = _model(result)
    path.write_text(json_text(summary, indent=2))


def _model(result: Result) -> dict[str, Any]:
    detrended = result.detrended
    assert detrended is not None
    return {key: getattr(detrended.settings, key) for key in _MODEL_KEYS} | {
        "clock": detrended.curve.clock,
        "frames": len(detrended.curve.time),
        "frames_used": (detrended.curve.flag[0] == 0).sum(),
        "scatter": detrended.scatter,
        "error_scale": detrended.error_scale,
        "anomalies": [
            {"kind": one.kind, "claimed": one.claimed, **vars(one)} for one in detrended.anomalies
        ],
        "measured_dilution": {
            one.aperture: {"value": one.value, "error": one.error}
            for one in detrended.curve.dilutions
        },
        "band": detrended.curve.band,
    }
