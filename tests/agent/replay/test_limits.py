"""Past each limit the refusal is clear, in a process that has far less memory than the input."""

import gzip
import resource
import subprocess
import sys

import pytest

from tests.drivers.rinex.samples import epoch, header, types
from tests.needs import ROOT

CAP_BYTES = 300 << 20
MEBIBYTE = 1 << 20
OBSERVATIONS = "\n".join([*header(3.04, "O", types("G", "C1C")), ""]).encode()
NAVIGATION = "\n".join([*header(3.04, "N"), ""]).encode()


def cap_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))


@pytest.mark.parametrize(
    ("option", "start", "filling", "words"),
    [
        (None, b"", b"\0", "no UBX-RXM-RAWX in 32 MiB"),
        (None, OBSERVATIONS, b"9", "longer than 65,536 characters"),
        (None, OBSERVATIONS, b"words\n", "is not part of an epoch"),
        (None, OBSERVATIONS, b"\n", "no RINEX record since"),
        (None, OBSERVATIONS[:81], b"words\n", "no END OF HEADER"),
        (None, OBSERVATIONS + epoch(0, *[""] * 999)[0].encode() + b"\n", b"G01\n", "at most 255"),
        ("--nav", NAVIGATION, b"    1\n", "no RINEX record since"),
        ("--odometry", b"", b"1 ", "longer than 65,536 characters"),
        ("--odometry", b"", b"\n", "lines that are blank"),
    ],
    ids=["zeros", "line", "prose", "blank", "header", "satellites", "navigation", "poses", "gaps"],
)
def test_a_gibibyte_of_junk(drive, tmp_path, option, start, filling, words):
    block = gzip.compress(filling * (MEBIBYTE // len(filling)))
    (tmp_path / "big").write_bytes(gzip.compress(start) + block * 1024)
    files = [drive.ubx, option, tmp_path / "big"] if option else [tmp_path / "big"]
    done = subprocess.run(
        [sys.executable, "-m", "agent", "replay", *files],
        capture_output=True,
        text=True,
        cwd=ROOT,
        preexec_fn=cap_memory,
        timeout=300,
    )
    assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr
