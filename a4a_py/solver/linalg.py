"""Cholesky helpers that call LAPACK directly: at these sizes the wrappers cost as much as it."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from a4a_py.arrays import Array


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


def log_determinant(factor: Array) -> float:
    """log |L Lᵀ|."""
    return 2 * float(np.log(factor.diagonal()).sum())


def block(matrix: Array, rows: Any, columns: Any) -> Array:
    """The submatrix of these rows and columns."""
    return matrix.take(rows, 0).take(columns, 1)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas").lib_controllers


_lock = threading.Lock()
_before: list[list[int]] = []  # For each caller, the thread counts that the first one found.


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread: more cost more than they save on matrices this small.

    The limit is process-wide, so the last of several overlapping callers lifts it.
    """
    with _lock:
        _before.append(_before[0] if _before else [each.get_num_threads() for each in _blas()])
        _set_threads([1] * len(_blas()), _before[0])
    try:
        yield
    finally:
        with _lock:
            counts = _before.pop()
            if not _before:
                _set_threads(counts, counts)


def _set_threads(wanted: list[int], found: list[int]) -> None:
    for library, count, before in zip(_blas(), wanted, found, strict=True):
        if before != 1:
            library.set_num_threads(count)
