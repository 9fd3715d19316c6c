"""Correlations among standardised residuals, and the entries of their inverse P.

A correlation's parameters are the inverse hyperbolic tangents of numbers between -1 and 1. Its
matrix is written for complex parameters with a leading axis, which gives exact derivatives by the
complex step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from a4a_py.arrays import Array, IntArray

STEP = 1e-30


class Structure(NamedTuple):
    """A correlation matrix as a function of its parameters. If `markov`, P is tridiagonal."""

    matrix: Callable[[np.ndarray], np.ndarray]
    markov: bool = False


def independent(size: int) -> Structure:
    return Structure(lambda x: np.broadcast_to(np.eye(size), (len(x), size, size)), True)


def autoregressive(gaps: Array, which: IntArray) -> Structure:
    """Neighbours i and i + 1 have the correlation rho[which[i]] to the power gaps[i]."""
    size, whole = len(gaps) + 1, bool((gaps == gaps.round()).all())
    later = np.arange(size)[:, None] > np.arange(size)

    def matrix(x: np.ndarray) -> np.ndarray:
        links = np.ones((len(x), size, 1), x.dtype)
        links[:, 1:, 0] = np.tanh(x)[:, which] ** (gaps.astype(int) if whole else gaps)
        products = np.where(later, links, 1.0).cumprod(axis=1)
        return products * products.transpose(0, 2, 1)

    return Structure(matrix, True)


def equal(size: int) -> Structure:
    """Every pair has the one correlation."""
    return Structure(lambda x: np.eye(size) + (1 - np.eye(size)) * np.tanh(x)[..., None])


def unstructured(size: int) -> Structure:
    """Any matrix, from the partial correlation of each pair i < j given all before i."""
    rows, columns = np.triu_indices(size, 1)

    def matrix(x: np.ndarray) -> np.ndarray:
        partial = np.zeros((len(x), size, size), x.dtype)
        partial[:, rows, columns] = np.tanh(x)
        left = np.ones(partial.shape, x.dtype)
        left[:, 1:] = np.sqrt(1 - partial[:, :-1] ** 2).cumprod(axis=1)
        upper = (partial + np.eye(size)) * left
        return upper.transpose(0, 2, 1) @ upper

    return Structure(matrix)


class Correlated:
    """Residuals on a grid of times by classes, where -1 is a gap.

    Within a time they follow `structure`, whose parameters are the graph's `inputs`, or none
    for -1, plus `known`. If `serial`, the last parameter is an AR(1) over times, with no gaps.
    """

    def __init__(
        self, rows: IntArray, structure: Structure, inputs: IntArray, known: Array, serial: bool
    ) -> None:
        self.rows = rows = rows[(rows >= 0).any(axis=1)]
        self.structure, self.inputs, self.known, self.serial = structure, inputs, known, serial
        self._last: tuple[bytes, Precision] | None = None
        self.free = np.flatnonzero(inputs >= 0)
        present = rows >= 0
        codes = np.packbits(present, axis=1).view(f"V{-(-rows.shape[1] // 8)}")[:, 0]
        _, first, self.pattern = np.unique(codes, return_index=True, return_inverse=True)
        self.counts, masks = np.bincount(self.pattern), present[first]
        self.mask = masks[:, :, None] & masks[:, None, :]
        self.padding = np.eye(rows.shape[1]) * ~self.mask
        rank = masks.cumsum(axis=1)
        linked = self.mask & (
            (abs(rank[:, :, None] - rank[:, None, :]) <= 1) | (not structure.markov)
        )
        time, i, j = linked[self.pattern].nonzero()
        other, self.lag = time, np.zeros(len(time), np.int64)
        if serial:  # Which of the three values in an AR(1)'s inverse an entry takes.
            on = np.flatnonzero(time < len(rows) - 1)
            inner = (time > 0).astype(int) + (time < len(rows) - 1)
            self.lag = np.concatenate([inner, np.full(2 * len(on), 3)])
            other = np.concatenate([time, time[on] + 1, time[on]])
            time = np.concatenate([time, time[on], time[on] + 1])
            i, j = (np.concatenate([each, each[on], each[on]]) for each in (i, j))
        self.pairs = np.array([rows[time, i], rows[other, j]])
        self.places = np.ravel_multi_index((self.pattern[time], i, j), self.mask.shape)

    def at(self, x: Array) -> Precision:
        """At the graph's inputs x."""
        values = self.known + x[self.inputs] * (self.inputs >= 0)
        last = self._last  # A difference of the gradient leaves most correlations as they were.
        if last is None or last[0] != values.tobytes():
            last = self._last = values.tobytes(), Precision(self, values)
        return last[1]


class Precision:
    """P's entries and the log-determinant of its inverse R, with derivatives in each free input."""

    def __init__(self, group: Correlated, x: Array) -> None:
        self.group, count = group, len(group.free)
        steps = np.tile(x.astype(complex), (max(count, 1), 1))
        steps[np.arange(count), group.free] += STEP * 1j
        whole = group.structure.matrix(steps[:, : len(x) - group.serial])
        self.matrix, self.rho = whole[0].real, 0.0
        self.matrices = self.matrix * group.mask + group.padding
        inverse = np.linalg.inv(self.matrices)
        changed = inverse @ (whole[:count, None].imag * (group.mask / STEP))
        self.values = inverse.reshape(-1).take(group.places)
        self.slopes = -(changed @ inverse).reshape(count, inverse.size).take(group.places, 1)
        signs, logs = np.linalg.slogdet(self.matrices)
        self.log_determinant = float(logs @ group.counts) if signs.min() > 0 else np.nan
        self.log_slopes = changed.trace(axis1=2, axis2=3) @ group.counts
        if group.serial:
            rho = np.tanh(steps[:, -1:])
            left, self.rho = 1 - rho**2, float(rho[0, 0].real)
            across = (np.hstack([left, 1 + 0 * rho, 1 + rho**2, -rho]) / left).take(group.lag, 1)
            self.slopes = self.slopes * across[0].real + self.values * across[:count].imag / STEP
            self.values = self.values * across[0].real
            logs = np.log(left[:, 0]) * (group.rows.size - group.rows.shape[1])
            self.log_determinant += logs[0].real
            self.log_slopes = self.log_slopes + logs[:count].imag / STEP

    def correlate(self, columns: Array, out: Array) -> None:
        """Put R times the columns in this group's rows of `out`."""
        rows, present = self.group.rows, self.group.rows >= 0
        product = self.matrix @ (columns[rows] * present[..., None])
        if self.rho:
            forward, backward = product.copy(), product.copy()
            for time in range(1, len(rows)):
                forward[time] += self.rho * forward[time - 1]
                backward[-1 - time] += self.rho * backward[-time]
            product = forward + backward - product
        out[rows[present]] = product[present]

    def whitening(self, size: int) -> coo_array:
        """The L with LᵀL = P whose rows are each residual's innovation, given those before it."""
        group = self.group
        roots = (np.linalg.inv(np.linalg.cholesky(self.matrices)) * group.mask)[group.pattern]
        time, i, j = np.tril(roots).nonzero()
        values, rows, columns = roots[time, i, j], group.rows[time, i], group.rows[time, j]
        if self.rho:
            later = time > 0
            values = values / np.where(later, np.sqrt(1 - self.rho**2), 1.0)
            columns = np.append(columns, group.rows[time[later] - 1, j[later]])
            values, rows = (
                np.append(values, -self.rho * values[later]),
                np.append(rows, rows[later]),
            )
        return coo_array((values, (rows, columns)), (size, size))
