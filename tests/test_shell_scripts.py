import subprocess

from tests.needs import ROOT, program


def test_shell_scripts_pass_shellcheck():
    scripts = [
        path
        for folder in (".ci", "provisioning", "systemd", "tests")
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and path.read_bytes().startswith((b"#!/bin/sh", b"#!/bin/bash"))
    ]
    assert ROOT / ".ci/run" in scripts
    command = [program("shellcheck", "shellcheck"), *scripts]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
