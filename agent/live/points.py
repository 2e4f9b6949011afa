"""What `mark` and `at` do in the running agent."""

import difflib
import logging

from agent.control.protocol import AtName, AtPlace, Mark, Reply, Unmark
from agent.control.server import Answer
from agent.recording.events import Marked, StoodAt
from agent.recording.recorder import Recorder
from agent.state.formats import KnownPoint, PointsFile
from agent.state.store import Store
from agent.tracker import Tracker
from estimator.core import PointRefusedError
from estimator.fix import Fix, Quality
from estimator.frames import Geodetic

_MOST_POINTS = 200

_log = logging.getLogger(__name__)


class Points:
    def __init__(
        self, tracker: Tracker, store: Store, recorder: Recorder, typed_sigma_m: float
    ) -> None:
        self._tracker = tracker
        self._store = store
        self._recorder = recorder
        self._typed_sigma_m = typed_sigma_m
        self._shifted_after: Fix | None = None

    def handle(
        self, request: Mark | Unmark | AtName | AtPlace, fix: Fix | None, answer: Answer
    ) -> None:
        """`fix` is the newest that was sent."""
        points = self._store.points
        try:
            match request:
                case Mark(name):
                    point = points[name] = self._present_point(name, fix)
                    self._recorder.add(Marked(name, point))
                    self._save(f"{name} is {_point_text(point)}", answer)
                case Unmark(name):
                    self._named(name)
                    del points[name]
                    self._save(f"{name} is removed", answer)
                case AtName(name):
                    self._stand_at(self._named(name), fix, answer)
                case AtPlace(lat_deg, lon_deg, height_m):
                    place = Geodetic(lat_deg, lon_deg, height_m)
                    self._stand_at(KnownPoint(place, self._typed_sigma_m), fix, answer)
        except PointRefusedError as error:
            _log.warning("known point refused: %s", error)
            answer(Reply(False, str(error)))

    def _present_point(self, name: str, fix: Fix | None) -> KnownPoint:
        if fix is None or fix.solution is None or fix.quality != Quality.PHASE:
            why = fix.reason.value if fix and fix.reason else "there is no fix yet"
            raise PointRefusedError(f"a point is marked only while phase is tracked: {why}")
        if fix is self._shifted_after:
            raise PointRefusedError("the frame has just shifted: try again in a second")
        if name not in self._store.points and len(self._store.points) >= _MOST_POINTS:
            raise PointRefusedError(
                f"{_MOST_POINTS} points are stored: remove one with `phasefix mark --remove NAME`"
            )
        return KnownPoint(fix.solution.position, fix.solution.absolute.horizontal_m)

    def _named(self, name: str) -> KnownPoint:
        if name in self._store.points:
            return self._store.points[name]
        if self._store.points_problem:
            raise PointRefusedError(f"no point is named {name}: {self._store.points_problem}")
        near = difflib.get_close_matches(name, self._store.points, 1, cutoff=0)
        mend = f"the nearest name is {near[0]}" if near else "store one with `phasefix mark NAME`"
        raise PointRefusedError(f"no point is named {name}; {mend}")

    def _stand_at(self, point: KnownPoint, fix: Fix | None, answer: Answer) -> None:
        # Else the point would be tied to wherever the robot was when its epochs stopped.
        if fix is None or fix.solution is None:
            raise PointRefusedError(
                "there is no position to tie to the point: see `phasefix status`"
            )
        self._tracker.stand_at(point.position, point.sigma_m)
        self._recorder.add(StoodAt(point))
        self._shifted_after = fix
        text = f"the antenna is at {_point_text(point)}"
        _log.info("%s", text)
        answer(Reply(True, text))

    def _save(self, text: str, answer: Answer) -> None:
        """Answers when the file is on the disk."""

        def then(problem: str | None) -> None:
            unsaved = f"{text}, but a restart would undo that: {problem}"
            answer(Reply(problem is None, unsaved if problem else text))

        _log.info("%s", text)
        self._store.write(PointsFile(dict(self._store.points)), then)


def _point_text(point: KnownPoint) -> str:
    place = point.position
    return (
        f"{place.lat_deg:.9f}, {place.lon_deg:.9f}, {place.height_m:.3f}"
        f" (known on the Earth to {point.sigma_m:.2f} m)"
    )
