from dataclasses import replace

import pytest

from agent.calibration import drive
from estimator.measurements import Motion
from tests.drivers.nmea.fixes import make_fix


def test_standing_before_a_drive_leaves_room_for_it(monkeypatch):
    monkeypatch.setattr(drive, "_MOST_MOTIONS", 2000)
    monkeypatch.setattr(drive, "_MOST_POINTS", 200)
    kept, fix = drive.Drive(), make_fix()
    standing = replace(fix.solution, speed_m_s=0.0)
    for step in range(15_000):
        kept.add_motion(Motion(step / 25, (step + 1) / 25, 0.04 * (step >= 14_900), turn_rad=0.0))
    for second in range(1, 600):
        kept.add_fix(replace(fix, time_gps_s=second, solution=standing))
    assert kept.wheel_path().distance_m[-1] == pytest.approx(4.0)
    assert kept.has_track and not kept.is_enough


def test_crabbing_is_left_out():
    kept = drive.Drive()
    for second, left_m in enumerate((0.0, 0.5, 0.0)):
        kept.add_motion(Motion(second, second + 1, 1.0, left_m, turn_rad=0.0))
    assert list(kept.wheel_path().gaps) == [1, 2]
