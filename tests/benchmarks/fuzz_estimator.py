"""Fuzz targets for the estimator: well-formed but wild input, followed through to NMEA and JSON.

The first half of a short drive is spoilt. By the end of the second the estimator must be back.
"""

import dataclasses
import functools
import math
import re

import msgspec
import numpy as np

from agent.payloads import FixPayload, fix_payload
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import RtkErrors, Scenario
from drivers.simulated.simulation import Simulation
from estimator.core import Estimator
from estimator.fix import Quality
from estimator.navigation import LeapSeconds
from estimator.settings import FRAMES, Settings
from tests.benchmarks.fuzz_tools import WILD_NUMBERS, check_finite

EPOCHS = 40
SENTENCE = re.compile(rb"\$[A-Z]{5}(,(-?\d*\.?\d*|[A-Z]))*\*[0-9A-F]{2}\r\n")
# As far as the readers let each go.
LIMITS = {
    "code_m": (1e6, 1e8),
    "phase_cyc": (-1e10, 1e10),
    "doppler_hz": (-1e10, 1e10),
    "cn0_dbhz": (0, 255),
    "lock_s": (0, 64),
}
MOTION_LIMIT = 1e3


@functools.cache
def steps():
    route = [stand(3), straight(100, 1.5)]
    rtk = RtkErrors(rate_hz=1, base_offset_enu_m=(0.0, 0.0, 0.0))
    scenario = Scenario(duration_s=EPOCHS, rate_hz=1, satellites=14, route=route, rtk=rtk)
    return list(Simulation(scenario).steps())


def wild(value, rng):
    if isinstance(value, tuple):
        return tuple(wild(each, rng) if rng.random() < 0.5 else each for each in value)
    nudged = value + rng.choice((-1, 1)) * 10 ** rng.uniform(-9, 6)
    return rng.choice((*rng.sample(WILD_NUMBERS, 2), -value, value * 1.001, value * 2, nudged))


def with_wild_field(message, rng):
    values = dataclasses.asdict(message)
    name = rng.choice([name for name, value in values.items() if isinstance(value, float | tuple)])
    return dataclasses.replace(message, **{name: wild(values[name], rng)})


def wild_motion(motion, rng):
    name = rng.choice(("forward_m", "left_m", "up_m", "turn_rad"))
    value = min(max(wild(getattr(motion, name), rng), -MOTION_LIMIT), MOTION_LIMIT)
    return dataclasses.replace(motion, **{name: value}, signed=rng.random() < 0.95 or value < 0)


def wild_epoch(epoch, rng):
    if epoch.second_band and rng.random() < 0.3:
        return dataclasses.replace(epoch, second_band=wild_epoch(epoch.second_band, rng))
    count = len(epoch.satellite)
    rows = rng.sample(range(count), min(count, rng.choice((0, 1, 1, 3, 4, 5, count))))
    if rng.random() < 0.2:
        arrays = {k: v for k, v in dataclasses.asdict(epoch).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(epoch, **{k: v[sorted(rows)] for k, v in arrays.items()})
    name = rng.choice(list(LIMITS))
    values = getattr(epoch, name).copy()
    shared_step = wild(0.0, rng) if rng.random() < 0.3 else None
    for row in rows:
        value = min(float(values[row]), LIMITS[name][1])
        values[row] = np.clip(
            value + shared_step if shared_step else wild(value, rng), *LIMITS[name]
        )
    if name == "phase_cyc":
        values *= epoch.has_phase
    return dataclasses.replace(epoch, **{name: values, "clock_reset": rng.random() < 0.05})


def drive(rng, spoil, rtk_share=0.3):
    """`spoil` turns a step of the first half into another."""
    method = rng.choice(("full",) * 6 + ("paper", "td", "otd", "code", "doppler"))
    settings = Settings(method=method, frame=rng.choice(FRAMES), rtk=rng.random() < rtk_share)
    estimator, encoder = Estimator(settings), NmeaEncoder(NmeaSettings())
    has_wheels, share = rng.random() < 0.7, rng.choice((0.1, 0.3, 1.0))
    for number, step in enumerate(steps()):
        if number < EPOCHS // 2 and rng.random() < share:
            step = spoil(step)
        for message in steps()[0].navigation if number == EPOCHS // 2 else step.navigation:
            estimator.add_navigation(message)
        for motion in step.motions if has_wheels else ():
            estimator.add_motion(motion)
        for solution in step.rtk:
            estimator.add_rtk(solution)
        if fix := estimator.update(step.epoch):
            check_finite(fix)
            for sentence in encoder.encode(fix):
                assert SENTENCE.fullmatch(sentence), sentence
            line = msgspec.json.encode(fix_payload(fix, number, with_satellites=True))
            msgspec.json.decode(line, type=FixPayload)
    check_finite([estimator.saved_frame(), estimator.calibrations(), estimator.navigation()])
    assert fix and fix.solution, f"{method} has no position {EPOCHS // 2} s after the last fault"
    error_m = np.linalg.norm(step.truth.error_enu_m(fix.solution.position))
    sigma_m = math.hypot(fix.solution.absolute.horizontal_m, fix.solution.absolute.up_m)
    assert error_m < 10 + 3 * sigma_m, f"{method} ends {error_m:.0f} m off, claiming {sigma_m:.1f}"
    assert fix.quality is Quality.PHASE or method in ("code", "doppler"), (method, fix.reason)


def measurements(rng):
    drive(rng, lambda step: dataclasses.replace(step, epoch=wild_epoch(step.epoch, rng)))


def times(rng):
    def spoil(step):
        step_s = rng.choice((-1, 1)) * rng.choice((1e-3, 0.4, 1, 18, 604_800, 1024 * 604_800))
        epoch = dataclasses.replace(step.epoch, time_gps_s=step.epoch.time_gps_s + step_s)
        return dataclasses.replace(step, epoch=epoch) if rng.random() < 0.3 else step

    drive(rng, spoil)


def ephemerides(rng):
    """A few satellites send wild sets, and the ionosphere may be wild for all."""
    sound = [each for each in steps()[0].navigation if not isinstance(each, LeapSeconds)]
    victims = rng.sample(sound, 2)

    def spoil(step):
        news = [*step.navigation, with_wild_field(rng.choice(victims), rng)]
        return dataclasses.replace(step, navigation=news)

    drive(rng, spoil)


def motions(rng):
    def spoil(step):
        share = rng.choice((0.05, 1.0))
        changed = [
            wild_motion(each, rng) if rng.random() < share else each for each in step.motions
        ]
        return dataclasses.replace(step, motions=changed)

    drive(rng, spoil)


def rtk(rng):
    def wild_solution(solution):
        if rng.random() < 0.5:
            return with_wild_field(solution, rng)
        return dataclasses.replace(solution, position=with_wild_field(solution.position, rng))

    drive(rng, lambda step: dataclasses.replace(step, rtk=list(map(wild_solution, step.rtk))), 1.0)


TARGETS = {target.__name__: target for target in (measurements, times, ephemerides, motions, rtk)}
