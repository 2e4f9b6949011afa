"""The way of an epoch: from the receiver's bytes, through the tracker, to every output."""

from collections import deque
from collections.abc import Callable

import numpy as np

from agent.config.schema import Config
from agent.live.chronicle import Chronicle
from agent.live.movement import Movement
from agent.live.pacing import Pacer
from agent.live.parts import Parts
from agent.recording.events import Broadcast, Silent, Solved
from agent.recording.recorder import Recorder
from agent.state.formats import Messages
from agent.tracker import Tracker
from drivers.nmea.sentences import NmeaEncoder
from estimator.fix import Fix, SatelliteUse
from estimator.measurements import Epoch, RtkPosition


class Positioner:
    def __init__(
        self,
        config: Config,
        parts: Parts,
        tracker: Tracker,
        recorder: Recorder,
        clock: Callable[[], float],
    ) -> None:
        self._parts = parts
        self._tracker = tracker
        self._recorder = recorder
        self._clock = clock
        self._encoder = NmeaEncoder(config.nmea)
        self.pacer = Pacer(parts.clock, clock())
        self.movement, self.chronicle = Movement(), Chronicle()
        self.fix: Fix | None = None  # the newest that was sent
        self.position_mono_s: float | None = None
        self.latencies_s: deque[float] = deque(maxlen=100)
        self.solves_s: deque[float] = deque(maxlen=100)  # the estimator's part of each of those
        self.uses = np.zeros(len(SatelliteUse), int)  # how often each has been seen

    def poll(self, now_mono_s: float) -> bool:
        """Whether an epoch came."""
        self._pass_corrections()
        received = self._parts.receiver.poll(now_mono_s)
        self._recorder.add_bytes(received.data)
        epochs = waiting = sum(isinstance(message, Epoch) for message in received.messages)
        if epochs:
            self.poll_odometry(now_mono_s)
        for message in received.messages:
            if isinstance(message, Epoch):
                waiting -= 1
                self._solve(message, waiting, now_mono_s)
            elif isinstance(message, RtkPosition):  # a replay finds it in the receiver's bytes
                self._tracker.feed(message)
            else:
                self._recorder.add(Broadcast(Messages.of([message])))
                self._tracker.feed(message)
        self._tell_silence(self._clock())
        if self._parts.relay:
            self._parts.relay.locate(self.fix, received.data)
        return epochs > 0

    def poll_odometry(self, now_mono_s: float) -> None:
        for source in (self._parts.wheels, self._parts.poses):
            for motion in map(self._recorder.add_motion, source.poll(now_mono_s)):
                self._tracker.feed(motion)
                self.movement.add_motion(motion)

    def _solve(self, epoch: Epoch, waiting: int, arrival_mono_s: float) -> None:
        start_mono_s = self._clock()
        if not self.pacer.admit(epoch, waiting, arrival_mono_s, start_mono_s):
            return
        fix = self._tracker.feed(epoch)
        now_mono_s = self._clock()
        self.pacer.solved(now_mono_s - start_mono_s)
        sent = False
        if fix is not None:
            if sent := self.pacer.may_send(fix.time_gps_s, now_mono_s):
                self._send(fix, now_mono_s)
                self.latencies_s.append(self._clock() - arrival_mono_s)
                self.solves_s.append(now_mono_s - start_mono_s)
            self.uses += np.bincount(fix.satellites.use, minlength=len(SatelliteUse))
        self._recorder.add(Solved(epoch.time_gps_s, sent))
        if not waiting:
            self._pass_corrections()
            self._tracker.prepare()
        self._pass_corrections()

    def _pass_corrections(self) -> None:
        """Before and after each long step, so that a correction waits for one at most."""
        if self._parts.relay:
            self._parts.relay.poll(self._clock())

    def _tell_silence(self, now_mono_s: float) -> None:
        time_gps_s = self.pacer.silent_time(now_mono_s)
        if time_gps_s is None:
            return
        fix = self._tracker.no_position(time_gps_s)
        if time_gps_s:
            self._send(fix, now_mono_s)
            self._recorder.add(Silent(time_gps_s))
        else:  # only NMEA can leave the time out
            self._parts.outputs.send(self._encoder.encode(fix), now_mono_s)

    def _send(self, fix: Fix, now_mono_s: float) -> None:
        sentences = self._encoder.encode(fix)
        self._parts.outputs.send(sentences, now_mono_s)
        if self._parts.publisher:
            self._parts.publisher.send_fix(fix, sentences, now_mono_s)
        self.fix = fix
        self.movement.add_fix(fix)
        self.chronicle.add(fix)
        if fix.solution is not None:
            self.position_mono_s = now_mono_s
