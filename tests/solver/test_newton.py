import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, minimize
from threadpoolctl import threadpool_info

from a4a_py.solver import constraints, linalg
from tests.solver.linear import Regression, noisy_line


@given(seed=st.integers(0, 10_000), role=st.sampled_from(["linear", "nonlinear"]))
def test_a_regression_gets_least_squares_estimates_and_covariances(seed, role):
    data, y = noisy_line(seed)
    problem = Regression("~x + I(x^2)", data, y, role=role)
    solution, x = problem.solve(), problem.design.matrix
    beta, squares = np.linalg.lstsq(x, y)[:2]
    variance = squares[0] / len(y)
    assert_allclose(problem.parameters.values(solution.z), [*beta, np.log(variance) / 2], atol=1e-5)
    factor = problem.parameters.jacobian(solution.z) @ solution.factor
    assert_allclose((factor @ factor.T)[:3, :3], variance * np.linalg.inv(x.T @ x), rtol=1e-4)


def test_raw_powers_of_the_year_cost_no_accuracy():
    data, y = noisy_line(n=60)
    years = {"x": 1960 + np.arange(60.0)}
    raw, tame = Regression("~x + I(x^2)", years, y), Regression("~poly(x, 2)", data, y)
    assert raw.solve().likelihood == pytest.approx(tame.solve().likelihood, abs=1e-8)


@given(limit=st.floats(-1, 4))
def test_a_bound_gives_the_bounded_least_squares_fit(limit):
    data, y = noisy_line()
    problem = Regression("~x", data, y, bounds={"y:x": (None, limit)})
    solution = problem.solve()
    expected = lsq_linear(problem.design.matrix, y, ([-np.inf] * 2, [np.inf, limit]), "bvls").x
    assert_allclose(problem.parameters.values(solution.z)[:2], expected, atol=1e-5)


def test_a_parameter_on_its_bound_counts_as_fixed_in_the_covariance():
    data, y = noisy_line()
    bounded = Regression("~x", data, y, bounds={"y:x": (0, 1)}).solve().factor
    fixed = Regression("~x", data, y, fixed={"y:x": 1}).solve().factor
    assert_allclose(bounded @ bounded.T, fixed @ fixed.T, atol=1e-7)
    assert not bounded[1].any()


def test_a_floor_holds_only_when_it_binds():
    data, y = noisy_line()
    free = Regression("~x", data, y).solve()
    assert Regression("~x", data, y, floor=0.01).solve().z == pytest.approx(free.z, abs=1e-6)
    assert np.exp(Regression("~x", data, y, floor=2.0).solve().z[-1]) == pytest.approx(2.0)


def test_a_normal_prior_gives_the_conjugate_mode():
    data, y = noisy_line()
    problem = Regression("~x", data, y, sd=0.3, priors={"y:x": "normal(0.5, 0.1)"})
    x, prior = problem.design.matrix, np.diag([0, 100.0])
    expected = np.linalg.solve(x.T @ x / 0.09 + prior, x.T @ y / 0.09 + prior @ [0, 0.5])
    assert_allclose(problem.parameters.values(problem.solve().z)[:2], expected, atol=1e-6)


@given(seed=st.integers(0, 10_000))
def test_a_constrained_step_solves_its_quadratic_programme(seed):
    rng = np.random.default_rng(seed)
    root, gradient, rows = rng.normal(size=(6, 4)), 5 * rng.normal(size=4), rng.normal(size=(7, 4))
    matrix, slack = root.T @ root + 0.1 * np.eye(4), rng.uniform(0, 1, 7) * rng.integers(0, 2, 7)
    step = constraints.feasible_step(linalg.cholesky(matrix), gradient, rows, slack)

    def cost(d):
        return gradient @ d + d @ matrix @ d / 2

    limits = {"type": "ineq", "fun": lambda d: rows @ d + slack}
    assert (rows @ step + slack > -1e-8).all()
    assert cost(step) <= minimize(cost, np.zeros(4), constraints=limits).fun + 1e-4


def test_the_thread_limit_is_lifted_by_the_last_to_leave():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    before, first, second = threads(), linalg.one_thread(), linalg.one_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert set(threads()) == {1}
    second.__exit__(None, None, None)
    assert threads() == before
