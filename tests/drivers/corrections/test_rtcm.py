import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from drivers.corrections import rtcm
from drivers.corrections.rtcm import Framer, crc24q, hides_command
from drivers.nmea.fields import sentence
from drivers.receiver.plan import keys_write
from drivers.ubx.frames import encode_frame
from tests.drivers.corrections.streams import frame, frames_in, real_log, wrapped

RESET = encode_frame(0x06, 0x04, b"\xff\xff\x00\x00")


def found(data, step=None):
    framer, step = Framer(), step or len(data)
    fed = [framer.feed(data[at : at + step]) for at in range(0, len(data), step)]
    return [one for frames, _ in fed for one in frames], sum(damaged for _, damaged in fed)


@given(st.binary(max_size=300))
def test_the_crc_is_pyrtcms(data):
    assert crc24q(data) == calc_crc24q(data)


@pytest.mark.parametrize("step", [1, 97, 8_192])
def test_a_real_log_gives_the_frames_that_pyubx2_finds(step):
    expected = frames_in(real_log())
    assert len(expected) == 224
    assert found(real_log(), step)[0] == expected
    assert not any(map(hides_command, expected))


@pytest.mark.parametrize("step", [1, 7, None])
def test_probes_commands_and_fillers_between_frames_are_left_out(step):
    frames = [frame(1, 9), frame(2, 1_029), frame(3)]
    data = b"?WATCH\r\n" + frames[0] + RESET + b"\xd3" + frames[1] + wrapped(b"") + frames[2]
    assert found(data, step) == (frames, 0)


def test_any_wrong_bit_loses_that_frame_alone():
    for bit in range(8 * 20):
        broken = (int.from_bytes(frame(1, 20)) ^ 1 << bit).to_bytes(20)
        assert found(frame(0) + broken + frame(2))[0] == [frame(0), frame(2)]


@pytest.mark.parametrize("step", [1, None])
def test_a_frame_that_is_cut_short_does_not_hold_up_the_next(step):
    assert found(frame(1, 1_000)[:30] + frame(2), step) == ([frame(2)], 1)


def test_a_stream_of_false_starts_costs_few_checks_and_no_memory(monkeypatch):
    checked = []
    monkeypatch.setattr(rtcm, "crc24q", lambda data: checked.append(data) or crc24q(data))
    framer = Framer()
    assert framer.feed(b"\xd3\x03" * 8_000)[0] == []
    assert len(checked) <= 16 and framer.skipped_bytes == 16_000
    assert framer.feed(frame())[0] == [frame()]


@pytest.mark.parametrize(
    "command",
    [
        RESET,
        keys_write(["CFG-RATE-MEAS"], 1_000),
        encode_frame(0x02, 0x41, bytes(8)),  # RXM-PMREQ, which puts it to sleep
        encode_frame(0x09, 0x14, bytes(4)),  # UPD-SOS
        encode_frame(0x13, 0x40, bytes(24)),  # MGA-INI, a false time
        sentence("PUBX,41,1,0007,0003,9600,0"),
        sentence("EIGNQ,RMC"),
    ],
)
def test_a_command_inside_a_sound_frame_is_seen(command):
    assert hides_command(wrapped(b"\x43\x50" + command + b"\0"))


def test_a_command_that_would_end_in_the_next_frame_is_seen():
    sleep = encode_frame(0x02, 0x41, bytes(8))
    for kept in range(3, len(sleep)):  # its start may lie in the CRC, which a sender can choose
        assert hides_command(b"\xd3\x00\x20" + bytes(35 - kept) + sleep[:kept])


def test_ubxs_two_first_bytes_alone_are_no_command():
    assert not hides_command(wrapped(b"\x43\x50\xb5\x62\x99\x01\x02\x00 and $P"))
    assert not hides_command(wrapped(b"\x43\x50\xb5\x62\x02\x01\x02\xf0"))
