"""Receivers as their interface descriptions have them. They read requests with pyubx2."""

import struct

from pyubx2 import POLL, SET, UBXReader

from drivers.ubx.frames import Framer, encode_frame
from tests.drivers.ubx.messages import rawx, sfrbx, signal

PORTS = {"UART1": 1, "UART2": 2, "USB": 3}
GGA = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"
KEY_BYTES = {1: 1, 2: 1, 3: 2, 4: 4}
RATE_MEAS, RATE_NAV = 0x30210001, 0x30210002
BAUD_KEYS = {"UART1": 0x40520001, "UART2": 0x40530001}
UBX_KEYS = {"UART1": 0x10740001, "UART2": 0x10760001, "USB": 0x10780001}  # NMEA's follow them
# Plus the port's number.
RAWX, SFRBX, MON_RF, SEC_SIG = 0x209102A4, 0x20910231, 0x20910359, 0x20910634
PVT, HPPOSLLH, RXM_RTCM, RXM_COR = 0x20910006, 0x20910033, 0x20910268, 0x209106B6
RTCM_KEYS = {"UART1": 0x10730004, "UART2": 0x10750004, "USB": 0x10770004}  # for its input
ITFM, WHEEL_TICK_PIN = 0x1041000D, 0x1007000F
GPS, GAL, BDS, QZSS, GLO = (0x10310000 + n for n in (0x1F, 0x21, 0x22, 0x24, 0x25))
L2C, E5B, B2I, QZSS_L2C, GLO_L2 = (0x10310000 + n for n in (0x03, 0x0A, 0x0E, 0x15, 0x1A))
L5, E5A, B2A, QZSS_L5, E6, B3I = (0x10310000 + n for n in (0x04, 0x09, 0x28, 0x17, 0x0B, 0x10))
L5_HEALTH = 0x10320001


def version(*items, hardware="00190000"):
    fields = [("EXT CORE 1.00 (0fa0ae)", 30), (hardware, 10), *((item, 30) for item in items)]
    return b"".join(text.encode().ljust(size, b"\0") for text, size in fields)


class Model:
    def __init__(self, port):
        self.port = port
        self.lose_every = 0
        self.signals = 8
        self.is_deaf = False
        self.writes = []
        self._framer = Framer()
        self.restart()

    def hear(self, data):
        answers = b""
        for kind, payload in self._framer.feed(b"" if self.is_deaf else data):
            subject = kind.to_bytes(2)
            answer = self.version if kind == 0x0A04 else self.answer(kind, payload)
            if answer:
                answers += encode_frame(*subject, answer)
            if subject[0] == 0x06:
                answers += encode_frame(0x05, answer is not None, subject)
        return answers if self.sends("UBX") else b""

    def output(self, time_ms):
        if time_ms % self.period_ms:
            return b""
        data = GGA if self.sends("NMEA") else b""
        is_lost = self.lose_every and time_ms // self.period_ms % self.lose_every == 0
        if self.sends("UBX") and self.sends("RAWX") and not is_lost:
            data += rawx(time_ms / 1000, [signal(sv=n % 32 + 1) for n in range(self.signals)])
        if self.sends("UBX") and self.sends("SFRBX") and time_ms % 1000 == 0:
            data += sfrbx(1, 123, 0, [0] * 8)
        return data


class F9(Model):
    def __init__(self, port="USB", firmware="HPG 1.32", model="ZED-F9P", refuses=(), lacks=()):
        protocol = {"HPG 1.13": 27.12, "HPG 1.32": 27.31, "HPS 1.30": 33.3}.get(firmware, 27.5)
        self.version = version(f"FWVER={firmware}", f"PROTVER={protocol:.2f}", f"MOD={model}")
        self.has_sec_sig = protocol >= 27.5
        self.refuses, self.lacks = set(refuses), set(lacks)  # keys, and kinds of message
        self.received = self.tracking_restarts = 0
        # Its signals outside L1, and those that it will not do without.
        self.factory = dict.fromkeys((L2C, E5B, B2I, QZSS_L2C, GLO_L2), 1)
        self.bound = {L2C, E5B, QZSS_L2C, GLO_L2}
        if "L1L5" in firmware:
            self.factory = {L5: 0, L5_HEALTH: 0, E5A: 1, B2A: 1, QZSS_L5: 1}
            self.bound = {E5A, QZSS_L5}
        elif "X20" in model:
            self.factory = dict.fromkeys((L2C, E5A, E6, B2A, B3I, QZSS_L2C, QZSS_L5), 1)
            self.factory |= {L5: 0, L5_HEALTH: 0}
            self.bound = set()
        super().__init__(port)

    def restart(self):
        outputs = [RAWX, SFRBX, MON_RF, 0x2091001A, *[SEC_SIG] * self.has_sec_sig]
        outputs += [PVT, HPPOSLLH, RXM_COR, *[RXM_RTCM] * (b"X20" not in self.version)]
        self.keys = {RATE_MEAS: 1000, RATE_NAV: 1, 0x20210003: 1}
        self.keys |= {key + port: 0 for key in outputs for port in PORTS.values()}
        self.keys |= {key + nmea: 1 for key in UBX_KEYS.values() for nmea in (0, 1)}
        self.keys |= dict.fromkeys(RTCM_KEYS.values(), 1)
        self.keys |= dict.fromkeys(BAUD_KEYS.values(), 38_400)
        self.keys |= {} if self.has_sec_sig else {ITFM: 0}
        self.keys |= {WHEEL_TICK_PIN: 1} if b"HPS" in self.version else {}
        self.keys |= dict.fromkeys((GPS, GAL, BDS, QZSS, GLO), 1) | self.factory

    @property
    def baud(self):
        return self.keys.get(BAUD_KEYS.get(self.port))

    @property
    def period_ms(self):
        return self.keys[RATE_MEAS]

    def sends(self, what):
        ubx, number = UBX_KEYS[self.port], PORTS[self.port]
        keys = {"UBX": ubx, "NMEA": ubx + 1, "RAWX": RAWX + number, "SFRBX": SFRBX + number}
        return self.keys[keys[what]]

    def answer(self, kind, payload):
        self.received += 8 + len(payload)
        if kind in self.lacks:
            return None
        if kind == 0x0600:
            return bytes([PORTS[self.port]]) + bytes(19)
        if kind == 0x0A36:
            uart2, inner = (0x0200, 0x0201) if b"X20" in self.version else (0x0201, 0x0200)
            ids = {"UART1": 0x0100, "UART2": uart2, "USB": 0x0300}
            counts = [(ids[port], self.received * (port == self.port)) for port in ids]
            counts += [(each, 7 * self.received) for each in (0x0101, inner)]  # always busy
            return bytes([0, 5]) + bytes(6) + b"".join(struct.pack("<H10xI24x", *c) for c in counts)
        (key,) = struct.unpack_from("<I", payload, 4)
        frame = encode_frame(*kind.to_bytes(2), payload)
        if kind == 0x068B and key in self.keys:
            assert UBXReader.parse(frame, msgmode=POLL).layer == 0
            value = self.keys[key].to_bytes(KEY_BYTES[key >> 28], "little")
            return b"\x01" + payload[1:] + value
        if kind == 0x068A:
            request = UBXReader.parse(frame, msgmode=SET)
            assert (request.ram, request.bbr, request.flash) == (1, 0, 0)
            return self._set(payload[4:])
        return None

    def _set(self, pairs):
        changes = {}
        while pairs:
            key = int.from_bytes(pairs[:4], "little")
            end = 4 + KEY_BYTES[key >> 28]
            assert len(pairs) >= end
            changes[key], pairs = int.from_bytes(pairs[4:end], "little"), pairs[end:]
        if changes.keys() - (self.keys.keys() - self.refuses) or 0 in map(changes.get, self.bound):
            return None
        self.keys |= changes
        self.writes += changes
        self.tracking_restarts += any(key >> 16 == 0x1031 for key in changes)
        return b""


class M8T(Model):
    version = version("FWVER=TIM 1.10", "PROTVER=22.00", "MOD=NEO-M8T-0", hardware="00080000")

    def restart(self):
        self.stored = {(0x0608, b""): struct.pack("<3H", 1000, 1, 1)}
        self.stored[0x0639, b""] = struct.pack("<2I", 0x2D62ACF3, 0x0000031E)
        for number in (1, 3):
            port = struct.pack("<B3xIIHH4x", number, 0x08C0, 9_600 * (number == 1), 7, 3)
            self.stored[0x0600, port[:1]] = port
        for subject in (b"\x02\x15", b"\x02\x13", b"\x0a\x09", b"\x01\x03"):
            self.stored[0x0601, subject] = subject + bytes(6)

    def read(self, kind, subject=b""):
        return UBXReader.parse(encode_frame(*kind.to_bytes(2), self.stored[kind, subject]))

    @property
    def baud(self):
        return (
            struct.unpack_from("<I", self.stored[0x0600, bytes([PORTS[self.port]])], 8)[0] or None
        )

    @property
    def period_ms(self):
        return struct.unpack_from("<H", self.stored[0x0608, b""])[0]

    def sends(self, what):
        number = PORTS[self.port]
        if what in ("UBX", "NMEA"):
            return self.stored[0x0600, bytes([number])][14] & (1 if what == "UBX" else 2)
        return self.stored[0x0601, b"\x02\x15" if what == "RAWX" else b"\x02\x13"][2 + number]

    def answer(self, kind, payload):
        subject = payload[: {0x0600: 1, 0x0601: 2}.get(kind, 0)]
        held = self.stored.get((kind, subject or bytes([PORTS[self.port]]) * (kind == 0x0600)))
        if held is None or payload == subject:
            return held
        assert len(payload) == len(held)
        self.stored[kind, subject] = payload
        self.writes.append(kind)
        return b""


class M8P(M8T):
    version = version("FWVER=HPG 1.40ROV", "PROTVER=20.30", "MOD=NEO-M8P-0", hardware="00080000")

    def restart(self):
        super().restart()
        for subject in (b"\x01\x07", b"\x01\x14", b"\x02\x32"):
            self.stored[0x0601, subject] = subject + bytes(6)
