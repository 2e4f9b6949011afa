import bz2
import gzip
import io
import lzma
import random
import sys
import zipfile

import pytest

from drivers.errors import InputError
from drivers.files import CHUNK_BYTES, InputFile, peek, piped

CONTENT = random.Random(1).randbytes(3 * CHUNK_BYTES)


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def compressed(content):
    return pytest.importorskip("ncompress").compress(content)


def read(tmp_path, data):
    (tmp_path / "Any Name.TXT").write_bytes(data)
    return b"".join(InputFile(tmp_path / "Any Name.TXT").chunks())


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        bz2.compress,
        lzma.compress,
        compressed,
        lambda data: gzip.compress(data[:99]) + gzip.compress(data[99:]),
        lambda data: gzip.compress(gzip.compress(data)),
        lambda data: zipped({"logs/": b"", "logs/a": data, "__MACOSX/logs/._a": b"x"}),
        lambda data: zipped({"a.gz": gzip.compress(data)}),
    ],
)
def test_packing_is_told_by_content(tmp_path, pack):
    assert read(tmp_path, pack(CONTENT)) == CONTENT


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CONTENT))))
    assert b"".join(InputFile("-").chunks()) == CONTENT


def test_a_cut_gzip_file_gives_its_start_and_a_warning(tmp_path, caplog):
    content = read(tmp_path, gzip.compress(CONTENT)[:-5000])
    assert len(content) > 2 * CHUNK_BYTES and CONTENT.startswith(content)
    assert "cut short" in caplog.text


def flipped(data):
    return data[:1000] + bytes([data[1000] ^ 1]) + data[1001:]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda: flipped(gzip.compress(CONTENT)), "CRC"),
        (lambda: flipped(lzma.compress(CONTENT)), "can't be unpacked"),
        (lambda: flipped(zipped({"a": CONTENT})), "can't be unpacked"),
        (lambda: zipped({"a": CONTENT})[:-100], "can't be unpacked"),
        (lambda: zipped({"a": b"1", "b": b"2"}), "holds 2 files"),
        (lambda: zipped({"folder/": b""}), "holds 0 files"),
        (lambda: gzip.compress(zipped({"a": b"1"})), "zip file can't be read from a stream"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(b"1"))), "packed 3 times"),
    ],
)
def test_a_bad_archive_is_refused_with_the_cause(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, data())


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="nothing can't be read: No such file"):
        next(InputFile(tmp_path / "nothing").chunks())
    with pytest.raises(InputError, match="Is a directory"):
        next(InputFile(tmp_path).chunks())


def test_progress_counts_packed_bytes(tmp_path):
    size = (tmp_path / "a").write_bytes(gzip.compress(CONTENT))
    file = InputFile(tmp_path / "a")
    progress = [file.read_bytes for _ in file.chunks()]
    assert progress[0] < progress[-1] == file.size_bytes == size


def test_peeking_loses_nothing():
    head, chunks = peek(iter([b"a", b"bc", b"d"]), 2)
    assert (head, b"".join(chunks)) == (b"ab", b"abcd")


def test_a_pipe_can_be_left_early():
    endless = piped(["cat"], iter(lambda: CONTENT, None), "name")
    assert CONTENT.startswith(next(endless))
    endless.close()
