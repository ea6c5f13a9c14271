"""`poetlite reproduce`: the experiments of Cubillos et al. (2017), beside its published values.

Each fits many light curves of known depth, and counts how often the error bars hold the truth.
`synthetic.py` and `ar1.py` simulate the noise, and `real_noise.py` takes it from IRAC.
"""

import argparse
from pathlib import Path

from poetlite._support.errors import InputError
from poetlite.pipeline.folder import OutputFolder
from poetlite.pipeline.parallel import Executor

PAPER_TRIALS = 5000
_MOST_TRIALS = 1_000_000


def execute(options: argparse.Namespace) -> None:
    output = options.output or Path("runs", options.experiment).absolute()
    if options.experiment == "real-noise":
        from poetlite.cli.reproduce.real_noise import reproduce_real_noise

        table = reproduce_real_noise(options, output)
    else:
        table = _reproduce_simulation(options, OutputFolder(output))
    print(f"{table.rstrip()}\nTables and figures: {output}")


def _reproduce_simulation(options: argparse.Namespace, output: OutputFolder) -> str:
    """Write the tables and figures of one simulated experiment, and return the table's text."""
    from poetlite.cli.reproduce.ar1 import reproduce_ar1
    from poetlite.cli.reproduce.synthetic import reproduce_long, reproduce_synthetic

    experiments = {"synthetic": reproduce_synthetic, "long": reproduce_long, "ar1": reproduce_ar1}
    name, trials, seed = options.experiment, options.trials, options.seed
    if trials is not None and not 1 <= trials <= _MOST_TRIALS:
        raise InputError(f"--trials is {trials}: give 1 to {_MOST_TRIALS:,}.")
    if seed < 0:
        raise InputError(f"--seed is {seed}: give 0 or more.")
    with (
        Executor(options.jobs, scheduler=options.scheduler) as runner,
        output.claimed(),
        runner.resuming(output.path / f"{name}.partial", f"{name} {trials} {seed}"),
        output.publishing(name) as drafts,
    ):
        experiments[name](drafts, trials=trials or PAPER_TRIALS, seed=seed, runner=runner)
        return (drafts / "table.txt").read_text(encoding="utf-8")


def published(mean_n: float, sigma_n: float, coverage: float) -> dict[str, float]:
    """The paper's values, under the keys that put them beside ours."""
    values = {"mean_n": mean_n, "sigma_n": sigma_n, "coverage": coverage}
    return {f"published_{name}": value for name, value in values.items()}
