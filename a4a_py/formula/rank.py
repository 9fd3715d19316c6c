"""Which columns add nothing to the others."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, qr

from a4a_py.arrays import Array, BoolArray, greatest
from a4a_py.formula.blocks import BASIS_FLOOR, Block

_RELATIVE = 1e-7  # of a column's own length, as in R's qr()
_NOISE = 1e-14  # of a column's own length: its rounding error, with a margin
_NESTED = 1.5e-8  # of the longest column's, as in mgcv's gam.side()
_RIDGE = 1e-13  # lets the Cholesky factorisation pass over a redundant column
_CLEAR = 1e-3  # a pivot this large is not the work of rounding or of the ridge
_CONDITION = 1e-5  # with a smaller reciprocal condition number, order and rounding may matter


def clear_whitening(gram: Array, blocks: Sequence[Block]) -> Array | None:
    """The inverse of the cross-products' upper Cholesky factor, if each column is clearly new.

    Its squared rows, times the columns' squared lengths, are their variance inflation factors.
    The sum of those bounds the scaled factor's condition number, and its smallest pivot.
    """
    factor, failed = lapack.dpotrf(gram)
    if failed:
        return None
    inverse = lapack.dtrtri(factor, overwrite_c=True)[0]
    squares = np.vecdot(inverse, inverse)
    inflation, floor = squares.dot(gram.diagonal()), max([block.floor for block in blocks])
    clear = inflation * max(len(gram) * _CONDITION, 2 * _CLEAR) ** 2 < 1
    return inverse if clear and greatest(squares) * (2 * floor) ** 2 < 1 else None


def independent_columns(matrix: Array, gram: Array, blocks: Sequence[Block]) -> BoolArray:
    """The columns to keep of `matrix`, the blocks side by side, whose cross-products are `gram`.

    A column goes if the part of it outside the span of the earlier ones is shorter than its
    block's floor, or is under both 1e-4 and 1e-7 of its length. Usually each column is clearly
    new or exactly redundant, and one Cholesky factorisation shows which. Otherwise the steps are
    FLa4a's, so as to keep the same nearly redundant columns: nested smooths first, then left to
    right.
    """
    if not math.isfinite(gram.trace()):
        raise OverflowError
    lengths = np.sqrt(gram.diagonal())
    floors = np.array([b.floor for b in blocks]).repeat([len(b.names) for b in blocks])
    keep = lengths > floors
    count = np.count_nonzero(keep)
    if count < 2:
        return keep
    used = slice(None) if count == len(keep) else np.flatnonzero(keep)
    tolerance = np.maximum(np.minimum(_RELATIVE * lengths, BASIS_FLOOR), floors)
    tolerance = tolerance / np.where(keep, lengths, 1.0)
    clear = _by_cholesky(matrix[:, used], gram[used][:, used], lengths[used], tolerance[used])
    if clear is not None:
        keep[used] = clear
        return keep
    keep &= ~_nested(matrix, blocks)
    keep[keep] = _by_gram_schmidt(matrix[:, keep] / lengths[keep], tolerance[keep])
    return keep


def _by_cholesky(matrix: Array, gram: Array, lengths: Array, tolerance: Array) -> BoolArray | None:
    """The columns to keep, or None if the cross-products leave any doubt."""
    gram /= lengths
    gram /= lengths[:, None]
    gram.flat[:: len(gram) + 1] = 1 + _RIDGE
    factor, failed = lapack.dpotrf(gram.T, overwrite_a=True)
    if failed:
        return None
    pivots = factor.diagonal()
    keep = pivots > _CLEAR + tolerance
    if np.count_nonzero(keep) == len(keep):
        return keep if lapack.dtrcon(factor)[0] > _CONDITION else None
    if not keep.any() or lapack.dtrcon(factor[keep][:, keep])[0] <= _CONDITION:
        return None
    # Column j of the inverse factor combines the columns up to j into what is new in j.
    borderline = np.flatnonzero(~keep)
    picks = np.zeros((len(keep), len(borderline)))
    picks[borderline, np.arange(len(borderline))] = pivots[borderline]
    new = matrix @ (lapack.dtrtrs(factor, picks)[0] / lengths[:, None])
    limit = np.minimum(tolerance[borderline], _RELATIVE)
    return keep if (np.sqrt((new**2).sum(axis=0)) < limit).all() else None


def _nested(matrix: Array, blocks: Sequence[Block]) -> BoolArray:
    """The columns of each smooth that repeat a simpler or earlier smooth of the same variable."""
    edges = np.cumsum([0, *[len(block.names) for block in blocks]])
    smooths = [i for i, block in enumerate(blocks) if block.smoothed]
    smooths.sort(key=lambda i: len(blocks[i].smoothed))
    intercept = [0] if blocks[0].term == "(Intercept)" else []
    repeated = np.zeros(matrix.shape[1], dtype=bool)
    for position, i in enumerate(smooths):
        related = [j for j in smooths[:position] if {*blocks[j].smoothed} & {*blocks[i].smoothed}]
        earlier = [c for j in related for c in range(edges[j], edges[j + 1]) if not repeated[c]]
        if not earlier:
            continue
        basis, triangle, _ = qr(matrix[:, intercept + earlier], mode="economic", pivoting=True)
        limit = _NESTED * abs(triangle[0, 0])
        basis = basis[:, abs(triangle.diagonal()) > limit]
        own = matrix[:, edges[i] : edges[i + 1]]
        triangle, order = qr(own - basis @ (basis.T @ own), mode="r", pivoting=True)
        rank = own.shape[1]
        triangle = abs(triangle[:rank])
        while rank and (rank > len(triangle) or triangle[rank - 1 :, rank - 1 :].mean() < limit):
            rank -= 1
        repeated[edges[i] + order[rank:]] = True
    return repeated


def _by_gram_schmidt(matrix: Array, tolerance: Array) -> BoolArray:
    """The unit columns to keep, without squaring the rounding error as cross-products do."""
    rows, count = matrix.shape
    columns = np.asarray(np.linalg.qr(matrix, "r")) if rows > count else matrix
    size = len(columns)
    basis = np.empty((size, size))
    recipes = np.zeros((size, size))  # each basis vector as a combination of the columns so far
    keep = np.zeros(count, dtype=bool)
    rank = 0
    for j, column in enumerate(columns.T):
        if rank == size:
            break
        shares = basis[:rank] @ column
        column = column - shares @ basis[:rank]
        column -= (basis[:rank] @ column) @ basis[:rank]  # takes out the first pass's rounding
        length = math.sqrt(column @ column)
        recipe = -shares @ recipes[:rank]
        recipe[rank] = 1
        # What is left after large multiples of earlier columns cancel may be only their rounding.
        if length > max(min(tolerance[j], _RELATIVE), _NOISE * math.sqrt(recipe @ recipe)):
            basis[rank], recipes[rank] = column / length, recipe / length
            keep[j] = length >= tolerance[j]
            rank += 1
    return keep
