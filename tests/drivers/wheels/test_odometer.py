import math
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.wheels.odometer import Odometer
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import EXTENDED, Frame, Quantity
from tests.drivers.wheels.vehicles import VEHICLES, agilex_frame, decode, frames_of, gaps, speed_m_s


def counted(counts, count_m=0.001, bits=32, **keys):
    """The motions of one encoder that sends these counts, 20 ms apart."""
    size = {"wheel_diameter_m": 1000 * count_m / math.pi, "counts_per_turn": 1000}
    settings = WheelSettings(profile="canopen", nodes=(1,), pdo_bits=bits, **size, **keys)
    data = ((count % (1 << bits)).to_bytes(bits // 8, "little") for count in counts)
    return decode(settings, (Frame(0.02 * n, 0x181, one) for n, one in enumerate(data)))


def travel_m(motions):
    return sum(motion.forward_m for motion in motions)


def assert_stands(motions):
    assert {motion.forward_m for motion in motions} == {0}


@pytest.mark.parametrize(
    ("counts", "keys", "step"),
    [
        ([2147483640, -2147483646], {}, 10),
        ([3, 65533], {"bits": 16}, -6),
        ([8998, 2], {"counter_modulus": 9000}, 4),
        ([8999, 0], {"counter_modulus": 9001}, 2),
    ],
)
def test_a_counter_that_wraps_gives_the_true_travel(counts, keys, step):
    assert travel_m(counted(counts, **keys)) == pytest.approx(step / 1000)


@pytest.mark.parametrize("before", [523_000, 300])
def test_a_controller_that_restarts_gives_a_gap_and_no_motion(before):
    motions = counted([before - 40, before - 20, before, 0, 20, 40])
    assert [speed_m_s(motion) for motion in motions] == pytest.approx([1.0] * 2)
    assert gaps(motions) == [pytest.approx((0.04, 0.06))]


def test_the_first_count_is_only_a_baseline():
    assert_stands(counted([523_000] * 5))
    assert_stands(counted([0, 523_000, 523_000, 523_000]))


def test_one_wild_count_moves_nothing():
    assert_stands(counted([0, 0, 0, 900, 0, 0, 0]))


def test_a_sudden_real_change_of_speed_is_taken_up_again():
    motions = counted([0, 0, 0, 200, 400, 600, 800])
    assert speed_m_s(motions[-1]) == pytest.approx(10)


def test_creeping_adds_up_to_the_true_travel():
    motions = counted([int(0.02 * 0.02 * n / 0.006 + 1e-9) for n in range(3001)], count_m=0.006)
    assert travel_m(motions) == pytest.approx(1.2)
    assert not gaps(motions)


@pytest.mark.parametrize("vehicle", ["agilex", "agilex counters", "odrive", "canopen speeds"])
def test_bursts_give_no_speed_spikes(vehicle):
    sent = frames_of(vehicle, ((0.02 * n, 1.0, 0.0) for n in range(500)))
    queued = []
    for frame in sent:
        burst, place = divmod(round(frame.stamp_s / 0.02), 5)
        queued.append(frame._replace(stamp_s=0.1 * burst + 0.0003 * place))
    motions = decode(VEHICLES[vehicle][1], queued)
    assert [speed_m_s(motion) for motion in motions] == pytest.approx([1.0] * 99, abs=0.01)


def test_silence_is_unknown_travel():
    times_s = [*(0.02 * n for n in range(51)), *(11 + 0.02 * n for n in range(51))]
    motions = decode(WheelSettings(), (agilex_frame(time_s, 1.0) for time_s in times_s))
    assert gaps(motions) == [(1.0, 11.0)]
    assert travel_m(motions) == pytest.approx(2.0)


@pytest.mark.parametrize("rate_hz", [1, 2, 10, 1000])
def test_slow_and_fast_senders(rate_hz):
    sent = (agilex_frame(n / rate_hz, 1.0) for n in range(10 * rate_hz + 1))
    motions = decode(WheelSettings(), sent)
    assert motions[0].start_gps_s <= 5
    assert travel_m(motions) == pytest.approx(10 - motions[0].start_gps_s, abs=0.02)
    assert len(motions) < 700


@pytest.mark.parametrize("frames", [100, 101, 102])
@pytest.mark.parametrize("rate_hz", [10, 40, 50, 100])
def test_the_last_frame_before_a_silence_is_reported(rate_hz, frames):
    odometer, motions = Odometer(wheel_layout(WheelSettings()), WheelSettings()), []
    for time_s in (n / rate_hz for n in range(frames)):
        motions += [odometer.feed(agilex_frame(time_s, 1.0)), odometer.flush(time_s + 0.004)]
    motions += [odometer.flush(time_s + 0.01 * n) for n in range(1, 10)]
    assert max(motion.end_gps_s for motion in motions if motion) == time_s


def test_wheels_that_report_at_different_times_show_no_turn():
    jitter = random.Random(1)
    sent = [(0.1 * n, 0x009) for n in range(50)] + [(0.033 * n + 0.02, 0x029) for n in range(150)]
    sent = sorted((time_s + jitter.uniform(0, 0.005), can_id) for time_s, can_id in sent)
    frames = (Frame(t, can_id, struct.pack("<f4x", 2 * t)) for t, can_id in sent)
    motions = decode(WheelSettings(profile="odrive"), frames)
    assert max(abs(motion.turn_rad) for motion in motions) < 1e-5
    assert travel_m(motions) == pytest.approx(2 * 4.88 * math.pi * 0.33, rel=0.01)
    assert not gaps(motions)


def test_one_wheel_alone_is_no_motion():
    sent = frames_of("odrive", ((0.02 * n, 1.0, 0.0) for n in range(200)))
    heard = (frame for frame in sent if frame.can_id == 0x009 or not 1 < frame.stamp_s < 3)
    assert gaps(decode(WheelSettings(profile="odrive"), heard)) == [(1.0, 3.0)]


def test_speed_goes_on_when_the_curvature_stops():
    sent = frames_of("isobus", ((0.1 * n, 1.0, 0.1) for n in range(30)))
    heard = (frame for frame in sent if frame.can_id != EXTENDED | 0x0CACFF1C or frame.stamp_s < 1)
    motions = decode(WheelSettings(profile="isobus"), heard)
    assert (motions[0].turn_rad, motions[-1].turn_rad) == (pytest.approx(0.01), None)
    assert not gaps(motions)


def test_scales_apply_to_distance_and_turn():
    samples = [(0.0, 1.0, 0.01), (0.1, 1.0, 0.01)]
    scales = {"distance_scale": 2.0, "turn_scale": -3.0}
    (gyro,) = decode(WheelSettings(**scales), frames_of("agilex", samples))
    (wheels,) = decode(WheelSettings(profile="odrive", **scales), frames_of("odrive", samples))
    assert (gyro.forward_m, gyro.turn_rad) == pytest.approx((0.2, -0.003), rel=1e-3)
    assert (wheels.forward_m, wheels.turn_rad) == pytest.approx((0.2, -0.006), rel=1e-3)


@pytest.mark.parametrize("vehicle", VEHICLES)
@given(seed=st.integers(0, 2**32))
def test_any_bytes_give_finite_motions_in_order_and_the_drive_after_them_is_right(vehicle, seed):
    source = random.Random(seed)
    ids = [frame.can_id for frame in frames_of(vehicle, [(0, 0, 0)])]
    frames, time_s = [], 0.0
    for _ in range(40):
        time_s += source.choice([0, 0.001, 0.02, 0.02, 0.1, -0.01, 2])
        frames.append(Frame(time_s, source.choice(ids), source.randbytes(source.choice([2, 8, 8]))))
    frames += frames_of(vehicle, ((time_s + 2 + n / 10, 1.0, 0.0) for n in range(6)))
    motions, end_s = decode(VEHICLES[vehicle][1], frames), -math.inf
    is_counted = wheel_layout(VEHICLES[vehicle][1]).travel[0].quantity is Quantity.COUNTER
    longest_m = 100 * 1.5 if is_counted else math.inf  # a wild speed is the estimator's to refuse
    for motion in motions:
        assert end_s <= motion.start_gps_s < motion.end_gps_s
        assert math.hypot(motion.forward_m, motion.left_m) < longest_m
        assert math.isfinite(motion.turn_rad or 0)
        end_s = motion.end_gps_s
    after = [motion for motion in motions if motion.start_gps_s >= time_s + 2]
    assert travel_m(after) == pytest.approx(0.5, abs=0.03)
