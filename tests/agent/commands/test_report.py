import gzip
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

from agent.cli import main
from estimator.fix import Quality
from estimator.frames import Geodetic
from tests import needs
from tests.agent.report.drives import drive, write_jsonl, write_nmea, write_truth
from tests.drivers.nmea.fixes import make_fix

MARKUP = "<img src=x onerror=\"document.title='run'\">$name&amp;"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "drive.jsonl", drive(130))
    write_truth(tmp_path / "truth.csv", range(130))


def page_of(*words):
    assert main(["report", *words, "--output", "page.html"]) == 0
    return Page(Path("page.html").read_text())


def test_the_page_is_whole_repeatable_and_needs_nothing_else(capsys):
    assert main(["report", "drive.jsonl", "--reference", "truth.csv"]) == 0
    summary = capsys.readouterr().err
    page = page_of("drive.jsonl", "--reference", "truth.csv")
    assert Path("drive.html").read_bytes() == Path("page.html").read_bytes()
    assert page.tags.count("svg") == 4
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)
    for words in ("2025-06-14 12:00:00 UTC", "compared with truth.csv", "R06", "steady carrier"):
        assert words in page.text
    assert re.search(r"Error on the Earth: (1\.\d\d m)", summary)[1] in page.text


def test_the_earth_frame_is_named_and_lines_of_the_first_release_give_the_same_page():
    page = page_of("drive.jsonl").text
    lines, fields = Path("drive.jsonl").read_text(), '"frame_earth":false,"frame_far":false,'
    assert fields in lines and "Earth frame" not in page
    Path("drive.jsonl").write_text(lines.replace(fields, ""))
    assert page_of("drive.jsonl").text == page
    write_jsonl(Path("drive.jsonl"), (replace(fix, frame_earth=True) for fix in drive(20)))
    assert "In the Earth frame" in page_of("drive.jsonl").text


def test_chromium_shows_the_plots_and_names_stay_text(tmp_path):
    lines = Path("drive.jsonl").read_text().replace("too few", "<img src=y>")
    Path(MARKUP).write_text(lines.replace('"G04"', '"<b>$\\\\x$"'))
    Path("truth.csv").rename(f"{MARKUP}.csv")
    page_of(MARKUP, "--reference", f"{MARKUP}.csv")
    command = [needs.program("chromium", "chromium"), "--headless", "--no-sandbox", "--dump-dom"]
    command += [f"--user-data-dir={tmp_path}/profile", "--host-resolver-rules=MAP * ~NOTFOUND"]
    shown = subprocess.run(
        [*command, f"file://{tmp_path}/page.html"], capture_output=True, text=True, timeout=300
    )
    page = Page(shown.stdout)
    assert page.tags.count("svg") == 4
    assert not {"img", "b"} & set(page.tags)
    assert page.text.count(MARKUP) == 3
    assert "<img src=y> satellites" in page.text


def test_fixes_saved_from_mqtt_give_the_claims_without_the_satellites():
    page = page_of(write_jsonl(Path("mqtt.jsonl"), drive(20), with_satellites=False))
    assert page.tags.count("svg") == 2
    assert "Claimed error" in page.text
    assert "Worst error" not in page.text


def test_a_packed_track_cut_by_a_power_cut_is_read_and_the_loss_is_told():
    text = Path("drive.jsonl").read_text()
    wild = text.splitlines()[9].replace('"height_m":7', '"height_m":7e300,"x":7')
    Path("cut.gz").write_bytes(gzip.compress(f"{wild}\n\n{text[:-50]}".encode("utf-16")))
    rtk = write_nmea(Path("rtk.nmea"), drive(130), rtk_fixed_below_m=1.0)
    text = page_of("cut.gz", "--reference", rtk).text
    assert "damaged, and skipped: 2 (line 1: the time or the position is out of range)." in text
    assert "RTK fixed epochs count: 110 of 118." in text
    assert "Worst error0.0 cm" in text


def test_the_least_track_has_a_page():
    write_truth(Path("one.csv"), [3])
    text = page_of(write_jsonl(Path("short"), drive(4)), "--reference", "one.csv").text
    assert "No compared fix was phase-tracked" in text


def test_the_page_of_a_long_drive_is_small():
    write_jsonl(Path("day.jsonl"), drive(86_400, interval_s=15))
    write_truth(Path("day.csv"), range(0, 86_400, 15))
    assert "hours from the start" in page_of("day.jsonl", "--reference", "day.csv").text
    assert Path("page.html").stat().st_size < 1_500_000


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("truth.csv --reference drive.jsonl", 1, "has no fixes .*line 1.*: make one"),
        ("drive.jsonl --reference drive.jsonl", 1, "drive.jsonl"),
        ("absent.jsonl", 1, "absent.jsonl"),
        ("twice.jsonl", 1, "line 131: time goes back 129.00 s"),
        ("newer.jsonl", 1, "newer phasefix"),
        ("blind.jsonl", 1, "nothing to plot .mostly: 'too few"),
        ("swapped.jsonl --reference truth.csv", 1, "latitude and longitude swapped"),
        ("drive.jsonl --output drive.jsonl", 2, "would overwrite"),
        ("drive.jsonl --output no/page.html", 2, "folder that exists"),
        ("- --reference -", 2, "only one"),
    ],
)
def test_what_gives_no_page_says_why(capsys, words, status, message):
    text = Path("drive.jsonl").read_text()
    Path("twice.jsonl").write_text(text * 2)
    Path("newer.jsonl").write_text(text.replace('"schema":1', '"schema":2,"time_gps_s":"new"'))
    write_jsonl(Path("blind.jsonl"), [make_fix(n, Quality.NONE) for n in range(3)])
    swapped = [make_fix(n, position=Geodetic(-9.06, 53.28, 70)) for n in range(3)]
    write_jsonl(Path("swapped.jsonl"), swapped)
    assert main(["report", *words.split()]) == status
    assert re.search(message, capsys.readouterr().err)
    assert not list(Path().glob("*.html"))


@pytest.mark.parametrize(
    ("late_s", "message"), [(3600, r"does not overlap .* \+3,598 s"), (0.5, "within 0.05 s")]
)
def test_a_reference_that_meets_no_fix_fails_and_the_page_gives_the_mend(capsys, late_s, message):
    write_truth(Path("late.csv"), range(130), late_s=late_s)
    assert main(["report", "drive.jsonl", "--reference", "late.csv"]) == 1
    assert re.search(message, capsys.readouterr().err)
    page = Path("drive.html").read_text()
    assert f"--time-offset -{late_s}" in page and "Worst error" not in page


def test_without_matplotlib_it_says_how_to_get_it(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["report", "drive.jsonl"]) == 1
    assert "phasefix[report]" in capsys.readouterr().err
