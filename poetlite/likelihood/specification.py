"""What is to be fitted to one light curve, before it meets the data: a model's specification."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from poetlite._support.arrays import Floats
from poetlite._support.components import DETECTORS, RAMPS, SIGNALS, Component, resolve
from poetlite._support.errors import InputError
from poetlite.likelihood.ephemeris import Span, Timing, timing
from poetlite.likelihood.factors import AOR_OFFSETS, Factor, signal_of_time
from poetlite.likelihood.parameters import Overrides, check_names
from poetlite.likelihood.planet import PlanetModel
from poetlite.likelihood.system import PlanetSignal, System, overruled_by, signal_of
from poetlite.likelihood.trends import trend_names
from poetlite.models.custom import TIME_NAMES, LinearTerms, Signal
from poetlite.products.analysis import Anomaly, Detrended
from poetlite.products.quantities import Quantity, built_in, linear_term
from poetlite.settings.analysis import DetrendSettings
from poetlite.settings.planet import Planet, Star

# The prior's width for each part of a second harmonic, over the first harmonic's amplitude. A
# planet that shines only from its lit side, as a Lambert sphere does, has a ratio of 0.18.
_SECOND_HARMONIC = 0.15
_WIDTHS = ("x_width", "y_width", "noise_pixels")


@dataclass(frozen=True)
class Specification:
    """The system, the settings of the systematics, the user's overrides, and any anomalies."""

    system: System
    settings: DetrendSettings
    overrides: Overrides = field(default_factory=dict)
    anomalies: tuple[Anomaly, ...] = ()

    @classmethod
    def of(cls, detrended: Detrended, star: Star | None = None) -> "Specification":
        """The one that the detrend stage adopted, perhaps with another description of the star."""
        star, time = star or detrended.star or Star(), detrended.curve.time
        stored = detrended.planets or {"": detrended.planet or Planet()}
        planets = {name: overruled_by(star, planet) for name, planet in stored.items()}
        system = System.of(planets, star, detrended.timing, detrended.curve.band)
        system = system.with_fitted_times(detrended.best, (time[0], time[-1]))
        return cls(system, detrended.settings, detrended.parameters, detrended.anomalies)

    def using(self, **settings: Any) -> "Specification":
        return replace(self, settings=replace(self.settings, **settings))

    def with_system(self, **fields: Any) -> "Specification":
        return replace(self, system=replace(self.system, **fields))

    def with_first_ramp(self) -> "Specification":
        """With a line in place of a ramp that is still to be chosen."""
        return self.using(ramp="linear") if self.settings.ramp == "auto" else self

    def marginalise_auto_choices(
        self, chosen: Collection[str], best: Mapping[str, float]
    ) -> "Specification":
        """Marginalise over the ramp and second harmonic if they were selected automatically.

        A ramp stays as it was selected if the user has set one of its parameters.
        """
        spec, linear = self, self.using(ramp="linear")
        curved = set(trend_names(self.settings)) - set(trend_names(linear.settings))
        if "ramp" in chosen and curved.isdisjoint(self.overrides):
            spec = spec.using(ramp="averaged")
        if "harmonics" in chosen and self.signal.whole_orbit:
            widths = {}
            for planet in self.system.planets:
                first = (best.get(built_in(n, planet).local_name, 0.0) for n in ("cos1", "sin1"))
                widths[planet] = _SECOND_HARMONIC * max(math.hypot(*first), 5e-5)
            spec = spec.using(harmonics=2).with_system(second_harmonics=widths)
        return spec

    @property
    def signal(self) -> PlanetSignal:
        return signal_of(self.settings)

    @cached_property
    def own_components(self) -> list[tuple[str, Signal | LinearTerms]]:
        """The user's own components, each with the key that names it."""
        settings, found = self.settings, []
        named = [("signal", settings.signal, SIGNALS), ("detector", settings.detector, DETECTORS)]
        named += [] if settings.ramp == "auto" else [("ramp", settings.ramp, RAMPS)]
        named += [("factors", choice, {}) for choice in settings.factors]
        for key, choice, registry in named:
            try:
                component = resolve(choice, registry)
            except InputError as error:
                raise InputError(f"[detrend] {key}: {error}") from error
            if choice in registry and not isinstance(component, Component):
                continue
            if not isinstance(component, Signal | LinearTerms):
                raise InputError(
                    f"[detrend] {key}: {choice} is of type {type(component).__name__}. It must be "
                    "a poetlite.models.Signal or poetlite.models.LinearTerms."
                )
            found.append((key, component))
        return found

    @property
    def own_signals(self) -> list[Signal]:
        """The user's signals and factors of time alone. They count as light from the sky."""
        light = [
            component for key, component in self.own_components if key in ("signal", "factors")
        ]
        signals = [component for component in light if isinstance(component, Signal)]
        return [signal for signal in signals if set(signal.inputs) <= set(TIME_NAMES)]

    @property
    def own_systematics(self) -> list[Signal | LinearTerms]:
        """The rest of the user's components. They count as the instrument's doing."""
        return [
            component for _, component in self.own_components if component not in self.own_signals
        ]

    def planets(self, time: Floats) -> tuple[PlanetModel, ...]:
        """Those that do something at the sorted times of the good frames."""
        return self.system.seen_in(time, self.settings, self.overrides)

    def expected_shapes(self, span: Span) -> list[Timing]:
        """The shape that the config gives to each kind of modelled event, of each planet."""
        planets = self.system.planets.values()
        found = (timing(one, kind, {}, span) for one in planets for kind in self.signal.events)
        return list(filter(None, found))

    def light(
        self, planets: tuple[PlanetModel, ...], time: Floats, width: float
    ) -> tuple[Factor, ...]:
        """The factors of the light from the sky, in bins `width` long around sorted times."""
        own = (signal_of_time(signal, time, width, self.overrides) for signal in self.own_signals)
        return self.system.light(planets, time, width), *own

    @cached_property
    def linear_terms(self) -> dict[str, Quantity]:
        """The description of each named linear term that these settings can give."""
        settings = self.settings
        words = {name: f"Flux offset of AOR {n}" for n, name in enumerate(AOR_OFFSETS, 2)}
        for k in range(1, len(settings.stellar_periods) + 1):
            words[f"stellar_cos{k}"] = f"Stellar cosine {k}"
            words[f"stellar_sin{k}"] = f"Stellar sine {k}"
        columns = [name.lower() for name in settings.covariates]
        if settings.detector != "auto" and settings.width_terms not in ("auto", "none"):
            columns += _WIDTHS
        words |= {f"{name}_term": f"Term in {name.replace('_', ' ')}" for name in columns}
        found = {name: linear_term(name, text) for name, text in words.items()}
        polynomial = {"ramp_slope", "ramp_curvature"}.intersection(trend_names(settings))
        return found | {name: built_in(name) for name in polynomial}

    def check(self) -> None:
        """Refuse missing keys, and names that no data could make parameters of this model."""
        components = [component for _, component in self.own_components]
        self.system.check(self.settings, list(self.overrides))
        known = [*self.system.parameter_names(self.settings), *trend_names(self.settings)]
        known += [
            p.name
            for component in components
            if isinstance(component, Signal)
            for p in component.parameters
        ]
        names = [*self.overrides, *(one.same_as for one in self.overrides.values() if one.same_as)]
        # There are too many of these to offer in a message.
        known += [name for name in self.linear_terms if name not in AOR_OFFSETS]
        names = [
            n for n in names if n not in AOR_OFFSETS and not self.system.is_own_transit_time(n)
        ]
        # The names of a user's linear terms are known only once they have met the data.
        if not any(isinstance(component, LinearTerms) for component in components):
            check_names(names, known)
