"""The age model's Hessian, or its Gauss-Newton part.

With G the Jacobian of log N and X that of log F, the block for F and N is

    Gᵀ(w₀G + w₁X) + Xᵀ(w₁G + w₂X)

where w₀, w₁ and w₂ are sums over fleets by cell. The exact Hessian adds to w₂ a diagonal from
the reverse sweep, and has a rank-one term a year for the plus group, for each index that sums
over ages, and for the stock-recruit curve.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from a4a_py.arrays import Array

if TYPE_CHECKING:
    from a4a_py.models.age.likelihood import AgePoint


def second_order(point: AgePoint, *, exact: bool, only_linear: bool = False) -> Array:
    """The Hessian if `exact`, else the expected information.

    With `only_linear`, just the rows and columns of N and q are filled in.
    """
    problem, first = point.problem, point.first
    n_f = 0 if only_linear else problem.n_f
    state = slice(problem.n_f - n_f, problem.n_state)
    jacobian, bends = point.state_jacobian(not only_linear)
    cells = jacobian.reshape(point.f.size, -1)
    weight = point.precision.copy() if point.shares else point.precision
    for k in point.shares:
        weight[k] = first.by_mu[k] if exact else 0.0
    sloped = weight * first.slope
    w0, w1, w2 = weight.sum(axis=0), sloped.sum(axis=0), (sloped * first.slope).sum(axis=0)
    if exact:
        w2 += _diagonal_in_log_f(point)
        if problem.curve is not None:
            lag = problem.data.spawning_lag * point.f
            w0 += first.by_spawners
            w1 -= first.by_spawners * lag
            w2 += first.by_spawners * lag**2

    hessian = np.zeros((len(point.z),) * 2)
    inner = cells.T @ (cells * w0.reshape(-1, 1))
    if n_f:
        x = point.f_design
        half = cells * w1.reshape(-1, 1)
        half[:, :n_f] += x * (w2.reshape(-1, 1) / 2)
        mixed = x.T @ half
        inner[:n_f] += mixed
        inner[:, :n_f] += mixed.T
    if exact:
        inner += (bends.T * first.bend_weights) @ bends
    hessian[state, state] = inner

    _add_sides(hessian, point, cells, weight, state, exact, only_linear)
    for k in point.shares:
        _add_summed_index(hessian, point, jacobian, k, state, exact)
    if problem.curve is not None:
        _add_curve(hessian, point, jacobian, state, exact)
    if exact:
        problem.parts.f.add_curvature(hessian, point.z, first.by_log_f.reshape(-1))
        for k, predictor in problem.curved_q:
            predictor.add_curvature(hessian, point.z, first.by_mu[k].reshape(-1))
    return hessian


def _diagonal_in_log_f(point: AgePoint) -> Array:
    """Terms linear in F have equal first and second derivatives in log F. The catch differs."""
    first = point.first
    bend = 1 / point.mortality**2 - first.inverse_growth * (1 + first.inverse_growth)
    return first.by_log_f + first.by_mu[0] * (point.f**2 * bend - 1)


def _add_sides(
    hessian: Array,
    point: AgePoint,
    cells: Array,
    weight: Array,
    state: slice,
    exact: bool,
    only_linear: bool,
) -> None:
    """The rows and columns of log q and log sd, as far as they go cell by cell."""
    problem = point.problem
    fleets, n_q = len(weight), problem.n_q
    count = n_q if only_linear else len(problem.side_row)
    side, fleet = point.side[:count], problem.side_fleet[:count]
    factors = np.zeros((2, *weight.shape))
    factors[0] = weight
    if exact:
        factors[1] = 2 * point.pull
        factors[1, list(point.shares)] = 0.0
    weighted = side * factors.reshape(2 * fleets, -1)[problem.side_row[:count]]
    across = weighted @ cells
    own = np.empty((count, count))
    own[:, :n_q] = weighted @ side[:n_q].T
    if not only_linear:
        slope = point.first.slope.reshape(fleets, -1)
        across[:, : problem.n_f] += (weighted * slope[fleet]) @ point.f_design
        spread = point.pull * point.residual if exact else problem.data.weights
        own[:n_q, n_q:] = own[n_q:, :n_q].T
        own[n_q:, n_q:] = 2 * (side[n_q:] * spread.reshape(fleets, -1)[fleet[n_q:]]) @ side[n_q:].T
    own *= problem.same_fleet[:count, :count]
    if problem.parts.shared_sd and not only_linear:  # Every fleet's sd is the one parameter.
        tie = np.eye(n_q + 1)[problem.side_index - problem.n_state]
        across, own = tie.T @ across, tie.T @ own @ tie
    place = slice(problem.n_state, problem.n_state + len(own))
    hessian[place, state], hessian[state, place], hessian[place, place] = across, across.T, own


def _sum_over_ages(
    point: AgePoint, jacobian: Array, share: Array, slope: Array, state: slice
) -> Array:
    """The Jacobian, by year, of the log of a sum over ages whose terms have these shares."""
    rows = np.zeros((share.shape[1], len(point.z)))
    rows[:, state] = np.einsum("ay,ayp->yp", share, jacobian)
    if state.start == 0:
        x = point.f_design.reshape(*share.shape, -1)
        rows[:, : point.problem.n_f] += np.einsum("ay,ayp->yp", share * slope, x)
    return rows


def _add_summed_index(
    hessian: Array, point: AgePoint, jacobian: Array, k: int, state: slice, exact: bool
) -> None:
    problem, share = point.problem, point.shares[k]
    rows = _sum_over_ages(point, jacobian, share, point.first.slope[k], state)
    q = point.side[problem.side_row == k].reshape(-1, *share.shape)
    rows[:, problem.parts.q[k - 1].span] = np.einsum("ay,pay->yp", share, q)
    pull = point.pull[k, 0]
    hessian += (rows.T * (point.precision[k, 0] + exact * pull)) @ rows
    if exact:
        variance = problem.parts.v[k]
        across = 2 * (variance.matrix[: len(pull)].T * pull) @ rows
        hessian[variance.span] += across
        hessian[:, variance.span] += across.T


def _add_curve(hessian: Array, point: AgePoint, jacobian: Array, state: slice, exact: bool) -> None:
    curve, first = point.problem.curve, point.first
    assert curve is not None
    slope = -point.problem.data.spawning_lag * point.f
    inputs = np.zeros((3, len(curve.offspring), len(point.z)))  # Jacobians of log SSB, a and b.
    inputs[0] = _sum_over_ages(point, jacobian, point.spawners, slope, state)[curve.parents]
    for rows, predictor in zip(inputs[1:], (curve.a, curve.b), strict=True):
        if predictor is not None:
            rows[:, predictor.span] = predictor.matrix[curve.offspring]
    deviation = -np.einsum("iy,iyp->yp", first.curve_first, inputs)
    deviation[:, state] += jacobian[0, curve.offspring]
    hessian += deviation.T @ deviation / curve.sd**2
    if exact:
        second = first.curve_second.copy()
        second[0, 0] -= first.curve_first[0]
        bent = np.einsum("ijy,jyp->iyp", second * first.curve_pull, inputs)
        hessian -= inputs.reshape(-1, len(point.z)).T @ bent.reshape(-1, len(point.z))
