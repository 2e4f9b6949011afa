"""Each satellite's state against time, and its path across the sky."""

from collections import defaultdict

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from agent.report import drawing
from agent.report.history import DROP, HOLD, NO_PHASE, REPAIRED, SLIPPED, SatelliteHistory
from agent.report.track import Track
from estimator.arrays import Floats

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
_MOST_DRAWN_AS_MARKS = 500
_MOST_ROOMY = 50  # satellites
_PIXELS = 1600
_SKY_SAMPLES = 300


def states_plot(track: Track, names: list[str]) -> str:
    duration_s = float(track.elapsed_s[-1])
    unit_s, _ = drawing.time_unit(duration_s)
    roomy = len(names) <= _MOST_ROOMY
    height_in = 0.6 + len(names) * (0.16 if roomy else 0.115)
    figure = Figure((drawing.WIDE_IN, height_in))
    axes = figure.add_subplot()
    figure.subplots_adjust(drawing.LEFT, 0.5 / height_in, drawing.RIGHT, 1 - 0.05 / height_in)
    rows = {name: row for row, name in enumerate(names)}
    extent = (0, duration_s / unit_s, len(names) - 0.5, -0.5)
    axes.imshow(_state_pixels(track, rows), extent=extent, aspect="auto", interpolation="nearest")
    axes.hlines(np.arange(len(names) + 1) - 0.5, *extent[:2], colors="white", lw=2.2)
    slips = {use: _marks(track, rows, use) for use in (SLIPPED, REPAIRED)}
    # Many marks are drawn small, to leave the states in view, and as a picture of bounded size.
    crowded = sum(map(len, slips.values())) > _MOST_DRAWN_AS_MARKS
    size, width = (3.5, 0.6) if crowded else (7, 1.0)
    for use, marker, colour in ((SLIPPED, "|", drawing.RED), (REPAIRED, ".", REPAIR_COLOUR)):
        times_s, places = np.reshape(slips[use], (-1, 2)).T
        axes.plot(
            times_s / unit_s, places, marker, color=colour, ms=size, mew=width, rasterized=crowded
        )
    drawing.label_rows(axes, names, duration_s, 8.5 if roomy else 7.5)
    return drawing.svg(figure)


def _state_pixels(track: Track, rows: dict[str, int]) -> Floats:
    """Where a column holds several states, its colour is their mix."""
    history = track.satellites
    sums = np.zeros((len(rows), max(history.columns) + 1, 4))
    for index, column in history.columns.items():
        for (name, use), epochs in column.epochs.items():
            if name in rows:
                sums[rows[name], index] += epochs * _RGBA[use]
    # An epoch lasts until the next, across columns that are narrower than the interval.
    filled = np.array(sorted(history.columns))
    times_gps_s = np.linspace(track.time_gps_s[0], track.time_gps_s[-1], _PIXELS)
    wanted = (times_gps_s - history.start_gps_s) / history.column_s
    shown = filled[np.maximum(np.searchsorted(filled, wanted, side="right") - 1, 0)]
    lasts = abs(wanted - shown) <= 1 + 1.5 * track.interval_s / history.column_s
    pixels: Floats = sums[:, shown] / np.maximum(sums[:, shown, 3:], 1) * lasts[:, None]
    return pixels.clip(0, 1)


def _marks(track: Track, rows: dict[str, int], marked_use: str) -> list[tuple[float, int]]:
    """Seconds from the start, and the satellite's row."""
    history = track.satellites
    start_s = history.start_gps_s - track.time_gps_s[0]
    return [
        (start_s + (index + 0.5) * history.column_s, rows[name])
        for index, column in history.columns.items()
        for name, use in column.epochs
        if use == marked_use and name in rows
    ]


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
        area = 26 if len(names) <= _MOST_ROOMY else 6
        axes.scatter(angles_rad, zenith_deg, s=area, c=np.array(colours), lw=0, rasterized=True)
    _name_satellites(axes, {name: (angle_rad, zenith) for name, angle_rad, zenith, _ in seen})
    return drawing.svg(figure)


def _name_satellites(axes: PolarAxes, places: dict[str, tuple[float, float]]) -> None:
    """Beside where each was last, on the side that is farthest from the names so far."""
    size_pt = 7.5 if len(places) <= _MOST_ROOMY else 5.5
    sides = np.array([(0, 1.1), (0, -1.3), (1.7, 0), (-1.7, 0)]) * size_pt
    taken = np.full((1, 2), np.inf)
    for name, place in places.items():
        spots = axes.transData.transform(place) * 72 / axes.figure.dpi + sides
        apart = (abs(spots[:, None] - taken) / (2 * size_pt, size_pt)).max(axis=2).min(axis=1)
        side = np.minimum(apart, 1.2).argmax()
        taken = np.vstack([taken, spots[side]])
        offset = tuple(sides[side])
        axes.annotate(
            name, place, offset, textcoords="offset points", ha="center", va="center", size=size_pt
        )
