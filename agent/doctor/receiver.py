"""The receiver: its firmware, its link and its sky, from the agent or from a trial of our own."""

import re
import select
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import msgspec

from agent.control.protocol import ReceiverLink, Status
from agent.doctor.findings import Finding, Verdict, judged
from agent.doctor.port import debug_connector
from drivers.corrections.settings import NO_RTK, RtkSettings
from drivers.receiver.bands import baud_needed
from drivers.receiver.devices import UsbPort
from drivers.receiver.link import Receiver
from drivers.receiver.rtk import added_bytes_s
from drivers.receiver.settings import ReceiverSettings
from estimator.measurements import Epoch

_MEASURE_S = 4.0
_LONGEST_S = 25.0  # every baud rate, the set-up and the measuring
_FEWEST_SATELLITES = 5
_KNOWN_MODELS = ("F9P", "F9R", "X20", "M8T", "M8P", "u-blox F9", "u-blox M8")


@dataclass(frozen=True, slots=True)
class Observed:
    link: ReceiverLink
    rate_hz: float | None
    satellites: int

    @classmethod
    def by_agent(cls, status: Status) -> "Observed":
        return cls(status.receiver, status.health.receiver_rate_hz, status.health.satellites_seen)


def try_receiver(
    settings: ReceiverSettings,
    list_ports: Callable[[], list[UsbPort]],
    second_band: bool,
    rtk: RtkSettings,
) -> Observed:
    """Does to the receiver what the agent would, and watches it for a few seconds."""
    satellites = 0
    with closing(Receiver(settings, list_ports, second_band, rtk)) as receiver:
        start_mono_s = time.monotonic()
        end_mono_s, is_measuring = start_mono_s + _LONGEST_S, False
        while True:
            now_mono_s = time.monotonic()
            for message in receiver.poll(now_mono_s).messages:
                satellites = len(message.satellite) if isinstance(message, Epoch) else satellites
            status = receiver.status(now_mono_s)
            if status.connected and not status.setting_up and not is_measuring:
                end_mono_s, is_measuring = now_mono_s + _MEASURE_S, True
            if (descriptor := receiver.fileno()) is None or now_mono_s >= end_mono_s:
                link = msgspec.convert(status, ReceiverLink, from_attributes=True)
                return Observed(link, status.rate_hz, satellites)
            select.select([descriptor], [], [], 0.1)


def receiver_findings(
    observed: Observed, settings: ReceiverSettings, rtk: RtkSettings = NO_RTK
) -> Iterator[Finding]:
    link = observed.link
    if link.model is not None:
        yield _firmware(link.model, link.firmware or "")
    rate = f" at {observed.rate_hz:.1f} Hz" if observed.rate_hz else ""
    trouble = "; ".join(filter(None, (link.problem, link.warning)))
    yield judged("receiver" if link.port else "port", trouble, f"raw measurements arrive{rate}")
    if link.problem is not None:
        if doubt := debug_connector(Path(settings.port)):
            yield Finding(Verdict.WARNING, "port", doubt)
        return
    if link.baud is not None:
        rate_hz = settings.rate_hz if settings.configure else observed.rate_hz or 1.0
        yield _capacity(link, baud_needed(rate_hz, other_bytes_s=added_bytes_s(rtk, rate_hz)))
    seen = f"{observed.satellites} satellites"
    is_blind = observed.satellites < _FEWEST_SATELLITES
    mend = "put the antenna under open sky, check its cable, and allow a minute after power-up"
    yield judged("sky", f"only {seen}: {mend}" if is_blind else None, seen)


def _firmware(model: str, firmware: str) -> Finding:
    named = f"{model}, {firmware}"
    version = re.fullmatch(r"HPG (\d+\.\d+)", firmware)
    if not any(known in model for known in _KNOWN_MODELS):
        text = f"{named} is not a model that phasefix knows: it needs RXM-RAWX and RXM-SFRBX"
        return Finding(Verdict.WARNING, "firmware", text)
    if "F9" in model and version and float(version[1]) < 1.13:
        return Finding(Verdict.WARNING, "firmware", f"{named} is old: update it with u-center")
    return Finding(Verdict.OK, "firmware", named)


def _capacity(link: ReceiverLink, needed_baud: float) -> Finding:
    assert link.baud is not None
    text = f"{link.baud} baud" + (f", {link.link_load:.0%} used" if link.link_load else "")
    if link.baud >= needed_baud:
        return Finding(Verdict.OK, "link", text)
    mend = "use USB, run the UART at 460800 baud, or lower the rate"
    return Finding(Verdict.WARNING, "link", f"{text}, too slow for a full sky on two bands: {mend}")
