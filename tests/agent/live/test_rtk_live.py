"""The whole agent with RTK on, behind a simulated F9P that it must first set up."""

import numpy as np
import pytest

from agent.control.display import status_text
from agent.control.protocol import Reframe
from drivers.errors import InputError
from drivers.simulated.scenario import FalseFix, RtkErrors, RtkGap, Scenario
from estimator.fix import Quality, RtkState
from tests.agent.live.rig import Rig, payloads, replayed


def rig_with(folder, *events):
    rtk = RtkErrors(rate_hz=2, station=17)
    scenario = Scenario(120, rate_hz=2, satellites=14, route=[], rtk=rtk, events=events)
    return Rig(scenario, folder, {"rtk.enabled": True})


def gga(rig):
    return next(line for line in rig.parts.outputs.newest if b"GGA" in line).decode().split(",")


def run_to(rig, elapsed_s):
    rig.run(elapsed_s - rig.elapsed_s)
    return rig.status()


def test_status_health_and_gga_follow_rtk_and_the_recording_repeats_it(tmp_path):
    with rig_with(tmp_path, FalseFix(40, 8, (0.5, 0, 0)), RtkGap(55, 30, hold_s=0)) as rig:
        status = run_to(rig.start(), 38)
        assert (status.health.level, status.health.rtk, status.fix.frame_rtk) == (
            "ok",
            "fixed",
            True,
        )
        assert (gga(rig)[6], gga(rig)[14][:4]) == ("4", "0017") and float(gga(rig)[13]) < 2
        assert "the RTK base's" in status_text(status) and "station 17" in status_text(status)

        health = run_to(rig, 45).health
        assert (health.level, health.rtk, health.rtk_false_fixes) == ("warning", "refused", 1)
        assert "from the carrier phase's track" in health.reason and gga(rig)[6] == "5"

        assert run_to(rig, 60).health.level == "ok"
        status = run_to(rig, 75)
        assert status.health.rtk_fix_age_s == pytest.approx(20, abs=1.5)
        assert "carries its frame on" in status.health.reason and float(gga(rig)[13]) > 19
        assert "false fixes refused: 1" in status_text(status, 200)

        rig.cable.silence()
        rig.run(3)
        silent = rig.sent[-1].fix
        assert (silent.quality, silent.rtk.state) == (Quality.NONE, RtkState.SILENT)
        assert silent.rtk.fix_age_s > 22 and silent.rtk.false_fixes == 1
        rig.cable.mend()
        assert run_to(rig, 95).health.rtk == "fixed"
        rig.stop()
        timed = [one.fix for one in rig.sent]
    assert replayed(rig.state) == payloads(timed)


def test_a_restart_in_a_gap_keeps_the_bases_frame(tmp_path):
    with rig_with(tmp_path, RtkGap(25, 60, hold_s=0)) as rig:
        before = run_to(rig.start(), 30).fix
        rig.kill()
        rig.run(3)
        after = run_to(rig.start(), 40).fix
        assert (after.frame, after.frame_rtk, after.rtk) == (before.frame, True, "none")
        fix = rig.sent[-1].fix
        error_m = rig.simulation.base_truth(fix.time_gps_s).error_enu_m(fix.solution.position)
        assert np.hypot(*error_m[:2]) < 0.05


def test_a_docks_script_succeeds_and_shifts_nothing_while_rtk_is_fixed(tmp_path):
    with rig_with(tmp_path) as rig:
        before = run_to(rig.start(), 20).fix
        assert "nothing shifts" in rig.ask(rig.beside(np.array([0.1, 0, 0]))).text
        with pytest.raises(InputError, match="RTK"):
            rig.ask(Reframe())
        assert run_to(rig, 22).fix.frame == before.frame


def test_health_says_when_rtk_has_never_been_fixed(tmp_path):
    with rig_with(tmp_path, RtkGap(0, 60)) as rig:
        health = run_to(rig.start(), 20).health
        assert (health.quality, health.rtk_fix_age_s, health.frame_rtk) == (5, None, False)
        assert "not in the RTK base's frame" in health.reason and "corrections" in health.reason
