"""What a run gives for a paper: figures, tables and the methods paragraph."""

import dataclasses
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from astropy.table import Table
from curves import ECLIPSE, PLANET, detrended, light_curve, planet_flux, times, write_event
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pages import Page

import poetlite
from poetlite import stages
from poetlite._support import components
from poetlite._support.errors import InputError
from poetlite.cli import main
from poetlite.products.analysis import Estimate
from poetlite.products.formatting import shown
from poetlite.products.quantities import QUANTITIES, Quantity, users_own
from poetlite.report import (
    depth_figure,
    fit_figures,
    gallery,
    phase_figure,
    timing_figure,
    visits_figure,
    write_report,
)
from poetlite.report.canvas import means
from poetlite.report.citations import PAPERS, bibtex
from poetlite.report.latex import latex_text
from poetlite.report.methods import methods
from poetlite.report.parameter_table import parameter_tables
from poetlite.report.view import View
from poetlite.settings import FitSettings

NAME = r"=1+1 υ And <img src=x> $\bad{ & 50%_ é 星"
VISITS = ("=SUM(A1)", "_$x^{ β&", "[third]<i>")
HELD = "fixed = eclipse_duration"


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    extra = f"[event]\nname = {NAME}\noutput = out\n[fit]\nnoise = white\n{HELD}"
    return poetlite.run(write_event(tmp_path_factory.mktemp("single"), extra=extra), jobs=1)


@pytest.fixture(scope="module")
def joint(tmp_path_factory):
    """Three eclipses of 2,000 ppm, two of them in channel 2."""
    folder = tmp_path_factory.mktemp("joint")
    for k, name in enumerate(VISITS):
        curve = light_curve(middle=ECLIPSE + 10 * k * PLANET.period, seed=k, points=1000)
        path = write_event(folder, curve, f"[event]\nname = {name}", f"v{k}")
        data = f"[data]\nchannel = {min(k + 1, 2)}\nclock = bjd_tdb"
        path.write_text(path.read_text().replace("[data]", data), encoding="utf-8")
    lines = ["[event]", f"name = {NAME}", "output = out", "[fit]", "noise = white", HELD]
    lines += ["[joint]", "visits = v0.cfg, v1.cfg, v2.cfg", "shared = depth"]
    (folder / "joint.cfg").write_text("\n".join(lines), encoding="utf-8")
    return poetlite.run(folder / "joint.cfg", jobs=1)


def paragraph(result):
    return " ".join(sentence.plain() for sentence in methods(View.of(result)))


def with_estimate(result, name, samples):
    """The adopted fit, with other samples of one quantity."""
    fit = result.fit.fits[result.fit.adopted]
    summary = poetlite.inference.intervals.summarise(samples, samples[0])
    parameters = {**fit.parameters, name: Estimate(*dataclasses.astuple(summary)[:5])}
    quantities = {**fit.quantities, name: QUANTITIES.get(name) or users_own(name)}
    return dataclasses.replace(
        fit, parameters=parameters, quantities=quantities, samples=Table({name: samples})
    )


def tables_of(result, adopted):
    fit = dataclasses.replace(result.fit, fits={"white": adopted})
    return parameter_tables(View("", fit, {"": result.detrended}), fit)


def test_a_point_of_two_frames_counts_for_little_in_a_mean():
    frames = np.array([45, 45, 2, 45, 45, 45])
    found = means(np.arange(6.0), np.array([0, 0, 6000.0, 1, 1, 1]), 300 * frames**-0.5, 2)
    np.testing.assert_allclose(found.y, [6000 * 2 / 92, 1])
    np.testing.assert_allclose(found.error, 300 / np.sqrt([92, 135]))


def test_the_exported_phase_counts_orbits_from_the_transit(single):
    table = Table.read(single.output / "detrended.ecsv")
    expected = (table["time"] - PLANET.transit_time) / PLANET.period
    np.testing.assert_allclose(table["phase"], np.asarray(expected), atol=1e-8)
    assert table.colnames[-2:] == ["frames", "phase"] and table["frames"].dtype.kind == "i"


def test_the_band_in_eclipse_is_nothing_and_outside_it_is_the_depths_error(single):
    (curve,) = View.of(single).curves
    half, depth = (
        (curve.credible_band[1] - curve.credible_band[0]) / 2,
        single.fit.fits["white"].parameters["depth"],
    )
    assert half[abs(curve.time - ECLIPSE) < 0.01].max() < 1e-9
    assert half[0] == pytest.approx(depth.std, rel=0.2)


def test_the_folded_visits_follow_the_true_eclipse_with_panels_for_each_channel(joint):
    figure = phase_figure(joint, bins=12)
    assert figure.get_figwidth() == 3.4 and len(figure.axes) == 4
    assert [axes.texts[0].get_text() for axes in figure.axes[::2]] == ["3.6 µm", "4.5 µm"]
    phase, flux = figure.axes[2].containers[0].lines[0].get_xydata().T
    truth = planet_flux(PLANET.transit_time + phase * PLANET.period, 0.002)
    assert len(phase) == 12 and np.median(abs(flux - truth)) < 2e-4
    assert len(figure.axes[2].collections) == 3  # the error bars, and a band for each visit


def test_visits_are_named_in_their_channels_panel(joint):
    legends = [axes.get_legend().get_texts() for axes in visits_figure(joint).axes]
    assert [[text.get_text() for text in texts] for texts in legends] == [
        [VISITS[0]],
        [*VISITS[1:]],
    ]


def test_each_visits_own_depth_is_drawn_beside_the_shared_one(joint, single):
    panels = depth_figure(joint).axes
    visit, depth = np.vstack([axes.containers[0].lines[0].get_xydata() for axes in panels]).T
    alone = [1e6 * one.detrended.best["depth"] for one in joint.visits.values()]
    assert list(visit) == [1, 2, 3] and np.ptp(alone) > 40
    np.testing.assert_allclose(depth, alone, atol=15)
    shared = joint.fit.fits["white"].parameters["depth"].median
    assert panels[0].lines[-1].get_ydata()[0] == pytest.approx(1e6 * shared)
    with pytest.raises(InputError, match="two or more depths"):
        depth_figure(single)


def test_timing_residuals_are_in_minutes_from_a_line_through_the_times(joint, single):
    (axes,) = timing_figure(joint).axes
    orbit, late = np.vstack([points.lines[0].get_xydata() for points in axes.containers]).T
    fitted = [joint.fit.fits["white"].parameters[f"{name}.eclipse_time"] for name in VISITS]
    minutes = np.array([1440 * (one.best - ECLIPSE) for one in fitted])
    line = np.polyfit(orbit, minutes, 1, w=[1 / one.std for one in fitted])
    assert list(orbit) == [0, 10, 20]
    np.testing.assert_allclose(late, minutes - np.polyval(line, orbit), atol=0.02)
    with pytest.raises(InputError, match="two events"):
        timing_figure(single)


@pytest.mark.parametrize("ramp", ["linear", "exponential"])
def test_the_gain_map_leaves_out_the_ramp(ramp):
    curve = light_curve(sigma=1e-4)
    days = curve.time - curve.time[0]
    settling = 0.1 * days if ramp == "linear" else -0.03 * np.exp(-days / 0.08)
    found = detrended(times(curve, 1 + settling), detector="polynomial", ramp=ramp)
    image = fit_figures.gain_figure(found).axes[0].images[0]
    left, right, low, high = image.get_extent()
    middles = (np.arange(len(image.get_array())) + 0.5) / len(image.get_array())
    x, y = np.meshgrid(left + (right - left) * middles, low + (high - low) * middles)
    truth = -5 * (x - 15) ** 2 - 8 * (y - 15) ** 2  # in percent, as `light_curve` makes it
    assert (image.get_array() - truth).std() < 0.03


def test_a_joint_corner_plot_keeps_the_orbit_and_what_is_shared():
    names = ("depth", "q1", "q2", "eclipse_time")
    own = [Quantity(name, "", scope="visit", owner=visit) for visit in "ab" for name in names]
    common = [Quantity(name, "", scope="band", owner="ch1") for name in ("cos1", "sin1", "cos2")]
    orbit = ("transit_time", "a_over_rs", "inclination", "period")
    common += [Quantity(name, "", scope="system") for name in orbit]
    assert set(gallery.paired(own + common)) == set(common)


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("run", ["single", "joint"])
def test_no_text_runs_off_a_figure(run, request):
    for name, kind, figure in gallery._figures(View.of(request.getfixturevalue(run))):
        if figure is not None and name in ("", VISITS[0]):
            box = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
            assert min(box.x0, box.y0, *(figure.get_size_inches() - box.max)) >= 0, kind


def test_a_figure_says_what_is_missing(tmp_path):
    early = poetlite.run(write_event(tmp_path), until="ingest", jobs=1)
    with pytest.raises(InputError, match="as far as detrend"):
        phase_figure(early)
    assert "We analysed 6.0 h of SIMULATED" in Page(early.output / "report.html").text


def test_names_stay_text_in_a_joint_fit(joint):
    page = Page(joint.output / "report.html")
    assert all(name in page.text for name in (NAME, *VISITS))
    assert "i" not in page.tags and all(link.startswith("data:") for link in page.links)
    tables = list(joint.output.glob("detrended_*.ecsv"))
    assert {Table.read(path).meta["visit"] for path in tables} == set(VISITS)
    # A spreadsheet would run a cell that starts with =, so names are only in the comments.
    rows = [row for path in tables for row in path.read_text(encoding="utf-8").splitlines()]
    assert all(row.startswith("#") for row in rows if "=" in row)


def test_the_table_has_symbols_a_column_for_each_channel_and_nuisance_apart(joint):
    main, *others = (joint.output / "parameters.tex").read_text().split(r"\end{tabular}")
    assert r"Parameter & 3.6 $\mu$m & 4.5 $\mu$m \\" in main
    fitted, fixed = main.split("{Fixed}")
    value = re.search(r"F_\\star\$ \(ppm\) & \\multicolumn\{2\}\{c\}\{\$(\d+)", fitted)[1]
    assert int(value) == round(1e6 * joint.fit.fits["white"].parameters["depth"].median)
    assert "Orbital period" in fixed and "Ramp" not in main and "Ramp slope" in others[1]
    assert "eclipse\\_time" not in "".join([main, *others])


def test_only_a_date_on_an_unknown_clock_gets_the_note_on_clocks(single, joint):
    assert "own clock" in (single.output / "parameters.tex").read_text()
    fit, name = joint.fit.fits["white"], "light_time"
    lasting = dataclasses.replace(
        fit,
        parameters={**fit.parameters, name: Estimate(1e-4, 1e-4, 0.0, 1e-4, 1e-4)},
        quantities={**fit.quantities, name: QUANTITIES[name]},
    )
    whole = dataclasses.replace(joint.fit, fits={"white": lasting})
    latex = parameter_tables(View.of(whole), whole)
    assert "Light time" in latex and "own clock" not in latex


def test_a_posterior_piled_at_an_end_is_a_limit(single):
    normal = np.random.default_rng(1).normal(size=20_000)
    cold = with_estimate(single, "nightside_temperature", np.maximum(1000 * normal - 200, 0))
    assert float(shown(cold, QUANTITIES["nightside_temperature"]).limit[2:]) == pytest.approx(
        1445, abs=40
    )
    assert re.search(r"night}\$ \(K\) & \$< 14\d\d\$", tables_of(single, cold))
    sign, limit = shown(
        with_estimate(single, "tilt", 90 - abs(normal)), users_own("tilt")
    ).limit.split()
    assert sign == ">" and float(limit) == pytest.approx(90 - 1.96, abs=0.1)
    assert not shown(with_estimate(single, "tilt", normal), users_own("tilt")).limit


def test_an_interval_that_ends_at_its_median_is_given_as_a_range(single):
    grid = with_estimate(single, "timescale", np.repeat([0.003, 0.01], [600, 400]))
    assert "Timescale & $0.00300$ to $0.01000$" in tables_of(single, grid)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("run", ["single", "joint"])
def test_the_latex_compiles(run, request, tmp_path):
    for name in ("parameters.tex", "methods.tex", "references.bib"):
        shutil.copy(request.getfixturevalue(run).output / name, tmp_path)
    (tmp_path / "all.bib").write_text(bibtex(PAPERS))
    every = latex_text("".join(map(chr, [*range(1, 0x250), *range(0x370, 0x400), 0x2212, 0x1F600])))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{natbib}}\begin{{document}}{every}"
        r"\input{methods}\input{parameters}\nocite{*}\bibliographystyle{plainnat}"
        rf"\bibliography{{{'all' if run == 'single' else 'references'}}}\end{{document}}"
    )
    latex = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper"]
    for command in (latex, ["bibtex", "paper"], latex, latex):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout
    assert "undefined" not in done.stdout


def test_letters_beyond_ascii_are_set_or_named():
    assert latex_text("υ And, π Men, Ω, µm") == r"$\upsilon$ And, $\pi$ Men, $\Omega$, $\mu$m"
    assert latex_text("Künsch 星") == r"K\"{u}nsch (U+661F)"


def test_the_methods_say_what_was_done_and_no_more(single, joint):
    text = paragraph(single)
    assert "white noise" in text and "Gaussian process" not in text and "aperture" not in text
    assert "We fitted the eclipse depth and eclipse time." in text and "bins of 24 s" in text
    assert "eclipse depth for all visits together" in paragraph(joint)
    keys = re.findall(r"@article\{(\w+),", (single.output / "references.bib").read_text())
    cited = re.findall(r"citep\{([^}]*)\}", (single.output / "methods.tex").read_text())
    assert set(keys) == set(re.findall(r"\w+", " ".join(cited))) and "Mandel2002" in keys


def test_the_methods_cite_spitzer_and_acknowledge_it_for_real_data(single, monkeypatch):
    assert "(Werner et al. 2004; Fazio et al. 2004)" in paragraph(single)
    for simulated in (True, False):
        monkeypatch.setattr(type(single), "simulated", simulated)
        assert paragraph(single).endswith("under a contract with NASA.") != simulated


def test_the_methods_name_the_offsets_between_tables(single):
    two = dataclasses.replace(single.detrended.curve, tables=2)
    joined = View("", single.fit, {"": dataclasses.replace(single.detrended, curve=two)})
    assert "flux offset for each table" in paragraph(joined)
    assert "flux offset" not in paragraph(single)


def test_a_fit_alone_gives_the_runs_report(joint, tmp_path):
    again = poetlite.run(joint.output.parent / "joint.cfg", jobs=1, report=False)
    assert not again.computed and list(again.fit.detrended) == list(VISITS)
    page = Page(write_report(tmp_path, again.fit))
    assert "SIMULATED" in page.text and "We fitted the eclipse depth for all visits" in page.text
    expected = (joint.output / "parameters.tex").read_text().replace(latex_text(NAME), "the fit")
    assert (tmp_path / "parameters.tex").read_text() == expected
    assert sorted(os.listdir(tmp_path / "plots")) == sorted(os.listdir(joint.output / "plots"))


def test_a_fit_in_memory_is_drawn_and_one_without_its_curves_says_so(single):
    fit = stages.fit(single.detrended, FitSettings(noise="white"))
    points = [phase_figure(one).axes[0].containers[0].lines[0].get_ydata() for one in (fit, single)]
    np.testing.assert_allclose(*points, atol=1e-5)
    with pytest.raises(InputError, match="checkpoint alone"):
        phase_figure(poetlite.read_checkpoint(single.output / "fit.fits"))
    with pytest.raises(InputError, match="from a Detrended"):
        phase_figure(single.detrended)


def test_a_step_is_marked_and_the_methods_follow_the_default_fit(tmp_path):
    curve = light_curve(points=1000)
    stepped = times(curve, 1 + 0.005 * (curve.time > ECLIPSE + 0.08))
    result = poetlite.run(write_event(tmp_path, stepped, f"[fit]\n{HELD}"), jobs=1, report=False)
    axes = fit_figures.fit_figure(*View.of(result).curves).axes[0]
    (mark,) = (text for text in axes.texts if text.get_text() == "step")
    zero = float(axes.figure.axes[-1].get_xlabel().split()[2])
    assert zero + mark.get_position()[0] / 24 == pytest.approx(ECLIPSE + 0.08, abs=0.002)
    text = paragraph(result)
    assert "fitted one step" in text and "averaged over priors" in text and "slow, Matérn" in text
    assert "information criterion" not in text


def test_a_report_does_not_run_the_users_file(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "from poetlite.inference import Parameter\n"
        "from poetlite.models import Signal\n"
        f"def dip(time, dip_size): return 1 - dip_size * (abs(time - {ECLIPSE}) < 0.035)\n"
        "DIP = Signal(dip, [Parameter('dip_size', 0.001)])\n"
    )
    path = write_event(tmp_path, extra="signal = mine.py:DIP\n[fit]\nnoise = white")
    result = poetlite.run(path, jobs=1, report=False)
    load = components.load_module

    def only_ours(place, text):
        assert isinstance(place, str) and place.startswith("poetlite.")
        return load(place, text)

    monkeypatch.setattr(components, "load_module", only_ours)
    monkeypatch.setattr(components.Component, "call", None)
    assert "our own function, dip" in Page(write_report(tmp_path / "again", result)).text
    assert "Dip size &" in (tmp_path / "again/parameters.tex").read_text()
    (curve,) = View.of(result).curves
    assert np.ptp(curve.credible_band[1] - curve.credible_band[0]) > 1e-5


def test_a_dot_in_the_name_of_a_users_term_invents_no_visit(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "from poetlite.models import LinearTerms\n"
        "def terms(x, y): return {'x_power_1.5': abs(x - 15) ** 1.5, 'y.depth': (y - 15) ** 2}\n"
        "TERMS = LinearTerms(terms)\n"
    )
    extra = f"detector = mine.py:TERMS\n[event]\noutput = out\n[fit]\nnoise = white\n{HELD}"
    assert main(["run", str(write_event(tmp_path, extra=extra)), "--jobs", "1"]) == 0
    assert re.findall(r"(\S+) = ", capsys.readouterr().out) == ["depth"]
    latex = (tmp_path / "out/parameters.tex").read_text()
    assert set(re.findall(r"Parameter & (.*) \\\\", latex)) == {"Value"}
    assert "X power 1.5 (ppm) &" in latex and "Y.depth (ppm) &" in latex
    page = Page(tmp_path / "out/report.html").text
    assert "x_power_1.5" in page and "Depth, y" not in page and "for each channel" not in page


def test_a_fit_with_no_signal_and_no_planet_gets_a_report(tmp_path):
    path = write_event(tmp_path, light_curve(0.0), "signal = none\n[fit]\nnoise = white")
    path.write_text(re.sub(r"\[planet\][^\[]*", "", path.read_text()))
    result = poetlite.run(path, jobs=1)
    assert "We fitted no planetary signal." in Page(result.output / "report.html").text
    assert np.isnan(Table.read(result.output / "detrended.ecsv")["phase"]).all()
    assert phase_figure(result).axes[-1].get_xlabel() == "Hours from the first point"
