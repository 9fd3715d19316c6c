"""The two kinds of ICES (Lowestoft, VPA suite) data file: a matrix, and a set of surveys."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.arrays import Array, IntArray
from a4a_py.data import grid
from a4a_py.errors import DataError
from a4a_py.io.assemble import Field, FoundIndex
from a4a_py.io.numerals import decimal_marks, is_missing, narrow, parse_numbers, readings
from a4a_py.io.text import quote, read_text, warn
from a4a_py.limits import MAX_FLEETS, MAX_TABLE_CELLS

MATRIX, ONE_ROW, ONE_VALUE, BY_YEAR = 1, 2, 3, 5
HEADER_LINES = 20


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    tokens: list[str]

    @property
    def is_data(self) -> bool:
        first = self.tokens[0] if self.tokens else "#"
        return bool(readings(first)) or is_missing(first)

    @property
    def is_all_numbers(self) -> bool:
        return self.is_data and all(readings(token) or is_missing(token) for token in self.tokens)


class _Reader:
    """The lines of a file under its title, taken in order. Blank lines are dropped."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        text = read_text(path)
        if not text.strip():
            raise DataError(f"{path} is empty.")
        if sum(map(text.count, "\n \t,;")) > MAX_TABLE_CELLS:
            raise DataError(f"{path} has more than the limit of {MAX_TABLE_CELLS:,} values.")
        raw = text.split("\n")[1:]
        # Commas part the values if they part the first two years; else they are in the numbers.
        years = (
            re.match(r"\s*[0-9]+(\s*,\s*|[ \t;]+)[0-9]+", line) for line in raw[1:HEADER_LINES]
        )
        commas = "," in next((match[1] for match in years if match), "")
        split = re.compile(r"[ \t;,]+" if commas else r",?(?:[ \t;]+|$)").split
        self.lines = [
            _Line(number, line, [token for token in split(line.partition("#")[0].strip()) if token])
            for number, line in enumerate(raw, 2)
            if line.replace(",", "").replace(";", "").strip()
        ]
        self.position = 0
        self.marks = cache(
            lambda: (
                decimal_marks(t for line in self.lines if line.is_all_numbers for t in line.tokens)
                or (set() if self._has_commas() else {"."})
            )
        )
        while (line := self.peek()) and not line.is_data:  # a title of several lines
            self.take("")

    def _has_commas(self) -> bool:
        return any(
            "," in token for line in self.lines if line.is_all_numbers for token in line.tokens
        )

    def peek(self) -> _Line | None:
        """The next line that is not a comment."""
        position = self.position
        while position < len(self.lines) and not self.lines[position].tokens:
            position += 1
        return self.lines[position] if position < len(self.lines) else None

    def take(self, what: str) -> _Line:
        """Move past the next line that is not a comment, which should hold `what`."""
        while self.position < len(self.lines):
            self.position += 1
            if self.lines[self.position - 1].tokens:
                return self.lines[self.position - 1]
        last = self.lines[-1].number if self.lines else 1
        raise DataError(f"{self.source} ends at line {last}, before {what}. Is it cut short?")

    def error(self, line: _Line, problem: str) -> DataError:
        return DataError(f"{self.source}, line {line.number}: {problem}")

    def whole_numbers(self, count: int, what: str) -> tuple[_Line, list[int]]:
        """The whole numbers at the start of the next line. Words may follow them."""
        line = self.take(what)
        found = [grid.whole(narrow(token)) for token in line.tokens[:count]]
        numbers = [number for number in found if number is not None]
        if len(numbers) < count:
            raise self.error(line, f"expected {what}, and found {quote(line.text.strip())}.")
        return line, numbers

    def span(self, axis: str, *, summed: bool = False) -> IntArray:
        """The years or ages between the two on the next line; with `summed`, none if negative."""
        line, (low, high) = self.whole_numbers(2, f"the first and last {axis}")
        if summed and low < 0 and high < 0:
            return np.empty(0, np.int64)
        if low > high:
            raise self.error(line, f"the first {axis}, {low}, is after the last, {high}.")
        owner = f"{self.source}, line {line.number}"
        try:
            return grid.span(np.array([low, high]), axis, owner, gaps=True)
        except DataError as error:
            raise DataError(str(error)) from None

    def block(self, labels: list[str], width: int) -> tuple[Array, list[int]]:
        """A row of `width` numbers for each label, and each row's line. Negatives become NaN."""
        rows: list[list[str]] = []
        lines: list[int] = []
        lengths: list[int] = []
        for label in labels:
            line = self.take(label)
            tokens, shape = list(line.tokens), [len(line.tokens)]
            if not line.is_data and not any(readings(token) for token in tokens[1:]):
                raise self.error(line, f"expected {label}, and found {quote(line.text.strip())}.")
            # Fortran programs wrap a long row over several lines, each row in the same way.
            while len(tokens) < width and (more := self.peek()) and more.is_all_numbers:
                if len(tokens) + len(more.tokens) > width:
                    break
                tokens += self.take(label).tokens
                shape.append(len(more.tokens))
            if len(tokens) < width or (lengths and shape != lengths):
                needed = lengths[0] if lengths and len(tokens) >= width else width
                cause = " Is the file cut short?" if self.peek() is None else ""
                raise self.error(line, f"{label} has {shape[0]} values, and needs {needed}.{cause}")
            lengths = shape
            rows.append(tokens[:width])
            lines.append(line.number)
        if sum(lengths) > width:
            warn(
                f"{self.source}, line {lines[0]}: the rows have {sum(lengths)} values and the "
                f"header asks for {width}, so the last {sum(lengths) - width} are ignored."
            )
        values = parse_numbers(
            [token for row in rows for token in row],
            lambda i: f"{self.source}, line {lines[i // width]}, value {i % width + 1}",
            self.marks,
        )
        return np.where(values < 0, np.nan, values).reshape(len(rows), width), lines


def type_code(path: Path) -> int | None:
    """The code on a matrix file's second line for what it holds. None for a survey file."""
    line = _Reader(path).peek()
    numbers = [grid.whole(token) for token in line.tokens[:2]] if line else []
    if numbers and (numbers[0] or 0) > 100:
        return None
    return (numbers[1] or 0) if len(numbers) == 2 else 0


def read_matrix(path: Path, *, at_age: bool = False) -> Field:
    """A matrix file, in any of its layouts. `at_age` refuses those that have no ages."""
    reader = _Reader(path)
    reader.whole_numbers(1, "the codes for sex and kind of data, such as '1 2'")
    years, ages = reader.span("year"), reader.span("age")
    line, (layout,) = reader.whole_numbers(1, "the layout code")
    if layout not in (MATRIX, ONE_ROW, ONE_VALUE, BY_YEAR):
        raise reader.error(
            line,
            f"the layout code is {layout}, and must be 1 (years by ages), 2 (one row), "
            "3 (one value) or 5 (by year).",
        )
    by_year, by_age = layout in (MATRIX, BY_YEAR), layout in (MATRIX, ONE_ROW)
    if at_age and layout == BY_YEAR and len(ages) > 1:
        raise reader.error(line, "layout 5 has one value a year, and numbers at age are needed.")
    labels = [f"the row for {year}" for year in years] if by_year else ["the row of values"]
    values, lines = reader.block(labels, len(ages) if by_age else 1)
    for extra in reader.lines[reader.position :]:
        if extra.is_all_numbers:
            asked = f"years {grid.extent(years)}" if by_year else f"layout {layout}, one row"
            raise reader.error(extra, f"there are more rows than the header asks for ({asked}).")

    def locate(year: int | None, age: int | None) -> str:
        if year is None or age is None or year not in years:
            return f"{path} (years {grid.extent(years)}, ages {grid.extent(ages)})"
        row, column = (year - years[0]) * by_year, (age - ages[0]) * by_age
        return f"{path}, line {lines[row]}, value {column + 1}"

    return Field(grid.frame(np.broadcast_to(values, (len(years), len(ages))), years, ages), locate)


def read_surveys(path: Path) -> list[FoundIndex]:
    """A survey (tuning) file. Each row's values are divided by its effort."""
    reader = _Reader(path)
    line, (code,) = reader.whole_numbers(1, "100 plus the number of surveys")
    surveys: list[FoundIndex] = []
    while name := _next_name(reader):
        if len(surveys) == MAX_FLEETS:
            raise DataError(f"{path} has more than the limit of {MAX_FLEETS} surveys.")
        surveys.append(_survey(reader, name))
    # Other programs ignore this code, so files carry all sorts of numbers outside 101-200.
    declared = code - 100 if 100 < code <= 100 + MAX_FLEETS else len(surveys) or 1
    problem = f"the code {code} stands for {declared} surveys, and the file has {len(surveys)}."
    if len(surveys) < declared:
        raise reader.error(line, f"{problem} Is it cut short? If not, correct the code.")
    if len(surveys) > declared:
        warn(f"{path}, line {line.number}: {problem} All are read.")
    return surveys


def _next_name(reader: _Reader) -> str | None:
    """The name of the next survey. A line that starts with # is a name if the years follow it."""
    while reader.position < len(reader.lines):
        line, *after = reader.lines[reader.position : reader.position + 2]
        reader.position += 1
        years = [grid.whole(token) for token in after[0].tokens[:2]] if after else []
        years_follow = len(years) == 2 and None not in years
        if line.is_all_numbers and (len(line.tokens) > 1 or not years_follow):
            raise reader.error(
                line,
                "expected the name of a survey, and found numbers. Has the survey above more "
                "rows than its years?",
            )
        if line.tokens or years_follow:
            return line.text.rstrip(" \t,;").strip()
    return None


def _survey(reader: _Reader, name: str) -> FoundIndex:
    years = reader.span("year")
    line = reader.take(f"the timing of {name!r}")
    if len(line.tokens) < 4:
        raise reader.error(line, "expected two codes, then the start and end of the survey.")
    start, end = parse_numbers(
        line.tokens[2:4], lambda i: f"{reader.source}, line {line.number}", reader.marks
    )
    if start < 0 or end > 1 or start > end:
        raise reader.error(
            line,
            f"the survey runs from {start:g} to {end:g}. Give fractions of the year, in order.",
        )
    settings: dict[str, Any] = {} if np.isnan(start + end) else {"timing": (start + end) / 2}
    ages = reader.span("age", summed=True)
    first_rows = [row for row in reader.lines[reader.position :][:20] if row.tokens][: len(years)]
    one_value = bool(first_rows) and all(len(row.tokens) == 2 for row in first_rows)
    doubt = None
    if not len(ages):
        settings["kind"] = "ssb"
    elif len(ages) > 1 and one_value:
        settings |= {"kind": "biomass", "age_range": (int(ages[0]), int(ages[-1]))}
        doubt = (
            f"{reader.source}: {name!r} has ages {grid.extent(ages)} and one value a year, so it "
            f"is taken as a biomass index. Say so with kind={{{name!r}: 'biomass'}}, or 'ssb'."
        )
    width = 1 if "kind" in settings else len(ages)
    block, lines = reader.block([f"the row for {year} of {name!r}" for year in years], 1 + width)
    effort, catch = block[:, :1], block[:, 1:]
    for row in np.flatnonzero((effort[:, 0] == 0) & (catch > 0).any(axis=1)):
        raise DataError(f"{reader.source}, line {lines[row]}: a catch with an effort of 0.")
    with np.errstate(over="ignore"):
        rates = catch / np.where(effort > 0, effort, np.nan)
    values = pd.Series(rates[:, 0], years) if "kind" in settings else grid.frame(rates, years, ages)

    def locate(year: int | None, age: int | None) -> str:
        number = line.number + 1 if year is None else lines[year - years[0]]
        return f"{reader.source}, line {number}"

    return FoundIndex(name, values, locate, settings, doubt=doubt)
