"""Whether saved values could be true. A file can be well-formed and still hold nonsense.

The limits are far wider than anything that the estimator saves.
"""

import math

from estimator.frames import Geodetic
from estimator.navigation import Klobuchar, LeapSeconds, Navigation
from estimator.satellites import SATELLITE_IDS
from estimator.saved import Calibration, SavedFrame, SavedSignal

_EARTH_RADIUS_M = (6.2e6, 6.5e6)
_MAX_SHIFT_M = 1e4
_SIGMA = (1e-9, 1e9)
_GPS_TIME_S = (0, 4e10)  # 16 bits of weeks
_LEAP_S = (-128, 127)  # 8 bits, as broadcast


def check_count(name: str, count: int) -> None:
    """Like all checks here, raises `ValueError`."""
    _check(name, (0, 2**53), count)


def check_point(position: Geodetic, sigma_m: float) -> None:
    _check("lat_deg", (-90, 90), position.lat_deg)
    _check("lon_deg", (-180, 180), position.lon_deg)
    _check("height_m", (-1e5, 1e5), position.height_m)
    _check("sigma_m", _SIGMA, sigma_m)


def check_frame(frame: SavedFrame) -> None:
    check_count("counter", frame.counter)
    if (place := frame.place) is None:
        return
    _check("time_gps_s", _GPS_TIME_S, place.time_gps_s)
    _check("position_ecef_m", _EARTH_RADIUS_M, math.hypot(*place.position_ecef_m))
    _check("shift_ecef_m", (0, _MAX_SHIFT_M), math.hypot(*place.shift_ecef_m))
    _check("position_sigma_m", _SIGMA, place.position_sigma_m)
    _check("relative_sigma_enu_m", _SIGMA, *place.relative_sigma_enu_m)
    _check("position_sigma_enu_m", _SIGMA, *place.earth_sigma_enu_m)
    if place.point_sigma_m is not None:
        _check("point_sigma_m", _SIGMA, place.point_sigma_m)
    if base := place.base:
        _check("a time in base", _GPS_TIME_S, base.support_s, base.rival_s)
        _check("rival_enu_m", (0, _MAX_SHIFT_M), math.hypot(*base.rival_enu_m or ()))
    _check_signals("signals", place.signals)
    _check_signals("second_signals", place.second_signals)


def check_calibration(one: Calibration) -> None:
    _check("a sigma", _SIGMA, one.distance_scale_sigma, one.turn_scale_sigma, one.delay_sigma_s)


def check_navigation(message: Navigation) -> None:
    """The estimator judges orbits and the ionosphere itself."""
    if isinstance(message, LeapSeconds):
        _check("leap_s", _LEAP_S, message.leap_s, message.next_leap_s)
    elif not isinstance(message, Klobuchar):
        _check("satellite", (0, SATELLITE_IDS - 1), message.satellite)
        _check("toe_gps_s", _GPS_TIME_S, message.toe_gps_s)


def _check_signals(name: str, signals: tuple[SavedSignal, ...]) -> None:
    if len({signal.satellite for signal in signals}) < len(signals):
        raise ValueError(f"{name} has a satellite twice")
    for signal in signals:
        _check(f"satellite in {name}", (0, SATELLITE_IDS - 1), signal.satellite)
        _check(f"frequency_hz in {name}", (1e9, 2e9), signal.frequency_hz)
        _check(f"cn0_dbhz in {name}", (0, 255), signal.cn0_dbhz)


def _check(name: str, limits: tuple[float, float], *values: float) -> None:
    if not all(limits[0] <= value <= limits[1] for value in values):
        raise ValueError(f"{name} is outside {limits[0]:g} to {limits[1]:g}")
