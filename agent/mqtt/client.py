"""paho's client, mended so that it passes on every refusal of a message."""

from typing import Literal

import paho.mqtt
from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

_FAILURE = 0x80  # and all above it: MQTT 5.0, section 2.4
_KNOWN_RELEASES = ("2.1.", "2.2.")  # whose private parts the tests have been run against


def client_class() -> type[Client]:
    """In any other release the mend might be passed by, or break every acknowledgement."""
    return HeedingClient if paho.mqtt.__version__.startswith(_KNOWN_RELEASES) else Client


class HeedingClient(Client):
    """paho reports a refusal at QoS 2 as a success, and raises on Mosquitto's "too large"."""

    def _handle_pubrec(self) -> MQTTErrorCode:
        return self._pass_on_refusal() if self._is_refusal() else super()._handle_pubrec()

    def _handle_pubackcomp(self, cmd: Literal["PUBACK", "PUBCOMP"]) -> MQTTErrorCode:
        return self._pass_on_refusal() if self._is_refusal() else super()._handle_pubackcomp(cmd)

    def _is_refusal(self) -> bool:
        packet = self._in_packet["packet"]  # the message's id in two bytes, then the reason
        return len(packet) > 2 and packet[2] >= _FAILURE

    def _pass_on_refusal(self) -> MQTTErrorCode:
        packet = self._in_packet["packet"]
        message_id = int.from_bytes(packet[:2], "big")
        if message_id not in self._out_messages:
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        try:
            reason = ReasonCode(PacketTypes.DISCONNECT, identifier=packet[2])  # the longest list
        except (KeyError, ValueError):
            reason = ReasonCode(PacketTypes.DISCONNECT, identifier=_FAILURE)
        nothing = Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]
        return self._do_on_publish(message_id, reason, nothing)
