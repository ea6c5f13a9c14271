"""`LightCurveModel`: the model that the fit stage samples, opened to a sampler of the user's."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.units import Quantity
from numpy.typing import ArrayLike

from poetlite._support.arrays import Floats
from poetlite._support.components import Component
from poetlite._support.errors import InputError, suggest
from poetlite.analysis.joint import build_model, named_visits
from poetlite.analysis.transit_times import fit_settings
from poetlite.likelihood.factors import product
from poetlite.likelihood.noise_methods import noise_method
from poetlite.models.light_curves import in_order
from poetlite.products.analysis import Detrended
from poetlite.settings.analysis import FitSettings
from poetlite.settings.planet import Star
from poetlite.settings.schema import Keys
from poetlite.settings.values import quantity
from poetlite.stages._arguments import model_options

Theta = ArrayLike | Mapping[str, float]


class LightCurveModel:
    """The likelihood of one or more light curves, for a sampler of your own choice.

    The detector's linear terms and the noise are integrated out, which leaves only a few free
    parameters. Each method takes them as `theta`: an array in the order of `names`, or a
    dictionary by name, in which any that is left out has its best value. The model can be
    pickled, so it works with a pool of processes.

    Parameters
    ----------
    detrended
        From `poetlite.stages.detrend`. Several, by the names of their visits, are fitted jointly.
    noise
        One treatment of the noise, as in `[fit] noise`. Default: the first of `settings`, which
        is "gp".
    settings
        The rest of `[fit]`, such as the parameters to hold or free. Visits detrended with
        `timing="ttv"` keep it, unless a timing is given here, as it is by any `FitSettings`.
    shared
        The parameters that all visits have in common.
    per_channel
        The parameters that the visits of each channel have in common.
    scatter
        Those of `shared` or `per_channel` that scatter from visit to visit about their mean.
    parameters
        Changes beyond those given to `detrend`. In a joint fit, `visit.name` is one visit's.
    star
        In place of the one given to `detrend`. A joint fit also takes one for each visit, by name.

    Attributes
    ----------
    names : tuple of str
        The free parameters.
    start : numpy.ndarray
        Their best fit.
    covariance : numpy.ndarray
        Their covariance, from the curvature at the best fit. It serves to scatter walkers.

    Examples
    --------
    >>> import numpy as np
    >>> from poetlite import LightCurveModel, stages
    >>> from poetlite.products import LightCurve
    >>> from poetlite.settings import DetrendSettings, Planet
    >>> time = 2456000.5 + np.linspace(-0.1, 0.1, 500)
    >>> flux = np.random.default_rng(1).normal(1 - 0.002 * (abs(time - 2456000.5) < 0.03), 2e-4)
    >>> curve = LightCurve(time=time, flux=flux[None], flag=np.zeros((1, 500), int), simulated=True)
    >>> planet = Planet(eclipse_time=2456000.5, eclipse_duration=0.061, ingress_duration=0.001)
    >>> detrended = stages.detrend(curve, planet, DetrendSettings(detector="none", compare=False))
    >>> model = LightCurveModel(detrended, noise="white")
    >>> model.log_probability(model.start) > model.log_probability({"depth": 0.001})
    True
    """

    def __init__(
        self,
        detrended: Detrended | Mapping[str, Detrended],
        noise: str | Component | None = None,
        *,
        settings: FitSettings | Keys | None = None,
        shared: Iterable[str] = (),
        per_channel: Iterable[str] = (),
        scatter: Iterable[str] = (),
        parameters: Keys | None = None,
        star: Star | Keys | None = None,
    ) -> None:
        visits = named_visits(detrended)
        settings = fit_settings(settings, visits)
        settings = replace(settings, noise=(settings.noise[0] if noise is None else noise,))
        options = model_options(shared, per_channel, scatter, parameters, star)
        options["settings"] = settings
        self._arguments = detrended, options
        method = noise_method(settings.noise[0], settings)
        white = build_model(visits, **options)
        self._model = white.under(method, settings.red_noise_range)

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled code cannot leave its process, so a copy is built again from the light curves.
        detrended, options = self._arguments
        return functools.partial(LightCurveModel, **options), (detrended,)

    def __repr__(self) -> str:
        return f"<LightCurveModel of {', '.join(self.names)}>"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free parameters, in the order of `theta`."""
        return self._model.space.free_names

    @property
    def start(self) -> Floats:
        """The best fit of the free parameters."""
        return self._model.best_fit.values[self._model.space.free_index]

    @property
    def covariance(self) -> Floats:
        """The covariance of the free parameters, from the curvature at the best fit."""
        return self._model.best_fit.covariance.copy()

    def log_likelihood(self, theta: Theta) -> float:
        """The log of the probability density of the binned flux, for a nested sampler.

        It is minus infinity where the model is not defined. Evidences can be compared between
        models of the same bins under the same treatment of the noise.

        Parameters
        ----------
        theta
            The free parameters, in the order of `names` or as a dictionary.

        Returns
        -------
        float
            The natural logarithm of the likelihood.
        """
        if self._model.noise.resample:
            raise InputError("Refits of resampled residuals have no likelihood. Use noise = 'gp'.")
        return self._model.marginal(self._model.space.full(self._free(theta)), condensed=True)

    def log_probability(self, theta: Theta) -> float:
        """The log-likelihood plus the log of the prior, up to a constant, for an MCMC sampler.

        Parameters
        ----------
        theta
            The free parameters, in the order of `names` or as a dictionary.

        Returns
        -------
        float
            The natural logarithm of the posterior density. It is minus infinity outside the bounds.
        """
        log_prior = self._model.space.log_prior(self._free(theta))
        return log_prior + self.log_likelihood(theta) if log_prior > -math.inf else log_prior

    def prior_transform(self, cube: ArrayLike) -> Floats:
        """The parameters at a point of the unit cube, so that uniform points follow the prior.

        Parameters
        ----------
        cube
            A number from 0 to 1 for each of `names`.

        Returns
        -------
        numpy.ndarray
            The free parameters, in the order of `names`.
        """
        return self._model.space.quantiles(self._free(cube))

    def predict(self, theta: Theta, time: ArrayLike, visit: str | None = None) -> Floats:
        """The light of the star and planet, without the detector's effect.

        Of several planets, it has only those with an event or a phase curve in the visit.

        Parameters
        ----------
        theta
            The free parameters.
        time
            Any times, in days or as a Time, on the light curve's clock.
        visit
            In a joint fit, the visit whose parameters are used. Default: the nearest in time.

        Returns
        -------
        numpy.ndarray
            The flux, in which the star alone is 1. It is NaN where the model is not defined.
        """
        model = self._model
        values = model.of_each_visit(model.space.full(self._free(theta)))
        time = time.to_value("d") if isinstance(time, Quantity) else getattr(time, "jd", time)
        times, order = in_order(time)
        owners, flux = self._owners(times, visit), np.empty(times.size)
        for k in np.unique(owners):
            own, rows = model.visits[k], owners == k
            flux[rows] = product(own.light(times[rows], 0.0), values[k])
        flux[order] = flux.copy()
        return flux.reshape(np.shape(time))

    def _owners(self, times: Floats, visit: str | None) -> Any:
        """The index of the visit that each time belongs to."""
        names = self._model.sharing.visits
        if visit is not None:
            if visit not in names:
                raise InputError(f"There is no visit '{visit}'. {suggest(visit, names)}")
            return np.full(times.size, names.index(visit))
        first, last = np.array([one.points.span for one in self._model.visits]).T[..., None]
        outside = np.maximum(first - times, times - last)
        if ((outside <= 0).sum(axis=0) > 1).any():
            raise InputError(f"Several visits hold these times. Name one: {', '.join(names)}.")
        return outside.argmin(axis=0)

    def _free(self, theta: Theta) -> Floats:
        if isinstance(theta, Mapping):
            if unknown := sorted(theta.keys() - set(self.names)):
                name = unknown[0]
                raise InputError(f"'{name}' is not a free parameter. {suggest(name, self.names)}")
            pairs = zip(self.names, self.start, strict=True)
            return np.array([_number(theta.get(name, best)) for name, best in pairs])
        free = np.asarray(theta, dtype=float)
        if free.shape != (len(self.names),):
            raise InputError(
                f"The model takes {len(self.names)} values ({', '.join(self.names)}), and was "
                f"given an array of shape {free.shape}."
            )
        return free


def _number(value: Any) -> float:
    """A parameter's value in its own unit. A sampler may well propose one that is not finite."""
    return value if isinstance(value, float) else quantity(value, None)
