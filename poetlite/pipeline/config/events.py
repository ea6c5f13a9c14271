"""Reading an event's config file into a `Config`, which holds the checked settings of one run.

Each section is read by `sections`. Here the defaults that depend on the file's place are filled in.
A config with `[joint]` names other configs, one for each visit, and those are read too.
"""

import dataclasses
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from poetlite._support.components import Component
from poetlite._support.errors import InputError, prefixed
from poetlite._support.shipped import is_installed, locate
from poetlite._support.text import unquote
from poetlite.irac.holdings import DATA_VARIABLE, data_folder
from poetlite.pipeline.config.ini import Entry, Ini, parse_override, read_ini
from poetlite.pipeline.config.sections import (
    check_sections,
    full_path,
    kind_of,
    read_parameters,
    read_section,
)
from poetlite.settings.analysis import FitSettings, ParameterSetting
from poetlite.settings.config import HEADINGS, SECTIONS, Config, folder_name
from poetlite.settings.event import DataSettings, EventSettings
from poetlite.settings.planet import Planet
from poetlite.settings.schema import checked, rules
from poetlite.settings.values import as_text

_JOINT_SECTIONS = ("event", "joint", "fit", "parameters", "star")
# A joint config gives the keys of these to all its visits.
_GIVEN_TO_VISITS = ("planet", "star")
HELD_BY_JOINT = (*_JOINT_SECTIONS, *_GIVEN_TO_VISITS)
_Entries = Sequence[tuple[str, Entry]]
_BAND_KEYS = {"wavelength", "bandpass"}
_SIZE_KEYS = ("density", "mass", "radius")


def load_config(
    path: str | os.PathLike[str], overrides: Iterable[str] | Mapping[str, Any] = ()
) -> Config:
    """Read and check an event's config.

    Parameters
    ----------
    path
        The file, or the name of a shipped config.
    overrides
        Changes, as `["fit.noise=white"]` or `{"fit.noise": "white"}`.

    Returns
    -------
    Config
        The checked settings, with their paths made absolute.

    Examples
    --------
    >>> import poetlite
    >>> with open("event.cfg", "w") as file:
    ...     print("[data]", file=file)
    ...     print("lightcurve = curve.csv", file=file)
    >>> poetlite.load_config("event.cfg", {"fit.noise": "white, gp"}).fit.noise
    ('white', 'gp')
    """
    if isinstance(overrides, Mapping):
        typed = {k: tuple(v) if isinstance(v, list) else v for k, v in overrides.items()}
        objects = {name: value for name, value in typed.items() if _holds_object(value)}
        texts = [f"{k}={as_text(v)}" for k, v in typed.items() if k not in objects]
        return _with_objects(load_config(path, texts), objects)
    changes = [overrides] if isinstance(overrides, str) else list(overrides)
    found = locate(Path(path), "pipeline_configs")
    shipped = not os.path.isfile(os.path.expanduser(path)) or is_installed(found)
    ini, for_visits = read_ini(found), []
    has_visits = "joint" in ini.sections
    for section, entry in map(parse_override, changes):
        # What a joint config cannot hold is meant for each of its visits.
        if has_visits and section not in _JOINT_SECTIONS:
            for_visits.append((section, entry))
        else:
            ini.set(section, entry)
    return build_config(ini, shipped, for_visits)


def _holds_object(value: Any) -> bool:
    items = value if isinstance(value, tuple) else (value,)
    return any(isinstance(item, Component) or callable(item) for item in items)


def _with_objects(config: Config, objects: Mapping[str, Any]) -> Config:
    """The config with components of a model that were given as objects, which text cannot carry."""
    for name, value in objects.items():
        section, _, key = name.partition(".")
        if section not in ("detrend", "fit") or key not in rules(type(getattr(config, section))):
            raise InputError(f"'{name}' is not a key that takes a model of your own.")
        if config.joint and section == "detrend":
            visits = {n: _with_objects(one, {name: value}) for n, one in config.visits.items()}
            config = dataclasses.replace(config, visits=visits)
        else:
            changed = dataclasses.replace(getattr(config, section), **{key: value})
            config = dataclasses.replace(config, **{section: changed})
    return config


def build_config(
    ini: Ini, shipped: bool, visit_changes: _Entries = (), visit_defaults: _Entries = ()
) -> Config:
    """The checked settings of a file that has been read.

    In a joint fit, each visit's own config overrules `visit_defaults`, and `visit_changes` it.
    """
    check_sections(ini, HEADINGS)
    variables = _variables(ini, [*visit_defaults, *visit_changes])
    parts: dict[str, Any] = {
        kind.section: read_section(ini, kind, variables, SECTIONS)
        for kind in SECTIONS
        if kind.section in ini.sections
    }
    parts["planets"] = {
        heading.removeprefix("planet "): read_section(ini, Planet, variables, SECTIONS, heading)
        for heading in _planet_sections(ini)
        if heading != "planet"
    }
    parts["event"] = _with_defaults(parts.get("event", EventSettings()), ini, shipped)
    if "joint" in parts:
        parts["visits"] = _visits(ini, parts["joint"].visits, visit_changes, visit_defaults)
        timing, *others = {visit.fit.timing for visit in parts["visits"].values()}
        if not others and "timing" not in ini.sections.get("fit", {}):
            parts["fit"] = dataclasses.replace(parts.get("fit", FitSettings()), timing=timing)
    elif "data" in parts:
        parts["data"] = _with_manifest(parts["data"], ini)
    parts["parameters"] = _named(read_parameters(ini), parts.get("visits", {}))
    with prefixed(ini.path):
        return Config(path=ini.path.absolute(), **parts)


def _variables(ini: Ini, for_visits: _Entries) -> dict[str, str]:
    """The environment, in which `[data] folder` stands for the data variable."""
    entry = ini.sections.get("data", {}).get("folder")
    for section, change in for_visits:
        if (section, change.key.lower()) == ("data", "folder"):
            entry = change  # A joint config has no [data], but its paths may use the variable.
    folder = None
    if entry:
        with prefixed(entry.place):
            if given := checked(DataSettings, "folder", entry.value):
                folder = full_path(str(given), entry.folder)
    if folder or os.environ.get(DATA_VARIABLE) or os.path.isdir("data"):
        return {**os.environ, DATA_VARIABLE: str(data_folder(folder))}
    return dict(os.environ)


def _with_defaults(event: EventSettings, ini: Ini, shipped: bool) -> EventSettings:
    """Results go beside the config or, for a shipped one, into the working folder."""
    name, home = event.name or ini.path.stem, ini.path.absolute().parent
    output = event.output or home / folder_name(name)
    if shipped and (not event.output or ini.sections["event"]["output"].folder == home):
        parts = Path(os.path.relpath(output, home)).parts
        output = Path.cwd().joinpath(*(part for part in parts if part != ".."))
    return dataclasses.replace(event, name=name, output=output)


def _with_manifest(data: DataSettings, ini: Ini) -> DataSettings:
    if data.manifest is None or os.path.isfile(data.manifest):
        return data
    entry = ini.sections["data"]["manifest"]
    with prefixed(f"{entry.place}: [data] manifest"):
        return dataclasses.replace(data, manifest=locate(unquote(entry.value), "data_manifests"))


def _visits(
    ini: Ini, paths: Iterable[Path], changes: _Entries, defaults: _Entries
) -> dict[str, Config]:
    for name, place in ini.places.items():
        if kind_of(name) not in HELD_BY_JOINT:
            raise InputError(f"{place}: in a joint fit, [{name}] belongs in each visit's config.")
    place = f"{ini.sections['joint']['visits'].place}: [joint] visits"
    files = []
    for path in paths:
        if not os.path.isfile(path):
            raise InputError(f"{place}: {path} does not exist. Put commas between the configs.")
        visit = read_ini(path)
        if "joint" in visit.sections:
            raise InputError(f"{place}: {path} is itself a joint fit. List its visits instead.")
        for section, entry in defaults:
            visit.section(section, entry.place).setdefault(entry.key.lower(), entry)
        files.append(visit)
    with_planets = next((visit for visit in files if _planet_sections(visit)), None)
    with_star = next((visit for visit in files if "star" in visit.sections), None)
    visits: dict[str, Config] = {}
    for visit in files:
        if with_planets and not _planet_sections(visit):
            _borrow_planets(visit, with_planets)
        if with_star and "star" not in visit.sections:
            # The rest of the star is borrowed by the fit, which knows each visit's band.
            for key, entry in with_star.sections["star"].items():
                if key.removesuffix("_err") in _SIZE_KEYS:
                    visit.set("star", entry)
        config = build_config(_under(ini, visit, changes), shipped=False)
        if folder_name(config.event.name).lower() in (folder_name(n).lower() for n in visits):
            raise InputError(
                f"{place}: two are called '{config.event.name}'. Give each its own [event] name."
            )
        visits[config.event.name] = config
    return visits


def _under(joint: Ini, visit: Ini, changes: _Entries) -> Ini:
    """A visit's config, with the joint config's keys in place of its own, and then the changes."""
    if _BAND_KEYS & joint.sections.get("star", {}).keys():
        for key in _BAND_KEYS:
            visit.sections.get("star", {}).pop(key, None)
    for name, entries in joint.sections.items():
        if kind_of(name) in _GIVEN_TO_VISITS:
            visit.section(name, joint.places[name]).update(entries)
    for section, entry in changes:
        visit.set(section, entry)
    return visit


def _planet_sections(ini: Ini) -> list[str]:
    return [name for name in ini.sections if kind_of(name) == "planet"]


def _borrow_planets(visit: Ini, source: Ini) -> None:
    """Take another visit's planets, but not what belongs to its aperture or to another band."""
    data = [ini.sections.get("data", {}) for ini in (visit, source)]
    bands = {tuple(keys[key].value for key in ("channel", "band") if key in keys) for keys in data}
    own = ("dilution",) if len(bands) == 1 else ("dilution", "limb_darkening")
    for section in _planet_sections(source):
        entries = source.sections[section].items()
        borrowed = {key: entry for key, entry in entries if key.removesuffix("_err") not in own}
        visit.section(section, source.places[section]).update(borrowed)


def _named(
    parameters: Mapping[str, ParameterSetting], visits: Collection[str]
) -> dict[str, ParameterSetting]:
    """Names in lower case, but for a visit's, which is spelt as in its own config."""

    def usual(typed: str) -> str:
        name = typed.lower()
        for visit in sorted(visits, key=len, reverse=True):
            if name.startswith(f"{visit.lower()}."):
                return visit + name.removeprefix(visit.lower())
        return name

    return {
        usual(name): dataclasses.replace(line, same_as=line.same_as and usual(line.same_as))
        for name, line in parameters.items()
    }
