"""Epochs: the true ranges, the clock, the locks and the impairments, added up.

With k = (L1 / f)², for a signal of frequency f and wavelength λ:

    code    = range + k ionosphere + group delay + code bias + multipath + noise
    λ phase = range − k ionosphere + λ (wind-up + ambiguity) + multipath + noise

The range holds all that the bands share: both clocks, the range error and the troposphere.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from drivers.simulated.atmosphere import Atmosphere
from drivers.simulated.bands import Band, bands_of
from drivers.simulated.clock import Clock
from drivers.simulated.code_biases import CodeBiases, InterBandBiases
from drivers.simulated.impairments import Impairments
from drivers.simulated.noise import Latch
from drivers.simulated.range_errors import RangeErrors
from drivers.simulated.robot import Robot
from drivers.simulated.scenario import BLOCK_S, Scenario
from drivers.simulated.sky import LEAP_SECONDS, Sky
from drivers.simulated.tracking import Tracker
from estimator.arrays import Bools, Floats
from estimator.measurements import Epoch
from estimator.satellites import L1_HZ, LIGHT_M_S

_INSTANT_S = 1e-3


def block_times_s(rate_hz: int) -> Iterator[Floats]:
    """The instants of each block in turn, from the start."""
    rows = BLOCK_S * rate_hz
    return ((first + np.arange(rows)) / rate_hz for first in itertools.count(0, rows))


@dataclass(frozen=True, slots=True)
class _Shared:
    """A block of what is the same on every band."""

    grid_s: Floats
    stamp_gps_s: Floats
    clock_reset: Bools
    speed_m_s: Floats
    wind_up_cyc: Floats
    wind_up_cyc_s: Floats
    # These have a column for each satellite of the sky.
    elevation_rad: Floats
    range_m: Floats
    range_m_s: Floats
    ionosphere_m: Floats  # on L1
    ionosphere_m_s: Floats
    code_bias_m: Floats


class Receiver:
    def __init__(self, scenario: Scenario, robot: Robot, sky: Sky) -> None:
        self._scenario, self._robot, self._sky = scenario, robot, sky
        first, second = bands_of(sky, scenario.second_band)
        self._clock = Clock(scenario)
        self._atmosphere = Atmosphere(scenario, len(sky.ids))
        self._range_errors = RangeErrors(scenario, sky.ids)
        self._code_biases = CodeBiases(scenario, first)
        self._first = _Channels(scenario, first)
        self._second = _Channels(scenario, second) if second else None

    def measure(self, grid_s: Floats) -> Iterator[tuple[Epoch, Floats]]:
        """The epochs of the next block, each with the cycles by which its first band slipped."""
        shared = self._shared(grid_s)
        second_band: Iterable[Epoch | None] = itertools.repeat(None)
        if self._second:
            measured = self._second.measure(shared, second_band)
            # As from a decoder, a band on which nothing is tracked is left out.
            second_band = (epoch if len(epoch.satellite) else None for epoch, _ in measured)
        return self._first.measure(shared, second_band)

    def _shared(self, grid_s: Floats) -> _Shared:
        scenario, sky, clock = self._scenario, self._sky, self._clock.read(grid_s)
        sampled_s, step_s = grid_s + clock.ticks_s - clock.offset_s, 1 / scenario.rate_hz
        antenna, soon = self._robot.antenna(sampled_s), self._robot.antenna(sampled_s + _INSTANT_S)
        view = sky.view(sampled_s, antenna)
        air = self._atmosphere.next(grid_s, antenna, view)

        range_m = view.range_m + LIGHT_M_S * clock.offset_s[:, None]
        range_m += air.troposphere_m + self._range_errors.next_m(grid_s)
        range_m_s = (sky.view(sampled_s + _INSTANT_S, soon).range_m - view.range_m) / _INSTANT_S
        range_m_s += LIGHT_M_S * clock.drift_s_s[:, None]
        range_m_s += np.gradient(air.troposphere_m, step_s, axis=0)
        # Seen from above the field turns clockwise, so an antenna turning left counts more waves.
        wind_up_cyc, soon_cyc = (
            -scenario.errors.wind_up * at.yaw_rad / math.tau for at in (antenna, soon)
        )
        return _Shared(
            grid_s=grid_s,
            stamp_gps_s=scenario.start_gps_s + (grid_s + clock.ticks_s),
            clock_reset=clock.reset,
            speed_m_s=np.linalg.norm(soon.ecef_m - antenna.ecef_m, axis=1) / _INSTANT_S,
            wind_up_cyc=wind_up_cyc,
            wind_up_cyc_s=(soon_cyc - wind_up_cyc) / _INSTANT_S,
            elevation_rad=view.elevation_rad,
            range_m=range_m,
            range_m_s=range_m_s,
            ionosphere_m=air.ionosphere_m,
            ionosphere_m_s=np.gradient(air.ionosphere_m, step_s, axis=0),
            code_bias_m=self._code_biases.next_m(grid_s),
        )


class _Channels:
    """The receiver's channels on one band."""

    def __init__(self, scenario: Scenario, band: Band) -> None:
        self._band = band
        self._tracker = Tracker(scenario, band)
        self._impairments = Impairments(scenario, band)
        self._biases = InterBandBiases(scenario, band) if band.is_second else None
        self._aligned_cyc = Latch(np.zeros(len(band.ids)))

    def measure(
        self, shared: _Shared, second_band: Iterable[Epoch | None]
    ) -> Iterator[tuple[Epoch, Floats]]:
        """Each epoch, with the cycles by which its phases have slipped."""
        band, columns = self._band, self._band.columns
        locks = self._tracker.track(shared.grid_s, shared.elevation_rad)
        elevation_rad = shared.elevation_rad[:, columns]
        impaired = self._impairments.next(elevation_rad, shared.speed_m_s, locks.faded_db)
        dispersion, cycles_per_m = (L1_HZ / band.frequency_hz) ** 2, band.frequency_hz / LIGHT_M_S
        range_m = shared.range_m[:, columns]
        ionosphere_m = dispersion * shared.ionosphere_m[:, columns]
        bias_m = band.group_delay_m + shared.code_bias_m[:, columns]
        if self._biases:
            bias_m += self._biases.at_m(shared.grid_s)
        phase_cyc = (range_m - ionosphere_m + impaired.phase_m) * cycles_per_m
        phase_cyc += shared.wind_up_cyc[:, None] + locks.ambiguity_cyc
        code_m = range_m + ionosphere_m + bias_m + impaired.code_m
        # A u-blox starts a new count at the whole number that brings the phase to the code.
        to_code_cyc = np.round(code_m * cycles_per_m - phase_cyc)
        phase_cyc += self._aligned_cyc.hold(locks.regained, to_code_cyc)
        rate_m_s = shared.range_m_s[:, columns] - dispersion * shared.ionosphere_m_s[:, columns]
        rate_cyc_s = (rate_m_s + impaired.rate_m_s) * cycles_per_m + shared.wind_up_cyc_s[:, None]

        # The tracked signals end to end: a slice for each epoch is quicker than a choice.
        seen = locks.tracked
        ends = np.cumsum(seen.sum(axis=1)).tolist()
        column = np.nonzero(seen)[1]
        satellite, frequency_hz = band.ids[column], band.frequency_hz[column]
        code_m, doppler_hz = code_m[seen], -rate_cyc_s[seen]
        has_phase, has_doppler = locks.has_phase[seen], np.ones(len(column), dtype=bool)
        phase_cyc = np.where(has_phase, phase_cyc[seen], 0.0)
        cn0_dbhz, lock_s = impaired.cn0_dbhz[seen], locks.age_s[seen]
        known, subtracted = locks.half_cycle_known[seen], locks.half_cycle_subtracted[seen]
        slipped_cyc = locks.slipped_cyc[seen]
        for rows, stamp_gps_s, clock_reset, beside in zip(
            map(slice, [0, *ends], ends),
            shared.stamp_gps_s.tolist(),
            shared.clock_reset.tolist(),
            second_band,
            strict=False,
        ):
            epoch = Epoch(
                time_gps_s=stamp_gps_s,
                satellite=satellite[rows],
                frequency_hz=frequency_hz[rows],
                code_m=code_m[rows],
                phase_cyc=phase_cyc[rows],
                has_phase=has_phase[rows],
                doppler_hz=doppler_hz[rows],
                has_doppler=has_doppler[rows],
                cn0_dbhz=cn0_dbhz[rows],
                lock_s=lock_s[rows],
                half_cycle_known=known[rows],
                half_cycle_subtracted=subtracted[rows],
                clock_reset=clock_reset,
                leap_s=LEAP_SECONDS.leap_s,
                second_band=beside,
            )
            yield epoch, slipped_cyc[rows]
