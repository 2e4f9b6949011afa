"""Real Mosquitto on loopback, a subscriber that checks the schemas, and test certificates."""

import getpass
import json
import re
import signal
import socket
import subprocess
import threading
import time

import jsonschema
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.needs import ROOT, program

SHIPPED = ROOT / "provisioning" / "mosquitto"
VALIDATORS = {
    kind: jsonschema.Draft202012Validator(
        json.loads((ROOT / "docs" / "schemas" / f"{name}.schema.json").read_text())
    )
    for kind, name in {"fix": "fix", "track": "fix", "health": "health", "status": "status"}.items()
}


def wait_for(condition, limit_s=60.0):
    deadline_s = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Mosquitto:
    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._program = program("mosquitto", "mosquitto")
        self._configure(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")

    def secure(self, certificates, logins, client_certificates=False, identity="broker", acl=None):
        """Switches to the shipped configuration, with only its paths and address changed."""
        passwords = self.folder / "phasefix.passwords"
        passwords.touch()
        for name, password in logins.items():
            command = [program("mosquitto_passwd", "mosquitto"), "-b", passwords, name, password]
            subprocess.run(command, check=True)
        text = (SHIPPED / "phasefix.conf").read_text()
        if client_certificates:
            text = re.sub(r"^#(?=[a-z])", "", text, flags=re.MULTILINE)
        for old, new in {
            "listener 8883": f"listener {self.port} 127.0.0.1",
            "/etc/mosquitto/certs/broker": f"{certificates}/{identity}",
            "/etc/mosquitto/certs": str(certificates),
            "/etc/mosquitto/phasefix.acl": str(acl or SHIPPED / "phasefix.acl"),
            "/etc/mosquitto": str(self.folder),
        }.items():
            text = text.replace(old, new)
        self._configure(text)
        self.url = f"mqtts://127.0.0.1:{self.port}"
        return self

    def add(self, line):
        with (self.folder / "mosquitto.conf").open("a") as config:
            config.write(line + "\n")

    def start(self):
        command = [self._program, "-c", self.folder / "mosquitto.conf"]
        with (self.folder / "mosquitto.log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._listens)
        return self

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def stop(self):
        """Saves the persistent sessions."""
        self.process.terminate()
        self.process.wait()

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def _configure(self, text):
        common = f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/"
        (self.folder / "mosquitto.conf").write_text(f"{common}\n{text}")

    def _listens(self):
        assert self.process.poll() is None, (self.folder / "mosquitto.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Subscriber:
    """Has a persistent session, as a history store would."""

    def __init__(self, port, login=None, tls=None, name="subscriber", keepalive_s=60):
        self.messages = []
        self.ready = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        if login:
            self.client.username_pw_set(*login)
        if tls:
            self.client.tls_set(*map(str, tls))
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe("phasefix/#", 1)
        self.client.on_subscribe = lambda *_: self.ready.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.connect("127.0.0.1", port, keepalive_s)
        self.client.loop_start()
        assert self.ready.wait(60)

    def raw(self, kind):
        return [each.payload for each in list(self.messages) if each.topic.endswith(f"/{kind}")]

    def got(self, kind):
        return [json.loads(payload) for payload in self.raw(kind)]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def check_schemas(self):
        for kind, validator in VALIDATORS.items():
            for payload in self.got(kind):
                validator.validate(payload)


def make_certificates(folder):
    """ca, and signed by it: broker, elsewhere, expired, future, rover and dashboard; stranger."""

    def openssl(words):
        command = [program("openssl", "openssl"), *words.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    (folder / "index").touch()
    (folder / "ca.cnf").write_text(
        "[ca]\ndefault_ca=c\n[c]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\n"
        "default_md=sha256\npolicy=p\ncopy_extensions=copy\n[p]\ncommonName=supplied\n"
    )

    def key(name):
        curve = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
        return f"{curve} -nodes -keyout {name}.key -subj /CN={name}"

    for name in ("ca", "stranger"):
        openssl(f"req -x509 {key(name)} -days 2 -out {name}.crt")
    for name, address, dates in (
        ("broker", "IP:127.0.0.1", "-days 2"),
        ("elsewhere", "DNS:broker.example", "-days 2"),
        ("expired", "IP:127.0.0.1", "-startdate 20200101000000Z -enddate 20210101000000Z"),
        ("future", "IP:127.0.0.1", "-startdate 20990101000000Z -enddate 21000101000000Z"),
        ("rover", "DNS:rover", "-days 2"),
        ("dashboard", "DNS:dashboard", "-days 2"),
    ):
        openssl(f"req -new {key(name)} -addext subjectAltName={address} -out request")
        signer = "-config ca.cnf -cert ca.crt -keyfile ca.key"
        openssl(f"ca -batch -notext {signer} {dates} -in request -out {name}.crt")
    openssl("pkey -in rover.key -aes128 -passout pass:phrase -out locked.key")
    return folder
