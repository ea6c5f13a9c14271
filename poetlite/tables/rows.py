"""Which rows of a light-curve table to use, where its own columns say so.

A table may hold several bands, told apart by a column such as `channel` or `filter`. It may also
mark its good or its bad rows, in a column such as `goodpoints` or `outlier`.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from poetlite._support.arrays import Bools, Floats
from poetlite._support.errors import InputError
from poetlite._support.text import shorten
from poetlite.settings.bands import IRAC_BANDS, MISSION_BANDS, standard_band
from poetlite.tables.columns import Columns, TextColumn, bare_name, simple_name
from poetlite.tables.roles import given_roles

# Under these titles a bare 1 to 4 is an IRAC channel. Under the others it may be any index.
_CHANNEL_TITLE = r"(irac_?)?(ch|chan|channel|chnl|band|filt|filter)_?(id|no|num|number|name)?|irac"
_BAND_TITLE = (
    rf"{_CHANNEL_TITLE}|(bandpass|passband|wavelength|wavelen|wave|wav|wl|lam|lambda|microns?|"
    r"inst|instr|instrument|telescope|mission|camera|detector|array)(_\w+)?"
)
_MAX_BANDS = 20

_ROWS = r"(_?(points?|pts?|rows?|frames?|data|flags?|mask|in_fit|for_fit))?"
_GOOD_TITLE = rf"(is_?)?(good|ok|use|used|usable|keep|kept|valid|included?|accept(ed)?){_ROWS}"
_BAD_TITLE = (
    r"(is_?)?(bad|invalid|outliers?|excluded?|ignored?|(reject|discard)(ed)?|(clip|skip|drop)(ped)?"
    rf"|flagged){_ROWS}"
)
# Conventions differ: a mask is true for good rows in some programs, and for bad rows in others.
_UNCLEAR_TITLE = rf"{_GOOD_TITLE}|{_BAD_TITLE}|\w*(flags?|mask|masked|quality)|qual|dq|status"
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), 1.0)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0"), 0.0) | {"": np.nan}


def select_band(
    table: Columns, band: str, given: Mapping[str, str], notes: list[str]
) -> tuple[Columns, str]:
    """The rows of one band, and its name if it is known. Bands are never fitted as one curve."""
    for k, bands in _band_columns(table, given):
        labels = table.labels(k)
        bands |= {label: band for label in bands if label.lower() == band.lower()}
        present = {bands.get(label, label) for label in labels} - {""}
        if len(present) < 2 and not present & {*IRAC_BANDS, *MISSION_BANDS}:
            continue
        if len(present) == 1 and band in ("", *present):
            (band,) = present
            continue
        found = shorten(", ".join(label or "empty cells" for label in table.distinct(k)))
        if band not in present or "" in labels:
            raise InputError(
                f"{table.path}: column '{table.names[k]}' gives the rows' channel or band as "
                f"{found}, and a light curve must be of one. "
                + (f"It does not tell which rows are {band}. " if band else "")
                + "Set [data] channel or band to the one to fit, and label each row as in ch2 or "
                "TESS. If the column means something else, set [data] columns = band:none"
            )
        chosen = np.array([bands.get(label) == band for label in labels])
        notes.append(
            f"{table.path.name} holds several bands ({table.names[k]} = {found}). Only the "
            f"{chosen.sum()} rows of {band} were read."
        )
        table = table.rows(chosen)
    return table, band


def _band_columns(table: Columns, given: Mapping[str, str]) -> list[tuple[int, dict[str, str]]]:
    """The columns that give a band, each with the band of every label. IRAC's come first."""
    roles = given_roles(table, given)
    if "band" in given:
        candidates = [roles["band"]] if "band" in roles else []
    else:
        candidates = [k for k in range(len(table.values)) if k not in roles.values()]
    found = []
    for k in candidates:
        title, labels = bare_name(table.title(k)), table.distinct(k)
        if len(labels) > _MAX_BANDS and "band" not in given:
            continue
        of_channels = "band" in given or re.fullmatch(_CHANNEL_TITLE, title)
        numbered = of_channels and set(labels) <= {"1", "2", "3", "4", ""}
        bands = {s: standard_band(f"ch{s}" if numbered and s else s) for s in labels}
        channels = set(bands.values()) & IRAC_BANDS.keys()
        # Under any title, two channels and nothing else cannot be chance.
        only_channels = len(channels) > 1 and channels == set(bands.values()) - {""}
        if "band" in given or only_channels or re.fullmatch(_BAND_TITLE, title):
            found.append((not channels, k, bands))
    return [(k, bands) for _, k, bands in sorted(found)]


def marked_rows(
    table: Columns,
    roles: Mapping[str, int],
    given: Mapping[str, str],
    bad_bits: Mapping[str, int],
    notes: list[str],
) -> Iterator[tuple[Bools, str]]:
    """The rows that each column marks as bad, and its name. An unclear column gets a warning.

    A column of flags that is in `bad_bits` leaves out only the rows with one of those bits.
    """
    for k, name in enumerate(table.names):
        role = next((role for role in roles if roles[role] == k), None)
        if role not in (None, "good", "flag"):
            continue
        marks, title = _marks(table, k), bare_name(table.title(k))
        meaning = _meaning(title, marks)
        if (bad := _called_bad(table, k)) is not None:
            if role or not {"good", "flag"} & given.keys():
                yield bad, name
        elif role == "flag" and name in bad_bits:
            yield np.nan_to_num(table.numbers(k)).astype(np.int64) & bad_bits[name] != 0, name
        elif role and meaning not in (None, role):
            raise InputError(
                f"[data] columns: good is 0 in the rows to leave out, and flag is 0 in those to "
                f"keep. By its name, column '{name}' of {table.path} is {meaning}:{name}."
            )
        elif role or (meaning and meaning not in given):
            marked = np.nan_to_num(table.numbers(k) if marks is None else marks) != 0
            yield (~marked if (role or meaning) == "good" else marked), name
        elif not {"good", "flag"} & given.keys() and _may_mark_rows(title, marks, table, k):
            notes.append(
                f"The column '{name}' of {table.path.name} was not used. To leave out the rows "
                f"where it is not 0, set [data] columns = flag:{name}; for those where it is 0, "
                f"good:{name}; and to keep all rows, flag:none"
            )


def _marks(table: Columns, k: int) -> Floats | None:
    """A column as numbers, with 1 and 0 for true and false. None if it holds other text."""
    column = table.values[k]
    if not isinstance(column, TextColumn):
        return column
    if {label.lower() for label in table.distinct(k)} <= _TRUTH.keys():
        return np.array([_TRUTH[cell.lower()] for cell in column.cells])
    return None


def _called_bad(table: Columns, k: int) -> Bools | None:
    """The bad rows, if the cells themselves are words such as `good` and `rejected`."""
    if not isinstance(table.values[k], TextColumn):
        return None
    words = [label for label in table.distinct(k) if label]
    bad = [word for word in words if re.fullmatch(_BAD_TITLE, simple_name(word))]
    others_good = all(re.fullmatch(_GOOD_TITLE, simple_name(w)) for w in words if w not in bad)
    return np.isin(table.labels(k), bad) if bad and others_good else None


def _is_boolean(marks: Floats | None) -> bool:
    return marks is not None and bool(np.isin(marks[np.isfinite(marks)], (0, 1)).all())


def _meaning(title: str, marks: Floats | None) -> str | None:
    """The role that a column of true and false has by its title."""
    if marks is None or not _is_boolean(marks) or np.isnan(marks).all():
        return None
    if re.fullmatch(_GOOD_TITLE, title):
        return "good"
    return "flag" if re.fullmatch(_BAD_TITLE, title) else None


def _may_mark_rows(title: str, marks: Floats | None, table: Columns, k: int) -> bool:
    """Whether a column has the title of a mask, or singles out a few rows as one does."""
    if re.fullmatch(_UNCLEAR_TITLE, title):
        return len(table.distinct(k)) > 1 if marks is None else bool(np.ptp(np.nan_to_num(marks)))
    if marks is None or not _is_boolean(marks):
        return False
    share = float(np.mean(marks == 1))
    return 0 < min(share, 1 - share) < 0.2
