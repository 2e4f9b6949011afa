"""The figures of a report, by name. Lengths are in metres."""

import numpy as np

from agent.report.comparison import Comparison
from agent.report.history import REPAIRED, SLIPPED
from agent.report.track import Track
from estimator.arrays import Floats
from estimator.fix import CIRCLE_95, Quality

LINE_95 = 1.96
_NEIGHBOURS_S = 1.1


def track_figures(track: Track) -> dict[str, float]:
    """What needs no reference."""
    positioned, phase = track.positioned, track.quality == Quality.PHASE
    steps_s = np.diff(track.time_gps_s)
    driven = steps_s < 10 * track.interval_s
    start = int(phase.argmax() if phase.any() else positioned.argmax())
    later = positioned & (np.arange(len(phase)) >= start)
    figures = {
        "duration_s": track.elapsed_s[-1],
        "distance": np.nansum((track.speed_m_s[1:] * steps_s)[driven]),
        "tracked_share": phase[start:].mean(),
        "claimed": _rms(track.sigma_rel_m[later]),
        "claimed_last": CIRCLE_95 * track.sigma_rel_m[later][-1],
        "claimed_absolute": _rms(track.sigma_abs_m[later]),
        **track.shifts.figures(),
        **track.outages.figures(),
    }
    if phase.any():
        figures["wait_s"] = track.time_gps_s[start] - track.time_gps_s[positioned.argmax()]
    if totals := track.satellites.totals().values():
        figures["repaired"] = sum(uses[REPAIRED] for uses in totals)
        figures["slips"] = figures["repaired"] + sum(uses[SLIPPED] for uses in totals)
    return {name: float(value) for name, value in figures.items()}


def error_figures(track: Track, comparison: Comparison) -> dict[str, float]:
    times_s, flat_m = comparison.time_gps_s, comparison.relative_enu_m[:, :2]
    relative_m, absolute_m = _lengths(flat_m), _lengths(comparison.absolute_enu_m[:, :2])
    sigma_rel_m = track.sigma_rel_m[comparison.epoch]
    sigma_abs_m = track.sigma_abs_m[comparison.epoch]
    neighbours = (np.diff(times_s) < _NEIGHBOURS_S) & ~comparison.new_frame[1:]
    figures = {
        "scored_s": times_s[-1] - times_s[0],
        "coverage": len(times_s) / len(comparison.reference.time_gps_s),
        "horizontal": _rms(relative_m),
        "horizontal_95": np.quantile(relative_m, 0.95),
        "spatial": _rms(_lengths(comparison.relative_enu_m)),
        "worst": relative_m.max(),
        "jump": _lengths(np.diff(flat_m, axis=0))[neighbours].max(initial=0),
        "absolute": _rms(absolute_m),
        "worst_absolute": absolute_m.max(),
        "inside_relative": np.mean(relative_m <= CIRCLE_95 * sigma_rel_m),
        "inside_absolute": np.mean(absolute_m <= CIRCLE_95 * sigma_abs_m),
        "claimed": _rms(sigma_rel_m),
        "claimed_absolute": _rms(sigma_abs_m),
    }
    frame = np.cumsum(comparison.new_frame)
    for span_s in (60, 300, 900):
        later = np.minimum(np.searchsorted(times_s, times_s + span_s - 0.05), len(times_s) - 1)
        pairs = (abs(times_s[later] - times_s - span_s) < 0.6) & (frame[later] == frame)
        if pairs.any():
            figures[f"drift_{span_s}"] = _rms(_lengths(flat_m[later] - flat_m)[pairs])
    return {name: float(value) for name, value in figures.items()}


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.linalg.norm(vectors, axis=1), dtype=np.float64)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
