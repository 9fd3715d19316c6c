"""A table with named columns, whose errors name the file, the row and the cell."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from typing import Self

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.data.grid import whole
from a4a_py.errors import DataError
from a4a_py.io.csv.sheets import Sheet, read_sheets
from a4a_py.io.numerals import (
    Cell,
    cell_text,
    decimal_marks,
    is_missing,
    narrow,
    normal_name,
    parse_numbers,
    readings,
)
from a4a_py.io.text import PathLike, quote
from a4a_py.limits import MAX_TABLE_CELLS

HEADER_ROWS = 50  # how far down a header is looked for
MISSPELT = 0.85  # the likeness of catch_wgt to catch_wt passes this, and that of catch_n does not
Column = str | int  # a name, or a position


@dataclass(frozen=True)
class HeadedRows:
    """Rows of cells under a header. Rows are counted from 0, and `lines` has the file's numbers.

    `columns` holds the headers after `normal_name`, and `headers` holds them as they were typed.
    """

    source: str
    columns: list[str]
    headers: list[str]
    header_line: int
    rows: list[list[Cell]]
    lines: list[int]
    marks: Callable[[], set[str]]

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def position(self, column: Column) -> int:
        """Where a column is. It must be there, and only once."""
        if isinstance(column, int):
            return column
        if self.columns.count(column) != 1:
            problem = "two columns are called" if column in self else "there is no column"
            raise DataError(
                f"{self.source}, row {self.header_line}: {problem} {column!r}. The header is "
                f"{', '.join(map(quote, self.headers[:20]))}."
            )
        return self.columns.index(column)

    def where(self, row: int, column: Column | None = None) -> str:
        """A row or a cell in words, such as "stock.csv, row 7, column 'm'"."""
        place = f"{self.source}, row {self.lines[row]}"
        if column is None:
            return place
        position = self.position(column)
        header = self.headers[position]
        return f"{place}, column {quote(header) if header else position + 1}"

    def error(self, row: int, column: Column | None, problem: str) -> DataError:
        """An error about one row or cell, to be raised."""
        return DataError(f"{self.where(row, column)}: {problem}")

    def cells(self, column: Column) -> list[Cell]:
        """A column's cells as they are."""
        position = self.position(column)
        return [row[position] for row in self.rows]

    def texts(self, column: Column, *, required: bool = False) -> list[str]:
        """A column as trimmed text. With `required`, an empty cell is an error."""
        texts = [cell_text(cell) for cell in self.cells(column)]
        if required and "" in texts:
            raise self.error(texts.index(""), column, "the cell is empty, and is needed.")
        return texts

    def names(self, column: Column) -> list[str]:
        """A column of names. Two spellings of one, such as IBTS and Ibts, would split its rows."""
        names = self.texts(column, required=True)
        spellings: dict[str, str] = {}
        for name in dict.fromkeys(names):
            bare = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
            if (other := spellings.setdefault(bare, name)) != name:
                raise self.error(
                    names.index(name),
                    column,
                    f"{quote(name)} and {quote(other)} (row {self.lines[names.index(other)]}) "
                    "differ only in spelling. Use one spelling, or clearly different names.",
                )
        return names

    def keywords(self, column: Column, valid: Iterable[str]) -> list[str]:
        """A column of words from `valid`, in any letter case. Missing cells give ""."""
        known = {normal_name(word): word for word in valid}
        words = []
        for row, cell in enumerate(self.cells(column)):
            word = known.get(normal_name(cell))
            if word is None and not is_missing(cell):
                choices = ", ".join(known.values())
                raise self.error(row, column, f"{quote(cell)} is not one of {choices}.")
            words.append(word or "")
        return words

    def numbers(self, column: Column, *, required: bool = False) -> Array:
        """A column as floats, NaN where missing. With `required`, a missing cell is an error."""
        values = parse_numbers(self.cells(column), lambda row: self.where(row, column), self.marks)
        if required and np.isnan(values).any():
            raise self.error(int(np.isnan(values).argmax()), column, "the value is missing.")
        return values

    def whole_numbers(self, column: Column) -> IntArray:
        """A column of years, ages or other whole numbers. "1990.0" and "10+" are read too."""
        cells = self.cells(column)
        known: dict[Cell, int] = {}
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self._whole(cell, row, column)
        return np.array([known[cell] for cell in cells], dtype=np.int64)

    def _whole(self, cell: Cell, row: int, column: Column) -> int:
        bare = narrow(cell).removesuffix("+").strip() if isinstance(cell, str) else cell
        try:
            number = whole(parse_numbers([bare], str, self.marks)[0])
        except DataError:
            number = None
        if number is None:
            problem = "the cell is empty" if cell == "" else f"{quote(cell)} is not a whole number"
            hint = (
                " Remove any row of totals, units or notes."
                if not bare or row in (0, len(self) - 1)
                else ""
            )
            raise self.error(row, column, f"{problem}.{hint}")
        return number

    def select(self, rows: Iterable[int]) -> Self:
        """Some of the rows, which keep their numbers in the file."""
        rows = list(rows)
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def renamed(self, names: Mapping[str, str]) -> Self:
        """The table with some columns known by other names."""
        return replace(self, columns=[names.get(name, name) for name in self.columns])

    def groups(self, labels: Sequence[str]) -> dict[str, Self]:
        """The rows that share each label, in order of first appearance."""
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(labels):
            rows.setdefault(label, []).append(row)
        return {label: self.select(members) for label, members in rows.items()}

    def check_spelling(self, known: Iterable[str]) -> None:
        """Refuse an unknown column that looks like an absent one, which would be lost unseen."""
        known = list(known)
        absent = [name for name in known if name not in self]
        for name, header in zip(self.columns[:500], self.headers, strict=False):
            if name not in known and (close := get_close_matches(name, absent, 1, MISSPELT)):
                raise DataError(
                    f"{self.source}, row {self.header_line}: the column {quote(header)} is not "
                    f"known. Rename it to {close[0]!r} if that is meant, or else remove it."
                )


def read_table(
    path: PathLike,
    required: Sequence[str],
    *,
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> HeadedRows:
    """Read a CSV file, or a workbook's first fitting sheet, that has the `required` columns.

    Names are in the spelling of `normal_name`, and `aliases` maps other names to them. Other
    columns are ignored, unless one looks like a misspelt `optional` column.
    """
    sheets = read_sheets(path)
    headers = [find_header(sheet, required, aliases) for sheet in sheets]
    if not sheets:
        raise DataError(f"{path} has no sheets.")
    sheet, (row, _) = max(zip(sheets, headers, strict=True), key=lambda pair: pair[1][1])
    table = to_table(sheet, row, aliases, required=required)
    table.check_spelling([*required, *optional])
    return table


def find_header(
    sheet: Sheet, names: Iterable[str], aliases: Mapping[str, str] | None = None
) -> tuple[int, int]:
    """The row that has the most of `names` in it, and how many it has."""
    wanted = set(names)
    counts = [
        len(wanted.intersection(normal_names(row, aliases))) for row in sheet.rows[:HEADER_ROWS]
    ]
    return (counts.index(max(counts)), max(counts)) if counts else (0, 0)


def normal_names(row: Sequence[Cell], aliases: Mapping[str, str] | None) -> list[str]:
    """A row of headers in the spelling of `normal_name`, with aliases replaced."""
    names = [normal_name(cell) for cell in row]
    # An alias gives way to a column that has the proper name.
    proper = {a: name for a, name in (aliases or {}).items() if name not in names}
    return [proper.get(name, name) for name in names]


def to_table(
    sheet: Sheet,
    header_row: int,
    aliases: Mapping[str, str] | None = None,
    *,
    required: Sequence[str] = (),
) -> HeadedRows:
    """The table under one row of a sheet. What is above that row is a title."""
    if not sheet.rows:
        raise DataError(f"{sheet.source} is empty.")
    header, rows = list(sheet.rows[header_row]), sheet.rows[header_row + 1 :]
    lines = sheet.lines[header_row + 1 :]
    if sheet.separator in (" ", "\t") and _has_row_names(header, rows):
        header.insert(0, "")
    while header[-1] == "":
        header.pop()
    columns, width = normal_names(header, aliases), len(header)
    if width * len(rows) > MAX_TABLE_CELLS:
        raise DataError(f"{sheet.source} has more than the limit of {MAX_TABLE_CELLS:,} cells.")
    padded = [row[:width] + [""] * (width - len(row)) for row in rows]

    @cache
    def marks() -> set[str]:
        data = [i for i, name in enumerate(columns) if name not in ("year", "age", "index")]
        found = decimal_marks(row[i] for row in padded for i in data)
        if found or sheet.separator not in (",", " "):
            return found
        texts = (cell for row in padded for i in data if isinstance(cell := row[i], str))
        commas = any("," in text and readings(text) for text in texts)
        return set() if commas else {"."}

    headers = [cell_text(cell) for cell in header]
    table = HeadedRows(
        sheet.source, columns, headers, sheet.lines[header_row], padded, lines, marks
    )
    for name in required:
        table.position(name)
    if not rows:
        raise DataError(f"{sheet.source} has no rows of data under its header.")
    if sheet.separator is not None:
        _check_widths(table, rows, sheet.separator)
    return table


def _has_row_names(header: list[Cell], rows: list[list[Cell]]) -> bool:
    """R's write.table gives the column of row names no header."""
    longer = all(len(row) == len(header) + 1 for row in rows)
    return longer and header[0] != "" and any(row[-1] != "" for row in rows)


def _check_widths(table: HeadedRows, rows: list[list[Cell]], separator: str) -> None:
    """A cell too many or too few puts the numbers after it under the wrong header."""
    width = len(table.columns)
    for i, row in enumerate(rows):
        if len(row) < width:
            cause = "Is the file cut short?" if i == len(rows) - 1 else "Is a cell left out?"
        elif any(cell != "" for cell in row[width:]):
            cause = "Has a column no header?"
            if separator in ", ":
                cause = f"A number or name with {separator!r} in it must be in quotes."
        else:
            continue
        raise table.error(i, None, f"{len(row)} cells, and the header has {width}. {cause}")
