"""What all sinks share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

STALE_S = 1.0  # a sentence that has waited this long is no use for steering


@dataclass(slots=True)
class Tally:
    """Sentences, counted once for each reader. It outlives a sink that is reopened."""

    sent: int = 0
    dropped: int = 0


class Sink(ABC):
    slow_words = "the reader is too slow, and loses old sentences"

    @abstractmethod
    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        """One fix's sentences."""

    def poll(self, now_mono_s: float) -> None:  # noqa: B027 - most sinks have nothing to tend
        """Tend to what waits in either direction."""

    def filenos(self) -> list[int]:
        """Those to wake on, if it keeps what its readers write back."""
        return []

    def read(self, readable: set[int]) -> dict[Hashable, bytes]:
        """What each reader has written back, be it nothing. One that has left is left out."""
        return {}

    def readers(self) -> int | None:
        """None where there is no telling."""
        return None

    @abstractmethod
    def close(self) -> None: ...
