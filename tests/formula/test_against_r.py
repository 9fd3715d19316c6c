"""Designs against R's model.matrix and mgcv, as recorded by fixtures/make.R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

from tests.formula.helpers import arrays, design, embedded, fixture, projector

ORDINARY, SMOOTHS = fixture("ordinary"), fixture("smooths")
PENALTIES, REML = fixture("penalties"), fixture("reml")


def probe(n):
    return np.sin(np.arange(1, n + 1) ** 2)


@pytest.mark.parametrize("formula", ORDINARY["designs"])
def test_ordinary_terms_are_model_matrix(formula):
    expected = ORDINARY["designs"][formula]
    result = design("~" + formula, arrays(ORDINARY["data"]))
    assert list(result.names) == [name.replace("2L", "2") for name in expected["names"]]
    assert_allclose(result.matrix.T, expected["columns"], rtol=1e-8, atol=1e-8)
    assert_allclose(result.offset - expected["offset"], 0, atol=1e-8)


@pytest.mark.parametrize(
    ("rows", "formula"),
    [(rows, formula) for rows in ("uneven", "regular") for formula in SMOOTHS[rows]["designs"]],
)
def test_smooths_span_mgcvs_columns(rows, formula):
    expected = SMOOTHS[rows]["designs"][formula]
    matrix = design(formula, arrays(SMOOTHS[rows]["data"])).matrix
    assert matrix.shape[1] == expected["rank"]
    assert_allclose(projector(matrix) @ probe(len(matrix)), expected["projection"], atol=1e-6)


@pytest.mark.parametrize("formula", PENALTIES["designs"])
def test_each_penalty_is_mgcvs_up_to_scale(formula):
    result = design(formula[:-1] + ", fx=FALSE)", arrays(PENALTIES["data"]))
    x = result.matrix
    ours = [embedded(result, p, -d) for p in result.penalties for d in p.derivatives(p.start)]
    for penalty, expected in zip(ours, PENALTIES["designs"][formula], strict=True):

        def hat(rho, penalty=penalty):
            return x @ np.linalg.solve(x.T @ x + np.exp(rho) * penalty, x.T)

        rho = brentq(lambda rho, edf: np.trace(hat(rho)) - edf, -20, 20, args=(expected["edf"],))
        assert_allclose(hat(rho) @ probe(len(x)), expected["fitted"], atol=1e-6)


@pytest.mark.parametrize("formula", REML["fits"])
def test_the_marginal_likelihood_gives_mgcvs_reml_fit(formula):
    data, expected = arrays(REML["data"]), REML["fits"][formula]
    result = design(formula, data)
    x, y = result.matrix, data["y"]
    cuts = np.cumsum([1] + [len(p.names) for p in result.penalties])[:-1]

    def solve(point):
        log_sd, *hs = np.split(point, cuts)
        variance = np.exp(2 * log_sd[0])
        parts = [p.precision(h) for p, h in zip(result.penalties, hs, strict=True)]
        prior = sum(embedded(result, p, q) for p, q in zip(result.penalties, parts, strict=True))
        hessian = x.T @ x / variance + prior
        hat = x @ np.linalg.solve(hessian, x.T) / variance
        value = y @ (y - hat @ y) / variance + len(y) * np.log(variance)
        value += np.linalg.slogdet(hessian)[1] - sum(np.linalg.slogdet(q)[1] for q in parts)
        return value, hat, variance

    start = np.concatenate([[-1.0], *[p.start for p in result.penalties]])
    best = minimize(lambda point: solve(point)[0], start, jac="3-point")
    _, hat, variance = solve(best.x)
    assert_allclose(hat @ y, expected["fitted"], atol=1e-4)
    assert_allclose(np.sqrt(np.diag(hat) * variance), expected["se"], rtol=1e-3)
    assert np.trace(hat) == pytest.approx(expected["edf"], abs=1e-3)
    assert variance == pytest.approx(expected["scale"], rel=1e-4)
