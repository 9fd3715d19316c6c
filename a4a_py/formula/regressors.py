"""Functions that give several columns: R's `poly` and `ns`, and patsy's `bs`, `cr` and `cc`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from a4a_py.arrays import Array
from a4a_py.formula import splines
from a4a_py.formula import values as v
from a4a_py.formula.reduction import tolerate
from a4a_py.formula.source import TermError
from a4a_py.formula.values import Value

MAX_KNOTS = 1_000
_MAX_DEGREE = 25


def extent(x: Array) -> tuple[float, float]:
    """The smallest and largest finite value."""
    x = x[np.isfinite(x)]
    if not len(x):
        raise TermError("has no finite value to work on.")
    return float(x.min()), float(x.max())


def orthogonal_polynomials(x: Array, degree: int) -> Array:
    """Polynomials of degree 1 upward, of unit length and orthogonal to each other and to 1."""
    x = x - x.mean()
    x = x / abs(x).max()
    columns = np.full((degree + 1, len(x)), len(x) ** -0.5)
    for j in range(1, degree + 1):
        column = x * columns[j - 1]
        for _ in range(2):  # a second pass takes out the rounding error of the first
            column -= (columns[:j] @ column) @ columns[:j]
        columns[j] = column / np.sqrt(column @ column)
    return columns[1:].T


def _columns(x: Value, basis: Callable[[Array], Array]) -> Value:
    """A basis made on the finite values of x, and missing elsewhere."""
    data = v.numeric(x)
    low, high = extent(data)
    if low == high:
        tolerate(TermError(f"needs a variable that varies, and this one is always {v.show(low)}."))
        return Value("matrix", 0 * data[:, None], ("1",))
    known = np.isfinite(data)
    values = basis(data[known])
    matrix = np.full((len(data), values.shape[1]), np.nan)
    matrix[known] = values
    return Value("matrix", matrix, tuple([str(j + 1) for j in range(values.shape[1])]))


def poly(x: Value, degree: Value | None = None, *, raw: Value | None = None) -> Value:
    """R's `poly`, of one variable."""
    order = 1 if degree is None else v.whole(degree, "degree", 1, _MAX_DEGREE)

    def basis(data: Array) -> Array:
        if v.flag(raw, "raw"):
            return data[:, None] ** np.arange(1, order + 1)
        count = len(v.distinct(data)[0])
        if order >= count:
            text = f"needs {order + 1} distinct values and there are {count}."
            tolerate(TermError(text, f"Use a degree of {count - 1} or less.", "degree"))
        return orthogonal_polynomials(data, min(order, count - 1))

    return _columns(x, basis)


def _bounds(
    data: Array, lower: Value | None, upper: Value | None, both: Value | None = None
) -> tuple[float, float]:
    low, high = extent(data)
    if both is not None:
        low, high = extent(v.finite(both, "Boundary.knots"))
    low = low if lower is None else v.scalar(lower, "lower_bound")
    high = high if upper is None else v.scalar(upper, "upper_bound")
    if not low < high:
        raise TermError("needs a lower bound that is below the upper bound.")
    return low, high


def _knots(
    data: Array, bounds: tuple[float, float], df: Value | None, knots: Value | None, extra: int
) -> Array:
    """The bounds with the inner knots between them; there are `df - extra` inner knots."""
    count = None if df is None else v.whole(df, "df", max(extra, 1), MAX_KNOTS) - extra
    low, high = bounds
    if knots is None:
        inside = np.sort(data[(data >= low) & (data <= high)])
        if not len(inside):
            raise TermError("has no data between its bounds.")
        inner = splines.spread(inside, (count or 0) + 2)[1:-1]
    else:
        inner = np.sort(v.finite(knots, "knots"))
        if len(inner) > MAX_KNOTS or count not in (None, len(inner)):
            allowed = f"at most {MAX_KNOTS:,}" if count is None else f"{count} for this df"
            raise TermError(f"has {len(inner)} knots and needs {allowed}.", "", "knots")
        if inner[0] < low or inner[-1] > high:
            tolerate(TermError(f"has a knot outside {v.show(low)} to {v.show(high)}.", "", "knots"))
            inner = inner[(inner > low) & (inner < high)]
    v.check_size(len(data), len(inner) + extra)
    return np.concatenate([[low], inner, [high]])


def bs(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    include_intercept: Value | None = None,
    lower_bound: Value | None = None,
    upper_bound: Value | None = None,
    *,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    """B-splines, with the arguments of patsy's `bs` and of R's."""
    order = 3 if degree is None else v.whole(degree, "degree", 0, _MAX_DEGREE)
    full = v.flag(include_intercept, "include_intercept") or v.flag(intercept, "intercept")

    def basis(data: Array) -> Array:
        low, high = _bounds(data, lower_bound, upper_bound, Boundary_knots)
        if data.min() < low or data.max() > high:
            raise TermError("has data outside its bounds.", "Widen the bounds, or use ns().")
        places = np.pad(_knots(data, (low, high), df, knots, order + full), order, "edge")
        return splines.bspline(data, places, order)[:, 0 if full else 1 :]

    return _columns(x, basis)


def _cubic(data: Array, places: Array, cyclic: bool) -> Array:
    if not (np.diff(places) > 0).all():
        tolerate(TermError("has two knots in one place.", "Use a smaller df, or distinct knots."))
        places = np.unique(places)
    return splines.cubic(data, places, cyclic=cyclic)[0]


def ns(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    """Natural cubic splines that span the same columns as R's `ns`."""
    full = v.flag(intercept, "intercept")

    def basis(data: Array) -> Array:
        places = _knots(data, _bounds(data, None, None, Boundary_knots), df, knots, 1 + full)
        return _cubic(data, places, False)[:, 0 if full else 1 :]

    return _columns(x, basis)


def _regression_spline(cyclic: bool) -> Callable[..., Value]:
    """patsy's `cc` if cyclic, else its `cr`."""

    def function(
        x: Value,
        df: Value | None = None,
        knots: Value | None = None,
        lower_bound: Value | None = None,
        upper_bound: Value | None = None,
        constraints: Value | None = None,
    ) -> Value:
        centred = constraints is not None
        if constraints is not None and v.strings(constraints) != ["center"]:
            raise TermError("knows only constraints='center'.", "", "constraints")
        if df is None and knots is None:
            raise TermError("needs df or knots.", "Add df=4, say.")

        def basis(data: Array) -> Array:
            bounds = _bounds(data, lower_bound, upper_bound)
            values = v.distinct(np.append(data, bounds))[0]
            places = _knots(values, bounds, df, knots, 2 - cyclic - centred)
            if cyclic and len(places) < 3:
                raise TermError("needs a df of 2 or more.", "", "df")
            v.check_size(len(data), len(places))
            matrix = _cubic(data, places, cyclic)
            if centred:
                means = matrix.mean(axis=0)[:, None]
                return matrix @ np.linalg.qr(means, "complete")[0][:, 1:]
            return matrix

        return _columns(x, basis)

    return function


cr = _regression_spline(cyclic=False)
cc = _regression_spline(cyclic=True)
