"""The choice of signals, against models of receivers."""

import logging

import pytest

from drivers.receiver.bands import baud_needed, signals_that_fit
from tests.drivers.receiver.models import (
    B2A,
    B2I,
    BAUD_KEYS,
    BDS,
    E5A,
    E5B,
    F9,
    GLO_L2,
    GPS,
    L2C,
    L5,
    L5_HEALTH,
    M8T,
    QZSS_L2C,
    QZSS_L5,
)
from tests.drivers.receiver.test_session import NETWORK, Bench, is_well


def f9p_15b(port="USB", **more):
    return F9(port, "HPGL1L5 1.40", **more)


def x20(port="USB", **more):
    return F9(port, "HPG 2.02", "ZED-X20P", **more)


def with_off(model, *keys):
    model.keys |= dict.fromkeys(keys, 0)
    return model


def signals_on(model):
    return {key for key in model.factory if model.keys[key]}


def test_an_f9p_from_the_factory_keeps_its_locks():
    model = F9()
    assert is_well(Bench(model).run(8))
    assert model.tracking_restarts == 0


def test_an_f9p_gets_the_signals_that_are_off_in_one_restart():
    model = with_off(F9(), B2I, E5B, L2C, QZSS_L2C, GLO_L2)
    assert is_well(Bench(model).run(8))
    assert (signals_on(model), model.tracking_restarts) == ({L2C, E5B, B2I, QZSS_L2C}, 1)


@pytest.mark.parametrize("port", ["USB", "UART1"])
@pytest.mark.parametrize("build", [f9p_15b, x20])
def test_an_l5_model_gets_l5_e5a_and_b2a_after_the_health_override(build, port):
    model = with_off(build(port), E5A, B2A)
    assert is_well(Bench(model).run(10))
    assert signals_on(model) >= {L5_HEALTH, L5, E5A, B2A, QZSS_L5}
    assert model.writes.index(L5_HEALTH) < model.writes.index(L5)
    assert model.tracking_restarts == 1


@pytest.mark.parametrize("second_band", [True, False])
@pytest.mark.parametrize("build", [F9, f9p_15b, x20])
def test_a_second_start_writes_nothing(build, second_band):
    model = build()
    Bench(model, second_band=second_band).run(8)
    model.writes.clear()
    assert is_well(Bench(model, second_band=second_band).run(8))
    assert model.writes == []


def test_a_power_cycle_is_followed_by_the_signals_again():
    bench = Bench(f9p_15b())
    bench.run(8)
    bench.model.restart()
    assert is_well(bench.run(12))
    assert signals_on(bench.model) >= {L5, L5_HEALTH}


def test_a_system_that_is_off_stays_off_and_costs_no_restart():
    model = with_off(f9p_15b(), GPS, BDS, B2A)
    assert is_well(Bench(model).run(8))
    assert (signals_on(model), model.tracking_restarts) == ({E5A, QZSS_L5}, 0)


def test_a_receiver_whose_owner_chose_l5_over_l2_is_left_so():
    model = with_off(F9(firmware="TIM 2.20", model="ZED-F9T"), L2C)
    model.keys[L5] = 1
    assert is_well(Bench(model).run(8))
    assert model.tracking_restarts == 0


def test_one_refused_signal_is_named_and_does_not_hold_back_the_rest(caplog):
    caplog.set_level(logging.INFO)
    model = with_off(x20(refuses=[L5, L5_HEALTH]), E5A, B2A)
    assert is_well(Bench(model).run(10))
    assert signals_on(model) >= {E5A, B2A}
    assert "refused GPS L5, and" in caplog.text


@pytest.mark.parametrize("second_band", [True, False])
def test_receivers_with_one_band_go_on_without_a_word(second_band, caplog):
    caplog.set_level(logging.INFO)
    with_keys = F9("UART1")
    for key in with_keys.factory:
        del with_keys.keys[key]
    for model in (with_keys, M8T("UART1")):
        assert is_well(Bench(model, second_band=second_band, baud=115_200).run(12))
    assert "refused" not in caplog.text


def test_one_band_turns_off_all_else_in_an_x20():
    model = x20()
    assert is_well(Bench(model, second_band=False).run(8))
    assert (signals_on(model), model.tracking_restarts) == (set(), 1)


@pytest.mark.parametrize("build", [F9, f9p_15b])
def test_an_f9p_refuses_one_band_and_is_left_as_it_is(build):
    model = build()
    before = signals_on(model)
    assert is_well(Bench(model, second_band=False).run(8))
    assert (signals_on(model), model.tracking_restarts) == (before, 0)


def test_a_uart_is_raised_for_three_bands_where_two_would_fit():
    models = F9("UART1"), x20("UART1")
    for model in models:
        model.keys[BAUD_KEYS["UART1"]] = 57_600
        assert is_well(Bench(model, rate_hz=2).run(20), 2)
    assert [model.baud for model in models] == [57_600, 460_800]


def test_a_slow_link_falls_back_to_one_band_once_and_says_why():
    model = x20("UART1")
    bench = Bench(model, baud=230_400)
    status = bench.run(10)
    assert (status.problem, signals_on(model)) == (None, set())
    assert status.warning.startswith(
        "no room for GPS L5, GAL E5A, BDS B2A, QZSS L5: "
        "230400 baud carries 68 signals at 10 Hz, and a full sky has 120; use USB"
    )
    bench.sent.clear()
    assert (bench.run(40).warning, bench.sent) == (status.warning, [])
    assert Bench(model, baud=230_400).run(8).warning == status.warning
    assert model.tracking_restarts == 1


def test_a_slow_link_behind_a_serial_server_gets_no_more_signals():
    model = f9p_15b("UART1")
    warning = Bench(model, NETWORK).run(8).warning
    assert warning.startswith("no room for GPS L5: 38400 baud carries 8 signals")
    assert model.tracking_restarts == 0


def test_a_slow_link_is_no_warning_if_no_signal_is_lost_or_wanted():
    assert is_well(Bench(F9("UART1"), baud=230_400).run(10))
    assert is_well(Bench(x20("UART1"), second_band=False, baud=230_400).run(10))


@pytest.mark.parametrize(
    ("baud", "signals"), [(38_400, 8), (115_200, 32), (230_400, 68), (460_800, 140)]
)
def test_the_signals_that_fit_at_ten_hertz(baud, signals):
    assert signals_that_fit(baud, 10) == signals
    assert baud_needed(10, signals) <= baud < baud_needed(10, signals + 1)
