"""One HTML page that needs no other file, no network and no script."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from string import Template

from agent.payloads import utc_text
from agent.replay.rtk import LEAST_GAP_S, rtk_warnings
from agent.replay.trial.table import Row
from agent.report import drawing, rtk_plots, rtk_tables, satellite_plots, tables
from agent.report.comparison import Comparison, compare, local_enu_m
from agent.report.figures import error_figures, track_figures
from agent.report.map_plot import map_plot
from agent.report.scrutiny import clock_note, jump_notes, rounding_notes
from agent.report.shifts import MOST_KEPT
from agent.report.time_plot import time_plot
from agent.report.track import Track
from drivers.errors import InputError
from drivers.tracks.reference import Reference
from estimator.fix import Quality
from estimator.gpstime import assumed_leap_s

_QUALITY_WORDS = {
    Quality.PHASE: "carrier phase",
    Quality.CODE: "code only",
    Quality.DEAD_RECKONING: "dead reckoning",
    Quality.NONE: "no position",
}
_STATE_KEYS = (
    ("area", satellite_plots.HOLD_COLOUR, "Hold"),
    ("area", drawing.AMBER, "Drop"),
    ("area", satellite_plots.CODE_COLOUR, "no phase"),
    ("area", satellite_plots.UNUSED_COLOUR, "unused"),
)
_SLIP_KEYS = (
    ("dot", satellite_plots.REPAIR_COLOUR, "slip, repaired"),
    ("tick", drawing.RED, "slip, not repaired"),
)
_ABOUT_ERRORS = (
    "From the start: less the error at the first carrier-phase fix. This is what a steering"
    " machine feels. On the Earth: with nothing removed. A gap is a gap in either track."
)
_ABOUT_BOUNDS = (
    "These are the estimator's own claims. To check them, give a track from an RTK receiver with"
    " --reference."
)
_ABOUT_SHIFTS = (
    "The position jumped to a new frame, and the robot did not drive that way: at a known point,"
    " on command, after the frame was lost, or by a large correction."
)
_ABOUT_STATES = (
    "A satellite in Hold is tied to its anchor and holds the track in place. After a slip that"
    " can't be repaired it is in Drop, until its phase proves steady."
)
_ABOUT_TRIAL = (
    "RTK was withheld from copies of an estimator that had it, gap after gap. Each is compared with"
    " the receiver's own fixes, so the plots are blank where it had none. The table has the errors"
    " at the gaps' ends. The track below is the one without any RTK."
)
_TRIAL_KEYS = (
    ("line", drawing.BLUE, "error"),
    ("area", drawing.PALE_BLUE, "claimed 95 % bound"),
    ("dot", drawing.INK, "end of a gap"),
)


@dataclass(frozen=True, slots=True)
class Report:
    html: str
    figures: dict[str, float]
    headlines: list[tuple[str, str, str]]  # label, value and meaning
    notes: list[str]  # what a reader must know before trusting the figures
    failure: str | None = None  # why the reference could not be compared


def make_report(
    track: Track,
    name: str,
    reference: Reference | None = None,
    reference_name: str = "",
    *,
    offset_s: float = 0.0,
    warnings: Sequence[str] = (),
) -> Report:
    """`offset_s` is added to the reference's times. `warnings` are those of reading the files."""
    track_enu_m = local_enu_m(track, track)
    comparison = clock = failure = None
    if reference is not None:
        reference = replace(reference, time_gps_s=reference.time_gps_s + offset_s)
        reference_enu_m = local_enu_m(track, reference)
        clock = clock_note(track, track_enu_m, reference, reference_enu_m, offset_s)
        try:
            comparison = compare(track, track_enu_m, reference, reference_enu_m)
        except InputError as error:
            if clock is None:
                raise
            failure, reference_name = str(error).partition(": ")[0], ""
    trial_rows = list(track.rtk.trial.rows()) if track.rtk.trial else []
    if comparison is None and track.rtk.trial and track.rtk.trial.has_compared:
        comparison = compare(track, track_enu_m, track.rtk.reference())
        reference_name = "the receiver's RTK fixes"
    figures = track_figures(track)
    if comparison is not None:
        figures |= error_figures(track, comparison)
    headlines = rtk_tables.trial_headlines(trial_rows) or tables.headlines(figures)
    notes = [clock] if clock else []
    if reference is not None and comparison is not None and not failure:
        notes += rounding_notes(reference, figures["horizontal"]) + jump_notes(comparison)
        notes += [f"The reference's times were moved by {offset_s:+.12g} s."] * bool(offset_s)
    notes += [*warnings, *_notes(track, comparison), *_rtk_notes(track)]
    totals = track.satellites.totals()
    qualities = [
        ("line", drawing.QUALITY_COLOURS[quality], words)
        for quality, words in _QUALITY_WORDS.items()
        if quality in track.quality
    ]
    map_keys = [key for key in qualities if key[1] != drawing.QUALITY_COLOURS[Quality.NONE]]
    time_keys = [("area", drawing.PALE_BLUE, "claimed 95 % bound")]
    if comparison is not None:
        map_keys.append(("wide", drawing.GREY, "reference, same start"))
        time_keys.insert(0, ("line", drawing.BLUE, "error"))
    shifts = ""
    if track.shifts.count:
        map_keys.append(("dotted", drawing.RED, "shift"))
        title = "Shifts" if track.shifts.count <= MOST_KEPT else f"The {MOST_KEPT} largest shifts"
        shifts = _card(title, tables.shifts_table(track, comparison), about=_ABOUT_SHIFTS)
    map_keys += [("ring", drawing.INK, "start"), ("square", drawing.INK, "end")]
    time_keys += [("area", colour, words) for _, colour, words in qualities]
    sky = states = ""
    with drawing.style():
        above = _card("Track", map_plot(track, track_enu_m, comparison), *map_keys)
        title, about = ("Error", _ABOUT_ERRORS) if comparison else ("Claimed error", _ABOUT_BOUNDS)
        errors = _card(title, time_plot(track, comparison), *time_keys, about=about)
        trial, rtk = _trial_card(track, trial_rows), _rtk_card(track)
        if names := list(totals):
            sky = _card("Sky", satellite_plots.sky_plot(track.satellites, names), *_STATE_KEYS)
            plot = satellite_plots.states_plot(track, names)
            table = tables.satellites_table(totals)
            plot += f"<details><summary>Each satellite in numbers</summary>{table}</details>"
            states = _card("Satellites", plot, *_STATE_KEYS, *_SLIP_KEYS, about=_ABOUT_STATES)
    html = Template(Path(__file__).with_name("page.html").read_text("utf-8")).substitute(
        name=escape(name),
        facts=escape(" · ".join(_facts(track, figures, reference_name))),
        notes="".join(f'<p class="note">{escape(note)}</p>' for note in notes),
        tiles=tables.tiles(headlines),
        trial=trial,
        rtk=rtk,
        above=above + sky,
        shifts=shifts,
        errors=errors,
        states=states,
        figures=tables.figures_table(figures),
        reasons=tables.reasons_table(track),
    )
    return Report(html, figures, headlines, notes, failure)


def _card(title: str, content: str, *keys: tuple[str, str, str], about: str = "") -> str:
    legend = "".join(
        f'<li><i class="{shape}" style="color:{colour}"></i>{words}</li>'
        for shape, colour, words in keys
    )
    content = content.replace("<svg", f'<svg role="img" aria-label="Plot: {title}"', 1)
    return (
        f"<section><header><h2>{title}</h2><ul>{legend}</ul></header>"
        f'{f"<p>{escape(about)}</p>" if about else ""}<div class="plot">{content}</div></section>'
    )


def _trial_card(track: Track, rows: list[Row]) -> str:
    if not rows:
        return ""
    plot = rtk_plots.gaps_plot(track)
    keys = _TRIAL_KEYS if plot else ()
    return _card("RTK trial", plot + rtk_tables.trial_table(rows), *keys, about=_ABOUT_TRIAL)


def _rtk_card(track: Track) -> str:
    if not (tally := track.rtk.tally).states:
        return ""
    about = "What became of the receiver's own solution"
    about += ", in the estimator that was given it." if track.rtk.trial else "."
    if tally.has_fixes:
        about += (
            f" Gaps of {LEAST_GAP_S:.0f} s or more: {tally.gaps:,}."
            f" False fixes refused: {tally.false_fixes:,}."
        )
    numbers = rtk_tables.states_table(track) + rtk_tables.gaps_table(track)
    details = f"<details><summary>States and gaps in numbers</summary>{numbers}</details>"
    return _card("RTK", rtk_plots.rtk_plot(track) + details, about=about)


def _facts(track: Track, figures: dict[str, float], reference_name: str) -> list[str]:
    start_gps_s = float(track.time_gps_s[0])
    facts = [
        utc_text(start_gps_s, assumed_leap_s(start_gps_s))[:19].replace("T", " ") + " UTC",
        f"{tables.duration(figures['duration_s'])} at {1 / track.interval_s:.3g} Hz",
        f"{tables.length(figures['distance'])} driven",
    ]
    return [*facts, f"compared with {reference_name}"] if reference_name else facts


def _notes(track: Track, comparison: Comparison | None) -> list[str]:
    notes = []
    if track.damaged_lines:
        notes.append(
            "Lines of the track that were damaged, and skipped:"
            f" {track.damaged_lines:,}{track.first_damage}."
        )
    if track.frame_earth.any():
        notes.append(
            "In the Earth frame nothing counts from the start: errors and bounds so labelled are"
            " those on the Earth, and drift includes the settling."
        )
    if track.shifts.count:
        largest = max(track.shifts.kept).shift
        notes.append(
            f"Shifts of the frame (dotted lines): {track.shifts.count:,}, the largest at"
            f" {largest.time[11:19]} UTC by {largest.words}. Errors and bounds from the start count"
            " from each shift anew, so a wrong shift shows only in the error on the Earth."
        )
    if comparison is None:
        return notes
    if Quality.PHASE not in track.quality[comparison.epoch]:
        notes.append("No compared fix was phase-tracked, so errors count from the first fix.")
    if comparison.reference.fixed is False:
        notes.append("The reference has no RTK fixed epoch: its own error is in these figures.")
    if left_out := comparison.reference.left_out:
        kept = len(comparison.reference.time_gps_s)
        notes.append(
            f"Only the reference's RTK fixed epochs count: {kept:,} of {kept + left_out:,}."
        )
    return notes


def _rtk_notes(track: Track) -> list[str]:
    notes = [
        f"{warning[0].upper()}{warning[1:]}."
        for warning in rtk_warnings(track.rtk.tally, track.rtk.trial)
    ]
    if track.rtk.has_base_frame:
        notes.append(
            "In the RTK base's frame, bounds from the start and on the Earth are both against the"
            " base, whose own position counts as true."
        )
    return notes
