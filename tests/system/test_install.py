"""Installed as a user would, away from the checkout. These fetch the dependencies from PyPI."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from uv import find_uv_bin

from tests.needs import ROOT, program, recording

PACKAGES = ("agent", "drivers", "estimator")


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """What an install needs of the work tree, uncommitted changes included."""
    copy = tmp_path / "source"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture
def gnss_log():
    return recording("umea-static/gnss.ubx")


def install_and_replay(requirement, gnss_log, folder):
    uv = find_uv_bin()
    run(uv, "venv", "--python", sys.executable, "env", cwd=folder)
    wheels_only = ("--only-binary", ":all:", "--no-compile")
    pip = (sys.executable, "-m", "pip", "--python", folder / "env")
    run(*pip, "install", *wheels_only, requirement, cwd=folder)
    shutil.rmtree(folder / "source")

    (folder / "gnss.ubx").write_bytes(gnss_log.read_bytes()[:300_000])
    nmea = run(folder / "env/bin/phasefix", "replay", "gnss.ubx", cwd=folder)
    qualities = [line.split(",")[6] for line in nmea.splitlines() if line.startswith("$GNGGA")]
    assert qualities.count("5") > 30


def test_the_wheel_has_every_file_and_replays_a_recording(source, gnss_log, tmp_path):
    run(find_uv_bin(), "build", "--python", sys.executable, "-o", "dist", source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("dist/phasefix-*-py3-none-any.whl")
    files = {str(path.relative_to(source)) for path in source.glob("*/**/*") if path.is_file()}
    with zipfile.ZipFile(wheel) as archive:
        assert files <= set(archive.namelist())
    install_and_replay(wheel, gnss_log, tmp_path)


def test_an_install_from_git_replays_a_recording(source, gnss_log, tmp_path):
    git = (program("git", "git"), "-c", "user.name=test", "-c", "user.email=test@example.org")
    run(*git, "init", cwd=source)
    run(*git, "add", ".", cwd=source)
    run(*git, "commit", "--no-gpg-sign", "-m", "Test", cwd=source)
    install_and_replay(f"git+{source.as_uri()}", gnss_log, tmp_path)
