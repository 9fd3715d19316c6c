"""Residuals that are independent and standard normal if the model is right, and draws of them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import coo_array, csr_array

from a4a_py.arrays import Array, IntArray
from a4a_py.solver import linalg
from a4a_py.solver.latent.joint import JointPoint

# A state with a flat prior starts with this variance about its estimate. A prediction that keeps
# `UNKNOWN` of it, on the scale of the data, rests on no earlier data.
DIFFUSE, UNKNOWN = 1e4, 1e2


def whitening(point: JointPoint) -> csr_array:
    """L, for which each element of L e is that residual's innovation given those before it."""
    joint = point.joint
    whole = coo_array((np.ones(len(joint.alone)), (joint.alone, joint.alone)), (joint.count,) * 2)
    return csr_array(sum((each.whitening(joint.count) for each in point.setting.precisions), whole))


def correlated_noise(point: JointPoint, rng: np.random.Generator) -> Array:
    """A draw of e: standard normal, with the model's correlations."""
    noise = whitening(point).T @ rng.standard_normal(point.joint.count)  # Its covariance is P.
    drawn = noise[:, None].copy()
    for each in point.setting.precisions:
        each.correlate(noise[:, None], drawn)
    return drawn[:, 0]


def one_step_ahead(point: JointPoint) -> Array:
    """Each observation's standardised error of prediction, by one pass of a Kalman filter.

    The model is linearised about the point. The filter holds the states that later residuals
    still involve, and the random effects of the border. All other parameters stay as they are.
    """
    joint, tape, residuals = point.joint, point.joint.tape, point.joint.residuals
    parts = point.entries[len(tape.entry_rows) :], tape.output_columns, tape.output_pointers
    white = whitening(point)
    jacobian, e = white @ csr_array(parts, (joint.count, tape.inputs)), white @ point.e
    effects = np.r_[(np.empty(0, int), *(columns for columns, _ in point.setting.penalties))]
    effects = effects[~joint.parameters.fixed[effects]]
    # In order of time, with each time's processes before its observations.
    is_observed = np.arange(joint.count) < residuals.observed
    order = np.lexsort((is_observed, residuals.time))
    times = np.arange(residuals.time.max() + 2)
    edges = np.searchsorted(
        2 * residuals.time[order] + is_observed[order], np.arange(2 * len(times))
    )
    jacobian, e = jacobian[order], e[order]
    on_border = jacobian[:, joint.states :] @ joint.design[:, effects]
    band = _Rows(jacobian[:, : joint.states])
    ends = np.searchsorted(residuals.state_time, times, side="right")
    count, first, found = len(effects), 0, np.empty(joint.count)
    # The information and the gradient, of the border and then the states that are held.
    information = point.named_curvature()[np.ix_(effects, effects)]
    gradient = point.slope[effects]
    for time in times[:-1]:
        start, middle, stop = edges[2 * time : 2 * time + 3]
        held, size = len(information), count + ends[time] - first
        wider = np.eye(size) / DIFFUSE
        wider[:held, :held] = information
        rows = np.hstack([on_border[start:stop], band.dense(start, stop, first, ends[time])])
        process, seen = rows[: middle - start], rows[middle - start :]
        information = wider + process.T @ process
        gradient = np.append(gradient, np.zeros(size - held)) + e[start:middle] @ process
        if len(seen):
            found[order[middle:stop]] = _innovations(
                information, gradient, seen, e[middle:stop], point.log_sd[order[middle:stop]]
            )
            information, gradient = information + seen.T @ seen, gradient + e[middle:stop] @ seen
        done = min(band.needed[stop], ends[time]) - first
        information, gradient = _without(information, gradient, slice(count, count + done))
        first += done
    return found[: residuals.observed]


class _Rows:
    """A sparse matrix, read in dense blocks. No row from i on uses a column before needed[i]."""

    def __init__(self, matrix: csr_array) -> None:
        self.matrix = matrix
        self.row = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        firsts = np.full(matrix.shape[0] + 1, matrix.shape[1])
        np.minimum.at(firsts, self.row, matrix.indices)
        self.needed = np.minimum.accumulate(firsts[::-1])[::-1]

    def dense(self, start: int, stop: int, first: int, last: int) -> Array:
        block, own = (
            np.zeros((stop - start, last - first)),
            slice(*self.matrix.indptr[[start, stop]]),
        )
        block[self.row[own] - start, self.matrix.indices[own] - first] = self.matrix.data[own]
        return block


def _innovations(
    information: Array, gradient: Array, rows: Array, e: Array, log_sd: Array
) -> Array:
    if (factor := linalg.cholesky(information)) is None:
        return np.full(len(e), np.nan)
    half = linalg.half_solve(factor, rows.T)
    expected = e - linalg.half_solve(factor, gradient) @ half
    upper = np.asarray(np.linalg.qr(np.vstack([half, np.eye(len(e))]), mode="r"))
    upper *= np.sign(upper.diagonal())[:, None]
    known = upper.diagonal() ** 2 * np.exp(2 * log_sd) < UNKNOWN
    return np.where(known, lapack.dtrtrs(upper, expected, 0, 1)[0], np.nan)


def _without(information: Array, gradient: Array, gone: slice) -> tuple[Array, Array]:
    """With some variables integrated out."""
    if gone.start == gone.stop:
        return information, gradient
    kept = np.r_[: gone.start, gone.stop : len(gradient)]
    across = information[gone, kept]
    solved = np.linalg.solve(information[gone, gone], across)
    return information[np.ix_(kept, kept)] - across.T @ solved, gradient[kept] - gradient[
        gone
    ] @ solved


def drawn_innovations(point: JointPoint, rng: np.random.Generator) -> Array:
    """The innovations at one draw of the states. At their mode they would be too small."""
    joint = point.joint
    if (factor := point.factorise() or point.factorise(exact=False)) is None:
        return np.full(joint.count, np.nan)
    change = joint.spread(factor.spread(rng.standard_normal(len(joint.inner))))
    return whitening(point) @ (point.e + point.at.tangent(change)[joint.tape.outputs])


def with_new_states(point: JointPoint, own_state: IntArray, rng: np.random.Generator) -> Array:
    """z with the processes drawn afresh. Residual i rises one for one with its `own_state`."""
    joint, noise = point.joint, correlated_noise(point, rng)
    noise *= joint.residuals.weight > 0
    for time in range(joint.residuals.time.max() + 1):
        rows = np.flatnonzero((joint.residuals.time == time) & (own_state >= 0))
        for _ in range(3):  # Survival may follow a process, and recruits that year's survivors.
            step = np.zeros(len(joint.inner))
            step[own_state[rows]] = (noise[rows] - point.e[rows]) * np.exp(point.log_sd[rows])
            point = point.moved(step)
    return point.z
