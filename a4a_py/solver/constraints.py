"""Linear inequality constraints A @ z >= b, within a Newton step."""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array, IntArray, least
from a4a_py.solver import linalg

TOUCHING = 1e-8
ROUNDING = 1e-12  # A constraint missed by less than this is met.


def binding(rows: Array, slack: Array, gradient: Array) -> tuple[IntArray, Array]:
    """The constraints that the gradient presses against, and what is left of the gradient."""
    touching = (slack < TOUCHING).nonzero()[0]
    if not len(touching):
        return touching, gradient
    multipliers = _nonnegative(rows[touching].T, gradient)
    return touching[multipliers > 0], gradient - multipliers @ rows[touching]


def feasible_step(factor: Array, gradient: Array, rows: Array, slack: Array) -> Array:
    """The d that minimises g·d + dᵀLLᵀd / 2 subject to rows @ d >= -slack.

    With x = Lᵀ(d - Newton step) this is a least-distance problem, which Lawson and Hanson
    solve by non-negative least squares. Only constraints that get violated enter it.
    """
    newton = step = -linalg.solve(factor, gradient)
    if least(rows.dot(step) + slack) >= -ROUNDING:
        return step
    used = np.zeros(len(slack), bool)
    while (violated := (rows @ step + slack < -ROUNDING) & ~used).any():
        used |= violated
        normals = linalg.half_solve(factor, rows[used].T)
        lengths = np.linalg.norm(normals, axis=0)
        shortfall = -(slack[used] + rows[used] @ newton) / lengths
        size = shortfall.max()
        system = np.vstack([normals / lengths, shortfall / size])
        target = np.zeros(len(system))
        target[-1] = 1.0
        residual = system @ _nonnegative(system, target) - target
        move = -size * residual[:-1] / residual[-1]
        step = newton + linalg.half_solve(factor, move, transposed=True)
    return step


def _nonnegative(matrix: Array, target: Array) -> Array:
    from scipy.optimize import lsq_linear, nnls

    try:
        return nnls(matrix, target, maxiter=30 * matrix.shape[1])[0]
    except RuntimeError:
        return lsq_linear(matrix, target, bounds=(0, np.inf)).x
