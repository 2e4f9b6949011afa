"""A replay of a flight recording, which holds the messages in the order that the agent saw."""

from collections.abc import Callable, Iterator

from agent.config.loading import Values
from agent.config.schema import Config
from agent.recording.reader import Recording
from agent.replay.summary import Summary
from estimator.fix import Fix, Reason


class FlightReplay:
    def __init__(self, recording: Recording, configure: Callable[[Values], Config]) -> None:
        self._recording = recording
        self._configure = configure
        self._frame_known = False

    @property
    def progress_bytes(self) -> tuple[int, int | None]:
        return self._recording.read_bytes, self._recording.size_bytes

    def fixes(self) -> Iterator[Fix]:
        for fix in self._recording.fixes(self._configure):
            self._frame_known |= fix.frame_known
            yield fix

    def warnings(self, summary: Summary) -> list[str]:
        notes = list(self._recording.notes)
        # The live agent drives on without its start, so its replay must too.
        if self._configure(self._recording.values).origin.start and not self._frame_known:
            notes.append("the start (--start or origin.start) was never taken: check the point")
        return notes

    def failure(self, summary: Summary) -> str | None:
        if summary.has_position:
            return None
        reason = summary.commonest_reason or Reason.NO_EPOCHS
        return f"the recording gives no fix: {reason.value}"
