"""A `Factor` for a band matrix with a dense border."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from a4a_py.arrays import Array, IntArray
from a4a_py.solver.factor import Dense
from a4a_py.solver.latent.kernel import loops


class Banded:
    """H = [[A, C], [Cᵀ, D]], where A is banded. Row j of a band holds (j, j), (j + 1, j), ...

    With X = A⁻¹C, the inverse is A⁻¹ in the band's corner, plus V Vᵀ for `low_rank` V.
    """

    def __init__(self, lower: Array, carried: Array, schur: Dense) -> None:
        self.lower, self.carried, self.schur = lower, carried, schur
        self.size, self.border = carried.shape

    @classmethod
    def of(cls, band: Array, across: Array, corner: Array) -> Banded | None:
        """None if the matrix is not positive definite. `band` is overwritten."""
        lower, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed or not lower[0, -1] > 0:
            return None
        if not len(corner):
            return cls(lower.T, across, Dense(corner))
        carried = lapack.dpbtrs(lower, across, lower=1)[0]
        schur = Dense.of(corner - across.T @ carried)
        return None if schur is None else cls(lower.T, carried, schur)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.lower[:, 0]).sum()) + self.schur.log_determinant

    def solve(self, right: Array) -> Array:
        top = lapack.dpbtrs(self.lower.T, right[: self.size], lower=1)[0]
        if not self.border:
            return top
        bottom = self.schur.solve(right[self.size :] - self.carried.T @ right[: self.size])
        return np.concatenate([top - self.carried @ bottom, bottom])

    @cached_property
    def low_rank(self) -> Array:
        return np.vstack([-self.carried @ self.schur.root, self.schur.root])

    def spread(self, noise: Array) -> Array:
        out = self.low_rank @ noise[self.size :]
        top = noise[: self.size].reshape(self.size, -1)
        out[: self.size] += lapack.dtbtrs(self.lower.T, top, "L", "T")[0].reshape(
            out[: self.size].shape
        )
        return out

    @cached_property
    def band_inverse(self) -> Array:
        """A⁻¹ within the band."""
        out = np.empty(self.lower.shape)
        loops.band_inverse(self.lower, out)
        return out

    def selected_inverse(self, rows: IntArray, columns: IntArray) -> Array:
        first, last = np.minimum(rows, columns), np.maximum(rows, columns)
        inside = last < self.size
        values = self.band_inverse[first * inside, (last - first) * inside] * inside
        if self.border:
            values += np.vecdot(self.low_rank[first], self.low_rank[last])
        return values
