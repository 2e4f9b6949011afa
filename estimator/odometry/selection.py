"""The sources of odometry. A keyframe has one yaw, so one source is in use at a time."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from estimator.fix import OdometryState
from estimator.gaussian import Gaussian
from estimator.integrity.trust import Pace
from estimator.measurements import MotionSource
from estimator.models.state import State
from estimator.navigation import Triple
from estimator.odometry import vehicle
from estimator.odometry.integration import Integrator
from estimator.odometry.source import Source
from estimator.odometry.standstill import StandstillDetector
from estimator.saved import Calibration
from estimator.tdcp.step import Step

_STILL_M_S, _STILL_RAD_S = 0.002, 0.005
_SAVED = slice(vehicle.SCALE, vehicle.DELAY + 1)


class Odometry:
    """Outlives a track, and carries the calibration over to the next."""

    def __init__(self, antenna_m: Triple, saved: Iterable[Calibration], learns: bool) -> None:
        self._antenna_m, self._learns = antenna_m, learns
        self._saved = {c.source: c for c in saved if c.is_plausible}
        self.integrators: dict[MotionSource, Integrator] = defaultdict(Integrator)
        self._sources: dict[MotionSource, Source] = {}
        self.restart(None)

    def restart(self, believed: State | None) -> None:
        """The track has ended."""
        self._saved = {c.source: c for c in self.calibrations(believed)}
        self._sources, self.standstill = {}, StandstillDetector()
        self._active: Source | None = None
        self.state = OdometryState.ABSENT
        self.reckons = False  # in the newest step, the position rests on it
        self._ground, self._disputed_m = Pace(), 0.0

    def predict(self, state: State, end_gps_s: float) -> Gaussian | None:
        """Begin an interval. Returns the antenna's displacement, if the odometry knows it."""
        for kind, integrator in self.integrators.items():
            source = self._sources.get(kind) or self._new_source(kind)
            turn_scale = float(state.vehicle.get(kind, source.first).mean[vehicle.TURN_SCALE])
            source.travel = integrator.travel(state.time_gps_s, end_gps_s, turn_scale)
        heard = [source for source in self._sources.values() if source.travel]
        best = min(heard, key=_rank, default=self._active)
        if best is None:
            return None
        if best is not self._active:  # poses before wheels; the yaw is the other's, or nobody's
            best.aligned, self._active = False, best
        return best.predict(state.vehicle.get(best.kind, best.first), end_gps_s - state.time_gps_s)

    def judge(self, step: Step, holds: bool) -> vehicle.Increment | None:
        """Also sets `state`, and looks for a standstill if the method `holds` it."""
        source, moves, self.state = self._active, None, OdometryState.ABSENT
        increment = source.judge(step, self._compare(step, source)) if source else None
        self.reckons = bool(increment and increment.displacement)
        if source and (travel := source.travel):
            self.state = source.state
            if source.kind is MotionSource.WHEELS and not source.faulty:  # poses jitter at rest
                moves = travel.path_m > _STILL_M_S * travel.span_s
                moves |= abs(travel.turn_rad) > _STILL_RAD_S * travel.span_s
        if holds and self.standstill.observe(step, moves) and moves is False:
            self.state = OdometryState.STANDING
        return increment

    def discredit(self, kind: MotionSource, miss_m: float, span_s: float) -> None:
        self._sources[kind].trust.wrong(miss_m, span_s)

    def _compare(self, step: Step, active: Source) -> float:
        """The paces: of sources that have no yaw with the ground's, or else with each other.

        Where two disagree and nothing can say which is right, returns what that adds on each axis.
        """
        span_s, before_m = step.span_s, self._disputed_m
        self._ground.add(span_s, ground_m := complex(*step.motion.mean[:2].tolist()))
        heard = [(each, each.travel) for each in self._sources.values() if each.travel]
        for source, travel in heard:
            source.pace.add(span_s, travel.chord_m, travel.turn_rad)
        if step.decisive:
            self._disputed_m = before_m = 0.0
        for source, travel in heard:
            if step.decisive and not (source is active and source.aligned):
                if miss_m := source.pace.miss_m(self._ground, source.lever_m, span_s):
                    source.trust.wrong(miss_m * step.open_sky, span_s)
                else:
                    source.trust.right(span_s, abs(ground_m) > travel.path_m / 2 > 0)
            elif source is not active and not (source.faulty or source.trust.doubted):
                self._disputed_m += source.pace.miss_m(active.pace, source.lever_m, span_s)
        return (self._disputed_m**2 - before_m**2) / 2

    def covers(self, time_gps_s: float) -> bool:
        """Whether the robot could be followed up to this time without satellites."""
        active = self._active
        if not (active and self.integrators[active.kind].covers(time_gps_s)):
            return False
        return active.aligned or bool(active.travel and not active.travel.turning_s)  # needs no yaw

    def heading_rad(self, state: State) -> tuple[float, float] | None:
        """Where the nose points now, anticlockwise from east, and its standard deviation."""
        if not (self._active and self._active.aligned and (travel := self._active.travel)):
            return None
        mean, covariance = state.vehicle[self._active.kind]
        yaw_rad, _, _, turn_scale, delay_s, _, _ = mean.tolist()
        yaw_rad += delay_s * turn_scale * travel.end.turn_rad_s
        return (yaw_rad, math.sqrt(covariance[0, 0])) if travel.signed else None

    def calibrations(self, state: State | None) -> list[Calibration]:
        learned = []
        for kind, source in self._sources.items():
            if state and self._learns and not source.faulty:
                mean, covariance = state.vehicle.get(kind, source.first)
                table = np.column_stack([mean, np.sqrt(covariance.diagonal())])
                learned.append(Calibration(kind, *table[_SAVED].ravel().tolist()))
        return list((self._saved | {c.source: c for c in learned if c.is_plausible}).values())

    def _new_source(self, kind: MotionSource) -> Source:
        mean, sigma = np.array(vehicle.NOMINAL), np.array(vehicle.ERRORS[kind].sigma)
        if not self._learns:
            sigma[vehicle.SCALE :] = 1e-6
        elif saved := self._saved.get(kind):
            mean[_SAVED] = saved.distance_scale, saved.turn_scale, saved.delay_s
            learned = saved.distance_scale_sigma, saved.turn_scale_sigma, saved.delay_sigma_s
            # The ground, the tyres or the settings may have changed since.
            sigma[_SAVED] = np.minimum(np.hypot(learned, sigma[_SAVED] / 2), sigma[_SAVED])
        first = Gaussian(mean, np.diag(sigma**2))
        return self._sources.setdefault(kind, Source(kind, first, self._antenna_m, self._learns))


def _rank(source: Source) -> tuple[bool, bool, MotionSource]:
    return source.faulty, source.trust.discredited, source.kind
