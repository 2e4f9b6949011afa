"""Gathers a run's inputs in memory, and hands them to the disk's thread each second."""

from functools import partial

from agent.config.loading import values_of
from agent.config.schema import Config
from agent.recording.events import FOLDER, Event, Header, Moved
from agent.recording.segments import Segments
from agent.state.files import encode
from agent.state.formats import Messages
from agent.tracker import Checkpoint, Tracker
from agent.worker import Worker
from estimator.measurements import Motion

_FLUSH_S = 1.0
_FLUSH_BYTES = 65_536
_RETRY_S = 10.0
_MAX_SEGMENT_BYTES = 32_000_000
_OVERSHOOT_BYTES = 131_072  # a segment ends only between two turns of the loop


class Recorder:
    def __init__(self, config: Config, start: Checkpoint, disk: Worker) -> None:
        self._enabled = config.recorder.enabled
        self._values = values_of(config)
        self._disk = disk
        cap_bytes = int(config.recorder.max_mb * 1e6)
        self._segment_bytes = min(cap_bytes // 8, _MAX_SEGMENT_BYTES)
        keep_bytes = cap_bytes - self._segment_bytes - _OVERSHOOT_BYTES
        self._segments = Segments(config.state.path() / FOLDER, keep_bytes)
        self._raw, self._events = bytearray(), bytearray()
        # Written with the first data, so that a run without a receiver leaves no file.
        self._header: Header | None = self._new_header(start, first=True, continues=False)
        self._written_bytes = 0
        self._overrun = False
        self._flush_mono_s = self._retry_mono_s = 0.0

    @property
    def problem(self) -> str | None:
        return (
            "can't record: the disk does not keep up" if self._overrun else self._segments.problem
        )

    def add_bytes(self, data: bytes) -> None:
        if self._enabled:
            self._raw += data

    def add(self, event: Event) -> None:
        if self._enabled:
            self._events += encode(event) + b"\n"

    def add_motion(self, motion: Motion) -> None:
        travel = (motion.forward_m, motion.left_m, motion.up_m, motion.turn_rad)
        self.add(Moved(motion.start_gps_s, motion.end_gps_s, *travel, motion.signed, motion.source))

    def poll(self, tracker: Tracker, now_mono_s: float) -> None:
        """Call when the tracker has been given all that was added."""
        waiting_bytes = len(self._raw) + len(self._events)
        full = self._written_bytes + waiting_bytes >= self._segment_bytes
        if not (full or waiting_bytes >= _FLUSH_BYTES or now_mono_s >= self._flush_mono_s):
            return
        self._flush_mono_s = now_mono_s + _FLUSH_S
        self._flush()
        if full or (self.problem and now_mono_s >= self._retry_mono_s):
            self._retry_mono_s = now_mono_s + _RETRY_S
            state = tracker.snapshot()
            self._header = self._new_header(state, first=False, continues=not self._overrun)
            self._written_bytes = 0

    def close(self) -> None:
        self._flush()
        self._disk.submit(self._segments.close)

    def _flush(self) -> None:
        raw, events = bytes(self._raw), bytes(self._events)
        if not raw and not events:
            return
        self._raw.clear()
        self._events.clear()
        self._written_bytes += len(raw) + len(events)
        if self._header is not None:
            self._overrun = not self._disk.submit(partial(self._segments.open, self._header))
            self._header = None
        if not self._overrun:
            self._overrun = not self._disk.submit(partial(self._segments.write, raw, events))

    def _new_header(self, state: Checkpoint, *, first: bool, continues: bool) -> Header:
        return Header(
            first=first,
            continues=continues,
            configuration=self._values,
            frame=state.frame,
            calibrations=state.calibrations,
            navigation=Messages.of(state.navigation),
        )
