"""Which device file is the receiver."""

from dataclasses import dataclass
from pathlib import Path

_UBLOX_VENDOR = 0x1546
_GNSS_PRODUCTS = range(0x01A0, 0x01B0)  # M8 01A8, F9 01A9, X20 01AB; its modems lie elsewhere


@dataclass(frozen=True, slots=True)
class UsbPort:
    device: Path  # such as /dev/ttyACM0, which depends on the order of plugging in
    stable: Path  # the name of its socket on the host, if udev gives one
    is_receiver: bool


def usb_ports(dev: Path = Path("/dev")) -> list[UsbPort]:
    devices = sorted(dev.glob("tty[AU][CS][MB][0-9]*"))
    links = sorted(dev.glob("serial/by-path/*")) if devices else []
    stable = {link.resolve(): link for link in links}
    return [UsbPort(path, stable.get(path, path), _is_receiver(path)) for path in devices]


def _is_receiver(device: Path) -> bool:
    from serial.tools.list_ports_linux import SysFS

    try:
        found = SysFS(str(device))
    except (OSError, TypeError, ValueError):  # unplugged while its ids were being read
        return False
    return found.vid == _UBLOX_VENDOR and found.pid in _GNSS_PRODUCTS


def only_receiver(ports: list[UsbPort]) -> UsbPort:
    """For `auto`. It never probes other ports: one of them may be a motor controller."""
    receivers = [port for port in ports if port.is_receiver]
    if len(receivers) == 1:
        return receivers[0]
    names = " or ".join(str(port.stable) for port in receivers or ports)
    if receivers:
        raise OSError(f"there are {len(receivers)} u-blox receivers: set receiver.port to {names}")
    example = f"perhaps {names}" if ports else "such as /dev/ttyAMA0"
    raise OSError(
        f"no u-blox receiver is on USB: plug it in, or set receiver.port to its UART, {example}"
    )
