"""The whole agent, on a simulated clock, through a long outage of a real broker."""

import contextlib
from itertools import pairwise

import numpy as np

from drivers.simulated.route import straight
from drivers.simulated.scenario import Scenario
from estimator.fix import Quality
from estimator.frames import Geodetic
from tests.agent.live.rig import Rig
from tests.system.broker import Mosquitto, Subscriber, wait_for


def test_ten_minutes_without_a_broker_and_an_agent_restart_leave_the_whole_track(tmp_path):
    route = [straight(1000, 1.5)]
    scenario = Scenario(duration_s=640, rate_hz=1, satellites=14, wheel_rate_hz=10, route=route)
    broker = Mosquitto(tmp_path)
    values = {"mqtt.url": broker.url, "mqtt.robot": "rover", "mqtt.track_step_m": 2.5}
    with contextlib.ExitStack() as stack:
        stack.callback(broker.kill)
        subscriber = stack.enter_context(contextlib.closing(Subscriber(broker.start().port)))
        rig = stack.enter_context(Rig(scenario, tmp_path, values)).start()

        def status():
            return rig.parts.publisher.status(0)

        def history():
            fixes = {fix["seq"]: fix for fix in subscriber.got("fix") + subscriber.got("track")}
            return [fixes[seq] for seq in sorted(fixes)]

        wait_for(lambda: status().connected)
        rig.run(20)
        wait_for(lambda: any(fix["quality"] == 5 for fix in subscriber.got("fix")))
        broker.stop()
        outage_gps_s = scenario.start_gps_s + rig.elapsed_s
        rig.run(300)
        rig.stop()
        wait_for(lambda: not rig.parts.publisher.alive())
        rig.start().run(300)
        broker.start()
        wait_for(lambda: status().connected and not status().track_waiting_bytes)
        wait_for(lambda: history()[-1]["time_gps_s"] > outage_gps_s + 597)
        wait_for(lambda: subscriber.got("track")[-1]["time_gps_s"] > outage_gps_s + 597)

    subscriber.check_schemas()
    numbers = [fix["seq"] for fix in subscriber.got("track")]
    assert numbers == sorted(set(numbers))
    old = [fix for fix in subscriber.got("fix") if 0 < fix["time_gps_s"] - outage_gps_s < 598]
    assert not old
    track = [fix for fix in history() if fix["quality"] == Quality.PHASE.value]
    assert 280 < len(track) < 340 and {fix["frame"] for fix in track} == {1}
    steps_s = np.diff([fix["time_gps_s"] for fix in track])
    assert steps_s.min() > 0 and steps_s.max() < 6 and np.count_nonzero(steps_s > 2.1) <= 1
    errors_m = [
        rig.simulation.truth(fix["time_gps_s"]).error_enu_m(
            Geodetic(fix["lat_deg"], fix["lon_deg"], fix["height_m"])
        )[:2]
        for fix in track
    ]
    assert max(np.hypot(*(after - before)) for before, after in pairwise(errors_m)) < 0.3
