"""The whole agent in this process, on a simulated robot and a clock that the test moves.

The receiver is behind a real pty and the state is on the real disk. CAN frames skip the adapter.
"""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from agent.config.loading import config_from_values
from agent.control.client import ask
from agent.control.protocol import AtPlace, GetStatus
from agent.live.loop import Agent
from agent.live.parts import open_parts
from agent.mqtt.publisher import PublisherStatus
from agent.payloads import fix_payload
from agent.recording.reader import Recording
from agent.recording.stored import find_segments
from drivers.nmea.outputs import Outputs
from drivers.simulated.cable import Cable
from drivers.simulated.f9p import F9P
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import Broadcast
from drivers.simulated.wheels import AGILEX_MOTION_ID
from drivers.wheels.link import WheelDecoder, WheelStatus
from drivers.wheels.signals import Frame
from estimator.fix import Fix
from estimator.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef

LATENCY_S = 0.03


@dataclass(frozen=True)
class Sent:
    at_s: float  # from the scenario's start
    age_s: float  # by the true time
    fix: Fix


class _Subscriber:
    """Stands in for the MQTT publisher."""

    def __init__(self, rig):
        self._rig = rig

    def send_fix(self, fix, sentences, now_mono_s):
        age_s = self._rig.scenario.start_gps_s + now_mono_s - fix.time_gps_s
        self._rig.sent.append(Sent(now_mono_s, age_s, fix))

    def health_due(self, now_mono_s):
        return True

    def send_health(self, health, now_mono_s):
        self._rig.healths.append(health)

    def status(self, now_mono_s):
        return PublisherStatus(True, None, "mqtt://localhost", "rig", 0, 0, 1, 0)

    def alive(self):
        return True

    def close(self):
        pass


class _Listener(Outputs):
    def send(self, sentences, now_mono_s):
        self.newest = sentences or getattr(self, "newest", [])


class _Wheels:
    def __init__(self, settings, clock):
        self._decoder = WheelDecoder(settings, clock)
        self.arrivals = []

    def poll(self, now_mono_s):
        arrivals, self.arrivals = self.arrivals, []
        return self._decoder.feed(arrivals, now_mono_s)

    def status(self, now_mono_s):
        return WheelStatus(enabled=True)

    def alive(self):
        return True

    def close(self):
        pass


class Rig:
    def __init__(self, scenario, folder, values=None, cold=False):
        self.scenario = scenario
        self.simulation = Simulation(scenario)
        self.f9p = F9P(self.simulation, warm=False)
        self._has_ephemerides = cold  # or so it seems, and then they take their time
        self.cable = Cable(folder / "gnss", self.f9p.answer, self.f9p.power_cycle)
        self.state = folder / "state"
        self.state.mkdir(exist_ok=True)
        self.values = {
            "receiver.port": str(folder / "gnss"),
            "receiver.rate_hz": scenario.rate_hz,
            "nmea.outputs": [],
            "state.directory": str(self.state),
        } | (values or {})
        self.elapsed_s = 0.0  # of the world
        self.clock_s = 0.0  # of the agent: ahead of the world while the agent is busy
        self.host_date_s = 0.0  # what stamps the CAN frames
        self.can_plugged = True
        self.sent, self.healths = [], []
        self.agent = self.parts = None
        self._epochs = zip(self.simulation.epochs(), self.simulation.truths(), strict=True)
        self._samples = self.simulation.wheel_samples()
        self._sample = next(self._samples, None)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.agent:
            self.stop()
        self.cable.unplug()

    def start(self):
        """With `mqtt.url` among the values, the publisher is the real one."""
        config = config_from_values(self.values)
        parts = open_parts(config_from_values(self.values | {"wheels.profile": "none"}))
        self.parts = replace(
            parts,
            wheels=_Wheels(config.wheels, parts.clock),
            outputs=_Listener(config.nmea),
            publisher=parts.publisher or _Subscriber(self),
        )
        self.clock_s = self.elapsed_s
        self.agent = Agent(config, self.parts, lambda: self.clock_s)
        return self

    def stop(self):
        self.agent.close()
        self.agent.disk.close(60)
        self.agent = None

    def kill(self):
        """Nothing that is still in memory reaches the disk."""
        self.agent.disk.close(60)
        self.stop()

    def run(self, duration_s):
        """Returns what was sent meanwhile."""
        first = len(self.sent)
        for _ in range(round(duration_s * self.scenario.rate_hz)):
            epoch, truth = next(self._epochs)
            self.elapsed_s = truth.time_gps_s - self.scenario.start_gps_s + LATENCY_S
            self._send_wheels()
            self.cable.send(self.f9p.output(epoch, truth) + self._head_start(epoch))
            if self.agent and self.clock_s <= self.elapsed_s:
                self.clock_s = self.elapsed_s
                self._turn()
        return self.sent[first:]

    def run_until(self, quality, limit_s):
        """The time that it took to send a fix of this quality."""
        start_s = self.elapsed_s
        while self.elapsed_s - start_s < limit_s:
            if any(one.fix.quality == quality for one in self.run(1 / self.scenario.rate_hz)):
                return self.elapsed_s - start_s
        raise AssertionError(f"no {quality.name} in {limit_s} s: {self.status().problems}")

    def ask(self, request):
        """Through the real socket; the world stands still meanwhile."""
        with ThreadPoolExecutor(1) as client:
            answer = client.submit(ask, self.state, request)
            while not answer.done():
                self.agent.turn(self.agent.wait(0.005))
        return answer.result()

    def status(self):
        return self.ask(GetStatus()).status

    def beside(self, enu_m, compare=False):
        """The request for a point this far from the newest position."""
        here = self.sent[-1].fix.solution.position
        there = geodetic_from_ecef(ecef_from_geodetic(here) + enu_m @ enu_from_ecef(here))
        return AtPlace(there.lat_deg, there.lon_deg, there.height_m, compare)

    def error_m(self, fix):
        """East and north."""
        return self.simulation.truth(fix.time_gps_s).error_enu_m(fix.solution.position)[:2]

    def step_m(self, before, after):
        return math.hypot(*(self.error_m(after) - self.error_m(before)))

    def _head_start(self, epoch):
        """Saves the first half minute's wait. After a restart only the cache can do that."""
        if self._has_ephemerides or not (self.agent and self.f9p.writes):
            return b""
        self._has_ephemerides = True
        return Broadcast(self.simulation.sky).head_start(epoch)

    def _send_wheels(self):
        while self._sample:
            at_s = self._sample.time_gps_s - self.scenario.start_gps_s
            if at_s > self.elapsed_s:
                return
            if self.agent and self.can_plugged:
                frame = Frame(self.host_date_s + at_s, AGILEX_MOTION_ID, self._sample.agilex())
                self.parts.wheels.arrivals.append((frame, at_s))
            self._sample = next(self._samples, None)

    def _turn(self):
        for _ in range(100):
            self.agent.turn(set())
            self.cable.serve()
            if self.clock_s > self.elapsed_s or not self.agent.wait(0):
                break
        assert self.agent.disk.wait(60)


def replayed(path):
    """The recording's fixes, as payloads."""
    return payloads(Recording(path).fixes(config_from_values))


def recorded_events(path):
    return [json.loads(line) for one in find_segments(path) for line in one.event_lines()]


def payloads(fixes):
    """Without the outages, which a replay adds up over the agent's restarts."""
    uncounted = (replace(fix, outages_healed=0, outages_unhealed=0) for fix in fixes)
    return [fix_payload(fix, 0, with_satellites=True) for fix in uncounted]
