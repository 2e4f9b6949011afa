"""When an ephemeris may be used, and how its error grows with its age and its stated accuracy.

    error = a fresh set's × stated accuracy / the usual + ageing × time + curve × (time past)²

A set is a curve that was fitted to a few hours of orbit. Inside them only its prediction ages;
outside, it leaves the orbit ever faster. None is on the air before those hours, so none is used
then. The hours and the curve were measured on the shifts' navigation files, as each set's range
against that of the set on the air.
"""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.navigation import Ephemeris, KeplerEphemeris
from estimator.satellites import IDS_PER_SYSTEM, System, system_of

_HOUR_S = 3_600.0
_AGEING_M_H = 0.1
_USUAL_ACCURACY_M = 3.4  # URA indices 0 and 1, and Galileo's 3.12 m
_WORST_ACCURACY_M = 48.0  # URA index 7; beyond it, a set has nothing to add
_GRACE_S = 60.0  # a set may come on the air just before its time


class _Fit(NamedTuple):
    """Hours count from the reference time. Use ends where the curve has added 0.5 to 0.8 m."""

    fresh_m: float
    fits_from_h: float
    ages_from_h: float  # the next set is usually on the air by then
    fits_until_h: float
    used_until_h: float
    curve_m_h2: float


# In the order of `System`. GPS and QZSS are used in their fit intervals, of 4 h and 2 h.
_FITS = (
    _Fit(0.5, -2.0, 0.0, 2.0, 2.0, 3.3),
    _Fit(0.15, -0.25, 1.5, 3.1, 3.5, 3.3),
    _Fit(0.5, -1.0, 1.1, 2.0, 2.4, 3.3),
    _Fit(0.5, -1.0, 0.0, 1.0, 1.0, 3.3),
    _Fit(2.5, -0.25, 0.25, 0.25, 0.5, 13.0),
)
_BY_ID = np.repeat(_FITS, IDS_PER_SYSTEM, axis=0).T.copy()
RANGE_SIGMA_M: Floats = _BY_ID[0]  # a fresh set's error in the range, by satellite id


def life_s(system: System) -> tuple[float, float]:
    """From when until when a set is used, counted from its reference time."""
    fit = _FITS[system]
    return fit.fits_from_h * _HOUR_S - _GRACE_S, fit.used_until_h * _HOUR_S + _GRACE_S


def is_current(ephemeris: Ephemeris, time_gps_s: float, grace_s: float = 0.0) -> bool:
    from_s, until_s = life_s(system_of(ephemeris.satellite))
    return from_s - grace_s <= time_gps_s - ephemeris.toe_gps_s <= until_s + grace_s


def is_vouched_for(ephemeris: Ephemeris) -> bool:
    return ephemeris.healthy and 0.0 <= stated_accuracy_m(ephemeris) <= _WORST_ACCURACY_M


def stated_accuracy_m(ephemeris: Ephemeris) -> float:
    return ephemeris.accuracy_m if isinstance(ephemeris, KeplerEphemeris) else _USUAL_ACCURACY_M


def staleness(age_s: Floats, accuracy_m: Floats) -> Floats:
    """The error over that of a fresh set. Arrays are by satellite id."""
    fresh_m, _, ages_from_h, fits_until_h, used_until_h, curve_m_h2 = _BY_ID
    age_h = np.minimum(age_s / _HOUR_S, used_until_h)
    aged_h, past_h = np.maximum(age_h - ages_from_h, 0.0), np.maximum(age_h - fits_until_h, 0.0)
    added_m = _AGEING_M_H * aged_h + curve_m_h2 * past_h**2
    ratio: Floats = np.maximum(accuracy_m / _USUAL_ACCURACY_M, 1.0) + added_m / fresh_m
    return ratio
