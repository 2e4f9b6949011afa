"""What the wheels claim."""

import itertools
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drivers.simulated.noise import Swell, generator
from drivers.simulated.receiver import block_times_s
from drivers.simulated.robot import Robot
from drivers.simulated.scenario import BLOCK_S, Scenario, Spin, WheelErrors
from estimator.arrays import Bools, Floats
from estimator.measurements import Motion

AGILEX_MOTION_ID = 0x221
_GROUND_PERIOD_S = 90.0
_SPIN_S, _SPIN_EXCESS = 1.5, 0.3


class WheelSample(NamedTuple):
    time_gps_s: float
    speed_m_s: float
    turn_rad_s: float

    def agilex(self) -> bytes:
        """The data of an AgileX motion frame."""
        thousandths = (round(1000 * rate) for rate in (self.speed_m_s, self.turn_rad_s))
        return struct.pack(">hh4x", *(min(max(value, -32768), 32767) for value in thousandths))


def wheel_samples(scenario: Scenario, robot: Robot) -> Iterator[WheelSample]:
    """Without end, or none if the robot has no wheel odometry."""
    errors = scenario.wheels
    if errors is None:
        return
    random = generator(scenario.seed, "wheels")
    grip, scrub = Swell(random, _GROUND_PERIOD_S), Swell(random, _GROUND_PERIOD_S)
    for elapsed_s in block_times_s(scenario.wheel_rate_hz):
        then_s = elapsed_s - errors.delay_s
        speed_m_s, turn_rad_s = robot.path.rates(then_s)
        place_m, yaw_rad = robot.path.pose(then_s)
        climb = (robot.ground(place_m)[1] * np.exp(-1j * yaw_rad)).real
        speed_m_s *= np.hypot(1, climb) * errors.scale * (1 + errors.wander * grip.at(then_s))
        turn_rad_s *= errors.turn_scale * (1 + 10 * errors.wander * scrub.at(then_s))

        spinning = random.random() < errors.spins_per_hour * BLOCK_S / 3600
        spin = Spin(elapsed_s[0] + random.uniform(0, BLOCK_S - _SPIN_S), _SPIN_S)
        speed_m_s *= 1 + _SPIN_EXCESS * spinning * _during(spin, elapsed_s)
        for event in scenario.events:
            if isinstance(event, Spin):
                speed_m_s += event.extra_m_s * _during(event, elapsed_s)

        moving = (speed_m_s != 0) | (turn_rad_s != 0)
        noise = errors.noise_m_s * moving * random.standard_normal((2, len(elapsed_s)))
        speed_m_s, turn_rad_s = _as_wired(errors, speed_m_s + noise[0], turn_rad_s + noise[1])
        times_gps_s = scenario.start_gps_s + elapsed_s
        yield from map(WheelSample, times_gps_s.tolist(), speed_m_s.tolist(), turn_rad_s.tolist())


def wheel_motions(samples: Iterator[WheelSample], rate_hz: int) -> Iterator[Motion]:
    for before, after in itertools.pairwise(samples):
        forward_m = (before.speed_m_s + after.speed_m_s) / (2 * rate_hz)
        turn_rad = (before.turn_rad_s + after.turn_rad_s) / (2 * rate_hz)
        left_m = forward_m * turn_rad / 2
        yield Motion(before.time_gps_s, after.time_gps_s, forward_m, left_m, 0.0, turn_rad)


def _during(spin: Spin, elapsed_s: Floats) -> Bools:
    return (elapsed_s >= spin.start_s) & (elapsed_s < spin.start_s + spin.duration_s)


def _as_wired(errors: WheelErrors, speed_m_s: Floats, turn_rad_s: Floats) -> tuple[Floats, Floats]:
    sides = speed_m_s + np.outer([-0.5, 0.5], turn_rad_s * errors.track_m)
    left, right = sides * (np.abs(sides) >= errors.dead_band_m_s)
    left, right = {
        "right": (left, right),
        "swapped": (right, left),
        "left_flipped": (-left, right),
        "both_flipped": (-left, -right),
    }[errors.wiring]
    return (left + right) / 2, (right - left) / errors.track_m
