"""The inner problem: β as the weighted least-squares fit at a given α."""

from __future__ import annotations

import math

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.solver import linalg
from a4a_py.solver.protocol import Point, Problem

RIDGE = 1e-7  # Keeps XᵀWX invertible where β is not identified, which is reported later.


class Hat:
    """Applies (XᵀWX)⁻¹ through a Cholesky factor, and so the hat matrix.

    `beta` are the free linear parameters, and `among` their places in the normal matrix.
    """

    def __init__(self, problem: Problem, beta: IntArray, among: IntArray) -> None:
        self.problem, self.beta, self.among = problem, beta, among
        self.factor: Array | None = None
        self._unit_factor: Array | None = None

    def factorise(self, point: Point, matrix: Array | None = None) -> Array | None:
        """Factorise `matrix`, or XᵀWX at the point; once only if W changes just in scale."""
        scale = point.hat_scale
        if scale is not None and self._unit_factor is not None:
            self.factor = self._unit_factor * math.sqrt(scale)
            return self.factor
        if matrix is None:
            matrix = point.normal_matrix()
            if len(matrix) > len(self.among):
                matrix = linalg.block(matrix, self.among, self.among)
        factor = linalg.cholesky(matrix, RIDGE)
        if factor is not None:
            self.factor = factor
            if scale is not None:
                self._unit_factor = factor / math.sqrt(scale)
        return factor

    def joint_factor(self, point: Point, matrix: Array, shifts: Array) -> Array | None:
        """The factor of a Hessian in (β, α), with `shifts` on its diagonal: `RIDGE`, then damping.

        Its leading block is the factor of XᵀWX, and its last that of the concentrated Hessian.
        """
        count = len(self.beta)
        if point.hat_scale is None:
            if (factor := linalg.cholesky(matrix, shifts)) is not None:
                self.factor = factor[:count, :count]
            return factor
        if (own := self.factorise(point, matrix[:count, :count])) is None:
            return None
        half = linalg.half_solve(own, matrix[:count, count:])
        rest = linalg.cholesky(matrix[count:, count:] - half.T.dot(half), shifts[count:])
        return None if rest is None else np.block([[own, np.zeros(half.shape)], [half.T, rest]])

    def profile(self, point: Point, tolerance: float, max_rounds: int = 12) -> Point:
        """The point with β at its best for this α, to within `tolerance` in the objective.

        A round on a fresh factor is exact if the model is linear in β. Else it is linearised again.
        """
        if not len(self.beta):
            return point
        for attempt in range(max_rounds):
            if not math.isfinite(point.value):
                break
            gradient, factor = point.gradient()[self.beta], self.factor
            if factor is not None:  # The last factor judges the need, and has the first try.
                step = linalg.solve(factor, gradient)
                if gradient.dot(step) < 2 * tolerance:
                    break
            if factor is None or attempt:
                if (factor := self.factorise(point)) is None:
                    break
                step = linalg.solve(factor, gradient)
            gain = gradient.dot(step) / 2
            for length in (1.0, 0.3, 0.05):
                z = point.z.copy()
                z[self.beta] -= length * step
                trial = self.problem.evaluate(z)
                if trial.value <= point.value:
                    break
            else:
                break
            point = trial
            if gain < 10 * tolerance:
                break
        return point
