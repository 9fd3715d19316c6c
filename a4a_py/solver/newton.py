"""Damped Newton steps on the concentrated likelihood.

The optimiser moves α alone. At each α, `Hat` sets β to its weighted least-squares value. The
concentrated gradient and Hessian are then the Schur complements of the joint ones:

    g = g_α - H_αβ H_ββ⁻¹ g_β        S = H_αα - H_αβ H_ββ⁻¹ H_βα

One Cholesky factor of the joint Hessian, with β first, holds those of H_ββ and of S. So one solve
gives the step in α, and with it β's first-order response.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray, greatest, least
from a4a_py.solver import constraints, linalg
from a4a_py.solver.hat import RIDGE, Hat
from a4a_py.solver.protocol import Point, Problem

GRADIENT_GOAL = 2e-5
GRADIENT_LIMIT = 1e-3  # A run that cannot reach the goal has still converged under this.
MAX_STEPS = 300
# The last Hessian serves again if the last step cut the gradient by this factor, and one more such
# cut would leave it under this share of the goal.
FAST_CUT, REUSE = 30.0, 0.3

# Levenberg-Marquardt damping, on the scale of z, where curvatures are of order one or more.
LEAST_DAMPING = 1e-7
INDEFINITE_DAMPING = 1e-4  # The least that is tried on a Hessian that does not factorise.
LONG_STEP_DAMPING = 1e-3  # The least that is tried on a step that is too long.
RAISE_DAMPING = 4.0  # After a step that failed.
# After a step that gained what was expected to within `AS_EXPECTED`, and at most after another.
AS_EXPECTED, BEST_SHRINK, FAIR_SHRINK = 0.1, 0.1, 0.25
MAX_TRIALS = 25  # Each about halves the step, so the last is negligible.
LEAST_RATIO = 1e-3  # Of the actual to the expected gain, for a step to be taken.
EXTEND_RATIO, EXTENSIONS = 1.2, (2.0, 4.0)  # Over that ratio, these multiples of it are tried.
BINDING_STIFFNESS = 100.0  # Times the largest curvature, across a constraint that binds.

# β is profiled to this share of a step's expected gain, in a few rounds, and never more finely
# than the objective's rounding error.
PROFILE_SHARE, PROFILE_ROUNDS, FINEST_PROFILE = 0.1, 3, 1e-11
FIRST_PROFILE = 0.1
ROUNDING, ROUNDING_SHARE = 1e-10, 1e-12  # Of the objective: absolute, and relative.
NO_GAIN = 1e-16  # Once converged, a step that expects less than this is not worth trying.

Progress = Callable[[float, float], None]


@dataclass(frozen=True)
class Run:
    """Where a run ended. `binding` indexes the problem's constraints.

    `anchor` is the last point whose Hessian a step used.
    """

    point: Point
    max_gradient: float
    steps: int
    binding: IntArray
    damping: float
    anchor: Point

    @property
    def converged(self) -> bool:
        return self.max_gradient < GRADIENT_LIMIT


class StepLimits(NamedTuple):
    """The largest change in any element of z, and the error of the objective's value."""

    longest: float = math.inf
    noise: float = ROUNDING


USUAL_LIMITS = StepLimits()


@dataclass
class _Quadratic:
    """The problem near a point, in the order (β, α).

    `matrix` is the Hessian, stiffened across the constraints that bind. `factor` is that of the
    damped matrix, or None when the damping has been raised.
    """

    gradient: Array
    hessian: Array
    matrix: Array
    factor: Array | None


class _Search:
    """The state of one run. Its steps and constraints are in the order (β, α)."""

    def __init__(
        self, problem: Problem, hold: BoolArray | None, damping: float, limits: StepLimits
    ) -> None:
        self.step_limits = limits
        parameters = problem.parameters
        free = ~parameters.fixed if hold is None else ~(parameters.fixed | hold)
        self.problem, self.damping = problem, damping
        alpha, beta = free & ~parameters.linear, (free & parameters.linear).nonzero()[0]
        self.order, self.alpha = np.concatenate([beta, alpha.nonzero()[0]]), slice(len(beta), None)
        self.hat = Hat(problem, beta, free[parameters.linear].nonzero()[0])
        self.shifts = np.full(len(self.order), RIDGE)
        rows, floors = parameters.constraints
        self.movable = abs(rows).dot(alpha).nonzero()[0]
        self.full_rows, self.limits = rows.take(self.movable, 0), floors[self.movable]
        self.rows = self.full_rows.take(self.order, 1)

    def slack(self, z: Array) -> Array:
        return self.full_rows.dot(z) - self.limits

    def enter(self, z: Array) -> Array:
        """The nearest z that meets the constraints."""
        slack = self.slack(z)
        if least(slack) < -constraints.ROUNDING:
            z, size = z.copy(), len(self.order)
            z[self.order] += constraints.feasible_step(
                np.eye(size), np.zeros(size), self.rows, slack
            )
        return z

    def approximate(
        self, point: Point, gradient: Array, bound: IntArray, exact: bool
    ) -> _Quadratic | None:
        """From the Hessian if `exact` and it is definite in β, else from the information."""
        joint = point.hessian() if exact else point.information()
        matrix = joint = linalg.block(joint, self.order, self.order)
        if not math.isfinite(np.vdot(joint, joint)):
            return None
        if len(bound):  # Curvature across a binding constraint is of no account, and may be < 0.
            stiffness = BINDING_STIFFNESS * greatest(abs(joint.diagonal()[self.alpha])) + 1
            matrix = joint + stiffness * self.rows[bound].T @ self.rows[bound]
        if (factor := self.factorise(point, matrix)) is None:
            beta = slice(self.alpha.start)
            if self.hat.factorise(point, joint[beta, beta]) is None:
                return self.approximate(point, gradient, bound, False) if exact else None
            self.damping = max(RAISE_DAMPING * self.damping, INDEFINITE_DAMPING)
        return _Quadratic(gradient, joint, matrix, factor)

    def factorise(self, point: Point, matrix: Array) -> Array | None:
        self.shifts[self.alpha] = self.damping
        return self.hat.joint_factor(point, matrix, self.shifts)

    def propose(self, point: Point, model: _Quadratic, slack: Array) -> tuple[Array, float]:
        """A damped step, and the gain that the quadratic model expects of it."""
        longest = self.step_limits.longest
        while math.isfinite(self.damping):
            if model.factor is None:
                model.factor = self.factorise(point, model.matrix)
            if model.factor is None:
                self.damping = max(RAISE_DAMPING * self.damping, INDEFINITE_DAMPING)
                continue
            step = constraints.feasible_step(model.factor, model.gradient, self.rows, slack)
            if longest == math.inf or not greatest(abs(step[self.alpha])) > longest:
                return step, -float(
                    step.dot(model.gradient) + model.hessian.dot(step).dot(step) / 2
                )
            self.damping, model.factor = max(RAISE_DAMPING * self.damping, LONG_STEP_DAMPING), None
        return model.gradient, math.nan

    def move(self, point: Point, step: Array, gain: float) -> Point:
        z = point.z.copy()
        z[self.order] += step
        tolerance = max(PROFILE_SHARE * gain, FINEST_PROFILE)
        return self.hat.profile(self.problem.evaluate(z), tolerance, PROFILE_ROUNDS)

    def advance(self, point: Point, model: _Quadratic, slack: Array, enough: float) -> Point | None:
        """A better point, or None if there is none worth more than `enough`."""
        noise = self.step_limits.noise + ROUNDING_SHARE * abs(point.value)
        for _ in range(MAX_TRIALS):
            step, gain = self.propose(point, model, slack)
            if not gain > enough:
                return None
            trial = self.move(point, step, gain)
            if gain < noise and trial.value < point.value + noise:
                self.damping = max(self.damping * BEST_SHRINK, LEAST_DAMPING)
                return trial
            ratio = (point.value - trial.value) / gain
            if ratio > LEAST_RATIO:
                shrink = max(FAIR_SHRINK, 1 - (2 * ratio - 1) ** 3)  # Nielsen's rule.
                shrink = BEST_SHRINK if abs(ratio - 1) < AS_EXPECTED else shrink
                self.damping = max(self.damping * shrink, LEAST_DAMPING)
                return self.extend(point, trial, slack, step) if ratio > EXTEND_RATIO else trial
            # Damp by the curvature along the step, which about halves it whatever the scale.
            along = 2 * gain / max(float(step[self.alpha] @ step[self.alpha]), sys.float_info.min)
            self.damping, model.factor = max(RAISE_DAMPING * self.damping, along), None
        return None

    def extend(self, point: Point, trial: Point, slack: Array, step: Array) -> Point:
        """Go further along a step that gained more than expected, as on an exponential tail."""
        direction, along = trial.z - point.z, self.rows @ step
        for length in EXTENSIONS:
            if least(slack + length * along) < -constraints.ROUNDING:
                break
            further = self.problem.evaluate(point.z + length * direction)
            if not further.value < trial.value:
                break
            trial = further
        return trial


@np.errstate(all="ignore")  # A trial step may overflow, and is then rejected.
def minimise(
    problem: Problem,
    start: Array | Point,
    *,
    hold: BoolArray | None = None,
    exact: bool = True,
    gain: float = 0.0,
    max_steps: int = MAX_STEPS,
    damping: float = 1.0,
    goal: float = GRADIENT_GOAL,
    limits: StepLimits = USUAL_LIMITS,
    progress: Progress | None = None,
    degenerate: Callable[[Point], bool] | None = None,
) -> Run:
    """Minimise over the parameters not in `hold`, until the gradient is under `goal`.

    With `gain`, stop sooner: once a step gains less than that. A `Point` as the start has its β
    near the best already, as where an earlier run on this problem ended.
    """
    search = _Search(problem, hold, damping, limits)
    if isinstance(start, np.ndarray):
        point = search.hat.profile(problem.evaluate(search.enter(start)), max(gain, FIRST_PROFILE))
    elif least(search.slack(start.z)) < -constraints.ROUNDING:
        point = problem.evaluate(search.enter(start.z))
    else:
        point = start
    steps, worst, bound, last = 0, math.inf, np.empty(0, int), False
    model: _Quadratic | None = None
    before, anchor = 0.0, point
    while math.isfinite(point.value):
        gradient, slack = point.gradient(), search.slack(point.z)
        if not math.isfinite(gradient.dot(gradient)):
            worst = math.inf
            break
        gradient = gradient[search.order]
        bound, left = constraints.binding(search.rows, slack, gradient)
        worst = max(greatest(abs(left)), 0.0)
        if progress:
            progress(point.value, worst)
        if worst < goal or last or steps >= max_steps or (degenerate and degenerate(point)):
            break
        # Close in, a step on the last Hessian cuts the gradient as much as the last step did.
        if model is not None and worst**2 < REUSE * goal * before and worst < before / FAST_CUT:
            model.gradient, before = gradient, 0.0
        else:
            model, before, anchor = search.approximate(point, gradient, bound, exact), worst, point
        enough = NO_GAIN if worst < GRADIENT_LIMIT else 0.0
        if model is None or (trial := search.advance(point, model, slack, enough)) is None:
            break
        last = gain > 0 and point.value - trial.value < gain
        point, steps = trial, steps + 1
    return Run(point, worst, steps, search.movable[bound], search.damping, anchor)
