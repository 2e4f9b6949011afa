"""The simulated F9P's CFG-SIGNAL keys, and what they leave of an epoch."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from drivers.simulated.bands import SECOND_SIGNALS
from drivers.simulated.scenario import SecondBand
from estimator.measurements import Epoch
from estimator.satellites import IDS_PER_SYSTEM, System

SYSTEM_KEYS = {
    System.GPS: 0x1031001F,
    System.GALILEO: 0x10310021,
    System.BEIDOU: 0x10310022,
    System.GLONASS: 0x10310025,
}
L5_HEALTH = 0x10320001  # it is kept, and changes nothing


def factory_signals(second_band: SecondBand | None) -> dict[int, int]:
    signals = SECOND_SIGNALS[second_band]
    settings = dict.fromkeys([*SYSTEM_KEYS.values(), *(s.enable_key for s in signals.values())], 1)
    if second_band == "L5":  # GPS L5 is not yet operational, so it comes turned off
        settings |= {signals[System.GPS].enable_key: 0, L5_HEALTH: 0}
    return settings


def signals_left_on(
    epoch: Epoch, second_band: SecondBand | None, settings: Mapping[int, int]
) -> Epoch:
    systems_off = [system for system, key in SYSTEM_KEYS.items() if not settings[key]]
    signals = SECOND_SIGNALS[second_band]
    off = systems_off + [system for system in signals if not settings[signals[system].enable_key]]
    if not off:
        return epoch
    second = epoch.second_band and _without(epoch.second_band, off)
    second = second if second and len(second.satellite) else None
    return replace(_without(epoch, systems_off), second_band=second)


def _without(epoch: Epoch, systems: list[System]) -> Epoch:
    kept = ~np.isin(epoch.satellite // IDS_PER_SYSTEM, systems)
    values = {field.name: getattr(epoch, field.name) for field in fields(epoch)}
    return Epoch(**{name: v[kept] if np.ndim(v) else v for name, v in values.items()})
