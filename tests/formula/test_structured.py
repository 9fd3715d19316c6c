"""Random-effect terms against the covariances that define them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.formula.helpers import design, grid, projector

EVEN = {"x": np.arange(2000.0, 2009)}
UNEVEN = {"x": np.array([0.0, 1, 2, 5, 6, 8, 12])}


def covariance(result, h=()):
    """The prior covariance over the rows of a design's one penalised term."""
    (penalty,) = result.penalties
    z = result.matrix[:, penalty.columns]
    return z @ np.linalg.solve(penalty.precision(np.array(h)), z.T)


def free_span(result):
    return projector(np.delete(result.matrix, result.penalties[0].columns, axis=1))


def differences(n, order=1):
    return np.diff(np.eye(n), order, axis=0)


def correlation(x, rho):
    return rho ** abs(np.subtract.outer(x, x))


def test_iid_has_one_named_coefficient_a_level():
    data = grid(range(2), [1990, 1991, 1995])
    result = design("~iid(year, sd=0.4)", data)
    assert result.names == ("(Intercept)", "iid(year)1990", "iid(year)1991", "iid(year)1995")
    assert_allclose(covariance(result), 0.16 * np.equal.outer(data["year"], data["year"]))
    assert_allclose(covariance(design("~iid(age, year, sd=2)", data)), 4 * np.eye(6))


@pytest.mark.parametrize("data", [EVEN, UNEVEN])
@pytest.mark.parametrize("rho", [0.7, 0, -0.4])
def test_ar1_is_stationary_over_any_gaps(data, rho):
    result = design(f"~ar1(x, sd=0.5, rho={rho})", data)
    assert result.penalties[0].names == ()
    assert_allclose(covariance(result), 0.25 * correlation(data["x"], rho), atol=1e-12)


def test_a_step_is_the_smallest_gap():
    for term in ("ar1(x, sd=1, rho=0.6)", "rw1(x, sd=1)", "rw2(x, sd=1)"):
        sizes = design(term, {"x": 92.5 + 0.1 * UNEVEN["x"]})
        assert_allclose(covariance(sizes), covariance(design(term, UNEVEN)), atol=1e-9)


def test_ar1_over_fractional_gaps_keeps_rho_positive():
    x = np.array([0, 1, 2.5, 4.2])
    result = design("~ar1(x, sd=1)", {"x": x})
    assert result.penalties[0].bounds[0][0] > 0
    assert_allclose(covariance(result, [np.arctanh(0.6)]), correlation(x, 0.6))


@pytest.mark.parametrize("data", [EVEN, UNEVEN])
def test_rw1_has_independent_steps_whose_variance_grows_with_the_gap(data):
    result, d = design("~rw1(x, sd=0.3)", data), differences(len(data["x"]))
    assert_allclose(d @ covariance(result) @ d.T, 0.09 * np.diag(np.diff(data["x"])), atol=1e-12)
    assert_allclose(covariance(result).sum(axis=0), 0, atol=1e-12)
    assert_allclose(free_span(result), 1 / len(data["x"]))


def test_rw2_has_independent_second_differences_and_a_free_line():
    result, d = design("~rw2(x, sd=0.3)", EVEN), differences(9, 2)
    assert_allclose(d @ covariance(result) @ d.T, 0.09 * np.eye(7), atol=1e-12)
    assert_allclose(free_span(result), projector(design("~x", EVEN).matrix), atol=1e-10)


def test_rw2_over_unequal_gaps_penalises_the_integral_of_squared_curvature():
    x = np.cumsum(np.tile([1.0, 3, 2], 40))
    result = design("~rw2(x, sd=1)", {"x": x})
    (penalty,) = result.penalties
    b = np.linalg.solve(result.matrix, 5 + 2 * x + x**2 / 2)[penalty.columns]
    inner = (x[-1] + x[-2] - x[1] - x[0]) / 2
    assert b @ penalty.precision(np.array([])) @ b == pytest.approx(inner)


@pytest.mark.parametrize("order", [1, 2])
def test_flat_from_is_a_walk_that_has_stopped(order):
    result = design(f"~rw{order}(age, flat_from=6, sd=0.2)", {"age": np.arange(1, 11)})
    assert_allclose(result.matrix[5:], result.matrix[[5] * 5])
    assert_allclose(free_span(result), 0.1)
    d = differences(10, order)[:5]  # for rw2 the last of these runs onto the plateau
    assert_allclose(d @ covariance(result) @ d.T, 0.04 * np.eye(5), atol=1e-12)


def test_flat_from_the_last_level_changes_nothing():
    assert_allclose(design("~rw2(age, flat_from=6)").matrix, design("~rw2(age)").matrix)


@pytest.mark.parametrize("order", [1, 2])
def test_a_walk_across_ages_has_correlated_steps(order):
    ages = np.array([1, 2, 4])
    result = design(f"~rw{order}(year, across=age, sd=0.2, rho=0.8)", grid(ages, range(6)))
    d = np.kron(differences(6, order), np.eye(3))
    expected = 0.04 * np.kron(np.eye(6 - order), correlation(ages, 0.8))
    assert_allclose(d @ covariance(result) @ d.T, expected, atol=1e-12)
    assert np.trace(free_span(result)) == pytest.approx(3 * order)


def test_ar1_across_ages_is_separable():
    result = design("~ar1(year, across=age)", grid(range(3), range(4)))
    h = np.array([np.log(2), np.arctanh(0.3), np.arctanh(0.8)])
    assert result.penalties[0].report(h) == pytest.approx({"sd": 2, "rho": 0.3, "rho_across": 0.8})
    expected = 4 * np.kron(correlation(np.arange(4), 0.3), correlation(np.arange(3), 0.8))
    assert_allclose(covariance(result, h), expected)


@pytest.mark.parametrize("term", ["iid(year", "rw1(year", "rw2(year", "ar1(year, rho=0.5"])
def test_by_makes_independent_copies_or_multiplies(term):
    age = grid()["age"]
    plain = covariance(design(f"~{term}, sd=0.3)"))
    copies = covariance(design(f"~{term}, sd=0.3, by=factor(age))"))
    assert_allclose(copies, plain * np.equal.outer(age, age), atol=1e-10)
    scaled = covariance(design(f"~{term}, sd=0.3, by=age)"))
    assert_allclose(scaled, plain * np.outer(age, age), atol=1e-10)


def test_a_walk_keeps_its_level_without_an_intercept():
    assert design("~0 + rw1(year)").names[0] == "rw1(year).level"
    assert_allclose(design("~0 + rw1(year)").matrix, design("~rw1(year)").matrix)


def test_penalised_columns_are_never_dropped():
    observed = grid()["year"] > 2010
    result = design("~factor(year) + rw2(year) + iid(year) + s(age, k=4)", observed=observed)
    assert [result.terms[p.columns] for p in result.penalties] == [
        ("rw2(year)",) * 14,
        ("iid(year)",) * 16,
    ]
    assert len(result.names) == 5 + 14 + 16 + 3


def test_a_penalised_smooth_has_an_sd_for_each_margin_and_level():
    result = design("~te(age, year, by=factor(age > 3), k=3, fx=FALSE, sd=c(0.2, NA))")
    assert [p.term[-5:] for p in result.penalties] == ["FALSE", ")TRUE"]
    assert result.penalties[0].names == ("sd_year",)
    assert result.penalties[0].report(np.zeros(1)) == {"sd_age": 0.2, "sd_year": 1.0}


@pytest.mark.parametrize("basis", ["tp", "cr", "cc", "ps"])
def test_a_smooths_sd_is_the_typical_size_of_its_wiggles(basis):
    result = design(f"~s(year, bs='{basis}', fx=FALSE, sd=0.3)")
    assert np.diag(covariance(result)).mean() == pytest.approx(0.09)


@pytest.mark.parametrize(
    "term",
    [
        *["iid(year)", "rw1(year)", "rw2(age, flat_from=4)", "ar1(year, by=factor(age))"],
        *["ar1(year^2)", "ar1(year, rho=0.2, across=age)", "ar1(age, across=year, sd=1)"],
        *["rw1(year, across=age)", "s(year, fx=FALSE)", "te(age, year, fx=F, sd=c(NA, 1))"],
    ],
)
def test_derivatives_match_differences(term):
    (penalty,) = pickle.loads(pickle.dumps(design(term))).penalties
    low, high = penalty.bounds
    assert (low < penalty.start).all() and (penalty.start < high).all()
    h = penalty.start + 0.2
    for step, derivative in zip(1e-5 * np.eye(len(h)), penalty.derivatives(h), strict=True):
        change = (penalty.precision(h + step) - penalty.precision(h - step)) / 2e-5
        assert_allclose(derivative, change, rtol=1e-6, atol=1e-7)
