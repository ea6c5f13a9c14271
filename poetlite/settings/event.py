"""Settings that name an event and its data."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from poetlite._support.errors import InputError, suggest
from poetlite._support.text import shorten
from poetlite.settings.bands import band_and_channel
from poetlite.settings.schema import Section, key
from poetlite.settings.values import MAX_ITEMS, MOST_DAYS, Paths, RightAscension, one_or_more_paths

ROLES = (
    "time",
    "flux",
    "flux_err",
    "x",
    "y",
    "x_width",
    "y_width",
    "noise_pixels",
    "sky",
    "aor",
    "flag",
    "good",
    "band",
)
MAX_VISITS = 100
_SOURCES = ("frames", "manifest", "lightcurve")
_TABLE_KEYS = ("columns", "clock", "ra", "dec", "time_offset", "electrons", "simulated")
_FRAME_KEYS = ("aors", "position")
_CLOCKS = ("unknown", "bjd_tdb", "bjd_utc", "hjd_tdb", "hjd_utc", "jd_tdb", "jd_utc")
_MJD_CLOCKS = ("bmjd_tdb", "bmjd_utc", "hmjd_tdb", "hmjd_utc", "mjd_tdb", "mjd_utc")


@dataclass(frozen=True, kw_only=True)
class EventSettings(Section):
    """The run's name, and where its results go."""

    section: ClassVar[str] = "event"

    name: str = key("", "Name shown in the report. By default it is the config's file name.")
    output: Path | None = key(
        None,
        "Folder for the results. By default it is named after the event, and lies beside the "
        "config.",
    )
    seed: int = key(
        1,
        "Seed of every random choice. The same seed gives the same numbers.",
        low=0,
        high=2**32 - 1,
    )

    def _check(self) -> None:
        if re.search(r"[\x00-\x1f]", self.name) or len(self.name) > 200:
            raise InputError(f"[event] name: '{shorten(self.name)}' must be one short line.")


@dataclass(frozen=True, kw_only=True)
class DataSettings(Section):
    """The frames or the light curve. Give one of `frames`, `manifest` and `lightcurve`."""

    section: ClassVar[str] = "data"

    frames: tuple[Path, ...] = key(
        (),
        "Folders, zip files or tar files of the archive's BCD frames, in any layout.",
        most_items=MAX_ITEMS,
    )
    manifest: Path | None = key(
        None,
        "Manifest of the archive's files for the observation. Give its path, or the name "
        "of one that comes with poetlite.",
    )
    lightcurve: Paths = key(
        None,
        "Table of the flux against time. A list of several tables is fitted as one visit.",
        most_items=MAX_ITEMS,
    )
    folder: Path | None = key(
        None,
        "A manifest's data are kept in this folder, and `$POETLITE_DATA` stands for it in this "
        "config. By default it is that variable's value, or else `data` in the working folder.",
    )
    channel: int | None = key(
        None,
        "IRAC channel of the data. If the frames or a table's rows are of several "
        "channels, it picks one.",
        low=1,
        high=4,
    )
    frame_time: float | None = key(
        None,
        "Exposure time of one frame, or of one row of a table. If the frames have "
        "several exposure times, it picks one.",
        low=0.001,
        high=3600,
        unit="s",
    )
    aors: tuple[int, ...] = key(
        (),
        "Only the frames of these AORs (Spitzer's observing requests) are used. By default all "
        "are used.",
        low=0,
        high=10**10,
        most_items=MAX_ITEMS,
    )
    position: tuple[float, float] | None = key(
        None,
        "The star is looked for at this `x, y` in the frames. Give it only if the headers put the "
        "star in the wrong place.",
        low=0,
        high=255,
        unit="pixel",
    )
    columns: Mapping[str, str] = key(
        {},
        "Which column of a table plays which role, as in `time:BJD, flux:2`. Give "
        "each column's name, its index from 0, or `none` to leave the role empty. The roles "
        f"are {', '.join(ROLES)}.",
    )
    clock: str = key(
        "unknown",
        "A table's times are on this clock, which is needed if the table does not name it. A `jd` "
        "or `mjd` clock is the time at Spitzer. The times stay on this clock unless `ra` and "
        "`dec` are given.",
        choices=(*_CLOCKS, *_MJD_CLOCKS),
    )
    ra: RightAscension | None = key(
        None,
        "Star's right ascension (ICRS), in degrees or in hours as `10:19:37.96`. "
        "Together with `dec`, it lets a table's times be converted to BJD_TDB.",
        low=0,
        high=360,
        unit="deg",
    )
    dec: float | None = key(
        None,
        "Star's declination (ICRS), in degrees or as `-09:48:23.2`.",
        low=-90,
        high=90,
        unit="deg",
    )
    time_offset: float | None = key(
        None,
        "Days added to a table's times to make them Julian dates. It is needed only if they "
        "are neither JD nor MJD.",
        low=-MOST_DAYS,
        high=MOST_DAYS,
        unit="d",
    )
    electrons: bool = key(
        False,
        "Say yes if a table's flux is in electrons, so that the scatter can be compared with the "
        "photon limit.",
    )
    simulated: bool = key(
        False,
        "Say yes if a table holds simulated data, so that the results are labelled as simulated.",
    )
    band: str = key(
        "",
        "A table's band, such as `TESS` or `r`: a letter, then letters, digits and underscores. "
        "`ch1` to `ch4` mean that `channel`; any other band is not treated as IRAC's. The files of "
        "TESS, Kepler and K2 name their own.",
    )

    @property
    def tables(self) -> tuple[Path, ...]:
        """The paths in `lightcurve`, whether it holds none, one or several."""
        return (self.lightcurve,) if isinstance(self.lightcurve, Path) else self.lightcurve or ()

    def __post_init__(self) -> None:
        if isinstance(self.lightcurve, str):
            object.__setattr__(self, "lightcurve", one_or_more_paths(self.lightcurve))
        super().__post_init__()
        if len(self.tables) < 2:
            object.__setattr__(self, "lightcurve", next(iter(self.tables), None))
        # JD and MJD are told apart by their size, so they are one clock.
        object.__setattr__(self, "clock", self.clock.replace("mjd", "jd"))
        if self.band:
            try:
                band, channel = band_and_channel(self.band, self.channel)
            except InputError as error:
                raise InputError(f"[data] {error}") from None
            if not (channel or self.lightcurve):
                raise InputError(f"[data] band: frames are IRAC's, and cannot be of {band}.")
            object.__setattr__(self, "band", band)
            object.__setattr__(self, "channel", channel)

    def _check(self) -> None:
        given = [name for name in _SOURCES if getattr(self, name)]
        if len(given) != 1:
            raise InputError(
                "[data] needs one of frames, manifest and lightcurve"
                + (f", and has {' and '.join(given)}." if given else ".")
            )
        for name in _FRAME_KEYS if self.lightcurve else _TABLE_KEYS:
            value = getattr(self, name)
            if value and value != "unknown":
                raise InputError(f"[data] {name}: it does not apply to {given[0]}. Remove it.")
        if (self.ra is None) != (self.dec is None):
            raise InputError("[data] ra and dec go together. Give both, or neither.")
        for role in self.columns:
            if role not in ROLES:
                raise InputError(
                    f"[data] columns: '{shorten(role)}' is not a role. {suggest(role, ROLES)} "
                    "The role comes first, as in time:BJD."
                )


@dataclass(frozen=True, kw_only=True)
class JointSettings(Section):
    """Several visits or channels fitted together. It takes the place of `[data]`."""

    section: ClassVar[str] = "joint"

    visits: tuple[Path, ...] = key(
        (),
        "Configs of the visits, one each. Every visit is run through detrend before all are fitted "
        "together.",
    )
    shared: tuple[str, ...] = key(
        (), "Parameters that have one value in all visits.", most_items=MAX_ITEMS
    )
    per_channel: tuple[str, ...] = key(
        (),
        "Parameters that have one value in each channel, reported as `ch1.NAME` and so on.",
        most_items=MAX_ITEMS,
    )
    scatter: tuple[str, ...] = key(
        (),
        "Parameters, from among `shared` or `per_channel`, that may vary from visit to visit. "
        "Their scatter is fitted as `NAME_scatter`, and widens the error of their mean.",
        most_items=MAX_ITEMS,
    )

    def _check(self) -> None:
        if not 2 <= len(self.visits) <= MAX_VISITS:
            raise InputError(
                f"[joint] visits: list 2 to {MAX_VISITS} configs, with commas between."
            )
