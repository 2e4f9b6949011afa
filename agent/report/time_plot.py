"""Errors and their claimed bounds against time."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from agent.report import drawing
from agent.report.comparison import Comparison
from agent.report.figures import LINE_95
from agent.report.track import Track
from estimator.arrays import Floats, Ints
from estimator.fix import CIRCLE_95, Quality

COLUMNS = 900


@dataclass(frozen=True, slots=True)
class Panel:
    title: str
    bound_m: Floats  # at the track's epochs
    error_m: Floats | None  # at the comparison's
    signed: bool = False


def time_plot(track: Track, comparison: Comparison | None) -> str:
    panels = _panels(track, comparison)
    duration_s = float(track.elapsed_s[-1])
    unit_s, _ = drawing.time_unit(duration_s)
    figure = Figure((drawing.WIDE_IN, 6.0))
    *rows, strip = figure.subplots(4, sharex=True, height_ratios=(1.7, 1, 1, 0.12))
    figure.subplots_adjust(drawing.LEFT, 0.08, drawing.RIGHT, 0.95, hspace=0.42)
    frames = track.frame[track.frame > 0]
    shifts_s = track.elapsed_s[track.frame > 0][1:][np.diff(frames) != 0][:COLUMNS]
    error_s = None if comparison is None else comparison.time_gps_s - track.time_gps_s[0]
    times = track.elapsed_s / unit_s, None if error_s is None else error_s / unit_s
    for axes, panel in zip(rows, panels, strict=True):
        draw_panel(axes, panel, *times, duration_s / unit_s)
        axes.vlines(shifts_s / unit_s, *axes.get_ylim(), colors=drawing.MUTED, linestyles=":")
    _quality_strip(strip, track, duration_s / unit_s)
    drawing.label_time(strip, duration_s)
    return drawing.svg(figure)


def extremes(times: Floats, values: Floats, end: float) -> tuple[Floats, Floats, Floats]:
    """Each column's time, least and greatest value, so no peak is lost. NaN marks the gaps."""
    starts = _column_starts(times, end)
    gap = 3 * max(float(np.median(np.diff(times))) if len(times) > 1 else 0.0, end / COLUMNS)
    gaps = np.flatnonzero(np.diff(times[starts]) > gap) + 1
    least, greatest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    columns = np.insert(np.array([times[starts], least, greatest]), gaps, np.nan, axis=1)
    return columns[0], columns[1], columns[2]


def _column_starts(times: Floats, end: float) -> Ints:
    return np.flatnonzero(np.diff(np.floor(times / end * COLUMNS), prepend=-np.inf))


def _panels(track: Track, comparison: Comparison | None) -> list[Panel]:
    relative_m = up_m = absolute_m = None
    if comparison is not None:
        relative_m = np.hypot(*comparison.relative_enu_m[:, :2].T)
        up_m = comparison.relative_enu_m[:, 2]
        absolute_m = np.hypot(*comparison.absolute_enu_m[:, :2].T)
    # Before the first phase-tracked fix there is no start to be relative to.
    started = np.ones_like(track.quality)
    started[: np.argmax(track.quality == Quality.PHASE)] = np.nan
    return [
        Panel("Horizontal, from the start", CIRCLE_95 * track.sigma_rel_m * started, relative_m),
        Panel("Height, from the start", LINE_95 * track.sigma_rel_up_m * started, up_m, True),
        Panel("Horizontal, on the Earth", CIRCLE_95 * track.sigma_abs_m, absolute_m),
    ]


def draw_panel(
    axes: Axes, panel: Panel, bound_times: Floats, error_times: Floats | None, end: float
) -> None:
    times, _, bound_m = extremes(bound_times, panel.bound_m, end)
    signed = panel.signed and panel.error_m is not None
    floor_m = -bound_m if signed else 0
    axes.fill_between(times, floor_m, bound_m, color=drawing.PALE_BLUE, lw=0, alpha=0.75)
    if panel.error_m is None or error_times is None:
        axes.plot(times, bound_m, color=drawing.BLUE, lw=1)
        top_m = float(np.nanmax(bound_m))
    else:
        times, least_m, greatest_m = extremes(error_times, panel.error_m, end)
        zigzag_m = np.column_stack([least_m, greatest_m]).ravel()
        axes.plot(times.repeat(2), zigzag_m, color=drawing.BLUE, lw=1.1, solid_capstyle="round")
        # The error is never cut off. A short peak of the bound may be.
        usual_m = min(np.nanmax(bound_m), 1.5 * np.nanquantile(bound_m, 0.9))
        top_m = max(abs(panel.error_m).max(), usual_m)
    top_m = max(1.12 * top_m, 0.01)
    axes.set(title=panel.title, ylabel="m", ylim=(-top_m if signed else 0, top_m))
    axes.tick_params(bottom=False)
    axes.locator_params("y", nbins=4)


def _quality_strip(axes: Axes, track: Track, end: float) -> None:
    """Each column shows the worst quality in it."""
    worst_last = (Quality.PHASE, Quality.CODE, Quality.DEAD_RECKONING, Quality.NONE)
    duration_s = track.elapsed_s[-1]
    count = int(np.clip(duration_s / track.interval_s, 1, COLUMNS))
    column = np.minimum((track.elapsed_s / duration_s * count + 1e-6).astype(int), count - 1)
    pixels = np.zeros((1, count, 4))
    for quality in worst_last:
        pixels[0, column[track.quality == quality]] = to_rgba(drawing.QUALITY_COLOURS[quality])
    axes.imshow(pixels, extent=(0, end, 0, 1), aspect="auto", interpolation="nearest")
    axes.set_yticks([0.5], ["quality"])
    axes.tick_params(left=False)
    axes.grid(False)
    axes.spines[:].set_visible(False)
