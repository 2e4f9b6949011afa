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
from agent.recording.events import Event, Header, segment_path, segment_sizes
from agent.state.files import UnreadableError, decode_versioned
from agent.tracker import Checkpoint, Input, Outages, Tracker
from drivers.errors import InputError
from drivers.ubx.decoder import Message, UbxDecoder
from estimator.core import PointRefusedError
from estimator.fix import Fix
from estimator.measurements import Epoch, Motion, RtkPosition
from estimator.settings import Settings

NewTracker = Callable[[Settings, Checkpoint, Outages], Tracker]

_MAX_LINE_BYTES = 4_000_000
_CHUNK_BYTES = 16_384
_MAX_NOTES = 20
_MAX_SOLUTIONS = 1_000  # between two epochs; the estimator keeps fewer
_NEAR_S = 60.0

_decode_event: Callable[[bytes], Event] = msgspec.json.Decoder(Event).decode


def is_recording(path: Path) -> bool:
    """A folder of segments, a state directory, or one segment's `.jsonl` file."""
    return bool(_find(path)[1])


def _find(path: Path) -> tuple[Path, dict[int, int]]:
    if path.is_dir():
        folder = path / events.FOLDER if (path / events.FOLDER).is_dir() else path
        return folder, segment_sizes(folder)
    if path.suffix == ".jsonl" and path.is_file():
        sizes = segment_sizes(path.parent)
        return path.parent, {n: size for n, size in sizes.items() if f"{n:06d}" == path.stem}
    return path, {}


@dataclass(frozen=True, slots=True)
class _Stretch:
    """Segments of one run with nothing lost between them."""

    header: Header
    numbers: list[int]


class Recording:
    def __init__(self, path: Path) -> None:
        self._folder, sizes = _find(path)
        self.size_bytes = sum(sizes.values())
        self.read_bytes = 0
        self.notes: list[str] = []
        self._stretches: list[_Stretch] = []
        for number in sizes:
            self._add_segment(number)
        if not self._stretches:
            cause = self.notes[0] if self.notes else "no segment was found"
            raise InputError(f"{path} holds no recording that can be read: {cause}")
        self.values = self._values(self._stretches[0])

    def fixes(
        self, configure: Callable[[Values], Config], new_tracker: NewTracker = Tracker
    ) -> Iterator[Fix]:
        """`configure` is given each run's recorded configuration. Outages add up over runs."""
        outages = Outages()
        for stretch in self._stretches:
            header = stretch.header
            if not header.first:
                self._note(
                    stretch.numbers[0],
                    "what came before it is gone, so the replay resumes from its saved state, as"
                    " after a restart, and may differ slightly from the live run",
                )
            start = Checkpoint(header.frame, header.calibrations, header.navigation.all())
            settings = configure(self._values(stretch)).estimator_settings()
            tracker = new_tracker(settings, start, outages)
            yield from self._repeat(stretch, tracker, settings.rtk)
            outages = tracker.outages
            if tracker.faults:
                self._note(stretch.numbers[0], f"the estimator failed: {tracker.last_fault}")
            if backwards := tracker.wheel_direction.problem:
                self._note(stretch.numbers[0], backwards)

    def runs(self) -> list[tuple[Values, Iterator[Input]]]:
        """Each run's configuration, and the measurements as the estimator got them."""
        return [(self._values(stretch), self._inputs(stretch)) for stretch in self._stretches]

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
                self._note(stretch.numbers[0], f"the start was refused: {refusal}")
            if isinstance(event, events.Silent):
                yield tracker.no_position(event.time_gps_s)
            elif isinstance(event, events.StoodAt):
                try:
                    tracker.stand_at(event.point.position, event.point.sigma_m)
                except PointRefusedError as error:
                    self._note(stretch.numbers[0], f"a known point was refused: {error}")
            elif isinstance(event, events.Reframed):
                try:
                    tracker.reframe()
                except PointRefusedError as error:
                    self._note(stretch.numbers[0], f"a new frame was refused: {error}")

    def _steps(self, stretch: _Stretch, rtk: bool) -> Iterator[tuple[Event, tuple[Input, ...]]]:
        """Each event, with the measurements that it stands for."""
        # The receiver's own solutions need no events: they were taken in the order of its bytes.
        solutions = deque[RtkPosition](maxlen=_MAX_SOLUTIONS)
        epochs = self._epochs(stretch, solutions if rtk else None)
        epoch = next(epochs, None)
        for event in self._events(stretch):
            match event:
                case events.Solved(time_gps_s):
                    # One a little later means that this one's bytes are lost.
                    while epoch is not None and not 0 <= epoch.time_gps_s - time_gps_s < _NEAR_S:
                        epoch = next(epochs, None)
                    if epoch is None:
                        self._note(stretch.numbers[-1], "the receiver's data end early")
                        return
                    if epoch.time_gps_s == time_gps_s:
                        yield event, (*solutions, epoch)
                        solutions.clear()
                        epoch = next(epochs, None)
                    elif stretch.header.first:
                        self._note(stretch.numbers[0], "some of the receiver's data are damaged")
                case events.Broadcast(messages):
                    yield event, messages.all()
                case events.Moved():
                    yield event, (Motion(*msgspec.structs.astuple(event)),)
                case _:
                    yield event, ()

    def _events(self, stretch: _Stretch) -> Iterator[Event]:
        for number in stretch.numbers:
            with segment_path(self._folder, number, ".jsonl").open("rb") as file:
                self.read_bytes += len(file.readline(_MAX_LINE_BYTES))
                while line := file.readline(_MAX_LINE_BYTES):
                    self.read_bytes += len(line)
                    try:
                        yield _decode_event(line)
                    except (ValueError, RecursionError, msgspec.DecodeError):
                        self._note(number, "a line that is cut short or damaged was skipped")

    def _epochs(self, stretch: _Stretch, solutions: deque[RtkPosition] | None) -> Iterator[Epoch]:
        for message in self._messages(stretch, UbxDecoder(rtk=solutions is not None)):
            if isinstance(message, Epoch):
                yield message
            elif isinstance(message, RtkPosition) and solutions is not None:
                solutions.append(message)

    def _messages(self, stretch: _Stretch, decoder: UbxDecoder) -> Iterator[Message]:
        for number in stretch.numbers:
            with segment_path(self._folder, number, ".ubx").open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    self.read_bytes += len(chunk)
                    yield from decoder.feed(chunk)
        yield from decoder.finish()

    def _add_segment(self, number: int) -> None:
        path = segment_path(self._folder, number, ".jsonl")
        if not (path.is_file() and path.with_suffix(".ubx").is_file()):
            self._note(number, "it needs both its .jsonl and its .ubx file, and was skipped")
            return
        with path.open("rb") as file:
            line = file.readline(_MAX_LINE_BYTES)
        try:
            header = decode_versioned(line, path.name, Header, events.VERSION)
        except UnreadableError as error:
            self._note(number, str(error))
            return
        if header.continues and self._stretches and self._stretches[-1].numbers[-1] == number - 1:
            self._stretches[-1].numbers.append(number)
        else:
            self._stretches.append(_Stretch(header, [number]))

    def _values(self, stretch: _Stretch) -> Values:
        """Keys that a later release has added are left out."""
        known = {key: value for key, value in stretch.header.configuration.items() if key in keys()}
        try:
            return values_from_table(known, f"segment {stretch.numbers[0]}")
        except UsageError as error:
            raise InputError(str(error)) from None

    def _note(self, number: int, text: str) -> None:
        note = f"segment {number}: {text}"
        if note not in self.notes and len(self.notes) < _MAX_NOTES:
            self.notes.append(note)
