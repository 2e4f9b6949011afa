"""A replay of a flight recording, which holds the messages in the order that the agent saw."""

from collections.abc import Callable, Iterator

from agent.config.loading import Values
from agent.config.schema import Config
from agent.recording.reader import NewTracker, Recording
from agent.replay.summary import Summary
from estimator.fix import Fix, Reason


class FlightReplay:
    def __init__(
        self, recording: Recording, configure: Callable[[Values], Config], new_tracker: NewTracker
    ) -> None:
        self._recording = recording
        self._configure = configure
        self._new_tracker = new_tracker

    @property
    def progress_bytes(self) -> tuple[int, int | None]:
        return self._recording.read_bytes, self._recording.size_bytes

    def fixes(self) -> Iterator[Fix]:
        return self._recording.fixes(self._configure, self._new_tracker)

    def warnings(self, summary: Summary) -> list[str]:
        return self._recording.notes

    def failure(self, summary: Summary) -> str | None:
        if summary.has_position:
            return None
        reason = summary.commonest_reason or Reason.NO_EPOCHS
        return f"the recording gives no fix: {reason.value}"
