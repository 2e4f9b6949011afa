"""A keyframe: an epoch that has variables in the window, and all that its factors are made of."""

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.methods import Method
from estimator.models.second_band import SecondBand
from estimator.odometry.vehicle import Increment
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.step import Step
from estimator.window.factor import Factor
from estimator.window.variables import Variables

POSITION = slice(0, 3)  # of the antenna; ECEF, m
CLOCK = slice(3, 4)  # as the carrier phase sees it, m
RATES = slice(4, 8)  # of east, north, up and the clock, m/s
CODE_CLOCK = slice(8, 9)  # m
WIND_UP = slice(9, 10)  # cycles that the antenna's turns have added to every phase
ATTITUDE = slice(10, 12)  # the odometry's yaw and grade


class Keyframe:
    """It sums the steps since the last one. Once it has factors, it does not change."""

    slots: Ints  # laid out as above
    atmosphere: Ints  # slots; beyond the models: ionosphere, its two gradients, troposphere
    errors: Ints  # slots, a row for each of the prefit's: range error, own ionosphere delay
    by_errors: Floats  # how the phase changes with those
    drifts: Ints  # slots, of the range errors' rates
    calibration: Ints  # slots, for the source of `odometry`
    slip: Ints | None = None  # slots, while it bridges an outage: see `smoother.bridges`
    ambiguities: tuple[Bools, Ints]  # who is in Hold, and their slots
    anchored: Bools | bool = False  # in Hold here and at the keyframe before, with no break
    second_band: SecondBand | None = None  # only where the code is taken
    second_ambiguities: tuple[Bools, Ints, Floats]  # whose phase is used, their slots, that phase
    ionosphere_walk_m_sqrt_s = 0.0  # of the vertical delays, beyond a usual day's
    code_span_s = 0.0  # that its code stands for; 0 if the last code was too recent
    code_jump_m: float | None = None  # of the code's clock against the phase's

    def __init__(self, method: Method, step: Step, standing: bool) -> None:
        self.method, self.step, self.standing = method, step, standing
        self.span_s, self.change_m = 0.0, np.zeros(4)  # east, north, up and the clock
        self.odometry: Increment | None = None
        self.unlinked = np.zeros(SATELLITE_IDS, bool)  # some step has lost count of the cycles
        self.most_linked, self.contested = 0, False  # in any one step
        self.clock_jump_m: float | None = None

    def extend(self, step: Step, change_m: Floats, odometry: Increment | None) -> None:
        self.step, self.span_s = step, self.span_s + step.span_s
        self.change_m = self.change_m + change_m
        self.odometry = odometry.after(self.odometry) if odometry and self.odometry else odometry
        self.unlinked[step.prefit.satellite[~step.slips.linked]] = True
        self.most_linked = max(self.most_linked, step.linked)
        self.contested |= step.slips.fit.contested
        if step.clock_jump_m is not None:
            self.clock_jump_m = (self.clock_jump_m or 0.0) + step.clock_jump_m


class KeyframeFactor(Factor):
    """One that needs variables of its own finds or adds them in `__init__`."""

    def __init__(self, before: Keyframe, now: Keyframe, variables: Variables) -> None:
        self.before, self.now, self.prefit = before, now, now.step.prefit

    @staticmethod
    def applies(now: Keyframe) -> bool:
        """By default, to all but the first of a track."""
        return now.span_s > 0
