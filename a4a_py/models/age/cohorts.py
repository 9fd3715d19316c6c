"""Log numbers at age, and their derivatives by sums along cohorts.

Arrays end in (ages, years), and derivatives put their parameters first. With n = log N,

    n[a, y] = n[a-1, y-1] - Z[a-1, y-1]

and a plus group adds its own survivors to that inflow. Cohorts are numbered from the oldest in
the first year to the last year's recruits; a cohort's origin is its first log N.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from a4a_py.arrays import Array


class Grid:
    """Turns (ages, years) into (cohorts, ages), zero outside the years, and back."""

    def __init__(self, ages: int, years: int) -> None:
        self.count = ages + years - 1
        age = np.arange(ages)
        year = np.arange(self.count)[:, None] + age - (ages - 1)
        inside = (year >= 0) & (year < years)
        self._inside, self._cell = inside.astype(float), (age * years + year) * inside
        self.cohort = np.arange(years) + age[::-1, None]
        self._place = self.cohort * ages + age[:, None]
        self.older = np.tri(ages, k=-1)  # Times this on the right, a sum over the older ages.
        self.earlier = np.tri(years).T

    def along(self, cells: Array) -> Array:
        return (
            cells.reshape(*cells.shape[:-2], self._place.size).take(self._cell, -1) * self._inside
        )

    def rows_along(self, matrix: Array) -> Array:
        """A matrix with a row a cell, as (cohorts, ages, columns)."""
        rows = matrix.take(self._cell, axis=0)
        rows[self._inside == 0] = 0.0
        return rows

    def across(self, cohorts: Array) -> Array:
        return cohorts.reshape(*cohorts.shape[:-2], self._cell.size).take(self._place, -1)


class Cohorts:
    """The numbers that follow from each cohort's origin and from mortality."""

    def __init__(self, grid: Grid, origins: Array, z: Array, plusgroup: bool) -> None:
        self.grid, self.plusgroup = grid, plusgroup
        self.log_n = n = grid.across(origins[:, None] - grid.along(z) @ grid.older.T)
        if plusgroup:
            # Carried back to the first year's start, the plus group is a plain running sum.
            elapsed = z[-1].cumsum() - z[-1]
            inflow = n[-1] + elapsed
            self._running = np.logaddexp.accumulate(inflow)
            self.fresh = np.exp(inflow - self._running)  # The share that has just arrived.
            self.stayed = 1 - self.fresh[1:]
            np.subtract(self._running, elapsed, n[-1])

    @cached_property
    def _carry(self) -> Array:
        """[j, y]: the share of year y's plus group that was already in it in year j."""
        gap = np.maximum(-np.abs(self._running[:, None] - self._running), -200.0)
        return np.exp(gap, gap) * self.grid.earlier

    def _pool_back(self, pull: Array) -> Array:
        """pull @ carry.T. One row costs less as a recursion."""
        if pull.ndim > 1:
            return pull @ self._carry.T
        band = np.zeros((len(pull), 2))
        np.negative(self.stayed, band[:-1, 1])
        return dtbtrs(band.T, pull, "L", "T", "U")[0]

    def backward(self, by_n: Array, by_f: Array, f: Array) -> Array:
        """From partial derivatives in log N to total ones in each cohort's origin.

        In place, it adds their effect to `by_f`, the derivatives in log F, and puts the total
        derivatives in the plus group's inflow in the last row of `by_n`.
        """
        if self.plusgroup:
            pooled = self._pool_back(by_n[..., -1, :])
            np.multiply(pooled, self.fresh, by_n[..., -1, :])
            by_f[..., -1, :-1] -= pooled[..., 1:] * (self.stayed * f[-1, :-1])
        along = self.grid.along(by_n)
        later = (along.reshape(-1, len(f)) @ self.grid.older).reshape(along.shape)
        by_f -= self.grid.across(later) * f
        return later[..., 0] + along[..., 0]

    def pool(self, inflow: Array, dying: Array) -> Array:
        """The Jacobian of the plus group's log N, from those of its inflow and its own Z.

        `dying` covers the first parameters only.
        """
        source = inflow * self.fresh
        source[: len(dying), 1:] -= self.stayed * dying[:, :-1]
        return source @ self._carry

    def forward(self, x: Array, f: Array) -> Array:
        """The Jacobian of log N, from x, that of log F."""
        jacobian = np.zeros(x.shape)
        np.multiply(x[:, :-1, :-1], -f[:-1, :-1], jacobian[:, 1:, 1:])
        for age in range(2, len(f)):
            jacobian[:, age, 1:] += jacobian[:, age - 1, :-1]
        if self.plusgroup:
            jacobian[:, -1] = self.pool(jacobian[:, -1], x[:, -1] * f[-1])
        return jacobian
