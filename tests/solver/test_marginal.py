import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from a4a_py.fitting.search import build_model
from a4a_py.solver.marginal import Marginal
from a4a_py.solver.posterior import hyper_start, hyper_values
from tests.formula.helpers import arrays, fixture
from tests.models.age.cases import small
from tests.solver.linear import Regression

REML = fixture("reml")
TIME = np.repeat(np.arange(25.0), 3)
LAG = np.abs(TIME - TIME[:, None])
NOISE = np.random.default_rng(4).normal(size=(2, len(TIME)))
Y = np.linalg.cholesky(0.7**LAG + 1e-9 * np.eye(len(TIME))) @ NOISE[0] + 0.4 * NOISE[1]


def closed_form(sd, effect_sd, rho):
    covariance = effect_sd**2 * rho**LAG + sd**2 * np.eye(len(Y))
    return -multivariate_normal(cov=covariance).logpdf(Y)


@pytest.mark.parametrize("role", ["linear", "nonlinear"])
def test_the_marginal_likelihood_equals_the_closed_form(role):
    problem = Regression("~0 + ar1(t, sd=0.8, rho=0.5)", {"t": TIME}, Y, sd=0.3, role=role)
    assert problem.solve().objective == pytest.approx(closed_form(0.3, 0.8, 0.5), abs=1e-6)


def test_fixed_effects_are_integrated_out_under_a_flat_prior():
    problem = Regression("~iid(t, sd=0.8)", {"t": TIME}, Y, sd=0.3)
    wide = 1e6  # A proper prior this wide differs from a flat one by its constant density.
    covariance = wide + 0.64 * (LAG == 0) + 0.09 * np.eye(len(Y))
    proper = (Y @ np.linalg.solve(covariance, Y) + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    assert problem.solve().objective == pytest.approx(
        proper - np.log(2 * np.pi * wide) / 2, abs=1e-5
    )


def test_hyperparameters_maximise_the_closed_form():
    problem = Regression("~0 + ar1(t)", {"t": TIME}, Y)
    solution = problem.solve()
    best = minimize(lambda p: closed_form(*p), [0.5, 1, 0.5], method="Nelder-Mead", tol=1e-9)
    found = [np.exp(solution.z[-1]), *hyper_values(problem.parameters, solution.h)]
    assert_allclose(found, best.x, rtol=1e-3)
    assert solution.objective == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("prior", "cost"),
    [("normal(0.3, 0.05)", lambda sd: ((sd - 0.3) / 0.05) ** 2 / 2), ("uniform(0.1, 0.4)", None)],
)
def test_a_hyperprior_moves_the_estimate_to_the_posterior_mode(prior, cost):
    term = "ar1(t, rho=0.5)"
    problem = Regression(f"~0 + {term}", {"t": TIME}, Y, sd=0.4, priors={f"y:{term}:sd": prior})
    expected = 0.4
    if cost:
        expected = minimize(lambda p: closed_form(0.4, p[0], 0.5) + cost(p[0]), [0.5]).x[0]
    assert hyper_values(problem.parameters, problem.solve().h) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("formula", REML["fits"])
def test_penalised_smooths_agree_with_mgcv_reml(formula):
    data, theirs = arrays(REML["data"]), REML["fits"][formula]
    problem = Regression(formula, data, data["y"])
    solution = problem.solve()
    errors = np.linalg.norm(problem.mean.matrix @ solution.curvature.factor[:-1], axis=1)
    assert_allclose(problem.mean(solution.z), theirs["fitted"], atol=1e-3)
    assert_allclose(errors, theirs["se"], rtol=2e-3)
    assert np.exp(2 * solution.z[-1]) == pytest.approx(theirs["scale"], rel=1e-3)
    edf = len(problem.design.names) - sum(solution.shrunk)
    assert edf == pytest.approx(np.sum(theirs["edf"]), abs=0.01)


def test_the_gradient_follows_the_laplace_approximation_of_a_nonlinear_model():
    data = small()
    options = {"fmodel": "~logistic(age) + rw1(year)", "srmodel": "~ar1(year)"}
    model = build_model(data.stock, data.indices, options)
    marginal = Marginal(model, model.parameters.start, hyper_start(model.parameters))
    start = marginal.parameters.start
    gradient = marginal.evaluate(start).gradient()
    differences = [
        (marginal.evaluate(start + step).value - marginal.evaluate(start - step).value) / 2e-3
        for step in 1e-3 * np.eye(len(start))
    ]
    assert_allclose(gradient, differences, rtol=1e-4, atol=1e-3)
