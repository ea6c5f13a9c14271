"""One light curve with its model, ready to give residuals for any values of the parameters.

The flux is (signal × other factors) × gain × (1 + linear terms) + noise. Dividing by all but
the last leaves a problem whose design matrix never changes, so its coefficients can be
integrated out under any noise model.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from poetlite._support.arrays import Floats, Ints
from poetlite._support.compiled import (
    CompiledFunction,
    CompiledFunctions,
    call,
    compiled_function,
    unpack,
)
from poetlite._support.errors import InputError
from poetlite.likelihood.detectors import Detector, build_detector, without_unused_stamps
from poetlite.likelihood.factors import (
    AOR_OFFSETS,
    Factor,
    column_factor,
    own_columns,
    product,
    signal_of_frames,
    table_columns,
)
from poetlite.likelihood.parameters import Row
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.points import Points, robust_scatter
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.trends import (
    anomaly_terms,
    gap_terms,
    settling_terms,
    trend_names,
    trend_terms,
)
from poetlite.models.custom import LinearTerms, Signal
from poetlite.models.detector_terms import Terms
from poetlite.noise.variability import Variability
from poetlite.products.analysis import Anomaly
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import Quantity, linear_term

_SMALL_TERM = 1e-3
# An event is deep if it leaves less than this share of the light. None is weighted as if darker.
_DEEP, _DARKEST = 0.9, 0.02


class BinnedTerms(NamedTuple):
    """A detector's terms in each bin, with the times and weights of the frames that made them."""

    time: Floats
    weight: Floats
    rows: list[Floats]


@dataclass(frozen=True)
class Visit:
    """Binned points, and the model that is fitted to them.

    Attributes
    ----------
    detector_rows
        The detector's unnamed linear terms, in each bin.
    flux
        The binned flux, over any gain that is known.
    scale
        It multiplies the errors of the points.
    remaining
        The share of the light that a deep event leaves in each bin, according to an earlier fit.
    """

    points: Points
    spec: Specification
    detector: Detector
    detector_rows: list[Floats]
    flux: Floats
    scale: float
    remaining: Floats | float = 1.0

    @classmethod
    def of(
        cls,
        curve: LightCurve,
        spec: Specification,
        scale: float | None = None,
        like: BinnedTerms | None = None,
    ) -> "Visit":
        """Without `scale`, errors that may be rescaled get a first guess from the scatter.

        Binning the detector's terms is most of the work. `like` has them from a visit with the
        same detector model and bin. If it had the same frames, its terms and weights are used.
        """
        settings = spec.settings
        points = Points.of(without_unused_stamps(curve, settings), settings.bin)
        if like and np.array_equal(like.time, points.curve.time):
            weight = like.weight * np.median(points.bins.weight / like.weight)
            points = replace(points, bins=replace(points.bins, weight=weight))
        else:
            like = None
        detector, mean = build_detector(points, settings), points.bins.mean
        columns = (column for terms in detector.unnamed for column in terms.columns())
        rows = like.rows if like else list(map(mean, columns))
        flux = mean(points.frame_flux)
        if detector.gain is not None:
            flux /= mean(detector.gain / detector.gain.mean())
        if scale is None and settings.rescale_errors:
            steps = np.diff(flux) / np.hypot(points.error[1:], points.error[:-1])
            scale = max(robust_scatter(steps), 1e-9 / float(np.median(points.error)))
        return cls(points, spec, detector, rows, flux, scale or 1.0)

    @property
    def binned_terms(self) -> BinnedTerms:
        return BinnedTerms(self.points.curve.time, self.points.bins.weight, self.detector_rows)

    def using(self, **settings: Any) -> "Visit":
        """The same points and detector model, with other settings of the signal or the ramp."""
        return replace(self, spec=self.spec.using(**settings))

    def with_flux(self, flux: Floats) -> "Visit":
        """The same model of other binned flux. It shares the factors, which are slow to build."""
        other = replace(self, flux=flux)
        vars(other).update(planets=self.planets, binned_factors=self.binned_factors)
        return other

    def weighted_for(self, signal: Floats) -> "Visit":
        """With the weights that suit a deep event, if this light in each bin holds one.

        Dividing the flux by the model magnifies its noise. In a shallow event that is negligible.
        """
        if signal.min() > _DEEP:
            return self
        return replace(self, remaining=np.clip(signal, _DARKEST, 1.0))

    def signal(self, values: Floats) -> Floats:
        """The light from the sky in each bin."""
        return product(self.binned_factors[: 1 + len(self.spec.own_signals)], values)

    @property
    def error(self) -> Floats:
        """That of the flux over the model."""
        return self.scale * self.points.error / self.remaining

    def _level(self, model: Floats) -> float:
        """The factor by which `_residuals` multiplies."""
        return float(np.mean(model / self.remaining))

    @cached_property
    def named_columns(self) -> dict[str, Floats]:
        """Linear terms that have names, at each frame."""
        curve, settings = self.points.curve, self.spec.settings
        columns = trend_terms(settings, curve.time, self.points.span)[0]
        for terms in self.detector.terms:
            if terms.names:
                columns |= dict(zip(terms.names, terms.columns(), strict=True))
        columns |= table_columns(curve, settings)
        for component in self.spec.own_systematics:
            own = own_columns(component, curve) if isinstance(component, LinearTerms) else {}
            if twice := sorted(own.keys() & columns.keys()):
                raise InputError(f"Two terms of the model are named '{twice[0]}'. Rename yours.")
            columns |= own
        return columns

    @cached_property
    def linear_names(self) -> tuple[str, ...]:
        """The named terms that are integrated out. One that is set or shared is sampled."""
        overrides, shared = self.spec.overrides, self.spec.system.shared
        sampled = {
            *overrides,
            *(one.same_as for one in overrides.values()),
            *map(str.lower, shared),
        }
        return tuple(name for name in self.named_columns if name.lower() not in sampled)

    def term(self, name: str) -> Quantity:
        """The description of a named linear term, built in or the user's."""
        return self.spec.linear_terms.get(name) or linear_term(name)

    @cached_property
    def planets(self) -> tuple[PlanetModel, ...]:
        return self.spec.planets(self.points.curve.time)

    def light(self, time: Floats, width: float) -> tuple[Factor, ...]:
        """The factors of the light from the sky, at any sorted times."""
        return self.spec.light(self.planets, time, width)

    def factors(self, *, binned: bool = True) -> tuple[Factor, ...]:
        """Those of the star and planet, then the instrument's, at the bins or at the frames."""
        points = self.points
        time = points.time if binned else points.curve.time
        width = points.width if binned else points.curve.exposure
        mean = points.bins.mean if binned else np.asarray
        ramps = trend_terms(self.spec.settings, time, points.span)[1]
        own = [
            signal_of_frames(component, points.curve, mean, self.spec.overrides)
            for component in self.spec.own_systematics
            if isinstance(component, Signal)
        ]
        sampled = [
            column_factor(self.term(name), mean(column))
            for name, column in self.named_columns.items()
            if name not in self.linear_names
        ]
        return (*self.light(time, width), *ramps, *own, *sampled)

    @cached_property
    def binned_factors(self) -> tuple[Factor, ...]:
        return self.factors()

    @cached_property
    def parameters(self) -> tuple[Row, ...]:
        """The rows of all the factors, in the order in which `compiled` takes their values."""
        system, *others = self.binned_factors
        rows = (row for factor in others for row in factor.parameters)
        overrides = self.spec.overrides
        return *system.parameters, *(r.overridden(overrides.get(r.name.lower())) for r in rows)

    def by_name(self, values: Floats) -> dict[str, Floats]:
        """Values or samples of the parameters, which lie along the last axis, by local name."""
        return {row.name: values[..., k] for k, row in enumerate(self.parameters)}

    def best(self, values: Floats) -> dict[str, float]:
        """One set of values by local name, with the planets' elements that follow from them."""
        found = {name: float(value) for name, value in self.by_name(values).items()}
        for planet in self.planets:
            own = planet.best(found)
            found |= {planet.local(name): own[name] for name in planet.following}
        return found

    @property
    def names(self) -> list[str]:
        """Every name that `[parameters]` can set."""
        return [*(parameter.name for parameter in self.parameters), *self.linear_names]

    @cached_property
    def time_terms(self) -> list[Terms]:
        """The unnamed terms of the ramp and of any gaps, then those of each anomaly."""
        curve = self.points.curve
        ramp = settling_terms(self.spec.settings, curve.time, curve.channel)
        gaps = [] if curve.is_irac else gap_terms(curve.time)
        return [*ramp, *gaps, *(anomaly_terms(one, curve.time) for one in self.spec.anomalies)]

    @property
    def anomaly_places(self) -> dict[Anomaly, slice]:
        """Where the terms of each anomaly are among the `rows`. They come last."""
        places, end = {}, len(self.rows)
        for one, terms in zip(self.spec.anomalies[::-1], self.time_terms[::-1], strict=False):
            places[one] = slice(end - terms.widths.shape[1], end)
            end = places[one].start
        return places

    @property
    def unnamed(self) -> list[Terms]:
        return [*self.detector.unnamed, *self.time_terms]

    @cached_property
    def rows(self) -> Floats:
        """The linear terms in each bin: the constant, the named ones, then `unnamed`."""
        named = [self.points.bins.mean(self.named_columns[name]) for name in self.linear_names]
        others = [self.points.bins.mean(c) for terms in self.time_terms for c in terms.columns()]
        return np.array([np.ones(self.flux.size), *named, *self.detector_rows, *others])

    @cached_property
    def design(self) -> Floats:
        """`rows` in units of the errors, less their means or what a smoother takes up of them."""
        smoother, design = self.detector.smoother, self.rows.copy()
        design[1:] -= design[1:].mean(axis=1, keepdims=True)
        if smoother:
            design[1:] -= smoother(design[1:].T).T
        return design / self.error

    @cached_property
    def widths(self) -> Floats:
        """Every alternative prior on the coefficients, the loosest last."""
        # A user's term may be in any unit, so a small one gets a prior to match.
        spread = self.rows[1 : 1 + len(self.linear_names)].std(axis=1)
        named = [max(1.0, _SMALL_TERM / size) if size > 1e-12 else 1.0 for size in spread]
        free = np.array([[1.0, *named]])
        groups = [free, *(terms.widths for terms in self.unnamed)]
        return np.array([np.concatenate(choice) for choice in itertools.product(*groups)])

    @cached_property
    def log_priors(self) -> Floats:
        """How likely each row of `widths` is beforehand."""
        groups = [terms.log_priors for terms in self.unnamed]
        return np.array([sum(choice) for choice in itertools.product(*groups)], dtype=float)

    @cached_property
    def compiled(self) -> CompiledFunction:
        """`compiled(values, out)` writes the residuals, and returns what the factors return."""
        factors, smoother = self.binned_factors, self.detector.smoother
        ends = np.cumsum([0, *(len(factor.parameters) for factor in factors)])
        smoothers = [smoother.compiled()] if smoother else []
        functions = [factor.compiled for factor in factors]
        remaining = np.broadcast_to(self.remaining, self.flux.shape)
        data = _Data(functions, ends, self.flux, 1 / self.error, 1 / remaining, smoothers)
        return CompiledFunction(_residuals, data, (int(ends[-1]), self.flux.size))

    def residuals(self, values: Floats) -> Floats:
        """Before the linear terms are fitted. NaN for values that are not allowed."""
        out = np.empty(self.flux.size)
        return out if self.compiled(values, out) > -math.inf else np.full(out.size, np.nan)

    def _linear_part(self, model: Floats, coefficients: Floats) -> tuple[float, Floats]:
        """The linear terms are `constant + slopes @ columns`."""
        level = 1.0 if self.detector.smoother else self._level(model)
        slopes = coefficients[1:] / level
        return 1 + coefficients[0] / level - slopes @ self.rows[1:].mean(axis=1), slopes

    def variability(self, values: Floats, coefficients: Floats) -> Floats:
        """The star's likeliest change in each bin, as a fraction of the flux. Zero for IRAC."""
        if self.points.curve.is_irac:
            return np.zeros(self.flux.size)
        left = self.residuals(values) - coefficients @ self.design
        star = Variability.likeliest(self.points.time, self.error, left[None])
        level = self._level(product(self.binned_factors, values))
        return star.whitener.correlated_part(left) * self.error / level

    def binned_table(self, values: Floats, coefficients: Floats) -> Table:
        """The fitted points beside the model."""
        points, factors = self.points, self.binned_factors
        signal = self.signal(values)
        model = product(factors, values)
        constant, slopes = self._linear_part(model, coefficients)
        model *= constant + slopes @ self.rows[1:] + self.variability(values, coefficients)
        if smoother := self.detector.smoother:
            model *= smoother(self.flux / model)
        flux = points.bins.mean(points.frame_flux)
        model *= flux / self.flux
        unknown = np.full(flux.size, np.nan)
        x, y = (
            unknown if v is None else points.bins.mean(v) for v in (points.curve.x, points.curve.y)
        )
        columns = {
            "time": points.time,
            "flux": flux,
            "flux_err": self.scale * points.error,
            "x": x,
            "y": y,
            "frames": points.bins.frames,
            "signal": signal,
            "systematics": model / signal,
            "residual": flux - model,
        }
        return Table(columns, units={"time": "d", "x": "pix", "y": "pix"})

    def trend(self, values: Floats, coefficients: Floats) -> Floats:
        """The part of the systematics in each bin that follows time, and not the star's place."""
        names = {*trend_names(self.spec.settings), *AOR_OFFSETS}
        for component in (one for key, one in self.spec.own_components if key == "ramp"):
            if isinstance(component, Signal):
                names |= {parameter.name for parameter in component.parameters}
            else:
                names |= own_columns(component, self.points.curve).keys()
        in_time = np.ones(len(self.rows) - 1, dtype=bool)
        others = [name in names for name in self.linear_names] + [False] * len(self.detector_rows)
        in_time[: len(others)] = others
        slopes = self._linear_part(product(self.binned_factors, values), coefficients)[1]
        trend, first = 1 + slopes[in_time] @ self.rows[1:][in_time], 0
        trend += self.variability(values, coefficients)
        for factor in self.binned_factors:
            if any(parameter.name in names for parameter in factor.parameters):
                trend *= product([factor], values[first:])
            first += len(factor.parameters)
        return trend

    def frame_model(self, values: Floats, coefficients: Floats) -> Floats:
        """The expected flux of each good frame, in the light curve's own unit."""
        points, detector = self.points, self.detector
        binned = product(self.binned_factors, values)
        constant, slopes = self._linear_part(binned, coefficients)
        columns = itertools.chain(
            (self.named_columns[name] for name in self.linear_names),
            *(terms.columns() for terms in self.unnamed),
        )
        star = self.variability(values, coefficients)
        model = constant + np.interp(points.curve.time, points.time, star)
        for slope, column in zip(slopes, columns, strict=True):
            model += slope * column
        model *= product(self.factors(binned=False), values)
        if detector.smoother:
            ratio = self.flux / (binned * (constant + slopes @ self.rows[1:]))
            model *= detector.smoother.at_frames(detector.smoother.gather @ ratio)
        if detector.gain is not None:
            model *= detector.gain / detector.gain.mean()
        return model * points.norm


class _Data(NamedTuple):
    factors: CompiledFunctions
    ends: Ints
    flux: Floats
    weight: Floats
    magnification: Floats
    smoothers: CompiledFunctions


@compiled_function
def _residuals(address: int, values: Floats, out: Floats) -> float:
    data = unpack(address, _Data)
    model = np.empty(out.size)
    for i in range(out.size):
        model[i] = 1.0
    log_weight = 0.0
    for k in range(data.factors.size):
        log_weight += call(data.factors[k], values[data.ends[k] : data.ends[k + 1]], model)
        if not log_weight > -math.inf:
            return -math.inf
    for smoother in data.smoothers:
        for i in range(out.size):
            out[i] = data.flux[i] / model[i]
        call(smoother, out, out)
        for i in range(out.size):
            model[i] *= out[i]
    # Dividing by the model also shrinks the noise, which would reward too shallow an eclipse.
    # Multiplying by the model's mean undoes that, as the Jacobian would.
    level = 0.0
    for i in range(out.size):
        level += model[i] * data.magnification[i]
    level /= out.size
    for i in range(out.size):
        out[i] = (data.flux[i] / model[i] - 1.0) * level * data.weight[i]
    return log_weight
