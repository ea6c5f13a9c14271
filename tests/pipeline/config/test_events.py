import codecs
import dataclasses
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from poetlite import InputError, load_config
from poetlite._support.shipped import shipped_folder
from poetlite.settings import ParameterSetting
from poetlite.settings.parameters import parse_parameter

CLEAN = """[event]
name = hot
[data]
lightcurve = my data/curve.csv
columns = time:BJD, x:cen_x
[planet]
eclipse_time = 2456000.5
eclipse_duration = 0.125
[fit]
noise = white, wavelet
[parameters]
depth = 0.002, min=0
"""
FORMS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").replace("/", "\\"),
    "inline comments": CLEAN.replace("\n", "  # it's 4.5 µm\n").encode("cp1252"),
    "semicolon comments": "; mine\n" + CLEAN.replace("\n", " ; note\n"),
    "quoted": re.sub(r"= (.*)", r'= "\1"', CLEAN),
    "curly quotes": CLEAN.replace("my data/curve.csv", "“my data/curve.csv”"),
    "colons": CLEAN.replace(" = ", ": "),
    "no spaces": CLEAN.replace(" = ", "="),
    "upper case": re.sub(r"(?m)^[^=\n]*", lambda found: found[0].upper(), CLEAN),
    "indented": re.sub(r"(?m)^(?=\w)", "\t", CLEAN),
    "one key indented": CLEAN.replace("eclipse_duration", "  eclipse_duration"),
    "lists over lines": CLEAN.replace(", ", ",\n    "),
    "a list without commas": CLEAN.replace("white, ", "\n  white\n  "),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "decimal commas": CLEAN.replace("000.5", "000,5").replace("0.125", "0,125"),
    "units": CLEAN.replace("0.125", "3 h").replace("0.002", "2000 ppm"),
    "a section twice": CLEAN.replace("eclipse_duration", "[fit]\n[planet]\neclipse_duration"),
}


@pytest.fixture
def load(tmp_path):
    def load(content, overrides=(), name="event.cfg"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, overrides)

    return load


def test_a_clean_config(load, tmp_path):
    config = load(CLEAN)
    assert config.data.lightcurve == tmp_path / "my data" / "curve.csv"
    assert config.data.columns == {"time": "BJD", "x": "cen_x"}
    assert config.planet.eclipse_duration == 0.125
    assert config.fit.noise == ("white", "wavelet")
    assert config.parameters == {"depth": ParameterSetting(start=0.002, low=0)}
    assert config.output == tmp_path / "hot"
    assert config.inject is None
    assert load(CLEAN + "[inject]").inject.trials == 3000


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_config(load, form):
    assert load(FORMS[form]) == load(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["−0.2", "łódź", "μ²"])
def test_a_short_config_keeps_its_characters(load, name, encoding):
    assert load(f"[data]\nframes={name}".encode(encoding)).data.frames[0].name == name


def test_paths_expand_home_and_variables(load, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", "/home/someone")
    monkeypatch.setenv("POETLITE_DATA", "/big disk")
    config = load('[data]\nframes = ~/a, $POETLITE_DATA/b, "${POETLITE_DATA}/c #1", 100%')
    expected = "/home/someone/a", "/big disk/b", "/big disk/c #1", tmp_path / "100%"
    assert config.data.frames == tuple(map(Path, expected))
    config = load("[data]\nlightcurve = $POETLITE_DATA/b", ["data.folder=/other"])
    assert config.data.lightcurve == Path("/other/b")


def test_overrides_win_and_are_checked(load):
    assert load(CLEAN, ["FIT.noise=gp", "inject.trials=5"]).fit.noise == ("gp",)
    assert load(CLEAN, {"photometry.apertures": [2, 3]}).photometry.apertures == (2.0, 3.0)
    with pytest.raises(InputError, match=r"--set fit\.nois: .*Did you mean 'noise'"):
        load(CLEAN, ["fit.nois=gp"])
    with pytest.raises(InputError, match=r"SECTION\.KEY=VALUE"):
        load(CLEAN, ["noise=gp"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("noise", "nosie", "line 10: [fit] has no key 'nosie'. Did you mean 'noise'?"),
        ("noise", "ramp", "line 10: [fit] has no key 'ramp'. It belongs in [detrend]."),
        ("[fit]", "[fitt]", "line 9: [fitt] is not a section. Did you mean 'fit'?"),
        ("[fit]", "[fit", "line 9: '[fit' is neither"),
        ("white,", "whyte,", "line 10: [fit] noise: 'whyte' is not known. Did you mean 'white'?"),
        ("noise =", "noise", "line 10: 'noise white, wavelet' is neither"),
        ("[event]\n", "", "line 1: 'name = hot' needs a `[section]`"),
        ("[data]", "name = cold\n[data]", "line 3: name already has another value"),
        ("0.125", "long", "line 8: [planet] eclipse_duration: 'long' is not a number"),
        ("my data", "$NO_SUCH_VARIABLE", "line 4: the variable NO_SUCH_VARIABLE is not set"),
        ("time:BJD", "BJD:time", "line 5: [data] columns: 'bjd' is not a role"),
        ("columns", "frames = a\ncolumns", "has frames and lightcurve"),
        ("min=0", "min=1", "line 12: [parameters] depth: the start, 0.002, is below min (1.0)"),
        ("[fit]", "[inject]\npixels = yes\n[fit]", "needs frames"),
        (CLEAN, "", "needs a [data] section"),
        ("[fit]", "#\n" * 600_000, "over the limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_file_the_line_and_the_fix(load, old, new, message):
    with pytest.raises(InputError, match=r"event\.cfg") as refusal:
        load(CLEAN.replace(old, new))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("0.002", {"start": 0.002}),
        ("fixed", {"fixed": True}),
        ("30 min, free, step = 1 h", {"start": 30 / 1440, "fixed": False, "step": 1 / 24}),
        ("1 min=0 max=2 fixed", {"start": 1, "low": 0, "high": 2, "fixed": True}),
        ("min=-inf", {"low": float("-inf")}),
        ("prior=normal(2000 ppm, 100 ppm)", {"normal": (0.002, 0.0001)}),
        ("normal(1.0,0.1,0.2)", {"normal": (1, 0.1, 0.2)}),
        ("min=1, max=9, prior=log_uniform", {"low": 1, "high": 9, "log_uniform": True}),
        ("prior=uniform(0, 1)", {"low": 0, "high": 1}),
        ("same_as=a.depth", {"same_as": "a.depth"}),
    ],
)
def test_parameter_lines(text, fields):
    assert parse_parameter(text) == ParameterSetting(**fields)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "missing"),
        ("0,002", "decimal points"),
        ("1, 0, 2", "name all but the first"),
        ("1 +- 0.1", "prior=normal"),
        ("mx=1", "Did you mean 'max'"),
        ("prior=norml(1, 2)", "Did you mean 'normal'"),
        ("prior=normal(1, 0)", "positive widths"),
        ("prior=normal(1,5, 2)", "decimal points"),
        ("min=2, max=1", "below max"),
        ("3, max=2", "above max"),
        ("step=0", "fixed"),
        ("fixed, free", "sets again"),
        ("log_uniform(0, 1)", "positive min"),
        ("1, same_as=b", "stands alone"),
        ("1e999", "finite"),
    ],
)
def test_bad_parameter_lines(text, message):
    with pytest.raises(InputError, match=message):
        parse_parameter(text)


def test_a_joint_config_holds_its_visits(load):
    load(CLEAN.replace("hot", "Early"), name="a.cfg")
    load(CLEAN.replace("hot", "late"), name="b.cfg")
    joint = "[joint]\nvisits = a.cfg, b.cfg\nshared = depth\n[parameters]\nEARLY.Depth = free\n"
    config = load(joint, ["detrend.ramp=none", "fit.noise=gp"])
    assert list(config.parameters) == ["Early.depth"]
    assert {name: v.detrend.ramp for name, v in config.visits.items()} == {
        "Early": "none",
        "late": "none",
    }
    for old, new, message in [
        ("b.cfg", "a.cfg", "two are called 'Early'"),
        ("b.cfg", "event.cfg", "itself a joint fit"),
        ("b.cfg", "c.cfg", "does not exist"),
        ("[parameters]", "[detrend]\n[parameters]", "belongs in each visit"),
    ]:
        with pytest.raises(InputError, match=message):
            load(joint.replace(old, new))


def test_shipped_configs_load_by_name_and_write_to_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("POETLITE_DATA", str(tmp_path))
    paths = list(shipped_folder("pipeline_configs").glob("*.cfg"))
    assert paths
    for path in paths:
        config = load_config(path.stem)
        assert config.output.is_relative_to(tmp_path)
        assert dataclasses.replace(config, event=load_config(path).event) == load_config(path)
    with pytest.raises(InputError, match=f"Did you mean '{paths[0].stem}'"):
        load_config(paths[0].stem + "x")


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 12),
            st.text(max_size=4) | st.text("[]=:#;,\"'()$~\\ \n\t.09e", max_size=6),
        ),
        max_size=3,
    )
)
def test_a_mangled_config_is_read_or_refused(tmp_path_factory, edits):
    text = CLEAN.replace("min=0", "min=0, prior=normal(0.002, 1e-4)")
    for start, cut, insert in edits:
        text = text[:start] + insert + text[start + cut :]
    path = tmp_path_factory.getbasetemp() / "mangled.cfg"
    path.write_bytes(text.encode())
    try:
        assert load_config(path).output.is_absolute()
    except InputError as error:
        assert "mangled.cfg" in str(error)


def test_a_data_folder_stands_for_the_variable_in_a_joint_config_too(tmp_path, monkeypatch):
    monkeypatch.delenv("POETLITE_DATA", raising=False)
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        (tmp_path / f"{name}.cfg").write_text("[data]\nlightcurve = $POETLITE_DATA/curve.csv")
    (tmp_path / "both.cfg").write_text(
        "[joint]\nvisits = $POETLITE_DATA/a.cfg, b.cfg\n"
        "[star]\ntemperature = 5000\nbandpass = $POETLITE_DATA/band.dat"
    )
    config = load_config("both.cfg", {"data.folder": tmp_path})
    assert config.star.bandpass == config.visits["a"].star.bandpass == tmp_path / "band.dat"


def test_a_visit_is_spelt_as_its_own_whatever_follows_its_name(tmp_path):
    for name in ("Visit.A", "Visit"):
        (tmp_path / f"{name}.cfg").write_text("[data]\nlightcurve = curve.csv\n")
    (tmp_path / "both.cfg").write_text(
        "[joint]\nvisits = Visit.cfg, Visit.A.cfg\n[parameters]\n"
        "visit.X_power_1.5 = 0\nvisit.a.Depth = 0.001\nY_power_1.5 = 0\n"
    )
    names = list(load_config(tmp_path / "both.cfg").parameters)
    assert names == ["Visit.x_power_1.5", "Visit.A.depth", "y_power_1.5"]
