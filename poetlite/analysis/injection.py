"""What is injected into a baseline, and where."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from poetlite._support.arrays import Bools, Floats
from poetlite._support.errors import InputError, suggest
from poetlite._support.text import shorten
from poetlite.inference.parameters import Normal, Parameter
from poetlite.likelihood.ephemeris import Span, events, has_orbit, timing
from poetlite.likelihood.factors import product
from poetlite.likelihood.parameters import Overrides
from poetlite.likelihood.planet import STANDS_FOR
from poetlite.likelihood.specification import Specification
from poetlite.likelihood.system import System
from poetlite.likelihood.trends import template
from poetlite.models.custom import Signal
from poetlite.models.elements import CARTESIAN, ECLIPSE_TIMING, HARMONICS
from poetlite.products.analysis import Detrended
from poetlite.products.quantities import built_in
from poetlite.settings.analysis import InjectSettings, ParameterSetting
from poetlite.settings.planet import Planet, Star

_ENOUGH_WINDOWS = 8
# An injected phase curve's period over the real one's: far from both of the real harmonics.
_OTHER_PERIOD = 0.7
_ANOMALY_SIZES, _FLARE_DECAYS = (0.001, 0.005), (2 / 1440, 20 / 1440)
_SHAPE = (*ECLIPSE_TIMING, "transit_time", "a_over_rs", "inclination", *STANDS_FOR, *CARTESIAN)
# What an injected transit or phase curve takes from the real planet.
_COPIED = (
    *("a_over_rs", "inclination", "eccentricity", "omega"),
    *("limb_darkening", "limb_darkening_err"),
)


def _planets(detrended: Detrended) -> Mapping[str, Planet]:
    return detrended.planets or {"": detrended.planet}


def _fitted_values(detrended: Detrended, name: str) -> Mapping[str, float]:
    """One planet's best values by their plain names. A planet that was not fitted has none."""
    if not name:
        return detrended.best
    fitted = Specification.of(detrended).planets(detrended.good_times)
    return next((planet.best(detrended.best) for planet in fitted if planet.name == name), {})


def copied_planet(detrended: Detrended, settings: InjectSettings) -> tuple[str, Planet]:
    """The planet that the injected events are modelled on, and its name."""
    planets = _planets(detrended)
    name = settings.planet.lower() or next(iter(planets))
    if name not in planets:
        hint = suggest(name, planets) if detrended.planets else "Leave it out for a bare [planet]."
        raise InputError(f"[inject] planet: there is no [planet {shorten(name)}]. {hint}")
    return name, planets[name]


def with_shape(detrended: Detrended, settings: InjectSettings) -> InjectSettings:
    """The settings, with the planet's own depth and shape for whatever they leave open."""
    owner, planet = copied_planet(detrended, settings)
    best, time = _fitted_values(detrended, owner), detrended.good_times
    if settings.signal != "eclipse" and not has_orbit(planet):
        raise InputError(
            f"[inject] signal = {settings.signal} needs period, a_over_rs, inclination and "
            "rp_over_rs in [planet]."
        )
    # Only the event's shape is wanted, so any time will do.
    anywhen = replace(planet, transit_time=time[0], eclipse_time=time[0])
    kind = "transit" if settings.signal == "transit" else "eclipse"
    own = timing(anywhen, kind, {}, (time[0], time[-1]))  # type: ignore[arg-type]
    fitted = best.get("depth") if kind == "eclipse" else (planet.rp_over_rs or 0) ** 2
    depth = fitted if settings.depth is None else settings.depth
    duration, ingress = (own.duration, own.ingress) if own else (None, None)
    if settings.signal == "eclipse":
        duration = settings.eclipse_duration or duration
        own_ingress = min(ingress, duration / 2) if ingress and duration else None
        ingress = settings.ingress_duration or own_ingress
    for name, value in (
        ("depth", depth),
        ("eclipse_duration", duration),
        ("ingress_duration", ingress),
    ):
        if value is None:
            raise InputError(f"[inject] needs {name}, since the planet and its fit give none.")
    if settings.signal == "eclipse" and (ingress or 0) > (duration or 0) / 2:
        raise InputError(f"[inject] ingress_duration ({ingress} d) is over half the eclipse.")
    if settings.shift and settings.signal != "transit":
        raise InputError("[inject] shift moves transits. Set signal = transit, or leave it out.")
    if settings.signal == "phase_curve":
        amplitude = 0.4 * abs(depth or 0) if settings.amplitude is None else settings.amplitude
        period = settings.period or _OTHER_PERIOD * (planet.period or 0.0)
        settings = replace(settings, amplitude=amplitude, period=period)
    return replace(settings, depth=depth, eclipse_duration=duration, ingress_duration=ingress)


def choose_span(detrended: Detrended, settings: InjectSettings) -> tuple[str, Span]:
    """The kind of baseline that is used, and the time that it covers."""
    time = detrended.good_times
    whole = float(time[0]), float(time[-1])
    if settings.baseline == "whole" or settings.signal == "phase_curve":
        return "whole", whole
    found = [
        event
        for name, planet in _planets(detrended).items()
        for event in events(planet, _fitted_values(detrended, name), whole)
    ]
    found.sort(key=lambda event: event.start)
    gaps, last = [], found[0] if found else None
    for event in found:
        if last and event.start > last.end:
            gaps.append((f"after_{last.kind}", (last.end, event.start)))
        # One planet's event may lie wholly within another's.
        last = last if last and last.end > event.end else event
    if settings.baseline.startswith("after_"):
        gaps = [gap for gap in gaps if gap[0] == settings.baseline]
        if not gaps:
            raise InputError(
                f"[inject] baseline = {settings.baseline}: no other event follows a "
                f"{settings.baseline[6:]} in these data. Use between or whole."
            )
    elif last:
        gaps += [("", (whole[0], found[0].start)), ("", (last.end, whole[1]))]
    span = max((gap[1] for gap in gaps), key=lambda gap: gap[1] - gap[0], default=whole)
    if settings.baseline != "auto":
        return settings.baseline, span
    enough = span[1] - span[0] >= _ENOUGH_WINDOWS * window_length(settings)
    return ("between", span) if enough else ("whole", whole)


def window_length(settings: InjectSettings) -> float:
    return settings.window * (settings.eclipse_duration or 0.0)


def with_window_that_fits(settings: InjectSettings, span: Span) -> InjectSettings:
    """The default window is cut to suit a visit of one event, as long as some baseline is left."""
    room = math.floor(9 * (span[1] - span[0]) / (settings.eclipse_duration or 1.0)) / 10
    default = settings.window == InjectSettings.window and settings.signal != "phase_curve"
    return replace(settings, window=room) if default and 1.5 <= room < settings.window else settings


def draw_times(
    time: Floats, span: Span, settings: InjectSettings, random: np.random.Generator
) -> Floats:
    """Uniform times, among those whose window lies in the span and is not lost in a gap."""
    if settings.signal == "phase_curve":
        return span[0] + (settings.period or 0.0) * random.random(settings.trials)
    half, duration = window_length(settings) / 2, settings.eclipse_duration or 0.0
    if settings.shift > half:
        raise InputError(
            f"[inject] shift ({24 * settings.shift:.2f} h) is over half of a trial's window "
            f"({48 * half:.2f} h). Raise window, or write the shift's unit, as in 20 min."
        )
    if span[1] - span[0] <= 2 * half:
        raise InputError(
            f"[inject] needs windows of {48 * half:.2f} h, and the baseline is "
            f"{24 * (span[1] - span[0]):.2f} h long. Lower window or eclipse_duration"
            + (", or set baseline = whole." if span[1] - span[0] < np.ptp(time) else ".")
        )
    edges = np.array([-half, -duration / 2, duration / 2, half])
    middles = np.empty(0)
    for _ in range(50):
        drawn = random.uniform(span[0] + half, span[1] - half, max(settings.trials, 1000))
        middles = np.concatenate([middles, drawn[_well_filled(time, drawn[:, None] + edges)]])
        if middles.size >= settings.trials:
            return middles[: settings.trials]
    raise InputError(
        "[inject] finds almost no window that is free of long gaps. Lower window or "
        "eclipse_duration."
    )


def _well_filled(time: Floats, edges: Floats) -> Bools:
    """Whether the parts before, in and after the event each hold a third of the usual frames."""
    steps = np.diff(time)
    part = float(np.diff(edges[0]).min())
    cadence = float(steps[steps <= max(part / 3, np.median(steps))].mean())
    counts = np.diff(np.searchsorted(time, edges), axis=1)
    return np.asarray((counts * cadence >= np.diff(edges, axis=1) / 3).all(axis=1))


def injected(
    detrended: Detrended, settings: InjectSettings, overrides: Overrides, time: float
) -> Specification:
    """The model of one trial, whose parameters start at an event at this time.

    It is the real event's, with the choices that were made from the data left open again.
    Of the user's overrides it keeps only whether the event's time and shape are held, and those
    of the user's own systematics.
    """
    (owner, own), depth = copied_planet(detrended, settings), settings.depth or 0.0
    starts = {} if settings.signal == "transit" else {"depth": depth}
    if settings.signal == "eclipse":
        planet = Planet(
            eclipse_time=time,
            eclipse_duration=settings.eclipse_duration,
            ingress_duration=settings.ingress_duration,
        )
    else:
        planet = Planet(
            period=settings.period or own.period,
            transit_time=time,
            rp_over_rs=math.sqrt(abs(depth)) if settings.signal == "transit" else own.rp_over_rs,
            **{name: getattr(own, name) for name in _COPIED},
        )
    if settings.signal == "phase_curve":
        amplitude, angle = settings.amplitude or 0.0, math.radians(settings.offset)
        starts |= {"cos1": amplitude * math.cos(angle), "sin1": -amplitude * math.sin(angle)}
    real = replace(Specification.of(detrended), overrides=overrides)
    kept = {
        name: ParameterSetting(fixed=overrides[typed].fixed)
        for name in _SHAPE
        for typed in (name, built_in(name, owner).local_name)
        if typed in overrides
    }
    # Only the star's atmosphere is kept: its density would change an orbit of another period.
    star = real.system.star
    atmosphere = Star(
        temperature=star.temperature,
        logg=star.gravity,
        metallicity=star.metallicity,
        spectrum=star.spectrum,
    )
    system = System({"": planet}, real.system.timing, atmosphere, real.system.band)
    if settings.signal == "eclipse":
        system, kept = System({"": planet}), real.system.as_lone_eclipse(kept)
    kept |= {name: ParameterSetting(start=value) for name, value in starts.items()}
    reopened = {
        key: "auto" for key in ("ramp", "knot_spacing", "harmonics") if key in detrended.chosen
    }
    # The user's signals were divided out with the real event. Their systematics are fitted again.
    factors = [component for key, component in real.own_components if key in ("signal", "factors")]
    systematics = [component for component in real.own_systematics if isinstance(component, Signal)]
    names = {p.name.lower() for component in systematics for p in component.parameters}
    kept |= {name: setting for name, setting in overrides.items() if name in names}
    return Specification(system, detrended.settings, kept).using(
        signal=settings.signal,
        factors=[component for component in factors if component in real.own_systematics],
        phase_model="planet",
        ellipsoidal=False,
        positive_nightside=False,
        **reopened,
    )


def true_value(parameter: Parameter, random: np.random.Generator) -> float:
    """What is injected: the parameter's start or, if it is fitted under a prior, a draw from it."""
    prior = parameter.prior
    if parameter.fixed or not isinstance(prior, Normal):
        return parameter.value
    below, above = prior.sigma, prior.upper or prior.sigma
    while True:
        width = above if random.random() < above / (above + below) else -below
        value = prior.mean + width * abs(random.standard_normal())
        if parameter.low < value < parameter.high:
            return value


def real_planet_terms(detrended: Detrended) -> dict[str, Floats]:
    """How each real planet's depth and two harmonics each change the flux of every frame.

    The fit of the real planet took up the noise of those shapes. A fair test of a phase curve
    fits them again beside the injected one, so that it meets that noise too.
    """
    curve, time = detrended.curve, detrended.good_times
    spec = Specification.of(detrended).using(harmonics=2, positive_nightside=False)
    real = spec.system.light(spec.planets(time), curve.time, 0.0)
    best = np.array([detrended.best.get(row.name, 0.0) for row in real.parameters])
    return {
        f"real_{row.name}": product([real], best + 1e-3 * step) - product([real], best)
        for row, step in zip(real.parameters, np.eye(best.size), strict=True)
        if row.quantity.name in ("depth", *HARMONICS)
    }


def random_anomaly(time: Floats, kinds: tuple[str, ...], random: np.random.Generator) -> Floats:
    """A step of either sign, or a flare that rises five times as fast as it fades."""
    start, size = random.uniform(time[0], time[-1]), random.uniform(*_ANOMALY_SIZES)
    if random.choice(kinds) == "step":
        return 1 + size * random.choice([-1, 1]) * template(time, start, math.inf)
    decay = math.exp(random.uniform(*np.log(_FLARE_DECAYS)))
    return 1 + size * np.exp(-abs(time - start) / np.where(time < start, decay / 5, decay))
