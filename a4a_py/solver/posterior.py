"""A problem with its priors and its random effects' penalties added."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from a4a_py.arrays import Array
from a4a_py.solver import linalg
from a4a_py.solver.parameters import Parameters
from a4a_py.solver.protocol import Point, Problem


def hyper_slices(parameters: Parameters) -> list[slice]:
    """Each random effect's place in the vector h of all free hyperparameters."""
    at = 0
    return [slice(at, at := at + len(effect.structure.names)) for effect in parameters.effects]


def hyper_start(parameters: Parameters) -> Array:
    """The starting h."""
    return np.concatenate([np.empty(0), *(e.structure.start for e in parameters.effects)])


def hyper_bounds(parameters: Parameters) -> tuple[Array, Array]:
    """The lower and upper limits of h."""
    pairs = [effect.structure.bounds for effect in parameters.effects]
    lower, upper = (np.concatenate([np.empty(0), *(p[end] for p in pairs)]) for end in (0, 1))
    return lower, upper


def hyper_values(parameters: Parameters, h: Array) -> Array:
    """The free hyperparameters on the scale that formulas write them."""
    values = []
    for effect, part in zip(parameters.effects, hyper_slices(parameters), strict=True):
        report = effect.structure.report(h[part])
        values += [report[name] for name in effect.structure.names]
    return np.array(values)


def hyper_slopes(parameters: Parameters, h: Array) -> Array:
    """The derivative of each of `hyper_values` in its own element of h."""
    return (hyper_values(parameters, h + 1e-5) - hyper_values(parameters, h - 1e-5)) / 2e-5


class Posterior:
    """Adds each prior's negative log-density, and uᵀQ(h)u / 2 for each random effect u."""

    def __init__(self, problem: Problem, h: Array, *, jacobian: bool = False) -> None:
        self.problem, self.parameters, self.jacobian = problem, problem.parameters, jacobian
        parts = zip(self.parameters.effects, hyper_slices(self.parameters), strict=True)
        self.precisions = [(e.columns, e.structure.precision(h[part])) for e, part in parts]

    def evaluate(self, z: Array) -> PosteriorPoint:
        return PosteriorPoint(self, self.problem.evaluate(z))

    @cached_property
    def linear_precision(self) -> Array:
        """The penalties' share of the normal matrix."""
        whole = np.zeros((len(self.parameters),) * 2)
        for columns, precision in self.precisions:
            whole[columns, columns] = precision
        linear = np.flatnonzero(self.parameters.linear)
        return linalg.block(whole, linear, linear)


def with_priors(problem: Problem, h: Array) -> Problem:
    """The problem's posterior, or the problem itself if nothing is to be added."""
    parameters = problem.parameters
    return Posterior(problem, h) if parameters.priors or parameters.effects else problem


class PosteriorPoint:
    """A `Point` of a `Posterior`. `base` is the point without priors and penalties."""

    hat_scale = None

    def __init__(self, posterior: Posterior, base: Point) -> None:
        self.posterior, self.base, self.z = posterior, base, base.z
        self._slope, self._curvature = np.zeros((2, len(self.z)))
        self.value = base.value
        for prior in posterior.parameters.priors:
            value, slope, curvature = prior.cost(self.z[prior.index], jacobian=posterior.jacobian)
            self.value += value
            self._slope[prior.index] += slope
            self._curvature[prior.index] += curvature
        for columns, precision in posterior.precisions:
            penalty_slope = precision @ self.z[columns]
            self.value += float(penalty_slope @ self.z[columns]) / 2
            self._slope[columns] += penalty_slope

    def gradient(self) -> Array:
        return self.base.gradient() + self._slope

    def _penalised(self, matrix: Array, curvature: Array) -> Array:
        matrix = matrix + np.diag(curvature)
        for columns, precision in self.posterior.precisions:
            matrix[columns, columns] += precision
        return matrix

    def hessian(self) -> Array:
        return self._penalised(self.base.hessian(), self._curvature)

    def information(self) -> Array:
        return self._penalised(self.base.information(), np.maximum(self._curvature, 0.0))

    def normal_matrix(self) -> Array:
        curvature = np.maximum(self._curvature[self.posterior.parameters.linear], 0.0)
        return self.base.normal_matrix() + self.posterior.linear_precision + np.diag(curvature)
