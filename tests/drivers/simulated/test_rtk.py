import io
import itertools
from dataclasses import astuple, replace
from datetime import UTC, datetime

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXMessage, UBXReader

from drivers.simulated.f9p import F9P
from drivers.simulated.scenario import (
    BaseMove,
    FalseFix,
    Outage,
    Restart,
    RtkErrors,
    RtkFloat,
    RtkGap,
    Scenario,
)
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import rawx, ubx_epochs
from drivers.ubx.decoder import UbxDecoder
from estimator.frames import Geodetic
from estimator.gpstime import WEEK_S, unix_from_gps
from estimator.measurements import Epoch, RtkMode, RtkPosition

EVERY_KIND = Scenario(
    24,
    rate_hz=4,
    rtk=RtkErrors(rate_hz=2, refix_s=1),
    events=[RtkGap(2, 9, hold_s=7), Outage(14, 1), BaseMove(20, (1, 0, 0), station=4095)],
)


class Solved:
    """A solution for each epoch, without the cost of the epochs."""

    def __init__(self, duration_s, *events, rate_hz=1, seed=0):
        scenario = Scenario(duration_s, seed, rate_hz, rtk=RtkErrors(), events=events)
        simulation = Simulation(scenario)
        self.truths = list(simulation.truths())
        self.solutions = [simulation.solver.solution(truth, 30) for truth in self.truths]
        self.error_m = self.off_m(map(simulation.solver.in_base_frame, self.truths))

    def off_m(self, truths):
        pairs = zip(truths, self.solutions, strict=True)
        return np.array([truth.error_enu_m(solution.position) for truth, solution in pairs])


def spells(solutions):
    modes = (solution.mode if solution.position else None for solution in solutions)
    return [(mode, len(list(same))) for mode, same in itertools.groupby(modes)]


def horizontal_rms_m(error_m):
    return np.sqrt(np.mean(np.sum(error_m[..., :2] ** 2, axis=-1)))


def test_rtk_changes_no_measurement():
    plain = Simulation(replace(EVERY_KIND, rtk=None))
    for ours, theirs in zip(Simulation(EVERY_KIND).steps(), plain.steps(), strict=True):
        assert (rawx(ours.epoch), ours.motions) == (rawx(theirs.epoch), theirs.motions)
        assert (theirs.rtk, *theirs.base_truth.ecef_m) == ([], *theirs.truth.ecef_m)


def test_a_fix_has_the_error_of_a_real_one_in_the_bases_frame():
    solved = Solved(1200, rate_hz=5)
    error_m = solved.error_m
    assert solved.off_m(solved.truths).mean(axis=0) == pytest.approx([1.1, -0.8, 1.3], abs=0.005)
    # The real figures are those of santo-domingo-static.
    assert horizontal_rms_m(error_m) == pytest.approx(0.0043, rel=0.25)
    assert error_m[:, 2].std() == pytest.approx(0.0084, rel=0.25)
    changes_m = [horizontal_rms_m(error_m[lag:] - error_m[:-lag]) for lag in (1, 5, 50, 300)]
    assert changes_m == pytest.approx([0.0014, 0.0021, 0.0031, 0.0052], rel=0.25)


def test_in_a_gap_the_fix_ages_for_a_minute_and_then_the_position_goes_astray():
    runs = [Solved(150, RtkGap(10, 120), seed=seed) for seed in range(8)]
    solutions = runs[0].solutions
    assert spells(solutions) == [("fixed", 69), ("none", 61), ("float", 4), ("fixed", 16)]
    assert [solutions[at].correction_age_s for at in (9, 10, 68, 69, 130)] == [0, 1, 59, None, 0]
    error_m = np.array([run.error_m for run in runs])
    fresh_m, old_m, lost_m, float_m = (horizontal_rms_m(error_m[:, at]) for at in (9, 68, 129, 131))
    assert fresh_m < 0.008 < 0.015 < old_m < 0.04
    assert 0.1 < float_m < 0.5 < 1 < lost_m < 3


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([RtkGap(5, 10)], [("fixed", 30)]),
        ([RtkGap(5, 10, hold_s=0)], [("fixed", 5), ("none", 10), ("float", 4), ("fixed", 11)]),
        ([RtkGap(0, 10)], [("none", 10), ("float", 4), ("fixed", 16)]),
        ([RtkGap(15, 20, 16), RtkGap(5, 10, 16)], [("fixed", 20), ("none", 10)]),
        ([RtkFloat(5, 10)], [("fixed", 5), ("float", 10), ("fixed", 15)]),
    ],
)
def test_events_make_their_spells(events, expected):
    assert spells(Solved(30, *events).solutions) == expected


@pytest.mark.parametrize("event", [Outage(3, 2), Restart(3, 2)])
def test_without_sky_there_is_no_position_and_then_float(event):
    scenario = Scenario(12, rate_hz=1, rtk=RtkErrors(), events=[event]).perfect()
    solutions = [one for one in Simulation(scenario).messages() if isinstance(one, RtkPosition)]
    assert spells(solutions) == [("fixed", 3), (None, 2), ("float", 4), ("fixed", 2)]


def test_a_false_fix_leaves_the_frame_and_a_moved_base_takes_it_along():
    solved = Solved(
        9, FalseFix(2, 2, (0.3, 0, 0)), BaseMove(5, (2, 0, 0)), BaseMove(7, (0,) * 3, 0)
    )
    assert spells(solved.solutions) == [("fixed", 9)]
    assert solved.error_m[:, 0] == pytest.approx([0, 0, 0.3, 0.3, 0, 0, 0, 0, 0], abs=0.015)
    assert solved.off_m(solved.truths)[4:6, 0] == pytest.approx([1.1, 3.1], abs=0.015)
    assert [solution.station for solution in solved.solutions] == [17] * 7 + [0] * 2


def order(messages):
    """Epochs in capitals and solutions in lower case, lettered by their time."""
    timed = (one for one in messages if isinstance(one, Epoch | RtkPosition))
    letters = (
        ("ABCD" if isinstance(one, Epoch) else "abcd")[round(10 * one.time_gps_s) % 10]
        for one in timed
    )
    return "".join(letter for letter, _ in itertools.groupby(letters))


@pytest.mark.parametrize(("before_rawx", "expected"), [(False, "AaBCcD"), (True, "aABcCD")])
def test_a_solution_comes_after_its_epoch_or_before_it(before_rawx, expected):
    simulation = Simulation(Scenario(0.4, rtk=RtkErrors(before_rawx=before_rawx)))
    assert order(simulation.messages()) == expected
    data = b"".join(data for _, data in ubx_epochs(simulation))
    # The decoder can't date a solution that comes before any epoch.
    assert order(UbxDecoder(rtk=True).feed(data)) == expected.removeprefix("a")


def parsed(data, identity):
    reader = UBXReader(io.BytesIO(data), quitonerror=ERR_RAISE)
    return [message for _, message in reader if message.identity == identity]


@pytest.mark.parametrize(
    "changes",
    [{}, {"place": Geodetic(-33.9, -70.6, -20.0), "start_gps_s": 2401.0 * WEEK_S - 10}],
)
def test_pyubx2_and_our_decoder_read_what_was_solved(changes):
    simulation = Simulation(replace(EVERY_KIND, satellites=12, **changes))
    data = b"".join(data for _, data in ubx_epochs(simulation))
    sent = [one for one in simulation.messages() if isinstance(one, RtkPosition)]
    decoded = (one for one in UbxDecoder(rtk=True).feed(data) if isinstance(one, RtkPosition))
    finest = {round(one.time_gps_s, 2): one for one in decoded}.values()
    assert {mode for mode, _ in spells(sent)} == {None, *RtkMode}
    frames = parsed(data, "NAV-PVT"), parsed(data, "NAV-HPPOSLLH")
    for solution, ours, pvt, fine in zip(sent, finest, *frames, strict=True):
        second = datetime(pvt.year, pvt.month, pvt.day, pvt.hour, pvt.min, pvt.second, tzinfo=UTC)
        unix_s = unix_from_gps(solution.time_gps_s, 18)
        assert second.timestamp() + pvt.nano / 1e9 == pytest.approx(unix_s, abs=1e-6, rel=0)
        assert pvt.iTOW == fine.iTOW == round(1000 * solution.time_gps_s) % (1000 * WEEK_S)
        assert ours.time_gps_s == pytest.approx(solution.time_gps_s, abs=1e-6, rel=0)
        assert ours.mode == solution.mode == list(RtkMode)[pvt.carrSoln]
        assert pvt.invalidLlh == fine.invalidLlh == (not pvt.gnssFixOk) == (not solution.position)
        if not solution.position:
            assert ours.position is None
            continue
        scales = np.array([1e9, 1e9, 1e4])  # to the last digit of NAV-HPPOSLLH
        true = astuple(solution.position) * scales
        assert astuple(ours.position) * scales == pytest.approx(true, abs=0.51, rel=0)
        for message, digits in ((fine, 0.51), (pvt, 51)):
            read = (message.lat, message.lon, message.height / 1e3) * scales
            assert read == pytest.approx(true, abs=digits, rel=0)
        sigmas_mm = pytest.approx((fine.hAcc, fine.vAcc), abs=0.5)
        assert (1e3 * ours.horizontal_sigma_m, 1e3 * ours.vertical_sigma_m) == sigmas_mm
        assert (pvt.hAcc, pvt.vAcc) == sigmas_mm
        assert (ours.satellites_used, ours.dop) == (pvt.numSV, pvt.pDOP)
        velocity_mm_s = 1e3 * simulation.truth(solution.time_gps_s).velocity_enu_m_s
        assert (pvt.velE, pvt.velN, -pvt.velD) == pytest.approx(velocity_mm_s, abs=1.5)
        if (solution.correction_age_s or 0) % 1:  # a whole age is on an edge of NAV-PVT's steps
            assert ours.correction_age_s == pytest.approx(solution.correction_age_s, abs=0.1)
            assert ours.station == solution.station
    assert [pvt.lastCorrectionAge for pvt in frames[0][2:18:2]] == [1, 2, 3, 3, 3, 4, 4, 0]
    receipts = [one for one in parsed(data, "RXM-RTCM") if one.msgType == 1074]
    assert [one.refStation for one in receipts] == [17] * 11 + [4095] * 4
    assert {(one.crcFailed, one.msgUsed) for one in receipts} == {(0, 2)}


def configured(scenario):
    """A live receiver that solves at 2 Hz, and a function for its next seconds of output."""
    simulation = Simulation(scenario)
    f9p, steps = F9P(simulation, warm=False), simulation.steps()
    names = "RXM_RAWX", "NAV_PVT", "NAV_HPPOSLLH", "RXM_RTCM"
    keys = [("CFG_RATE_MEAS", 100), ("CFG_RATE_NAV", 5)]
    keys += [(f"CFG_MSGOUT_UBX_{name}_USB", 1) for name in names]

    def listen(duration_s):
        f9p.answer(UBXMessage.config_set(1, 0, keys).serialize())
        heard = itertools.islice(steps, 10 * duration_s)
        return b"".join(f9p.output(step.epoch, step.truth) for step in heard)

    return f9p, listen


def test_the_live_receiver_solves_at_its_set_rate_and_a_power_cut_costs_the_fix():
    f9p, listen = configured(Scenario(satellites=8, rtk=RtkErrors(refix_s=1)))
    data = listen(2)
    names = "RXM-RAWX", "NAV-PVT", "NAV-HPPOSLLH", "RXM-RTCM"
    assert [len(parsed(data, name)) for name in names] == [20, 4, 4, 12]
    sentences = [(one.quality, one.diffAge, one.diffStation) for one in parsed(data, "GNGGA")]
    assert sentences == [(4, 0.4, 17), (4, 0.9, 17)] * 2
    f9p.power_cycle()
    assert [pvt.carrSoln for pvt in parsed(listen(2), "NAV-PVT")] == [1, 1, 2, 2]


def test_without_rtk_the_live_receiver_has_a_code_solution():
    data = configured(scenario := Scenario(satellites=8))[1](1)
    pvt, _ = parsed(data, "NAV-PVT")
    assert (pvt.fixType, pvt.carrSoln, pvt.lastCorrectionAge) == (3, 0, 0)
    assert not parsed(data, "RXM-RTCM")
    error_m = next(Simulation(scenario).truths()).error_enu_m(Geodetic(pvt.lat, pvt.lon, 55.0))
    assert 0.05 < horizontal_rms_m(error_m) < 3
