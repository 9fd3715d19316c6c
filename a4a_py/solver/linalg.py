"""Cholesky helpers that call LAPACK directly: at these sizes the wrappers cost as much as it."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import LibController, ThreadpoolController

from a4a_py.arrays import Array, IntArray


def cholesky(matrix: Array, shift: Array | float | None = None) -> Array | None:
    """The lower factor with `shift` added to the diagonal, or None if not positive definite."""
    if not len(matrix):
        return matrix
    work = matrix.copy()
    if shift is not None:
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


# glibc hands freed memory back to the system, and each Hessian then faults its pages in again,
# until a block as large as this has been freed once. It is never touched, so it costs nothing.
np.empty(8 * 2**20, np.uint8)


@cache
def _blas() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


_lock = threading.Lock()
_before: list[list[tuple[LibController, int]]] = []  # For each caller, the counts to restore.


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread: more cost more than they save on matrices this small.

    The limit is process-wide, so the last of several overlapping callers lifts it.
    """
    with _lock:
        if _before:
            _before.append(_before[0])
        else:
            _before.append([(lib, n) for lib in _blas() if (n := lib.num_threads or 1) > 1])
            for library, _ in _before[0]:
                library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            counts = _before.pop()
            for library, count in [] if _before else counts:
                library.set_num_threads(count)
