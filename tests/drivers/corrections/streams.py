"""RTCM for the tests, made and read with pyrtcm, and a caster that a test works by hand."""

import io
import random
import socket
import ssl

from pyrtcm import calc_crc24q
from pyubx2 import RTCM3_PROTOCOL, UBXReader

from tests.needs import recording

ICY = b"ICY 200 OK\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"


def wrapped(message):
    start = b"\xd3" + len(message).to_bytes(2) + message
    return start + calc_crc24q(start).to_bytes(3)


def frame(serial=0, size=40, station=1):
    """Of the type 1077. Each serial number gives other bytes."""
    return wrapped((1077 << 12 | station).to_bytes(3) + random.Random(serial).randbytes(size - 9))


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


def real_log():
    """An F9R's UBX, NMEA and RTCM, mixed."""
    return recording("formats/f9r-ubx-nmea-rtcm.log").read_bytes()


def frames_in(data):
    """By another parser than ours."""
    reader = UBXReader(io.BytesIO(data), protfilter=RTCM3_PROTOCOL, quitonerror=0, parsing=False)
    return [raw for raw, _ in reader if calc_crc24q(raw) == 0]


class Listener:
    """`identity` is a certificate's path, less its ending."""

    def __init__(self, identity=None):
        self._socket = socket.create_server(("127.0.0.1", 0))
        self._socket.settimeout(60)
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self.link = self._tls = None
        if identity:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(f"{identity}.crt", f"{identity}.key")

    def fileno(self):
        return self._socket.fileno()

    def accept(self):
        self.hang_up()
        link, _ = self._socket.accept()
        link.settimeout(60)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.link = self._tls.wrap_socket(link, server_side=True) if self._tls else link
        return self.link

    def read_until(self, ending):
        data = b""
        while not data.endswith(ending):
            byte = self.link.recv(1)
            assert byte, data
            data += byte
        return data

    def hang_up(self):
        if self.link:
            self.link.close()

    def close(self):
        self.hang_up()
        self._socket.close()
