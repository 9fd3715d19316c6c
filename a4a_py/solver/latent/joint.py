"""The joint density of the data and the states, and its mode in what is integrated out.

Residual i is e = r exp(-s), for a misfit r and a log sd s. Without its constant the negative log
density is

    J = eᵀPe / 2 + Σ w s + log|R| / 2 + priors + penalties

where R = P⁻¹ holds the correlations and w the weights. z is the named parameters and then the
states. The inner variables are the states and the `border`: random effects, and under REML β.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from a4a_py.arrays import Array, BoolArray, IntArray, totals
from a4a_py.solver.latent import functions
from a4a_py.solver.latent.banded import Banded
from a4a_py.solver.latent.correlated import Correlated
from a4a_py.solver.latent.graph import Graph, Linear
from a4a_py.solver.latent.kernel import loops
from a4a_py.solver.latent.tape import Evaluation, Tape
from a4a_py.solver.parameters import Parameters
from a4a_py.solver.posterior import hyper_slices
from a4a_py.solver.priors import HALF_LOG_2PI

MAX_STEPS = 80
# In terms of the Newton decrement gᵀH⁻¹g, which is twice the gain that a step expects.
QUADRATIC = 1e-5  # Under this a step is taken untested, since rounding may hide its gain.
CLOSE = 0.3  # Under this a second step on the same factor is worth its cost.
ENOUGH = 0.1  # The share of the expected gain for which a step is taken.
CORRECTIONS = 6
RIDGES = (0.0, 1e-6, 1e-2, 1e2)  # Added in turn to a Gauss-Newton matrix that does not factorise.


@dataclass(frozen=True, kw_only=True)
class Residuals:
    """A model for the solver. Each array has an element for each residual.

    The first so many are `observed`, and so many are `counted` in the likelihood. The others are
    those of processes. `time` counts from 0, and a residual involves no state of
    a later time, `state_time` being sorted. Without `integrate`, the states are only profiled out.
    `border` marks the named parameters that are integrated out with them. `differenced` marks
    those, besides variances, on which the log-determinant depends strongly.
    """

    graph: Graph
    misfit: Linear
    log_sd: Linear
    weight: Array
    observed: int
    counted: int
    time: IntArray
    state_time: IntArray
    groups: Sequence[Correlated]
    integrate: bool
    border: BoolArray
    differenced: BoolArray


class Joint:
    """What every point shares: the tape, and where the Hessian's terms go."""

    def __init__(self, residuals: Residuals, parameters: Parameters) -> None:
        graph, self.groups = residuals.graph, residuals.groups
        self.residuals, self.parameters, self.graph = residuals, parameters, graph
        self.named, self.states, self.count = len(parameters), graph.states, len(residuals.weight)
        self.border = np.flatnonzero(residuals.border & ~parameters.fixed)
        self.inner = np.concatenate([self.named + np.arange(self.states), self.border])
        self.design = np.zeros((graph.inputs, self.named))
        for block in graph.blocks:
            self.design[block.rows, block.columns] = block.matrix
        self.design = parameters.tied(self.design)
        self.curved = [(block.rows, block.curves) for block in graph.blocks if block.curves]
        self.moving = self.design[:, self.border]
        alone = np.ones(self.count, bool)
        for group in self.groups:
            alone[group.rows[group.rows >= 0]] = False
        self.alone = np.flatnonzero(alone)
        self.pairs = np.hstack([*(g.pairs for g in self.groups), [self.alone, self.alone]])

    @cached_property
    def tape(self) -> Tape:
        graph = self.graph.copy()
        graph.apply(functions.exp_minus, self.residuals.log_sd, self.residuals.misfit)
        active = np.concatenate([np.ones(self.states, bool), self.moving.any(axis=1)])
        return Tape(graph, active, self.pairs)

    @cached_property
    def pattern(self) -> _Pattern:
        return _Pattern(self.tape, self.residuals.state_time)

    def inputs(self, z: Array) -> Array:
        """The graph's inputs."""
        x = np.concatenate([z[self.named :], self.design @ z[: self.named]])
        for rows, curves in self.curved:
            x[self.states :][rows] += curves(z)
        return x

    def input_jacobian(self, z: Array) -> Array:
        """The derivatives of the inputs that are not states, in the named parameters."""
        design = self.design.copy() if self.curved else self.design
        for rows, curves in self.curved:
            design[rows, curves.span] = curves.jacobian(z)
        return design

    def spread(self, inner: Array) -> Array:
        """From changes in the inner variables to changes in the inputs."""
        return np.concatenate([inner[: self.states], self.moving @ inner[self.states :]])

    def gather(self, x: Array) -> Array:
        """From derivatives in the inputs to those in the inner variables."""
        if not len(self.border):
            return x[: self.states]
        return np.concatenate([x[: self.states], self.moving.T @ x[self.states : self.tape.inputs]])


class _Pattern:
    """The Hessian in the active inputs: a band for the states, and then a list for the others."""

    def __init__(self, tape: Tape, state_time: IntArray) -> None:
        rows, columns, states = tape.product_rows, tape.product_columns, len(state_time)
        inside = rows < states
        widest = max(((rows - columns) * inside).max(initial=0) + 1, np.bincount(state_time).max())
        self.shape = states, int(min(widest, states))
        self.band = states * self.shape[1]
        places = columns * (self.shape[1] - 1) + rows
        keys = rows[~inside] * tape.inputs + columns[~inside]
        keys, which = np.unique(keys, return_inverse=True)
        places[~inside] = self.band + which
        self.rows, self.columns = np.divmod(keys, tape.inputs)
        self.size = self.band + len(keys)
        self.halves = np.where(self.rows == self.columns, 0.5, 1.0)
        self.pointers = np.searchsorted(self.rows, np.arange(states, tape.inputs + 1))
        self.quads = np.array([places, *tape.products], np.int64)
        self.quadratic_quads = np.ascontiguousarray(self.quads[:, self.quads[1] >= tape.seconds])


class Setting:
    """What the outer parameters settle: the correlations, and the random effects' penalties."""

    def __init__(self, joint: Joint, z: Array, h: Array) -> None:
        self.joint, self.h, x, parameters = joint, h, joint.inputs(z), joint.parameters
        self.precisions = [group.at(x) for group in joint.groups]
        values = [each.values for each in self.precisions]
        self.quadratic = np.concatenate([*values, np.ones(len(joint.alone))])
        self.constant = sum(each.log_determinant for each in self.precisions) / 2
        parts = zip(parameters.effects, hyper_slices(parameters), strict=True)
        self.penalties = [(e.columns, e.structure.precision(h[part])) for e, part in parts]

    def precise(self, e: Array) -> Array:
        """P e."""
        if not self.precisions:
            return e
        left, right = self.joint.pairs
        return totals(left, self.quadratic * e.take(right), len(e))


class JointPoint:
    """J at one z."""

    def __init__(self, setting: Setting, z: Array) -> None:
        joint = self.joint = setting.joint
        self.setting, self.z = setting, z
        self.at = Evaluation(joint.tape, joint.inputs(z))
        self.e, self.log_sd = self.at.outputs, self.at.last_arguments[: joint.count]
        self.scores = setting.precise(self.e)
        value = self.e.dot(self.scores) / 2 + self.log_sd.dot(joint.residuals.weight)
        self.prior, (self.slope, self.curvature) = 0.0, np.zeros((2, joint.named))
        for prior in joint.parameters.priors:
            cost, first, second = prior.cost(z[prior.index])
            self.prior += cost
            self.slope[prior.index] += first
            self.curvature[prior.index] += second
        for columns, precision in setting.penalties:
            self.slope[columns] += (slope := precision @ z[columns])
            value += float(slope @ z[columns]) / 2
        value += self.prior + setting.constant
        self.value = float(value) if math.isfinite(value) else math.inf

    def costs(self) -> Array:
        """Each residual's part of the negative log-density, with its constant."""
        weight = self.joint.residuals.weight
        costs = self.e * self.scores / 2 + weight * (self.log_sd + HALF_LOG_2PI)
        for each in self.setting.precisions:
            rows = each.group.rows[each.group.rows >= 0]
            costs[rows] += each.log_determinant / (2 * len(rows))
        return costs

    def seeds(self, by_outputs: Array) -> Array:
        seeds = np.zeros((self.joint.tape.outputs.stop, *by_outputs.shape[1:]))
        seeds[self.joint.tape.outputs] = by_outputs
        return seeds

    @cached_property
    def adjoints(self) -> Array:
        """J's derivative in each of the graph's variables."""
        seeds, joint = self.seeds(self.scores), self.joint
        seeds[joint.tape.steps[-1].arguments][: joint.count] = joint.residuals.weight
        return self.at.adjoint(seeds)

    @property
    def gradient(self) -> Array:
        """In the inner variables."""
        gradient = self.joint.gather(self.adjoints)
        if len(self.joint.border):
            gradient[self.joint.states :] += self.slope[self.joint.border]
        return gradient

    @cached_property
    def entries(self) -> Array:
        return self.at.jacobian()

    @cached_property
    def weights(self) -> Array:
        return self.at.weights(self.adjoints, self.setting.quadratic)

    def named_curvature(self) -> Array:
        """The Hessian of the priors and penalties."""
        matrix = np.diag(self.curvature)
        for columns, precision in self.setting.penalties:
            matrix[columns, columns] += precision
        return matrix

    def factorise(self, *, exact: bool = True, ridge: float = 0.0) -> Banded | None:
        """The Hessian in the inner variables, or its Gauss-Newton part."""
        joint, pattern = self.joint, self.joint.pattern
        values, quads = np.zeros(pattern.size), pattern.quads if exact else pattern.quadratic_quads
        loops.add_products(quads, self.weights, self.entries, values)
        band = values[: pattern.band].reshape(pattern.shape)
        if ridge:
            band[:, 0] += ridge
        if not len(border := joint.border):
            return Banded.of(band, np.empty((joint.states, 0)), np.empty((0, 0)))
        parts = values[pattern.band :] * pattern.halves, pattern.columns, pattern.pointers
        half = csr_array(parts, (len(joint.moving), joint.tape.inputs)).T @ joint.moving
        corner = joint.moving.T @ half[joint.states :]
        corner = corner + corner.T + self.named_curvature()[np.ix_(border, border)]
        return Banded.of(band, half[: joint.states], corner + ridge * np.eye(len(border)))

    def moved(self, step: Array) -> JointPoint:
        z = self.z.copy()
        z[self.joint.inner] += step
        return JointPoint(self.setting, z)

    def descend(self, factor: Banded, step: Array, decrement: float) -> JointPoint | None:
        """A lower point along a Newton step.

        A small sd makes a curved valley, which a straight step leaves. So a step that fails is
        first corrected, until the residuals are what their linearisation promised.
        """
        joint, promised = self.joint, None
        for length in (1.0, 0.3, 0.08, 0.01, 1e-3):
            goal, moved = self.value - ENOUGH * length * decrement / 2, length * step
            trial = self.moved(moved)
            for _ in range(CORRECTIONS):
                if trial.value <= goal or decrement < QUADRATIC or not math.isfinite(trial.value):
                    break
                if promised is None:
                    promised = self.at.tangent(joint.spread(step))[joint.tape.outputs]
                excess = self.setting.precise(trial.e - self.e - length * promised)
                moved = moved - factor.solve(joint.gather(self.at.adjoint(self.seeds(excess))))
                trial, before = self.moved(moved), trial
                if not trial.value - goal < (before.value - goal) / 2:
                    break
            if trial.value <= goal or (decrement < QUADRATIC and math.isfinite(trial.value)):
                return trial
        return None

    def polished(self, factor: Banded) -> JointPoint:
        """After a step on the factor of a point close by, if that helps."""
        step = -factor.solve(gradient := self.gradient)
        trial = self.moved(step)
        return trial if trial.value < self.value or 0 < -step.dot(gradient) < QUADRATIC else self


def find_mode(point: JointPoint, tolerance: float) -> tuple[JointPoint, Banded | None]:
    """The mode in the inner variables, with its Hessian's factor, or None if there is no mode.

    It is found once the decrement is under `tolerance`, or is tiny and has stopped falling.
    """
    last = math.inf
    for _ in range(MAX_STEPS):
        if not math.isfinite(point.value):
            break
        factor = exact = point.factorise()
        for ridge in RIDGES if exact is None else ():
            if (factor := point.factorise(exact=False, ridge=ridge)) is not None:
                break
        if factor is None:
            break
        step = -factor.solve(gradient := point.gradient)
        decrement = -float(step.dot(gradient))
        if decrement < tolerance or last / 4 < decrement < QUADRATIC**2:
            return point, exact
        if (
            not math.isfinite(decrement)
            or (trial := point.descend(factor, step, decrement)) is None
        ):
            break
        point, last = trial.polished(factor) if decrement < CLOSE else trial, decrement
    return point, None
