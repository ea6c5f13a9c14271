"""From a list of files to one time series: headers read, copies dropped, mixtures refused.

Each file's header is summarised as an `Entry`. The entries must all be of one channel, readout mode
and frame time, and must stare at one place. They then become the `Exposure`s of later stages.
"""

import collections
import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from poetlite._support.errors import InputError
from poetlite._support.runner import Arrays, Runner
from poetlite._support.text import first_few
from poetlite.irac.files import Files, file_name
from poetlite.irac.fits_reader import Header, read_image
from poetlite.irac.headers import FULL_SIDE, SECONDS_PER_DAY, Summary, summarise
from poetlite.irac.spacecraft import ACCURACY
from poetlite.products.frames import Exposure, Source

_FILES_PER_TASK = 128
_VERSION = re.compile(r"_(\d+)_c?bcd\.")


class Entry(NamedTuple):
    files: Files
    summary: Summary


def read_entries(files: Sequence[Files], runner: Runner) -> list[Entry]:
    """Check every file, companions included, and summarise each image's header."""
    tasks = [files[k : k + _FILES_PER_TASK] for k in range(0, len(files), _FILES_PER_TASK)]
    parts = runner.map(_summaries, tasks, label="headers", threads=True)
    rows = (zip(*(part[n].tolist() for n in Summary._fields), strict=True) for part in parts)
    summaries = itertools.starmap(Summary, itertools.chain.from_iterable(rows))
    return list(map(Entry, files, summaries))


def _summaries(task: Sequence[Files]) -> Arrays:
    summaries = []
    for files in task:
        header, pixels = read_image(files.image)
        summaries.append(summarise(header, pixels.shape, files.image))
        for companion in filter(None, (files.uncertainty, files.mask)):
            _check_companion(companion, header, pixels.shape)
    return dict(zip(Summary._fields, map(np.array, zip(*summaries, strict=True)), strict=True))


def _check_companion(source: Source, image: Header, shape: tuple[int, ...]) -> None:
    header, pixels = read_image(source)
    fix = "Download it again, or remove it."
    if pixels.shape != shape:
        raise InputError(f"{source} has shape {pixels.shape}, but its image has {shape}. {fix}")
    keywords = ["CHNLNUM", "AORKEY", "EXPID", "DCENUM"]
    for keyword in keywords + ["BUNIT"] * ("unc.fit" in file_name(source)):
        own, wanted = header.get(keyword), image.get(keyword)
        if None not in (own, wanted) and str(own).lower() != str(wanted).lower():
            raise InputError(
                f"{source} does not belong with its image: its {keyword} is {own}, not {wanted}. "
                + fix
            )


def select(
    entries: list[Entry], channel: int | None, aors: Sequence[int], frame_time: float | None
) -> list[Entry]:
    """The entries that were asked for, provided that they are all of one kind."""
    if channel is not None:
        entries = _only(entries, "channel", lambda s: s.channel, [channel])
    if aors:
        entries = _only(entries, "aors", lambda s: s.aor, aors)
    _refuse_mixed(entries, "channels", lambda s: s.channel, "Choose one with [data] channel.")
    if frame_time is not None:
        entries = _only(entries, "frame_time", _frame_time, [round(frame_time, 3)])
    apart = "Keep them in separate folders, or choose with [data] aors."
    _refuse_mixed(entries, "readout modes", mode_of, apart)
    _refuse_mixed(entries, "frame times (s)", _frame_time, "Choose one with [data] frame_time.")
    _refuse_mixed(entries, "origins", lambda s: "simulated" if s.simulated else "real", apart)
    return entries


def _frame_time(summary: Summary) -> float:
    return round(summary.frame_time, 3)


def mode_of(summary: Summary) -> str:
    return "full array" if summary.side == FULL_SIDE else "subarray"


def _only(
    entries: list[Entry], key: str, value: Callable[[Summary], Any], wanted: Sequence[Any]
) -> list[Entry]:
    held = sorted({value(entry.summary) for entry in entries})
    for one in wanted:
        if one not in held:
            raise InputError(
                f"[data] {key}: no frames have {one}. Those found have {', '.join(map(str, held))}."
            )
    return [entry for entry in entries if value(entry.summary) in wanted]


def _refuse_mixed(
    entries: list[Entry], what: str, value: Callable[[Summary], Any], fix: str
) -> None:
    groups = collections.defaultdict(list)
    for entry in entries:
        groups[value(entry.summary)].append(entry.files.image)
    if len(groups) > 1:
        listed = "; ".join(f"{key} in {first_few(files)}" for key, files in sorted(groups.items()))
        raise InputError(f"The frames have mixed {what}: {listed}. {fix}")


def in_time_order(entries: list[Entry]) -> tuple[list[Entry], list[str]]:
    """Each exposure once, in its newest version, and a warning that names any copies."""
    kept: dict[tuple[int, int], Entry] = {}
    ordered = sorted(entries, key=lambda entry: entry.summary.start)
    copies, group = [], 0
    for previous, entry in itertools.pairwise([ordered[0], *ordered]):
        # Versions of one exposure can differ slightly in their barycentric correction.
        apart = (entry.summary.start - previous.summary.start) * SECONDS_PER_DAY
        group += apart > 0.1 * entry.summary.frames * entry.summary.frame_time
        other = kept.setdefault((entry.summary.aor, group), entry)
        if other is not entry:
            kept[entry.summary.aor, group], copy = sorted((other, entry), key=_preference)
            copies.append(copy.files.image)
    unique = list(kept.values())
    _refuse_overlap(unique)
    note = f"{len(copies)} duplicate file(s) left out: {first_few(copies, 5)}."
    return unique, [note] if copies else []


def _preference(entry: Entry) -> tuple[int, int, bool]:
    image = entry.files.image
    version = _VERSION.search(file_name(image))
    return -int(version[1] if version else 0), entry.files.count(None), bool(image.member)


def _refuse_overlap(entries: list[Entry]) -> None:
    for (files, first), (later, second) in itertools.pairwise(entries):
        if (second.start - first.start) * SECONDS_PER_DAY < (first.frames - 0.9) * first.frame_time:
            raise InputError(
                f"{files.image} and {later.image} overlap in time, so they are not frames of one "
                "time series. Remove one, or choose with [data] aors."
            )


def clock_notes(entries: list[Entry]) -> list[str]:
    """How times were found where the headers lack them."""
    no_clock = [entry.files.image for entry in entries if entry.summary.leap_table]
    computed = [entry.files.image for entry in entries if entry.summary.computed_time]
    notes = []
    if no_clock:
        notes.append(
            f"No ET_OBS or UTCS_OBS in {first_few(no_clock)}, so the leap seconds between UTC and "
            "TDB are taken from astropy's table."
        )
    if computed:
        notes.append(
            f"There is no barycentric time (BMJD_OBS) in {first_few(computed)}, so it is computed "
            f"from Spitzer's orbit. It is good to {ACCURACY:g} s."
        )
    return notes


def to_exposures(entries: list[Entry]) -> tuple[tuple[Exposure, ...], list[str]]:
    """The index, and warnings about what it lacks. Uncertainties are used for all or none."""
    no_error = [entry.files.image for entry in entries if not entry.files.uncertainty]
    no_mask = [entry.files.image for entry in entries if not entry.files.mask]
    lost = [entry.files.image for entry in entries if entry.summary.missing_data]
    notes = []
    if 0 < len(no_error) < len(entries):
        notes.append(
            f"No uncertainty file (bunc) for {first_few(no_error)}. So that all frames are "
            "weighted alike, every error comes from photon noise and the scatter of the sky."
        )
    if 0 < len(no_mask) < len(entries):
        notes.append(f"No mask file (bimsk or bdmsk) for {first_few(no_mask)}.")
    if lost:
        notes.append(
            f"Data were lost or shifted (MISSDATA, MISS_LCT, BADTRIG) in {first_few(lost)}; those "
            "frames are flagged."
        )
    if "cbcd.fit" in file_name(entries[0].files.image):
        notes.append("There are no bcd files, so the artifact-corrected cbcd files are used.")
    exposures = tuple(
        Exposure(
            *files._replace(uncertainty=None if no_error else files.uncertainty),
            summary.aor,
            summary.start,
            summary.electrons_per_unit,
            summary.missing_data,
        )
        for files, summary in entries
    )
    return exposures, notes


def check_permanent_masks(entries: list[Entry]) -> None:
    """Refuse a `pmask` that is damaged, or that does not cover the frames."""
    side = entries[0].summary.side
    for source in filter(None, {entry.files.permanent_mask for entry in entries}):
        shape = read_image(source)[1].shape
        if shape not in ((FULL_SIDE, FULL_SIDE), (side, side)):
            raise InputError(f"{source} has shape {shape}, not (256, 256). Remove it.")


def refuse_unless_staring(entries: list[Entry]) -> None:
    """Refuse a lone exposure, and frames whose pointing hops about within their AORs."""
    if len(entries) * entries[0].summary.frames < 2:
        raise InputError(f"{entries[0].files.image} is a single exposure, not a time series.")
    steps = [
        math.hypot(b.pointing_x - a.pointing_x, b.pointing_y - a.pointing_y)
        for (_, a), (_, b) in itertools.pairwise(entries)
        if a.aor == b.aor
    ]
    # One hop may be the end of the slew, which a subarray's first cube can catch.
    hops = [step for step in steps if step > 3]
    if len(hops) > 0.1 * len(steps) and max(hops) > (3 if len(hops) > 1 else 8):
        raise InputError(
            f"The frames are dithered: the target moves by up to {max(hops):.0f} pixels from one "
            "file to the next. Only staring time series are supported."
        )
