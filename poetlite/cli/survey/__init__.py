"""Run every row of a table of targets, and gather the results in one table and one page."""

import argparse
import sys
from pathlib import Path

from poetlite.cli.options import add_catalogue, add_data_folder, add_overrides, add_workers, folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "targets",
        type=Path,
        metavar="TARGETS.csv",
        help="a table with a name column, and others named as section.key",
    )
    add("--config", type=Path, metavar="COMMON.cfg", help="the settings that all rows share")
    add("--output", type=folder, metavar="DIR", required=True, help="folder for results")
    add("--no-report", action="store_true", help="skip each row's report.html and plots")
    add_catalogue(parser)
    add_data_folder(parser)
    add_overrides(parser)
    add_workers(parser)


def execute(options: argparse.Namespace) -> int:
    from poetlite.cli.survey.run import run_survey

    results = run_survey(
        options.targets.expanduser(),
        options.output,
        config=options.config,
        overrides=options.overrides,
        catalogue=options.catalogue,
        jobs=options.jobs,
        scheduler=options.scheduler,
        report=not options.no_report,
    )
    for result in results:
        if result.status:
            print(f"poetlite: {result.name}: failed: {result.error}", file=sys.stderr)
            continue
        words = [
            f"{whose} depth = {one.value} {one.above} {one.below} ppm".strip()
            for whose, one in result.rounded("depth")
        ]
        if not result.summary.get("quotable"):
            words.append("DO NOT QUOTE")
        if result.summary["simulated"]:
            words.append("SIMULATED data")
        print(f"{result.name}: {', '.join([*words, f'warnings: {len(result.warnings)}'])}")
    print(f"Results: {options.output / 'survey.html'}")
    return max(result.status for result in results)
