"""What RTK adds to the set-up, against models of receivers."""

import hashlib

import pytest

from drivers.corrections.settings import RtkSettings
from tests.drivers.receiver.models import (
    BAUD_KEYS,
    F9,
    HPPOSLLH,
    M8P,
    M8T,
    MON_RF,
    PORTS,
    PVT,
    RATE_NAV,
    RTCM_KEYS,
    RXM_COR,
    RXM_RTCM,
)
from tests.drivers.receiver.test_session import NETWORK, Bench, is_well, streaming

USED, RELAYED = RtkSettings(enabled=True), RtkSettings(corrections="outputs")
BOTH = RtkSettings(enabled=True, corrections="outputs")


def f9r(port="USB"):
    return F9(port, "HPS 1.30", "ZED-F9R")


def x20(port="USB"):
    return F9(port, "HPG 2.02", "ZED-X20P")


def rtk_outputs(model):
    keys = (key + number for key in (PVT, HPPOSLLH, RXM_RTCM, RXM_COR) for number in PORTS.values())
    return {key - PORTS[model.port]: model.keys[key] for key in keys if model.keys.get(key)}


@pytest.mark.parametrize(
    ("model", "digest"),
    [
        (F9("USB"), "6f2da844a11295c5"),
        (F9("UART1", "HPG 1.51"), "b9f78106965d03dc"),
        (x20("UART1"), "3d26da6dccec5671"),
        (M8T("UART1"), "16ad37e6a0625133"),
    ],
)
def test_with_rtk_off_the_requests_are_those_of_a_set_up_that_knows_no_rtk(model, digest):
    (bench := Bench(model)).run(10)
    assert hashlib.sha256(b"".join(bench.sent)).hexdigest().startswith(digest)


@pytest.mark.parametrize("port", PORTS)
@pytest.mark.parametrize(("make", "receipt"), [(F9, RXM_RTCM), (f9r, RXM_RTCM), (x20, RXM_COR)])
def test_the_solution_comes_on_our_port_and_rtcm_goes_in_there(make, receipt, port):
    model = make(port)
    model.keys |= dict.fromkeys(RTCM_KEYS.values(), 0)
    assert is_well(Bench(model, rtk=BOTH).run(10))
    assert rtk_outputs(model) == {PVT: 1, HPPOSLLH: 1, receipt: 1}
    assert [name for name, key in RTCM_KEYS.items() if model.keys[key]] == [port]


@pytest.mark.parametrize(
    ("rtk", "outputs", "takes_rtcm"),
    [
        (USED, {PVT: 1, HPPOSLLH: 1, RXM_RTCM: 1}, 0),
        (RELAYED, {}, 1),
        (RtkSettings(corrections="ntrip://host/M"), {PVT: 5}, 1),  # once a second, for its GGA
        (RtkSettings(corrections="ntrip://host/M", send_position=False), {}, 1),
    ],
)
def test_only_what_is_needed_is_turned_on(rtk, outputs, takes_rtcm):
    model = F9()
    model.keys[RTCM_KEYS["USB"]] = 0
    assert is_well(Bench(model, rtk=rtk).run(8))
    assert (rtk_outputs(model), model.keys[RTCM_KEYS["USB"]]) == (outputs, takes_rtcm)


@pytest.mark.parametrize("rtk", [USED, RELAYED])
@pytest.mark.parametrize(
    ("make", "rate_hz", "solutions_hz"),
    [(F9, 10, 5), (F9, 20, 5), (F9, 4, 4), (f9r, 10, 2), (f9r, 5, 5 / 3), (f9r, 1, 1)],
)
def test_solutions_stay_within_the_models_rate(make, rate_hz, solutions_hz, rtk):
    model = make()
    assert is_well(Bench(model, rate_hz=rate_hz, rtk=rtk).run(8), rate_hz)
    assert rate_hz / model.keys[RATE_NAV] == solutions_hz
    assert model.keys[MON_RF + 3] == round(solutions_hz)


def test_an_m8p_is_set_up_with_the_older_messages():
    model = M8P("UART1")
    assert is_well(Bench(model, rtk=BOTH).run(12))
    rate, port = model.read(0x0608), model.read(0x0600, b"\x01")
    assert (rate.measRate, rate.navRate) == (100, 2)
    assert (port.inUBX, port.inNMEA, port.inRTCM3, port.baudRate) == (1, 1, 1, 460_800)
    for subject in (b"\x01\x07", b"\x01\x14", b"\x02\x32"):
        assert model.read(0x0601, subject).rateUART1 == 1


@pytest.mark.parametrize(
    ("refuses", "words"),
    [
        ([RTCM_KEYS["USB"], HPPOSLLH + 3], "RTCM 3 input, so corrections are of no use"),
        ([PVT + 3], "NAV-PVT, so RTK can't be used"),
        ([HPPOSLLH + 3], "NAV-HPPOSLLH, so its positions are rounded"),
        ([RXM_RTCM + 3, RXM_COR + 3], "RXM-RTCM, so the corrections' station is unknown"),
        ([RATE_NAV], "to solve less often: lower receiver.rate_hz to 5"),
    ],
)
def test_a_refusal_is_a_warning_and_is_not_asked_again(refuses, words):
    model = F9(refuses=refuses)
    model.keys[RTCM_KEYS["USB"]] = 0
    status = (bench := Bench(model, rtk=BOTH)).run(8)
    assert status.problem is None and f"the receiver refused {words}" in status.warning
    asked = len(bench.sent)
    assert bench.run(40).warning == status.warning and len(bench.sent) == asked


def test_the_solution_counts_in_the_links_load():
    def baud_after_set_up(rtk):
        model = F9("UART1")
        model.keys[BAUD_KEYS["UART1"]] = 57_600  # two epochs a second take 56,560
        Bench(model, rate_hz=2, rtk=rtk).run(15)
        return model.baud

    assert (baud_after_set_up(RELAYED), baud_after_set_up(USED)) == (57_600, 460_800)
    status = Bench(x20("UART1"), NETWORK, rtk=USED).run(8)
    assert "38400 baud carries 4 signals" in status.warning


@pytest.mark.parametrize("configure", [True, False])
@pytest.mark.parametrize("baud", [9_600, 38_400, 460_800])
def test_corrections_wait_for_the_baud_rate_that_will_stay(baud, configure):
    model = streaming(F9("UART1"))
    model.keys[BAUD_KEYS["UART1"]] = baud
    bench, offered = Bench(model, rtk=BOTH, configure=configure), set()
    for _ in range(300):
        bench.tick()
        if byte_s := bench.session.correction_byte_s(bench.time_ms / 1000):
            offered.add((round(10 / byte_s), model.baud))
    assert offered == {(model.baud, model.baud)}


def test_corrections_stop_while_the_receiver_is_not_heard():
    (bench := Bench(F9(), rtk=BOTH)).run(5)
    assert bench.session.correction_byte_s(bench.time_ms / 1000) == 0
    bench.has_power = False
    bench.run(2.1)
    assert bench.session.correction_byte_s(bench.time_ms / 1000) is None
