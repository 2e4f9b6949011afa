"""Linux's raw CAN socket. python-can's costs 4.5 MB, and can't tell what the kernel dropped."""

import select
import socket
import struct
from collections.abc import Sequence

from drivers.clocks import KernelClock
from drivers.wheels.adapter import Adapter, Arrival
from drivers.wheels.signals import EXTENDED, Frame, Signal

# From linux/can.h, can/raw.h, can/error.h and asm-generic/socket.h, where Python lacks them.
_REMOTE, _ERROR = 1 << 30, 1 << 29
_CAN_RAW_ERR_FILTER = 2
_CONTROLLER_ERROR, _RECEIVE_OVERFLOW = 0x004, 0x01
_SO_TIMESTAMPNS, _SO_RXQ_OVFL = 35, 40  # the former gives two C longs, whatever time_t is
_HEAD, _LONGEST_FRAME_BYTES = struct.Struct("=IB3x"), 72
_FILTER, _TIMESPEC, _DROPS = struct.Struct("=II"), struct.Struct("@ll"), struct.Struct("=I")

_NOTES_BYTES = socket.CMSG_SPACE(_TIMESPEC.size) + socket.CMSG_SPACE(_DROPS.size)
_QUEUE_BYTES = 1 << 20  # net.core.rmem_max may grant less
_MOST_AT_ONCE = 2048


def raw_socket() -> socket.socket:
    return socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)


class SocketCan(Adapter):
    is_queued = True

    def __init__(self, channel: str, signals: Sequence[Signal]) -> None:
        super().__init__()
        self._channel = channel
        self._clock = KernelClock()
        self._kernel_drops = 0
        self._socket = raw_socket()
        try:
            self._configure(signals)
        except BaseException:
            self._socket.close()
            raise

    def receive(self, timeout_s: float) -> list[Arrival]:
        if timeout_s:
            select.select([self._socket], [], [], timeout_s)
        arrivals = []
        for _ in range(_MOST_AT_ONCE):
            try:
                packet, notes, _, sender = self._socket.recvmsg(_LONGEST_FRAME_BYTES, _NOTES_BYTES)
            except BlockingIOError:
                self._clock.drained()
                break
            stamp_unix_s = self._read_notes(notes)
            can_id, size = _HEAD.unpack_from(packet)
            data = packet[_HEAD.size : _HEAD.size + size]
            if can_id & _ERROR:
                self._count_error_frame(can_id)
                if can_id & _CONTROLLER_ERROR and data[1:] and data[1] & _RECEIVE_OVERFLOW:
                    self.dropped += 1  # at least
            elif not can_id & _REMOTE:
                can_id &= -1 if can_id & EXTENDED else 0x7FF
                frame = Frame(stamp_unix_s, can_id, data, self._channel or sender[0])
                arrivals.append((frame, self._clock.mono_s(stamp_unix_s)))
                self.is_bus_off = False
        return arrivals

    def close(self) -> None:
        self._socket.close()

    def _configure(self, signals: Sequence[Signal]) -> None:
        option = self._socket.setsockopt
        option(socket.SOL_CAN_RAW, socket.CAN_RAW_FD_FRAMES, 1)
        option(socket.SOL_CAN_RAW, _CAN_RAW_ERR_FILTER, _ERROR - 1)
        if wanted := sorted({(signal.can_id, signal.id_mask) for signal in signals}):
            filters = b"".join(_FILTER.pack(*one) for one in wanted)
            option(socket.SOL_CAN_RAW, socket.CAN_RAW_FILTER, filters)
        option(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        option(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        option(socket.SOL_SOCKET, socket.SO_RCVBUF, _QUEUE_BYTES)
        self._socket.setblocking(False)
        self._socket.bind((self._channel,))

    def _read_notes(self, notes: list[tuple[int, int, bytes]]) -> float:
        """Counts what the kernel dropped before this frame, and gives the frame's stamp."""
        stamp_unix_s = 0.0
        for _, kind, value in notes:
            if kind == _SO_TIMESTAMPNS:
                seconds, nanoseconds = _TIMESPEC.unpack(value)
                stamp_unix_s = seconds + nanoseconds * 1e-9
            elif kind == _SO_RXQ_OVFL:
                (total,) = _DROPS.unpack(value)
                self.dropped += (total - self._kernel_drops) % (1 << 32)
                self._kernel_drops = total
        return stamp_unix_s
