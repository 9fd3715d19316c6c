"""The posterior in coordinates where it is close to a standard normal, for a sampler.

Four maps lead from the sampler's x to the parameters z and hyperparameters h:

1. t = mode + C x, where C Cᵀ is the fit's covariance.
2. A loose parameter that acts through its exponential is made linear in that. Data by size fix
   the sum of neighbouring years' recruits, which is a sharply curved ridge in their logs.
3. Each bounded direction of t is folded smoothly into its bounds.
4. Random effects are rescaled with h, by as much as their prior rather than the data decides
   them. That straightens the funnel between an effect and its sd.

A parameter without a prior has a flat one on the solver's scale. A hyperparameter without one is
uniform in its sd or correlation.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from scipy.special import expit

from a4a_py.arrays import Array
from a4a_py.solver.factor import Dense
from a4a_py.solver.marginal import hyper_limits, hyperprior_cost
from a4a_py.solver.posterior import Posterior, hyper_bounds, hyper_slices, hyper_slopes
from a4a_py.solver.protocol import Problem
from a4a_py.solver.solution import Solution

NEAR = 8.0  # A floor further off than this many sds is not folded: a step past it is rejected.
SKEWED = 0.1  # A power is used if it changes its parameter's scale by this share within one sd.
SOFT = 0.35  # Below this share of its value at the mode, a power gives way to the log again.


class Whitened:
    """The log posterior density of x, and the map from x to (z, h).

    The rows of `design` are the sums of parameters that the likelihood sees. Map 2 needs them.
    """

    def __init__(
        self, problem: Problem, solution: Solution, design: Array | sparse.csr_array | None = None
    ) -> None:
        self.problem, self.parameters = problem, problem.parameters
        self.count = len(solution.z)
        self.mode = np.concatenate([solution.z, solution.h])
        self._prepare_effects(solution)
        self._prepare_hyperpriors(solution.h)
        self.factor = self._full_factor(solution)
        self._prepare_folds(solution.h)
        self.skewed, self.powers = np.zeros(0, np.intp), np.zeros(0)
        self.added = np.zeros((0, len(self.mode)))
        if design is not None and self.parameters.floors is None:
            self._prepare_powers(solution)
            self._prepare_sums(sparse.csr_array(design))

    @property
    def size(self) -> int:
        return self.factor.shape[1]

    def _prepare_effects(self, solution: Solution) -> None:
        """Keep each random coefficient's precision from the data, and its total at the mode."""
        assert solution.curvature is not None
        parameters = self.parameters
        variance = (solution.curvature.factor**2).sum(axis=1)
        plain = np.isfinite(parameters.lower) | np.isfinite(parameters.upper) | (variance == 0)
        self.effects = []
        for effect, part in zip(parameters.effects, hyper_slices(parameters), strict=True):
            if part.start < part.stop:
                columns, prior = effect.columns, effect.structure.precision(solution.h[part])
                data = 1 / np.maximum(variance[columns], 1e-300) - prior.diagonal()
                data = np.where(plain[columns], 1e30, np.maximum(data, 0.0))
                self.effects.append((effect, part, data, data + prior.diagonal()))

    def _prepare_hyperpriors(self, h: Array) -> None:
        """log |d value / dh| for each hyperparameter, tabulated between its limits."""
        self.log_slopes = []
        if len(h):
            grid = np.linspace(*hyper_bounds(self.parameters), 200)
            table = np.log(np.abs([hyper_slopes(self.parameters, row) for row in grid]))
            self.log_slopes = [CubicSpline(x, y) for x, y in zip(grid.T, table.T, strict=True)]

    def _full_factor(self, solution: Solution) -> Array:
        """A square factor over the free parameters, with room where the fit was held at a limit."""
        factor = solution.factor.copy()
        for effect, part, _, total in self.effects:
            changes = effect.structure.derivatives(solution.h[part])
            shift = [change.diagonal() / total * solution.z[effect.columns] for change in changes]
            factor[effect.columns] += np.transpose(shift) @ factor[self.count :][part]
        free = np.concatenate([~self.parameters.fixed, np.ones(len(solution.h), bool)])
        covariance = factor[free] @ factor[free].T
        lengths = np.sqrt(covariance.diagonal())
        lengths[lengths < 1e-12] = 1.0
        missing = null_space(covariance / np.outer(lengths, lengths), 1e-13) / lengths[:, None]
        if missing.size:
            point = Posterior(self.problem, solution.h).evaluate(solution.z)
            stiffness = np.ones(len(free))
            stiffness[: self.count] += np.abs(point.hessian().diagonal()) + point.gradient() ** 2
            covariance += missing @ np.linalg.solve(
                (missing.T * stiffness[free]) @ missing, missing.T
            )
        lengths = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(lengths, lengths) + 1e-12 * np.eye(len(lengths))
        whole = np.zeros((len(free), len(lengths)))
        whole[free] = lengths[:, None] * np.linalg.cholesky(correlation)
        return whole

    def _prepare_folds(self, h: Array) -> None:
        parameters, (low, high) = self.parameters, hyper_limits(self.parameters, h)
        lower, upper = np.append(parameters.lower, low), np.append(parameters.upper, high)
        bounded = (np.isfinite(lower) | np.isfinite(upper)) & (lower < upper)
        rows, lower, upper = np.eye(len(lower))[bounded], lower[bounded], upper[bounded]
        if parameters.floors is not None:
            floors = np.hstack(
                [parameters.floors[0], np.zeros((len(parameters.floors[0]), len(h)))]
            )
            spread = np.linalg.norm(floors @ self.factor, axis=1)
            distance = (floors @ self.mode - parameters.floors[1]) / np.maximum(spread, 1e-300)
            for at in distance.argsort()[: np.count_nonzero((distance < NEAR) & (spread > 0))]:
                wider = np.vstack([rows, floors[at]])
                if np.linalg.matrix_rank(wider @ self.factor) == len(wider):
                    lower = np.append(lower, parameters.floors[1][at])
                    rows, upper = wider, np.append(upper, np.inf)
        self.rows, self.lower, self.upper = rows, lower, upper
        self.directions = np.linalg.pinv(rows * self.factor.any(axis=1))
        self.width = np.minimum(np.linalg.norm(rows @ self.factor, axis=1), (upper - lower) / 4)

    def _prepare_powers(self, solution: Solution) -> None:
        """For each parameter, the Box-Cox power that removes the cost's third derivative in it."""
        parameters, z = self.parameters, solution.z
        sd = np.linalg.norm(self.factor, axis=1)[: self.count]
        clear = np.minimum(z - parameters.lower, parameters.upper - z) > NEAR * sd
        for effect, *_ in self.effects:
            clear[effect.columns] = False
        posterior, powers = Posterior(self.problem, solution.h), np.zeros(self.count)
        centre = posterior.evaluate(z).gradient()
        for at in np.flatnonzero(clear & (sd > SKEWED)):
            step = 0.01 * (np.arange(self.count) == at)
            points = posterior.evaluate(z + step), posterior.evaluate(z - step)
            if all(math.isfinite(point.value) for point in points):
                up, down = (point.gradient()[at] - centre[at] for point in points)
                if up > 0 > down:
                    powers[at] = np.clip(2 * (up + down) / (up - down) / (3 * step[at]), -1, 1)
        self.skewed = np.flatnonzero(abs(powers) * sd > SKEWED)
        self.powers = powers[self.skewed]

    def _prepare_sums(self, design: sparse.csr_array) -> None:
        """What is added to each skewed parameter, as a mean is to a deviation, before its power."""
        self.added = np.zeros((len(self.skewed), len(self.mode)))
        own, lengths = design[:, self.skewed].toarray(), np.diff(design.indptr)
        alone = (own != 0) & (np.count_nonzero(own, axis=1) == 1)[:, None]
        for k in np.flatnonzero(alone.any(axis=0)):
            row = (alone[:, k] * lengths).argmax()
            self.added[k, : self.count] = design[[row]].toarray()[0] / own[row, k]
        self.added[:, self.skewed] = 0.0

    def _straighten(self, x: Array) -> tuple[Array, Array, Array]:
        """The point after the powers, each one's slope, and the derivative of that slope's log."""
        t, centre = self.mode + self.factor @ x, self.mode[self.skewed]
        centre = centre - self.added @ (t - self.mode)
        y = (1 + self.powers * (t[self.skewed] - centre)) / SOFT
        ratio = SOFT * np.logaddexp(0, y)
        t[self.skewed] = centre + np.log(ratio) / self.powers
        slope = expit(y) / ratio
        return t, slope, self.powers * (expit(-y) / SOFT - slope)

    def _fold(self, t: Array) -> tuple[Array, Array, Array]:
        """The point within bounds, each fold's slope, and the derivative of that slope's log."""
        if not len(self.rows):
            return t, self.width, self.width
        along = self.rows @ t
        under, over = (self.lower - along) / self.width, (along - self.upper) / self.width
        t += self.directions @ (self.width * (np.logaddexp(0, under) - np.logaddexp(0, over)))
        slope = expit(-under) * expit(-over) * -np.expm1((self.lower - self.upper) / self.width)
        return t, slope, (expit(under) - expit(over)) / self.width

    def _rescale(self, w: Array) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """z and h, and for each effect its precision and the ratio of its variances."""
        z, h, scales = w[: self.count].copy(), w[self.count :], []
        for effect, part, data, total in self.effects:
            precision, centre = effect.structure.precision(h[part]), self.mode[effect.columns]
            ratio = total / (data + precision.diagonal())
            z[effect.columns] = ratio * centre + np.sqrt(ratio) * (z[effect.columns] - centre)
            scales.append((precision, ratio))
        return z, h, scales

    def unwhiten(self, x: Array) -> tuple[Array, Array]:
        """The z and h at x."""
        return self._rescale(self._fold(self._straighten(x)[0])[0])[:2]

    def log_density(self, x: Array) -> tuple[float, Array]:
        """The log posterior density of x, up to a constant, and its gradient."""
        with np.errstate(all="ignore"):
            cost, gradient = self._cost(x)
        if not math.isfinite(cost + gradient.sum()):
            return -math.inf, np.zeros(len(x))
        return -cost, -gradient

    def _cost(self, x: Array) -> tuple[float, Array]:
        parameters = self.parameters
        t, stretch, log_stretch_change = self._straighten(x)
        w, slope, log_slope_change = self._fold(t)
        z, h, scales = self._rescale(w)
        if (
            parameters.floors is not None
            and (parameters.floors[0] @ z < parameters.floors[1]).any()
        ):
            return math.inf, x
        problem = self.problem
        if parameters.priors or parameters.effects:
            problem = Posterior(problem, h, jacobian=True)
        point = problem.evaluate(z)
        if not math.isfinite(point.value):
            return math.inf, x
        cost, by_h, _ = hyperprior_cost(parameters, h)
        cost, gradient = cost + point.value, np.concatenate([point.gradient(), by_h])
        for at, log_slope in enumerate(self.log_slopes):
            cost -= log_slope(h[at])
            gradient[self.count + at] -= log_slope(h[at], 1)
        for (effect, part, _, total), (precision, ratio) in zip(self.effects, scales, strict=True):
            if (factor := Dense.of(precision)) is None:
                return math.inf, x
            u, by_u = z[effect.columns], gradient[effect.columns]
            cost -= (factor.log_determinant + np.log(ratio).sum()) / 2
            by_log_ratio = by_u * (u + ratio * self.mode[effect.columns]) / 2 - 0.5
            spread = np.outer(u, u) - factor.inverse
            for at, change in enumerate(effect.structure.derivatives(h[part]), part.start):
                gradient[self.count + at] += np.vdot(spread, change) / 2
                gradient[self.count + at] -= by_log_ratio @ (change.diagonal() * ratio / total)
            by_u *= np.sqrt(ratio)
        if len(self.rows):
            cost -= np.log(slope).sum()
            gradient += ((gradient @ self.directions) * (slope - 1) - log_slope_change) @ self.rows
        change = gradient[self.skewed] * (stretch - 1) - log_stretch_change
        gradient[self.skewed] += change
        gradient += change @ self.added
        return float(cost - np.log(stretch).sum()), gradient @ self.factor
