"""The bases that smooths are made of: mgcv's tp, cr, cc and ps, with their penalties."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.formula import splines
from a4a_py.formula import values as v
from a4a_py.formula.reduction import tolerate
from a4a_py.formula.source import TermError
from a4a_py.formula.thinplate import thin_plate

# The shrinkage bases differ from the plain ones only in their penalty.
BASES = {"tp": "tp", "cr": "cr", "cc": "cc", "ps": "ps", "ts": "tp", "cs": "cr"}


class Margin(NamedTuple):
    """A basis on the distinct points of its variables. Column 0 is part of the constant."""

    table: Array  # a row for each distinct point
    place: IntArray  # each data row's point
    penalty: Callable[[], Array]
    nullity: int  # the dimension of what the penalty leaves free
    # The basis at n evenly spaced values, unless its coefficients are already such values.
    on_grid: Callable[[int], Array] | None = None


def thin_plate_order(dimension: int, m: Sequence[int]) -> int:
    """The order of derivative that is penalised; one too low for the dimension is raised."""
    return m[0] if m and 2 * m[0] > dimension else (dimension + 1) // 2 + 1


def spline_orders(m: Sequence[int]) -> tuple[int, int]:
    """A P-spline's degree, and the order of the differences that are penalised."""
    return (m[0] + 1, m[-1]) if m else (3, 2)


def k_limits(basis: str, dimension: int, m: Sequence[int]) -> tuple[int, int]:
    """The smallest k that a basis can have, and its default in `s()`."""
    if basis == "tp":
        flat = math.comb(thin_plate_order(dimension, m) + dimension - 1, dimension)
        return flat + 1, flat + (8, 27, 100)[min(dimension, 3) - 1]
    if basis == "ps":
        degree, differences = spline_orders(m)
        return max(degree, differences) + 1, max(10, degree + 1)
    return (4 if basis == "cc" else 3), 10


def make_margin(
    columns: Sequence[Array], labels: Sequence[str], basis: str, k: int, m: Sequence[int]
) -> Margin:
    """The basis of dimension k in some finite variables."""
    points, index = _distinct_points(columns)
    if len(points) < (2 if basis == "ps" else k):
        least, count = k_limits(basis, len(columns), m)[0], len(points)
        tolerate(_too_few(points, labels, k, least))
        if (k := count) < least:  # Too few to smooth: each point is free, as in a factor.
            table = np.column_stack([np.ones(count), np.eye(count)[:, 1:]])
            return Margin(table, index, lambda: np.zeros((count, count)), count)
    x = points[:, 0]
    if basis in ("cr", "cc"):
        table, penalty = splines.cubic(x, splines.spread(x, k), cyclic=basis == "cc")
        return Margin(table, index, lambda: penalty, 1 if basis == "cc" else 2)
    if basis == "ps":
        degree, differences = spline_orders(m)
        pad = (x[-1] - x[0]) / 1000
        step = (x[-1] - x[0] + 2 * pad) / (k - degree)
        knots = x[0] - pad + step * np.arange(-degree, k + 1)
        root = np.diff(np.eye(k), differences, axis=0)
        return Margin(
            splines.bspline(x, knots, degree),
            index,
            lambda: root.T @ root,
            differences,
            lambda n: splines.bspline(np.linspace(x[0], x[-1], n), knots, degree),
        )
    plate = thin_plate(points, k, thin_plate_order(len(columns), m))
    return Margin(
        plate.values,
        index,
        plate.penalty,
        len(plate.trend),
        lambda n: plate.at(np.linspace(points[0], points[-1], n)),
    )


def _distinct_points(columns: Sequence[Array]) -> tuple[Array, IntArray]:
    values, index = v.distinct(columns[0])
    points = values[:, None]
    for column in columns[1:]:
        values, inner = v.distinct(column)
        cells, index = np.unique(index * len(values) + inner, return_inverse=True)
        points = np.column_stack([points[cells // len(values)], values[cells % len(values)]])
    return points, index


def _too_few(points: Array, labels: Sequence[str], k: int, least: int) -> TermError:
    count, name = len(points), " and ".join(labels)
    what = f"{name}s" if name in ("age", "year", "size") else f"values of {name}"
    have = "is 1" if count == 1 else f"are {count}"
    if len(labels) == 1:
        have += f" ({'-'.join(dict.fromkeys(v.show(x) for x in points[[0, -1], 0]))})"
    other = f"factor({name})" if len(labels) == 1 else "factors"
    if count >= least:
        remedy = f"Use k={count} or less, or {other}."
    else:
        remedy = f"Use {other}." if count > 1 else "Leave the term out."
    return TermError(f"needs {k} distinct {what} and there {have}.", remedy, "k")
