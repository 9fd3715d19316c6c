"""The age model's negative log-likelihood and its exact derivatives.

Each observation adds w·(log sd + r² / (2 sd²) + log(2π) / 2), with r = log observed - μ. For a
cell, μ = log N + h(F) + log q. Derivatives are summed over fleets cell by cell first, so more
surveys add little to their cost.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.baranov import mean_survival
from a4a_py.models.age.cohorts import Cohorts, Grid
from a4a_py.models.age.hessian import second_order
from a4a_py.models.age.submodels import Submodels
from a4a_py.solver.priors import HALF_LOG_2PI

MAX_LOG_F = 14.0  # Beyond this the plus group's running sum loses its digits.


class Likelihood:
    """The solver's problem. The columns of every q and variance design are stacked as `side`."""

    def __init__(self, parts: Submodels) -> None:
        data = self.data = parts.data
        self.parts, self.parameters = parts, parts.parameters
        self.curve = parts.curve
        self.shape = data.m.shape
        self.n_f, self.n_state = parts.f.span.stop, parts.initial.span.stop
        fleets, cells = len(data.fleets), data.m.size
        sides = list(enumerate([*parts.q, *parts.v], 1))  # Rows: log q by fleet, then log sd.
        self.side_row = np.array(
            [row for row, p in sides for _ in range(p.span.start, p.span.stop)], int
        )
        self.side_index = np.array(
            [at for _, p in sides for at in range(p.span.start, p.span.stop)], int
        )
        self.side_fleet = self.side_row % fleets
        self.n_q = int((self.side_row < fleets).sum())
        self.side, self.offsets = (
            np.zeros((len(self.side_row), cells)),
            np.zeros((2 * fleets, cells)),
        )
        for row, predictor in sides:
            first = np.searchsorted(self.side_row, row)
            self.side[first : first + predictor.matrix.shape[1]] = predictor.matrix.T
            self.offsets[row] = predictor.design.offset
        self.offsets[:fleets] += data.level.reshape(fleets, cells)
        self.selector = (self.side_row == np.arange(2 * fleets)[:, None]).astype(float)
        self.side_place = self.side_row * len(self.side_row) + np.arange(len(self.side_row))
        self.same_fleet = (self.side_fleet == self.side_fleet[:, None]).astype(float)
        self.curved_q = [(k, p) for k, p in enumerate(parts.q, 1) if p.curves]
        self.minus_two = np.where(data.seen, -2.0, 0.0)  # An sd where nothing is seen may overflow.
        self.constant = HALF_LOG_2PI * float(data.weights.sum())
        self.linear = np.flatnonzero(self.parameters.linear)
        self.plusgroup = data.stock.plusgroup and len(data.ages) > 1
        self.fixed_hat = parts.shared_sd and not (
            self.plusgroup or data.summed or self.curve is not None
        )
        self.f_design = np.ascontiguousarray(parts.f.matrix.T).reshape(-1, *self.shape)
        self._describe_cohorts()

    def _describe_cohorts(self) -> None:
        """The Jacobians of the cohorts' origins and the curve's inputs."""
        parts, (ages, years) = self.parts, self.shape
        self.grid = Grid(ages, years)
        self.f_by_cohort = self.grid.rows_along(parts.f.matrix)
        count = parts.recruits.matrix.shape[1]
        self.origins = np.zeros((self.n_state - self.n_f, self.grid.count))
        self.origins[:count, ages - 1 :] = parts.recruits.matrix.T
        self.origins[count:, : ages - 1] = parts.initial.matrix[::-1].T
        offsets = parts.initial.design.offset[::-1], parts.recruits.design.offset
        self.origin_offsets = np.concatenate(offsets)
        if (curve := self.curve) is not None:
            self.by_recruits = np.zeros((len(self.parameters), len(curve.offspring)))
            self.by_recruits[parts.recruits.span] = parts.recruits.matrix[curve.offspring].T
            self.curve_designs = [
                (p.span, p.matrix[curve.offspring].T) for p in (curve.a, curve.b) if p is not None
            ]

    def evaluate(self, z: Array) -> AgePoint:
        return AgePoint(self, z)


class AgePoint:
    """The model at one z. Arrays are (fleets, ages, years) or (ages, years)."""

    def __init__(self, problem: Likelihood, z: Array) -> None:
        data, parts = problem.data, problem.parts
        self.problem, self.z = problem, z
        self.log_f = parts.f(z).reshape(problem.shape)
        self.f = np.exp(self.log_f)
        self.mortality = self.f + data.m
        origins = z[problem.n_f : problem.n_state] @ problem.origins + problem.origin_offsets
        self.cohorts = Cohorts(problem.grid, origins, self.mortality, problem.plusgroup)
        sides = (problem.selector * z[problem.side_index]) @ problem.side + problem.offsets
        for k, predictor in problem.curved_q:
            sides[k] += sum(curve(z) for curve in predictor.curves)
        mu, self.log_sd = sides.reshape(2, *data.values.shape)
        mu -= data.lag * self.f
        np.add(self.log_f, np.log(mean_survival(self.mortality)), mu[0])
        mu += self.cohorts.log_n
        self.shares = {}
        for k in data.summed:
            mu[k, 0], self.shares[k] = _log_sum(mu[k])
        self.mu, self.residual = mu, data.log_values - mu
        self.precision = data.weights * np.exp(self.log_sd * problem.minus_two)
        self.pull = self.precision * self.residual
        value = float(np.vdot(self.pull, self.residual)) / 2 + problem.constant
        value += float(np.vdot(data.weights, self.log_sd))
        if problem.curve is not None:
            value += self._fit_curve()
        sane = math.isfinite(value) and self.log_f.max() < MAX_LOG_F
        self.value = value if sane else math.inf

    def _fit_curve(self) -> float:
        curve, log_n = self.problem.curve, self.cohorts.log_n
        assert curve is not None
        log_ssb, self.spawners = _log_sum(
            log_n + curve.level - self.problem.data.spawning_lag * self.f
        )
        self.curve_inputs = (log_ssb[curve.parents], *curve.parameters(self.z))
        self.deviation = log_n[0, curve.offspring] - curve.curve.log_recruits(*self.curve_inputs)
        self.curve_value = float(
            self.deviation @ self.deviation / (2 * curve.sd**2)
            + len(self.deviation) * (math.log(curve.sd) + HALF_LOG_2PI)
        )
        return self.curve_value

    @property
    def hat_scale(self) -> float | None:
        return math.exp(-2 * self.log_sd[0, 0, 0]) if self.problem.fixed_hat else None

    @cached_property
    def f_design(self) -> Array:
        """The Jacobian of log F, as (parameters, ages, years)."""
        problem = self.problem
        if not problem.parts.f.curves:
            return problem.f_design
        return problem.parts.f.jacobian(self.z).T.reshape(-1, *problem.shape)

    @property
    def f_by_cohort(self) -> Array:
        """The same, as (cohorts, ages, parameters)."""
        problem, f = self.problem, self.problem.parts.f
        return problem.grid.rows_along(f.jacobian(self.z)) if f.curves else problem.f_by_cohort

    @cached_property
    def side(self) -> Array:
        """The Jacobians of log q and log sd, a column a cell."""
        problem = self.problem
        side = problem.side.copy() if problem.curved_q else problem.side
        for k, predictor in problem.curved_q:
            side[problem.side_row == k] = predictor.jacobian(self.z).T
        return side

    def gradient(self) -> Array:
        return self.first.gradient

    @cached_property
    def first(self) -> FirstOrder:
        return FirstOrder(self)

    @cached_property
    def by_fishing(self) -> Array:
        """The Jacobian of log N in the parameters of F."""
        return self.cohorts.forward(self.f_design, self.f)

    @cached_property
    def oldest_by_origins(self) -> Array:
        """The Jacobian of the oldest age's log N in those of recruits and initial numbers."""
        inflow = self.problem.origins[:, : self.f.shape[1]]
        return self.cohorts.pool(inflow, inflow[:0]) if self.cohorts.plusgroup else inflow

    def sum_over_ages(self, share: Array, slope: Array | None) -> Array:
        """The Jacobian, a column a year, of the log of a sum over ages with these shares.

        Each term is N times a factor whose log has `slope` in log F. None leaves F out.
        """
        problem = self.problem
        years = share.shape[1]
        columns, by_cohort = np.zeros((len(self.z), years)), np.zeros((problem.grid.count, years))
        by_cohort[problem.grid.cohort[:-1], np.arange(years)] = share[:-1]
        numbers = problem.origins @ by_cohort + self.oldest_by_origins * share[-1]
        columns[problem.n_f : problem.n_state] = numbers
        if slope is not None:
            columns[: problem.n_f] = np.einsum("ay,pay->py", share, self.by_fishing)
            if slope.any():
                columns[: problem.n_f] += np.einsum("ay,pay->py", share * slope, self.f_design)
        return columns

    @cached_property
    def _hessian(self) -> Array:
        return second_order(self, exact=True)

    def hessian(self) -> Array:
        return self._hessian

    def information(self) -> Array:
        return second_order(self, exact=False)

    def normal_matrix(self) -> Array:
        linear = self.problem.linear
        return second_order(self, exact=False, only_linear=True).take(linear, 0).take(linear, 1)


def _log_sum(terms: Array) -> tuple[Array, Array]:
    """The log of the sum over ages of exp(terms), and each age's share."""
    top = terms.max(axis=0)
    parts = np.exp(terms - top)
    total = parts.sum(axis=0)
    return top + np.log(total), parts / total


class FirstOrder:
    """The gradient, and the partial derivatives that the Hessian reuses.

    `by_mu` is the derivative of the objective in each fleet's cell, and `slope` that of the
    cell's μ in log F.
    """

    def __init__(self, point: AgePoint) -> None:
        problem, f = point.problem, point.f
        data, curve = problem.data, problem.curve
        partials = np.empty((2, *point.pull.shape))
        self.by_mu = np.negative(point.pull, out=partials[0])
        self.squares = point.pull * point.residual
        np.subtract(data.weights, self.squares, partials[1])
        for k, share in point.shares.items():
            self.by_mu[k] = -point.pull[k, 0] * share
        self.inverse_growth, self.inverse_z = 1 / np.expm1(point.mortality), 1 / point.mortality
        self.slope = data.lag * -f
        np.add(f * (self.inverse_growth - self.inverse_z), 1, self.slope[0])
        by_n, by_f = self.by_mu.sum(axis=0), (self.by_mu * self.slope).sum(axis=0)
        by_row = partials.reshape(len(problem.selector), -1) @ point.side.T
        by_side = by_row.take(problem.side_place)
        self.gradient = gradient = np.bincount(problem.side_index, by_side, len(point.z)).astype(
            float
        )
        if curve is not None:
            self.curve_first, self.curve_second = curve.curve.derivatives(*point.curve_inputs)
            self.curve_pull = point.deviation / curve.sd**2
            by_input = -self.curve_pull * self.curve_first
            by_ssb = np.zeros(f.shape[1])
            by_ssb[curve.parents] = by_input[0]
            self.by_spawners = by_ssb * point.spawners
            by_n += self.by_spawners
            by_n[0, curve.offspring] += self.curve_pull
            by_f -= self.by_spawners * data.spawning_lag * f
            for at, (span, design) in enumerate(problem.curve_designs, 1):
                gradient[span] = design @ by_input[at]
        cohorts = point.cohorts
        by_origin = cohorts.backward(by_n, by_f, f)
        if cohorts.plusgroup:
            self.bend_weights = by_n[-1, 1:] * cohorts.stayed
        self.by_log_f = by_f
        gradient[: problem.n_f] = point.f_design.reshape(-1, f.size) @ by_f.reshape(-1)
        gradient[problem.n_f : problem.n_state] = problem.origins @ by_origin
