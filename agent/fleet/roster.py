"""All the robots: messages go in, and what the page shows comes out."""

import threading
from typing import Any

import msgspec

from agent.fleet.robot import Robot
from agent.fleet.trail import TRAIL_POINTS, Trail
from agent.mqtt.names import MAX_NAME_LENGTH
from agent.payloads import SCHEMA_VERSION, FixPayload, HealthPayload, StatusPayload

MAX_MESSAGE_BYTES = 8192
_SHORT_TRAIL_POINTS = 300
DECODERS: dict[str, msgspec.json.Decoder[Any]] = {
    "status": msgspec.json.Decoder(StatusPayload),
    "fix": msgspec.json.Decoder(FixPayload),
    "health": msgspec.json.Decoder(HealthPayload),
    "track": msgspec.json.Decoder(FixPayload),
}


class Roster:
    """Safe for several threads."""

    def __init__(self, max_robots: int, stale_s: float) -> None:
        self.counts = dict.fromkeys(("taken", "malformed", "oversized", "over_limit"), 0)
        self._max_robots, self._stale_s = max_robots, stale_s
        self._robots: dict[str, Robot] = {}
        self._lock = threading.Lock()

    def take(self, topic: str, payload: bytes, now_mono_s: float) -> None:
        """`topic` is phasefix/ROBOT/KIND, with a kind of `DECODERS`."""
        _, name, kind = topic.split("/")
        with self._lock:
            self.counts[self._file(name, kind, payload, now_mono_s)] += 1

    def add_truth(self, name: str, time_s: float, lat_deg: float, lon_deg: float) -> None:
        with self._lock:
            if robot := self._enrol(name):
                robot.truth = robot.truth or Trail()
                robot.truth.add(time_s, lat_deg, lon_deg)

    def overview(self, now_mono_s: float) -> dict[str, Any]:
        with self._lock:
            rows = [
                each.row(name, now_mono_s, self._stale_s) for name, each in self._robots.items()
            ]
            return {"robots": rows, "messages": dict(self.counts)}

    def details(self, name: str) -> dict[str, Any] | None:
        with self._lock:
            if (robot := self._robots.get(name)) is None:
                return None
            return {
                "fix": robot.fix,
                "health": robot.health,
                "status": robot.status,
                "shift": robot.last_shift,
            }

    def trails(self, names: list[str]) -> list[dict[str, Any]]:
        """The first in full, the others' newest part."""
        trails = []
        for place, name in enumerate(names):
            points = _SHORT_TRAIL_POINTS if place else TRAIL_POINTS
            with self._lock:
                if robot := self._robots.get(name):
                    truth = [] if robot.truth is None else robot.truth.lines()
                    trails.append(
                        {
                            "name": name,
                            "frame": robot.frame,
                            "lines": robot.trail.lines(points),
                            "shifts": robot.trail.shifts(points),
                            "truth": truth,
                        }
                    )
        return trails

    def _file(self, name: str, kind: str, payload: bytes, now_mono_s: float) -> str:
        """Returns the count that the message adds to."""
        if len(payload) > MAX_MESSAGE_BYTES or len(name) > MAX_NAME_LENGTH:
            return "oversized"
        if kind == "status" and not payload:  # how a retained message is deleted
            self._robots.pop(name, None)
            return "taken"
        try:
            message = DECODERS[kind].decode(payload)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return "malformed"
        if message.schema != SCHEMA_VERSION or not name:
            return "malformed"
        if (robot := self._enrol(name)) is None:
            return "over_limit"
        match kind:
            case "fix":
                robot.take_fix(message, now_mono_s)
            case "track":
                robot.take_past_fix(message)
            case "health":
                robot.take_health(message, now_mono_s)
            case "status":
                robot.take_status(message)
        return "taken"

    def _enrol(self, name: str) -> Robot | None:
        if name not in self._robots and len(self._robots) < self._max_robots:
            self._robots[name] = Robot()
        return self._robots.get(name)
