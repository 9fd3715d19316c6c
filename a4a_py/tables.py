"""Write tables as CSV or xlsx, with every digit kept and with text that stays text."""

import csv
import io
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from a4a_py.atomic import write_atomic

_Plain = int | float | str | None
# A spreadsheet runs a CSV cell that starts with one of these. Apostrophes before it count too,
# so that adding and removing the guard are exact inverses.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def guard(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula.

    >>> guard("=1+1"), guard("IBTS"), unguard(guard("=1+1"))
    ("'=1+1", 'IBTS', '=1+1')
    """
    return "'" + text if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    """The inverse of `guard`."""
    return text[1:] if text.startswith("'") and guard(text[1:]) == text else text


def csv_text(table: pd.DataFrame, *, index: bool = False) -> str:
    """A table as CSV text. Missing values are empty; `index=True` writes the row labels too."""
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    # Where the list separator is a semicolon, a spreadsheet splits unquoted text there.
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in _rows(table, index):
        splits = any(isinstance(cell, str) and re.search("[;\t\r|]", cell) for cell in row)
        cells = [guard(cell) if isinstance(cell, str) else cell for cell in row]
        (quoted if splits else plain).writerow(cells)
    return text.getvalue()


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = False) -> Path:
    """Write a CSV file in UTF-8, with the byte-order mark that Excel needs if it is not ASCII."""
    text = csv_text(table, index=index)
    return write_atomic(path, text if text.isascii() else "\ufeff" + text)


def write_xlsx(
    tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str], *, index: bool = False
) -> Path:
    """Write a workbook with a sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def typed(sheet: object, value: _Plain) -> object:
        if not isinstance(value, str | float):
            return value
        # openpyxl would round a float to 16 digits, and make a formula of "=1+1".
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return cell

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(_sheet_title(name, book.sheetnames))
        sheet.freeze_panes = "A2"
        for row in _rows(table, index):
            sheet.append([typed(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return write_atomic(path, content.getvalue())


def _sheet_title(name: str, taken: list[str]) -> str:
    """A title that Excel accepts: 31 characters, none of its reserved ones, and unique."""
    stem = re.sub(r"[\\/*?:\[\]\x00-\x1f]", "_", _NOT_IN_XML.sub("_", name))[:31].strip("'")
    title, copy = stem or "table", 1
    while title.casefold() in (other.casefold() for other in taken):
        copy += 1
        title = f"{stem[:26]} {copy}"
    return title


def _rows(table: pd.DataFrame, index: bool) -> Iterator[list[_Plain]]:
    """The header and then each row."""
    labels = [name or "" for name in table.index.names] if index else []
    yield [_plain(label) for label in (*labels, *table.columns)]
    for label, *row in table.itertuples(name=None):
        if index:
            row = [*(label if table.index.nlevels > 1 else [label]), *row]
        yield [_plain(value) for value in row]


def _plain(value: object) -> _Plain:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, tuple):
        return " ".join(map(str, value)).strip()
    return value if isinstance(value, int) else str(value)
