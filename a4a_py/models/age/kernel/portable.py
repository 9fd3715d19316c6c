"""The sweeps over cells, in NumPy. The C module has the same four functions.

With n = log N, n[a, y] = n[a-1, y-1] - Z[a-1, y-1], and a plus group adds its own survivors to
that inflow. `forward` follows the cohorts to the objective, and `backward` carries its
derivatives back along them.

The Hessian is the derivative of that gradient. Each parameter's effect on log N is pushed
forward, weighed by the cell's second derivatives, and pulled back. Summed over fleets, those are
w₀, w₁ and w₂ in (log N, log N), (log N, log F) and (log F, log F), so more surveys add little.
"""

from __future__ import annotations

import math

import numpy as np

from a4a_py.arrays import Array, greatest
from a4a_py.biology.baranov import mean_survival
from a4a_py.models.age.kernel import arrays as rows
from a4a_py.models.age.kernel.arrays import Data, Designs, Offsets


def forward(
    data: Data, cells: Array, fleets: Array, designs: Designs, offsets: Offsets, x: Array
) -> float:
    """The objective without its constant, at coefficients x, or infinity if F is absurd.

    It fills in the point, but for what `backward` does. Any further elements of x are ignored.
    """
    of_f, of_n, of_sides = _spans(designs)
    cells[rows.LOG_F].flat = log_f = designs.f.dot(x[of_f]) + offsets.f
    sides = fleets[: rows.LOG_SD + 1].reshape(offsets.side.shape)
    ((designs.side_row == np.arange(len(sides))[:, None]) * x[of_sides]).dot(designs.side, sides)
    sides += offsets.side
    f = np.exp(cells[rows.LOG_F], cells[rows.F])
    z, n = np.maximum(f + data.m, 1e-300), cells[rows.LOG_N]
    _place_origins(n, designs.origins.dot(x[of_n]) + offsets.origins)
    for age in range(1, len(n)):
        np.subtract(n[age - 1, :-1], z[age - 1, :-1], n[age, 1:])
    if data.plusgroup:
        # Carried back to the first year's start, the plus group is a plain running sum.
        elapsed = z[-1].cumsum() - z[-1]
        inflow = n[-1] + elapsed
        running = np.logaddexp.accumulate(inflow)
        np.exp(inflow - running, cells[rows.PLUS, 0])
        np.subtract(running, elapsed, n[-1])
    by_z, by_growth = f / z, f / np.expm1(z)
    cells[rows.CATCH_SLOPE] = 1 + by_growth - by_z
    cells[rows.CATCH_CURVATURE] = by_z**2 - by_growth * (f + by_growth) - 1

    (log_values, weights, lag), mu, summed = (
        data.observed,
        fleets[rows.MU],
        data.summed.nonzero()[0],
    )
    mu -= lag * f
    np.add(cells[rows.LOG_F], np.log(mean_survival(z)), mu[0])
    mu += n
    for k in summed:
        top = mu[k].max(axis=0)
        parts = np.exp(mu[k] - top)
        total = parts.sum(axis=0)
        mu[k, 0], fleets[rows.SHARE, k] = top + np.log(total), parts / total
    log_sd, misfit = (
        fleets[rows.LOG_SD] * (weights > 0),
        mu - log_values,
    )  # An unseen sd may overflow.
    precision = np.multiply(weights, np.exp(-2 * log_sd), fleets[rows.PRECISION])
    squares = np.multiply(precision, misfit, fleets[rows.BY_MU]) * misfit
    np.subtract(weights, squares, fleets[rows.BY_LOG_SD])
    for k in summed:
        fleets[rows.BY_MU, k] = fleets[rows.BY_MU, k, 0] * fleets[rows.SHARE, k]
    value = float(squares.sum() / 2 + np.vdot(weights, log_sd))
    return value if greatest(log_f) < rows.MAX_LOG_F else math.inf


def backward(data: Data, cells: Array, fleets: Array, designs: Designs, out: Array) -> None:
    """From BY_MU to BY_LOG_F, and to the gradient in `out`, which is zero past the designs."""
    by_n = fleets[rows.BY_MU].sum(axis=0)
    (fleets[rows.BY_MU] * _fleet_slopes(data, cells)).sum(axis=0, out=cells[rows.BY_LOG_F])
    total = _Cohorts(data, cells).adjoint(by_n[..., None], cells[rows.BY_LOG_F, ..., None])
    of_f, of_n, of_sides = _spans(designs)
    partials = fleets[rows.BY_MU : rows.BY_LOG_SD + 1].reshape(-1, len(designs.f))
    out[of_f] = cells[rows.BY_LOG_F].reshape(-1).dot(designs.f)
    out[of_n] = total[:, 0].dot(designs.origins)
    out[of_sides] = np.vecdot(partials[designs.side_row], designs.side)
    out[of_sides.stop :] = 0.0
    if data.plusgroup:
        cells[rows.PLUS, 1] = by_n[-1] * (1 - cells[rows.PLUS, 0])


def hessian(
    data: Data,
    cells: Array,
    fleets: Array,
    designs: Designs,
    exact: bool,
    only_linear: bool,
    out: Array,
) -> None:
    """The Hessian if `exact`, else the information, without summed fleets' terms of rank one.

    With `only_linear`, all but the rows and columns of origins and log q are zero.
    """
    cohorts, slope = _Cohorts(data, cells), _fleet_slopes(data, cells)
    of_f, of_n, _ = _spans(designs)
    n_f, n_state = of_f.stop, of_n.stop
    summed = data.summed[:, None, None]
    weight = np.where(summed, fleets[rows.BY_MU] * exact, fleets[rows.PRECISION])
    w0, w1, w2 = (term.sum(axis=0) for term in (weight, weight * slope, weight * slope**2))
    if exact:  # Terms linear in F have equal first and second derivatives in log F.
        w2 += cells[rows.BY_LOG_F] + fleets[rows.BY_MU, 0] * cells[rows.CATCH_CURVATURE]
    out[:] = 0.0

    def fill(columns: slice, by_n: Array, by_f: Array | None, gap: Array | None = None) -> None:
        out[of_n, columns] = designs.origins.T @ cohorts.adjoint(by_n, by_f, gap if exact else None)
        if by_f is not None:
            out[of_f, columns] = designs.f.T @ by_f.reshape(len(designs.f), -1)
        out[columns, :n_state] = out[:n_state, columns].T

    n, gap = cohorts.tangent(designs.origins, fished=False)
    n *= w0[..., None]
    fill(of_n, n, None, gap)
    if n_f and not only_linear:
        x = designs.f.reshape(*w0.shape, n_f)
        n, gap = cohorts.tangent(x, fished=True)
        by_f = w1[..., None] * n
        by_f += w2[..., None] * x
        n *= w0[..., None]
        n += w1[..., None] * x
        fill(of_f, n, by_f, gap)

    count = len(weight)
    n_q = int(np.count_nonzero(designs.side_row < count))
    side_row = designs.side_row[: n_q if only_linear else None]
    side, fleet = designs.side[: len(side_row)], side_row % count
    if not len(side_row):
        return
    across = np.where(summed, 0.0, -2 * exact * fleets[rows.BY_MU])
    by_n = side * np.concatenate([weight, across]).reshape(2 * count, -1)[side_row]
    spread = (data.observed[rows.WEIGHT] - exact * fleets[rows.BY_LOG_SD]).reshape(count, -1)
    own = np.empty((len(side_row), len(side_row)))
    own[:n_q] = side[:n_q] @ by_n.T
    own[n_q:, :n_q] = own[:n_q, n_q:].T
    own[n_q:, n_q:] = 2 * (side[n_q:] * spread[fleet[n_q:]]) @ side[n_q:].T
    sides = slice(n_state, n_state + len(side_row))
    out[sides, sides] = own * (fleet == fleet[:, None])
    by_f = (by_n * slope.reshape(count, -1)[fleet]).T.reshape(*w0.shape, -1)
    fill(sides, by_n.T.reshape(by_f.shape), None if only_linear else by_f)


def sum_jacobians(
    data: Data,
    cells: Array,
    fleets: Array,
    designs: Designs,
    shares: Array,
    slopes: Array,
    out: Array,
) -> None:
    """For each i and year, the Jacobian of the sum over ages of shares[i]·log N + slopes[i]·log F.

    `out` is (i, years, parameters), and zero past those of F and the origins.
    """
    cohorts, n_f = _Cohorts(data, cells), designs.f.shape[1]
    x = designs.f.reshape(*data.m.shape, n_f)

    def summed(weights: Array, terms: Array) -> Array:
        return (weights.transpose(2, 0, 1) @ terms.transpose(1, 0, 2)).transpose(1, 0, 2)

    out[:] = 0.0
    out[..., :n_f] = summed(shares, cohorts.tangent(x, fished=True)[0]) + summed(slopes, x)
    numbers = summed(shares, cohorts.tangent(designs.origins, fished=False)[0])
    out[..., n_f : n_f + numbers.shape[2]] = numbers


def _spans(designs: Designs) -> tuple[slice, slice, slice]:
    """The places of the coefficients of F, the origins and the sides."""
    n_f = designs.f.shape[1]
    n_state = n_f + designs.origins.shape[1]
    return slice(0, n_f), slice(n_f, n_state), slice(n_state, n_state + len(designs.side))


def _fleet_slopes(data: Data, cells: Array) -> Array:
    """The derivative of each fleet's μ in log F."""
    slope = data.observed[rows.LAG] * -cells[rows.F]
    slope[0] = cells[rows.CATCH_SLOPE]
    return slope


def _place_origins(n: Array, origins: Array) -> None:
    n[:0:-1, 0], n[0] = origins[: len(n) - 1], origins[len(n) - 1 :]


class _Cohorts:
    """Derivatives along the cohorts at one point, as (ages, years, parameters)."""

    def __init__(self, data: Data, cells: Array) -> None:
        self.f, self.carry = cells[rows.F, ..., None], None
        if data.plusgroup:
            self.fresh, self.gap_curvature = cells[rows.PLUS, :2, :, None]
            z = cells[rows.F, -1] + data.m[-1]
            running = cells[rows.LOG_N, -1] + z.cumsum() - z
            # [y, j]: the share of year y's plus group that was already in it in year j.
            gap = np.maximum(-np.abs(running - running[:, None]), -200.0)
            self.carry = np.exp(gap, gap) * np.tri(len(z))

    def tangent(self, design: Array, *, fished: bool) -> tuple[Array, Array | None]:
        """Those of log N and the plus group's gap: from log F's if `fished`, else the origins'."""
        f, n = self.f, np.zeros((*self.f.shape[:2], design.shape[-1]))
        if fished:
            np.multiply(design[:-1, :-1], -f[:-1, :-1], n[1:, 1:])
        else:
            _place_origins(n, design)
        for age in range(1, len(n)):
            n[age, 1:] += n[age - 1, :-1]
        if self.carry is None:
            return n, None
        dying = f[-1, :-1] * design[-1, :-1] if fished else 0.0
        source = n[-1] * self.fresh
        source[1:] -= (1 - self.fresh[1:]) * dying
        pooled = self.carry @ source
        gap = n[-1, 1:] - pooled[:-1] + dying
        n[-1] = pooled
        return n, gap

    def adjoint(self, by_n: Array, by_f: Array | None, gap: Array | None = None) -> Array:
        """From partial derivatives in log N to total ones in each origin.

        In place, it adds their effect to `by_f`, and leaves in the last row of `by_n` those in
        the plus group's inflow.
        """
        if self.carry is not None:
            curved = 0.0 if gap is None else self.gap_curvature[1:] * gap
            by_n[-1, :-1] -= curved
            pooled = self.carry.T @ by_n[-1]
            np.multiply(pooled, self.fresh, by_n[-1])
            by_n[-1, 1:] += curved
            if by_f is not None:
                by_f[-1, :-1] -= (pooled[1:] - by_n[-1, 1:]) * self.f[-1, :-1]
        for age in range(len(by_n) - 1, 0, -1):
            by_n[age - 1, :-1] += by_n[age, 1:]
        if by_f is not None:
            by_f[:-1, :-1] -= by_n[1:, 1:] * self.f[:-1, :-1]
        return np.concatenate([by_n[:0:-1, 0], by_n[0]])
