"""The factors and linear terms of a model: their common form, and those that the user asks for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.compiled import CompiledFunction, compiled_function, in_python, unpack
from poetlite._support.errors import InputError, suggest
from poetlite.inference.parameters import Parameter
from poetlite.likelihood.parameters import Overrides, Row
from poetlite.models.custom import TIME_NAMES, LinearTerms, Signal
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import Quantity, users_own
from poetlite.settings.analysis import DetrendSettings

_MEASURED = ("x", "y", "x_width", "y_width", "noise_pixels", "sky")
_MOST_AORS = 200
AOR_OFFSETS = tuple(f"aor_offset_{n}" for n in range(2, _MOST_AORS + 1))
# A user's signal is averaged over each bin from samples at most this far apart, in days.
_LONGEST_STEP, _MOST_SAMPLES = 30 / 86400, 30


@dataclass(frozen=True)
class Factor:
    """A function of time with named parameters.

    `compiled(values, out)` takes one value for each of `parameters`, in order, and multiplies
    `out` by the function. It returns the logarithm of their prior weight: as a rule 0, and minus
    infinity if they are not allowed. The system's light is always the first factor, and sets `out`.
    """

    parameters: tuple[Row, ...]
    compiled: CompiledFunction


def product(factors: Sequence[Factor], values: Floats) -> Floats:
    """The factors multiplied together, or NaN if not allowed. Each takes the next of `values`."""
    out, first = np.ones(factors[0].compiled.sizes[1]), 0
    for factor in factors:
        if factor.compiled(values[first : first + len(factor.parameters)], out) == -math.inf:
            return np.full(out.size, np.nan)
        first += len(factor.parameters)
    return out


def signal_of_time(signal: Signal, time: Floats, width: float, overrides: Overrides) -> Factor:
    """A user's function of time alone, averaged over bins `width` long."""
    count = min(max(math.ceil(width / _LONGEST_STEP), 1), _MOST_SAMPLES)
    shifts = ((np.arange(count) + 0.5) / count - 0.5) * width
    samples = (time[:, None] + shifts).ravel()
    inputs, start = dict.fromkeys(signal.inputs, samples), _start(signal, overrides)
    factor = _own_factor(signal, inputs, samples, start, lambda v: v.reshape(-1, count).mean(1))
    _check_each_time_stands_alone(signal, samples, start)
    return factor


def signal_of_frames(
    signal: Signal, curve: LightCurve, mean: Callable[[Floats], Floats], overrides: Overrides
) -> Factor:
    """A user's function of any columns, computed for each frame and then binned by `mean`."""
    return _own_factor(
        signal, inputs_of(signal, curve), curve.time, _start(signal, overrides), mean
    )


def _start(signal: Signal, overrides: Overrides) -> list[float]:
    """The values that a user's parameters start from, once `[parameters]` has had its say."""
    starts = {name: one.start for name, one in overrides.items() if one.start is not None}
    return [starts.get(one.name.lower(), one.value) for one in signal.parameters]


def _evaluated(
    signal: Signal, inputs: Mapping[str, Any], size: int, values: Sequence[float]
) -> Floats:
    named = {one.name: value for one, value in zip(signal.parameters, values, strict=True)}
    try:
        with np.errstate(all="ignore"):
            found = signal.call(**inputs, **named)
    except (OverflowError, FloatingPointError):
        found = math.nan
    return _for_each_frame(signal, found, size)


def _own_factor(
    signal: Signal,
    inputs: Mapping[str, Any],
    time: Floats,
    start: Sequence[float],
    mean: Callable[[Floats], Floats],
) -> Factor:
    inputs = _read_only(inputs)

    def multiply(values: Floats, out: Floats) -> float:
        factor = mean(_evaluated(signal, inputs, time.size, values.tolist()))
        out *= factor
        return 0.0 if factor.min() > 0 and factor.max() < math.inf else -math.inf

    first = _evaluated(signal, inputs, time.size, start)
    _check_start(signal, start, time, first)
    rows = (Row.of(one, users_own(one.name)) for one in signal.parameters)
    return Factor(tuple(rows), in_python(multiply, (len(start), mean(first).size)))


def _check_start(signal: Signal, start: Sequence[float], time: Floats, factor: Floats) -> None:
    if np.isfinite(factor).all() and not 0.01 <= np.median(factor) <= 100:
        raise InputError(
            f"{signal.name}() multiplies the flux, so it must be near 1, and it starts at about "
            f"{np.median(factor):.3g}. If it gives a change in flux, return 1 plus that change."
        )
    if (bad := np.flatnonzero(~np.isfinite(factor) | (factor <= 0))).size:
        values = [f", {p.name} = {v:.12g}" for p, v in zip(signal.parameters, start, strict=True)]
        raise InputError(
            f"{signal.name}() gives {factor[bad[0]]:.3g} at time = {time[bad[0]]:.5f}"
            f"{''.join(values)}. At its starting values it must give a positive number for every "
            "time. Change the function, or those values."
        )


def _check_each_time_stands_alone(signal: Signal, time: Floats, start: Sequence[float]) -> None:
    """Light from the sky is asked for at bins, at frames and in parts of the data, and must agree.

    A start of 0 would hide a fault, so values a step away from the start are tried too.
    """

    def at(times: Floats, values: Sequence[float]) -> Floats:
        inputs = _read_only(dict.fromkeys(signal.inputs, times))
        try:
            return _evaluated(signal, inputs, times.size, values).copy()
        except InputError:  # The fit need never ask for these values, or for so few times.
            return np.full(times.size, math.nan)

    third = time.size // 3
    nearby = [_a_step_from(value, one) for one, value in zip(signal.parameters, start, strict=True)]
    for values in (start, nearby) if third else ():
        whole = at(time, values)
        # This allows for models that integrate numerically, with steps that follow the times.
        tolerance = 1e-3 * np.ptp(whole) + 1e-10
        for part in (slice(third, None), slice(-third), slice(None, None, 2)):
            if (abs(at(time[part], values) - whole[part]) > tolerance).any():
                raise InputError(
                    f"What {signal.name}() gives at one time depends on the other times that it is "
                    "asked for, as it does with time[0], time.mean() or random numbers. It is "
                    "asked for many sets of times, so count from a fixed date. If it describes "
                    "the instrument, give it as the [detrend] ramp."
                )


def _a_step_from(value: float, parameter: Parameter) -> float:
    step = parameter.step or 1e-3
    return value + step if value + step <= parameter.high else max(value - step, parameter.low)


def own_columns(terms: LinearTerms, curve: LightCurve) -> dict[str, Floats]:
    """A user's linear terms at each frame."""
    found = terms.call(**_read_only(inputs_of(terms, curve)))
    if not isinstance(found, Mapping):
        raise InputError(f"{terms.name}() must give a dictionary from names to terms.")
    columns = {str(k): _for_each_frame(terms, v, curve.time.size) for k, v in found.items()}
    for name, column in columns.items():
        if not np.isfinite(column).all():
            raise InputError(f"The term '{name}' of {terms.name}() is not finite at every frame.")
    return columns


def inputs_of(component: Signal | LinearTerms, curve: LightCurve) -> dict[str, Any]:
    """What the light curve has for each argument of a user's function."""
    known = _columns(curve, (*_MEASURED, "aor", "frame")) | dict.fromkeys(TIME_NAMES, curve.time)
    for name in component.inputs:
        if name.lower() not in known:
            raise InputError(
                f"The argument '{name}' of {component.name}() is neither its parameter nor a "
                f"column of the light curve. {suggest(name, known)}"
            )
    return {name: known[name.lower()] for name in component.inputs}


def _for_each_frame(component: Signal | LinearTerms, found: Any, size: int) -> Floats:
    values = np.asarray(found)
    if values.dtype.kind not in "fiub" or values.shape not in ((), (size,)):
        raise InputError(
            f"{component.name}() must give a number for each of the {size} times. It gave "
            f"{type(found).__name__} of shape {values.shape}."
        )
    return np.broadcast_to(values.astype(float, copy=False), size)


def _read_only(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """So that a function which shifts its times in place cannot shift the light curve's."""
    return {name: np.broadcast_to(values, values.shape) for name, values in inputs.items()}


def _columns(curve: LightCurve, names: Sequence[str]) -> dict[str, Any]:
    found = {name: getattr(curve, name) for name in names if getattr(curve, name) is not None}
    return found | dict(curve.columns)


def covariates(curve: LightCurve, settings: DetrendSettings) -> dict[str, Floats]:
    """The values of each column that `covariates` names."""
    known = _columns(curve, _MEASURED)
    for name in settings.covariates:
        if name.lower() not in known:
            advice = suggest(name, known) if known else "The data have only time and flux."
            raise InputError(f"[detrend] covariates: there is no column '{name}'. {advice}")
    return {name.lower(): known[name.lower()] for name in settings.covariates}


def table_columns(curve: LightCurve, settings: DetrendSettings) -> dict[str, Floats]:
    """Covariates in units of their standard deviations, and a step for each later AOR."""
    columns = {
        f"{name}_term": (values - values.mean()) / (values.std() or 1.0)
        for name, values in covariates(curve, settings).items()
    }
    # Tables that were made apart are seldom on one scale of flux.
    return columns | (_aor_steps(curve) if settings.aor_offsets or curve.tables > 1 else {})


def _aor_steps(curve: LightCurve) -> dict[str, Floats]:
    if curve.aor is None:
        raise InputError(
            "[detrend] aor_offsets needs to know each frame's AOR. Name that column in "
            "[data] columns, as in 'aor:NAME'."
        )
    keys = curve.aor[np.sort(np.unique(curve.aor, return_index=True)[1])]
    if keys.size > _MOST_AORS:
        raise InputError(
            f"[detrend] aor_offsets: the aor column has {keys.size:,} different values, and the "
            f"limit is {_MOST_AORS}. Check which column [data] columns names."
        )
    return {
        name: 1.0 * (curve.aor == key) for name, key in zip(AOR_OFFSETS, keys[1:], strict=False)
    }


class _Column(NamedTuple):
    values: Floats


@compiled_function
def _scaled_column(address: int, values: Floats, out: Floats) -> float:
    column = unpack(address, _Column).values
    for i in range(out.size):
        out[i] *= 1.0 + values[0] * column[i]
    return 0.0


def column_factor(term: Quantity, column: Floats) -> Factor:
    """A linear term as a sampled parameter, so that it can take any bound or prior."""
    row = Row(term.name, 0.0, low=-1.0, high=1.0, step=1e-4, quantity=term)
    return Factor((row,), CompiledFunction(_scaled_column, _Column(column), (1, column.size)))
