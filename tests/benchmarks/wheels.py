"""What a wheel frame costs, how well each profile drives, and whether calibration is honest.

python -m tests.benchmarks.wheels [cost] [profiles] [calibration]
"""

import io
import os
import re
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import can
import numpy as np

from agent.replay.fixes import merged, solved
from agent.tracker import Tracker
from drivers.clocks import GnssClock
from drivers.simulated.scenario import Outage, Scenario
from drivers.simulated.simulation import Simulation
from drivers.wheels.link import WheelDecoder
from estimator.measurements import Motion
from estimator.settings import Settings
from tests.agent.calibration import drives
from tests.drivers.wheels.vehicles import VEHICLES, candump_line, decode, frames_of


def cost():
    """From a received frame to a `Motion` in GPS time, beside python-can parsing a log line."""
    samples = list(Simulation(Scenario(duration_s=100)).wheel_samples())
    print("| Profile | µs a frame | Against python-can's log reader |\n|-|-|-|")
    for vehicle in ("agilex", "odrive", "isobus", "dbc steering"):
        frames = list(frames_of(vehicle, samples))
        clock = GnssClock()
        clock.observe(frames[0].stamp_s, frames[0].stamp_s)
        decoder = WheelDecoder(VEHICLES[vehicle][1], clock)
        frames = [f for f in frames if any(s.matches(f.can_id) for s in decoder.layout.signals)]
        text = io.StringIO("".join(map(candump_line, frames)))
        start_s = time.process_time()
        for first in range(0, len(frames), 10):
            batch = frames[first : first + 10]
            decoder.feed([(frame, frame.stamp_s) for frame in batch], batch[-1].stamp_s)
        middle_s = time.process_time()
        assert sum(1 for _ in can.CanutilsLogReader(text)) == len(frames)
        ours_s, theirs_s = middle_s - start_s, time.process_time() - middle_s
        print(f"| {vehicle} | {1e6 * ours_s / len(frames):.0f} | {ours_s / theirs_s:.1f} |")


def profile_errors_m(simulation, vehicle):
    """Horizontal error from the start at each fix, with the wheels sent as this vehicle's."""
    motions = decode(VEHICLES[vehicle][1], frames_of(vehicle, simulation.wheel_samples()))
    messages = (one for one in simulation.messages() if not isinstance(one, Motion))
    fixes = solved(merged(messages, motions), Tracker(Settings()))
    placed = (fix for fix in fixes if fix.solution and fix.frame)
    errors_m = (
        simulation.truth(fix.time_gps_s).error_enu_m(fix.solution.position) for fix in placed
    )
    rows = np.array(list(errors_m))[:, :2]
    return np.linalg.norm(rows - rows[0], axis=1)


def outage_drive(duration_s, rate_hz):
    outage = Outage(duration_s - 20, 5)
    return Simulation(Scenario(duration_s, rate_hz=rate_hz, satellites=16, events=[outage]))


def profiles():
    simulation = outage_drive(120, 5)
    print("| Profile | RMS, m | Worst, m |\n|-|-|-|")
    for vehicle in VEHICLES:
        errors_m = profile_errors_m(simulation, vehicle)
        print(f"| {vehicle} | {np.sqrt(np.mean(errors_m**2)):.3f} | {errors_m.max():.3f} |")


def calibration(seeds=20):
    """Through the estimator, from simulated measurements."""
    truths = {"distance_scale": 1 / 1.03, "turn_scale": 1 / 1.5, "time_offset_s": -0.08}
    truths |= {"forward": drives.ANTENNA_M[0], "left": drives.ANTENNA_M[1]}
    found = {name: [] for name in truths}
    for seed in range(seeds):
        text, _ = drives.calibrated(drives.simulation(seed=seed), estimated=True)
        for name, value, sigma in re.findall(r"(?m)^(\w+) = (\S+)  # ± (\S+)", text):
            found[name].append((float(value), float(sigma)))
        if arm := re.search(r"\[(\S+), (\S+), .*± (\S+), ± (\S+);", text):
            found["forward"].append((float(arm[1]), float(arm[3])))
            found["left"].append((float(arm[2]), float(arm[4])))
    print("| Value | Printed | RMS error | Mean ± | Within twice ± |\n|-|-|-|-|-|")
    for name, truth in truths.items():
        values, sigmas = np.array(found[name]).T
        errors = values - truth
        rms, within = np.sqrt(np.mean(errors**2)), np.sum(np.abs(errors) <= 2 * sigmas)
        print(f"| {name} | {len(values)} of {seeds} | {rms:.4f} | {sigmas.mean():.4f} | {within} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, profiles, calibration)}
    for name in sys.argv[1:] or parts:
        parts[name]()
