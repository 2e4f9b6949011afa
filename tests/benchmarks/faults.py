"""Faults to inject. Each is a pure function of a message, and acts only after its onset."""

import cmath
import math
from collections import defaultdict
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial.polynomial import polyfit

from estimator.frames import enu_from_ecef
from estimator.measurements import Epoch, Motion, MotionSource
from estimator.satellites import L1_HZ, LIGHT_M_S, SATELLITE_IDS
from tests.benchmarks.cuts import Relock, only

TECU_M_HZ2 = 40.3e16  # the delay is this over the frequency squared
_EARTH_M, _SHELL_M = 6371e3, 350e3  # the ionosphere as a thin shell
_RATE_SPAN_S = 0.01


def injected(messages, *faults):
    return (_through(message, faults) for message in messages)


def on_steps(*faults):
    """As the `alter` of a `Drive`."""

    def alter(step):
        truth = step.truth
        moved_m = carried_m(faults, truth.time_gps_s) @ enu_from_ecef(truth.position)
        return replace(
            step,
            motions=list(injected(step.motions, *faults)),
            epoch=_through(step.epoch, faults),
            truth=replace(truth, ecef_m=truth.ecef_m + moved_m),
        )

    return alter


def carried_m(faults, time_gps_s):
    """What these faults add to the truth: east, north and up, for one time or for many."""
    moves_m = (each.moved_m(time_gps_s) for each in faults if isinstance(each, Carried))
    return sum(moves_m, np.zeros(3))


def _through(message, faults):
    return reduce(lambda altered, fault: fault(altered), faults, message)


def _eased(share):
    share = np.clip(share, 0, 1)
    return share**2 * (3 - 2 * share)


class Sky:
    """Lines of sight, from a clean run's fixes of some minutes. A parabola adds no phase noise."""

    def __init__(self, fixes):
        self._start_gps_s, seen = fixes[0].time_gps_s, defaultdict(list)
        for fix in fixes:
            each, since_s = fix.satellites, fix.time_gps_s - self._start_gps_s
            columns = each.satellite, each.elevation_deg, each.azimuth_deg
            for satellite, *angles_deg in zip(*(c.tolist() for c in columns), strict=True):
                if any(angles_deg):
                    seen[satellite].append((since_s, *angles_deg))
        self._terms = np.zeros((SATELLITE_IDS, 3, 3))
        for satellite, rows in seen.items():
            since_s, *angles_deg = np.transpose(rows)
            up, around = np.radians(angles_deg)
            towards = np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up)
            terms = polyfit(since_s, np.transpose(towards), 2 if len(rows) > 20 else 0)
            self._terms[satellite, :, : len(terms)] = terms.T

    def towards(self, satellite, time_gps_s):
        """A unit vector east, north and up for each; zeros for one that was never placed."""
        since_s = time_gps_s - self._start_gps_s
        return self._terms[satellite] @ (1, since_s, since_s**2)


@dataclass(frozen=True)
class Fault:
    onset_gps_s: float
    _: KW_ONLY
    duration_s: float = math.inf

    satellites_hit = ()

    def acts(self, time_gps_s):
        return 0 < time_gps_s - self.onset_gps_s <= self.duration_s


# Of the satellites


@dataclass(frozen=True)
class RangeFault(Fault):
    """Adds `code_m` and `phase_m` to both bands. The Doppler follows the phase, if `in_doppler`."""

    in_doppler = True

    def __call__(self, message):
        if isinstance(message, Epoch) and self.acts(message.time_gps_s):
            return self._altered(message, message.time_gps_s)
        return message

    def errors_m(self, band, time_gps_s):
        """Of the code and of the phase, for each satellite of this band."""
        raise NotImplementedError

    def _altered(self, band, time_gps_s):
        code_m, phase_m = self.errors_m(band, time_gps_s)
        cyc_m, rate_m_s = band.frequency_hz / LIGHT_M_S, 0.0
        if self.in_doppler:
            rate_m_s = (self.errors_m(band, time_gps_s + _RATE_SPAN_S)[1] - phase_m) / _RATE_SPAN_S
        return replace(
            band,
            code_m=band.code_m + code_m,
            phase_cyc=band.phase_cyc + phase_m * cyc_m * band.has_phase,
            doppler_hz=band.doppler_hz - rate_m_s * cyc_m * band.has_doppler,
            second_band=band.second_band and self._altered(band.second_band, time_gps_s),
        )


@dataclass(frozen=True)
class ClockFault(RangeFault):
    """One satellite's code, phase and Doppler run off together."""

    satellite: int
    step_m: float = 0.0
    rate_m_s: float = 0.0
    acceleration_m_s2: float = 0.0

    @property
    def satellites_hit(self):
        return (self.satellite,)

    def errors_m(self, band, time_gps_s):
        since_s = time_gps_s - self.onset_gps_s
        off_m = self.step_m + self.rate_m_s * since_s + self.acceleration_m_s2 * since_s**2 / 2
        return (off_m * (band.satellite == self.satellite),) * 2


class PhaseFault(ClockFault):
    """The same, on the phase alone."""

    in_doppler = False

    def errors_m(self, band, time_gps_s):
        return 0.0, super().errors_m(band, time_gps_s)[1]


class CodeFault(ClockFault):
    """The same, on the code alone."""

    in_doppler = False

    def errors_m(self, band, time_gps_s):
        return super().errors_m(band, time_gps_s)[0], 0.0


@dataclass(frozen=True)
class BadPhase(RangeFault):
    """Many phases run off, each at its own rate. Code and Doppler are good."""

    rates_m_s: dict[int, float]  # by satellite

    in_doppler = False

    @property
    def satellites_hit(self):
        return tuple(self.rates_m_s)

    def errors_m(self, band, time_gps_s):
        rates_m_s = np.array([self.rates_m_s.get(each, 0.0) for each in band.satellite.tolist()])
        return 0.0, rates_m_s * (time_gps_s - self.onset_gps_s)


@dataclass(frozen=True)
class PhaseWalk(RangeFault):
    """All phases agree on a drift of the position that code and Doppler do not show."""

    sky: Sky
    velocity_enu_m_s: tuple[float, float, float]

    in_doppler = False

    def errors_m(self, band, time_gps_s):
        closing_m_s = self.sky.towards(band.satellite, time_gps_s) @ self.velocity_enu_m_s
        return 0.0, -closing_m_s * (time_gps_s - self.onset_gps_s)


@dataclass(frozen=True)
class IonosphereWave(RangeFault):
    """A plane wave on a thin shell. It delays the code, and advances the phase as much."""

    sky: Sky
    vertical_tecu: float  # the amplitude
    length_m: float = 200e3
    period_s: float = 900.0
    azimuth_rad: float = 0.0
    start_rad: float = 0.0
    rise_s: float = 120.0

    def errors_m(self, band, time_gps_s):
        since_s = time_gps_s - self.onset_gps_s
        east, north, up = self.sky.towards(band.satellite, time_gps_s).T
        shell_m = _EARTH_M + _SHELL_M
        steep_m = np.sqrt(shell_m**2 - _EARTH_M**2 * (1 - up**2))
        along = east * math.sin(self.azimuth_rad) + north * math.cos(self.azimuth_rad)
        cycles = (steep_m - _EARTH_M * up) * along / self.length_m - since_s / self.period_s
        tecu = self.vertical_tecu * np.sin(math.tau * cycles + self.start_rad) * shell_m / steep_m
        delay_m = _eased(since_s / self.rise_s) * tecu * TECU_M_HZ2 / band.frequency_hz**2
        return delay_m, -delay_m


@dataclass(frozen=True)
class Multipath(RangeFault):
    """A reflection for each satellite, with a period of its own. Code is in quadrature to phase."""

    satellites: tuple[int, ...]
    phase_cyc: float  # the amplitudes
    code_m: float
    seed: int = 0
    periods_s: tuple[float, float] = (5.0, 200.0)  # from a passing wall to the ground at rest
    rise_s: float = 10.0

    @property
    def satellites_hit(self):
        return self.satellites

    @cached_property
    def _reflections(self):
        random = np.random.default_rng(self.seed)
        period_s = np.exp(random.uniform(*np.log(self.periods_s), SATELLITE_IDS))
        hit = np.isin(np.arange(SATELLITE_IDS), self.satellites)
        return np.array([hit, period_s, random.uniform(10, 50, SATELLITE_IDS)])

    def errors_m(self, band, time_gps_s):
        since_s = time_gps_s - self.onset_gps_s
        hit, period_s, detour_cyc = self._reflections[:, band.satellite]
        angle_rad = math.tau * (detour_cyc + since_s / period_s) * band.frequency_hz / L1_HZ
        strength = hit * _eased(since_s / self.rise_s)
        phase_m = self.phase_cyc * LIGHT_M_S / band.frequency_hz
        return strength * self.code_m * np.cos(angle_rad), strength * phase_m * np.sin(angle_rad)


@dataclass(frozen=True)
class Blackout(Fault):
    """Only the survivors are received. The rest return with new whole counts and a lost lock."""

    survivors: tuple[int, ...] = ()
    seed: int = 0

    @cached_property
    def _relock(self):
        return Relock(self.onset_gps_s + self.duration_s, self.seed, self.survivors)

    def __call__(self, message):
        if not isinstance(message, Epoch) or message.time_gps_s <= self.onset_gps_s:
            return message
        return self._hidden(message) if self.acts(message.time_gps_s) else self._relock(message)

    def _hidden(self, band):
        kept = only(band, np.isin(band.satellite, self.survivors))
        return replace(kept, second_band=band.second_band and self._hidden(band.second_band))


# Of the odometry


@dataclass(frozen=True)
class Carried(RangeFault):
    """The antenna really moves, within `duration_s`, and no odometry notices."""

    sky: Sky
    by_enu_m: tuple[float, float, float]

    def acts(self, time_gps_s):
        return time_gps_s > self.onset_gps_s  # it stays where it was put

    def moved_m(self, time_gps_s):
        share = _eased((time_gps_s - self.onset_gps_s) / self.duration_s)
        return np.multiply.outer(share, self.by_enu_m)

    def errors_m(self, band, time_gps_s):
        return (-self.sky.towards(band.satellite, time_gps_s) @ self.moved_m(time_gps_s),) * 2


@dataclass(frozen=True)
class MotionFault(Fault):
    sources = (MotionSource.WHEELS,)

    def __call__(self, message):
        if not isinstance(message, Motion) or message.source not in self.sources:
            return message
        end_gps_s = min(message.end_gps_s, self.onset_gps_s + self.duration_s)
        span_s = end_gps_s - max(message.start_gps_s, self.onset_gps_s)
        if span_s <= 0:
            return message
        travel_m, turn_rad = self.added(message, span_s)
        return replace(
            message,
            forward_m=message.forward_m + travel_m.real,
            left_m=message.left_m + travel_m.imag,
            turn_rad=None if message.turn_rad is None else message.turn_rad + turn_rad,
        )

    def added(self, motion, span_s):
        """In this much of the motion's time: the travel, as forward + i left, and the turn."""
        raise NotImplementedError


@dataclass(frozen=True)
class Spinning(MotionFault):
    extra_m_s: float

    def added(self, motion, span_s):
        return self.extra_m_s * span_s, 0.0


@dataclass(frozen=True)
class Frozen(MotionFault):
    """The wheels read these rates whatever the robot does. By default they read zero."""

    speed_m_s: float = 0.0
    turn_rad_s: float = 0.0

    def added(self, motion, span_s):
        share = span_s / (motion.end_gps_s - motion.start_gps_s)
        travel_m = self.speed_m_s * span_s - share * complex(motion.forward_m, motion.left_m)
        return travel_m, self.turn_rad_s * span_s - share * (motion.turn_rad or 0.0)


@dataclass(frozen=True)
class FalseTurn(MotionFault):
    """Within `duration_s`. It is the same to the estimator as a missed turn the other way."""

    left_deg: float

    sources = tuple(MotionSource)

    def added(self, motion, span_s):
        return 0.0, math.radians(self.left_deg) * span_s / self.duration_s


@dataclass(frozen=True)
class RunawayPoses(MotionFault):
    speed_m_s: float
    left_rad: float = 0.0  # the direction, from the nose

    sources = (MotionSource.POSES,)

    def added(self, motion, span_s):
        return cmath.rect(self.speed_m_s * span_s, self.left_rad), 0.0
