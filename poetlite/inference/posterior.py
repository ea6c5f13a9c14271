"""The outcome of sampling: the chains as they stand, and the posterior that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError, suggest
from poetlite._support.runner import Arrays
from poetlite._support.text import first_few
from poetlite.inference.blocks import BlockProposals
from poetlite.inference.diagnostics import Convergence, Diagnosis, diagnose, stands_still
from poetlite.inference.intervals import Summary, summarise
from poetlite.inference.space import Space
from poetlite.inference.walk import ACCEPTED, EXTRA_COLUMNS, LOG_PROBABILITY, NON_FINITE

_MOST_NAMES = 8
_SCALARS = (
    "identity",
    "thin",
    "burnt",
    "automatic",
    "round_end",
    "warm_ups",
    "start_log_probability",
)


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The chains so far. Lengths count stored rows, of which the first is a chain's start.

    Attributes
    ----------
    identity
        A digest of the parameters and settings, which a resumed run must share.
    rows
        As (chain, row, column): see `walk`.
    streams
        The state of each chain's random numbers.
    burnt, automatic
        Rows before `burnt` are burn-in. If `automatic`, it grows as the run needs.
    round_end
        The proposals stay as they are until the chains have this many rows.
    warm_ups
        How many more rounds may be spent waiting for the proposals to fit.
    diagnoses
        Those already made of the rows kept, by name.
    """

    identity: str
    rows: Floats
    streams: tuple[Mapping[str, Any], ...]
    proposals: BlockProposals
    thin: int
    burnt: int
    automatic: bool
    round_end: int
    warm_ups: int
    start_log_probability: float
    diagnoses: Mapping[str, Diagnosis] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return self.rows.shape[1]

    @property
    def first_kept(self) -> int:
        """A run cut short in or just after its burn-in keeps its last half."""
        if self.burnt < self.length and (self.diagnoses or not self.automatic):
            return self.burnt
        return max(min(self.burnt, self.length // 2), 1)

    def acceptance(self, first: int) -> float:
        """The fraction of proposals accepted from row `first` on."""
        accepted = self.rows[:, -1, ACCEPTED] - self.rows[:, first - 1, ACCEPTED]
        return float(accepted.sum()) / (len(self.rows) * (self.length - first) * self.thin)

    def halved(self) -> "Progress":
        """With every other row dropped. The length must be odd, so that the last one stays."""
        return replace(
            self,
            rows=self.rows[:, ::2].copy(),
            thin=2 * self.thin,
            burnt=1 + self.burnt // 2,
            round_end=1 + self.round_end // 2,
        )

    def to_arrays(self) -> Arrays:
        words = [
            [part for key in ("state", "inc") for part in divmod(stream["state"][key], 2**64)]
            for stream in self.streams
        ]
        return {
            "rows": self.rows,
            "streams": np.array(words, dtype=np.uint64),
            **{name: np.asarray(getattr(self, name)) for name in _SCALARS},
            **self.proposals.to_arrays(),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Progress":
        try:
            return cls(
                rows=np.array(arrays["rows"], dtype=float),
                streams=tuple(_stream(*words) for words in np.asarray(arrays["streams"]).tolist()),
                proposals=BlockProposals.from_arrays(arrays),
                **{name: np.asarray(arrays[name]).item() for name in _SCALARS},
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"`resume` is not the `state` of an earlier run ({error}). Leave it out to "
                "start again."
            ) from error


def _stream(state_high: int, state_low: int, step_high: int, step_low: int) -> dict[str, Any]:
    state = {"state": state_high << 64 | state_low, "inc": step_high << 64 | step_low}
    return {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}


def diagnosis_of(name: str, rows: Floats, space: Space) -> Diagnosis:
    """The start is added first, so that ranks tie as they do among the samples that users get."""
    slot = space.free_names.index(name)
    return diagnose(rows[..., slot] + (0.0 if space.logarithmic[slot] else space.start[slot]))


class Posterior:
    """Samples of a posterior, after burn-in and thinning.

    `posterior[name]` is one parameter's samples, as (chain, step).

    Parameters
    ----------
    space, progress, target
        The parameters, the chains so far, and when to stop. `sample` supplies all three.
    widths
        The width that the posterior of each free parameter was expected to have.

    Attributes
    ----------
    names, free
        The names of all parameters, and of those that were sampled.
    burn_in
        The steps discarded from each chain.
    steps
        The steps taken over all chains, burn-in included.
    log_probability
        At each sample, as (chain, step): the log-likelihood, less half the squared offset from
        each Gaussian prior.
    acceptance
        The fraction of proposals accepted after burn-in.
    non_finite
        How many proposals were rejected because their likelihood was not finite.
    """

    def __init__(
        self, space: Space, progress: Progress, target: Convergence, widths: Floats | None = None
    ) -> None:
        self._space, self._progress, self._target = space, progress, target
        # Those that the posterior was expected to have, in the order of the free parameters.
        self._widths = np.zeros(len(space.free)) if widths is None else widths
        rows, first, thin = progress.rows, progress.first_kept, progress.thin
        self._kept = rows[:, first:]
        self._diagnoses: dict[str, Diagnosis] = dict(progress.diagnoses)
        self.names, self.free = space.names, space.free_names
        self.burn_in = (first - 1) * thin
        self.steps = len(rows) * (rows.shape[1] - 1) * thin
        self._planned_steps = len(rows) * (progress.round_end - 1) * thin
        self.log_probability = self._kept[..., LOG_PROBABILITY]
        self.acceptance = progress.acceptance(first)
        self.non_finite = int(rows[:, -1, NON_FINITE].sum())

    @cached_property
    def free_samples(self) -> Floats:
        """The samples as (chain, step, parameter), in the order of `free`."""
        return self._space.from_position(self._kept[..., :-EXTRA_COLUMNS])

    @cached_property
    def samples(self) -> Floats:
        """The samples as (chain, step, parameter), in the order of `names`."""
        source = self._space.source
        return np.where(source >= 0, self.free_samples[..., source], self._space.template)

    def __getitem__(self, name: str) -> Floats:
        index = self._index(name)
        slot = self._space.source[index]
        if slot < 0:
            return np.full(self._kept.shape[:2], self._space.template[index])
        return self.free_samples[..., slot]

    @cached_property
    def values(self) -> Floats:
        """Every parameter, in order, at the most probable point seen, the start included."""
        rows = self._progress.rows
        best = rows[np.unravel_index(rows[..., LOG_PROBABILITY].argmax(), rows.shape[:2])]
        if not best[LOG_PROBABILITY] > self._progress.start_log_probability:
            return self._space.template.copy()
        return self._space.full(self._space.from_position(best[:-EXTRA_COLUMNS]))

    @property
    def best(self) -> dict[str, float]:
        """`values`, by name."""
        return dict(zip(self.names, self.values.tolist(), strict=True))

    def summary(self, name: str) -> Summary:
        """The best value, median, standard deviation and intervals of one parameter.

        If chains did not move, the standard deviation and the intervals are NaN.

        Parameters
        ----------
        name
            One of `names`.

        Returns
        -------
        Summary
            The statistics of that parameter's samples.
        """
        index = self._index(name)
        found = summarise(self[name], self.values[index])
        return found.without_interval() if self._still and self._space.source[index] >= 0 else found

    @cached_property
    def summaries(self) -> Mapping[str, Summary]:
        """The summary of every parameter, by name."""
        return {name: self.summary(name) for name in self.names}

    @property
    def r_hat(self) -> dict[str, float]:
        """Rank-normalised split R-hat of each free parameter."""
        return {name: self._diagnosis(name).r_hat for name in self.free}

    @property
    def effective_samples(self) -> dict[str, float]:
        """Bulk effective sample size of each free parameter."""
        return {name: self._diagnosis(name).effective_samples for name in self.free}

    @property
    def converged(self) -> bool:
        """Whether R-hat and the effective sample size met their targets."""
        return not self.problem

    @cached_property
    def problem(self) -> str:
        """A sentence that says why the chains have not converged. Empty if they have."""
        target, failing = self._target, self._failing
        if not failing:
            return ""
        if self._still:
            return (
                f"The chains did not converge in {self.steps:,} steps, and one or more did not "
                f"move in {first_few(self._still, _MOST_NAMES)}, so no interval is given. Fix or "
                "bound what the data do not constrain, or start nearer the best fit."
            )
        worst = max(failing, key=lambda name: self._diagnosis(name).shortfall(target))
        r_hat, effective = self._diagnosis(worst)
        others = first_few([name for name in failing if name != worst], _MOST_NAMES)
        return (
            f"The chains did not converge in {self.steps:,} steps: '{worst}' has R-hat "
            f"{r_hat:.3f} (target under {target.r_hat:g}) and an effective sample size of "
            f"{int(effective)} (target {target.effective_samples:g})"
            f"{f', and these fall short too: {others}' if others else ''}. "
            "Raise max_samples, or fix or bound what the data do not constrain."
        )

    @cached_property
    def _failing(self) -> list[str]:
        target = self._target
        return [n for n in target.names or self.free if not self._diagnosis(n).meets(target)]

    @cached_property
    def _still(self) -> list[str]:
        """Of the parameters that have not converged, those in which a chain did not move."""
        widths = dict(zip(self.free, self._widths, strict=True))
        return [name for name in self._failing if stands_still(self[name], widths[name])]

    @property
    def state(self) -> Arrays:
        """Plain arrays, fit for `numpy.savez`, that continue the run exactly as `resume`."""
        return self._progress.to_arrays()

    def to_arviz(self) -> Any:
        """The free parameters and `lp`, the log-probability, in ArviZ's container.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The samples, in whichever of the two the installed ArviZ uses.
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("Export needs ArviZ: pip install arviz") from error
        groups = {
            "posterior": {name: self[name] for name in self.free},
            "sample_stats": {"lp": self.log_probability},
        }
        convert: Any = arviz.from_dict
        return convert(**groups) if arviz.__version__.startswith("0.") else convert(groups)

    def __str__(self) -> str:
        width = max(len(name) for name in (*self.free, "parameter"))
        titles = "".join(f"{title:>17}" for title in ("best", "median", "low", "high"))
        lines = [f"{'parameter':<{width}}{titles}{'std':>11}{'R-hat':>8}{'effective':>11}"]
        for name in self.free:
            one, (r_hat, effective) = self.summary(name), self._diagnosis(name)
            digits = 6
            if one.std > 0:
                digits = int(np.clip(np.log10(abs(one.median) / one.std + 1) + 3, 3, 14))
            numbers = (one.best, one.median, one.low, one.high)
            cells = "".join(f" {number:16.{digits}g}" for number in numbers)
            lines.append(f"{name:<{width}}{cells}{one.std:11.3g}{r_hat:8.3f}{effective:11.0f}")
        lines.append(f"{self.steps:,} steps, {self.acceptance:.0%} accepted after burn-in.")
        return "\n".join([*lines, self.problem or "The chains converged."])

    def _index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"There is no parameter '{name}'. {suggest(str(name), self.names)}")
        return self.names.index(name)

    def _diagnosis(self, name: str) -> Diagnosis:
        if name not in self._diagnoses:
            self._diagnoses[name] = diagnosis_of(name, self._kept, self._space)
        return self._diagnoses[name]
