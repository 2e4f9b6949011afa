"""Which signals a receiver tracks beside L1, and whether its link has room for them.

Any change of a CFG-SIGNAL key restarts the receiver's tracking, so only the keys that differ are
written, and together. Constellations stay on or off as the owner has them.
"""

from collections.abc import Mapping

from drivers.receiver.identity import Identity

_RAWX_BYTES, _SIGNAL_BYTES = 24, 32
_SFRBX_BYTES_S = 1_000
BITS_PER_BYTE = 10
_TWO_BAND_SKY = 72  # signals; an F9P's logs hold up to 68
_THREE_BAND_SKY = 120  # an X20's log holds 77, of three systems

# By system, as the keys CFG-SIGNAL-..._ENA name them.
_L2_SIGNALS = {"GPS": "GPS_L2C", "GAL": "GAL_E5B", "BDS": "BDS_B2", "QZSS": "QZSS_L2C"}
_L5_SIGNALS = {"GPS": "GPS_L5", "GAL": "GAL_E5A", "BDS": "BDS_B2A", "QZSS": "QZSS_L5"}
_UNUSED_SIGNALS = {"GAL": "GAL_E6", "BDS": "BDS_B3", "GLO": "GLO_L2"}
SYSTEMS = ("GPS", "GAL", "BDS", "QZSS", "GLO")
# GPS L5 is broadcast as unhealthy until it is declared operational. This key has the receiver take
# L1's health for it (u-blox application note UBX-21038688).
GPS_L5, L5_HEALTH_KEY = "GPS_L5", "CFG-SIGNAL-HEALTH_L5"


def baud_needed(rate_hz: float, signals: int = _TWO_BAND_SKY, other_bytes_s: float = 0) -> float:
    """For RAWX, SFRBX and those other bytes."""
    rawx_bytes_s = rate_hz * (_RAWX_BYTES + _SIGNAL_BYTES * signals)
    return BITS_PER_BYTE * (rawx_bytes_s + _SFRBX_BYTES_S + other_bytes_s)


def signals_that_fit(baud: int, rate_hz: float, other_bytes_s: float = 0) -> int:
    epoch_bytes = (baud / BITS_PER_BYTE - _SFRBX_BYTES_S - other_bytes_s) / rate_hz
    return max(0, int((epoch_bytes - _RAWX_BYTES) // _SIGNAL_BYTES))


def full_sky(identity: Identity) -> int:
    """The signals to leave room for, with every band on."""
    return _THREE_BAND_SKY if identity.has_three_bands else _TWO_BAND_SKY


def enable_key(name: str) -> str:
    """Of a system or a signal."""
    return f"CFG-SIGNAL-{name}_ENA"


def signals_of(system: str) -> list[str]:
    """Those outside L1 that any model has."""
    return [
        table[system] for table in (_L2_SIGNALS, _L5_SIGNALS, _UNUSED_SIGNALS) if system in table
    ]


def wanted_signals(identity: Identity, is_on: Mapping[str, bool]) -> list[str]:
    """The second band of this model. `is_on` holds the keys that the receiver knows."""
    if identity.has_l5:
        return [name for name in _L5_SIGNALS.values() if name in is_on]
    # An F9T has L2 or L5, one at a time: whichever its owner chose will do.
    return [
        name
        for system, name in _L2_SIGNALS.items()
        if name in is_on and not is_on.get(_L5_SIGNALS[system])
    ]
