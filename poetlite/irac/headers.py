"""What a BCD's header says: whose frame it is, when it was taken, and in what units.

A BCD (basic calibrated data) is the archive's FITS file of one exposure. `summarise` refuses any
other kind of file, and gives the start in BJD_TDB and the factor that turns pixels into electrons.
"""

import datetime
import functools
import math
import re
import warnings
from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError
from poetlite.irac.fits_reader import Header
from poetlite.irac.spacecraft import light_time

MJD_ZERO = 2400000.5
SECONDS_PER_DAY = 86400.0
SUBARRAY_SIDE = 32
FULL_SIDE = 256
CUBE_FRAMES = 64
_MJD_EPOCH = datetime.datetime(1858, 11, 17)
J2000_MJD = 51544.5
_WCS_KEYWORD = re.compile(r"C(RPIX|RVAL|TYPE|DELT|ROTA)[12]|(CD|PC)[12]_[12]|[AB]P?_(ORDER|\d_\d)")


class Summary(NamedTuple):
    """The values taken from every header.

    `pointing_x` and `pointing_y` place the target on the array without regard to distortion,
    and are NaN where the header cannot. `computed_time` says that the header has no barycentric
    time, so that `start` comes from Spitzer's orbit.
    """

    channel: int
    aor: int
    start: float
    frame_time: float
    frames: int
    side: int
    electrons_per_unit: float
    missing_data: bool
    leap_table: bool
    computed_time: bool
    simulated: bool
    pointing_x: float
    pointing_y: float


def summarise(header: Header, shape: tuple[int, ...], name: object) -> Summary:
    """Check that a file is an IRAC BCD, and take what is needed from its header."""
    _check_kind(header, shape, name)
    number = functools.partial(_positive, header, name)
    channel = number("CHNLNUM")
    if channel not in (1, 2, 3, 4):
        raise InputError(f"{name}: CHNLNUM is {channel:g}, but IRAC's channels are 1 to 4.")
    computed_time = header.get("BMJD_OBS") is None
    mjd = _barycentric_mjd(header, name) if computed_time else number("BMJD_OBS")
    lead = _number(header, "ET_OBS") - _number(header, "UTCS_OBS")
    leap_table = math.isnan(lead)
    return Summary(
        int(channel),
        int(number("AORKEY")),
        MJD_ZERO + (mjd + (float(tdb_minus_utc(mjd)) if leap_table else lead) / SECONDS_PER_DAY),
        number("FRAMTIME"),
        shape[0] if len(shape) == 3 else 1,
        shape[-1],
        number("GAIN") * number("EXPTIME") / number("FLUXCONV"),
        _is_corrupt(header),
        leap_table and not computed_time,
        computed_time,
        is_simulated(header),
        *_pointing(header),
    )


def _is_corrupt(header: Header) -> bool:
    """Whether data were lost, or shifted by a pixel: IRAC Instrument Handbook, appendix D.1.1.

    A stray byte (BADTRIG) shifts every later pixel. The archive's pipeline finds the place by its
    zero and mends it, unless there are several zeros.
    """
    lost = any(header.get(keyword) in (True, "T") for keyword in ("MISSDATA", "MISS_DAT"))
    shifted = header.get("BADTRIG") in (True, "T") and _number(header, "ZEROPIX") > 1
    return lost or shifted or _number(header, "MISS_LCT") > 0


def is_simulated(header: Header) -> bool:
    """Whether poetlite's simulator wrote the file, or that of the IRAC data challenge."""
    return header.get("SIMULATE") is True or "FAKE" in str(header.get("INSTRUME")).upper()


def _check_kind(header: Header, shape: tuple[int, ...], name: object) -> None:
    instrument = str(header.get("INSTRUME", "")).strip()
    if not instrument.upper().startswith("IRAC"):
        said = f"INSTRUME is '{instrument}'" if instrument else "it has no INSTRUME keyword"
        raise InputError(
            f"{name} is not a Spitzer IRAC frame: {said}. Only IRAC is supported; remove the file."
        )
    if shape not in ((CUBE_FRAMES, SUBARRAY_SIDE, SUBARRAY_SIDE), (FULL_SIDE, FULL_SIDE)):
        raise InputError(
            f"{name} has shape {shape}, but a BCD is (64, 32, 32) or (256, 256). Remove it."
        )
    unit = header.get("BUNIT")
    if str(unit).strip().lower() not in ("mjy/sr", "mjy sr-1") or str(unit).startswith("mJ"):
        said = "it has no BUNIT" if unit is None else f"BUNIT is '{unit}'"
        raise InputError(f"{name}: {said}, but a BCD is in MJy/sr. Use the archive's own files.")


def _number(header: Header, keyword: str) -> float:
    """A keyword's value; NaN if it is absent or no finite number."""
    value = header.get(keyword)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def _positive(header: Header, name: object, keyword: str) -> float:
    number = _number(header, keyword)
    if not 0 < number < 1e12:
        value = header.get(keyword)
        said = "is missing" if value is None else f"is {value!r}, not a usable positive number"
        raise InputError(
            f"{name}: the header's {keyword} {said}. Download the archive's current version."
        )
    return number


def tdb_minus_utc(mjd: ArrayLike) -> Floats:
    """In seconds, to 2 ms, from the table of leap seconds that astropy uses."""
    # The bare functions do not warn of dates beyond the table, for which its last entry holds.
    year, month, day, fraction, _ = erfa.ufunc.jd2cal(MJD_ZERO, mjd)
    return np.asarray(erfa.ufunc.dat(year, month, day, fraction)[0] + erfa.TTMTAI)


def _barycentric_mjd(header: Header, name: object) -> float:
    """What BMJD_OBS would be, for the older pipelines that do not give it."""
    mjd, (ra, dec) = _spacecraft_mjd(header), _target(header)
    if math.isnan(ra + dec):
        # The middle of the array is within 4 arcminutes of the star, which is 0.6 s at most.
        ra, dec = _number(header, "CRVAL1"), _number(header, "CRVAL2")
    problem = f"{name}: the header's BMJD_OBS is missing, and it cannot be computed."
    fix = "Download the archive's current version."
    if math.isnan(mjd):
        raise InputError(f"{problem} Neither DATE_OBS nor UTCS_OBS gives a time. {fix}")
    if math.isnan(ra) or not abs(dec) <= 90:
        raise InputError(f"{problem} RA_REF and DEC_REF give no position on the sky. {fix}")
    try:
        return mjd + float(light_time(MJD_ZERO + mjd, ra, dec)) / SECONDS_PER_DAY
    except InputError as error:
        raise InputError(f"{problem} {error} {fix}") from error


def _spacecraft_mjd(header: Header) -> float:
    """The start in UTC at Spitzer, or NaN. Old pipelines round MJD_OBS to 86 s, so it is no use."""
    text = str(header.get("DATE_OBS"))
    try:
        start = datetime.datetime.strptime(text, "%Y-%m-%dT%H:%M:%S.%f")
    except ValueError:
        return J2000_MJD + _number(header, "UTCS_OBS") / SECONDS_PER_DAY
    return (start - _MJD_EPOCH) / datetime.timedelta(days=1)


def _target(header: Header) -> tuple[float, float]:
    ra, dec = _number(header, "RA_REF"), _number(header, "DEC_REF")
    if math.isnan(ra + dec):
        return _number(header, "RA_RQST"), _number(header, "DEC_RQST")
    return ra, dec


def _pointing(header: Header) -> tuple[float, float]:
    ra, dec = _target(header)
    keywords = "CRVAL1", "CRVAL2", "CRPIX1", "CRPIX2", "CD1_1", "CD1_2", "CD2_1", "CD2_2"
    ra0, dec0, x0, y0, a, b, c, d = (_number(header, keyword) for keyword in keywords)
    east = ((ra - ra0 + 180) % 360 - 180) * math.cos(math.radians(dec))
    north, determinant = dec - dec0, a * d - b * c or math.nan
    x, y = (d * east - b * north) / determinant, (a * north - c * east) / determinant
    return x0 - 1 + x, y0 - 1 + y


def _is_sound(keyword: str, header: Header) -> bool:
    """Whether a card may go to wcslib, which sizes its work by the values given."""
    value = header.get(keyword)
    if keyword.startswith("CTYPE"):
        return bool(re.fullmatch(r"(RA--|DEC-)-[A-Z]{3}(-SIP)?", str(value)))
    if keyword.endswith("ORDER"):
        return type(value) is int and 0 <= value <= 9
    return abs(_number(header, keyword)) < 1e6


def target_pixel(header: Header) -> tuple[float, float]:
    """Where the WCS puts the target, as (x, y); NaN if the header cannot say."""
    from astropy.wcs import WCS

    cards = {name: header.get(name) for name in header.names() if _WCS_KEYWORD.fullmatch(name)}
    ra, dec = _target(header)
    if math.isnan(ra + dec) or "CRVAL1" not in cards:
        return math.nan, math.nan
    if not all(_is_sound(name, header) for name in cards):
        return _pointing(header)
    try:
        with warnings.catch_warnings(action="ignore"):
            x, y = WCS(cards, naxis=2).all_world2pix(ra, dec, 0, quiet=True)
    except (ValueError, TypeError, KeyError, AttributeError, MemoryError):
        # wcslib reports some faulty distortion terms as a lack of memory.
        return _pointing(header)
    return float(x), float(y)
