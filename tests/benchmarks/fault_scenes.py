"""The logs that faults are injected into, with their truth."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from agent.replay.fixes import merged
from drivers.simulated.route import straight
from drivers.simulated.scenario import SYSTEMS, PoseErrors, Scenario
from drivers.simulated.simulation import Simulation
from estimator.frames import ecef_from_geodetic, enu_from_ecef
from estimator.measurements import Epoch
from tests import recordings
from tests.benchmarks import cuts

_SAME_EPOCH_S = 0.051  # as in the scorer
_SIMULATED_S = 400


@dataclass(frozen=True)
class Scene:
    name: str
    length_s: float  # from the first epoch
    first_s: float = 30.0  # the earliest onset
    weight: float = 1.0  # how often it is drawn: a high rate costs more
    has: tuple[str, ...] = ("wheels", "travel")
    scenario: Scenario | None = None


def _simulated(name, weight, *has, **options):
    poses = PoseErrors() if "poses" in has else None
    route = None if "travel" in has else (straight(15),)  # parks with its heading known
    scenario = Scenario(_SIMULATED_S, poses=poses, route=route, wheel_rate_hz=20, **options)
    return Scene(name, _SIMULATED_S, 30.0, weight, ("wheels", *has), scenario)


SIMULATED = (
    _simulated("sim-10hz", 0.12, "travel", seed=0, rate_hz=10, satellites=30),
    _simulated("sim-5hz-poses", 0.25, "travel", "poses", seed=1, rate_hz=5, satellites=20),
    _simulated(
        "sim-2hz-sparse", 0.7, "travel", seed=2, rate_hz=2, satellites=10, systems=SYSTEMS[:2]
    ),
    _simulated("sim-2hz-poses", 0.45, "travel", "poses", seed=3, rate_hz=2, satellites=14),
    _simulated("sim-2hz-parked", 0.55, "poses", seed=4, rate_hz=2, satellites=24),
)
SCENES = (
    *SIMULATED,
    Scene("galway-park-walk", 1650, first_s=60, weight=0.45),
    Scene("umea-walk", 810, first_s=40, weight=0.8),
    *(Scene(name, 1500) for name in recordings.SHIFTS),
    Scene("umea-static", 825, first_s=45, has=()),
    Scene("toronto-robot-a", 495),
    Scene("toronto-robot-e", 490),
    Scene("tokyo-car", 355),
    Scene("colorado-walk", 88, first_s=15, weight=0.35),
)


class Log:
    def __init__(self, messages, origin, truth_gps_s, truth_enu_m):
        self.messages, self._origin = messages, origin
        self._truth_gps_s, self._truth_enu_m = np.array(truth_gps_s), truth_enu_m
        self._places = [i for i, each in enumerate(messages) if isinstance(each, Epoch)]
        self._epochs_gps_s = np.array([messages[i].time_gps_s for i in self._places])

    def epoch_gps_s(self, elapsed_s):
        """Of the last epoch by then."""
        return float(self._epochs_gps_s[self._last(self._epochs_gps_s[0] + elapsed_s)])

    def until(self, end_gps_s):
        return self.messages[: self._after(end_gps_s)]

    def between(self, start_gps_s, end_gps_s):
        return self.messages[self._after(start_gps_s) : self._after(end_gps_s)]

    def error_enu_m(self, time_gps_s, ecef_m):
        """A row for each time; NaN where there is no truth."""
        times_s = self._truth_gps_s
        enu_m = (ecef_m - ecef_from_geodetic(self._origin)) @ enu_from_ecef(self._origin).T
        enu_m -= np.transpose([np.interp(time_gps_s, times_s, x) for x in self._truth_enu_m])
        early, late = (np.searchsorted(times_s, time_gps_s + s * _SAME_EPOCH_S) for s in (-1, 1))
        return np.where((early < late)[:, None], enu_m, np.nan)

    def _last(self, time_gps_s):
        return np.searchsorted(self._epochs_gps_s, time_gps_s, side="right") - 1

    def _after(self, time_gps_s):
        return self._places[self._last(time_gps_s)] + 1


@lru_cache(1)
def load(scene, seed=0):
    if scene.scenario:
        own_seed = seed * len(SIMULATED) + scene.scenario.seed
        return _simulated_log(Simulation(replace(scene.scenario, seed=own_seed)))
    name, messages = scene.name, []
    truth = recordings.Truth(name)
    motions = cuts.wheels(name) if name in recordings.SHIFTS else recordings.motions(name)
    for message in merged(recordings.gnss_log(name), motions):
        if isinstance(message, Epoch) and message.time_gps_s > truth.time_gps_s[0] + scene.length_s:
            break
        messages.append(message)
    return Log(messages, truth.start, truth.time_gps_s, truth.at_m(truth.time_gps_s))


def _simulated_log(simulation):
    truths, origin = list(simulation.truths()), simulation.scenario.place
    moved_m = np.array([truth.ecef_m for truth in truths]) - ecef_from_geodetic(origin)
    times_gps_s = [truth.time_gps_s for truth in truths]
    return Log(list(simulation.messages()), origin, times_gps_s, enu_from_ecef(origin) @ moved_m.T)
