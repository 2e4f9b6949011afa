import json
import socket

import pytest

from agent.control.protocol import Reply, socket_address
from agent.control.server import ControlServer
from agent.state.points import MAX_POINTS, read_points

DOCK = {"position": {"lat_deg": 51.9, "lon_deg": 5.6, "height_m": 54.0}, "sigma_m": 1.5}
TEXT = json.dumps({"version": 1, "points": {"köök": DOCK}}, indent=1, ensure_ascii=False)


def read(tmp_path, content):
    (tmp_path / "points.json").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return read_points(tmp_path / "points.json")


@pytest.mark.parametrize(
    "saved",
    [
        *(TEXT.replace("\n", "\r\n").encode(form) for form in ("utf-8-sig", "utf-16", "cp1252")),
        TEXT.replace("51.9", '"51.9"').replace(": 1,", ": 1.0,").encode(),
    ],
    ids=["mark", "UTF-16", "Windows", "numbers as text"],
)
def test_points_as_editors_save_them(tmp_path, saved):
    points, problem = read(tmp_path, saved)
    assert (points["köök"].position.lat_deg, problem) == (51.9, None)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ('"gate": ' + json.dumps(DOCK).replace("51.9", "NaN"), "lat_deg is outside"),
        ('"gate": ' + json.dumps(DOCK).replace("54.0", "null"), "height_m"),
        (f'"gate": {json.dumps(DOCK)}, "gate": {json.dumps(DOCK)}', "two points have this name"),
    ],
    ids=["NaN", "null", "twice"],
)
def test_a_bad_point_costs_only_itself(tmp_path, entries, cause):
    points, problem = read(tmp_path, TEXT.replace('"köök"', entries + ', "köök"'))
    assert list(points) == ["köök"] and "'gate'" in problem and cause in problem


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        (TEXT.replace("1.5", "1.5,"), "line 1"),
        ("[]", '"points": {"NAME"'),
        (" " * 4_000_001, "over 4,000,000 bytes"),
        (json.dumps({"version": 1, "points": dict.fromkeys(range(5000), DOCK)}), "5,000 points"),
    ],
    ids=["empty", "comma", "list", "bytes", "many"],
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(tmp_path, text, cause):
    points, problem = read(tmp_path, text)
    assert not points and cause in problem


def test_a_reply_with_the_most_points_arrives_whole(tmp_path):
    names = (f"{number:064d}" for number in range(MAX_POINTS))
    text = json.dumps({"version": 1, "points": dict.fromkeys(names, DOCK)})
    assert len(read(tmp_path, text).points) == MAX_POINTS
    server = ControlServer(tmp_path, lambda _, answer: answer(Reply(True, text)))
    server.poll(0.0, set())
    with socket.socket(socket.AF_UNIX) as client, socket_address(tmp_path) as address:
        client.connect(address)
        client.sendall(b'{"command": "status"}\n')
        received = b""
        while server.poll(0.0, set() if received else {*server.filenos()}) or (
            piece := client.recv(1 << 16)
        ):
            received += piece
    server.close()
    assert json.loads(received)["text"] == text
