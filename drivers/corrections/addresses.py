"""The addresses that `rtk.corrections` takes."""

import re
from dataclasses import dataclass, field
from typing import ClassVar
from urllib.parse import unquote

from drivers.network.peer import Peer, split_url

OUTPUTS = "outputs"
_DEFAULT_PORTS = {"ntrip": 2101, "ntrips": 443}
_MOST_CHARACTERS = 500
_MOUNT = re.compile(r"[\w.+()~%-]+", re.ASCII)
_FORMS = (
    "must be outputs, tcp://HOST:PORT or ntrip://HOST[:PORT]/MOUNT, with ntrips for TLS, and with"
    " USER@ before the host for a login"
)


@dataclass(frozen=True, slots=True)
class Server(Peer):
    """It sends RTCM to whoever connects."""

    @property
    def url(self) -> str:
        return f"tcp://{self}"


@dataclass(frozen=True, slots=True)
class Caster(Server):
    mount: str
    user: str = field(default="", repr=False)

    role: ClassVar[str] = "caster"
    ca_key: ClassVar[str] = "rtk.ca_file"

    @property
    def url(self) -> str:
        """Without the user, which is often an e-mail address."""
        return f"{'ntrips' if self.tls else 'ntrip'}://{self}/{self.mount}"


def parse_server(url: str) -> Server:
    """Raises `ValueError`, which never repeats the URL: it may hold a password."""
    scheme, _, rest = url.strip().partition("://")
    login, _, address = rest.rpartition("@")
    user = unquote(login)
    if ":" in user:
        raise ValueError("must not hold a password: put it in a file, named by rtk.password_file")
    try:
        scheme, host, port, path = split_url(f"{scheme}://{address}")
    except ValueError:
        raise ValueError(_FORMS) from None
    if scheme == "tcp" and port and not user and not path:
        return Server(host, port, tls=False)
    if scheme not in _DEFAULT_PORTS or not url.isprintable() or len(url) > _MOST_CHARACTERS:
        raise ValueError(_FORMS)
    if not _MOUNT.fullmatch(path):
        raise ValueError(f"must end with the mount's name alone, as in {scheme}://HOST/MOUNT")
    return Caster(host, port or _DEFAULT_PORTS[scheme], scheme == "ntrips", path, user)
