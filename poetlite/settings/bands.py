"""The names of photometric bands: `ch1` to `ch4` for IRAC's channels, and any other as given."""

import re

from poetlite._support.errors import InputError
from poetlite._support.text import shorten

IRAC_BANDS = {"ch1": 1, "ch2": 2, "ch3": 3, "ch4": 4}
MISSION_BANDS = ("TESS", "Kepler", "K2", "CHEOPS")
# Effective wavelengths in microns. IRAC's are from its Instrument Handbook, table 2.2.
WAVELENGTHS = {"ch1": 3.551, "ch2": 4.493, "ch3": 5.730, "ch4": 7.873}
WAVELENGTHS |= {"TESS": 0.79, "Kepler": 0.64, "K2": 0.64, "CHEOPS": 0.65}
# The wavelengths by which IRAC's channels are known.
NOMINAL_MICRONS = {"ch1": 3.6, "ch2": 4.5, "ch3": 5.8, "ch4": 8.0}


def standard_band(label: str) -> str:
    """`ch2` for IRAC2, I2, [4.5] or 4.49 um, and `TESS` for tess. Other labels stay as they are."""
    text = re.sub(r"spitzer|[\s_/()\[\]-]", "", label.lower())
    if numbered := re.fullmatch(r"(?:irac|i|ir|(?:irac)?(?:ch|chan|channel|band))\.?([1-4])", text):
        return f"ch{numbered[1]}"
    if wavelength := re.fullmatch(r"(?:irac)?(\d[.,p]\d+|8)(?:[uµμ]m?|mu|microns?)?", text):
        microns = float(re.sub("[,p]", ".", wavelength[1]))
        # Effective wavelengths, such as 3.55 and 7.87, are within 2% of the nominal ones.
        near = (ch for ch, mid in NOMINAL_MICRONS.items() if abs(microns / mid - 1) < 0.025)
        return next(near, label)
    return next((name for name in MISSION_BANDS if name.lower() == text), label)


def is_irac(band: str) -> bool:
    """Whether data are IRAC's, as they are taken to be unless their band is another."""
    return not band or band in IRAC_BANDS


def band_and_channel(band: str, channel: int | None) -> tuple[str, int | None]:
    """A band's standard name and its IRAC channel, from either. Refuses two that disagree."""
    if not band:
        return (f"ch{channel}" if channel else ""), channel
    name = standard_band(str(band))
    if re.match(r"spitzer|irac|ch\d+$", name, re.IGNORECASE) and name not in IRAC_BANDS:
        raise InputError(f"band: '{shorten(name)}' is no channel of IRAC. Give ch1 to ch4.")
    if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII):
        raise InputError(
            f"band: '{shorten(name)}' cannot begin a parameter's name, as in TESS.rp_over_rs. Use "
            "a letter, and then up to 31 letters, digits and underscores."
        )
    if channel and IRAC_BANDS.get(name) != channel:
        raise InputError(f"band: {name} is not IRAC's channel {channel}. Give only one of the two.")
    return name, IRAC_BANDS.get(name)
