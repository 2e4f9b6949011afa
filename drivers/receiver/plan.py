"""What to set in a receiver, as keys for an F9 or as the older messages for an M8.

Everything goes to RAM, and only the port that we are on is touched. The choice of signals is in
`bands`, and what RTK adds in `rtk`.
"""

import importlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from drivers.receiver.exchange import Request
from drivers.receiver.identity import Identity
from drivers.ubx.frames import Kind, encode_frame

_GET_RAM, _SET_RAM = 0, 1  # a layer's number, and its bit
_VALGET_ANSWER = bytes([1, _GET_RAM, 0, 0])  # version, layer and position
_KEY_BYTES = 4
# On HPG 1.5x with four systems an F9P measures at 10 Hz, but solves at 7, or 5 with corrections.
# Raw output follows the measurements (interface description, CFG-RATE).
MOST_SOLUTIONS_HZ = 5
SOLUTION_RATE = "CFG-RATE-NAV"
_RTCM_3_INPUT_BIT = 8 * 12 + 5  # in CFG-PRT: bit 5 of inProtoMask


class Interface(IntEnum):
    """The receiver's end of the link, numbered as in CFG-PRT."""

    UART1 = 1
    UART2 = 2
    USB = 3


@dataclass(frozen=True, slots=True)
class Rates:
    period_ms: int  # of the measurements
    epochs_per_solution: int
    each_second: int  # solutions, which is what the rates of status messages count

    @classmethod
    def within(cls, rate_hz: int, most_solutions_hz: int) -> "Rates":
        epochs = math.ceil(rate_hz / most_solutions_hz)
        return cls(round(1_000 / rate_hz), epochs, round(rate_hz / epochs))


@dataclass(frozen=True, slots=True)
class Setting:
    name: str
    poll: Request
    change: Callable[[bytes], bytes | None]  # from the poll's answer; None if it is right already
    needed: bool = True  # the others differ between firmwares, or only add to health


def _message(kind: Kind, payload: bytes = b"") -> bytes:
    return encode_frame(*divmod(kind, 256), payload)


def poll(kind: Kind, subject: bytes = b"") -> Request:
    return Request(_message(kind, subject), answer_start=subject)


def load_keys() -> None:
    """Call it before the loop starts: the import takes a fifth of a second."""
    importlib.import_module("pyubx2")


def key_poll(name: str) -> Request:
    from pyubx2 import UBXMessage  # not needed to listen

    read: bytes = UBXMessage.config_poll(_GET_RAM, 0, [name.replace("-", "_")]).serialize()
    return Request(read, _VALGET_ANSWER + read[10:-2])


def key_value(answer: bytes) -> int | None:
    """From the answer to `key_poll`; None if the receiver does not know the key."""
    value = answer[len(_VALGET_ANSWER) + _KEY_BYTES :]
    return int.from_bytes(value, "little") if value else None


def keys_write(names: Iterable[str], value: int) -> bytes:
    """The receiver takes all of them or none."""
    from pyubx2 import UBXMessage

    pairs = [(name.replace("-", "_"), value) for name in names]
    write: bytes = UBXMessage.config_set(_SET_RAM, 0, pairs).serialize()
    return write


def key_setting(name: str, value: int, needed: bool = True) -> Setting:
    write = keys_write([name], value)
    pair = write[10:-2]  # the key and its value, as an answer holds them

    def change(answer: bytes) -> bytes | None:
        return None if answer == _VALGET_ANSWER + pair else write

    return Setting(name, key_poll(name), change, needed)


def _message_setting(
    name: str, kind: Kind, subject: bytes, offset: int, value: bytes, needed: bool = True
) -> Setting:
    """An older message is changed by sending its poll's answer back with other bytes in it."""

    def change(answer: bytes) -> bytes | None:
        wanted = answer[:offset] + value + answer[offset + len(value) :]
        return None if wanted == answer else _message(kind, wanted)

    return Setting(name, poll(kind, subject), change, needed)


def baud_setting(has_keys: bool, interface: Interface, baud: int) -> Setting:
    if has_keys:
        return key_setting(f"CFG-{interface.name}-BAUDRATE", baud)
    value = baud.to_bytes(4, "little")
    return _message_setting("CFG-PRT baud rate", Kind.CFG_PRT, bytes([interface]), 8, value)


def output_setting(
    has_keys: bool, interface: Interface, kind: Kind, every: int, needed: bool = True
) -> Setting:
    if has_keys:
        return key_setting(f"CFG-MSGOUT-UBX_{kind.name}_{interface.name}", every, needed)
    name, subject = f"CFG-MSG for {kind.name.replace('_', '-')}", kind.to_bytes(2)
    return _message_setting(name, Kind.CFG_MSG, subject, 2 + interface, bytes([every]), needed)


def rtcm_input_setting(has_keys: bool, interface: Interface) -> Setting:
    if has_keys:
        return key_setting(f"CFG-{interface.name}INPROT-RTCM3X", 1)
    port = poll(Kind.CFG_PRT, bytes([interface]))
    return Setting("CFG-PRT RTCM 3 input", port, _bit_setter(Kind.CFG_PRT, _RTCM_3_INPUT_BIT))


def settings_for(identity: Identity, interface: Interface, rates: Rates) -> list[Setting]:
    """In the order that gives measurements soonest and never floods the link with NMEA."""
    settings = (_key_settings if identity.has_keys else _message_settings)(interface, rates)
    if identity.has_fusion:
        # With that pin on and silent it can reset as the robot moves off: UBX-22035201, 3.6.2.
        settings.insert(0, key_setting("CFG-SFODO-USE_WT_PIN", 0, needed=False))
    return settings


def _key_settings(interface: Interface, rates: Rates) -> list[Setting]:
    output = partial(output_setting, True, interface)
    return [
        key_setting(f"CFG-{interface.name}OUTPROT-NMEA", 0, needed=False),
        output(Kind.RXM_RAWX, 1),
        output(Kind.RXM_SFRBX, 1),
        key_setting("CFG-RATE-MEAS", rates.period_ms),
        key_setting(SOLUTION_RATE, rates.epochs_per_solution, needed=False),
        key_setting("CFG-RATE-TIMEREF", 1, needed=False),  # GPS time
        output(Kind.MON_RF, rates.each_second, needed=False),
        output(Kind.NAV_STATUS, rates.each_second, needed=False),
        output(Kind.SEC_SIG, rates.each_second, needed=False),  # from HPG 1.50
        key_setting("CFG-ITFM-ENABLE", 1, needed=False),  # until HPG 1.32
    ]


def _message_settings(interface: Interface, rates: Rates) -> list[Setting]:
    output = partial(output_setting, False, interface)
    ubx_only = _little(1, 2)
    rate = _little(rates.period_ms, 2) + _little(rates.epochs_per_solution, 2) + _little(1, 2)
    return [
        _message_setting("CFG-PRT", Kind.CFG_PRT, bytes([interface]), 14, ubx_only, needed=False),
        output(Kind.RXM_RAWX, 1),
        output(Kind.RXM_SFRBX, 1),
        _message_setting("CFG-RATE", Kind.CFG_RATE, b"", 0, rate),
        output(Kind.MON_HW, rates.each_second, needed=False),
        output(Kind.NAV_STATUS, rates.each_second, needed=False),
        Setting("CFG-ITFM", poll(Kind.CFG_ITFM), _bit_setter(Kind.CFG_ITFM, 31), needed=False),
    ]


def _bit_setter(kind: Kind, bit: int) -> Callable[[bytes], bytes | None]:
    def change(answer: bytes) -> bytes | None:
        config = int.from_bytes(answer, "little")
        wanted = config | 1 << bit
        return None if wanted == config else _message(kind, _little(wanted, len(answer)))

    return change


def _little(value: int, length: int) -> bytes:
    return value.to_bytes(max(length, (value.bit_length() + 7) // 8), "little")
