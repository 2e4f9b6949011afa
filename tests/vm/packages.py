"""What `make test-vm` has built."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.needs import ROOT, released_tree
from tests.vm.machine import host

IMAGES = Path(os.environ.get("VM_IMAGES", "build/vm")).resolve()
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def package(architecture):
    return ROOT / f"dist/phasefix_{VERSION}+deb12_{architecture}.deb"


def next_release(folder):
    """The amd64 package again, with a higher version and another sample configuration."""
    tree, built = folder / "next", folder / "next.deb"
    host("dpkg-deb", "dpkg", "--raw-extract", package("amd64"), tree)
    control = tree / "DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", "Version: 999", control.read_text()))
    (tree / "usr/share/phasefix/phasefix.toml").write_text("# a new sample\n")
    host("dpkg-deb", "dpkg", "--root-owner-group", "-Zzstd", "-z1", "--build", tree, built)
    shutil.rmtree(tree)
    return built


def first_release(folder):
    """The amd64 package of 0.1.0, as that release's own script builds it."""
    script = released_tree(folder) / "provisioning/build-deb.sh"
    uv = {"UV": str(Path(sys.executable).with_name("uv"))}
    subprocess.run([script, "12", "amd64", folder], env=os.environ | uv, check=True)
    return folder / "phasefix_0.1.0+deb12_amd64.deb"
