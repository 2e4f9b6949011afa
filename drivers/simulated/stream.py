"""Simulated epochs as a u-blox sends them: RXM-RAWX, and RXM-SFRBX for each page that has ended."""

import math
import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.simulated.bands import SECOND_SIGNALS
from drivers.simulated.framing import frame
from drivers.simulated.simulation import Simulation
from drivers.simulated.sky import Sky
from drivers.simulated.solution_frames import nav_hpposllh, nav_pvt, rxm_rtcm
from drivers.simulated.subframes import FRAME_S, GPS_ALMANAC_S, GPS_PARAMETERS_AT_S, MESSAGES
from drivers.simulated.tracking import LONGEST_LOCK_S
from drivers.ubx.frames import Kind
from estimator.gpstime import WEEK_S
from estimator.measurements import Epoch
from estimator.navigation import GlonassEphemeris
from estimator.satellites import System, glonass_l1_hz, number_of, system_of

_RECORD = np.dtype(
    [
        *[("code", "<f8"), ("phase", "<f8"), ("doppler", "<f4"), ("signal", "<u4")],
        *[("lock_ms", "<u2"), ("cn0", "u1"), ("sigmas", "u1", 3), ("tracking", "<u2")],
    ]
)
_GNSS_IDS = [MESSAGES[system].gnss_id if system in MESSAGES else 5 for system in System]
_SIG_IDS = {
    (system, signal.frequency_hz): signal.sig_id
    for signals in SECOND_SIGNALS.values()
    for system, signal in signals.items()
}
_LOWEST_CHANNEL = -7


def rawx(epoch: Epoch) -> bytes:
    bands = [epoch, epoch.second_band] if epoch.second_band else [epoch]
    signals = b"".join(
        b"".join(map(_signal, band.satellite.tolist(), band.frequency_hz.tolist()))
        for band in bands
    )

    def joined(name: str) -> NDArray[Any]:
        return np.concatenate([getattr(band, name) for band in bands])

    cn0_dbhz = joined("cn0_dbhz")
    records = np.zeros(len(cn0_dbhz), _RECORD)
    records["code"], records["phase"] = joined("code_m"), joined("phase_cyc")
    records["doppler"], records["cn0"] = joined("doppler_hz"), cn0_dbhz
    records["signal"] = np.frombuffer(signals, "<u4")
    records["lock_ms"] = np.round(1000 * np.minimum(joined("lock_s"), LONGEST_LOCK_S))
    records["sigmas"] = np.clip((48 - cn0_dbhz) // 5, 0, 8)[:, None] + [4, 1, 5]
    half_cycle = 4 * joined("half_cycle_known") + 8 * joined("half_cycle_subtracted")
    records["tracking"] = 1 + 2 * joined("has_phase") + half_cycle
    week, week_s = divmod(epoch.time_gps_s, WEEK_S)
    flags = (epoch.leap_s is not None) | epoch.clock_reset << 1
    header = struct.pack(
        "<dHbBBB2x", round(week_s, 6), int(week), epoch.leap_s or 0, len(records), flags, 1
    )
    return frame(Kind.RXM_RAWX, header + records.tobytes())


@lru_cache(maxsize=1024)
def _signal(satellite: int, frequency_hz: float) -> bytes:
    """gnssId, svId, sigId and freqId."""
    system, freq_id = system_of(satellite), 0
    if system is System.GLONASS:
        spacing_hz = glonass_l1_hz(1) - glonass_l1_hz(0)
        freq_id = round((frequency_hz - glonass_l1_hz(_LOWEST_CHANNEL)) / spacing_hz)
    sig_id = _SIG_IDS.get((system, frequency_hz), 0)
    return bytes([_GNSS_IDS[system], number_of(satellite), sig_id, freq_id])


class Broadcast:
    def __init__(self, sky: Sky) -> None:
        self._sky = sky
        self._frames: dict[int, tuple[int, list[bytes]]] = {}  # each satellite's latest
        self._second_gps_s: int | None = None

    def sfrbx(self, epoch: Epoch) -> bytes:
        """The pages that have just ended, from satellites that stayed locked throughout."""
        last_gps_s, now_gps_s = self._second_gps_s, math.floor(epoch.time_gps_s + 0.02)
        self._second_gps_s = now_gps_s
        if last_gps_s in (None, now_gps_s):
            return b""
        pages = []
        for satellite, lock_s in zip(epoch.satellite.tolist(), epoch.lock_s.tolist(), strict=True):
            message = MESSAGES[system_of(satellite)]
            sent_gps_s = now_gps_s - message.page_s
            into_s = (sent_gps_s - message.starts_at_s) % FRAME_S
            if into_s % message.page_s == 0 and lock_s >= message.page_s:
                pages.append(self._pages(satellite, sent_gps_s - into_s)[into_s // message.page_s])
        return b"".join(pages)

    def head_start(self, epoch: Epoch) -> bytes:
        """A whole frame from each satellite and the ionosphere's page, as no real receiver can."""
        now_gps_s = int(epoch.time_gps_s)
        pages: list[bytes] = []
        for satellite in epoch.satellite.tolist():
            system = system_of(satellite)
            if system is System.GPS and not pages:
                since_s = (now_gps_s % WEEK_S - GPS_PARAMETERS_AT_S) % GPS_ALMANAC_S
                start_gps_s = now_gps_s - since_s
                if start_gps_s // WEEK_S < now_gps_s // WEEK_S:
                    start_gps_s += GPS_ALMANAC_S  # the cycle starts afresh each week
                pages.append(self._pages(satellite, start_gps_s)[3])
            into_s = (now_gps_s - MESSAGES[system].starts_at_s) % FRAME_S
            pages += self._pages(satellite, now_gps_s - into_s)
        return b"".join(pages)

    def _pages(self, satellite: int, start_gps_s: int) -> list[bytes]:
        if satellite not in self._frames or self._frames[satellite][0] != start_gps_s:
            message = MESSAGES[system_of(satellite)]
            ephemeris = self._sky.satellites[satellite].broadcast_set(start_gps_s)
            channel = ephemeris.channel if isinstance(ephemeris, GlonassEphemeris) else None
            freq_id = 0 if channel is None else channel - _LOWEST_CHANNEL
            signal = bytes([message.gnss_id, number_of(satellite), message.sig_id, freq_id])
            payloads = [
                signal + struct.pack(f"<BxBx{len(words)}I", len(words), 2, *words)
                for words in message.encode(ephemeris, start_gps_s)
            ]
            self._frames[satellite] = start_gps_s, [frame(Kind.RXM_SFRBX, p) for p in payloads]
        return self._frames[satellite][1]


def ubx_epochs(simulation: Simulation, warm: bool = False) -> Iterator[tuple[float, bytes]]:
    """Each epoch's time and bytes. If `warm`, all ephemerides follow the first epoch."""
    broadcast, rtk = Broadcast(simulation.sky), simulation.scenario.rtk
    pairs = zip(simulation.epochs(), simulation.truths(), strict=True)
    for index, (epoch, truth) in enumerate(pairs):
        said = rawx(epoch) + (rxm_rtcm(simulation.solver.heard_station(truth)) if rtk else b"")
        if rtk and simulation.solver.is_due(index):
            solution = simulation.solver.solution(truth, len(epoch.satellite))
            own = nav_pvt(solution, truth.velocity_enu_m_s) + nav_hpposllh(solution)
            said = own + said if rtk.before_rawx else said + own
        early = broadcast.head_start(epoch) if warm and index == 0 else b""
        yield epoch.time_gps_s, said + early + broadcast.sfrbx(epoch)
