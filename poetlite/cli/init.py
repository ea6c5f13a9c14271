"""`poetlite init`: look at frames, a table or POET's settings, and write a config for them.

The config is built up as a `Draft`. What the data or the catalogue say is filled in, and what they
do not is left blank or as a comment that explains it.
"""

import argparse
import os
import re
import shlex
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.time import Time

from poetlite._support.errors import InputError
from poetlite._support.text import read_text, shorten
from poetlite.cli.dialogue import ask, write_new
from poetlite.pipeline.config import starter_planet
from poetlite.pipeline.config.catalogue import Catalogue
from poetlite.pipeline.config.catalogue_planet import KnownPlanet, known_planets
from poetlite.pipeline.config.draft import Draft
from poetlite.pipeline.config.events import load_config
from poetlite.pipeline.config.ini import parse_override
from poetlite.pipeline.config.poet import SUFFIXES, convert_poet
from poetlite.pipeline.config.sections import check_sections, kind_of, read_section, unknown_key
from poetlite.products.frames import Frames
from poetlite.products.lightcurve import LightCurve
from poetlite.settings.bands import NOMINAL_MICRONS
from poetlite.settings.config import HEADINGS, SECTIONS
from poetlite.settings.event import DataSettings
from poetlite.settings.planet import ORBIT_KEYS, Planet
from poetlite.settings.schema import checked, rules
from poetlite.settings.values import as_text
from poetlite.stages._ingest import ingest, settings_for
from poetlite.tables import read_columns
from poetlite.tables.curves import find_layout
from poetlite.tables.roles import KnownNames

# What a table seldom says of itself: the question, the key's comment, and an example.
_QUESTIONS = {
    "channel": (
        "Which IRAC channel is it: 1 (3.6 µm), 2 (4.5 µm), 3 (5.8 µm) or 4 (8 µm)?",
        "Give the IRAC channel, from 1 to 4, if you want a brightness temperature.",
        "2",
    ),
    "clock": (
        "Which clock are the times on: bjd_tdb, bjd_utc, hjd_utc, or jd_utc (at Spitzer)?",
        "Name the times' clock: bjd_tdb, bjd_utc, hjd_utc, or jd_utc for the time at Spitzer.",
        "bjd_tdb",
    ),
    "frame_time": (
        "How many seconds does the exposure of one row last?",
        "Exposure time of one row, in seconds.",
        "2",
    ),
}
# A model's name, the names of its parameters, and rows of values, two bounds and steps.
_POET_MODEL = re.compile(
    r"^[a-z]\w*[ \t]*\n(?:[ \t]*[A-Za-z].*\n)(?:[ \t]*[-+.\d][-+.\deEinf \t]*\n){4}"
    r"(?!\s*[-+.\d])",
    re.MULTILINE,
)


def execute(options: argparse.Namespace) -> None:
    known: Sequence[KnownPlanet] = ()
    if options.planet is not None:
        known = known_planets(Catalogue(options.catalogue).system(options.planet))
    elif options.catalogue:
        raise InputError("--catalogue needs the name of a planet in it. Add --planet NAME.")
    output = options.output and Path(os.path.expanduser(options.output))
    folder = output.parent if output and not output.is_dir() else output or Path()
    starter = start_config(options.paths, Path(os.path.abspath(folder)), options.overrides, known)
    path = output if output and not output.is_dir() else folder / f"{starter.name}.cfg"
    print("\n".join(starter.summary))
    write_new(path, starter.text)
    print(f"\nWrote {path}")
    for section, keys in starter.blanks.items():
        if keys:
            print(f"Fill in [{section}] {', '.join(keys)}.")
    try:
        load_config(path)
    except InputError as error:
        print(f"Before it can run: {error}")
    print(f"Then: poetlite run {shlex.quote(str(path))}")


class Starter(NamedTuple):
    name: str
    summary: list[str]
    text: str
    blanks: dict[str, list[str]]


def start_config(
    paths: Sequence[Path],
    folder: Path,
    overrides: Iterable[str] = (),
    known: Sequence[KnownPlanet] = (),
) -> Starter:
    """A config, to be kept in `folder`, for data and for any of POET's files among `paths`."""
    poet, data = _sorted_out(paths)
    draft = Draft(folder)
    left = convert_poet(poet, draft)
    if data:
        _name_data(data, draft)
    changes = {(section, e.key.lower()): e.value for section, e in map(parse_override, overrides)}
    sections = starter_planet.fill(draft, known, changes) if known else {}
    for (section, key), value in changes.items():
        draft.set(section, key, value)
    _check_keys(draft)
    try:
        summary = _inspect(draft, sections, changes)
    except InputError as error:
        if data:
            hint = " Here, give that as --set data.KEY=VALUE." if "[data]" in str(error) else ""
            raise InputError(f"{error}{hint}") from None
        summary = [f"The frames were not inspected: {error}"]
        draft.offer("data", "frames", "Name the folders, zip files or tar files of the BCDs.")
    _explain(draft)
    if known:
        names = ", ".join(planet.name for planet in known)
        summary += ["", f"Filled in from the NASA Exoplanet Archive's values: {names}."]
        summary += [f"  {note}" for note in starter_planet.notes(sections)]
    if left:
        summary += ["", "Not carried over from POET, or changed:"]
        summary += [f"  {shorten(note, 1000)}" for note in left]
    name = re.sub(r"[^\w.+-]+", "_", draft.name or paths[0].stem).strip("_.") or "event"
    blanks = {
        heading: [key for key, value in draft.values[heading].items() if not value]
        for heading in draft.planets
    }
    blanks["data"] = [
        k for k in _QUESTIONS if k in draft.values["data"] and not draft.get("data", k)
    ]
    return Starter(name[:100], summary, draft.text(summary), blanks)


def _sorted_out(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """POET's files, and data. A folder with a .pcf file in it is one of POET's run folders."""
    poet, data = [], []
    for path in dict.fromkeys(Path(os.path.expanduser(path)) for path in paths):
        if not os.path.exists(path):
            raise InputError(f"{path} does not exist. Name a folder, a zip file or a table.")
        if path.is_dir() and any(path.glob("*.pcf")):
            poet += sorted(path.glob("*.pcf"))
            data += [path] if any(path.rglob("*bcd.fits*")) else []
        elif path.suffix.lower() in SUFFIXES:
            poet.append(path)
        elif _is_poet_model(path):
            raise InputError(
                f"{path} is one of POET's model files, not a light curve. Its models and starting "
                "values are not carried over: choose them under [detrend] and [parameters]. "
                "Leave it out, and name the frames or the .pcf and .tep files."
            )
        else:
            data.append(path)
    return poet, data


def _is_poet_model(path: Path) -> bool:
    """Whether a file is POET's list of models (params.py) or their starting values (initvals)."""
    try:
        return path.name.endswith("params.py") or bool(_POET_MODEL.search(read_text(path) + "\n"))
    except InputError:
        return False


def _name_data(paths: list[Path], draft: Draft) -> None:
    kinds = [settings_for(path) for path in paths]
    if all(kind.frames for kind in kinds):
        return draft.set_paths("frames", paths)
    if len(paths) > 1:
        single = next(path for path, kind in zip(paths, kinds, strict=True) if not kind.frames)
        raise InputError(f"{single} is not a folder or zip file, so it needs a config of its own.")
    for key in ("frames", "aors", "position"):
        draft.values.get("data", {}).pop(key, None)
    draft.set_paths("manifest" if kinds[0].manifest else "lightcurve", paths)
    draft.name = draft.name or Path(paths[0].name.removesuffix(".gz")).stem


def _check_keys(draft: Draft) -> None:
    check_sections(draft.as_ini(), HEADINGS)
    kinds = {kind.section: kind for kind in SECTIONS}
    for heading, keys in draft.values.items():
        for key in keys:
            if (kind := kinds.get(kind_of(heading))) and key not in rules(kind):
                raise InputError(unknown_key(key, kind, ()))


def _read(draft: Draft) -> Frames | LightCurve:
    """Read the data through the config's own text, so that what is reported is what will run."""
    settings = read_section(draft.as_ini(), DataSettings)
    if settings.lightcurve:
        columns = checked(DataSettings, "columns", _columns(settings, draft))
        settings = replace(settings, columns=columns)
    return ingest(settings)


def _complete_table(curve: LightCurve, draft: Draft, known: KnownPlanet | None) -> None:
    """Ask for what the table does not say. What gets no answer is left as a comment."""
    stated = {
        "channel": curve.band,
        "clock": curve.clock != "unknown",
        "frame_time": curve.exposure,
    }
    for key, (question, note, example) in _QUESTIONS.items():
        if stated.get(key) or draft.get("data", key):
            continue
        while answer := ask(question):
            try:
                draft.set("data", key, as_text(checked(DataSettings, key, answer)))
                break
            except InputError as error:
                print(error)
        draft.offer("data", key, note, example)
    if known:
        has_clock = curve.clock != "unknown" or draft.get("data", "clock") not in ("", "unknown")
        starter_planet.offer_position(draft, known, has_clock)


def _inspect(
    draft: Draft, sections: starter_planet.Sections, changed: Collection[tuple[str, str]]
) -> list[str]:
    found = _read(draft)
    if isinstance(found, LightCurve):
        _complete_table(found, draft, next(iter(sections.values()), None))
        if draft.get("data", "clock") or draft.get("data", "ra"):
            found = _read(draft)  # The times may now be converted.
    if isinstance(found, Frames):
        facts, (start, end) = _frame_facts(found), found.span
        draft.name = draft.name or f"{found.target.lower().replace(' ', '')}_ch{found.channel}"
    else:
        facts, (start, end) = _table_facts(found), found.time[[0, -1]]
        facts["Columns"] = draft.get("data", "columns")
    date = Time(start, format="jd", scale="tai").isot[:10]
    facts["Span"] = f"{(end - start) * 24:.2f} h, JD {start:.4f} to {end:.4f} ({date})"
    lines = ["SIMULATED data"] if found.simulated else []
    lines += [f"{name + ':':<12}{fact}" for name, fact in facts.items()]
    lines += starter_planet.describe_visit(draft, found, (start, end), sections, changed)
    lines += [f"Warning: {text}" for text in found.warnings]
    return [shorten(line, 1000) for line in lines]


def _frame_facts(frames: Frames) -> dict[str, str]:
    microns = NOMINAL_MICRONS[f"ch{frames.channel}"]
    level = f"the brightest pixel is at {frames.well_fraction:.0%} of the limit"
    return {
        "Target": f"{frames.target}, at x = {frames.position[0]:.1f}, y = {frames.position[1]:.1f}",
        "Channel": f"{frames.channel} ({microns} µm)",
        "AORs": ", ".join(map(str, frames.aors)),
        "Mode": f"{frames.mode}, {len(frames):,} frames of {frames.frame_time:g} s",
        "Saturation": f"{'LIKELY' if frames.saturated else 'none'}: {level}",
    }


def _table_facts(curve: LightCurve) -> dict[str, str]:
    cadence = np.median(np.diff(curve.time)) * 86400 if curve.time.size > 1 else 0
    rows = f"{curve.time.size:,} ({np.count_nonzero(curve.flag):,} unusable), {cadence:.3g} s apart"
    facts = {"Rows": rows, "Clock": curve.clock} | ({"Band": curve.band} if curve.band else {})
    if curve.aor is not None:
        facts["AORs"] = ", ".join(map(str, dict.fromkeys(curve.aor.tolist())))
    return facts


def _columns(settings: DataSettings, draft: Draft) -> str:
    """Write down which column took each role, so that the user sees it and it cannot drift."""
    table = read_columns(settings.tables[0], KnownNames(settings.columns))
    roles = find_layout(table, settings).roles
    clear = {
        k: n for k, n in enumerate(table.names) if table.names.count(n) == 1 and n[0].isalpha()
    }
    named = {**settings.columns, **{role: clear.get(k, k) for role, k in roles.items()}}
    draft.set("data", "columns", ", ".join(f"{role}:{name}" for role, name in named.items()))
    draft.offer(
        "data",
        "columns",
        "Check each role:column pair. A column is given by its name, or its index from 0.",
    )
    if "x" not in roles:
        draft.offer("detrend", "detector", "The table has no x and y, so no gain map is fitted.")
        draft.set("detrend", "detector", draft.get("detrend", "detector") or "none")
    return draft.get("data", "columns")


def _explain_orbit(draft: Draft, heading: str) -> None:
    """Leave a blank for each key of the orbit that is lacking, and put the keys in order."""
    stand_ins = {
        "a_over_rs": draft.get("star", "density"),
        "inclination": draft.get(heading, "impact_parameter"),
    }
    for key in ORBIT_KEYS:
        if not stand_ins.get(key):
            _, rule = rules(Planet)[key]
            draft.offer(heading, key, rule.description)
    note = "An eccentric orbit needs both of these. omega is in degrees."
    draft.offer(heading, "eccentricity", note, "0.1")
    draft.offer(heading, "omega", "", "90")
    draft.values[heading] = {
        k: draft.values[heading][k] for k in rules(Planet) if k in draft.values[heading]
    }


def _explain(draft: Draft) -> None:
    if draft.get("detrend", "signal") != "none":
        for heading in draft.planets or ["planet"]:
            _explain_orbit(draft, heading)
    if not draft.get("data", "lightcurve"):
        draft.offer(
            "photometry",
            "apertures",
            "The best of these radii, in pixels, is used. By default they run from 1 to 7.",
            "2, 2.5, 3, 4, 5, 6",
        )
    draft.set("detrend", "signal", draft.get("detrend", "signal") or "eclipse")
    draft.offer("detrend", "signal", "Choose what to fit: eclipse, transit, phase_curve or none.")
    draft.offer(
        "detrend", "trim", "This leaves out the start, where the pointing settles.", "30 min"
    )
    if len(draft.planets) > 1:
        draft.offer("fit", "timing", "This gives every transit its own time.", "ttv")
    draft.offer(
        "fit",
        "noise",
        "Several noise models can be compared. The first is adopted.",
        "gp, white, wavelet",
    )
