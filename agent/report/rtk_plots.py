"""RTK's state, and the errors in a trial's gaps, against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from agent.replay.trial.fields import GAP_LENGTHS_S
from agent.report import drawing
from agent.report.rtk_history import STATES
from agent.report.time_plot import COLUMNS, Panel, draw_panel
from agent.report.track import Track
from estimator.fix import CIRCLE_95, RtkState

STATE_COLOURS = {
    RtkState.FIXED: drawing.GREEN,
    RtkState.JOINING: drawing.BLUE,
    RtkState.REFUSED: drawing.RED,
    RtkState.OLD: drawing.VIOLET,
    RtkState.FLOAT: drawing.AMBER,
}
_MOST_DRAWN_AS_MARKS = 500
_LASTS_S = 10.0  # a state is drawn until the next epoch, but not across a hole in the log


def rtk_plot(track: Track) -> str:
    """A row for each state, so that none hides another however brief it is."""
    times_gps_s, states = track.rtk.states()
    shown = [index for index, state in enumerate(STATES) if state in track.rtk.tally.states]
    duration_s = float(track.elapsed_s[-1])
    lasts_s = np.diff(times_gps_s, append=times_gps_s[-1])
    lasts_s[lasts_s > max(_LASTS_S, 2 * track.interval_s)] = 0.0
    spans_s = np.array([times_gps_s, times_gps_s + lasts_s]) - track.time_gps_s[0]
    first, last = np.minimum(spans_s / duration_s * COLUMNS, COLUMNS - 1).astype(int)
    pixels = np.zeros((len(shown), COLUMNS, 4))
    for row, index in enumerate(shown):
        starts, ends = first[states == index], np.maximum(last, first + 1)[states == index]
        edges = np.bincount(starts, None, COLUMNS + 1) - np.bincount(ends, None, COLUMNS + 1)
        pixels[row, edges.cumsum()[:-1] > 0] = to_rgba(state_colour(STATES[index]))

    height_in = 0.6 + 0.22 * len(shown)
    figure = Figure((drawing.WIDE_IN, height_in))
    axes = figure.add_subplot()
    figure.subplots_adjust(drawing.LEFT, 0.5 / height_in, drawing.RIGHT, 1 - 0.05 / height_in)
    extent = (0, duration_s / drawing.time_unit(duration_s)[0], len(shown) - 0.5, -0.5)
    axes.imshow(pixels, extent=extent, aspect="auto", interpolation="nearest")
    axes.hlines(np.arange(len(shown) + 1) - 0.5, *extent[:2], colors="white", lw=3)
    drawing.label_rows(axes, [state_name(STATES[index]) for index in shown], duration_s, 9.5)
    return drawing.svg(figure)


def state_name(state: RtkState | None) -> str:
    return state.name.lower() if state else "other"


def state_colour(state: RtkState | None) -> str:
    return STATE_COLOURS.get(state, drawing.GREY) if state else drawing.GREY


def gaps_plot(track: Track) -> str:
    """A panel for each length. Empty if no gap was ever compared."""
    lengths_s = [each for each in GAP_LENGTHS_S if track.rtk.gaps(each).size]
    if not lengths_s:
        return ""
    height_in = 0.4 + 1.45 * len(lengths_s)
    figure = Figure((drawing.WIDE_IN, height_in))
    rows = figure.subplots(len(lengths_s), sharex=True, squeeze=False)[:, 0]
    margins = 0.5 / height_in, drawing.RIGHT, 1 - 0.3 / height_in
    figure.subplots_adjust(drawing.LEFT, *margins, hspace=0.42)
    for axes, length_s in zip(rows, lengths_s, strict=True):
        _draw_gaps(axes, track, length_s)
    drawing.label_time(rows[-1], float(track.elapsed_s[-1]))
    return drawing.svg(figure)


def _draw_gaps(axes: Axes, track: Track, length_s: int) -> None:
    times_gps_s, error_m, sigma_m, is_end = track.rtk.gaps(length_s)
    unit_s, _ = drawing.time_unit(float(track.elapsed_s[-1]))
    times, ends = (times_gps_s - track.time_gps_s[0]) / unit_s, is_end > 0
    panel = Panel(f"Horizontal, in gaps of {length_s // 60} min", CIRCLE_95 * sigma_m, error_m)
    draw_panel(axes, panel, times, times, float(track.elapsed_s[-1]) / unit_s)
    crowded = bool(ends.sum() > _MOST_DRAWN_AS_MARKS)
    size = 2 if crowded else 4.5
    axes.plot(times[ends], error_m[ends], "o", color=drawing.INK, ms=size, rasterized=crowded)
