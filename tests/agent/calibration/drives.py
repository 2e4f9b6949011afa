"""Simulated drives with known wheel errors."""

import tomllib
from dataclasses import replace

import numpy as np

from agent.calibration.drive import Drive
from agent.calibration.findings import configuration, examine
from agent.replay.fixes import solved
from agent.tracker import Tracker
from drivers.simulated.route import arc, duration_s, stand, straight
from drivers.simulated.scenario import Scenario, WheelErrors
from drivers.simulated.simulation import Simulation
from estimator.frames import geodetic_from_ecef
from estimator.measurements import Motion
from estimator.settings import Settings
from tests.drivers.nmea.fixes import make_fix
from tests.drivers.wheels.vehicles import VEHICLES, decode, frames_of

LOOPS = [
    straight(8, 1.2),
    arc(270, 2, 0.8),
    stand(2),
    straight(6, 0.6),
    arc(-270, 2, 1.2),
    stand(2),
]
ROUTE = [stand(5), *LOOPS * 2]
TRUE = {"scale": 1.03, "turn_scale": 1.5, "delay_s": 0.08}
ANTENNA_M = (0.4, -0.25, 1.0)


def simulation(route=ROUTE, seed=0, events=(), **wheel_errors):
    return Simulation(
        Scenario(
            duration_s(route) + 3,
            seed,
            rate_hz=2,
            satellites=14,
            route=route,
            antenna_offset_m=ANTENNA_M,
            wheels=WheelErrors(**TRUE | wheel_errors),
            events=events,
        )
    )


def calibrated(simulation, vehicle="agilex", settings=None, late_s=0.0, estimated=False):
    """The text and its values."""
    settings = settings or VEHICLES[vehicle][1]
    drive, late_s = Drive(), late_s + settings.time_offset_s
    samples = ((time_s + late_s, *rates) for time_s, *rates in simulation.wheel_samples())
    for motion in decode(settings, frames_of(vehicle, samples)):
        drive.add_motion(motion)
    for fix in _estimated(simulation) if estimated else _noisy_truth(simulation):
        drive.add_fix(fix)
    text = configuration(examine(drive, settings), settings, (0.0, 0.0, 1.0))
    return text, tomllib.loads(text)


def _estimated(simulation):
    messages = (one for one in simulation.messages() if not isinstance(one, Motion))
    return solved(messages, Tracker(Settings()))


def _noisy_truth(simulation):
    noise, fix = np.random.default_rng(1), make_fix()
    for truth in simulation.truths():
        position = geodetic_from_ecef(truth.ecef_m + noise.normal(0, 0.007, 3))
        solution = replace(fix.solution, position=position)
        yield replace(fix, time_gps_s=truth.time_gps_s, solution=solution)
