import signal

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from bcds import cubes, put
from commands import result, start, wait_for
from curves import TRIALS, light_curve, write_event

import poetlite
from poetlite.pipeline.plan import visits_of
from poetlite.settings import Config


def run(path, *changes, **options):
    return poetlite.run(poetlite.load_config(path, changes), jobs=1, report=False, **options)


@pytest.fixture
def frames_event(tmp_path):
    cubes(tmp_path / "frames", 6)
    path = tmp_path / "event.cfg"
    path.write_text("[data]\nframes = frames\n[detrend]\nsignal = none\ncompare = no\n")
    return path


def test_each_change_redoes_only_what_it_touches(frames_event):
    every = ("ingest", "mask", "centroid", "photometry", "detrend", "fit")
    assert run(frames_event).computed == every
    assert run(frames_event).computed == ()
    assert run(frames_event, "fit.sampler=demc").computed == ("fit",)
    assert run(frames_event, "fit.sampler=demc", "photometry.apertures=3").computed == every[3:]
    assert run(frames_event, "centroid.method=centre_of_light", until="centroid").computed == (
        "centroid",
    )
    run(frames_event)
    assert run(frames_event, start="detrend").computed == every[4:]
    table = Table.read(frames_event.parent / "event/photometry.fits", "LIGHTCURVE")
    assert {"time", "x", "y", "flag", "flux", "flux_err"} <= set(table.colnames)
    assert len(table) == 6 * 64 and table["flux"].ndim == 1


def test_a_changed_prior_is_never_stale(tmp_path):
    path = write_event(tmp_path)
    assert run(path).fit.fits["gp"].parameters["depth"].median < 0.0023
    pulled = run(path, "parameters.depth=prior=normal(0.003, 0.00001)")
    assert pulled.fit.fits["gp"].parameters["depth"].median == pytest.approx(0.003, abs=1e-4)
    assert result(tmp_path / "event")["fits"]["gp"]["parameters"]["depth"]["median"] > 0.0029


def test_changed_data_are_noticed(frames_event, tmp_path, command):
    run(frames_event, until="mask")
    put(next(tmp_path.rglob("*_bcd.fits")), (0, 3, 3), 99.0)
    assert "stale" in command("status", frames_event)
    assert "frames have changed" in command("run", frames_event, "--until", "mask", "--no-report")
    table = write_event(tmp_path / "table")
    run(table, until="ingest")
    write_event(tmp_path / "table", light_curve(seed=2))
    assert run(table, until="ingest").computed == ("ingest",)


def test_a_stored_stage_gives_the_same_fit_as_a_fresh_one(tmp_path):
    path = write_event(tmp_path)
    run(path, output=tmp_path / "once")
    for stage in ("ingest", "detrend", "fit"):
        run(path, until=stage)
    assert result(tmp_path / "once") == result(tmp_path / "event")


@pytest.fixture(scope="module")
def unstopped(tmp_path_factory):
    return result(run(write_event(tmp_path_factory.mktemp("whole"), extra=TRIALS)).output)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes_to_the_same_result(tmp_path, stop, unstopped):
    path = write_event(tmp_path, extra=TRIALS)
    process = start("run", path, "--jobs", 1, "--no-report")
    wait_for(lambda: len(list(tmp_path.glob("event/fit.partial/*.npz"))) >= 2, process)
    process.send_signal(stop)
    errors = process.communicate()[1]
    assert process.returncode and "Traceback" not in errors
    assert stop == signal.SIGKILL or "same command" in errors
    assert not (tmp_path / "event/result.json").exists()
    assert run(path).computed == ("fit",)
    assert result(tmp_path / "event") == unstopped
    assert not (tmp_path / "event/fit.partial").exists()


def test_the_numbers_do_not_depend_on_the_cores(tmp_path):
    path = write_event(tmp_path, extra=TRIALS.replace("60", "30"))
    for jobs in (1, 2):
        poetlite.run(path, jobs=jobs, report=False, output=tmp_path / str(jobs))
    assert result(tmp_path / "1") == result(tmp_path / "2")


def test_checkpoints_are_standard_fits(tmp_path):
    done = run(write_event(tmp_path, extra=TRIALS.replace("60", "2")))
    for stage in done.stages:
        with fits.open(done.output / f"{stage}.fits") as file:
            file.verify("exception")
            assert all(len(Table.read(hdu).columns) for hdu in file[1:] if not hdu.is_image)
    stored = poetlite.read_checkpoint(done.output / "detrend.fits")
    np.testing.assert_array_equal(stored.systematics, done.detrended.systematics)
    assert stored.settings == done.detrended.settings


@pytest.mark.parametrize(
    ("own", "kept"), [("free", ("inclination",)), ("orbit", ("Eclipse_Duration_b", "inclination"))]
)
def test_a_visit_loses_only_the_names_that_its_own_timing_had(own, kept):
    fit = {"timing": own, "fixed": ("Eclipse_Duration_b", "inclination")}
    visit = {"data": {"lightcurve": "a.csv"}, "planets": {"B": {"period": 1.0}}, "fit": fit}
    visits = {"a": visit, "b": visit}
    config = Config(joint={"visits": "a.cfg, b.cfg"}, visits=visits, fit={"timing": "orbit"})
    found = visits_of(config)["a"].fit
    assert found.timing == "orbit" and found.fixed == kept
