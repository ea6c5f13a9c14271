import dataclasses
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from poetlite import InputError
from poetlite.settings import (
    DataSettings,
    DetrendSettings,
    FitSettings,
    InjectSettings,
    PhotometrySettings,
)
from poetlite.settings.config import SECTIONS
from poetlite.settings.schema import checked, rules
from poetlite.settings.values import as_text

KEYS = [(kind, name) for kind in SECTIONS for name in rules(kind)]


@pytest.mark.parametrize(
    ("kind", "name", "value", "expected"),
    [
        (DetrendSettings, "trim", "2 h", 2 / 24),
        (DetrendSettings, "trim", "2 hs", 2 / 24),
        (DetrendSettings, "trim", "0.1 ds", 0.1),
        (DetrendSettings, "trim", "30min", 30 / 1440),
        (DetrendSettings, "trim", 6 * u.hour, 0.25),
        (DetrendSettings, "trim", "0,25", 0.25),
        (DetrendSettings, "trim", "2.5e-1", 0.25),
        (DetrendSettings, "bin", "1 min", 60.0),
        (DetrendSettings, "bin", "None", "none"),
        (DetrendSettings, "bin", None, "none"),
        (DetrendSettings, "ramp", '"Double exponential"', "double_exponential"),
        (DetrendSettings, "aperture", 2.5, "2.5"),
        (DetrendSettings, "compare", "OFF", False),
        (DetrendSettings, "compare", np.True_, True),
        (DetrendSettings, "exclude", "0.1 to 0.2, 6 h to 12 h", ((0.1, 0.2), (0.25, 0.5))),
        (DetrendSettings, "exclude", "0,1 to 0,2", ((0.1, 0.2),)),
        (DetrendSettings, "exclude", [0.1, 0.2], ((0.1, 0.2),)),
        (DetrendSettings, "exclude", np.array([[1, 2]]), ((1.0, 2.0),)),
        (InjectSettings, "depth", "2000 ppm", 0.002),
        (InjectSettings, "depth", "−0.2%", -0.002),
        (InjectSettings, "depth", "", None),
        (InjectSettings, "trials", "3,000", 3000),
        (InjectSettings, "trials", "1e3", 1000),
        (FitSettings, "noise", "white", ("white",)),
        (FitSettings, "noise", ["white", "GP"], ("white", "gp")),
        (FitSettings, "noise", "white gp,", ("white", "gp")),
        (FitSettings, "noise", "['white', 'gp']", ("white", "gp")),
        (FitSettings, "fixed", "none", ()),
        (PhotometrySettings, "apertures", 2, (2.0,)),
        (PhotometrySettings, "apertures", "2.0,2.5 3", (2.0, 2.5, 3.0)),
        (PhotometrySettings, "apertures", "2,0; 2,5", (2.0, 2.5)),
        (PhotometrySettings, "apertures", "2, sqrt(np) + 1", (2.0, "sqrt(np) + 1")),
        (DataSettings, "frames", '"a, b", my data', (Path("a, b"), Path("my data"))),
        (DataSettings, "frames", Path("a,b"), (Path("a,b"),)),
        (DataSettings, "position", "15,16", (15.0, 16.0)),
        (
            DataSettings,
            "columns",
            'Time: BJD, x="x, px" y:3',
            {"time": "BJD", "x": "x, px", "y": "3"},
        ),
    ],
)
def test_values_as_people_give_them(kind, name, value, expected):
    assert repr(checked(kind, name, value)) == repr(expected)


@pytest.mark.parametrize(
    ("kind", "name", "value", "message"),
    [
        (DetrendSettings, "trim", "nan", "not a number"),
        (DetrendSettings, "trim", float("inf"), "not a finite number"),
        (DetrendSettings, "trim", True, "not a finite number"),
        (DetrendSettings, "trim", -1, "below the limit of 0"),
        (DetrendSettings, "trim", "2 m", "Use s, min, h or d"),
        (DetrendSettings, "trim", "5 ppm", "unit that does not fit"),
        (DetrendSettings, "trim", "1,250", "could be 1.25 or 1250"),
        (DetrendSettings, "trim", "1/24", "not a number"),
        (DetrendSettings, "bin", "wide", "may be auto or none"),
        (DetrendSettings, "detector", "blis", "Did you mean 'bliss'"),
        (DetrendSettings, "compare", "maybe", "neither yes nor no"),
        (DetrendSettings, "exclude", "0.1, 0.2", "must be 2 values"),
        (InjectSettings, "trials", 10**9, "above the limit of 1,000,000"),
        (InjectSettings, "trials", 2.5, "not a whole number"),
        (InjectSettings, "trials", "3.000", "unclear"),
        (InjectSettings, "depth", 2000, "above the limit"),
        (PhotometrySettings, "apertures", "2,5", "one number or two"),
        (DataSettings, "columns", "time", "pairs like"),
    ],
)
def test_refusals_name_the_key_and_the_cause(kind, name, value, message):
    with pytest.raises(InputError, match=rf"\[{kind.section}\] {name}: ") as refusal:
        kind(**{name: value})
    assert message in str(refusal.value)


def test_every_default_reads_back_from_its_text():
    for kind in SECTIONS:
        for field in dataclasses.fields(kind):
            default = {} if field.default is dataclasses.MISSING else field.default
            assert checked(kind, field.name, as_text(default)) == default


@settings(max_examples=600, deadline=None, derandomize=True, database=None)
@given(
    key=st.sampled_from(KEYS),
    value=st.text(max_size=12)
    | st.text("0129,.;:e-+ \"'[]()hto%", max_size=12)
    | st.floats()
    | st.integers(-(10**400), 10**400)
    | st.lists(st.none() | st.floats() | st.text(max_size=3), max_size=3),
)
def test_any_value_is_converted_or_refused(key, value):
    try:
        result = checked(*key, value)
    except InputError as error:
        assert key[1] in str(error)
    else:
        assert "nan" not in repr(result) or "nan" in repr(value)


@pytest.mark.parametrize(("kind", "name"), KEYS)
def test_no_key_takes_an_absurd_number_or_length(kind, name):
    annotation = str(rules(kind)[name][0])
    if "float" in annotation and name != "exclude" and name != "position":
        for value in (1e300, -1e300, 1e-300):
            with pytest.raises(InputError, match="limit"):
                checked(kind, name, value)
    if annotation == "tuple[float, ...]":
        with pytest.raises(InputError, match="5,000 values are over the limit of 100"):
            checked(kind, name, [0.01] * 5000)
