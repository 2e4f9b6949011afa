"""What each way of reading a CAN bus offers."""

from abc import ABC, abstractmethod

from drivers.wheels.signals import Frame

Arrival = tuple[Frame, float]  # with the monotonic time at which it came

_BUS_OFF = 0x040  # CAN_ERR_BUSOFF in linux/can/error.h


class Adapter(ABC):
    """An open bus. It sends no frame, but its controller acknowledges those of others."""

    is_queued = False  # the kernel keeps and stamps the frames, so nobody need wait for them
    boot_s = 0.0  # for which it may stay silent after it is opened

    def __init__(self) -> None:
        self.errors = 0  # error frames, and garbled ones
        self.dropped = 0  # frames that are known to be lost on the way to us
        self.is_bus_off = False

    @abstractmethod
    def receive(self, timeout_s: float) -> list[Arrival]:
        """The data frames that have come; it may give none before the time is up."""

    @abstractmethod
    def close(self) -> None: ...

    def _count_error_frame(self, classes: int) -> None:
        self.errors += 1
        self.is_bus_off |= bool(classes & _BUS_OFF)
