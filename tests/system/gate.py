"""A relay in front of a broker, which plays a faulty link or a broker of another make."""

import contextlib
import math
import select
import socket
import threading

UNSUPPORTED_VERSION = b"\x20\x02\x00\x01"  # 3.1.1's CONNACK
SUBSCRIBE, HAS_WILL = 0x82, 0x04


class Gate:
    """`glitches` has what befalls the next connections: "hang up" or "stall"."""

    def __init__(self, broker_port):
        self.glitches = []
        self.speaks_mqtt5 = self.takes_subscriptions = self.takes_wills = True
        self.admits = math.inf  # connections, after which the link is dead
        self.ends_on = []  # bytes of the client's; each in turn ends one connection
        self.versions = []  # of the connections that reached the broker
        self.last_words = None  # for the client, in place of the broker's next packet
        self._broker_port = broker_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError, ValueError), client:
            hello = client.recv(4096)
            version, flags = hello.partition(b"MQTT")[2][:2]
            if self.glitches:
                if self.glitches.pop(0) == "stall":
                    client.recv(1)
            elif version == 5 and not self.speaks_mqtt5:
                client.sendall(UNSUPPORTED_VERSION)
            elif len(self.versions) >= self.admits:
                return
            elif self.takes_wills or not flags & HAS_WILL:
                with socket.create_connection(("127.0.0.1", self._broker_port)) as broker:
                    self.versions.append(version)
                    broker.sendall(hello)
                    self._relay(client, broker)

    def _relay(self, client, broker):
        while True:
            source = select.select([client, broker], [], [])[0][0]
            data = source.recv(65536)
            if not data or (data[0] == SUBSCRIBE and not self.takes_subscriptions):
                return
            if source is client and self.ends_on and self.ends_on[0] in data:
                del self.ends_on[0]
                return
            if source is broker and self.last_words:
                client.sendall(self.last_words)
                return
            (broker if source is client else client).sendall(data)
