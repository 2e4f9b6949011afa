"""What to set in a receiver, as keys for an F9 or as the older messages for an M8.

Everything goes to RAM, and only the port that we are on is touched. The choice of signals is in
`bands`.
"""

import importlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum

from drivers.receiver.exchange import Request
from drivers.ubx.frames import Kind, encode_frame

_GET_RAM, _SET_RAM = 0, 1  # a layer's number, and its bit
_VALGET_ANSWER = bytes([1, _GET_RAM, 0, 0])  # version, layer and position
_KEY_BYTES = 4
# On HPG 1.5x with four systems an F9P measures at 10 Hz, but solves at 7, or 5 with corrections.
# Raw output follows the measurements (interface description, CFG-RATE), and we use no solution.
_MOST_SOLUTIONS_HZ = 5


class Interface(IntEnum):
    """The receiver's end of the link, numbered as in CFG-PRT."""

    UART1 = 1
    UART2 = 2
    USB = 3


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


def settings_for(has_keys: bool, interface: Interface, rate_hz: int) -> list[Setting]:
    """In the order that gives measurements soonest and never floods the link with NMEA."""
    plan = _key_settings if has_keys else _message_settings
    return plan(interface, round(1_000 / rate_hz), rate_hz)


def _key_settings(interface: Interface, period_ms: int, rate_hz: int) -> list[Setting]:
    port = interface.name
    epochs_per_solution = math.ceil(rate_hz / _MOST_SOLUTIONS_HZ)
    each_second = round(rate_hz / epochs_per_solution)  # status messages count solutions
    return [
        key_setting(f"CFG-{port}OUTPROT-NMEA", 0, needed=False),
        key_setting(f"CFG-MSGOUT-UBX_RXM_RAWX_{port}", 1),
        key_setting(f"CFG-MSGOUT-UBX_RXM_SFRBX_{port}", 1),
        key_setting("CFG-RATE-MEAS", period_ms),
        key_setting("CFG-RATE-NAV", epochs_per_solution, needed=False),
        key_setting("CFG-RATE-TIMEREF", 1, needed=False),  # GPS time
        key_setting(f"CFG-MSGOUT-UBX_MON_RF_{port}", each_second, needed=False),
        key_setting(f"CFG-MSGOUT-UBX_NAV_STATUS_{port}", each_second, needed=False),
        key_setting(f"CFG-MSGOUT-UBX_SEC_SIG_{port}", each_second, needed=False),  # from HPG 1.50
        key_setting("CFG-ITFM-ENABLE", 1, needed=False),  # until HPG 1.32
    ]


def _message_settings(interface: Interface, period_ms: int, rate_hz: int) -> list[Setting]:
    def output(kind: Kind, every: int, needed: bool = True) -> Setting:
        name = f"CFG-MSG for {kind.name.replace('_', '-')}"
        subject = kind.to_bytes(2)
        return _message_setting(name, Kind.CFG_MSG, subject, 2 + interface, bytes([every]), needed)

    def detect_jamming(answer: bytes) -> bytes | None:
        config = int.from_bytes(answer, "little")
        wanted = config | 1 << 31
        return None if wanted == config else _message(Kind.CFG_ITFM, _little(wanted, len(answer)))

    ubx_only = _little(1, 2)
    rate = _little(period_ms, 2) + _little(1, 2) + _little(1, 2)
    return [
        _message_setting("CFG-PRT", Kind.CFG_PRT, bytes([interface]), 14, ubx_only, needed=False),
        output(Kind.RXM_RAWX, 1),
        output(Kind.RXM_SFRBX, 1),
        _message_setting("CFG-RATE", Kind.CFG_RATE, b"", 0, rate),
        output(Kind.MON_HW, rate_hz, needed=False),
        output(Kind.NAV_STATUS, rate_hz, needed=False),
        Setting("CFG-ITFM", poll(Kind.CFG_ITFM), detect_jamming, needed=False),
    ]


def _little(value: int, length: int) -> bytes:
    return value.to_bytes(max(length, (value.bit_length() + 7) // 8), "little")
