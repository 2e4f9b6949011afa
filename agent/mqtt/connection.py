"""One connection to a broker, driven by its caller.

Each has a paho client of its own. A client that reconnects would first send whatever it had
queued, and live topics must never carry old data.
"""

import contextlib
import secrets
import select
import socket
import ssl
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from agent.mqtt.client import HeedingClient, client_class
from agent.mqtt.credentials import read_password, tls_context
from agent.mqtt.faults import (
    BrokerError,
    DialectError,
    EvictedError,
    HangUpError,
    WillQosError,
    WillRetainError,
    explain_dial,
    explain_hang_up,
)
from agent.mqtt.names import TOPIC_ROOT, parse_broker
from agent.mqtt.settings import MqttSettings
from agent.mqtt.terms import Terms, negotiate, negotiate_mqtt5

MAX_IN_FLIGHT = 20  # the default of paho and of Mosquitto
_KINDS = ("fix", "nmea", "health", "status", "track")
_MAX_PACKET_BYTES = 1 << 20
_HEADER_BYTES = 9  # of a PUBLISH under 2 MB: type, length, topic's length, id, properties
# Some small brokers (amqtt) never answer MQTT 5. A login may take a broker time to check.
_PATIENCE_S, _LOGIN_PATIENCE_S = 1.0, 5.0
# MQTT 5.0, section 2.4
_BAD_LOGIN, _NOT_AUTHORIZED, _TAKEN_OVER, TOO_LARGE = 0x86, 0x87, 0x8E, 0x95
_REFUSALS = {0x84: DialectError, 0x9A: WillRetainError, 0x9B: WillQosError}


@dataclass(frozen=True, slots=True)
class Will:
    topic: str
    payload: bytes
    qos: int


class Connection:
    """Made by `dial`. Not for two threads at once."""

    def __init__(self, settings: MqttSettings, client_id: str, terms: Terms):
        self.broker = parse_broker(settings.url)
        self.terms = terms
        self.unanswered: dict[int, str] = {}  # message id -> topic, until the broker answers
        # Topics whose last message was refused, with the reason. Only MQTT 5 tells, above QoS 0.
        self.refused: dict[str, ReasonCode] = {}
        self.on_refusal: Callable[[str, int, int], None] | None = None  # topic, id, reason
        self._too_large: set[str] = set()  # topics whose last message did not fit
        self._settings = settings
        self._verdict: ReasonCode | None = None
        self._parting: ReasonCode | None = None
        self._socket_error = ""
        self._max_in_flight, self._max_bytes = MAX_IN_FLIGHT, _MAX_PACKET_BYTES
        version = MQTTProtocolVersion.MQTTv5 if terms.mqtt5 else MQTTProtocolVersion.MQTTv311
        self._client = client_class()(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
        self._client.on_connect = self._on_verdict
        self._client.on_publish = self._client.on_unsubscribe = self._on_answer
        self._client.on_subscribe = self._on_answer
        self._client.on_disconnect = self._on_parting

    def log_in(
        self,
        password: str | None,
        will: Will | None,
        timeout_s: float,
        clock_error_s: float | None,
        is_patient: bool,
    ) -> None:
        client, settings, terms = self._client, self._settings, self.terms
        login = settings.username or (settings.robot_name() if password else None)
        client.username_pw_set(login, password)
        if self.broker.tls:
            client.tls_set_context(tls_context(settings))
        if will is not None:
            client.will_set(will.topic, will.payload, min(will.qos, terms.max_qos), terms.retain)
        client.connect_timeout = timeout_s
        client.on_log = self._on_log  # the only place where paho tells of a TLS alert
        limits = None
        if terms.mqtt5:
            limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            limits.MaximumPacketSize = _MAX_PACKET_BYTES
        start_s = time.monotonic()
        try:
            client.connect(
                self.broker.host, self.broker.port, settings.keepalive_s, properties=limits
            )
        except OSError as error:
            raise BrokerError(explain_dial(error, self.broker, clock_error_s)) from None
        if not is_patient:
            slowness_s = 4 * (time.monotonic() - start_s)  # of the link, as the dialling showed it
            patience_s = _LOGIN_PATIENCE_S if login or self.broker.tls else _PATIENCE_S
            timeout_s = min(timeout_s, patience_s + slowness_s)
        self._await_verdict(login, timeout_s)
        client.on_log = None

    def fits(self, topic: str, payload: bytes) -> bool:
        """A broker hangs up on a larger packet than it allows. `complaint` tells of one."""
        self._too_large.discard(topic)
        if _HEADER_BYTES + len(topic.encode()) + len(payload) > self._max_bytes:
            self._too_large.add(topic)
        return topic not in self._too_large

    def tells_refusals(self, qos: int) -> bool:
        """Whether an acknowledgement at this QoS means that the message was accepted."""
        highest_qos = 2 if isinstance(self._client, HeedingClient) else 1
        return self.terms.mqtt5 and 0 < min(qos, self.terms.max_qos) <= highest_qos

    def complaint(self) -> str | None:
        """Why the broker does not take the messages of some topic."""
        if self._too_large:
            return (
                f"the messages on {min(self._too_large)} are larger than the {self._max_bytes} "
                "bytes that the broker takes: raise its packet limit to 4096 or more"
            )
        if not self.refused:
            return None
        name = min(self.refused)
        if (reason := self.refused[name]).value != _NOT_AUTHORIZED:
            return f"the broker refuses the messages on {name}: {reason}"
        return (
            f"the broker does not let this login write {name}: "
            "check mqtt.robot against the login and the broker's ACL"
        )

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool = False) -> int:
        qos, retain = min(qos, self.terms.max_qos), retain and self.terms.retain
        message_id = self._client.publish(topic, payload, qos, retain).mid
        if qos:
            self.unanswered[message_id] = topic
        return message_id

    def ask_receipt(self) -> set[int]:
        """Once none of these ids is unanswered, the broker has all that was sent so far.

        QoS 0 has no acknowledgement and paho hides its pings. But TCP keeps order, so the answer
        to any later request will do, and leaving a topic that we never joined changes nothing.
        """
        self._expect(self._client.unsubscribe(TOPIC_ROOT)[1])
        return set(self.unanswered)

    def subscribe(self, pattern: str, receive: Callable[[str, bytes], None]) -> None:
        self.unanswered[self.listen(pattern, receive)] = pattern

    def listen(self, pattern: str, receive: Callable[[str, bytes], None]) -> int:
        """Subscribes, and takes no notice of a refusal. Returns the request's id."""

        def on_message(_client: Client, _data: None, message: MQTTMessage) -> None:
            receive(message.topic, bytes(message.payload))

        self._client.message_callback_add(pattern, on_message)
        return self._expect(self._client.subscribe(pattern)[1])

    def stop_listening(self, pattern: str) -> None:
        self._expect(self._client.unsubscribe(pattern)[1])

    def room(self) -> int:
        """How many messages would leave at once, and not wait in paho's unbounded queue."""
        in_flight = sum(topic != TOPIC_ROOT for topic in self.unanswered.values())
        return 0 if self._client.want_write() else max(self._max_in_flight - in_flight, 0)

    def exchange(self, timeout_s: float, wake: socket.socket | None = None) -> None:
        """Waits for the broker or for `wake`, then reads and writes what it can."""
        client, link = self._client, self._client.socket()
        if link is not None:
            decrypted = isinstance(link, ssl.SSLSocket) and link.pending() > 0
            poller = select.poll()
            poller.register(link, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
            if wake is not None:
                poller.register(wake, select.POLLIN)
            poller.poll(0 if decrypted else timeout_s * 1000)
        if client.loop_read() or client.loop_write() or client.loop_misc() or not client.socket():
            raise self._loss()

    def close(self) -> None:
        """Leaves politely, so that the broker drops the will."""
        self._client.disconnect()
        if link := self._client.socket():
            link.close()

    def abort(self) -> None:
        """Resets the connection, or the kernel would deliver old data when the link returns."""
        if isinstance(link := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            link.close()

    def _await_verdict(self, login: str | None, timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        with contextlib.suppress(BrokerError):
            while self._verdict is None and (left_s := deadline_s - time.monotonic()) > 0:
                self.exchange(left_s)
        if self._verdict is None:
            if time.monotonic() >= deadline_s:
                raise DialectError(f"{self.broker} takes the connection but does not answer")
            raise HangUpError(explain_hang_up(self._socket_error, self.broker))
        if self._verdict.value in (_BAD_LOGIN, _NOT_AUTHORIZED):
            raise BrokerError(
                f"the broker refuses the login of {login}: check the user name and password"
                if login
                else "the broker refuses a login with no password: give a password file"
            )
        if self._verdict.is_failure:
            kind = _REFUSALS.get(self._verdict.value, BrokerError)
            raise kind(f"the broker at {self.broker} refuses us: {self._verdict}")

    def _expect(self, message_id: int | None) -> int:
        if message_id is None:
            raise self._loss()
        self.unanswered[message_id] = TOPIC_ROOT
        return message_id

    def _loss(self) -> BrokerError:
        words = f"lost the connection to the broker at {self.broker}"
        if self._parting is None:
            return EvictedError(words)
        kind = EvictedError if self._parting.value == _TAKEN_OVER else BrokerError
        return kind(f"{words}, which said: {self._parting}")

    def _on_verdict(self, _client: Client, _data: None, _flags: Any, code: Any, told: Any) -> None:
        """A broker hangs up on a client that passes the limits it told. paho does not heed them."""
        self._verdict = code
        self._max_in_flight = min(getattr(told, "ReceiveMaximum", MAX_IN_FLIGHT), MAX_IN_FLIGHT)
        self._max_bytes = getattr(told, "MaximumPacketSize", _MAX_PACKET_BYTES)
        self.terms = replace(
            self.terms,
            retain=self.terms.retain and bool(getattr(told, "RetainAvailable", True)),
            max_qos=min(self.terms.max_qos, getattr(told, "MaximumQoS", 2)),
        )

    def _on_parting(self, _client: Client, _data: None, flags: Any, code: Any, _: Any) -> None:
        if flags.is_disconnect_packet_from_server and code.is_failure:
            self._parting = code

    def _on_answer(self, _client: Client, _data: None, message_id: int, code: Any, _: Any) -> None:
        topic = self.unanswered.pop(message_id, TOPIC_ROOT)
        if topic == TOPIC_ROOT:
            return
        code = code[0] if isinstance(code, list) else code  # a subscription has a list of one
        if code.is_failure:
            self.refused[topic] = code
            if self.on_refusal is not None:
                self.on_refusal(topic, message_id, code.value)
        else:
            self.refused.pop(topic, None)

    def _on_log(self, _client: Client, _data: None, level: int, text: str) -> None:
        if level == MQTT_LOG_ERR:
            self._socket_error = text


def dial(
    settings: MqttSettings,
    client_id: str | None = None,
    will: Will | None = None,
    timeout_s: float = 10.0,
    clock_error_s: float | None = None,
    only_mqtt5: bool = False,
) -> Connection:
    """Blocks until it is logged in. Raises `BrokerError`."""
    password = read_password(settings)
    client_id = client_id or "phasefix" + secrets.token_hex(7)
    # Under 3.1.1 only a refused will shows the broker's limit, so it has the highest QoS in use.
    top_qos = max(getattr(settings, f"{kind}_qos") for kind in _KINDS)
    bold_will = None if will is None else replace(will, qos=top_qos)

    def attempt(terms: Terms) -> Connection:
        connection = Connection(settings, client_id, terms)
        is_patient = only_mqtt5 or not terms.mqtt5
        tried_will = will if terms.mqtt5 else bold_will
        try:
            connection.log_in(password, tried_will, timeout_s, clock_error_s, is_patient)
        except BaseException:
            connection.abort()
            raise
        return connection

    will_qos = None if will is None else top_qos
    return (negotiate_mqtt5 if only_mqtt5 else negotiate)(attempt, will_qos)
