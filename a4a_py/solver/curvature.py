"""From the Hessian at an optimum to covariances, and to the directions that have none."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import null_space

from a4a_py.arrays import Array, BoolArray
from a4a_py.solver import linalg

WEAK = 1.0  # An eigenvalue under this is a standard error over 1 in z.
FLAT = 1e-3


class Rows(Protocol):
    """A Jacobian in z, which is an array unless z has many states."""

    def __matmul__(self, columns: Array, /) -> Array: ...

    def __getitem__(self, at: int, /) -> Array: ...


class Covariance(Protocol):
    """What the verdict and the tables ask of the Hessian at an optimum. See `Curvature`."""

    @property
    def firm(self) -> bool: ...

    @property
    def definite(self) -> bool: ...

    @property
    def saddle(self) -> bool: ...

    @property
    def flat(self) -> Array: ...

    @property
    def factor(self) -> Array: ...

    def errors(self, rows: Rows) -> Array: ...

    def covariance_with(self, row: Array) -> Array: ...


class Curvature:
    """The Hessian within the space that `free` parameters span and `held` rows leave."""

    def __init__(self, hessian: Array, free: BoolArray, held: Array) -> None:
        self.size, self.basis = len(free), None
        if len(held):
            single = np.count_nonzero(held, axis=1) == 1
            free, held = free & ~held[single].any(axis=0), held[~single]
        self.index = free.nonzero()[0]
        self.matrix = hessian
        if len(self.index) < self.size:
            self.matrix = linalg.block(hessian, self.index, self.index)
        if len(held):
            self.basis = null_space(held[:, self.index], 1e-9)
            self.matrix = self.basis.T @ self.matrix @ self.basis

    def _expand(self, columns: Array) -> Array:
        if len(columns) == self.size and self.basis is None:
            return columns
        whole = np.zeros((self.size, columns.shape[1]))
        whole[self.index] = columns if self.basis is None else self.basis @ columns
        return whole

    @cached_property
    def firm(self) -> bool:
        """Whether every direction is well determined."""
        if (inverse := self._inverse) is None:
            return False
        total_variance = float(np.vdot(inverse.T, inverse.T))
        return total_variance < 1 / WEAK or linalg.cholesky(self.matrix, -WEAK) is not None

    @cached_property
    def _inverse(self) -> Array | None:
        lower = linalg.cholesky(self.matrix)
        return None if lower is None else linalg.inverse_factor(lower)

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.matrix)

    @cached_property
    def definite(self) -> bool:
        return self.firm or linalg.cholesky(self.matrix, -FLAT) is not None

    @cached_property
    def flat(self) -> Array:
        """Unit columns along which the objective is level or falls."""
        if self.definite:
            return np.empty((self.size, 0))
        values, vectors = self._eigen
        return self._expand(vectors[:, values < FLAT])

    @property
    def saddle(self) -> bool:
        return not self.definite and bool(self._eigen[0][0] < -10 * FLAT)

    def errors(self, rows: Rows) -> Array:
        """The standard errors of `rows @ z`."""
        spread = rows @ self.factor
        return np.sqrt(np.vecdot(spread, spread))

    def covariance_with(self, row: Array) -> Array:
        """That of z with `row @ z`."""
        return self.factor @ (row @ self.factor)

    @cached_property
    def factor(self) -> Array:
        """C with covariance C Cᵀ. Held and flat directions get no variance."""
        if self.definite and self._inverse is not None:
            return self._expand(self._inverse.T)
        values, vectors = self._eigen
        kept = values >= FLAT
        return self._expand(vectors[:, kept] / np.sqrt(values[kept]))
