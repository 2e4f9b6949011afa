"""Real gpsd reads our outputs, and its clients see what we meant."""

import json
import os
import select
import socket
import subprocess
import tempfile
import time
import tomllib
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from drivers.nmea.outputs import Outputs
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.nmea.targets import parse_target
from estimator.fix import Quality, SatelliteUse, Sigma
from estimator.frames import Geodetic
from estimator.satellites import System, satellite_id
from tests import needs
from tests.drivers.nmea.fixes import make_fix, make_satellites
from tests.drivers.nmea.test_outputs import free_port, until
from tests.manual import blocks, read


class Chain:
    """Our output, gpsd, and one client of gpsd. Each start ends the one before it."""

    def __init__(self, stack, kind, preset):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        self.source = f"{folder}/gps" if kind == "pty" else f"{kind}://127.0.0.1:{free_port()}"
        self.settings = NmeaSettings(
            outputs=(f"pty:{self.source}" if kind == "pty" else self.source,),
            preset=preset,
            accuracy="relative",
            rtk_fixed_below_m=0.02,
        )
        self._agent, self._gpsd = (stack.enter_context(ExitStack()) for _ in range(2))
        self.epoch, self.malformed = 0, 0

    def start_agent(self):
        self._agent.close()
        self.encoder = NmeaEncoder(self.settings)
        self.outputs = self._agent.enter_context(closing(Outputs(self.settings)))
        self.outputs.poll(time.monotonic())
        # As while it waits for the receiver.
        untimed = make_fix(quality=Quality.NONE, time_gps_s=0.0)
        self.outputs.send(self.encoder.encode(untimed), time.monotonic())

    def start_gpsd(self):
        stack, port = self._gpsd, free_port()
        stack.close()
        command = [needs.program("gpsd", "gpsd"), "-N", "-n", "-S", str(port), self.source]
        # Another user than ours, as on a robot: the pty must be open to the group dialout.
        user = {"user": "nobody", "group": "dialout"} if os.geteuid() == 0 else {}
        gpsd = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, **user))
        stack.callback(gpsd.terminate)
        self.client, self.received = stack.enter_context(socket.socket()), b""
        until(lambda: self.client.connect_ex(("127.0.0.1", port)) == 0)
        self.client.sendall(b'?WATCH={"enable":true,"json":true}\n')
        assert self.client.recv(1, socket.MSG_PEEK)  # it greets once it has tried its devices

    def report(self, wanted, **fix):
        """Send such fixes until the client gets a report with the wanted fields."""
        deadline, last = time.monotonic() + 60, None
        while time.monotonic() < deadline:
            self.epoch += 1
            self.outputs.poll(time.monotonic())
            self.outputs.send(
                self.encoder.encode(make_fix(self.epoch / 10, **fix)), time.monotonic()
            )
            while select.select([self.client], [], [], 0.02)[0]:
                piece = self.client.recv(65_536)
                assert piece, "gpsd has gone"
                self.received += piece
            *lines, self.received = self.received.split(b"\n")
            for report in self._parsed(lines):
                if wanted.items() <= report.items():
                    return report
                last = report if report["class"] == wanted["class"] else last
        pytest.fail(f"gpsd never reported {wanted}; the last was {last}")

    def _parsed(self, lines):
        reports = []
        for line in lines:
            with suppress(ValueError):
                reports.append(json.loads(line))
        self.malformed += len(lines) - len(reports)
        return reports


@pytest.mark.parametrize(("kind", "preset"), [("pty", "gpsd"), ("tcp", "gpsd"), ("pty", "none")])
def test_clients_of_gpsd_see_position_status_and_errors(kind, preset):
    with ExitStack() as stack:
        chain = Chain(stack, kind, preset)
        chain.start_agent()
        chain.start_gpsd()
        chain.report({"class": "TPV", "mode": 3, "status": 4})  # RTK float
        tpv = chain.report({"class": "TPV", "mode": 3, "status": 4, "track": 90})
        assert (tpv["lat"], tpv["lon"]) == pytest.approx((53.28, -9.06), abs=1e-8)
        assert (tpv["altHAE"], tpv["speed"]) == pytest.approx((70.0, 1.0), abs=0.001)
        assert tpv["time"].startswith("2025-06-14T12:0")
        gst = chain.report({"class": "GST"})
        assert (gst["lat"], gst["lon"], gst["alt"]) == (0.04, 0.03, 0.08)

        chain.report({"class": "TPV", "mode": 3, "status": 3}, relative=Sigma(0.01, 0.01, 0.02))
        chain.report(
            {"class": "TPV", "mode": 3, "status": 5},
            quality=Quality.DEAD_RECKONING,
            satellites_used=0,
        )
        assert "lat" not in chain.report({"class": "TPV", "mode": 1}, quality=Quality.NONE)
        chain.report({"class": "TPV", "mode": 3, "status": 4})
        assert chain.outputs.status(time.monotonic()).outputs[0].readers == 1
        assert preset == "none" or not chain.malformed


def recipe():
    """The kind of output and the preset that the manual gives for gpsd."""
    section = read(needs.ROOT / "docs/nmea.md").partition("\n### gpsd\n")[2]
    nmea = tomllib.loads(blocks(section, "toml")[0])["nmea"]
    (output,) = nmea["outputs"]
    assert f'DEVICES="{output}"' in section
    return parse_target(output).kind, nmea["preset"]


@pytest.mark.parametrize("gpsd_is_first", [True, False])
def test_the_manuals_recipe_outlives_a_restart_of_either_side(gpsd_is_first):
    with ExitStack() as stack:
        chain = Chain(stack, *recipe())
        starts = [chain.start_gpsd, chain.start_agent][:: 1 if gpsd_is_first else -1]
        starts[0]()
        for height_m, start in enumerate([starts[1], *starts, *starts]):
            start()
            fresh = {"class": "TPV", "mode": 3, "status": 4, "altHAE": height_m}
            chain.report(fresh, position=Geodetic(53.28, -9.06, height_m))


def test_gpsd_shows_every_satellite_and_which_are_in_use():
    ids = [satellite_id(system, number) for system in System for number in range(1, 6)]
    ids += [satellite_id(System.BEIDOU, number) for number in range(20, 38)]
    uses = [SatelliteUse.LOW if n % 7 == 3 else SatelliteUse.HOLD for n in range(len(ids))]
    # gpsd 3.22 does not know these, which must cost no other its place.
    newer = [satellite_id(System.QZSS, 7), satellite_id(System.BEIDOU, 38)]
    sent = make_satellites(ids + newer, uses + [SatelliteUse.HOLD] * 2)
    with ExitStack() as stack:
        chain = Chain(stack, *recipe())
        chain.start_gpsd()
        chain.start_agent()
        chain.report({"class": "SKY", "hdop": 0.6}, satellites=sent)  # it ignores the first GSA
        sky = chain.report({"class": "SKY", "hdop": 0.6}, satellites=sent)["satellites"]
    systems = {
        0: System.GPS,
        2: System.GALILEO,
        3: System.BEIDOU,
        5: System.QZSS,
        6: System.GLONASS,
    }
    shown = {satellite_id(systems[one["gnssid"]], one["svid"]): one for one in sky}
    for n, satellite in enumerate(ids):
        one = shown[satellite]
        assert (one["used"], one["ss"]) == (uses[n] == SatelliteUse.HOLD, 42)
        assert (one["el"], one["az"]) == (round(sent.elevation_deg[n]), sent.azimuth_deg[n])
