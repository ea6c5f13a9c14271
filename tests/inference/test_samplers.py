"""One set of statistical tests, applied to every sampler."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from poetlite._support.arrays import Floats
from poetlite._support.compiled import ANY_SIZE, CompiledFunction, Matrix, compiled_function, unpack
from poetlite.inference import Convergence, LogUniform, Normal, Parameter
from poetlite.inference.driver import explore
from poetlite.inference.moves import SAMPLERS, one_at_a_time, sizes, snooker_move
from poetlite.inference.proposal import AdaptiveProposal, fit_axes

every_sampler = pytest.mark.parametrize("sampler", SAMPLERS)


class Linear(NamedTuple):
    design: Matrix
    data: Floats


@compiled_function
def linear(address, values, out):
    """Unit errors on `data = design @ values`, over the first values."""
    design, data = unpack(address, Linear)
    total = 0.0
    for row in range(data.size):
        residual = data[row]
        for column in range(design.shape[1]):
            residual -= design[row, column] * values[column]
        total += residual**2
    return -0.5 * total


def gaussian(mean, covariance):
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    return CompiledFunction(linear, Linear(whitener, whitener @ mean), (ANY_SIZE, 0))


def assert_follows(posterior, name, cdf):
    """Kolmogorov's distance, against its 0.05% point for the effective sample size."""
    distance = stats.kstest(posterior[name].ravel(), cdf).statistic
    assert distance < 2.04 / math.sqrt(posterior.effective_samples[name]), name


def two_sided_cdf(x, mean, below, above):
    lower = 2 * below * stats.norm.cdf(np.minimum(x - mean, 0) / below)
    upper = 2 * above * (stats.norm.cdf(np.maximum(x - mean, 0) / above) - 0.5)
    return (lower + upper) / (below + above)


@every_sampler
def test_known_posterior_that_is_correlated_bounded_and_has_priors(sampler):
    covariance = np.diag([1e-8, 400.0, 1.0, 4.0])
    covariance[0, 1] = covariance[1, 0] = 0.95 * 1e-4 * 20
    likelihood = gaussian([2455000.25, -30.0, 0.0, 1.0], covariance)
    parameters = [
        Parameter("date", 2455000.25, step=1e-3),
        Parameter("partner", -30.0),
        Parameter("cut", 0.5, low=0.5, high=2.5),
        Parameter("pulled", 0.0, prior=Normal(6.0, 1.0)),
        Parameter("lopsided", 0.0, prior=Normal(1.0, 0.5, 2.0)),
        Parameter("decades", 1.0, low=1e-3, high=100.0, prior=LogUniform()),
        Parameter("flat", 0.1, low=-3.0, high=5.0),
    ]
    target = Convergence(effective_samples=3000)
    posterior = explore(likelihood, parameters, sampler=sampler, target=target, seed=1)

    assert posterior.converged
    assert_follows(posterior, "date", stats.norm(2455000.25, 1e-4).cdf)
    assert_follows(posterior, "partner", stats.norm(-30, 20).cdf)
    assert_follows(posterior, "cut", stats.truncnorm(0.5, 2.5).cdf)
    assert_follows(posterior, "pulled", stats.norm(5.0, math.sqrt(0.8)).cdf)
    assert_follows(posterior, "lopsided", lambda x: two_sided_cdf(x, 1.0, 0.5, 2.0))
    assert_follows(posterior, "decades", stats.loguniform(1e-3, 100).cdf)
    assert_follows(posterior, "flat", stats.uniform(-3, 8).cdf)
    pair = np.corrcoef(posterior["date"].ravel(), posterior["partner"].ravel())
    assert pair[0, 1] == pytest.approx(0.95, abs=0.007)


@every_sampler
def test_simulation_based_calibration(sampler):
    """Truths drawn from the prior take uniform ranks in their posteriors (Talts et al. 2018)."""
    random = np.random.default_rng(2)
    parameters = [
        Parameter("level", 0.0, prior=Normal(0.0, 2.0)),
        Parameter("slope", 0.5, low=0.0, high=3.0),
        Parameter("curve", 1.0, low=0.1, high=10.0, prior=LogUniform()),
    ]
    design, target = np.vander(np.linspace(0, 1, 8), 3, increasing=True), Convergence(1.05, 200)
    ranks = []
    for trial in range(200):
        truth = np.array([random.normal(0, 2), random.uniform(0, 3), 10 ** random.uniform(-1, 1)])
        data = design @ truth + random.normal(size=8)
        likelihood = CompiledFunction(linear, Linear(design, data), (design.shape[1], 0))
        posterior = explore(likelihood, parameters, sampler=sampler, target=target, seed=trial)
        # The likelihood's rank is sensitive to faults that leave each parameter's uniform.
        misfit = ((posterior.samples @ design.T - data) ** 2).sum(axis=-1)
        rank = np.mean(misfit < np.sum((design @ truth - data) ** 2))
        ranks.append([*(posterior.samples < truth).mean(axis=(0, 1)), rank])
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.002


@pytest.mark.parametrize(
    "build",
    [*SAMPLERS.values(), snooker_move, one_at_a_time],
    ids=[*SAMPLERS, "snooker alone", "one at a time"],
)
def test_moves_from_a_poor_proposal_leave_the_posterior_unchanged(build):
    """Exact draws stay exact. This sees a wrong Hastings ratio even in a rarely chosen move."""
    random = np.random.default_rng(3)
    factor = np.array([[1.5, 0, 0], [0.8, 0.7, 0], [0, -0.5, 1.2]])
    bound, seeds = np.array([7.0, np.inf, 7.0]), random.normal(size=(30, 3))
    move = build(
        AdaptiveProposal(np.array([0.6, 0, -0.4]), factor, -bound, bound, seeds, np.empty((0, 3)))
    )
    states = random.normal(size=(2500, 3))
    moved = 0
    for _ in range(10):
        trials, draws = states.copy(), random.normal(size=(len(states), sizes(3)[0]))
        hastings = np.array([move(*pair) for pair in zip(draws, trials, strict=True)])
        gain = 0.5 * (states**2 - trials**2).sum(axis=1) + hastings
        accept = np.log(random.random(len(states))) < gain
        states[accept], moved = trials[accept], moved + accept.mean()
    assert moved > 1
    assert stats.kstest((states**2).sum(axis=1), stats.chi2(3).cdf).pvalue > 0.002
    assert np.abs(states.mean(axis=0)).max() < 0.07


def test_an_axis_that_leaves_a_corner_of_the_bounds_either_way_keeps_its_length():
    bounds = np.array([-1e-6, -1e-6]), np.full(2, np.inf)

    def log_probability(position):
        return -0.5 * position @ position if (position >= bounds[0]).all() else -math.inf

    factor = fit_axes(log_probability, np.array([[1.0, 0], [-0.01, 1]]), np.eye(2), bounds)
    assert factor.diagonal() == pytest.approx(1, rel=0.5)


@every_sampler
@pytest.mark.parametrize("error", [1e-3, 1e3])
def test_a_starting_covariance_that_is_far_off(sampler, error):
    parameters = [Parameter(name, 0.0) for name in "abc"]
    wrong = error**2 * (0.02 * np.eye(3) + 0.98)
    likelihood = gaussian(np.zeros(3), np.eye(3))
    posterior = explore(likelihood, parameters, sampler=sampler, covariance=wrong, seed=4)
    assert posterior.converged
    for name in "abc":
        assert_follows(posterior, name, stats.norm.cdf)


@every_sampler
def test_a_start_far_from_the_posterior_is_burnt_away(sampler):
    parameters = [Parameter(name, 200.0) for name in "abc"]
    posterior = explore(gaussian(np.zeros(3), np.eye(3)), parameters, sampler=sampler, seed=5)
    assert posterior.converged
    assert np.abs(posterior.samples).max() < 6


class Nothing(NamedTuple):
    unused: int


@compiled_function
def stairs(address, values, out):
    step = math.floor(values[1])
    return -0.5 * (values[0] - step) ** 2 - 0.7 * step


@every_sampler
def test_a_likelihood_that_is_piecewise_constant_in_one_parameter(sampler):
    parameters = [Parameter("level", 0.0), Parameter("choice", 0.5, low=0.0, high=4.0)]
    posterior = explore(
        CompiledFunction(stairs, Nothing(0), (len(parameters), 0)),
        parameters,
        sampler=sampler,
        seed=6,
    )
    weights = np.exp(-0.7 * np.arange(4))
    totals = np.append(0, np.cumsum(weights)) / weights.sum()
    assert_follows(posterior, "choice", lambda x: np.interp(x, np.arange(5), totals))


@compiled_function
def weak_peak(address, values, out):
    """A 3-sigma signal that is seen only within a small part of a wide range."""
    overlap = math.exp(-0.5 * (values[1] ** 2 + values[2] ** 2) / 0.05**2)
    return -0.5 * values[0] ** 2 + 3 * overlap * values[0]


def test_short_runs_from_a_weak_peak_find_the_plateau_around_it():
    parameters = [Parameter("depth", 3.0), *(Parameter(n, 0.0, low=-1, high=1) for n in "xy")]
    options = {"sampler": "mixed", "target": Convergence(1.05, 200, ["depth"])}
    likelihood = CompiledFunction(weak_peak, Nothing(0), (ANY_SIZE, 0))
    means = [explore(likelihood, parameters, seed=s, **options)["depth"].mean() for s in range(40)]
    grid = np.linspace(-1, 1, 401) ** 2
    depth = 3 * np.exp(-0.5 * (grid + grid[:, None]) / 0.05**2)
    expected = np.average(depth, weights=np.exp(0.5 * depth**2))
    assert np.mean(means) == pytest.approx(expected, abs=0.1)
    assert max(means) < 1


def test_mixed_needs_far_fewer_steps_than_snooker_near_a_gaussian():
    parameters, likelihood = [Parameter(n, 0.0) for n in "abcde"], gaussian(np.zeros(5), np.eye(5))
    steps = {s: explore(likelihood, parameters, sampler=s, seed=7).steps for s in SAMPLERS}
    assert steps["mixed"] < steps["snooker"] / 3


@every_sampler
def test_a_compiled_likelihood_and_a_python_one_agree_on_any_number_of_threads(sampler):
    likelihood, parameters = (
        gaussian([1.0, 2.0], np.eye(2)),
        [Parameter(n, 1.0, low=0) for n in "ab"],
    )
    options = {"sampler": sampler, "seed": 8, "max_samples": 2000, "thin": 2}
    compiled = explore(likelihood, parameters, **options)
    threaded = explore(likelihood, parameters, jobs=3, **options)
    python = explore(lambda values: likelihood(values, np.empty(0)), parameters, **options)
    np.testing.assert_array_equal(compiled.samples, threaded.samples)
    np.testing.assert_array_equal(compiled.samples, python.samples)
    assert compiled.acceptance == python.acceptance
