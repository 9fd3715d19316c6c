"""The columns that one term adds to a design, and what all kinds of term share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.formula import values as v
from a4a_py.formula.design import Penalty
from a4a_py.formula.evaluate import Scope
from a4a_py.formula.source import TermError
from a4a_py.formula.syntax import Node, deparse

# A column is redundant if the length of what is new in it is under its block's floor.
ROUNDING_FLOOR = 1e-9  # for a user's own values, in any units: only noise such as sin(pi*year)
BASIS_FLOOR = 1e-4  # for bases with entries of order 1, as in FLa4a


class Block(NamedTuple):
    """Some columns of one term. If penalised, `penalty` makes their prior, given their place."""

    term: str
    matrix: Array
    names: Sequence[str]
    floor: float = ROUNDING_FLOOR
    penalty: Callable[[slice], Penalty] | None = None
    smoothed: tuple[str, ...] = ()  # an unpenalised smooth's variables, each with its by level


class By(NamedTuple):
    """A term's `by=`: a copy of the term for each level of a factor, or a numeric multiplier."""

    label: str = ""
    levels: tuple[str, ...] = ("",)
    group: IntArray | None = None  # for a factor: each row's level, or -1
    weight: Array | None = None  # for a number: each row's multiplier
    ordered: bool = False

    @property
    def scale(self) -> float:
        """The size of the multiplier."""
        return 1.0 if self.weight is None else float(abs(self.weight).max()) or 1.0

    def copies(self, matrix: Array) -> Iterator[tuple[str, Array]]:
        """Each copy of a term's columns, with the suffix for its names."""
        if self.group is not None:
            for i, level in enumerate(self.levels):
                yield f":{self.label}{level}", matrix * (self.group == i)[:, None]
        elif self.weight is not None:
            yield f":{self.label}", matrix * self.weight[:, None]
        else:
            yield "", matrix


def read_by(node: Node | None, scope: Scope) -> By:
    """Evaluate a `by=` argument."""
    if node is None or (node.kind == "name" and node.value in ("NA", "NULL")):
        return By()
    value, label = scope.column(node), deparse(node)
    if value.kind == "logical":
        raise TermError(
            "has a by= that is TRUE or FALSE, which could mean two things.",
            f"Write by=as.numeric({label}) for a term only where it is TRUE, "
            f"or by=factor({label}) for one on each side.",
            "by",
        )
    if not value.labelled:
        data = v.numeric(value)
        by = By(label, weight=np.where(np.isnan(data), 0.0, data))
        if not 1e-30 < by.scale < 1e30:
            raise TermError(
                "has a by= too large or too small to compute with.", "Rescale it.", "by"
            )
        return by
    factor = v.as_factor(value)
    return By(label, factor.levels, codes(factor.data), ordered=factor.ordered)


def codes(data: Array) -> IntArray:
    """A factor's data as integers, with -1 for a missing value."""
    return np.fmax(data, -1).astype(np.int64)


def rows_of(table: Array, index: IntArray) -> Array:
    """`table[index]`, with zeros for an index of -1."""
    matrix = table.take(index, axis=0)
    if np.count_nonzero(missing := index < 0):
        matrix[missing] = 0
    return matrix


def row_products(left: Array, right: Array) -> Array:
    """Every column of `left` times every column of `right`, which varies fastest."""
    return np.einsum("ij,ik->ijk", left, right).reshape(len(left), left.shape[1] * right.shape[1])


def prefixed(prefix: str, names: Iterable[str]) -> list[str]:
    """Each name after the prefix. This is several times quicker than a comprehension."""
    return list(map(prefix.__add__, names))


def numbered(stem: str, count: int, first: int = 1) -> list[str]:
    """Names such as "s(year).1", "s(year).2"."""
    return prefixed(f"{stem}.", map(str, range(first, first + count)))
