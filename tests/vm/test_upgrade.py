"""A board that has worked with the 0.1.0 package gets this one."""

import json

import numpy as np

from tests.vm.board import READ_CONFIG, STATE, running_board
from tests.vm.machine import wait_for
from tests.vm.packages import VERSION, first_release, package


def test_an_upgrade_from_the_first_release_keeps_its_configuration_points_and_frame(tmp_path):
    with running_board(tmp_path, first_release(tmp_path), package("amd64")) as board:
        assert board.run("phasefix --version") == "phasefix 0.1.0"
        board.wait_for_tracking()
        board.run("echo '# ours' >> /etc/phasefix/phasefix.toml; phasefix mark dock")
        # A surveyed point moves the frame to where no new first fix would put it.
        here = board.true_position(board.wait_for_tracking()["time_gps_s"])
        at = f"phasefix at {here.lat_deg + 5e-5},{here.lon_deg},{here.height_m}"
        wait_for(lambda: board.attempt(at)[0] == 0, "the point to be taken")
        before = board.wait_for_message("fix", quality=5, frame=2)
        config, status = board.run(READ_CONFIG), board.status()
        recording = board.run(f"ls {STATE}/recordings/*.jsonl | tail -n 1")

        board.run("dpkg --install /boot/firmware/next.deb")

        assert board.run("phasefix --version") == f"phasefix {VERSION}"
        after = board.wait_for_message("fix", quality=5, odometry="used")
        assert board.run(READ_CONFIG) == config
        now = board.status()
        assert now["mqtt"]["robot"] == status["mqtt"]["robot"]
        assert now["points"].keys() == {"dock"}
        assert status["points"]["dock"].items() <= now["points"]["dock"].items()
        assert after["frame"] == before["frame"]
        offset_m, shift_m = board.error_enu_m(before), board.error_enu_m(after)
        shift_m -= offset_m
        print(f"{np.hypot(*shift_m[:2]):.3f} m across the upgrade")
        assert np.hypot(*shift_m[:2]) < 0.5 < np.hypot(*offset_m[:2]) / 4
        assert "going on without it" not in board.run("journalctl -b -u phasefix")

        board.run("systemctl stop phasefix")
        board.run(f"phasefix replay {recording} --jsonl /run/old.jsonl > /dev/null")
        assert json.loads(board.run("tail -n 1 /run/old.jsonl"))["frame"] == before["frame"]
