"""Cholesky helpers that call LAPACK directly: at these sizes the wrappers cost as much as it."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from a4a_py.arrays import Array, IntArray


def cholesky(matrix: Array, shift: float = 0.0) -> Array | None:
    """The lower factor of matrix + shift·I, or None if that is not positive definite."""
    if not len(matrix):
        return matrix
    work = matrix.copy()
    if shift:
        diagonal = work.ravel()[:: len(work) + 1]
        diagonal += shift
    factor, failed = lapack.dpotrf(work.T, 1, 1, 1)  # Lower, cleaned, in place.
    return None if failed or not factor[-1, -1] > 0 else factor


def solve(factor: Array, right: Array) -> Array:
    """(L Lᵀ)⁻¹ right."""
    return lapack.dpotrs(factor, right, 1)[0] if right.size else right


def half_solve(factor: Array, right: Array, *, transposed: bool = False) -> Array:
    """L⁻¹ right, or L⁻ᵀ right."""
    return lapack.dtrtrs(factor, right, 1, transposed)[0] if right.size else right


def inverse_factor(factor: Array) -> Array:
    """L⁻¹."""
    return lapack.dtrtri(factor, lower=1)[0] if factor.size else factor


def block(matrix: Array, rows: IntArray, columns: IntArray) -> Array:
    """The submatrix of these rows and columns."""
    return matrix.take(rows, 0).take(columns, 1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread: more cost more than they save on matrices this small.

    The limit is process-wide, so the last of several overlapping callers lifts it.
    """
    with _lock:
        _limits.append(_limits[0] if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
