"""`poetlite reproduce real-noise`: Table 3 of Cubillos et al. (2017), for any events.

Eclipses are injected into real IRAC light curves and fitted. The table says how often each noise
method's 68% interval holds the injected depth.
"""

import argparse
import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from poetlite._support.errors import InputError
from poetlite.analysis.trials import trial_sets
from poetlite.cli.fetch import fetch_frames
from poetlite.cli.reproduce import paper
from poetlite.cli.workflow import nested, refuse_shared_folders, run
from poetlite.inference.coverage import Trials, calibrate
from poetlite.irac.holdings import Holdings, data_folder, find_holdings, frame_sources
from poetlite.irac.manifest import read_manifest
from poetlite.pipeline.config.events import load_config
from poetlite.pipeline.folder import OutputFolder
from poetlite.pipeline.result import Result
from poetlite.products.formatting import METHOD_TITLES
from poetlite.report.calibration import N_NOTE, write_tables
from poetlite.report.posterior import n_sigma_figure
from poetlite.report.saving import save_figure
from poetlite.settings.analysis import InjectSettings
from poetlite.settings.config import Config

_TARGETS = ("hd209458b_ch2", "wasp14b_ch1")
# Rough costs on one core, in seconds: to set up an event, to reduce a file, and to run a method
# in one trial. Time averaging reuses the white posterior.
_EVENT_SECONDS, _FILE_SECONDS = 15.0, 0.01
_METHOD_SECONDS = {"white": 0.04, "time_averaging": 0.005, "gp": 0.2, "wavelet": 0.04}
_OTHER_METHOD_SECONDS = 0.3
_SLOW_TRIAL = 20


@dataclass(frozen=True)
class Dataset:
    """An event of the table. An excerpt's settings are completed once its frames are indexed."""

    config: Config
    is_excerpt: bool = False


def reproduce_real_noise(options: argparse.Namespace, output: Path) -> str:
    """Run each event in a folder under `output`, write the table there, and return its text."""
    changes = [*options.overrides]
    if options.trials is not None:
        changes.append(f"inject.trials={options.trials}")
    events = _events(options.config, changes)
    if options.fetch:
        for holdings in map(_holdings, events):
            if holdings and holdings.warnings:
                fetch_frames(holdings.manifest, holdings.data, options)
    lacking = [text for event in events for text in _lacking(event)]
    if options.config:
        datasets = [Dataset(replace(e, inject=e.inject or InjectSettings())) for e in events]
    else:
        datasets = _best_at_hand(events, changes, lacking)
    events = nested([dataset.config for dataset in datasets], output)
    refuse_shared_folders(events)
    minutes = max(round(sum(map(_estimated_seconds, events)) / 60), 1)
    print(
        f"Estimated time: about {minutes} min on one core, less any work already done.", flush=True
    )
    workers = {"jobs": options.jobs, "scheduler": options.scheduler}
    folder = OutputFolder(output)
    with folder.claimed(), folder.publishing("real-noise") as drafts:
        results, notes = [], []
        for dataset, event in zip(datasets, events, strict=True):
            if dataset.is_excerpt:
                try:
                    event = _fitted_to_its_frames(event, changes, workers)
                except paper.TooShort as error:
                    notes.append(f"{event.event.name}: {error}")
                    continue
            results.append(run(event, report=not options.no_report, **workers))
            notes += [_excerpt_note(results[-1])] if dataset.is_excerpt else _notes(results[-1])
        if not results:
            raise InputError("\n  ".join([*notes, *lacking]))
        table = _write_results(drafts, results, notes, pooled=bool(options.config))
    # The commands that fetch the rest are not wrapped, so that they can be copied.
    return "\n".join([table, *lacking])


def _events(names: Sequence[str] | None, changes: Sequence[str]) -> list[Config]:
    events = [load_config(name, changes) for name in names or map(paper.shipped_config, _TARGETS)]
    for event in events:
        if event.joint:
            raise InputError(f"{event.path} is a joint fit. Name its visits' configs instead.")
    return events


def _best_at_hand(events: list[Config], changes: list[str], lacking: list[str]) -> list[Dataset]:
    """For each of the paper's targets: all its frames, its public light curve, or an excerpt.

    The command for a public light curve that could be fetched is added to `lacking`.
    """
    datasets = []
    for name, event in zip(_TARGETS, events, strict=True):
        holdings, table = _holdings(event), paper.shipped_config(f"{name}_lightcurve")
        if holdings is None or not holdings.warnings:
            datasets.append(Dataset(event))
            continue
        if table.exists():
            public = load_config(table, [f"data.folder={holdings.data}", *changes])
            if public.data and any(path.exists() for path in public.data.tables):
                datasets.append(Dataset(public))
                continue
            command = ["poetlite", "fetch", name, "--lightcurve", "--data", str(holdings.data)]
            lacking.append(f"Or get the public light curve of that visit: {shlex.join(command)}")
        if holdings.folders:
            renamed = [f"event.name={name}_excerpt", *changes]
            excerpt = load_config(paper.shipped_config(name), renamed)
            datasets.append(Dataset(excerpt, is_excerpt=True))
    if not datasets:
        problem = "There are no data for the paper's table. Add --fetch to download them all."
        raise InputError("\n  ".join([problem, *lacking]))
    return datasets


def _holdings(event: Config) -> Holdings | None:
    if not (event.data and event.data.manifest):
        return None
    return find_holdings(read_manifest(event.data.manifest), data_folder(event.data.folder))


def _lacking(event: Config) -> tuple[str, ...]:
    holdings = _holdings(event)
    return holdings.warnings if holdings else ()


def _estimated_seconds(event: Config) -> float:
    """The time that an event takes on one core, from nothing."""
    assert event.data and event.inject
    folders = frame_sources(event.data).paths if event.has_frames else ()
    files = sum("_bcd." in name for top in folders for *_, names in os.walk(top) for name in names)
    trial = sum(
        _METHOD_SECONDS.get(str(method), _OTHER_METHOD_SECONDS) for method in event.fit.noise
    )
    if event.inject.pixels or event.inject.signal == "phase_curve":
        trial *= _SLOW_TRIAL
    return _EVENT_SECONDS + files * _FILE_SECONDS + event.inject.trials * trial


def _write_results(folder: Path, results: list[Result], notes: list[str], *, pooled: bool) -> str:
    """Write the table and the histograms of all the events, and return the table's text."""
    simulated = [result.config.event.name for result in results if result.simulated]
    title = f"Events injected into {'SIMULATED' if simulated else 'real IRAC'} noise"
    label = [f"SIMULATED data, not the archive's: {', '.join(simulated)}."] if simulated else []
    notes = [N_NOTE, *label, *notes]
    sets = {result.config.event.name: _sets(result) for result in results}
    rows = [*_event_rows(results), *(_pooled_rows(list(sets.values())) if pooled else ())]
    if any("published_coverage" in row for row in rows):
        notes += paper.DIFFERENCES
    table = write_tables(folder, rows, group="dataset", title=title, notes=notes)
    panels = {
        f"{name} (SIMULATED)" if name in simulated else name: {
            _title(row): trials.n_sigma for row, trials in own.items()
        }
        for name, own in sets.items()
    }
    save_figure(n_sigma_figure(panels, title), folder, "histograms")
    return table


def _fitted_to_its_frames(event: Config, changes: list[str], workers: dict[str, Any]) -> Config:
    frames = run(event, until="ingest", report=False, **workers).frames
    assert frames and event.path
    fitted = load_config(event.path, [*paper.excerpt_settings(event, frames.time), *changes])
    return replace(fitted, event=event.event)


def _excerpt_note(result: Result) -> str:
    assert result.injection
    minutes = 1440 * (result.injection.settings.eclipse_duration or 0)
    return (
        f"{paper.span_note(result, None)} This is an EXCERPT of the observation, with an injected "
        f"eclipse of {minutes:.0f} minutes, so it cannot be compared with the paper."
    )


def _published(result: Result) -> dict[str, dict[str, float]]:
    """The paper's rows, if this event is the whole of one of its observations, on its span."""
    observation = paper.OBSERVATIONS.get(result.config.event.name)
    if observation and not _lacking(result.config) and paper.has_the_span(result, observation):
        return observation.rows
    return {}


def _notes(result: Result) -> Iterator[str]:
    name = result.config.event.name
    observation = paper.OBSERVATIONS.get(name)
    yield paper.span_note(result, observation)
    if _lacking(result.config):
        yield f"{name} lacks some of the data of its manifest."
    if observation is None:
        return
    if not result.config.has_frames:
        yield (
            f"{name} is a PUBLIC LIGHT CURVE of the same visit, by K. Pearson. Its aperture, "
            "centroids and clipping are not the paper's."
        )
    if not _published(result):
        yield f"{name} does not cover the paper's span, so the paper's values are not shown."
    elif changed := list(paper.changed_settings(result)):
        yield f"{name} departs from its shipped config in {'; '.join(changed)}."


def _sets(result: Result) -> dict[str, Trials]:
    assert result.fit and result.fit.trials is not None and result.injection
    return trial_sets(result.fit.trials, result.injection)


def _title(row: str) -> str:
    method, _, quantity = row.partition(".")
    return METHOD_TITLES.get(method, method) + (f", {quantity}" if quantity else "")


def _row(event: str, name: str, numbers: dict[str, float]) -> dict[str, Any]:
    method, _, quantity = name.partition(".")
    return {"method": method, "dataset": event + (f", {quantity}" if quantity else ""), **numbers}


def _event_rows(results: Sequence[Result]) -> Iterator[dict[str, Any]]:
    for result in results:
        assert result.fit
        event, published = result.config.event.name, _published(result)
        for name, numbers in result.fit.calibration.items():
            yield _row(event, name, {**numbers, **published.get(name, {})})


def _pooled_rows(sets: Sequence[dict[str, Trials]]) -> Iterator[dict[str, Any]]:
    """A row for each method that every event ran."""
    for name in sets[0] if len(sets) > 1 else ():
        if all(name in own for own in sets):
            yield _row("pooled", name, calibrate(*(own[name] for own in sets)))
