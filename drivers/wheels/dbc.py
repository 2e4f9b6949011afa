"""A `Layout` from the signals that a user names in a DBC file."""

import difflib
import itertools
import logging
import math
import re
from dataclasses import replace

from drivers.errors import InputError
from drivers.text import read_text
from drivers.wheels.dbc_file import DbcMessage, DbcSignal, dbc_messages
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import (
    EXTENDED,
    WHOLE_ID,
    WILD,
    Field,
    Layout,
    Quantity,
    Signal,
    parameter_group,
)

_CHOICE = re.compile(
    r"\s*(?:(?P<message>\w+)\s*\.\s*)?(?P<signal>\w+)"
    r"\s*(?:\[(?P<unit>[^\]]*)\])?\s*(?:==?\s*(?P<value>.*\S))?\s*"
)
_MOST_MULTIPLEXERS = 8
_DEGREE = math.pi / 180
_SPELLINGS = (
    (r"\s|[\[\]()]|â", ""),
    (r"°|º|degrees?", "deg"),
    (r"(/|per)sec(ond)?", "/s"),
    (r"^(kph|kmh|kmph|km/hr)$", "km/h"),
    (r"^mps$", "m/s"),
    (r"^(1|r|u)/min$", "rpm"),
    (r"^(revs?|revolutions?|turn)\b", "turns"),
    (r"^(count|ticks?|pulses?)\b", "counts"),
)

_Units = dict[str, tuple[Quantity, float]]

log = logging.getLogger(__name__)


def dbc_layout(settings: WheelSettings) -> Layout:
    catalogue = _Catalogue(settings)
    keys = ("speed_signal",) if settings.speed_signal else ("left_signal", "right_signal")
    travel = tuple(catalogue.measurement(key, _travel_units(settings)) for key in keys)
    signed = settings.signed or all(signal.field.type != "unsigned" for signal in travel)
    layout = Layout(travel, signed=signed)
    if settings.turn_signal:
        layout = replace(layout, turn=catalogue.measurement("turn_signal", _turn_units(settings)))
    if settings.reverse_signal:
        gear, reverse = catalogue.gear("reverse_signal")
        layout = replace(layout, gear=gear, reverse_gear=reverse)
    return layout


def _travel_units(settings: WheelSettings) -> _Units:
    turn_m = settings.motor_turn_m
    lengths_m = {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "turns": turn_m}
    lengths_m |= {"rad": turn_m / math.tau, "deg": turn_m / 360}
    lengths_m["counts"] = turn_m / settings.counts_per_turn
    speeds_m_s = {f"{unit}/s": length_m for unit, length_m in lengths_m.items()}
    speeds_m_s |= {"km/h": 1 / 3.6, "mph": 0.44704, "rpm": turn_m / 60}
    units = {unit: (Quantity.SPEED, scale) for unit, scale in speeds_m_s.items()}
    return units | {unit: (Quantity.COUNTER, scale) for unit, scale in lengths_m.items()}


def _turn_units(settings: WheelSettings) -> _Units:
    return {
        "rad/s": (Quantity.TURN_RATE, 1),
        "deg/s": (Quantity.TURN_RATE, _DEGREE),
        "1/m": (Quantity.CURVATURE, 1),
        "1/km": (Quantity.CURVATURE, 1e-3),
        "rad": (Quantity.STEERING, 1 / settings.steering_ratio),
        "deg": (Quantity.STEERING, _DEGREE / settings.steering_ratio),
    }


class _Catalogue:
    def __init__(self, settings: WheelSettings) -> None:
        self._settings = settings
        self._signals = {
            f"{message.name}.{signal.name}": (message, signal)
            for message in dbc_messages(read_text(settings.dbc))
            for signal in message.signals.values()
        }
        if not self._signals:
            raise InputError(f"wheels.dbc: {settings.dbc} is no DBC file: it describes no signal")

    def measurement(self, key: str, units: _Units) -> Signal:
        choice, message, signal = self._find(key)
        written = choice["unit"] or signal.unit
        unit = written.lower()
        for pattern, spelling in _SPELLINGS:
            unit = re.sub(pattern, spelling, unit)
        if unit not in units or choice["value"]:
            raise InputError(
                f"wheels.{key}: {signal.name} has the unit {written!r}; write"
                f' "{message.name}.{signal.name} [UNIT]" with one of {", ".join(units)}'
            )
        if not signal.scale or not abs(signal.scale) + abs(signal.offset) < WILD:
            raise InputError(f"wheels.dbc: {signal.name} has no usable factor and offset: mend it")
        quantity, scale = units[unit]
        modulus = self._settings.counter_modulus
        found = _signal(quantity, message, signal)
        return replace(
            found, scale=signal.scale * scale, offset=signal.offset * scale, modulus=modulus
        )

    def gear(self, key: str) -> tuple[Signal, int]:
        """The signal, and its raw value in reverse."""
        choice, message, signal = self._find(key)
        value = choice["value"] or ""
        raw_of = {name.lower(): raw for raw, name in signal.choices.items()}
        reverse = raw_of.get(value.lower())
        if reverse is None and re.fullmatch(r"-?\d{1,18}", value, re.ASCII) and signal.scale:
            raw = (int(value) - signal.offset) / signal.scale
            reverse = round(raw) if math.isfinite(raw) else None
        if reverse is None:
            raise InputError(
                f'wheels.{key}: write "{message.name}.{signal.name} = VALUE", with the value that'
                f" means reverse: {', '.join([*raw_of, 'a number'])}"
            )
        return _signal(Quantity.GEAR, message, signal), reverse

    def _find(self, key: str) -> tuple[re.Match[str], DbcMessage, DbcSignal]:
        choice = _CHOICE.fullmatch(getattr(self._settings, key))
        if choice is None:
            raise InputError(f"wheels.{key}: write it as MESSAGE.SIGNAL")
        wanted = f"{choice['message'] or ''}.{choice['signal']}"
        ending = wanted.lower() if choice["message"] is None else None
        names = [wanted] if wanted in self._signals else []
        names = names or [
            name
            for name in self._signals
            if (name.lower().endswith(ending) if ending else name.lower() == wanted.lower())
        ]
        if len(names) == 1:
            message, signal = self._signals[names[0]]
            if flaw := message.flaw or signal.flaw:
                raise InputError(f"wheels.{key}: {self._settings.dbc}, {flaw}: mend it")
            return choice, message, signal
        nearest = names[:5] or difflib.get_close_matches(wanted, self._signals, cutoff=0.3)
        raise InputError(
            f"wheels.{key}: {self._settings.dbc} has {len(names) or 'no'} signals named"
            f" {wanted.lstrip('.')}" + (f"; try {' or '.join(nearest)}" if nearest else "")
        )


def _signal(quantity: Quantity, message: DbcMessage, signal: DbcSignal) -> Signal:
    can_id, mask = message.number & WHOLE_ID, WHOLE_ID
    # A J1939 file gives each group a made-up sender and priority.
    if can_id & EXTENDED and message.is_j1939:
        can_id, mask = parameter_group(can_id >> 8 & 0x3FFFF)
    only_if = []
    inner = signal
    for _ in range(_MOST_MULTIPLEXERS):  # those of a bad file may form a ring
        if not inner.multiplexer_values:
            break
        outer = message.multiplexer_of(inner)
        if outer is None and _needs_no_multiplexer(message, inner):
            log.warning(
                "wheels.dbc: %s is multiplexed, but %s has no multiplexer, so it is read from"
                " every frame: mark the multiplexer with M, or remove the signal's mark",
                *(inner.name, message.name),
            )
            break
        if outer is None or outer.flaw:
            raise InputError(
                f"wheels.dbc: {inner.name} is multiplexed, but {message.name} has no multiplexer"
                " that can be read: mend it"
            )
        only_if.append((_field(outer), frozenset(itertools.chain(*inner.multiplexer_values))))
        inner = outer
    field, valid = _field(signal), _valid(quantity, signal, message.is_j1939)
    return Signal(quantity, can_id, field, id_mask=mask, valid=valid, only_if=tuple(only_if))


def _needs_no_multiplexer(message: DbcMessage, signal: DbcSignal) -> bool:
    """Not if a flaw may hide one, or if the signal takes turns with another in its bits."""
    bits, values = signal.bits, signal.multiplexer_values
    return not any(
        other.flaw or (other.multiplexer_values not in ((), values) and bits & other.bits)
        for other in message.signals.values()
    )


def _field(signal: DbcSignal) -> Field:
    if signal.length not in ((32, 64) if signal.type == "float" else range(1, 65)):
        raise InputError(f"wheels.dbc: {signal.name} can't be {signal.length} bits long")
    byte, bit = divmod(signal.start, 8)
    if signal.order == "little":
        size = (bit + signal.length + 7) // 8
        field = Field(byte, size, "little", shift=bit, bits=signal.length)
    else:  # the start is the most significant bit
        span = 7 - bit + signal.length
        field = Field(byte, (span + 7) // 8, "big", shift=-span % 8, bits=signal.length)
    return replace(field, type=signal.type)


def _valid(quantity: Quantity, signal: DbcSignal, is_j1939: bool) -> tuple[float, float]:
    """The raw values that are measurements.

    A file's range counts only where it cuts off a few top codes, "error" and "not available":
    many files give every signal the same range, [0|1] or [0|255], whatever it holds.
    """
    codes = 1 << signal.length
    if signal.type != "unsigned" or quantity is Quantity.GEAR:
        return -math.inf, math.inf
    if is_j1939 and signal.length >= 8:
        return 0, codes // 256 * 0xFB - 1
    if signal.maximum is not None and signal.scale > 0:
        highest = (signal.maximum - signal.offset) / signal.scale + 0.5
        if highest >= 0.9 * codes:
            return 0, highest
    # A value with a name of its own, at the very top, is "SNA" or the like.
    return 0, codes - 2 if codes - 1 in signal.choices else math.inf
