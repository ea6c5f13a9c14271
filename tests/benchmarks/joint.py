"""Joint fits: how their cost grows with the visits, and whether a shared depth's error is right."""

import dataclasses
import time

import numpy as np
from curves import ECLIPSE, PLANET, detrended, light_curve, pink_noise, times
from measure import Row, once, peak_mb

from poetlite import LightCurveModel, load_config, stages
from poetlite.analysis.posterior import draw
from poetlite.inference import Convergence
from poetlite.settings import FitSettings

DEPTH, REPEATS, SEEDS = 0.002, 500, range(1, 6)


def timed_fit(*arguments, **options):
    """The CPU time of the whole fit stage, and its adopted result."""
    seconds, fit = once(lambda: stages.fit(*arguments, **options), time.process_time)
    return seconds, fit.fits[fit.adopted]


def eclipses(count, first_seed=0, points=2000, red=0.0, **settings):
    """Simulated eclipses on consecutive orbits, by name, with 1/f noise of rms `red`.

    With "varied", each has its own rms, log-flat from 0.01 to 3 times the white noise.
    """
    visits = {}
    for k in range(count):
        seed = first_seed + k
        curve = light_curve(DEPTH, middle=ECLIPSE + k * PLANET.period, points=points, seed=seed)
        varied = 1e-3 * 0.01 * 300 ** np.random.default_rng([seed, 2]).random()
        rms = varied if red == "varied" else red
        noise = pink_noise(np.random.default_rng([seed, 1]), points, rms)
        visits[f"v{k}"] = detrended(times(curve, 1 + noise), **settings)
    return visits


def many_eclipses():
    four = eclipses(4)
    timed_fit(four, shared=["depth"])  # The first fit compiles.
    each = np.median([timed_fit(four, shared=["depth"], seed=seed)[0] for seed in SEEDS]) / 4
    for count in (30, 100):
        seconds, fit = timed_fit(eclipses(count), shared=["depth"])
        depth = fit.parameters["depth"]
        yield Row(
            work=f"Joint fit of {count} simulated eclipses, for each visit",
            ours=seconds / count,
            peer="A fit of four",
            theirs=each,
            max_ratio=3,
            agrees=fit.converged and abs(depth.median - DEPTH) < 3 * depth.std,
            note=f"{fit.statistics['steps']:,.0f} steps; depth {depth.median * 1e6:.0f} ± "
            f"{depth.std * 1e6:.0f} ppm, simulated with {DEPTH * 1e6:.0f}",
        )
        if count == 30:
            yield Row(work="Memory for those 30", ours=peak_mb(), unit="MB", limit=1500)


def coverage(noise, red=0.0):
    """`gp` should be right at each level of red noise, and where each visit has its own."""
    held = failed = 0
    for repeat in range(REPEATS):
        visits = eclipses(3, 1000 + 3 * repeat, points=300, red=red, ramp="none")
        likelihood = LightCurveModel(visits, noise, shared=["depth"])._model
        chains = draw(likelihood, FitSettings(), Convergence(), repeat).chains
        depth = chains.summary("depth")
        held += depth.low < DEPTH < depth.high
        failed += not chains.converged
    error = np.sqrt(0.683 * 0.317 / REPEATS)
    yield Row(
        work=f"Coverage of a depth shared by 3 eclipses, less 0.683: {noise}, red rms {red}",
        ours=abs(held / REPEATS - 0.683),
        unit="",
        limit=2 * error,
        note=f"{held / REPEATS:.3f} ± {error:.3f} in {REPEATS} fits; {failed} did not converge",
    )


def wasp43b_visits(config):
    """The three real phase curves, and a simulated one in each channel."""
    visits = {
        name: stages.detrend(stages.ingest(own.data), own.planet, own.detrend)
        for name, own in config.visits.items()
    }
    real, period = next(iter(visits.values())).planet, 0.81347405
    for channel, orbits, depth in ((1, 2150, 0.0033), (2, 3950, 0.0038)):
        middle = 2455528.86863 + orbits * period
        planet = dataclasses.replace(real, transit_time=middle, period=period)
        shape = {"amplitude": 0.0017, "offset": 10, "planet": planet}
        curve = light_curve(
            depth, middle=middle, days=1.05, points=40_000, sigma=5e-3, seed=channel, **shape
        )
        curve = dataclasses.replace(curve, channel=channel)
        visits[f"simulated{channel}"] = detrended(curve, planet, signal="phase_curve")
    return visits


def one_orbit():
    config = load_config("wasp43b_joint_orbit")
    visits = wasp43b_visits(config)
    timed_fit(visits["simulated2"])  # The first fit compiles.
    options = {"shared": config.joint.shared, "per_channel": config.joint.per_channel}
    singles = [timed_fit(v, FitSettings(), seed=s)[0] for v in visits.values() for s in SEEDS]
    for seed in SEEDS:
        seconds, fit = timed_fit(visits, config.fit, seed=seed, **options)
        size = fit.parameters["a_over_rs"]
        yield Row(
            work=f"WASP-43b on one orbit, 3 real and 2 simulated phase curves, seed {seed}",
            ours=seconds,
            peer="The five single fits",
            theirs=sum(singles) / len(SEEDS),
            max_ratio=5,
            agrees=fit.converged,
            note=f"{fit.statistics['steps']:,.0f} steps; a/Rs {size.median:.3f} ± {size.std:.3f}",
        )


def rows():
    yield from many_eclipses()
    yield from coverage("white")
    yield from coverage("gp", red="varied")
    yield from coverage("gp")
    yield from coverage("gp", red=5e-4)
    yield from one_orbit()
