"""What some tests need from outside. They skip without it, and fail instead when CI=true."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
RECORDINGS = Path(os.environ.get("RECORDINGS") or SHARED / "recordings")
RELEASE = "9518d5f"  # 0.1.0


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """A path below ../shared."""
    path = SHARED / relative
    if not path.exists():
        missing(f"needs ../shared/{relative}, which is not distributed with the project")
    return path


def recording(relative):
    if not (path := RECORDINGS / relative).exists():
        missing(f"needs the recording {relative}, which is not distributed with the project")
    return path


def program(name, package):
    """The path of an outside program."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        missing(f"needs {name}: sudo apt-get install {package}")
    return path


def released_tree(folder):
    """The source of release 0.1.0, from the git history, in a new folder inside this one."""
    tree = Path(tempfile.mkdtemp(dir=folder))
    source = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", tree], input=source, check=True)
    return tree
