"""Constellations, and one small integer for each satellite."""

from enum import IntEnum

LIGHT_M_S = 299_792_458.0
L1_HZ = 1_575.42e6  # GPS and QZSS L1, Galileo E1, BeiDou B1C
B1I_HZ = 1_561.098e6
L2_HZ = 1_227.6e6
E5B_HZ = 1_207.14e6  # and BeiDou B2I
L5_HZ = 1_176.45e6  # and Galileo E5a, BeiDou B2a
IDS_PER_SYSTEM = 64
_LETTERS = "GECJR"  # as in RINEX


class System(IntEnum):
    GPS = 0
    GALILEO = 1
    BEIDOU = 2
    QZSS = 3
    GLONASS = 4

    @property
    def letter(self) -> str:
        return _LETTERS[self]


SATELLITE_IDS = len(System) * IDS_PER_SYSTEM


def satellite_id(system: System, number: int) -> int:
    """`number` is the one in the RINEX name, 1 to 63: QZSS PRN 193 is 1."""
    return system * IDS_PER_SYSTEM + number


def system_of(satellite: int) -> System:
    return System(satellite // IDS_PER_SYSTEM)


def number_of(satellite: int) -> int:
    return satellite % IDS_PER_SYSTEM


def satellite_name(satellite: int) -> str:
    return f"{_LETTERS[satellite // IDS_PER_SYSTEM]}{satellite % IDS_PER_SYSTEM:02d}"


def glonass_l1_hz(channel: int) -> float:
    return 1_602e6 + 562_500.0 * channel
