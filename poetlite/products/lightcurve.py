"""A star's flux against time, with whatever else was measured on each frame."""

import dataclasses
import enum
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from poetlite._support.arrays import Floats, Ints, Singles
from poetlite._support.display import Displayed
from poetlite._support.errors import InputError
from poetlite.settings.bands import IRAC_BANDS, band_and_channel, is_irac

# A dilution below this changes a depth by less than any depth's error.
NEGLIGIBLE_DILUTION = 0.002
# The fields that have a value for each frame: in each aperture, or for all apertures at once.
PER_APERTURE = ("flux", "flux_err", "flag")
CENTROIDS = ("x", "y", "x_width", "y_width", "noise_pixels")
PER_FRAME = ("time", *CENTROIDS, "sky", "aor", "frame")


class Flag(enum.IntFlag):
    """Why a frame is left out. The numbers are stored in checkpoints and never change.

    A frame's `flag` is the sum of these bits, and 0 if it is good.

    - `MISSING_DATA` (1): the header says that data were lost, or shifted by a pixel (`BADTRIG` with
      `ZEROPIX` over 1).
    - `NO_STAR` (2): no star could be measured.
    - `OFF_POSITION` (4): the star is far from its usual place, as in a slew.
    - `BAD_PIXEL` (8): a bad pixel touches the aperture.
    - `NO_SKY` (16): too little of the annulus is usable.
    - `SATURATED` (32): the archive's mask shows saturation on the star.
    - `NOT_FINITE` (64): a needed value is missing.
    - `BAD_ERROR` (128): the error is missing, or not positive.
    - `TRIMMED` (256), `EXCLUDED` (512), `OUTLIER` (1024): `[detrend] trim`, `exclude` and `clip`.
    - `OFF_MAP` (2048): the gain map does not cover the position.
    - `DUPLICATE` (4096): a table has the row twice.
    - `FRAME_INDEX` (8192): this frame of every cube is left out, by `[photometry] drop_frames`.
    """

    MISSING_DATA = 1
    NO_STAR = 2
    OFF_POSITION = 4
    BAD_PIXEL = 8
    NO_SKY = 16
    SATURATED = 32
    NOT_FINITE = 64
    BAD_ERROR = 128
    TRIMMED = 256
    EXCLUDED = 512
    OUTLIER = 1024
    OFF_MAP = 2048
    DUPLICATE = 4096
    FRAME_INDEX = 8192


class Dilution(NamedTuple):
    """The light of other stars in one aperture, over the target's, as the frames show it.

    It is negative if they add more to the sky that is subtracted than to the aperture.
    """

    aperture: str
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.4f} ± {self.error:.4f}"

    @property
    def matters(self) -> bool:
        """Whether it is large enough to tell the user of."""
        return abs(self.value) > NEGLIGIBLE_DILUTION

    def as_settings(self) -> str:
        """The lines of `[planet]` that adopt it."""
        return f"dilution = {self.value:.4f} with dilution_err = {max(self.error, 1e-4):.4f}"


@dataclass(frozen=True, kw_only=True)
class LightCurve(Displayed):
    """One row per frame, in time order.

    Make one from flat arrays with `LightCurve(time=time, flux=flux, x=x, y=y)`. They may be lists,
    masked arrays, astropy Quantities or a Time. The rows are then put in time order; those without
    a time are dropped, and those that lack another value are flagged. `stages.ingest` does the
    same for a whole table, and also converts magnitudes and clocks.

    Attributes
    ----------
    time
        Mid-exposure, as a full Julian date on `clock`.
    flux, flux_err
        Shape (apertures, frames). Electrons, or a table's own unit.
    apertures
        A label for each row of `flux`, such as "2.5".
    flag
        Bits of `Flag`, shape (apertures, frames); 0 where the frame is good. Optional; if it
        is boolean, True leaves a frame out.
    stamps
        Sky-subtracted pixels around the star, shape (frames, rows, columns).
    frame
        Index of each frame within its file.
    columns
        Further numeric columns of a table, by lower-case name.
    exposure
        Length of one frame, in days.
    electrons
        Whether `flux` is in electrons, so that it gives the photon limit.
    dilutions
        What was measured for each aperture, if the frames show other stars near the target.
    tables
        How many tables were joined to make the curve. No two of them share a value of `aor`.
    x, y, x_width, y_width, noise_pixels
        The star's position and size, as in `Centroids`. Each is None if it is not known.
    sky
        The level of the sky in each frame.
    aor
        The key of the observing request that each frame belongs to.
    clock
        The clock of `time`, such as "bjd_tdb", or "unknown".
    channel
        The IRAC channel, if it is known.
    mode
        IRAC's readout mode, "subarray" or "full array", if the curve was made from frames.
    simulated
        Whether the data are simulated.
    warnings
        What the user should know about the stages that made the curve.
    band
        "ch1" to "ch4" for IRAC, another name such as "TESS", or "" if it is not known. It gives
        `channel`, and `channel` gives it.
    notes
        Information that is no warning about the curve, such as a conversion of its clock.
    """

    time: Floats
    flux: Floats
    flag: Ints = None  # type: ignore[assignment]  # It is made if it is not given.
    apertures: tuple[str, ...] = ("table",)
    flux_err: Floats | None = None
    x: Floats | None = None
    y: Floats | None = None
    x_width: Floats | None = None
    y_width: Floats | None = None
    noise_pixels: Floats | None = None
    sky: Floats | None = None
    stamps: Singles | None = None
    aor: Ints | None = None
    frame: Ints | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    exposure: float = 0.0
    clock: str = "unknown"
    channel: int | None = None
    electrons: bool = False
    simulated: bool = False
    tables: int = 1
    warnings: tuple[str, ...] = ()
    dilutions: tuple[Dilution, ...] = ()
    mode: str | None = None
    band: str = ""
    notes: tuple[str, ...] = ()
    # `dataclasses.replace` passes this on, which shows whether band or channel was replaced.
    _former_band: InitVar[str] = ""

    def __post_init__(self, _former_band: str) -> None:
        is_flat = self.flag is None or np.ndim(self.flux) != 2
        is_plain = all(type(array) is np.ndarray for array in (self.time, self.flux, self.flag))
        if is_flat or not is_plain:
            vars(self).update(_from_arrays(self))
        band, channel = self.band, self.channel
        if _former_band in IRAC_BANDS and band == _former_band:
            band = ""
        elif _former_band in IRAC_BANDS and channel == IRAC_BANDS[_former_band]:
            channel = None
        band, channel = band_and_channel(band, channel)
        vars(self).update(band=band, channel=channel, _former_band=band)

    def _in_brief(self) -> str:
        label = "simulated " if self.simulated else ""
        flagged = np.count_nonzero(self.flag[0])
        days = float(np.ptp(self.time)) if self.time.size else 0.0
        span = f"{days * 24:.3g} h" if days < 3 else f"{days:.4g} d"
        facts = [f"{self.time.size} {label}points ({flagged} flagged) over {span}", self.band]
        facts += [self.clock] if self.clock != "unknown" else []
        facts += [f"{len(self.apertures)} apertures"] if len(self.apertures) > 1 else []
        return ", ".join(filter(None, facts))

    @property
    def is_irac(self) -> bool:
        """Whether the data are IRAC's, as they are taken to be unless `band` names another."""
        return is_irac(self.band)

    def dilution(self, label: str) -> Dilution:
        """The dilution measured in an aperture; zero if no neighbour was seen.

        Parameters
        ----------
        label
            One of `apertures`.

        Returns
        -------
        Dilution
            The other stars' flux over the target's as `value`, and its `error`.
        """
        return next((one for one in self.dilutions if one.aperture == label), Dilution(label, 0, 0))

    def rows(self, which: Any) -> "LightCurve":
        """The frames picked by a slice, a mask or indices.

        Parameters
        ----------
        which
            Anything that indexes an array of one value for each frame.

        Returns
        -------
        LightCurve
            A curve of those frames alone.
        """
        changes: dict[str, Any] = {"columns": {k: v[which] for k, v in self.columns.items()}}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                changes[name] = value[:, which] if name in PER_APERTURE else value[which]
        return dataclasses.replace(self, **changes)

    def aperture(self, label: str) -> "LightCurve":
        """The same frames with one aperture alone.

        Parameters
        ----------
        label
            One of `apertures`.

        Returns
        -------
        LightCurve
            A curve whose `flux` has one row.
        """
        k = self.apertures.index(label)
        arrays = {name: getattr(self, name) for name in PER_APERTURE}
        changes: dict[str, Any] = {n: a[k : k + 1] for n, a in arrays.items() if a is not None}
        return dataclasses.replace(self, apertures=(label,), **changes)


def _from_arrays(curve: LightCurve) -> dict[str, Any]:
    """A user's arrays as the fields of a light curve: plain, sorted by time, and flagged."""
    time = _numbers("time", curve.time, unit="d")
    if time.ndim != 1 or not np.isfinite(time).any():
        raise InputError("LightCurve: time must be a flat array, with at least one finite value.")
    if (curve.x is None) != (curve.y is None):
        raise InputError("LightCurve: x and y go together. Give both, or neither.")
    order = np.argsort(time, kind="stable")[: np.isfinite(time).sum()]

    def in_order(name: str, values: Any, *leading: int, unit: Any = None) -> Floats:
        array, shape = _numbers(name, values, unit), (*leading, time.size)
        if array.shape not in (shape, time.shape) and (array.ndim or name != "flux_err"):
            raise InputError(
                f"LightCurve: {name} has shape {array.shape}, and needs one value for each of the "
                f"{time.size} times. For several apertures, give a row and a label for each."
            )
        return np.ascontiguousarray(np.broadcast_to(array, shape)[..., order])

    given = {n: v for n, v in vars(curve).items() if v is not None}
    fields: dict[str, Any] = {n: in_order(n, given[n]) for n in PER_FRAME[1:] if n in given}
    fields["time"] = time[order]
    fields["columns"] = {name.lower(): in_order(name, v) for name, v in curve.columns.items()}
    apertures, flux_unit = len(curve.apertures), getattr(curve.flux, "unit", None)
    if "mag" in str(flux_unit).lower():
        raise InputError("LightCurve: flux is in magnitudes. stages.ingest converts them.")
    fields["flux"] = in_order("flux", curve.flux, apertures)
    flag = np.zeros(fields["flux"].shape, np.int64)
    if curve.flag is not None:
        scale = Flag.EXCLUDED if np.asarray(curve.flag).dtype == bool else 1
        flag += int(scale) * np.nan_to_num(in_order("flag", curve.flag, apertures)).astype(np.int64)
    for name in fields.keys() & {"flux", *CENTROIDS, "aor"}:
        flag |= int(Flag.NOT_FINITE) * ~np.isfinite(fields[name])
    if curve.flux_err is not None:
        error = in_order("flux_err", curve.flux_err, apertures, unit=flux_unit or "")
        flag |= int(Flag.BAD_ERROR) * ~(np.isfinite(error) & (error > 0))
        fields["flux_err"] = error
    for name in fields.keys() & {"aor", "frame"}:
        fields[name] = np.nan_to_num(fields[name]).astype(np.int64)
    if curve.stamps is not None:
        pixels = np.moveaxis(np.asarray(curve.stamps), 0, -1)
        stamps = np.moveaxis(in_order("stamps", pixels, *pixels.shape[:-1]), -1, 0)
        fields["stamps"] = np.ascontiguousarray(stamps, np.float32)
    return fields | {"flag": flag, "exposure": _exposure(curve.exposure, fields["time"])}


def _numbers(name: str, values: Any, unit: Any = None) -> Floats:
    """Plain floats, with NaN where masked or infinite. Values with a unit are put in `unit`."""
    from astropy.time import Time, TimeDelta

    try:
        if isinstance(values, Time | TimeDelta):
            values = values.jd
        elif np.asarray(values).dtype.kind in "Mm":
            raise ValueError("give dates as an astropy Time")
        own = getattr(values, "unit", None)
        scale = own.to(unit) if own is not None and unit is not None else 1.0
        plain = np.asarray(getattr(values, "unmasked", values))
        mask = getattr(values, "mask", False)  # Of a pandas Series, it is a method.
        array = np.where(not callable(mask) and mask, np.nan, scale * plain.astype(float))
    except (TypeError, ValueError) as error:
        raise InputError(f"LightCurve: {name} cannot be read as numbers: {error}.") from None
    array[np.isinf(array)] = np.nan
    if name == "time" and plain.dtype == np.float32 and (np.abs(array) > 100).any():
        raise InputError("LightCurve: time is in 32-bit floats, too coarse for dates. Use 64 bits.")
    return array


def _exposure(exposure: Any, time: Floats) -> float:
    """The exposure in days. A plain number that is meant as seconds would smear every event."""
    days = _numbers("exposure", exposure, unit="d")
    longest = 2 * np.ptp(time) / (time.size - 1) if time.size > 1 else np.inf
    if days.ndim or not 0 <= days <= longest:
        raise InputError(
            "LightCurve: exposure must be one length in days, no longer than the spacing of the "
            "times. For 2 s, give 2 / 86400 or a Quantity."
        )
    return float(days)
