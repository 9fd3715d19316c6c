import csv
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from a4a_py.atomic import write_atomic
from a4a_py.errors import OptionError
from a4a_py.tables import csv_text, guard, unguard, write_csv, write_xlsx

NAMES = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "x;=1+1", "#N/A", "Évhoé"]
TABLE = pd.DataFrame({"=name": NAMES, "value": [0.1 + 0.2, -1.5, np.nan, 1e300, 5e-324, 0, 1]})


@given(st.text("'=+-@ \t1a"))
@example("'=1")
@example("'-1")
def test_the_guard_can_be_undone(text):
    assert unguard(guard(text)) == text


def test_csv_keeps_text_as_text_and_every_digit(tmp_path):
    path = write_csv(TABLE, tmp_path / "new" / "table.csv")
    text = path.read_text("utf-8-sig")
    names = [row[0] for row in csv.reader(text.splitlines())]
    assert names == ["'=name", "'=1+1", "'+1+1", "'-1+1", "'@SUM(A1)", *NAMES[4:]]
    assert '"x;=1+1"' in text
    numbers = [float(row[1] or "nan") for row in csv.reader(text.splitlines()[1:])]
    np.testing.assert_equal(numbers, TABLE.value.tolist())


def test_xlsx_keeps_text_as_text_and_every_digit(tmp_path):
    tables = {"a/b": TABLE, "A:B": pd.DataFrame({"x": ["bell\a", np.inf]})}
    book = openpyxl.load_workbook(write_xlsx(tables, tmp_path / "table.xlsx"))
    assert book.sheetnames == ["a_b", "A_B 2"]
    assert [(c.value, c.data_type) for c in book["a_b"]["A"]] == [
        (n, "s") for n in ["=name", *NAMES]
    ]
    assert [cell.value for cell in book["a_b"]["B"][1:4]] == [0.1 + 0.2, -1.5, None]
    assert [cell.value for cell in book["A_B 2"]["A"]] == ["x", "bell\ufffd", "inf"]


def test_row_labels_are_written_on_request():
    table = pd.DataFrame({"year": [2000], "sex": ["male"], 1: [2.5]})
    assert csv_text(table.set_index(["year", "sex"]), index=True) == "year,sex,1\n2000,male,2.5\n"


def test_an_interrupted_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    path = write_atomic(tmp_path / "file", "old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomic(path, "new")
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]
    with pytest.raises(OptionError, match="it is a folder"):
        write_atomic(tmp_path, "new")
