"""Which epochs become keyframes, and when the window is solved.

The steps between two keyframes are all of one kind, so their ends say nearly all that they do.
Under open sky a keyframe comes every four seconds, and under a poor one up to every epoch.
A solution costs several keyframes, and under open sky only every second one has one.
"""

import numpy as np

from estimator.factors.keyframe import Keyframe
from estimator.models.single_point import MIN_SATELLITES
from estimator.odometry.vehicle import Increment
from estimator.tdcp.step import Step

USUAL_S, _SOLVE_S = 4.0, 8.0
_UNSETTLED_S = 0.5  # in an outage and just after, the window knows much that the steps do not
_DOPPLER_S = 0.2  # with neither phase nor odometry, the Dopplers in between would be missed
_SETTLING_S = 3.0
_HEALING_SHARE = 0.2  # of the time since an outage: the evidence on its cycles grows ever slower
_SLACK_S = 0.03
_MAX_TURN_RAD, _MAX_TURN_SIGMA_RAD = 0.3, 0.3  # beyond these, a chord says too little of the yaw


def breaks(pending: Keyframe, step: Step, odometry: Increment | None, standing: bool) -> bool:
    """Whether the epoch before this step must be a keyframe."""
    if pending.span_s + _SLACK_S >= USUAL_S:
        return True
    if (summed := pending.odometry) and summed.travel:
        unsure = summed.attitude_variances[0] > _MAX_TURN_SIGMA_RAD**2
        if unsure or abs(summed.travel.turn_rad) > _MAX_TURN_RAD:
            return True
    elif not step.tracking and pending.span_s + _SLACK_S >= _DOPPLER_S:
        return True
    most = max(pending.most_linked, step.linked)
    unbroken = int(np.count_nonzero(step.slips.linked > pending.unlinked[step.prefit.satellite]))
    before = pending.step.tracking, pending.standing, _kind(summed)
    thinned = most - unbroken > max(most - 4, 0) // 4  # by a quarter of the spare satellites
    return thinned or before != (step.tracking, standing, _kind(odometry))


def is_due(tracked_s: float, unsolved_s: float, healing: bool) -> bool:
    """Whether the newest epoch must be a keyframe, and the window be solved."""
    interval_s = min(tracked_s * _HEALING_SHARE, _SOLVE_S) if healing else _SOLVE_S
    return unsolved_s + _SLACK_S >= (_UNSETTLED_S if tracked_s < _SETTLING_S else interval_s)


def code_returns(before: Step, step: Step) -> bool:
    counts = [np.count_nonzero(each.prefit.has_code) for each in (before, step)]
    return bool(counts[0] < MIN_SATELLITES <= counts[1])


def _kind(odometry: Increment | None) -> object:
    return odometry and (odometry.source, not odometry.travel, odometry.displacement_m2 is None)
