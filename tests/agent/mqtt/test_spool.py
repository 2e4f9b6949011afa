import errno
import json
import shutil
from pathlib import Path

import msgspec

from agent.mqtt.spool import Spool
from agent.mqtt.thinning import Thinner
from agent.payloads import fix_payload
from estimator.fix import Quality
from estimator.frames import Geodetic
from tests.agent.mqtt.fixes import fix_at
from tests.needs import ROOT

CAP_BYTES = 100_000


def fill(spool, numbers):
    for seq in numbers:
        spool.append(msgspec.json.encode(fix_payload(fix_at(seq), seq)))
    return spool


def drain(spool):
    numbers = []
    while batch := spool.oldest(8):
        numbers += [json.loads(payload)["seq"] for payload in batch]
        spool.discard(batch)
    return numbers


def test_the_first_release_s_track_opens_torn_tail_and_all(tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "track", tmp_path, dirs_exist_ok=True)
    assert drain(fill(Spool(tmp_path, CAP_BYTES), [9])) == [7, 8, 9]
    assert list(tmp_path.iterdir()) == []


def test_fixes_stay_until_they_are_discarded_also_while_more_come(tmp_path):
    spool = fill(Spool(tmp_path, CAP_BYTES), range(5))
    assert spool.oldest(3) == spool.oldest(3)
    spool.discard(spool.oldest(3))
    assert drain(fill(spool, range(5, 60))) == list(range(3, 60))
    assert spool.waiting_bytes == 0


def test_the_cap_costs_the_oldest_even_those_on_their_way(tmp_path):
    spool = fill(Spool(tmp_path, CAP_BYTES), range(5))
    on_their_way = spool.oldest(5)
    for seq in range(5, 500):
        fill(spool, [seq])
        assert spool.waiting_bytes <= CAP_BYTES
    assert spool.waiting_bytes == sum(path.stat().st_size for path in tmp_path.iterdir())
    spool.discard(on_their_way)
    numbers = drain(spool)
    assert numbers == list(range(numbers[0], 500))
    assert len(numbers) > 100


def test_endless_restarts_do_not_make_endless_files(tmp_path):
    for seq in range(100):
        fill(Spool(tmp_path, CAP_BYTES), [seq])
    assert len(list(tmp_path.iterdir())) <= CAP_BYTES / 4096


def test_damage_is_skipped_and_another_version_is_left_alone(tmp_path):
    (tmp_path / "00000001.v1.jsonl").write_bytes(b"\0\xff" * 100)
    (tmp_path / "00000002.v2.jsonl").write_text("later")
    assert drain(fill(Spool(tmp_path, CAP_BYTES), [1])) == [1]
    assert [path.name for path in tmp_path.iterdir()] == ["00000002.v2.jsonl"]


def test_a_track_that_can_not_be_read_for_a_moment_is_not_deleted(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.EMFILE, "Too many open files")

    spool = fill(Spool(tmp_path, CAP_BYTES), range(5))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", fail)
        assert drain(spool) == []
    assert "Too many open files" in spool.problem
    assert drain(Spool(tmp_path, CAP_BYTES)) == list(range(5))


def test_a_full_disk_is_named_and_writing_resumes(tmp_path):
    spool = Spool(tmp_path, CAP_BYTES)
    (tmp_path / "00000001.v1.jsonl").symlink_to("/dev/full")
    assert "No space left" in fill(spool, [1]).problem
    assert fill(spool, [2]).problem is None
    assert drain(spool) == [2]


def kept(fixes):
    thinner = Thinner(step_m=1.0)
    return [seq for seq, fix in enumerate(fixes) if thinner.keeps(fix_payload(fix, seq))]


def test_thinning_keeps_steps_changes_and_a_fix_a_minute_at_rest():
    assert kept(fix_at(s, speed_m_s=0.3) for s in range(10)) == [0, 4, 8]
    assert kept(fix_at(s, speed_m_s=0) for s in range(130)) == [0, 60, 120]
    qualities = [Quality.PHASE, Quality.PHASE, Quality.NONE, Quality.NONE, Quality.CODE]
    assert kept(fix_at(s, 0, quality) for s, quality in enumerate(qualities)) == [0, 2, 4]


def test_the_date_line_is_no_step():
    sides = [Geodetic(-17, lon_deg, 0) for lon_deg in (179.999999, -179.999999)]
    assert kept(fix_at(0, position=side) for side in sides) == [0]


def test_a_number_that_the_first_release_used_again_loses_neither_file(tmp_path):
    fill(Spool(tmp_path, CAP_BYTES), range(3))
    tallied = (tmp_path / "00000001.v1.jsonl").rename(tmp_path / "aside")
    fill(Spool(tmp_path, CAP_BYTES), range(3, 6))
    tallied.rename(tmp_path / "00000001-1.v1.jsonl")
    assert drain(fill(Spool(tmp_path, CAP_BYTES), [6])) == list(range(7))
    assert list(tmp_path.iterdir()) == []
