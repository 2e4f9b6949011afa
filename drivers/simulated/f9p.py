"""What a ZED-F9P on USB says and answers. It sees only bytes."""

import struct
from dataclasses import replace
from typing import Literal

import numpy as np

from drivers.nmea import fields
from drivers.simulated.constellations import LEAP_S
from drivers.simulated.framing import frame
from drivers.simulated.inbox import Inbox
from drivers.simulated.noise import generator
from drivers.simulated.robot import Truth
from drivers.simulated.signal_keys import factory_signals, signals_left_on
from drivers.simulated.simulation import Simulation
from drivers.simulated.solution_frames import gga, nav_hpposllh, nav_pvt, rxm_rtcm
from drivers.simulated.stream import Broadcast, rawx
from drivers.ubx.frames import Kind
from estimator.measurements import Epoch, RtkPosition
from estimator.satellites import SATELLITE_IDS

Firmware = Literal["1.32", "1.51"]

RATE_MEAS, RATE_NAV = 0x30210001, 0x30210002
ITFM_ENABLE = 0x1041000D
USB_UBX, USB_NMEA = 0x10780001, 0x10780002
USB_MESSAGES = {
    Kind.RXM_RAWX: 0x209102A7,
    Kind.RXM_SFRBX: 0x20910234,
    Kind.RXM_RTCM: 0x2091026B,
    Kind.NAV_PVT: 0x20910009,
    Kind.NAV_HPPOSLLH: 0x20910036,
    Kind.NAV_STATUS: 0x2091001D,
    Kind.MON_RF: 0x2091035C,
    Kind.SEC_SIG: 0x20910637,
}
_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}  # by a key's top digit
_SHORTEST_PERIOD_MS = 25
_CFG_CLASS = 0x06
_RAM = 1


def factory_settings(firmware: Firmware) -> dict[int, int]:
    """The keys that it knows, but for those of its signals."""
    settings = {RATE_MEAS: 1000, RATE_NAV: 1, 0x20210003: 1, 0x20110021: 0}
    settings |= dict.fromkeys((0x40520001, 0x40530001), 38400)
    for port in (0x10740000, 0x10760000, 0x10780000):
        settings |= {port + 1: 1, port + 2: 1}
    for port in (0x10710000, 0x10730000, 0x10750000, 0x10770000, 0x10790000):
        settings |= {port + 1: 1, port + 2: 1, port + 4: 1}  # it takes UBX, NMEA and RTCM 3
    for kind, usb_key in USB_MESSAGES.items():
        if kind is not Kind.SEC_SIG or firmware == "1.51":
            settings |= dict.fromkeys(range(usb_key - 3, usb_key + 2), 0)  # one for each port
    return settings | ({ITFM_ENABLE: 0} if firmware == "1.32" else {})


class F9P:
    def __init__(self, simulation: Simulation, warm: bool, firmware: Firmware = "1.51") -> None:
        self.refused_keys: set[int] = set()  # to NAK, beyond the unknown ones
        self.jammed = self.spoofed = self.antenna_open = False  # as it reports them
        self._second_band = simulation.scenario.second_band
        self._signals = factory_signals(self._second_band)
        self._factory = factory_settings(firmware) | self._signals
        self.settings = dict(self._factory)
        self.writes = 0  # accepted VALSETs
        self.inbox = Inbox()
        self._firmware = firmware
        self._warm = self._owes_head_start = warm
        self._period_ms = 1000 / simulation.scenario.rate_hz
        self._broadcast = Broadcast(simulation.sky)
        rtk = simulation.scenario.rtk
        self._solver, self._has_rtk = simulation.solver, rtk is not None
        first = (Kind.NAV_PVT, Kind.NAV_HPPOSLLH) if rtk and rtk.before_rawx else ()
        self._order = sorted(USB_MESSAGES, key=lambda kind: kind not in first)
        self._random = generator(simulation.scenario.seed, "power")
        self._epochs = 0
        self._on_since_gps_s: float | None = -np.inf
        self._lost_cyc = np.zeros((2, SATELLITE_IDS))  # on each band

    def power_cycle(self) -> None:
        """It forgets its settings and its phase locks."""
        self.settings = dict(self._factory)
        self.inbox.forget_unfinished()
        self._owes_head_start = self._warm
        self._lose_locks()

    def answer(self, data: bytes) -> bytes:
        return b"".join(self._answer(*request) for request in self.inbox.feed(data))

    def output(self, epoch: Epoch, truth: Truth) -> bytes:
        """Call it for every epoch. It leaves some out if it is set to a lower rate."""
        epoch = self._since_restart(signals_left_on(epoch, self._second_band, self.settings))
        pages = self._broadcast.sfrbx(epoch)
        due = round(truth.time_gps_s * 1000) % self.settings[RATE_MEAS] < self._period_ms - 0.5
        self._epochs += due
        said = []
        if self.settings[USB_UBX]:
            for kind in self._order:
                if kind is Kind.RXM_SFRBX and self._every(kind):
                    said += [self._head_start(epoch) if due else b"", pages]
                elif kind is Kind.RXM_RTCM and self._every(kind):
                    said.append(rxm_rtcm(self._solver.heard_station(truth)))
                elif due and (every := self._every(kind)) and self._epochs % every == 0:
                    said.append(self._message(kind, epoch, truth))
        if due and self.settings[USB_NMEA]:
            if not self._has_rtk:
                said.insert(0, _coarse_gga(truth, len(epoch.satellite)))
            elif self._epochs % max(self.settings[RATE_NAV], 1) == 0:
                said.append(gga(self._solution(epoch, truth)))
        return b"".join(said)

    def _every(self, kind: Kind) -> int:
        """In epochs, or 0 if it is off."""
        every = self.settings.get(USB_MESSAGES[kind], 0)
        return every if kind is Kind.RXM_RAWX else every * self.settings[RATE_NAV]

    def _head_start(self, epoch: Epoch) -> bytes:
        if not (self._owes_head_start and self._every(Kind.RXM_RAWX)):
            return b""
        self._owes_head_start = False
        return self._broadcast.head_start(epoch)

    def _message(self, kind: Kind, epoch: Epoch, truth: Truth) -> bytes:
        match kind:
            case Kind.RXM_RAWX:
                return rawx(epoch)
            case Kind.NAV_PVT:
                return nav_pvt(self._solution(epoch, truth), truth.velocity_enu_m_s)
            case Kind.NAV_HPPOSLLH:
                return nav_hpposllh(self._solution(epoch, truth))
        return self._status(kind)

    def _solution(self, epoch: Epoch, truth: Truth) -> RtkPosition:
        on_for_s = epoch.time_gps_s - (self._on_since_gps_s or epoch.time_gps_s)
        return self._solver.solution(truth, len(epoch.satellite), on_for_s)

    def _lose_locks(self) -> None:
        self._on_since_gps_s = None
        self._lost_cyc = self._random.integers(-200, 200, self._lost_cyc.shape).astype(float)

    def _since_restart(self, epoch: Epoch, band: int = 0) -> Epoch:
        if self._on_since_gps_s is None:
            self._on_since_gps_s = epoch.time_gps_s
        return replace(
            epoch,
            phase_cyc=epoch.phase_cyc + self._lost_cyc[band, epoch.satellite],
            lock_s=np.minimum(epoch.lock_s, epoch.time_gps_s - self._on_since_gps_s),
            second_band=epoch.second_band and self._since_restart(epoch.second_band, 1),
        )

    def _answer(self, kind: int, payload: bytes) -> bytes:
        if kind >> 8 != _CFG_CLASS:
            return b"" if payload else self._status(kind)
        reply = None
        if kind == Kind.CFG_VALGET:
            reply = self._get(payload)
        elif kind == Kind.CFG_VALSET:
            reply = self._set(payload)
        elif kind == Kind.CFG_PRT and not payload:
            reply = frame(kind, struct.pack("<B11xHH4x", 3, 0x23, 0x23))  # USB
        verdict = Kind.ACK_NAK if reply is None else Kind.ACK_ACK
        return (reply or b"") + frame(verdict, kind.to_bytes(2))

    def _get(self, payload: bytes) -> bytes | None:
        keys = [int.from_bytes(payload[at : at + 4], "little") for at in range(4, len(payload), 4)]
        if not keys or not all(map(self._knows, keys)):
            return None
        layer = self.settings if payload[1] == 0 else self._factory
        pairs = (
            key.to_bytes(4, "little") + layer[key].to_bytes(_VALUE_BYTES[key >> 28], "little")
            for key in keys
        )
        return frame(Kind.CFG_VALGET, b"\x01" + payload[1:4] + b"".join(pairs))

    def _set(self, payload: bytes) -> bytes | None:
        """All of it or nothing. Layers other than RAM are acknowledged and not kept."""
        changes, rest = {}, payload[4:]
        while rest:
            key = int.from_bytes(rest[:4], "little")
            if not self._knows(key) or len(rest) < (end := 4 + _VALUE_BYTES[key >> 28]):
                return None
            changes[key], rest = int.from_bytes(rest[4:end], "little"), rest[end:]
        if not changes or changes.get(RATE_MEAS, 1000) < _SHORTEST_PERIOD_MS:
            return None
        if payload[1] & _RAM:
            if any(self.settings[key] != changes[key] for key in changes.keys() & self._signals):
                self._lose_locks()  # a change of signals restarts the tracking
            self.settings |= changes
        self.writes += 1
        return b""

    def _knows(self, key: int) -> bool:
        return key in self.settings and key not in self.refused_keys

    def _status(self, kind: int) -> bytes:
        jamming, spoofing = 1 + self.jammed, 1 + self.spoofed
        match kind:
            case Kind.MON_VER:
                protocol = "27.50" if self._firmware == "1.51" else "27.31"
                name = "HPGL1L5 1.40" if self._second_band == "L5" else f"HPG {self._firmware}"
                texts = f"FWVER={name}", f"PROTVER={protocol}", "MOD=ZED-F9P"
                items = (text.encode() for text in (*texts, "GPS;GLO;GAL;BDS"))
                payload = struct.pack("30s10s" + 4 * "30s", b"EXT CORE 1.00", b"00190000", *items)
            case Kind.MON_RF:
                state = jamming * self.settings.get(ITFM_ENABLE, 0)
                antenna = 4 if self.antenna_open else 2
                payload = struct.pack("<xB2xxBBB8xHHB7x", 1, state, antenna, 1, 80, 5000, 10)
            case Kind.NAV_STATUS:
                payload = struct.pack("<4xBBxB8x", 3, 0x0D, spoofing << 3)
            case Kind.SEC_SIG if self._firmware == "1.51":
                payload = bytes([2, 1 | jamming << 1 | 1 << 3 | spoofing << 4, 0, 0])
            case _:
                return b""
        return frame(kind, payload)


def _coarse_gga(truth: Truth, satellites: int) -> bytes:
    """Rounded to about a metre, as coarse as a code solution."""
    at, (utc, _) = truth.position, fields.time_and_date(truth.time_gps_s, LEAP_S)
    place = fields.place(round(at.lat_deg, 5), round(at.lon_deg, 5))
    fix = f"{int(satellites >= 4)},{min(satellites, 12):02d},0.60"
    return fields.sentence(f"GNGGA,{utc},{place},{fix},{fields.heights(round(at.height_m), 0)},,")
