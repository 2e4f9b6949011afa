"""The signals of a DBC file, read a statement at a time, so that a flaw spoils only its own.

cantools refuses a whole file for one flaw (21 of opendbc 0.3.1's), and costs 7 MB.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

_FLAGS = re.ASCII | re.DOTALL
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_ID = r"\s*(\d{1,10})\s+"
_STATEMENT = re.compile(r"[ \t]*([A-Z][A-Z_]*_|VERSION)\b", _FLAGS)
_ESCAPED = re.compile(r'\\"(?!\s*;)')
_LONGEST_STATEMENT_LINES = 1000
_MOST_MULTIPLEXED = 1 << 16
_UNASSIGNED = "VECTOR__INDEPENDENT_SIG_MSG"

_MESSAGE = re.compile(_ID + r"([^\s:]+)\s*:", _FLAGS)
_SIGNAL = re.compile(r"\s*([^\s:]+)(?:\s+(m\d{1,18})?([Mm])?)?\s*:(.*)", _FLAGS)
_PLACE = re.compile(
    rf"\s*(\d{{1,4}})\s*\|\s*(\d{{1,4}})\s*@\s*([01])\s*([-+])\s*\({_NUMBER},{_NUMBER}\)"
    rf'\s*(?:\[(?:{_NUMBER}\|{_NUMBER}|[^\]]*)\])?\s*(?:"([^"]*)")?',
    _FLAGS,
)
_OF_SIGNAL = re.compile(_ID + r"([^\s:]+)(.*)", _FLAGS)
_ATTRIBUTE = re.compile(r'\s*"(\w+)"\s+(?:BO_|SG_)' + _ID + r'(?:(\w+)\s+(?="))?"?(\w+)', _FLAGS)
_FRAME_FORMATS = re.compile(r'\s*(?:BO_\s+)?"VFrameFormat"(.*)', _FLAGS)


@dataclass(slots=True)
class DbcSignal:
    name: str
    flaw: str = ""  # why it can't be read
    start: int = 0
    length: int = 0
    order: Literal["big", "little"] = "little"
    type: Literal["signed", "unsigned", "float"] = "unsigned"
    scale: float = 1.0
    offset: float = 0.0
    maximum: float | None = None
    unit: str = ""
    choices: dict[int, str] = field(default_factory=dict)
    is_multiplexer: bool = False
    multiplexer: str = ""  # the signal that must have one of these values, if the file names it
    multiplexer_values: tuple[range, ...] = ()


@dataclass(slots=True)
class DbcMessage:
    name: str
    number: int  # the id, with bit 31 set if it is extended
    flaw: str = ""
    frame_format: str = ""
    signals: dict[str, DbcSignal] = field(default_factory=dict)  # by their short names

    @property
    def is_j1939(self) -> bool:
        return self.frame_format == "J1939PG"

    def multiplexer_of(self, signal: DbcSignal) -> DbcSignal | None:
        if signal.multiplexer:
            return self.signals.get(signal.multiplexer)
        others = (one for one in self.signals.values() if one is not signal)
        return next((one for one in others if one.is_multiplexer), None)


def dbc_messages(text: str) -> list[DbcMessage]:
    reader = _Reader()
    for number, keyword, rest in _statements(text):
        reader.read(number, keyword, rest)
    return reader.messages()


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Each one's first line number, its keyword, and the rest of it."""
    first, keyword, parts, in_comment = 0, "", [""], False
    for number, line in enumerate(text.split("\n"), 1):
        if not in_comment and (start := _STATEMENT.match(line)):
            yield first, keyword, "\n".join(parts)
            first, keyword, parts = number, start[1], [line[start.end() :]]
        elif len(parts) < _LONGEST_STATEMENT_LINES and not line.lstrip().startswith("//"):
            parts.append(line)
        # A comment may quote a statement. One whose quotes don't pair ends at its semicolon.
        if keyword == "CM_":
            in_comment ^= bool(_ESCAPED.sub("", line).count('"') % 2)
            in_comment &= not line.rstrip().endswith('";')
    yield first, keyword, "\n".join(parts)


class _Reader:
    def __init__(self) -> None:
        self._all: list[DbcMessage] = []
        self._by_number: dict[int, list[DbcMessage]] = {}
        self._frame_formats = ["StandardCAN", "ExtendedCAN", "reserved", "J1939PG"]
        self._usual_format = ""

    def read(self, line_number: int, keyword: str, text: str) -> None:
        if keyword == "BO_" and text.strip():
            self._message(line_number, text)
        elif keyword == "SG_" and self._all and text.strip():
            signal = _signal(line_number, text)
            self._all[-1].signals[signal.name] = signal
        elif keyword in _ADDITIONS and (match := _OF_SIGNAL.match(text)):
            for message in self._by_number.get(int(match[1]), ()):
                if match[2] in message.signals:
                    _ADDITIONS[keyword](message.signals[match[2]], match[3])
        elif keyword == "BA_" and (match := _ATTRIBUTE.match(text)):
            for message in self._by_number.get(int(match[2]), ()):
                _set_attribute(message, match[1], match[3], match[4])
        elif keyword.startswith("BA_DEF_") and (match := _FRAME_FORMATS.match(text)):
            names = re.findall(r'"([^"]*)"', match[1])
            if keyword == "BA_DEF_DEF_":
                self._usual_format = names[0] if names else match[1].strip(" ;\n")
            else:
                self._frame_formats = names or self._frame_formats

    def messages(self) -> list[DbcMessage]:
        names = {str(index): name for index, name in enumerate(self._frame_formats)}
        for message in self._all:
            stated = message.frame_format or self._usual_format
            message.frame_format = names.get(stated, stated)
        return [message for message in self._all if message.name != _UNASSIGNED]

    def _message(self, line_number: int, text: str) -> None:
        if match := _MESSAGE.match(text):
            message = DbcMessage(match[2], int(match[1]))
            namesakes = self._by_number.setdefault(message.number, [])
            namesakes[:] = (*namesakes[-7:], message)
        else:  # its signals must not pass for those of the message before it
            name = re.search(r"[A-Za-z_]\w*(?=\s*:)|\b[A-Za-z_]\w*", text[:200])
            message = DbcMessage(name[0] if name else "", 0, _flaw(line_number, "BO_", text))
        self._all.append(message)


def _flaw(line_number: int, keyword: str, text: str) -> str:
    return f"line {line_number}: {(keyword + text).splitlines()[0][:80]!r} can't be read"


def _signal(line_number: int, text: str) -> DbcSignal:
    head = _SIGNAL.match(text)
    if not (head and (place := _PLACE.match(head[4]))):
        name = text.replace(":", " ").partition("\n")[0].strip().partition(" ")[0]
        return DbcSignal(name, _flaw(line_number, "SG_", text))
    start, length, order, sign, scale, offset, least, most, unit = place.groups()
    has_range = most is not None and (float(least) or float(most))
    value = int(head[2][1:]) if head[2] else None
    return DbcSignal(
        head[1],
        start=int(start),
        length=int(length),
        order="little" if order == "1" else "big",
        type="signed" if sign == "-" else "unsigned",
        scale=float(scale),
        offset=float(offset),
        maximum=float(most) if has_range else None,
        unit=unit or "",
        is_multiplexer=bool(head[3]),
        multiplexer_values=() if value is None else (range(value, value + 1),),
    )


def _set_attribute(message: DbcMessage, key: str, signal_name: str | None, value: str) -> None:
    if key == "VFrameFormat":
        message.frame_format = value
    elif key == "SystemMessageLongSymbol":  # a name of over 32 letters
        message.name = value
    elif key == "SystemSignalLongSymbol" and signal_name in message.signals:
        message.signals[signal_name].name = value


def _add_choices(signal: DbcSignal, text: str) -> None:
    pairs = re.findall(r'(-?\d{1,20})(?:\.0*)?\s*"((?:\\"|[^"])*)"', text, re.ASCII)
    signal.choices = {int(value): name for value, name in pairs}


def _add_type(signal: DbcSignal, text: str) -> None:
    if re.match(r"[\s:]*[12]\b", text):
        signal.type = "float"


def _add_multiplexer(signal: DbcSignal, text: str) -> None:
    name, _, values = text.strip().partition(" ")
    pairs = re.findall(r"\b(\d{1,18})\s*-\s*(\d{1,18})", values, re.ASCII)
    ranges = tuple(range(int(first), int(last) + 1) for first, last in pairs)
    if sum(map(len, ranges)) > _MOST_MULTIPLEXED:
        signal.flaw = f"{signal.name} has over {_MOST_MULTIPLEXED:,} multiplexer values"
    elif ranges:
        signal.multiplexer, signal.multiplexer_values = name, ranges


_ADDITIONS: dict[str, Callable[[DbcSignal, str], None]] = {
    "VAL_": _add_choices,
    "SIG_VALTYPE_": _add_type,
    "SG_MUL_VAL_": _add_multiplexer,
}
