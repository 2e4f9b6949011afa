"""Logins, TLS and the ACL, against real Mosquitto with the configuration that we ship."""

import codecs
import contextlib
import signal
import ssl
import time

import pytest

from agent.mqtt.check import check_broker
from agent.mqtt.publisher import Publisher
from agent.mqtt.settings import MqttSettings
from estimator.gpstime import gps_from_unix
from tests.agent.mqtt.fixes import fix_at
from tests.system.broker import SHIPPED, Mosquitto, Subscriber, make_certificates, wait_for

PASSWORD = "corrèct horse #1"
LOGINS = {"rover": PASSWORD, "dashboard": "looking"}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.kill()


@pytest.fixture
def settings(broker, certificates, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    usual = {
        "robot": "rover",
        "password_file": str(tmp_path / "password"),
        "ca_file": str(certificates / "ca.crt"),
    }
    return lambda **changes: MqttSettings(**{"url": broker.url} | usual | changes)


def fault(settings):
    return check_broker(settings, timeout_s=30)


def problem(publisher):
    return publisher.status(time.monotonic()).problem or ""


def delivers(settings, subscriber):
    with contextlib.closing(subscriber), contextlib.closing(Publisher(settings, None)) as publisher:
        wait_for(lambda: not problem(publisher))
        publisher.send_fix(fix_at(0), [], time.monotonic())
        wait_for(lambda: subscriber.got("fix"))
    subscriber.check_schemas()
    return not any(PASSWORD.encode() in message.payload for message in subscriber.messages)


def dashboard(broker, certificates):
    return Subscriber(broker.port, ("dashboard", "looking"), [certificates / "ca.crt"])


def test_a_password_over_tls(broker, certificates, settings, caplog):
    caplog.set_level("DEBUG")
    broker.secure(certificates, LOGINS).start()
    assert delivers(settings(), dashboard(broker, certificates))
    assert PASSWORD not in caplog.text + repr(settings())


def test_systemd_credentials_need_no_settings(broker, certificates, tmp_path, monkeypatch):
    broker.secure(certificates, LOGINS).start()
    (tmp_path / "mqtt-password").write_text(PASSWORD, encoding="utf-8")
    (tmp_path / "mqtt-ca").write_bytes((certificates / "ca.crt").read_bytes())
    (tmp_path / "mqtt-cert").write_text("\n")
    (tmp_path / "mqtt-key").touch()
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert fault(MqttSettings(url=broker.url, robot="rover")) is None


def test_files_as_windows_saves_them(broker, certificates, settings, tmp_path):
    broker.secure(certificates, LOGINS).start()
    pem = (certificates / "ca.crt").read_text()
    (tmp_path / "password").write_text(PASSWORD + " \r\n \r\n", encoding="utf-16")
    for content in (
        ssl.PEM_cert_to_DER_cert(pem),
        codecs.BOM_UTF8 + ("# Bäckerei\n" + pem).replace("\n", "\r\n").encode(),
    ):
        (tmp_path / "ca.cer").write_bytes(content)
        assert fault(settings(ca_file=str(tmp_path / "ca.cer"))) is None


def test_each_login_fault_is_named(broker, certificates, settings, tmp_path):
    broker.secure(certificates, {"rover": "another"}).start()
    assert fault(settings()) == (
        "the broker refuses the login of rover: check the user name and password"
    )
    assert "with no password" in fault(settings(password_file=""))
    assert "can't read the password file" in fault(settings(password_file=str(tmp_path / "none")))
    assert "on one line" in fault(settings(password_file=str(certificates / "ca.crt")))
    assert "is not trusted" in fault(settings(ca_file=""))
    assert "is not trusted" in fault(settings(ca_file=str(certificates / "stranger.crt")))
    assert "holds no certificate" in fault(settings(ca_file=str(tmp_path / "password")))
    assert "use mqtts://" in fault(settings(url=broker.url.replace("mqtts", "mqtt"), ca_file=""))


def test_tls_to_a_plain_port_is_named(broker, settings):
    broker.start()
    assert "this port speaks TLS" in fault(settings(url=broker.url.replace("mqtt", "mqtts")))


@pytest.mark.parametrize(
    ("identity", "words"),
    [
        ("elsewhere", "is not for 127.0.0.1"),
        ("expired", "has expired, or this computer's date"),
        ("future", "is not valid yet, or this computer's date"),
    ],
)
def test_a_bad_broker_certificate_is_refused(broker, certificates, settings, identity, words):
    broker.secure(certificates, LOGINS, identity=identity).start()
    assert words in fault(settings())


@pytest.mark.parametrize(
    ("identity", "host_late_s", "words"),
    [("future", 73 * 365 * 86_400, "this computer's date is wrong"), ("expired", 0, "has expired")],
)
def test_gnss_time_tells_a_wrong_date_from_an_old_certificate(
    broker, certificates, settings, identity, host_late_s, words
):
    broker.secure(certificates, LOGINS, identity=identity).start()
    with contextlib.closing(Publisher(settings(), None)) as publisher:
        fix = fix_at(0, start_gps_s=gps_from_unix(time.time() + host_late_s))
        publisher.send_fix(fix, [], time.monotonic())
        wait_for(lambda: words in problem(publisher) and ", or" not in problem(publisher))


def test_client_certificates(broker, certificates, settings):
    broker.secure(certificates, {}, client_certificates=True).start()

    def presenting(name, key=None):
        files = {"cert_file": f"{name}.crt", "key_file": f"{key or name}.key"}
        return settings(password_file="", **{k: str(certificates / v) for k, v in files.items()})

    tls = [certificates / name for name in ("ca.crt", "dashboard.crt", "dashboard.key")]
    assert delivers(presenting("rover"), Subscriber(broker.port, tls=tls))
    assert "wants a client certificate" in fault(settings())
    assert "client certificate" in fault(presenting("stranger"))
    assert "belong together" in fault(presenting("rover", "dashboard"))
    assert "has a passphrase" in fault(presenting("rover", "locked"))


def test_a_robot_writes_only_its_own_topics_and_keeps_its_track_if_refused(
    broker, certificates, settings, tmp_path
):
    broker.secure(certificates, LOGINS).start()
    subscriber = dashboard(broker, certificates)
    misnamed = Publisher(settings(robot="mower", username="rover"), tmp_path)
    misnamed.send_fix(fix_at(0), [], time.monotonic())
    wait_for(lambda: "does not let this login write phasefix/mower/" in problem(misnamed))
    misnamed.close()
    wait_for(lambda: not misnamed.alive())
    assert misnamed.status(0).track_waiting_bytes > 0
    robot_as_reader = Subscriber(broker.port, ("rover", PASSWORD), [certificates / "ca.crt"], "r")
    with contextlib.closing(robot_as_reader):
        assert delivers(settings(), subscriber)
    assert {message.topic.split("/")[1] for message in subscriber.messages} == {"rover"}
    assert robot_as_reader.messages == []


def test_an_acl_that_forgets_the_track_keeps_it_on_disk_until_the_acl_is_mended(
    broker, certificates, settings, tmp_path, monkeypatch
):
    monkeypatch.setattr("agent.mqtt.session._TRACK_RETRY_S", 0.5)
    acl = "user rover\ntopic write phasefix/rover/status\ntopic write phasefix/rover/fix\n"
    (tmp_path / "acl").write_text(acl + "user dashboard\ntopic read #\n")
    broker.secure(certificates, LOGINS, acl=tmp_path / "acl")
    with contextlib.closing(Publisher(settings(), tmp_path)) as publisher:
        publisher.send_fix(fix_at(0), [], time.monotonic())
        kept_bytes = wait_for(lambda: publisher.status(0).track_waiting_bytes)
        broker.start()
        wait_for(lambda: "write phasefix/rover/track" in problem(publisher))
        with contextlib.closing(dashboard(broker, certificates)) as subscriber:
            publisher.send_fix(fix_at(1), [], time.monotonic())
            wait_for(lambda: subscriber.got("fix"))
            assert publisher.status(0).track_waiting_bytes >= kept_bytes
            (tmp_path / "acl").write_text((SHIPPED / "phasefix.acl").read_text())
            broker.process.send_signal(signal.SIGHUP)
            wait_for(lambda: subscriber.got("track"))
        wait_for(lambda: not problem(publisher) and not publisher.status(0).track_waiting_bytes)
        assert publisher.status(0).connections == 1
