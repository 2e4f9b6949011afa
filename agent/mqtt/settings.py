"""The `[mqtt]` section. It names files that hold secrets, and never holds one itself."""

from typing import Annotated

from msgspec import Meta, Struct

from agent.mqtt.names import MAX_NAME_LENGTH, board_name, is_robot_name, parse_broker


def _rate(what: str) -> Meta:
    return Meta(ge=0, le=20, description=f"Messages a second on `{what}`; 0 sends none")


def _qos(what: str) -> Meta:
    return Meta(ge=0, le=2, description=f"MQTT quality of service of `{what}`")


def _file(what: str, credential: str) -> Meta:
    return Meta(description=f"File with {what}. If empty, the systemd credential `{credential}`")


class MqttSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """Publishing to an MQTT broker."""

    url: Annotated[
        str, Meta(description="The broker, `mqtt://HOST[:PORT]` or `mqtts://...`; empty is off")
    ] = ""
    robot: Annotated[
        str, Meta(description="The name in the topics. If empty, one made from the board's id")
    ] = ""
    username: Annotated[
        str, Meta(max_length=256, description="The login. If empty, the robot's name")
    ] = ""
    password_file: Annotated[str, _file("the password", "mqtt-password")] = ""
    ca_file: Annotated[str, _file("a private CA to trust instead of the system's", "mqtt-ca")] = ""
    cert_file: Annotated[str, _file("the client certificate", "mqtt-cert")] = ""
    key_file: Annotated[str, _file("the client certificate's key", "mqtt-key")] = ""
    keepalive_s: Annotated[
        int, Meta(ge=1, le=600, description="A broker that is silent this long counts as gone")
    ] = 20
    fix_rate_hz: Annotated[float, _rate("fix")] = 1.0
    fix_qos: Annotated[int, _qos("fix")] = 0
    nmea_rate_hz: Annotated[float, _rate("nmea")] = 1.0
    nmea_qos: Annotated[int, _qos("nmea")] = 0
    health_rate_hz: Annotated[float, _rate("health")] = 0.2
    health_qos: Annotated[int, _qos("health")] = 0
    status_qos: Annotated[int, _qos("status")] = 1
    track_qos: Annotated[
        int, Meta(ge=1, le=2, description="MQTT quality of service of `track`")
    ] = 1
    track_step_m: Annotated[
        float, Meta(ge=0, le=1000, description="Spacing of the fixes kept while the link is down")
    ] = 1.0
    track_max_mb: Annotated[
        float, Meta(ge=0, le=1000, description="Cap on those fixes on disk; 0 keeps none")
    ] = 32.0

    def __post_init__(self) -> None:
        if self.robot and not is_robot_name(self.robot):
            raise ValueError(
                f"mqtt.robot would break a topic: use up to {MAX_NAME_LENGTH} letters, digits "
                "and the signs - _ . with no space, starting with a letter or digit"
            )
        for key in ("password_file", "ca_file", "cert_file", "key_file"):
            if "-----BEGIN" in getattr(self, key):  # or errors and recordings would repeat it
                raise ValueError(f"mqtt.{key} takes the name of a file, not what is in it")
        if not self.url:
            return
        try:
            broker = parse_broker(self.url)
        except ValueError as error:
            raise ValueError(f"mqtt.url {error}") from None
        if not broker.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("certificates are given, but mqtt.url has no TLS: use mqtts://")

    def robot_name(self) -> str:
        return self.robot or board_name()
