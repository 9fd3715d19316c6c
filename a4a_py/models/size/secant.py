"""A stand-in for the Hessian while the fit is far from its optimum.

A Hessian costs a gradient for each parameter. Between a few rough ones, each gradient
corrects the matrix along the step just taken (BFGS, with Powell's damping), and the solver steps
on that. The last steps and the covariances use the full Hessian.
"""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array
from a4a_py.models.jax_support import JaxPoint, JaxProblem

STEPS_PER_HESSIAN = 30
LEAST_CURVATURE = 1e-3


class Memory:
    """The matrix, which one stage of a fit hands on to the next."""

    def __init__(self) -> None:
        self.matrix: Array | None = None
        self.last: JaxPoint | None = None
        self.age = 0

    def at(self, point: JaxPoint) -> Array:
        """A positive definite approximation of the Hessian at the point."""
        if self.matrix is None or self.age >= STEPS_PER_HESSIAN:
            if not np.isfinite(hessian := point.problem.rough_hessian(point.z)).all():
                return hessian
            values, vectors = np.linalg.eigh(hessian)
            values = np.maximum(np.abs(values), LEAST_CURVATURE)
            self.matrix, self.age = (vectors * values) @ vectors.T, 0
        elif self.last is not None and self.last.problem is point.problem:
            step, change = point.z - self.last.z, point.gradient() - self.last.gradient()
            expected = self.matrix @ step
            curvature, seen = step @ expected, step @ change
            if curvature > 0:
                share = 1.0 if seen >= 0.2 * curvature else 0.8 * curvature / (curvature - seen)
                change = share * change + (1 - share) * expected
                gained = np.outer(change, change / (step @ change))
                self.matrix = self.matrix + gained - np.outer(expected, expected / curvature)
            self.age += 1
        self.last = point
        return self.matrix


class Secant:
    """A problem whose points' `information` comes from a `Memory`."""

    def __init__(self, problem: JaxProblem, memory: Memory) -> None:
        self.problem, self.memory, self.parameters = problem, memory, problem.parameters

    def evaluate(self, z: Array) -> JaxPoint:
        """The objective at z."""
        return _Point(self, z)


class _Point(JaxPoint):
    def __init__(self, secant: Secant, z: Array) -> None:
        super().__init__(secant.problem, np.array(z, float))
        self.memory = secant.memory

    def information(self) -> Array:
        return self.memory.at(self)
