"""The manual's Telegraf recipe under the shipped limits, with a stand-in for Telegraf."""

import contextlib
import json
import tomllib
from datetime import datetime

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.mqtt.connection import dial
from agent.mqtt.settings import MqttSettings
from tests.manual import blocks, read
from tests.needs import ROOT
from tests.system.broker import SHIPPED, VALIDATORS, wait_for
from tests.system.test_mqtt_link import Rig, drive

(RECIPE,) = (
    tomllib.loads(text)["inputs"]["mqtt_consumer"][0]
    for text in blocks(read(ROOT / "docs/mqtt.md"), "toml")
    if "inputs" in text
)
LIMITS = [line for line in read(SHIPPED / "phasefix.conf").splitlines() if line.startswith("max_")]


class Consumer:
    """As Telegraf's mqtt_consumer: it speaks 3.1.1, and acknowledges only what it has flushed."""

    def __init__(self, port):
        self.unflushed, self.subscribed = [], []
        self.client = client = Client(
            CallbackAPIVersion.VERSION2,
            RECIPE["client_id"],
            clean_session=not RECIPE["persistent_session"],
            manual_ack=True,
        )
        topics = [(topic, RECIPE["qos"]) for topic in RECIPE["topics"]]
        client.on_connect = lambda *_: client.subscribe(topics)
        client.on_subscribe = lambda *_: self.subscribed.append(True)
        client.on_message = lambda _client, _data, message: self.unflushed.append(message)
        client.reconnect_delay_set(1, 1)
        client.connect_async("127.0.0.1", port)
        client.loop_start()

    def flush(self, store):
        while self.unflushed:
            message = self.unflushed.pop(0)
            fix = json.loads(message.payload)
            store.add(datetime.fromisoformat(fix[RECIPE["json_time_key"]]))
            self.client.ack(message.mid, message.qos)
        return len(store)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.fixture
def rig(tmp_path):
    with contextlib.ExitStack() as stack:
        rig = Rig(tmp_path, stack)
        rig.broker.add("\n".join(LIMITS))
        yield rig


def consumer_of(rig):
    return rig.stack.enter_context(contextlib.closing(Consumer(rig.broker.port)))


def test_the_recipe_names_real_fields_and_waits_for_its_broker():
    assert set(RECIPE["json_string_fields"]) <= set(VALIDATORS["fix"].schema["properties"])
    assert RECIPE["startup_error_behavior"] == "retry"


def test_a_thousand_messages_reach_one_flush(rig):
    rig.broker.start()
    consumer = consumer_of(rig)
    wait_for(lambda: consumer.subscribed)
    with contextlib.closing(dial(MqttSettings(url=rig.broker.url))) as robots:
        for number in range(1000):
            robots.publish(f"phasefix/robot-{number}/track", b"{}", qos=1)
            while robots.unanswered:
                robots.exchange(1.0)
    wait_for(lambda: len(consumer.unflushed) == 1000)


def test_the_history_is_whole_after_a_restart_of_either_side(rig):
    store, consumer = set(), consumer_of(rig)  # before its broker
    rig.broker.start()
    wait_for(lambda: consumer.subscribed)
    publisher = rig.connected(fix_qos=1)
    drive(publisher, range(10))
    wait_for(lambda: len(consumer.unflushed) == 10)
    consumer.close()  # with nothing flushed
    drive(publisher, range(10, 20))
    consumer = consumer_of(rig)
    wait_for(lambda: consumer.flush(store) == 20)
    rig.broker.stop()
    drive(publisher, range(20, 30))
    rig.broker.start()
    wait_for(lambda: consumer.flush(store) == 30)
