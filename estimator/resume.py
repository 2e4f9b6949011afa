"""The last epoch as it is saved, and as it is taken up again."""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.fix import Solution
from estimator.measurements import Epoch
from estimator.navigation import Triple
from estimator.output_frame import OutputFrame
from estimator.saved import SavedPlace, SavedSignal
from estimator.sky import Sky
from estimator.states import POSITION
from estimator.window import Window


def saved_place(window: Window, frame: OutputFrame, sky: Sky, solution: Solution) -> SavedPlace:
    epoch, relative = sky.signals.epoch, solution.relative
    covariance_m2 = window.covariance(np.eye(3, len(window.values)))
    return SavedPlace(
        time_gps_s=epoch.time_gps_s,
        position_ecef_m=_triple(window.values[POSITION]),
        shift_ecef_m=_triple(frame.shift_ecef_m),
        position_sigma_m=math.sqrt(covariance_m2.trace() / 3),
        relative_sigma_enu_m=(relative.east_m, relative.north_m, relative.up_m),
        point_sigma_m=frame.point_sigma_m,
        signals=tuple(
            SavedSignal(
                int(epoch.satellite[i]),
                float(epoch.frequency_hz[i]),
                round(float(epoch.code_m[i]), 2),
                round(float(epoch.phase_cyc[i]), 4),
                float(epoch.cn0_dbhz[i]),
                bool(epoch.half_cycle_known[i]),
                bool(epoch.half_cycle_subtracted[i]),
            )
            for i in sky.signals.index[sky.has_phase]
        ),
    )


def saved_epoch(place: SavedPlace) -> Epoch:
    count = len(place.signals)
    return Epoch(
        time_gps_s=place.time_gps_s,
        satellite=np.array([signal.satellite for signal in place.signals], np.intp),
        frequency_hz=np.array([signal.frequency_hz for signal in place.signals]),
        code_m=np.array([signal.code_m for signal in place.signals]),
        phase_cyc=np.array([signal.phase_cyc for signal in place.signals]),
        has_phase=np.ones(count, bool),
        doppler_hz=np.zeros(count),
        has_doppler=np.zeros(count, bool),
        cn0_dbhz=np.array([signal.cn0_dbhz for signal in place.signals]),
        lock_s=np.full(count, np.inf),
        half_cycle_known=np.array([signal.half_cycle_known for signal in place.signals], bool),
        half_cycle_subtracted=np.array([s.half_cycle_subtracted for s in place.signals], bool),
    )


def _triple(vector: Floats) -> Triple:
    x, y, z = vector.tolist()
    return x, y, z
