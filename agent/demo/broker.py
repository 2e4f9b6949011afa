"""An MQTT broker inside this process, and a subscriber to it."""

import asyncio
import contextlib
import logging
import queue
import socket
import threading
from collections.abc import Iterator

from amqtt.broker import Broker
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

HOST = "127.0.0.1"
_PATIENCE_S = 30.0
_MOST_WAITING = 10_000


@contextlib.contextmanager
def embedded_broker() -> Iterator[int]:
    """Gives its port."""
    # It logs a traceback for each client that offers MQTT 5 before it falls back to 3.1.1.
    for name in ("amqtt", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with socket.create_server((HOST, 0)) as probe:
        port: int = probe.getsockname()[1]
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    started, stopping = threading.Event(), threading.Event()

    async def serve() -> None:
        broker = Broker(config)
        await broker.start()
        started.set()
        while not stopping.is_set():
            await asyncio.sleep(0.1)
        await broker.shutdown()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    if not started.wait(_PATIENCE_S):
        raise OSError(f"the embedded broker did not start on {HOST}:{port}")
    try:
        yield port
    finally:
        stopping.set()
        thread.join(2.0)


@contextlib.contextmanager
def subscription(port: int, topic: str) -> Iterator[queue.Queue[MQTTMessage]]:
    messages: queue.Queue[MQTTMessage] = queue.Queue(_MOST_WAITING)
    client = Client(CallbackAPIVersion.VERSION2)

    @client.message_callback()
    def keep(_client: Client, _data: object, message: MQTTMessage) -> None:
        with contextlib.suppress(queue.Full):
            messages.put_nowait(message)

    client.connect(HOST, port)
    client.subscribe(topic)
    client.loop_start()
    try:
        yield messages
    finally:
        client.disconnect()
        client.loop_stop()
