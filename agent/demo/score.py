"""Fixes held against the simulator's truth."""

import math
from dataclasses import dataclass

from agent.payloads import FixPayload
from drivers.simulated.simulation import Simulation
from estimator.fix import CIRCLE_95, Quality
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef


@dataclass(frozen=True, slots=True)
class Scored:
    fix: FixPayload
    elapsed_s: float
    error_m: float | None = None  # horizontal, relative to the first phase fix
    place_m: complex | None = None  # likewise


class Score:
    """Places are east + i north, in metres from the start."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._start_ecef_m = ecef_from_geodetic(simulation.scenario.place)
        self._axes = enu_from_ecef(simulation.scenario.place)
        self.offset_m: complex | None = None  # of the first phase fix from the truth
        self.fixes = self.scored = self.lost = self.phase_fixes = self._inside = 0
        self._squares_m2 = self._worst_m = self._first_s = self._driven_m = 0.0
        self._last_true_m = 0j

    def place_m(self, point: Geodetic) -> complex:
        return complex(*self._axes[:2] @ (ecef_from_geodetic(point) - self._start_ecef_m))

    def add(self, fix: FixPayload) -> Scored:
        self.fixes += 1
        elapsed_s = fix.time_gps_s - self._simulation.scenario.start_gps_s
        if fix.lat_deg is None or fix.lon_deg is None or fix.height_m is None:
            self.lost += self.offset_m is not None
            return Scored(fix, elapsed_s)
        place_m = self.place_m(Geodetic(fix.lat_deg, fix.lon_deg, fix.height_m))
        true_m = self.place_m(self._simulation.truth(fix.time_gps_s).position)
        by_phase = Quality(fix.quality) is Quality.PHASE
        if self.offset_m is None:
            if not by_phase:
                return Scored(fix, elapsed_s)
            self.offset_m, self._first_s, self._last_true_m = place_m - true_m, elapsed_s, true_m
        error_m = abs(place_m - self.offset_m - true_m)
        self.scored += 1
        self.phase_fixes += by_phase
        self._inside += error_m <= CIRCLE_95 * (fix.sigma_rel_m or 0.0)
        self._squares_m2 += error_m**2
        self._worst_m = max(self._worst_m, error_m)
        self._driven_m += abs(true_m - self._last_true_m)
        self._last_true_m = true_m
        return Scored(fix, elapsed_s, error_m, place_m - self.offset_m)

    def summary(self) -> list[tuple[str, str]]:
        """Empty until there has been a phase fix."""
        if self.offset_m is None:
            return []
        others = f"{self.scored - self.phase_fixes} without it, {self.lost} with no position"
        rms_m = math.sqrt(self._squares_m2 / self.scored)
        return [
            ("driven", f"{self._driven_m:.0f} m"),
            ("first phase fix", f"after {self._first_s:.1f} s"),
            ("fixes from then on", f"{self.phase_fixes} by carrier phase, {others}"),
            (
                "error from the start",
                f"{100 * rms_m:.1f} cm RMS, {100 * self._worst_m:.1f} cm worst",
            ),
            ("in the 95 % circle", f"{100 * self._inside / self.scored:.0f} %"),
            ("start on the Earth", f"{abs(self.offset_m):.2f} m off, until a known point is given"),
        ]
