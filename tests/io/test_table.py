"""Decoding, numbers and tables, under every reader."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from a4a_py.errors import A4AWarning, DataError
from a4a_py.io.csv.table import read_table
from a4a_py.io.numerals import readings
from a4a_py.io.text import decode, read_text
from a4a_py.limits import MAX_FILE_BYTES


def column(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    return read_table(tmp_path / "t.csv", ["year", "x"]).numbers("x").tolist()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.filterwarnings("error")
def test_encodings_and_line_ends(encoding, end):
    text = "Campanha de verão; Évhoé – Þórð\n# ————————\n1990;2,5\n"
    assert decode(text.replace("\n", end).encode(encoding), "f") == text


def test_mixed_encodings_and_separate_accents():
    assert decode("é,".encode() + "é,".encode("cp1252") + "e\u0301".encode(), "f") == "é,é,é"


def test_another_code_page_is_a_guess_with_a_warning():
    text = "name,x\nДонная траловая съёмка трески в Баренцевом море,1\n"
    with pytest.warns(A4AWarning, match="f, line 2.*cp1251"):
        assert decode(text.encode("cp1251"), "f") == text


@pytest.mark.parametrize(
    ("data", "message"),
    [("a,b\n".encode("utf-16")[:-1], "cut short"), (b"a,b\n1,2" + bytes(9), "line 2: a NUL")],
)
def test_damaged_text_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        decode(data, "f")


@given(st.integers(0, 10**12), st.sampled_from([",.", ".,", " ,", "\u00a0,", "\u202f,", "'."]))
def test_grouped_numbers(hundredths, marks):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert readings(text) == {marks[1]: hundredths / 100}


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("year,x\n1,1.234\n", [1.234]),
        ('year,x,y\n1,"1,234",0.2\n', [1234]),
        ('year,x,y\n1,"1,234","0,2"\n', [1.234]),
        ("year;x;y\n1;1.234;0,2\n", [1234]),
        ("year;x;y\n1;1.234;0.2\n", [1.234]),
        ("year;x\n1990.0;1,234\n1991.0;0,5\n", [1.234, 0.5]),
        ("year\tx\n1\t1 234,5\n2\t1.234.567\n", [1234.5, 1234567]),
        ("year x\n1 1.234\n2 1D3\n", [1.234, 1000]),
        ("year,x\n1,１２.５\n2,−3e-1\n", [12.5, -0.3]),
        ("year,x\n1,NA\n2,\n3,#N/A\n4,nan\n", [np.nan] * 4),
    ],
)
def test_the_file_settles_the_decimal_mark(tmp_path, text, numbers):
    np.testing.assert_equal(column(tmp_path, text), numbers)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year;x\n1;1.234\n2;15\n", "row 2, column 'x': '1.234' could be 1.234 or 1234"),
        ('year,x\n1,"1,234"\n', "could be 1.234 or 1234"),
        ("year;x\n1;1,5\n2;1.5\n", "row 3.*different decimal marks"),
        ("year,x\n1,1,5\n2,3\n", "row 2: 3 cells, and the header has 2"),
        ("year,x,y\n1,5\n2,3,4\n", "row 2: 2 cells"),
        ('year,x,y\n1,5,"note\n2,3,\n3,4,\n', "row 2: a quotation mark is not closed"),
        ("year,x,X\n1,2,3\n", "two columns are called 'x'"),
        ("year,z\n1,2\n", "no column 'x'"),
        ("year,x\n", "no rows"),
        *((f"year,x\n1,{cell}\n", "not a number") for cell in ("1_0", "10²", "inf", "1e999", "5%")),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    with pytest.raises(DataError, match=f"t.csv.*{message}"):
        column(tmp_path, text)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "formula with no saved result"), (datetime.date(2024, 6, 2), "the date 2024-06-02")],
)
def test_a_workbook_cell_without_a_number_is_not_taken_as_missing(tmp_path, cell, message):
    book = openpyxl.Workbook()
    for row in (["Title"], [], ["Year", "x"], [1990, 1.5], [1991, cell]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", ["year", "x"])
    assert table.whole_numbers("year").tolist() == [1990, 1991]
    with pytest.raises(DataError, match=f"sheet 'Sheet', row 5, column 'x': .*{message}"):
        table.numbers("x")


def test_large_files_are_refused_before_they_are_read(tmp_path):
    with open(tmp_path / "t.csv", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 2**20)
    with pytest.raises(DataError, match="limit is 100 MB"):
        read_text(tmp_path / "t.csv")
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(MAX_FILE_BYTES + 1))
    with pytest.raises(DataError, match="unpacks to 100 MB"):
        read_table(tmp_path / "t.xlsx", ["x"])
    with pytest.raises(DataError, match="limit of 10,000,000 cells"):
        column(tmp_path, "year,x\n" + "1,2\n" * 5_000_001)
