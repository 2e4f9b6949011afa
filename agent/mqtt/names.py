"""Robot names, topics and broker addresses."""

import re
from pathlib import Path

from drivers.network.peer import Peer, split_url

TOPIC_ROOT = "phasefix"
MAX_NAME_LENGTH = 64
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_NAME = re.compile(r"\w[\w.\-]*")
# The chip's serial number comes first: it survives a new card, and a cloned card doesn't copy it.
_BOARD_IDS = (Path("/sys/firmware/devicetree/base/serial-number"), Path("/etc/machine-id"))


class Broker(Peer):
    role, ca_key = "broker", "mqtt.ca_file"


def parse_broker(url: str) -> Broker:
    """Raises `ValueError`, which never repeats the URL: it may hold a password."""
    if "@" in url:
        raise ValueError("must not hold a login: give a user name and a password file instead")
    wrong = ValueError("must look like mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
    try:
        scheme, host, port, path = split_url(url)
    except ValueError:
        raise wrong from None
    if scheme not in _DEFAULT_PORTS or path:
        raise wrong
    return Broker(host, port or _DEFAULT_PORTS[scheme], scheme == "mqtts")


def is_robot_name(name: str) -> bool:
    return len(name) <= MAX_NAME_LENGTH and _NAME.fullmatch(name) is not None


def topic(robot: str, kind: str) -> str:
    return f"{TOPIC_ROOT}/{robot}/{kind}"


def board_name(sources: tuple[Path, ...] = _BOARD_IDS) -> str:
    """A name that stays with this board."""
    return "robot-" + _board_digest("name", sources)[:10]


def client_id(robot: str) -> str:
    """The same at each start, so that a new session replaces a dead one before its will can come
    late; and hard to guess, so that no other login can take it over. Every broker must accept
    23 letters and digits."""
    return "phasefix" + _board_digest(f"client {robot}", _BOARD_IDS)[:15]


def _board_digest(purpose: str, sources: tuple[Path, ...]) -> str:
    """Hashed, as a machine id is not meant to be shown."""
    import hashlib
    import socket

    identity = next(filter(None, map(_read_id, sources)), socket.gethostname().encode())
    return hashlib.sha256(f"phasefix {purpose} ".encode() + identity).hexdigest()


def _read_id(path: Path) -> bytes:
    try:
        identity = path.read_bytes().strip(b"\0\n ")
    except OSError:
        return b""
    return identity if identity.strip(b"0") and identity != b"uninitialized" else b""
