"""Fixes, and the receiver's own positions beside them, held against the simulator's truth."""

import math
from dataclasses import dataclass

from agent.demo.story import caption
from agent.payloads import FixPayload
from drivers.simulated.robot import Truth
from drivers.simulated.simulation import Simulation
from estimator.fix import CIRCLE_95, Quality
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef


@dataclass(frozen=True, slots=True)
class Scored:
    """Errors are east + i north: in an RTK base's frame, or else from the first phase fix."""

    fix: FixPayload
    elapsed_s: float
    caption: str
    true_m: complex
    error_m: complex | None = None
    receiver_error_m: complex | None = None  # of its own solution


class Errors:
    def __init__(self) -> None:
        self.count = 0
        self.worst_m = self._squares_m2 = 0.0

    def add(self, error_m: complex) -> None:
        self.count += 1
        self._squares_m2 += abs(error_m) ** 2
        self.worst_m = max(self.worst_m, abs(error_m))

    def __str__(self) -> str:
        rms_m = math.sqrt(self._squares_m2 / max(self.count, 1))
        return f"{100 * rms_m:.1f} cm RMS, {100 * self.worst_m:.1f} cm worst"


class Score:
    """Places are east + i north, in metres from the start."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._start_ecef_m = ecef_from_geodetic(simulation.scenario.place)
        self._axes = enu_from_ecef(simulation.scenario.place)
        self.offset_m: complex | None = None  # of the first phase fix from the truth
        self._receiver_offset_m: complex | None = None
        self.fixes = self.scored = self.lost = self.phase_fixes = self._inside = 0
        self._from_start = Errors()
        self._first_s = self._driven_m = 0.0
        self._last_true_m = 0j

    def place_m(self, point: Geodetic) -> complex:
        return complex(*self._axes[:2] @ (ecef_from_geodetic(point) - self._start_ecef_m))

    def add(self, fix: FixPayload) -> Scored:
        self.fixes += 1
        scenario, truth = self._simulation.scenario, self._simulation.truth(fix.time_gps_s)
        elapsed_s = round(fix.time_gps_s - scenario.start_gps_s, 2)
        true_m = self.place_m(truth.position)
        known = fix, elapsed_s, caption(scenario, elapsed_s), true_m
        if fix.lat_deg is None or fix.lon_deg is None or fix.height_m is None:
            self.lost += self.offset_m is not None
            return Scored(*known)
        place_m = self.place_m(Geodetic(fix.lat_deg, fix.lon_deg, fix.height_m))
        by_phase = Quality(fix.quality) is Quality.PHASE
        if self.offset_m is None:
            if not by_phase:
                return Scored(*known)
            self.offset_m, self._first_s, self._last_true_m = place_m - true_m, elapsed_s, true_m
        if fix.frame_rtk:
            error_m = place_m - self._in_base_frame_m(truth)
        else:
            self._from_start.add(error_m := place_m - self.offset_m - true_m)
        self.scored += 1
        self.phase_fixes += by_phase
        self._inside += abs(error_m) <= CIRCLE_95 * (fix.sigma_rel_m or 0.0)
        self._driven_m += abs(true_m - self._last_true_m)
        self._last_true_m = true_m
        return Scored(*known, error_m, self._receiver_error_m(fix, truth))

    def summary(self) -> list[tuple[str, str]]:
        """Empty until there has been a phase fix."""
        if self.offset_m is None:
            return []
        others = f"{self.scored - self.phase_fixes} without it, {self.lost} with no position"
        rows = [
            ("driven", f"{self._driven_m:.0f} m"),
            ("first phase fix", f"after {self._first_s:.1f} s"),
            ("fixes from then on", f"{self.phase_fixes} by carrier phase, {others}"),
            ("in the 95 % circle", f"{100 * self._inside / self.scored:.0f} %"),
        ]
        without_rtk = [
            ("error from the start", f"{self._from_start}, with no RTK"),
            ("start on the Earth", f"{abs(self.offset_m):.2f} m off, until a known point or RTK"),
        ]
        return rows + without_rtk * bool(self._from_start.count)

    def _in_base_frame_m(self, truth: Truth) -> complex:
        return self.place_m(self._simulation.in_base_frame(truth).position)

    def _receiver_error_m(self, fix: FixPayload, truth: Truth) -> complex | None:
        """By the same rule as ours. It has none while it is in the base's frame and we are not."""
        own = self._simulation.solver.solution(truth, fix.satellites_used)
        if own.position is None or (own.station is not None and not fix.frame_rtk):
            return None
        if fix.frame_rtk:
            return self.place_m(own.position) - self._in_base_frame_m(truth)
        off_m = self.place_m(own.position) - self.place_m(truth.position)
        if self._receiver_offset_m is None:
            self._receiver_offset_m = off_m
        return off_m - self._receiver_offset_m
