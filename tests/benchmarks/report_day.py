"""The report of a day-long track: its size, time and memory.

python -m tests.benchmarks.report_day [RATE_HZ]
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from estimator.gpstime import DAY_S
from tests.agent.report.drives import drive, write_jsonl, write_truth


def main(rate_hz):
    with tempfile.TemporaryDirectory() as name:
        track, truth, page = (Path(name, part) for part in ("day.jsonl", "day.csv", "day.html"))
        write_jsonl(track, drive(DAY_S, 1 / rate_hz))
        write_truth(truth, np.arange(0, DAY_S, 1 / rate_hz).tolist())
        command = [sys.executable, "-m", "agent", "report", track, "--reference", truth]
        subprocess.run(command, check=True)
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(
            f"{track.stat().st_size / 1e6:.0f} MB of fixes at {rate_hz:g} Hz give a page of"
            f" {page.stat().st_size / 1e6:.2f} MB, in {used.ru_utime + used.ru_stime:.0f} s of CPU"
            f" and {used.ru_maxrss / 1024:.0f} MB of memory"
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 10.0)
