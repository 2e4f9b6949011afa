"""Which satellites are heard on each band, and at what frequency."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.simulated.noise import generator
from drivers.simulated.scenario import SecondBand
from drivers.simulated.sky import Sky
from estimator.arrays import Floats, Ints
from estimator.satellites import E5B_HZ, IDS_PER_SYSTEM, L2_HZ, L5_HZ, System, number_of, system_of


class Signal(NamedTuple):
    frequency_hz: float
    sig_id: int  # in RXM-RAWX
    enable_key: int  # CFG-SIGNAL-..._ENA
    is_sent_by: Callable[[int], bool]  # a satellite's number


# Older satellites lack the newer signals. Every fifth BeiDou stands for its second generation.
SECOND_SIGNALS: dict[SecondBand | None, dict[System, Signal]] = {
    "L2": {
        System.GPS: Signal(L2_HZ, 3, 0x10310003, lambda number: number % 4 != 0),  # L2C
        System.GALILEO: Signal(E5B_HZ, 6, 0x1031000A, lambda _: True),  # E5b
        System.BEIDOU: Signal(E5B_HZ, 2, 0x1031000E, lambda number: number % 5 == 0),  # B2I
    },
    "L5": {
        System.GPS: Signal(L5_HZ, 7, 0x10310004, lambda number: number % 2 != 0),  # L5
        System.GALILEO: Signal(L5_HZ, 4, 0x10310009, lambda _: True),  # E5a
        System.BEIDOU: Signal(L5_HZ, 7, 0x10310028, lambda number: number % 5 != 0),  # B2a
    },
    None: {},
}


@dataclass(frozen=True, slots=True)
class Band:
    """The arrays have an item for each satellite that sends on it."""

    is_second: bool
    columns: Ints  # in the sky's arrays
    ids: Ints
    frequency_hz: Floats
    group_delay_m: Floats

    def generator(self, seed: int, purpose: str) -> np.random.Generator:
        """A stream of its own, so the first band is the same with or without a second."""
        return generator(seed, f"{purpose} on the second band" if self.is_second else purpose)


def bands_of(sky: Sky, second_band: SecondBand | None) -> tuple[Band, Band | None]:
    """The first band, and the second if any satellite sends it."""
    first = Band(False, np.arange(len(sky.ids)), sky.ids, sky.frequency_hz, sky.group_delay_m)
    sent_hz = {}
    for column, satellite in enumerate(sky.ids.tolist()):
        signal = SECOND_SIGNALS[second_band].get(system_of(satellite))
        if signal and signal.is_sent_by(number_of(satellite)):
            sent_hz[column] = signal.frequency_hz
    if not sent_hz:
        return first, None
    columns, frequency_hz = np.array(list(sent_hz)), np.array(list(sent_hz.values()))
    # The broadcast clock is that of the ionosphere-free pair (IS-GPS-200, 20.3.3.3.3.2).
    group_delay_m = sky.group_delay_m[columns] * (sky.frequency_hz[columns] / frequency_hz) ** 2
    group_delay_m[sky.ids[columns] // IDS_PER_SYSTEM == System.BEIDOU] = 0.0  # it has its own
    return first, Band(True, columns, sky.ids[columns], frequency_hz, group_delay_m)
