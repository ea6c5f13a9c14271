"""Neighbours made of real pixels: the right star, its dilution, and its eclipse."""

import numpy as np
import pytest
from bcds import CUBE, START, STILL, cubes, edit, ingest_frames, reduce
from blends import DEPTH, STARS, blend, eclipse_beside, real_cubes

from poetlite._support.errors import InputError
from poetlite.irac.simulator import simulate

RADII = {"apertures": (2.5, 2.0, 4.0), "drop_frames": ("none",)}
DISTORTED = pytest.mark.xfail(
    strict=True,
    reason="Interpolation distorts this close neighbour, and the depth comes back 17% too deep.",
)


def centre(curve):
    return np.nanmedian([curve.x, curve.y], axis=1)


@pytest.mark.parametrize("name", ["hd209458_ch1", "hd209458_ch2", "xo3_ch2", "hd209458_ch4"])
def test_an_isolated_star_has_no_neighbour(real_data, name):
    frames = ingest_frames(real_cubes(real_data, name))
    assert frames.crowd is None
    assert not any("neighbour" in text for text in frames.warnings)


def test_the_companion_of_hd189733_is_found_and_does_not_matter(real_data):
    frames, _, _, curve = reduce(real_cubes(real_data, "hd189733_ch4"), **RADII)
    np.testing.assert_allclose(frames.crowd.stars[:, :2], [STARS["hd189733_ch4"], (9, 6)], atol=0.5)
    assert 0 < curve.dilution("4.0").value < 1e-3
    assert not any("neighbour" in text for text in curve.warnings)


@pytest.mark.parametrize("seed", range(12))
def test_centroid_and_dilution_beside_a_random_neighbour(real_data, tmp_path, seed):
    rng, name = np.random.default_rng(seed), list(STARS)[seed % 5]
    apart, angle, ratio = rng.uniform(2, 6), rng.uniform(0, 2 * np.pi), 10 ** rng.uniform(-1, 1)
    shift = np.round(apart * np.array([np.cos(angle), np.sin(angle)]), 2 * (seed % 2))
    paths = real_cubes(real_data, name, slice(-3, None))
    alone = reduce(paths, **RADII).curve
    both = reduce(
        blend(tmp_path / "bcd", paths, ratio, shift), data={"position": STARS[name]}, **RADII
    )
    assert np.hypot(*(centre(both.curve) - centre(alone))) < 0.15
    assert np.mean(both.curve.flag[0] == 0) > 0.9
    truth = np.nanmedian(both.curve.flux / alone.flux, axis=1) - 1
    for found, true in zip(both.curve.dilutions, truth, strict=True):
        # The two runs keep different pixels out of the sky, which moves the flux by 0.5% or less.
        assert found.value == pytest.approx(true, abs=3 * found.error + 0.005)
        assert found.error < 0.25 * (1 + true)
    assert any("neighbour" in text for text in both.curve.warnings)


@pytest.mark.parametrize("name", STARS)
@pytest.mark.parametrize(("ratio", "shift"), [(5, (-4, 0)), (0.3, (3, 0))])
def test_the_headers_alone_lead_to_the_right_star(real_data, tmp_path, name, ratio, shift):
    folder = blend(tmp_path / "bcd", real_cubes(real_data, name, slice(-2, None)), ratio, shift)
    assert ingest_frames([folder]).position == pytest.approx(STARS[name], abs=0.15)


def test_two_stars_that_the_headers_cannot_choose_between(real_data, tmp_path):
    folder = blend(tmp_path / "bcd", real_cubes(real_data, "hd209458_ch2"), 8, (2, 1))
    with pytest.raises(InputError, match=r"cannot be told from.*x = 16.5.*\[data\] position"):
        ingest_frames([folder])
    for place in ((14.5, 14.5), (16.5, 15.5)):
        assert ingest_frames([folder], position=place).position == pytest.approx(place, abs=0.15)


def test_a_blend_within_one_core_is_refused_until_it_is_accepted(real_data, tmp_path):
    paths = real_cubes(real_data, "hd209458_ch2")
    folder = blend(tmp_path / "bcd", paths, 0.5, (1, -1))
    with pytest.raises(InputError, match=r"cannot be separated.*1.4 pixels.*accept_blend"):
        reduce(folder)
    curve = reduce(folder, {"accept_blend": True}, **RADII).curve
    found = curve.dilution("4.0")
    assert abs(found.value - 0.5) < 2 * found.error < 0.2


def test_a_hot_pixel_is_no_neighbour(real_data, tmp_path):
    folder = blend(tmp_path / "bcd", real_cubes(real_data, "hd209458_ch2"), 0, (0, 0))
    for path in folder.iterdir():
        edit(path, lambda data: data[:, 15, 18].__iadd__(0.3 * np.nanmax(data[0])))
    assert ingest_frames([folder]).crowd is None


def test_the_target_is_followed_from_one_aor_to_the_next(tmp_path):
    options = {"neighbours": [(-2.3, 0.6, 6.0)], "electrons": 2e4, **STILL}
    for aor, x in [(1, 15.3), (2, 16.1)]:
        simulate(tmp_path, aors=[(aor, START + aor, (3 - aor) * CUBE)], position=(x, 15), **options)
    curve = reduce(tmp_path).curve
    found = [centre(curve.rows(curve.aor == aor)) for aor in (1, 2)]
    np.testing.assert_allclose(found, [(15.3, 15), (16.1, 15)], atol=0.15)


@pytest.mark.parametrize("method", ["centre_of_light", "least_asymmetry"])
def test_other_centroid_methods_stay_on_the_target(tmp_path, method):
    cubes(tmp_path, 1, position=(15.2, 15.1), neighbours=[(3.3, -1.2, 4.0)], electrons=3e4, **STILL)
    curve = reduce(tmp_path, centring={"method": method}).curve
    assert centre(curve) == pytest.approx((15.2, 15.1), abs=0.15)


@pytest.mark.parametrize(
    ("ratio", "shift", "detector"),
    [
        (5, (-4, 0), "auto"),
        (1, (2, -2), "pld"),
        pytest.param(0.6, (1.6, -1.7), "auto", marks=DISTORTED),
    ],
)
def test_an_eclipse_of_the_target_alone_comes_back(real_data, tmp_path, ratio, shift, detector):
    paths = real_cubes(real_data, "hd209458_ch2", slice(2, None, 3))
    position = STARS["hd209458_ch2"]
    (depth, found), (none, _) = (
        eclipse_beside(tmp_path / str(d), paths, ratio, shift, position, d, detector=detector)
        for d in (DEPTH, 0.0)
    )
    assert abs(depth.median - DEPTH) < 3 * depth.std < DEPTH / 2
    # Both have the same real noise, so only the dilution's error is left in their difference.
    dilution = found.curve.dilution(found.settings.aperture)
    allowed = 0.01 + 3 * dilution.error / (1 + dilution.value)
    assert depth.median - none.median == pytest.approx(DEPTH, rel=allowed)


@pytest.mark.parametrize("name", ["hd209458_ch1", "hd209458_ch2", "xo3_ch2", "hd209458_ch4"])
@pytest.mark.parametrize("shift", [(1, 0), (0, -1)])
def test_equal_stars_a_pixel_apart_do_not_pass_in_silence(real_data, tmp_path, name, shift):
    folder = blend(tmp_path / "bcd", real_cubes(real_data, name, slice(-2, None)), 1, shift)
    frames = ingest_frames([folder])
    assert frames.neighbours_in_words(1.5) or any("blend" in text for text in frames.warnings)
