"""The ingest stage for frames: an index of the archive's BCD files, and where the star is in them.

It is apart from `_ingest` so that a run from a table need not import the image code.
"""

from poetlite._support.runner import Runner
from poetlite.irac import index
from poetlite.irac.files import find_files
from poetlite.irac.holdings import frame_sources
from poetlite.irac.target import find_target
from poetlite.products.frames import Frames
from poetlite.settings.event import DataSettings


def ingest_frames(data: DataSettings, runner: Runner) -> Frames:
    """Index the BCDs that `data` names or whose manifest it names, and find the star."""
    sources = frame_sources(data)
    found = find_files(sources.paths, sources.channel, data.aors)
    entries = index.read_entries(found.files, runner)
    entries = index.select(entries, sources.channel, data.aors, data.frame_time)
    entries, copies = index.in_time_order(entries)
    index.refuse_unless_staring(entries)
    index.check_permanent_masks(entries)
    exposures, gaps = index.to_exposures(entries)
    target, first = find_target(entries, data.position), entries[0].summary
    notes = index.clock_notes(entries)
    return Frames(
        exposures=exposures,
        target=target.name,
        channel=first.channel,
        frame_time=first.frame_time,
        frames_per_file=first.frames,
        mode=index.mode_of(first),
        window=target.window,
        position=target.position,
        aor_positions=target.aor_positions,
        image=target.image,
        well_fraction=target.well_fraction,
        simulated=first.simulated,
        crowd=target.crowd,
        warnings=(*sources.warnings, *found.warnings, *copies, *gaps, *target.warnings, *notes),
        notes=tuple(notes),
    )
