"""Repeats a recorded run: the same inputs in the same order, so the same fixes."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec

from agent.config.keys import keys
from agent.config.loading import Values, values_from_table
from agent.config.schema import Config
from agent.errors import UsageError
from agent.recording import events
from agent.recording.events import Event, Header
from agent.recording.stored import Segment, find_segments, hidden_segments
from agent.state.files import UnreadableError, decode_versioned
from agent.tracker import Checkpoint, Input, Outages, Tracker
from drivers.errors import InputError
from drivers.ubx.decoder import Message, UbxDecoder
from estimator.core import PointRefusedError
from estimator.fix import Fix
from estimator.measurements import Epoch, Motion, RtkPosition
from estimator.settings import Settings

NewTracker = Callable[[Settings, Checkpoint, Outages], Tracker]

DAMAGED = "a block that is cut short or damaged was skipped"

_MAX_NOTES = 20
_MAX_UNLISTED = 1_000  # messages between two epochs; the estimator keeps fewer
_NEAR_S = 60.0

_decode_event: Callable[[bytes], Event] = msgspec.json.Decoder(Event).decode


def is_recording(path: Path) -> bool:
    """A folder of segments, a state directory, or one segment's `.rec` or `.jsonl` file."""
    return bool(find_segments(path))


@dataclass(frozen=True, slots=True)
class _Stretch:
    """Segments of one run with nothing lost between them."""

    header: Header
    segments: list[Segment]

    @property
    def number(self) -> int:
        return self.segments[0].number


class Recording:
    def __init__(self, path: Path) -> None:
        self.size_bytes = 0
        self.notes: list[str] = []
        self._stretches: list[_Stretch] = []
        for segment in find_segments(path):
            self._add_segment(segment)
        if not self._stretches:
            cause = self.notes[0] if self.notes else "no segment was found"
            raise InputError(f"{path} holds no recording that can be read: {cause}")
        for number, warning in hidden_segments(path):
            self._note(number, warning)
        self.values = self._values(self._stretches[0])

    @property
    def read_bytes(self) -> int:
        return sum(one.read_bytes for stretch in self._stretches for one in stretch.segments)

    def fixes(
        self, configure: Callable[[Values], Config], new_tracker: NewTracker = Tracker
    ) -> Iterator[Fix]:
        """`configure` is given each run's recorded configuration. Outages add up over runs."""
        outages = Outages()
        for stretch in self._stretches:
            header = stretch.header
            if not header.first:
                self._note(
                    stretch.number,
                    "what came before it is gone, so the replay resumes from its saved state, as"
                    " after a restart, and may differ slightly from the live run",
                )
            start = Checkpoint(header.frame, header.calibrations, header.navigation.all())
            settings = configure(self._values(stretch)).estimator_settings()
            tracker = new_tracker(settings, start, outages)
            yield from self._repeat(stretch, tracker, settings.rtk)
            outages = tracker.outages
            if tracker.faults:
                self._note(stretch.number, f"the estimator failed: {tracker.last_fault}")
            if backwards := tracker.wheel_direction.problem:
                self._note(stretch.number, backwards)

    def runs(self) -> list[tuple[Values, Iterator[Input]]]:
        """Each run's configuration, and the measurements as the estimator got them."""
        return [(self._values(stretch), self._inputs(stretch)) for stretch in self._stretches]

    def motions(self) -> Iterator[Motion]:
        """Without the receiver's bytes, which take far longer to read."""
        for stretch in self._stretches:
            for event in self._events(stretch):
                if isinstance(event, events.Moved):
                    yield Motion(*msgspec.structs.astuple(event))

    def _inputs(self, stretch: _Stretch) -> Iterator[Input]:
        yield from stretch.header.navigation.all()
        yield from (item for _, items in self._steps(stretch, rtk=False) for item in items)

    def _repeat(self, stretch: _Stretch, tracker: Tracker, rtk: bool) -> Iterator[Fix]:
        for event, items in self._steps(stretch, rtk):
            for item in items:
                fix = tracker.feed(item)
                if fix is not None and isinstance(event, events.Solved) and event.sent:
                    yield fix
            # The live agent drives on without its start, so its replay must too.
            if refusal := tracker.estimator.start_refusal:
                self._note(stretch.number, f"the start was refused: {refusal}")
            if isinstance(event, events.Silent):
                yield tracker.no_position(event.time_gps_s)
            elif isinstance(event, events.StoodAt):
                try:
                    tracker.stand_at(event.point.position, event.point.sigma_m)
                except PointRefusedError as error:
                    self._note(stretch.number, f"a known point was refused: {error}")
            elif isinstance(event, events.Reframed):
                try:
                    tracker.reframe()
                except PointRefusedError as error:
                    self._note(stretch.number, f"a new frame was refused: {error}")

    def _steps(self, stretch: _Stretch, rtk: bool) -> Iterator[tuple[Event, tuple[Input, ...]]]:
        """Each event, with the measurements that it stands for."""
        unlisted = deque[Input](maxlen=_MAX_UNLISTED)
        epochs = self._epochs(stretch, rtk, unlisted)
        epoch = next(epochs, None)
        for event in self._events(stretch):
            match event:
                case events.Solved(time_gps_s):
                    # One a little later means that this one's bytes are lost.
                    while epoch is not None and not 0 <= epoch.time_gps_s - time_gps_s < _NEAR_S:
                        epoch = next(epochs, None)
                    if epoch is None:
                        self._note(stretch.segments[-1].number, "the receiver's data end early")
                        return
                    if epoch.time_gps_s == time_gps_s:
                        yield event, (*unlisted, epoch)
                        unlisted.clear()
                        epoch = next(epochs, None)
                    elif stretch.header.first:
                        self._note(stretch.number, "some of the receiver's data are damaged")
                case events.Broadcast(messages):
                    yield event, messages.all()
                case events.Moved():
                    yield event, (Motion(*msgspec.structs.astuple(event)),)
                case _:
                    yield event, ()

    def _events(self, stretch: _Stretch) -> Iterator[Event]:
        for segment in stretch.segments:
            for line in segment.event_lines():
                try:
                    yield _decode_event(line)
                except (ValueError, RecursionError, msgspec.DecodeError):
                    self._note(segment.number, "a line that is cut short or damaged was skipped")
            if segment.damaged:
                self._note(segment.number, DAMAGED)

    def _epochs(self, stretch: _Stretch, rtk: bool, unlisted: deque[Input]) -> Iterator[Epoch]:
        """`unlisted` gets what has no event, in the order of the receiver's bytes.

        That is the receiver's own solutions, and ephemerides whose event may be in a lost block.
        """
        for message in self._messages(stretch, UbxDecoder(rtk=rtk)):
            if isinstance(message, Epoch):
                yield message
            elif isinstance(message, RtkPosition) or any(one.damaged for one in stretch.segments):
                unlisted.append(message)

    def _messages(self, stretch: _Stretch, decoder: UbxDecoder) -> Iterator[Message]:
        for segment in stretch.segments:
            for chunk in segment.receiver_bytes():
                yield from decoder.feed(chunk)
        yield from decoder.finish()

    def _add_segment(self, segment: Segment) -> None:
        try:
            line = segment.header_line()
            header = decode_versioned(line, segment.path.name, Header, events.VERSION)
        except UnreadableError as error:
            self._note(segment.number, str(error))
            return
        self.size_bytes += segment.size_bytes()
        last = self._stretches[-1].segments if self._stretches else []
        if header.continues and last and last[-1].number == segment.number - 1:
            last.append(segment)
        else:
            self._stretches.append(_Stretch(header, [segment]))

    def _values(self, stretch: _Stretch) -> Values:
        """Keys that a later release has added are left out."""
        known = {key: value for key, value in stretch.header.configuration.items() if key in keys()}
        try:
            return values_from_table(known, f"segment {stretch.number}")
        except UsageError as error:
            raise InputError(str(error)) from None

    def _note(self, number: int, text: str) -> None:
        note = f"segment {number}: {text}"
        if note not in self.notes and len(self.notes) < _MAX_NOTES:
            self.notes.append(note)
