"""Spitzer's computed orbit, against real headers and against the Earth at launch."""

import erfa
import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from bcds import ingest_frames

from poetlite._support.errors import InputError
from poetlite.irac import spacecraft
from poetlite.irac.fits_reader import Header
from poetlite.irac.headers import summarise, tdb_minus_utc

LIGHT_SECOND = 299792.458
NEWER_KEYWORDS = ("BMJD_OBS", "HMJD_OBS", "ET_OBS")


@pytest.fixture(scope="module")
def headers(real_data):
    every = map(fits.getheader, sorted((real_data / "frames").rglob("*_bcd.fits")))
    return [header for header in every if "SPTZR_X" in header]


def start_of(header, without=()):
    cards = fits.Header([card for card in header.cards if card.keyword not in without])
    return summarise(Header(cards.tostring(endcard=False).encode()), (64, 32, 32), "a").start


def test_the_position_agrees_with_every_real_header(headers):
    dates = [2451545 + header["ET_OBS"] / 86400 for header in headers]
    given = [[header[f"SPTZR_{axis}"] for axis in "XYZ"] for header in headers]
    miss = np.linalg.norm(spacecraft.heliocentric_position(dates) - given, axis=1)
    assert np.ptp(dates) > 1800 and miss.max() < 0.2 * LIGHT_SECOND


@pytest.mark.parametrize("without", [(), ("DATE_OBS",), ("UTCS_OBS", "RA_REF", "RA_RQST")])
def test_a_computed_time_agrees_with_the_one_in_the_header(headers, without):
    for header in {header["AORKEY"]: header for header in headers}.values():
        miss = start_of(header, NEWER_KEYWORDS + without) - start_of(header)
        assert abs(miss) * 86400 < (spacecraft.ACCURACY if "RA_REF" in without else 0.2)


def test_the_path_leads_back_to_the_earth_at_launch():
    """Spitzer left at 05:35 UTC on 25 August 2003, and drew away at under 1.5 km/s."""
    earth = erfa.epv00(spacecraft.FIRST_DAY, 0)[0]["p"] * erfa.DAU / 1000
    distance = np.linalg.norm(spacecraft.heliocentric_position(spacecraft.FIRST_DAY) - earth)
    assert distance < spacecraft.ACCURACY * LIGHT_SECOND


def test_frames_of_an_old_pipeline_get_a_time_and_say_so(real_data):
    first = min((real_data / "frames/hd189733_ch4").rglob("*_bcd.fits"))
    frames = ingest_frames([first])
    at_spitzer = Time(fits.getheader(first)["DATE_OBS"]).jd + 65.184 / 86400
    assert (frames.exposures[0].start - at_spitzer) * 86400 == pytest.approx(157, abs=2)
    assert any("Spitzer's orbit" in warning for warning in frames.warnings)


@pytest.mark.parametrize("date", [2452000.0, 2459500.0, np.nan])
def test_a_date_outside_the_mission_is_refused(date):
    with pytest.raises(InputError, match="was not observing"):
        spacecraft.light_time([2455000.0, date], 10, 10)


def test_leap_seconds():
    assert tdb_minus_utc([53735.9, 53736.1, 57754.1]) == pytest.approx([64.184, 65.184, 69.184])
