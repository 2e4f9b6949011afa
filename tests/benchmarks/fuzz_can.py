"""Fuzz targets for what reads CAN: a serial adapter's bytes, logs and DBC files."""

import contextlib
import math
import tempfile
from pathlib import Path

from msgspec.structs import replace

from drivers.errors import InputError
from drivers.wheels.formats import read_frames
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from drivers.wheels.slcan import SlcanDecoder
from tests.benchmarks.fuzz_tools import check_finite, damaged, pieces
from tests.drivers.wheels import test_other_logs, test_pdos, test_slcan
from tests.drivers.wheels.vehicles import DBC, VEHICLES, candump_line, decode, frames_of

SAMPLES = [(n / 10, 1.0, 0.2) for n in range(6)]
ASC_LINES = [f"  {n / 10:.6f} 1  221  Rx   d 4 03 E8 00 10  ID = 545" for n in range(6)]
LOGS = (
    "".join(map(candump_line, frames_of("agilex", SAMPLES))),
    "".join(map(candump_line, list(test_pdos.traffic(test_pdos.CIA_402))[600:660])),
    "".join(f" (2021-02-15 19:23:38.{n}00000)  can0  221   [2]  03 E8\n" for n in range(6)),
    test_other_logs.asc(*ASC_LINES, "1.0 CANFD 1 Rx 221 Motion 1 0 2 2 03 E8 1021 133"),
    "timestamp,arbitration_id,extended,remote,error,dlc,data\n"
    + "".join(f"1.{n},0x221,0,0,0,2,A+g=\n" for n in range(6)),
    *(f";$FILEVERSION={key}\n" + "".join(parts) for key, parts in test_other_logs.TRC.items()),
)


@contextlib.contextmanager
def saved(content):
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        yield file.name


def slcan(rng):
    """How the bytes are split does not matter, and the frames after damage are all found."""
    data = damaged(test_slcan.STREAM, rng) + b"\r" + test_slcan.STREAM
    split = SlcanDecoder()
    found = SlcanDecoder().feed(data, 0.0)
    assert [frame for piece in pieces(data, rng) for frame in split.feed(piece, 0.0)] == found
    assert [frame[1:3] for frame in found[-6:]] == test_slcan.FRAMES


def can_logs(rng):
    settings = WheelSettings(profile=rng.choice(("agilex", "agilex", "canopen")))
    with saved(damaged(rng.choice(LOGS).encode(), rng)) as path, contextlib.suppress(InputError):
        assert all(math.isfinite(frame.stamp_s) for frame in read_frames(path))
        for motion in read_wheels(path, settings):
            check_finite(motion)
            assert motion.end_gps_s > motion.start_gps_s


def dbc_files(rng):
    vehicle = rng.choice([name for name in VEHICLES if name.startswith("dbc")])
    with saved(damaged(Path(DBC).read_bytes(), rng)) as path, contextlib.suppress(InputError):
        check_finite(decode(replace(VEHICLES[vehicle][1], dbc=path), frames_of(vehicle, SAMPLES)))


TARGETS = {target.__name__: target for target in (slcan, can_logs, dbc_files)}
