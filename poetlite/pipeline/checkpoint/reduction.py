"""The stored form of what the reduction gives: frames, masks, centroids and the light curve."""

import os
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote, unquote_to_bytes

import numpy as np
from astropy.table import Table

from poetlite.pipeline.checkpoint.stored import Stored, plain_fields, rebuild
from poetlite.products.frames import RUN, Centroids, Crowd, Exposure, Frames, Mask, Source, Window
from poetlite.products.lightcurve import PER_APERTURE, PER_FRAME, Dilution, LightCurve

_FILE_COLUMNS = ("image", "uncertainty", "mask", "permanent_mask")
_VALUE_COLUMNS = ("aor", "start", "electrons_per_unit", "missing_data")
_STAR_COLUMNS = ("x", "y", "flux")
_CENTROID_UNITS = {"x": "pix", "y": "pix", "x_width": "pix", "y_width": "pix", "noise_pixels": None}

_UNITS = {"time": "d"} | dict.fromkeys(("x", "y", "x_width", "y_width"), "pix")
_IN_ELECTRONS = dict.fromkeys(("flux", "flux_err", "sky", "stamps"), "count")


def _escaped(names: Iterable[str]) -> Any:
    """FITS tables hold only ASCII, so names are percent-encoded as in a URL."""
    return np.array([quote(os.fsencode(name)) for name in names], dtype="S")


def _unescaped(column: Any) -> list[str]:
    return [os.fsdecode(unquote_to_bytes(name)) for name in np.asarray(column).tolist()]


def _array(table: Table, name: str, kind: Any = float) -> Any:
    return np.array(table[name], dtype=kind)


def _rows(table: Table, *names: str) -> Any:
    return np.column_stack([_array(table, name) for name in names])


def frames_to_stored(frames: Frames) -> Stored:
    """`EXPOSURES` refers to rows of `FILES`; -1 stands for no file."""
    exposures = frames.exposures
    used = (getattr(exposure, name) for exposure in exposures for name in _FILE_COLUMNS)
    rows = {source: row for row, source in enumerate(dict.fromkeys(filter(None, used)))}
    paths, members, sizes, times = zip(*rows, strict=True)
    files = {"path": _escaped(paths), "member": _escaped(members), "size": sizes, "modified": times}
    columns = {name: [rows.get(getattr(e, name), -1) for e in exposures] for name in _FILE_COLUMNS}
    columns |= {name: [getattr(e, name) for e in exposures] for name in _VALUE_COLUMNS}
    x, y = zip(*frames.aor_positions.values(), strict=True)
    aors = {"aor": list(frames.aor_positions), "x": x, "y": y}
    tables = {
        "EXPOSURES": Table({n: np.array(c) for n, c in columns.items()}, units={"start": "d"}),
        "FILES": Table({n: np.array(c) for n, c in files.items()}, units={"size": "byte"}),
        "AORS": Table(aors, units={"x": "pix", "y": "pix"}),
        "IMAGE": Table({"electrons": frames.image}),
    }
    if crowd := frames.crowd:
        tables["STARS"] = Table(crowd.stars, names=_STAR_COLUMNS, units=("pix", "pix", "count"))
        tables["RESPONSE"] = Table({"share": crowd.response})
        tables["STARLIGHT"] = Table({"own": crowd.own, "others": crowd.others})
    apart = ("exposures", "aor_positions", "image", "crowd", "notes")
    return Stored(tables, plain_fields(frames, apart))


def frames_from_stored(stored: Stored) -> Frames:
    files, table, aors = (stored.tables[name] for name in ("FILES", "EXPOSURES", "AORS"))
    names = _unescaped(files["path"]), _unescaped(files["member"])
    sources = [*map(Source, *names, files["size"].tolist(), files["modified"].tolist()), None]
    columns: list[Any] = [[sources[row] for row in table[name].tolist()] for name in _FILE_COLUMNS]
    columns += [table[name].tolist() for name in _VALUE_COLUMNS]
    positions = zip(aors["aor"].tolist(), _rows(aors, "x", "y").tolist(), strict=True)
    return rebuild(
        Frames,
        stored.meta,
        exposures=tuple(map(Exposure, *columns)),
        window=Window(*stored.meta["window"]),
        aor_positions={aor: (x, y) for aor, (x, y) in positions},
        image=_array(stored.tables["IMAGE"], "electrons"),
        crowd=_crowd(stored) if "STARS" in stored.tables else None,
    )


def _crowd(stored: Stored) -> Crowd:
    own, others = (_array(stored.tables["STARLIGHT"], n, np.float32) for n in ("own", "others"))
    stars = _rows(stored.tables["STARS"], *_STAR_COLUMNS)
    return Crowd(stars, _array(stored.tables["RESPONSE"], "share"), own, others)


def mask_to_stored(mask: Mask) -> Stored:
    """`IMAGE` has one row for each row of pixels."""
    x, y, radius = mask.neighbours.T
    circles = {"x": x, "y": y, "radius": radius}
    tables = {
        "BAD_PIXELS": Table(mask.runs, units={"x": "pix", "y": "pix"}, copy=False),
        "FLAGS": Table({"flag": mask.flag.astype(np.int16)}),
        "IMAGE": Table({"electrons": mask.image, "not_sky": mask.not_sky}),
        "NEIGHBOURS": Table(circles, units=dict.fromkeys(circles, "pix")),
    }
    meta = {
        "window": list(mask.window),
        "bit_counts": [list(item) for item in mask.bit_counts.items()],
        "warnings": list(mask.warnings),
    }
    return Stored(tables, meta)


def mask_from_stored(stored: Stored) -> Mask:
    tables = stored.tables
    runs = np.empty(len(tables["BAD_PIXELS"]), RUN)
    for name in RUN.names or ():
        runs[name] = tables["BAD_PIXELS"][name]
    return Mask(
        runs=runs,
        flag=_array(tables["FLAGS"], "flag", np.int64),
        window=Window(*stored.meta["window"]),
        image=_array(tables["IMAGE"], "electrons"),
        neighbours=_rows(tables["NEIGHBOURS"], "x", "y", "radius"),
        not_sky=_array(tables["IMAGE"], "not_sky", bool),
        bit_counts=dict(stored.meta["bit_counts"]),
        warnings=tuple(stored.meta["warnings"]),
    )


def centroids_to_stored(centroids: Centroids) -> Stored:
    columns = {name: getattr(centroids, name) for name in _CENTROID_UNITS}
    table = Table(columns | {"flag": centroids.flag.astype(np.int16)}, units=_CENTROID_UNITS)
    return Stored({"CENTROIDS": table}, {"warnings": list(centroids.warnings)})


def centroids_from_stored(stored: Stored) -> Centroids:
    table = stored.tables["CENTROIDS"]
    return Centroids(
        **{name: _array(table, name) for name in _CENTROID_UNITS},
        flag=_array(table, "flag", np.int64),
        warnings=tuple(stored.meta["warnings"]),
    )


def lightcurve_to_stored(curve: LightCurve) -> Stored:
    """`LIGHTCURVE` has the first aperture, and `APERTURES` all of them if there are several."""
    each = {n: getattr(curve, n) for n in PER_APERTURE if getattr(curve, n) is not None}
    main = {"time": curve.time} | {name: values[0] for name, values in each.items()}
    main |= {n: getattr(curve, n) for n in PER_FRAME if getattr(curve, n) is not None}
    groups: dict[str, dict[str, Any]] = {"LIGHTCURVE": main}
    if len(curve.apertures) > 1:
        groups["APERTURES"] = {name: values.T for name, values in each.items()}
    if curve.stamps is not None:
        groups["STAMPS"] = {"stamps": curve.stamps}
    units = _UNITS | (_IN_ELECTRONS if curve.electrons else {})
    tables = {
        name: Table(columns, units={n: units[n] for n in columns if n in units}, copy=False)
        for name, columns in groups.items()
    }
    if curve.columns:
        tables["COLUMNS"] = Table(dict(curve.columns), copy=False)
    return Stored(tables, plain_fields(curve, (*PER_APERTURE, *PER_FRAME, "stamps", "columns")))


def lightcurve_from_stored(stored: Stored) -> LightCurve:
    main, each, stamps, columns = (
        {title: np.asarray(column) for title, column in stored.tables[name].columns.items()}
        if name in stored.tables
        else {}
        for name in ("LIGHTCURVE", "APERTURES", "STAMPS", "COLUMNS")
    )
    for name in main.keys() & PER_APERTURE:
        main[name] = np.ascontiguousarray(each.pop(name).T) if name in each else main[name][None]
    dilutions = tuple(Dilution(*row) for row in stored.meta.get("dilutions", ()))
    return rebuild(LightCurve, stored.meta, columns=columns, dilutions=dilutions, **main, **stamps)
