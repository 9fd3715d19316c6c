"""Eigenvectors that come out the same on every machine."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from a4a_py.arrays import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues of a symmetric matrix, and eigenvectors of arbitrary sign."""
    values, vectors, info = lapack.dsyevd(matrix, lower=True)
    if info or not math.isfinite(values[0] + values[-1]):
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors


def signs(columns: Array) -> Array:
    """For each column, the sign that makes its first sizeable entry positive."""
    size = abs(columns)
    first = (size > 0.0123 * size.max(axis=0)).argmax(axis=0)  # no simple ratio ties with this
    return np.copysign(1.0, columns[first, np.arange(columns.shape[1])])


def untied_eigh(matrix: Array, basis: Array) -> tuple[Array, Array]:
    """As `eigh`, with one fixed choice of vectors wherever a symmetry makes eigenvalues equal.

    The choice is made on `basis @ vectors`, whose rows must have a fixed order.
    """
    values, vectors = eigh(matrix)
    apart = [high - low > 1e-9 * abs(high) for low, high in pairwise(values.tolist())]
    if not all(apart):
        weight = np.sqrt(np.arange(1.0, len(basis) + 1))
        for group in np.split(np.arange(len(values)), np.flatnonzero(apart) + 1):
            if len(group) > 1:
                part = basis @ vectors[:, group]
                vectors[:, group] = vectors[:, group] @ eigh((part.T * weight) @ part)[1]
    return values, vectors
