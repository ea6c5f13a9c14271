"""Reading the settings of mc3, the sampler of Cubillos et al. (2017), for `poetlite sample`.

Its `[MCMC]` file, with the parameter and data files that it names, becomes a `SampleJob`. The keys
of both versions 2 and 3 are read, and no value is evaluated as Python.
"""

import dataclasses
import math
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from poetlite._support.arrays import Floats
from poetlite._support.errors import InputError, prefixed, suggest
from poetlite._support.text import number, plain, read_text, shorten, unquote
from poetlite.inference.parameters import LogUniform, Normal, Parameter
from poetlite.pipeline.config.ini import Entry, Ini
from poetlite.pipeline.config.sample_job import SampleJob, UserModel
from poetlite.pipeline.config.sections import check_sections, full_path, read_section
from poetlite.settings.sampling import SamplingSettings
from poetlite.settings.values import truth

Value = TypeVar("Value")

# The columns of a parameter file, and what stands in for each where it is not given.
_COLUMNS = {
    "params": math.nan,
    "pmin": -math.inf,
    "pmax": math.inf,
    "pstep": math.nan,
    "prior": 0.0,
    "priorlow": 0.0,
    "priorup": 0.0,
}
_SAME_MEANING = {"nchains": "chains", "burnin": "burn_in", "thinning": "thin"}
_VERSION_2 = {
    "walk": "sampler",
    "stepsize": "pstep",
    "numit": "nsamples",
    "parname": "pnames",
}
_READ = "func data uncert indparams pnames sampler leastsq lm chisqscale nsamples grbreak grnmin"
_UNUSED = (
    "ncpu nproc mpi grtest grexit fgamma fepsilon hsize kickoff theme statistics ioff showbp rms "
    "savefile savemodel output full_output chireturn resume log logfile texnames"
)
_KEYS = (*_COLUMNS, *_SAME_MEANING, *_VERSION_2, *_READ.split(), "wlike", "plots", *_UNUSED.split())
_INFINITE = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
# mc3 evaluates its counts, so people write them as int(1e4) or 5*10**4.
_CAST = re.compile(r"(?:np\.)?(int|float)\s*\((.*)\)")
_POWER = re.compile(r"(?:([\d.]+)\s*\*\s*)?10\s*\*\*\s*(\d\d?)")
_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "str": str, "bool": bool}


class _Keys:
    """The section's values, each converted with its place in any message."""

    def __init__(self, ini: Ini) -> None:
        self.path = ini.path
        self.entries: dict[str, Entry] = {}
        for key, entry in ini.sections["mcmc"].items():
            if entry.value.lower() in ("", "none"):
                continue
            if key == "indparams_dict":
                raise InputError(f"{entry.place}: pass the model's arguments in indparams.")
            if key not in _KEYS:
                raise InputError(
                    f"{entry.place}: [MCMC] has no key '{shorten(key)}'. {suggest(key, _KEYS)}"
                )
            first = self.entries.setdefault(_VERSION_2.get(key, key), entry)
            if first.value != entry.value:
                raise InputError(f"{entry.place}: {key} is another name for {first.key}. Keep one.")

    def need(self, key: str, convert: Callable[[Entry], Value]) -> Value:
        if key not in self.entries:
            raise InputError(f"{self.path}: [MCMC] needs the key {key}.")
        entry = self.entries[key]
        with prefixed(f"{entry.place}: [MCMC] {entry.key}"):
            return convert(entry)

    def get(self, key: str, convert: Callable[[Entry], Value], default: Value) -> Value:
        return self.need(key, convert) if key in self.entries else default

    def is_on(self, key: str) -> bool:
        return self.get(key, lambda entry: truth(entry.value), False)

    def number(self, key: str, default: float) -> float:
        return self.get(key, lambda entry: _count(entry.value), default)


def read_mc3(ini: Ini) -> SampleJob:
    """The problem that the file sets. A `[sampling]` section, if any, has the last word."""
    check_sections(ini, ["mcmc", SamplingSettings.section])
    keys = _Keys(ini)
    data, uncertainty = _points(keys)
    parameters, notes = _parameters(keys), []
    if keys.is_on("wlike"):
        parameters = _with_wavelet_names(parameters, ini.path)
        uncertainty = np.full(data.size, np.median(uncertainty))
        notes.append(
            "wlike uses the exact wavelet likelihood. For mc3's zero-padded one, add "
            "--set sampling.likelihood=wavelet_padded"
        )
    if unused := [key for key in _UNUSED.split() if key in keys.entries]:
        notes.append(f"These keys of {ini.path.name} have no effect here: {', '.join(unused)}.")
    return SampleJob(
        model=keys.need("func", _model),
        arguments=tuple(keys.get("indparams", _arguments, [])),
        data=data,
        uncertainty=uncertainty,
        parameters=parameters,
        settings=_settings(ini, keys),
        notes=tuple(notes),
    )


def _settings(ini: Ini, keys: _Keys) -> SamplingSettings:
    def word(entry: Entry) -> str:
        return unquote(entry.value).lower()

    sampler, optimiser = keys.get("sampler", word, "snooker"), keys.get("leastsq", word, "none")
    # In version 2, leastsq says whether to optimise, and lm says how.
    if optimiser in ("true", "1"):
        optimiser = "lm" if keys.is_on("lm") else "trf"
    # Each of our keys has the key of mc3's that a message should point to, and its value.
    values: dict[str, tuple[str, object]] = {
        "chains": ("nchains", 7),
        "sampler": ("sampler", "metropolis" if sampler == "mrw" else sampler),
        "optimise": ("leastsq", "none" if optimiser in ("false", "0") else optimiser),
        "rescale_errors": ("chisqscale", keys.is_on("chisqscale")),
        "likelihood": ("wlike", "wavelet" if keys.is_on("wlike") else "white"),
        "plots": ("plots", keys.get("plots", word, "yes")),
    }
    for theirs, ours in _SAME_MEANING.items():
        if theirs in keys.entries:
            automatic = keys.need(theirs, word) == "auto"
            values[ours] = theirs, "auto" if automatic else f"{keys.number(theirs, 0):.12g}"
    if "nsamples" in keys.entries:
        most = least = keys.number("nsamples", 0)
        if keys.number("grbreak", 0) > 0:
            values["r_hat"] = "grbreak", keys.number("grbreak", 0)
            share = keys.number("grnmin", 0.5)
            least = min(share * most if share <= 1 else share, most)
        values["max_samples"] = "nsamples", round(most)
        values["min_samples"] = "nsamples", round(least)
    unwritten = Entry("", "", str(ini.path), ini.path.parent)
    entries = {
        ours: dataclasses.replace(keys.entries.get(theirs, unwritten), value=str(value))
        for ours, (theirs, value) in values.items()
    }
    section = SamplingSettings.section
    merged = Ini(ini.path, {section: entries | ini.sections.get(section, {})}, ini.places)
    return read_section(merged, SamplingSettings)


def _words(text: str) -> list[str]:
    return [unquote(word) for word in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", plain(text))]


def _count(text: str) -> float:
    cast = _CAST.fullmatch(text := unquote(text))
    power = _POWER.fullmatch(inner := cast[2].strip() if cast else text)
    value = number(f"{power[1] or 1}e{power[2]}" if power else inner)
    if not math.isfinite(value):
        raise InputError(f"'{shorten(text)}' is not a finite number.")
    return int(value) if cast and cast[1] == "int" else value


def _numbers(text: str) -> Floats:
    words = (word.rstrip(",").replace("np.", "") for word in _words(unquote(text).strip("[]")))
    return np.array([_INFINITE.get(word.lower()) or number(word) for word in words])


def _is_file(entry: Entry) -> bool:
    try:
        _numbers(entry.value)
    except InputError:
        return len(_words(entry.value)) == 1 or _file(entry.value, entry).is_file()
    return False


def _file(name: str, entry: Entry) -> Path:
    """Beside the config or, as mc3 has it, in the working folder."""
    beside, here = (full_path(unquote(name), folder) for folder in (entry.folder, Path.cwd()))
    return here if here.exists() and not beside.exists() else beside


def _model(entry: Entry) -> UserModel:
    words = _words(entry.value)
    if len(words) not in (2, 3):
        raise InputError("give the function, its module and, if need be, the module's folder.")
    module = words[1].removesuffix(".py")
    path = _file(f"{words[2] if len(words) == 3 else '.'}/{module}.py", entry)
    return UserModel.load(path if path.is_file() else module, words[0])


def _stored(path: Path) -> list[Any]:
    """The items of a file from `mc3.utils.savebin`, whose keys give their order and type."""
    try:
        with path.open("rb") as file, np.load(file) as archive:
            arrays = {key: archive[key][()] for key in sorted(archive.files)}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is not an .npz file of plain arrays. Write it with mc3.utils.savebin, "
            "from arrays of numbers: pickled objects are not read."
        ) from None
    order = sorted(arrays, key=lambda key: [int(n) for n in re.findall(r"\d+", key)])
    return [_CONTAINERS.get(key.partition("_")[2], lambda x: x)(arrays[key]) for key in order]


def _arguments(entry: Entry) -> list[Any]:
    return _stored(_file(entry.value, entry)) if _is_file(entry) else [*_numbers(entry.value)]


def _series(entry: Entry) -> Floats:
    """One row of values or, from a file of data and uncertainties, two."""
    try:
        rows = np.atleast_2d(np.squeeze(np.array(_arguments(entry), dtype=float)))
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError("the file must hold arrays of numbers, all of one length.") from None
    if rows.ndim > 2 or len(rows) > 2:
        raise InputError("the file must hold the data, or the data and their uncertainties.")
    return rows


def _points(keys: _Keys) -> tuple[Floats, Floats]:
    rows = keys.need("data", _series)
    errors = rows[1] if len(rows) == 2 else keys.need("uncert", _series)[-1]
    return rows[0], np.full(rows[0].size, errors[0]) if errors.size == 1 else errors


def _parameter_columns(entry: Entry) -> Floats:
    if not _is_file(entry):
        return _numbers(entry.value)[None]
    path, rows = _file(entry.value, entry), list[Floats]()
    for place, line in enumerate(read_text(path).split("\n"), start=1):
        with prefixed(f"{path}, line {place}"):
            row = _numbers(line.partition("#")[0].strip())
            if row.size and row.size not in ((rows[0].size,) if rows else (1, 3, 4, 7)):
                raise InputError(
                    f"it has {row.size} numbers. Give every line the same 1, 3, 4 or 7 of "
                    f"{', '.join(_COLUMNS)}."
                )
        rows += [row] if row.size else []
    if not rows:
        raise InputError(f"{path} lists no parameters.")
    return np.array(rows).T


def _parameters(keys: _Keys) -> tuple[Parameter, ...]:
    columns = list(keys.need("params", _parameter_columns))
    count = columns[0].size

    def one_each(items: Any) -> Any:
        if len(items) != count:
            raise InputError(f"it has {len(items)} items, but there are {count} parameters.")
        return items

    def column(entry: Entry) -> Floats:
        found = _parameter_columns(entry)
        if len(found) > 1:
            raise InputError("its file must have one number on each line.")
        return one_each(found[0])

    for key, default in list(_COLUMNS.items())[len(columns) :]:
        columns.append(keys.get(key, column, np.full(count, default)))
    names = keys.get("pnames", lambda e: one_each(_names(e)), [f"p{k + 1}" for k in range(count)])
    with prefixed(keys.path):
        return tuple(
            _parameter(name, row.tolist(), names)
            for name, row in zip(names, np.array(columns).T, strict=True)
        )


def _names(entry: Entry) -> list[str]:
    return entry.value.split("\n") if "\n" in entry.value else _words(entry.value)


def _parameter(name: str, row: list[float], names: list[str]) -> Parameter:
    value, low, high, step, mean, below, above = row
    if step < 0:
        if not step.is_integer() or -step > len(names):
            raise InputError(
                f"the step of {name} is {step:g}. A negative step names the parameter to copy, "
                f"from -1 to -{len(names)}."
            )
        return Parameter(name, value, same_as=names[int(-step) - 1])
    prior: Normal | LogUniform | None = LogUniform() if below < 0 else None
    if below > 0 and above > 0:
        prior = Normal(mean, below, above)
    if step == 0:
        return Parameter(name, value, fixed=True)
    return Parameter(name, value, low=low, high=high, step=step if step > 0 else None, prior=prior)


def _with_wavelet_names(parameters: tuple[Parameter, ...], path: Path) -> tuple[Parameter, ...]:
    """mc3 ends the parameters with γ, σ_r and σ_w."""
    if len(parameters) < 4 or not (parameters[-3].fixed and parameters[-3].value == 1):
        raise InputError(
            f"{path}: with wlike, the last three parameters are gamma, sigma_r and sigma_w. "
            "Hold gamma at 1, with a step of 0."
        )
    return (
        *parameters[:-3],
        dataclasses.replace(parameters[-2], name="sigma_r"),
        dataclasses.replace(parameters[-1], name="sigma_w"),
    )
