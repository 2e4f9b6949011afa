"""Fuzz targets for the parsers. Each takes a seeded `random.Random` and runs one case."""

import contextlib
import dataclasses
import functools
import gzip
import json
import tempfile
from pathlib import Path

import msgspec
from pyrtcm import calc_crc24q

from agent.config.loading import config_from_values, values_from_file
from agent.control.protocol import parse_request
from agent.errors import UsageError
from agent.state.points import read_points
from drivers.coordinates import parse_point
from drivers.corrections import ntrip, rtcm
from drivers.corrections.addresses import parse_server
from drivers.errors import InputError
from drivers.foreign import foreign_kind
from drivers.gnss_log import GnssLog
from drivers.navigation.assembler import Assembler
from drivers.network.peer import LinkError
from drivers.nmea.fields import checksum
from drivers.poses.settings import OdometrySettings
from drivers.poses.tum import read_poses
from drivers.simulated.scenario import RtkErrors, Scenario
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import frame, ubx_epochs
from drivers.tracks.reference import read_reference
from drivers.ubx.decoder import UbxDecoder
from drivers.ubx.frames import Framer, Kind
from drivers.ubx.sfrbx import read_page
from tests.agent.config import test_loading
from tests.agent.replay import test_wrong_logs
from tests.agent.state import test_points_file
from tests.benchmarks.fuzz_tools import check_finite, damaged, pieces
from tests.drivers.corrections import streams
from tests.drivers.rinex import samples
from tests.drivers.test_files import zipped
from tests.drivers.tracks import test_reference

SCENARIO = Scenario(duration_s=3, rate_hz=1, satellites=10)
REQUESTS = (
    {"command": "status"},
    {"command": "mark", "name": "dock-1"},
    {"command": "at", "name": "dock-1"},
    {"command": "at_place", "lat_deg": 53.25, "lon_deg": -9.5, "height_m": 71.5},
)
POINTS = ("53.26,-9.06,71.5", "53°15'45\"N 9°03'45\"W 71.5 m", "N 53 15,75; W 9 3,75; 71,5")
GGA = b"GNGGA,100443.00,5159.2200000,N,00539.7800000,E,4,12,0.62,11.435,M,43.387,M,0.8,0017"
SERVERS = ("ntrips://me@a.example:2102/VRS_3", "ntrip://me:hunter2@[::1]/M", "tcp://192.0.2.1:5")


@functools.cache
def ubx_frames():
    stream = b"".join(data for _, data in ubx_epochs(Simulation(SCENARIO), warm=True))
    return Framer().feed(stream)


@contextlib.contextmanager
def files(*contents):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(number)) for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        yield paths


def framing(rng):
    """How a stream is split does not matter, and the frames after damage are all found."""
    frames = rng.sample(ubx_frames(), 12)
    before, after = (b"".join(frame(*each) for each in part) for part in (frames[:8], frames[8:]))
    data = damaged(before + b"$GNGGA,1*00\r\n", rng) + after
    whole, split = Framer(), Framer()
    found = whole.feed(data) + whole.finish()
    assert [
        each for piece in pieces(data, rng) for each in split.feed(piece)
    ] + split.finish() == found
    # A 16-bit checksum lets a false frame through now and then, which may swallow true ones.
    assert found[-4:] == frames[8:] or any(each not in frames for each in found)


def payloads(rng):
    """RAWX and SFRBX with wrong content and a right checksum."""
    decoder = UbxDecoder()
    for kind, payload in ubx_frames():
        if rng.random() < (0.7 if kind == Kind.RXM_RAWX else 0.1):
            size = len(payload) if rng.random() < 0.9 else rng.randrange(len(payload))
            payload = (damaged(payload, rng) + payload)[:size]
        check_finite(decoder.feed(frame(kind, payload)))


@functools.cache
def solution_frames():
    scenario = dataclasses.replace(SCENARIO, rtk=RtkErrors(rate_hz=1))
    frames = Framer().feed(b"".join(data for _, data in ubx_epochs(Simulation(scenario))))
    return [each for each in frames if each.kind != Kind.RXM_SFRBX]


def solutions(rng):
    """The receiver's own, in UBX and in GGA, with wrong content and a right checksum."""
    decoder = UbxDecoder(rtk=True)
    for kind, payload in solution_frames():
        if kind != Kind.RXM_RAWX and rng.random() < 0.5:
            payload = (damaged(payload, rng) + payload)[: rng.choice((len(payload), 9))]
        body = damaged(GGA, rng)
        data = frame(kind, payload) + b"$%b*%02X\r\n" % (body, checksum(body))
        check_finite(decoder.feed(data))


def pages(rng):
    """SFRBX pages with wrong bits that got past their parity."""
    assembler = Assembler()
    time_gps_s = SCENARIO.start_gps_s + rng.choice((0, 0, rng.uniform(-5e8, 3e9)))
    for kind, payload in ubx_frames():
        if kind == Kind.RXM_SFRBX and (page := read_page(payload)):
            if rng.random() < 0.3:
                mask = (1 << rng.choice((1, 8, 32, 300))) - 1 << rng.randrange(page.length)
                noise = rng.choice((0, mask, rng.getrandbits(page.length)))
                bits = (page.bits & ~mask | noise & mask) % (1 << page.length)
                page = dataclasses.replace(page, bits=bits)
            check_finite(assembler.add(page, time_gps_s, rng.choice((None, 18))))


@functools.cache
def rinex_pairs():
    values, labelled = samples.values(2e7, (1e8, 1), -500.25, 45), samples.labelled
    satellites = ["G01", "E02", "C20", "R03", "J02"]
    extras = [
        samples.first_time("GLO"),
        labelled("    18    19  2300     7", "LEAP SECONDS"),
        labelled("  1 R04 -7", "GLONASS SLOT / FRQ #"),
        labelled("G   10   1 L1C", "SYS / SCALE FACTOR"),
        labelled("GPSA " + "  1.0000D-08" * 4, "IONOSPHERIC CORR"),
        labelled("GPSB " + "  8.0000D+04" * 4, "IONOSPHERIC CORR"),
    ]
    types = [samples.types(letter, "C1C L1C D1C S1C") for letter in "GERJ"]
    new = samples.header(3.04, "O", *types, samples.types("C", "C2I L2I D2I S2I"), *extras)
    old = samples.header(2.11, "O", samples.old_types("C1 L1 D1 S1 P1 L2"), *extras)
    for second in range(3):
        new += samples.epoch(second, *(name + values for name in [*satellites, "R04"]))
        new += samples.epoch(second, types[0], flag=4)
        old += samples.old_epoch(second, satellites * 3, *[values, ""] * 15)
    records = [samples.glonass("R03", -4), *(samples.kepler(n) for n in satellites if n != "R03")]
    ionosphere = ["> ION G01 LNAV", *samples.record("   ", "2024 02 07 12 00 00", [1e-8] * 9)]
    version_2, version_3, version_4 = (samples.header(v, "N", *extras) for v in (2.11, 3.04, 4.0))
    version_2 += [line[1:] for line in samples.kepler("G01")]
    version_3 += [line for record in records for line in record]
    version_4 += ionosphere + [line for r in records for line in (f"> EPH {r[0][:3]} LNAV", *r)]
    pairs = (old, version_2), (new, version_3), (new, version_4)
    return [["\n".join(lines).encode() for lines in pair] for pair in pairs]


def rinex(rng):
    contents = list(rng.choice(rinex_pairs()))
    pack = rng.choice([bytes] * 8 + [gzip.compress, lambda data: zipped({"a": data})])
    which = rng.randrange(2)
    contents[which] = damaged(pack(contents[which]), rng)
    with files(*contents) as paths, contextlib.suppress(InputError):
        for message in GnssLog(paths[0], paths[1:]):
            check_finite(message)


def poses(rng):
    rows = [("time", "x", "y", "z", "qx", "qy", "qz", "qw")]
    rows += [(1.7e9 + step / 10, step / 10, 0.5, 0.25, 0.0, 0.0, 0.6, 0.8) for step in range(12)]
    separator = rng.choice(" ,;\t")
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    with files(damaged(text.encode(), rng)) as [path], contextlib.suppress(InputError):
        for motion in read_poses(path, OdometrySettings()):
            check_finite(motion)
            assert motion.end_gps_s > motion.start_gps_s


def references(rng):
    text = rng.choice([test_reference.TRUTH, test_reference.UTC, test_reference.POS])
    with files(damaged(text.encode(), rng)) as [path], contextlib.suppress(InputError):
        found = read_reference(path, test_reference.START_GPS_S)
        assert all(abs(found.lat_deg) <= 90) and all(abs(found.time_gps_s) < 1e12)


def stored_points(rng):
    with files(damaged(test_points_file.TEXT.encode(), rng)) as [path]:
        found = read_points(path)
        assert all(abs(point.position.lat_deg) <= 90 for point in found.points.values())
        msgspec.json.encode(found)  # it goes into the status


def configuration(rng):
    text = damaged(test_loading.TEXT.encode(), rng)
    with files(text) as [path], contextlib.suppress(UsageError):
        config_from_values(values_from_file(path))


def foreign_logs(rng):
    make = rng.choice([test_wrong_logs.sbf, test_wrong_logs.sbp, bytes])
    head = streams.frame() + b"".join(make(rng.randbytes(20)) for _ in range(4))
    assert foreign_kind(damaged(head, rng)) != ""


def requests(rng):
    """The status socket's."""
    try:
        request = parse_request(damaged(json.dumps(rng.choice(REQUESTS)).encode(), rng))
    except ValueError as error:
        msgspec.json.encode(str(error))  # it is sent back
    else:
        assert parse_request(msgspec.json.encode(request)) == request


def points(rng):
    with contextlib.suppress(InputError):
        point = parse_point(damaged(rng.choice(POINTS).encode(), rng).decode(errors="replace"))
        assert abs(point.lat_deg) <= 90 and abs(point.lon_deg) <= 180 and point.height_m <= 1e4


def corrections(rng):
    """Only sound RTCM comes out of a damaged stream, and the frames after damage are all found."""
    frames = [streams.frame(rng.random(), rng.choice((9, 25, 300, 1029))) for _ in range(6)]
    data = damaged(b"".join(frames[:4]) + b"\xd3\x03\xff", rng) + b"".join(frames[4:])
    framer = rtcm.Framer()
    found = [each for piece in pieces(data, rng) for each in framer.feed(piece)[0]]
    for each in found:
        assert each in data and calc_crc24q(each) == 0
        assert len(each) == 6 + int.from_bytes(each[1:3])
    # The framer gives up on a piece that is full of false starts, to bound its work.
    assert found[-2:] == frames[4:] or len(rtcm._START.findall(data)) > rtcm._MOST_FAILURES


def caster_replies(rng):
    """How a reply is split does not matter, and a refusal never quotes it."""
    table = b"Content-Type: gnss/sourcetable\r\n\r\nSTR;BASE\r\n"
    chunks = b"".join(streams.chunk(streams.frame(serial)) for serial in range(4)) + b"0\r\n\r\n"
    replies = (
        *(streams.CHUNKED + chunks, streams.ICY + streams.frame(), b"ERROR - hunter2\r\n"),
        *(b"HTTP/1.1 200 OK\r\n" + table, b"HTTP/1.0 401 hunter2\r\n", b"SOURCETABLE 200 OK\r\n"),
    )
    data = damaged(rng.choice(replies), rng)

    def outcome(parts):
        reply = ntrip.Reply(parse_server("ntrip://me@caster.example/BASE"), has_password=True)
        try:
            return b"".join(map(reply.feed, parts))
        except LinkError as error:
            assert "hunter2" not in str(error)
            return str(error)

    assert outcome([data]) == outcome(pieces(data, rng))


def caster_addresses(rng):
    """Whatever is taken makes one request, with no line of its own in it."""
    text = damaged(rng.choice(SERVERS).encode(), rng).decode(errors="replace")
    try:
        server = parse_server(text)
    except ValueError as error:
        assert "hunter2" not in str(error)
    else:
        if server.url.startswith("ntrip"):
            assert ntrip.request(server, None, None).count(b"\n") == 6 + bool(server.user)


TARGETS = {
    target.__name__: target
    for target in (
        *(framing, payloads, solutions, pages, rinex, poses, requests, points),
        *(references, stored_points, configuration, foreign_logs),
        *(corrections, caster_replies, caster_addresses),
    )
}
