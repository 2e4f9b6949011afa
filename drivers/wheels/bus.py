"""A CAN bus: opened off the loop, opened again when lost, and only read."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing

from drivers.wheels.adapter import Adapter, Arrival
from drivers.wheels.faults import bus_fault
from drivers.wheels.profiles import bitrate
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import Signal
from drivers.wheels.slcan import Slcan
from drivers.wheels.socketcan import SocketCan

MOST_QUEUED = 2048
_RETRY_S = (0.25, 0.5, 1.0, 2.0)
_SILENCE_S = 10.0  # an unplugged adapter may just fall silent
_RECEIVE_S = 0.5


def open_bus(settings: WheelSettings, signals: Sequence[Signal] = ()) -> Adapter:
    """May take seconds, and raise anything. With `signals`, other frames are filtered out."""
    if settings.interface == "socketcan":
        return SocketCan(settings.channel, signals)
    if settings.interface == "slcan":
        return Slcan(settings.channel, bitrate(settings), signals)
    from drivers.wheels.python_can import PythonCan

    return PythonCan(settings.interface, settings.channel, bitrate(settings), signals)


class BusReader:
    """A thread opens the bus, and reads it unless the kernel queues and stamps its frames."""

    def __init__(self, settings: WheelSettings, signals: Sequence[Signal]) -> None:
        self._settings = settings
        self._signals = signals
        self._queue: deque[Arrival] = deque(maxlen=MOST_QUEUED)
        self._queued_bus: Adapter | None = None
        self._handed_back = threading.Event()
        self._closing = threading.Event()
        self._heard_mono_s = 0.0
        self._failures = 0
        self._counted = 0, 0  # of the open adapter's errors and drops
        self.problem: str | None = f"opening {settings.channel}"
        self.opens = self.errors = self.dropped = 0
        self._thread = threading.Thread(target=self._run, name="wheels", daemon=True)
        self._thread.start()

    def read(self) -> list[Arrival]:
        """The frames since the last call."""
        if (bus := self._queued_bus) is not None:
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
                with closing(open_bus(self._settings, self._signals)) as bus:
                    self._serve(bus)
            except Exception as error:  # each of python-can's interfaces has its own
                self._fail(error)
            self._closing.wait(_RETRY_S[min(self._failures, len(_RETRY_S) - 1)])

    def _serve(self, bus: Adapter) -> None:
        self.opens += 1
        self._heard_mono_s, self._counted = time.monotonic(), (0, 0)
        if bus.is_queued:
            self._handed_back.clear()
            self._queued_bus = bus
            if not self._closing.is_set():
                self._handed_back.wait()
            return
        self.problem = None
        while not self._closing.is_set() and not self._is_silent():
            self._take(bus, _RECEIVE_S)

    def _drain(self, bus: Adapter) -> None:
        try:
            self._take(bus, 0)
        except OSError as error:
            self._fail(error)
            self._hand_back()
            return
        if self._is_silent():
            self._hand_back()

    def _take(self, bus: Adapter, timeout_s: float) -> None:
        arrivals = bus.receive(timeout_s)
        overflow = max(len(self._queue) + len(arrivals) - MOST_QUEUED, 0)
        self._queue.extend(arrivals)
        errors, dropped = self._counted
        self.errors += bus.errors - errors
        self.dropped += bus.dropped - dropped + overflow
        self._counted = bus.errors, bus.dropped
        if arrivals:
            self._heard_mono_s, self._failures = arrivals[-1][1], 0
        if bus.is_bus_off:
            self.problem = self._bus_off_words()
        elif arrivals or self.problem != self._bus_off_words():  # which outlasts a reopening
            self.problem = None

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
        self._queued_bus = None
        self._handed_back.set()
