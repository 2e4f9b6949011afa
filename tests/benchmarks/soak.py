"""Hours of random unplugs, stalls, damage, clock steps and kills, on a simulated clock.

    python -m tests.benchmarks.soak [--hours 2] [--seed 1] [--rate 10] [--rtk] [--earth]

The whole agent runs in this process, with the receiver behind a real pty and its state on the
real disk. A kill discards all that the agent holds in memory. Exits with 1 if a promise is broken.
"""

import argparse
import logging
import math
import os
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from drivers.simulated.scenario import ClockReset, FalseFix, RtkErrors, RtkGap, Scenario
from estimator.fix import CIRCLE_95, Quality
from tests.agent.live.rig import Rig

FAULTS = ("unplug", "silence", "stall", "freeze", "damage", "can", "date", "kill", "power")
STALE_S = 0.6  # the agent's 0.5 s and the receiver's own latency
RETURN_S = 5.0


class Soak:
    def __init__(self, rig, chance):
        self.rig, self.chance = rig, chance
        self.faults = Counter()
        self.broken = []
        self.fixes = self.checks = self.inside = 0
        self.worst_age_s = self.worst_return_s = 0.0
        self.worst_step_m = dict.fromkeys(FAULTS, 0.0)
        self.frames = set()
        self.newest_gps_s = 0.0
        self.first = self.last = None  # tracked fixes

    def suffer(self, fault, length_s):
        rig, cable = self.rig, self.rig.cable
        self.faults[fault] += 1
        before = self.last
        if fault in ("kill", "power"):
            rig.kill()
        if fault in ("unplug", "power"):
            cable.unplug()
        if fault in ("silence", "stall", "damage"):
            getattr(cable, fault)()
        if fault == "freeze":
            rig.clock_s += length_s
        if fault == "date":
            rig.host_date_s += self.chance.choice([-2.0, 3600.0, 1.7e9, -rig.host_date_s - 1])
        rig.can_plugged = fault != "can"
        rig.run(length_s)
        rig.can_plugged = True
        cable.mend()
        if fault in ("unplug", "power"):
            cable.plug(power_cut=True)
        if fault in ("kill", "power"):
            rig.start()
        waited_s = rig.run_until(Quality.PHASE, 120)
        self.check()
        self.worst_return_s = max(self.worst_return_s, waited_s)
        if waited_s > RETURN_S:
            self.fail(f"phase came {waited_s:.1f} s after {length_s:.1f} s of {fault}")
        self.worst_step_m[fault] = max(self.worst_step_m[fault], rig.step_m(before, self.last))
        for problem in rig.status().problems:
            if ".json" in problem.text or "estimator failed" in problem.text:
                self.fail(problem.text)

    def check(self):
        for one in self.rig.sent:
            fix = one.fix
            self.fixes += 1
            if fix.time_gps_s <= self.newest_gps_s:
                self.fail("a fix's time did not rise")
            self.newest_gps_s = fix.time_gps_s
            if fix.solution:
                self.worst_age_s = max(self.worst_age_s, one.age_s)
                if one.age_s > STALE_S:
                    self.fail(f"a fix was sent {one.age_s:.2f} s late")
            if fix.quality == Quality.PHASE:
                self.first, self.last = self.first or fix, fix
                self.frames.add(fix.frame)
        self.checks += 1
        self.inside += self.error_m() <= CIRCLE_95 * self.last.solution.relative.horizontal_m
        self.rig.sent.clear()
        self.rig.healths.clear()

    def error_m(self):
        """Of the newest tracked fix: on the Earth in that frame, and else from the start."""
        if self.last.frame_earth:
            return math.hypot(*self.rig.error_m(self.last))
        return self.rig.step_m(self.first, self.last)

    def fail(self, text):
        self.broken.append(f"at {self.rig.elapsed_s:.0f} s: {text}")


def soak(
    folder, duration_s, seed, rate_hz=10, calm_s=(10, 60), fault_s=(0.5, 20), rtk=False, earth=False
):
    chance = random.Random(seed)
    resets = [
        ClockReset(chance.uniform(20, duration_s)) for _ in range(math.ceil(duration_s / 600))
    ]
    scenario = Scenario(
        duration_s=duration_s + 600,
        seed=seed,
        rate_hz=rate_hz,
        wheel_rate_hz=5 * rate_hz,
        events=resets + _rtk_events(duration_s, chance) if rtk else resets,
        rtk=RtkErrors(rate_hz=min(rate_hz, 5)) if rtk else None,
    )
    frame = "earth" if earth else "start"
    settings = {"recorder.max_mb": 20.0, "rtk.enabled": rtk, "origin.frame": frame}
    with Rig(scenario, folder, settings) as rig:
        run, waiting = Soak(rig, chance), []
        rig.start().run_until(Quality.PHASE, 30)
        rig.run(15 * rtk)  # until the receiver is set up, and its base's frame is taken
        rig.sent.clear()
        while rig.elapsed_s < duration_s:
            rig.run(chance.uniform(*calm_s))
            run.check()
            waiting = waiting or chance.sample(FAULTS, len(FAULTS))
            run.suffer(waiting.pop(), chance.uniform(*fault_s))
    return run


def _rtk_events(duration_s, chance):
    events = []
    for start_s in range(0, int(duration_s), 900):
        shift_m = tuple(chance.choice((-1, 1)) * chance.uniform(0.2, 0.8) for _ in range(3))
        events.append(FalseFix(start_s + 200, chance.uniform(5, 60), shift_m))
        events.append(RtkGap(start_s + 400, chance.uniform(20, 400)))
    return events


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rate", type=int, default=10, help="epochs a second; fewer is quicker")
    parser.add_argument("--rtk", action="store_true", help="with RTK, its gaps and false fixes")
    parser.add_argument("--earth", action="store_true", help="in the Earth frame")
    args = parser.parse_args()
    logging.disable(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        options = {"rtk": args.rtk, "earth": args.earth}
        run = soak(Path(folder), args.hours * 3600, args.seed, args.rate, **options)
    for fault in FAULTS:
        print(f"{fault:8}{run.faults[fault]:3} times, largest step {run.worst_step_m[fault]:.3f} m")
    print(f"fixes: {run.fixes}, in {len(run.frames)} frame(s)")
    print(f"oldest fix sent: {run.worst_age_s:.2f} s (limit {STALE_S})")
    print(f"slowest return to phase tracking: {run.worst_return_s:.1f} s (limit {RETURN_S})")
    print(f"error inside its 95 % bound: {run.inside} of {run.checks} checks")
    print(f"error at the end: {run.error_m():.2f} m")
    print(*run.broken or ["no promise was broken"], sep="\n")
    return 1 if run.broken else 0


if __name__ == "__main__":
    sys.exit(main())
