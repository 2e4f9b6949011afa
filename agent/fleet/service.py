"""The fleet page, put together."""

import re
import threading
import time
from pathlib import Path
from typing import Any, Self

from xstatic.pkg import leaflet

from agent.errors import UsageError
from agent.fleet.listener import Listener
from agent.fleet.roster import Roster
from agent.fleet.web import Query, WebServer
from agent.mqtt.settings import MqttSettings

MAX_ROBOTS = 2000
STALE_S = 15.0
_STATIC = Path(__file__).parent / "static"
_MAX_TRAILS = 50
_TILE_ORIGIN = re.compile(r"(https?://(?:\{s\}\.)?[a-z0-9.\-]+(?::\d+)?)/", re.IGNORECASE)


class FleetService:
    """Serves from threads of its own while in a `with` block. Port 0 takes a free one."""

    def __init__(
        self,
        broker: MqttSettings,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        tiles: str = "",
        tiles_credit: str = "",
        max_robots: int = MAX_ROBOTS,
        stale_s: float = STALE_S,
    ) -> None:
        self.roster = Roster(max_robots, stale_s)
        self._listener = Listener(broker, self.roster)
        files = {f"/{path.name}": path for path in _STATIC.iterdir()}
        files |= {
            f"/{name}": Path(leaflet.BASE_DIR, name) for name in ("leaflet.js", "leaflet.css")
        }
        files["/"] = files.pop("/index.html")
        answers = {
            "/data/map": lambda _: {"tiles": tiles, "credit": tiles_credit},
            "/data/fleet": self._overview,
            "/data/trails": lambda query: self.roster.trails(query.get("robot", [])[:_MAX_TRAILS]),
        }
        self._server = WebServer((host, port), files, answers, _tile_origin(tiles))
        self.is_local = self._server.is_local
        shown_host = f"[{host}]" if ":" in host else host
        self.url = f"http://{shown_host}:{self._server.server_address[1]}/"

    def __enter__(self) -> Self:
        self._listener.start()
        threading.Thread(target=self._server.serve_forever, args=(0.2,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.stopping.set()
        self._server.shutdown()
        self._server.server_close()
        self._listener.join(1.0)

    def add_truth(self, robot: str, lat_deg: float, lon_deg: float) -> None:
        """Where a simulated robot really is, drawn dashed against its estimate."""
        self.roster.add_truth(robot, time.monotonic(), lat_deg, lon_deg)

    def _overview(self, query: Query) -> dict[str, Any]:
        return self.roster.overview(time.monotonic()) | {
            "broker": self._listener.broker,
            "problem": self._listener.problem,
            "details": self.roster.details(query.get("robot", [""])[0]),
        }


def _tile_origin(tiles: str) -> str:
    """The one outside source of images that the browser is to allow."""
    if not tiles:
        return ""
    origin, blanks = _TILE_ORIGIN.match(tiles), set(re.findall(r"\{(.*?)\}", tiles))
    if origin is None or blanks - {"s", "r"} not in ({"z", "x", "y"}, {"z", "x", "-y"}):
        raise UsageError("--tiles must look like https://HOST/{z}/{x}/{y}.png")
    return origin[1].replace("{s}", "*")
