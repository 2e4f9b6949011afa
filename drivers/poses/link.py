"""Live poses, as JSON datagrams on a UDP port."""

import contextlib
import math
import socket
import struct
from dataclasses import dataclass

import msgspec

from drivers.clocks import GnssClock, KernelClock, MotionTimer, StampClock
from drivers.poses.increments import LONGEST_GAP_S, Increments, levelled_pose
from drivers.poses.settings import OdometrySettings
from estimator.measurements import Motion

MAX_DATAGRAM_BYTES = 4096
_MOST_IN_POLL = 256
_RETRY_S = 2.0
_SENDER_SILENCE_S = 0.5
_SO_TIMESTAMPNS = 35  # Linux; the socket module has no name for it
_TIMESPEC = struct.Struct("@ll")


class _Datagram(msgspec.Struct):
    x_m: float
    y_m: float
    z_m: float
    qx: float
    qy: float
    qz: float
    qw: float
    time_s: float | None = None


_decode = msgspec.json.Decoder(_Datagram).decode


@dataclass(frozen=True, slots=True)
class PoseStatus:
    enabled: bool = False
    flowing: bool = False  # motion is being measured now
    poses: int = 0
    jumps: int = 0  # restarts and loop closures that were left out
    errors: int = 0  # datagrams that held no pose, or came from a second sender
    problem: str | None = None


class PoseDecoder:
    """Datagrams and their times of arrival in, motion in GPS time out."""

    def __init__(self, settings: OdometrySettings, clock: GnssClock) -> None:
        self._settings = settings
        self._stamps = StampClock()
        self._timer = MotionTimer(clock, settings.time_offset_s)
        self._sender: object = None
        self._heard_mono_s = -math.inf
        self.increments = Increments()
        self.moved_mono_s = -math.inf
        self.poses = self.errors = 0
        self.refusal: tuple[float, str] = -math.inf, ""  # when, and why

    def feed(self, data: bytes, sender: object, arrival_mono_s: float) -> Motion | None:
        try:
            if len(data) > MAX_DATAGRAM_BYTES:
                raise ValueError(f"it has more than {MAX_DATAGRAM_BYTES} bytes")
            *values, stamp_s = msgspec.structs.astuple(_decode(data))
            if stamp_s is not None and not abs(stamp_s) < 1e10:
                raise ValueError("time_s is not in seconds")
            pose = levelled_pose(arrival_mono_s, values, self._settings)
            self._admit(sender, arrival_mono_s)
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            self.errors += 1
            self.refusal = arrival_mono_s, str(error)[:200]
            return None
        self.poses += 1
        if stamp_s is not None:
            pose = pose._replace(time_s=self._stamps.mono_s(stamp_s, arrival_mono_s))
        if (motion := self.increments.feed(pose)) is None:
            return None
        self.moved_mono_s = arrival_mono_s
        return self._timer.restamp(motion)

    def _admit(self, sender: object, arrival_mono_s: float) -> None:
        """Each sender has a frame of its own: keep to one until it falls silent."""
        if sender != self._sender:
            if arrival_mono_s - self._heard_mono_s < _SENDER_SILENCE_S:
                raise ValueError("it came from a second sender; send from one socket")
            self.increments.restart()
        self._sender, self._heard_mono_s = sender, arrival_mono_s


class Poses:
    """Times are `time.monotonic()`'s."""

    def __init__(self, settings: OdometrySettings, clock: GnssClock) -> None:
        self._settings = settings
        self._decoder = PoseDecoder(settings, clock)
        self._kernel_clock = KernelClock()
        self._socket: socket.socket | None = None
        self._retry_mono_s = -math.inf if settings.port else math.inf
        self._fault: str | None = None

    def poll(self, now_mono_s: float) -> list[Motion]:
        """Call it just before each epoch is solved, and at least twice a second."""
        try:
            if self._socket is None and now_mono_s >= self._retry_mono_s:
                self._open()
            return self._drain(self._socket) if self._socket else []
        except OSError as error:
            self.close()
            self._retry_mono_s = now_mono_s + _RETRY_S
            self._fault = (
                f"can't listen for poses on {self._address()} ({error.strerror}):"
                " check odometry.host and odometry.port"
            )
            return []

    def status(self, now_mono_s: float) -> PoseStatus:
        if not self._settings.port:
            return PoseStatus()
        decoder = self._decoder
        flowing = now_mono_s - decoder.moved_mono_s <= LONGEST_GAP_S
        problem = self._fault
        if not flowing and problem is None:
            refused_s, cause = decoder.refusal
            if now_mono_s - refused_s <= LONGEST_GAP_S:
                problem = f"a datagram on {self._address()} is no pose: {cause}"
            else:
                problem = f"no steady poses arrive on {self._address()}: is their sender running?"
        jumps = decoder.increments.jumps
        return PoseStatus(True, flowing, decoder.poses, jumps, decoder.errors, problem)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._retry_mono_s = None, math.inf

    def _address(self) -> str:
        return f"{self._settings.host}, UDP port {self._settings.port}"

    def _open(self) -> None:
        family = socket.AF_INET6 if ":" in self._settings.host else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.bind((self._settings.host, self._settings.port))
        self._fault = None

    def _drain(self, port: socket.socket) -> list[Motion]:
        motions = []
        for _ in range(_MOST_IN_POLL):
            try:
                data, notes, _, sender = port.recvmsg(MAX_DATAGRAM_BYTES + 1, 64)
            except BlockingIOError:
                self._kernel_clock.drained()
                break
            seconds, nanoseconds = _TIMESPEC.unpack_from(notes[0][2]) if notes else (0, 0)
            arrival_mono_s = self._kernel_clock.mono_s(seconds + nanoseconds / 1e9)
            if motion := self._decoder.feed(data, sender, arrival_mono_s):
                motions.append(motion)
        return motions
