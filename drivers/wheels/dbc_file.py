"""The signals of a DBC file, read a statement at a time, so that a flaw spoils only its own.

cantools refuses a whole file for one flaw (21 of opendbc 0.3.1's), and costs 7 MB.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from drivers.wheels.dbc_text import STRING, Statement, statements
from drivers.wheels.signals import EXTENDED

_FLAGS = re.ASCII | re.DOTALL
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_ID = r"\s*(\d{1,10})\b\s*+"
_MOST_REPEATS = 256
_MOST_MULTIPLEXED = 1 << 16
_UNASSIGNED = "VECTOR__INDEPENDENT_SIG_MSG"

_MESSAGE = re.compile(_ID + r"([^\s:]+)\s*:", _FLAGS)
_SIGNAL = re.compile(r"\s*([^\s:]+)(?:\s++(m\d{1,18})?([Mm])?)?\s*:(.*)", _FLAGS)
_PLACE = re.compile(
    rf"\s*(\d{{1,4}})\s*\|\s*(\d{{1,4}})\s*@\s*([01])\s*([-+])\s*\({_NUMBER},{_NUMBER}\)"
    rf'\s*(?:\[(?:{_NUMBER}\|{_NUMBER}|[^\]]*)\])?\s*(?:"([^"]*)")?',
    _FLAGS,
)
_OF_SIGNAL = re.compile(_ID + r"([^\s:]+)(.*)", _FLAGS)
_ATTRIBUTE = re.compile(r'\s*"(\w+)"\s*(?:BO_|SG_)' + _ID + r'(?:(\w+)\s*(?="))?"?(\w+)', _FLAGS)
_FRAME_FORMATS = re.compile(r'\s*(?:BO_\s*)?"VFrameFormat"(.*)', _FLAGS)
# Lines that have the shape of a message or a signal, but not its keyword.
_MISTYPED = re.compile(
    rf"{STRING}|\n[ \t]*+(?:"
    r'(?P<signal>[^\n":]{1,80}:[ \t]*\d+[ \t]*\|.*)'
    r'|(?P<message>B[O0]_?[ \t]*\d+[ \t]+\w.*|[^\n":]{0,40}\d[ \t]+\w+[ \t]*:[ \t]*\d.*))',
    re.ASCII | re.IGNORECASE,
)


@dataclass(slots=True)
class DbcSignal:
    name: str
    line_number: int = field(compare=False)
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

    @property
    def bits(self) -> set[int]:
        flip = 7 if self.order == "big" else 0  # such a signal runs down each byte
        first = self.start ^ flip
        return {bit ^ flip for bit in range(first, first + self.length)}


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
    found = list(statements(text))
    for statement in found:
        reader.define(statement)
    for statement in found:  # these may come before their message
        reader.describe(statement.keyword, statement.text)
    return reader.messages()


class _Reader:
    def __init__(self) -> None:
        self._all: list[DbcMessage] = []
        self._by_number: dict[int, list[DbcMessage]] = {}
        self._frame_formats = ["StandardCAN", "ExtendedCAN", "reserved", "J1939PG"]
        self._usual_format = ""

    def define(self, statement: Statement) -> None:
        """Takes in messages and signals."""
        line_number, keyword, text = statement
        at = 0
        if keyword == "BO_" and text.strip():
            self._add_message(_message(line_number, text))
            at = head.end() if (head := _MESSAGE.match(text)) else 0
        elif keyword == "SG_" and text.strip():
            self._add_signal(_signal(line_number, text))
            at = head.start(4) if (head := _SIGNAL.match(text)) else 0
        counted = 0
        for line in _MISTYPED.finditer(text, at):
            line_number += text.count("\n", counted, line.end())
            counted = line.end()
            if line["message"]:
                self._add_message(_flawed_message(line_number, "", line["message"]))
            elif line["signal"] and keyword in ("BO_", "SG_"):
                self._add_signal(_flawed_signal(line_number, "", line["signal"]))

    def describe(self, keyword: str, text: str) -> None:
        """Takes in what is said about them."""
        if keyword in _ADDITIONS and (match := _OF_SIGNAL.match(text)):
            for message in self._by_number.get(_number(match[1]), ()):
                if match[2] in message.signals:
                    _ADDITIONS[keyword](message.signals[match[2]], match[3])
        elif keyword == "BA_" and (match := _ATTRIBUTE.match(text)):
            for message in self._by_number.get(_number(match[2]), ()):
                _set_attribute(message, match[1], match[3], match[4])
        elif keyword.startswith("BA_DEF_") and (match := _FRAME_FORMATS.match(text)):
            names = re.findall(r'"([^"]*)"', match[1])
            if keyword == "BA_DEF_DEF_":
                self._usual_format = names[0] if names else match[1].strip()
            else:
                self._frame_formats = names or self._frame_formats

    def messages(self) -> list[DbcMessage]:
        names = {str(index): name for index, name in enumerate(self._frame_formats)}
        for message in self._all:
            stated = message.frame_format or self._usual_format
            message.frame_format = names.get(stated, stated)
        return [message for message in self._all if message.name != _UNASSIGNED]

    def _add_message(self, message: DbcMessage) -> None:
        self._all.append(message)
        if not message.flaw:
            namesakes = self._by_number.setdefault(message.number, [])
            namesakes[:] = (*namesakes[-7:], message)

    def _add_signal(self, signal: DbcSignal) -> None:
        if not self._all:
            return
        signals = self._all[-1].signals
        first = signals.setdefault(signal.name, signal)
        if first == signal or first.flaw:
            return
        values = first.multiplexer_values
        is_alike = first == replace(signal, multiplexer_values=values)
        if is_alike and signal.multiplexer_values and 0 < len(values) < _MOST_REPEATS:
            first.multiplexer_values += signal.multiplexer_values
        else:  # nothing tells which of the two is meant
            first.flaw = (
                f"lines {first.line_number} and {signal.line_number}:"
                f" {self._all[-1].name} has two signals named {signal.name}"
            )


def _number(digits: str) -> int:
    """Many files leave the mark off an id that needs 29 bits, or off some mentions of it."""
    number = int(digits)
    return number | EXTENDED if number > 0x7FF else number


def _message(line_number: int, text: str) -> DbcMessage:
    if match := _MESSAGE.match(text):
        return DbcMessage(match[2], _number(match[1]))
    return _flawed_message(line_number, "BO_", text)


def _flawed_message(line_number: int, keyword: str, text: str) -> DbcMessage:
    """Its signals must not pass for those of the message before it."""
    names = (re.search(rf"\b[A-Za-z_]\w*{end}", text[:200]) for end in (r"(?=\s*:)", ""))
    name = next((match[0] for match in names if match), "")
    return DbcMessage(name, 0, _flaw(line_number, keyword, text))


def _flawed_signal(line_number: int, keyword: str, text: str) -> DbcSignal:
    words = re.sub(r"(?i)^sg[_\s]|:", " ", text[:200]).split()
    return DbcSignal(words[0] if words else "", line_number, _flaw(line_number, keyword, text))


def _flaw(line_number: int, keyword: str, text: str) -> str:
    return f"line {line_number}: {(keyword + text).splitlines()[0][:80]!r} can't be read"


def _signal(line_number: int, text: str) -> DbcSignal:
    head = _SIGNAL.match(text)
    if not (head and (place := _PLACE.match(head[4]))):
        return _flawed_signal(line_number, "SG_", text)
    start, length, order, sign, scale, offset, least, most, unit = place.groups()
    has_range = most is not None and (float(least) or float(most))
    value = int(head[2][1:]) if head[2] else None
    return DbcSignal(
        head[1],
        line_number,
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
    elif not re.match(r"[\s:]*0\b", text):
        signal.flaw = f"the SIG_VALTYPE_ of {signal.name} is not 0, 1 or 2"


def _add_multiplexer(signal: DbcSignal, text: str) -> None:
    name, _, values = " ".join(text.split()).partition(" ")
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
