import os

from agent.state.files import write_atomically


def test_the_data_are_on_the_card_before_the_name_is_theirs(tmp_path, monkeypatch):
    path, synced = tmp_path / "frame.json", []
    path.write_bytes(b"old")
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((os.fstat(fd).st_size, path.read_bytes()))
    )
    write_atomically(path, b"newer")
    assert synced[:1] == [(len(b"newer"), b"old")]
    assert path.read_bytes() == b"newer"
