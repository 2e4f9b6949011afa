import pytest

from drivers.bad_rows import MAX_BAD_ROWS, BadRows
from drivers.errors import InputError
from drivers.table import good_rows, table_rows
from drivers.text import decode_lines


def second_column(text):
    rows = table_rows(decode_lines(iter([text.encode()]), "f"), "f")
    return good_rows(rows, lambda row: row.number(1), BadRows("f", "mend it"))


def test_bad_rows_get_one_warning_that_names_the_first(caplog):
    assert list(second_column("1,2\n2,nan\n3,4\n4,\n5,6\n")) == [2, 4, 6]
    [warning] = caplog.messages
    assert warning.startswith("f, line 2: column 2 is 'nan', not a number; skipped 2 bad rows")


def test_a_reader_that_is_closed_early_still_warns(caplog):
    values = second_column("1,2\n2,nan\n3,4\n5,6\n")
    assert [next(values), next(values)] == [2, 4]
    values.close()
    assert "skipped this row" in caplog.text


def test_a_mostly_bad_file_is_refused_with_its_cause():
    with pytest.raises(InputError, match=r"f, line 2: column 2 is 'x'.* 2 of 3 rows .*: mend it"):
        list(second_column("1,2\n2,x\n3,y\n"))


def test_endless_bad_rows_are_refused_before_they_end():
    bad = BadRows("f")
    for number in range(MAX_BAD_ROWS):
        bad.skip(number, "no")
    with pytest.raises(InputError, match="10,001 of 10,001 rows"):
        bad.skip(0, "no")


@pytest.mark.parametrize("kept", range(1, 8))
@pytest.mark.parametrize("after", ["", "\0" * 512, "\0" * 512 + "1,10.125\n"])
def test_a_cut_line_is_never_read_as_a_shorter_number(kept, after, caplog):
    assert set(second_column("1,10.125\n2,10.125\n" + "3,12.375"[:kept] + after)) == {10.125}
    assert "line 3: it is cut short" in caplog.text


@pytest.mark.parametrize("text", ["1,10.125\n2,-9.375", "1,10.125,60.00\n2,-9.375,6"])
def test_a_last_line_that_holds_all_that_is_needed_is_read(text, caplog):
    assert list(second_column(text)) == [10.125, -9.375]
    assert not caplog.messages


@pytest.mark.parametrize("idle", [b"\n", b" \r\n", b"# note\n", b",,\n"])
def test_endless_lines_without_data_are_refused(idle):
    chunks = (b"1,2\n" if not n else idle * 10_000 for n in range(10**9))
    with pytest.raises(InputError, match="blank or hold no data"):
        list(table_rows(decode_lines(chunks, "f"), "f"))
