"""Outages cut into a log: all satellites go, and return with new whole counts and a lost lock."""

from dataclasses import fields, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimator.measurements import Epoch, Motion
from estimator.satellites import SATELLITE_IDS
from tests.recordings import Truth

_MAX_COUNTS_CYC = (10, 100_000)


def only(epoch, kept):
    """Of the first band. The second is not used without it."""
    arrays = [f.name for f in fields(epoch) if isinstance(getattr(epoch, f.name), np.ndarray)]
    return replace(epoch, **{name: getattr(epoch, name)[kept] for name in arrays})


def counts_cyc(seed):
    """By band and satellite. Small counts agree by chance, so half of the seeds have those."""
    most = _MAX_COUNTS_CYC[seed % 2]
    return np.random.default_rng(seed).integers(-most, most + 1, (2, SATELLITE_IDS))


class Relock:
    """What an outage that ended at this time does to every later epoch."""

    def __init__(self, end_gps_s, seed, survivors=()):
        self._end_gps_s, self._survivors = end_gps_s, survivors
        self._counts_cyc = counts_cyc(seed)

    def __call__(self, epoch, band=0):
        lost = ~np.isin(epoch.satellite, self._survivors)
        age_s = np.where(lost, epoch.time_gps_s - self._end_gps_s, np.inf)
        added_cyc = self._counts_cyc[band, epoch.satellite] * (lost & epoch.has_phase)
        return replace(
            epoch,
            lock_s=np.minimum(epoch.lock_s, age_s),
            phase_cyc=epoch.phase_cyc + added_cyc,
            second_band=epoch.second_band and self(epoch.second_band, 1),
        )


def cut(items, start_gps_s, duration_s, seed):
    """The epochs after the start have no satellites, until this much later."""
    relock = None
    for item in items:
        if not isinstance(item, Epoch) or item.time_gps_s <= start_gps_s:
            yield item
        elif item.time_gps_s < start_gps_s + duration_s + 0.05:
            yield replace(only(item, slice(0)), second_band=None)
        else:
            relock = relock or Relock(item.time_gps_s, seed)
            yield relock(item)


def wheels(name):
    """For a shift, from its truth: 2 % long, turning 1.4 times too far, 60 ms late, and noisy."""
    truth, random = Truth(name), np.random.default_rng(0)
    time_gps_s = np.arange(truth.time_gps_s[0], truth.time_gps_s[-1], 0.25)
    east_m, north_m, _ = truth.at_m(time_gps_s)
    chord_m = np.diff(east_m + 1j * north_m)
    moving = abs(chord_m) > 0.02
    middle_s = (time_gps_s[1:] + time_gps_s[:-1]) / 2
    course_rad = uniform_filter1d(np.unwrap(np.angle(chord_m[moving])), 4)
    yaw_rad = np.interp(time_gps_s, middle_s[moving], course_rad)
    forward_m = abs(chord_m) * moving * random.normal(1.02, 0.03, len(chord_m))
    turn_rad = 1.4 * np.diff(yaw_rad) + random.normal(0, 0.003, len(chord_m)) * moving
    late_s = time_gps_s + 0.06
    rows = np.column_stack([late_s[:-1], late_s[1:], forward_m, turn_rad]).tolist()
    return [Motion(*row[:3], turn_rad=row[3]) for row in rows]
