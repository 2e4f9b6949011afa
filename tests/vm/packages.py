"""What `make test-vm` has built."""

import os
import re
import shutil
import tomllib
from pathlib import Path

from tests.needs import ROOT
from tests.vm.machine import host

IMAGES = Path(os.environ.get("VM_IMAGES", "build/vm")).resolve()


def package(architecture):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    return ROOT / f"dist/phasefix_{version}+deb12_{architecture}.deb"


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
