"""What the demo shows: a live map on a terminal, and plain lines anywhere else."""

import os
import shutil
import sys
from itertools import zip_longest

from agent.demo.score import Scored
from agent.payloads import FixPayload
from estimator.fix import Quality

_MAP_COLUMNS, _MAP_ROWS = 36, 15
_LEAST_COLUMNS, _LEAST_ROWS = 80, 24
_BRAILLE_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # by row and column
_LINE_PERIOD_S = 2.0
_BAR_COLUMNS, _COLUMNS_PER_M = 16, 10
_DIM, _BOLD, _RED = "2", "1", "31"
_ON_RTK = "RTK fixed", "36"
_QUALITIES: dict[int, tuple[str, str]] = {  # with a terminal colour
    Quality.NONE: ("no position", "31"),
    Quality.CODE: ("code only", "35"),
    Quality.PHASE: ("carrier phase", "32"),
    Quality.DEAD_RECKONING: ("wheels alone", "33"),
}


def can_draw() -> bool:
    columns, rows = shutil.get_terminal_size()
    is_capable = os.environ.get("TERM", "dumb") != "dumb" and "utf" in sys.stdout.encoding.lower()
    return sys.stdout.isatty() and is_capable and columns >= _LEAST_COLUMNS and rows >= _LEAST_ROWS


class Lines:
    """A line every two seconds, and at each change of quality or of RTK's state."""

    def __init__(self) -> None:
        self._shown: tuple[object, ...] | None = None
        self._caption = ""

    def show(self, scored: Scored) -> None:
        moment = (
            scored.fix.quality,
            scored.fix.rtk,
            scored.caption,
            scored.elapsed_s // _LINE_PERIOD_S,
        )
        if moment == self._shown:
            return
        facts = _facts(scored)
        if self._shown is None:
            print(_row({name: name for name in facts}))
        if scored.caption != self._caption:
            print(f"-- {scored.caption}")
        self._shown, self._caption = moment, scored.caption
        print(_row(facts), scored.fix.reason or "", flush=True)


class Map:
    """The route in grey, the fixes over it, and the newest one's figures. Redrawn in place."""

    def __init__(self, route_m: list[complex]) -> None:
        east, north = [at.real for at in route_m], [at.imag for at in route_m]
        self._middle_m = complex(max(east) + min(east), max(north) + min(north)) / 2
        width_m, height_m = max(east) - min(east) + 2, max(north) - min(north) + 2
        self._dots_per_m = min(2 * _MAP_COLUMNS / width_m, 4 * _MAP_ROWS / height_m)
        self._dots = [[0] * _MAP_COLUMNS for _ in range(_MAP_ROWS)]
        self._cells = [[" "] * _MAP_COLUMNS for _ in range(_MAP_ROWS)]
        self._drawn_rows = 0
        for place_m in route_m:
            self._plot(place_m, _DIM)

    def show(self, scored: Scored) -> None:
        fix = scored.fix
        _, colour = _kind(fix)
        error_m = scored.error_m
        here = None if error_m is None else self._plot(scored.true_m + error_m, colour)
        cells = [row.copy() for row in self._cells]
        if here:
            cells[here[0]][here[1]] = _styled("●", colour)
        panel = [
            _styled(f"{name:>14}  ", _DIM) + _styled(text, colour if name == "quality" else _BOLD)
            for name, text in _facts(scored).items()
        ]
        panel[-2] += _bar(error_m, colour)
        panel[-1] += _bar(scored.receiver_error_m, _RED)
        legend = [_QUALITIES[Quality.PHASE], _QUALITIES[Quality.DEAD_RECKONING]]
        legend += [_ON_RTK] * bool(fix.rtk)
        rows = [_styled(scored.caption, _BOLD)]
        beside = zip_longest(cells, ["", *panel], fillvalue="")
        rows += ["".join(row) + text for row, text in beside]
        rows.append("".join(_styled(f"  ⠒⠒ {name}", style) for name, style in legend))
        rows.append(_styled((fix.reason or "")[: _LEAST_COLUMNS - 1], _DIM))
        back = f"\x1b[{self._drawn_rows}F" if self._drawn_rows else ""
        print(back + "".join(f"{row}\x1b[K\n" for row in rows), end="", flush=True)
        self._drawn_rows = len(rows)

    def _plot(self, place_m: complex, style: str) -> tuple[int, int] | None:
        """Each character is a grid of two by four dots, in the style of its latest one."""
        dots = (place_m - self._middle_m) * self._dots_per_m
        column, right = divmod(round(_MAP_COLUMNS + dots.real), 2)
        row, down = divmod(round(2 * _MAP_ROWS - dots.imag), 4)
        if not (0 <= row < _MAP_ROWS and 0 <= column < _MAP_COLUMNS):
            return None
        self._dots[row][column] |= _BRAILLE_DOTS[down][right]
        self._cells[row][column] = _styled(chr(0x2800 + self._dots[row][column]), style)
        return row, column


def _styled(text: str, style: str) -> str:
    return text if os.environ.get("NO_COLOR") else f"\x1b[{style}m{text}\x1b[0m"


def _kind(fix: FixPayload) -> tuple[str, str]:
    return _ON_RTK if fix.rtk == "fixed" else _QUALITIES[fix.quality]


def _bar(error_m: complex | None, style: str) -> str:
    columns = min(round(_COLUMNS_PER_M * abs(error_m or 0)), _BAR_COLUMNS)
    return " " + _styled("█" * columns, style)


def _facts(scored: Scored) -> dict[str, str]:
    def figure(value: float | None, layout: str, scale: float = 1.0) -> str:
        return "-" if value is None else layout.format(value * scale)

    def size(error_m: complex | None) -> str:
        return "-" if error_m is None else f"{100 * abs(error_m):.1f} cm"

    fix = scored.fix
    return {
        "time": f"{scored.elapsed_s:.1f} s",
        "quality": _kind(fix)[0],
        "latitude": figure(fix.lat_deg, "{:.8f}"),
        "longitude": figure(fix.lon_deg, "{:.8f}"),
        "speed": figure(fix.speed_m_s, "{:.2f} m/s"),
        "heading": figure(fix.heading_deg, "{:.1f} deg"),
        "satellites": str(fix.satellites_used),
        "wheels": fix.odometry,
        "RTK": fix.rtk or "off",
        "claimed": figure(fix.sigma_rel_m, "{:.1f} cm", 100),
        "true error": size(scored.error_m),
        "receiver alone": size(scored.receiver_error_m),
    }


def _row(facts: dict[str, str]) -> str:
    widths = (7, 14, 12, 11, 9, 10, 10, 9, 7, 9, 10, 14)
    return " ".join(text.rjust(width) for text, width in zip(facts.values(), widths, strict=True))
