"""Which column of a light-curve table is the time, the flux and so on, told from its title."""

import re
from collections.abc import Mapping

from poetlite._support.errors import InputError
from poetlite.tables.columns import Columns, bare_name, simple_name


def _axis(letter: str) -> str:
    words = "cent|cen|centroid|center|centre|pos|position|c|0|gauss|pix|pixel"
    return f"{letter}|{letter}_?({words})|({words})_?{letter}"


def _width(letter: str) -> str:
    words = "(psf_)?width|sigma|w|fwhm"
    return f"{letter}_?({words})|(width|fwhm)_?{letter}|psf_?{letter}_?w(idth)?"


_ERROR = "(e|err|errs|error|errors|unc|uncert|uncertainty|sigma|sig|std)"
_FLUX = "(flux|fluxes|f|counts|aplev)"
_MAGNITUDE = "((d|delta|diff|rel)_?)?(m|milli)?mag(nitude)?s?"
_CLOCK = "(_?(tdb|tt|utc|obs|mid))?(_24[0-9_]+)?"

# For each role, patterns of simple names: the likeliest first.
_PATTERNS = {
    "time": (
        "(time_)?bm?jd_?tdb(_24[0-9_]+)?",
        f"(time_)?(bjd|bmjd|mbjd){_CLOCK}",
        "times?",
        f"(time_)?(hjd|hmjd|mhjd|jd|mjd|julian_date){_CLOCK}",
        "t|date|date_obs|date_?time|utc|time_(utc|tdb)",
    ),
    "flux": (
        f"raw_?{_FLUX}|{_FLUX}_?raw",
        _FLUX,
        f"(norm|normalized|normalised|rel|relative|aperture|ap|sap)_?{_FLUX}|{_FLUX}_?norm",
        _MAGNITUDE,
    ),
    "flux_err": (f"{_FLUX}_?{_ERROR}|{_ERROR}_?{_FLUX}|dflux|aperr", _ERROR),
    "x": (_axis("x"),),
    "y": (_axis("y"),),
    "x_width": (_width("x"),),
    "y_width": (_width("y"),),
    "noise_pixels": ("noise_?pix(els?)?|npp|np",),
    "sky": ("sky|skylev|background|bg|bkg|(sky|bg|background)_flux",),
    "aor": ("aor|aor_?(key|id|number)",),
}


class KnownNames:
    """Contains the simple names that have a role, whether usual or given by the user."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._patterns = [re.escape(simple_name(name)) for name in given.values()]
        self._patterns += [pattern for each in _PATTERNS.values() for pattern in each]

    def __contains__(self, name: object) -> bool:
        return any(re.fullmatch(pattern, str(name)) for pattern in self._patterns)


def given_roles(table: Columns, given: Mapping[str, str]) -> dict[str, int]:
    """The index of each column that `[data] columns` names, by its role."""
    return {role: table.index(name) for role, name in given.items() if name.lower() != "none"}


def assign_roles(table: Columns, given: Mapping[str, str]) -> tuple[dict[str, int], list[str]]:
    """The index of the column in each role, and warnings about ambiguous choices."""
    roles = given_roles(table, given)
    notes: list[str] = []
    if not table.titles and not given and len(table.values) in (2, 3):
        roles = {
            role: k for k, role in enumerate(("time", "flux", "flux_err")[: len(table.values)])
        }
        notes.append(
            f"{table.path.name} has no header. Its columns were taken as {', '.join(roles)}; "
            "[data] columns changes that."
        )
    for role, patterns in _PATTERNS.items():
        if role in given or role in roles:
            continue
        if role == "flux_err" and "flux" in roles:
            patterns = (_own_error(table.names[roles["flux"]]), *patterns)
        ranks = [_matching(table, pattern, set(roles.values())) for pattern in patterns]
        if role == "flux" and any(ranks[:-1]):
            ranks.pop()  # Magnitudes beside a flux are the same data, and no rival to it.
        if found := list(dict.fromkeys(k for rank in ranks for k in rank)):
            roles[role] = found[0]
            _check_rivals(table, role, next(rank for rank in ranks if rank))
            if role in ("time", "flux"):
                notes += _choice_note(table, role, found)
    _check_roles(table, roles)
    return roles, notes


def error_owner(table: Columns, roles: Mapping[str, int]) -> int:
    """The flux column that the error column goes with, which may not be the one in use."""
    if re.fullmatch(_own_error(table.names[roles["flux"]]), table.names[roles["flux_err"]]):
        return roles["flux"]
    plain = [k for k in _matching(table, _FLUX, set()) if table.is_numeric(k)]
    return roles["flux"] if roles["flux"] in plain or not plain else plain[0]


def magnitude_unit(table: Columns, k: int) -> float | None:
    """The size in magnitudes of a column's unit, or None if it does not hold magnitudes.

    A stated unit decides, then the title, and then the description.
    """
    title, remark = table.title(k), table.remarks.get(k, "")
    unit = table.units.get(k) or " ".join(re.findall(r"[(\[](.*?)[)\]]", title))
    for source, text in (("unit", unit), ("title", bare_name(title)), ("description", remark)):
        words = simple_name(text).replace("_", " ")
        magnitude = re.search(r"mag(nitude)?s?(ab|\d+)?\b", words)
        linear = re.search(r"\b(flux|counts?|ct|electrons?|adu|dn|\w?jy)\b", words)
        if magnitude and (not linear or re.search(r"\bin \w*mag", words)):
            milli = re.search(r"(?<![a-z])(d?m|milli_?)mag", simple_name(table.description(k)))
            return 1e-3 if milli else 1.0
        if magnitude and source != "description":
            raise InputError(
                f"{table.path}: column '{title}' could hold fluxes or magnitudes. Call it flux or "
                "mag."
            )
        if linear and source == "unit":
            break
    return None


def _own_error(flux: str) -> str:
    head, _, tail = map(re.escape, flux.partition("_"))
    flux = re.escape(flux)
    return f"{flux}_?{_ERROR}|{_ERROR}_?{flux}|{head}_{_ERROR}_{tail}|{head}_{_ERROR}"


def _matching(table: Columns, pattern: str, taken: set[int]) -> list[int]:
    for form in (simple_name, bare_name):
        found = [k for k, title in enumerate(table.titles) if re.fullmatch(pattern, form(title))]
        if found := [k for k in found if k not in taken]:
            return found
    return []


def _check_rivals(table: Columns, role: str, found: list[int]) -> None:
    if rivals := [k for k in found[1:] if not table.same(found[0], k)]:
        first, second = found[0], rivals[0]
        raise InputError(
            f"{table.path}: both '{table.titles[first]}' (column {first}) and "
            f"'{table.titles[second]}' (column {second}) could be {role}. Say which, as in "
            f"[data] columns = {role}:{first}"
        )


def _choice_note(table: Columns, role: str, found: list[int]) -> list[str]:
    others = [k for k in found[1:] if table.is_numeric(k)]
    if not others:
        return []
    used, other = table.names[found[0]], table.names[others[0]]
    return [
        f"{table.path.name} has both '{used}' and '{other}', and '{used}' was taken as the "
        f"{role}. To confirm it or choose the other, set [data] columns = {role}:{used}"
    ]


def _check_roles(table: Columns, roles: Mapping[str, int]) -> None:
    if missing := [role for role in ("time", "flux") if role not in roles]:
        seen = f"Its columns are {', '.join(table.names[:30])}"
        if not table.titles:
            seen = f"It has no header that fits its {len(table.values)} columns"
        raise InputError(
            f"{table.path}: cannot tell which column is the {' or the '.join(missing)}. {seen}. "
            "Give them by name or by index from 0, as in [data] columns = time:0, flux:1, x:2, y:3"
        )
    for role, k in roles.items():
        if twins := [other for other in roles if other != role and roles[other] == k]:
            raise InputError(
                f"[data] columns: {role} and {twins[0]} are both column '{table.names[k]}' of "
                f"{table.path}. Give each its own."
            )
    if ("x" in roles) != ("y" in roles):
        has, lacks = ("x", "y") if "x" in roles else ("y", "x")
        raise InputError(
            f"{table.path} has a column for {has} ('{table.names[roles[has]]}') and none for "
            f"{lacks}. Name it, as in [data] columns = {lacks}:NAME, or set {has}:none."
        )
