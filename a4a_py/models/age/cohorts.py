"""Log numbers at age, and their derivatives by one sweep forward or back.

Arrays have ages down and years across. With n = log N,

    n[a, y] = n[a-1, y-1] - Z[a-1, y-1]

and a plus group adds its own survivors to that inflow.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from a4a_py.arrays import Array


@cache
def _lower_triangle(size: int) -> Array:
    return np.tri(size)


class Cohorts:
    """The numbers that follow from log recruits by year, log initial numbers and mortality."""

    def __init__(self, recruits: Array, initial: Array, z: Array, plusgroup: bool) -> None:
        self.plusgroup = plusgroup and len(z) > 1
        self.log_n = n = np.empty_like(z)
        n[0], n[1:, 0] = recruits, initial
        for age in range(1, len(z)):
            np.subtract(n[age - 1, :-1], z[age - 1, :-1], out=n[age, 1:])
        if self.plusgroup:
            # Carried back to the first year's start, the plus group is a plain running sum.
            elapsed = z[-1].cumsum() - z[-1]
            inflow = n[-1] + elapsed
            self._running = np.logaddexp.accumulate(inflow)
            self.fresh = np.exp(inflow - self._running)  # The share that has just arrived.
            n[-1] = self._running - elapsed

    @cached_property
    def _carry(self) -> Array:
        """[y, j]: the share of year y's plus group that was already in it in year j."""
        gap = np.minimum(self._running - self._running[:, None], 0.0)
        return np.exp(gap, out=gap) * _lower_triangle(len(gap))

    def backward(self, direct: Array) -> tuple[Array, Array, Array]:
        """Carry a function's partial derivatives in log N back along the cohorts.

        Gives its total derivatives in each cell's inflow (log recruits in the first row, log
        initial numbers in the first column) and in Z, and the weight of each row of `bends`.
        """
        total, by_z, weights = direct.copy(), np.zeros(direct.shape), direct[-1, :0]
        if self.plusgroup:
            pooled = direct[-1] @ self._carry
            total[-1] = self.fresh * pooled
            by_z[-1, :-1] = (total[-1] - pooled)[1:]
            weights = (total[-1] * (1 - self.fresh))[1:]
        for age in range(len(total) - 2, -1, -1):
            total[age, :-1] += total[age + 1, 1:]
        np.negative(total[1:, 1:], out=by_z[:-1, :-1])
        return total, by_z, weights

    def forward(self, dz: Array, recruits: Array, initial: Array) -> tuple[Array, Array]:
        """The Jacobian of log N, from those of Z, log recruits and log initial numbers.

        Its columns are theirs, in that order. `bends`, the second result, has a row d for each
        year but the first: the plus group adds a multiple of d dᵀ to a Hessian.
        """
        ages, years, count = dz.shape
        middle = count + recruits.shape[1]
        jacobian = np.zeros((ages, years, middle + initial.shape[1]))
        jacobian[0, :, count:middle], jacobian[1:, 0, middle:] = recruits, initial
        np.negative(dz[:-1, :-1], out=jacobian[1:, 1:, :count])
        for age in range(1, ages):
            jacobian[age, 1:] += jacobian[age - 1, :-1]
        if not self.plusgroup:
            return jacobian, jacobian[0, :0]
        bends = jacobian[-1, 1:].copy()
        source = jacobian[-1] * self.fresh[:, None]
        source[1:, :count] -= (1 - self.fresh[1:, None]) * dz[-1, :-1]
        jacobian[-1] = self._carry @ source
        bends -= jacobian[-1, :-1]
        bends[:, :count] += dz[-1, :-1]
        return jacobian, bends
