"""The marginal likelihood by Laplace's approximation, as a problem in the outer parameters θ.

    L(θ) = J(û, θ) + log|H| / 2 + constants

where û is the mode in the inner variables, and H is J's exact Hessian in them there. With Σ = H⁻¹
held still, the derivative of log|H| / 2 is that of T = tr(ΣH) / 2, which needs Σ only where H has
entries. One more solve carries T's derivative in û through to θ.

Steps use J's Hessian with û profiled out, and for variances the average information matrix.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from a4a_py.arrays import Array
from a4a_py.solver import linalg
from a4a_py.solver.factor import Dense
from a4a_py.solver.latent.banded import Banded
from a4a_py.solver.latent.joint import Joint, JointPoint, Setting, find_mode
from a4a_py.solver.marginal import hyper_limits, hyperprior_cost, secant_correction
from a4a_py.solver.parameters import Parameters
from a4a_py.solver.posterior import hyper_slices
from a4a_py.solver.priors import HALF_LOG_2PI

# The inner tolerance is the square of this share of the last outer gain, within these limits. The
# value's error is about its root, since the log-determinant is not stationary at the mode.
INNER_SHARE, FINEST, COARSEST = 1e-3, 1e-15, 1e-5
NEARBY = 0.05  # For an outer step under this, the last factor is good for a first inner step.
# The exact Hessian is a difference of exact gradients over this step. The root of their inner
# tolerance, over the step, is about its error.
DIFFERENCE, DIFFERENCE_TOLERANCE = 1e-3, 1e-11
STIFF = 100.0  # Along a curvature above this, the step is shorter, by the root of the excess.
SOFTEST = 2  # How many directions are differenced besides the variances.
PRIOR_STEP = 1e-5  # For the third derivative of a prior, by a difference of its second.


class Laplace:
    """L as a problem in θ: the named parameters that are not inner ones, and then h.

    Once it is set to be `exact`, its points give their exact Hessians for steps.
    """

    def __init__(self, joint: Joint, z: Array, h: Array) -> None:
        self.joint, self.z, named = joint, z, joint.parameters
        self.last: LaplacePoint | None = None
        self.tolerance, self.exact = COARSEST, False
        free = ~named.fixed
        free[joint.border] = False
        self.outer = outer = np.flatnonzero(free)
        self.variance = np.concatenate([named.variance[outer], np.ones(len(h), bool)])
        floors, (low, high) = None, hyper_limits(named, h)
        if named.floors is not None:
            rows = named.tied(named.floors[0])
            limits = named.floors[1] - rows @ np.where(named.fixed, z[: joint.named], 0.0)
            floors = np.hstack([rows[:, outer], np.zeros((len(rows), len(h)))]), limits
        self.parameters = Parameters.unnamed(
            np.append(z[outer], h),
            np.append(named.lower[outer], low),
            np.append(named.upper[outer], high),
            floors,
        )
        self.constant = HALF_LOG_2PI * float(joint.residuals.weight.sum())
        if joint.residuals.integrate:
            penalised = np.zeros(joint.named, bool)
            for effect in named.effects:
                penalised[effect.columns] = True
            flat = np.count_nonzero(~penalised[joint.border])
            self.constant -= HALF_LOG_2PI * (joint.states + flat)
            self.constant -= named.flat_density if flat else 0.0

    def evaluate(self, theta: Array) -> LaplacePoint:
        return self.evaluate_from(self.last, theta, self.tolerance)

    def evaluate_from(
        self, last: LaplacePoint | None, theta: Array, tolerance: float
    ) -> LaplacePoint:
        """From where another point's mode would move, or failing that from where it is."""
        joint, count = self.joint, len(self.outer)
        z = (self.z if last is None else last.mode.z).copy()
        z[self.outer] = theta[:count]
        try:
            setting = Setting(joint, z, theta[count:])
        except np.linalg.LinAlgError:
            return LaplacePoint(self, theta, None, None)
        start = None
        if last is not None:
            guess, change = z.copy(), theta - last.z
            guess[joint.inner] += last._recent[0] @ change
            start = JointPoint(setting, guess)
            if np.abs(change).max(initial=0.0) < NEARBY:
                start = start.polished(last.factor)
            elif (still := JointPoint(setting, z)).value < start.value:
                start = still
        return LaplacePoint(self, theta, *find_mode(start or JointPoint(setting, z), tolerance))

    def accept(self, point: LaplacePoint) -> None:
        if self.last is not None and not self.exact:
            gain = INNER_SHARE * (self.last.value - point.value)
            self.tolerance = min(max(gain**2 * INNER_SHARE, FINEST), COARSEST)
        self.last = point


class LaplacePoint:
    """L at one θ, which is its `z`. Its value is infinite if J has no mode there."""

    hat_scale = None
    mode: JointPoint
    factor: Banded

    def __init__(
        self, laplace: Laplace, theta: Array, mode: JointPoint | None, factor: Banded | None
    ) -> None:
        self.laplace, self.joint, self.z = laplace, laplace.joint, theta
        self.h, self.value = theta[len(laplace.outer) :], math.inf
        self._correction = np.zeros((len(theta),) * 2)
        self._accepted = False
        self._borrowed: tuple[Array, tuple[Array, Array]] | None = None
        if mode is None:
            return
        self.mode = mode
        priors = [Dense.of(precision) for _, precision in mode.setting.penalties]
        self.priors = [prior for prior in priors if prior is not None]
        if factor is None or len(self.priors) < len(priors):
            return
        self.factor = factor
        self.hyperprior = hyperprior_cost(self.joint.parameters, self.h)
        self.value = mode.value + laplace.constant + self.hyperprior[0]
        if self.joint.residuals.integrate:
            self.value += (factor.log_determinant - sum(p.log_determinant for p in self.priors)) / 2

    @cached_property
    def _inverse(self) -> Array:
        """T's derivative in each place of the Hessian's pattern."""
        joint, factor, pattern = self.joint, self.factor, self.joint.pattern
        values = np.empty(pattern.size)
        band = values[: pattern.band].reshape(pattern.shape)
        band[:] = factor.band_inverse
        if factor.border:
            low_rank, size = joint.spread(factor.low_rank), joint.states
            for offset in range(band.shape[1]):
                band[: size - offset, offset] += np.vecdot(
                    low_rank[: size - offset], low_rank[offset:size]
                )
            others = np.vecdot(low_rank[pattern.rows], low_rank[pattern.columns])
            values[pattern.band :] = others * pattern.halves
        band[:, 0] /= 2
        return values

    @cached_property
    def border_covariance(self) -> Array:
        """Σ among the named parameters."""
        whole, border = np.zeros((self.joint.named,) * 2), self.joint.border
        whole[np.ix_(border, border)] = self.factor.schur.inverse
        return whole

    @cached_property
    def trace_terms(self) -> tuple[Array, Array, Array]:
        mode = self.mode
        quads = self.joint.pattern.quads
        return mode.at.trace_terms(quads, mode.adjoints, mode.weights, mode.entries, self._inverse)

    @cached_property
    def slope(self) -> Array:
        """The gradient."""
        joint, mode, at, tape = self.joint, self.mode, self.mode.at, self.joint.tape
        by_inputs, named = mode.adjoints[: tape.inputs].copy(), mode.slope.copy()
        by_quadratic, shift = np.zeros(joint.pairs.shape[1]), mode.e / 2
        if joint.residuals.integrate:
            seeds, by_adjoint, by_quadratic = self.trace_terms
            drift = at.tangent(np.zeros(tape.inputs), by_adjoint)
            by_inputs += at.adjoint(seeds + at.weigh(mode.weights, drift))[: tape.inputs]
            shift += drift[tape.outputs]
            for prior in joint.parameters.priors if self.factor.border else ():
                ends = [prior.cost(mode.z[prior.index] + d)[2] for d in (PRIOR_STEP, -PRIOR_STEP)]
                variance = self.border_covariance[prior.index, prior.index]
                named[prior.index] += variance * (ends[0] - ends[1]) / (4 * PRIOR_STEP)
        # The change in û that this calls for, which also makes up for what is left of J's gradient.
        inner = joint.gather(by_inputs).copy()
        inner[joint.states :] += named[joint.border]
        inner = -self.factor.solve(inner)
        change = at.tangent(joint.spread(inner))
        by_inputs += at.adjoint(at.weigh(mode.weights, change))[: tape.inputs]
        shift += change[tape.outputs]
        by_quadratic = by_quadratic + mode.e.take(joint.pairs[0]) * shift.take(joint.pairs[1])
        first = 0
        for each in mode.setting.precisions:
            own = by_quadratic[first : (first := first + len(each.values))]
            inputs = each.group.inputs[each.group.free]
            np.add.at(by_inputs, inputs, each.slopes @ own + each.log_slopes / 2)
        named += by_inputs[joint.states :] @ self.design
        moved = np.zeros(joint.named)
        moved[joint.border] = inner[joint.states :]
        return np.append(named[self.laplace.outer], self._by_hyperparameters(moved))

    def _by_hyperparameters(self, moved: Array) -> Array:
        gradient, z = self.hyperprior[1].copy(), self.mode.z
        for at, columns, change, prior in self._penalty_changes:
            shrinkage = self.border_covariance[columns, columns] - prior.inverse
            gradient[at] += (z[columns] / 2 + moved[columns]) @ change @ z[columns]
            gradient[at] += np.vdot(shrinkage, change) / 2
        return gradient

    @cached_property
    def _penalty_changes(self) -> list[tuple[int, slice, Array, Dense]]:
        """For each element of h, its place, its penalty's columns and derivative, and its prior."""
        parameters = self.joint.parameters
        effects = zip(parameters.effects, hyper_slices(parameters), self.priors, strict=True)
        return [
            (at, effect.columns, change, prior)
            for effect, part, prior in effects
            for at, change in enumerate(effect.structure.derivatives(self.h[part]), part.start)
        ]

    @cached_property
    def design(self) -> Array:
        return self.joint.input_jacobian(self.mode.z)

    @cached_property
    def _second_order(self) -> tuple[Array, Array]:
        """dû / dθ, and the information."""
        joint, mode, at, tape = self.joint, self.mode, self.mode.at, self.joint.tape
        outer, variance = self.laplace.outer, self.laplace.variance
        count, design = len(outer), self.design[:, outer]
        directions = np.zeros((tape.inputs, count))
        directions[joint.states :] = design
        change = at.tangent(directions)
        seeds, first, e = at.weigh(mode.weights, change), 0, mode.e
        # How each variance or correlation changes the scores, which is what informs on it.
        of_sd = change[tape.steps[-1].arguments][: joint.count, variance[:count]]
        scores = of_sd * mode.scores[:, None] - seeds[tape.outputs][:, variance[:count]]
        for each in mode.setting.precisions:
            left, right = joint.pairs[:, first : (first := first + len(each.values))]
            if len(inputs := each.group.inputs[each.group.free]):
                terms = each.slopes * e.take(right)
                by_input = np.array([np.bincount(left, row, len(e)) for row in terms]).T
                by_outer = by_input @ design[inputs - joint.states]
                seeds[tape.outputs] += by_outer
                scores -= by_outer[:, variance[:count]]
        by_inputs = at.adjoint(seeds)[: tape.inputs]
        cross = np.zeros((len(joint.inner), len(self.z)))
        cross[:, :count] = joint.gather(by_inputs)
        direct = np.zeros((len(self.z),) * 2)
        direct[:count, :count] = design.T @ by_inputs[joint.states :]
        for rows, curves in joint.curved:
            whole = np.zeros((joint.named,) * 2)
            curves.add_curvature(whole, mode.z, mode.adjoints[joint.states :][rows])
            direct[:count, :count] += whole[np.ix_(outer, outer)]
        direct[np.ix_(variance, ~variance)] = direct[np.ix_(~variance, variance)].T
        correlated = scores.copy()
        for each in mode.setting.precisions:
            each.correlate(scores, correlated)
        own = np.flatnonzero(variance[:count])
        direct[np.ix_(own, own)] = scores.T @ correlated
        if len(self.h):
            slopes, scaled = np.zeros((2, joint.named, len(self.h)))
            for place, columns, derivative, prior in self._penalty_changes:
                slopes[columns, place] = derivative @ mode.z[columns]
                scaled[columns, place] = prior.root.T @ slopes[columns, place]
            cross[joint.states :, count:] = slopes[joint.border]
            direct[count:, count:] = scaled.T @ scaled
        path = -self.factor.solve(cross) if cross.size else cross
        information = direct + cross.T @ path
        information[np.ix_(variance, variance)] /= 2
        priors = np.append(np.maximum(mode.curvature[outer], 0.0), self.hyperprior[2])
        return path, (information + information.T) / 2 + np.diag(priors)

    @property
    def path(self) -> Array:
        return self._second_order[0]

    @property
    def _recent(self) -> tuple[Array, Array]:
        """The path and the information here, or at a point so close that they serve for steps."""
        return self._borrowed[1] if self._borrowed else self._second_order

    @cached_property
    def exact_hessian(self) -> Array:
        """The information, corrected in each direction in which the log-determinant matters.

        Those are the variances, and the softest combinations of the others, such as the stock's
        scale. Elsewhere the data's own curvature is far the greater, and is exact already. A power
        is all but confounded with its level, so then each principal direction is differenced.
        """
        laplace, residuals, hessian = self.laplace, self.joint.residuals, self.information()
        marked = laplace.variance
        directions, others = np.eye(len(marked))[:, marked], np.flatnonzero(~marked)
        steps = np.full(len(marked), DIFFERENCE)
        if residuals.differenced[laplace.outer].any():
            values, directions = np.linalg.eigh(hessian)
            steps /= np.sqrt(np.maximum(values / STIFF, 1.0))
        elif residuals.integrate and len(others):
            soft = np.zeros((len(marked), min(SOFTEST, len(others))))
            soft[others] = np.linalg.eigh(hessian[np.ix_(others, others)])[1][:, :SOFTEST]
            directions = np.hstack([directions, soft])
        self._borrowed, excess = None, np.zeros(directions.shape)
        for at, (direction, step) in enumerate(zip(directions.T, steps, strict=False)):
            near = laplace.evaluate_from(self, self.z + step * direction, DIFFERENCE_TOLERANCE)
            if math.isfinite(near.value):
                excess[:, at] = (near.slope - self.slope) / step - hessian @ direction
        within = directions.T @ excess
        half = excess @ directions.T - directions @ (within + within.T) @ directions.T / 4
        return hessian + half + half.T

    @cached_property
    def _positive(self) -> Array:
        """The information, with any negative curvature turned round: it is only approximate."""
        information = self._recent[1]
        if linalg.cholesky(information) is not None or not np.isfinite(information).all():
            return information
        values, vectors = np.linalg.eigh(information)
        return vectors * abs(values) @ vectors.T

    def gradient(self) -> Array:
        """The search asks for it only at points that it accepts, which later ones start from."""
        if not self._accepted:
            self._accepted, last = True, self.laplace.last
            if last is not None:
                source = last._borrowed or (last.z, last._second_order)
                if np.abs(self.z - source[0]).max(initial=0.0) < NEARBY:
                    self._borrowed = source
                step, change = self.z - last.z, self.slope - last.slope
                self._correction = secant_correction(self._positive, last._correction, step, change)
            self.laplace.accept(self)
        return self.slope

    def information(self) -> Array:
        return self._second_order[1]

    def hessian(self) -> Array:
        return self.exact_hessian if self.laplace.exact else self._positive + self._correction

    def normal_matrix(self) -> Array:
        return np.empty((0, 0))
