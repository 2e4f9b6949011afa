"""A drive as the satellites and the wheels each saw it, cut into pieces that both cover."""

import cmath
import math
from array import array
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from agent.replay.lag import SpeedSeries, find_lag_s
from estimator.arrays import Floats, Ints
from estimator.fix import Fix, Quality
from estimator.frames import ecef_from_geodetic, enu_from_ecef
from estimator.measurements import Motion

Plane = NDArray[np.complex128]  # east + i north, so that a turn is a product

LONGEST_DELAY_S = 1.5  # beyond the whole seconds that matching the speeds finds
ENOUGH_MOVING_S = 1200
_MOST_MOTIONS = 1_000_000
_MOST_POINTS = 100_000
_LONGEST_STAND_S = 60.0  # of which more tells nothing
_MOVING_M_S = 0.1
_SIDEWAYS_M_S = 0.05
_JOINED_STAND_S = 0.4
_POINT_STEP_S = 0.45
_LONGEST_STEP_S = 1.5
_PIECE_S = 6.0  # long against the track's noise, short against the wheels' drift in heading
_SHORTEST_PIECE_M = 0.5
_MATCHED_SPAN_S = 36 * 3600


@dataclass(frozen=True, slots=True)
class WheelPath:
    """Running totals at rising times."""

    time_gps_s: Floats
    distance_m: Floats
    turn_rad: Floats | None
    gaps: Floats

    def with_left_flipped(self, half_track_m: float) -> Self:
        """The sum of the wheels becomes their difference, and the other way round."""
        assert self.turn_rad is not None
        distance_m, turn_rad = self.turn_rad * half_track_m, self.distance_m / half_track_m
        return replace(self, distance_m=distance_m, turn_rad=turn_rad)


@dataclass(frozen=True, slots=True)
class Pieces:
    """Points of the antenna's track, a few seconds to a piece."""

    time_gps_s: Floats
    place_m: Plane
    piece: Ints  # rising from 0
    level: Floats  # of each piece: distance on the map over distance on the slope

    def sums(self, values: Plane | Floats) -> Plane:
        starts = np.flatnonzero(np.diff(self.piece, prepend=-1))
        return np.add.reduceat(values.astype(complex), starts)

    def centred(self, values: Plane | Floats) -> Plane:
        return values - (self.sums(values) / np.bincount(self.piece))[self.piece]


class Drive:
    """Standing takes little room in it, so a drive may begin after hours."""

    def __init__(self) -> None:
        self._motions = array("d")  # start, end, distance, turn
        self._points = array("d")  # time, frame, x, y, z
        self._axes = np.eye(3)
        self._moving_s = 0.0
        self._first_frame = 0.0
        self._moved_gps_s = 0.0

    @property
    def is_enough(self) -> bool:
        return self._moving_s > ENOUGH_MOVING_S or len(self._points) >= 5 * _MOST_POINTS

    @property
    def has_track(self) -> bool:
        return bool(self._points)

    @property
    def has_wheels(self) -> bool:
        return bool(self._motions)

    def add_motion(self, motion: Motion) -> None:
        motions = self._motions
        if (motions and motion.start_gps_s < motions[-3]) or len(motions) >= 4 * _MOST_MOTIONS:
            return
        half = (motion.turn_rad or 0.0) / 2
        chord_m = complex(motion.forward_m, motion.left_m) * cmath.rect(1, -half)
        if abs(chord_m.imag) > _SIDEWAYS_M_S * (motion.end_gps_s - motion.start_gps_s):
            return  # the fit knows no crabbing, so this is left as a gap
        arc_m = chord_m.real * half / math.sin(half) if half else chord_m.real
        turn_rad = math.nan if motion.turn_rad is None else motion.turn_rad
        if not (arc_m or half) and self._stood_until(motion.start_gps_s):
            motions[-3] = motion.end_gps_s
        else:
            motions.extend((motion.start_gps_s, motion.end_gps_s, arc_m, turn_rad))

    def _stood_until(self, time_gps_s: float) -> bool:
        """Whether the last motion is a short standstill that ends then."""
        if not self._motions:
            return False
        start_s, end_s, arc_m, turn_rad = self._motions[-4:]
        is_still = not arc_m and (not turn_rad or math.isnan(turn_rad))
        return is_still and end_s == time_gps_s and end_s - start_s < _JOINED_STAND_S

    def add_fix(self, fix: Fix) -> None:
        """From an estimator that has not seen the wheels."""
        step_s = fix.time_gps_s - self._points[-5] if self._points else _LONGEST_STEP_S
        if fix.solution is None or fix.quality is not Quality.PHASE or step_s < _POINT_STEP_S:
            return
        if not self._points:
            self._axes = enu_from_ecef(fix.solution.position)
        if fix.solution.speed_m_s > _MOVING_M_S:
            self._moving_s += min(step_s, _LONGEST_STEP_S)
            self._moved_gps_s = fix.time_gps_s
        elif self._has_stood_long(fix.time_gps_s):
            return
        frame = self._first_frame + fix.frame
        self._points.extend((fix.time_gps_s, frame, *ecef_from_geodetic(fix.solution.position)))

    def _has_stood_long(self, time_gps_s: float) -> bool:
        self._moved_gps_s = self._moved_gps_s or time_gps_s
        return time_gps_s - self._moved_gps_s > _LONGEST_STAND_S

    def end_run(self) -> None:
        """The next fixes come from another estimator, whose frames are its own."""
        self._moved_gps_s = 0.0
        self._first_frame = self._points[-4] + 1 if self._points else 0.0

    def wheel_path(self) -> WheelPath:
        start_s, end_s, distance_m, turn_rad = np.array(self._motions).reshape(-1, 4).T
        turnless = np.isnan(turn_rad)
        has_turn = turnless.mean() < 0.5
        gaps = np.append(True, start_s[1:] != end_s[:-1]) | (turnless & has_turn)
        turned_rad = np.nancumsum(turn_rad) if has_turn else None
        return WheelPath(end_s, np.cumsum(distance_m), turned_rad, np.cumsum(gaps, dtype=float))

    def lag_s(self, wheels: WheelPath) -> float:
        """What to add to the wheels' times, roughly; 0 if the speeds can't tell."""
        time_s, _, place_m, _ = self._track()
        seconds = np.flatnonzero(np.diff(np.floor(2 * wheels.time_gps_s)))
        by_track = _speeds(time_s, np.abs(np.diff(place_m)))
        by_wheels = _speeds(wheels.time_gps_s[seconds], np.abs(np.diff(wheels.distance_m[seconds])))
        return find_lag_s(by_track, by_wheels) or 0.0

    def pieces(self, wheels: WheelPath) -> Pieces | None:
        """Where the antenna moves and neither source has a gap; None if there is no such place."""
        time_s, frame, place_m, up_m = self._track()
        breaks = np.flatnonzero((np.diff(time_s) > _LONGEST_STEP_S) | (np.diff(frame) != 0)) + 1
        kept, level = [], []
        for run in np.split(np.arange(len(time_s)), breaks):
            count = int((time_s[run[-1]] - time_s[run[0]]) / _PIECE_S)
            for points in np.array_split(run, count) if count else ():
                first, last = points[0], points[-1]
                span_s = [time_s[first] - LONGEST_DELAY_S, time_s[last] + LONGEST_DELAY_S]
                gaps = np.interp(span_s, wheels.time_gps_s, wheels.gaps, left=-1, right=-2)
                reach_m = np.abs(place_m[points] - place_m[first]).max()
                if gaps[0] == gaps[1] >= 0 and reach_m >= _SHORTEST_PIECE_M:
                    length_m = np.abs(np.diff(place_m[points])).sum()
                    kept.append(points)
                    level.append(length_m / math.hypot(length_m, up_m[last] - up_m[first]))
        if not kept:
            return None
        points = np.concatenate(kept)
        piece = np.repeat(np.arange(len(kept)), list(map(len, kept)))
        return Pieces(time_s[points], place_m[points], piece, np.array(level))

    def _track(self) -> tuple[Floats, Floats, Plane, Floats]:
        points = np.array(self._points).reshape(-1, 5)
        east_m, north_m, up_m = self._axes @ (points[:, 2:] - points[0, 2:]).T
        return points[:, 0], points[:, 1], east_m + 1j * north_m, up_m


def _speeds(time_s: Floats, steps_m: Floats) -> SpeedSeries:
    series = SpeedSeries(_MATCHED_SPAN_S)
    for start_s, step_s, step_m in zip(time_s, np.diff(time_s), steps_m, strict=False):
        if step_s <= _LONGEST_STEP_S:
            series.add(start_s + step_s / 2, step_m / step_s)
    return series
