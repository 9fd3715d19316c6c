"""The age model's negative log-likelihood and its exact derivatives.

Each observation adds w·(log sd + r² / (2 sd²) + log(2π) / 2), with r = log observed - μ. For a
cell, μ = log N + h(F) + log q. This module goes from z to the predictors and back, and adds the
stock-recruit curve; `kernel` does the work on cells.
"""

from __future__ import annotations

import math

import numpy as np

from a4a_py.arrays import Array, IntArray, greatest
from a4a_py.models.age import kernel
from a4a_py.models.age.kernel import arrays as rows
from a4a_py.models.age.observations import Observations, log_weight
from a4a_py.models.age.submodels import Submodels
from a4a_py.solver.priors import HALF_LOG_2PI

MAX_LOG_F = 14.0  # Beyond this the plus group's running sum loses its digits.


class Likelihood:
    """What every point of a fit shares: the data and designs, as the kernel takes them.

    If the stock-recruit curve needs SSB, that is one more summed fleet, with no observations.
    """

    def __init__(self, data: Observations, parts: Submodels) -> None:
        self.data = data
        self.parts, self.parameters, self.curve = parts, parts.parameters, parts.curve
        self.shape = data.m.shape
        self.n_f, self.n_state = parts.f.span.stop, parts.initial.span.stop
        self.plusgroup = data.plusgroup
        self.has_ssb = self.curve is not None and self.curve.b is not None
        count = len(data.fleets)
        fleets = count + self.has_ssb
        observed, summed = np.zeros((3, fleets, *self.shape)), np.zeros(fleets, bool)
        offsets = np.zeros((2, fleets, *self.shape))
        observed[:, :count] = data.log_values, data.weights, data.lag
        offsets[rows.MU, :count] = data.level
        self.summed = data.summed + [count] * self.has_ssb
        summed[self.summed] = True
        if self.has_ssb:
            observed[rows.LAG, count] = data.spawning_lag
            offsets[rows.MU, count] = log_weight(data.spawning_wt)
        self.fixed = rows.Data(data.m, observed, summed, self.plusgroup)
        self.fleets_shape = (rows.FLEET_ROWS, fleets, *self.shape)
        self.offsets = offsets.reshape(2 * fleets, -1)
        self.designs = rows.Designs(parts.f.matrix, self._origins(), *self._sides(fleets))
        self.curved_q = [(k, p) for k, p in enumerate(parts.q, 1) if p.curves]
        self.constant = HALF_LOG_2PI * float(data.weights.sum())
        self.linear = self.parameters.linear.nonzero()[0]
        self.fixed_hat = parts.shared_sd and not (
            self.plusgroup or data.summed or self.curve is not None
        )

    def _origins(self) -> Array:
        """The Jacobian of the cohorts' origins."""
        recruits, initial, (ages, years) = self.parts.recruits, self.parts.initial, self.shape
        origins, count = np.zeros((ages + years - 1, self.n_state - self.n_f)), recruits.width
        origins[ages - 1 :, :count] = recruits.matrix
        origins[: ages - 1, count:] = initial.matrix[::-1]
        self.origin_offsets = np.concatenate([initial.design.offset[::-1], recruits.design.offset])
        return origins

    def _sides(self, fleets: int) -> tuple[Array, IntArray]:
        """The columns of every q and variance design, stacked, and the row of each."""
        sides = [*enumerate(self.parts.q, 1), *enumerate(self.parts.v, fleets)]
        side_row = np.array([row for row, p in sides for _ in range(p.width)], np.int64)
        self.side_index = np.array(
            [at for _, p in sides for at in range(p.span.start, p.span.stop)], int
        )
        side, first = np.zeros((len(side_row), self.offsets.shape[1])), 0
        for row, predictor in sides:
            side[first : first + predictor.matrix.shape[1]] = predictor.matrix.T
            self.offsets[row] += predictor.design.offset
            first += predictor.width
        self.selector = (side_row == np.arange(2 * fleets)[:, None]).astype(float)
        self.side_place = side_row * len(side_row) + np.arange(len(side_row))
        return side, side_row


class FirstOrder:
    """The model and its gradient at one z. Arrays are (fleets, ages, years) or (ages, years)."""

    def __init__(self, problem: Likelihood, z: Array) -> None:
        self.problem, self.z = problem, z
        self._gradient: Array | None = None
        self.designs, fishing = problem.designs, problem.parts.f
        cells = self.cells = np.empty((rows.CELL_ROWS, *problem.shape))
        fleets = self.fleets = np.empty(problem.fleets_shape)
        log_f = fishing(z)
        cells[rows.LOG_F].flat = log_f
        origins = self.designs.origins.dot(z[problem.n_f : problem.n_state])
        origins += problem.origin_offsets
        sides = fleets[: rows.LOG_SD + 1].reshape(problem.offsets.shape)
        (problem.selector * z[problem.side_index]).dot(self.designs.side, sides)
        sides += problem.offsets
        for k, predictor in problem.curved_q:
            sides[k] += sum(curve(z) for curve in predictor.curves)
        value = kernel.sweeps.forward(problem.fixed, cells, fleets, origins) + problem.constant
        if problem.curve is not None:
            value += self._fit_curve()
        sane = math.isfinite(value) and greatest(log_f) < MAX_LOG_F
        self.value = value if sane else math.inf

    @property
    def f(self) -> Array:
        return self.cells[rows.F]

    @property
    def fleet_f(self) -> Array:
        return self.f[None]

    @property
    def log_catch(self) -> Array:
        return self.fleets[rows.MU, :1]

    def log_q(self, survey: int) -> Array:
        return self.problem.parts.q[survey](self.z).reshape(self.problem.shape)

    @property
    def recruitment_sd(self) -> float:
        assert self.problem.curve is not None
        return self.problem.curve.sd

    @property
    def log_n(self) -> Array:
        return self.cells[rows.LOG_N]

    def _observing(self, row: int) -> Array:
        return self.fleets[row, : len(self.problem.data.fleets)]

    @property
    def mu(self) -> Array:
        return self._observing(rows.MU)

    @property
    def log_sd(self) -> Array:
        return self._observing(rows.LOG_SD)

    @property
    def weighted_residuals(self) -> Array:
        """Each residual times the root of its precision; zero where nothing is seen."""
        return (self.problem.data.log_values - self.mu) * np.sqrt(self._observing(rows.PRECISION))

    def _fit_curve(self) -> float:
        curve = self.problem.curve
        assert curve is not None
        a, b = curve.parameters(self.z)
        log_ssb = self.fleets[rows.MU, -1, 0].take(curve.parents) if self.problem.has_ssb else a
        self.curve_inputs = log_ssb, a, b
        self.deviation = self.log_n[0].take(curve.offspring) - curve.curve.log_recruits(
            log_ssb, a, b
        )
        self.curve_value = float(self.deviation.dot(self.deviation)) / (2 * curve.sd**2)
        self.curve_value += len(a) * (math.log(curve.sd) + HALF_LOG_2PI)
        return self.curve_value

    @property
    def hat_scale(self) -> float | None:
        return math.exp(-2 * self.log_sd[0, 0, 0]) if self.problem.fixed_hat else None

    def _linearise(self) -> None:
        """Put in the designs the derivatives of any parametric curves."""
        problem = self.problem
        _, origins, side, side_row = problem.designs
        if problem.curved_q:
            side = side.copy()
            for k, predictor in problem.curved_q:
                side[side_row == k] = predictor.jacobian(self.z).T
        self.designs = rows.Designs(problem.parts.f.jacobian(self.z), origins, side, side_row)

    def gradient(self) -> Array:
        if self._gradient is not None:
            return self._gradient
        problem, fleets, curve = self.problem, self.fleets, self.problem.curve
        if problem.curved_q or problem.parts.f.curves:
            self._linearise()
        f, origins, side, _ = self.designs
        partials = fleets[rows.BY_MU : rows.BY_LOG_SD + 1].reshape(problem.offsets.shape)
        by_side = partials.dot(side.T).take(problem.side_place)
        gradient = np.bincount(problem.side_index, by_side, len(self.z)).astype(float, copy=False)
        if curve is not None:
            self._curve_gradient(gradient)
        by_origin = np.empty(len(origins))
        kernel.sweeps.backward(problem.fixed, self.cells, fleets, by_origin)
        if curve is not None:
            by_origin[problem.shape[0] - 1 :][curve.offspring] += self.curve_score
        self.cells[rows.BY_LOG_F].reshape(-1).dot(f, gradient[: problem.n_f])
        by_origin.dot(origins, gradient[problem.n_f : problem.n_state])
        self._gradient = gradient
        return gradient

    def _curve_gradient(self, gradient: Array) -> None:
        """The curve's derivatives in its own parameters, and in each age's spawners."""
        curve = self.problem.curve
        assert curve is not None
        self.curve_first, self.curve_second = curve.curve.derivatives(*self.curve_inputs)
        self.curve_score = self.deviation / curve.sd**2
        by_input = self.curve_first * -self.curve_score
        for at, (span, design) in enumerate(curve.designs, 1):
            gradient[span] = by_input[at].dot(design)
        if self.problem.has_ssb:
            by_ssb = np.zeros(self.problem.shape[1])
            by_ssb[curve.parents] = by_input[0]
            np.multiply(by_ssb, self.fleets[rows.SHARE, -1], self.fleets[rows.BY_MU, -1])

    def sum_jacobians(self, shares: Array, slopes: Array) -> Array:
        """The Jacobians (i, years, z) of sums over ages of shares[i]·log N + slopes[i]·log F."""
        self.gradient()
        out = np.empty((len(shares), self.problem.shape[1], len(self.z)))
        arrays = self.problem.fixed, self.cells, self.fleets, self.designs
        kernel.sweeps.sum_jacobians(*arrays, shares, slopes, out)
        return out
