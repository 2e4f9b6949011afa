"""Feeds damaged and wild input to our parsers and to the estimator.

    python -m tests.benchmarks.fuzz                      # each for three minutes or 100,000 cases
    python -m tests.benchmarks.fuzz rinex --seconds 600 --first 1000000
    python -m tests.benchmarks.fuzz measurements --case 17   # one finding again, with its traceback

A case follows from its target and number alone. It is a finding if it raises anything but the
documented error, gives a value that is not finite, makes NumPy warn, or hangs.
"""

import argparse
import logging
import os
import random
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tests.benchmarks import fuzz_can, fuzz_estimator, fuzz_parsers, fuzz_recordings

TARGETS = fuzz_parsers.TARGETS | fuzz_can.TARGETS | fuzz_estimator.TARGETS | fuzz_recordings.TARGETS
HANG_CPU_S = 20


def run_case(target, case):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        TARGETS[target](random.Random(f"{target} {case}"))


def hung(*_):
    raise RuntimeError(f"no end after {HANG_CPU_S} s")


def fuzz(target, first, seconds, cases):
    """Prints the first case of each kind of finding, and returns how many cases were findings."""
    findings = Counter()
    end_s = time.monotonic() + seconds
    for case in range(first, first + cases):
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG_CPU_S)
        try:
            run_case(target, case)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            place = f"{type(error).__name__} at {Path(ours.filename).name}:{ours.lineno}"
            if not findings[place]:
                print(f"{target} --case {case}: {place}: {str(error)[:200]}", flush=True)
            findings[place] += 1
        if time.monotonic() > end_s:
            break
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(f"{target}: {case - first + 1:,} cases, {findings.total()} findings", flush=True)
    return findings.total()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=float, default=180, help="for each target")
    parser.add_argument("--cases", type=int, default=100_000, help="at most, for each target")
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--case", type=int, help="run only this case")
    args = parser.parse_args()
    if unknown := set(args.targets) - set(TARGETS):
        parser.error(f"no such target: {', '.join(unknown)}")
    targets = args.targets or TARGETS
    logging.disable(logging.WARNING)
    if args.case is not None:
        for target in targets:
            run_case(target, args.case)
        return 0
    signal.signal(signal.SIGVTALRM, hung)
    return int(sum(fuzz(target, args.first, args.seconds, args.cases) for target in targets) > 0)


if __name__ == "__main__":
    sys.exit(main())
