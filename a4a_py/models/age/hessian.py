"""The age model's Hessian, or its Gauss-Newton part.

The kernel gives what goes cell by cell. Each index that sums over ages, and the stock-recruit
curve, add terms of rank one for each year.
"""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array
from a4a_py.models.age import kernel
from a4a_py.models.age.kernel import arrays as rows
from a4a_py.models.age.likelihood import FirstOrder
from a4a_py.solver import linalg


class AgePoint(FirstOrder):
    """The solver's `Point` for the age model."""

    _hessian: Array | None = None

    def hessian(self) -> Array:
        if self._hessian is None:
            self._hessian = second_order(self, exact=True)
        return self._hessian

    def information(self) -> Array:
        return second_order(self, exact=False)

    def normal_matrix(self) -> Array:
        linear = self.problem.linear
        return linalg.block(second_order(self, exact=False, only_linear=True), linear, linear)


def second_order(point: AgePoint, *, exact: bool, only_linear: bool = False) -> Array:
    """The Hessian if `exact`, else the expected information.

    With `only_linear`, just the rows and columns of N and q are right.
    """
    problem, parts, fleets = point.problem, point.problem.parts, point.fleets
    point.gradient()
    hessian = np.empty((len(point.z if problem.sources is None else problem.sources),) * 2)
    kernel.sweeps.hessian(
        problem.fixed, point.cells, fleets, point.designs, exact, only_linear, hessian
    )
    if problem.sources is not None:
        edges = problem.sources.searchsorted(np.arange(len(point.z)))
        hessian = np.add.reduceat(np.add.reduceat(hessian, edges, 0), edges, 1)
    ssb = None
    if problem.summed:
        shares = fleets[rows.SHARE].take(problem.summed, 0)
        lags = problem.fixed.observed[rows.LAG].take(problem.summed, 0)
        sums = point.sum_jacobians(shares, shares * lags * -point.f)
        for k, jacobian in zip(problem.data.summed, sums, strict=False):
            _add_summed_index(hessian, point, k, jacobian, exact)
        ssb = sums[-1] if problem.has_ssb else None
    if problem.curve is not None:
        _add_curve(hessian, point, ssb, exact)
    if exact:
        if parts.f.curves:
            parts.f.add_curvature(hessian, point.z, point.cells[rows.BY_LOG_F].reshape(-1))
        for k, predictor in problem.curved_q:
            predictor.add_curvature(hessian, point.z, fleets[rows.BY_MU, k].reshape(-1))
    return hessian


def _add_summed_index(hessian: Array, point: AgePoint, k: int, by_z: Array, exact: bool) -> None:
    """`by_z` is the Jacobian of the index, a row a year, as yet without its q."""
    problem, share = point.problem, point.fleets[rows.SHARE, k]
    q = point.designs.side[point.designs.side_row == k].reshape(-1, *share.shape)
    by_z[:, problem.parts.q[k - 1].span] = np.einsum("ay,pay->yp", share, q)
    precision = point.fleets[rows.PRECISION, k, 0]
    score = precision * (problem.data.log_values[k, 0] - point.mu[k, 0])
    hessian += (by_z.T * (precision + exact * score)) @ by_z
    if exact:
        variance = problem.parts.v[k]
        across = 2 * (variance.matrix[: len(score)].T * score) @ by_z
        hessian[variance.span] += across
        hessian[:, variance.span] += across.T


def _add_curve(hessian: Array, point: AgePoint, ssb: Array | None, exact: bool) -> None:
    """`ssb` is the Jacobian of log SSB, a row a year, if the curve depends on it."""
    curve, recruits = point.problem.curve, point.problem.parts.recruits
    assert curve is not None
    first = point.curve_first[..., None]
    if ssb is None:
        deviation = np.zeros((len(curve.offspring), len(hessian)))
    else:
        ssb = ssb.take(curve.parents, 0)
        deviation = ssb * -first[0]
    deviation[:, recruits.span] += point.problem.offspring
    for at, (span, design) in enumerate(curve.designs, 1):
        deviation[:, span] = design * -first[at]
    hessian += deviation.T.dot(deviation / curve.sd**2)
    if not exact or ssb is None:
        return
    score = point.curve_score[:, None]
    second = point.curve_second[..., None] * -score
    second[0, 0] += first[0] * score
    curved = ssb * second[0, 0]
    for at, (span, design) in enumerate(curve.designs, 1):
        curved[:, span] = design * second[0, at]
        row = ssb * second[0, at]
        for other, (other_span, other_design) in enumerate(curve.designs, 1):
            row[:, other_span] = other_design * second[at, other]
        hessian[span] += design.T.dot(row)
    hessian += ssb.T.dot(curved)
