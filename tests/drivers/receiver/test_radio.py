import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import GET, UBXMessage

from drivers.receiver.identity import Identity, read_identity
from drivers.receiver.radio import Radio
from drivers.ubx.frames import Frame, Framer, Kind
from tests.drivers.receiver.models import version


def built(name, **fields):
    return Framer().feed(UBXMessage(name[:3], name, GET, **fields).serialize())[0]


def states(*frames, age_s=1.0):
    radio = Radio()
    for frame in frames:
        radio.observe(frame, 0.0)
    return radio.states(age_s)


def test_the_worst_band_counts():
    bands = {"jammingState_01": 1, "antStatus_01": 2, "jammingState_02": 3, "antStatus_02": 2}
    assert states(built("MON-RF", nBlocks=2, **bands)) == ("critical", "unknown", "ok")


@pytest.mark.parametrize("bands", [1, 2])
@pytest.mark.parametrize(("status", "antenna"), [(1, "unknown"), (2, "ok"), (4, "open")])
def test_an_f9rs_short_blocks_tell_the_antenna_and_no_jamming(status, antenna, bands):
    blocks = (bytes([band, status, 1, 15]) + bytes(8) + b"\xff" * 8 for band in range(bands))
    frame = Frame(Kind.MON_RF, bytes([0, bands, 0, 0]) + b"".join(blocks))
    assert states(frame) == ("unknown", "unknown", antenna)


def test_blocks_of_an_unknown_size_tell_nothing():
    assert states(Frame(Kind.MON_RF, bytes([0, 2, 0, 0]) + b"\3" * 56)) == ("unknown",) * 3


def test_an_m8_reports_in_mon_hw():
    frames = built("MON-HW", jammingState=2, aStatus=3), built("NAV-STATUS", spoofDetState=1)
    assert states(*frames) == ("warning", "ok", "short")


@pytest.mark.parametrize(
    "payload", [bytes([1, 0, 0, 0, 0b101, 0, 0, 0, 0b111, 0, 0, 0]), bytes([2, 0b0111101, 0, 0])]
)
def test_sec_sig_counts_where_mon_rf_is_always_unknown(payload):
    frames = Frame(Kind.SEC_SIG, payload), built("MON-RF", nBlocks=1, antStatus_01=4)
    assert states(*frames) == ("warning", "critical", "open")
    assert states(*frames, age_s=11.0) == ("unknown",) * 3


@given(st.sampled_from(Kind), st.binary(max_size=80))
def test_any_payload_gives_known_words(kind, payload):
    words = {"unknown", "ok", "warning", "critical", "short", "open"}
    assert set(states(Frame(kind, payload))) <= words
    assert read_identity(payload).firmware.isprintable()


def test_old_firmware_is_identified_without_its_model():
    identity = read_identity(version("PROTVER 17.00", "GPS;GLO", hardware="00080000"))
    assert identity == Identity("u-blox M8", "EXT CORE 1.00 (0fa0ae)", 17.0)
    assert not identity.has_keys
