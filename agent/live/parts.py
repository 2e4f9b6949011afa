"""The agent's ties to the outside world."""

import threading
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from agent.config.devices import input_devices
from agent.config.schema import Config
from drivers.clocks import GnssClock
from drivers.nmea.outputs import Outputs, OutputsStatus
from drivers.poses.link import Poses, PoseStatus
from drivers.receiver.link import Receiver
from drivers.receiver.status import ReceiverStatus
from drivers.wheels.link import Wheels, WheelStatus

if TYPE_CHECKING:
    from agent.mqtt.publisher import Publisher, PublisherStatus
    from drivers.corrections.relay import Relay, RelayStatus


@dataclass(frozen=True, slots=True)
class Readings:
    """Each part's status at one instant."""

    receiver: ReceiverStatus
    wheels: WheelStatus
    poses: PoseStatus
    outputs: OutputsStatus
    broker: "PublisherStatus | None"
    relay: "RelayStatus | None"


@dataclass(frozen=True, slots=True)
class Parts:
    clock: GnssClock
    receiver: Receiver
    wheels: Wheels
    poses: Poses
    outputs: Outputs
    publisher: "Publisher | None"
    relay: "Relay | None"  # of corrections

    def readings(self, now_mono_s: float) -> Readings:
        return Readings(
            self.receiver.status(now_mono_s),
            self.wheels.status(now_mono_s),
            self.poses.status(now_mono_s),
            self.outputs.status(now_mono_s),
            self.publisher.status(now_mono_s) if self.publisher else None,
            self.relay.status(now_mono_s) if self.relay else None,
        )

    def threads_alive(self) -> dict[str, bool]:
        own = {"CAN": self.wheels.alive(), "NMEA": self.outputs.alive()}
        return own | ({"MQTT": self.publisher.alive()} if self.publisher else {})

    def close(self, timeout_s: float) -> None:
        """All at once, so that several stuck ones cost no more time than one."""
        parts = (self.receiver, self.wheels, self.poses, self.outputs, self.publisher, self.relay)
        closers = [threading.Thread(target=part.close, daemon=True) for part in parts if part]
        end_mono_s = time.monotonic() + timeout_s
        for closer in closers:
            closer.start()
        for closer in closers:
            closer.join(end_mono_s - time.monotonic())


def open_parts(config: Config) -> Parts:
    """Waits for no device: each part keeps trying by itself."""
    clock = GnssClock()
    wheels, poses = Wheels(config.wheels, clock), Poses(config.odometry, clock)
    publisher = None
    if config.mqtt.url:
        from agent.mqtt.publisher import Publisher  # paho and ssl are heavy

        publisher = Publisher(config.mqtt, config.state.path())
    second_band = config.estimator.bands == "auto"
    receiver = Receiver(config.receiver, second_band=second_band, rtk=config.rtk)
    outputs = Outputs(config.nmea, config.rtk.by_outputs, lambda: input_devices(config))
    relay = None
    if config.rtk.corrections:
        from drivers.corrections.relay import Relay

        relay = Relay(config.rtk, receiver, outputs, clock)
    return Parts(clock, receiver, wheels, poses, outputs, publisher, relay)
