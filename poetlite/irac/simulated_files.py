"""Drawing simulated frames, and writing them as labelled BCD files."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from poetlite._support.arrays import Floats, Singles
from poetlite._support.errors import InputError
from poetlite._support.runner import Arrays
from poetlite.irac import optics
from poetlite.irac.fits_reader import BLOCK, Header
from poetlite.irac.headers import (
    CUBE_FRAMES,
    FULL_SIDE,
    J2000_MJD,
    MJD_ZERO,
    SECONDS_PER_DAY,
    SUBARRAY_SIDE,
    is_simulated,
    tdb_minus_utc,
)

_READ_NOISE = 12.0
_GAIN = {1: 3.7, 2: 3.71, 3: 3.8, 4: 3.8}
_FLUXCONV = {1: 0.1257, 2: 0.1447, 3: 0.5952, 4: 0.2026}


@dataclass(frozen=True, kw_only=True)
class Camera:
    """What all files of a simulation have in common."""

    folder: Path
    channel: int
    frame_time: float
    subarray: bool
    target: str
    ra: float
    dec: float
    campaign: str
    sky: float
    sky_gradient: tuple[float, float]
    neighbours: tuple[tuple[float, float, float], ...]
    intrapixel: float
    cosmic_rays: float
    noise: bool
    companions: bool
    seed: int

    @property
    def shape(self) -> tuple[int, int, int]:
        if self.subarray:
            return CUBE_FRAMES, SUBARRAY_SIDE, SUBARRAY_SIDE
        return 1, FULL_SIDE, FULL_SIDE

    @property
    def exposure_time(self) -> float:
        return round(0.9 * self.frame_time, 6)

    def path(self, aor: int, number: int, kind: str = "bcd") -> Path:
        name = f"SPITZER_I{self.channel}_{aor}_{number % 10000:04d}_{number // 10000:04d}_1_{kind}"
        return self.folder / f"r{aor}" / f"ch{self.channel}" / "bcd" / f"{name}.fits"


class Shots(NamedTuple):
    """Consecutive files of an AOR, numbered from `first`.

    `start` has a value for each file, and the other arrays a row. `electrons` is that of a
    steady star as bright as the target, and `flux` the target's relative to it.
    """

    aor: int
    first: int
    start: Floats
    x: Floats
    y: Floats
    blur: Floats
    electrons: Floats
    flux: Floats


def write_files(shots: Shots, camera: Camera) -> Arrays:
    """Draw and write each file from its own stream of random numbers."""
    steady = _steady_cards(camera, shots.aor)
    scale = np.float32(_FLUXCONV[camera.channel] / _GAIN[camera.channel] / camera.exposure_time)
    camera.path(shots.aor, 0).parent.mkdir(parents=True, exist_ok=True)
    for k in range(len(shots.start)):
        number = shots.first + k
        random = np.random.Generator(np.random.SFC64([camera.seed, shots.aor, number]))
        stack = _light(camera, shots, k)
        error = np.sqrt(np.abs(stack) + np.float32(_READ_NOISE**2))
        if camera.noise:
            stack += error * random.standard_normal(stack.shape, np.float32)
        _add_cosmic_rays(stack, camera.cosmic_rays, random)
        cards = steady + _changing_cards(
            number, shots.start[k], shots.x[k].mean(), shots.y[k].mean()
        )
        images = {"bcd": (stack * scale).astype(">f4")}
        if camera.companions:
            images |= {"bunc": (error * scale).astype(">f4"), "bimsk": np.zeros(stack.shape, ">i2")}
        for kind, image in images.items():
            _write(
                camera.path(shots.aor, number, kind), cards, image if camera.subarray else image[0]
            )
    return {"files": np.array([len(shots.start)])}


def _light(camera: Camera, shots: Shots, k: int) -> Singles:
    side = camera.shape[1]
    axis = np.arange(side) - (side - 1) / 2
    stack = np.empty(camera.shape, np.float32)
    stack[:] = camera.sky + camera.sky_gradient[0] * axis + camera.sky_gradient[1] * axis[:, None]
    for dx, dy, ratio in [(0.0, 0.0, shots.flux[k]), *camera.neighbours]:
        x, y = shots.x[k] + dx, shots.y[k] + dy
        electrons = ratio * shots.electrons[k] * optics.intrapixel_gain(x, y, camera.intrapixel)
        optics.add_star(
            stack, optics.response_table(camera.channel), x, y, electrons, shots.blur[k]
        )
    return stack


def _add_cosmic_rays(stack: Singles, rate: float, random: np.random.Generator) -> None:
    """Each hit leaves charge in one pixel, and a third as much in the next."""
    count = random.poisson(rate * stack.size / SUBARRAY_SIDE**2)
    hit, charge = random.integers(stack.size - 1, size=count), random.lognormal(7.3, 0.9, count)
    stack.ravel()[hit] += charge
    stack.ravel()[hit + 1] += charge / 3


def _cards(**values: Any) -> str:
    return "".join(fits.Card(keyword, value).image for keyword, value in values.items())


def _steady_cards(camera: Camera, aor: int) -> str:
    degrees = optics.PIXEL_ARCSEC / 3600
    return _cards(
        COMMENT="THESE ARE SIMULATED DATA. They were not taken by Spitzer.",
        SIMULATE=True,
        ORIGIN="poetlite simulator",
        TELESCOP="Spitzer",
        INSTRUME="IRAC",
        CHNLNUM=camera.channel,
        OBJECT=camera.target,
        AORKEY=aor,
        CAMPAIGN=camera.campaign,
        READMODE="SUB" if camera.subarray else "FULL",
        FRAMTIME=camera.frame_time,
        EXPTIME=camera.exposure_time,
        BUNIT="MJy/sr",
        FLUXCONV=_FLUXCONV[camera.channel],
        GAIN=_GAIN[camera.channel],
        RONOISE=_READ_NOISE,
        MISSDATA=False,
        MISS_LCT=0,
        **dict.fromkeys(("RA_REF", "RA_RQST", "CRVAL1"), camera.ra),
        **dict.fromkeys(("DEC_REF", "DEC_RQST", "CRVAL2"), camera.dec),
        CTYPE1="RA---TAN",
        CTYPE2="DEC--TAN",
        CD1_1=-degrees,
        CD1_2=0.0,
        CD2_1=0.0,
        CD2_2=degrees,
        PXSCAL1=-optics.PIXEL_ARCSEC,
        PXSCAL2=optics.PIXEL_ARCSEC,
    )


def _number_cards(**values: float) -> str:
    return "".join(f"{keyword:8}= {value:20}".ljust(80) for keyword, value in values.items())


def _changing_cards(number: int, start: float, x: float, y: float) -> str:
    """The spacecraft sits at the barycentre. As in real data, the WCS is a little off."""
    lead = float(tdb_minus_utc(start - MJD_ZERO))
    mjd = float(start) - MJD_ZERO - lead / SECONDS_PER_DAY
    utc = round((mjd - J2000_MJD) * SECONDS_PER_DAY, 3)
    return _number_cards(
        EXPID=number % 10000,
        DCENUM=number // 10000,
        MJD_OBS=round(mjd, 10),
        BMJD_OBS=round(mjd, 10),
        UTCS_OBS=utc,
        ET_OBS=round(utc + lead, 3),
        CRPIX1=round(float(x) + 1.6, 3),
        CRPIX2=round(float(y) + 1.5, 3),
    )


def _write(path: Path, cards: str, image: NDArray[Any]) -> None:
    axes = {f"NAXIS{k + 1}": length for k, length in enumerate(reversed(image.shape))}
    bits = -32 if image.dtype.kind == "f" else 16
    text = f"SIMPLE  = {'T':>20}".ljust(80) + _number_cards(BITPIX=bits, NAXIS=image.ndim, **axes)
    header = (text + cards + "END").encode()
    _refuse_to_replace_real_data(path)
    temporary = path.with_name(f".{path.name}")
    with open(temporary, "wb") as stream:
        stream.write(header + b" " * (-len(header) % BLOCK))
        stream.write(image.data)
        stream.write(bytes(-image.nbytes % BLOCK))
    os.replace(temporary, path)


def _refuse_to_replace_real_data(path: Path) -> None:
    if path.exists():
        with open(path, "rb") as stream:
            if not is_simulated(Header(stream.read(BLOCK).ljust(BLOCK))):
                raise InputError(f"{path} exists and is not simulated. Use another folder.")
