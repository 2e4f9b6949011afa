"""The entries of `nmea.outputs`."""

import ipaddress
import re
from dataclasses import dataclass

DEFAULT_BAUD = 115_200
_FORMS = "stdout, file:PATH, pty:PATH, serial:DEVICE?baud=N, tcp://HOST:PORT or udp://HOST:PORT"


@dataclass(frozen=True, slots=True)
class Target:
    kind: str  # stdout, file, pty, serial, tcp or udp
    place: str = ""  # a path, device or host
    port: int = 0
    baud: int = 0


def parse_target(text: str) -> Target:
    """Raises `ValueError`, with the mend."""
    kind, _, rest = text.strip().partition(":")
    kind = kind.lower()
    if kind == "stdout" and not rest:
        return Target(kind)
    if kind in ("file", "pty", "serial") and rest.isprintable():
        path = rest.strip()
        path = path[2:] if path.startswith("///") else path
        if kind == "serial" and path:
            return _serial(text, path)
        if path:
            return Target(kind, path)
    if kind in ("tcp", "udp"):
        return _address(text, kind, rest)
    raise ValueError(f"{text!r} is not an output: write {_FORMS}")


def _serial(text: str, rest: str) -> Target:
    match = re.fullmatch(r"([^?]+)(?:\?baud=([0-9]{1,7}))?", rest, re.IGNORECASE)
    baud = int(match[2] or DEFAULT_BAUD) if match else 0
    if match is None or not 1_200 <= baud <= 4_000_000:
        raise ValueError(
            f"{text!r} is not a serial output: write serial:/dev/ttyAMA0?baud=115200,"
            " with 1200 to 4000000 baud"
        )
    return Target("serial", match[1], baud=baud)


def _address(text: str, kind: str, rest: str) -> Target:
    match = re.fullmatch(r"//(?:\[([^\]]+)\]|([A-Za-z0-9_.-]*)):([0-9]{1,5})/?", rest)
    if match is None or not 1 <= int(match[3]) <= 65_535:
        raise ValueError(
            f"{text!r} is not an address: write {kind}://127.0.0.1:10110, with a port of 1 to 65535"
        )
    host = (match[1] or match[2] or "localhost").lower()
    if host == "localhost":
        host = "127.0.0.1"
    elif (match[1] or re.fullmatch(r"[0-9.]+", host)) and not is_numeric(host):
        raise ValueError(f"{text!r}: {host} is not an IP address")
    return Target(kind, host, int(match[3]))


def is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
