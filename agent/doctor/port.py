"""Whether the agent may open a serial port, and who else has it open."""

import grp
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from agent.doctor.account import READ, WRITE, Account
from agent.doctor.findings import Finding, Verdict

_DEBUG_UART = Path("/dev/ttyAMA10")
_FREE_THE_UART = "take the console off this UART: `sudo phasefix-prepare --uart` on a Raspberry Pi"
_MENDS = {
    "gpsd": "run `sudo systemctl disable --now gpsd.socket gpsd`, or give gpsd our NMEA instead",
    "ModemManager": "run `sudo systemctl disable --now ModemManager`, or install our udev rule",
    "agetty": _FREE_THE_UART,
    "login": _FREE_THE_UART,
    "phasefix": "stop that agent, or name its state.directory so that it can be asked",
}


def debug_connector(path: Path) -> str | None:
    """Where `/dev/serial0` leads on that board alone."""
    if Path(os.path.realpath(path)) != _DEBUG_UART:
        return None
    return f"{path} is a Raspberry Pi 5's debug connector; the UART on its header is /dev/ttyAMA0"


def port_faults(path: Path, account: Account, state_directory: Path) -> Iterator[Finding]:
    device = Path(os.path.realpath(path))
    try:
        if not device.is_char_device():
            return  # opening it says more
        if not account.may(device, READ | WRITE):
            yield Finding(Verdict.FAULT, "port", _denial(path, account))
    except OSError:
        return
    for pid, name in _rivals(device, state_directory):
        mend = _MENDS.get(name, "stop it, since two readers each get half of the bytes")
        yield Finding(Verdict.FAULT, "port", f"{path} is held by {name} (process {pid}): {mend}")


def _denial(path: Path, account: Account) -> str:
    found = path.stat()
    mend = "give it to the group dialout, with mode 0660, in a udev rule"
    if found.st_gid != 0 and found.st_mode >> 3 & (READ | WRITE) == READ | WRITE:
        with suppress(KeyError):
            group = grp.getgrgid(found.st_gid).gr_name
            mend = f"run `sudo usermod -aG {group} {account.name}` and log in again"
    return f"the user {account.name} may not open {path}: {mend}"


def _rivals(device: Path, state_directory: Path) -> Iterator[tuple[int, str]]:
    """Only root sees other users' processes."""
    ours = os.path.realpath(state_directory)
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            files = set(_open_files(process))
            is_agent = ours in files  # it keeps its state directory open
            is_far_end = device.parent.name == "pts" and bool(
                files & {"/dev/ptmx", "/dev/pts/ptmx"}
            )
            if str(device) in files and not is_agent and not is_far_end:
                yield int(process.name), (process / "comm").read_text(errors="replace").strip()


def _open_files(process: Path) -> Iterator[str]:
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):
            yield str(descriptor.readlink())
