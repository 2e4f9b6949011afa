"""The amd64 package under real systemd. The tests share one board, in this order."""

import json
import re

import pytest

from tests.vm.board import CONFIG, PASSWORD, READ_CONFIG, STATE, running_board
from tests.vm.machine import wait_for
from tests.vm.packages import next_release, package


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    with running_board(folder, package("amd64"), next_release(folder)) as board:
        yield board


def test_it_starts_on_install_with_nothing_plugged_in(board):
    assert board.service_after_install == "active"


def test_after_boot_fixes_reach_nmea_and_mqtt_with_no_login(board):
    board.wait_for_nmea()
    board.wait_for_tracking()
    assert board.run("who") == ""
    assert board.run(f"ps -o user= -p {board.process()}") == "phasefix"
    assert "_daemon.cpython" in board.run(f"cat /proc/{board.process()}/maps")  # systemd-python


def test_the_files_on_the_boot_partition_were_adopted_and_the_password_is_gone(board):
    assert board.run(READ_CONFIG) == CONFIG.strip()
    robot = board.status()["mqtt"]["robot"]
    assert re.fullmatch(r"robot-\w{10}", robot)
    assert robot in board.run("cat /boot/firmware/phasefix-adopted.txt")
    assert board.attempt("test -e /boot/firmware/phasefix.toml")[0] == 1
    assert PASSWORD.encode() not in board.boot_partition_bytes()
    assert PASSWORD not in board.run("journalctl -u 'phasefix*'")
    assert board.attempt("runuser -u phasefix -- cat /etc/phasefix/credentials/*")[0] == 1


def test_a_member_of_dialout_reads_the_pty(board):
    reader = "timeout 60 grep -m 1 GGA /run/phasefix/nmea"
    assert "$GNGGA" in board.run(f"setpriv --reuid=4242 --regid=4242 --groups=dialout {reader}")


def test_doctor_finds_no_fault(board):
    wait_for(lambda: board.attempt("phasefix doctor")[0] == 0, "a clean bill from doctor", 120)
    assert board.run(f"find {STATE} -user root ! -name lost+found") == ""


def test_the_unit_is_confined_and_verifies(board):
    verdict = board.run("systemd-analyze security phasefix | tail -n 1")
    print(verdict)
    assert float(re.search(r"phasefix.service: (\d+\.\d)", verdict)[1]) <= 2.0
    units = "phasefix.service phasefix-adopt.service phasefix-can@can0.service"
    assert board.run(f"systemd-analyze verify {units}") == ""
    assert board.run("systemctl --failed --no-legend") == ""
    group = "/sys/fs/cgroup/system.slice/phasefix.service"
    assert board.run(f"cat {group}/memory.max") == str(200 * 2**20)


def test_the_receiver_has_a_stable_name_and_no_other_taker(board):
    properties = board.run("udevadm info --query=property /dev/phasefix-receiver")
    assert "/dev/gps" in properties  # so gpsd's rule did match
    assert "gpsdctl" not in properties
    assert "ID_MM_DEVICE_IGNORE=1" in properties
    assert "gpsdctl" not in board.run("journalctl -t systemd")


def test_a_can_card_gets_its_bit_rate_and_restart_each_time_it_appears(board):
    def is_set_up():
        _, link = board.attempt("ip -details link show can0")
        return all(word in link for word in (",UP", "bitrate 250000", "restart-ms 100"))

    wait_for(is_set_up, "can0 after boot")
    board.run("modprobe -r kvaser_pci; udevadm settle")
    assert not is_set_up()
    board.run("modprobe kvaser_pci")
    wait_for(is_set_up, "can0 after its return")


def test_a_stopped_agent_is_replaced_by_the_watchdog(board):
    stopped = board.process()
    board.run(f"kill -STOP {stopped}")
    wait_for(lambda: board.process() not in (0, stopped), "a new process")
    assert f"Killing process {stopped} (phasefix) with signal SIGABRT" in board.run(
        "journalctl -u phasefix"
    )
    board.wait_for_tracking()


def test_a_killed_agent_tracks_again_in_the_same_frame(board):
    before, killed = board.wait_for_tracking(), board.process()
    board.run(f"kill -KILL {killed}")
    wait_for(lambda: board.process() not in (0, killed), "a new process")
    assert board.wait_for_tracking()["frame"] == before["frame"]


def test_twenty_kills_in_a_row_do_not_end_the_restarts(board):
    restarts = int(board.service("NRestarts"))
    board.run("""
        killed=0
        for count in $(seq 20); do
            until pid=$(systemctl show --value -p MainPID phasefix)
                [ "$pid" != 0 ] && [ "$pid" != "$killed" ]; do sleep 0.2; done
            kill -KILL "$pid"
            killed=$pid
        done
    """)
    board.wait_for_tracking()
    assert int(board.service("NRestarts")) >= restarts + 20


def test_it_waits_for_a_receiver_and_a_can_link_that_come_late(board):
    board.run("systemctl stop phasefix rig-receiver rig-can; modprobe -r cdc_acm")
    board.run("systemctl start phasefix")
    waiting = board.process()
    board.wait_for_message("health", receiver_connected=False, quality=0)
    board.run("systemctl start rig-receiver")
    board.wait_for_message("fix", quality=5, odometry="absent")
    board.run("systemctl start rig-can")
    board.wait_for_tracking()
    assert board.process() == waiting


def test_it_recovers_when_the_can_link_goes_down_and_up(board):
    process = board.process()
    board.run("ip link set vcan0 down")
    board.wait_for_message("fix", quality=5, odometry="absent")
    board.run("ip link set vcan0 up")
    board.wait_for_tracking()
    assert board.process() == process


def test_frames_that_the_kernel_drops_are_counted(board):
    process, before = board.process(), board.status()["health"]["wheels_dropped"]
    # A stopped agent reads nothing, so its socket overflows.
    board.run(f"""
        kill -STOP {process}
        cangen vcan0 -I 221 -L 8 -D 0000000000000000 -g 0 -n 3000
        kill -CONT {process}
    """)
    wait_for(lambda: board.status()["health"]["wheels_dropped"] > before, "a count", 60)
    board.wait_for_tracking()
    assert board.process() == process
    assert board.status()["health"]["wheels_dropped"] <= before + 3100


def test_it_recovers_when_the_receiver_is_unplugged(board):
    process = board.process()
    board.run("systemctl stop rig-receiver")
    board.wait_for_message("health", receiver_connected=False)
    board.run("systemctl start rig-receiver")
    board.wait_for_tracking()
    assert board.process() == process


def test_a_full_state_disk_does_not_stop_the_fixes(board):
    process = board.process()
    # Whatever the agent frees, or root alone may use, is filled again.
    board.run(
        "systemd-run --unit=filler sh -c "
        f"'while true; do cat /dev/zero >> {STATE}/filler; sleep 2; done'"
    )
    try:
        wait_for(lambda: "No space left" in json.dumps(board.status()["problems"]), "a full disk")
        board.wait_for_tracking()
        assert board.process() == process
        board.run("systemctl restart phasefix")
        board.wait_for_tracking()
    finally:
        board.run(f"systemctl stop filler; rm {STATE}/filler")


def test_after_a_power_cut_in_mid_write_the_state_is_readable(board):
    wait_for(lambda: board.attempt(f"test -e {STATE}/calibration.json")[0] == 0, "a calibration")
    before = board.wait_for_tracking()
    board.run("sync")
    # The kernel resets, with nothing flushed, while a state file is between its open and rename.
    # A driving robot writes these seldom, but always when it is told to stop.
    board.start(f"""
        (sleep 1; systemctl restart phasefix) &
        until set -- {STATE}/*.json.new; [ -e "$1" ]; do :; done
        echo b > /proc/sysrq-trigger
    """)
    board.wait_until_off()
    board.power_on()
    assert board.wait_for_tracking()["frame"] == before["frame"]
    for name in ("calibration", "ephemerides", "frame", "runs"):
        assert json.loads(board.run(f"cat {STATE}/{name}.json"))["version"] == 1
    assert "going on without it" not in board.run("journalctl -b -u phasefix")
    assert int(board.run(f"phasefix unpack {STATE} - 2> /dev/null | wc -c")) > 10_000


def test_an_upgrade_keeps_an_edited_configuration_and_the_calibration(board):
    board.run("echo 'mqtt.robot = \"edited\"' >> /etc/phasefix/phasefix.toml")
    config = board.run(READ_CONFIG)

    # With no wheels there is nothing to learn, so a calibration can only be the old one.
    board.run("systemctl stop rig-can; systemctl restart phasefix")
    calibrations, old = board.status()["calibrations"], board.process()
    board.run("dpkg --install /boot/firmware/next.deb")
    assert board.run("dpkg-query -W -f '${Version}' phasefix") == "999"
    assert board.process() not in (0, old)
    assert board.run(READ_CONFIG) == config
    status = board.status()
    assert status["mqtt"]["robot"] == "edited"
    assert status["calibrations"] == calibrations != []
    board.run("systemctl start rig-can")
    board.wait_for_tracking()


def test_the_hardware_watchdog_resets_a_hung_system(board):
    assert board.run("systemctl show --value -p RuntimeWatchdogUSec") == "15s"
    board.start("sync; echo 0 > /proc/sys/kernel/panic; echo c > /proc/sysrq-trigger")
    board.wait_until_off()  # QEMU ends where a board would boot again


def test_a_bad_file_on_the_boot_partition_is_refused_and_explained(board):
    board.shut_down()
    board.put_on_boot_partition("phasefix.toml", b"[wheels]\r\ntrak_m = 0.6\r\n")
    board.power_on()
    board.wait_for_tracking()
    assert "wheels.track_m" in board.run("cat /boot/firmware/phasefix-error.txt")
    assert board.run(READ_CONFIG).startswith(CONFIG.strip())


def test_it_adopts_and_runs_under_a_read_only_root(board):
    board.run(r"sed -i -E 's#^(/dev/vd[ab] \S+ \S+) defaults#\1 ro#' /etc/fstab")
    board.shut_down()
    board.put_on_boot_partition("phasefix.toml", f'{CONFIG}mqtt.robot = "frozen"\n'.encode())
    for _ in ("adopts it", "still has it"):
        board.pull_plug()
        board.power_on("ro")
        board.wait_for_tracking()
        assert board.status()["mqtt"]["robot"] == "frozen"
        assert board.attempt("test -w /etc || test -w /boot/firmware")[0] == 1
        assert board.attempt("ls /boot/firmware/phasefix-error.txt")[0] == 2


def test_a_purge_leaves_nothing(board):
    board.run("mount -o remount,rw /; dpkg --remove phasefix")
    assert board.attempt("pgrep -u phasefix")[0] == 1
    board.run(f"test -e /etc/phasefix/phasefix.toml -a -e {STATE}/calibration.json")
    board.run("dpkg --purge phasefix")
    assert board.run(f"find /etc /usr -xdev -name '*phasefix*'; ls -A {STATE}") == ""
