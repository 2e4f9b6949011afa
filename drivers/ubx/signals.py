"""u-blox's numbers for satellites and signals, and the choice of a satellite's signal on a band."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.satellites import (
    B1I_HZ,
    E5B_HZ,
    L1_HZ,
    L2_HZ,
    L5_HZ,
    System,
    glonass_l1_hz,
    satellite_id,
)

# By gnssId: the system and its highest svId.
_SYSTEMS = {
    0: (System.GPS, 32),
    2: (System.GALILEO, 36),
    3: (System.BEIDOU, 63),
    5: (System.QZSS, 10),
    6: (System.GLONASS, 32),
}
_GLONASS_ID = 6
_CHANNEL_OF_FREQ_ID = dict(enumerate(range(-7, 7)))

# By gnssId and sigId. Of two signals that appear together, the lower sigId is taken.
_L1_BAND_HZ = {
    (0, 0): L1_HZ,  # L1 C/A
    (2, 0): L1_HZ,  # E1-C
    (2, 1): L1_HZ,  # E1-B
    (3, 0): B1I_HZ,  # B1I with D1
    (3, 1): B1I_HZ,  # B1I with D2
    (3, 5): L1_HZ,  # B1C pilot
    (3, 6): L1_HZ,  # B1C data
    (5, 0): L1_HZ,  # L1 C/A
}
# GLONASS has none here: its clocks are so poor that the ionosphere hardly adds to their error.
_SECOND_BAND_HZ = {
    **dict.fromkeys([(0, 3), (0, 4), (5, 4), (5, 5)], L2_HZ),  # L2C
    **dict.fromkeys([(2, 5), (2, 6), (3, 2), (3, 3)], E5B_HZ),  # E5b and B2I
    **dict.fromkeys([(0, 6), (0, 7), (5, 8), (5, 9)], L5_HZ),
    **dict.fromkeys([(2, 3), (2, 4), (3, 7), (3, 8)], L5_HZ),  # E5a and B2a
}
_PATIENCE_S = 5.0  # how long a satellite's signal may be missing before another replaces it


def satellite_of(gnss_id: int, sv_id: int) -> int | None:
    """None for SBAS, NavIC, and a GLONASS satellite whose slot is not yet known."""
    system, highest = _SYSTEMS.get(gnss_id, (System.GPS, 0))
    return satellite_id(system, sv_id) if 1 <= sv_id <= highest else None


def glonass_channel(freq_id: int) -> int | None:
    return _CHANNEL_OF_FREQ_ID.get(freq_id)


def _l1_band_hz(gnss_id: int, sig_id: int, freq_id: int) -> float | None:
    if (gnss_id, sig_id) != (_GLONASS_ID, 0):
        return _L1_BAND_HZ.get((gnss_id, sig_id))
    channel = glonass_channel(freq_id)
    return None if channel is None else glonass_l1_hz(channel)


@dataclass(frozen=True, slots=True)
class Choice:
    """The records of a RAWX to use, in order of satellite. Epochs share these arrays."""

    rows: Ints
    satellite: Ints
    frequency_hz: Floats
    switched_gps_s: Floats | None  # when each took over from another signal, if any did


@dataclass(slots=True)
class _Followed:
    sig_id: int
    switched_gps_s: float = -np.inf
    missing_since_gps_s: float | None = None


class SignalChooser:
    """Keeps each satellite on one signal, since a change breaks its phase and shifts its code."""

    def __init__(self, second_band: bool = False) -> None:
        self._second_band = second_band
        self._followed: dict[int, _Followed] = {}
        self._last: tuple[bytes, Choice] | None = None

    def choose(self, signals: bytes, time_gps_s: float) -> Choice:
        """`signals` holds gnssId, svId, sigId and freqId for each record; zeros if it is unfit."""
        if self._last is not None and self._last[0] == signals:
            return self._last[1]
        offers = _offers(signals, self._second_band)
        chosen = []
        for satellite, offered in sorted(offers.items()):
            followed = self._follow(satellite, offered, time_gps_s)
            if followed.sig_id in offered:
                chosen.append((satellite, *offered[followed.sig_id], followed.switched_gps_s))
        table = np.array(chosen).reshape(-1, 4).T.copy()
        choice = Choice(
            rows=table[1].astype(np.intp),
            satellite=table[0].astype(np.intp),
            frequency_hz=table[2],
            switched_gps_s=table[3] if np.isfinite(table[3]).any() else None,
        )
        choice.satellite.flags.writeable = choice.frequency_hz.flags.writeable = False
        self._last = (signals, choice) if len(chosen) == len(offers) else None
        return choice

    def _follow(
        self, satellite: int, offered: dict[int, tuple[int, float]], time_gps_s: float
    ) -> _Followed:
        followed = self._followed.get(satellite)
        if followed is None:
            followed = self._followed[satellite] = _Followed(min(offered))
        elif followed.sig_id in offered:
            followed.missing_since_gps_s = None
        elif followed.missing_since_gps_s is None:
            followed.missing_since_gps_s = time_gps_s
        elif time_gps_s - followed.missing_since_gps_s >= _PATIENCE_S:
            followed = self._followed[satellite] = _Followed(min(offered), time_gps_s)
        return followed


def _offers(signals: bytes, second_band: bool) -> dict[int, dict[int, tuple[int, float]]]:
    """Row and frequency of each signal of the band, by satellite and sigId."""
    offers: dict[int, dict[int, tuple[int, float]]] = {}
    for row in range(len(signals) // 4):
        if found := _signal(signals[4 * row : 4 * row + 4], second_band):
            satellite, sig_id, frequency_hz = found
            offers.setdefault(satellite, {}).setdefault(sig_id, (row, frequency_hz))
    return offers


@lru_cache(maxsize=1024)
def _signal(signal: bytes, second_band: bool) -> tuple[int, int, float] | None:
    gnss_id, sv_id, sig_id, freq_id = signal
    satellite, frequency_hz = satellite_of(gnss_id, sv_id), _l1_band_hz(gnss_id, sig_id, freq_id)
    if second_band:
        frequency_hz = _SECOND_BAND_HZ.get((gnss_id, sig_id))
    return None if satellite is None or frequency_hz is None else (satellite, sig_id, frequency_hz)
