"""`phasefix fleet` with real Mosquitto, seen in real Chromium."""

import contextlib
import http.client
import socket
import subprocess
import sys
import time
from types import SimpleNamespace
from urllib.parse import urlsplit

import msgspec
import pytest
from playwright.sync_api import expect

from agent.cli import main
from agent.fleet.service import FleetService
from agent.mqtt.connection import dial
from agent.mqtt.publisher import Publisher
from agent.mqtt.settings import MqttSettings
from agent.payloads import HealthPayload, StatusPayload, fix_payload
from estimator.fix import Quality
from tests.agent.mqtt.fixes import fix_at
from tests.needs import ROOT, program
from tests.system.broker import Mosquitto, make_certificates, wait_for
from tests.system.browser import chromium

MARKUP = "<img src=x onerror=alert(1)><b>bold"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def fleet(browser, tmp_path):
    """Opens the page. The test fails on any script error, dialog or request to elsewhere."""
    broker, surprises = Mosquitto(tmp_path), []
    settings = MqttSettings(url=broker.url)
    with contextlib.ExitStack() as stack:
        stack.callback(broker.kill)
        broker.start()

        def start(width=1280, **options):
            serving = stack.enter_context(contextlib.ExitStack())
            service = serving.enter_context(FleetService(settings, **{"stale_s": 600} | options))
            page = stack.enter_context(browser.new_page(viewport={"width": width, "height": 800}))
            page.set_default_timeout(60_000)
            page.on("pageerror", surprises.append)
            page.on("dialog", lambda dialog: surprises.append(dialog))
            page.on("request", lambda r: "//127.0.0.1:" in r.url or surprises.append(r.url))
            page.goto(service.url)
            expect(page.locator("#link")).to_contain_text("Live from")
            connection = stack.enter_context(contextlib.closing(dial(settings)))

            def say(robot, kind, payload):
                encoded = payload if isinstance(payload, bytes) else msgspec.json.encode(payload)
                connection.publish(f"phasefix/{robot}/{kind}", encoded, qos=0)

            return SimpleNamespace(
                page=page, say=say, broker=broker, service=service, stop=serving.close
            )

        yield start
    assert surprises == []


def fix(after_s=0, **changes):
    return fix_payload(fix_at(after_s, **changes), seq=after_s)


def test_a_robot_appears_moves_and_goes_offline(fleet):
    it = fleet()
    page = it.page
    expect(page.locator("#empty")).to_have_text("No robot has reported yet.")
    with contextlib.closing(
        Publisher(MqttSettings(url=it.broker.url, robot="rover"), None)
    ) as robot:
        wait_for(lambda: robot.status(0).connected)
        robot.send_fix(fix_at(0), [], time.monotonic())
        expect(page.locator("tbody")).to_contain_text("roverOK9 cm")
        expect(page.locator("#card")).to_contain_text("52.1234567°")
        before = page.locator(".label").bounding_box()
        robot.send_fix(fix_at(1), [], time.monotonic())
        expect(page.locator("#card")).to_contain_text("52.1234702°")
        assert page.locator(".label").bounding_box()["y"] < before["y"] - 20  # north is up
        it.service.add_truth("rover", 52.1234567, 5.6543219)
        expect(page.locator("#legend-truth")).to_be_visible()
    expect(page.locator("tbody.offline .reason")).to_have_text("Stopped")
    expect(page.locator(".figure .offline .label")).to_have_text("rover")


def test_those_that_need_attention_come_first_and_the_list_sorts_and_filters(fleet):
    it = fleet()
    for name in ("a2", "a10", "b", "c", "d"):
        it.say(name, "fix", fix(quality=Quality.CODE if name == "b" else Quality.PHASE))
    it.say("d", "health", HealthPayload(level="error", reason="the disk is full"))
    will = StatusPayload(seq=1, time=None, state="offline", reason="connection lost", version="1")
    it.say("c", "status", will)
    names = it.page.locator(".name")
    expect(names).to_have_text(["d", "c", "b", "a2", "a10"])
    expect(it.page.locator("td.reason").first).to_have_text("The disk is full")
    it.page.click("th[data-sort=name]")
    expect(names).to_have_text(["a2", "a10", "b", "c", "d"])
    it.page.click("th[data-sort=name]")
    expect(names).to_have_text(["d", "c", "b", "a10", "a2"])
    it.page.click("[data-filter=attention]")
    expect(names).to_have_text(["d", "b"])
    it.page.fill("#search", "DISK")
    expect(names).to_have_text(["d"])


def test_the_frame_is_shown_and_a_robot_of_the_first_release_is_in_its_start_frame(fleet):
    it = fleet()
    old = (ROOT / "tests/stored/track/00000001.v1.jsonl").read_bytes().splitlines()[0]
    it.say("rover", "fix", old)
    it.say("rover", "health", b'{"schema": 1, "level": "ok", "reason": null}')
    expect(it.page.locator("#card")).to_contain_text("Frame1, start")
    expect(it.page.locator("tbody.ok .reason")).to_have_text("Carrier phase")
    it.say("rover", "fix", msgspec.structs.replace(fix(1), frame_far=True))
    expect(it.page.locator("#card")).to_contain_text("Frame1, far off")
    it.say("rover", "fix", msgspec.structs.replace(fix(2), frame_earth=True, sigma_abs_m=0.25))
    expect(it.page.locator("#card")).to_contain_text("Frame1, Earth")
    for selector in ("td.reason", "#card .reason"):
        expect(it.page.locator(selector)).to_have_text("Earth frame, settled to 43 cm")


def test_a_shift_and_a_doubt_are_shown(fleet):
    it = fleet()
    it.say("rover", "fix", fix(0))
    expect(it.page.locator("#card")).to_contain_text("Last shift\N{EN DASH}")
    expect(it.page.locator("#legend-shift")).to_be_hidden()
    changes = {"frame": 2, "lon_deg": 5.6544388, "integrity": "off_start", "odometry": "doubted"}
    it.say("rover", "fix", msgspec.structs.replace(fix(1), **changes))
    for text in ("shift7.99 m", "at, UTC16:53:03", "IntegrityOff start", "OdometryDoubted"):
        expect(it.page.locator("#card")).to_contain_text(text)
    expect(it.page.locator("#legend-shift")).to_be_visible()
    expect(it.page.locator("tbody.warning .reason")).to_contain_text("origin.start")


def test_outages_are_shown_only_for_a_robot_that_counts_them(fleet):
    it = fleet()
    health = HealthPayload(level="ok", reason=None, slips=7)
    it.say("rover", "health", health)
    expect(it.page.locator("#card")).to_contain_text("0 of 7Outages healed\N{EN DASH}")
    it.say("rover", "health", msgspec.structs.replace(health, outages_healed=2, outages_unhealed=1))
    expect(it.page.locator("#card")).to_contain_text("Outages healed2 of 3")


def test_rtk_is_shown_only_for_a_robot_that_has_it_and_any_state_stays_text(fleet):
    it = fleet(width=360)
    card, line = it.page.locator("#card"), it.page.locator("td.rtk")

    def say(state, age_s, **more):
        it.say(
            "rover", "fix", msgspec.structs.replace(fix(), rtk=state, rtk_fix_age_s=age_s, **more)
        )

    it.say("rover", "fix", fix())
    expect(card).to_contain_text("Frame1, start")
    assert "RTK" not in it.page.inner_text("body")
    say("float", 135.0, rtk_false_fixes=2, frame_rtk=True, frame_known=True)
    expect(line).to_have_text(
        "RTK: float · last fix 2 min ago · base's frame · 2 false fixes refused"
    )
    for text in ("Frame1, RTK base", "RTKFloatLast RTK fix2 min agoFalse fixes refused2"):
        expect(card).to_contain_text(text)
    say(MARKUP, None)
    expect(line).to_have_text(f"RTK: {MARKUP} · no fix yet")
    assert it.page.locator("img[onerror]").count() == 0
    assert it.page.evaluate("document.documentElement.scrollWidth") == 360
    it.say(
        "rover", "status", StatusPayload(seq=1, time=None, state="offline", reason="", version="")
    )
    expect(line).to_be_hidden()


def test_markup_stays_text_and_a_phone_needs_no_sideways_scrolling(fleet):
    with socket.socket() as no_tiles:
        no_tiles.bind(("127.0.0.1", 0))
        tiles = f"http://127.0.0.1:{no_tiles.getsockname()[1]}/{{z}}/{{x}}/{{y}}.png"
        it = fleet(width=360, tiles=tiles, tiles_credit=MARKUP)
        it.say(MARKUP, "fix", fix())
        it.say(MARKUP, "health", HealthPayload(level="warning", reason=MARKUP))
        it.say("other", "fix", b"{")
        it.say("other", "fix", b" " * 10_000)
        for selector in (".name", "td.reason", ".label", "h2", "#card .reason"):
            expect(it.page.locator(selector)).to_have_text(MARKUP)
        expect(it.page.locator(".leaflet-control-attribution")).to_contain_text(MARKUP)
        expect(it.page.locator("#skipped")).to_contain_text("1 malformed, 1 too large")
        assert it.page.locator("img[onerror]").count() == 0
        assert it.page.locator("img.leaflet-tile").count() > 0
        assert it.page.evaluate("document.documentElement.scrollWidth") == 360


def test_nothing_looks_live_once_the_broker_or_the_server_is_gone(fleet):
    it = fleet()
    it.say("rover", "fix", fix())
    expect(it.page.locator("tbody.ok")).to_have_count(1)
    it.broker.kill()
    expect(it.page.locator("#alarm")).to_contain_text("No broker listens")
    it.broker.start()
    expect(it.page.locator("#alarm")).to_be_hidden()
    it.stop()
    expect(it.page.locator("#alarm")).to_contain_text("server does not answer")
    expect(it.page.locator("tbody.stale")).to_have_count(1)


def get(url, path, host=None):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc)) as client:
        client.request("GET", path, headers={"Host": host} if host else {})
        answer = client.getresponse()
        return answer.status, answer.read()


def test_the_command_logs_in_serves_only_its_own_and_stops_cleanly(tmp_path):
    broker = Mosquitto(tmp_path).secure(make_certificates(tmp_path), {"dashboard": "looking"})
    (tmp_path / "secret").write_text("looking\n")
    files = ["--ca-file", tmp_path / "ca.crt", "--password-file", tmp_path / "secret"]
    command = [sys.executable, "-m", "agent", "fleet", broker.url, "--listen", "0", *files]
    with contextlib.ExitStack() as stack:
        stack.callback(broker.kill)
        broker.start()
        process = stack.enter_context(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE))
        stack.callback(process.kill)
        url = process.stdout.readline().split()[-1].decode()
        assert url.startswith("http://127.0.0.1:")
        wait_for(lambda: b'"problem":null' in get(url, "/data/fleet")[1])
        assert get(url, "/", host="localhost:9000")[0] == 200
        assert get(url, "/", host="other.example")[0] == 403
        assert get(url, "/../service.py")[0] == 404
        process.terminate()
        assert process.wait(60) == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["127.0.0.1"], "the broker's URL must look like mqtt://"),
        (["mqtt://me:hunter2@127.0.0.1"], "must not hold a login"),
        (["--listen", "99999"], "--listen must be"),
        (["--tiles", "http://127.0.0.1/{zoom}/{x}/{y}"], "--tiles must look like"),
        (["--stale-after", "nan"], "above 0"),
        (["--password-file", "no/such"], "can't read the password file no/such"),
    ],
)
def test_a_wrong_call_is_explained(words, message, capsys):
    assert main(["fleet", *words]) == 2
    said = capsys.readouterr().err
    assert message in said
    assert "hunter2" not in said


def test_a_port_in_use_is_explained(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["fleet", "--listen", str(taken.getsockname()[1])]) == 1
    assert "change --listen" in capsys.readouterr().err


def test_a_short_run_of_the_benchmark_loses_nothing():
    for name in ("mosquitto", "chromium"):  # the benchmark's own process can't skip
        program(name, name)
    command = [sys.executable, "-m", "tests.benchmarks.fleet", "--robots", "60", "--seconds", "2"]
    table = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    figures = dict(line.rsplit(maxsplit=1) for line in table.splitlines())
    assert (float(figures["fixes sent"]), float(figures["fixes lost"])) == (120, 0)
