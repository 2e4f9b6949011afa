"""Corrections that the readers of our NMEA write back, as they would to a receiver."""

import math
import select
from collections.abc import Hashable

from drivers.corrections.addresses import OUTPUTS
from drivers.corrections.rtcm import Framer
from drivers.corrections.source import SILENT_S, Source
from drivers.nmea.outputs import Outputs

_TURN_S = 5.0  # a writer keeps its turn through a silence this long
ONE_WAY = "rtk.corrections is outputs, but nmea.outputs has no pty, serial or tcp output: add one"


class WrittenBack(Source):
    """One writer at a time is heeded, since two may have different bases."""

    name = OUTPUTS

    def __init__(self, outputs: Outputs) -> None:
        self._outputs = outputs
        self._framers: dict[Hashable, Framer] = {}  # by writer
        self._heeded: Hashable | None = None
        self._heard_mono_s: float | None = None  # its last frame, or our start
        self._rival_mono_s = -math.inf

    @property
    def is_waiting(self) -> bool:
        return self._outputs.is_two_way

    def filenos(self) -> list[int]:
        return self._outputs.filenos()

    def read(self, now_mono_s: float) -> list[bytes]:
        poller = select.poll()
        for descriptor in self.filenos():
            poller.register(descriptor, select.POLLIN)
        written = self._outputs.read({descriptor for descriptor, _ in poller.poll(0)}, now_mono_s)
        self._framers = {writer: self._framers.get(writer) or Framer() for writer in written}
        if self._heard_mono_s is None:
            self._heard_mono_s = now_mono_s
        if self._heeded not in written or now_mono_s - self._heard_mono_s > _TURN_S:
            self._heeded = None
        passed: list[bytes] = []
        for writer, data in written.items():
            frames, damaged = self._framers[writer].feed(data) if data else ([], 0)
            self.dropped += damaged
            if frames and self._heeded in (None, writer):
                self._heeded, self._heard_mono_s, passed = writer, now_mono_s, frames
            elif frames:
                self.dropped += len(frames)
                self._rival_mono_s = now_mono_s
        return passed

    def problem(self, now_mono_s: float) -> str | None:
        if not self._outputs.is_two_way:
            return ONE_WAY
        if self._heard_mono_s is not None and now_mono_s - self._heard_mono_s > SILENT_S:
            return (
                "no RTCM 3 comes back on the NMEA outputs: check the consumer's NTRIP client or"
                " radio, and that it sends corrections to this port"
            )
        if now_mono_s - self._rival_mono_s < SILENT_S:
            return "two consumers write corrections, and only the first is heeded: turn one off"
        return None
