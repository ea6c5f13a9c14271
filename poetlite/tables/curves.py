"""A user's table as a light curve: in time order, with unusable rows flagged and counted.

The columns get their roles, magnitudes become flux, and the times become Julian dates. Several
tables are joined into one visit if their clocks, bands and columns agree.
"""

import dataclasses
import itertools
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from poetlite._support.arrays import Bools, Floats, Ints
from poetlite._support.errors import InputError
from poetlite.irac.headers import CUBE_FRAMES, SECONDS_PER_DAY
from poetlite.products.lightcurve import CENTROIDS, Flag, LightCurve
from poetlite.settings.bands import is_irac
from poetlite.settings.event import DataSettings
from poetlite.tables.columns import IN_MEMORY, Columns
from poetlite.tables.formats import columns_in_memory, read_columns
from poetlite.tables.missions import Mission, mission_of
from poetlite.tables.roles import KnownNames, assign_roles, error_owner, magnitude_unit
from poetlite.tables.rows import marked_rows, select_band
from poetlite.tables.times import read_times

_FEW_LOST = 0.05  # To leave out fewer rows than this share is information, and no warning.
_SAME_SCALE = 0.01
# Seconds. IRAC starts the next frame of a stare within this time of the last one's end.
_LONGEST_OVERHEAD = 15.0
_log = logging.getLogger("poetlite")


class _Part(NamedTuple):
    """One table's light curve, and the name of the column in each role."""

    path: Path
    curve: LightCurve
    names: dict[str, str]


class Layout(NamedTuple):
    """A table's rows of one band, and what its columns are.

    `given` is `[data] columns`, with what the table's band and mission imply. `roles` has the
    index of the column in each role.
    """

    table: Columns
    band: str
    mission: Mission | None
    given: dict[str, str]
    roles: dict[str, int]
    notes: list[str]


def find_layout(table: Columns, data: DataSettings) -> Layout:
    """Tell a table's band, and with that which column has which role."""
    notes: list[str] = []
    band, mission = data.band or (f"ch{data.channel}" if data.channel else ""), mission_of(table)
    if mission and data.channel:
        raise InputError(
            f"{table.path} is a light curve of {mission.band}, and not of IRAC's channel "
            f"{data.channel}. Remove [data] channel and band."
        )
    if mission:
        band = band or mission.band
    else:
        table, band = select_band(table, band, data.columns, notes)
    # The star's position and width would turn on a model of IRAC's pixels.
    implied = {} if is_irac(band) else dict.fromkeys(CENTROIDS, "none")
    given = {**implied, **(mission.columns if mission else {}), **data.columns}
    roles, choices = assign_roles(table, given)
    return Layout(table, band, mission, given, roles, notes + choices)


def lightcurve_in_memory(source: Any, **keys: Any) -> LightCurve:
    """The light curve in a table that is in memory, read as a file is with these `[data]` keys."""
    return _read(columns_in_memory(source), DataSettings(lightcurve=IN_MEMORY, **keys)).curve


def read_lightcurve(data: DataSettings) -> LightCurve:
    """The light curve in the table, or the several tables, that `data` names."""
    tables = (read_columns(path, KnownNames(data.columns)) for path in data.tables)
    parts = sorted((_read(table, data) for table in tables), key=lambda p: p.curve.time[0])
    for earlier, later in itertools.pairwise(parts):
        if conflict := _conflict(earlier, later):
            raise InputError(
                f"[data] lightcurve: {earlier.path} and {later.path} cannot be one visit, because "
                f"{conflict}"
            )
    if len(parts) == 1:
        return parts[0].curve
    return _joined([_on_scale_of(parts[0], part) for part in parts])


def _conflict(earlier: _Part, later: _Part) -> str | None:
    """Why two tables cannot be joined, with the fix."""
    one, other = earlier.curve, later.curve
    if one.clock != other.clock:
        return (
            f"their clocks are {one.clock} and {other.clock}. Name each clock in the title of its "
            "time column, and give [data] ra and dec to put both on BJD_TDB."
        )
    if one.band != other.band and ((one.band and other.band) or one.is_irac != other.is_irac):
        bands = " and ".join(curve.band or "not named" for curve in (one, other))
        return f"their bands are {bands}. Fit them together with [joint]."
    if max(one.exposure, other.exposure) > 1.5 * min(one.exposure, other.exposure):
        seconds = " and ".join(f"{c.exposure * SECONDS_PER_DAY:.4g} s" for c in (one, other))
        return f"their exposures are {seconds}. Fit them together with [joint]."
    if roles := sorted(earlier.names.keys() ^ later.names.keys()):
        return f"only one has {roles[0]}. Add it, or set [data] columns = {roles[0]}:none"
    for role in ("time", "flux") if one.clock == "unknown" else ("flux",):
        if (name := earlier.names[role]) != later.names[role]:
            return (
                f"their {role} columns are '{name}' and '{later.names[role]}'. If these are the "
                "same quantity, give them the same title."
            )
    if other.time[0] <= one.time[-1]:
        return f"they overlap in time from JD {other.time[0]:.5f}. List each frame only once."
    levels = _typical(one.flux), _typical(other.flux)
    if max(levels) > 2 * min(levels):
        return f"their fluxes, near {levels[0]:.4g} and {levels[1]:.4g}, are not in the same unit."
    return None


def _on_scale_of(first: _Part, part: _Part) -> LightCurve:
    """The offset that is fitted for each table adds to the gain, so it must be small."""
    # The level is taken above the median, where a transit does not lower it.
    wanted, own = (np.percentile(p.curve.flux[p.curve.flag == 0], 80) for p in (first, part))
    curve, factor = part.curve, wanted / own
    if abs(factor - 1) < _SAME_SCALE:
        return curve
    note = (
        f"The flux of {part.path.name} was multiplied by {factor:.4f} to bring it near that of "
        f"{first.path.name}. The offset that remains is fitted."
    )
    error = None if curve.flux_err is None else curve.flux_err * factor
    warnings = (*curve.warnings, note)
    return dataclasses.replace(curve, flux=curve.flux * factor, flux_err=error, warnings=warnings)


def _joined(curves: list[LightCurve]) -> LightCurve:
    """The curves end to end. Their AORs are numbered from 1, unless each has keys of its own."""
    aors = [np.zeros(c.time.size, np.int64) if c.aor is None else c.aor for c in curves]
    pairs = np.concatenate([np.column_stack([np.full(a.size, n), a]) for n, a in enumerate(aors)])
    distinct, numbers = np.unique(pairs, axis=0, return_inverse=True)
    names = [name for name, value in vars(curves[0]).items() if isinstance(value, np.ndarray)]
    arrays: dict[str, Any] = {n: np.hstack([getattr(c, n) for c in curves]) for n in names}
    if len(set(distinct[:, 1])) < len(distinct):
        arrays["aor"] = numbers.ravel() + 1
    shared = [name for name in curves[0].columns if all(name in c.columns for c in curves)]
    return dataclasses.replace(
        curves[0],
        columns={name: np.hstack([curve.columns[name] for curve in curves]) for name in shared},
        tables=len(curves),
        notes=tuple(note for curve in curves for note in curve.notes),
        warnings=tuple(warning for curve in curves for warning in curve.warnings),
        **arrays,
    )


def _read(whole: Columns, data: DataSettings) -> _Part:
    table, band, mission, given, roles, notes = find_layout(whole, data)
    chosen = ", ".join(f"{role}:{table.names[k]}" for role, k in roles.items())
    _log.info("%s: columns = %s", table.path.name, chosen)
    values = _values(table, roles, data, notes)
    values["time"], clock, information = read_times(
        table, roles["time"], data, is_irac(band), notes
    )
    information += _count(table, ~np.isfinite(values["time"]), "left out: no time")
    order = _time_order(values)
    marked = marked_rows(table, roles, given, mission.bad_bits if mission else {}, notes)
    flag, losses = _flags(table, values, order, marked)
    if mission:  # Every file of a mission has gaps and flags, so they are no cause for a warning.
        for loss in losses:
            _log.info("%s", loss)
    else:
        notes += losses
        information += losses if np.mean(flag != 0) < _FEW_LOST else []
    good = order[flag[order] == 0]
    _check_flux(table, roles["flux"], values["flux"][good])
    _check_spacing(table, values["time"], good, notes)
    rest = {
        name: table.numbers(k)
        for k, name in enumerate(table.names)
        if k not in roles.values() and table.is_numeric(k) and table.names.count(name) == 1
    }
    stated = data.frame_time or (mission.exposure * SECONDS_PER_DAY if mission else 0.0)
    seconds = _exposure(table, values["time"][good], stated, band, notes)
    measured: dict[str, Any] = {role: values.get(role) for role in (*CENTROIDS, "sky")}
    curve = LightCurve(
        time=values["time"],
        flux=values["flux"][None],
        flux_err=values["flux_err"][None] if "flux_err" in values else None,
        flag=flag[None],
        aor=_aor_keys(values["aor"]) if "aor" in values else None,
        columns=rest,
        exposure=seconds / SECONDS_PER_DAY,
        clock=clock,
        band=band,
        electrons=data.electrons,
        simulated=data.simulated,
        notes=tuple(information),
        **measured,
    )
    curve = dataclasses.replace(curve.rows(order), warnings=(*table.warnings, *notes))
    return _Part(table.path, curve, {role: table.names[roles[role]] for role in values})


def _values(
    table: Columns, roles: dict[str, int], data: DataSettings, notes: list[str]
) -> dict[str, Floats]:
    """The numbers in each role, with the flux and its error on one linear scale."""
    roles = {role: k for role, k in roles.items() if role not in ("band", "good", "flag")}
    values = {role: table.numbers(k) for role, k in roles.items()}
    for role, k in roles.items():
        usable = np.isfinite(values[role]) & (values[role] > 0 if role == "flux_err" else True)
        if usable.any():
            continue
        if role in ("time", "flux", "x", "y"):
            raise InputError(f"{table.path}: column '{table.names[k]}' ({role}) has no values.")
        notes.append(f"Column '{table.names[k]}' has no usable values, and was left out.")
        del values[role]
    if unit := magnitude_unit(table, roles["flux"]):
        name = table.names[roles["flux"]]
        if data.electrons:
            raise InputError(
                f"[data] electrons: column '{name}' of {table.path} holds magnitudes, which give "
                "no count of electrons. Remove the key."
            )
        values["flux"] = _relative_flux(unit * values["flux"])
        notes.append(
            f"Column '{name}' of {table.path.name} holds magnitudes, in units of {unit:g} mag. "
            "They were converted to relative flux, with larger values as fainter."
        )
    if "flux_err" not in values:
        return values
    owner = error_owner(table, roles)
    if unit := magnitude_unit(table, roles["flux_err"]) or magnitude_unit(table, owner):
        values["flux_err"] = 0.4 * np.log(10) * unit * values["flux_err"] * values["flux"]
    elif owner != roles["flux"]:
        scale = _typical(values["flux"]) / _typical(table.numbers(owner))
        values["flux_err"] = values["flux_err"] * scale
        _log.info(
            "The errors are those of column '%s', and not of the flux that is fitted, so they are "
            "rescaled and serve as relative weights.",
            table.names[owner],
        )
    return values


def _relative_flux(magnitudes: Floats) -> Floats:
    """Flux over its median. Placeholders for a missing magnitude, such as 99.99, give NaN."""
    fainter = magnitudes - np.median(magnitudes[np.isfinite(magnitudes)])
    return 10 ** (-0.4 * np.where(np.abs(fainter) < 15, fainter, np.nan))


def _typical(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.median(sizes) if sizes.size else 0.0) or 1.0


def _time_order(values: dict[str, Floats]) -> Ints:
    """The rows that have a time, in an order that does not depend on the file's."""
    keys = [values[role] for role in sorted(values) if role != "time"]
    order = np.lexsort([*keys, values["time"]])
    return order[np.isfinite(values["time"][order])]


def _unusable(
    values: dict[str, Floats], order: Ints, marked: Iterable[tuple[Bools, str]]
) -> Iterator[tuple[Flag, Bools, str]]:
    for role in ("flux", *CENTROIDS, "aor"):
        if role in values:
            yield Flag.NOT_FINITE, ~np.isfinite(values[role]), f"no {role}"
    if (error := values.get("flux_err")) is not None:
        yield Flag.BAD_ERROR, ~np.isfinite(error) | (error <= 0), "no positive flux error"
    for rows, name in marked:
        yield Flag.EXCLUDED, rows, f"marked as bad by column '{name}'"
    repeated = np.zeros(len(values["time"]), dtype=bool)
    pairs = [(column[order[1:]], column[order[:-1]]) for column in values.values()]
    repeated[order[1:]] = np.all([(a == b) | np.isnan(a) & np.isnan(b) for a, b in pairs], axis=0)
    yield Flag.DUPLICATE, repeated, "a duplicate of another row"


def _count(table: Columns, rows: Bools, what: str) -> list[str]:
    """A warning that says how many rows `what` applies to, if there are any."""
    count, first = int(rows.sum()), table.place(int(np.argmax(rows)))
    where = f"1 row ({first})" if count == 1 else f"{count} rows (from {first})"
    return [f"{table.path.name}: {where} {what}."] if count else []


def _flags(
    table: Columns,
    values: dict[str, Floats],
    order: Ints,
    marked: Iterable[tuple[Bools, str]],
) -> tuple[Ints, list[str]]:
    """Each row's flag, and a count of the rows that were left out for each reason."""
    timed = np.isfinite(values["time"])
    notes: list[str] = []
    flag = np.zeros(len(timed), dtype=np.int64)
    for bit, rows, reason in _unusable(values, order, marked):
        notes += _count(table, rows & timed & (flag == 0), f"left out: {reason}")
        flag[rows] |= bit
    return flag, notes


def _check_spacing(table: Columns, time: Floats, good: Ints, notes: list[str]) -> None:
    """Warn of rows that come in pairs, as those of two channels taken together do."""
    gaps = np.diff(time[good])
    close = gaps == 0
    if gaps.size > 10:
        shorter, longer = np.median(np.sort([gaps[1:], gaps[:-1]], axis=0), axis=1)
        close |= (gaps < 0.1 * longer) & (shorter < 0.1 * longer)
    paired = np.zeros(time.size, dtype=bool)
    paired[good[1:]] = close
    notes += _count(
        table,
        paired,
        "kept with the time of another row, or nearly. Check for rounded times, or for two "
        "channels in one table, whose column is named with [data] columns = band:NAME",
    )


def _exposure(
    table: Columns, time: Floats, frame_time: float, band: str, notes: list[str]
) -> float:
    """The seconds that one row covers: `frame_time`, unless the rows are too close for that."""
    if not frame_time or time.size < 10:
        return frame_time
    # Over many rows, the spacing is right even where times are rounded to more than a frame.
    lag = min(CUBE_FRAMES, time.size // 10)
    spacing = float(np.median(time[lag:] - time[:-lag])) / lag * SECONDS_PER_DAY
    said = f"[data] frame_time is {frame_time:g} s, but the rows of {table.path.name} are"
    if 0 < spacing < 0.9 * frame_time:
        notes.append(f"{said} only {spacing:.3g} s apart, so that was taken as their exposure.")
        return spacing
    spacing = float(np.median(np.diff(time))) * SECONDS_PER_DAY
    if is_irac(band) and spacing > 1.5 * frame_time + _LONGEST_OVERHEAD:
        notes.append(
            f"{said} {spacing:.3g} s apart. If each is a mean of frames, such as the "
            f"{CUBE_FRAMES} of a cube, set frame_time to the time that one row covers."
        )
    return frame_time


def _check_flux(table: Columns, k: int, good: Floats) -> None:
    if not good.size:
        raise InputError(
            f"{table.path}: every row is marked as bad, or lacks a time, flux, error or position."
        )
    if np.percentile(good, 25) <= 0:
        raise InputError(
            f"{table.path}: much of column '{table.names[k]}' is zero or negative. It must be the "
            "star's flux, in any unit, and not a difference. For magnitudes, call the column mag."
        )


def _aor_keys(column: Floats) -> Ints:
    return np.clip(np.nan_to_num(column), -(2**53), 2**53).astype(np.int64)
