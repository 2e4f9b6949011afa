"""What RTK adds to a receiver's set-up: RTCM in, and its own solution out."""

from collections.abc import Iterator
from dataclasses import dataclass

from drivers.corrections.settings import RtkSettings
from drivers.receiver.identity import Identity
from drivers.receiver.plan import (
    MOST_SOLUTIONS_HZ,
    Interface,
    Rates,
    Setting,
    output_setting,
    rtcm_input_setting,
)
from drivers.ubx.frames import Kind

_F9R_SOLUTIONS_HZ = 2  # data sheets of the 01B and 02B; MON-VER does not tell the later ones apart
_M8_FIRST_PROTOCOL_WITH_RATIO = 18  # before it, CFG-RATE's navRate is fixed at 1
_PVT_BYTES, _HPPOSLLH_BYTES, _RECEIPT_BYTES = 100, 44, 20
_FRAMES_HZ = 15  # of RTCM, each of which gets a receipt; a real four-system stream has 7.5
_USE_RTK_MODEL = "use a model with RTK, such as an F9P"


@dataclass(frozen=True, slots=True)
class Wish:
    """The first of `settings` that the receiver takes will do."""

    settings: tuple[Setting, ...]
    loss: str  # if it takes none: what it refused, and what follows from that


def rates_for(identity: Identity, rtk: RtkSettings, rate_hz: int) -> Rates:
    """With corrections the receiver solves RTK, whether or not we use its solution.

    An M8P does so 5 times a second with two systems (C94-M8P user guide, 4.2.8).
    """
    if identity.has_fusion:  # its limit holds with or without corrections
        return Rates.within(rate_hz, _F9R_SOLUTIONS_HZ)
    if not (rtk.enabled or rtk.corrections):
        return Rates.within(rate_hz, MOST_SOLUTIONS_HZ if identity.has_keys else rate_hz)
    if identity.protocol < _M8_FIRST_PROTOCOL_WITH_RATIO:
        return Rates.within(rate_hz, rate_hz)
    return Rates.within(rate_hz, MOST_SOLUTIONS_HZ)


def wishes(has_keys: bool, interface: Interface, rtk: RtkSettings, rates: Rates) -> Iterator[Wish]:
    def outputs(*kinds: Kind, every: int = 1) -> tuple[Setting, ...]:
        return tuple(output_setting(has_keys, interface, kind, every) for kind in kinds)

    if rtk.corrections:
        loss = f"RTCM 3 input, so corrections are of no use: {_USE_RTK_MODEL}"
        yield Wish((rtcm_input_setting(has_keys, interface),), loss)
    if rtk.enabled:
        yield Wish(outputs(Kind.NAV_PVT), f"NAV-PVT, so RTK can't be used: {_USE_RTK_MODEL}")
        loss = f"NAV-HPPOSLLH, so its positions are rounded to a centimetre: {_USE_RTK_MODEL}"
        yield Wish(outputs(Kind.NAV_HPPOSLLH), loss)
        loss = f"RXM-RTCM, so the corrections' station is unknown: {_USE_RTK_MODEL}"
        yield Wish(outputs(Kind.RXM_RTCM, Kind.RXM_COR), loss)  # an X20 has only the second
    elif rtk.tells_position:
        loss = "NAV-PVT, so the caster is told no position until we have our own"
        yield Wish(outputs(Kind.NAV_PVT, every=rates.each_second), loss)


def added_bytes_s(rtk: RtkSettings, rate_hz: float) -> float:
    """The most that those messages add to what the receiver sends."""
    if not rtk.enabled:
        return _PVT_BYTES * rtk.tells_position
    solutions_hz = min(rate_hz, MOST_SOLUTIONS_HZ)
    return solutions_hz * (_PVT_BYTES + _HPPOSLLH_BYTES) + _FRAMES_HZ * _RECEIPT_BYTES
