"""The real process on a simulated robot that runs in real time."""

import json
import math
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise

import pytest

from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import Scenario
from estimator.frames import Geodetic
from estimator.gpstime import DAY_S
from tests.agent.live.rig import recorded_events, replayed
from tests.needs import ROOT
from tests.system.agent_process import NEVER_LATE, PATIENT_EXIT, AgentProcess, settings_for
from tests.system.broker import Mosquitto, Subscriber, free_port, wait_for

SCENARIO = Scenario(duration_s=1200, rate_hz=5, satellites=20, wheel_rate_hz=20)


@pytest.fixture
def robot(tmp_path, request):
    scenario = replace(SCENARIO, route=getattr(request, "param", None))
    with LiveRobot(scenario, tmp_path / "robot", warm=True) as robot:
        yield robot


@pytest.fixture
def agent(robot, tmp_path):
    with AgentProcess(tmp_path, settings_for(robot), PATIENT_EXIT) as agent:
        agent.next_gga(5)
        yield agent
    times_s = [gga.day_s for gga in agent.ggas if gga.day_s is not None]
    assert all(a < b for a, b in pairwise(times_s))
    assert "Traceback" not in "".join(agent.log)


def tracked_fix(agent):
    return agent.wait_for(lambda: (fix := agent.status().fix) and fix.quality == 5 and fix)


def error_m(robot, fix):
    place = Geodetic(fix.lat_deg, fix.lon_deg, fix.height_m)
    return robot.simulation.truth(fix.time_gps_s).error_enu_m(place)[:2]


def step_m(robot, before, after):
    return math.hypot(*(error_m(robot, after) - error_m(robot, before)))


@pytest.mark.parametrize("robot", [[]], ids=["parked"], indirect=True)
def test_status_mark_at_and_a_clean_stop(agent, robot):
    def succeeds(*words):
        return agent.wait_for(lambda: (done := agent.command(*words)).returncode == 0 and done)

    assert "tracking carrier phase" in succeeds("status").stdout
    succeeds("mark", "dock")
    status = json.loads(succeeds("status", "--json").stdout)
    assert (status["receiver"]["model"], list(status["points"])) == ("ZED-F9P", ["dock"])
    succeeds("at", "dock")
    agent.wait_for(lambda: tracked_fix(agent).frame == status["fix"]["frame"] + 1)
    watch = [sys.executable, "-m", "agent", "status", "--watch", "--json", *agent.options]
    with subprocess.Popen(watch, cwd=ROOT, stdout=subprocess.PIPE) as watcher:
        first, later = (json.loads(watcher.stdout.readline()) for _ in range(2))
        watcher.kill()
    assert first["fix"]["frame_known"]
    assert later["health"]["uptime_s"] > first["health"]["uptime_s"]
    far = agent.command("at", "-33.8,151.2,40")
    assert (far.returncode, far.stdout) == (1, "")
    tied = tracked_fix(agent)
    beside = f"{tied.lat_deg + 2 / 111e3},{tied.lon_deg},{tied.height_m}"
    off = agent.command("at", beside)
    assert (off.returncode, off.stdout, "--force" in off.stderr) == (1, "", True)
    assert "the position shifts" in succeeds("at", "--force", beside).stdout
    succeeds("mark", "--force", "gate")
    second = agent.command("run")
    assert (second.returncode, "another agent" in second.stderr) == (1, True)
    agent.wait_for(lambda: agent.status().health.wheels_rate_hz)
    assert agent.heard("WATCHDOG=1")
    assert agent.stop() == 0
    assert agent.heard("STOPPING=1")
    assert robot.bus.frames_from_host == 0
    assert agent.command("status").returncode == 1

    call = [sys.executable, "-m", "agent", "replay", agent.state / "recordings"]
    lines = subprocess.run(call, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    again = [line.split(",") for line in lines.splitlines() if "GGA" in line]
    live = [gga.fields for gga in agent.ggas if gga.day_s is not None]
    assert [fields for fields in again if fields in live] == live  # a busy reader may lose some


@pytest.mark.parametrize("robot", [[]], ids=["parked"], indirect=True)
def test_compare_and_reframe_while_the_agent_runs(agent, robot):
    before = tracked_fix(agent)
    compared = agent.command("at", "--compare", f"{before.lat_deg},{before.lon_deg},0")
    assert (compared.returncode, "m up from the position" in compared.stdout) == (0, True)
    done = agent.wait_for(lambda: (done := agent.command("reframe")).returncode == 0 and done)
    assert "the position shifts" in done.stdout
    agent.wait_for(lambda: tracked_fix(agent).frame == before.frame + 1)
    assert agent.stop() == 0
    refused = agent.command("reframe")
    assert (refused.returncode, "no agent is running" in refused.stderr) == (1, True)


@pytest.mark.parametrize("power_cut", [False, True])
def test_a_kill_in_mid_field_keeps_the_frame(agent, robot, tmp_path, power_cut):
    agent.wait_for(lambda: tracked_fix(agent).speed_m_s > 0.5)
    agent.wait_for((agent.state / "ephemerides.json").exists)
    before = tracked_fix(agent)
    agent.kill()
    if power_cut:
        robot.receiver.plug(power_cut=True)
    with AgentProcess(tmp_path, settings_for(robot), PATIENT_EXIT + NEVER_LATE) as again:
        again.next_gga(5)
        after = tracked_fix(again)
        assert again.stop() == 0
    assert (after.frame, after.frame_lost) == (before.frame, False)
    quick = not power_cut and after.time_gps_s - before.time_gps_s < 5
    assert step_m(robot, before, after) < (0.05 if quick else max(3 * after.sigma_rel_m, 0.05))
    segment = max((agent.state / "recordings").iterdir())
    first_gps_s = next(event[1] for event in recorded_events(segment) if event[0] == "epoch")
    fixes = replayed(segment)
    tracked_gps_s = next(fix.time_gps_s for fix in fixes if fix.quality == 5)
    assert tracked_gps_s - first_gps_s <= (5 if power_cut else 3)


def test_the_receiver_vanishes_or_falls_silent_and_comes_back(agent, robot):
    frame = tracked_fix(agent).frame
    for fault, mend, words in (
        (robot.receiver.unplug, robot.receiver.plug, "gnss"),
        (robot.receiver.silence, robot.receiver.mend, "silent"),
    ):
        fault()
        agent.next_gga(0)
        assert agent.complains(words).health.level == "error"
        pings = len(agent.heard("WATCHDOG=1"))
        agent.wait_for(lambda pings=pings: len(agent.heard("WATCHDOG=1")) > pings + 1)
        mend()
        agent.next_gga(5)
    assert robot.f9p.writes >= 2
    assert tracked_fix(agent).frame == frame


def test_after_a_stall_no_old_fix_is_sent(agent, robot):
    agent.process.send_signal(signal.SIGSTOP)
    time.sleep(5)
    first, resumed_gps_s = len(agent.ggas), robot.time_gps_s
    agent.process.send_signal(signal.SIGCONT)
    agent.complains("left out to stay current")
    agent.next_gga(5)
    oldest_s = next(gga.day_s for gga in agent.ggas[first:] if gga.quality)
    assert oldest_s > (resumed_gps_s - 18) % DAY_S - 1.0


def test_devices_and_a_broker_that_come_late_are_waited_for(robot, tmp_path):
    robot.receiver.unplug()
    robot.wheels.unplug()
    broker, poses = Mosquitto(tmp_path), ("127.0.0.1", free_port())
    others = {"mqtt.url": broker.url, "mqtt.health_rate_hz": 1, "odometry.port": poses[1]}
    settings = settings_for(robot) | others
    with AgentProcess(tmp_path, settings, PATIENT_EXIT) as agent, ExitStack() as stack:
        assert agent.ready().next_gga(0).day_s is None
        assert agent.complains("/can").health.level == "error"
        agent.complains("poses")
        report = agent.command("status")
        assert (report.returncode, "no position" in report.stdout) == (1, True)

        stack.callback(broker.kill)
        subscriber = stack.enter_context(closing(Subscriber(broker.start().port)))
        assert "gnss" in agent.wait_for(lambda: subscriber.got("health"))[0]["reason"]
        assert subscriber.got("fix") == []
        robot.receiver.plug()
        robot.wheels.plug()
        agent.wait_for(lambda: any(fix["quality"] == 5 for fix in subscriber.got("fix")))
        agent.wait_for(lambda: agent.status().health.wheels_problem is None)

        sender = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        pose = dict.fromkeys(["x_m", "y_m", "z_m", "qx", "qy", "qz"], 0.0) | {"qw": 1.0}

        def poses_are_heard():
            sender.sendto(json.dumps(pose).encode(), poses)
            return not any("poses" in problem.text for problem in agent.status().problems)

        agent.wait_for(poses_are_heard)
        assert agent.stop() == 0
        agent_said = wait_for(lambda: subscriber.got("status")[-1]["reason"])
        assert agent_said == "stopped"
        subscriber.check_schemas()


HOST_DATE = """
import itertools, time
true_time, start_s = time.time, time.monotonic()
def stepping_time():
    since_s = time.monotonic() - start_s
    return since_s + (0, 56 * 365.25 * 86400, 56 * 365.25 * 86400 - 2 - 3)[int(since_s / 3) % 3]
time.time, time.time_ns = stepping_time, lambda: int(stepping_time() * 1e9)
"""


def test_the_hosts_date_does_not_matter(robot, tmp_path):
    with AgentProcess(tmp_path, settings_for(robot), HOST_DATE) as agent:
        first = agent.next_gga(5)
        before = tracked_fix(agent)
        agent.wait_for(lambda: agent.ggas[-1].day_s > first.day_s + 10)
        agent.wait_for(lambda: agent.status().health.odometry == "used")
        after = tracked_fix(agent)
        assert step_m(robot, before, after) < max(3 * after.sigma_rel_m, 0.1)
        assert set(agent.dates) <= {"", "060126"}


def test_a_stuck_and_a_talkative_client_cost_the_others_nothing(robot, tmp_path):
    port = free_port()
    outputs = {"nmea.outputs": f"stdout,tcp://127.0.0.1:{port},pty:{tmp_path}/unread"}
    with AgentProcess(tmp_path, settings_for(robot, wheels=False) | outputs) as agent:
        agent.next_gga(5)
        with (
            socket.create_connection(("127.0.0.1", port), 120),
            socket.create_connection(("127.0.0.1", port), 120) as talker,
        ):
            talker.sendall((b"\xd3\x00\x13" + bytes(22) + b"$PUBX,00*33\r\n") * 2000)
            with talker.makefile("rb") as stream:
                lines = [stream.readline() for _ in range(60)]
            assert all(line.startswith(b"$GN") and line.endswith(b"\r\n") for line in lines)
            agent.next_gga(5)
