import io
import os
import struct
import time

import can
import pytest
import serial
from pyubx2 import POLL, UBXMessage, UBXReader

from drivers.errors import InputError
from drivers.simulated.cable import Cable
from drivers.simulated.f9p import F9P, RATE_MEAS
from drivers.simulated.live import LiveRobot
from drivers.simulated.route import straight
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from drivers.ubx.decoder import UbxDecoder
from estimator.satellites import satellite_name

PATIENCE_S = 30
RAW_ON = [("CFG_RATE_MEAS", 100), ("CFG_MSGOUT_UBX_RXM_RAWX_USB", 1), ("CFG_USBOUTPROT_NMEA", 0)]
STEPS = list(Simulation(Scenario(2)).steps())


def valset(*pairs):
    return UBXMessage.config_set(1, 0, list(pairs)).serialize()


def parsed(data):
    return [message for _, message in UBXReader(io.BytesIO(data))]


def names(data):
    return [message.identity for message in parsed(data)]


def two_seconds(f9p):
    return b"".join(f9p.output(step.epoch, step.truth) for step in STEPS)


@pytest.fixture
def f9p():
    return F9P(Simulation(Scenario()), warm=False)


def test_it_sends_nmea_until_it_is_configured(f9p):
    assert names(two_seconds(f9p)) == ["GNGGA"] * 2
    assert names(f9p.answer(valset(*RAW_ON))) == ["ACK-ACK"]
    assert len(UbxDecoder().feed(two_seconds(f9p))) == 20
    f9p.answer(valset(("CFG_RATE_MEAS", 500), ("CFG_MSGOUT_UBX_MON_RF_USB", 4)))
    assert sorted(names(two_seconds(f9p))) == ["MON-RF"] + ["RXM-RAWX"] * 4


def test_it_tells_its_version_and_settings(f9p):
    (version,) = parsed(f9p.answer(UBXMessage("MON", "MON-VER", POLL).serialize()))
    assert version.extension_01.rstrip(b"\0") == b"FWVER=HPG 1.51"
    poll = UBXMessage.config_poll(0, 0, ["CFG_RATE_MEAS", "CFG_UART1_BAUDRATE"]).serialize()
    values, ack = parsed(b"".join(f9p.answer(bytes([byte])) for byte in poll))
    assert (values.CFG_RATE_MEAS, values.CFG_UART1_BAUDRATE, ack.identity) == (
        1000,
        38400,
        "ACK-ACK",
    )


@pytest.mark.parametrize("bad", [("CFG_ITFM_ENABLE", 1), ("CFG_RATE_MEAS", 0)])
def test_one_bad_key_refuses_them_all(f9p, bad):
    assert names(f9p.answer(valset(*RAW_ON, bad))) == ["ACK-NAK"]
    assert f9p.settings[RATE_MEAS] == 1000


def test_it_knows_the_keys_of_rtk(f9p):
    messages = ("UBX_NAV_PVT", "UBX_NAV_HPPOSLLH", "UBX_RXM_RTCM")
    for port in ("USB", "UART1", "UART2", "I2C", "SPI"):
        keys = [f"CFG_{port}INPROT_RTCM3X", *(f"CFG_MSGOUT_{name}_{port}" for name in messages)]
        assert names(f9p.answer(valset(*((key, 1) for key in keys)))) == ["ACK-ACK"]


@pytest.mark.parametrize("piece_bytes", [1, 7, 1000])
def test_corrections_between_requests_are_kept_and_never_taken_for_one(f9p, piece_bytes):
    bits = b"\xb5\x62\x06\x8a\xff\x03" + valset(("CFG_RATE_MEAS", 500))
    others = b"\xd3" + len(bits).to_bytes(2) + bits + b"crc", b"\xb5\x62\0\0\xff\xff\xd3$GP"
    data = b"".join(other + valset(("CFG_RATE_NAV", 2)) for other in others)
    pieces = (data[at : at + piece_bytes] for at in range(0, len(data), piece_bytes))
    assert names(b"".join(map(f9p.answer, pieces))) == ["ACK-ACK"] * 2
    assert (f9p.inbox.other, f9p.settings[RATE_MEAS]) == (b"".join(others), 1000)
    f9p.answer(bytes(1_000_000))
    assert len(f9p.inbox.other) < 300_000


def test_it_reports_jamming_as_its_firmware_does(f9p):
    f9p.jammed = True
    polls = UBXMessage("MON", "MON-RF", POLL), UBXMessage("SEC", "SEC-SIG", POLL)
    radio, security = parsed(f9p.answer(b"".join(poll.serialize() for poll in polls)))
    assert (radio.jammingState_01, security.jammingState) == (0, 2)


def test_a_power_cut_loses_settings_and_locks(f9p):
    f9p.answer(valset(*RAW_ON))
    f9p.power_cycle()
    assert f9p.settings[RATE_MEAS] == 1000
    f9p.answer(valset(*RAW_ON))
    first, *_ = UbxDecoder().feed(two_seconds(f9p))
    assert not first.lock_s.any()
    assert (first.phase_cyc != STEPS[0].epoch.phase_cyc).mean() > 0.9
    assert not first.second_band.lock_s.any()
    assert (first.second_band.phase_cyc != STEPS[0].epoch.second_band.phase_cyc).mean() > 0.8


def systems(epoch):
    return "".join(sorted({satellite_name(satellite)[0] for satellite in epoch.satellite}))


def test_it_sends_the_signals_that_are_on_and_only_a_change_costs_the_locks(f9p):
    def after(*pairs):
        assert names(f9p.answer(valset(*pairs))) == ["ACK-ACK"]
        return UbxDecoder().feed(two_seconds(f9p))[0]

    assert after(*RAW_ON, ("CFG_SIGNAL_GPS_L2C_ENA", 1)).lock_s.all()
    fewer = after(("CFG_SIGNAL_GPS_L2C_ENA", 0), ("CFG_SIGNAL_BDS_ENA", 0))
    assert (systems(fewer), systems(fewer.second_band)) == ("EGR", "E")
    assert not fewer.lock_s.any()
    assert after(("CFG_SIGNAL_GAL_E5B_ENA", 0)).second_band is None
    assert names(f9p.answer(valset(("CFG_SIGNAL_GPS_L5_ENA", 1)))) == ["ACK-NAK"]


def test_with_l5_it_is_an_f9p_15b_whose_gps_l5_must_be_turned_on():
    simulation = Simulation(Scenario(second_band="L5"))
    f9p, step = F9P(simulation, warm=False), next(simulation.steps())
    (version,) = parsed(f9p.answer(UBXMessage("MON", "MON-VER", POLL).serialize()))
    assert b"L1L5" in version.extension_01
    for pairs, expected in ((RAW_ON, "CE"), ([("CFG_SIGNAL_GPS_L5_ENA", 1)], "CEG")):
        f9p.answer(valset(*pairs))
        (epoch,) = UbxDecoder().feed(f9p.output(step.epoch, step.truth))
        assert systems(epoch.second_band) == expected


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "port", bytes.upper, lambda: None)
    yield cable
    cable.unplug()


def open_port(path):
    return serial.Serial(str(path), timeout=PATIENCE_S)


def test_a_cable_can_be_silenced_stalled_and_damaged(cable):
    cable.send(b"heard by nobody")
    with open_port(cable.path) as port:
        cable.silence()
        cable.send(b"lost")
        cable.mend()
        cable.stall()
        cable.send(b"\r\x11late")
        time.sleep(0.05)
        assert port.in_waiting == 0
        cable.mend()
        cable.serve()
        assert port.read(6) == b"\r\x11late"
        cable.damage(0.1)
        cable.send(bytes(1000))
        assert 850 < port.read(1000).count(0) < 950


def test_a_reader_that_never_reads_does_not_block_it(cable):
    with open_port(cable.path):
        for _ in range(100):
            cable.send(bytes(10_000))
    assert cable.dropped_bytes > 600_000


def test_unplugging_ends_the_port_and_it_can_return_under_another_name(cable, tmp_path):
    with open_port(cable.path) as port:
        cable.plug(tmp_path / "other")
        with pytest.raises(serial.SerialException):
            port.read(1)
    assert [path.name for path in tmp_path.iterdir()] == ["other"]
    with open_port(tmp_path / "other") as port:
        cable.send(b"back")
        assert port.read(4) == b"back"


def test_a_file_is_neither_replaced_nor_taken_for_a_device(tmp_path):
    (tmp_path / "can").write_text("mine")
    for options in ({}, {"receiver_device": tmp_path / "can"}):
        with pytest.raises(InputError, match=r"in the way|not a serial device"):
            LiveRobot(Scenario(), tmp_path, **options)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("can", "mine")]


def read_epochs(read, count):
    decoder, epochs, limit_mono_s = UbxDecoder(), [], time.monotonic() + PATIENCE_S
    while len(epochs) < count and time.monotonic() < limit_mono_s:
        epochs += decoder.feed(read())
    return epochs


def speed_m_s(bus):
    """Once it is under way."""
    for _ in range(5000):
        message = bus.recv(PATIENCE_S)
        assert message.arbitration_id == 0x221
        if (speed := struct.unpack_from(">h", message.data)[0] / 1000) > 0.99:
            return speed
    return None


DRIVE = Scenario(600, route=[straight(600)], hills_m=0).perfect()


def test_a_live_robot_on_ptys(tmp_path):
    with LiveRobot(DRIVE, tmp_path, time_scale=4) as robot:
        with open_port(robot.receiver.path) as port:
            port.write(valset(*RAW_ON))
            epochs = read_epochs(lambda: port.read(500), 5)
        channel = str(robot.wheels.path)
        with can.Bus(channel, "slcan", bitrate=500_000, sleep_after_open=0) as bus:
            assert speed_m_s(bus) == 1.0
        truth = (tmp_path / "truth.csv").read_text()
    assert epochs[4].time_gps_s - epochs[0].time_gps_s == pytest.approx(0.4, abs=1e-6)
    assert f"\n2400,{epochs[4].time_gps_s % 604_800:.3f}," in truth
    assert [path.name for path in tmp_path.iterdir()] == ["truth.csv"]


def test_a_live_robot_on_a_given_device_and_bus(tmp_path):
    ours, theirs = os.openpty()
    devices = {"receiver_device": tmp_path / "uart", "can_bus": ("virtual", str(tmp_path))}
    devices["receiver_device"].symlink_to(os.ttyname(theirs))
    with (
        can.Bus(str(tmp_path), "virtual") as bus,
        LiveRobot(DRIVE, tmp_path, time_scale=4, **devices),
    ):
        os.write(ours, valset(*RAW_ON))
        assert len(read_epochs(lambda: os.read(ours, 500), 3)) == 3
        assert speed_m_s(bus) == 1.0
    assert devices["receiver_device"].exists()
    os.close(ours)
    os.close(theirs)
