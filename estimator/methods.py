"""The methods, each a choice of factors and policies in the one estimator."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Method:
    code: bool = True
    doppler: bool = True
    adjacent: bool = True  # phase differences between neighbouring epochs
    anchors: bool = True  # phase differences to each satellite's anchor
    keeps_anchors: bool = True  # a satellite that comes back from Drop takes up its old anchor
    recovers_jointly: bool = True  # or else each satellite's cycles by themselves
    clock_walk: bool = True
    slow_errors: bool = True  # the start, the anchors' drift and the atmosphere are estimated
    second_band: bool = True  # where there is one
    odometry: bool = True
    learns_odometry: bool = True  # and outvotes it when it is wrong
    monitors: bool = True  # the satellites against each other, and the track against the code
    standstill: bool = True
    scaled_slip_test: bool = True  # or else the paper's quarter of a cycle
    blends_doppler: bool = True  # into the slip test of weak signals
    coasts: bool = False  # ignore the satellites once the heading is known


_PLAIN = Method(
    doppler=False, second_band=False, learns_odometry=False, monitors=False, standstill=False
)
_PAPER = replace(
    _PLAIN, code=False, recovers_jointly=False, slow_errors=False, scaled_slip_test=False
)
_CODE = replace(_PLAIN, adjacent=False, anchors=False, odometry=False)

METHODS = {
    "full": Method(),
    "paper": _PAPER,
    "td": replace(_PAPER, anchors=False, blends_doppler=False),
    "otd": replace(_PAPER, keeps_anchors=False, blends_doppler=False),
    "code": _CODE,
    "doppler": replace(_CODE, doppler=True),
    "odometry": Method(learns_odometry=False, monitors=False, standstill=False, coasts=True),
}
