"""The publisher against real Mosquitto: the contract, and links that come and go."""

import contextlib
import subprocess
import sys
import time
import tracemalloc
from importlib.metadata import version

import pytest

from agent.mqtt import connection
from agent.mqtt.check import check_broker
from agent.mqtt.publisher import Publisher
from agent.mqtt.settings import MqttSettings
from agent.payloads import HealthPayload
from estimator.fix import Quality
from tests.agent.mqtt.fixes import START_GPS_S, fix_at
from tests.needs import ROOT
from tests.system.broker import Mosquitto, Subscriber, wait_for
from tests.system.gate import Gate

SENTENCES = [b"$GNGGA,1*00\r\n", b"$GNRMC,1*00\r\n"]


class Rig:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.broker = folder, stack, Mosquitto(folder)
        stack.callback(self.broker.kill)

    def subscriber(self, **options):
        subscriber = Subscriber(self.broker.port, **options)
        self.stack.callback(subscriber.check_schemas)
        self.stack.callback(subscriber.close)
        return subscriber

    def publisher(self, **settings):
        settings = MqttSettings(url=self.broker.url, robot="rover", **settings)
        publisher = Publisher(settings, self.folder / "state")
        self.stack.callback(publisher.close)
        return publisher

    def connected(self, **settings):
        publisher = self.publisher(**settings)
        wait_for(lambda: status(publisher).connected)
        return publisher

    def kept(self):
        return sum(path.read_bytes().count(b"\n") for path in self.folder.glob("state/track/*"))


@pytest.fixture
def rig(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Rig(tmp_path, stack)


def status(publisher):
    return publisher.status(time.monotonic())


def drive(publisher, seconds, **changes):
    for after_s in seconds:
        publisher.send_fix(fix_at(after_s, **changes), SENTENCES, time.monotonic())


def seconds_of(fixes):
    return [round(fix["time_gps_s"] - START_GPS_S, 1) for fix in fixes]


def history(subscriber):
    """What a store holds that keys the fixes by their number."""
    fixes = {fix["seq"]: fix for fix in subscriber.got("fix") + subscriber.got("track")}
    return [fixes[seq] for seq in sorted(fixes)]


def test_each_topic_has_its_rate_and_qos(rig):
    rig.broker.start()
    subscriber = rig.subscriber()
    publisher = rig.connected(fix_rate_hz=2, fix_qos=1, nmea_rate_hz=0.5)
    drive(publisher, [tenth / 10 for tenth in range(40)])
    publisher.send_health(HealthPayload(level="ok", reason=None), 100.0)
    wait_for(lambda: subscriber.got("health"))
    assert seconds_of(subscriber.got("fix")) == [0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5]
    first = subscriber.got("fix")[0]["seq"]
    assert [fix["seq"] - first for fix in subscriber.got("fix")] == list(range(8))
    assert subscriber.raw("nmea") == [b"".join(SENTENCES)] * 2
    assert {message.topic: message.qos for message in subscriber.messages} == {
        "phasefix/rover/status": 1,
        "phasefix/rover/fix": 1,
        "phasefix/rover/nmea": 0,
        "phasefix/rover/health": 0,
    }
    assert not publisher.health_due(104.9)
    assert publisher.health_due(105.0)


def test_rate_zero_silences_a_topic_and_no_fix_is_still_told(rig):
    rig.broker.start()
    subscriber = rig.subscriber()
    publisher = rig.connected(nmea_rate_hz=0, health_rate_hz=0)
    publisher.send_health(HealthPayload(level="ok", reason=None), 0.0)
    drive(publisher, range(2), quality=Quality.NONE)
    wait_for(lambda: len(subscriber.got("fix")) == 2)
    assert subscriber.got("fix")[0]["lat_deg"] is None
    assert subscriber.raw("nmea") == subscriber.raw("health") == []


def test_a_good_link_writes_nothing_to_disk_and_a_stop_is_retained(rig, monkeypatch):
    monkeypatch.setattr("agent.mqtt.courier._FAREWELL_S", 30.0)
    rig.broker.start()
    publisher = rig.connected()
    drive(publisher, range(10))
    publisher.close()
    wait_for(lambda: not publisher.alive())
    late = rig.subscriber()
    (told,) = wait_for(lambda: late.got("status"))
    assert (told["state"], told["reason"]) == ("offline", "stopped")
    assert not (rig.folder / "state").exists()


def test_a_kill_brings_the_last_will(rig):
    rig.broker.start()
    subscriber = rig.subscriber()
    script = (
        "import sys; from agent.mqtt.publisher import *\n"
        f"Publisher(MqttSettings(url='{rig.broker.url}', robot='rover'), None); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, stdin=subprocess.PIPE) as robot:
        wait_for(lambda: subscriber.got("status"))
        robot.kill()
    wait_for(lambda: len(subscriber.got("status")) == 2)
    assert [(each["state"], each["reason"], each["seq"]) for each in subscriber.got("status")] == [
        ("online", None, 1),
        ("offline", "connection lost", 1),
    ]
    late = rig.subscriber(name="late")
    assert wait_for(lambda: late.got("status"))[0]["state"] == "offline"


def test_the_check_leaves_a_running_session_alone(rig):
    settings = MqttSettings(url=rig.broker.url, robot="rover")
    assert "no broker listens" in check_broker(settings)
    rig.broker.start()
    subscriber, publisher = rig.subscriber(), rig.connected()
    assert check_broker(settings, timeout_s=30) is None
    drive(publisher, [0])
    wait_for(lambda: subscriber.got("fix"))
    assert [each["state"] for each in subscriber.got("status")] == ["online"]


def test_a_broker_that_comes_late_is_found(rig):
    publisher = rig.publisher()
    wait_for(lambda: "no broker listens at 127.0.0.1" in status(publisher).problem)
    rig.broker.start()
    wait_for(lambda: status(publisher).connected)
    assert status(publisher).problem is None


def test_a_broker_that_stops_reading_is_noticed_and_leaves_no_hole(rig):
    rig.broker.start()
    rig.subscriber().close()
    rig.broker.stop()  # which saves the subscriber's session
    rig.broker.start()
    publisher = rig.connected(keepalive_s=4)
    rig.broker.freeze()
    drive(publisher, range(600))  # the first of these vanish into the socket
    wait_for(lambda: "stopped answering" in (status(publisher).problem or ""))
    wait_for(lambda: rig.kept() == 600)
    assert not status(publisher).connected
    rig.broker.kill()
    rig.broker.start()
    subscriber = rig.subscriber()
    wait_for(lambda: len(subscriber.raw("track")) >= 600)
    assert seconds_of(history(subscriber)) == list(range(600))


@pytest.mark.parametrize("qos", [0, 1])
def test_a_long_outage_costs_no_memory_and_the_newest_fix_goes_first(rig, qos, monkeypatch):
    monkeypatch.setattr("agent.mqtt.publisher._FRESH_S", 120.0)
    rig.broker.start()
    rig.subscriber().close()
    rig.broker.stop()
    rig.broker.add("queue_qos0_messages true")
    publisher = rig.publisher(fix_rate_hz=10, fix_qos=qos, nmea_rate_hz=0, track_step_m=100)

    def drive_until(first, last):
        for start in range(first, last, 1000):
            drive(publisher, [tenth / 10 for tenth in range(start, start + 1000)])
            wait_for(lambda start=start: status(publisher).dropped == start + 999)

    drive_until(0, 33_000)
    tracemalloc.start()
    drive_until(33_000, 36_000)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 200_000  # those 3,000 fixes are 2 MB
    rig.broker.start()
    subscriber = rig.subscriber()
    wait_for(lambda: subscriber.raw("track"))
    kinds = [message.topic.split("/")[2] for message in subscriber.messages]
    assert next(kind for kind in kinds if kind != "status") == "fix"
    assert seconds_of(subscriber.got("fix")) == [3599.9]


def test_a_fix_that_has_aged_never_reaches_the_live_topic(rig, monkeypatch):
    monkeypatch.setattr("agent.mqtt.publisher._FRESH_S", 0.0)
    rig.broker.start()
    subscriber = rig.subscriber()
    drive(rig.connected(), [0])
    wait_for(lambda: subscriber.raw("track"))
    assert subscriber.raw("fix") == subscriber.raw("nmea") == []


def test_online_is_said_again_after_the_broker_restarts(rig):
    rig.broker.start()
    publisher = rig.connected()
    rig.broker.kill()
    rig.broker.start()
    subscriber = rig.subscriber()
    (told,) = wait_for(lambda: subscriber.got("status"))
    assert (told["state"], told["seq"]) == ("online", 2)
    drive(publisher, [0])
    assert seconds_of(wait_for(lambda: subscriber.got("fix"))) == [0]


def test_a_callback_that_raises_costs_one_connection(rig, monkeypatch):
    real, faults = connection.Connection._on_answer, [RuntimeError("a bug")]

    def faulty(*arguments):
        if faults:
            raise faults.pop()
        real(*arguments)

    monkeypatch.setattr(connection.Connection, "_on_answer", faulty)
    rig.broker.start()
    publisher = rig.connected()
    assert publisher.alive()
    assert status(publisher).connections == 2


def test_a_new_publisher_sends_exactly_the_thinned_track_that_the_last_one_kept(rig):
    rig.broker.start()
    subscriber = rig.subscriber()
    publisher = rig.connected(track_step_m=2.9)
    drive(publisher, range(10))
    wait_for(lambda: len(subscriber.raw("fix")) == 10)
    rig.broker.stop()
    drive(publisher, [10 + tenth / 10 for tenth in range(3000)])
    publisher.close()
    wait_for(lambda: not publisher.alive())
    publisher = rig.publisher(track_step_m=2.9)
    drive(publisher, [310 + tenth / 10 for tenth in range(3000)])
    wait_for(lambda: rig.kept() >= 300)
    rig.broker.start()
    wait_for(lambda: 608 in seconds_of(subscriber.got("track")))
    assert [s for s in seconds_of(history(subscriber)) if 10 <= s < 609] == list(range(10, 610, 2))
    numbers = [fix["seq"] for fix in subscriber.got("track")]
    assert numbers == sorted(set(numbers))
    assert set(seconds_of(subscriber.got("fix"))) <= {*range(10), 609}
    wait_for(lambda: rig.kept() == 0)


@pytest.mark.parametrize("limit", ["max_qos 1", "max_inflight_messages 2"])
def test_the_limits_that_a_broker_tells_are_kept(rig, limit):
    rig.broker.add(limit)
    publisher = rig.publisher(fix_qos=2, track_qos=2)
    drive(publisher, range(20))
    wait_for(lambda: rig.kept() == 20)
    rig.broker.start()
    subscriber = rig.subscriber()
    wait_for(lambda: rig.kept() == 0 and len(history(subscriber)) == 20)
    assert status(publisher).connections == 1


@pytest.mark.skipif(version("paho-mqtt").startswith("2.1."), reason="it drops a short reason")
def test_a_broker_that_hangs_up_is_quoted(rig):
    rig.broker.start()
    gate = rig.stack.enter_context(contextlib.closing(Gate(rig.broker.port)))
    rig.broker.url = gate.url
    publisher = rig.connected()
    gate.last_words = b"\xe0\x01\x97"  # DISCONNECT
    drive(publisher, [0])
    wait_for(lambda: "which said: Quota exceeded" in (status(publisher).problem or ""))


def test_a_disk_that_takes_no_track_is_named_and_costs_nothing_else(rig):
    (rig.folder / "state").write_text("a file, where a folder should be")
    publisher = rig.publisher()
    drive(publisher, range(3))
    wait_for(lambda: "can't keep the track" in status(publisher).problem)
    rig.broker.start()
    subscriber = rig.subscriber()
    wait_for(lambda: status(publisher).problem is None)
    drive(publisher, [5])
    wait_for(lambda: 5 in seconds_of(subscriber.got("fix")))


def test_a_broker_that_speaks_only_mqtt_3(rig):
    script = (
        "import asyncio, amqtt.broker\n"
        "async def serve():\n"
        f"    listeners = {{'default': {{'type': 'tcp', 'bind': '127.0.0.1:{rig.broker.port}'}}}}\n"
        "    plugins = {'amqtt.plugins.authentication.AnonymousAuthPlugin': {}}\n"
        "    await amqtt.broker.Broker({'listeners': listeners, 'plugins': plugins}).start()\n"
        "    await asyncio.Event().wait()\n"
        "asyncio.run(serve())"
    )
    rig.broker.process = subprocess.Popen([sys.executable, "-c", script])
    publisher = rig.publisher()
    drive(publisher, range(-3, 0))
    wait_for(lambda: status(publisher).connected)
    subscriber = rig.subscriber()
    drive(publisher, [0])
    wait_for(lambda: 0 in seconds_of(subscriber.got("fix")))
    wait_for(lambda: rig.kept() == 0)
    assert status(publisher).problem is None
    with_login = MqttSettings(url=rig.broker.url, username="rover")
    wait_for(lambda: check_broker(with_login, timeout_s=2) is None)
