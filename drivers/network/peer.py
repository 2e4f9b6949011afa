"""A server that we dial, and the error for one that can't be used."""

from dataclasses import dataclass
from typing import ClassVar
from urllib.parse import urlsplit


class LinkError(Exception):
    """The message is for an operator, and holds no secret."""


@dataclass(frozen=True, slots=True)
class Peer:
    host: str
    port: int
    tls: bool

    role: ClassVar[str] = "server"  # what messages call it
    ca_key: ClassVar[str] = ""  # the key that names its CA

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def split_url(url: str) -> tuple[str, str, int | None, str]:
    """Scheme, host, port and path. The `ValueError` may quote the URL, so do not pass it on."""
    parts = urlsplit(url.strip())
    host = parts.hostname or ""
    host.encode("idna")
    if not host or " " in host or parts.port == 0 or parts.query or parts.fragment:
        raise ValueError(url)
    return parts.scheme, host, parts.port, parts.path.strip("/")
