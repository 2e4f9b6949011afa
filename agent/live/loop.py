"""The one loop. It waits in one place only, and does its chores just after an epoch."""

import gc
import logging
import select
import time
from collections.abc import Callable

from agent.config.schema import Config
from agent.control.protocol import GetSettings, GetStatus, Reply, Request
from agent.control.server import Answer, ControlServer
from agent.control.settings import settings_of
from agent.live.health import Monitor, Report
from agent.live.notify import Notifier
from agent.live.parts import Parts
from agent.live.points import Points
from agent.live.positioner import Positioner
from agent.live.problem_log import ProblemLog
from agent.live.vitals import read_vitals
from agent.recording.events import FOLDER
from agent.recording.recorder import Recorder
from agent.recording.stored import last_recorded_frame
from agent.state.store import Store
from agent.tracker import Tracker
from agent.worker import Worker

TICK_S = 0.25  # the longest sleep
_REPORT_S = 1.0
_TIDY_S = 10.0
_CLOSE_S = 1.2

_log = logging.getLogger(__name__)


class PartDiedError(Exception):
    """A thread has ended. Only a new process brings it back."""


class Agent:
    def __init__(
        self, config: Config, parts: Parts, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._config, self._directory = config, config.state.path()
        self._parts = parts
        self._clock = clock
        self.disk = Worker("disk", most_waiting=100)
        recorded = last_recorded_frame(self._directory / FOLDER)
        self._store = store = Store(config, self.disk, clock(), recorded)
        self._tracker = tracker = Tracker(config.estimator_settings(), store.start)
        self._recorder = Recorder(config, store.start, self.disk, store.run)
        self.positioner = Positioner(config, parts, tracker, self._recorder, clock)
        self._monitor = Monitor(config.health, parts, self.positioner, tracker, store, clock())
        movement = self.positioner.movement
        self._points = Points(tracker, store, self._recorder, movement, config.origin)
        self._control = ControlServer(self._directory, self._handle)
        self.notifier = Notifier()
        self._chores_mono_s = self._report_mono_s = self._tidy_mono_s = clock()
        self._problem_log = ProblemLog()
        self._told_healed = 0
        self._level = ""
        parts.outputs.poll(clock())
        self._control.poll(clock(), set())

    def wait(self, timeout_s: float = TICK_S) -> set[int]:
        """The descriptors that are ready. They change as devices come and go."""
        receiver, relay = self._parts.receiver, self._parts.relay
        poller = select.poll()
        if (port := receiver.fileno()) is not None:
            poller.register(port, select.POLLIN | select.POLLOUT * receiver.outbox.is_blocked)
        for descriptor in (*self._control.filenos(), *(relay.filenos() if relay else ())):
            poller.register(descriptor, select.POLLIN)
        return {descriptor for descriptor, _ in poller.poll(timeout_s * 1e3)}

    def turn(self, readable: set[int]) -> None:
        had_epoch = self.positioner.poll(self._clock())
        now_mono_s = self._clock()
        self._control.poll(now_mono_s, readable)
        if had_epoch or now_mono_s - self._chores_mono_s >= 0.8 * TICK_S:
            self._chores_mono_s = now_mono_s
            if not had_epoch:
                self.positioner.poll_odometry(now_mono_s)
            self._do_chores(now_mono_s)

    def close(self) -> None:
        end_mono_s = time.monotonic() + _CLOSE_S
        self._store.save(self._tracker.snapshot(), self._clock(), urgent=True)
        self._recorder.close()
        self._control.close()
        self._parts.close(_CLOSE_S)
        self.disk.close(end_mono_s - time.monotonic())

    def _do_chores(self, now_mono_s: float) -> None:
        self._parts.outputs.poll(now_mono_s)
        self._store.save(self._tracker.checkpoint, now_mono_s, recorded=self._recorder.keeps_frame)
        self._recorder.poll(self._tracker, now_mono_s)
        for name, alive in (self._parts.threads_alive() | {"disk": self.disk.alive()}).items():
            if not alive:
                raise PartDiedError(f"the {name} thread has died")
        self.notifier.feed_watchdog(now_mono_s)
        self._tell_healing()
        if now_mono_s >= self._tidy_mono_s:
            self._tidy_mono_s = now_mono_s + _TIDY_S
            self._store.retry()
            self.disk.submit(self._read_vitals)
            if not gc.isenabled():
                gc.collect()
        if now_mono_s >= self._report_mono_s:
            self._report_mono_s = now_mono_s + _REPORT_S
            self._report(now_mono_s)

    def _read_vitals(self) -> None:
        self._monitor.vitals = read_vitals(self._directory)

    def _examine(self, now_mono_s: float) -> Report:
        return self._monitor.report((self._recorder.problem, self._control.problem), now_mono_s)

    def _report(self, now_mono_s: float) -> None:
        report = self._examine(now_mono_s)
        problems = report.problems.all
        level = problems[0].level if problems else "ok"
        self._problem_log.tell(report.problems)
        self.notifier.tell(problems[0].text if problems else "tracking carrier phase")
        publisher = self._parts.publisher
        if publisher and (level != self._level or publisher.health_due(now_mono_s)):
            publisher.send_health(self._monitor.health(report), now_mono_s)
        self._level = level

    def _tell_healing(self) -> None:
        """Only the figures vary, so the journal holds each of the two lines as one kind."""
        healed, unhealed = self._tracker.outages
        if healed != self._told_healed:
            what = "was healed" if healed > self._told_healed else "is no longer taken as healed"
            _log.info("an outage %s: %d healed, %d not", what, healed, unhealed)
            self._told_healed = healed

    def _handle(self, request: Request, answer: Answer) -> None:
        now_mono_s = self._clock()
        if isinstance(request, GetStatus):
            answer(Reply(True, status=self._monitor.status(self._examine(now_mono_s))))
        elif isinstance(request, GetSettings):
            answer(Reply(True, settings=settings_of(self._config)))
        else:
            self._points.handle(request, self.positioner.fix, answer)
            self._store.save(self._tracker.checkpoint, now_mono_s)  # a new frame, at once
