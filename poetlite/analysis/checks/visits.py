"""Checks on what visits have in common, and on a fitted orbit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from astropy.table import Table
from scipy.linalg import orth
from scipy.special import chdtrc

from poetlite._support.text import first_few
from poetlite.analysis.checks.finished import (
    TIMES,
    Concern,
    FinishedFit,
    FinishedPlanet,
    note,
    severe,
    warning,
)
from poetlite.analysis.joint import overlaps, same_clock
from poetlite.analysis.refits import per_eclipse_name
from poetlite.likelihood.ephemeris import orbit_of

_FALSE_ALARMS = 0.01  # the share of sound fits that are warned of, over all their parameters
_FIVE_SIGMA = 5.7e-7
# Transits are shifted if chance does that this seldom, and smeared beyond this share of ingress.
_SHIFTED, _SMEARED = 1e-3, 0.05
_FAR_OFF = 3.0  # standard errors
_ALLOWED = 3.5  # standard errors of the period
_MOST_LISTED, _MANY_ORBITS = 5, 10


def disagreement(fit: FinishedFit) -> Iterator[Concern]:
    """The visits, or the eclipses of one visit, give different values."""
    table = fit.agreement
    if table is None:
        return
    names = list(dict.fromkeys(map(str, table["parameter"])))
    owners = {
        per_eclipse_name(fit.sharing, one.index, one.model): fit.sharing.visits[one.index]
        for one in fit.planets
    }
    for name in names:
        rows = table[table["parameter"] == name]
        chance = rows["p_value"][0]
        quantity = fit.summary.quantities.get(name)
        scatter = quantity and replace(quantity, name=f"{quantity.name}_scatter").full_name
        if chance > _FALSE_ALARMS / len(names) or scatter in fit.summary.parameters:
            continue
        test = f"χ² = {rows['chi_square'][0]:.1f} for {rows['freedom'][0]} degrees of freedom"
        if quantity is None:  # The rows are of one visit's eclipses.
            owner = owners[name] or "this visit"
            yield warning(
                f"The depths of the eclipses of {owner} disagree ({test}): "
                f"{_extremes(rows, 'fraction')}. The model of the detector or star may be at fault."
            )
            continue
        advice = f"stop sharing {quantity.local_name}, or list it in [joint] scatter"
        if quantity.kind in TIMES:
            advice = "and check the period in [planet] and each visit's [data] clock"
        elif quantity.kind == "rp_over_rs":
            advice += (
                ". A shallow one may be diluted, and a deep one may hold a possible transit of "
                "another planet"
            )
        yield (severe if chance < _FIVE_SIGMA else warning)(
            f"The visits disagree on {name} ({test}): {_extremes(rows, quantity.unit)}. Its error "
            f"does not allow for that. Look at those visits alone, {advice}."
        )


def _extremes(rows: Table, unit: str) -> str:
    """The rows that lie the most errors below and above the mean."""
    deviations = rows["value"] - np.average(rows["value"], weights=rows["error"] ** -2)
    deviations = deviations / rows["error"]
    scale, unit = (1e6, " ppm") if unit == "fraction" else (1.0, "")
    texts = []
    for row in (rows[deviations.argmin()], rows[deviations.argmax()]):
        value, error = row["value"] * scale, row["error"] * scale
        digits = max(1 - int(np.floor(np.log10(error))), 0)
        texts.append(f"{row['visit']} gives {value:.{digits}f} ± {error:.{digits}f}{unit}")
    return " and ".join(texts)


def clock_offsets(fit: FinishedFit) -> Iterator[Concern]:
    """Offsets between clocks are fitted, which takes those visits out of the ephemeris."""
    freed = [one for one in fit.visits if np.ptp(one.fitted.get("time_offset", 0.0))]
    if not 0 < len(freed) < len(fit.visits):  # Some visit must keep the clock of the ephemeris.
        return
    listed = [f"{fit.sharing.visits[one.index]} ({one.detrended.curve.clock})" for one in freed]
    yield note(
        f"A clock offset, time_offset, is fitted for {first_few(listed, _MOST_LISTED)}, so "
        "a shared time or period gains little from their times. An offset is fitted wherever the "
        "clocks can differ. To put all the visits on BJD_TDB, set [data] clock, ra and dec; if "
        "they are known to be on one clock, set [fit] fixed = time_offset."
    )


def eccentricity(fit: FinishedFit) -> Iterator[Concern]:
    """e cos ω rests on the time from transit to eclipse, which clocks and light travel change."""
    for one in fit.planets:
        curve, alike = (
            one.detrended.curve,
            (p for p in fit.planets if p.model.name == one.model.name),
        )
        transits = [other for other in alike if "transit" in other.model.kinds]
        is_fitted = "e_cos_omega" in one.model.parameters
        if "eclipse" not in one.model.kinds or not one.samples("e_cos_omega").size:
            continue
        if is_fitted and not one.middle["light_time"]:
            yield note(
                "The orbit has no light-travel time, which delays a close planet's eclipse by 15 "
                "to 50 s and so raises e_cos_omega by about 0.0003. Give [star] radius or "
                "[planet] semi_major_axis."
            )
        if is_fitted:
            yield from _held_period(one, transits)
        if np.ptp(one.values["time_offset"]) or one.values["time_offset"][0]:
            continue
        if transits:
            unsure = not any(same_clock(curve, other.detrended.curve) for other in transits)
            unsure &= not any(np.ptp(other.values["time_offset"]) for other in transits)
        else:
            unsure = is_fitted and curve.clock.lower() != "bjd_tdb"
        if unsure:
            yield warning(
                f"e_cos_omega compares an eclipse on the clock {curve.clock} with a transit that "
                "may be on another, and clocks differ by up to 10 minutes. Set [data] clock, ra "
                "and dec to put all on BJD_TDB."
            )


def _held_period(one: FinishedPlanet, transits: Sequence[FinishedPlanet]) -> Iterator[Concern]:
    """Over many orbits, a held period's error would move the eclipse as an eccentricity does."""
    period, error = one.middle["period"], one.planet.period_err
    apart = [abs(other.model.span[0] - one.model.span[0]) / period for other in transits]
    if np.ptp(one.values["period"]) or not apart or min(apart) < _MANY_ORBITS:
        return
    samples = one.samples("e_cos_omega")
    if error and 0.5 * np.pi * min(apart) * error / period < samples.std():
        return
    if error or abs(np.median(samples)) > 3 * samples.std():
        yield (severe if error else warning)(
            f"e_cos_omega compares an eclipse with a transit {min(apart):.0f} orbits away, and "
            "takes the period to be exact. Give [planet] period_err, and do not hold the period."
        )


def held_values(fit: FinishedFit) -> Iterator[Concern]:
    """A common parameter is held, and the visits' configs give it different values."""
    stated: dict[str, set[float]] = {}
    negligible: dict[str, float] = {}
    for one in fit.visits:
        for parameter in one.visit.parameters:
            name = fit.sharing.name(one.index, parameter.name)
            if parameter.name in fit.sharing.common and name not in fit.summary.sampled:
                stated.setdefault(name, set()).add(parameter.value)
                negligible[name] = 1e-3 * (parameter.step or 0.0)
    for name, values in stated.items():
        if max(values) - min(values) > negligible[name]:
            yield warning(
                f"{name} is held at {fit.summary.parameters[name].best:.12g} for all its visits, "
                f"but their configs give from {min(values):.12g} to {max(values):.12g}. Give one "
                "value in the joint config, or fit it with [fit] free."
            )


def simultaneous(fit: FinishedFit) -> Iterator[Concern]:
    """Visits of unknown channel overlap, although their noise is not the same."""
    for j, k, start, end in overlaps(fit.detrended):
        yield warning(
            f"The visits '{fit.sharing.visits[j]}' and '{fit.sharing.visits[k]}' overlap from "
            f"{start:.4f} to {end:.4f}, and are taken to be independent. If they are in different "
            "channels, set [data] channel in each; if not, remove one."
        )
        return


def borrowed_values(fit: FinishedFit) -> Iterator[Concern]:
    """The visits' configs treat the aperture or the band in ways that cannot all be right."""
    diluted = {one.index: one.middle["dilution"] > 0 for one in fit.planets}
    if len(set(diluted.values())) > 1:
        without = [k for k, value in diluted.items() if not value]
        text = (
            "No dilution is applied, although another visit has one. It belongs to one aperture "
            "and band, so it is never borrowed. If this one has a neighbour too, set its dilution."
        )
        yield note(fit.sharing.about(without, text))
    bands: dict[tuple[float, ...], set[str]] = {}
    for one in fit.planets:
        if any(one.planet.limb_darkening) and one.model.measures("transit"):
            bands.setdefault(one.planet.limb_darkening, set()).add(fit.sharing.bands[one.index])
    for law, names in bands.items():
        if len(names - {""}) > 1:
            yield warning(
                f"The limb darkening ({', '.join(map(str, law))}) is used in "
                f"{' and '.join(sorted(names - {''}))}, but it differs from band to band. Give "
                "each visit's config its own, or remove it to have it fitted."
            )


def grazing(fit: FinishedFit) -> Iterator[Concern]:
    """A grazing eclipse hides a share of the planet that depends on the orbit, which is held."""
    for one in fit.planets:
        orbit = orbit_of(one.planet, one.middle)
        contacts = orbit.contacts("eclipse") if orbit else None
        alike = [other for other in fit.planets if other.model.name == one.model.name]
        fitted = [other for other in alike if np.ptp(other.values.get("inclination", 0.0))]
        if (
            not orbit
            or not one.model.measures("eclipse")
            or np.ptp(one.values.get("inclination", 0.0))
        ):
            continue
        orbits = [orbit_of(other.planet, other.middle) for other in fitted]
        shapes = [contacts, *(other.contacts("eclipse") for other in orbits if other)]
        if any(shape and shape.second == shape.third for shape in shapes):
            text = (
                "The eclipse is grazing, so its depth depends on the share of the planet that is "
                "hidden, and so on the inclination, which is held here. Fit the orbit with a "
                "transit, and list inclination, a_over_rs and rp_over_rs in [joint] shared."
            )
            yield (severe if fitted else warning)(fit.sharing.about([one.index], one.about(text)))


def timing_variations(fit: FinishedFit) -> Iterator[Concern]:
    """Transits that the model ties to one ephemeris do not keep to it."""
    for name in dict.fromkeys(one.model.name for one in fit.planets) if fit.times else ():
        alike = [one for one in fit.planets if one.model.name == name]
        alike.sort(key=lambda one: not one.model.measures("transit"))
        times = _times_of(fit, name)
        times = times[times["event"] == "transit"]
        if any(one.model.sampled_transits for one in alike):
            yield from _mean_ephemeris(alike, times)
            continue
        if alike[0].model.local("transit_time") not in fit.sharing.common:
            times = times[[np.sum(times["visit"] == visit) > 1 for visit in times["visit"]]]
        shape = alike[0].model.timing("transit", alike[0].middle)
        if len(times) < 2 or not shape:
            continue
        sigmas = np.asarray(times["residual"] / times["time_err"])
        chance = chdtrc(len(times) - 1, sigmas @ sigmas)
        shift = float(np.sqrt(np.average(times["residual"] ** 2, weights=times["time_err"] ** -2)))
        is_misled = chance < _FALSE_ALARMS and _ephemeris_shift(alike[0], times) > _FAR_OFF
        if is_misled or chance < _SHIFTED:
            text = (
                f"The transits do not keep to one ephemeris: they stray by {shift * 1440:.1f} "
                f"minutes rms (χ² = {sigmas @ sigmas:.0f} for {len(times)} transits). That smears "
                "their shape, and biases the radius and the ephemeris. Check the period and the "
                "clocks, or set [fit] timing = ttv."
            )
            is_smeared = chance < _FIVE_SIGMA and shift > _SMEARED * shape.ingress
            yield (severe if is_misled or is_smeared else warning)(alike[0].about(text))


def _ephemeris_shift(one: FinishedPlanet, times: Table) -> float:
    """By how many errors the fitted ephemeris would move, were one transit or one visit mistimed.

    A line through few times takes up most of such a mistake, and shows little of it.
    """
    terms = {"transit_time": np.ones(len(times)), "period": times["orbit"] - times["orbit"][0]}
    fitted = [terms[name] for name in terms if np.ptp(one.values[name])]
    if not fitted:
        return 0.0
    weights = 1 / np.asarray(times["time_err"])
    basis = orth((np.array(fitted) * weights).T)
    left = np.asarray(times["residual"]) * weights
    left -= basis @ (left @ basis)
    groups = [*np.eye(len(times)), *(times["visit"] == visit for visit in set(times["visit"]))]
    mistimed = np.array(groups) * weights
    taken = np.sum((mistimed @ basis) ** 2, axis=1)
    shown = np.sum(mistimed**2, axis=1) - taken
    # Each mistake's size over its error, and then the part of it that the ephemeris has taken.
    sigmas = abs(mistimed @ left) / np.sqrt(np.maximum(shown, 1e-9 * taken))
    clear = sigmas > _FAR_OFF
    return float(np.max(sigmas[clear] * np.sqrt(taken[clear] / shown[clear]), initial=0.0))


def _times_of(fit: FinishedFit, planet: str) -> Table:
    assert fit.times is not None
    return fit.times[fit.times["planet"] == planet]


def _mean_ephemeris(alike: Sequence[FinishedPlanet], times: Table) -> Iterator[Concern]:
    """What a line through freely timed transits cannot vouch for."""
    curves = [one.detrended.curve for one in alike if one.model.sampled_transits]
    if not all(same_clock(curves[0], curve) for curve in curves):
        clocks = ", ".join(sorted({str(clock).lower() for clock in times["clock"]}))
        yield warning(
            f"The transit times may be on different clocks ({clocks}), which adds false timing "
            "variations of up to 10 minutes. Set [data] clock, ra and dec for each visit."
        )
    for one in alike:
        if one.model.measures("eclipse") and not one.model.sampled_transits:
            text = (
                "With timing = ttv, an eclipse in a visit with no transit is timed against the "
                "ephemeris in [planet]. So e_cos_omega takes up any error of that, and does not "
                "measure the eccentricity. Give the ephemeris of the transits near this eclipse."
            )
            samples, given = one.samples("e_cos_omega"), one.model.defaults["e_cos_omega"].value
            is_shifted = samples.size and abs(np.median(samples) - given) > 3 * samples.std()
            yield (severe if is_shifted else warning)(one.about(text))
            return


def period_aliases(fit: FinishedFit) -> Iterator[Concern]:
    """The period's error allows more than one count of orbits across a gap between events."""
    for one in {one.model.name: one for one in fit.planets}.values() if fit.times else ():
        given, error, samples = one.planet.period, one.planet.period_err, one.samples("period")
        if not (given and error and samples.size):
            continue
        period, times = float(np.median(samples)), _times_of(fit, one.model.name)
        errors = np.hypot(times["time_err"][1:], times["time_err"][:-1])
        # The shorter gaps come first, since each that is bridged sharpens the period.
        for gap, timing_error in sorted(zip(np.diff(times["time"]), errors, strict=True)):
            aliases = gap / (gap / period + np.arange(-_MOST_LISTED, _MOST_LISTED + 1))
            aliases = aliases[abs(aliases - given) < _ALLOWED * error] if gap > period else []
            if len(aliases) > 1:
                text = (
                    f"The period is ambiguous: period_err allows more than one count of orbits "
                    f"between events {gap:.1f} d apart. Its aliases include "
                    f"{', '.join(f'{alias:.7f}' for alias in sorted(aliases))} d. Give a better "
                    "period, or add a visit in between."
                )
                yield severe(one.about(text))
                break
            if gap > 0.75 * period and timing_error * period / gap < error:
                given, error = period, timing_error * period / gap
