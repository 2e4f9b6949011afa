"""Brokers as they are set up in the field: old, limited, or shared with a second agent."""

import contextlib
import signal
import time

import pytest

from agent.mqtt.check import check_broker
from agent.mqtt.publisher import Publisher
from agent.mqtt.settings import MqttSettings
from tests.system.broker import SHIPPED, wait_for
from tests.system.gate import Gate
from tests.system.test_mqtt_link import Rig, drive, history, seconds_of, status

KEPT = 20
READER = "topic read phasefix/#\n"  # for clients with no login
ACLS = {
    "shipped": READER + (SHIPPED / "phasefix.acl").read_text(),
    "write only": READER + "pattern write phasefix/%u/+\n",
    "no track": READER + "user rover\ntopic write phasefix/rover/status\n",
    "no fix": READER + "user rover\ntopic phasefix/rover/status\ntopic phasefix/rover/track\n",
    "another name": READER + "user rover\ntopic phasefix/mower/+\n",
}


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr("agent.mqtt.session._TRACK_DELAY_S", 0.0)
    monkeypatch.setattr("agent.mqtt.session._TRACK_RETRY_S", 0.2)
    monkeypatch.setattr("agent.mqtt.backlog._ECHO_S", 0.5)
    with contextlib.ExitStack() as stack:
        yield Rig(tmp_path, stack)


def set_acl(rig, name):
    (rig.folder / "acl").write_text(ACLS[name])
    if rig.broker.process is None:
        rig.broker.add(f"acl_file {rig.folder}/acl")
    else:
        rig.broker.process.send_signal(signal.SIGHUP)


def gated(rig, **ways):
    gate = rig.stack.enter_context(contextlib.closing(Gate(rig.broker.port)))
    vars(gate).update(ways)
    rig.broker.url = gate.url
    return gate


def keep_a_track(rig):
    """As an earlier run left it."""
    publisher = rig.publisher()
    drive(publisher, range(KEPT))
    publisher.close()
    wait_for(lambda: not publisher.alive())
    assert rig.kept() == KEPT


def says(publisher, words):
    return wait_for(lambda: words in (status(publisher).problem or ""))


def delivered(rig, subscriber):
    wait_for(lambda: rig.kept() == 0 and len(history(subscriber)) >= KEPT)
    return seconds_of(history(subscriber))[:KEPT] == list(range(KEPT))


@pytest.mark.parametrize("glitch", ["hang up", "stall"])
def test_one_glitch_costs_neither_mqtt_5_nor_the_track(rig, glitch, monkeypatch):
    monkeypatch.setattr("agent.mqtt.connection._LOGIN_PATIENCE_S", 1.5)
    keep_a_track(rig)
    set_acl(rig, "another name")
    rig.broker.start()
    gate = gated(rig, glitches=[glitch])
    says(rig.publisher(username="rover"), "does not let this login write phasefix/rover/status")
    assert set(gate.versions) == {5}
    assert rig.kept() == KEPT


def test_mqtt_5_comes_back_after_a_run_of_glitches(rig):
    keep_a_track(rig)
    set_acl(rig, "another name")
    rig.broker.start()
    gate = gated(rig, glitches=["hang up"] * 2)
    says(rig.publisher(username="rover"), "does not let this login write")
    assert gate.versions[:3] == [4, 5, 5]
    assert rig.kept() == KEPT


@pytest.mark.parametrize(
    ("mqtt5", "limit", "track_qos", "words"),
    [
        (False, "", 1, "does not confirm the kept track"),
        (False, "", 2, "does not confirm the kept track"),
        (True, "max_qos 0", 1, "does not confirm the kept track"),
        (True, "", 2, "does not let this login write phasefix/rover/track"),
    ],
)
def test_a_track_that_the_acl_drops_stays_until_it_is_taken(rig, mqtt5, limit, track_qos, words):
    keep_a_track(rig)
    set_acl(rig, "no track")
    rig.broker.add(limit)
    rig.broker.start()
    subscriber = rig.subscriber()
    gated(rig, speaks_mqtt5=mqtt5)
    publisher = rig.publisher(username="rover", track_qos=track_qos)
    says(publisher, words)
    time.sleep(1)  # for the whole track to be sent in vain
    assert (rig.kept(), subscriber.got("track")) == (KEPT, [])
    set_acl(rig, "shipped")
    assert delivered(rig, subscriber)
    wait_for(lambda: status(publisher).problem is None)
    assert status(publisher).connections == 1


@pytest.mark.parametrize("takes_subscriptions", [True, False])
def test_a_track_that_is_never_confirmed_arrives_once_and_stays(rig, takes_subscriptions):
    keep_a_track(rig)
    set_acl(rig, "write only")
    rig.broker.start()
    subscriber = rig.subscriber()
    gated(rig, speaks_mqtt5=False, takes_subscriptions=takes_subscriptions)
    says(rig.publisher(username="rover"), "write and read phasefix/rover/track")
    wait_for(lambda: len(subscriber.got("track")) >= KEPT + 3)
    seconds = seconds_of(subscriber.got("track"))
    assert [second for second in seconds if second] == list(range(1, KEPT))  # 0 tests for proof
    assert rig.kept() == KEPT


def test_a_glitch_while_subscribing_does_not_cost_the_proof(rig):
    keep_a_track(rig)
    rig.broker.add("max_qos 0")
    rig.broker.start()
    subscriber = rig.subscriber()
    gated(rig, ends_on=[b"/track"])
    publisher = rig.publisher()
    assert delivered(rig, subscriber)
    assert (status(publisher).connections, len(subscriber.got("track"))) == (2, KEPT)


def test_a_broker_that_hangs_up_on_the_track_is_named_and_gets_the_live_fixes(rig, monkeypatch):
    monkeypatch.setattr("agent.mqtt.session._TRACK_RETRY_S", 600.0)
    monkeypatch.setattr("agent.mqtt.backlog._GLITCHES", 1)
    keep_a_track(rig)
    rig.broker.start()
    subscriber = rig.subscriber()
    gated(rig, ends_on=[b"/track"] * 99)
    publisher = rig.publisher()
    says(publisher, "let the login write phasefix/rover/track")
    wait_for(lambda: status(publisher).connections == 3 and status(publisher).connected)
    drive(publisher, [50])
    wait_for(lambda: 50 in seconds_of(subscriber.got("fix")))
    time.sleep(0.5)  # for another batch to go, if one would
    assert (status(publisher).connections, status(publisher).connected) == (3, True)
    assert rig.kept() == KEPT


def test_an_untried_release_of_paho_deletes_no_refused_track(rig, monkeypatch):
    monkeypatch.setattr("paho.mqtt.__version__", "3.0.0")
    keep_a_track(rig)
    set_acl(rig, "no track")
    rig.broker.start()
    subscriber = rig.subscriber()
    says(rig.publisher(username="rover", track_qos=2), "does not confirm the kept track")
    assert rig.kept() == KEPT
    set_acl(rig, "shipped")
    assert delivered(rig, subscriber)


def test_the_first_release_s_acl_takes_the_track_without_a_warning(rig):
    keep_a_track(rig)
    set_acl(rig, "write only")
    rig.broker.start()
    subscriber, publisher = rig.subscriber(), rig.publisher(username="rover")
    assert delivered(rig, subscriber)
    assert (status(publisher).problem, len(subscriber.got("track"))) == (None, KEPT)


def test_a_broker_that_dies_over_a_track_at_qos_0_does_not_take_it_along(rig, monkeypatch):
    monkeypatch.setattr("agent.mqtt.session._TRACK_DELAY_S", 1.5)
    keep_a_track(rig)
    rig.broker.add("max_qos 0")
    rig.broker.start()
    publisher = rig.connected(keepalive_s=4)
    rig.broker.freeze()
    says(publisher, "stopped answering")
    assert rig.kept() == KEPT


def test_fixes_that_are_refused_live_go_by_the_track(rig):
    set_acl(rig, "no fix")
    rig.broker.start()
    subscriber, publisher = rig.subscriber(), rig.connected(username="rover", fix_qos=1)
    drive(publisher, range(KEPT))
    assert delivered(rig, subscriber)


@pytest.mark.parametrize("mqtt5", [True, False])
@pytest.mark.parametrize(
    "limits",
    ["retain_available false", "max_qos 0", "max_qos 1", "retain_available false\nmax_qos 0"],
)
def test_a_broker_that_limits_the_will_is_used_all_the_same(rig, limits, mqtt5):
    keep_a_track(rig)
    rig.broker.add(limits)
    rig.broker.start()
    subscriber, gate = rig.subscriber(), gated(rig, speaks_mqtt5=mqtt5)
    assert check_broker(MqttSettings(url=gate.url, robot="rover", status_qos=2), 30) is None
    publisher = rig.connected(status_qos=2, fix_qos=2)
    assert delivered(rig, subscriber)
    drive(publisher, [50])
    wait_for(lambda: subscriber.got("fix"))
    assert (status(publisher).connections, status(publisher).problem) == (1, None)
    assert [each["state"] for each in subscriber.got("status")] == ["online"]
    if "retain" not in limits:
        assert wait_for(rig.subscriber(name="late").messages.copy)[0].retain
    gate.last_words = b"\xff\xff"  # breaks the link
    drive(publisher, [51])
    wait_for(lambda: "connection lost" in [each["reason"] for each in subscriber.got("status")])


@pytest.mark.parametrize(
    ("limit", "qos"), [(1, {"fix_qos": 2}), (1, {"track_qos": 2}), (0, {"status_qos": 0})]
)
def test_an_old_broker_s_qos_limit_is_found_also_above_the_status(rig, limit, qos):
    keep_a_track(rig)
    rig.broker.add(f"max_qos {limit}")
    rig.broker.start()
    subscriber, _ = rig.subscriber(), gated(rig, speaks_mqtt5=False)
    publisher = rig.connected(**qos)
    assert delivered(rig, subscriber)
    drive(publisher, [50])
    wait_for(lambda: subscriber.got("fix"))
    assert (status(publisher).connections, status(publisher).problem) == (1, None)


def test_a_link_that_dies_on_the_way_back_to_mqtt_5_leaves_the_robot_offline(rig):
    rig.broker.start()
    subscriber, gate = rig.subscriber(), gated(rig, glitches=["hang up"] * 2)
    gate.admits = 2  # the connection under 3.1.1, and the one that asks for MQTT 5
    rig.publisher()
    wait_for(lambda: "offline" in [each["state"] for each in subscriber.got("status")])
    assert gate.versions == [4, 5]


def test_a_check_whose_link_breaks_leaves_a_running_robot_online(rig):
    rig.broker.start()
    rig.connected()
    subscriber, gate = rig.subscriber(), gated(rig, ends_on=[b"phasefix"])
    assert check_broker(MqttSettings(url=gate.url, robot="rover", nmea_rate_hz=0), 30)
    assert wait_for(lambda: subscriber.raw("nmea")) == [b""]  # the will
    assert [each["state"] for each in subscriber.got("status")] == ["online"]


def test_a_status_that_is_not_retained_is_repeated(rig, monkeypatch):
    monkeypatch.setattr("agent.mqtt.courier._UNRETAINED_STATUS_S", 0.3)
    rig.broker.add("retain_available false")
    rig.broker.start()
    rig.connected()
    late = rig.subscriber()
    assert wait_for(lambda: late.got("status"))[0]["state"] == "online"


@pytest.mark.parametrize("limit", ["max_inflight_messages 1", "max_keepalive 10"])
def test_other_limits_are_kept_without_a_login(rig, limit):
    keep_a_track(rig)
    rig.broker.add(limit)
    rig.broker.start()
    subscriber, publisher = rig.subscriber(keepalive_s=10), rig.publisher(track_qos=2)
    assert delivered(rig, subscriber)
    assert status(publisher).connections == 1


@pytest.mark.parametrize(
    ("limit", "words"),
    [("max_packet_size 500", "the 500 bytes"), ("message_size_limit 500", "Packet too large")],
)
def test_messages_too_large_are_named_and_kept_and_the_rest_flows(rig, limit, words):
    keep_a_track(rig)
    rig.broker.add(limit)
    rig.broker.start()
    subscriber, publisher = rig.subscriber(), rig.connected()
    says(publisher, words)
    drive(publisher, [50])
    wait_for(lambda: subscriber.raw("nmea"))
    assert status(publisher).connections == 1
    assert rig.kept() >= KEPT


def test_the_check_finds_what_the_agent_would_meet(rig):
    set_acl(rig, "another name")
    rig.broker.add("max_packet_size 500")
    rig.broker.start()
    subscriber = rig.subscriber()

    def fault(**settings):
        return check_broker(MqttSettings(url=rig.broker.url, username="rover", **settings), 30)

    assert "the 500 bytes" in fault(robot="mower")
    assert "write phasefix/rover/" in fault(robot="rover", health_rate_hz=0)
    assert "write phasefix/rover/" in fault(robot="rover", health_rate_hz=0, nmea_rate_hz=0)
    assert fault(robot="mower", health_rate_hz=0) is None
    assert {message.payload for message in wait_for(subscriber.messages.copy)} == {b""}
    gated(rig, takes_wills=False)
    assert "hung up" in fault(robot="mower", health_rate_hz=0)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_second_agent_on_this_computer_waits_for_the_name_and_says_why(rig, host):
    rig.broker.start()
    first = rig.connected()
    url = f"mqtt://{host}:{rig.broker.port}"
    second = Publisher(MqttSettings(url=url, robot="rover"), rig.folder / "other")
    rig.stack.callback(second.close)
    says(second, "another agent on this computer publishes as rover")
    assert (status(first).connections, status(second).connections) == (1, 0)
    first.close()
    wait_for(lambda: status(second).connected)


def test_a_rival_that_no_claim_can_stop_is_named_by_both(rig, monkeypatch):
    rig.broker.start()
    first = rig.connected()
    gated(rig)  # another address of the same broker, so it stands for a clone of the board
    second = rig.publisher()
    for each in (first, second):
        says(each, "another agent with this board's id also publishes as rover")
    second.close()
    wait_for(lambda: status(first).connected)
    monkeypatch.setattr("agent.mqtt.rivals._BRIEF_S", 0.5)
    wait_for(lambda: status(first).problem is None)
