"""Every other adapter, through python-can. It costs megabytes, so import this only for them."""

import fcntl
import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import can

from drivers.errors import InputError
from drivers.wheels.adapter import Adapter, Arrival
from drivers.wheels.signals import EXTENDED, Frame, Signal

# python-can logs each failed attempt. `BusReader.problem` says the same, once.
logging.getLogger("can").setLevel(logging.CRITICAL)


def frame_from_message(message: can.Message) -> Frame | None:
    """None for error and remote frames, whose ids and bytes are no measurements."""
    if message.is_error_frame or message.is_remote_frame:
        return None
    can_id = message.arbitration_id | (EXTENDED if message.is_extended_id else 0)
    return Frame(float(message.timestamp), can_id, bytes(message.data), str(message.channel))


class PythonCan(Adapter):
    def __init__(
        self, interface: str, channel: str, bitrate: int, signals: Sequence[Signal]
    ) -> None:
        super().__init__()
        if interface not in can.VALID_INTERFACES:
            raise InputError(f"python-can has no interface {interface!r}: check wheels.interface")
        filters: list[can.typechecking.CanFilter] = [
            {
                "can_id": can_id & ~EXTENDED,
                "can_mask": mask & ~EXTENDED,
                "extended": bool(can_id & EXTENDED),
            }
            for can_id, mask in sorted({(signal.can_id, signal.id_mask) for signal in signals})
        ]
        with ExitStack() as opened:
            _lock_if_device(Path(channel.partition("@")[0]), opened)
            self._bus = can.Bus(
                int(channel) if channel.isdecimal() else channel,
                interface,
                ignore_config=True,
                bitrate=bitrate,
                can_filters=filters or None,
            )
            self._opened = opened.pop_all()

    def receive(self, timeout_s: float) -> list[Arrival]:
        try:
            message = self._bus.recv(timeout_s)
        except (ValueError, IndexError):  # a garbled line from a serial adapter
            self.errors += 1
            return []
        if message is None:
            return []
        if frame := frame_from_message(message):
            self.is_bus_off = False
            return [(frame, time.monotonic())]
        if message.is_error_frame:
            self._count_error_frame(message.arbitration_id)
        return []

    def close(self) -> None:
        with self._opened, suppress(Exception):  # each interface has its own
            self._bus.shutdown()


def _lock_if_device(path: Path, opened: ExitStack) -> None:
    """Two readers of a serial adapter would each get half of its bytes."""
    if path.is_char_device():
        descriptor = os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        opened.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
