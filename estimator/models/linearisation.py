"""The linearisation point: where the track predicts the antenna, or else the single point."""

import math

import numpy as np

from estimator.arrays import Floats, median
from estimator.models.broadcast import Signals
from estimator.models.prefit import Prefit
from estimator.models.single_point import MIN_SATELLITES, single_point
from estimator.models.state import State
from estimator.models.system_biases import far_biases_m
from estimator.satellites import LIGHT_M_S

MIN_FOLLOWED = 4  # satellites that carry a track on, though they could not start one
_MAX_PREDICTION_S = 3.0
_CLOCK_ERROR_S = 0.05
_WILD_CODE_M = 1_000.0  # no reflection is this long: the code or its ephemeris is nonsense
_DIVERGED_M = 80.0
_DIVERGED_S = 2.5
_SEARCH_S = 0.95


class Lineariser:
    def __init__(self) -> None:
        # When there were last enough satellites for a position; when the code last fitted it.
        self.fixed_gps_s = self._agreed_gps_s = -math.inf
        self._searched_gps_s = -math.inf  # for the systems' biases

    def linearise(
        self, signals: Signals, state: State | None, reckoning: bool, trusted: bool
    ) -> tuple[Prefit | None, bool]:
        """None if the epoch can give nothing; and whether the track has diverged from the code."""
        time_gps_s, diverged = signals.epoch.time_gps_s, False
        if state and (reckoning or len(signals.rows)):
            age_s = time_gps_s - (state.time_gps_s if reckoning else self.fixed_gps_s)
            if -_CLOCK_ERROR_S < age_s < _MAX_PREDICTION_S:
                predicted_ecef_m = state.position_at(time_gps_s - state.code_clock_m / LIGHT_M_S)
                prefit = Prefit(signals, predicted_ecef_m)
                agrees = _is_tight(prefit)
                if not agrees:
                    signals, prefit = self._unbiased(signals, prefit, state.code_clock_m)
                    prefit, agrees = _screened(signals, prefit)
                if trusted or agrees:
                    return self._accepted(prefit), False
                # Either this epoch is nonsense, as with a wrong time, or the track is.
                diverged = time_gps_s - self._agreed_gps_s > _DIVERGED_S
                # After an outage it is the odometry, and the window can take that back.
                if reckoned := self._agreed_gps_s - self.fixed_gps_s > _MAX_PREDICTION_S:
                    diverged = False
                if not (diverged or reckoned) or single_point(signals) is None:
                    nothing = Prefit(signals.only(slice(0)), predicted_ecef_m)
                    return nothing if reckoning else None, False
        if (rough_ecef_m := single_point(signals, clock_each=True)) is not None:
            signals, _ = self._unbiased(signals, Prefit(signals, rough_ecef_m), None)
        if (position_ecef_m := single_point(signals)) is None:
            return None, False
        return self._accepted(_screened(signals, Prefit(signals, position_ecef_m))[0]), diverged

    def _unbiased(
        self, signals: Signals, prefit: Prefit, clock_m: float | None
    ) -> tuple[Signals, Prefit]:
        """Among buildings some code is always far off, so this looks only now and then."""
        epoch = signals.epoch
        if clock_m is not None and abs(epoch.time_gps_s - self._searched_gps_s) < _SEARCH_S:
            return signals, prefit
        self._searched_gps_s = epoch.time_gps_s
        if (biases_m := far_biases_m(prefit, clock_m)) is None:
            return signals, prefit
        signals = signals.broadcast.without_biases(epoch, biases_m)
        return signals, Prefit(signals, prefit.position_ecef_m)

    def _accepted(self, prefit: Prefit) -> Prefit:
        self._agreed_gps_s = prefit.epoch.time_gps_s
        if np.count_nonzero(prefit.has_code) >= MIN_FOLLOWED:
            self.fixed_gps_s = self._agreed_gps_s
        return prefit


def _off_m(prefit: Prefit) -> Floats:
    off_m: Floats = abs(prefit.code_m - (prefit.code_clock_m or 0.0))
    return off_m


def _is_tight(prefit: Prefit) -> bool:
    return not np.count_nonzero(_off_m(prefit) >= _DIVERGED_M / 2)


def _screened(signals: Signals, prefit: Prefit) -> tuple[Prefit, bool]:
    """Without wild codes; and whether the code fits this place, or is too scarce to tell."""
    off_m, received = _off_m(prefit), len(signals.rows)
    if np.count_nonzero(off_m >= _WILD_CODE_M):
        prefit = Prefit(signals.only(off_m < _WILD_CODE_M), prefit.position_ecef_m)
    most_are_wild = received >= MIN_SATELLITES and 2 * len(prefit.rows) <= received
    return prefit, not most_are_wild and code_fits(prefit.code_m[prefit.has_code])


def code_fits(code_m: Floats) -> bool:
    return len(code_m) < MIN_SATELLITES or median(np.abs(code_m - median(code_m))) < _DIVERGED_M
