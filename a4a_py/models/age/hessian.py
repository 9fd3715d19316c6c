"""The age model's Hessian, or its Gauss-Newton part.

With G the Jacobian of log N and X that of log F, the block for F and N is

    Gᵀ(w₀G + w₁X) + Xᵀ(w₁G + w₂X)

where w₀, w₁ and w₂ are sums over fleets by cell. Gᵀ is applied by a reverse sweep and not by a
product. The columns of G for recruits and initial numbers are never formed: outside the plus
group they only mark a cohort. The exact Hessian adds a diagonal to w₂, and has a rank-one term a
year for the plus group, for each index that sums over ages, and for the stock-recruit curve.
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
    n_f, n_state = problem.n_f, problem.n_state
    weight = point.precision.copy() if point.shares else point.precision
    for k in point.shares:
        weight[k] = first.by_mu[k] if exact else 0.0
    w0 = weight.sum(axis=0)
    if exact and problem.curve is not None:
        w0 += first.by_spawners
    hessian = np.zeros((len(point.z),) * 2)
    count = problem.n_q if only_linear else len(problem.side_row)
    weighted, own = _sides(point, weight, count, exact)

    # A row for each parameter of F, then of q and the variances: its pull on log N and log F.
    rows = 0 if only_linear else n_f
    by_n, by_f = np.empty((2, rows + count, *problem.shape))
    by_n[rows:] = weighted.reshape(count, *problem.shape)
    np.multiply(by_n[rows:], first.slope[problem.side_fleet[:count]], by_f[rows:])
    if rows:
        w1, w2 = _weights_of_f(point, weight, exact)
        x, g = point.f_design, point.by_fishing[0]
        scratch = x * w1
        np.add(np.multiply(g, w0, by_n[:rows]), scratch, by_n[:rows])
        np.add(np.multiply(g, w1, by_f[:rows]), np.multiply(x, w2, scratch), by_f[:rows])
    across = np.zeros((rows + count, n_state))
    across[:, n_f:] = point.cohorts.backward(by_n, by_f, point.f) @ problem.origins.T
    if rows:
        across[:, :n_f] = by_f.reshape(len(by_f), -1) @ x.reshape(n_f, -1).T
        hessian[:n_f, :n_state], hessian[:n_state, :n_f] = across[:n_f], across[:n_f].T
    across = across[rows:]
    if problem.parts.shared_sd and not only_linear:  # Every fleet's sd is the one parameter.
        tie = np.eye(problem.n_q + 1)[problem.side_index - n_state]
        across, own = tie.T @ across, tie.T @ own @ tie
    place = slice(n_state, n_state + len(own))
    hessian[place, :n_state], hessian[:n_state, place] = across, across.T
    hessian[place, place] = own

    oldest, bends = point.by_origins
    along = np.bincount(problem.cohort[:-1].reshape(-1), w0[:-1].reshape(-1), problem.n_cohorts)
    numbers = (problem.origins * along) @ problem.origins.T + (oldest * w0[-1]) @ oldest.T
    hessian[n_f:n_state, n_f:n_state] = numbers
    if exact and problem.plusgroup:
        bends = np.concatenate([point.by_fishing[1], bends])
        hessian[:n_state, :n_state] += (bends * first.bend_weights) @ bends.T
    for k in point.shares:
        _add_summed_index(hessian, point, k, exact, not only_linear)
    if problem.curve is not None:
        _add_curve(hessian, point, exact, not only_linear)
    if exact:
        problem.parts.f.add_curvature(hessian, point.z, first.by_log_f.reshape(-1))
        for k, predictor in problem.curved_q:
            predictor.add_curvature(hessian, point.z, first.by_mu[k].reshape(-1))
    return hessian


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


def _sides(point: AgePoint, weight: Array, count: int, exact: bool) -> tuple[Array, Array]:
    """For the first parameters of log q and log sd: their pull on each cell, and their block."""
    problem = point.problem
    fleets, n_q, side = len(weight), problem.n_q, point.side[:count]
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
    return weighted, own * problem.same_fleet[:count, :count]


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
