"""What the sources of corrections share."""

from abc import ABC, abstractmethod

SILENT_S = 10.0  # a base sends every second, or every few


class Source(ABC):
    """Call `read` when one of `filenos` is readable, and several times a second in any case."""

    name: str  # as in `rtk.corrections`, but with no login
    dropped = 0  # frames

    @property
    @abstractmethod
    def is_waiting(self) -> bool:
        """Whether the way is open, and nothing wrong has come."""

    @abstractmethod
    def filenos(self) -> list[int]: ...

    @abstractmethod
    def read(self, now_mono_s: float) -> list[bytes]:
        """Whole RTCM 3 frames with a good CRC. It never blocks."""

    @abstractmethod
    def problem(self, now_mono_s: float) -> str | None: ...

    def close(self) -> None:  # noqa: B027 - the outputs are not ours to close
        """Hangs up."""
