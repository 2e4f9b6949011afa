"""Why a bus can't be opened or read, and the way out."""

import errno

from drivers.errors import InputError
from drivers.wheels.profiles import bitrate
from drivers.wheels.settings import WheelSettings

_NO_DEVICE = (errno.ENODEV, errno.ENOENT, errno.ENXIO)

# Interfaces that bypass the kernel's CAN drivers: what each needs, and the driver that it has.
_OWN_DRIVERS = {
    "gs_usb": ("the Python packages gs-usb and pyusb", "gs_usb"),
    "pcan": ("PEAK's PCAN-Basic library", "peak_usb"),
    "kvaser": ("Kvaser's CANlib", "kvaser_usb"),
    "usb2can": ("8devices' library for Windows", "usb_8dev"),
    "canalystii": ("the Python package canalystii", None),
}


def bus_fault(error: Exception, settings: WheelSettings) -> str:
    if isinstance(error, InputError):
        return str(error)
    if settings.interface in _OWN_DRIVERS or _lacks_library(error):
        return _driver_fault(error, settings)
    channel = settings.channel
    numbers = [getattr(e, "errno", None) for e in (error, error.__cause__)]
    if errno.ENETDOWN in numbers:
        mend = f"ip link set {channel} up type can bitrate {bitrate(settings)} restart-ms 100"
        return f"{channel} is down: `sudo {mend}`"
    if any(number in _NO_DEVICE for number in numbers):
        return f"{channel} is not there: plug the CAN adapter in, or check wheels.channel"
    if errno.EAGAIN in numbers or errno.EBUSY in numbers:
        return (
            f"{channel} is in use by another agent or program, and a serial CAN adapter has one"
            " reader: stop the other, or change wheels.channel"
        )
    if errno.EACCES in numbers:
        return f"no permission to open {channel}: add the user to its group, usually dialout"
    if errno.EPERM in numbers and channel.startswith("/"):
        return (
            f"the service may not open {channel}: run `sudo systemctl edit phasefix`, and add"
            f" DeviceAllow={channel.partition('@')[0]} under [Service]"
        )
    if errno.EAFNOSUPPORT in numbers or errno.EPROTONOSUPPORT in numbers:
        return 'this kernel has no SocketCAN: `sudo modprobe can_raw`, or wheels.profile = "none"'
    return f"{channel} can't be read ({str(error)[:200]}): check the CAN adapter and its cable"


def _lacks_library(error: Exception) -> bool:
    """python-can's interfaces each say so in their own way; Kvaser's by a `NameError`."""
    is_named = isinstance(error, ImportError | NameError | NotImplementedError)
    return is_named or "library not found" in str(error).lower()


def _driver_fault(error: Exception, settings: WheelSettings) -> str:
    said = str(error)[:200]
    library, driver = _OWN_DRIVERS.get(settings.interface, (f"a library ({said})", None))
    cause = (
        f"needs {library}, which phasefix does not ship"
        if _lacks_library(error)
        else f"can't reach {settings.channel} ({said})"
    )
    adapter = (
        f"Linux has the driver {driver} for this adapter"
        if driver
        else "use an adapter that has a SocketCAN driver"
    )
    return (
        f'wheels.interface "{settings.interface}" {cause}, and the service may open no raw USB'
        f' device: {adapter}; set wheels.interface = "socketcan" and wheels.channel = "can0", and'
        f" run `sudo phasefix-prepare --can {bitrate(settings)}`"
    )
