"""One case: draw it from its seed, fit it, and compare the result with the truth."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from campaign.configs import MISTAKES, honest_analysis
from campaign.systems import random_system
from poetlite import InputError
from poetlite.settings import FitSettings

# A fit with a mistake seldom converges, and its verdict does not wait on that, so it gets fewer.
_STEPS = {False: FitSettings.max_samples, True: 100_000}
FAINT = 5.0  # An event of fewer sigmas hardly measures its own time or shape.


class Comparison(NamedTuple):
    """A fitted value against the truth. It is `wrong` if over 4σ off and beyond every sample."""

    name: str
    kind: str
    sigmas: float
    covered: bool
    wrong: bool


@dataclass
class Outcome:
    """A refusal counts as a reason not to quote. `causes` are the words that name the mistake."""

    seed: int
    about: str
    causes: tuple
    reasons: tuple = ()
    warnings: tuple = ()
    comparisons: list = field(default_factory=list)

    @property
    def wrong(self):
        return any(one.wrong for one in self.comparisons)

    @property
    def verdict(self):
        if not self.reasons:
            return "quotable and wrong" if self.wrong else "quotable and right"
        if any(word in text for word in self.causes for text in self.reasons):
            return "not quotable, mistake named"
        if not self.comparisons:
            return "no result"
        slow = all("did not converge" in text for text in self.reasons)
        return (
            f"{'out of steps' if slow else 'not quotable'} and {'wrong' if self.wrong else 'right'}"
        )


def draw_case(seed, mistaken=False, real_data=None):
    """The system, its analysis and the mistake. Systems are drawn until one can reveal that."""
    random = np.random.default_rng([seed, mistaken])
    mistake = list(MISTAKES)[seed % len(MISTAKES)] if mistaken else None
    while True:
        system = random_system(random, real_data)
        analysis = honest_analysis(random, system)
        planet = str(random.choice(list(system.planets)))
        if not mistake or mistake(random, system, analysis, planet):
            return system, analysis, mistake


def run_case(seed, mistaken=False, real_data=None, steps=None):
    system, analysis, mistake = draw_case(seed, mistaken, real_data)
    visits = ", ".join(f"{v.signal} {v.curve.band} {v.noise}" for v in system.visits.values())
    about = f"{len(system.planets)} planets, timing {system.timing}; {visits}"
    outcome = Outcome(seed, f"{about}; {mistake.__name__}" if mistake else about, ())
    outcome.causes = MISTAKES.get(mistake, ())
    steps = steps or _STEPS[mistaken]
    try:
        detrended, fit = analysis.run(system, steps)
    except InputError as error:
        outcome.reasons = (str(error),)
        return outcome
    outcome.reasons = fit.reasons
    outcome.warnings = (*fit.warnings, *(text for v in detrended.values() for text in v.warnings))
    outcome.comparisons = list(compare(system, fit.fits[fit.adopted]))
    return outcome


def compare(system, result):
    """Each sampled or derived quantity that has a true value."""
    for name, quantity in result.quantities.items():
        found = result.parameters[name]
        if name not in result.samples.colnames or not found.std > 0:
            continue
        if (known := _truth(system, quantity, found.median)) is None:
            continue
        (truth, signal), samples = known, result.samples[name]
        sigmas = (found.median - truth) / found.std
        wrong = abs(sigmas) > 4 and not samples.min() <= truth <= samples.max()
        kind = quantity.kind + " (faint)" * bool(signal < FAINT)
        yield Comparison(name, kind, sigmas, bool(found.low <= truth <= found.high), bool(wrong))


def _truth(system, quantity, near):
    """The true value, and the signal to noise of the events that measure it."""
    kind, visits = quantity.kind, system.visits
    if kind == "stellar_density" and not quantity.planet:
        return system.density, np.inf
    if (planet := system.planets.get(quantity.planet)) is None:
        return None
    own = [name for name, visit in visits.items() if quantity.owner in ("", name, visit.curve.band)]
    event = (
        "eclipse" if kind in ("depth", "amplitude", "eclipse_time", "e_cos_omega") else "transit"
    )
    sigmas = system.sigmas(planet.name, event)
    signal = np.linalg.norm([sigmas.get(name, 0.0) for name in own])
    depth = planet.depths[visits[own[0]].curve.band]
    truths = {
        "rp_over_rs": planet.radius,
        "a_over_rs": planet.size,
        "impact_parameter": planet.impact,
        "e_cos_omega": planet.e * np.cos(np.radians(planet.omega)),
        "depth": depth,
    }
    if planet.swing:
        truths |= {"amplitude": planet.swing * depth}
    # With timing variations, the ephemeris is only a line through the times.
    if system.timing != "ttv":
        truths |= {"period": planet.period}
    if system.timing != "ttv" or quantity.scope == "event":
        truths |= {"transit_time": planet.time("transit", planet.orbit_near("transit", near))}
    if kind == "eclipse_time" and not planet.e:  # Else batman's time is not the eclipse's middle.
        truths |= {kind: planet.time("eclipse", planet.orbit_near("eclipse", near))}
    return (truths[kind], signal) if kind in truths else None
