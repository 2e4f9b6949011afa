import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.text import MAX_LINE_CHARS, decode_lines, read_lines, read_text

LINES = ["# Umeå, 63° north", "", "1.5\t2"]


def lines_of(data, piece=4096):
    return list(decode_lines((data[i : i + piece] for i in range(0, len(data), piece)), "f"))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [
        *((name, "") for name in ("utf-8", "cp1252", "utf-16-le", "utf-16-be")),
        *((name, "") for name in ("utf-32-le", "utf-32-be")),
        *((f"utf-{name}", "\ufeff") for name in ("8", "16-le", "16-be", "32-le", "32-be")),
    ],
)
def test_encodings_and_line_endings_read_alike(encoding, mark, ending):
    data = (mark + ending.join(LINES * 20)).encode(encoding)
    assert lines_of(data) == lines_of(data, piece=1) == LINES * 20


def test_marks_of_joined_files_and_the_zeros_of_a_power_cut_are_dropped():
    assert lines_of("\ufeffa\n\ufeffb\r\n\x1a".encode() + bytes(100_000)) == ["a", "b"]


def test_a_stray_zero_does_not_make_text_binary():
    assert lines_of(b"a ti\0tle\n" + b"1 2\n" * 20)[0] == "a title"


def test_only_line_ends_end_a_line():
    assert lines_of("a\x0cb\u2028c\x85d\n".encode()) == ["a\x0cb\u2028c\x85d"]


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(1000)])
def test_a_binary_file_is_refused(data):
    with pytest.raises(InputError, match="not a text file"):
        lines_of(data)


def test_an_endless_line_is_refused_at_the_limit():
    assert lines_of(b"x" * MAX_LINE_CHARS) == ["x" * MAX_LINE_CHARS]
    with pytest.raises(InputError, match="line 1: longer than 65,536"):
        next(decode_lines(iter(lambda: b"x" * 1000, None), "f"))


def test_whole_files(tmp_path):
    (tmp_path / "a").write_bytes(b"one\r\ntwo")
    assert list(read_lines(tmp_path / "a")) == ["one", "two"]
    assert read_text(tmp_path / "a") == "one\ntwo\n"
    with pytest.raises(InputError, match="more than 7 characters"):
        read_text(tmp_path / "a", max_chars=7)


@given(st.binary(max_size=600).map(lambda data: b"x" * 256 + data), st.integers(1, 50))
def test_how_bytes_are_split_does_not_matter(data, piece):
    assert lines_of(data, piece) == lines_of(data)


def test_a_reader_may_set_a_limit_on_lines():
    with pytest.raises(InputError, match="f has over 5 lines"):
        list(decode_lines(iter(lambda: b"x\n" * 200, None), "f", max_lines=5))
