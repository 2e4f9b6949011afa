"""All of `nmea.outputs` at once. No call blocks or raises for a fault of an output."""

import math
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from drivers.nmea.guard import Guard, Inputs
from drivers.nmea.output import BackgroundOutput, Output, OutputStatus
from drivers.nmea.settings import NmeaSettings
from drivers.nmea.sinks.base import STALE_S
from drivers.nmea.sinks.files import FileSink, StdoutSink
from drivers.nmea.sinks.pty import PtySink
from drivers.nmea.sinks.tcp import TcpSink
from drivers.nmea.sinks.uart import SerialSink
from drivers.nmea.sinks.udp import UdpSink
from drivers.nmea.targets import parse_target

POLL_S = 0.05
_DISK_PATIENCE_S = 60.0  # a memory card can pause for seconds, and a log has no use-by time
_CLOSE_S = 0.5


@dataclass(frozen=True, slots=True)
class OutputsStatus:
    outputs: tuple[OutputStatus, ...]
    dropped: int
    problems: tuple[str, ...]  # each names its output


class Outputs:
    """With `keeps_input`, what readers write back is not discarded, but left for `read`."""

    def __init__(
        self, settings: NmeaSettings, keeps_input: bool = False, inputs: Inputs = dict
    ) -> None:
        self._outputs = [_output(name, settings, keeps_input, inputs) for name in settings.outputs]
        self._two_way = [one for one in self._outputs if isinstance(one, Output) and keeps_input]
        self._polled_mono_s = -math.inf

    @property
    def is_two_way(self) -> bool:
        """Whether any reader could be heard."""
        return bool(self._two_way)

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        if sentences:
            for output in self._outputs:
                output.send(sentences, now_mono_s)

    def poll(self, now_mono_s: float) -> None:
        """Opens, accepts, drains and flushes. Call it first, then several times a second."""
        if now_mono_s - self._polled_mono_s >= POLL_S:
            self._polled_mono_s = now_mono_s
            for output in self._outputs:
                output.poll(now_mono_s)

    def filenos(self) -> list[int]:
        return [fd for output in self._two_way for fd in output.filenos()]

    def read(self, readable: set[int], now_mono_s: float) -> dict[Hashable, bytes]:
        """What each reader has written back, be it nothing. One that has left is left out."""
        each = (output.read(readable, now_mono_s) for output in self._two_way)
        return {reader: data for written in each for reader, data in written.items()}

    def status(self, now_mono_s: float) -> OutputsStatus:
        each = tuple(output.status(now_mono_s) for output in self._outputs)
        problems = (f"NMEA output {one.name}: {one.problem}" for one in each if one.problem)
        return OutputsStatus(each, sum(one.dropped for one in each), tuple(problems))

    def alive(self) -> bool:
        return all(output.alive() for output in self._outputs)

    def close(self) -> None:
        end_mono_s = time.monotonic() + _CLOSE_S
        for output in self._outputs:
            output.close(max(end_mono_s - time.monotonic(), 0.0))


def _output(
    name: str, settings: NmeaSettings, keeps_input: bool, inputs: Inputs
) -> Output | BackgroundOutput:
    target = parse_target(name)
    output = partial(Output, name, guard=Guard(target, inputs))
    match target.kind:
        case "pty":
            return output(partial(PtySink, Path(target.place), keeps_input=keeps_input))
        case "serial":
            return output(partial(SerialSink, target.place, target.baud, keeps_input=keeps_input))
        case "tcp":
            return output(partial(TcpSink, target.place, target.port, keeps_input=keeps_input))
        case "udp":
            return BackgroundOutput(output(partial(UdpSink, target.place, target.port)), STALE_S)
        case "file":
            file = partial(FileSink, Path(target.place), round(settings.file_limit_mb * 1e6))
            return BackgroundOutput(output(file), _DISK_PATIENCE_S)
        case "stdout":
            return BackgroundOutput(output(StdoutSink), STALE_S)
