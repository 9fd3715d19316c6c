"""Which columns add nothing to those before them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from a4a_py.arrays import Array, BoolArray

_RELATIVE = 1e-7  # of a column's own length, as in R's qr()
_RIDGE = 1e-13  # lets the Cholesky factorisation pass over a redundant column
_CLEAR = 1e-3  # a pivot this large is not the work of rounding or of the ridge


def independent_columns(matrix: Array, floors: Array) -> BoolArray:
    """The columns to keep, going from left to right.

    A column goes if the part of it outside the span of those kept is shorter than its floor,
    or than 1e-7 of its length. One Cholesky factorisation of the cross-products settles the
    usual cases, where each column is either clearly new or exactly redundant.
    """
    gram = matrix.T @ matrix
    lengths = np.sqrt(gram.diagonal())
    if not np.isfinite(lengths).all():
        raise OverflowError
    keep = lengths > floors
    if keep.sum() < 2:
        return keep
    if not keep.all():
        keep[keep] = independent_columns(matrix[:, keep], floors[keep])
        return keep
    tolerance = np.maximum(floors / lengths, _RELATIVE)
    gram /= lengths
    gram /= lengths[:, None]
    gram.flat[:: len(gram) + 1] += _RIDGE
    factor, failed = lapack.dpotrf(gram.T, overwrite_a=True)
    if not failed:
        pivots = factor.diagonal()
        keep = pivots > np.maximum(2 * tolerance, _CLEAR)
        doubtful = np.flatnonzero(~keep)
        if lapack.dtrcon(factor[np.ix_(keep, keep)] if len(doubtful) else factor)[0] > 1e-6:
            if not len(doubtful):
                return keep
            # Column j of the inverse factor combines columns up to j into what is new in j.
            picks = np.zeros((len(keep), len(doubtful)))
            picks[doubtful, np.arange(len(doubtful))] = pivots[doubtful]
            new = matrix @ (lapack.dtrtrs(factor, picks)[0] / lengths[:, None])
            if (np.sqrt((new**2).sum(axis=0)) < 0.1 * tolerance[doubtful]).all():
                return keep
    return _by_orthogonalising(matrix / lengths, tolerance)


def _by_orthogonalising(matrix: Array, tolerance: Array) -> BoolArray:
    """The same choice by Gram-Schmidt, which is slower and does not square the rounding error."""
    if len(matrix) > matrix.shape[1]:
        matrix = np.linalg.qr(matrix, "r")
    keep = np.zeros(matrix.shape[1], dtype=bool)
    basis = np.empty((len(matrix), len(matrix)))
    rank = 0
    for j, column in enumerate(matrix.T):
        for _ in range(2):
            column = column - (basis[:rank] @ column) @ basis[:rank]
        length = np.sqrt(column @ column)
        if length >= tolerance[j] and rank < len(basis):
            basis[rank] = column / length
            keep[j] = True
            rank += 1
    return keep
