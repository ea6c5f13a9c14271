"""Run cases by their seeds: `PYTHONPATH=tests python -m campaign FIRST [COUNT] [--mistakes]`."""

import argparse
import collections
import functools
import multiprocessing
import os
import time
import traceback
from pathlib import Path

import numpy as np

from campaign.cases import Outcome, run_case
from campaign.known_faults import KNOWN_FAULTS


def show(outcome, seconds, fully):
    print(f"{outcome.seed}: {outcome.verdict} ({outcome.about}; {seconds:.1f} s)")
    for one in outcome.comparisons:
        if fully or one.wrong:
            print(f"    {one.name} is {one.sigmas:+.1f} sigma off")
    for text in dict.fromkeys([*outcome.reasons, *outcome.warnings]):
        print(f"    {'REASON' if text in outcome.reasons else 'warning'}: {text}")


def summarise(outcomes):
    for verdict, count in collections.Counter(one.verdict for one in outcomes).most_common():
        print(f"{count:4} of {len(outcomes)} {verdict}")
    kinds = collections.defaultdict(list)
    for one in (one for case in outcomes if not case.reasons for one in case.comparisons):
        kinds[one.kind].append((one.covered, one.sigmas**2))
    print("Of the quotable cases:     values  coverage  rms sigmas")
    for kind, rows in sorted(kinds.items()):
        coverage, variance = np.mean(rows, axis=0)
        print(f"{kind:26} {len(rows):6} {coverage:9.2f} {variance**0.5:11.2f}")


def put_back(fault):
    for patch in KNOWN_FAULTS[fault]() if fault else ():
        patch.start()


def timed(given, seed):
    """One case's outcome, and its seconds of CPU."""
    folder = Path(os.environ["POETLITE_DATA"]) if "POETLITE_DATA" in os.environ else None
    begun = time.process_time()
    try:
        outcome = run_case(seed, given.mistakes, folder, given.steps)
    except Exception:
        outcome = Outcome(seed, "crashed", (), (traceback.format_exc(),))
    return outcome, time.process_time() - begun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--mistakes", action="store_true", help="give each config one mistake")
    parser.add_argument("--fault", choices=KNOWN_FAULTS, help="put a known fault back")
    parser.add_argument("--steps", type=int, help="the most that a fit may take")
    parser.add_argument("--jobs", type=int, default=1, help="how many cases run at once")
    given, outcomes = parser.parse_args(), []
    seeds = range(given.first, given.first + given.count)
    with multiprocessing.Pool(given.jobs, put_back, [given.fault]) as pool:
        try:
            for outcome, seconds in pool.imap_unordered(functools.partial(timed, given), seeds):
                outcomes.append(outcome)
                show(outcome, seconds, given.count == 1)
        finally:
            summarise(outcomes)


if __name__ == "__main__":
    multiprocessing.set_start_method("fork")
    main()
