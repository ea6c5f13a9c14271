"""What a report is made from: a title, the visits, and the fit to them.

Every figure, table and sentence reads a `View`, and only this module reads a run's `Result`. A
single fit is a view of one visit, whose name is empty.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from astropy.table import Table

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError
from poetlite.likelihood.ephemeris import KINDS, Event, Span, Timing, given_time, series, timing
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.system import PlanetSignal, System, signal_of
from poetlite.likelihood.trends import trend_names
from poetlite.models.orbit import Kind
from poetlite.pipeline.result import Result, detrended_in, visits_in
from poetlite.products.analysis import Detrended, Fit, NoiseFit
from poetlite.products.frames import Centroids, Frames, Mask
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import QUANTITIES, Quantity, built_in
from poetlite.settings.analysis import DetrendSettings
from poetlite.settings.bands import NOMINAL_MICRONS
from poetlite.settings.config import Config
from poetlite.settings.planet import Planet

_WAVELENGTHS = {band: f"{microns} µm" for band, microns in NOMINAL_MICRONS.items()}


def band_of(source: LightCurve | Frames) -> str:
    """The band's name as a fit's results use it, such as "ch2". It is empty if unknown."""
    if isinstance(source, LightCurve):
        return source.band
    return f"ch{source.channel}" if source.channel else ""


def planet_title(planet: str) -> str:
    return f"Planet {planet}" if planet else ""


def is_event_time(quantity: Quantity) -> bool:
    """Whether it is the time of one transit among many, which belongs in the table of times."""
    return quantity.scope == "event" and quantity.kind == "transit_time"


def is_event_depth(quantity: Quantity) -> bool:
    """Whether it is the depth of one eclipse among several in its visit."""
    return quantity.scope == "event" and quantity.kind == "depth" and quantity.role != "internal"


def band_title(band: str) -> str:
    """The band as a paper names it."""
    return _WAVELENGTHS.get(band, band)


@dataclass(frozen=True)
class FittedCurve:
    """One visit at the adopted best fit, or at that of detrend if there is no fit yet.

    Attributes
    ----------
    name
        The visit's name.
    binned
        The points that were fitted.
    best
        The best value of each parameter, under the visit's own name for it.
    settings
        The model as it was last fitted. The fit marginalises over some of what detrend chose.
    system, planets
        The star and its planets, and those of them that do something in this visit.
    planet
        The one whose events and phases are given. Unless the curve comes from `alone`, its values
        are in `best` only if it has no name.
    """

    name: str
    detrended: Detrended
    binned: Table
    best: dict[str, float]
    settings: DetrendSettings
    system: System
    planets: Mapping[str, PlanetModel]
    planet: str

    def alone(self, planet: str) -> "FittedCurve":
        """With the other planets' light taken out, and with plain names for this one's values."""
        others = sum(self.light(name) for name in self.system.planets if name != planet)
        binned = self.binned.copy()
        binned["flux"] -= others * self.column("systematics")
        for name in {"signal", "signal_low", "signal_high"}.intersection(binned.colnames):
            binned[name] -= others
        local = {name: built_in(name, planet).local_name for name in QUANTITIES}
        local |= dict(itertools.takewhile(lambda pair: pair[1] in self.best, _own_times(planet)))
        best = {name: self.best[own] for name, own in local.items() if own in self.best}
        return replace(self, binned=binned, best=best, planet=planet)

    def light(self, planet: str) -> Floats:
        """What one of several planets adds to the model, if a fit has stored that."""
        name = f"light_{planet}"
        return self.column(name) if name in self.binned.colnames else np.zeros(len(self.binned))

    def column(self, name: str) -> Floats:
        return np.asarray(self.binned[name], dtype=float)

    @property
    def band(self) -> str:
        return band_of(self.detrended.curve)

    @property
    def signal(self) -> PlanetSignal:
        return signal_of(self.detrended.settings)

    @property
    def time(self) -> Floats:
        return self.column("time")

    @property
    def span(self) -> Span:
        return float(self.time.min()), float(self.time.max())

    @property
    def flux(self) -> Floats:
        """With the systematics divided out."""
        return self.column("flux") / self.column("systematics")

    @property
    def error(self) -> Floats:
        return self.column("flux_err") / self.column("systematics")

    @property
    def model(self) -> Floats:
        return self.column("signal")

    @property
    def residual(self) -> Floats:
        return self.flux - self.model

    @property
    def credible_band(self) -> tuple[Floats, Floats] | None:
        """The ends of the model's 68.3% band, if the fit stored them and converged."""
        if "signal_low" not in self.binned.colnames:
            return None
        return self.column("signal_low"), self.column("signal_high")

    @property
    def given(self) -> Planet:
        """The planet as the config describes it."""
        return self.system.planets[self.planet]

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The kinds of the planet's events that are modelled. The depth is that of the first."""
        return self.planets[self.planet].kinds if self.planet in self.planets else ()

    @property
    def has_phase_curve(self) -> bool:
        return len(self.kinds) > 1 and self.planets[self.planet].phase_curve

    @property
    def own_transits(self) -> bool:
        """Whether each transit has its own time."""
        return "transit_time_1" in self.best

    @property
    def event(self) -> Timing | None:
        """The event whose depth is the answer."""
        return timing(self.given, self.kinds[0], self.best, self.span) if self.kinds else None

    def events(self, kind: str) -> list[Event]:
        return [e for k in KINDS if k == kind for e in series(self.given, k, self.best, self.span)]

    def days_from(self, kind: str) -> Floats:
        """Each point's time less that of the nearest of the `events`."""
        middles = np.array([event.time for event in self.events(kind)])
        return self.time - middles[np.searchsorted((middles[1:] + middles[:-1]) / 2, self.time)]

    @property
    def period(self) -> float | None:
        return self.best.get("period", self.given.period)

    @property
    def phase(self) -> Floats:
        """Orbits since the last transit, or NaN if there is no ephemeris.

        Close to a transit that has its own time, they are counted from that time.
        """
        transit = self.best.get("transit_time") or given_time(self.given, "transit", self.span)
        if transit is None or not self.period:
            return np.full(len(self.binned), math.nan)
        days = self.time + self.best.get("time_offset", 0.0) - transit
        for event in self.events("transit") if self.own_transits else ():
            near = abs(self.time - event.time) < event.end - event.start
            days[near] = self.time[near] - event.time
        return days / self.period % 1


def _own_times(planet: str) -> Iterator[tuple[str, str]]:
    """The plain and the local name of each transit's own time, without end."""
    for n in itertools.count(1):
        name = f"transit_time_{n}"
        yield name, Quantity(name, "", planet=planet).local_name


@dataclass(frozen=True)
class Observation:
    """One visit as far as the run took it. What it has not reached, or never had, is None.

    Attributes
    ----------
    curve
        The light curve with the most that is known of its flags.
    apertures
        How many apertures were measured in the frames.
    """

    name: str
    curve: LightCurve | None
    fitted: FittedCurve | None
    config: Config | None = None
    frames: Frames | None = None
    mask: Mask | None = None
    centroids: Centroids | None = None
    apertures: int = 0


@dataclass(frozen=True)
class View:
    """A fit and its visits.

    Attributes
    ----------
    detrended
        The visits that have been through detrend, by name, in the order of the fit.
    run
        The run that they came from, if any. It adds the configs and the earlier stages.
    """

    name: str
    fit: Fit | None
    detrended: Mapping[str, Detrended]
    run: Result | None = None

    @classmethod
    def of(cls, source: "Source") -> "View":
        """The view of a run, or of a fit in memory."""
        if isinstance(source, View):
            return source
        if isinstance(source, Result):
            name, fit = source.config.event.name or "event", source.fit
            return cls(name, fit, fit.detrended if fit else detrended_in(source), source)
        if not isinstance(source, Fit):
            raise InputError(
                f"A figure or a report cannot be made from a {type(source).__name__}. Give it what "
                "poetlite.run or poetlite.stages.fit returns."
            )
        if not source.detrended:
            raise InputError(
                "This fit was read from its checkpoint alone, which does not hold the light "
                "curves. Give what poetlite.run returns for its config, which is not fitted again."
            )
        return cls("the fit", source, source.detrended)

    @property
    def simulated(self) -> bool:
        if self.run:
            return self.run.simulated
        return any(visit.curve.simulated for visit in self.detrended.values())

    @property
    def title(self) -> str:
        return f"{self.name} (SIMULATED DATA)" if self.simulated else self.name

    @property
    def last_stage(self) -> str:
        return self.run.stages[-1] if self.run and self.run.stages else "detrend"

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the result should not be quoted."""
        return self.fit.reasons if self.fit else ()

    @property
    def notes(self) -> tuple[str, ...]:
        """Information that casts no doubt on the numbers."""
        if self.run:
            return self.run.notes
        visits = self.detrended.values()
        texts = [text for visit in visits for text in (*visit.curve.notes, *visit.notes)]
        return tuple(dict.fromkeys([*texts, *(self.fit.notes if self.fit else ())]))

    @property
    def warnings(self) -> list[str]:
        """The warnings that are neither `reasons` nor `notes`."""
        if self.run:
            texts = list(self.run.warnings)
        else:
            texts = [text for visit in self.detrended.values() for text in visit.warnings]
            texts += self.fit.warnings if self.fit else ()
        others = {*self.reasons, *self.notes}
        return [text for text in dict.fromkeys(texts) if text not in others]

    @property
    def configs(self) -> dict[str, Config]:
        """The run's own config under "", then that of each named visit."""
        runs = {"": self.run, **self.run.visits} if self.run else {}
        return {name: run.config for name, run in runs.items()}

    @property
    def adopted(self) -> NoiseFit | None:
        return self.fit.fits[self.fit.adopted] if self.fit else None

    @property
    def quantities(self) -> Mapping[str, Quantity]:
        """What each value of the adopted fit is, by its name."""
        return self.adopted.quantities if self.adopted else {}

    @property
    def times(self) -> Table | None:
        """The times of the events, if there are enough for a table."""
        times = self.fit.times if self.fit else None
        return times if times is not None and len(times) > 1 else None

    @property
    def has_event_times(self) -> bool:
        """Whether single transits have times of their own among the parameters."""
        return any(map(is_event_time, self.quantities.values()))

    @cached_property
    def curves(self) -> list[FittedCurve]:
        return [self._curve(index, name) for index, name in enumerate(self.detrended)]

    @cached_property
    def planets(self) -> list[str]:
        """Their names. The one planet of a bare `[planet]`, or of none, has an empty name."""
        return list(dict.fromkeys(name for curve in self.curves for name in curve.system.planets))

    def curves_of(self, planet: str) -> list[FittedCurve]:
        """The visits that see a planet, each with that planet `alone`."""
        known = [curve for curve in self.curves if planet in curve.system.planets]
        return [c.alone(planet) for c in known if planet in c.planets or not c.planets]

    @cached_property
    def bands(self) -> dict[str, list[FittedCurve]]:
        """The curves of each band: IRAC's by wavelength, then any others."""
        bands = {curve.band for curve in self.curves}
        ordered = sorted(bands, key=lambda band: (band not in _WAVELENGTHS, band))
        return {band: [c for c in self.curves if c.band == band] for band in ordered}

    @cached_property
    def observations(self) -> list[Observation]:
        fitted = {curve.name: curve for curve in self.curves}
        if self.run is None:
            return [Observation(name, c.detrended.curve, c) for name, c in fitted.items()]
        return [
            Observation(
                name,
                visit.detrended.curve if visit.detrended else visit.lightcurve,
                fitted.get(name),
                visit.config,
                visit.frames,
                visit.mask,
                visit.centroids,
                len(visit.lightcurve.apertures) if visit.frames and visit.lightcurve else 0,
            )
            for name, visit in visits_in(self.run).items()
        ]

    def applies_to(self, quantity: Quantity, visit: str) -> bool:
        """Whether a value is the visit's own, or its band's, or the whole system's."""
        owner = band_of(self.detrended[visit].curve) if quantity.scope == "band" else visit
        return quantity.owner in ("", owner)

    def names_in(self, visit: str) -> dict[str, str]:
        """The result's name for each of a visit's values, by the visit's own name for it."""
        found = [(name, q) for name, q in self.quantities.items() if self.applies_to(q, visit)]
        # The visit's own value comes last, so it replaces that of its band or of the system.
        found.sort(key=lambda pair: (bool(pair[1].owner), pair[1].scope != "band"))
        return {quantity.local_name: name for name, quantity in found}

    def _curve(self, index: int, name: str) -> FittedCurve:
        detrended, fit = self.detrended[name], self.adopted
        binned, best, settings = detrended.binned, dict(detrended.best), detrended.settings
        spec = Specification.of(detrended)
        if fit:
            binned = fit.binned[fit.binned["visit"] == index]
            if not fit.converged:
                binned = binned[[n for n in binned.colnames if not n.startswith("signal_")]]
            for planet in spec.system.planets:  # The fit need not have had detrend's timing.
                best.pop(next(_own_times(planet))[1], None)
            names = self.names_in(name)
            best |= {own: fit.parameters[full].best for own, full in names.items()}
            settings = _as_fitted(detrended, {self.quantities[n].name for n in names.values()})
        seen = {planet.name: planet for planet in spec.planets(detrended.good_times)}
        first = next(iter(seen or spec.system.planets))
        return FittedCurve(name, detrended, binned, best, settings, spec.system, seen, first)


Source = Result | Fit | View


def _as_fitted(detrended: Detrended, reported: Collection[str]) -> DetrendSettings:
    """The ramp was averaged unless the fit kept the parameters of the form that detrend chose."""
    settings = detrended.settings
    of_form = set(trend_names(settings)) - set(trend_names(replace(settings, ramp="linear")))
    if "ramp" in detrended.chosen and of_form.isdisjoint(reported):
        settings = replace(settings, ramp="averaged")
    if "harmonics" in detrended.chosen and "cos2" in reported:
        settings = replace(settings, harmonics=2)
    return settings
