"""The cells of a CSV file or of a workbook's sheets, before any meaning is given to them."""

import csv
import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from a4a_py.errors import A4AError, DataError
from a4a_py.io.numerals import Cell, readings
from a4a_py.io.text import PathLike, decode, read_bytes
from a4a_py.limits import MAX_FILE_BYTES, MAX_TABLE_CELLS
from a4a_py.tables import unguard

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import ReadOnlyCell

TEXT_SUFFIXES = (".csv", ".tsv")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells, without the blank rows. `lines` holds each row's number in the file.

    `source` names the sheet in messages, and `separator` is None in a workbook.
    """

    name: str
    source: str
    rows: list[list[Cell]]
    lines: list[int]
    separator: str | None


def read_sheets(path: PathLike) -> list[Sheet]:
    """Each sheet of a workbook, or a text file as one sheet that is named after the file."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, str(path))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{path} is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV."
        )
    if Path(path).suffix.lower() in WORKBOOK_SUFFIXES:
        raise DataError(f"{path} is not an xlsx workbook: it is empty, damaged or misnamed.")
    return [_text_sheet(decode(data, str(path)), Path(path).stem, str(path))]


def _too_many_cells(source: str) -> DataError:
    return DataError(f"{source} has more than the limit of {MAX_TABLE_CELLS:,} cells.")


def _text_sheet(text: str, name: str, source: str) -> Sheet:
    if declared := re.match(r'"?sep=([,;\t|])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text[:20_000].split("\n")[:200])
    if text.count(separator) + text.count("\n") > MAX_TABLE_CELLS:
        raise _too_many_cells(source)
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[list[Cell]] = []
    lines, line = [], 1
    try:
        for row in reader:
            cells = [unguard(cell.strip()) for cell in row]
            if reader.line_num > line and any(separator in cell and "\n" in cell for cell in row):
                _check_quotes(row, separator, f"{source}, row {line}")
            filled = [cell for cell in cells if cell]
            if filled and not (len(filled) == 1 and filled[0].startswith(("#", "```"))):
                rows.append(list(cells))
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{source}, row {line}: {error}. Is a quotation mark unclosed?") from None
    return Sheet(name, source, rows, lines, separator)


def _check_quotes(row: list[str], separator: str, where: str) -> None:
    """A stray quotation mark makes one cell of the rows below it, which would then be lost."""
    for cell in row:
        for line in cell.split("\n")[1:]:
            if sum(bool(readings(part.strip())) for part in line.split(separator)) >= 2:
                raise DataError(f"{where}: a quotation mark is not closed on this row.")


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most numbers, and the fewest cells with another one inside."""
    lines = [line for line in lines if line.strip()]

    def split(separator: str) -> list[list[str]]:
        rows = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        )
        return [row for row in rows if len(row) > 1]

    def score(separator: str) -> tuple[int, int]:
        rows = split(separator)
        cells = [cell.strip() for row in rows for cell in row]
        words = [cell for cell in cells if not readings(cell)]
        joined = sum(any(s in word for s in _SEPARATORS if s != separator) for word in words)
        return len(cells) - len(words) - joined, len(rows)

    scores = {s: score(s) for s in _SEPARATORS if any(s in line for line in lines)}
    best = max(scores, key=scores.__getitem__, default=",")
    numbers, rows = scores.get(best, (0, 0))
    return " " if 2 * rows < len(lines) and score(" ")[0] > max(numbers, 0) else best


def _workbook(data: bytes, source: str) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            if size > MAX_FILE_BYTES:
                raise DataError(
                    f"{source} unpacks to {size / 2**20:,.0f} MB, and the limit is "
                    f"{MAX_FILE_BYTES // 2**20} MB."
                )
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            formulas = any(re.search(rb"[<:]f[ >/]", archive.read(name)) for name in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            return list(_sheets(data, source, formulas))
    except A4AError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise DataError(
            f"{source} is damaged, cut short or not an xlsx workbook ({error})."
        ) from error


def _sheets(data: bytes, source: str, has_formulas: bool) -> Iterator[Sheet]:
    from openpyxl import load_workbook

    def cells(book: "Workbook", title: str) -> Iterable[tuple["ReadOnlyCell", ...]]:
        book[title].reset_dimensions()  # other programs write wrong ones
        return book[title].iter_rows()

    values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    typed = load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    count = 0
    for title in (sheet.title for sheet in values.worksheets):
        rows, lines = [], []
        pairs = itertools.zip_longest(cells(values, title), cells(typed, title) if typed else ())
        for line, (row, as_typed) in enumerate(pairs, 1):
            count += len(row) + 1
            if count > MAX_TABLE_CELLS:
                raise _too_many_cells(source)
            content = [_cell(*pair) for pair in itertools.zip_longest(row, as_typed or ())]
            while content and content[-1] == "":
                content.pop()
            if content:
                rows.append(content)
                lines.append(line)
        yield Sheet(title, f"{source}, sheet {title!r}", rows, lines, None)


def _cell(cell: "ReadOnlyCell", as_typed: "ReadOnlyCell | None") -> Cell:
    value = cell.value
    if value is None:
        uncalculated = as_typed is not None and as_typed.data_type == "f" and cell.data_type == "n"
        return "=formula with no saved result" if uncalculated else ""
    if isinstance(value, datetime.date):
        return f"the date {value:%Y-%m-%d}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return unicodedata.normalize("NFC", str(value)).strip()
