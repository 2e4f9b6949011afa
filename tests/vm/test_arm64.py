"""The arm64 package, with Debian's arm64 Python, under qemu-user."""

import subprocess

import numpy as np
import pytest
from pynmeagps import NMEAReader
from uv import find_uv_bin

from estimator.frames import Geodetic, ecef_from_geodetic
from tests.needs import recording
from tests.vm.machine import host
from tests.vm.packages import IMAGES, package


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("arm64")
    host("cp", "coreutils", "-aT", IMAGES / "arm64", root)
    host("dpkg-deb", "dpkg", "--extract", package("arm64"), root)
    return root


def emulated(root, *arguments):
    python = root / "usr/lib/phasefix/bin/python"
    return host("qemu-aarch64", "qemu-user", "-cpu", "cortex-a53", "-L", root, python, *arguments)


def native(root, *arguments):
    """The amd64 package's command. With -S, Python sees none but the package's libraries."""
    host("dpkg-deb", "dpkg", "--extract", package("amd64"), root)
    find = [find_uv_bin(), "python", "find", "3.11"]
    python = subprocess.check_output(find, text=True).strip()
    site = root / "usr/lib/phasefix/lib/python3.11/site-packages"
    command = [python, "-S", "-m", "agent", *arguments]
    return subprocess.check_output(command, cwd=site, text=True)


def test_the_libraries_load_on_a_raspberry_pis_processor(root):
    modules = "platform, can, paho.mqtt.client, pyubx2, scipy.linalg, systemd.daemon"
    assert emulated(root, "-Ic", f"import {modules}; print(platform.machine())") == "aarch64\n"


def test_replay_gives_the_amd64_track_to_a_millimetre(root, tmp_path):
    drive = recording("umea-walk")
    replay = ("replay", drive / "gnss.ubx", "--wheels", drive / "wheels.log")
    arm64 = track(emulated(root, "-I", root / "usr/bin/phasefix", *replay))
    amd64 = track(native(tmp_path, *replay))
    assert len(amd64) > 500
    assert np.array_equal(arm64[:, :2], amd64[:, :2])
    worst_m = np.linalg.norm(arm64[:, 2:] - amd64[:, 2:], axis=1).max()
    print(f"{len(amd64)} fixes differ by at most {worst_m * 1000:.2f} mm")
    assert worst_m <= 0.001 + 1e-6


def track(nmea):
    """Rows of time, quality and ECEF position."""
    rows = []
    for line in nmea.splitlines():
        if line.startswith("$GNGGA") and (gga := NMEAReader.parse(line + "\r\n")).quality:
            place = Geodetic(gga.lat, gga.lon, gga.alt + gga.sep)
            rows.append((float(line.split(",")[1]), gga.quality, *ecef_from_geodetic(place)))
    return np.array(rows)
