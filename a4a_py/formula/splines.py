"""Cubic regression splines and B-splines, evaluated from their knots."""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array


def spread(values: Array, count: int) -> Array:
    """`count` knots at evenly spaced quantiles of sorted values, both ends included."""
    last = len(values) - 1
    return np.interp(np.arange(count) * last / (count - 1), np.arange(last + 1), values)


def cubic(x: Array, knots: Array, *, cyclic: bool = False) -> tuple[Array, Array]:
    """The natural or cyclic cubic spline basis whose coefficients are the values at the knots.

    Returns the basis at x and the matrix S for which b'Sb is the integral of f''². With b the
    values and g the second derivatives at the knots, a continuous slope means Bg = Db, and then
    S = D'B⁻¹D (Wood 2017, section 5.3). A natural spline goes on straight beyond its knots.
    """
    h = knots[1:] - knots[:-1]
    k = len(knots)
    # Each interval adds to the equations of the two knots at its ends.
    ends, slopes = np.zeros((k - 1, k)), np.zeros((k - 1, k))
    ends.flat[:: k + 1] = ends.flat[1 :: k + 1] = 1
    slopes.flat[:: k + 1], slopes.flat[1 :: k + 1] = -1, 1
    if cyclic:
        x = np.where((x < knots[0]) | (x > knots[-1]), knots[0] + (x - knots[0]) % h.sum(), x)
        ends, slopes = _wrapped(ends), _wrapped(slopes)
    b = (ends.T * (h / 6)) @ ends
    b.flat[:: len(b) + 1] *= 2
    d = -(slopes.T / h) @ slopes
    free = slice(None) if cyclic else slice(1, -1)
    second = np.zeros_like(d)
    second[free] = np.linalg.solve(b[free, free], d[free])

    j = knots[1:-1].searchsorted(x, "right")
    following = (j + 1) % len(b)
    up = (x - knots[j]) / h[j]
    down = 1 - up
    scale = h[j] ** 2 / 6
    basis = (scale * _cubic_part(down))[:, None] * second[j]
    basis += (scale * _cubic_part(up))[:, None] * second[following]
    rows = np.arange(len(x))
    basis[rows, j] += down
    basis[rows, following] += up
    return basis, d.T @ second


def _cubic_part(t: Array) -> Array:
    """t³ - t, continued as a straight line below zero."""
    return np.maximum(t, 0) ** 3 - t


def _wrapped(matrix: Array) -> Array:
    """Columns by knot, with the last knot the same as the first."""
    matrix[:, 0] += matrix[:, -1]
    return matrix[:, :-1]


def bspline(x: Array, knots: Array, degree: int) -> Array:
    """The B-splines on a full knot sequence, by de Boor's recurrence."""
    count = len(knots) - degree - 1
    last = knots.searchsorted(knots[count], "left") - 1
    first = knots.searchsorted(knots[degree], "right") - 1
    j = np.clip(knots.searchsorted(x, "right") - 1, first, last)[:, None]
    values = np.ones((len(x), 1))
    for order in range(1, degree + 1):
        steps = np.arange(order)
        left, right = knots[j - order + 1 + steps], knots[j + 1 + steps]
        rising = values * (x[:, None] - left) / (right - left)
        falling = values - rising
        values = np.zeros((len(x), order + 1))
        values[:, :-1] = falling
        values[:, 1:] += rising
    basis = np.zeros((len(x), count))
    basis[np.arange(len(x))[:, None], j - degree + np.arange(degree + 1)] = values
    return basis
