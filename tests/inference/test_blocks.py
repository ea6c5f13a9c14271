"""Sampling and least squares of a likelihood in parts."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from poetlite._support.arrays import Floats
from poetlite._support.compiled import (
    CompiledFunction,
    Matrix,
    compiled_function,
    in_python,
    unpack,
)
from poetlite.inference import Convergence, LogUniform, Normal, Parameter
from poetlite.inference.blocks import find_blocks
from poetlite.inference.driver import explore
from poetlite.inference.moves import SAMPLERS, fit_warp
from poetlite.inference.optimise import minimise, minimise_precisely
from poetlite.inference.proposal import first_proposal
from poetlite.inference.space import Space
from poetlite.inference.walk import Parts

# Each part's inputs. `left` and `right` are nested in `all`, and `across` overlaps them both.
TIES = [
    ("all", "left", "own0"),
    ("all", "left", "across", "own1"),
    ("all", "left", "own2", "held"),
    ("all", "right", "across", "own3"),
    ("all", "right"),
]


class Bent(NamedTuple):
    design: Matrix
    data: Floats
    bend: float


@compiled_function
def bent(address, values, out):
    model = unpack(address, Bent)
    total = 0.0
    for row in range(model.data.size):
        residual = model.bend * values[0] ** 2 - model.data[row]
        for column in range(values.size):
            residual += model.design[row, column] * values[column]
        total += residual**2
    return -total / 2


def problem(ties=TIES, bend=0.0, **changes):
    """Parts whose inputs are strongly correlated, their parameters, and each part's model."""
    random = np.random.default_rng(0)
    parameters, indices, models = [], [], []
    for part, names in enumerate(ties):
        indices.append(len(parameters) + np.arange(len(names)))
        for name in names:
            if any(parameter.name == name for parameter in parameters):
                parameters.append(Parameter(f"{part}.{name}", 0.0, same_as=name))
            else:
                options = {"value": 0.0, "step": 0.3, "fixed": name == "held"}
                parameters.append(Parameter(name, **options | changes.get(name, {})))
        design = random.normal(size=(8, 1)) + 0.3 * random.normal(size=(8, len(names)))
        models.append(Bent(design, random.normal(size=8), bend))
    functions = [CompiledFunction(bent, model, (model.design.shape[1], 0)) for model in models]
    return Parts(functions, indices), parameters, models


def closed_form(parts, parameters, models):
    space = Space(parameters)
    design = np.vstack(
        [
            model.design @ (space.source[own, None] == np.arange(len(space.free)))
            for model, own in zip(models, parts.indices, strict=True)
        ]
    )
    covariance = np.linalg.inv(design.T @ design + np.diag(space.above**-2.0))
    pull = design.T @ np.concatenate([model.data for model in models]) + space.mean / space.above**2
    return covariance @ pull, covariance


def test_blocks_come_from_the_ties():
    parts, parameters, _ = problem()
    space = Space(parameters)

    def named(slots):
        return " ".join(space.free_names[slot] for slot in slots)

    blocks = {named(block.slots): block for block in find_blocks(space, parts.indices)}

    def followers(name):
        return " ".join(list(blocks)[k] for k in blocks[name].followers)

    assert list(blocks) == ["all", "left", "across", "right", "own0", "own1", "own2", "own3"]
    assert named(blocks["own3"].leaders) == "all across right"
    assert followers("right") == "own3"
    assert list(blocks["right"].parts) == [3, 4] and list(blocks["own1"].parts) == [1]
    assert followers("left") == "across own0 own1 own2 own3"
    assert list(blocks["left"].parts) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("sampler", "guess"), [*((name, "exact") for name in SAMPLERS), ("mixed", "none")]
)
def test_a_gaussian_is_its_closed_form(sampler, guess):
    parts, parameters, models = problem(own1={"prior": Normal(0.5, 0.4)})
    mean, covariance = closed_form(parts, parameters, models)
    posterior = explore(
        parts,
        parameters,
        seed=1,
        sampler=sampler,
        covariance=covariance if guess == "exact" else None,
        target=Convergence(effective_samples=4000),
    )
    assert posterior.converged
    white = (posterior.free_samples - mean) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    white = white.reshape(-1, mean.size)
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=0.06)
    np.testing.assert_allclose(np.cov(white.T), np.eye(mean.size), atol=0.08)
    first = posterior.samples[0, 0]
    prior = -0.5 * ((posterior["own1"][0, 0] - 0.5) / 0.4) ** 2
    assert posterior.log_probability[0, 0] == pytest.approx(parts(first) + prior)


CURVED = {
    "bend": 0.8,
    "all": {"low": -1.0, "high": 0.4},
    "left": {"low": 0.0, "high": 3.0},
    "own0": {"low": -0.3, "high": 0.0},
    "own2": {"value": 0.1, "low": 0.01, "high": 2.0, "prior": LogUniform()},
    "own3": {"prior": Normal(0.0, 0.2, 0.6)},
}


def test_a_curved_and_bounded_posterior_is_that_of_one_block():
    parts, parameters, _ = problem(**CURVED)
    whole = in_python(lambda values, out: parts(values), (len(parameters), 0))
    target = Convergence(effective_samples=1500)
    ours = explore(parts, parameters, seed=1, target=Convergence(effective_samples=20_000))
    plain = explore(whole, parameters, seed=2, sampler="mixed", target=target)
    mixed = explore(parts, parameters, seed=3, sampler="mixed", target=target)
    for other in (plain, mixed):
        assert ours.converged and other.converged
        for name in ours.free:
            distance = stats.ks_2samp(ours[name].ravel(), other[name].ravel()).statistic
            assert distance < 2 / np.sqrt(other.effective_samples[name]), name


def test_the_warped_move_leaves_a_skewed_posterior_unchanged():
    random = np.random.default_rng(1)
    truths = stats.gamma(2), stats.uniform()
    past, start = (np.column_stack([t.rvs(n, random) for t in truths]) for n in (400, 20_000))
    proposal = first_proposal(np.diag(past.std(axis=0)), np.zeros(2), np.array([np.inf, 1]), random)
    proposal = dataclasses.replace(proposal, centre=past.mean(axis=0), past=past, effective=400)
    assert fit_warp(proposal)
    assert fit_warp(dataclasses.replace(proposal, past=random.normal(size=(400, 2)))) is None
    move = SAMPLERS["mixed"](proposal)

    def log_density(points):
        return sum(truth.logpdf(column) for truth, column in zip(truths, points.T, strict=True))

    for _ in range(3):
        trial, draws = start.copy(), random.normal(size=(len(start), move.sizes[0]))
        hastings = np.array([move(*pair) for pair in zip(draws, trial, strict=True)])
        ratio = log_density(trial) - log_density(start) + hastings
        accepted = np.log(random.uniform(size=ratio.size)) < ratio
        start = np.where(accepted[:, None], trial, start)
    assert accepted.mean() > 0.6
    for truth, column in zip(truths, start.T, strict=True):
        assert stats.kstest(column, truth.cdf).pvalue > 0.001


def test_any_number_of_threads_and_any_interruption_give_the_same_samples():
    parts, parameters, _ = problem(**CURVED)
    options = {"seed": 4, "sampler": "mixed", "most_stored": 800}
    states = []
    whole = explore(parts, parameters, on_progress=lambda p: states.append(p.state), **options)
    assert whole.converged and whole.steps > 4 * 800
    assert max(state["rows"][:, 1:, 0].size for state in states) == 800
    np.testing.assert_array_equal(
        explore(parts, parameters, jobs=3, **options).samples, whole.samples
    )
    for state in states[:: len(states) // 6]:
        resumed = explore(parts, parameters, resume=state, **options)
        np.testing.assert_array_equal(resumed.samples, whole.samples)
        assert (resumed.steps, resumed.acceptance) == (whole.steps, whole.acceptance)


def test_burn_in_and_the_limit_count_steps_however_the_chains_are_thinned():
    parts, parameters, _ = problem()
    options = {"burn_in": 480, "thin": 3, "max_samples": 9600, "most_stored": 400, "chains": 2}
    posterior = explore(parts, parameters, seed=1, target=Convergence(1.01, 1e5), **options)
    assert (posterior.steps, posterior.burn_in) == (9600, 480)
    assert posterior.samples.shape[:2] == (2, 180)


def test_the_work_for_each_part_hardly_grows_with_their_number():
    def calls_per_part(count):
        parts, parameters, models = problem([("all", f"a{k}", f"b{k}") for k in range(count)])
        mean, covariance = closed_form(parts, parameters, models)
        source = Space(parameters).source
        start = [
            dataclasses.replace(p, value=v) for p, v in zip(parameters, mean[source], strict=True)
        ]
        calls = []
        first = in_python(lambda *given: calls.append(1) or parts.functions[0](*given), (3, 0))
        counted = Parts([first, *parts.functions[1:]], parts.indices)
        for seed in range(4):
            options = {"seed": seed, "sampler": "mixed", "covariance": covariance}
            assert explore(counted, start, **options).converged
        return len(calls)

    assert calls_per_part(60) < 4 * calls_per_part(4)


@pytest.mark.parametrize("changes", [{}, CURVED], ids=["linear", "curved and bounded"])
def test_least_squares_in_parts_is_that_of_the_whole(changes):
    parts, parameters, models = problem(**changes)
    misfits = [lambda v, m=m: m.design @ v + m.bend * v[0] ** 2 - m.data for m in models]
    pairs = list(zip(misfits, parts.indices, strict=True))
    whole = minimise_precisely(
        lambda v: np.concatenate([one(v[own]) for one, own in pairs]), parameters
    )
    ours = minimise(misfits, parts.indices, parameters, rough=False)
    assert ours.success and ours.points == whole.points
    assert ours.chi_square == pytest.approx(whole.chi_square, abs=1e-3)
    assert ours.data_chi_square == pytest.approx(whole.data_chi_square, abs=0.02)
    np.testing.assert_allclose(ours.values, whole.values, atol=0.01)
    np.testing.assert_allclose(ours.covariance, whole.covariance, atol=0.005)


def test_chains_that_cannot_move_give_no_interval():
    def needle(values):
        return 0.0 if values[0] == 1 else -np.inf

    parameters = [Parameter("stuck", 1.0), Parameter("held", 2.0, fixed=True)]
    posterior = explore(needle, parameters, seed=1, max_samples=400)
    assert "did not move in stuck" in posterior.problem and "did not move" in str(posterior)
    assert np.isnan([posterior.summary("stuck").std, posterior.summary("stuck").low]).all()
    assert posterior.summary("held").std == 0
