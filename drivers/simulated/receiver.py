"""Epochs: the true ranges, the clock, the locks and the impairments, added up."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from drivers.simulated.clock import Clock
from drivers.simulated.impairments import Impairments
from drivers.simulated.robot import Robot
from drivers.simulated.scenario import BLOCK_S, Scenario
from drivers.simulated.sky import LEAP_SECONDS, Sky
from drivers.simulated.tracking import Tracker
from estimator.arrays import Floats
from estimator.measurements import Epoch
from estimator.satellites import LIGHT_M_S

_INSTANT_S = 1e-3


def block_times_s(rate_hz: int) -> Iterator[Floats]:
    """The instants of each block in turn, from the start."""
    rows = BLOCK_S * rate_hz
    return ((first + np.arange(rows)) / rate_hz for first in itertools.count(0, rows))


class Receiver:
    def __init__(self, scenario: Scenario, robot: Robot, sky: Sky) -> None:
        self._scenario, self._robot, self._sky = scenario, robot, sky
        self._clock = Clock(scenario)
        self._tracker = Tracker(scenario, sky.ids)
        self._impairments = Impairments(scenario, sky)

    def measure(self, grid_s: Floats) -> Iterator[tuple[Epoch, Floats]]:
        """The epochs of the next block, each with the cycles by which its phases have slipped."""
        sky, clock = self._sky, self._clock.read(grid_s)
        sampled_s = grid_s + clock.ticks_s - clock.offset_s
        antenna, soon = self._robot.antenna(sampled_s), self._robot.antenna(sampled_s + _INSTANT_S)
        view = sky.view(sampled_s, antenna)
        impaired = self._impairments.next(grid_s, antenna, view)
        locks = self._tracker.track(grid_s, view.elevation_rad)

        range_m = view.range_m + LIGHT_M_S * clock.offset_s[:, None]
        rate_m_s = (sky.view(sampled_s + _INSTANT_S, soon).range_m - view.range_m) / _INSTANT_S
        rate_m_s += LIGHT_M_S * clock.drift_s_s[:, None] + impaired.rate_m_s
        # Seen from above the field turns clockwise, so an antenna turning left counts more waves.
        wind_up_cyc, soon_cyc = (
            -self._scenario.errors.wind_up * at.yaw_rad[:, None] / math.tau
            for at in (antenna, soon)
        )
        cycles_per_m = sky.frequency_hz / LIGHT_M_S
        code_m = range_m + sky.group_delay_m + impaired.code_m
        phase_cyc = (range_m + impaired.phase_m) * cycles_per_m + wind_up_cyc + locks.ambiguity_cyc
        doppler_hz = -rate_m_s * cycles_per_m - (soon_cyc - wind_up_cyc) / _INSTANT_S

        stamps_gps_s = self._scenario.start_gps_s + (grid_s + clock.ticks_s)
        for row, stamp_gps_s in enumerate(stamps_gps_s.tolist()):
            seen = np.flatnonzero(locks.tracked[row])
            epoch = Epoch(
                time_gps_s=stamp_gps_s,
                satellite=sky.ids[seen],
                frequency_hz=sky.frequency_hz[seen],
                code_m=code_m[row][seen],
                phase_cyc=phase_cyc[row][seen],
                has_phase=np.ones(len(seen), dtype=bool),
                doppler_hz=doppler_hz[row][seen],
                has_doppler=np.ones(len(seen), dtype=bool),
                cn0_dbhz=impaired.cn0_dbhz[row][seen],
                lock_s=locks.age_s[row][seen],
                half_cycle_known=locks.half_cycle_known[row][seen],
                half_cycle_subtracted=locks.half_cycle_subtracted[row][seen],
                clock_reset=bool(clock.reset[row]),
                leap_s=LEAP_SECONDS.leap_s,
            )
            yield epoch, locks.slipped_cyc[row][seen]
