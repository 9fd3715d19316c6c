import numpy as np
import pytest
from scipy import stats

from a4a_py.models.jax_support import JaxProblem
from a4a_py.models.layout import Layout
from a4a_py.solver.nuts import run_nuts
from a4a_py.solver.posterior import hyper_values
from a4a_py.solver.protocol import Route
from a4a_py.solver.solve import solve
from a4a_py.solver.whitening import Whitened
from tests.solver.linear import Regression, noisy_line

LEVELS = [0.1, 0.5, 0.9]
GROUP = np.repeat(np.arange(8.0), 2)
GROUPED = np.random.default_rng(2).normal(0, 1, 16) + 0.3 * np.sin(GROUP)


def drawn(problem, design=None):
    target = Whitened(problem, problem.solve(), design)
    x, _ = run_nuts(
        target, chains=2, draws=1500, tune=200, target_accept=0.85, seed=1, progress=False
    )
    z, h = map(np.array, zip(*map(target.unwhiten, x.reshape(-1, target.size)), strict=True))
    return problem.parameters.values(z), h


def shares_below(draws, grid, log_density):
    """The posterior probability, by quadrature, under each of the draws' quantiles."""
    total = np.exp(log_density - log_density.max()).cumsum()
    return np.interp(np.quantile(draws, LEVELS), grid, total / total[-1])


def test_a_bounded_mean_has_a_truncated_normal_posterior():
    data, y = noisy_line()
    limit, sd = y.mean() - 0.05, 0.3 / np.sqrt(len(y))
    values, _ = drawn(Regression("~1", data, y, sd=0.3, bounds={"y:(Intercept)": (None, limit)}))
    exact = stats.truncnorm(-np.inf, (limit - y.mean()) / sd, y.mean(), sd)
    assert exact.cdf(np.quantile(values[:, 0], LEVELS)) == pytest.approx(LEVELS, abs=0.04)


def test_a_prior_on_a_transformed_parameter_keeps_its_jacobian():
    data, y = {"x": np.zeros(4)}, np.array([0.5, -1.0, 0.2, 1.1])
    problem = Regression("~0", data, y, priors={"exp(log_sd)": "gamma(2, 1)"}, floor=0.8)
    sd, grid = np.exp(drawn(problem)[0][:, 0]), np.linspace(0.8, 15, 20_000)
    density = stats.norm(0, grid[:, None]).logpdf(y).sum(axis=1) + stats.gamma(2).logpdf(grid)
    assert sd.min() >= 0.8
    assert shares_below(sd, grid, density) == pytest.approx(LEVELS, abs=0.04)


def test_the_sd_of_a_weak_random_effect_has_its_exact_posterior():
    problem = Regression("~0 + iid(g)", {"g": GROUP}, GROUPED, sd=1.0)
    sd = [hyper_values(problem.parameters, h)[0] for h in drawn(problem)[1]]
    grid, means = np.linspace(0, 6, 5000), GROUPED.reshape(-1, 2).mean(axis=1)
    density = stats.norm(0, np.sqrt(grid[:, None] ** 2 + 0.5)).logpdf(means).sum(axis=1)
    assert shares_below(sd, grid, density) == pytest.approx(LEVELS, abs=0.04)


def test_the_whitened_gradient_equals_differences():
    priors = {"y:ar1(g):rho": "uniform(-0.5, 0.9)", "y:g": "normal(0, 1)"}
    options = {"priors": priors, "bounds": {"y:g": (0.2, 1)}, "floor": 0.9}
    problem = Regression("~g + ar1(g)", {"g": GROUP}, GROUPED, **options)
    target = Whitened(problem, problem.solve())
    x = np.random.default_rng(0).normal(size=target.size)
    differences = [
        (target.log_density(x + step)[0] - target.log_density(x - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(x))
    ]
    assert target.log_density(x)[1] == pytest.approx(differences, rel=1e-5, abs=1e-5)


class Sum:
    """Two amounts with lognormal priors, of which only the sum is measured, and that closely."""

    def __init__(self):
        layout = Layout({})
        layout.add(["a", "b"], 0.0)
        self.problem = JaxProblem(layout.finish(), self.cost, np.array([0.0, -0.5]), 0)
        self.parameters, self.evaluate = self.problem.parameters, self.problem.evaluate

    @staticmethod
    def cost(x, centre, _, xp):
        return ((x - centre) ** 2).sum(axis=-1) / 2 + 50 * xp.log(xp.exp(x).sum(axis=-1)) ** 2, {}

    def solve(self):
        return solve(self.problem, Route(np.zeros(2)))


def test_a_curved_ridge_between_two_logs_is_straightened_and_keeps_its_posterior():
    problem, grid = Sum(), np.linspace(-6, 2, 800)
    assert len(Whitened(problem, problem.solve(), np.eye(2)).skewed) == 2
    both = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1)
    density = np.exp(-Sum.cost(both, np.array([0.0, -0.5]), 0, np)[0]).sum(axis=1)
    found = shares_below(drawn(problem, np.eye(2))[0][:, 0], grid, np.log(density + 1e-300))
    assert found == pytest.approx(LEVELS, abs=0.06)
