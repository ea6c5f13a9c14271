"""One trial of the paper's synthetic experiment: simulate an eclipse, then fit it every way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.compiled import CompiledFunction, call, compiled_function, fast_jit, unpack
from poetlite._support.runner import Arrays
from poetlite.inference import BestFit, Convergence, Parameter, Posterior
from poetlite.inference.driver import explore
from poetlite.inference.model_fit import noise_parameters, widened_covariance
from poetlite.inference.optimise import minimise_precisely
from poetlite.models.system import PlanetInputs, compiled_system
from poetlite.noise import red_noise, time_average
from poetlite.noise.wavelet import WaveletBasis, wavelet_basis

# Table 1 of the paper, in counts and orbital phase.
SYSTEM_FLUX, DEPTH_COUNTS, SLOPE_COUNTS, WHITE = 25815.0, 98.1, 0.006, 64.5
MIDDLE, DURATION, INGRESS = 0.5015, 0.1119, 0.013
CADENCE = (0.63 - 0.39) / 1699

STAR_FLUX = SYSTEM_FLUX - DEPTH_COUNTS
DEPTH = DEPTH_COUNTS / STAR_FLUX
PARAMETERS = (
    Parameter("depth", DEPTH, step=1e-4),
    Parameter("eclipse_time", MIDDLE, low=MIDDLE - 0.04, high=MIDDLE + 0.04, step=5e-4),
    Parameter("eclipse_duration", DURATION, low=0.5 * DURATION, high=1.5 * DURATION, step=1e-3),
    Parameter("star_flux", STAR_FLUX, step=2.0),
    Parameter("slope", SLOPE_COUNTS / SYSTEM_FLUX, step=1e-3),
)
TRUTH = np.array([parameter.value for parameter in PARAMETERS])
COLUMNS = ("best", "std", "low", "high", "low95", "high95", "failed")

_TARGET = Convergence(r_hat=1.05, effective_samples=200, names=("depth",))
_MAX_SAMPLES = 200_000
_PADDINGS = {"wavelet": "missing", "wavelet_padded": "zeros"}


class _Curve(NamedTuple):
    """Flux against phase from `MIDDLE`, and the white error that a fit takes it to have."""

    offset: Floats
    flux: Floats
    error: float
    eclipse: CompiledFunction


@fast_jit
def _subtract_model(address: int, values: Floats, out: Floats) -> float:
    curve = unpack(address, _Curve)
    status = call(curve.eclipse, values[:3], out)
    for index in range(out.size):
        baseline = values[3] * (1.0 + values[4] * curve.offset[index])
        out[index] = curve.flux[index] - baseline * out[index]
    return status


@compiled_function
def _residuals(address: int, values: Floats, out: Floats) -> float:
    return _subtract_model(address, values, out)


@compiled_function
def _white(address: int, values: Floats, out: Floats) -> float:
    curve = unpack(address, _Curve)
    residuals, squares = np.empty(curve.flux.size), 0.0
    status = _subtract_model(address, values, residuals)
    for index in range(residuals.size):
        squares += residuals[index] * residuals[index]
    return status - 0.5 * squares / curve.error**2


class _Wavelet(NamedTuple):
    points: int
    residuals: CompiledFunction
    likelihood: CompiledFunction


@compiled_function
def _wavelet(address: int, values: Floats, out: Floats) -> float:
    data = unpack(address, _Wavelet)
    residuals = np.empty(data.points)
    model, amplitudes = values[:-2], values[-2:]
    return call(data.residuals, model, residuals) + call(data.likelihood, amplitudes, residuals)


class Eclipse:
    """A simulated light curve of `points` points with red noise `sigma_r`, and its likelihoods."""

    def __init__(self, points: int, sigma_r: float, seed: Sequence[int]) -> None:
        self.phase = 0.51 + CADENCE * (np.arange(points) - (points - 1) / 2)
        random = np.random.default_rng(seed)
        self.white_noise = random.normal(0.0, WHITE, points)
        self.red_noise = red_noise(points, sigma_r, random)
        offset = self.phase - MIDDLE
        slots = {parameter.name: k for k, parameter in enumerate(PARAMETERS[:3])}
        planet = PlanetInputs(("eclipse",), {"ingress_duration": INGRESS}, slots)
        eclipse = compiled_system(self.phase, 0.0, [planet], TRUTH[:3])
        dark = _Curve(offset, np.zeros(points), WHITE, eclipse)
        self.model = np.empty(points)
        CompiledFunction(_residuals, dark, (TRUTH.size, points))(TRUTH, self.model)
        self.model *= -1
        self.flux = self.model + self.white_noise + self.red_noise
        self._curve = dark._replace(flux=self.flux)
        self._residuals = CompiledFunction(_residuals, self._curve, (TRUTH.size, points))

    def residuals(self, values: Floats) -> Floats:
        out = np.empty(self.flux.size)
        self._residuals(values, out)
        return out

    def white_fit(self) -> BestFit:
        return minimise_precisely(lambda values: self.residuals(values) / WHITE, PARAMETERS)

    def white_likelihood(self, beta: float = 1.0) -> CompiledFunction:
        return CompiledFunction(_white, self._curve._replace(error=beta * WHITE), (TRUTH.size, 0))

    def wavelet_likelihood(self, basis: WaveletBasis) -> CompiledFunction:
        data = _Wavelet(self.flux.size, self._residuals, basis.likelihood)
        return CompiledFunction(_wavelet, data, (TRUTH.size + 2, 0))

    def whitened(self, basis: WaveletBasis, amplitudes: Floats) -> Callable[[Floats], Floats]:
        """Residuals as independent values of unit variance, for these noise amplitudes."""
        weights = (amplitudes[0] ** 2 + amplitudes[1] ** 2 * basis.spectrum) ** -0.5

        def residuals(values: Floats) -> Floats:
            out = np.empty(weights.size)
            basis.compiled(self.residuals(values), out)
            return out * weights

        return residuals


@dataclass(frozen=True)
class Case:
    """The experiment at one noise level. A trial's numbers depend only on `seed` and its index."""

    points: int
    sigma_r: float
    methods: tuple[str, ...]
    seed: tuple[int, ...]

    def run(self, trials: range) -> Arrays:
        """For each method, rows of `COLUMNS` for the depth; and what time averaging found."""
        outcomes = [_trial(self, (*self.seed, trial)) for trial in trials]
        return {name: np.array([outcome[name] for outcome in outcomes]) for name in outcomes[0]}


def _trial(case: Case, seed: tuple[int, ...]) -> dict[str, Sequence[float]]:
    eclipse = Eclipse(case.points, case.sigma_r, seed)
    fit = eclipse.white_fit()
    average = time_average(eclipse.residuals(fit.values))
    white, beta = _white_row(eclipse, fit, 1.0, (*seed, 1)), average.beta_max
    sizes = np.array([round(INGRESS / CADENCE), round(DURATION / CADENCE)])
    peak = average.beta_max_bin_size if beta > 1 else average.bin_size[average.beta.argmax()]
    outcome: dict[str, Sequence[float]] = {
        "white": white,
        "time_averaging": _white_row(eclipse, fit, beta, (*seed, 2)) if beta > 1 else white,
        "beta": average.beta[np.append(sizes, peak) - 1].tolist(),
        "beta_significant": average.significant[np.append(sizes, peak) - 1].tolist(),
        "beta_bin_size": [peak],
    }
    if "time_averaging_duration" in case.methods:
        beta = average.beta_at(DURATION / CADENCE)
        row = _white_row(eclipse, fit, beta, (*seed, 5)) if beta > 1 else white
        outcome["time_averaging_duration"] = row
    for stream, (method, padding) in enumerate(_PADDINGS.items(), start=3):
        if method in case.methods:
            basis = wavelet_basis(case.points, padding)
            outcome[method] = _wavelet_row(eclipse, fit, basis, (*seed, stream))
    return outcome


def started_at(fit: BestFit) -> list[Parameter]:
    return [replace(p, value=v) for p, v in zip(PARAMETERS, fit.values.tolist(), strict=True)]


def _sample(
    likelihood: CompiledFunction,
    parameters: Sequence[Parameter],
    covariance: Floats,
    seed: Sequence[int],
) -> Posterior:
    return explore(
        likelihood,
        parameters,
        sampler="mixed",
        covariance=covariance,
        target=_TARGET,
        max_samples=_MAX_SAMPLES,
        seed=seed,
    )


def _row(fit: BestFit, posterior: Posterior) -> list[float]:
    depth = posterior.summary("depth")
    failed = not (fit.success and posterior.converged)
    return [fit.values[0], depth.std, depth.low, depth.high, depth.low95, depth.high95, failed]


def _white_row(eclipse: Eclipse, fit: BestFit, beta: float, seed: Sequence[int]) -> list[float]:
    likelihood = eclipse.white_likelihood(beta)
    return _row(fit, _sample(likelihood, started_at(fit), beta**2 * fit.covariance, seed))


def _wavelet_row(
    eclipse: Eclipse, white: BestFit, basis: WaveletBasis, seed: Sequence[int]
) -> list[float]:
    """Sample with both amplitudes free. The best fit is polished at the most probable pair."""
    noise = _fitted_noise(eclipse.residuals(white.values), basis)
    start = minimise_precisely(
        eclipse.whitened(basis, np.array([p.value for p in noise])), started_at(white)
    )
    parameters = [*started_at(start), *noise]
    covariance = widened_covariance(start, parameters)
    posterior = _sample(eclipse.wavelet_likelihood(basis), parameters, covariance, seed)
    best = minimise_precisely(eclipse.whitened(basis, posterior.values[-2:]), started_at(start))
    return _row(best, posterior)


def _fitted_noise(residuals: Floats, basis: WaveletBasis) -> list[Parameter]:
    """The two amplitudes, starting at their mean likelihood on a coarse grid."""
    white, red = noise_parameters(WHITE, basis.red_rms)
    scatter = float(np.std(np.diff(residuals))) * math.sqrt(
        0.5 * residuals.size / basis.spectrum.size
    )
    grid = np.geomspace(red.low, red.high, 24)[1:-1]
    scores = np.array([basis.likelihood(np.array([scatter, value]), residuals) for value in grid])
    value = float(np.average(grid, weights=np.exp(scores - scores.max())))
    return [replace(white, value=scatter), replace(red, value=value, step=0.3 * value)]
