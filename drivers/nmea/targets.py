"""The entries of `nmea.outputs`."""

import ipaddress
import os
import re
from dataclasses import dataclass
from typing import Literal

DEFAULT_BAUD = 115_200
_FORMS = "stdout, file:PATH, pty:PATH, serial:DEVICE?baud=N, tcp://HOST:PORT or udp://HOST:PORT"
_TWO_IN_ONE = re.compile(r"[,;\s](stdout$|(file|pty|serial):|(tcp|udp)://)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Target:
    kind: Literal["stdout", "file", "pty", "serial", "tcp", "udp"]
    place: str = ""  # a path, device or host
    port: int = 0
    baud: int = 0

    @property
    def is_path(self) -> bool:
        return self.kind in ("file", "pty", "serial")


def parse_target(text: str) -> Target:
    """Raises `ValueError`, with the mend."""
    if _TWO_IN_ONE.search(text.strip()):
        raise ValueError(f'{text!r} holds two outputs: write them as ["first", "second"]')
    kind, _, rest = text.strip().partition(":")
    path = re.sub(r"^//(?=/)", "", rest.strip()) if rest.isprintable() else ""
    match kind.lower():
        case "stdout" if not rest:
            return Target("stdout")
        case "file" if path:
            return Target("file", os.path.expanduser(path))  # noqa: PTH111 - Path's may raise
        case "pty" if path:
            return Target("pty", os.path.expanduser(path))  # noqa: PTH111
        case "serial" if path:
            return _serial(text, path)
        case "tcp":
            return _address(text, "tcp", rest)
        case "udp":
            return _address(text, "udp", rest)
    raise ValueError(f"{text!r} is not an output: write {_FORMS}")


def _serial(text: str, rest: str) -> Target:
    match = re.fullmatch(r"([^?]+)(?:\?baud=([0-9]{1,7}))?", rest, re.IGNORECASE)
    baud = int(match[2] or DEFAULT_BAUD) if match else 0
    if match is None or not 1_200 <= baud <= 4_000_000:
        raise ValueError(
            f"{text!r} is not a serial output: write serial:/dev/ttyUSB0?baud=115200,"
            " with 1200 to 4000000 baud"
        )
    return Target("serial", match[1], baud=baud)


def _address(text: str, kind: Literal["tcp", "udp"], rest: str) -> Target:
    match = re.fullmatch(r"//(?:\[([^\]]+)\]|([A-Za-z0-9_.-]*)):([0-9]{1,5})/?", rest)
    if match is None or not 1 <= int(match[3]) <= 65_535:
        raise ValueError(
            f"{text!r} is not an address: write {kind}://127.0.0.1:10110, with a port of 1 to 65535"
        )
    host = (match[1] or match[2] or "localhost").lower()
    if host == "localhost":
        host = "127.0.0.1"
    if not _is_numeric(host):
        if kind == "tcp":
            raise ValueError(
                f"{text!r}: a tcp output listens, so give an IP address of this machine:"
                " 127.0.0.1 for its own programs, 0.0.0.0 for everyone on its networks"
            )
        if not re.fullmatch(r"(?=.*[a-z])([\w-]{1,63}\.)*[\w-]{1,63}\.?", host, re.ASCII):
            raise ValueError(f"{text!r}: {host} is neither an IP address nor a host's name")
    return Target(kind, host, int(match[3]))


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
