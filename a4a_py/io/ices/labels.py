"""Labels that people leave in an ICES file's rows: a column of years, and a header of ages."""

import math
import re
from collections.abc import Sequence

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.io.numerals import readings

CALENDAR = (1800, 2200)  # a run of numbers in this range is years, and not catches or efforts
MIN_RUN = 3  # fewer rows than this can count up by chance
_AXIS = re.compile(r"(?:years?|yr|ages?|effort)(?:[/\\_.]\w+)?", re.IGNORECASE)
_AGE = re.compile(r"(?:x|a|age)?[._]?([0-9]{1,3})[+.]?", re.IGNORECASE)


def label(token: str) -> float:
    """The whole part of a row's label, such as 1990, "1990" or 1990.5. NaN if it is none."""
    value = next(iter(readings(token.strip("\"':")).values()), math.nan)
    return math.floor(value) if 0 <= value < math.inf else math.nan


def header_ages(tokens: Sequence[str]) -> list[int]:
    """The ages among the words of a header, such as 1, "X1" or age1."""
    return [int(match[1]) for token in tokens if (match := _AGE.fullmatch(token.strip("\"'")))]


def is_header(tokens: Sequence[str], below: Sequence[str], years: IntArray) -> bool:
    """Whether a line names the columns. Bare ages do so only above a row with its year."""
    if _AXIS.fullmatch(tokens[0].strip("\"'")):
        return True
    ages = header_ages(tokens)
    if len(ages) < len(tokens) or (np.diff(ages) != 1).any():
        return False
    return not readings(tokens[0]) or (
        len(below) > len(tokens) and label(below[0]) == years[0] >= CALENDAR[0]
    )


def looks_like_years(column: Array, years: IntArray) -> bool:
    """Whether most of a column is calendar years: the header's, or others that count up or down."""
    calendar = (column >= CALENDAR[0]) & (column <= CALENDAR[1])
    if 2 * (calendar & (column == years[: len(column)])).sum() > len(column):
        return True
    steps = calendar[1:] & (abs(np.diff(column)) == 1)
    return len(column) >= MIN_RUN and 2 * int(steps.sum()) > len(steps)


def is_short_years(column: Array, years: IntArray) -> bool:
    """Whether a column is the header's years without their century."""
    return len(column) >= MIN_RUN and np.array_equal(column, years % 100)
