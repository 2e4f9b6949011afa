"""Places that an output could open, and yet must not take or would fill in vain."""

import errno
import os
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from drivers.nmea.targets import Target

Inputs = Callable[[], Mapping[Path, str]]  # the devices that the agent reads, each with its name

TEMPORARY = ("/tmp", "/var/tmp")
HIDDEN = (
    "the service has a /tmp and a /var/tmp of its own, which no other program sees: put a pty in"
    " /run/phasefix and a file in /var/lib/phasefix"
)
_TAKEN = "another phasefix agent has this output: stop that one, or change nmea.outputs"
_SHARED = (
    "another phasefix agent sends there too, so the listener gets two tracks: stop that one, or"
    " change nmea.outputs"
)
_MOUNTS = Path("/proc/self/mountinfo")
_MOST_ADDRESS_BYTES = 107


class Guard:
    """Keeps an output off the agent's own inputs, and other agents off the output."""

    def __init__(self, target: Target, inputs: Inputs) -> None:
        self._target, self._inputs = target, inputs
        self._claim: socket.socket | None = None
        self.warning = HIDDEN if _is_hidden(target) else None

    def admit(self) -> None:
        """Before each opening, since devices come and go. Raises `OSError`."""
        if self._target.is_path:
            refuse_inputs(self._target, self._inputs())
        if self._target.kind == "pty":
            Path(self._target.place).parent.mkdir(parents=True, exist_ok=True)
        if self._target.kind != "udp":
            self._claim = self._claim or claim(self._target)

    def watch(self) -> None:
        """Before each use. A second UDP sender takes nothing from the first, so it only warns."""
        if self._target.kind == "udp" and self._claim is None:
            try:
                self._claim, self.warning = claim(self._target), None
            except OSError as error:
                self.warning = str(error)

    def close(self) -> None:
        if self._claim is not None:
            self._claim.close()


def refuse_inputs(target: Target, inputs: Mapping[Path, str]) -> None:
    if not target.is_path:
        return
    for device, name in inputs.items():
        if location(target) in (_entry(device), Path(os.path.realpath(device))):
            raise OSError(
                f"this is {name}, which the agent reads: give the output another, such as a USB"
                " serial adapter"
            )


def claim(target: Target) -> socket.socket | None:
    """Holds the place for as long as the socket is open, which leaves nothing behind at a kill.

    Serial and TCP ports need none, since they can't be opened twice.
    """
    if target.kind == "udp":
        name = f"{target.port}:{target.place}"
    elif target.kind == "pty" or (target.kind == "file" and not _is_special(location(target))):
        path = location(target)
        folder = path.parent.stat()  # a container's path may be the same, and its folder not
        name = f"{folder.st_dev:x}:{folder.st_ino:x}:{path.name}"
    else:
        return None
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(os.fsencode(f"\0phasefix-nmea:{name}")[:_MOST_ADDRESS_BYTES])
    except OSError as error:
        holder.close()
        if error.errno == errno.EADDRINUSE:
            raise OSError(_SHARED if target.kind == "udp" else _TAKEN) from None
        raise
    return holder


def location(target: Target) -> Path:
    """A pty's link is not followed: an old one may lead to anyone's terminal."""
    path = Path(target.place)
    return _entry(path) if target.kind == "pty" else Path(os.path.realpath(path))


def _entry(path: Path) -> Path:
    return Path(os.path.realpath(path.parent), path.name)


def _is_special(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _is_hidden(target: Target) -> bool:
    """Whether systemd's PrivateTmp has put a folder of its own there."""
    if target.is_path and any(map(location(target).is_relative_to, TEMPORARY)):
        with suppress(OSError):
            mounts = [line.split() for line in os.fsdecode(_MOUNTS.read_bytes()).splitlines()]
            # The user may have mounted a shared folder below it.
            covering = [mount for mount in mounts if location(target).is_relative_to(mount[4])]
            root = max(reversed(covering), key=lambda mount: len(mount[4]), default=[""] * 4)[3]
            return "/systemd-private-" in root
    return False
