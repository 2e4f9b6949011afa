import contextlib
import json
import socket
import time

import pytest

from drivers.clocks import GnssClock
from drivers.poses.link import PoseDecoder, Poses
from drivers.poses.settings import OdometrySettings
from tests.drivers.wheels.vehicles import gaps, speed_m_s


def datagram(x_m, **keys):
    pose = {"x_m": x_m, "y_m": 0, "z_m": 0, "qx": 0, "qy": 0, "qz": 0, "qw": 1}
    return json.dumps(pose | keys).encode()


@pytest.fixture
def clock():
    clock = GnssClock()
    clock.observe(1e9, 0.0)
    return clock


def feed(decoder, arrivals):
    return list(filter(None, (decoder.feed(*arrival) for arrival in arrivals)))


def test_the_sender_s_stamps_undo_uneven_delivery(clock):
    sent = [(datagram(n / 10, time_s=77 + n / 10), "a", n / 10 + n % 2 * 0.08) for n in range(20)]
    motions = feed(PoseDecoder(OdometrySettings(), clock), sent)
    assert list(map(speed_m_s, motions)) == pytest.approx([1.0] * 19, abs=1e-4)


def test_a_second_sender_is_heard_only_after_the_first_and_in_its_own_frame(clock):
    first = [(datagram(n / 10), "a", n / 10) for n in range(10)]
    second = [(datagram(n / 10 + 0.15), "b", n / 10 + 0.05) for n in range(1, 30)]
    motions = feed(
        PoseDecoder(OdometrySettings(), clock), sorted(first + second, key=lambda a: a[2])
    )
    assert list(map(speed_m_s, motions)) == pytest.approx([1.0] * 24, abs=1e-4)
    assert len(gaps(motions)) == 1


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\xff\x00", "malformed"),
        (b'{"x": 1}', "x_m"),
        (datagram(float("nan")), "malformed"),
        (datagram(1e300), "metres"),
        (datagram(0, qw=0), "quaternion"),
        (datagram(0, time_s=1.7e18), "seconds"),
        (datagram(0, note="x" * 5000), "4096 bytes"),
        (b'{"a":' + b"[" * 4000, ""),
    ],
    ids=range(8),
)
def test_what_is_no_pose_is_counted_and_explained(clock, data, words):
    decoder = PoseDecoder(OdometrySettings(), clock)
    assert (decoder.feed(data, "a", 0.0), decoder.errors) == (None, 1)
    assert words in decoder.refusal[1]


def test_poses_flow_once_a_taken_port_is_free(clock):
    holder = socket.socket(type=socket.SOCK_DGRAM)
    holder.bind(("127.0.0.1", 0))
    address = holder.getsockname()
    poses = Poses(OdometrySettings(port=address[1]), clock)
    with contextlib.closing(poses), socket.socket(type=socket.SOCK_DGRAM) as sender:
        assert poses.poll(0.0) == []
        assert "in use" in poses.status(0.0).problem
        holder.close()
        poses.poll(2.0)
        assert "no steady poses" in poses.status(2.0).problem

        # Read long after they came, they still have the times at which they came.
        motions, end_s = [], time.monotonic() + 30
        while len(motions) < 2 and time.monotonic() < end_s:
            for _ in range(3):
                sender.sendto(datagram(0.0), address)
                time.sleep(0.03)
            motions = poses.poll(time.monotonic())
        assert len(motions) >= 2
        assert poses.status(time.monotonic()).flowing


def test_poses_are_off_and_on_loopback_by_default(clock):
    poses = Poses(OdometrySettings(), clock)
    assert (poses.poll(0.0), poses.status(0.0).enabled) == ([], False)
    assert OdometrySettings().host == "127.0.0.1"
