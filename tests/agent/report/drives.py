"""A made-up drive whose errors are known, as `--jsonl` lines, NMEA and a truth table."""

import math
import random
from dataclasses import replace

import msgspec
import numpy as np

from agent.payloads import fix_payload
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from estimator.fix import Quality, SatelliteUse, Sigma
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.gpstime import WEEK_S
from tests.drivers.nmea.fixes import NOON_GPS_S, make_fix, make_satellites

FIELD = Geodetic(53.28, -9.06, 70.0)
OFFSET_ENU_M = np.array([0.9, -1.2, 2.0])
_FIELD_ECEF_M, _ROTATION = ecef_from_geodetic(FIELD), enu_from_ecef(FIELD)


def place(seconds, error_enu_m=0.0):
    """Along a field's rows, at about 1 m/s."""
    enu_m = np.array([30 * math.sin(seconds / 20), seconds / 15 % 200, 0.0]) + error_enu_m
    return geodetic_from_ecef(_FIELD_ECEF_M + enu_m @ _ROTATION)


def drive(duration_s, interval_s=1.0):
    """No fix, code, then phase that drifts, with an outage from 100 s and slips on G01 to G03."""
    chance, drift_m, satellites = random.Random(1), np.zeros(3), make_satellites()
    for epoch in range(round(duration_s / interval_s)):
        seconds = epoch * interval_s
        drift_m += [chance.gauss(0, 0.005 * interval_s**0.5) for _ in range(3)]
        quality = Quality.NONE if seconds < 2 else Quality.CODE if seconds < 5 else Quality.PHASE
        if 100 <= seconds < 110:
            quality = Quality.DEAD_RECKONING if seconds < 107 else Quality.NONE
        use = satellites.use.copy()
        use[0] = SatelliteUse.REPAIRED if epoch % 50 == 49 else SatelliteUse.HOLD
        use[1] = {0: SatelliteUse.SLIPPED, 1: SatelliteUse.DROP}.get(epoch % 100 - 30, 0)
        use[2] = SatelliteUse.LOW
        sigma_m = 0.002 + 0.003 * seconds**0.5
        yield make_fix(
            seconds,
            quality,
            position=place(seconds, OFFSET_ENU_M + drift_m),
            relative=Sigma(sigma_m, sigma_m, 2 * sigma_m),
            absolute=Sigma(0.6, 0.62, 2.0),
            frame=int(seconds >= 5),
            satellites=replace(
                satellites, use=use, azimuth_deg=(satellites.azimuth_deg + seconds / 120) % 360
            ),
        )


def write_jsonl(path, fixes, with_satellites=True):
    with path.open("wb") as file:
        for seq, fix in enumerate(fixes):
            file.write(msgspec.json.encode(fix_payload(fix, seq, with_satellites)) + b"\n")
    return str(path)


def write_nmea(path, fixes, **settings):
    encoder = NmeaEncoder(NmeaSettings(**settings))
    path.write_bytes(b"".join(line for fix in fixes for line in encoder.encode(fix)))
    return str(path)


def write_truth(path, times_s, late_s=0.0):
    with path.open("w") as file:
        file.write("gps_week,gps_tow,lat_deg,lon_deg,height_m\n")
        for seconds in times_s:
            week, tow_s = divmod(NOON_GPS_S + seconds + late_s, WEEK_S)
            at = place(seconds)
            file.write(
                f"{week:.0f},{tow_s:.3f},{at.lat_deg:.9f},{at.lon_deg:.9f},{at.height_m:.4f}\n"
            )
    return str(path)
