"""Twenty quick cases of the campaign, which `python -m campaign SEED` runs again one by one."""

import pytest
from campaign.cases import run_case

# These are the first seeds with one visit of one or two planets, or with two visits of one.
HONEST = [1, 3, 6, 7, 8, 9, 17, 20, 23, 25, 29, 30, 31, 32, 37]


@pytest.mark.parametrize("seed", HONEST)
def test_an_honest_config_gives_a_quotable_and_right_result(seed):
    outcome = run_case(seed)
    assert outcome.comparisons and outcome.verdict == "quotable and right", outcome


@pytest.mark.parametrize("seed", [25, 6, 2, 13, 24, 10])
def test_each_mistake_is_harmless_or_named(seed):
    outcome = run_case(seed, mistaken=True)
    assert outcome.verdict in ("quotable and right", "not quotable, mistake named"), outcome


@pytest.mark.parametrize("seed", [20052, 20062])
def test_a_wrong_clock_is_named_although_the_ephemeris_takes_up_most_of_it(seed):
    assert run_case(seed, mistaken=True, steps=30_000).verdict == "not quotable, mistake named"


def test_a_fit_that_takes_a_missing_planets_transit_for_its_own_is_not_quotable():
    assert run_case(40024, mistaken=True).verdict == "not quotable, mistake named"


def test_an_eclipse_does_not_slide_off_the_data_to_free_its_depth():
    assert run_case(10143).verdict == "quotable and right"


def test_an_eclipse_that_is_not_seen_does_not_spoil_a_fitted_orbit(real_data):
    assert run_case(10012, real_data=real_data).verdict == "quotable and right"


def test_a_misplaced_transit_does_not_pass_for_the_stars_variability():
    assert run_case(60020, mistaken=True).verdict == "not quotable, mistake named"


def test_transits_whose_egresses_can_be_exchanged_are_not_quotable():
    assert any("ingress or egress exchanged" in text for text in run_case(90083).reasons)


def test_a_phase_curves_eccentricity_does_not_rest_on_a_period_that_the_transits_rule_out():
    assert run_case(80056, mistaken=True).verdict == "quotable and right"


def test_transits_are_compared_with_their_ephemeris_when_the_first_visit_has_none():
    assert run_case(80139, mistaken=True).verdict == "not quotable, mistake named"
