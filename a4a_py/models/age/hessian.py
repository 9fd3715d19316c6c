"""The age model's Hessian, or its Gauss-Newton part.

Summed over fleets, a cell's observations have the second derivatives w₀, w₁ and w₂ in
(log N, log N), (log N, log F) and (log F, log F). Outside the plus group a cell depends only on
its own cohort, so the Hessian in log F is a small matrix for each cohort:

    M[a, b] = F[b]·u[a] for b < a,    M[a, a] = F[a]²·S[a] + w₂[a]

with S[a] the sum of w₀ over the cohort's older ages and u = F·S - w₁. The block for F is then
XᵀMX, X being the design, and the Jacobian of log N is never formed. The exact Hessian adds a
diagonal to w₂ from the reverse sweep. The plus group, each index that sums over ages, and the
stock-recruit curve add terms of rank one for each year.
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
    weight = point.precision.copy() if point.shares else point.precision
    for k in point.shares:
        weight[k] = first.by_mu[k] if exact else 0.0
    w0 = weight.sum(axis=0)
    if exact and problem.curve is not None:
        w0 += first.by_spawners
    half = np.zeros((len(point.z),) * 2)  # The Hessian is this plus its transpose.
    _add_states(
        half, point, w0, None if only_linear else _weights_of_f(point, weight, exact), exact
    )
    _add_sides(half, point, weight, exact, only_linear)
    hessian = half + half.T
    for k in point.shares:
        _add_summed_index(hessian, point, k, exact, not only_linear)
    if problem.curve is not None:
        _add_curve(hessian, point, exact, not only_linear)
    if exact:
        problem.parts.f.add_curvature(hessian, point.z, first.by_log_f.reshape(-1))
        for k, predictor in problem.curved_q:
            predictor.add_curvature(hessian, point.z, first.by_mu[k].reshape(-1))
    return hessian


def _add_states(
    half: Array, point: AgePoint, w0: Array, of_f: tuple[Array, Array] | None, exact: bool
) -> None:
    """The block of F, if its weights are given, and of recruits and initial numbers."""
    problem, grid, origins = point.problem, point.problem.grid, point.problem.origins
    n_f, n_state, (ages, years) = problem.n_f, problem.n_state, problem.shape
    cells = np.array([w0] if of_f is None else [w0, *of_f, point.f])
    weights = grid.along(cells)
    if problem.plusgroup:
        weights[..., -1] = 0.0
    half[n_f:n_state, n_f:n_state] = (origins * (weights[0].sum(axis=1) / 2)) @ origins.T
    inflow, dying = origins[:, :years], np.empty((0, years))
    if of_f is not None:
        x, f = point.f_by_cohort, weights[3]
        f_later = f * (weights[0] @ grid.older)
        u = f_later - weights[1]
        blocks = u[:, :, None] * f[:, None, :]
        blocks *= grid.older
        blocks.reshape(grid.count, -1)[:, :: ages + 1] = (f * f_later + weights[2]) / 2
        flat = grid.count * ages, n_f
        half[:n_f, :n_f] = x.reshape(flat).T @ (blocks @ x).reshape(flat)
        by_origin, by_inflow = (-np.array([u, f]).transpose(1, 0, 2) @ x).transpose(1, 0, 2)
        half[n_f:n_state, :n_f] = origins @ by_origin
        inflow = np.concatenate([by_inflow[:years].T, inflow])
        dying = point.f_design[:, -1] * point.f[-1]
    if not problem.plusgroup:
        return
    pooled = point.cohorts.pool(inflow, dying)
    state = slice(n_state - len(pooled), n_state)
    weighted = pooled * (w0[-1] / 2)
    if of_f is not None:
        oldest = point.f_design[:, -1]
        weighted[:n_f] += oldest * cells[1, -1]
        half[:n_f, :n_f] += (oldest * (cells[2, -1] / 2)) @ oldest.T
    block = weighted @ pooled.T
    if exact:  # Each year's log of a sum bends along the difference between its two terms.
        bends = inflow[:, 1:] - pooled[:, :-1]
        bends[:n_f] += dying[:, :-1]
        block += (bends * (point.first.bend_weights / 2)) @ bends.T
    half[state, state] += block


def _weights_of_f(point: AgePoint, weight: Array, exact: bool) -> tuple[Array, Array]:
    """w₁ and w₂."""
    first, sloped = point.first, weight * point.first.slope
    w1, w2 = sloped.sum(axis=0), (sloped * first.slope).sum(axis=0)
    if exact:
        # Terms linear in F have equal first and second derivatives in log F. The catch differs.
        bend = first.inverse_z**2 - first.inverse_growth * (1 + first.inverse_growth)
        w2 += first.by_log_f + first.by_mu[0] * (point.f**2 * bend - 1)
        if point.problem.curve is not None:
            lag = point.problem.data.spawning_lag * point.f
            w1 -= first.by_spawners * lag
            w2 += first.by_spawners * lag**2
    return w1, w2


def _add_sides(half: Array, point: AgePoint, weight: Array, exact: bool, only_linear: bool) -> None:
    """The rows of log q and log sd, as far as they go cell by cell."""
    problem = point.problem
    fleets, n_q, n_f, n_state = len(weight), problem.n_q, problem.n_f, problem.n_state
    count = n_q if only_linear else len(problem.side_row)
    side = point.side[:count]
    factors = np.zeros((2, *weight.shape))
    factors[0] = weight
    if exact:
        np.multiply(point.pull, 2, factors[1])
        for k in point.shares:
            factors[1, k] = 0.0
    weighted = side * factors.reshape(2 * fleets, -1).take(problem.side_row[:count], axis=0)
    own = np.empty((count, count))
    own[:, :n_q] = weighted @ side[:n_q].T
    if count > n_q:
        spread = (point.first.squares if exact else problem.data.weights).reshape(fleets, -1)
        own[:n_q, n_q:] = own[n_q:, :n_q].T
        own[n_q:, n_q:] = 2 * ((side[n_q:] * spread[problem.side_fleet[n_q:]]) @ side[n_q:].T)
    by_n = weighted.reshape(count, *problem.shape)
    by_f = by_n * point.first.slope.take(problem.side_fleet[:count], axis=0)
    rows = np.zeros((count, n_state + count))
    rows[:, n_f:n_state] = point.cohorts.backward(by_n, by_f, point.f) @ problem.origins.T
    rows[:, n_state:] = own * problem.same_fleet[:count, :count] / 2
    if not only_linear:
        rows[:, :n_f] = by_f.reshape(side.shape) @ point.f_design.reshape(n_f, point.f.size).T
        if problem.parts.shared_sd:  # Every fleet's sd is the one parameter.
            tie = np.eye(n_q + 1)[problem.side_index - n_state]
            rows = tie.T @ np.hstack([rows[:, :n_state], rows[:, n_state:] @ tie])
    half[n_state : rows.shape[1], : rows.shape[1]] = rows


def _add_summed_index(hessian: Array, point: AgePoint, k: int, exact: bool, with_f: bool) -> None:
    problem, share = point.problem, point.shares[k]
    columns = point.sum_over_ages(share, point.first.slope[k] if with_f else None)
    q = point.side[problem.side_row == k].reshape(-1, *share.shape)
    columns[problem.parts.q[k - 1].span] = np.einsum("ay,pay->py", share, q)
    pull = point.pull[k, 0]
    hessian += (columns * (point.precision[k, 0] + exact * pull)) @ columns.T
    if exact:
        variance = problem.parts.v[k]
        across = 2 * (variance.matrix[: len(pull)].T * pull) @ columns.T
        hessian[variance.span] += across
        hessian[:, variance.span] += across.T


def _add_curve(hessian: Array, point: AgePoint, exact: bool, with_f: bool) -> None:
    problem, first = point.problem, point.first
    curve = problem.curve
    assert curve is not None
    deviation, ssb = problem.by_recruits.copy(), None
    if curve.b is not None:
        slope = -problem.data.spawning_lag * point.f if with_f else None
        ssb = point.sum_over_ages(point.spawners, slope)[:, curve.parents]
        deviation -= ssb * first.curve_first[0]
    for at, (span, design) in enumerate(problem.curve_designs, 1):
        deviation[span] = design * -first.curve_first[at]
    hessian += (deviation / curve.sd**2) @ deviation.T
    if not exact or ssb is None:
        return
    second = first.curve_second * -first.curve_pull
    bent = ssb * (second[0, 0] + first.curve_first[0] * first.curve_pull)
    for at, (span, design) in enumerate(problem.curve_designs, 1):
        bent[span] = design * second[0, at]
        hessian[:, span] += (ssb * second[0, at]) @ design.T
        for other, (other_span, other_design) in enumerate(problem.curve_designs, 1):
            hessian[span, other_span] += (design * second[at, other]) @ other_design.T
    hessian += bent @ ssb.T
