"""A small read-only web server: fixed files, and JSON from functions."""

import contextlib
import gzip
import ipaddress
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import parse_qs, urlsplit

import msgspec

Query: TypeAlias = dict[str, list[str]]
_MAX_CLIENTS = 64
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class WebServer(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    request_queue_size = _MAX_CLIENTS

    def __init__(
        self,
        address: tuple[str, int],
        files: dict[str, Path],
        answers: Mapping[str, Callable[[Query], object]],
        image_origin: str,
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.files = {url: (_TYPES[path.suffix], path.read_bytes()) for url, path in files.items()}
        self.answers = answers
        self.policy = f"default-src 'self'; img-src 'self' data: {image_origin}; base-uri 'none'"
        self._seats = threading.Semaphore(_MAX_CLIENTS)
        super().__init__(address, _Handler)
        self.is_local = _is_loopback(self.socket.getsockname()[0])

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._seats.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with contextlib.suppress(OSError):  # the browser left
                super().finish_request(request, client_address)
        finally:
            self._seats.release()


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 10

    def do_GET(self) -> None:
        # Any web site can point a name of its own at 127.0.0.1, and then read what is served there.
        if self.server.is_local and not _names_loopback(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open this page as localhost")
            return
        path, _, query = self.path.partition("?")
        if path in self.server.files:
            self._send(*self.server.files[path])
        elif path in self.server.answers:
            answer = self.server.answers[path](parse_qs(query))
            self._send("application/json", msgspec.json.encode(answer))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks every second, which is no news."""

    def _send(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, compresslevel=1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", self.server.policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)


def _names_loopback(host_header: str) -> bool:
    try:
        host = urlsplit(f"//{host_header}").hostname or ""
        return host == "localhost" or _is_loopback(host)
    except ValueError:
        return False


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback
