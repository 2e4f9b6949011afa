import pytest

from drivers.errors import InputError
from drivers.table import MAX_TITLE_LINES, parse_number, read_table, table_rows
from drivers.text import Unended


def numbers(text):
    rows = table_rows(text.split("\n"), "f")
    return [[row.number(i) for i in range(len(row.fields))] for row in rows]


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2 3e3\n4 5.25 6",
        "  1.5   -2 3000  \n\n4 5.25 6 # a remark\n",
        "t,x,y\n1.5, -2, 3000,,\n,,,\n4,5.25,6",
        "sep=;\nField 7, 2024\nt;x;y\n1,5;-2;3.000,0\n4;5,25;6",
        "# t x y\n1,5 -2 3000\n4 5,25 6",
        "% t\tx\ty\n1.5\t−2\t3 000\n// later\n4\t5.25\t6",
        '"t","x","y"\n"1,5","-2","3,000.0"\n"4","5,25","6"',
        '"# t x y"\n"1.5 -2 3000",,\n"4 5.25 6",,',
        "t|x|y\n1.5|-2|3000\nt|x|y\n4|5.25|6",
        ",t,x,y\n,1.5,-2,3000\n,4,5.25,6",
    ],
)
def test_spellings_of_one_table(text):
    assert numbers(text) == [[1.5, -2, 3000], [4, 5.25, 6]]


@pytest.mark.parametrize("top", ["A title\nTime, X ,Y", "# by a tool\n# time x y\n# done"])
def test_the_header_is_the_nearest_line_that_names_the_columns(tmp_path, top):
    (tmp_path / "a").write_text(f"{top}\n1,2,3\n")
    [row] = read_table(tmp_path / "a")
    assert row.header == ("time", "x", "y")


@pytest.mark.parametrize("bad", ["nan", "inf", "1e999", "1_0", "", "#N/A", "1.2.3"])
def test_a_bad_value_is_named_with_its_line(bad):
    with pytest.raises(InputError, match="f, line 3: column 2 is"):
        numbers(f"1,2,3\n\n4,{bad},6")


def test_words_among_the_rows_are_not_passed_over():
    with pytest.raises(InputError, match="line 2: column 1 is 'oops'"):
        numbers("1 2 3\noops\n4 5 6")


def test_an_empty_first_cell_does_not_shift_the_row():
    with pytest.raises(InputError, match="line 2: column 1 is ''"):
        numbers("1,2,3\n,5,6")


def test_an_empty_last_cell_is_named_by_its_header():
    with pytest.raises(InputError, match="column 3, 'height', has no value"):
        next(table_rows(["lat,lon,height", "1,2,"], "f")).number(2)


def test_a_short_row_is_named():
    with pytest.raises(InputError, match="has 2 columns, and 3 are needed"):
        next(table_rows(["1 2"], "f")).number(2)


@pytest.mark.parametrize(
    ("above", "last", "is_cut"),
    [
        ("55.0100 55.0214 55.0329", "55.0410", False),
        ("55.0100 55.0214 55.0329", "55.041", True),
        ("55.01 55.0214 55.0329", "55.041", False),  # this writer drops zeros
        ("55.0214 55.0329 55.01", "55.04", True),
        ("1 0.999912 0.999871 0.999704", "1", False),
        ("0.7071067811865476 0.7071067811865475", "0.70710678118655", False),
        ("70400 70500", "7060", True),
    ],
)
def test_a_last_number_with_no_line_ending_is_judged_by_those_above_it(above, last, is_cut):
    lines = [*(f"1,2,{cell}" for cell in above.split()), Unended(f"1,2,{last}")]
    assert [row.is_cut for row in table_rows(lines, "f")][-2:] == [False, is_cut]


def test_prose_is_refused():
    with pytest.raises(InputError, match="no row of numbers"):
        numbers("words\n" * (MAX_TITLE_LINES + 1))


@pytest.mark.parametrize(
    ("text", "value"),
    [("1,234", 1.234), ("1,234,567", 1234567), ("1.234,5", 1234.5), ("1\u00a0234,5", 1234.5)],
)
def test_a_lone_comma_is_decimal_and_others_group_digits(text, value):
    assert parse_number(text) == value
