import subprocess

import pytest

from tests.needs import ROOT

CONFIG = "dtparam=audio=on\n\n[cm4]\notg_mode=1\n"
CMDLINE = "console=serial0,115200 console=tty1 root=PARTUUID=1234-02 rootwait\n"
EVERYTHING = "--uart --can-hat mcp2515,12000000,25 --can 250000 --watchdog --journal --memory-cap"


@pytest.fixture
def pi(tmp_path):
    root = tmp_path / "a card"
    (root / "etc/systemd").mkdir(parents=True)
    (root / "boot/firmware").mkdir(parents=True)
    (root / "boot/firmware/config.txt").write_text(CONFIG)
    (root / "boot/firmware/cmdline.txt").write_text(CMDLINE)
    return root


def prepare(root, options):
    command = [ROOT / "provisioning/phasefix-prepare", "--root", root, *options.split()]
    return subprocess.run(command, capture_output=True, text=True)


def contents(root):
    return {
        str(path.relative_to(root)): str(path.readlink()) if path.is_symlink() else path.read_text()
        for path in root.rglob("*")
        if not path.is_dir()
    }


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_it_prepares_a_pi(pi, newline):
    (pi / "boot/firmware/cmdline.txt").write_text(CMDLINE, newline=newline)
    assert prepare(pi, EVERYTHING).returncode == 0
    files = contents(pi)
    assert files["boot/firmware/cmdline.txt"] == (
        "console=tty1 root=PARTUUID=1234-02 rootwait cgroup_enable=memory\n"
    )
    config = files["boot/firmware/config.txt"]
    assert config.startswith(CONFIG)
    assert "[all]\nenable_uart=1\n" in config
    assert "\ndtoverlay=mcp2515-can0,oscillator=12000000,interrupt=25\n" in config
    assert "RuntimeWatchdogSec=15" in files["etc/systemd/system.conf.d/90-phasefix.conf"]
    assert "SystemMaxUse=" in files["etc/systemd/journald.conf.d/90-phasefix.conf"]
    assert "=250000" in files["etc/systemd/system/phasefix-can@can0.service.d/90-phasefix.conf"]


def test_a_second_run_changes_nothing(pi):
    prepare(pi, EVERYTHING)
    first = contents(pi)
    assert prepare(pi, EVERYTHING).stdout == "Already prepared: nothing changed.\n"
    assert contents(pi) == first


def test_a_dry_run_shows_the_changes_and_makes_none(pi):
    before = contents(pi)
    shown = prepare(pi, f"--dry-run {EVERYTHING}").stdout
    assert "+enable_uart=1" in shown
    assert "enable phasefix-can@can0.service" in shown
    assert contents(pi) == before


def test_another_hat_replaces_the_first_and_leaves_the_rest(pi):
    prepare(pi, EVERYTHING)
    before = contents(pi)["boot/firmware/config.txt"]
    assert prepare(pi, "--can-hat=MCP251XFD,40000000,25").returncode == 0
    assert contents(pi)["boot/firmware/config.txt"] == before.replace(
        "mcp2515-can0,oscillator=12000000", "mcp251xfd,spi0-0,oscillator=40000000"
    )


def test_a_block_that_lost_its_end_does_not_swallow_the_users_lines(pi):
    (pi / "boot/firmware/config.txt").write_text(f"# phasefix uart\n{CONFIG}")
    before = contents(pi)
    assert prepare(pi, "--uart").returncode == 1
    assert contents(pi) == before


@pytest.mark.parametrize(
    "options",
    ["", "--can", "--can 500k", "--can 500", "--can-hat mcp2515", "--can-link ../x", "--urat"],
)
def test_a_wrong_call_changes_nothing(pi, options):
    before = contents(pi)
    result = prepare(pi, f"--watchdog {options}" if options else "")
    assert result.returncode == 2
    assert result.stderr.startswith("phasefix-prepare: ")
    assert contents(pi) == before


def test_pi_options_are_refused_on_another_board(pi):
    (pi / "boot/firmware/config.txt").unlink()
    assert "Raspberry Pi" in prepare(pi, "--uart --watchdog").stderr
    assert prepare(pi, "--watchdog").returncode == 0
