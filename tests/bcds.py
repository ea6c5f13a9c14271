"""Making, changing and reducing small sets of BCD files in tests."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from poetlite.irac.simulator import simulate
from poetlite.settings import DataSettings
from poetlite.settings.images import CentroidSettings, MaskSettings, PhotometrySettings
from poetlite.stages import ingest
from poetlite.stages._centroid import centroid
from poetlite.stages._mask import mask
from poetlite.stages._photometry import photometry

START = 2456000.0
CUBE = (64 * 2.0 + 1.8) / 86400
STILL = {"jitter": 0, "wobble": 0, "drift": 0, "jump": 0, "width_change": 0, "cosmic_rays": 0}


class Reduced(NamedTuple):
    frames: object
    mask: object
    centroids: object
    curve: object


def cubes(folder, count=2, **options):
    """Simulate `count` cubes of one AOR."""
    return simulate(folder, aors=[(1234567, START, count * CUBE)], **options)


def full_frames(folder, count=20, **options):
    length = count * (2.0 + 1.2) / 86400
    return simulate(folder, aors=[(1234567, START, length)], mode="full array", **options)


def ingest_frames(sources, runner=None, **keys):
    return ingest(DataSettings(frames=sources, **keys), runner=runner)


def reduce(folder, masking=None, centring=None, runner=None, data=None, stars_of=None, **options):
    """All four image stages; `options` are those of the photometry."""
    sources = folder if isinstance(folder, list) else [Path(folder)]
    frames = ingest_frames(sources, runner=runner, **(data or {}))
    if stars_of:
        fitted = {name: getattr(stars_of, name) for name in ("crowd", "position", "aor_positions")}
        frames = dataclasses.replace(frames, **fitted)
    bad = mask(frames, MaskSettings(**(masking or {})), runner=runner)
    centroids = centroid(frames, bad, CentroidSettings(**(centring or {})), runner=runner)
    curve = photometry(frames, bad, centroids, PhotometrySettings(**options), runner=runner)
    return Reduced(frames, bad, centroids, curve)


def edit(path, pixels=None, **keywords):
    """Change a file: `pixels(array)` works in place, and a keyword given as None is removed."""
    data, header = fits.getdata(path, header=True, memmap=False)
    if pixels:
        pixels(data)
    for keyword, value in keywords.items():
        if value is None:
            del header[keyword]
        else:
            header[keyword] = value
    fits.writeto(path, data, header, overwrite=True)


def put(path, where, value):
    """Set some of a file's pixels."""
    edit(path, lambda data: data.__setitem__(where, value))


def companion(path, kind):
    return path.with_name(path.name.replace("_bcd.", f"_{kind}."))


def electrons(path):
    data, header = fits.getdata(path, header=True)
    return data.astype(float) * header["GAIN"] * header["EXPTIME"] / header["FLUXCONV"]


def assert_same_curve(one, other):
    for name in ("time", "flux", "flux_err", "flag", "x", "y", "sky", "stamps", "aor"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)
