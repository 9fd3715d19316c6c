"""R's vectors and factors, and the conversions between them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.formula.source import TermError
from a4a_py.limits import MAX_DESIGN_CELLS, MAX_PARAMETERS

MAX_VECTOR = 200_000  # elements that c(), rep(), seq() or a:b may make


class Value(NamedTuple):
    """The result of an expression. Its data are always floats, with NaN for R's NA.

    `kind` is number, logical, text, factor or matrix. In text and factors `data` holds
    positions in `levels`; in a matrix `levels` names the columns.
    """

    kind: str
    data: Array
    levels: tuple[str, ...] = ()
    contrast: str = "treatment"
    reference: str | None = None  # the level that a contrast singles out
    ordered: bool = False

    @property
    def labelled(self) -> bool:
        """Whether the data stand for labels rather than numbers."""
        return self.kind in ("text", "factor")


def number(data: Array | float | Sequence[float]) -> Value:
    """A numeric vector."""
    return Value("number", np.array(data, dtype=float, ndmin=1, copy=None))


def logical(truth: np.ndarray, *operands: Array) -> Value:
    """A logical vector, missing wherever one of `operands` is."""
    data = truth.astype(float)
    for operand in operands:
        data[np.isnan(operand)] = np.nan
    return Value("logical", data)


def text(strings: Sequence[str | None]) -> Value:
    """A character vector. Levels are alphabetical whatever the case, as in R's usual locales."""
    levels = sorted({s for s in strings if s is not None}, key=lambda s: (s.lower(), s.swapcase()))
    return Value("text", positions(strings, levels), tuple(levels))


def positions(strings: Iterable[str | None], levels: Sequence[str]) -> Array:
    """Where each string stands in `levels`, or NaN."""
    index: dict[str | None, int] = {level: i for i, level in enumerate(levels)}
    return np.array([index.get(s, np.nan) for s in strings], dtype=float)


def from_column(column: np.ndarray) -> Value:
    """A column of the caller's data."""
    if column.dtype.kind in "fiub":
        return Value("logical" if column.dtype.kind == "b" else "number", column.astype(float))
    items = [None if _is_missing(item) else item for item in column.tolist()]
    if all(item is None or isinstance(item, int | float | np.number) for item in items):
        return number(np.array(items, dtype=float))
    return text([None if item is None else str(item) for item in items])


def _is_missing(item: object) -> bool:
    if isinstance(item, float):
        return item != item
    return item is None or type(item).__name__ == "NAType"


def distinct(x: Array) -> tuple[Array, IntArray]:
    """The sorted distinct values of a finite vector, and each element's place among them."""
    ordered = x.copy()
    ordered.sort()
    first = np.empty(len(x), dtype=bool)
    first[:1] = True
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    values = ordered[first]
    return values, values.searchsorted(x)


def show(x: float, digits: int = 15) -> str:
    """A number as R prints it in a label."""
    return f"{x + 0.0:.{digits}g}".replace("inf", "Inf")


def as_factor(value: Value) -> Value:
    """`value` as a factor with only the levels that occur."""
    data = vector(value)
    missing = np.isnan(data)
    if np.count_nonzero(missing):
        codes = np.full(len(data), np.nan)
        values, codes[~missing] = distinct(data[~missing])
    else:
        values, places = distinct(data)
        codes = places.astype(float)
    names = value.levels if value.labelled else ("FALSE", "TRUE")
    if value.kind != "number":
        levels = tuple([names[int(code)] for code in values.tolist()])
        return value._replace(kind="factor", data=codes, levels=levels)
    numbers = values.tolist()
    if all(map(float.is_integer, numbers)) and max(map(abs, numbers), default=0) < 1e15:
        return Value("factor", codes, tuple(map(str, map(int, numbers))))
    levels = tuple(map(show, numbers))
    factor = Value("factor", codes, levels)
    # Numbers that differ only by rounding error print alike, and are one level.
    return factor if len(set(levels)) == len(levels) else relabel(factor, levels)


def relabel(factor: Value, labels: Sequence[str]) -> Value:
    """A factor with new names for its levels; levels that get the same name merge."""
    return with_levels(factor._replace(levels=tuple(labels)), tuple(dict.fromkeys(labels)))


def with_levels(factor: Value, levels: Sequence[str]) -> Value:
    """A factor recoded to `levels`; what is not among them goes missing."""
    return factor._replace(
        data=take(positions(factor.levels, levels), factor.data), levels=tuple(levels)
    )


def take(table: Array, codes: Array) -> Array:
    """`table[codes]`, with NaN for a missing code."""
    return np.append(table, np.nan)[np.where(np.isnan(codes), -1, codes).astype(np.intp)]


def strings(value: Value) -> list[str | None]:
    """Each element as text, with None for a missing one."""
    factor = as_factor(value)
    return [None if code != code else factor.levels[int(code)] for code in factor.data.tolist()]


def common(values: Sequence[Value]) -> list[Value]:
    """Vectors brought to one type: text if any is labelled, else numbers if any is numeric."""
    if any(value.labelled for value in values):
        factors = [as_factor(value) for value in values]
        levels = text([level for factor in factors for level in factor.levels]).levels
        return [Value("text", with_levels(f, levels).data, levels) for f in factors]
    kind = "logical" if all(value.kind == "logical" for value in values) else "number"
    return [Value(kind, vector(value)) for value in values]


def vector(value: Value) -> Array:
    """The data of anything but a matrix."""
    if value.kind == "matrix":
        raise TermError("needs one column, and is given several.", "Use the basis as its own term.")
    return value.data


def numeric(value: Value) -> Array:
    """The data of a numeric or logical vector."""
    if value.labelled:
        what = "text" if value.kind == "text" else "a factor"
        raise TermError(
            f"needs numbers, and is given {what}.", "Use the numeric variable that it came from."
        )
    return vector(value)


def recycled(*arrays: Array) -> list[Array]:
    """Vectors repeated to the length of the longest."""
    size = max([len(array) for array in arrays])
    return [stretch(array, size) for array in arrays]


def stretch(array: Array, size: int) -> Array:
    """A vector repeated a whole number of times, to `size` elements."""
    if len(array) == size:
        return array
    if len(array) == 1:
        return array.repeat(size)
    if len(array) == 0 or size % len(array):
        raise TermError(
            f"has {len(array)} values where {size} are needed.",
            "Give one value, or one for each row; use %in% to compare with a set.",
        )
    return np.tile(array, size // len(array))


def finite(value: Value, name: str) -> Array:
    """An argument that must be one or more finite numbers."""
    data = value.data
    if value.kind not in ("number", "logical") or not len(data) or not np.isfinite(data).all():
        raise TermError(f"needs finite numbers for {name}.", "", name)
    return data


def scalar(value: Value, name: str) -> float:
    """An argument that must be one finite number."""
    data = finite(value, name)
    if len(data) != 1:
        raise TermError(f"needs one number for {name}, and is given {len(data)}.", "", name)
    return float(data[0])


def whole(value: Value, name: str, low: int, high: int) -> int:
    """An argument that must be one whole number within limits."""
    x = scalar(value, name)
    if x != round(x) or not low <= x <= high:
        raise TermError(
            f"needs a whole number from {low} to {high:,} for {name}, and is given {show(x)}.",
            "",
            name,
        )
    return int(x)


def flag(value: Value | None, name: str, default: bool = False) -> bool:
    """An argument that must be TRUE or FALSE."""
    if value is None:
        return default
    if value.kind not in ("number", "logical") or value.data.tolist() not in ([0], [1]):
        raise TermError(f"needs TRUE or FALSE for {name}.", "", name)
    return bool(value.data[0])


def check_length(size: float) -> None:
    """Refuse to make a vector that is too long."""
    if not size <= MAX_VECTOR:
        raise TermError(f"would make {size:,.0f} values, and the limit is {MAX_VECTOR:,}.")


def check_size(rows: int, columns: int) -> None:
    """Refuse to make a matrix that is too large."""
    if columns > MAX_PARAMETERS:
        raise TermError(
            f"would need {columns:,} parameters, and the limit is {MAX_PARAMETERS:,}.",
            "Use a smaller k, fewer levels or fewer interactions.",
        )
    if rows * columns > MAX_DESIGN_CELLS:
        raise TermError(
            f"would need {rows:,} rows by {columns:,} columns, "
            f"and the limit is {MAX_DESIGN_CELLS:,} cells.",
            "Use a smaller k, fewer levels or fewer interactions.",
        )
