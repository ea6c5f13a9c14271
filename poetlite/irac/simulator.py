"""A simulated IRAC time series, written as the archive would give it.

Here the times, the pointing and the star's flux are made up. `simulated_files` draws the frames.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from poetlite._support.arrays import Floats, Ints
from poetlite._support.errors import InputError, suggest
from poetlite._support.runner import Runner
from poetlite.irac.headers import SECONDS_PER_DAY
from poetlite.irac.simulated_files import Camera, Shots, write_files

_MODES = ("subarray", "full array")
_MOST_FILES = 1_000_000
_FILES_PER_TASK = 128
_DEAD_SECONDS = {"subarray": 1.8, "full array": 1.2}
_POSITIONS = {"subarray": (15.1, 15.05), "full array": (127.1, 129.05)}
_INTRAPIXEL = {1: 0.07, 2: 0.035, 3: 0.0, 4: 0.0}
_RAMP = {1: 0.0, 2: 0.0, 3: 0.0, 4: 0.01}
_RAMP_DAYS = 0.03
_WOBBLE_DAYS = 50 / 1440
_JITTER_DAYS = 8 / SECONDS_PER_DAY
_WIDTH_DAYS = 30 / 1440
_TYPICAL_WIDTH = 0.6


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The files that `simulate` wrote, and the truth for each frame.

    `time` is mid-exposure in BJD_TDB, and `flux` is the star's own, relative to its usual level.
    """

    files: tuple[Path, ...]
    time: Floats
    x: Floats
    y: Floats
    flux: Floats
    aor: Ints


class _Pointing(NamedTuple):
    position: tuple[float, float]
    jitter: float
    wobble: float
    drift: float
    jump: float
    width_change: float


def simulate(
    folder: str | Path,
    *,
    aors: Sequence[tuple[int, float, float]] = ((10000000, 2456000.0, 0.02),),
    flux: Callable[[Floats], ArrayLike] | None = None,
    channel: int = 2,
    frame_time: float = 2.0,
    mode: str = "subarray",
    electrons: float = 120_000.0,
    target: str = "Simulated star",
    ra: float = 150.0,
    dec: float = 20.0,
    position: tuple[float, float] | None = None,
    sky: float = 20.0,
    sky_gradient: tuple[float, float] = (0.0, 0.0),
    neighbours: Sequence[tuple[float, float, float]] = (),
    jitter: float = 0.02,
    wobble: float = 0.08,
    drift: float = 0.3,
    jump: float = 0.08,
    width_change: float = 0.005,
    intrapixel: float | None = None,
    ramp: float | None = None,
    cosmic_rays: float = 0.03,
    noise: bool = True,
    companions: bool = False,
    campaign: str = "IRAC000000",
    seed: int = 1,
    runner: Runner | None = None,
) -> Simulation:
    """Write BCD files, labelled as simulated, to `folder`/r<aor>/ch<channel>/bcd.

    Parameters
    ----------
    folder
        Made if need be. A file that is not itself simulated is never replaced.
    aors
        For each AOR, its key, its start in BJD_TDB and its length in days. It holds the whole
        files that fit, and at least one.
    flux
        Gives the star's relative flux at an array of times in BJD_TDB. By default it is 1.
    channel, frame_time, mode
        1 to 4; seconds; "subarray" or "full array".
    electrons
        The star's total in one frame, at a relative flux of 1.
    target, ra, dec, campaign
        For the headers; degrees.
    position
        The star's first (x, y). By default it is near the middle of a central pixel.
    sky, sky_gradient
        Electrons per pixel in the middle of the frame, and their change per pixel in x and y.
    neighbours
        For each steady star nearby, its offset in x and y and its flux relative to the target.
    jitter, wobble, drift, jump
        In pixels: the rms of fast motion, the height of a 50-minute sawtooth, the drift in a
        day, and the rms of the offset of each later AOR.
    width_change
        The rms of slow changes in the width of the star's image, as a fraction.
    intrapixel
        The fall in gain from the middle of a pixel to its corner. By default 0.07 in channel 1,
        0.035 in channel 2, and none in 3 and 4.
    ramp
        The gain starts this much low and recovers over 0.03 d. By default 0.01 in channel 4.
    cosmic_rays
        Hits per frame in 32 × 32 pixels.
    noise
        Whether to add photon and read noise.
    companions
        Whether to write `bunc` and `bimsk` files too.
    seed
        The same seed gives the same files.
    runner
        Where the work runs; by default, in this thread.

    Returns
    -------
    Simulation
        `.files`, and each frame's true `.time`, `.x`, `.y`, `.flux` and `.aor`.

    Examples
    --------
    >>> import poetlite
    >>> simulation = poetlite.simulate("frames", aors=[(1, 2456000.0, 0.005)])
    >>> len(simulation.files), simulation.time.size
    (3, 192)
    """
    _check(mode, channel, frame_time, target + campaign)
    camera = Camera(
        folder=Path(folder).absolute(),
        channel=channel,
        frame_time=float(frame_time),
        subarray=mode == "subarray",
        target=target,
        ra=float(ra),
        dec=float(dec),
        campaign=campaign,
        sky=sky,
        sky_gradient=sky_gradient,
        neighbours=tuple(neighbours),
        intrapixel=_INTRAPIXEL[channel] if intrapixel is None else intrapixel,
        cosmic_rays=cosmic_rays,
        noise=noise,
        companions=companions,
        seed=seed,
    )
    keys, starts = _schedule(aors, camera.shape[0] * frame_time + _DEAD_SECONDS[mode])
    time = starts[:, None] + (np.arange(camera.shape[0]) + 0.5) * frame_time / SECONDS_PER_DAY
    pointing = _Pointing(position or _POSITIONS[mode], jitter, wobble, drift, jump, width_change)
    x, y, blur = _track(pointing, keys, time, np.random.default_rng(seed))
    ramp = _RAMP[channel] if ramp is None else ramp
    steady = electrons * (1 - ramp * np.exp((starts[0] - time) / _RAMP_DAYS))
    relative = _relative_flux(flux, time)
    tasks = _split(keys, starts, x, y, blur, steady, relative)
    work = functools.partial(write_files, camera=camera)
    (runner or Runner()).map(work, tasks, label="simulate", threads=True)
    return Simulation(
        files=tuple(camera.path(t.aor, t.first + k) for t in tasks for k in range(len(t.start))),
        time=time.ravel(),
        x=x.ravel(),
        y=y.ravel(),
        flux=relative.ravel(),
        aor=np.repeat(keys, time.shape[1]),
    )


def _check(mode: str, channel: int, frame_time: float, text: str) -> None:
    if mode not in _MODES:
        raise InputError(f"Unknown mode '{mode}'. {suggest(mode, _MODES)}")
    if channel not in _INTRAPIXEL:
        raise InputError(f"IRAC's channels are 1 to 4, not {channel}.")
    if not 0.01 <= frame_time <= 1000:
        raise InputError(f"frame_time is in seconds, from 0.01 to 1000: got {frame_time}.")
    if not (text.isascii() and text.isprintable()):
        raise InputError("target and campaign go into FITS headers, which hold only plain ASCII.")


def _schedule(aors: Sequence[tuple[int, float, float]], seconds: float) -> tuple[Ints, Floats]:
    """The AOR key and the start of each file, in time order."""
    cadence, ordered = seconds / SECONDS_PER_DAY, sorted(aors, key=lambda aor: aor[1])
    keys = [key for key, _, _ in ordered]
    sound = all(key > 0 and 2.44e6 < start < 2.5e6 and 0 < span < 1e3 for key, start, span in aors)
    if not (keys and sound and len(set(keys)) == len(keys)):
        raise InputError(
            "Give each AOR as three numbers: a positive key that no other AOR has, its start as a "
            "full Julian date, and its length in days."
        )
    counts = [max(math.floor(length / cadence + 1e-6), 1) for _, _, length in ordered]
    if sum(counts) > _MOST_FILES:
        raise InputError(f"That would be {sum(counts)} files; the limit is {_MOST_FILES}.")
    starts = [
        start + cadence * np.arange(n) for (_, start, _), n in zip(ordered, counts, strict=True)
    ]
    for k, (earlier, later) in enumerate(itertools.pairwise(starts)):
        if later[0] - earlier[-1] < cadence - 1 / SECONDS_PER_DAY:
            raise InputError(f"AORs {keys[k]} and {keys[k + 1]} overlap in time.")
    return np.repeat(keys, counts), np.concatenate(starts)


def _wander(time: Floats, scale: float, random: np.random.Generator) -> Floats:
    """Noise of unit variance that changes smoothly over `scale`."""
    steps = (time - time.flat[0]) / scale
    # Long gaps between AORs need no values of their own.
    whole, place = np.unique(steps.astype(np.int64), return_inverse=True)
    values = random.standard_normal(len(whole) + 1)
    angle = 0.5 * np.pi * (steps % 1)
    return np.asarray(values[place] * np.cos(angle) + values[place + 1] * np.sin(angle))


def _track(
    pointing: _Pointing, keys: Ints, time: Floats, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The star's x, y and further blur. Each AOR points afresh, so its drift starts again."""
    _, first, visit = np.unique(keys, return_index=True, return_inverse=True)
    elapsed = time - time[first, 0][visit, None]
    offsets = pointing.jump * random.standard_normal((2, len(first))) * (first > 0)
    cycles = (time - time.flat[0]) / _WOBBLE_DAYS + 0.1 * _wander(time, 0.1, random)
    sawtooth = np.interp((cycles + random.random()) % 1, (0, 0.7, 1), (-0.5, 0.5, -0.5))
    axes = []
    for axis, (wobble, drift) in enumerate(((0.45, 0.3), (0.89, -0.95))):
        fast = 0.9 * _wander(time, _JITTER_DAYS, random) + 0.44 * random.standard_normal(time.shape)
        slow = wobble * pointing.wobble * sawtooth + drift * pointing.drift * elapsed
        axes.append(
            pointing.position[axis] + offsets[axis, visit, None] + slow + pointing.jitter * fast
        )
    widening = 0.8 * _wander(time, _WIDTH_DAYS, random) + 0.6 * _wander(
        time, _WIDTH_DAYS / 7, random
    )
    return axes[0], axes[1], 2 * _TYPICAL_WIDTH**2 * pointing.width_change * widening


def _relative_flux(flux: Callable[[Floats], ArrayLike] | None, time: Floats) -> Floats:
    values = np.asarray(1.0 if flux is None else flux(time.flatten()), float)
    if values.shape not in ((), (time.size,)) or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError("flux(time) must give one finite value, 0 or more, for each time.")
    return np.broadcast_to(values, time.size).reshape(time.shape).copy()


def _split(keys: Ints, *columns: Floats) -> list[Shots]:
    tasks = []
    for key in dict.fromkeys(keys.tolist()):
        own = [column[keys == key] for column in columns]
        for first in range(0, len(own[0]), _FILES_PER_TASK):
            tasks.append(Shots(key, first, *(c[first : first + _FILES_PER_TASK] for c in own)))
    return tasks
