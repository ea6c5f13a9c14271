import json

import numpy as np
import pytest
from astropy.table import Table

from poetlite.cli.reproduce import eclipse_trials
from poetlite.cli.reproduce.ar1 import reproduce_ar1
from poetlite.cli.reproduce.eclipse_trials import DEPTH, TRUTH, Case, Eclipse
from poetlite.cli.reproduce.synthetic import reproduce_long, reproduce_synthetic
from poetlite.noise import wavelet_log_likelihood
from poetlite.noise.wavelet import wavelet_basis

NOTHING = np.empty(0)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("poetlite.cli.reproduce.synthetic._draw", lambda *_: None)


def test_the_simulated_eclipse_is_the_papers():
    eclipse = Eclipse(1700, 0.0, [1])
    dimmed = eclipse.phase[eclipse.model < 25814.99]
    assert (eclipse.phase[0], eclipse.phase[-1]) == pytest.approx((0.39, 0.63))
    assert (eclipse.model.max(), np.ptp(eclipse.model)) == pytest.approx((25815, 98.1), abs=0.01)
    assert (dimmed.mean(), np.ptp(dimmed)) == pytest.approx((0.5015, 0.1119), abs=3e-4)
    assert DEPTH / eclipse.white_fit().std["depth"] == pytest.approx(30, rel=0.05)


def test_the_compiled_likelihoods_equal_plain_ones():
    eclipse = Eclipse(1700, 230.0, [2])
    noise = eclipse.white_noise + eclipse.red_noise
    white = eclipse.white_likelihood(2.0)(TRUTH, NOTHING)
    wavelet = eclipse.wavelet_likelihood(wavelet_basis(1700))(np.r_[TRUTH, 60, 200], NOTHING)
    assert white == pytest.approx(-0.5 * np.sum((noise / 129) ** 2))
    assert wavelet == pytest.approx(wavelet_log_likelihood(noise, 60, 200))


def test_strong_red_noise_defeats_the_white_fit_but_not_the_wavelet():
    outcome = Case(1700, 459.0, ("wavelet",), (3,)).run(range(40))
    spread = {
        method: np.sqrt(np.mean(((outcome[method][:, 0] - DEPTH) / outcome[method][:, 1]) ** 2))
        for method in ("white", "time_averaging", "wavelet")
    }
    assert spread["white"] > 3 > spread["time_averaging"] > spread["wavelet"]
    assert spread["wavelet"] == pytest.approx(1, abs=0.35)
    inflation = outcome["time_averaging"][:, 1] / outcome["white"][:, 1]
    assert np.median(inflation / outcome["beta"][:, 2]) == pytest.approx(1, abs=0.06)


def test_a_trial_does_not_depend_on_its_batch():
    both, last = (Case(1700, 230.0, (), (4,)).run(s) for s in (range(2), range(1, 2)))
    np.testing.assert_array_equal(both["time_averaging"][1:], last["time_averaging"])


def test_table_2_is_written_with_the_published_values(tmp_path):
    rows = reproduce_synthetic(tmp_path, trials=3)
    assert json.loads((tmp_path / "table.json").read_text()) == rows
    assert len(Table.read(tmp_path / "table.ecsv")) == 12
    assert [rows[2][key] for key in ("method", "alpha", "published_sigma_n")] == [
        "white",
        0.5,
        3.826,
    ]
    assert (tmp_path / "table.txt").read_text().startswith("Simulated")
    assert {path.stem for path in tmp_path.glob("*.png")} == {"beta", "light_curves", "n_sigma"}


def test_trials_that_do_not_converge_are_counted(tmp_path, monkeypatch, no_figures):
    monkeypatch.setattr(eclipse_trials, "_MAX_SAMPLES", 100)
    reproduce_synthetic(tmp_path, trials=2)
    rows = json.loads((tmp_path / "table.json").read_text())
    assert {(row["trials"], row["failed"], row["coverage"]) for row in rows} == {(2, 2, None)}


def test_the_long_test_has_its_longer_baseline(tmp_path, no_figures):
    white = reproduce_long(tmp_path, trials=2)[0]
    error = 64.5 * np.sqrt(1 / 670 + 1 / 16300) / 25717
    assert white["interval_width"] == pytest.approx(2 * error, rel=0.15)


def test_only_generalised_least_squares_is_calibrated_under_ar1_noise(tmp_path):
    rows = {(row["dataset"], row["method"]): row for row in reproduce_ar1(tmp_path, trials=600)}
    for example in ("constant", "dip"):
        assert rows[example, "gls"]["coverage"] == pytest.approx(0.683, abs=0.06)
        assert rows[example, "wls"]["coverage"] < 0.45
    assert rows["dip", "gls"]["rms_error"] < 0.7 * rows["dip", "wls"]["rms_error"]


def test_a_bad_request_is_refused_before_any_trial(tmp_path, command):
    line = "reproduce", "synthetic", "--jobs", 1, "--output", tmp_path / "file"
    assert "--trials is 0" in command(*line, "--trials", 0, status=2)
    (tmp_path / "file").touch()
    assert str(tmp_path / "file") in command(*line, status=2)
