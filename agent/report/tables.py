"""The figures in words, as HTML."""

from collections import Counter
from collections.abc import Callable, Iterable
from html import escape

import numpy as np

from agent.report.comparison import Comparison
from agent.report.history import DROP, HOLD, NO_PHASE, REPAIRED, SLIPPED
from agent.report.shifts import Jump
from agent.report.track import Track
from agent.shifts import way_words


def length(value_m: float) -> str:
    if value_m >= 1000:
        return f"{value_m / 1000:.1f} km"
    if value_m >= 0.9995:
        return f"{value_m:.{2 if value_m < 10 else 0}f} m"
    return f"{value_m * 100:.1f} cm"


def duration(value_s: float) -> str:
    if value_s < 59.95:
        return f"{round(value_s, 1):g} s"
    minutes, seconds = divmod(round(value_s), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def share(value: float) -> str:
    return "100 %" if value == 1 else f"{min(value * 100, 99.9):.1f} %"


def count(value: float) -> str:
    return f"{value:,.0f}"


# By the figure's name: its label, its form and what it means.
_ROWS: dict[str, tuple[str, Callable[[float], str], str]] = {
    "horizontal": ("Horizontal error", length, "RMS, from the start"),
    "horizontal_95": ("95 % of errors under", length, "horizontal, from the start"),
    "worst": ("Worst error", length, "horizontal, from the start"),
    "spatial": ("3D error", length, "RMS, from the start"),
    "drift_60": ("Drift in 1 minute", length, "RMS change of the horizontal error"),
    "drift_300": ("Drift in 5 minutes", length, "RMS change of the horizontal error"),
    "drift_900": ("Drift in 15 minutes", length, "the same, often called pass-to-pass"),
    "jump": ("Largest step", length, "of the error, between neighbouring epochs"),
    "absolute": ("Error on the Earth", length, "horizontal RMS, as sent"),
    "worst_absolute": ("Worst on the Earth", length, "horizontal, as sent"),
    "claimed": ("Claimed error", length, "horizontal RMS, from the start"),
    "claimed_last": ("Claimed bound at the end", length, "95 %, from the start"),
    "inside_relative": ("Inside the 95 % bound", share, "of errors, from the start"),
    "claimed_absolute": ("Claimed error on the Earth", length, "horizontal RMS"),
    "inside_absolute": ("Inside the 95 % bound", share, "of errors, on the Earth"),
    "wait_s": ("Wait for carrier phase", duration, "from the first position"),
    "tracked_share": ("Phase-tracked", share, "of epochs, once it began"),
    "slips": ("Cycle slips", count, "on all satellites"),
    "repaired": ("Slips repaired", count, "their whole cycles were recovered"),
    "outages_healed": ("Outages healed", count, "their drift was taken out of the track"),
    "outages_unhealed": ("Outages not healed", count, "their drift stays in the track and bound"),
    "frame_shifts": ("Frame shifts", count, "on command, after a loss, or by a large correction"),
    "largest_shift": ("Largest shift", length, "horizontal, from one frame to the next"),
    "scored_s": ("Compared", duration, "from the first to the last common epoch"),
    "coverage": ("Coverage", share, "of the reference's epochs were compared"),
}
_HEADLINES = ("horizontal", "worst", "inside_relative", "absolute", "tracked_share")
_HEADLINES_ALONE = ("claimed", "claimed_last", "claimed_absolute", "wait_s", "tracked_share")
# The worst error from the start leaves the shifts out, and would hide a wrong one.
_HEADLINES_SHIFTED = ("horizontal", "worst_absolute", "inside_relative", "absolute")


def headlines(figures: dict[str, float]) -> list[tuple[str, str, str]]:
    """Label, value and meaning of the few figures that matter most."""
    compared = _HEADLINES_SHIFTED if "largest_shift" in figures else _HEADLINES
    names = compared if "horizontal" in figures else _HEADLINES_ALONE
    return _worded(figures, ("largest_shift", *names))


def tiles(headlines: list[tuple[str, str, str]]) -> str:
    return "".join(
        f"<div><dt>{label}</dt><dd>{value}<small>{meaning}</small></dd></div>"
        for label, value, meaning in headlines
    )


def figures_table(figures: dict[str, float]) -> str:
    rows = [
        f"<tr><th>{label} <small>{meaning}</small></th><td>{value}</td></tr>"
        for label, value, meaning in _worded(figures, _ROWS)
    ]
    half = (len(rows) + 1) // 2
    return "".join(f"<table>{''.join(part)}</table>" for part in (rows[:half], rows[half:]))


def reasons_table(track: Track) -> str:
    rows = [
        (reason[:200], duration(epochs * track.interval_s))
        for reason, epochs in track.reasons.most_common()
    ]
    return table(("Why fixes were not phase-tracked", "Time"), rows) if rows else ""


def shifts_table(track: Track, comparison: Comparison | None) -> str:
    rows = []
    for jump in track.shifts.kept:
        shift = jump.shift
        gap = f", with any travel in {duration(shift.gap_s)}" if shift.gap_s else ""
        rows.append(
            (
                shift.time[11:19],
                duration(track.elapsed_s[jump.after]),
                length(jump.horizontal_m) + gap,
                way_words(shift.east_m, shift.north_m, shift.up_m),
                *(_errors_beside(jump, comparison) if comparison else ()),
            )
        )
    errors = ("Error on the Earth before", "After") if comparison else ()
    return table(("UTC", "From the start", "Size", "Way", *errors), rows)


def _errors_beside(jump: Jump, comparison: Comparison) -> list[str]:
    """At the last compared epoch before the shift, and the first after it."""
    after = int(np.searchsorted(comparison.epoch, jump.after))
    errors_m = comparison.absolute_enu_m
    return [
        length(np.hypot(*errors_m[entry, :2])) if 0 <= entry < len(errors_m) else "not compared"
        for entry in (after - 1, after)
    ]


def satellites_table(totals: dict[str, Counter[str]]) -> str:
    rows = []
    for name, uses in totals.items():
        held, dropped = uses[HOLD] + uses[REPAIRED], uses[DROP] + uses[SLIPPED]
        parts = (held, dropped, uses[NO_PHASE], uses.total() - held - dropped - uses[NO_PHASE])
        shares = [share(part / uses.total()) for part in parts]
        rows.append(
            (name, count(uses.total()), *shares, *map(count, (uses[REPAIRED], uses[SLIPPED])))
        )
    names = ("Epochs", "Hold", "Drop", "No phase", "Unused", "Repaired", "Not repaired")
    return table(("Satellite", *names), rows)


def _worded(figures: dict[str, float], names: Iterable[str]) -> list[tuple[str, str, str]]:
    rows = [(_ROWS[name], figures[name]) for name in names if name in figures]
    start = "within each frame" if "largest_shift" in figures else "from the start"
    return [
        (label, form(value), meaning.replace("from the start", start))
        for (label, form, meaning), value in rows
    ]


def table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    def cells(first: str, *others: str) -> str:
        numbers = "".join(f"<td>{escape(text)}</td>" for text in others)
        return f"<tr><th>{escape(first)}</th>{numbers}</tr>"

    return f"<table><thead>{cells(*header)}</thead>{''.join(cells(*row) for row in rows)}</table>"
