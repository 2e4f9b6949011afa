"""The live receiver: keeps its port open, and joins the port to the decoder and the session."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.corrections.settings import NO_RTK, RtkSettings
from drivers.receiver.devices import UsbPort, only_receiver, usb_ports
from drivers.receiver.outbox import Outbox
from drivers.receiver.plan import load_keys
from drivers.receiver.port import DevicePort, UrlPort
from drivers.receiver.session import Session
from drivers.receiver.settings import ReceiverSettings
from drivers.receiver.setup import Line
from drivers.receiver.status import ReceiverStatus
from drivers.ubx.decoder import Message, UbxDecoder
from drivers.ubx.frames import Frame
from estimator.measurements import Epoch

_REOPEN_S = 0.5
_STALL_S = 0.5


@dataclass(frozen=True, slots=True)
class Received:
    data: bytes  # exactly what the one decoder was fed, so that a recording replays the same
    messages: list[Message]


class Receiver:
    """Poll it when `fileno()` is readable, and four times a second in any case.

    While `outbox.is_blocked`, poll it when `fileno()` is writable too.
    A new port may get the old one's descriptor number: `openings` tells them apart.
    `second_band` is what to ask the receiver for; whatever it sends is decoded.
    """

    def __init__(
        self,
        settings: ReceiverSettings,
        list_ports: Callable[[], list[UsbPort]] = usb_ports,
        second_band: bool = True,
        rtk: RtkSettings = NO_RTK,
    ) -> None:
        self._settings = settings
        self._list_ports = list_ports
        self._second_band = second_band
        self._rtk = rtk
        self._others: list[Frame] = []
        self._decoder = UbxDecoder(self._others.append, rtk.enabled)
        self._open: tuple[DevicePort | UrlPort, Session] | None = None
        self._stable: Path | None = None  # another name of the configured port
        self._reopen_mono_s = self._polled_mono_s = -math.inf
        self._problem = "opening the receiver's port"
        self._dead_problem: str | None = None
        self.openings = 0
        self.outbox = Outbox()
        if settings.configure:
            load_keys()

    def fileno(self) -> int | None:
        return self._open[0].fileno() if self._open else None

    def poll(self, now_mono_s: float) -> Received:
        self._polled_mono_s = now_mono_s
        try:
            if self._open is None and now_mono_s >= self._reopen_mono_s:
                self._open_port(now_mono_s)
            data = self._open[0].read() if self._open else b""
        except OSError as error:
            self._dead_problem = None
            self._drop(str(error), now_mono_s)
        if self._open is None:
            self._flush(now_mono_s)
            return Received(b"", [])

        port, session = self._open
        messages = self._decode(data, session, now_mono_s) if data else []
        if port.is_up:
            baud = session.baud
            request = session.step(data, now_mono_s)
            if session.baud != baud:
                self.outbox.forget_begun()
            port.set_baud(session.baud)
            if request:
                self.outbox.add_request(request)
            self._flush(now_mono_s)
            if session.is_dead(now_mono_s):
                self._dead_problem = self.status(now_mono_s).problem
                self._stable = None  # something else may be in that socket now
                self._drop(self._dead_problem or self._problem, now_mono_s)
        return Received(data, messages)

    def send_correction(self, frame: bytes, now_mono_s: float) -> None:
        """An RTCM frame goes whole or not at all, even with `receiver.configure` off."""
        self.outbox.add_frame(frame, now_mono_s)
        self._flush(now_mono_s)

    def status(self, now_mono_s: float) -> ReceiverStatus:
        counts, reopens = self._decoder.counts, max(self.openings - 1, 0)
        if self._open is None or not self._open[0].is_up:
            return ReceiverStatus(counts, self._problem, reopens=reopens)
        port, session = self._open
        # If the loop has stalled, what lies unread in the port is not the receiver's silence.
        status = session.status(counts, min(now_mono_s, self._polled_mono_s + _STALL_S))
        problem = self._dead_problem or status.problem  # reopening alone is no news
        return replace(status, port=port.name, problem=problem, reopens=reopens)

    def close(self) -> None:
        if self._open is not None:
            self._open[0].close()
            self._open = None
            self.outbox.forget_begun()

    def _flush(self, now_mono_s: float) -> None:
        if self._open is None:
            self.outbox.hold(now_mono_s)
        else:
            port, session = self._open
            self.outbox.flush(port.write, session.correction_byte_s(now_mono_s), now_mono_s)

    def _decode(self, data: bytes, session: Session, now_mono_s: float) -> list[Message]:
        messages = self._decoder.feed(data)
        epochs = [message for message in messages if isinstance(message, Epoch)]
        session.flow.observe(len(data), self._decoder.counts, epochs, now_mono_s)
        for frame in self._others:
            session.observe(frame, now_mono_s)
        self._others.clear()
        if session.flow.heard_mono_s == now_mono_s:
            self._dead_problem = None
        return messages

    def _open_port(self, now_mono_s: float) -> None:
        settings = self._settings
        port: DevicePort | UrlPort
        if "://" in settings.port:
            port, line = UrlPort(settings.port, settings.baud), Line(can_set_baud=False)
        else:
            path, is_usb = self._locate()
            port, line = DevicePort(path, settings.baud), Line(is_usb, can_set_baud=not is_usb)
        counts = self._decoder.counts
        session = Session(settings, line, counts, now_mono_s, self._second_band, self._rtk)
        self._open = port, session
        self.openings += 1

    def _locate(self) -> tuple[Path, bool]:
        """The device to open, and whether it is the receiver's own USB port."""
        ports = self._list_ports()
        if self._settings.is_auto:
            return only_receiver(ports).device, True
        path = Path(self._settings.port)
        if self._stable is not None and any(port.stable == self._stable for port in ports):
            path = self._stable
        device = Path(os.path.realpath(path))
        for port in ports:
            if port.device == device:
                self._stable = port.stable
                return path, port.is_receiver
        return path, False

    def _drop(self, problem: str, now_mono_s: float) -> None:
        self.close()
        self._reopen_mono_s = now_mono_s + _REOPEN_S
        self._problem = problem
