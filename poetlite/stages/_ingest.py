"""The ingest stage: an index of frames, or a light curve from a table."""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from poetlite._support.runner import Runner
from poetlite.irac.containers import ARCHIVE, COMPRESSED
from poetlite.products.frames import Frames
from poetlite.products.lightcurve import LightCurve
from poetlite.settings.event import DataSettings
from poetlite.settings.schema import as_settings, rules

_FRAME_FILE = re.compile(rf"{ARCHIVE.pattern}|.*(\.7z|\.rar|bcd\.fits{COMPRESSED})", re.IGNORECASE)


def ingest(
    data: DataSettings | str | os.PathLike[str] | Any, *, runner: Runner | None = None, **keys: Any
) -> Frames | LightCurve:
    """Index a star's frames, or read its light curve.

    Parameters
    ----------
    data
        Settings or a dictionary of them, or just a path: a folder or zip file of BCDs, a manifest
        (`.toml`) or a table.
        Or a table in memory, which is read as a file is: an astropy Table, a DataFrame, or a dict
        of arrays such as `numpy.load` gives for an `.npz` file.
    runner
        Where the headers are read. Default: here, in turn.
    **keys
        Keys of `DataSettings`, such as `channel=2` or `clock="bjd_tdb"`.

    Returns
    -------
    Frames or LightCurve
        A light curve goes straight to `detrend`.

    Examples
    --------
    >>> import poetlite
    >>> simulation = poetlite.simulate("frames", aors=[(1, 2456000.0, 0.005)])
    >>> frames = poetlite.stages.ingest("frames")
    >>> len(frames), frames.channel, frames.simulated
    (192, 2, True)
    >>> table = {"bjd_tdb": [2456000.1, 2456000.2], "flux": [1.001, 0.999]}
    >>> poetlite.stages.ingest(table, channel=2, simulated=True)
    <LightCurve: 2 simulated points (0 flagged) over 2.4 h, ch2, bjd_tdb>
    """
    if isinstance(data, Mapping) and data and data.keys() <= rules(DataSettings).keys():
        data = as_settings(DataSettings, data)
    if not isinstance(data, DataSettings | str | os.PathLike):
        from poetlite.tables.curves import lightcurve_in_memory

        return lightcurve_in_memory(data, **keys)
    settings = data if isinstance(data, DataSettings) else settings_for(Path(data).expanduser())
    settings = dataclasses.replace(settings, **keys)
    if settings.lightcurve:
        from poetlite.tables.curves import read_lightcurve

        return read_lightcurve(settings)
    from poetlite.stages._frames import ingest_frames

    return ingest_frames(settings, runner or Runner())


def settings_for(path: Path) -> DataSettings:
    """The `[data]` section that a bare path stands for: frames, a manifest or a table."""
    if path.is_dir() or _FRAME_FILE.fullmatch(path.name):
        return DataSettings(frames=(path,))
    return DataSettings(manifest=path) if path.suffix == ".toml" else DataSettings(lightcurve=path)
