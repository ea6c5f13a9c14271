"""From samples to the estimates, tables and statistics that a user sees."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from astropy.table import Table, vstack

from poetlite._support.arrays import Floats, Ints
from poetlite.analysis.best_fit import detector_freedom
from poetlite.analysis.derived import OF_TRANSIT, Columns, derive, describe, flat_in_amplitude
from poetlite.analysis.posterior import Draws
from poetlite.analysis.transit_times import fit_ephemerides
from poetlite.inference.intervals import ONE_SIGMA, Summary, summarise
from poetlite.inference.linear import draw_coefficients
from poetlite.inference.parameters import Normal
from poetlite.likelihood.ephemeris import orbits_between
from poetlite.likelihood.factors import product
from poetlite.likelihood.mixture import Mixture
from poetlite.likelihood.model import Model
from poetlite.likelihood.parameters import Sharing
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.states import State
from poetlite.likelihood.visit import Visit
from poetlite.models.elements import HARMONICS
from poetlite.noise.averaging import time_average
from poetlite.products.analysis import Detrended, Estimate, NoiseFit
from poetlite.products.quantities import QUANTITIES, Quantity, built_in, users_own

_MOST_ROWS, _NUISANCE_DRAWS = 20_000, 1000
_MOST_VALUES = 1_000_000
_BAND_DRAWS, _BAND_POINTS = 300, 10_000
# A derived quantity can be common to several visits only if this parameter is.
_SOURCES = {
    "rp_over_rs": "transit_depth transit_depth_diluted transit_dip transit_duration planet_radius",
    "a_over_rs": "stellar_density equilibrium_temperature",
    "stellar_density": "a_over_rs",
    "inclination": "impact_parameter",
    "impact_parameter": "inclination",
    "depth": "depth_diluted nightside brightness_temperature nightside_temperature bond_albedo"
    " recirculation",
    "cos1": "amplitude offset",
    "q1": "u1 u2",
    "eclipse_time": "e_cos_omega",
    "e_sin_omega": "eccentricity omega eclipse_time eclipse_duration ingress_duration",
}
_SOURCE = {name: source for source, names in _SOURCES.items() for name in names.split()}
Described = list[tuple[Quantity, Floats]]


def summarise_draws(draws: Draws, seed: int) -> NoiseFit:
    """Everything that is reported of one noise method."""
    model, random = draws.model, np.random.default_rng(seed)
    sharing, free = model.sharing, model.space.free_names
    stride = math.ceil(draws.picks[..., 0].size / _MOST_ROWS)
    samples, picks = draws.samples[:, ::stride], draws.picks[:, ::stride]
    values = np.vstack([draws.best, samples.reshape(picks[..., 0].size, -1)])
    own_values = model.of_each_visit(values)
    derived, aliases = _with_scopes(model, _derived(model, own_values, seed))

    reported: Described = []
    integrated: Described = []
    tables, statistics = [], draws.statistics
    chi_square, freedom = 0.0, float(len(free))
    for k, mixture in enumerate(model.mixtures):
        visit, part = mixture.visit, _VisitDraws(mixture, own_values[k], picks[..., k].ravel())
        for place in model.table.indices[k]:
            row = model.table.rows[place]
            has_prior = isinstance(row.prior, Normal) and not row.fixed
            priors = {"has_prior": has_prior, "assumed_prior": has_prior and row.assumed_prior}
            reported.append((replace(row.quantity, **priors), values[:, place]))
        reported += derived[k]
        for name, column in ({} if model.noise.resample else part.integrated_out(random)).items():
            quantity = visit.term(name) if name in visit.linear_names else _noise_quantity(name)
            integrated.append((sharing.scoped(k, quantity), column))
        tables.append(visit.binned_table(part.values[0], part.coefficients))
        tables[-1]["visit"] = k
        tables[-1].update(_credible_band(visit, part.values[0], part.values[1:]))
        tables[-1].update(_light_of_each_planet(visit, part.values[0]))
        standard = np.asarray(tables[-1]["residual"] / tables[-1]["flux_err"])
        chi_square += float(standard @ standard)
        freedom += detector_freedom(visit, mixture.best)
        found = _betas(visit, standard, part.values[0])
        statistics |= {sharing.name(k, name): value for name, value in found.items()}
    for planet, line in fit_ephemerides(model, values, seed).items():
        for name, samples_of in (("transit_time", line.time), ("period", line.period)):
            if samples_of is not None:
                reported.append((replace(built_in(name, planet), scope="system"), samples_of))
    binned = vstack(tables).filled(0.0)
    statistics |= {"points": len(binned), "chi_square": chi_square, "freedom": freedom}
    statistics["bic"] = chi_square + freedom * math.log(len(binned))

    everything = {one.full_name: (one, column) for one, column in (*reported, *integrated)}
    varying = {one.full_name: column[1:] for one, column in reported if np.ptp(column) > 0}
    of_transit = [name for name in varying if everything[name][0].name in OF_TRANSIT]
    for name in (*_last_columns(model, varying), *of_transit):
        varying[name] = varying.pop(name)
    chain = np.repeat(np.arange(len(samples)), samples.shape[1])
    return NoiseFit(
        converged=not draws.problem,
        parameters={name: _estimate(model, *pair) for name, pair in everything.items()},
        sampled=tuple(name for name in free if name in varying),
        units={name: quantity.unit for name, (quantity, _) in everything.items()},
        samples=Table({"chain": chain, **varying}),
        binned=binned,
        statistics=statistics,
        aliases={alias: name for alias, name in aliases.items() if alias not in everything},
        quantities={name: quantity for name, (quantity, _) in everything.items()},
    )


def _last_columns(model: Model, names: Collection[str]) -> list[str]:
    """What follows an orbit without e cos ω. Version 0.2 held it, and had no such column."""
    durations = [
        model.sharing.name(k, planet.local(name))
        for k, visit in enumerate(model.visits)
        for planet in visit.planets
        for name in planet.following
        if name != "eclipse_time" and "e_cos_omega" not in planet.parameters
    ]
    return [name for name in durations if name in names]


def _estimate(model: Model, quantity: Quantity, values: Floats) -> Estimate:
    found = summarise_quantity(model, quantity, values)
    return Estimate(found.best, found.median, found.std, found.low, found.high)


def summarise_quantity(model: Model, quantity: Quantity, values: Floats) -> Summary:
    """The first value is the best fit, and the rest are samples."""
    samples = values[1:]
    if quantity.kind == "amplitude" and quantity.role == "planet" and not model.noise.resample:
        own = [(name, quantity.planet) for name in HARMONICS[:2]]
        terms = (r for r in model.table.rows if (r.quantity.name, r.quantity.planet) in own)
        if not any(row.fixed or row.prior for row in terms):
            samples = flat_in_amplitude(samples)
    return summarise(samples, values[0])


def _noise_quantity(name: str) -> Quantity:
    return QUANTITIES.get(name) or replace(users_own(name), role="nuisance")


def _varies(columns: Mapping[str, Floats], name: str) -> bool:
    return name in columns and bool(np.ptp(columns[name]))


def _derived(model: Model, values: Sequence[Floats], seed: int) -> list[Described]:
    """The derived quantities of each visit, from each visit's own values."""
    planets = [
        (k, planet, planet.values(visit.by_name(values[k])))
        for k, visit in enumerate(model.visits)
        for planet in visit.planets
    ]
    found: list[dict[str, tuple[Quantity, Floats]]] = [{} for _ in model.visits]
    for k, planet, own in planets:
        transits = [
            (model.sharing.bands[j] == model.sharing.bands[k], other, columns)
            for j, other, columns in planets
            if other.name == planet.name and other.measures("transit")
        ]
        visit, elsewhere = model.visits[k], _elsewhere(planet, own, transits)
        derived = derive(planet, own, visit.points.curve, seed=seed, elsewhere=elsewhere)
        if not _varies(own, "eclipse_time"):  # A held eclipse says nothing of the eccentricity.
            derived.pop("e_cos_omega", None)
        for name, column in derived.items():
            quantity = describe(planet, name)
            if quantity.local_name not in visit.names:
                found[k][quantity.local_name] = quantity, column
    return [list(own.values()) for own in found]


def _elsewhere(
    planet: PlanetModel, own: Columns, transits: Sequence[tuple[bool, PlanetModel, Columns]]
) -> Columns:
    """What other visits' transits measure, and this visit does not.

    Each of `transits` starts with whether it is in this visit's band. The time is that of the
    nearest. The radius is the mean over those in the band or, if there are none, over all.
    """
    found: Columns = {}
    timed = [one for one in transits if _varies(one[2], "transit_time")]
    if timed and not _varies(own, "transit_time"):
        nearest = min(timed, key=lambda one: abs(one[1].span[0] - planet.span[0]))[2]
        names = ("transit_time", "period", "eccentricity", "omega")
        found |= {n: nearest[n] for n in names if _varies(nearest, n) and not _varies(own, n)}
    if timed and not _varies({**own, **found}, "period"):
        found |= _period_between([one[2] for one in timed], planet.planet.period_err or 0.0)
    sized = [one for one in transits if _varies(one[2], "rp_over_rs")]
    is_shared = any(
        np.array_equal(one[2]["rp_over_rs"], own.get("rp_over_rs", ())) for one in sized
    )
    if sized and not (is_shared or planet.measures("transit")):
        alike = [one for one in sized if one[0]] or sized
        found["rp_over_rs"] = np.unique([one[2]["rp_over_rs"] for one in alike], axis=0).mean(
            axis=0
        )
    return found


def _period_between(transits: Sequence[Columns], given_error: float) -> Columns:
    """The period that the first and last of these transits give, if they rule out the held one."""
    times = sorted((one["transit_time"] for one in transits), key=np.median)
    apart, held = times[-1] - times[0], float(transits[0]["period"][0])
    if not (orbits := orbits_between(0.0, float(apart[0]), held)):
        return {}
    period = apart / orbits
    is_ruled_out = abs(np.median(period) - held) > 3 * math.hypot(period.std(), given_error)
    return {"period": period} if is_ruled_out else {}


def _with_scopes(model: Model, derived: list[Described]) -> tuple[list[Described], dict[str, str]]:
    """Each derived quantity in the widest scope that it has, and the visits' aliases for all."""
    sharing, rows = model.sharing, model.table.rows
    with_eclipses = {row.quantity.planet for row in rows if row.quantity.name == "depth"}
    groups: dict[Quantity, dict[int, Floats]] = {}
    for k, own in enumerate(derived):
        for quantity, column in own:
            groups.setdefault(quantity, {})[k] = column
    found: list[Described] = [[] for _ in derived]
    aliases = {
        f"{visit}.{row.name}": sharing.name(k, row.name)
        for k, visit in enumerate(sharing.visits)
        for row in model.visits[k].parameters
        if row.name in sharing.per_band
    }
    for quantity, columns in groups.items():
        source = _SOURCE.get(quantity.kind) if quantity.name in QUANTITIES else None
        source = source and built_in(source, quantity.planet).local_name
        # Beside an eclipse's depth, a transit's needs a name of its own.
        distinct = replace(quantity, name=quantity.kind) if source else quantity
        common = distinct if quantity.planet in with_eclipses else quantity
        for k, column in columns.items():
            visit, band = sharing.visits[k], sharing.bands[k]
            same = {j for j, other in columns.items() if np.array_equal(other, column)}
            in_band = {j for j in columns if sharing.bands[j] == band}
            if source in sharing.shared and len(same) == len(columns):
                scoped = replace(common, scope="system")
            elif source in sharing.common and band and visit and in_band <= same:
                scoped = replace(common, scope="band", owner=band)
            else:
                clash = visit == band and quantity.local_name in sharing.per_band
                scoped = replace(common if clash else quantity, owner=visit)
            found[k].append((scoped, column))
            if visit:
                aliases[replace(quantity, owner=visit).full_name] = scoped.full_name
    return found, aliases


@dataclass(frozen=True)
class _VisitDraws:
    """One visit's share of the draws. Row 0 of `values` is the best fit."""

    mixture: Mixture
    values: Floats
    picks: Ints

    @property
    def visit(self) -> Visit:
        return self.mixture.visit

    @property
    def coefficients(self) -> Floats:
        return self.mixture.best.coefficients(self.visit.residuals(self.values[0]))

    def integrated_out(self, random: np.random.Generator) -> dict[str, Floats]:
        """Draws of the linear terms and the noise, given some of the samples of the rest."""
        rows = np.linspace(1, len(self.values) - 1, _NUISANCE_DRAWS).astype(int)
        picks = self.picks[rows - 1]
        found = [self._nuisance(self.mixture.best, self.values[:1], None)]
        at_once = max(_MOST_VALUES // self.visit.flux.size, 1)
        for pick in np.unique(picks):
            state, values = self.mixture.states[pick], self.values[rows[picks == pick]]
            starts = range(0, len(values), at_once)
            found += [self._nuisance(state, values[k : k + at_once], random) for k in starts]
        return {name: np.concatenate([one[name] for one in found]) for name in found[0]}

    def _nuisance(
        self, state: State, values: Floats, random: np.random.Generator | None
    ) -> dict[str, Floats]:
        """One draw for each row of `values`; or without `random`, the most probable."""
        visit, count = self.visit, len(values)
        residuals = np.array([visit.residuals(row) for row in values])
        weights, normals = np.tile(state.evidence, (count, 1)), np.zeros((count, len(state.design)))
        size, log_ratio = state.whitener.size, np.full(count, state.log_ratio)
        if random:
            for row, out in zip(residuals, weights, strict=True):
                state.compiled(row, out)
            weights += random.gumbel(size=weights.shape)
            normals = random.standard_normal(normals.shape)
            log_ratio += state.cell * random.uniform(-0.5, 0.5, count)
        coefficients, chi_square, scatter = draw_coefficients(
            state.design, state.factors, weights.argmax(axis=1), state.whitener(residuals), normals
        )
        scale = np.ones(count)
        if state.free_scale:
            expected = random.chisquare(size, count) if random else size
            scale = np.sqrt(np.maximum(chi_square, 0) / expected)
        coefficients += scale[:, None] * scatter
        found = dict(zip(visit.linear_names, coefficients.T[1:], strict=False))
        if not visit.detector.smoother:
            found["star_flux"] = visit.points.norm * (1 + coefficients[:, 0])
        if math.isfinite(state.log_ratio):
            found["white_rms"] = scale * float(np.median(visit.error))
            found["red_rms"] = found["white_rms"] * np.exp(log_ratio)
            found |= {name: np.full(count, value) for name, value in state.shape.items()}
            if self.mixture.red_unit:
                found["sigma_r"] = found["red_rms"] / self.mixture.red_unit
        return found


def _credible_band(visit: Visit, best: Floats, samples: Floats) -> Columns:
    """The central 68.3% of the star and planet's light at each point, as two columns.

    It is stored with the fit, so that no figure has to run a user's model.
    """
    factors, time = visit.binned_factors[: 1 + len(visit.spec.own_signals)], visit.points.time
    drawn = samples[_evenly(len(samples), _BAND_DRAWS)]
    # On a long curve, the band's distance from the best fit is found at some points alone.
    rows, signal = _evenly(time.size, _BAND_POINTS), product(factors, best)
    offsets = np.array([product(factors, values)[rows] - signal[rows] for values in drawn])
    ends = np.quantile(offsets, [0.5 - ONE_SIGMA / 2, 0.5 + ONE_SIGMA / 2], axis=0)
    low, high = (signal + np.interp(time, time[rows], end) for end in ends)
    return {"signal_low": low, "signal_high": high}


def _light_of_each_planet(visit: Visit, best: Floats) -> Columns:
    """What each of several planets adds to the signal, so that a figure can take out the others."""
    system, points, fitted = visit.spec.system, visit.points, visit.best(best)
    found = {}
    for planet in visit.planets if len(system.planets) > 1 else ():
        light = system.light([planet], points.time, points.width)
        values = np.array([fitted[row.name] for row in light.parameters])
        found[f"light_{planet.name}"] = product([light], values) - 1
    return found


def _evenly(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def _betas(visit: Visit, residuals: Floats, best: Floats) -> dict[str, float]:
    """Time averaging's factor at its maximum, and on the time scales of the first event."""
    curve, cadence = time_average(residuals), float(np.median(np.diff(visit.points.time)))
    found = {"beta_max": float(curve.beta_max)}
    for planet in visit.planets[:1]:
        if event := planet.timing(planet.kinds[0], planet.best(visit.best(best))):
            for name, length in (("ingress", event.ingress), ("duration", event.duration)):
                found[f"beta_{name}"] = float(curve.beta_at(max(1, round(length / cadence))))
    return found


def scatter_statistics(visits: Sequence[Detrended], sharing: Sharing) -> dict[str, float]:
    """How each visit's frames scatter, beside their errors and the photon limit."""
    found: dict[str, float] = {}
    for k, visit in enumerate(visits):
        own = {"scatter": visit.scatter, "error_scale": visit.error_scale}
        if visit.curve.electrons:
            electrons = np.median(visit.curve.flux[0, visit.curve.flag[0] == 0])
            own["scatter_over_photon_limit"] = visit.scatter * math.sqrt(electrons)
        found |= {sharing.name(k, name): value for name, value in own.items()}
    return found
