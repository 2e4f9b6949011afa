"""The machine as a robot's board: the package installed, a simulated robot wired to it."""

import json
from contextlib import contextmanager

import numpy as np

from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import Scenario
from estimator.frames import Geodetic
from tests.needs import ROOT
from tests.vm.machine import PATIENCE_S, Machine, wait_for
from tests.vm.packages import IMAGES

RATE_HZ = 2  # all that emulation keeps up with
PASSWORD = "correct-horse-battery"
STATE = "/var/lib/phasefix"
READ_CONFIG = "cat /etc/phasefix/phasefix.toml"
CONFIG = f"""\
receiver.rate_hz = {RATE_HZ}
wheels.channel = "vcan0"
nmea.outputs = ["serial:/dev/ttyS2?baud=115200", "pty:/run/phasefix/nmea"]
mqtt.url = "mqtt://127.0.0.1"
mqtt.username = "robot"
mqtt.health_rate_hz = 0.5
"""
_SET_UP = f"""
    install -m 644 /boot/firmware/rig-*.service /etc/systemd/system
    printf 'listener 1883 127.0.0.1\\npassword_file /etc/mosquitto/rig.passwords\\n' \
        > /etc/mosquitto/rig.conf
    mosquitto_passwd -c -b /etc/mosquitto/rig.passwords robot {PASSWORD}
    chmod 644 /etc/mosquitto/rig.passwords
    systemctl --no-reload disable mosquitto.service apt-daily.timer apt-daily-upgrade.timer
    systemctl --no-reload enable rig-receiver rig-can rig-broker
    apt-get install -y /boot/firmware/phasefix.deb
    phasefix-prepare --can 250000 --watchdog --journal
"""


class Board(Machine):
    def __init__(self, images, folder, robot):
        super().__init__(images, folder, robot.receiver.path, robot.wheels.path)
        self._robot = robot

    def install(self, package, upgrade):
        """Leaves it off, with a builder's files and the upgrade on the boot partition."""
        self.put_on_boot_partition("phasefix.deb", package.read_bytes())
        self.put_on_boot_partition("next.deb", upgrade.read_bytes())
        for unit in (ROOT / "tests/vm/rig").iterdir():
            self.put_on_boot_partition(unit.name, unit.read_bytes())
        self.power_on()
        self.run(_SET_UP)
        self.service_after_install = self.service("ActiveState")
        self.shut_down()
        self.put_on_boot_partition("phasefix.toml", CONFIG.replace("\n", "\r\n").encode("utf-16"))
        self.put_on_boot_partition("phasefix-mqtt-password.txt", PASSWORD.encode())

    def service(self, name):
        return self.run(f"systemctl show --value -p {name} phasefix")

    def process(self):
        return int(self.service("MainPID"))

    def status(self):
        return json.loads(self.attempt("phasefix status --json")[1])

    def messages(self, kind, count=2):
        """The next ones on a topic; fewer if they don't come."""
        login = f"-h 127.0.0.1 -u robot -P {PASSWORD}"
        _, text = self.attempt(f"mosquitto_sub {login} -t 'phasefix/+/{kind}' -R -C {count} -W 20")
        return [json.loads(line) for line in text.splitlines() if line.startswith("{")]

    def wait_for_message(self, kind, **fields):
        seen = [None]

        def match():
            seen.extend(self.messages(kind))
            return seen[-1] and fields.items() <= seen[-1].items()

        try:
            wait_for(match, f"{kind} with {fields}", PATIENCE_S)
        except AssertionError as error:
            error.add_note(f"the last was {seen[-1]}")
            error.add_note(self.run("journalctl -b -n 40 -u 'phasefix*' -u 'rig-*'"))
            raise
        return seen[-1]

    def wait_for_nmea(self):
        """For a new carrier-phase fix at the far end of the serial cable."""
        start = self.nmea_file.stat().st_size

        def fixes():
            lines = self.nmea_file.read_bytes()[start:].splitlines()
            return [line for line in lines if line.split(b",")[::6][:2] == [b"$GNGGA", b"5"]]

        wait_for(fixes, "a GGA of quality 5")

    def wait_for_tracking(self):
        """For a fix with carrier phase and wheels that is current, and where the robot is."""
        since_gps_s = self._robot.time_gps_s
        fix = self.wait_for_message("fix", quality=5, odometry="used")
        assert fix["time_gps_s"] >= since_gps_s - 5
        assert np.hypot(*self.error_enu_m(fix)[:2]) < max(5, 3 * fix["sigma_abs_m"])
        self.wait_for_nmea()
        return fix

    def true_position(self, time_gps_s):
        return self._robot.simulation.truth(time_gps_s).position

    def error_enu_m(self, fix):
        truth = self._robot.simulation.truth(fix["time_gps_s"])
        return truth.error_enu_m(Geodetic(fix["lat_deg"], fix["lon_deg"], fix["height_m"]))


@contextmanager
def running_board(folder, package, upgrade):
    scenario = Scenario(duration_s=4 * 3600, rate_hz=RATE_HZ, satellites=20, wheel_rate_hz=10)
    with LiveRobot(scenario, folder / "robot", warm=True) as robot:
        board = Board(IMAGES, folder, robot)
        try:
            board.install(package, upgrade)
            board.power_on()
            yield board
        finally:
            board.pull_plug()
            (folder / "root.img").unlink()
