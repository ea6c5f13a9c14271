import gzip
import os
import re
import shutil
import zipfile

import numpy as np
import pytest
from astropy.io import fits
from bcds import (
    CUBE,
    START,
    assert_same_curve,
    companion,
    cubes,
    edit,
    full_frames,
    ingest_frames,
    put,
    reduce,
)

from poetlite._support.errors import InputError
from poetlite.irac.files import find_files
from poetlite.irac.simulator import simulate
from poetlite.products.lightcurve import Flag
from poetlite.stages._mask import mask


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def files(folder):
    """Two AORs whose keys are not in time order."""
    aors = [(9999999, START, 2 * CUBE), (10000000, START - 0.01, CUBE)]
    return simulate(folder, aors=aors, companions=True).files


def refusal(folder, **options):
    with pytest.raises(InputError) as caught:
        ingest_frames([folder], **options)
    return str(caught.value)


def all_files(folder):
    return sorted(folder.rglob("*.fits"))


def flat(source, target):
    for path in all_files(source):
        shutil.copy(path, target)


def gzipped(source, target):
    for path in all_files(source):
        (target / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))


def upper_case(source, target):
    for path in all_files(source):
        shutil.copy(path, target / path.name.upper())


def zipped_in_parts(source, target):
    for part in range(2):
        with zipfile.ZipFile(target / f"part-{part}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in all_files(source)[part::2]:
                archive.write(path, path.relative_to(source))
                archive.writestr(f"__MACOSX/._{path.name}", b"resource fork")


def linked_in_a_loop(source, target):
    (target / "link").symlink_to(source)
    (target / "loop").symlink_to(target)


def with_clutter(source, target):
    flat(source, target)
    for path in source.rglob("*_bcd.fits"):
        for name in ("cbcd", "sub2d"):
            shutil.copy(path, target / companion(path, name).name)
        (target / f"._{path.name}").write_bytes(b"resource fork")
        (target / f"{path.name}.part").write_bytes(b"SIMPLE")


@pytest.mark.parametrize(
    "save", [flat, gzipped, upper_case, zipped_in_parts, linked_in_a_loop, with_clutter]
)
def test_any_layout_gives_the_same_curve(tmp_path, folder, files, save):
    target = tmp_path / "Zoë's [other] data"
    target.mkdir()
    save(folder, target)
    curve = reduce(target).curve
    assert_same_curve(curve, reduce(folder).curve)
    assert curve.warnings == ()


def test_files_named_one_by_one_bring_their_companions(folder, files):
    assert_same_curve(reduce(list(files[::-1])).curve, reduce(folder).curve)


def test_summary_and_time_order(folder, files):
    frames = ingest_frames([folder])
    assert frames.aors == (10000000, 9999999)
    assert (frames.target, frames.channel, frames.mode) == ("Simulated star", 2, "subarray")
    assert (len(frames), frames.simulated, frames.saturated) == (192, True, False)
    assert frames.span == pytest.approx((START - 0.01, START + CUBE + 128 / 86400), abs=2e-8, rel=0)
    assert (np.diff(frames.time) > 0).all()


def test_a_file_twice_is_named_and_its_newest_version_used(folder, files):
    before = reduce(folder).curve
    old = folder / files[1].name.replace("_1_bcd", "_0_bcd")
    shutil.copy(files[1], old)
    put(old, np.s_[:], 0.0)
    curve = reduce([folder, folder / "r9999999"]).curve
    assert_same_curve(curve, before)
    assert curve.warnings == (f"1 duplicate file(s) left out: {old}.",)


def test_copy_renamed_by_a_browser_is_not_lost_in_silence(folder, files):
    files[1].rename(files[1].with_name(files[1].name.replace(".fits", " (1).fits")))
    assert len(ingest_frames([folder])) == 192


def test_same_electrons_under_another_fluxconv(folder, files):
    before = reduce(folder).curve
    for path in (files[1], companion(files[1], "bunc")):
        edit(path, lambda data: data.__imul__(1.25), FLUXCONV=0.1447 * 1.25)
    after = reduce(folder).curve
    np.testing.assert_allclose(after.flux, before.flux, rtol=1e-6)
    np.testing.assert_allclose(after.flux_err, before.flux_err, rtol=1e-6)


def test_leap_seconds_stand_in_for_et_obs(folder, files):
    before = ingest_frames([folder])
    edit(files[0], ET_OBS=None)
    after = ingest_frames([folder])
    np.testing.assert_allclose(after.time, before.time, rtol=0, atol=2e-8)
    assert "leap seconds" in after.warnings[0]


@pytest.mark.parametrize(
    "keywords", [{"MISSDATA": True}, {"MISS_LCT": 3}, {"BADTRIG": True, "ZEROPIX": 4800}]
)
def test_lost_or_shifted_data_is_flagged(folder, files, keywords):
    edit(files[0], BADTRIG=True, ZEROPIX=1)  # The archive has mended this one.
    edit(files[2], BADTRIG=False, ZEROPIX=9)
    edit(files[1], **keywords)
    flag = reduce(folder).curve.flag[0]
    assert np.flatnonzero(flag & Flag.MISSING_DATA).tolist() == list(range(64, 128))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"INSTRUME": "MIPS"}, "not a Spitzer IRAC frame: INSTRUME is 'MIPS'"),
        ({"INSTRUME": None}, "no INSTRUME"),
        ({"BUNIT": "DN"}, "BUNIT is 'DN'"),
        ({"BUNIT": "mJy/sr"}, "BUNIT is 'mJy/sr'"),
        ({"BUNIT": None}, "no BUNIT"),
        ({"FLUXCONV": 0.0}, "FLUXCONV is 0.0"),
        ({"BMJD_OBS": None, "UTCS_OBS": None}, "BMJD_OBS is missing"),
        ({"BMJD_OBS": None, "DATE_OBS": "1999-01-01T00:00:00.000"}, "was not observing"),
        ({"CHNLNUM": 1}, "mixed channels"),
        ({"FRAMTIME": 0.4}, "mixed frame times"),
        ({"SIMULATE": None}, "mixed origins: real in"),
        ({"BMJD_OBS": START - 2400000.5 - 0.0103}, "overlap in time"),
    ],
)
def test_foreign_or_mixed_files_are_named_with_the_cause(folder, files, keywords, cause):
    for path in folder.rglob("*_b[ui]*.fits"):
        path.unlink()
    edit(files[1], **keywords)
    message = refusal(folder)
    assert cause in message
    assert files[1].name in message


@pytest.mark.parametrize("kind", ["bcd", "bunc", "bimsk"])
@pytest.mark.parametrize("length", [0, 1000, 100_000])
def test_truncated_file_is_named(folder, files, kind, length):
    path = companion(files[1], kind)
    os.truncate(path, length)
    assert f"{path} is truncated" in refusal(folder)


def test_web_page_or_other_image_under_a_bcd_name(folder, files):
    files[1].write_text("<html>404</html>")
    assert f"{files[1]} is not a FITS file" in refusal(folder)
    fits.writeto(files[1], np.zeros((40, 50)), fits.getheader(files[0]), overwrite=True)
    assert "has shape (40, 50)" in refusal(folder)
    fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU()]).writeto(files[1], overwrite=True)
    assert "holds no image" in refusal(folder)


@pytest.mark.parametrize("save", [gzipped, zipped_in_parts])
def test_cut_or_damaged_download_is_named(tmp_path, folder, files, save):
    target = tmp_path / "packed"
    target.mkdir()
    save(folder, target)
    path = min(target.iterdir())
    content = path.read_bytes()
    for damaged in (content[:-500], content[:5000] + bytes(50) + content[5050:]):
        path.write_bytes(damaged)
        assert re.search(f"{path.name} is (truncated or damaged|not a whole zip)", refusal(target))


def test_nothing_to_read(tmp_path):
    assert "empty" in refusal(tmp_path)
    assert "does not exist" in refusal(tmp_path / "absent")
    (tmp_path / "mosaic.fits").write_bytes(b"")
    assert "such as mosaic.fits" in refusal(tmp_path)


def test_missing_uncertainty_is_named_and_no_other_is_used(folder, files):
    companion(files[1], "bunc").unlink()
    some = reduce(folder).curve
    assert files[1].name in some.warnings[0]
    for path in folder.rglob("*_bunc.fits"):
        path.unlink()
    assert_same_curve(some, reduce(folder).curve)


def test_companion_of_another_exposure_is_refused(folder, files):
    shutil.copy(companion(files[2], "bunc"), companion(files[1], "bunc"))
    assert "its EXPID is 1, not 0" in refusal(folder)


def test_choosing_channel_aors_and_frame_time(folder, files):
    simulate(folder, aors=[(5, START + 1, CUBE)], channel=1)
    simulate(folder, aors=[(6, START + 2, 1e-5)], frame_time=0.4)
    assert ingest_frames([folder], channel=1).aors == (5,)
    assert ingest_frames([folder], channel=2, frame_time=0.4).aors == (6,)
    assert ingest_frames([folder], aors=[9999999]).aors == (9999999,)
    assert "AOR 5 in channel 1" in refusal(folder, channel=3)
    assert "no frames have 77" in refusal(folder, aors=[5, 77])
    assert "have 0.4, 2.0" in refusal(folder, channel=2, frame_time=12)
    full_frames(folder, 2, channel=1)
    assert "mixed readout modes" in refusal(folder, channel=1)


def test_cbcd_is_used_only_when_there_is_no_bcd(folder):
    for path in full_frames(folder, 3).files:
        path.rename(companion(path, "cbcd"))
    assert "cbcd" in ingest_frames([folder]).warnings[0]


def test_wrong_wcs_is_refused_until_the_position_is_given(folder):
    for path in cubes(folder, position=(9.2, 20.1)).files:
        edit(path, CRPIX1=16.0, CRPIX2=21.0)
    assert re.search(
        r"No star within 3 .* brightest nearby is at x = 9.\d, y = 20", refusal(folder)
    )
    assert ingest_frames([folder], position=(9, 21)).position == pytest.approx((9.2, 20.1), abs=0.2)


def test_target_is_told_from_a_brighter_neighbour(folder):
    full_frames(
        folder, position=(40.2, 200.1), neighbours=[(5, -3, 4.0), (-60, 0, 9.0)], electrons=3e4
    )
    assert ingest_frames([folder]).position == pytest.approx((40.2, 200.1), abs=0.3)


def test_without_a_wcs(folder, tmp_path):
    for path in (*cubes(folder).files, *full_frames(tmp_path / "full", 2).files):
        edit(path, CRVAL1=None)
    assert "do not place the target" in ingest_frames([folder]).warnings[0]
    assert "[data] position" in refusal(tmp_path / "full")


def test_blank_sky_has_no_star(folder):
    cubes(folder, electrons=0)
    assert "No star" in refusal(folder)


def test_aor_without_the_star_is_flagged_and_named(folder, files):
    simulate(folder, aors=[(5, START + 1, CUBE)], electrons=0)
    curve = reduce(folder).curve
    assert (curve.flag[:, curve.aor == 5] == Flag.NO_STAR).all()
    assert any("AOR 5" in warning for warning in curve.warnings)


def test_bright_star_is_reported_saturated(folder):
    cubes(folder, electrons=4e5)
    frames = ingest_frames([folder])
    assert frames.saturated
    assert "saturation" in frames.warnings[0]


def test_frames_changed_since_ingest(folder, files):
    frames, listed = ingest_frames([folder]), find_files([folder])
    paths = {source.path for files in listed.files for source in files if source}
    assert paths == set(map(str, all_files(folder)))
    os.utime(files[1], (1e9, 1e9))
    assert find_files([folder]).identity() != listed.identity()
    with pytest.raises(InputError, match=f"{files[1].name} has changed since .*--from ingest"):
        mask(frames)
    files[0].unlink()
    with pytest.raises(InputError, match=f"{files[0].name} has been moved or deleted"):
        mask(frames)
