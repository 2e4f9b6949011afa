"""Each satellite's state against time, and its path across the sky."""

from collections import defaultdict

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from agent.report import drawing
from agent.report.history import DROP, HOLD, NO_PHASE, REPAIRED, SLIPPED, SatelliteHistory
from agent.report.track import Track

HOLD_COLOUR, CODE_COLOUR, UNUSED_COLOUR = "#7db4e0", "#b9a58a", "#dde2e7"
REPAIR_COLOUR = "#0b7a45"
_COLOURS = {
    HOLD: HOLD_COLOUR,
    REPAIRED: HOLD_COLOUR,
    DROP: drawing.AMBER,
    SLIPPED: drawing.AMBER,
    NO_PHASE: CODE_COLOUR,
}
_RGBA = defaultdict(
    lambda: np.array(to_rgba(UNUSED_COLOUR)),
    {use: np.array(to_rgba(colour)) for use, colour in _COLOURS.items()},
)
_MOST_DRAWN_AS_MARKS = 500  # more become a picture, whose size is bounded
_PIXELS = 1600
_SKY_SAMPLES = 300


def states_plot(track: Track, names: list[str]) -> str:
    history, duration_s = track.satellites, float(track.elapsed_s[-1])
    unit_s, _ = drawing.time_unit(duration_s)
    height_in = 0.6 + len(names) * (0.16 if len(names) <= 50 else 0.115)
    figure = Figure((drawing.WIDE_IN, height_in))
    axes = figure.add_subplot()
    figure.subplots_adjust(drawing.LEFT, 0.5 / height_in, drawing.RIGHT, 1 - 0.05 / height_in)
    rows = {name: row for row, name in enumerate(names)}
    start_s = history.start_gps_s - track.time_gps_s[0]
    # Where a column holds several states, its colour is their mix.
    sums = np.zeros((len(names), max(history.columns) + 1, 4))
    marks: dict[str, list[tuple[float, int]]] = {SLIPPED: [], REPAIRED: []}
    for index, column in history.columns.items():
        for (name, use), epochs in column.epochs.items():
            if name in rows:
                sums[rows[name], index] += epochs * _RGBA[use]
                if use in marks:
                    time_s = start_s + (index + 0.5) * history.column_s
                    marks[use].append((time_s / unit_s, rows[name]))
    # An epoch lasts until the next, across columns narrower than the interval.
    filled = np.array(sorted(history.columns))
    wanted = np.linspace(-start_s, duration_s - start_s, _PIXELS) / history.column_s
    shown = filled[np.maximum(np.searchsorted(filled, wanted, side="right") - 1, 0)]
    lasts = abs(wanted - shown) <= 1 + 1.5 * track.interval_s / history.column_s
    pixels = sums[:, shown] / np.maximum(sums[:, shown, 3:], 1) * lasts[:, None]
    extent = (0, duration_s / unit_s, len(names) - 0.5, -0.5)
    axes.imshow(pixels.clip(0, 1), extent=extent, aspect="auto", interpolation="nearest")
    axes.hlines(np.arange(len(names) + 1) - 0.5, *extent[:2], colors="white", lw=2.2)
    for use, marker, colour in ((SLIPPED, "|", drawing.RED), (REPAIRED, ".", REPAIR_COLOUR)):
        if points := marks[use]:
            as_picture = len(points) > _MOST_DRAWN_AS_MARKS
            axes.plot(*np.transpose(points), marker, color=colour, ms=7, rasterized=as_picture)
    axes.set_yticks(range(len(names)), names, fontsize=8.5 if len(names) <= 50 else 7.5)
    axes.set_ylim(extent[2:])
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    drawing.label_time(axes, duration_s)
    return drawing.svg(figure)


def sky_plot(history: SatelliteHistory, names: list[str]) -> str:
    figure = Figure((4.4, 4.6))
    axes = figure.add_axes((0.08, 0.06, 0.84, 0.88), projection="polar")
    assert isinstance(axes, PolarAxes)
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids(range(0, 360, 45), ["N", "", "E", "", "S", "", "W", ""])
    axes.set_rgrids([30, 60], ["60°", "30°"], angle=22, fontsize=8)
    axes.set_ylim(0, 90)
    columns, known = list(history.columns.values()), set(names)
    seen = [
        (name, np.radians(azimuth_deg), 90 - elevation_deg, _RGBA[use])
        for column in columns[:: len(columns) // _SKY_SAMPLES + 1]
        for name, use, elevation_deg, azimuth_deg, _, _ in column.sky
        if name in known and 0 < elevation_deg <= 90 and abs(azimuth_deg) <= 360
    ]
    if seen:
        _, angles_rad, zenith_deg, colours = zip(*seen, strict=True)
        axes.scatter(angles_rad, zenith_deg, s=26, c=np.array(colours), lw=0, rasterized=True)
    last = {name: (angle_rad, radius_deg) for name, angle_rad, radius_deg, _ in seen}
    for name, place in last.items():
        size = 7.5 if len(last) <= 50 else 5.5
        axes.annotate(name, place, (0, 4), textcoords="offset points", ha="center", fontsize=size)
    return drawing.svg(figure)
