"""Log numbers at age, and their derivatives by one sweep forward or back.

Arrays end in (ages, years), and derivatives put their parameters first. With n = log N,

    n[a, y] = n[a-1, y-1] - Z[a-1, y-1]

and a plus group adds its own survivors to that inflow. Cohorts are numbered from the oldest in
the first year to the last year's recruits; a cohort's origin is its first log N.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtbtrs

from a4a_py.arrays import Array


class Cohorts:
    """The numbers that follow from log recruits by year, log initial numbers and mortality."""

    def __init__(self, recruits: Array, initial: Array, z: Array, plusgroup: bool) -> None:
        self.plusgroup = plusgroup
        n: Array = np.empty(z.shape)
        self.log_n = n
        n[0], n[1:, 0] = recruits, initial
        for age in range(1, len(z)):
            np.subtract(n[age - 1, :-1], z[age - 1, :-1], n[age, 1:])
        if plusgroup:
            # Carried back to the first year's start, the plus group is a plain running sum.
            elapsed = z[-1].cumsum() - z[-1]
            inflow = n[-1] + elapsed
            running = np.logaddexp.accumulate(inflow)
            self.fresh = np.exp(inflow - running)  # The share that has just arrived.
            self.stayed = 1 - self.fresh[1:]
            n[-1] = running - elapsed
            self._band = np.zeros((2, len(inflow)), order="F")
            self._band[1, :-1] = -self.stayed

    def _pool(self, source: Array, direction: str) -> Array:
        """Solve x[y] = source[y] + stayed[y]·x[y-1], or with "T" the transposed recursion."""
        return dtbtrs(self._band, source.T, "L", direction, "U")[0].T if source.size else source

    def backward(self, by_n: Array, by_f: Array, f: Array) -> Array:
        """Carry partial derivatives in log N back along the cohorts, working in place.

        Adds their effect to `by_f`, the derivatives in log F. `by_n` becomes the total
        derivatives in each cell's inflow. Gives those in each cohort's origin.
        """
        if self.plusgroup:
            pooled = self._pool(by_n[..., -1, :], "T")
            np.multiply(pooled, self.fresh, by_n[..., -1, :])
            by_f[..., -1, :-1] -= pooled[..., 1:] * (self.stayed * f[-1, :-1])
        for age in range(len(f) - 2, -1, -1):
            younger = by_n[..., age, :-1]
            np.add(younger, by_n[..., age + 1, 1:], younger)
        by_f[..., :-1, :-1] -= by_n[..., 1:, 1:] * f[:-1, :-1]
        return np.concatenate([by_n[..., :0:-1, 0], by_n[..., 0, :]], axis=-1)

    def forward(self, x: Array, f: Array) -> tuple[Array, Array]:
        """The Jacobian of log N, from x, that of log F; and the plus group's bends.

        A bend d, one for each year but the first, adds a multiple of d dᵀ to a Hessian.
        """
        jacobian = np.zeros(x.shape)
        np.multiply(x[:, :-1, :-1], -f[:-1, :-1], jacobian[:, 1:, 1:])
        for age in range(2, len(f)):
            older = jacobian[:, age, 1:]
            np.add(older, jacobian[:, age - 1, :-1], older)
        if not self.plusgroup:
            return jacobian, jacobian[:, 0, :0]
        inflow, dying = jacobian[:, -1], x[:, -1, :-1] * f[-1, :-1]
        source = inflow * self.fresh
        source[:, 1:] -= self.stayed * dying
        pooled = self._pool(source, "N")
        bends = inflow[:, 1:] - pooled[:, :-1] + dying
        jacobian[:, -1] = pooled
        return jacobian, bends

    def oldest(self, origins: Array) -> tuple[Array, Array]:
        """The Jacobian of the oldest age's log N, from that of the origins; and its bends."""
        inflow = origins[:, : self.log_n.shape[1]]
        if not self.plusgroup:
            return inflow, inflow[:, :0]
        pooled = self._pool(inflow * self.fresh, "N")
        return pooled, inflow[:, 1:] - pooled[:, :-1]
