"""Least-squares fits of one visit: for white noise, and again after a fit of all the visits."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from poetlite._support.arrays import Floats
from poetlite.inference.optimise import BestFit
from poetlite.inference.space import Space
from poetlite.likelihood.model import Model, fit_visit
from poetlite.likelihood.parameters import ParameterTable, Row, moved
from poetlite.likelihood.planet import STANDS_FOR
from poetlite.likelihood.states import Linearised, State, WeightedState
from poetlite.likelihood.visit import Visit
from poetlite.models.elements import POLAR, SIZES
from poetlite.noise.averaging import time_average


@dataclass(frozen=True)
class Solution:
    """A visit, the detector priors that it allows, and the least-squares fit under the best."""

    visit: Visit
    state: State
    fit: BestFit

    @cached_property
    def coefficients(self) -> Floats:
        return self.state.coefficients(self.visit.residuals(self.fit.values))

    @cached_property
    def residuals(self) -> Floats:
        """In units of the errors, and without any variability of the star."""
        return self.state.whitened(self.visit.residuals(self.fit.values))

    @property
    def chi_square(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def deviance(self) -> float:
        """χ², plus what the star's variability costs. This compares fits of the same points."""
        return self.chi_square + self.state.whitener.log_determinant

    @cached_property
    def freedom(self) -> float:
        """The effective number of parameters, the detector's included."""
        return len(self.fit.free) + detector_freedom(self.visit, self.state)

    @property
    def reduced_chi_square(self) -> float:
        return self.chi_square / max(self.residuals.size - self.freedom, 1.0)

    @property
    def bic(self) -> float:
        return self.deviance + self.freedom * math.log(self.residuals.size)

    @property
    def scatter(self) -> float:
        """The typical residual of a bin, corrected for what the parameters take up."""
        return math.sqrt(self.reduced_chi_square / np.mean(self.visit.error**-2))

    @property
    def beta(self) -> float:
        """By how much red noise inflates errors, according to time averaging."""
        return float(time_average(self.residuals).beta_max)


def detector_freedom(visit: Visit, state: State) -> float:
    smoother = visit.detector.smoother
    # A smoother already holds the constant.
    return state.linear().freedom + (max(smoother.freedom - 1, 0) if smoother else 0)


def solve(visit: Visit, start: Mapping[str, float] | None = None) -> Solution:
    """Fit with the errors at their present scale. Parameters named in `start` begin there.

    A deep event is fitted again, with the weights that suit its first fit.
    """
    first = _solve_once(visit, start or {})
    weighted = visit.weighted_for(visit.signal(first.fit.values))
    return first if weighted is visit else _solve_once(weighted, first.fit.best)


def _solve_once(visit: Visit, start: Mapping[str, float]) -> Solution:
    parameters = [row.starting_at(start) for row in visit.parameters]
    state = Linearised(visit, Space(parameters).template, free_scale=False).white()
    return Solution(visit, state, fit_visit(visit, [WeightedState(state)], parameters))


def solve_and_rescale(visit: Visit, start: Mapping[str, float] | None = None) -> Solution:
    """Fit, scale the errors so that reduced χ² is 1 if that is allowed, and fit again."""
    first = solve(visit, start)
    visit = first.visit
    if visit.spec.settings.rescale_errors:
        visit = replace(visit, scale=visit.scale * max(math.sqrt(first.reduced_chi_square), 1e-3))
    return solve(visit, first.fit.best)


@dataclass(frozen=True)
class SingleVisitRefit:
    """The visit at `index` of a model, whose best fit is `best`.

    Without `own_noise`, the noise stays as the whole fit judged it, which is quicker.
    """

    model: Model
    best: Floats
    index: int
    own_noise: bool = True

    @property
    def visit(self) -> Visit:
        return self.model.visits[self.index]

    @cached_property
    def parameters(self) -> tuple[Row, ...]:
        """At the best fit, under their local names, and with the bounds that the whole fit had."""
        table, found = self.model.table, []
        names = {row.name for row in self.visit.parameters}
        for own, place in zip(self.visit.parameters, table.indices[self.index], strict=True):
            row = replace(table.rows[place], name=own.name, value=float(self.best[place]))
            if own.same_as in names:
                row = replace(own, value=row.value)
            elif row.same_as:
                row = replace(row, fixed=True, same_as=None)
            found.append(row)
        return tuple(found)

    @cached_property
    def common(self) -> tuple[str, ...]:
        """The fitted parameters that the visit has in common with others."""
        others = [own for k, own in enumerate(self.model.table.indices) if k != self.index]
        shared = np.isin(self.model.table.indices[self.index], np.concatenate([[], *others]))
        pairs = zip(self.parameters, shared, strict=True)
        return tuple(row.name for row, is_shared in pairs if is_shared and not row.fixed)

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """Those of `common` that this visit would fit by itself."""
        held = {row.name for row in self.visit.parameters if row.fixed}
        held |= {one[1] for planet in self.visit.planets for one in planet.scattered}
        for planet in self.visit.planets:
            if not planet.measures("transit") and planet.measures("eclipse"):
                held |= {planet.local(name) for name in (*SIZES, *POLAR, *STANDS_FOR)}
        return tuple(name for name in self.common if name not in held)

    @cached_property
    def noise(self) -> Sequence[WeightedState]:
        """The noise, as judged from the visit's own best fit.

        In the whole fit, a visit that disagrees with the others passes that off as red noise.
        """
        whole = self.model.mixtures[self.index].representatives
        if not (self.own_noise and self.measured):
            return whole
        # One visit cannot tell a change of the period from a change of the epoch.
        freed = set(self.measured) - {planet.local("period") for planet in self.visit.planets}
        start = self.holding(set(self.common) - freed)
        table = ParameterTable.of([moved(start, fit_visit(self.visit, whole, start).values)])
        return replace(self.model, visits=(self.visit,), table=table).mixtures[0].representatives

    def own_value(self, name: str) -> tuple[float, float]:
        """The visit's own value of a parameter that it measures, and its error.

        It is fitted without its prior, beside the visit's private parameters. The other common ones
        stay at the joint best fit, so the visits' values are independent of each other.
        """
        at_mean = self.holding(self.common, unscattered=[name])
        held = self.fit(at_mean)
        own = self.fit(
            [replace(p, fixed=False, prior=None) if p.name == name else p for p in at_mean]
        )
        # Near a bound the curvature can overstate what the data say, and the fall in χ² does not.
        shift, gain = abs(own.best[name] - held.best[name]), held.chi_square - own.chi_square
        return own.best[name], max(own.std[name], shift / math.sqrt(max(gain, 1.0)))

    def holding(self, names: Collection[str], unscattered: Collection[str] = ()) -> list[Row]:
        """The parameters with some held, and with some at their mean despite any scatter."""
        trios = (one for planet in self.visit.planets for one in planet.scattered)
        zero = {deviation for name, _, deviation in trios if name in unscattered}
        found = [replace(p, fixed=True) if p.name in names else p for p in self.parameters]
        return [replace(p, value=0.0, fixed=True) if p.name in zero else p for p in found]

    def fit(self, rows: Sequence[Row], visit: Visit | None = None) -> BestFit:
        """The best fit of these rows, to this visit or to another model of its points."""
        return fit_visit(visit or self.visit, self.noise, rows)
