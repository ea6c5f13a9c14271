"""Joint fits and fitted orbits, on light curves from batman."""

import copy
import dataclasses

import numpy as np
import pytest
from curves import ECLIPSE, PLANET, detrended, light_curve, planet_flux
from visits import KNOWN, ORBIT, PERIOD, TRANSIT, WHITE, visit

from poetlite import InputError, LightCurveModel, stages
from poetlite.settings import ParameterSetting


def best(detrended, settings=WHITE, **options):
    """Each free parameter's best value and its error."""
    model = LightCurveModel(detrended, settings=settings, **options)
    errors = np.sqrt(model.covariance.diagonal())
    return dict(zip(model.names, zip(model.start, errors, strict=True), strict=True))


def near(found, truth):
    return abs(found[0] - truth) < 3.5 * found[1]


def test_one_orbit_measures_the_eccentricity_and_the_period():
    true = dataclasses.replace(PLANET, eccentricity=0.05, omega=70.0, period=PERIOD + 2e-5)
    visits = {
        "a": visit("transit", true=true),
        "b": visit("eclipse", 40, true=true),
        "c": visit("transit", 100, true=true),
    }
    settings = dataclasses.replace(ORBIT, free=("period", "a_over_rs", "e_sin_omega"))
    found = best(visits, settings, shared=["rp_over_rs"])
    assert not [name for name in found if "." in name and name != "b.depth"]
    assert near(found["e_cos_omega"], 0.05 * np.cos(np.radians(70)))
    assert near(found["e_sin_omega"], 0.05 * np.sin(np.radians(70)))
    assert near(found["period"], true.period)
    assert found["period"][1] < 3e-6


def test_channels_have_their_own_values_whatever_the_visits_are_called():
    visits = {
        "other": visit("eclipse", 0, 0.001, channel=1),
        "ch1": visit("eclipse", 1, 0.001, channel=1),
        "ch2": visit("eclipse", 0, 0.003, channel=2),
    }
    found = best(visits, per_channel="depth")
    assert [name for name in found if "depth" in name] == ["ch1.depth", "ch2.depth"]
    assert near(found["ch1.depth"], 0.001)
    assert near(found["ch2.depth"], 0.003)
    held = {"ch2.depth": ParameterSetting(start=0.003, fixed=True)}
    assert "ch2.depth" not in best(visits, per_channel="depth", parameters=held)
    model = LightCurveModel(visits, settings=ORBIT, per_channel="depth")
    assert copy.copy(model).names == model.names


@pytest.mark.parametrize("joint", [False, True])
def test_a_held_eclipse_follows_the_fitted_transit(joint):
    early = dataclasses.replace(KNOWN, transit_time=TRANSIT - 0.006)
    settings, options = dataclasses.replace(WHITE, fixed=("eclipse_time",)), {}
    data = visit("phase_curve", planet=early)
    if joint:
        data = {name: visit(name, planet=early) for name in ("transit", "eclipse")}
        options = {"shared": ["transit_time"]}
    model = LightCurveModel(data, settings=settings, **options)
    time = ECLIPSE + np.linspace(-0.06, 0.06, 200)
    truth = planet_flux(time, 0.002, 0 if joint else 5e-4)
    assert abs(model.predict({}, time) - truth).max() < 2e-4


@pytest.mark.parametrize(
    ("clocks", "offsets"),
    [
        ("bjd_utc bjd_utc bjd_utc", []),
        ("bjd_utc BJD_TDB bjd_utc", ["0.time_offset"]),
        ("jd_utc jd_utc jd_utc", ["1.time_offset", "2.time_offset"]),
        ("unknown hjd_utc hjd_utc", ["0.time_offset"]),
    ],
)
def test_offsets_are_freed_only_where_clocks_can_differ(clocks, offsets):
    visits = {str(k): visit("transit", 10 * k, clock=c) for k, c in enumerate(clocks.split())}
    assert [n for n in best(visits, shared=["transit_time"]) if "offset" in n] == offsets
    assert not [n for n in best(visits, shared=["rp_over_rs"]) if "offset" in n]


def test_overlapping_data_are_refused_within_a_channel():
    one = visit("eclipse")
    with pytest.raises(InputError, match="'a' and 'c' overlap"):
        best({"a": one, "b": visit("eclipse", 1), "c": one}, shared=["depth"])
    assert "depth" in best({"a": one, "b": visit("eclipse", channel=1)}, shared=["depth"])
    with pytest.raises(InputError, match="overlap"):  # The noise gives a copy away.
        best({"a": one, "b": visit("eclipse", channel=None)}, shared=["depth"])


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        (ORBIT, {"shared": ["eclipse_time"]}, "follows from the orbit"),
        (WHITE, {"shared": ["e_cos_omega"]}, "only with .fit. timing = orbit"),
        (WHITE, {"shared": ["depth"], "per_channel": ["depth"]}, "both shared and per_channel"),
        (WHITE, {"per_channel": ["dept"]}, "per_channel names 'dept'"),
        (WHITE, {"scatter": ["depth"]}, "in shared or per_channel too"),
        (
            WHITE,
            {"per_channel": ["depth"], "parameters": {"a.depth": ParameterSetting(start=0.1)}},
            "Call it 'ch2.depth'",
        ),
    ],
)
def test_mistaken_options_are_refused(settings, options, message):
    with pytest.raises(InputError, match=message):
        best({"a": visit("eclipse"), "b": visit("eclipse", 1)}, settings, **options)


def test_the_detrend_stage_reports_where_a_held_eclipse_went():
    early = dataclasses.replace(KNOWN, transit_time=TRANSIT - 0.006)
    one = visit("phase_curve", planet=early)
    found = stages.detrend(one.curve, early, one.settings, fixed=["eclipse_time"]).best
    assert (found["eclipse_time"] - TRANSIT) % PERIOD == pytest.approx(PERIOD / 2, abs=3e-4)


def test_per_channel_needs_the_channel():
    with pytest.raises(InputError, match=r"'b' do not name theirs. Set \[data\] channel"):
        best({"a": visit("eclipse"), "b": visit("eclipse", 1, channel=None)}, per_channel="depth")


def test_the_scatter_of_a_time_is_about_the_ephemeris():
    late = [0.0, 0.001, -0.001]
    visits = {f"v{k}": visit("transit", 5 * k, late=one) for k, one in enumerate(late)}
    model = LightCurveModel(visits, "white", shared="transit_time", scatter="transit_time")
    medians = model.prior_transform(np.full(len(model.names), 0.5))
    # The median of a half-normal prior whose width is three times the times' spread.
    expected = 0.6745 * 3 * np.std(late, ddof=1)
    assert medians[model.names.index("transit_time_scatter")] == pytest.approx(expected, rel=0.2)


def test_a_shared_depth_has_the_weight_of_its_overlap_once_however_many_visits_measure_it():
    planet = dataclasses.replace(PLANET, inclination=78.7)
    curves = [light_curve(0.004, middle=ECLIPSE + 1.2 * n, planet=planet, seed=n) for n in range(3)]
    visits = {f"v{n}": detrended(curve, planet) for n, curve in enumerate(curves)}
    model = LightCurveModel(visits, "white", shared=["depth"])._model
    pairs = zip(model.visits, model.of_each_visit(model.values), strict=True)
    total = sum(visit.compiled(values, np.empty(visit.flux.size)) for visit, values in pairs)
    hidden = 2 - planet_flux(np.array([ECLIPSE]), 1.0, planet=planet)[0]
    assert hidden < 0.7
    assert total == pytest.approx(np.log(hidden), abs=0.01)
