"""u-blox's numbers for satellites and signals, and the choice of a satellite's signal on a band."""

from bisect import bisect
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
    SATELLITE_IDS,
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
QZSS_L1CB = 12  # the sigId of L1 C/B, which newer satellites send in place of C/A
_CHANNEL_OF_FREQ_ID = dict(enumerate(range(-7, 7)))

# By gnssId and sigId, from the interface descriptions' "Signal identifiers". Of two signals that
# appear together, the lower sigId is taken: so L2C comes before L5, which fewer satellites send.
_L1_BAND_HZ = {
    (0, 0): L1_HZ,  # L1 C/A
    (2, 0): L1_HZ,  # E1-C
    (2, 1): L1_HZ,  # E1-B
    (3, 0): B1I_HZ,  # B1I with D1
    (3, 1): B1I_HZ,  # B1I with D2
    (3, 5): L1_HZ,  # B1C pilot
    (3, 6): L1_HZ,  # B1C data
    (5, 0): L1_HZ,  # L1 C/A
    (5, QZSS_L1CB): L1_HZ,
}
# GLONASS has none here: its clocks are so poor that the ionosphere hardly adds to their error.
_SECOND_BAND_HZ = {
    **dict.fromkeys([(0, 3), (0, 4), (5, 4), (5, 5)], L2_HZ),  # GPS and QZSS L2C
    **dict.fromkeys([(2, 5), (2, 6), (3, 2), (3, 3)], E5B_HZ),  # E5b and B2I
    **dict.fromkeys([(0, 6), (0, 7), (5, 8), (5, 9)], L5_HZ),  # GPS and QZSS L5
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
    """The records of a RAWX to use, in order of band and satellite. Epochs share these arrays."""

    first_band_rows: int
    rows: Ints
    satellite: Ints
    frequency_hz: Floats
    switched_gps_s: Floats | None  # when each took over from another signal, if any did
    repeats: int  # records of a signal that came before, which are left out


@dataclass(slots=True)
class _Followed:
    sig_id: int
    switched_gps_s: float = -np.inf
    missing_since_gps_s: float | None = None


class SignalChooser:
    """Keeps each satellite on one signal a band: a change breaks its phase and shifts its code.

    A slot is a satellite's place on a band: its id, plus `SATELLITE_IDS` on the second.
    """

    def __init__(self) -> None:
        self._followed: dict[int, _Followed] = {}
        self.repeats = 0
        self._last: tuple[list[int], Choice] | None = None

    def choose(self, signals: list[int], time_gps_s: float) -> Choice:
        """A signal is gnssId, svId, sigId and freqId, from the lowest byte up; 0 if it is unfit."""
        is_known = self._last is not None and self._last[0] == signals
        choice = self._last[1] if self._last and is_known else self._choose(signals, time_gps_s)
        self.repeats += choice.repeats
        return choice

    def _choose(self, signals: list[int], time_gps_s: float) -> Choice:
        offers = _offers(signals)
        slots, rows, frequencies_hz, switches_gps_s = [], [], [], []
        for slot in sorted(offers):
            offered = offers[slot]
            followed = self._follow(slot, offered, time_gps_s)
            if offer := offered.get(followed.sig_id):
                slots.append(slot)
                rows.append(offer[0])
                frequencies_hz.append(offer[1])
                switches_gps_s.append(followed.switched_gps_s)
        has_switched = max(switches_gps_s, default=-np.inf) > -np.inf
        choice = Choice(
            first_band_rows=bisect(slots, SATELLITE_IDS - 1),
            rows=np.array(rows, dtype=np.intp),
            satellite=np.array(slots, dtype=np.intp) % SATELLITE_IDS,
            frequency_hz=np.array(frequencies_hz),
            switched_gps_s=np.array(switches_gps_s) if has_switched else None,
            repeats=sum(map(bool, map(_signal, signals))) - sum(map(len, offers.values())),
        )
        choice.satellite.flags.writeable = choice.frequency_hz.flags.writeable = False
        self._last = (signals, choice) if len(slots) == len(offers) else None
        return choice

    def _follow(
        self, slot: int, offered: dict[int, tuple[int, float]], time_gps_s: float
    ) -> _Followed:
        followed = self._followed.get(slot)
        if followed is None:
            followed = self._followed[slot] = _Followed(min(offered))
        elif followed.sig_id in offered:
            followed.missing_since_gps_s = None
        elif followed.missing_since_gps_s is None:
            followed.missing_since_gps_s = time_gps_s
        elif time_gps_s - followed.missing_since_gps_s >= _PATIENCE_S:
            followed = self._followed[slot] = _Followed(min(offered), time_gps_s)
        return followed


def _offers(signals: list[int]) -> dict[int, dict[int, tuple[int, float]]]:
    """Row and frequency of each signal that we use, by slot and sigId."""
    offers: dict[int, dict[int, tuple[int, float]]] = {}
    for row, found in enumerate(map(_signal, signals)):
        if found:
            slot, sig_id, frequency_hz = found
            if slot in offers:
                offers[slot].setdefault(sig_id, (row, frequency_hz))
            else:
                offers[slot] = {sig_id: (row, frequency_hz)}
    return offers


@lru_cache(maxsize=1024)
def _signal(signal: int) -> tuple[int, int, float] | None:
    """Slot, sigId and frequency."""
    gnss_id, sv_id, sig_id, freq_id = signal.to_bytes(4, "little")
    satellite = satellite_of(gnss_id, sv_id)
    if satellite is None:
        return None
    if frequency_hz := _SECOND_BAND_HZ.get((gnss_id, sig_id)):
        return SATELLITE_IDS + satellite, sig_id, frequency_hz
    frequency_hz = _l1_band_hz(gnss_id, sig_id, freq_id)
    return None if frequency_hz is None else (satellite, sig_id, frequency_hz)
