"""`poetlite fetch`: download the data of a manifest or a config, or check a download by hand."""

import argparse
import math
import sys
from pathlib import Path

from tqdm import tqdm

from poetlite._support.errors import InputError, RunError
from poetlite._support.shipped import locate, shipped_files
from poetlite.cli.options import DOWNLOADS_AT_ONCE, connect
from poetlite.irac.download import search, transfer
from poetlite.irac.download.by_hand import inspect_downloads
from poetlite.irac.download.client import MOST_CONNECTIONS
from poetlite.irac.holdings import data_folder, resolve_manifest
from poetlite.irac.manifest import Manifest, PublicFile, read_manifest
from poetlite.pipeline.config.events import load_config

_FAULTS_SHOWN = 10


def execute(options: argparse.Namespace) -> None:
    if options.manifest is None:
        if not options.check or options.lightcurve:
            raise InputError("Name a manifest or a config first, as in: poetlite fetch wasp14b_ch1")
        return _inspect(options.check, None)
    if not 1 <= options.jobs <= MOST_CONNECTIONS:
        raise InputError(
            f"--jobs is {options.jobs}: give 1 to {MOST_CONNECTIONS} downloads at once."
        )
    data = data_folder(options.data)
    manifests, files = downloads_for(options.manifest, data, lightcurve=options.lightcurve)
    if (options.check or options.imports) and not manifests:
        raise InputError(f"Copy the file to {data / files[0].file}, then use --check with no path.")
    for manifest in manifests:
        if options.check is not None:
            paths = options.check or list(resolve_manifest(manifest.path, data).folders.values())
            _inspect(paths, manifest)
        elif options.imports:
            with transfer.locked(data):
                _inspect(options.imports, manifest, copy_to=data)
        else:
            fetch_frames(manifest, data, options, jobs=options.jobs, dry_run=options.dry_run)
    if not (options.check or options.imports):
        for file in files:
            _public_file(file, data, options)


def fetch_frames(
    manifest: Manifest,
    data: Path,
    options: argparse.Namespace,
    *,
    jobs: int = DOWNLOADS_AT_ONCE,
    dry_run: bool = False,
) -> None:
    """Download what `data` lacks of a manifest's frames. `options` are those of `add_archive`."""

    client, mirror = connect(options)
    archive = mirror or search.IRSA
    _say(f"Listing the files of {manifest.target} at {archive}")
    try:
        plan = transfer.make_plan(manifest, data, client, archive)
    except RunError as error:
        raise RunError(
            f"{error} Try again later, or download the AORs by hand from the Spitzer Heritage "
            "Archive and add --import with the zip files."
        ) from None
    size = f", about {transfer.readable_size(plan.size)}" if math.isfinite(plan.size) else ""
    _say(f"{len(plan.wanted):,} files to get{size}; {len(plan.held):,} already in {data}")
    if manifest.lightcurve:
        _say("A public light curve of this observation is also on offer: fetch --lightcurve.")
    if dry_run:
        return
    with (
        transfer.locked(data),
        tqdm(total=len(plan.wanted), unit="file", leave=False, disable=None) as bar,
    ):
        faults = transfer.download(plan, client, jobs, bar.update)
    if faults:
        raise RunError(_listed(faults) + "\nRun the same command again to get the rest.")
    _say(f"All {len(plan.held) + len(plan.wanted):,} files are verified, with checksums recorded.")


def _public_file(file: PublicFile, data: Path, options: argparse.Namespace) -> None:
    path = data / file.file
    if fault := transfer.public_fault(file, data):
        if options.check is not None:
            raise InputError(f"{path}: {fault}. Leave out --check to download it.")
        client, mirror = connect(options)
        url = transfer.public_url(file, mirror)
        _say(f"1 file to get: {url}")
        if options.dry_run:
            return
        try:
            with transfer.locked(data):
                transfer.download_public(file, data, client, url)
        except RunError as error:
            raise RunError(f"{error} Try again later, or save it by hand as {path}.") from None
    _say(f"{path} is verified." + (f" Credit: {file.credit}." if file.credit else ""))


def _inspect(paths: list[Path], manifest: Manifest | None, copy_to: Path | None = None) -> None:
    found = inspect_downloads(paths, manifest, copy_to)
    for (aor, channel), names in sorted(found.sound.items()):
        kinds = [name.kind for name in names]
        counts = ", ".join(f"{kinds.count(kind):,} {kind}" for kind in sorted(set(kinds)))
        _say(f"AOR {aor}, channel {channel}: {counts}")
    for note in found.notes:
        print(f"Note: {note}", file=sys.stderr)
    if copy_to and found.sound:
        _say(f"These are now in {copy_to}, with checksums recorded.")
    if found.faults:
        raise InputError(_listed(found.faults) + "\nDownload these again, or run poetlite fetch.")
    _say("Every file is whole, and its header agrees with its name.")


def _listed(faults: list[str]) -> str:
    lines = faults[:_FAULTS_SHOWN]
    if len(faults) > _FAULTS_SHOWN:
        lines.append(f"... and {len(faults) - _FAULTS_SHOWN:,} more.")
    return "\n".join(lines)


def _say(text: str) -> None:
    print(text, flush=True)


def downloads_for(
    name: str, data: Path, *, lightcurve: bool = False
) -> tuple[list[Manifest], list[PublicFile]]:
    """Observations and published files. With `lightcurve`, photometry takes the place of frames."""
    only_a_config = shipped_files("pipeline_configs").keys() - shipped_files("data_manifests")
    if name.endswith(".cfg") or (name in only_a_config and not Path(name).is_file()):
        manifests, files = _read_by_config(name, data)
    else:
        manifests, files = [read_manifest(locate(name, "data_manifests", only_a_config))], []
    files += [file for manifest in manifests for file in manifest.files]
    manifests = [manifest for manifest in manifests if manifest.aors]
    if not lightcurve:
        return manifests, files
    for manifest in manifests:
        if manifest.lightcurve is None:
            raise InputError(
                f"{manifest.path} offers no public light curve. Leave out --lightcurve."
            )
        files.append(manifest.lightcurve)
    return [], files


def _read_by_config(name: str, data: Path) -> tuple[list[Manifest], list[PublicFile]]:
    config = load_config(name, {"data.folder": data})
    visits = [visit.data for visit in (config, *config.visits.values()) if visit.data]
    manifests = [read_manifest(visit.manifest) for visit in visits if visit.manifest]
    read = [table for visit in visits for table in visit.tables]
    if config.star and config.star.bandpass:
        read.append(config.star.bandpass)
    shipped = map(read_manifest, shipped_files("data_manifests").values())
    offered = [file for manifest in shipped for file in (*manifest.files, manifest.lightcurve)]
    files = [file for file in offered if file and data / file.file in read]
    if not manifests and not files:
        raise InputError(
            f"{name} names no manifest and no file that poetlite knows where to get. "
            "To write a manifest for a star, use poetlite find."
        )
    return manifests, files
