"""Logs on which release 0.1.0 was confidently wrong, with their right results."""

import numpy as np
import pytest

from agent.replay.fixes import merged
from drivers.gnss_log import GnssLog
from drivers.poses.settings import OdometrySettings
from drivers.poses.tum import read_poses
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from estimator.fix import CIRCLE_95, Quality, SatelliteUse
from estimator.satellites import satellite_name
from tests import needs
from tests.benchmarks.misleading import misleads
from tests.recordings import Truth, solve


class Replayed:
    """Arrays have a row for each fix that has a position and a truth, from the first with phase."""

    def __init__(self, name, odometry=True, **settings):
        path, motions = needs.shared(f"faults/{name}"), []
        truth = Truth(f"../faults/{name}" if path.is_dir() else "umea-walk")
        if odometry and path.is_dir():
            motions += read_wheels(path / "wheels.log", WheelSettings())
        if odometry and (path / "odometry.tum").exists():
            motions += read_poses(path / "odometry.tum", OdometrySettings())
        motions.sort(key=lambda motion: motion.end_gps_s)
        fixes = solve(
            merged(GnssLog(path / "gnss.ubx" if path.is_dir() else path), motions), **settings
        )
        first_gps_s = next(fix.time_gps_s for fix in fixes if fix.quality is Quality.PHASE)
        self.fixes = [
            fix
            for fix in fixes
            if fix.solution
            and fix.time_gps_s >= first_gps_s
            and abs(truth.time_gps_s - fix.time_gps_s).min() < 0.06
        ]
        self.elapsed_s = np.array([fix.time_gps_s - fixes[0].time_gps_s for fix in self.fixes])
        errors_m = np.array([truth.error_m(fix)[:2] for fix in self.fixes])
        self.error_m = np.hypot(*(errors_m - errors_m[0]).T)
        self.stated_m = np.array([fix.solution.relative.horizontal_m for fix in self.fixes])
        self.phase = np.array([fix.quality is Quality.PHASE for fix in self.fixes])
        self.truth = truth
        assert not (self.phase & misleads(self.error_m, self.stated_m)).any()

    @property
    def inside(self):
        return np.mean(self.error_m <= CIRCLE_95 * self.stated_m)


def test_carried():
    run = Replayed("carried")
    assert run.error_m.max() > 11  # nothing can know that while the sky is hidden
    assert run.error_m[run.elapsed_s > 60].max() < 1
    assert run.error_m[-1] < 0.1


def test_spin_into_outage():
    run = Replayed("spin-into-outage")
    assert run.error_m.max() < 0.25
    assert run.error_m[run.elapsed_s > 62].max() < 0.13
    assert run.inside == 1


def test_runaway_poses():
    run = Replayed("runaway-poses")
    assert Quality.DEAD_RECKONING in {fix.quality for fix in run.fixes}
    assert run.error_m.max() < 0.06


def test_turned_by_hand():
    run = Replayed("turned-by-hand")
    place_m = np.array([run.truth.at_m(fix.time_gps_s)[:2] for fix in run.fixes])
    driven_m = np.hypot(*(place_m - place_m[np.searchsorted(run.elapsed_s, 49)]).T)
    after = (run.elapsed_s > 49) & (driven_m > 1) & (driven_m < 8)
    headings_deg = [run.fixes[i].solution.heading_deg for i in after.nonzero()[0]]
    assert headings_deg == pytest.approx([180] * max(len(headings_deg), 20), abs=5)


@pytest.mark.parametrize("bands", ["auto", "one"])
def test_clock_ramp(bands):
    run = Replayed("clock-ramp.ubx.gz", bands=bands)
    left_out = {
        (satellite_name(satellite), elapsed_s > 150)
        for fix, elapsed_s in zip(run.fixes, run.elapsed_s, strict=True)
        for satellite in fix.satellites.satellite[fix.satellites.use == SatelliteUse.DRIFTING]
    }
    assert left_out == {("G24", True)}
    assert run.error_m.max() < 0.15


@pytest.mark.parametrize(("bands", "worst_m"), [("auto", 0.2), ("one", 0.35)])
def test_ionosphere_wave(bands, worst_m):
    run = Replayed("ionosphere-wave.ubx.gz", bands=bands)
    assert run.error_m.max() < worst_m
    assert run.inside > 0.85
