"""Gathers a run's inputs in memory, and hands them to the disk's thread every few seconds."""

from functools import partial

from agent.config.loading import values_of
from agent.config.schema import Config
from agent.recording.event_lines import rounded
from agent.recording.events import FOLDER, Event, Header, Moved
from agent.recording.layouts import Batch, Packed, Plain
from agent.recording.segments import Segments
from agent.state.files import encode
from agent.state.formats import FrameFile, Messages
from agent.tracker import Checkpoint, Tracker
from agent.worker import Worker
from estimator.measurements import Motion
from estimator.saved import SavedFrame

_FLUSH_BYTES = 196_608
_MOST_WAITING_S = 100.0  # of data, for a disk that is stuck
_RETRY_S = 10.0
_MAX_SEGMENT_BYTES = 32_000_000  # before packing
_OVERSHOOT_BYTES = 131_072  # a segment ends only between two turns of the loop


class Recorder:
    def __init__(self, config: Config, start: Checkpoint, disk: Worker, run: str = "") -> None:
        """`run` is the name under which the store saves frames."""
        self._run = run
        self._enabled = config.recorder.enabled
        self._packs = self._enabled and config.recorder.compress
        self._layout = Packed() if self._packs else Plain()
        self._values = values_of(config)
        self._disk = disk
        cap_bytes = int(config.recorder.max_mb * 1e6)
        self._segment_bytes = min(cap_bytes // 8, _MAX_SEGMENT_BYTES)
        keep_bytes = cap_bytes - self._segment_bytes - _OVERSHOOT_BYTES
        self._segments = Segments(config.state.path() / FOLDER, keep_bytes, self._layout)
        self._raw, self._events = bytearray(), bytearray()
        # Written with the first data, so that a run without a receiver leaves no file.
        self._header: Header | None = self._new_header(start, first=True, continues=False)
        self._written_bytes = self._batches = 0
        self._overrun = False
        self._flush_mono_s = self._retry_mono_s = 0.0

    @property
    def problem(self) -> str | None:
        return (
            "can't record: the disk does not keep up" if self._overrun else self._segments.problem
        )

    @property
    def keeps_frame(self) -> bool:
        """Whether the frame reaches the card with the recording, every few seconds."""
        return self._packs and self.problem is None and not self._segments.is_elsewhere

    def add_bytes(self, data: bytes) -> None:
        if self._enabled:
            self._raw += data

    def add(self, event: Event) -> None:
        if self._enabled:
            self._events += encode(event) + b"\n"

    def add_motion(self, motion: Motion) -> Motion:
        """Returns it as it is recorded, which is what the estimator must be given."""
        motion = rounded(motion)
        travel = (motion.forward_m, motion.left_m, motion.up_m, motion.turn_rad)
        self.add(Moved(motion.start_gps_s, motion.end_gps_s, *travel, motion.signed, motion.source))
        return motion

    def poll(self, tracker: Tracker, now_mono_s: float) -> None:
        """Call when the tracker has been given all that was added."""
        waiting_bytes = len(self._raw) + len(self._events)
        full = self._written_bytes + waiting_bytes >= self._segment_bytes
        if not (full or waiting_bytes >= _FLUSH_BYTES or now_mono_s >= self._flush_mono_s):
            return
        self._flush_mono_s = now_mono_s + self._layout.write_s
        self._flush(tracker.snapshot().frame if self._packs and waiting_bytes else None)
        if full or (self.problem and now_mono_s >= self._retry_mono_s):
            self._retry_mono_s = now_mono_s + _RETRY_S
            state = tracker.snapshot()
            self._header = self._new_header(state, first=False, continues=not self._overrun)
            self._written_bytes = 0

    def close(self) -> None:
        self._flush(None)
        self._disk.submit(self._segments.close)

    def _flush(self, frame: SavedFrame | None) -> None:
        file = FrameFile(frame, self._run) if frame else None
        batch = Batch(bytes(self._raw), bytes(self._events), file)
        if not batch.raw and not batch.events:
            return
        self._raw.clear()
        self._events.clear()
        self._written_bytes += len(batch.raw) + len(batch.events) + self._layout.extra_bytes
        if (self._batches - self._segments.writes) * self._layout.write_s >= _MOST_WAITING_S:
            self._overrun = True
        elif self._header is not None:
            self._overrun = not self._disk.submit(partial(self._segments.open, self._header))
        self._header = None
        if not self._overrun:
            self._overrun = not self._disk.submit(partial(self._segments.write, batch))
            self._batches += not self._overrun

    def _new_header(self, state: Checkpoint, *, first: bool, continues: bool) -> Header:
        return Header(
            first=first,
            continues=continues,
            configuration=self._values,
            frame=state.frame,
            calibrations=state.calibrations,
            navigation=Messages.of(state.navigation),
        )
