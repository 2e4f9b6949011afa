"""One opening of the port, with no I/O: sets the receiver up, again when needed, and judges it."""

import logging
import math

from drivers.corrections.settings import NO_RTK, RtkSettings
from drivers.receiver.bands import BITS_PER_BYTE
from drivers.receiver.flow import RAWX_GAP_S, Flow
from drivers.receiver.identity import Identity, read_identity
from drivers.receiver.plan import Interface
from drivers.receiver.radio import Radio
from drivers.receiver.settings import ReceiverSettings
from drivers.receiver.setup import Line, Setup
from drivers.receiver.status import ReceiverStatus
from drivers.ubx.decoder import UbxCounts
from drivers.ubx.frames import Frame, Kind

log = logging.getLogger(__name__)

_RETRY_S = 10.0  # while there are no measurements
_SLOW_RETRY_S = 30.0  # while there are some
_HEARD_S = 5.0
_FULL_LOAD = 0.85
_RADIO_WARNINGS = {
    "short": "the antenna is shorted: check its cable",
    "open": "the antenna is not connected: check its cable",
}


class Session:
    """Pass what arrives to `flow` and `observe`, call `step`, set the port to `baud`, and send."""

    def __init__(
        self,
        settings: ReceiverSettings,
        line: Line,
        counts: UbxCounts,
        now_mono_s: float,
        second_band: bool = True,
        rtk: RtkSettings = NO_RTK,
    ) -> None:
        self._settings = settings
        self._line = line
        self._second_band = second_band
        self._rtk = rtk
        self._setup = Setup(settings, line, settings.baud, second_band, rtk)
        self._opened_mono_s = self._set_up_mono_s = now_mono_s
        self._identity: Identity | None = None
        self._interface = Interface.USB if line.is_receivers_usb else None
        self._fault: str | None = None
        self._band_warning: str | None = None
        self._rtk_warning: str | None = None
        self._waking_to_heed: int | None = 1
        self._radio = Radio()
        self.flow = Flow(counts, now_mono_s)

    @property
    def baud(self) -> int:
        return self._setup.baud

    def correction_byte_s(self, now_mono_s: float) -> float | None:
        """The line's time for a byte of RTCM. None unless a receiver is there to understand it."""
        is_heard = now_mono_s - self.flow.heard_mono_s < RAWX_GAP_S
        if not is_heard or (self._line.can_set_baud and not self._setup.is_baud_settled):
            return None
        return BITS_PER_BYTE / self.baud if self._has_baud else 0.0

    def observe(self, frame: Frame, now_mono_s: float) -> None:
        self._radio.observe(frame, now_mono_s)
        if frame.kind == Kind.MON_VER and frame.payload:
            self._identity = read_identity(frame.payload)

    def step(self, data: bytes, now_mono_s: float) -> bytes:
        if self._setup.finished:
            if not self._is_setup_due(now_mono_s):
                return b""
            self._start_setup()
        elif not self._setup.has_found_baud and self.flow.wakings == self._waking_to_heed:
            # Power has come back in mid-search: begin again with the likely rates. Only once,
            # since some wrong rates give silence and others noise.
            self._start_setup()
            self._waking_to_heed = None
        request = self._setup.step(data, now_mono_s)
        if self._setup.finished:
            self._conclude(now_mono_s)
        return request

    def is_dead(self, now_mono_s: float) -> bool:
        """Whether all has been tried in vain, so that only reopening the port might help."""
        heard_mono_s = max(self._opened_mono_s, self.flow.heard_mono_s)
        return self._setup.finished and now_mono_s - heard_mono_s >= _RETRY_S

    def status(self, counts: UbxCounts, now_mono_s: float) -> ReceiverStatus:
        flow = self.flow
        jamming, spoofing, antenna = self._radio.states(now_mono_s)
        problem = self._problem(now_mono_s)
        warnings = (
            _RADIO_WARNINGS.get(antenna),
            "the receiver reports spoofing" if spoofing in ("warning", "critical") else None,
            "the receiver reports jamming: move the antenna away from radios, cameras and USB 3"
            if jamming in ("warning", "critical")
            else None,
            None if problem else self._fault or self._shortfall(),
            None if problem else self._band_warning,
            None if problem else self._rtk_warning,
        )
        age_s = now_mono_s - flow.epoch_mono_s
        return ReceiverStatus(
            counts=counts,
            problem=problem,
            warning="; ".join(filter(None, warnings)) or None,
            connected=True,
            setting_up=not self._setup.finished,
            baud=self.baud if self._has_baud else None,
            model=self._identity.model if self._identity else None,
            firmware=self._identity.firmware if self._identity else None,
            rate_hz=flow.rate_hz if flow.has_epochs(now_mono_s) else None,
            epoch_age_s=age_s if math.isfinite(age_s) else None,
            link_load=self._load if flow.has_rawx(now_mono_s) else None,
            jamming=jamming,
            spoofing=spoofing,
            antenna=antenna,
        )

    @property
    def _has_baud(self) -> bool:
        return self._line.can_set_baud and self._interface is not Interface.USB

    @property
    def _load(self) -> float | None:
        bytes_per_s = self.flow.bytes_per_s
        return BITS_PER_BYTE * bytes_per_s / self.baud if bytes_per_s and self._has_baud else None

    def _start_setup(self) -> None:
        self._setup = Setup(self._settings, self._line, self.baud, self._second_band, self._rtk)
        self._waking_to_heed = self.flow.wakings + 1

    def _conclude(self, now_mono_s: float) -> None:
        setup = self._setup
        self._set_up_mono_s = now_mono_s
        self._fault, self._band_warning = setup.fault, setup.band_warning
        self._rtk_warning = setup.rtk_warning
        self._identity = setup.identity or self._identity
        self._interface = setup.interface or self._interface
        if setup.identity is not None and setup.changed:
            self.flow.restart_rate()
            model, firmware = setup.identity.model, setup.identity.firmware
            log.info("set up %s (%s): %s", model, firmware, ", ".join(setup.changed))

    def _is_setup_due(self, now_mono_s: float) -> bool:
        flow, since_s = self.flow, now_mono_s - self._set_up_mono_s
        if not self._setup.has_found_baud and flow.heard_mono_s > self._set_up_mono_s:
            return True  # it was still starting when we asked
        if not flow.has_rawx(now_mono_s):
            # If they have only just stopped, it has probably restarted with its defaults.
            return flow.rawx_mono_s >= self._set_up_mono_s or since_s >= _RETRY_S
        return (
            self._settings.configure
            and since_s >= _SLOW_RETRY_S
            and bool(self._fault or self._shortfall() or flow.lacks_sfrbx(now_mono_s))
        )

    def _problem(self, now_mono_s: float) -> str | None:
        flow = self.flow
        if not flow.has_rawx(now_mono_s):
            return self._why_no_rawx(now_mono_s)
        if not flow.has_epochs(now_mono_s):
            return "the receiver has not yet found the date: it needs a view of the sky"
        if flow.lacks_sfrbx(now_mono_s):
            return self._fault or f"no ephemerides (RXM-SFRBX) for a minute{self._turn_on_hint}"
        return None

    def _why_no_rawx(self, now_mono_s: float) -> str:
        flow = self.flow
        never_set_up = self._set_up_mono_s == self._opened_mono_s
        if never_set_up and now_mono_s - self._opened_mono_s < RAWX_GAP_S:
            return "waiting for the receiver's first measurements"
        if now_mono_s - flow.heard_mono_s >= _HEARD_S:
            if now_mono_s - flow.any_bytes_mono_s < _HEARD_S:
                return "the port carries neither UBX nor NMEA: check receiver.port and the wiring"
            return "the receiver is silent: check its power and cable"
        if self._fault:
            return self._fault
        if flow.any_bytes_mono_s - flow.rawx_mono_s < 1.0:
            return "the receiver is silent: check its power and cable"
        found = "only NMEA, " if now_mono_s - flow.ubx_mono_s >= _HEARD_S else ""
        return f"the receiver sends {found}no raw measurements (RXM-RAWX){self._turn_on_hint}"

    @property
    def _turn_on_hint(self) -> str:
        if self._settings.configure:
            return ": setting it up again"
        return ": turn them on, or set receiver.configure = true"

    def _shortfall(self) -> str | None:
        flow, settings = self.flow, self._settings
        wanted_hz = settings.rate_hz if settings.configure else flow.nominal_rate_hz
        if wanted_hz is None or not flow.is_short_of(wanted_hz):
            return None
        if (self._load or 0.0) >= _FULL_LOAD:
            mend = f"the link is full at {self.baud} baud; use USB or a higher receiver.baud"
        elif settings.configure:
            mend = "lower receiver.rate_hz, or turn off a constellation in the receiver"
        else:
            mend = "the receiver or the link drops epochs"
        return f"only about {flow.rate_hz:.0f} of {wanted_hz:.0f} epochs a second arrive: {mend}"
