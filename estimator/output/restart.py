"""The last epoch as it is saved, and as it is taken up again."""

import math
from dataclasses import astuple

import numpy as np

from estimator.measurements import Epoch
from estimator.output.frame import Frame
from estimator.output.solution import stated_errors
from estimator.saved import SavedPlace, SavedSignal
from estimator.smoother.smoother import Smoother


def saved_place(smoother: Smoother, frame: Frame) -> SavedPlace:
    state, prefit, epoch = smoother.state, smoother.step.prefit, smoother.step.prefit.epoch
    columns = (epoch.satellite, epoch.frequency_hz, epoch.code_m.round(2), epoch.phase_cyc.round(4))
    flags = (epoch.cn0_dbhz, epoch.half_cycle_known, epoch.half_cycle_subtracted)
    table = [column[prefit.rows[prefit.has_phase]].tolist() for column in (*columns, *flags)]
    relative = stated_errors(smoother, frame)[0]
    return SavedPlace(
        time_gps_s=epoch.time_gps_s,
        position_ecef_m=tuple(state.position_ecef_m.tolist()),
        shift_ecef_m=tuple(frame.shift_ecef_m(state).tolist()),
        position_sigma_m=math.sqrt(state.position_m2.trace() / 3),
        relative_sigma_enu_m=(relative.east_m, relative.north_m, relative.up_m),
        point_sigma_m=frame.point_sigma_m,
        signals=tuple(map(SavedSignal, *table)),
    )


def saved_epoch(place: SavedPlace) -> Epoch:
    table = np.array([astuple(signal) for signal in place.signals], float).reshape(-1, 7).T
    satellite, frequency_hz, code_m, phase_cyc, cn0_dbhz, known, subtracted = table
    zeros = np.zeros(len(satellite))
    measured = frequency_hz, code_m, phase_cyc, zeros == 0, zeros, zeros != 0, cn0_dbhz
    locks = zeros + np.inf, known != 0, subtracted != 0
    return Epoch(place.time_gps_s, satellite.astype(np.intp), *measured, *locks)
