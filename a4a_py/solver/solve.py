"""Follow a route to the optimum, and keep what later steps need of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from a4a_py.arrays import Array, greatest
from a4a_py.solver.curvature import Curvature
from a4a_py.solver.marginal import Marginal, MarginalPoint
from a4a_py.solver.newton import GRADIENT_LIMIT, Progress, Run, minimise
from a4a_py.solver.posterior import hyper_start, with_priors
from a4a_py.solver.protocol import Point, Problem, Route

CLOSE = 0.01
HYPER_PRECISION = 1 / 9  # Caps the standard error of a hyperparameter's log at 3.


@dataclass(frozen=True)
class Solution:
    """An optimum, or where the search for one ended.

    `likelihood` is the problem's own value and `prior` the priors' share. `objective` is what
    was minimised: their sum, or with random effects the marginal likelihood. `curvature` is
    None if no Hessian could be had. `spread` holds further columns of the covariance factor of
    (z, h), for the uncertainty of variances and hyperparameters. `shrunk` is the degrees of
    freedom that each random effect's penalty removes.
    """

    z: Array
    h: Array
    likelihood: float
    prior: float
    objective: float
    max_gradient: float
    steps: int
    curvature: Curvature | None
    spread: Array | None = None
    shrunk: list[float] = field(default_factory=list)

    @property
    def stationary(self) -> bool:
        return self.max_gradient < GRADIENT_LIMIT and self.curvature is not None

    @property
    def saddle(self) -> bool:
        return self.curvature is not None and self.curvature.saddle

    @cached_property
    def factor(self) -> Array:
        """C for which C Cᵀ is the covariance of (z, h)."""
        assert self.curvature is not None
        inner = self.curvature.factor
        if self.spread is None:
            return inner
        return np.hstack([np.vstack([inner, np.zeros((len(self.h), inner.shape[1]))]), self.spread])


def solve(
    problem: Problem,
    route: Route,
    *,
    h: Array | None = None,
    covariance: bool = True,
    progress: Progress | None = None,
) -> Solution:
    """Run the route's stages and then the full fit, from hyperparameters h if given.

    Without `covariance`, the last step's Hessian stands in for the optimum's if it is firm.
    """
    parameters = problem.parameters
    z, steps, damping = route.start, 0, 1.0
    h = hyper_start(parameters) if h is None else h
    posterior = with_priors(problem, h)
    start: Array | Point = z
    with np.errstate(all="ignore"):
        if route.warm:
            start = posterior.evaluate(z)
        for stage in route.stages:
            if stage.prepare is not None:
                start = z = parameters.clip(stage.prepare(z))
            if stage.max_steps:
                own = stage.problem is None
                run = minimise(
                    posterior if stage.problem is None else with_priors(stage.problem, h),
                    start if own else z,
                    hold=stage.hold,
                    exact=stage.exact,
                    gain=stage.gain,
                    max_steps=stage.max_steps,
                    damping=damping,
                    progress=progress,
                )
                z, steps, damping = run.point.z, steps + run.steps, min(run.damping, 1e3)
                start = run.point if own else z
        if parameters.effects:
            return _marginal(problem, z, h, steps, progress)
        degenerate = route.degenerate if posterior is problem else None
        run = minimise(posterior, start, damping=damping, progress=progress, degenerate=degenerate)
        z, value = run.point.z, run.point.value
        prior = _prior_cost(problem, z)
        curvature = None
        if not covariance and greatest(abs(run.anchor.z - z)) < CLOSE:
            curvature = _curvature(problem, replace(run, point=run.anchor))
        if curvature is None or not curvature.firm:
            curvature = _curvature(problem, run)
    return Solution(
        z, h, value - prior, prior, value, run.max_gradient, steps + run.steps, curvature
    )


def _prior_cost(problem: Problem, z: Array) -> float:
    return sum(prior.cost(z[prior.index])[0] for prior in problem.parameters.priors)


def _curvature(problem: Problem, run: Run) -> Curvature | None:
    if not math.isfinite(run.max_gradient):
        return None
    hessian, parameters = run.point.hessian(), problem.parameters
    if not math.isfinite(np.vdot(hessian, hessian)):
        return None
    return Curvature(hessian, ~parameters.fixed, parameters.constraints[0][run.binding])


def _marginal(
    problem: Problem, z: Array, h: Array, steps: int, progress: Progress | None
) -> Solution:
    marginal = Marginal(problem, z, h)
    outer = marginal.parameters
    run = minimise(marginal, outer.start, goal=3e-4, max_steps=80, progress=progress)
    point = run.point
    assert isinstance(point, MarginalPoint)
    z, steps = point.run.point.z, steps + run.steps
    costs = problem.evaluate(z).value, _prior_cost(problem, z), point.value
    if not math.isfinite(point.value):
        curvature = _curvature(problem, point.run)
        return Solution(z, point.h, *costs, math.inf, steps, curvature)
    count = len(marginal.outer)
    vague = np.diag(np.where(np.arange(len(outer)) < count, 0.0, HYPER_PRECISION))
    information = point.information() + vague  # Not the steps' matrix, which depends on the path.
    factor = Curvature(information, ~outer.fixed, outer.constraints[0][run.binding]).factor
    spread = np.vstack([point.path @ factor, factor[count:]])
    worst = max(run.max_gradient, point.run.max_gradient)
    return Solution(z, point.h, *costs, worst, steps, point.curvature, spread, point.shrunk())
