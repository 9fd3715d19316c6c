"""Eigenvectors that come out the same on every machine."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from a4a_py.arrays import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues of a symmetric matrix, and eigenvectors of arbitrary sign."""
    values, vectors, info = lapack.dsyevd(matrix)
    if info or not np.isfinite(values).all():
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors


def signs(columns: Array) -> Array:
    """For each column, the sign that makes its first sizeable entry positive."""
    size = abs(columns)
    first = (size > 0.0123 * size.max(axis=0)).argmax(axis=0)  # no simple ratio ties with this
    return np.where(columns[first, np.arange(columns.shape[1])] < 0, -1.0, 1.0)


def untied_eigh(matrix: Array) -> tuple[Array, Array]:
    """As `eigh`, with one fixed choice of vectors wherever a symmetry makes eigenvalues equal."""
    values, vectors = eigh(matrix)
    tied = values[1:] - values[:-1] <= 1e-9 * abs(values[1:])
    if tied.any():
        weight = np.sqrt(np.arange(1.0, len(values) + 1))
        for group in np.split(np.arange(len(values)), np.flatnonzero(~tied) + 1):
            if len(group) > 1:
                part = vectors[:, group]
                vectors[:, group] = part @ eigh((part.T * weight) @ part)[1]
    return values, vectors
