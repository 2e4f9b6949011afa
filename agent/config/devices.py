"""The device files that a configuration has the agent read."""

from collections.abc import Callable
from pathlib import Path

from agent.config.schema import Config
from drivers.receiver.devices import UsbPort, usb_ports


def input_devices(
    config: Config, list_ports: Callable[[], list[UsbPort]] = usb_ports
) -> dict[Path, str]:
    """Each with its name in words."""
    receiver, wheels = config.receiver, config.wheels
    paths = [Path(receiver.port)]
    if receiver.is_auto:
        paths = [port.device for port in list_ports() if port.is_receiver]
    devices = dict.fromkeys(paths, "the receiver's port (receiver.port)")
    if wheels.profile != "none" and wheels.interface != "socketcan":
        # slcan takes DEVICE@BAUD.
        devices[Path(wheels.channel.partition("@")[0])] = "the CAN adapter's port (wheels.channel)"
    return devices
