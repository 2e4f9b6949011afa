"""The last epoch as it is saved, and as it is taken up again."""

import math
from dataclasses import astuple, replace

import numpy as np

from estimator.arrays import Ints
from estimator.measurements import Epoch
from estimator.models.prefit import Prefit
from estimator.models.second_band import SecondBand
from estimator.output.continuity import FrameContinuity
from estimator.output.rtk_tie import RtkTie
from estimator.output.solution import stated_errors
from estimator.saved import SavedPlace, SavedSignal
from estimator.smoother.smoother import Smoother

# Averaging day after day, or restart after restart, would count the same errors as new ones.
_LEAST_M2 = np.array([0.13, 0.13, 0.3]) ** 2
_PARKED_M_S = 0.05


def saved_place(
    smoother: Smoother, frames: FrameContinuity, rtk: RtkTie | None
) -> SavedPlace | None:
    if frames.frame is None:
        return None
    state, prefit, epoch = smoother.state, smoother.step.prefit, smoother.step.prefit.epoch
    # The doubt of a refused fix is saved by itself, or that fix would then pass for agreeing.
    holding = rtk if rtk and rtk.place_ecef_m is not None else None
    relative = stated_errors(smoother, frames, holding, frames.offset_enu_m(state))[0]
    best_ecef_m = frames.earth.best_ecef_m
    earth_m2 = np.maximum(frames.earth.covariance_m2(smoother).diagonal(), _LEAST_M2)
    return SavedPlace(
        time_gps_s=epoch.time_gps_s,
        position_ecef_m=tuple((state.position_ecef_m + best_ecef_m).tolist()),
        shift_ecef_m=tuple((frames.shift_ecef_m(state) - best_ecef_m).tolist()),
        position_sigma_m=math.sqrt(earth_m2.sum() / 3),
        relative_sigma_enu_m=(relative.east_m, relative.north_m, relative.up_m),
        point_sigma_m=frames.frame.point_sigma_m,
        signals=_saved_signals(epoch, prefit.rows[prefit.has_phase]),
        position_sigma_enu_m=tuple(np.sqrt(earth_m2).tolist()),
        parked=math.hypot(*state.rates.mean[:2].tolist()) < _PARKED_M_S,
        second_signals=_saved_second_band(prefit),
        base=rtk.saved() if rtk and frames.on_base else None,
    )


def _saved_second_band(prefit: Prefit) -> tuple[SavedSignal, ...]:
    if not (epoch := prefit.epoch.second_band):
        return ()
    second = SecondBand(prefit, epoch)
    return _saved_signals(epoch, second.own_rows[second.has_phase & prefit.has_phase[second.rows]])


def _saved_signals(epoch: Epoch, rows: Ints) -> tuple[SavedSignal, ...]:
    columns = (epoch.satellite, epoch.frequency_hz, epoch.code_m.round(2), epoch.phase_cyc.round(4))
    flags = (epoch.cn0_dbhz, epoch.half_cycle_known, epoch.half_cycle_subtracted)
    return tuple(map(SavedSignal, *(column[rows].tolist() for column in (*columns, *flags))))


def saved_epoch(place: SavedPlace) -> Epoch:
    second = _epoch(place.time_gps_s, place.second_signals) if place.second_signals else None
    return replace(_epoch(place.time_gps_s, place.signals), second_band=second)


def _epoch(time_gps_s: float, signals: tuple[SavedSignal, ...]) -> Epoch:
    table = np.array([astuple(signal) for signal in signals], float).reshape(-1, 7).T
    satellite, frequency_hz, code_m, phase_cyc, cn0_dbhz, known, subtracted = table
    zeros = np.zeros(len(satellite))
    measured = frequency_hz, code_m, phase_cyc, zeros == 0, zeros, zeros != 0, cn0_dbhz
    locks = zeros + np.inf, known != 0, subtracted != 0
    return Epoch(time_gps_s, satellite.astype(np.intp), *measured, *locks)
