"""RXM-SFRBX to the page of a navigation message that it carries."""

import struct
from collections.abc import Callable, Sequence

from drivers.navigation import beidou, galileo, glonass, gps
from drivers.navigation.pages import Page
from drivers.ubx.signals import QZSS_L1CB, glonass_channel, satellite_of

_HEADER_BYTES = 8
_Reader = Callable[[int, Sequence[int], int, int], Page | None]  # satellite, words, sigId, freqId


def _join(words: Sequence[int], width: int, shift: int = 0) -> int:
    bits = 0
    for word in words:
        bits = bits << width | (word >> shift) & ((1 << width) - 1)
    return bits


def _lnav(satellite: int, words: Sequence[int], sig_id: int, _: int) -> Page | None:
    bits = _join(words, 24, shift=6)  # the receiver has checked the parity
    return gps.page(satellite, bits, on_l1cb=sig_id == QZSS_L1CB)


def _inav(satellite: int, words: Sequence[int], *_: int) -> Page | None:
    bits = _join(words, 32)
    return galileo.page(satellite, even=bits >> 136, odd=bits >> 8 & ((1 << 120) - 1))


def _d1_d2(satellite: int, words: Sequence[int], *_: int) -> Page | None:
    return beidou.page(satellite, _join(words, 30))


def _string(satellite: int, words: Sequence[int], _: int, freq_id: int) -> Page | None:
    channel = glonass_channel(freq_id)
    if channel is None:
        return None
    frame = words[3] & 0xFFFF00FF  # the superframe's and the frame's number
    return glonass.page(satellite, _join(words[:3], 32) >> 11, channel, frame)


# By gnssId: the sigIds that carry the message, its words, and their reader. Other signals carry
# other messages of the same length. An M8 leaves sigId 0, and some add a ninth Galileo word.
_MESSAGES: dict[int, tuple[set[int], int, _Reader]] = {
    0: ({0}, 10, _lnav),
    2: ({0, 1, 5}, 8, _inav),
    3: ({0, 1, 2, 3, 4, 10}, 10, _d1_d2),
    5: ({0, QZSS_L1CB}, 10, _lnav),
    6: ({0, 2}, 4, _string),
}


def read_page(payload: bytes) -> Page | None:
    """None unless it is an intact page that we use."""
    gnss_id, sv_id, sig_id, freq_id, word_count = payload[:5]
    satellite = satellite_of(gnss_id, sv_id)
    if satellite is None:
        return None
    sig_ids, needed, read = _MESSAGES[gnss_id]
    if sig_id not in sig_ids or word_count < needed:
        return None
    return read(
        satellite, struct.unpack_from(f"<{needed}I", payload, _HEADER_BYTES), sig_id, freq_id
    )
