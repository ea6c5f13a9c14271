"""The checks behind the warnings, and the one place that judges a finished fit.

A check is a function that yields a `Concern` for each thing that it finds, and nothing for a sound
fit. To add one, list it here. Concerns of equal severity are shown in the order of these lists.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from poetlite.analysis.checks import bounds, dips, errors, events, parameters, transits, visits
from poetlite.analysis.checks.finished import (
    Concern,
    FinishedFit,
    FinishedPlanet,
    FinishedVisit,
    Severity,
    texts,
)
from poetlite.products.analysis import NoiseFit

# These see one planet in one visit, and those of the next list one visit. The names of the visit
# and of the planet are put before each message.
PLANET_CHECKS: tuple[Callable[[FinishedPlanet], Iterable[Concern]], ...] = (
    parameters.limb_darkening,
    events.misplaced,
    parameters.eclipse_depth,
    parameters.radius,
    parameters.planet_flux,
    events.signal,
    parameters.duration,
    errors.other_choices,
    events.followed,
)
VISIT_CHECKS: tuple[Callable[[FinishedVisit], Iterable[Concern]], ...] = (
    transits.other_configs,
    dips.possible_transits,
    dips.events_left_out,
    errors.noise_model,
    errors.long_rows,
    parameters.priors,
    bounds.bounds,
    errors.correlated_residuals,
)
# These see all the visits together.
WHOLE_CHECKS: tuple[Callable[[FinishedFit], Iterable[Concern]], ...] = (
    errors.sampling,
    errors.slow_noise,
    visits.period_aliases,
    visits.timing_variations,
    visits.disagreement,
    visits.simultaneous,
    visits.held_values,
    visits.borrowed_values,
    visits.grazing,
    visits.clock_offsets,
    visits.eccentricity,
    parameters.star,
)
Part = TypeVar("Part", bound=FinishedVisit)


def judge(fit: FinishedFit) -> tuple[NoiseFit, list[Concern]]:
    """The summary with its warnings and any upper limits added, and the concerns behind those."""
    if not fit.draws.moved:
        return _without_intervals(fit)
    concerns = [concern for check in PLANET_CHECKS for concern in _of_each(check, fit.planets)]
    concerns += [concern for check in VISIT_CHECKS for concern in _of_each(check, fit.visits)]
    concerns += [concern for check in WHOLE_CHECKS for concern in check(fit)]
    limits, undetected = events.upper_limits(fit.planets)
    concerns += undetected
    statistics = {**fit.summary.statistics, **limits}
    return _with_messages(replace(fit.summary, statistics=statistics), concerns), concerns


def _with_messages(summary: NoiseFit, concerns: list[Concern]) -> NoiseFit:
    reasons = texts(concerns, Severity.SEVERE)
    return replace(summary, warnings=texts(concerns), reasons=reasons)


def _of_each(check: Callable[[Part], Iterable[Concern]], parts: list[Part]) -> Iterator[Concern]:
    """What several visits say in the same words, as of a shared value, is said once."""
    sources: dict[Concern, list[int]] = {}
    for one in parts:
        for severity, text in dict.fromkeys(check(one)):
            sources.setdefault(Concern(severity, one.about(text)), []).append(one.index)
    for (severity, text), indices in sources.items():
        yield Concern(severity, parts[0].whole.sharing.about(indices, text))


def _without_intervals(fit: FinishedFit) -> tuple[NoiseFit, list[Concern]]:
    """Chains that did not move give no errors, and most checks would be misled by them."""
    # A misplaced event and visits that disagree show in the best fit, and may be the cause.
    concerns = list(_of_each(events.misplaced, fit.planets))
    concerns += [*errors.sampling(fit), *visits.disagreement(fit)]
    space = fit.draws.model.space
    held = {name for name, slot in zip(space.names, space.source, strict=True) if slot < 0}
    estimates = {
        name: one if name in held else replace(one, std=math.nan, low=math.nan, high=math.nan)
        for name, one in fit.summary.parameters.items()
    }
    return _with_messages(replace(fit.summary, parameters=estimates), concerns), concerns
