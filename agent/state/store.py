"""Reads the state at start, and writes it back seldom and off the loop."""

import logging
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from agent.config.keys import keys
from agent.config.loading import values_of
from agent.config.schema import Config
from agent.state.files import (
    UnreadableError,
    encode,
    read_versioned,
    sync_directory,
    write_atomically,
)
from agent.state.formats import (
    VERSION,
    CalibrationFile,
    EphemeridesFile,
    FrameFile,
    Messages,
    PointsFile,
    RunsFile,
    StateFile,
)
from agent.state.points import read_points
from agent.tracker import Checkpoint
from agent.worker import Worker
from estimator.measurements import MotionSource
from estimator.navigation import Navigation
from estimator.output.known_point import stands_at
from estimator.saved import Calibration, SavedFrame

F = TypeVar("F", bound=StateFile)

_FRAME_S = 300.0  # while the recording keeps the frames in between
_LEFT_M = 0.2
_CALIBRATION_S = 60.0, 900.0  # the wait doubles from one to the other, as less is left to learn
_EPHEMERIS_S = 120.0  # for one new set; for several, that many times sooner
_SECTIONS = {MotionSource.WHEELS: "wheels.", MotionSource.POSES: "odometry."}
_CONNECTION_KEYS = ("interface", "channel", "bitrate", "host", "port")

_log = logging.getLogger(__name__)


class Store:
    def __init__(
        self, config: Config, disk: Worker, now_mono_s: float, recorded: FrameFile | None = None
    ) -> None:
        """`recorded` is the last frame in the recordings, which may be newer than the file's."""
        self._directory = config.state.path()
        self._disk = disk
        self._start_point = config.origin.point()
        self.run = os.urandom(8).hex()
        self._learned_with = {source: _settings_text(config, source) for source in _SECTIONS}
        self.unreadable: list[str] = []
        self._wanted: dict[str, StateFile] = {}  # each file's newest content, by name
        self._failed: dict[str, str] = {}  # two threads use it, so it is replaced, never changed

        self._points_on_disk, problem = read_points(self._directory / PointsFile.name)
        self.points = dict(self._points_on_disk)
        # Lasts until a point is marked: this is the one file that can't be learned again.
        self.points_problem = problem
        if problem:
            _log.warning("%s; going on with %d known points", problem, len(self.points))
        runs = self._read(RunsFile) or RunsFile(0, 0, False)
        self.restarts = runs.starts
        calibrations, navigation = self._learned = self._read_learned()
        filed = self._read_frame(runs)
        self._filed, self._filed_mono_s = filed.frame if filed else None, -math.inf
        frame = self._filed
        if filed and recorded and recorded.run == filed.run and _carries_on(recorded.frame, frame):
            frame = recorded.frame
        self.start = Checkpoint(frame, calibrations, navigation)
        self._runs = msgspec.structs.replace(runs, starts=runs.starts + 1)
        self._newest = self.start
        self._calibration_mono_s = self._ephemerides_mono_s = now_mono_s
        self._calibration_s = _CALIBRATION_S[0]
        self.write(self._runs)

    @property
    def problem(self) -> str | None:
        return next(iter(self._failed.values()), None)

    def marked_in(self, frame: int) -> tuple[str, ...]:
        """The points that were marked in this frame, if it is the present one."""
        return self._runs.marked if frame == self._runs.frame_counter else ()

    def note_mark(self, name: str) -> None:
        marked = sorted(self.points.keys() & {*self._runs.marked, name})
        self._runs = msgspec.structs.replace(self._runs, marked=tuple(marked))
        self.write(self._runs)

    def save(
        self,
        checkpoint: Checkpoint,
        now_mono_s: float,
        *,
        urgent: bool = False,
        recorded: bool = False,
    ) -> None:
        """Writes what has changed enough to be worth the card's wear; if urgent, all.

        `recorded` says that the recording keeps the frame, at a fraction of this file's cost.
        """
        frame = checkpoint.frame
        if frame and frame != self._filed and not (recorded and self._can_wait(frame, now_mono_s)):
            self._filed, self._filed_mono_s = frame, now_mono_s
            self.write(FrameFile(frame, self.run))
            marked = self.marked_in(frame.counter)
            runs = RunsFile(self._runs.starts, frame.counter, frame.wants_point, marked)
            if runs != self._runs:
                self._runs = runs
                self.write(runs)
                urgent = True  # a new frame is no use after a restart without the ephemerides
        if checkpoint is self._newest and not urgent:
            return
        calibrations, navigation = self._learned
        self._newest = checkpoint
        due = urgent or now_mono_s - self._calibration_mono_s >= self._calibration_s
        if due and checkpoint.calibrations != calibrations:
            calibrations, self._calibration_mono_s = checkpoint.calibrations, now_mono_s
            self._calibration_s = min(2 * self._calibration_s, _CALIBRATION_S[1])
            self.write(CalibrationFile(calibrations, self._learned_with))
        news = len(set(checkpoint.navigation).difference(navigation))
        if news and (urgent or news * (now_mono_s - self._ephemerides_mono_s) >= _EPHEMERIS_S):
            navigation, self._ephemerides_mono_s = checkpoint.navigation, now_mono_s
            self.write(EphemeridesFile(Messages.of(navigation)))
        self._learned = calibrations, navigation

    def write(self, file: StateFile, then: Callable[[str | None], object] | None = None) -> None:
        """`then` is told what went wrong, or None. A file that fails is kept for `retry`."""

        def finish(problem: str | None) -> None:
            others = {name: failed for name, failed in self._failed.items() if name != file.name}
            self._failed = others | ({file.name: problem} if problem else {})
            if then:
                then(problem)

        def job() -> None:
            newest = self._wanted[file.name]  # a later one may have found the queue full
            try:
                if isinstance(newest, PointsFile):
                    self._write_points(path, newest)
                else:
                    write_atomically(path, encode(newest) + b"\n")
            except OSError as error:
                finish(f"can't write {path}: {error.strerror}")
            else:
                finish(None)

        path = self._directory / file.name
        self._wanted[file.name] = file
        if not self._disk.submit(job):
            finish(f"can't write {path}: the disk does not keep up")

    def retry(self) -> None:
        for name in self._failed:
            self.write(self._wanted[name])

    def _can_wait(self, frame: SavedFrame, now_mono_s: float) -> bool:
        """Whether the filed frame would mislead no start, should the recording be lost."""
        filed, place = self._filed.place if self._filed else None, frame.place
        if not (filed and place and _carries_on(frame, self._filed)):
            return False
        # A start believes that such a robot has stayed. Any other old place is merely less sure.
        point = self._start_point
        stays = filed.parked or (point is not None and stands_at(filed, point, np.zeros(3)))
        has_left = stays and math.dist(filed.published_ecef_m, place.published_ecef_m) > _LEFT_M
        return not has_left and now_mono_s - self._filed_mono_s < _FRAME_S

    def _write_points(self, path: Path, file: PointsFile) -> None:
        """Never over points that this run has not seen: unreadable, restored or mounted late."""
        found, problem = read_points(path)
        unseen = bool(problem or (found and found != self._points_on_disk))
        if kept := write_atomically(path, encode(file) + b"\n", keep_old=unseen):
            _log.warning("the earlier known points are kept as %s", kept)
        self._points_on_disk, self.points_problem = file.points, None
        sync_directory(self._directory)

    def _read_learned(self) -> tuple[tuple[Calibration, ...], tuple[Navigation, ...]]:
        ephemerides, learned = self._read(EphemeridesFile), self._read(CalibrationFile)
        calibrations = [
            one
            for one in (learned.calibrations if learned else ())
            if learned and learned.learned_with.get(one.source) == self._learned_with[one.source]
        ]
        return tuple(calibrations), ephemerides.messages.all() if ephemerides else ()

    def _read_frame(self, runs: RunsFile) -> FrameFile | None:
        faults, file = len(self.unreadable), self._read(FrameFile)
        if len(self.unreadable) > faults:
            return FrameFile(SavedFrame.lost(runs.frame_counter, runs.frame_known))
        return file

    def _read(self, kind: type[F]) -> F | None:
        path = self._directory / kind.name
        try:
            return read_versioned(path, kind, VERSION)
        except UnreadableError as error:
            _log.warning("%s; going on without it", error)
            self.unreadable.append(str(error))
            return None


def _carries_on(later: SavedFrame, filed: SavedFrame | None) -> bool:
    """Whether it is the frame of `frame.json`, later on. So that file has the last word."""
    if not (later.place and filed and filed.place):
        return False
    same = (later.counter, later.wants_point) == (filed.counter, filed.wants_point)
    return same and later.place.time_gps_s > filed.place.time_gps_s


def _settings_text(config: Config, source: MotionSource) -> str:
    """Leaves defaults out, so that a release with a new key keeps what was learned."""
    return " ".join(
        f"{name}={value}"
        for name, value in sorted(values_of(config).items())
        if name.startswith(_SECTIONS[source])
        and not name.endswith(_CONNECTION_KEYS)
        and value != keys()[name].default
    )
