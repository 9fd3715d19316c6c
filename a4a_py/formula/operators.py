"""R's operators, as they work inside a term."""

from __future__ import annotations

import numpy as np

from a4a_py.formula import values as v
from a4a_py.formula.reduction import tolerate
from a4a_py.formula.source import TermError
from a4a_py.formula.values import Value

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS = {
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def prefix(operator: str, value: Value) -> Value:
    """`-x`, `+x` or `!x`."""
    x = v.numeric(value)
    if operator == "!":
        return v.logical(x == 0, x)
    return v.number(-x if operator == "-" else x)


def infix(operator: str, left: Value, right: Value) -> Value:
    """`left operator right`, recycling the shorter side."""
    if operator in _ARITHMETIC:
        return v.number(_ARITHMETIC[operator](*v.recycled(v.numeric(left), v.numeric(right))))
    if operator == ":":
        if left.labelled and right.labelled:
            return crossed([left, right], ":")
        return sequence(v.scalar(left, "the start"), v.scalar(right, "the end"))
    if operator in ("==", "!=", "%in%"):
        left, right = v.common([left, right])
        if operator == "%in%":
            return v.logical(np.isin(left.data, right.data))
        a, b = v.recycled(left.data, right.data)
    else:
        a, b = v.recycled(v.numeric(left), v.numeric(right))
    if operator in _COMPARISONS:
        return v.logical(_COMPARISONS[operator](a, b), a, b)
    # One FALSE settles an &, and one TRUE an |, even if the other side is missing.
    settled = (a == 0) | (b == 0) if operator == "&" else (abs(a) > 0) | (abs(b) > 0)
    result = v.logical(np.full(len(a), operator == "&"), a, b)
    result.data[settled] = operator == "|"
    return result


def sequence(start: float, end: float, step: float | None = None) -> Value:
    """From `start` towards `end` in equal steps, of 1 unless told."""
    if step is None:
        step = 1.0 if end >= start else -1.0
    if start == end:
        return v.number(start)
    if step == 0 or (end - start) / step < 0:
        tolerate(TermError(f"cannot get from {v.show(start)} to {v.show(end)} by {v.show(step)}."))
        return v.number(start)
    steps = (end - start) / step + 1e-10
    v.check_length(steps + 1)
    return v.number(start + step * np.arange(int(steps) + 1))


def crossed(values: list[Value], separator: str) -> Value:
    """The factor of the combinations that occur; the first value varies slowest."""
    result = v.as_factor(values[0])
    for value in values[1:]:
        factor = v.as_factor(value)
        size = len(factor.levels)
        a, b = v.recycled(result.data, factor.data)
        cells = v.as_factor(v.number(a * size + b))
        pairs = [divmod(int(cell), size) for cell in cells.levels]
        result = v.relabel(
            cells, [result.levels[i] + separator + factor.levels[j] for i, j in pairs]
        )
    return result


def selection(index: Value, size: int) -> np.ndarray:
    """The zero-based places, NaN if unknown, that an R subscript picks out of `size` elements."""
    x = v.numeric(index) if index.kind != "factor" else index.data + 1
    if index.kind == "logical":
        x = v.stretch(x, size)
        return np.where(np.isnan(x), np.nan, np.arange(size))[x != 0]
    x = np.trunc(x)
    if len(x) and (x < 0).all():
        return np.setdiff1d(np.arange(size, dtype=float), -x - 1)
    if ((x < 1) | (x > size)).any():
        raise TermError(f"has a subscript outside 1 to {size}.", "R counts from 1.")
    return x - 1


def subscript(value: Value, index: Value) -> Value:
    """`value[index]`."""
    data = v.vector(value)
    return value._replace(data=v.take(data, selection(index, len(data))))
