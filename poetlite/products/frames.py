"""What the image stages give: an index of frames, their bad pixels, and the star's position."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from poetlite._support.arrays import Bools, Floats, Ints, Singles
from poetlite._support.display import Displayed

_SECONDS_PER_DAY = 86400.0
NEARLY_FULL = 0.9


class Source(NamedTuple):
    """A FITS file, or a `member` of an archive. Size and time (ns) are of the file on disk."""

    path: str
    member: str
    size: int
    modified: int

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else self.path


class Exposure(NamedTuple):
    """One BCD file, with its companions. It starts at `start`, in BJD_TDB."""

    image: Source
    uncertainty: Source | None
    mask: Source | None
    permanent_mask: Source | None
    aor: int
    start: float
    electrons_per_unit: float
    missing_data: bool


class Window(NamedTuple):
    """The square of the array that is read: its first column and row, and its side."""

    x: int
    y: int
    size: int


class Crowd(NamedTuple):
    """A target and the stars around it.

    Attributes
    ----------
    stars
        Rows of x, y and flux, in the pixels and units of the image. The target is first.
    response
        The image of a star of unit flux, with eight entries to a pixel.
    own, others
        The light of the target and of all other stars: images drawn from the posterior.
    """

    stars: Floats
    response: Floats
    own: Singles
    others: Singles

    @property
    def separations(self) -> Floats:
        """Each star's distance from the target."""
        return np.asarray(np.hypot(*(self.stars[:, :2] - self.stars[0, :2]).T))


@dataclass(frozen=True, kw_only=True)
class Frames(Displayed):
    """An index of one star's frames. The pixels stay in the archive's files.

    Attributes
    ----------
    exposures
        The files, in time order.
    frame_time
        Length of one frame, in seconds.
    frames_per_file
        64 for subarray cubes, 1 for the full array.
    mode
        "subarray" or "full array".
    position
        The star's usual (x, y) on the array.
    aor_positions
        Its (x, y) in each AOR; NaN where it was not found.
    image
        A typical frame within `window`, in electrons.
    well_fraction
        The star's brightest pixel as a fraction of the level at which it saturates.
    crowd
        The fit of the target and its neighbours to `image`; None if no neighbour is seen.
    target, channel
        The star's name in the headers, and the IRAC channel.
    window
        The square of the array that is read: its first `x` and `y`, and its `size`.
    simulated
        Whether the frames are simulated.
    warnings
        What the user should know about this stage.
    notes
        Those of the warnings that are only information.
    """

    exposures: tuple[Exposure, ...]
    target: str
    channel: int
    frame_time: float
    frames_per_file: int
    mode: str
    window: Window
    position: tuple[float, float]
    aor_positions: Mapping[int, tuple[float, float]]
    image: Floats
    well_fraction: float
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    crowd: Crowd | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.exposures) * self.frames_per_file

    def _in_brief(self) -> str:
        label = "simulated " if self.simulated else ""
        return f"{len(self)} {label}frames of {self.target}, channel {self.channel}"

    def neighbours_in_words(self, within: float = np.inf) -> str:
        """The place and brightness of each fitted star that is `within` pixels of the target.

        Parameters
        ----------
        within
            The greatest distance from the target, in pixels.

        Returns
        -------
        str
            A phrase for each star, or "" if there is none.
        """
        if self.crowd is None:
            return ""
        stars = self.crowd.stars
        return "; ".join(
            f"a star at x = {x + self.window.x:.1f}, y = {y + self.window.y:.1f}, {apart:.1f} "
            f"pixels from the target and {flux / stars[0, 2]:.2f} times as bright"
            for (x, y, flux), apart in zip(stars[1:], self.crowd.separations[1:], strict=True)
            if apart < within
        )

    @property
    def aors(self) -> tuple[int, ...]:
        """The AOR keys, in time order."""
        return tuple(dict.fromkeys(exposure.aor for exposure in self.exposures))

    @property
    def exposure(self) -> float:
        """Length of one frame, in days."""
        return self.frame_time / _SECONDS_PER_DAY

    @property
    def time(self) -> Floats:
        """The middle of every frame, in BJD_TDB."""
        starts = np.array([exposure.start for exposure in self.exposures])
        return (starts[:, None] + (np.arange(self.frames_per_file) + 0.5) * self.exposure).ravel()

    @property
    def span(self) -> tuple[float, float]:
        """The start of the first frame and the end of the last, in BJD_TDB."""
        first, last = self.exposures[0], self.exposures[-1]
        return first.start, last.start + self.frames_per_file * self.exposure

    @property
    def saturated(self) -> bool:
        """Whether the star's brightest pixel is close to saturation, or beyond it."""
        return self.well_fraction > NEARLY_FULL


class Reason(enum.IntFlag):
    """Why a pixel is bad. The numbers are stored in checkpoints and never change."""

    NOT_FINITE = 1
    ARCHIVE_MASK = 2
    PERMANENT_MASK = 4
    OUTLIER = 8


# Pixel (x, y) of the array is bad in `length` frames from row `start` of the light curve.
RUN = np.dtype([("start", "i4"), ("length", "i2"), ("x", "i2"), ("y", "i2"), ("reason", "u1")])


@dataclass(frozen=True, kw_only=True)
class Mask(Displayed):
    """The bad pixels of every frame.

    Attributes
    ----------
    runs
        Records of `start`, `length`, `x`, `y` and `reason`, ordered by `start`: that pixel is bad
        in `length` frames from frame `start`. `reason` holds bits of `Reason`.
    flag
        Bits of `Flag` for each frame: missing data, and saturation.
    image
        The mean image within `window`, in electrons, free of outliers.
    neighbours
        Other sources in the window: rows of x, y and the radius that is kept out of the sky.
    not_sky
        True for the pixels of the window that are never used as sky.
    bit_counts
        For each bit of the archive's masks, the number of frames in which it lies on the star.
    window
        The square of the array that is read, as in `Frames`.
    warnings
        What the user should know about this stage.
    """

    runs: NDArray[np.void]
    flag: Ints
    window: Window
    image: Floats
    neighbours: Floats
    not_sky: Bools
    bit_counts: Mapping[int, int]
    warnings: tuple[str, ...] = ()

    def _in_brief(self) -> str:
        bad = self.runs["length"].sum(dtype=np.int64)
        flagged = np.count_nonzero(self.flag)
        return f"{bad} bad pixel values in {self.flag.size} frames ({flagged} flagged)"

    def counts(self) -> dict[Reason, int]:
        """The number of pixel values that each reason rejects.

        Returns
        -------
        dict
            A count for each `Reason`.
        """
        length, reason = self.runs["length"], self.runs["reason"]
        return {bit: int(length[reason & int(bit) != 0].sum(dtype=np.int64)) for bit in Reason}


@dataclass(frozen=True, kw_only=True)
class Centroids(Displayed):
    """The star's position and size in every frame; NaN where there is no star.

    Attributes
    ----------
    x, y
        Column and row on the array, with (0, 0) at the centre of the first pixel.
    x_width, y_width
        Standard deviations of the star's image, in pixels.
    noise_pixels
        (ΣI)² / ΣI² over the sky-subtracted box.
    flag
        Bits of `Flag`, those of the mask included; 0 where the frame is good.
    warnings
        What the user should know about this stage.
    """

    x: Floats
    y: Floats
    x_width: Floats
    y_width: Floats
    noise_pixels: Floats
    flag: Ints
    warnings: tuple[str, ...] = ()

    def _in_brief(self) -> str:
        good = self.flag == 0
        frames = f"{good.size} frames ({np.count_nonzero(~good)} flagged)"
        if not good.any():
            return frames
        return f"{frames} near x = {np.median(self.x[good]):.2f}, y = {np.median(self.y[good]):.2f}"
