"""Real gpsd reads our outputs, and its clients see what we meant."""

import json
import os
import select
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from drivers.nmea.outputs import Outputs
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from estimator.fix import Quality, Sigma
from tests import needs
from tests.drivers.nmea.fixes import make_fix
from tests.drivers.nmea.test_outputs import free_port, until


class Chain:
    """Our output, gpsd, and one client of gpsd."""

    def __init__(self, stack, kind, preset):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        source = f"{folder}/gps" if kind == "pty" else f"tcp://127.0.0.1:{free_port()}"
        settings = NmeaSettings(
            outputs=(f"pty:{source}" if kind == "pty" else source,),
            preset=preset,
            accuracy="relative",
            rtk_fixed_below_m=0.02,
        )
        self.encoder = NmeaEncoder(settings)
        self.outputs = stack.enter_context(closing(Outputs(settings)))
        self.outputs.poll(time.monotonic())
        self.epoch, self.received, self.malformed = 0, b"", 0

        port = free_port()
        command = [needs.program("gpsd", "gpsd"), "-N", "-n", "-S", str(port), source]
        # Another user than ours, as on a robot: the pty must be open to the group dialout.
        user = {"user": "nobody", "group": "dialout"} if os.geteuid() == 0 else {}
        gpsd = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, **user))
        stack.callback(gpsd.terminate)
        self.client = stack.enter_context(socket.socket())
        until(lambda: self.client.connect_ex(("127.0.0.1", port)) == 0)
        self.client.sendall(b'?WATCH={"enable":true,"json":true}\n')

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
