"""Real frames with a copy of their star added as a neighbour, and an eclipse of the target alone.

Run as a script, it tries a seeded range of neighbours: `python tests/blends.py COUNT [SEED]`.
"""

import dataclasses
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from bcds import ingest_frames, reduce
from curves import detrended, fitted, planet_flux
from scipy import ndimage

from poetlite._support.errors import InputError
from poetlite.settings import Planet

DEPTH = 0.005
# Where the star is in each folder of real frames.
STARS = {
    "hd209458_ch1": (14.9, 14.6),
    "hd209458_ch2": (14.5, 14.5),
    "xo3_ch2": (15.0, 15.2),
    "hd209458_ch4": (14.6, 14.2),
    "hd189733_ch4": (13.6, 14.7),
}


def real_cubes(data, name, which=slice(-6, None)):
    return sorted((data / "frames" / name).rglob("*_bcd.fits"))[which]


def blend(folder, paths, ratio, shift, factors=None):
    """Write the cubes with a neighbour at `shift` (x, y). `factors` dim the target's frames."""
    folder.mkdir(parents=True)
    for k, path in enumerate(paths):
        pixels, header = fits.getdata(path, header=True)
        light = np.nan_to_num(pixels - np.nanmedian(pixels, axis=(1, 2), keepdims=True))
        across, up = (
            ndimage.shift(np.eye(32), (step, 0), order=3, mode="grid-wrap") for step in shift
        )
        pixels = pixels + ratio * (up @ light @ across.T)
        if factors is not None:
            pixels += light * (factors[64 * k : 64 * (k + 1), None, None] - 1)
        fits.writeto(folder / path.name, pixels.astype("f4"), header, output_verify="ignore")
    return folder


def eclipse_beside(folder, paths, ratio, shift, position=(), depth=DEPTH, **settings):
    """The fitted depth of an eclipse with the measured dilution adopted, and the model."""
    time = ingest_frames(paths).time
    period = 9 * np.ptp(time)
    planet = Planet(
        period=period,
        transit_time=time.mean() - period / 2,
        a_over_rs=8.0,
        inclination=89.0,
        rp_over_rs=0.1,
    )
    factors = planet_flux(time, depth, planet=planet) / (1 + depth)
    blend(folder, paths, ratio, shift, factors)
    curve = reduce(folder, data={"position": position}).curve
    settings["fixed"] = ("eclipse_time", "eclipse_duration")
    dilution = curve.dilution(detrended(curve, planet, **settings).settings.aperture)
    if dilution.value > 0:
        planet = dataclasses.replace(planet, dilution=dilution.value, dilution_err=dilution.error)
    found = detrended(curve, planet, **settings)
    return fitted(found, "gp").parameters["depth"], found


def survey(count, seed=0):
    data, rng = Path(os.environ["POETLITE_DATA"]), np.random.default_rng(seed)
    paths, misses = real_cubes(data, "hd209458_ch2", slice(2, None, 2)), []
    for k in range(-1, count):
        apart, angle, ratio = rng.uniform(2, 6), rng.uniform(0, 2 * np.pi), 10 ** rng.uniform(-1, 1)
        shift = np.round(apart * np.array([np.cos(angle), np.sin(angle)]), 2 * (k % 2))
        ratio, position = (0, ()) if k < 0 else (ratio, STARS["hd209458_ch2"][: 2 * (k % 4 < 2)])
        case = f"ratio {ratio:5.2f}, shift {shift}, position {position}:"
        with tempfile.TemporaryDirectory() as folder:
            try:
                depth, found = eclipse_beside(Path(folder, "bcd"), paths, ratio, shift, position)
            except InputError as error:
                print(case, "refused:", str(error)[:50], flush=True)
                continue
        misses += [(depth.median - DEPTH) / depth.std] if ratio else []
        aperture = found.settings.aperture
        print(case, f"{depth.median * 1e6:.0f} ± {depth.std * 1e6:.0f} ppm,", end=" ")
        print(f"dilution {found.curve.dilution(aperture)} in aperture {aperture}", flush=True)
    rms, worst = np.sqrt(np.mean(np.square(misses))), np.abs(misses).max()
    print(f"{len(misses)} of {count} fitted; miss over error: rms {rms:.2f}, worst {worst:.2f}")


if __name__ == "__main__":
    survey(*map(int, sys.argv[1:]))
