import re

import msgspec
import numpy as np
import pytest

from agent.demo.score import Score
from agent.demo.screen import Map
from agent.payloads import FixPayload
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from estimator.frames import enu_from_ecef, geodetic_from_ecef

SIMULATION = Simulation(Scenario(100, rate_hz=1))
TRUTHS = list(SIMULATION.truths())


def fix(truth, east_m, quality=5):
    at = geodetic_from_ecef(truth.ecef_m + np.array([east_m, 0, 0]) @ enu_from_ecef(truth.position))
    flags = dict.fromkeys(("utc_confirmed", "frame_known", "frame_lost"), False)
    return FixPayload(
        seq=0,
        time="",
        reason=None,
        frame=1,
        odometry="used",
        **flags,
        lat_deg=at.lat_deg,
        lon_deg=at.lon_deg,
        height_m=at.height_m,
        time_gps_s=truth.time_gps_s,
        quality=quality,
        sigma_rel_m=0.1,
    )


def test_the_error_counts_from_the_first_phase_fix():
    score = Score(SIMULATION)
    assert score.add(fix(TRUTHS[0], 9.0, quality=1)).error_m is None
    assert score.summary() == []
    score.add(fix(TRUTHS[1], 2.0))
    assert score.add(fix(TRUTHS[2], 2.3, quality=6)).error_m == pytest.approx(0.3, abs=1e-4)
    score.add(msgspec.structs.replace(fix(TRUTHS[3], 0.0, quality=0), lat_deg=None))
    summary = dict(score.summary())
    assert summary["fixes from then on"] == "1 by carrier phase, 1 without it, 1 with no position"
    assert summary["error from the start"] == "21.2 cm RMS, 30.0 cm worst, with no RTK"
    assert summary["in the 95 % circle"] == "50 %"
    assert summary["start on the Earth"].startswith("2.00 m")


def test_the_map_fits_a_terminal_and_is_redrawn_in_place(capsys):
    score = Score(SIMULATION)
    screen = Map([score.place_m(truth.position) for truth in TRUTHS])
    for truth in TRUTHS[:50]:
        screen.show(score.add(fix(truth, 2.0)))
    frames = capsys.readouterr().out.split("\x1b[18F")
    rows = re.sub(r"\x1b\[\d*[mK]", "", frames[-1]).splitlines()
    assert (len(frames), len(rows), "".join(rows).count("●")) == (50, 18, 1)
    assert max(map(len, rows)) < 80
