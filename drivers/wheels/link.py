"""Live wheel motion, in GPS time."""

import math
from dataclasses import dataclass

from drivers.clocks import GnssClock, MotionTimer, StampClock
from drivers.wheels.bus import BusReader
from drivers.wheels.odometer import Odometer
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import Frame
from drivers.wheels.survey import ids_text
from drivers.wheels.totals import LONGEST_GAP_S
from estimator.measurements import Motion

_RATE_SPAN_S = 2.0


@dataclass(frozen=True, slots=True)
class WheelStatus:
    enabled: bool = False
    flowing: bool = False  # motion is being measured now
    frames: int = 0
    frame_rate_hz: float = 0.0
    jumps: int = 0  # of a counter, as when its controller restarts
    errors: int = 0  # error frames, garbled frames, failures to open or read
    dropped: int = 0  # frames lost in the controller, the kernel or our own queue
    opens: int = 0
    problem: str | None = None


class WheelDecoder:
    """Frames and their times of arrival in, motion in GPS time out."""

    def __init__(self, settings: WheelSettings, clock: GnssClock) -> None:
        self.layout = wheel_layout(settings)
        self.odometer = Odometer(self.layout, settings)
        self.moved_mono_s = -math.inf
        self._stamps = StampClock()
        self._timer = MotionTimer(clock, settings.time_offset_s)

    def feed(self, arrivals: list[tuple[Frame, float]], now_mono_s: float) -> list[Motion]:
        found = [
            self.odometer.feed(Frame(self._stamps.mono_s(stamp_s, arrival_s), can_id, data, bus))
            for (stamp_s, can_id, data, bus), arrival_s in arrivals
        ]
        motions = list(filter(None, (*found, self.odometer.flush(now_mono_s))))
        if motions:
            self.moved_mono_s = motions[-1].end_gps_s
        return list(filter(None, map(self._timer.restamp, motions)))


class Wheels:
    """Times are `time.monotonic()`'s. Raises `InputError` if a DBC file is unusable."""

    def __init__(self, settings: WheelSettings, clock: GnssClock) -> None:
        self._settings = settings
        self._parts: tuple[BusReader, WheelDecoder] | None = None
        if settings.profile != "none":
            decoder = WheelDecoder(settings, clock)
            self._parts = BusReader(settings, decoder.layout.signals), decoder
        self._frames = 0
        self._rate_hz = 0.0
        self._counted = -math.inf, 0  # when, and how many frames there had been

    def poll(self, now_mono_s: float) -> list[Motion]:
        """Call it just before each epoch is solved, and at least twice a second."""
        if self._parts is None:
            return []
        reader, decoder = self._parts
        arrivals = reader.read()
        self._frames += len(arrivals)
        counted_s, counted = self._counted
        if now_mono_s - counted_s >= _RATE_SPAN_S:
            self._rate_hz = (self._frames - counted) / (now_mono_s - counted_s)
            self._counted = now_mono_s, self._frames
        return decoder.feed(arrivals, now_mono_s)

    def status(self, now_mono_s: float) -> WheelStatus:
        if self._parts is None:
            return WheelStatus()
        reader, decoder = self._parts
        flowing = now_mono_s - decoder.moved_mono_s <= LONGEST_GAP_S
        doubt = decoder.odometer.warning if flowing else self._why_not(decoder, now_mono_s)
        return WheelStatus(
            enabled=True,
            flowing=flowing and reader.problem is None,
            frames=self._frames,
            frame_rate_hz=self._rate_hz,
            jumps=decoder.odometer.jumps,
            errors=reader.errors,
            dropped=reader.dropped,
            opens=reader.opens,
            problem=reader.problem or doubt,
        )

    def alive(self) -> bool:
        return self._parts is None or self._parts[0].alive()

    def close(self) -> None:
        if self._parts is not None:
            self._parts[0].close()

    def _why_not(self, decoder: WheelDecoder, now_mono_s: float) -> str:
        if unheard := decoder.odometer.unheard(now_mono_s - LONGEST_GAP_S):
            return (
                f"no measurement in {ids_text(unheard)} on {self._settings.channel}: check the"
                " cable, the bit rate and wheels.profile, or run `phasefix doctor`"
            )
        if decoder.odometer.jumps:
            return "a wheel counter keeps jumping: check the wheel size, gearing and modulus"
        return "wheel frames come too seldom to tell the motion"
