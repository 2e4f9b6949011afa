"""The set-up and its supervision, against models of receivers, on a clock of the test's own."""

import pytest

from drivers.corrections.settings import NO_RTK
from drivers.receiver.session import Session
from drivers.receiver.settings import ReceiverSettings
from drivers.receiver.setup import Line
from drivers.ubx.decoder import UbxDecoder
from tests.drivers.receiver.models import (
    BAUD_KEYS,
    F9,
    ITFM,
    M8T,
    MON_RF,
    RATE_MEAS,
    RATE_NAV,
    RAWX,
    SEC_SIG,
    SFRBX,
    UBX_KEYS,
    WHEEL_TICK_PIN,
)
from tests.drivers.ubx.messages import rawx

TICK_MS = 50
USB, UART, NETWORK = Line(True, can_set_baud=False), Line(), Line(can_set_baud=False)
CFG_PRT, MON_COMMS = 0x0600, 0x0A36


class Bench:
    def __init__(self, model, line=None, second_band=True, rtk=NO_RTK, **settings):
        self.model = model
        self.line = line or (USB if model.port == "USB" else UART)
        self.has_power = True
        self.time_ms = 0
        self.sent = []
        self._answer = b""
        self._decoder = UbxDecoder(lambda frame: self.session.observe(frame, self.time_ms / 1000))
        self.session = Session(
            ReceiverSettings(**settings), self.line, self._decoder.counts, 0.0, second_band, rtk
        )

    @property
    def status(self):
        return self.session.status(self._decoder.counts, self.time_ms / 1000)

    def run(self, seconds):
        for _ in range(round(seconds * 1000 / TICK_MS)):
            self.tick()
        return self.status

    def tick(self):
        self.time_ms += TICK_MS
        now_s, data = self.time_ms / 1000, self._answer + self.model.output(self.time_ms)
        data = (data if self._is_in_step() else b"\xfe\x00" * len(data)) if self.has_power else b""
        if data:
            epochs = self._decoder.feed(data)
            self.session.flow.observe(len(data), self._decoder.counts, epochs, now_s)
        request = self.session.step(data, now_s)
        self.sent += [request] if request else []
        self._answer = self.model.hear(request) if self.has_power and self._is_in_step() else b""

    def _is_in_step(self):
        return not self.line.can_set_baud or self.model.baud in (None, self.session.baud)


def is_well(status, rate_hz=10):
    assert (status.problem, status.warning) == (None, None)
    return status.rate_hz == pytest.approx(rate_hz, rel=0.01)


def streaming(model, period_ms=200):
    number = 3 if model.port == "USB" else 1
    model.keys |= {RAWX + number: 1, SFRBX + number: 1, RATE_MEAS: period_ms}
    return model


@pytest.mark.parametrize("port", ["USB", "UART1", "UART2"])
@pytest.mark.parametrize("firmware", ["HPG 1.13", "HPG 1.32", "HPG 1.51", "HPGL1L5 1.40"])
def test_an_f9p_from_the_factory_is_brought_to_ten_hertz(firmware, port):
    model = F9(port, firmware)
    status = Bench(model).run(8)
    assert is_well(status)
    assert (status.model, status.firmware) == ("ZED-F9P", firmware)
    assert status.baud == model.baud == (None if port == "USB" else 460_800)
    assert not model.sends("NMEA")
    jamming_key = SEC_SIG + {"UART1": 1, "UART2": 2, "USB": 3}[port] if model.has_sec_sig else ITFM
    assert model.keys[jamming_key]


@pytest.mark.parametrize(("rate_hz", "solutions_hz"), [(1, 1), (5, 5), (10, 5), (20, 5)])
def test_an_f9p_solves_no_more_often_than_it_can_and_reports_each_second(rate_hz, solutions_hz):
    model = F9(firmware="HPG 1.51")
    assert is_well(Bench(model, rate_hz=rate_hz).run(8), rate_hz)
    assert rate_hz / model.keys[RATE_NAV] == model.keys[MON_RF + 3] == solutions_hz


@pytest.mark.parametrize("firmware", ["HPS 1.21", "HPS 1.30"])
def test_an_f9r_has_its_wheel_tick_pin_turned_off_and_solves_twice_a_second(firmware):
    model = F9("USB", firmware, "ZED-F9R")
    assert is_well((bench := Bench(model)).run(8))
    assert (model.keys[WHEEL_TICK_PIN], model.keys[RATE_NAV]) == (0, 5)
    model.restart()
    assert is_well(bench.run(8))
    assert model.keys[WHEEL_TICK_PIN] == 0


def test_a_status_message_that_is_acknowledged_and_never_sent_is_no_fault():
    (bench := Bench(model := F9())).run(8)
    asked, status = len(bench.sent), bench.run(70)
    assert model.keys[0x2091001D]  # NAV-STATUS, which these models never send
    assert is_well(status) and status.spoofing == "unknown"
    assert len(bench.sent) == asked


@pytest.mark.parametrize("port", ["USB", "UART1", "UART2"])
@pytest.mark.parametrize("kind", [("HPS 1.30", "ZED-F9R"), ("HPG 2.02", "ZED-X20P")])
def test_a_receiver_without_the_older_messages_is_set_up_on_our_port_alone(kind, port):
    model = F9(port, *kind, lacks=[CFG_PRT])
    model.keys |= dict.fromkeys(BAUD_KEYS.values(), 921_600)
    assert is_well(Bench(model, NETWORK).run(8))
    assert [model.keys[RAWX + n] for n in (1, 2, 3)] == [port == p for p in UBX_KEYS]
    assert [model.keys[key + 1] for key in UBX_KEYS.values()] == [port != p for p in UBX_KEYS]


@pytest.mark.parametrize("port", ["USB", "UART1"])
def test_a_receiver_that_names_no_port_is_placed_by_its_baud_rate(port):
    assert is_well(Bench(F9(port, lacks=[CFG_PRT, MON_COMMS]), UART).run(10))


@pytest.mark.parametrize("port", ["USB", "UART1"])
def test_an_m8t_is_set_up_by_the_older_messages(port):
    model = M8T(port)
    status = Bench(model, rate_hz=5).run(12)
    assert is_well(status, 5)
    assert (status.model, status.firmware) == ("NEO-M8T-0", "TIM 1.10")
    assert model.baud == (None if port == "USB" else 460_800)
    assert getattr(model.read(0x0601, b"\x0a\x09"), f"rate{port}") == 5
    assert (model.read(0x0639).enable, model.read(0x0639).bbThreshold) == (1, 3)
    uart = model.read(0x0600, b"\x01")
    assert (uart.inUBX, uart.outUBX, uart.outNMEA) == (1, 1, port != "UART1")


@pytest.mark.parametrize("model", [F9("UART1"), M8T("UART1")], ids=["F9", "M8T"])
def test_a_second_start_writes_nothing(model):
    Bench(model).run(10)
    assert model.writes
    model.writes.clear()
    assert is_well(Bench(model).run(4))
    assert model.writes == []


def test_a_value_that_is_acknowledged_and_not_kept_is_found_by_reading_back():
    class Forgetful(F9):
        def answer(self, kind, payload):
            answer = super().answer(kind, payload)
            self.keys[RATE_MEAS] = 1000
            return answer

    assert "refused CFG-RATE-MEAS" in Bench(Forgetful()).run(5).warning


def test_a_late_answer_is_not_taken_for_the_next_questions():
    class Late(M8T):
        held = None

        def hear(self, data):
            answers = super().hear(data)
            if self.held is None and data[2:8] == bytes.fromhex("060102000215"):
                self.held = answers
                return b""
            if self.held and data:
                answers, self.held = self.held, answers  # from now on, always one behind
            return answers

    model = Late("USB")
    model.stored[0x0601, b"\x02\x15"] = bytes.fromhex("0215000000010000")
    Bench(model).run(9)
    assert model.sends("SFRBX")


@pytest.mark.parametrize("baud", [4_800, 9_600, 57_600, 115_200, 230_400, 921_600])
def test_any_baud_rate_is_found_and_only_a_slow_one_is_raised(baud):
    model = F9("UART1")
    model.keys[BAUD_KEYS["UART1"]] = baud
    assert is_well(Bench(model).run(17))
    assert model.baud == max(baud, 460_800)


def test_the_baud_rate_behind_a_network_server_is_never_changed():
    model = F9("UART1")
    assert is_well(Bench(model, NETWORK).run(8))
    assert model.baud == 38_400


def test_a_full_link_is_named_as_the_cause_of_a_low_rate():
    model = F9("UART1", refuses=[BAUD_KEYS["UART1"]])
    model.signals, model.lose_every = 20, 2
    status = Bench(model).run(15)
    assert status.link_load == pytest.approx(0.87, abs=0.03)
    assert "the link is full at 38400 baud" in status.warning


def test_a_receiver_with_ubx_output_off_is_made_to_answer():
    model = F9()
    model.keys[UBX_KEYS["USB"]] = 0
    assert is_well(Bench(model).run(10))


def test_listening_finds_the_baud_rate_and_never_writes():
    bench = Bench(streaming(F9("UART1")), configure=False)
    assert is_well(bench.run(8), 5)
    assert (bench.status.baud, bench.sent) == (38_400, [])


def test_listening_to_nmea_alone_says_what_to_turn_on():
    bench = Bench(F9(), configure=False)
    assert "only NMEA, no raw measurements (RXM-RAWX): turn them on" in bench.run(40).problem
    assert bench.sent == []


def test_a_receiver_that_cannot_hear_us_is_still_used():
    model = streaming(F9("UART1"))
    model.is_deaf = True
    status = Bench(model).run(10)
    assert (status.problem, status.rate_hz) == (None, pytest.approx(5))
    assert "does not answer" in status.warning


@pytest.mark.parametrize("port", ["USB", "UART1"])
def test_a_receiver_that_falls_back_to_nmea_is_set_up_again_within_five_seconds(port):
    bench = Bench(F9(port))
    bench.run(8)
    bench.model.restart()
    assert bench.run(2.1).problem
    assert bench.run(2.9).problem is None
    assert is_well(bench.run(5))


def test_missing_sfrbx_is_named_and_turned_on_again():
    bench = Bench(F9(), rate_hz=2)
    bench.run(5)
    bench.model.keys[SFRBX + 3] = 0
    problems = {bench.run(0.05).problem for _ in range(1_300)}
    assert problems == {None, "no ephemerides (RXM-SFRBX) for a minute: setting it up again"}
    assert is_well(bench.run(4), 2)


def test_no_sfrbx_is_no_fault_while_there_is_no_sky():
    bench = Bench(streaming(F9(), 1000), configure=False)
    bench.model.signals = bench.model.keys[SFRBX + 3] = 0
    assert is_well(bench.run(70), 1)


def test_a_rate_that_falls_short_is_reported_as_measured():
    bench = Bench(F9())
    bench.model.lose_every = 3
    status = bench.run(10)
    assert (status.problem, status.rate_hz) == (None, pytest.approx(6.67, abs=0.15))
    assert status.warning.startswith("only about 7 of 10 epochs a second arrive")


def test_a_refused_optional_key_is_no_fault():
    assert is_well(Bench(F9(refuses=[ITFM, UBX_KEYS["USB"] + 1])).run(8))


def test_refused_raw_output_is_named_and_retried_slowly():
    bench = Bench(F9(refuses=[RAWX + 3]))
    assert "refused CFG-MSGOUT-UBX_RXM_RAWX_USB" in bench.run(60).problem
    assert 4 <= sum(frame[2:4] == b"\x0a\x04" for frame in bench.sent) <= 7
    bench.model.refuses.clear()
    assert is_well(bench.run(17))


def test_a_key_that_gets_no_answer_is_named():
    class Mute(F9):
        def hear(self, data):
            return b"" if data[2:3] == b"\x06" else super().hear(data)

    assert "no answer about CFG-USBOUTPROT-NMEA" in Bench(Mute()).run(6).problem


def test_no_answer_at_all_is_named_and_retried_slowly():
    bench = Bench(F9())
    bench.model.is_deaf = True
    assert "does not answer" in bench.run(60).problem
    assert len(bench.sent) < 25


@pytest.mark.parametrize("port", ["USB", "UART1"])
@pytest.mark.parametrize("off_s", [0.5, 1.5, 3, 4.5, 6, 8, 9.5])
def test_measurements_flow_within_five_seconds_of_the_powers_return(port, off_s):
    bench = Bench(F9(port))
    bench.run(8)
    bench.has_power = False
    bench.run(off_s)
    bench.has_power = True
    bench.model.restart()
    assert bench.run(5).problem is None


def test_silence_is_named_and_ends_in_a_reopening():
    bench = Bench(F9())
    bench.run(5)
    bench.has_power = False
    assert "silent" in bench.run(2.1).problem
    assert not bench.session.is_dead(bench.time_ms / 1000)
    assert (bench.run(8).rate_hz, bench.status.epoch_age_s) == (None, pytest.approx(10.1))
    assert bench.session.is_dead(bench.time_ms / 1000)


def test_a_receiver_without_a_date_is_told_from_a_silent_one():
    model = F9()
    model.output = lambda time_ms: rawx(time_ms / 1000, week=0)
    assert "not yet found the date" in Bench(model).run(5).problem
