"""The image stages on frames from the archive."""

import image_twins as twins
import numpy as np
import pytest
from astropy.io import fits
from bcds import electrons, ingest_frames, reduce

from poetlite._support.errors import InputError
from poetlite.products.frames import Reason
from poetlite.products.lightcurve import Flag


@pytest.fixture(scope="module")
def hd209458(real_data):
    return reduce(real_data / "frames/hd209458_ch2", apertures=(2.5, 2.0, 3.0))


def test_hd209458_agrees_with_the_reference(hd209458):
    curve = hd209458.curve
    assert (len(curve.time), curve.simulated, curve.clock) == (16640, False, "BJD_TDB")
    first = curve.rows(slice(640))
    assert np.nanmedian([first.x, first.y], axis=1) == pytest.approx([14.558, 14.543], abs=0.002)
    assert np.nanmedian(first.flux, axis=1) == pytest.approx([124050, 113860, 127300], rel=0.002)
    flux = curve.flux[0, curve.flag[0] == 0]
    assert np.std(np.diff(flux)) / np.sqrt(2) / np.median(flux) < 3300e-6


def test_hd209458_loses_its_slew_and_little_else(hd209458):
    flag = hd209458.curve.flag[0]
    assert (flag[:24] & (Flag.OFF_POSITION | Flag.NO_STAR)).all()
    assert set(hd209458.curve.frame[flag & Flag.FRAME_INDEX != 0]) == {0}
    assert np.count_nonzero(flag[24:] & ~int(Flag.FRAME_INDEX)) < 50
    assert len(hd209458.mask.neighbours) == 0


def test_hd209458_frames_agree_with_scipy(hd209458):
    curve = hd209458.curve
    for row in np.flatnonzero(curve.flag[0] == 0)[::900]:
        image = electrons(hd209458.frames.exposures[row // 64].image.path)[row % 64]
        runs = hd209458.mask.runs
        bad = runs[(runs["start"] <= row) & (row < runs["start"] + runs["length"])]
        image[bad["y"], bad["x"]] = np.nan
        y, x = np.unravel_index(np.nanargmax(image), image.shape)
        x, y = twins.gaussian(image, x, y)[:2]
        assert (curve.x[row], curve.y[row]) == pytest.approx((x, y), abs=5e-4)
        assert curve.flux[0, row] == pytest.approx(
            twins.interpolated(image, x, y, 2.5)[0], rel=1e-3
        )


@pytest.mark.parametrize("method", ["gaussian", "centre_of_light", "least_asymmetry"])
@pytest.mark.parametrize(
    ("name", "channel"), [("xo3_ch2", 2), ("hd209458_ch1", 1), ("hd209458_ch4", 4)]
)
def test_other_folders_come_near_their_expected_noise(real_data, name, channel, method):
    curve = reduce(real_data / "frames" / name, centring={"method": method}).curve
    good = curve.flag[0] == 0
    assert (curve.channel, curve.simulated) == (channel, False)
    assert good.mean() > 0.95
    scatter = np.std(np.diff(curve.flux[0, good])) / np.sqrt(2)
    assert scatter / np.median(curve.flux_err[0, good]) == pytest.approx(1, abs=0.12)


def test_times_and_unflagged_bad_pixel_of_channel_1(real_data):
    frames, mask, _, curve = reduce(real_data / "frames/hd209458_ch1")
    assert curve.time[[0, 63]] == pytest.approx([2455573.7519379, 2455573.7520108], abs=6e-8, rel=0)
    assert (frames.target, len(frames)) == ("HD 209458", 640)
    assert np.argwhere(mask.not_sky).tolist() == [[6, 24]]


def test_xo3_masks_are_stored_compactly(real_data):
    mask = reduce(real_data / "frames/xo3_ch2").mask
    counts = mask.counts()
    assert counts[Reason.ARCHIVE_MASK] - counts[Reason.NOT_FINITE] == 4 * 704
    assert len(mask.runs) < 0.05 * counts[Reason.ARCHIVE_MASK]


def test_data_challenge_cube_is_labelled_and_its_motion_recovered(real_data):
    frames, _, _, curve = reduce(real_data / "frames/challenge_simulated")
    assert (curve.simulated, frames.aors) == (True, (20150000,))
    header = fits.getheader(frames.exposures[0].image.path)
    true = np.array([header[f"XYMEAN{k:02}"].strip("()").split(",") for k in range(1, 65)], float)
    # In x the star moves by only twice the noise of a centroid.
    assert np.corrcoef(curve.x, true[:, 0])[0, 1] > 0.9
    assert np.corrcoef(curve.y, true[:, 1])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({}, "mixed channels"),
        ({"channel": 2}, "mixed frame times"),
        ({"channel": 2, "frame_time": 100}, "dithered"),
        ({"channel": 1}, "single exposure"),
    ],
)
def test_dithered_full_array_is_refused(real_data, choice, cause):
    with pytest.raises(InputError, match=cause):
        ingest_frames([real_data / "frames/full_array"], **choice)
