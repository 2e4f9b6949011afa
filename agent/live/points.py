"""What `mark`, `at` and `reframe` do in the running agent."""

import difflib
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from agent.config.schema import OriginSettings
from agent.control.protocol import AtName, AtPlace, Mark, Reframe, Reply, Unmark
from agent.control.server import Answer
from agent.live.advice import why_not_tracked
from agent.live.movement import Movement
from agent.recording.events import Marked, Reframed, StoodAt
from agent.recording.recorder import Recorder
from agent.shifts import way_words
from agent.state.formats import KnownPoint, PointsFile
from agent.state.store import Store
from agent.tracker import Tracker
from estimator.core import PointRefusedError
from estimator.fix import Fix, Integrity, Quality, Reason, Solution
from estimator.frames import Geodetic, ecef_from_geodetic, way_enu_m
from estimator.output.known_point import PointFarError, check_point

_MOST_POINTS = 200
_DOCKING_M = 0.3  # how exactly a robot is put on a point
_DATUM_M = 2.5  # national datums such as NAD83 and GDA94 lie up to about 2 m from WGS 84
_FAR_SIGMAS = 4.0
_HEIGHT_TIMES = 3.0  # heights are that much less sure
_FORCED_M = 10.0  # from the best estimate: the estimator takes any point within this

_log = logging.getLogger(__name__)


class Points:
    def __init__(
        self,
        tracker: Tracker,
        store: Store,
        recorder: Recorder,
        movement: Movement,
        origin: OriginSettings,
    ) -> None:
        self._tracker = tracker
        self._store = store
        self._recorder = recorder
        self._movement = movement
        self._origin = origin
        self._shifted_after: Fix | None = None

    def handle(
        self, request: Mark | Unmark | AtName | AtPlace | Reframe, fix: Fix | None, answer: Answer
    ) -> None:
        """`fix` is the newest that was sent."""
        points = self._store.points
        try:
            match request:
                case Mark(name, force):
                    point = points[name] = self._present_point(name, fix, force)
                    self._store.note_mark(name)
                    self._recorder.add(Marked(name, point))
                    self._save(f"{name} is {_point_text(point)}", answer)
                case Unmark(name):
                    self._named(name)
                    del points[name]
                    self._save(f"{name} is removed", answer)
                case AtName() | AtPlace() if request.compare:
                    answer(Reply(True, self._compare(self._point(request, fix), fix)))
                case AtName() | AtPlace():
                    answer(Reply(True, self._stand_at(request, fix)))
                case Reframe():
                    answer(Reply(True, self._reframe(fix)))
        except PointRefusedError as error:
            what = "new frame" if isinstance(request, Reframe) else "known point"
            _log.warning("%s refused: %s", what, error)
            answer(Reply(False, str(error)))

    def _present_point(self, name: str, fix: Fix | None, force: bool) -> KnownPoint:
        if fix is None or fix.solution is None or fix.quality != Quality.PHASE:
            rule = "a point is marked only while phase is tracked"
            if fix and fix.reason is Reason.FRAME_LOST:
                rule = "there is no frame to mark a point in"
            raise PointRefusedError(f"{rule}: {self._why_not(fix)}")
        self._check_current(fix)
        if not force:
            self._check_at_rest(fix)
        if name not in self._store.points and len(self._store.points) >= _MOST_POINTS:
            raise PointRefusedError(
                f"{_MOST_POINTS} points are stored: remove one with `phasefix mark --remove NAME`"
            )
        return KnownPoint(fix.solution.position, fix.solution.absolute.horizontal_m)

    def _why_not(self, fix: Fix | None) -> str:
        return why_not_tracked((fix and fix.reason) or Reason.NO_EPOCHS, self._store.points)

    def _solution(self, fix: Fix | None, purpose: str) -> Solution:
        """The estimator has no clock, and would use where the robot was when its epochs stopped."""
        if fix is None or fix.solution is None:
            raise PointRefusedError(f"there is no position {purpose}: {self._why_not(fix)}")
        return fix.solution

    def _check_current(self, fix: Fix | None) -> None:
        if fix is self._shifted_after:
            raise PointRefusedError("the frame has just shifted: try again in a second")

    def _check_at_rest(self, fix: Fix) -> None:
        if how := self._movement.how(fix):
            raise PointRefusedError(
                f"the robot is moving, or has only just stopped ({how}): try again once it stands"
                " still, or add --force"
            )

    def _check_near(
        self, request: AtName | AtPlace, point: KnownPoint, fix: Fix, solution: Solution
    ) -> None:
        tied = fix.frame_known and not fix.frame_lost and fix.integrity != Integrity.OFF_START
        named = isinstance(request, AtName)
        # The Earth frame creeps away from a point that was marked while it settled.
        marked = () if fix.frame_earth else self._store.marked_in(fix.frame)
        if tied or (isinstance(request, AtName) and request.name in marked):
            # A stored point's sigma is on the Earth, and the frame shares that error.
            sigma_m = math.hypot(solution.relative.horizontal_m, 0.0 if named else point.sigma_m)
            limit_m = _DOCKING_M + _FAR_SIGMAS * sigma_m
        else:
            sigma_m = math.hypot(solution.absolute.horizontal_m, point.sigma_m)
            limit_m = _DATUM_M + _FAR_SIGMAS * sigma_m
        east_m, north_m, up_m = way_m = way_enu_m(solution.position, point.position)
        if max(math.hypot(east_m, north_m), abs(up_m) / _HEIGHT_TIMES) <= limit_m:
            return
        # Where --force would not help either, that refusal comes first: it names the mistakes.
        if math.hypot(*way_m) > _FORCED_M + solution.offset_m:
            earth, here_ecef_m = solution.absolute, ecef_from_geodetic(solution.position)
            earth_m2 = np.diag([earth.east_m, earth.north_m, earth.up_m]) ** 2
            with _with_way_out(request):
                check_point(point.position, sigma_m, here_ecef_m, earth_m2)
        raise PointRefusedError(
            f"the point is {way_words(*way_m)} from the position, far outside the stated error"
            f" (limit {limit_m:.2f} m, and {_HEIGHT_TIMES * limit_m:.2f} m in height): put the"
            " robot on the point, or add --force if it is there"
        )

    def _point(self, request: AtName | AtPlace, fix: Fix | None) -> KnownPoint:
        if isinstance(request, AtName):
            is_lost = fix is not None and fix.reason is Reason.FRAME_LOST
            afresh = "start afresh with `phasefix reframe`, and then " * is_lost
            return self._named(request.name, f": {afresh}store one with `phasefix mark NAME`")
        place = Geodetic(request.lat_deg, request.lon_deg, request.height_m)
        return KnownPoint(place, self._origin.sigma_m)

    def _named(self, name: str, first_step: str = "") -> KnownPoint:
        if name in self._store.points:
            return self._store.points[name]
        if self._store.points_problem:
            raise PointRefusedError(f"no point is named {name}: {self._store.points_problem}")
        near = difflib.get_close_matches(name, self._store.points, 1, cutoff=0)
        hint = f"the nearest name is {near[0]}" if near else f"none is stored{first_step}"
        raise PointRefusedError(f"no point is named {name}; {hint}")

    def _stand_at(self, request: AtName | AtPlace, fix: Fix | None) -> str:
        point, solution = self._point(request, fix), self._solution(fix, "to tie to the point")
        if fix is not None and not request.force:
            self._check_at_rest(fix)
            self._check_near(request, point, fix, solution)
        way_m = way_enu_m(solution.position, point.position)
        if fix and fix.frame_rtk and fix.rtk and fix.rtk.state.is_current:
            # No refusal, so that a dock's script serves with RTK and without.
            return (
                f"RTK sets the frame, so nothing shifts; the point is {way_words(*way_m)} from here"
            )
        with _with_way_out(request):
            self._tracker.stand_at(point.position, point.sigma_m)
        self._recorder.add(StoodAt(point))
        self._shifted_after = fix
        what = "the position shifts"
        if self._tracker.checkpoint.is_on_base:
            what = "it agrees with the RTK base's frame, and the position is led to it by up to"
        text = f"the antenna is at {_point_text(point)}; {what} {way_words(*way_m)}"
        _log.info("%s", text)
        return text

    def _compare(self, point: KnownPoint, fix: Fix | None) -> str:
        solution = self._solution(fix, "to compare with the point")
        self._check_current(fix)
        way_m = way_enu_m(solution.position, point.position)
        text = f"the point is {way_words(*way_m)} from the position"
        if fix is None or not fix.frame_earth:
            return text
        # The position holds the present shift already.
        shift = ", ".join(f"{part_m:z.2f}" for part_m in way_m + self._origin.shift_enu_m)
        return (
            f"{text}, which has settled to {solution.absolute.horizontal_m:.2f} m\n"
            f"to put the Earth frame on the point: origin.shift_enu_m = [{shift}]"
        )

    def _reframe(self, fix: Fix | None) -> str:
        solution = self._solution(fix, "to start a frame from")
        self._check_current(fix)
        self._tracker.reframe()
        self._recorder.add(Reframed())
        self._shifted_after = fix
        text = (
            "a new frame starts at the best estimate on the Earth;"
            f" the position shifts {solution.offset_m:.2f} m horizontally"
        )
        _log.info("%s", text)
        return text

    def _save(self, text: str, answer: Answer) -> None:
        """Answers when the file is on the disk."""

        def then(problem: str | None) -> None:
            unsaved = f"{text}, but a restart would undo that: {problem}"
            answer(Reply(problem is None, unsaved if problem else text))

        _log.info("%s", text)
        self._store.write(PointsFile(dict(self._store.points)), then)


@contextmanager
def _with_way_out(request: AtName | AtPlace) -> Iterator[None]:
    """A stored point may itself be wrong, and then no `at` will ever take it."""
    try:
        yield
    except PointFarError as error:
        if isinstance(request, AtPlace):
            raise
        raise PointRefusedError(
            f"{error}; if the robot does stand on {request.name}, the point is wrong: run"
            f" `phasefix reframe`, and then `phasefix mark {request.name}`"
        ) from None


def _point_text(point: KnownPoint) -> str:
    place = point.position
    return (
        f"{place.lat_deg:.9f}, {place.lon_deg:.9f}, {place.height_m:.3f}"
        f" (known on the Earth to {point.sigma_m:.2f} m)"
    )
