"""POET's settings files as keys of a config. Nothing in them is evaluated.

Its planet file (.tep) gives `[planet]` and `[star]`. Its event, centring and photometry files
(.pcf) give the rest.

Each of these cases of a .tep is listed when it arises:

- `Ttrans` on UTC is moved to TDB. A plain BJD or HJD is kept as it is.
- A missing `a` is derived from `Ms` and the period, and a missing `i` from `impactpar`.
- `e` and `omega` overrule an `ecosomega` that disagrees. With `ecosomega` alone, `esinomega` is 0.
- `e` without `omega` gives a circular orbit, with the eclipse at `eclphase` if there is one.
- An angle over 2π that is marked `rad` is read as degrees.
"""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PureWindowsPath

from astropy import constants, units

from poetlite._support.errors import InputError, prefixed
from poetlite._support.text import number, plain, read_text, shorten, unquote
from poetlite.irac.headers import MJD_ZERO, SECONDS_PER_DAY, tdb_minus_utc
from poetlite.pipeline.config.draft import Draft
from poetlite.settings.analysis import DetrendSettings
from poetlite.settings.event import DataSettings
from poetlite.settings.images import CentroidSettings, MaskSettings, PhotometrySettings
from poetlite.settings.planet import distance_at_transit
from poetlite.settings.schema import Section, checked

_KEY = re.compile(r"[A-Za-z_]\w*")
# POET's users spell units in either case, and often in the plural. Only these are known, since
# astropy would read such a plural as a prefix: hs as hectoseconds.
_UNITS = {
    name.lower(): unit
    for unit in map(
        units.Unit,
        [
            "d",
            "h",
            "min",
            "s",
            "yr",
            "au",
            "Rsun",
            "Rjup",
            "Rearth",
            "Msun",
            "km",
            "m",
            "cm",
            "deg",
            "rad",
        ],
    )
    for name in unit.names
} | {"sec": units.s}
_UNKNOWN = re.compile(r"-(1(\.0*)?)?")
SUFFIXES = (".pcf", ".tep")
_SIGNALS = {"s": "eclipse", "p": "transit", "o": "phase_curve"}
_METHODS = {"fgc": "gaussian", "col": "centre_of_light"}
_METHODS |= dict.fromkeys(("lag", "lac"), "least_asymmetry")
# With these values, POET does what poetlite does.
_SAME = {"npos": "1", "nnod": "1", "szchunk": "64", "fitbg": "1", "phottype": "aper"}
_SAME |= dict.fromkeys(("denoised", "noctr", "weights", "denphot", "skymed"), "False")
_SAME |= dict.fromkeys(("dooptimal", "isbeta", "ispsf", "ispld"), "False")
_NOT_NEEDED = re.compile(r"planet(name)?|visit|verbose|[cn]cores|fluxunits|(hor|psf)(dir|file)")


def _words_by_line(path: Path) -> Iterator[tuple[int, list[str]]]:
    for place, line in enumerate(read_text(path).split("\n"), 1):
        if words := plain(line).partition("#")[0].split():
            yield place, words


class _Tep:
    """Hands out quantities in the wanted unit, and remembers which were never asked for."""

    def __init__(self, path: Path) -> None:
        lines = {}
        for place, words in _words_by_line(path):
            if len(words) < 4 or not _KEY.fullmatch(words[0]):
                raise InputError(
                    f"{path}, line {place}: '{shorten(' '.join(words))}' lacks a name, value, "
                    "uncertainty or unit. Write -1 for an unknown number and - for no unit."
                )
            lines[words[0].lower()] = words[1], words[3], place
        if not lines:
            raise InputError(f"{path} holds no values. Is it the right file?")
        self.path = path
        self.unused = {
            name: line for name, line in lines.items() if not _UNKNOWN.fullmatch(line[0])
        }
        self.notes: list[str] = []

    def unit(self, name: str) -> str:
        return self.unused[name][1].lower() if name in self.unused else ""

    def take(self, name: str, wanted: str = "") -> float | None:
        if name not in self.unused:
            return None
        spelling, (text, typed, place) = self.unit(name), self.unused.pop(name)
        unit = _UNITS.get(spelling, _UNITS.get(spelling.removesuffix("s")))
        with prefixed(f"{self.path}, line {place}"):
            value = number(text)
            if wanted and not (unit is not None and unit.is_equivalent(wanted)):
                raise InputError(f"'{shorten(typed)}' is no unit for {name}. Give it in {wanted}.")
            if not abs(value) < 1e40 or (value < 0 and not re.search("omega|phase", name)):
                raise InputError(f"{name} cannot be {shorten(text)}. Write -1 if it is unknown.")
        if unit is units.rad and abs(value) > 2 * math.pi:
            self.notes.append(
                f"{name} is marked {typed}, but {value:g} is over 2π: read as degrees"
            )
            return value
        return float(units.Unit(unit).to(wanted, value)) if wanted else value


def convert_tep(path: Path, draft: Draft) -> list[str]:
    """Fill in the draft. Returns what was not carried over, or was changed on the way."""
    tep = _Tep(path)
    period, transit_time = tep.take("period", "d"), _transit_time(tep)
    planet = {"period": period, "transit_time": transit_time, **_sizes(tep, period)}
    shape = _shape(tep, period)
    planet |= {"inclination": _inclination(tep, planet["a_over_rs"], shape), **shape}
    if not shape and period and transit_time and (phase := tep.take("eclphase")) not in (None, 0.5):
        planet["eclipse_time"] = transit_time + (phase or 0) * period
    if "eclipse_time" in planet or not (planet["a_over_rs"] and planet["inclination"]):
        planet["eclipse_duration"] = tep.take("ecldur", "d")
        planet["ingress_duration"] = tep.take("ecllimbtime", "d")
    for section, keys in (("planet", planet), ("star", {"temperature": tep.take("ts")})):
        for key, value in keys.items():
            digits = 14 if key in ("period", "transit_time", "eclipse_time") else 6
            if value is not None:
                draft.set(section, key, f"{value:.{digits}g}")
    tep.notes.append("uncertainties: add period_err or transit_time_err to use them as priors")
    if tep.unused:
        tep.notes.append(f"not used: {', '.join(tep.unused)}")
    return tep.notes


def _transit_time(tep: _Tep) -> float | None:
    clock, time = tep.unit("ttrans").upper(), tep.take("ttrans")
    if time is None:
        return None
    date = time + MJD_ZERO if time < 1e5 else time
    if "UTC" in clock and 2441317.5 < date < 2488070:
        seconds = float(tdb_minus_utc(date - MJD_ZERO))
        tep.notes.append(f"ttrans is moved from {shorten(clock)} by {seconds:g} s, to TDB")
        return time + seconds / SECONDS_PER_DAY
    if not clock.endswith(("TDB", "TT")):
        tep.notes.append(
            f"ttrans is in {shorten(clock)} and is kept as it is; if that is UTC, add about 66 s"
        )
    return time


def _sizes(tep: _Tep, period: float | None) -> dict[str, float | None]:
    star, scaled, orbit = tep.take("rs", "au"), tep.take("ars"), None
    if tep.unit("a") in ("rs", "rstar", "r*"):
        scaled = tep.take("a")
    else:
        orbit = tep.take("a", "au")
    if not (scaled or orbit) and star and period and (mass := tep.take("ms", "Msun")):
        cubed = constants.G * mass * units.M_sun * (period * units.d / (2 * math.pi)) ** 2
        orbit = cubed.to_value("au3") ** (1 / 3)
        tep.notes.append("a is unknown, so it comes from Ms and the period, by Kepler's third law")
    if star:
        scaled, orbit = scaled or (orbit and orbit / star), orbit or (scaled and scaled * star)
    ratio = tep.take("rprs") or math.sqrt(tep.take("rprssq") or 0)
    if not ratio and star:
        ratio = (tep.take("rp", "au") or 0) / star
    return {"a_over_rs": scaled, "rp_over_rs": ratio or None, "semi_major_axis": orbit}


def _shape(tep: _Tep, period: float | None) -> dict[str, float]:
    """The eccentricity and omega, if the orbit is eccentric and the file says which way."""
    eccentricity = tep.take("e")
    if eccentricity == 0:
        return {}
    cos = tep.take("ecosomega")
    if eccentricity and (omega := tep.take("omega", "deg")) is not None:
        # Each is often the median of its own posterior, so the two ways can disagree.
        excess = 0 if cos is None else cos - eccentricity * math.cos(math.radians(omega))
        if abs(minutes := 2 / math.pi * excess * (period or 0) * 1440) > 5:
            tep.notes.append(
                f"e and omega are used, but ecosomega would move the eclipse by {minutes:+.0f} min"
            )
        return {"eccentricity": eccentricity, "omega": omega}
    if cos is not None and ("esinomega" in tep.unused or "eclphase" not in tep.unused):
        if (sin := tep.take("esinomega")) is None:
            tep.notes.append("ecosomega comes without esinomega, which is taken as 0")
        length, angle = math.hypot(cos, sin or 0), math.degrees(math.atan2(sin or 0, cos))
        return {"eccentricity": length, "omega": angle} if length else {}
    if eccentricity:
        tep.notes.append(
            f"e = {eccentricity:g} comes without omega, so the orbit is taken as circular, with "
            "the eclipse at eclphase if that is given: add eccentricity and omega to [planet]"
        )
    return {}


def _inclination(tep: _Tep, a_over_rs: float | None, shape: dict[str, float]) -> float | None:
    if "i" in tep.unused or not a_over_rs:
        return tep.take("i", "deg")
    impact, eccentricity = tep.take("impactpar"), shape.get("eccentricity", 0.0)
    if impact is None or eccentricity >= 1:
        return None
    distance = distance_at_transit(a_over_rs, eccentricity, shape.get("omega", 0.0))
    tep.notes.append("i is unknown, so it comes from impactpar")
    return math.degrees(math.acos(min(impact / distance, 1)))


def _read(path: Path) -> dict[str, list[list[str]]]:
    """The values of each key in each `@` block that has it. Within a block, the last line wins."""
    blocks: list[dict[str, list[str]]] = [{}]
    for place, words in _words_by_line(path):
        if words[0].startswith("@"):
            blocks.append({})
        elif _KEY.fullmatch(words[0]) and len(words) > 1 and words[1] != "=":
            blocks[-1][words[0].lower()] = words[1:]
        else:
            raise InputError(
                f"{path}, line {place}: '{shorten(' '.join(words))}' is not a key and its "
                "values with spaces between them. Mend it, or put # in front of it."
            )
    # POET reads nothing that stands before the first block of a file that has blocks.
    blocks = blocks[1:] or blocks
    if not any(blocks):
        raise InputError(f"{path} holds no settings. Is it the right file?")
    return {
        name: [one[name] for one in blocks if name in one] for block in blocks for name in block
    }


class _Control:
    """Hands out one file's values, and remembers which were never asked for."""

    def __init__(self, path: Path, draft: Draft) -> None:
        self.path, self.draft, self.unused = path, draft, _read(path)
        self.notes: list[str] = []

    def values(self, name: str) -> list[str]:
        return [unquote(word) for block in self.unused.get(name, []) for word in block]

    def take(self, name: str) -> list[str]:
        values = self.values(name)
        self.unused.pop(name, None)
        return [] if values == ["None"] else values

    def first(self, name: str) -> str | None:
        """The first value of a sweep."""
        values = list(dict.fromkeys(self.take(name)))
        first, others = next(iter(values), None), values[1:]
        if others:
            self.notes.append(f"{name} {' '.join(map(str, others))}: a run has one, so {first}")
        return first

    def carry(
        self, name: str, kind: type[Section], key: str, change: Callable[[str], object] = str
    ) -> None:
        if (value := self.first(name)) is not None:
            try:
                self.put(f"{name} {value}", kind, key, change(value))
            except (KeyError, ValueError):
                self.notes.append(f"{name} {shorten(value)}: no equivalent")

    def put(self, source: str, kind: type[Section], key: str, value: object) -> None:
        text = ", ".join(value) if isinstance(value, list) else str(value)
        try:
            checked(kind, key, value)
            self.draft.set(kind.section, key, text)
        except InputError as error:
            self.notes.append(f"{shorten(source)}: {error}")

    def left_over(self) -> list[str]:
        """The keys that change what POET does, then those that do not matter here."""
        needless = [name for name in self.unused if _NOT_NEEDED.fullmatch(name)]
        others = [
            f"{name} {shorten(' '.join(self.values(name)), 30)}"
            for name in self.unused
            if name not in needless and set(self.values(name)) - {"None", _SAME.get(name)}
        ]
        groups = {"no equivalent": others, "not needed": needless}
        return [f"{title}: {', '.join(names)}" for title, names in groups.items() if names]


def convert_poet(paths: Sequence[Path], draft: Draft) -> list[str]:
    """Fill in the draft from .pcf and .tep files. Returns what was not carried over.

    An event's file brings with it its .tep, and any center.pcf and photom.pcf beside it.
    """
    controls: dict[str, _Control] = {}
    teps = [path for path in paths if path.suffix.lower() == ".tep"]
    notes = []
    for control in (_Control(path, draft) for path in paths if path not in teps):
        kind = next((kind for kind, (key, _) in _KINDS.items() if key in control.unused), None)
        if kind is None:
            notes.append(f"{control.path.name}: not an event, centring or photometry file")
        elif controls.setdefault(kind, control) is not control:
            raise InputError(
                f"{controls[kind].path} and {control.path} are both {kind} files. Name one."
            )
    if event := controls.get("event"):
        for kind in ("center", "photom"):
            if kind not in controls and (path := event.path.with_name(f"{kind}.pcf")).is_file():
                controls[kind] = _Control(path, draft)
        teps = _planet_file(event, teps)
    if len(teps) > 1:
        raise InputError(f"{teps[0]} and {teps[1]} are both planet files. Name one.")
    for kind, control in controls.items():
        _KINDS[kind][1](control)
        notes += [f"{control.path.name}: {note}" for note in control.notes + control.left_over()]
    return notes + [f"{tep.name}: {note}" for tep in teps for note in convert_tep(tep, draft)]


def _planet_file(event: _Control, given: list[Path]) -> list[Path]:
    named = " ".join(event.take("tepfile"))
    if given or not named:
        return given
    places = (event.path.parent / named, event.path.parent / PureWindowsPath(named).name)
    found = [path for path in places if os.path.isfile(path)][:1]
    if not found:
        event.notes.append(f"tepfile {shorten(named, 200)} is not there: name it to init")
    return found


def _event(control: _Control) -> None:
    if {"5", "6"} & set(control.values("photchan")):
        raise InputError(f"{control.path}: photchan 5 and 6 are IRS and MIPS. Only IRAC is read.")
    control.draft.name = control.path.stem
    parts = [" ".join(control.take(name)) for name in ("topdir", "datadir", "sscver")]
    if parts[1]:
        control.draft.set_paths("frames", [control.path.parent / "/".join(filter(None, parts))])
    control.carry("photchan", DataSettings, "channel")
    control.carry("ecltype", DetrendSettings, "signal", _SIGNALS.__getitem__)
    _aors(control)
    if sigmas := control.take("sigma"):
        control.put(f"sigma {sigmas[0]}", MaskSettings, "sigma", sigmas[0])
        control.put(f"sigma {' '.join(sigmas)}", MaskSettings, "passes", len(sigmas))
        if len({sigma.removesuffix(".0") for sigma in sigmas}) > 1:
            control.notes.append(f"sigma {' '.join(sigmas)}: every pass uses the first")


def _aors(control: _Control) -> None:
    names = control.take("aorname")
    types = control.take("aortype") or ["0"] * len(names)
    if len(types) != len(names):
        raise InputError(
            f"{control.path}: aorname has {len(names)} values, but aortype has {len(types)}."
        )
    science = [name for name, kind in zip(names, types, strict=True) if kind == "0"]
    if science:
        control.put(f"aorname {' '.join(science)}", DataSettings, "aors", science)
    if others := [name for name in names if name not in science]:
        control.notes.append(f"aorname {' '.join(others)}: calibration AORs are left out")


def _centring(control: _Control) -> None:
    control.carry("method", CentroidSettings, "method", _METHODS.__getitem__)
    control.carry("ctrim", CentroidSettings, "box", lambda trim: 2 * int(trim) + 1)
    if guess := "".join(map("".join, control.unused.pop("srcest", [[]])[:1])).replace("None", ""):
        pair = re.fullmatch(r"(?:np\.array\()?\[\[([\d.]+)\],\[([\d.]+)\]\]\)?", guess)
        if pair:
            control.put(f"srcest {guess}", DataSettings, "position", [pair[2], pair[1]])
        else:
            control.notes.append(
                f"srcest {shorten(guess)}: give the star's x, y as [data] position"
            )


def _photometry(control: _Control) -> None:
    radii = list(dict.fromkeys(control.take("photap")))
    kinds = {*control.values("isbeta"), *control.values("dooptimal"), *control.values("phottype")}
    if kinds - {"False", "aper"}:
        control.notes.append(
            f"photap {' '.join(radii)}: not a fixed radius here, so the default apertures stand; "
            "write one that varies as a*sqrt(noise_pixels)+b"
        )
    elif radii:
        control.put(f"photap {' '.join(radii)}", PhotometrySettings, "apertures", radii)
    control.carry("skyin", PhotometrySettings, "sky_inner")
    control.carry("skyout", PhotometrySettings, "sky_outer")
    control.carry("apscale", PhotometrySettings, "method", {"5": "interpolated"}.__getitem__)
    if "True" in control.take("ispld"):
        control.carry("pldhw", PhotometrySettings, "stamp", lambda half: 2 * int(half) + 1)


# Each kind of file: a key that only it has, and its conversion.
_KINDS = {
    "event": ("aorname", _event),
    "center": ("method", _centring),
    "photom": ("photap", _photometry),
}
