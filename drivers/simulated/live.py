"""A simulation played in real time, through devices that the agent can open."""

import heapq
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Self

from drivers.simulated.buses import CanBus, SlcanAdapter
from drivers.simulated.cable import Cable
from drivers.simulated.f9p import F9P, Firmware
from drivers.simulated.folder import make_folder, open_truth, truth_line, unused_truth_path
from drivers.simulated.robot import Truth
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from estimator.measurements import Epoch

_LATENCY_S = 0.03  # from an epoch to its RAWX
_LONGEST_NAP_S = 0.005
_LONGEST_BURST_S = 0.5
_EVENTS_AHEAD = 300

_Event = tuple[float, Callable[[], None]]  # when, in GPS time, and what to do


class LiveRobot:
    """Makes the links `gnss` and `can` in a folder, and writes the truth there as it goes.

    Call `play()` and then `close()`, or use `with` to play in a thread.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        *,
        time_scale: float = 1.0,
        warm: bool = False,
        firmware: Firmware = "1.51",
        receiver_device: Path | None = None,
        can_bus: tuple[str, str] | None = None,
    ) -> None:
        self.simulation = Simulation(scenario)
        self.f9p = F9P(self.simulation, warm, firmware)
        self.time_gps_s = scenario.start_gps_s  # of the latest epoch
        self.sent: deque[tuple[float, float]] = deque(maxlen=10_000)  # epochs' GPS, monotonic time
        self._time_scale = time_scale
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.play, name="simulated robot", daemon=True)
        make_folder(folder)
        self.truth_path = unused_truth_path(folder)
        with ExitStack() as stack:
            self.receiver = Cable(
                receiver_device or folder / "gnss",
                self.f9p.answer,
                self.f9p.power_cycle,
                is_device=receiver_device is not None,
            )
            stack.callback(self.receiver.unplug)
            self.bus = CanBus(*can_bus) if can_bus else SlcanAdapter(folder / "can")
            stack.enter_context(closing(self.bus))
            self._truth = stack.enter_context(open_truth(self.truth_path))
            self._devices = stack.pop_all()

    @property
    def wheels(self) -> Cable:
        if not isinstance(self.bus, SlcanAdapter):
            raise TypeError("only wheels on a pty have a cable")
        return self.bus.cable

    def play(self) -> None:
        """Until the scenario ends or `stop` is called."""
        cables = [self.receiver, *([self.wheels] if isinstance(self.bus, SlcanAdapter) else [])]
        schedule = _worked_out_ahead(self._schedule())
        event = next(schedule, None)
        start_gps_s, start_mono_s = self.simulation.scenario.start_gps_s, time.monotonic()
        while event and not self._stop.is_set():
            for cable in cables:
                cable.serve()
            # All that is due goes at once, or on a busy machine the robot would never catch up.
            now_gps_s = start_gps_s + (time.monotonic() - start_mono_s) * self._time_scale
            until_gps_s = min(now_gps_s, event[0] + _LONGEST_BURST_S)
            while event and event[0] <= until_gps_s:
                event[1]()
                event = next(schedule, None)
            if event and event[0] > now_gps_s:
                time.sleep(min((event[0] - now_gps_s) / self._time_scale, _LONGEST_NAP_S))

    def stop(self) -> None:
        self._stop.set()

    def playing(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        self._devices.close()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._thread.join()
        self.close()

    def _schedule(self) -> Iterator[_Event]:
        epochs = (
            (truth.time_gps_s + _LATENCY_S, partial(self._send_epoch, epoch, truth))
            for epoch, truth in zip(self.simulation.epochs(), self.simulation.truths(), strict=True)
        )
        wheels = (
            (sample.time_gps_s, partial(self.bus.send, sample.agilex()))
            for sample in self.simulation.wheel_samples()
        )
        return heapq.merge(epochs, wheels, key=lambda event: event[0])

    def _send_epoch(self, epoch: Epoch, truth: Truth) -> None:
        self._truth.write(truth_line(self.simulation.in_base_frame(truth)))
        with self.receiver.lock:
            self.receiver.send(self.f9p.output(epoch, truth))
        self.time_gps_s = truth.time_gps_s
        self.sent.append((truth.time_gps_s, time.monotonic()))


def _worked_out_ahead(events: Iterator[_Event]) -> Iterator[_Event]:
    """In another thread, or the devices would pause each time that a block is computed."""
    with ThreadPoolExecutor(1) as worker:
        batch = list(itertools.islice(events, _EVENTS_AHEAD))
        while batch:
            coming = worker.submit(lambda: list(itertools.islice(events, _EVENTS_AHEAD)))
            yield from batch
            batch = coming.result()
