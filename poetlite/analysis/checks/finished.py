"""What a check is given, a finished fit or a part of it, and what it gives, a `Concern`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from poetlite._support.arrays import Floats
from poetlite.analysis.alternatives import Alternative, alternatives
from poetlite.analysis.best_fit import SingleVisitRefit
from poetlite.analysis.posterior import Draws
from poetlite.analysis.search import Search, search
from poetlite.likelihood.mixture import Mixture
from poetlite.likelihood.parameters import Row, Sharing
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.visit import Visit
from poetlite.models.orbit import Kind
from poetlite.products.analysis import Detrended, NoiseFit
from poetlite.products.quantities import QUANTITIES, Quantity, built_in
from poetlite.settings.planet import Planet

DETECTED = 3.0  # sigmas
# The kinds of parameter that say when an event falls.
TIMES = ("transit_time", "eclipse_time", "period", "e_cos_omega", "time_offset")


class Severity(IntEnum):
    """How much a concern bears on the result."""

    NOTE = 1  # The numbers stand, and there is something to know about them.
    WARNING = 2  # The numbers or their errors may be off.
    SEVERE = 3  # The result should not be quoted.


class Concern(NamedTuple):
    """One finding of one check."""

    severity: Severity
    text: str


def note(text: str) -> Concern:
    return Concern(Severity.NOTE, text)


def warning(text: str) -> Concern:
    return Concern(Severity.WARNING, text)


def severe(text: str) -> Concern:
    return Concern(Severity.SEVERE, text)


def texts(concerns: Iterable[Concern], least: Severity = Severity.NOTE) -> tuple[str, ...]:
    """The messages of at least this severity, each once. The most severe come first."""
    ranked = sorted(concerns, key=lambda concern: -concern.severity)
    return tuple(dict.fromkeys(text for severity, text in ranked if severity >= least))


@dataclass(frozen=True)
class FinishedFit:
    """One or more visits, sampled and summarised under the noise method named `method`."""

    detrended: tuple[Detrended, ...]
    method: str
    draws: Draws
    summary: NoiseFit
    agreement: Table | None = None
    times: Table | None = None

    @property
    def sharing(self) -> Sharing:
        return self.draws.model.sharing

    @cached_property
    def visits(self) -> list["FinishedVisit"]:
        return [FinishedVisit(self, index) for index in range(len(self.detrended))]

    @cached_property
    def planets(self) -> list["FinishedPlanet"]:
        """Each planet in each visit that models it."""
        visits = enumerate(self.draws.model.visits)
        return [FinishedPlanet(self, k, planet) for k, visit in visits for planet in visit.planets]


@dataclass(frozen=True)
class FinishedVisit:
    """One visit of a finished fit. Its quantities go by their local names."""

    whole: FinishedFit
    index: int

    @property
    def detrended(self) -> Detrended:
        return self.whole.detrended[self.index]

    @property
    def mixture(self) -> Mixture:
        return self.whole.draws.model.mixtures[self.index]

    @property
    def visit(self) -> Visit:
        return self.whole.draws.model.visits[self.index]

    @property
    def rows(self) -> dict[str, Row]:
        """The visit's parameters, with the bounds and priors that the whole fit gave them."""
        table = self.whole.draws.model.table
        pairs = zip(self.visit.parameters, table.indices[self.index], strict=True)
        return {own.name: replace(table.rows[place], name=own.name) for own, place in pairs}

    @property
    def best_values(self) -> Floats:
        """The best fit, in the order of the visit's parameters."""
        draws = self.whole.draws
        return draws.best[draws.model.table.indices[self.index]]

    @cached_property
    def fitted(self) -> dict[str, Floats]:
        """The samples of each of the visit's parameters."""
        draws = self.whole.draws
        own = draws.samples[..., draws.model.table.indices[self.index]]
        return self.visit.by_name(own.reshape(-1, own.shape[-1]) if own.size else own[0])

    @cached_property
    def _linear_fit(self) -> tuple[Floats, Floats]:
        state, raw = self.mixture.best, self.visit.residuals(self.best_values)
        coefficients = state.coefficients(raw)
        return coefficients, raw - coefficients @ self.visit.design

    @property
    def residuals(self) -> Floats:
        """What the best fit leaves, with its red noise, in units of the errors."""
        return self._linear_fit[1]

    @cached_property
    def unexplained(self) -> Floats:
        """The residuals as a fraction of the flux, with any steps and flares put back."""
        (coefficients, residuals), visit = self._linear_fit, self.visit
        found = (
            coefficients[terms] @ visit.design[terms] for terms in visit.anomaly_places.values()
        )
        return (residuals + sum(found)) * visit.error

    @cached_property
    def alternatives(self) -> list[list[Alternative]]:
        """The other configs that fit better, for each set of planets whose transits overlap."""
        draws = self.whole.draws
        refit = SingleVisitRefit(draws.model, draws.best, self.index)
        widths = self.mixture.best.linear().widths
        return list(alternatives(self.visit, refit.parameters, widths, refit.common))

    @property
    def planets(self) -> list["FinishedPlanet"]:
        return [planet for planet in self.whole.planets if planet.index == self.index]

    def full_name(self, name: str) -> str:
        full = self.whole.sharing.name(self.index, name)
        return self.whole.summary.aliases.get(full, full)

    def about(self, text: str) -> str:
        return text

    def samples(self, name: str) -> Floats:
        """The samples of a fitted or derived quantity. There are none if it does not vary."""
        table, full = self.whole.summary.samples, self.full_name(name)
        return np.asarray(table[full]) if full in table.colnames else np.empty(0)


@dataclass(frozen=True)
class FinishedPlanet(FinishedVisit):
    """One planet in one visit of a finished fit. Its quantities go by their plain names."""

    model: PlanetModel

    @property
    def planet(self) -> Planet:
        """As the config describes it."""
        return self.model.planet

    @cached_property
    def values(self) -> dict[str, Floats]:
        """The samples of each of its elements."""
        return self.model.values(self.fitted)

    @cached_property
    def middle(self) -> dict[str, float]:
        """Their medians."""
        return {name: float(np.median(samples)) for name, samples in self.values.items()}

    @cached_property
    def searches(self) -> dict[Kind, Search]:
        """A search of the whole light curve for each kind of event that is fitted in it."""
        widths, kinds = self.mixture.best.linear().widths, self.model.kinds
        kinds = tuple(kind for kind in kinds if kind not in self.model.in_gaps)
        found = {k: search(self.visit, self.model, k, self.best_values, widths) for k in kinds}
        return {kind: one for kind, one in found.items() if one}

    def depths(self, kind: Kind) -> Floats:
        """The samples of an event's depth."""
        return self.values["depth"] if kind == "eclipse" else self.values["rp_over_rs"] ** 2

    def detected(self, kind: Kind) -> bool:
        """Whether the event's depth is three sigma from zero, on either side."""
        # With a scatter between visits, the mean can be far less sure than this visit's own depth.
        own = "own_depth" if kind == "eclipse" else "own_rp_over_rs"
        depths = self.values.get(own, self.depths(kind))
        return bool(abs(np.median(depths)) >= DETECTED * depths.std())

    def full_name(self, name: str) -> str:
        quantity = built_in(name) if name in QUANTITIES else Quantity(name, "")
        planet = self.model.name if quantity.role == "planet" else ""
        return super().full_name(replace(quantity, planet=planet).local_name)

    def about(self, text: str) -> str:
        return self.model.about(text)
