"""What the agent writes in a day, with 30 satellites on both bands at 10 Hz.

    python -m tests.benchmarks.card [--seconds 600] [--folder /mnt/card] [--set KEY=VALUE]

The real process runs on the simulated robot, with wheels. Then real receivers' bytes are packed,
and put in place of the simulator's in that sum. If the folder is on a file system that nothing
else writes to, `--device` counts what reaches its block device too, the journal included.
"""

import argparse
import gzip
import os
import struct
import tempfile
import time
from collections import Counter
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from agent.recording import receiver_bytes
from agent.recording.blocks import Kind, encode_block, find_blocks
from agent.recording.layouts import Packed
from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import Scenario
from drivers.ubx import frames
from estimator.gpstime import DAY_S
from tests.benchmarks.tables import print_table
from tests.needs import RECORDINGS
from tests.system.agent_process import AgentProcess, settings_for

RATE_HZ, SATELLITES = 10, 30
SETTLE_S = 45
REAL = (
    "colorado-walk/gnss.ubx",
    "umea-walk/gnss.ubx",
    "umea-static/gnss.ubx",
    "rtk/oxford-float.ubx.gz",
    "formats/dualband-rawx-sfrbx-75s.ubx",
)
RECEIVER, PROCESS = "Packed blocks: receiver", "Pages that the process wrote, and its log"


def mb_a_day(size_bytes, seconds):
    return size_bytes * DAY_S / seconds / 1e6


def written(agent, with_device):
    """Bytes so far, by where they went."""
    counts = Counter()
    for path in agent.state.glob("recordings/*"):
        counts["Recordings, as files"] += path.stat().st_size
        for block in find_blocks(path.read_bytes() if path.suffix == ".rec" else b""):
            counts[f"Packed blocks: {Kind(block.kind).name.lower()}"] += len(block.packed)
    counts["The log"] = len("".join(agent.log))
    io = dict(map(str.split, Path(f"/proc/{agent.process.pid}/io").read_text().splitlines()))
    counts[PROCESS] = int(io["write_bytes:"]) + counts["The log"]
    if with_device:
        device = agent.state.stat().st_dev
        stat = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text()
        counts["Sectors of the device"] = 512 * int(stat.split()[6])
    return counts


def simulated(folder, settings, seconds, with_device):
    scenario = Scenario(duration_s=DAY_S, satellites=SATELLITES, wheel_rate_hz=100)
    with (
        tempfile.TemporaryDirectory() as aside,
        LiveRobot(scenario, Path(aside, "robot"), warm=True) as robot,
        AgentProcess(folder, settings_for(robot) | settings) as agent,
    ):
        agent.ready().wait_for(lambda: agent.status().health.quality == 5)
        time.sleep(SETTLE_S)
        before, fixes = written(agent, with_device), len(agent.ggas)
        time.sleep(seconds)
        after, fixes = written(agent, with_device), len(agent.ggas) - fixes
    day_mb = {name: mb_a_day(after[name] - before[name], seconds) for name in sorted(after)}
    title = f"The simulated robot, at {fixes / seconds:.1f} fixes a second"
    print_table(title, ["What", "MB a day"], day_mb.items())
    return day_mb


def on_two_bands(payload):
    """A RAWX with the first two signals of each satellite, and the number of satellites."""
    seen, kept = Counter(), []
    for record in (payload[at : at + 32] for at in range(16, len(payload), 32)):
        seen[record[20:22]] += 1
        kept += [record] * (seen[record[20:22]] <= 2)
    return payload[:11] + bytes([len(kept)]) + payload[12:16] + b"".join(kept), len(seen)


def packed_bytes(messages):
    data = b"".join(frames.encode_frame(*divmod(kind, 256), payload) for kind, payload in messages)
    block = encode_block(Kind.RECEIVER, 0, receiver_bytes.pack(data))
    assert receiver_bytes.unpack(next(find_blocks(block)).parts()) == data
    return len(block), len(data)


def real(name, others_mb):
    """Its epochs count as 0.1 s apart. They are further, so they pack worse than such would."""
    data = (RECORDINGS / name).read_bytes()
    epochs, pages, time_s = [], {}, 0.0
    for kind, payload in frames.Framer().feed(gzip.decompress(data) if ".gz" in name else data):
        if kind == frames.Kind.RXM_RAWX:
            epochs.append(on_two_bands(payload))
            (time_s,) = struct.unpack_from("<d", payload)
        elif kind == frames.Kind.RXM_SFRBX and epochs:  # these come at the satellites' own pace
            pages.setdefault(time_s // Packed.write_s, []).append((kind, payload))
    count = round(Packed.write_s * RATE_HZ)
    epochs = epochs[: len(epochs) // count * count]
    satellites = sum(number for _, number in epochs) / len(epochs)
    signals = sum(payload[11] for payload, _ in epochs) / len(epochs)
    rawx = [(frames.Kind.RXM_RAWX, payload) for payload, _ in epochs]
    groups = [rawx[at : at + count] for at in range(0, len(rawx), count)], pages.values()
    packed_mb = plain_mb = 0.0
    for blocks in groups:
        sizes = [sum(column) for column in zip(*map(packed_bytes, blocks), strict=True)]
        seconds = len(blocks) * Packed.write_s * satellites / SATELLITES
        packed_mb += mb_a_day(sizes[0], seconds)
        plain_mb += mb_a_day(sizes[1], seconds)
    times_s = [struct.unpack_from("<d", payload)[0] for payload, _ in epochs[:2]]
    rate_hz, signals = round(1 / (times_s[1] - times_s[0])), signals * SATELLITES / satellites
    return name, rate_hz, round(signals), plain_mb, packed_mb, others_mb and packed_mb + others_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600.0, help="0 for real recordings alone")
    parser.add_argument("--folder", default="/var/tmp", help="on a disk, not in memory")
    parser.add_argument("--device", action="store_true", help="count its sectors too")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    others_mb = None
    if args.seconds:
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            settings = dict(pair.split("=", 1) for pair in args.set)
            day_mb = simulated(Path(folder), settings, args.seconds, args.device)
        if RECEIVER not in day_mb:
            return
        others_mb = day_mb[PROCESS] - day_mb[RECEIVER]
    header = ["Recording", "Its rate, Hz", "Signals", "Plain", "Packed", "With all other writes"]
    rows = (real(name, others_mb) for name in REAL if (RECORDINGS / name).exists())
    print_table("Real receivers, in MB a day", header, rows)


if __name__ == "__main__":
    main()
