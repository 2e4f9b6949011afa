"""The track from above."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agent.report import drawing
from agent.report.comparison import Comparison
from agent.report.track import Track
from estimator.arrays import Bools, Floats
from estimator.fix import Quality

_MOST_DRAWN_AS_LINES = 4000  # more points become a picture, whose size is bounded
_LEAST_SPAN_M = 0.2
_GAP_S = 5.0


def map_plot(track: Track, track_enu_m: Floats, comparison: Comparison | None) -> str:
    figure = Figure((6.4, 4.75), layout="constrained")
    axes = figure.add_subplot()
    if comparison is not None:
        # Moved by the error at the start, so that what shows is the drift.
        moved_m = comparison.reference_enu_m + comparison.absolute_enu_m - comparison.relative_enu_m
        cuts = (np.diff(comparison.time_gps_s) > _GAP_S) | comparison.new_frame[1:]
        _line(axes, moved_m, cuts, drawing.GREY, 4.5)
    cuts = np.diff(track.time_gps_s) > max(_GAP_S, 2 * track.interval_s)
    cuts |= np.diff(track.frame) != 0
    for quality in (Quality.PHASE, Quality.CODE, Quality.DEAD_RECKONING):
        drawn = track.quality == quality
        drawn[:-1] |= drawn[1:] & ~cuts  # a stretch starts where the one before it ended
        if drawn.any():
            points_m = np.where(drawn[:, None], track_enu_m, np.nan)
            _line(axes, points_m, cuts, drawing.QUALITY_COLOURS[quality], 1.3)
    for jump in track.shifts.kept:
        ends_m = track_enu_m[[jump.before, jump.after], :2].T
        axes.plot(*ends_m, ":D", color=drawing.RED, lw=1.3, markersize=4, markevery=[1])
    first_m, last_m = track_enu_m[track.positioned][[0, -1], :2]
    axes.plot(*first_m, "o", color="white", markeredgecolor=drawing.INK, markersize=8)
    axes.plot(*last_m, "s", color=drawing.INK, markersize=4.5)
    axes.update_datalim([first_m - _LEAST_SPAN_M / 2, first_m + _LEAST_SPAN_M / 2])
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="east (m)", ylabel="north (m)")
    return drawing.svg(figure)


def _line(axes: Axes, points_enu_m: Floats, cuts: Bools, colour: str, width: float) -> None:
    east_m, north_m = np.insert(points_enu_m[:, :2], np.flatnonzero(cuts) + 1, np.nan, axis=0).T
    as_picture = len(east_m) > _MOST_DRAWN_AS_LINES
    axes.plot(
        east_m, north_m, color=colour, lw=width, solid_capstyle="round", rasterized=as_picture
    )
