"""Real logs with their receivers' RTK, and real drives with their truth as that."""

import numpy as np
import pytest

from estimator.fix import RtkState
from tests.benchmarks.rtk_trials import Trials
from tests.rtk_logs import shifted, with_rtk, withheld


@pytest.mark.parametrize("name", ["rtk/colorado-walk", "rtk/santo-domingo-static", "tokyo-car"])
def test_the_track_is_on_the_receivers_fixes_in_one_frame(name):
    track = Trials(with_rtk(name)).whole()
    known = np.isfinite(track.error_m)
    assert np.mean(track.state[known] == RtkState.FIXED) > 0.95
    assert np.sqrt(np.mean(track.error_m[known & track.in_frame] ** 2)) < 0.03
    assert set(track.frame[track.in_frame]) == {1} and RtkState.REFUSED not in track.state


def test_a_minutes_gap_and_a_minutes_false_fix_leave_the_same_good_track():
    _, play = next(Trials(with_rtk("toronto-robot-e")).forks(every_s=60))
    gap = play(60, lambda solution, _: withheld(solution))
    false = play(60, lambda solution, _: shifted(solution, (0.12, -0.12, 0.12)))
    assert gap.error_m[-1] < 1.73 * gap.sigma_m[-1] < 0.15
    assert np.allclose(false.place_enu_m, gap.place_enu_m, atol=1e-3)


def test_a_real_receivers_lasting_shift_is_refused_at_first_and_then_wins():
    """At 952 s its fix moves by 0.33 m for good, while the phases of 21 satellites stand still."""
    track = Trials(with_rtk("rtk/fuerteventura-walk")).whole()
    elapsed_s = track.time_gps_s - track.time_gps_s[0]
    before, during = (elapsed_s > 925) & (elapsed_s < 950), (elapsed_s > 955) & (elapsed_s < 1015)
    assert set(track.state[during]) <= {RtkState.REFUSED, RtkState.OLD}
    assert np.ptp(track.place_enu_m[(elapsed_s > 925) & (elapsed_s < 958), :2], axis=0).max() < 0.05
    assert track.frame[-1] == track.frame[before][-1] + 1
    assert RtkState.OLD in track.state
