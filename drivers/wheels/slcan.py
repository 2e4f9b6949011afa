"""A serial CAN adapter that speaks the LAWICEL protocol.

python-can reads it a byte at a time, which a busy bus outruns, and gives up at a garbled byte.
docs/performance.md compares the two.
"""

import os
import re
import select
import time
from collections.abc import Sequence
from contextlib import suppress

import serial

from drivers.errors import InputError
from drivers.wheels.adapter import Adapter, Arrival
from drivers.wheels.signals import EXTENDED, FD_SIZES, Frame, Signal, id_filter

# The command S0 sets the first, S1 the second, and so on.
_BITRATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 10**6, 83_300)
_USUAL_BAUD = 115_200
_COMMAND_S = 0.01
_WRITE_S = 1.0
_GATHER_S = 0.005  # waking costs more than parsing, so a busy bus is read no oftener than this
_READ_BYTES = 16_384
_NEARLY_FULL_BYTES = 2048  # a terminal hands over 4 kB at most
_LONGEST_LINE_BYTES = 160
_STAMP_DIGITS = (0, 4, 8)  # an adapter may add its own clock, which is not used

# t and T are classic frames, x is the CANdapter's T, and the others are CAN FD.
_FRAME = re.compile(
    rb"[^!-~]*(?:[tdb]([0-7][0-9A-Fa-f]{2})|[TxDB]([01][0-9A-Fa-f]{7}))"
    rb"([0-9A-Fa-f])([0-9A-Fa-f]*)\s*"
)
_REPLY = re.compile(rb"\s*(?:[^tTxdDbB\x80-\xff][ -~]*)?")  # or a remote frame


class SlcanDecoder:
    """Bytes in, the frames that carry `signals` out; with no signals, all data frames."""

    def __init__(self, signals: Sequence[Signal] = ()) -> None:
        self.garbled = 0
        self.sound = 0
        self._is_wanted = id_filter(signals)
        self._rest = b""

    def feed(self, data: bytes, stamp_s: float) -> list[Frame]:
        *lines, rest = (self._rest + data).replace(b"\a", b"\r").split(b"\r")
        self._rest = rest[: _LONGEST_LINE_BYTES + 1]
        frames = []
        for line in lines:
            if len(line) > _LONGEST_LINE_BYTES:
                self.garbled += 1
            elif not (match := _FRAME.fullmatch(line)):
                self.garbled += not _REPLY.fullmatch(line)
            elif frame := self._frame(match, stamp_s):
                frames.append(frame)
        return frames

    def _frame(self, match: re.Match[bytes], stamp_s: float) -> Frame | None:
        short_id, long_id, code, digits = match.groups()
        size = 2 * FD_SIZES[int(code, 16)]
        if len(digits) - size not in _STAMP_DIGITS:
            self.garbled += 1
            return None
        self.sound += 1
        can_id = int(short_id, 16) if short_id else int(long_id, 16) | EXTENDED
        if not self._is_wanted(can_id):
            return None
        return Frame(stamp_s, can_id, bytes.fromhex(digits[:size].decode()))


class Slcan(Adapter):
    """`channel` is a device or a pyserial URL, perhaps with `@BAUD` after it."""

    boot_s = 2.0  # opening the port resets an Arduino, which then misses the first commands

    def __init__(self, channel: str, bitrate: int, signals: Sequence[Signal]) -> None:
        super().__init__()
        if bitrate not in _BITRATES:
            rates = ", ".join(map(str, sorted(_BITRATES)))
            raise InputError(f"slcan can't run at {bitrate} bit/s: wheels.bitrate may be {rates}")
        name, _, baud = channel.partition("@")
        if baud and not baud.isdecimal():
            raise InputError(f"wheels.channel: write the baud rate as in {name}@{_USUAL_BAUD}")
        self._is_url = "://" in name
        self._port = serial.serial_for_url(
            name,
            int(baud or _USUAL_BAUD),
            timeout=_GATHER_S,
            write_timeout=None if self._is_url else _WRITE_S,
            exclusive=True,
        )
        self._decoder = SlcanDecoder(signals)
        self._start_commands = b"C", b"S%d" % _BITRATES.index(bitrate), b"O"
        self._booted_mono_s: float | None = time.monotonic() + self.boot_s
        self._next_read_mono_s = 0.0
        try:
            self._start()
        except BaseException:
            self._port.close()
            raise

    def receive(self, timeout_s: float) -> list[Arrival]:
        if self._booted_mono_s is not None and time.monotonic() >= self._booted_mono_s:
            self._booted_mono_s = None
            if not self._decoder.sound:
                self._start()
        data = self._port.read(_READ_BYTES) if self._is_url else self._read_device(timeout_s)
        now_mono_s = time.monotonic()
        frames = self._decoder.feed(data, now_mono_s)
        self.errors = self._decoder.garbled
        return [(frame, now_mono_s) for frame in frames]

    def close(self) -> None:
        with suppress(OSError):
            self._port.write(b"C\r")
        self._port.close()  # or an unplugged adapter would return under a new name

    def _start(self) -> None:
        for command in self._start_commands:
            self._port.write(command + b"\r")
            time.sleep(_COMMAND_S)

    def _read_device(self, timeout_s: float) -> bytes:
        descriptor = self._port.fileno()
        if not select.select([descriptor], [], [], timeout_s)[0]:
            return b""
        if (wait_s := self._next_read_mono_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        if not (data := os.read(descriptor, _READ_BYTES)):
            raise OSError("it has gone, or another program reads it")
        self._next_read_mono_s = time.monotonic() + _GATHER_S * (len(data) < _NEARLY_FULL_BYTES)
        return data
