"""How a stage hands over its work, without knowing where it will run.

A stage splits its work into independent tasks and gives them to a `Runner`. The one here runs them
in turn. The pipeline passes one that uses several cores or a cluster, and keeps finished tasks.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Task = TypeVar("Task")
Arrays = dict[str, NDArray[Any]]


class LongTask:
    """Work that is done in one piece, and can be carried on from its state. This one keeps none.

    `saved` is the state that an interrupted run left, if there is one.
    """

    saved: Arrays | None = None

    def report(self, done: int, planned: int, state: Callable[[], Arrays]) -> None:
        """Say how many steps are done, of those planned so far. `state()` may be stored."""


class Runner:
    """Runs independent tasks. The default runs them one by one and stores nothing."""

    jobs: int = 1

    def map(
        self,
        function: Callable[[Task], Arrays],
        tasks: Sequence[Task],
        *,
        label: str,
        threads: bool = False,
    ) -> list[Arrays]:
        """`function(task)` for every task, in order.

        `label` names the progress bar and any stored results, and is unique within a stage.
        `threads` says that the function spends most of its time outside the interpreter lock.
        """
        return [function(task) for task in tasks]

    @contextlib.contextmanager
    def long_task(self, label: str) -> Iterator[LongTask]:
        """Follow work that the caller does itself. `label` is as for `map`."""
        yield LongTask()


def run_in_batches(
    work: Callable[[range], Arrays], trials: int, size: int, runner: Runner | None, label: str
) -> Arrays:
    """Call `work` on the indices of `size` trials at a time, and join the rows that it gives."""
    batches = [range(first, min(first + size, trials)) for first in range(0, trials, size)]
    parts = (runner or Runner()).map(work, batches, label=label)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
