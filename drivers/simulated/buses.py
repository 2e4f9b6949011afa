"""Where the wheels' frames go: a serial CAN adapter on a pty, or a bus of python-can."""

import contextlib
from pathlib import Path

from drivers.errors import InputError
from drivers.simulated.cable import Cable
from drivers.simulated.wheels import AGILEX_MOTION_ID

_LONGEST_COMMAND_BYTES = 64


class SlcanAdapter:
    """Speaks the LAWICEL protocol, which python-can and `slcand` call slcan."""

    def __init__(self, path: Path) -> None:
        self.frames_from_host = 0
        self._listening = True
        self._unfinished = b""
        self.cable = Cable(path, self._answer, self._power_cycle)

    def send(self, data: bytes) -> None:
        if self._listening:
            self.cable.send(f"t{AGILEX_MOTION_ID:03X}{len(data)}{data.hex().upper()}\r".encode())

    def close(self) -> None:
        self.cable.unplug()

    def _power_cycle(self) -> None:
        self._listening, self._unfinished = False, b""

    def _answer(self, data: bytes) -> bytes:
        *commands, rest = (self._unfinished + data).split(b"\r")
        self._unfinished = rest[:_LONGEST_COMMAND_BYTES]
        for command in commands:
            if command in (b"O", b"L", b"C"):
                self._listening = command != b"C"
            self.frames_from_host += command.startswith((b"t", b"T", b"r", b"R"))
        return b"\r" * len(commands)


class CanBus:
    def __init__(self, interface: str, channel: str) -> None:
        import can  # slow to import

        try:
            self._bus = can.Bus(interface=interface, channel=channel, ignore_config=True)
        except (can.CanError, OSError, ValueError, NotImplementedError, ImportError) as error:
            raise InputError(f"cannot open the CAN bus {interface}:{channel}: {error}") from error

    def send(self, data: bytes) -> None:
        import can

        message = can.Message(arbitration_id=AGILEX_MOTION_ID, is_extended_id=False, data=data)
        with contextlib.suppress(can.CanError, OSError):  # a link that is down loses frames
            self._bus.send(message, timeout=0)

    def close(self) -> None:
        self._bus.shutdown()
