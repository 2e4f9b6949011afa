"""A CAN bus through python-can: opened off the loop, opened again when lost, and only read."""

import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from drivers.clocks import KernelClock
from drivers.wheels.formats import frame_from_message
from drivers.wheels.profiles import bitrate
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import EXTENDED, Frame, Signal

if TYPE_CHECKING:
    import can

MOST_QUEUED = 2048
_RETRY_S = (0.25, 0.5, 1.0, 2.0)
_SILENCE_S = 10.0  # an unplugged adapter may just fall silent
_RECEIVE_S = 0.5
_BUS_OFF = 0x040  # CAN_ERR_BUSOFF in linux/can/error.h
_NO_DEVICE = (errno.ENODEV, errno.ENOENT, errno.ENXIO)

# python-can logs each failed attempt. `problem` says the same, once.
logging.getLogger("can").setLevel(logging.CRITICAL)


@contextmanager
def open_bus(settings: WheelSettings, signals: Sequence[Signal] = ()) -> Iterator["can.BusABC"]:
    """May take seconds, and raise anything. With `signals`, other frames are filtered out.

    The controller still acknowledges frames, or a lone sender would repeat them for ever.
    """
    import can

    options: dict[str, Any] = {"bitrate": bitrate(settings)}
    if settings.interface == "socketcan":
        options["fd"] = True
    elif settings.interface == "slcan":
        options["timeout"] = _RECEIVE_S  # by default it wakes every millisecond
    options["can_filters"] = [
        {
            "can_id": can_id & ~EXTENDED,
            "can_mask": mask & ~EXTENDED,
            "extended": bool(can_id & EXTENDED),
        }
        for can_id, mask in sorted({(signal.can_id, signal.id_mask) for signal in signals})
    ] or None
    channel = int(settings.channel) if settings.channel.isdecimal() else settings.channel
    bus = can.Bus(channel, settings.interface, ignore_config=True, **options)
    try:
        yield bus
    finally:
        with suppress(Exception):
            bus.shutdown()
        # slcan leaves the port of an unplugged adapter open, so it would return under a new name.
        if (port := getattr(bus, "serialPortOrig", None)) is not None:
            port.close()


def bus_fault(error: Exception, settings: WheelSettings) -> str:
    """The cause and the mend, in plain words."""
    import can

    if settings.interface not in can.VALID_INTERFACES:
        return f"python-can has no interface {settings.interface!r}: check wheels.interface"
    channel = settings.channel
    numbers = [getattr(e, "errno", None) for e in (error, error.__cause__)]
    if errno.ENETDOWN in numbers:
        mend = f"ip link set {channel} up type can bitrate {bitrate(settings)} restart-ms 100"
        return f"{channel} is down: `sudo {mend}`"
    if any(number in _NO_DEVICE for number in numbers):
        return f"{channel} is not there: plug the CAN adapter in, or check wheels.channel"
    if errno.EACCES in numbers:
        return f"no permission to open {channel}: add the user to its group, usually dialout"
    if errno.EAFNOSUPPORT in numbers:
        return 'this kernel has no SocketCAN: `sudo modprobe can_raw`, or wheels.profile = "none"'
    return f"{channel} can't be read ({str(error)[:200]}): check the CAN adapter and its cable"


class BusReader:
    """A thread opens the bus, and reads it unless the kernel queues and stamps its frames."""

    def __init__(self, settings: WheelSettings, signals: Sequence[Signal]) -> None:
        self._settings = settings
        self._signals = signals
        self._queue: deque[tuple[Frame, float]] = deque(maxlen=MOST_QUEUED)
        self._kernel_bus: can.BusABC | None = None
        self._kernel_clock = KernelClock()
        self._handed_back = threading.Event()
        self._closing = threading.Event()
        self._heard_mono_s = 0.0
        self._failures = 0
        self.problem: str | None = f"opening {settings.channel}"
        self.opens = self.errors = self.dropped = 0
        self._thread = threading.Thread(target=self._run, name="wheels", daemon=True)
        self._thread.start()

    def read(self) -> list[tuple[Frame, float]]:
        """The frames since the last call, each with the monotonic time of its arrival."""
        if (bus := self._kernel_bus) is not None:
            self._drain(bus)
        return [self._queue.popleft() for _ in range(len(self._queue))]

    def alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        self._closing.set()
        self._hand_back()
        self._thread.join(_RECEIVE_S / 5)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with open_bus(self._settings, self._signals) as bus:
                    self._serve(bus)
            except Exception as error:  # each of python-can's interfaces has its own
                self._fail(error)
            self._closing.wait(_RETRY_S[min(self._failures, len(_RETRY_S) - 1)])

    def _serve(self, bus: "can.BusABC") -> None:
        self.opens += 1
        self._heard_mono_s = time.monotonic()
        if self._settings.interface == "socketcan":
            self._kernel_clock.drained()
            self._handed_back.clear()
            self._kernel_bus = bus
            if not self._closing.is_set():
                self._handed_back.wait()
            return
        self.problem = None
        while not self._closing.is_set() and not self._is_silent():
            try:
                message = bus.recv(_RECEIVE_S)
            except (ValueError, IndexError):  # a garbled line from a serial adapter
                self.errors += 1
                continue
            if message is not None:
                self._take(message, time.monotonic())

    def _drain(self, bus: "can.BusABC") -> None:
        try:
            for _ in range(MOST_QUEUED):
                if (message := bus.recv(0)) is None:
                    self._kernel_clock.drained()
                    break
                self._take(message, self._kernel_clock.mono_s(message.timestamp))
        except Exception as error:
            self._fail(error)
            self._hand_back()
            return
        if self.problem != self._bus_off_words():
            self.problem = None
        if self._is_silent():
            self._hand_back()

    def _take(self, message: "can.Message", arrival_mono_s: float) -> None:
        if frame := frame_from_message(message):
            self.dropped += len(self._queue) == MOST_QUEUED
            self._queue.append((frame, arrival_mono_s))
            self._heard_mono_s, self._failures, self.problem = arrival_mono_s, 0, None
        elif message.is_error_frame:
            self.errors += 1
            if message.arbitration_id & _BUS_OFF:
                self.problem = self._bus_off_words()

    def _bus_off_words(self) -> str:
        channel = self._settings.channel
        return f"{channel} went bus-off: check the wiring and bit rate, and set restart-ms on it"

    def _is_silent(self) -> bool:
        return time.monotonic() - self._heard_mono_s > _SILENCE_S

    def _fail(self, error: Exception) -> None:
        self._failures += 1
        self.errors += 1
        self.problem = bus_fault(error, self._settings)

    def _hand_back(self) -> None:
        self._kernel_bus = None
        self._handed_back.set()
