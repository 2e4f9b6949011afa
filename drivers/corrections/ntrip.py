"""NTRIP's request and reply, with no I/O.

We ask first in version 2, which is HTTP/1.1. A caster of version 1 answers in its own way, with
`ICY 200 OK` or `SOURCETABLE 200 OK`. No message quotes a caster: it might repeat our login.
"""

import base64
import re

from drivers.corrections.addresses import Caster
from drivers.network.peer import LinkError

_MOST_HEAD_BYTES = 16_384
_MOST_SIZE_LINE_BYTES = 256
_STARTS = (b"icy", b"sourcetable", b"http/", b"error")
_TABLE_STARTS = (b"STR;", b"CAS;", b"NET;")
_STATUS = re.compile(rb"(icy|sourcetable|http/[\d.]+) +(\d{3})\b")
_HEAD_END = re.compile(rb"\n\r?\n")
_HEADER = re.compile(rb"^([\w-]+):[ \t]*(.*)", re.MULTILINE)
_SIZE_LINE = re.compile(rb"([0-9a-fA-F]{1,16})[ \t]*(;.*)?")


def request(caster: Caster, password: str | None, gga: bytes | None, version: int = 2) -> bytes:
    lines = [
        f"GET /{caster.mount} HTTP/1.{version - 1}".encode(),
        b"Host: " + _host(caster),
        *[b"Ntrip-Version: Ntrip/2.0"] * (version == 2),
        b"User-Agent: NTRIP phasefix",  # casters look for the first word
        b"Connection: close",
    ]
    if caster.user:
        login = base64.b64encode(f"{caster.user}:{password or ''}".encode())
        lines.append(b"Authorization: Basic " + login)
    if gga and version == 2:
        lines.append(b"Ntrip-GGA: " + gga.strip())
    return b"\r\n".join([*lines, b"", b""])


def _host(caster: Caster) -> bytes:
    is_ascii = caster.host.isascii()
    return str(caster).encode() if is_ascii else caster.host.encode("idna") + b":%d" % caster.port


class Reply:
    """A caster's bytes in, and the mount's stream out. A refusal is a `LinkError`."""

    def __init__(self, caster: Caster, has_password: bool) -> None:
        self._caster, self._has_password = caster, has_password
        self._held = b""  # of the head, or of the line that gives a chunk's size
        self._first = b""  # of the stream
        self._is_chunked = False
        self._chunk_bytes = 0  # still to come
        self.is_accepted = False
        self.is_understood = False  # it has answered about the mount or the login
        self.has_ended = False

    def feed(self, data: bytes) -> bytes:
        if not self.is_accepted:
            head = (self._held + data).lstrip()
            if (end := self._read_head(head[:_MOST_HEAD_BYTES].lower())) is None:
                if len(head) >= _MOST_HEAD_BYTES:
                    raise self._no_caster()
                self._held = head
                return b""
            self._held, data = b"", head[end:]
            self.is_accepted = self.is_understood = True
        data = self._join_chunks(data) if self._is_chunked else data
        self._first = (self._first + data[:4])[:4]
        if self._first in _TABLE_STARTS:  # a source table that its headers did not announce
            self.is_accepted = False
            raise self._refusal(404)
        return data

    def _read_head(self, head: bytes) -> int | None:
        """Where it ends. The first line is judged at once, since some casters send no more."""
        line, is_whole, _ = head.partition(b"\n")
        if not any(start.startswith(line[: len(start)]) for start in _STARTS):
            raise self._no_caster()
        if not is_whole:
            return None
        if line.startswith(b"error"):  # as in "ERROR - Bad Password"
            raise self._refusal(401 if b"password" in line else 404 if b"mount" in line else 400)
        if (status := _STATUS.match(line)) is None:
            raise self._no_caster()
        if (code := 404 if status[1] == b"sourcetable" else int(status[2])) != 200:
            raise self._refusal(code)
        if status[1] == b"icy":
            return len(line) + 1  # headers may follow or not, and the framer passes over them
        if (end := _HEAD_END.search(head)) is None:
            return None
        headers = dict(_HEADER.findall(head[: end.end()]))
        if b"sourcetable" in (content := headers.get(b"content-type", b"")):
            raise self._refusal(404)
        if b"html" in content:
            raise self._no_caster()
        self._is_chunked = b"chunked" in headers.get(b"transfer-encoding", b"")
        return end.end()

    def _join_chunks(self, data: bytes) -> bytes:
        """A chunk's bytes come out as they arrive, without waiting for its end."""
        data, self._held = self._held + data, b""
        pieces, at = [], 0
        while at < len(data) and not self.has_ended:
            if self._chunk_bytes:
                pieces.append(piece := data[at : at + self._chunk_bytes])
                self._chunk_bytes -= len(piece)
                at += len(piece)
            elif (end := data.find(b"\n", at, at + _MOST_SIZE_LINE_BYTES)) >= 0:
                self._read_size(data[at:end].strip())
                at = end + 1
            elif len(data) - at < _MOST_SIZE_LINE_BYTES:
                self._held = data[at:]
                break
            else:
                raise self._bad_chunks()
        return b"".join(pieces)

    def _read_size(self, line: bytes) -> None:
        if size := _SIZE_LINE.fullmatch(line):
            self._chunk_bytes = int(size[1], 16)
            self.has_ended = not self._chunk_bytes
        elif line:  # an empty one ends the chunk before
            raise self._bad_chunks()

    def _refusal(self, code: int) -> LinkError:
        caster, mount = f"the caster at {self._caster}", self._caster.mount
        self.is_understood = code not in (400, 505)
        if code == 404:
            why = f"has no mount {mount}: check its spelling and case, and that its base is running"
        elif code == 401 and not self._caster.user:
            why = "wants a login: put USER@ before the host, and the password in rtk.password_file"
        elif code == 401 and not self._has_password:
            why = "wants a password: put it in a file, named by rtk.password_file"
        elif code == 401:
            why = "refuses the login: check the user name and the password"
        elif code in (402, 403):
            why = f"does not let us have {mount} ({code}): check the account, and who else uses it"
        elif code // 100 == 3:
            why = f"has moved ({code}): put its new address in rtk.corrections"
        elif code // 100 == 5:
            why = f"can't serve {mount} now ({code}): if that lasts, ask its operator"
        else:
            why = f"refuses the request ({code}): check the port, and if it has TLS use ntrips://"
        return LinkError(f"{caster} {why}")

    def _no_caster(self) -> LinkError:
        return LinkError(
            f"{self._caster} does not answer as an NTRIP caster: check the port, or use tcp://"
            " for a plain stream and ntrips:// for TLS"
        )

    def _bad_chunks(self) -> LinkError:
        return LinkError(f"the caster at {self._caster} sends broken chunks: tell its operator")
