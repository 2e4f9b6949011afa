"""CAN frames in, `Motion` out, on whatever time scale the frames are stamped in."""

import math

from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import MOST_IDS, Frame, Layout, Quantity, Signal, Telltale
from drivers.wheels.totals import LONGEST_GAP_S, CounterTotal, Total
from estimator.measurements import Motion

_SHORTEST_MOTION_S = 0.03  # shorter ones cost time all the way, and say no more
_SURELY_REVERSE_M_S = 0.05
_SURE_SIGHTINGS = 25
_TWO_AXLES, _CRAB, _SPIN = range(3)  # the other modes drive sideways, or park


class _Channel:
    """One signal, from one sender."""

    def __init__(self, signal: Signal, *, asleep: bool = False) -> None:
        self.signal, self._read = signal, signal.reader()
        self._asleep = asleep  # costs little until it is other than 0
        self.is_counter = signal.quantity is Quantity.COUNTER
        self.total = Total()
        if self.is_counter:
            resolution_m = 0.0 if signal.field.type == "float" else abs(signal.scale)
            modulus = signal.modulus or signal.field.modulus
            self.total = CounterTotal(signal.scale, modulus, resolution_m)
        self.raw = 0.0
        self.heard_s = -math.inf
        self._sender: tuple[int, str] | None = None
        self._taken: tuple[float, float] = (math.nan, 0.0)

    def add(self, stamp_s: float, data: bytes, sender: tuple[int, str]) -> None:
        raw = self._read(data)
        if raw is None or (self._asleep and not raw):
            return
        self._asleep = False
        # Two senders of one signal never quite agree: keep to the first until it falls silent.
        if sender != self._sender and stamp_s - self.heard_s <= self.total.gap_s:
            return
        self._sender, self.raw, self.heard_s = sender, raw, stamp_s
        value = raw if self.is_counter else raw * self.signal.scale + self.signal.offset
        self.total.add(stamp_s, value)

    def step(self, start_s: float, end_s: float) -> float | None:
        """None if the signal does not cover that time."""
        total = self.total
        if total.since_s > start_s or end_s - total.until_s > total.gap_s:
            return None
        # Going on from the value last taken makes up for any guess past the newest sample.
        before = self._taken[1] if self._taken[0] == start_s else total.at(start_s)
        self._taken = end_s, total.at(end_s)
        return self._taken[1] - before


class _Sightings:
    """Counts the frames that show a telltale."""

    def __init__(self, telltale: Telltale) -> None:
        self.signal, self._warning, self._unless = telltale
        self._read = self.signal.reader()
        self._count = 0

    @property
    def warning(self) -> str | None:
        return self._warning if self._count >= _SURE_SIGHTINGS else None

    def add(self, stamp_s: float, data: bytes, sender: tuple[int, str]) -> None:
        if (raw := self._read(data)) != self._unless and raw is not None:
            self._count += 1


class Odometer:
    def __init__(self, layout: Layout, settings: WheelSettings) -> None:
        self._layout = layout
        self._settings = settings
        signs = (settings.left_sign, settings.right_sign) if layout.travel[1:] else (1,)
        self._scales = [sign * settings.distance_scale for sign in signs]
        self._signed = layout.signed
        self._earlier_jumps = 0
        self._sightings = _Sightings(layout.telltale) if layout.telltale else None
        self._channels: list[_Channel] = []
        self._restart()

    def _restart(self) -> None:
        """Forget the past: the travel up to the next frames is unknown."""
        self._earlier_jumps = self.jumps
        layout = self._layout
        self._travel = [_Channel(signal) for signal in layout.travel]
        self._turn, self._sideways, self._gear, self._mode, self._spin = others = [
            _Channel(signal, asleep=signal is layout.sideways) if signal else None
            for signal in (layout.turn, layout.sideways, layout.gear, layout.mode, layout.spin)
        ]
        self._channels = [*self._travel, *filter(None, others)]
        self._channels_of: dict[int, list[_Channel | _Sightings]] = {}
        self._done_s = self._newest_s = -math.inf

    @property
    def jumps(self) -> int:
        """How often a counter has jumped, and was given a new baseline."""
        return self._earlier_jumps + sum(channel.total.jumps for channel in self._channels)

    @property
    def warning(self) -> str | None:
        """Why the settings seem to be those of another vehicle."""
        return self._sightings.warning if self._sightings else None

    def unheard(self, since_s: float = -math.inf) -> list[Signal]:
        """The signals that are needed, and have not come since then."""
        needed = (*self._travel, self._mode)
        return [one.signal for one in needed if one and one.heard_s <= since_s]

    def feed(self, frame: Frame) -> Motion | None:
        """The motion that the frames before this one have completed, if any."""
        stamp_s, can_id, data, bus = frame
        if not (channels := self._listeners(can_id)):
            return None
        if stamp_s > self._newest_s:
            self._newest_s = stamp_s
        elif stamp_s < self._newest_s - LONGEST_GAP_S:
            self._restart()
            return self.feed(frame)
        motion, sender = self.flush(stamp_s), (can_id, bus)
        for channel in channels:
            channel.add(stamp_s, data, sender)
        return motion

    def flush(self, now_s: float) -> Motion | None:
        """The motion that is complete by now, if any."""
        for channel in self._channels:
            channel.total.settle(now_s)
        first, last = self._travel[0].total, self._travel[-1].total
        start_s = max(self._done_s, first.since_s, last.since_s)
        end_s = min(first.until_s, last.until_s)
        if not (end_s > start_s and max(end_s - start_s, now_s - end_s) >= _SHORTEST_MOTION_S):
            return None
        self._done_s = end_s
        return self._motion(start_s, end_s)

    def _listeners(self, can_id: int) -> list[_Channel | _Sightings]:
        channels = self._channels_of.get(can_id)
        if channels is None:
            everyone: list[_Channel | _Sightings | None] = [*self._channels, self._sightings]
            channels = [one for one in everyone if one and one.signal.matches(can_id)]
            if len(self._channels_of) < MOST_IDS:
                self._channels_of[can_id] = channels
        return channels

    def _motion(self, start_s: float, end_s: float) -> Motion | None:
        settings = self._settings
        steps_m = [self._scales[0] * (self._travel[0].step(start_s, end_s) or 0.0)]
        if has_two := len(self._travel) > 1:
            steps_m.append(self._scales[1] * (self._travel[1].step(start_s, end_s) or 0.0))
        signed = self._give_direction(steps_m, end_s - start_s, end_s)
        distance_m = (steps_m[0] + steps_m[-1]) / 2
        distance_m = distance_m if signed else abs(distance_m)
        aside_m = (self._sideways.step(start_s, end_s) or 0.0) if self._sideways else 0.0
        aside_m *= settings.distance_scale
        turn_rad: float | None
        if self._mode:
            if (travel := self._four_wheel_travel(start_s, end_s, distance_m)) is None:
                return None
            distance_m, aside_m, turn_rad = travel
        elif self._turn:
            turn_rad = self._steered_rad(self._turn, start_s, end_s, distance_m)
        else:
            turn_rad = (steps_m[1] - steps_m[0]) / settings.track_m if has_two else None

        if turn_rad is None:
            return Motion(start_s, end_s, distance_m, aside_m, signed=signed)
        turn_rad *= settings.turn_scale
        # The chord of an arc points half way through the turn.
        half = turn_rad / 2
        cos, sin = math.cos(half), math.sin(half)
        chord = sin / half if half else 1.0
        forward_m = chord * (distance_m * cos - aside_m * sin)
        left_m = chord * (distance_m * sin + aside_m * cos)
        return Motion(start_s, end_s, forward_m, left_m, 0.0, turn_rad, signed)

    def _give_direction(self, steps_m: list[float], interval_s: float, end_s: float) -> bool:
        """Sign the steps by the gear. False if forward can't be told from reverse."""
        if self._gear is None:
            self._signed = self._signed or max(steps_m) < -_SURELY_REVERSE_M_S * interval_s
            return self._signed
        known = end_s - self._gear.heard_s <= self._gear.total.gap_s
        sign = -1 if known and self._gear.raw == self._layout.reverse_gear else 1
        steps_m[:] = (sign * abs(step_m) for step_m in steps_m)
        return known

    def _four_wheel_travel(
        self, start_s: float, end_s: float, distance_m: float
    ) -> tuple[float, float, float] | None:
        """Forward, left and turn of the body's centre, whose speed the robot is taken to send.

        So has ranger_ros's kinematics_model.hpp at commit 3ad3c16. Another version of that file
        takes the speed for an axle's, and gives cos(that axle's angle) times this travel and turn.
        """
        assert self._mode and self._turn and self._spin
        mode, settings = self._mode, self._settings
        angle_total, spin_rad = self._turn.step(start_s, end_s), self._spin.step(start_s, end_s)
        if angle_total is None or spin_rad is None or end_s - mode.heard_s > mode.total.gap_s:
            return None
        angle_rad = angle_total / (end_s - start_s)
        if mode.raw == _SPIN:
            return 0.0, 0.0, spin_rad
        if mode.raw == _TWO_AXLES:  # they steer opposite ways, about a point abreast of the centre
            slope = math.tan(angle_rad)
            curvature = 2 * slope / (settings.wheelbase_m + settings.track_m * abs(slope))
            return distance_m, 0.0, distance_m * curvature
        course_rad = angle_rad if mode.raw == _CRAB else math.pi / 2
        return distance_m * math.cos(course_rad), distance_m * math.sin(course_rad), 0.0

    def _steered_rad(
        self, channel: _Channel, start_s: float, end_s: float, distance_m: float
    ) -> float | None:
        total = channel.step(start_s, end_s)
        quantity, settings = channel.signal.quantity, self._settings
        if total is None or quantity is Quantity.TURN_RATE:
            return total
        mean = total / (end_s - start_s)
        if quantity is Quantity.CURVATURE:
            return distance_m * mean
        slope = math.tan(mean)
        inner_m = settings.track_m / 2 if quantity is Quantity.INNER_STEERING else 0.0
        return distance_m * slope / (settings.wheelbase_m + inner_m * abs(slope))
