"""The band's factor against dense algebra, and the C loops against NumPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import a4a_py as a4a
from a4a_py.compiled import load_compiled
from a4a_py.solver.latent import banded, functions, joint, kernel, tape
from tests.models.state_space.cases import THREE, noisy

COMPILED = load_compiled(kernel.portable, kernel.INTERFACE)
needs_c = pytest.mark.skipif(COMPILED is None, reason="the C kernel is not built")


@given(st.integers(1, 30), st.integers(1, 8), st.integers(0, 3), st.integers(0, 99))
def test_a_bordered_band_is_the_dense_matrix(size, width, border, seed):
    rng, width, at = np.random.default_rng(seed), min(width, size), np.arange(size + border)
    pattern = (abs(at[:, None] - at) < width) | (np.maximum.outer(at, at) >= size)
    matrix = rng.standard_normal(pattern.shape) * pattern
    matrix = matrix + matrix.T + 2 * np.diag(abs(matrix).sum(axis=0) + abs(matrix).sum(axis=1))
    padded = np.pad(matrix[:size, :size], ((0, width), (0, 0)))
    band = np.array([padded[j : j + width, j] for j in range(size)])
    factor = banded.Banded.of(band, matrix[:size, size:], matrix[size:, size:])
    inverse, root = np.linalg.inv(matrix), factor.spread(np.eye(len(at)))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(factor.solve(np.eye(len(at))), inverse, atol=1e-12)
    assert_allclose(root @ root.T, inverse, atol=1e-12)
    assert_allclose(factor.selected_inverse(*pattern.nonzero()), inverse[pattern], atol=1e-12)
    by_numpy = np.empty(band.shape)
    kernel.portable.band_inverse(factor.lower, by_numpy)
    assert_allclose(by_numpy, factor.band_inverse, atol=1e-12)


def test_the_series_for_a_small_mortality_meets_the_closed_form():
    below, above = (functions.log_mean_decay(np.array([0.02 + d])) for d in (-1e-12, 1e-12))
    assert_allclose(below, above, atol=1e-9)


@needs_c
def test_both_kernels_give_one_fit(monkeypatch):
    data, fits = noisy(years=15), []
    for loops in (COMPILED, kernel.portable):
        for module in (banded, joint, tape):
            monkeypatch.setattr(module, "loops", loops)
        fit = a4a.fit(data.stock, data.indices, **THREE, method="reml", correlation="~ar1(age)")
        fits.append(fit.timeseries()[["estimate", "se_log"]])
    assert_allclose(*fits, rtol=1e-5)


@needs_c
def test_the_c_loops_refuse_wrong_arrays_and_indices():
    one, index = np.ones(2), np.array([[0], [0], [0], [2]])
    with pytest.raises(ValueError, match="out of range"):
        COMPILED.add_products(index, one, one, one.copy())
    with pytest.raises(ValueError, match="out of range"):
        COMPILED.multiply(np.array([0, 1]), np.array([-1]), one[:1], one[:, None], np.ones((1, 1)))
    with pytest.raises(ValueError, match="type or shape"):
        COMPILED.add_products(index.astype(np.int32), one, one, one.copy())
    with pytest.raises(ValueError, match="type or shape"):
        COMPILED.band_inverse(np.ones((3, 2)), np.ones((3, 1)))
