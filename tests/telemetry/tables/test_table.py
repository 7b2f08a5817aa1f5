import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from telemetry.errors import ReadError
from telemetry.tables.table import read_table

CLEAN = "x (m),y (m)\n1.5,-2\n1200.25,4\n5,6.5\n"
BODY = CLEAN.partition("\n")[2]
SAVED = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'x (m),y (m)\n"1,5",-2\n"1200,25",4\n5,"6,5"\n',
    "aligned with spaces": "  x (m)    y (m)\n    1.5   -2\n1200.25    4 \n      5    6.5\n",
    "spaces after commas": CLEAN.replace(",", ", "),
    "titles": "Lap of 3 May, 2026\n\nRate,20\n" + CLEAN,
    "comments": "# v2, by GPS\n# X [m], Y [m]\n" + BODY.replace("\n5", "\n# 7,8\n5"),
    "a comment under the header": CLEAN.replace("\n", "\n# first, the straight\n", 1),
    "a row of units": "x,y\nm,m\n" + BODY,
    "a row of groups": "Position,Position\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",\n,,\n"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "a separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces between thousands": CLEAN.replace("1200", "1\u202f200"),
    "a typographic minus": CLEAN.replace("-", "−"),
}


@pytest.fixture
def table(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("saved", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(table, saved, as_text):
    read = table(SAVED[saved], as_text=as_text)
    assert (read.width, read.units, read.find("x_m"), read.find("Y")) == (2, ("m", "m"), 0, 1)
    assert read.numbers(0).tolist() == [1.5, 1200.25, 5]
    assert read.numbers(1).tolist() == [-2, 4, 6.5]


def test_a_table_without_a_header_keeps_its_first_row(table):
    read = table("My track\n" + BODY)
    assert (read.names, read.lines.tolist(), read.numbers(0)[0]) == ((), [2, 3, 4], 1.5)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CLEAN.replace("1.5", "about 1.5"), "line 2: 'x' holds 'about 1.5'"),
        (CLEAN.replace("1.5", ""), "line 2: 'x' has no value"),
        (CLEAN.replace("1.5", "#DIV/0!"), "line 2"),
        (CLEAN.replace("1200.25", "inf"), "line 3"),
        (CLEAN.replace("1200.25", '"1,200.25"'), "line 3.*thousands"),
        (CLEAN.replace("1200.25", "1,200.25"), "line 3 has 3 cells"),
        (CLEAN.replace(".", ","), "line 2 has 3 cells"),
        (CLEAN.replace("1200.25,", ""), "line 3 has 1 of"),
        (CLEAN.replace("1200", '"1200'), "line 3"),
        ("x;y\n1,5;2,5\n1.200;3\n", "line 3.*decimal comma"),
        ("x\ty\n1,200\t3\n1,300\t4\n", "line 2.*thousands"),
        ("x,y\n", "no rows of numbers"),
        (" \n", "is empty"),
        pytest.param("1," * 6000, "over 5000 columns", id="too wide"),
    ],
)
def test_what_could_be_misread_is_refused_by_line(table, text, said):
    with pytest.raises(ReadError, match=said):
        table(text).numbers(0)


def test_gaps_are_allowed_on_request_but_a_mangled_number_is_not(table):
    assert np.isnan(table("t,v\n0,\n1,ERR\n2,3.4e38\n3,7\n").numbers(1, gaps=True)[:3]).all()
    with pytest.raises(ReadError, match="line 3"):
        table("t,v\n0,1\n1,7 V\n").numbers(1, gaps=True)


@pytest.mark.parametrize("torn", ["7", '"7","8'])
def test_a_torn_last_line_is_left_out_with_a_note(table, torn):
    read = table(CLEAN + torn)
    assert len(read) == 3
    assert "line 5" in read.notes[0]


def test_two_columns_of_one_name_are_refused(table):
    with pytest.raises(ReadError, match="columns 1 and 3"):
        table("x,y,x\n1,2,3\n").find("x")


def test_text_keeps_leading_zeros_and_clocks_become_seconds(table):
    read = table("car;time\n007;59.5\n7;1:41.2\n8;24:01:55.856\n", as_text=True)
    assert read.text(0) == ["007", "7", "8"]
    assert read.seconds(1).tolist() == [59.5, 101.2, 86515.856]


def test_decimal_commas_survive_a_word_late_in_a_long_column(table):
    values = table("a;b\n" + "1,5;2\n" * 300_000 + "ERR;2\n").numbers(0, gaps=True)
    assert (np.nansum(values), np.isnan(values[-1])) == (450_000, True)


def test_no_text_raises_anything_but_a_read_error(table):
    pieces = [*',,;;\t \n\n\n"#-(|', "1", "2.5", "3,5", "x", "s", "time", "1:02", "nan", "é"]

    @settings(max_examples=300, derandomize=True, deadline=None, database=None)
    @given(st.lists(st.sampled_from(pieces), max_size=40))
    def check(parts):
        with contextlib.suppress(ReadError):
            read = table("".join(parts))
            assert len(read.names) in (0, read.width)
            for column in range(read.width):
                assert len(read.numbers(column, gaps=True)) == len(read)

    check()
