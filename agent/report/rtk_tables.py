"""RTK's figures and a trial's, as HTML."""

from html import escape

from agent.payloads import utc_text
from agent.replay.rtk import MOST_KEPT, state_words
from agent.replay.trial.table import Row
from agent.report.rtk_history import STATES
from agent.report.rtk_plots import state_name
from agent.report.tables import duration, length, share, table
from agent.report.track import Track
from estimator.gpstime import assumed_leap_s


def states_table(track: Track) -> str:
    states = track.rtk.tally.states
    rows = [
        (state_name(state), state_words(state), share(states[state] / states.total()))
        for state in STATES
        if state in states
    ]
    return table(("State", "Means", "Epochs"), rows)


def gaps_table(track: Track) -> str:
    tally = track.rtk.tally
    rows = [
        (
            utc_text(gap.start_gps_s, assumed_leap_s(gap.start_gps_s))[11:19],
            duration(gap.start_gps_s - track.time_gps_s[0]),
            gap.cause,
            duration(gap.duration_s),
        )
        for gap in sorted(tally.longest_gaps, key=lambda gap: gap.start_gps_s)
    ]
    title = "Gap at, UTC" if tally.gaps <= MOST_KEPT else f"The {MOST_KEPT} longest gaps, UTC"
    return table((title, "From the start", "Began as", "Lasted"), rows) if rows else ""


def trial_table(rows: list[Row]) -> str:
    header = ("Horizontal error", "Tried", "RMS", "Worst", "Inside the 95 % bound")
    cells = [(_label(row), row.tried, *_figures(row)) for row in rows]
    remarks = (f"{_label(row)}: {row.remark}." for row in rows if row.remark)
    return table(header, cells) + "".join(f"<p><small>{escape(r)}</small></p>" for r in remarks)


def trial_headlines(rows: list[Row]) -> list[tuple[str, str, str]]:
    """Label, value and meaning."""
    return [
        (_label(row), length(row.errors.rms_m), f"horizontal RMS of {row.tried}")
        if row.errors.placed
        else (_label(row), "\N{EN DASH}", row.remark)
        for row in rows
    ]


def _label(row: Row) -> str:
    return row.label[0].upper() + row.label[1:]


def _figures(row: Row) -> tuple[str, ...]:
    if not (errors := row.errors).placed:
        return ("\N{EN DASH}",) * 3
    return length(errors.rms_m), length(errors.worst_m), share(errors.inside / errors.count)
