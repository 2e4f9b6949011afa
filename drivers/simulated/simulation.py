"""A scenario played out. Every stream starts from the beginning, and is the same each time."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from drivers.simulated.own_solution import OwnSolver
from drivers.simulated.poses import Pose, pose_motions, poses
from drivers.simulated.receiver import Receiver, block_times_s
from drivers.simulated.robot import Robot, Truth
from drivers.simulated.scenario import Scenario
from drivers.simulated.sky import KLOBUCHAR, LEAP_SECONDS, Sky
from drivers.simulated.wheels import WheelSample, wheel_motions, wheel_samples
from estimator.arrays import Floats
from estimator.measurements import Epoch, Motion, RtkPosition
from estimator.navigation import Navigation

_Timed = TypeVar("_Timed", Pose, WheelSample, Truth)


@dataclass(frozen=True, slots=True)
class Step:
    """One epoch. The estimator gets the first four fields, in this order, and never the rest."""

    navigation: list[Navigation]
    motions: list[Motion]
    rtk: list[RtkPosition]  # the receiver's own solutions that have come since the last epoch
    epoch: Epoch
    elapsed_s: float
    truth: Truth  # at the round time that the epoch stands for
    base_truth: Truth  # the same in the RTK base's frame, if there is one
    slipped_cyc: Floats  # for each satellite of the epoch's first band, flagged or not


class Simulation:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.sky = Sky(scenario)
        self._robot = Robot(scenario)

    @cached_property
    def solver(self) -> OwnSolver:
        """Without RTK, only a live receiver asks for it."""
        return OwnSolver(self.scenario)

    def in_base_frame(self, truth: Truth) -> Truth:
        """Unchanged without RTK."""
        return self.solver.in_base_frame(truth) if self.scenario.rtk else truth

    def truth(self, time_gps_s: float) -> Truth:
        return self._robot.truths(np.array([time_gps_s - self.scenario.start_gps_s]))[0]

    def base_truth(self, time_gps_s: float) -> Truth:
        return self.in_base_frame(self.truth(time_gps_s))

    def truths(self) -> Iterator[Truth]:
        """One for each epoch."""
        blocks = map(self._robot.truths, block_times_s(self.scenario.rate_hz))
        return self._until_end(itertools.chain.from_iterable(blocks))

    def epochs(self) -> Iterator[Epoch]:
        return (epoch for _, (epoch, _) in zip(self.truths(), self._measured(), strict=False))

    def wheel_samples(self) -> Iterator[WheelSample]:
        return self._until_end(wheel_samples(self.scenario, self._robot))

    def poses(self) -> Iterator[Pose]:
        return self._until_end(poses(self.scenario, self._robot))

    def motions(self) -> Iterator[Motion]:
        wheels = wheel_motions(self.wheel_samples(), self.scenario.wheel_rate_hz)
        return heapq.merge(wheels, pose_motions(self.poses()), key=lambda motion: motion.end_gps_s)

    def steps(self) -> Iterator[Step]:
        """A warm start: the first step brings the ephemerides, without the wait for a broadcast."""
        motions = self.motions()
        motion = next(motions, None)
        news = _News(self.sky)
        is_early = self.scenario.rtk is not None and self.scenario.rtk.before_rawx
        last: list[RtkPosition] = []
        for index, (truth, (epoch, slipped_cyc)) in enumerate(
            zip(self.truths(), self._measured(), strict=False)
        ):
            ended = []
            while motion and motion.end_gps_s <= truth.time_gps_s:
                ended.append(motion)
                motion = next(motions, None)
            navigation: list[Navigation] = [] if index else [KLOBUCHAR, LEAP_SECONDS]
            if index % self.scenario.rate_hz == 0:
                navigation += news.of(epoch, truth.time_gps_s)
            is_due = self.scenario.rtk and self.solver.is_due(index)
            own = [self.solver.solution(truth, len(epoch.satellite))] if is_due else []
            rtk, last = own if is_early else last, own
            elapsed_s, base_truth = index / self.scenario.rate_hz, self.in_base_frame(truth)
            yield Step(navigation, ended, rtk, epoch, elapsed_s, truth, base_truth, slipped_cyc)

    def messages(self) -> Iterator[Navigation | Motion | RtkPosition | Epoch]:
        """All that the estimator gets, in order."""
        for step in self.steps():
            yield from step.navigation
            yield from step.motions
            yield from step.rtk
            yield step.epoch

    def _measured(self) -> Iterator[tuple[Epoch, Floats]]:
        receiver = Receiver(self.scenario, self._robot, self.sky)
        for grid_s in block_times_s(self.scenario.rate_hz):
            yield from receiver.measure(grid_s)

    def _until_end(self, items: Iterator[_Timed]) -> Iterator[_Timed]:
        end_gps_s = self.scenario.start_gps_s + self.scenario.duration_s - 1e-6
        return itertools.takewhile(lambda item: item.time_gps_s < end_gps_s, items)


class _News:
    """Gives each broadcast set once, when its satellite is tracked."""

    def __init__(self, sky: Sky) -> None:
        self._sky = sky
        self._given: dict[int, int] = {}

    def of(self, epoch: Epoch, time_gps_s: float) -> Iterator[Navigation]:
        for satellite in map(self._sky.satellites.__getitem__, epoch.satellite.tolist()):
            number = satellite.set_number(time_gps_s)
            if self._given.get(satellite.id) != number:
                self._given[satellite.id] = number
                yield satellite.broadcast_set(time_gps_s)
