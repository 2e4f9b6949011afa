"""The estimator: measurements in, one fix for each epoch out. `_solve` shows an epoch's way."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from estimator.factors.pseudorange import forget_system_biases
from estimator.fix import Fix
from estimator.frames import Geodetic
from estimator.measurements import Epoch, Motion, RtkPosition
from estimator.methods import METHODS
from estimator.models.broadcast import Broadcast, Signals
from estimator.models.linearisation import Lineariser, code_fits
from estimator.models.prefit import Prefit
from estimator.models.state import State
from estimator.navigation import Navigation
from estimator.odometry.selection import Odometry
from estimator.output.continuity import FrameContinuity
from estimator.output.known_point import PointRefusedError
from estimator.output.reporter import Reporter
from estimator.output.restart import saved_epoch, saved_place
from estimator.output.rtk_tie import RtkTie
from estimator.output.timeline import Timeline
from estimator.saved import Calibration, SavedFrame, SavedPlace
from estimator.settings import BANDS, FRAMES, SHIFT_LIMIT_M, WINDOW_LIMITS_S, Settings
from estimator.smoother.outages import Outages
from estimator.smoother.smoother import Smoother
from estimator.tdcp.step import Step

__all__ = ["Estimator", "PointRefusedError"]

_GAPS_S = (-0.05, 600.0)  # from the last position; outside these, the frame is lost
_RECENT_S = 1.5
_COAST_SIGMA_DEG = 2.0


class Estimator:
    def __init__(
        self,
        settings: Settings | None = None,
        frame: SavedFrame | None = None,
        calibrations: Iterable[Calibration] = (),
    ) -> None:
        settings = settings or Settings()
        if settings.method not in METHODS:
            raise ValueError(f"no method {settings.method!r}: choose from {', '.join(METHODS)}")
        if not WINDOW_LIMITS_S[0] <= settings.window_s <= WINDOW_LIMITS_S[1]:
            raise ValueError("window_s must be from {:g} to {:g}".format(*WINDOW_LIMITS_S))
        for name, choices in (("bands", BANDS), ("frame", FRAMES)):
            if getattr(settings, name) not in choices:
                raise ValueError(f"{name} must be {' or '.join(choices)}")
        if not all(abs(shift_m) <= SHIFT_LIMIT_M for shift_m in settings.shift_enu_m):
            raise ValueError(f"shift_enu_m must be within {SHIFT_LIMIT_M:g} m")
        method = METHODS[settings.method]
        self._method = replace(method, second_band=False) if settings.bands == "one" else method
        self._window_s, self._coasting = settings.window_s, False
        self._broadcast, self._timeline = Broadcast(), Timeline()
        self._lineariser, self._frames = Lineariser(), FrameContinuity(settings, frame)
        self._odometry = Odometry(settings.antenna_offset_m, calibrations, method.learns_odometry)
        self._outages, limit_m = Outages(), settings.dead_reckoning_limit_m
        self._rtk = RtkTie(self._frames, self._outages) if settings.rtk else None
        self._reporter = Reporter(self._frames, self._odometry, self._outages, self._rtk, limit_m)
        self._smoother: Smoother | None = None  # lasts as long as the epochs follow each other

    def add_navigation(self, message: Navigation) -> None:
        """Repeats are cheap; stale, unhealthy and implausible sets are never used."""
        self._broadcast.add(message)

    def add_motion(self, motion: Motion) -> None:
        """Give motions in time order, as they come. An epoch uses those that have come by then."""
        if self._method.odometry:
            self._odometry.integrators[motion.source].add(motion)

    def add_rtk(self, solution: RtkPosition) -> None:
        """Before its epoch or after it, as it comes. It is ignored unless `Settings.rtk` is on."""
        if self._rtk:
            self._rtk.feed.add(solution)

    def update(self, epoch: Epoch) -> Fix | None:
        """The fix for this epoch; None if its time is not after the last one's."""
        if not self._timeline.admits(epoch.time_gps_s):
            return None
        self.prepare()
        if not self._smoother:
            self._broadcast.renew_ionosphere()
        signals = self._broadcast.signals(epoch)
        fix = self._guarded(lambda: self._solve(signals)) or self._reporter.no_fix(signals)
        return self._reporter.with_rtk(fix) if self._timeline.advances(fix.time_gps_s) else None

    def prepare(self) -> None:
        """Do now what the next `update` would begin with. Its fix is the same, and comes sooner."""
        if self._smoother and self._smoother.behind:
            self._guarded(self._smoother.behind)

    def stand_at(self, point: Geodetic, sigma_m: float = 0.02) -> None:
        """The antenna is on this point now, which is known on the Earth to `sigma_m`.

        Raises `PointRefusedError`.
        """
        smoother = self._fixed("there is no satellite fix to check the point against")
        self._frames.stand_at(smoother, point, sigma_m, miss_m=0.0)

    def reframe(self) -> None:
        """Leave this frame, and any known point, for a new one at the best estimate on the Earth.

        Raises `PointRefusedError`.
        """
        self._frames.reframe(self._fixed("there is no satellite fix to start a frame from"))

    @property
    def start_refusal(self) -> str | None:
        """Why `Settings.start` was not taken, if it was not."""
        return self._frames.start_refusal

    def saved_frame(self) -> SavedFrame | None:
        """What a later estimator needs to go on in this frame; None before the first frame."""
        return self._frames.saved(self._place())

    def calibrations(self) -> list[Calibration]:
        return self._odometry.calibrations(self._state)

    def navigation(self) -> list[Navigation]:
        """The newest of each kind, to cache and give to `add_navigation` after a restart."""
        return self._broadcast.newest()

    def _fixed(self, refusal: str) -> Smoother:
        self.prepare()
        unfixed_s = self._timeline.stamp_gps_s - self._lineariser.fixed_gps_s
        if not self._smoother or unfixed_s > _RECENT_S:
            raise PointRefusedError(refusal)
        if self._reporter.rtk_sets_frame:
            raise PointRefusedError("the receiver has an RTK fix, and its base sets the frame")
        return self._smoother

    def _guarded(self, work: Callable[[], Fix | None]) -> Fix | None:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return work()
        except (np.linalg.LinAlgError, ArithmeticError):  # wild input must not end the service
            self._end_track(believed=False)
            return None

    def _solve(self, signals: Signals) -> Fix | None:
        # Models: the measurements less all that is known, about the predicted position.
        time_gps_s, method, state = signals.epoch.time_gps_s, self._method, self._state
        reckoning, trusted = self._odometry.covers(time_gps_s), self._coasting or not method.code
        biases_m = self._broadcast.code_biases_m
        prefit, diverged = self._lineariser.linearise(signals, state, reckoning, trusted)
        if self._smoother and self._broadcast.code_biases_m is not biases_m:
            forget_system_biases(self._smoother.window.variables)
        if prefit is None:
            return None
        if state and (diverged or not _follows(state.time_gps_s, time_gps_s)):
            self._end_track(believed=not diverged)
        if not (uses_phase := method.adjacent and not self._coasting):
            prefit.has_phase = np.zeros_like(prefit.has_phase)
            prefit.has_code = prefit.has_code & (not self._coasting)
            prefit.has_doppler = prefit.has_doppler & prefit.has_code & method.doppler

        smoother = self._advance(self._smoother, prefit) if self._smoother else self._begin(prefit)

        # RTK: the receiver's own fix is checked against the track, and ties it to the base.
        if self._rtk:
            self._rtk.see(smoother)

        # Output: the position in its frame, its errors and its quality.
        fix = self._reporter.fix(signals, smoother, uses_phase)
        if method.coasts and fix.solution and fix.solution.heading_sigma_deg is not None:
            self._coasting |= fix.solution.heading_sigma_deg < _COAST_SIGMA_DEG
        return fix

    def _advance(self, smoother: Smoother, prefit: Prefit) -> Smoother:
        smoother.drifts.take_out(prefit, smoother.state)
        prefit.leave_out(smoother.monitors.ramps.excluded[prefit.satellite])
        if smoother.monitors.refutes_phase:
            prefit.has_phase = np.zeros_like(prefit.has_phase)
            prefit.has_doppler &= not smoother.monitors.divergence.found  # the same carrier's

        # The step since the last epoch: by the odometry, and then by the satellites.
        last, state = smoother.step, smoother.state
        expected = self._odometry.predict(state, state.time_of(prefit))
        step = Step(prefit, last, state, self._method, expected)
        while self._method.monitors and smoother.monitors.strikes_out(step, last, state):
            step = Step(prefit, last, state, self._method, expected)

        # Integrity: the satellites' step judges the odometry, and shows a standstill.
        increment = self._odometry.judge(step, self._method.standstill)

        # Smoother: at a keyframe, the factors go into the window.
        smoother.add(step, increment, self._odometry.standstill.standing)
        for bridge in smoother.monitors.bridges.take_refuted() if step.tracking else ():
            self._odometry.discredit(bridge.source, bridge.miss_m, bridge.span_s)
        return smoother

    def _begin(self, prefit: Prefit) -> Smoother:
        """From the saved place, if there is one that does not contradict its own code."""
        place, time_gps_s, then = self._frames.place, prefit.epoch.time_gps_s, None
        driven_m = [each.distance_m(time_gps_s) for each in self._odometry.integrators.values()]
        if place and _follows(place.time_gps_s, time_gps_s):
            signals = self._broadcast.signals(saved_epoch(place))
            then = Prefit(signals, np.array(place.position_ecef_m))
        how = self._method, self._window_s, self._outages
        if place and then and code_fits(then.code_m):
            smoother = Smoother(then, *how, place.earth_sigma_enu_m)
            self._outages.resume()
            self._frames.resume(smoother, place)
            self._smoother = self._advance(smoother, prefit)
        else:
            self._smoother = Smoother(prefit, *how)
        self._frames.begin(self._smoother, max(driven_m, default=0.0))
        return self._smoother

    def _end_track(self, believed: bool) -> None:
        self._outages.end_track(self._timeline.stamp_gps_s)
        self._frames.suspend(self._place() if believed else None)
        self._odometry.restart(self._state if believed else None)
        self._smoother, self._reporter.last, self._coasting = None, None, False
        if self._rtk:
            self._rtk.restart()

    @property
    def _state(self) -> State | None:
        return self._smoother.state if self._smoother else None

    def _place(self) -> SavedPlace | None:
        return saved_place(self._smoother, self._frames, self._rtk) if self._smoother else None


def _follows(earlier_gps_s: float, time_gps_s: float) -> bool:
    return _GAPS_S[0] < time_gps_s - earlier_gps_s < _GAPS_S[1]
