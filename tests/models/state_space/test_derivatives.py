"""The marginal likelihood, its gradient and the covariances, against automatic derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats
from numpy.testing import assert_allclose

import a4a_py as a4a
from a4a_py.data.index import as_indices
from a4a_py.fitting.search import build_model
from a4a_py.models.protocol import SERIES, STATES
from a4a_py.solver.latent.laplace import FINEST, Laplace
from a4a_py.solver.posterior import hyper_start
from a4a_py.solver.priors import as_prior
from tests.models.state_space.cases import CASES, THREE, noisy
from tests.models.state_space.reference import plain_joint

QUICK = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}


def further_costs(model, z, h):
    """The priors and the smooth's penalty that one case has."""
    parameters, cost = model.parameters, 0.0
    for placed in parameters.priors:
        x = z[placed.index] * placed.scale
        if placed.link == "exp":
            cost -= stats.gamma.logpdf(jnp.exp(x), 2, scale=1 / 1000)
        else:
            cost -= stats.beta.logpdf(jnp.tanh(x), 3, 2)
    for effect in parameters.effects:
        sds = jnp.exp(h[0]) / np.sqrt(effect.structure.precision(np.zeros(1)).diagonal())
        cost -= stats.norm.logpdf(z[effect.columns], 0, sds).sum()
    return cost


@pytest.mark.parametrize("name", CASES)
def test_the_marginal_likelihood_and_its_gradient(name):
    make, options = CASES[name]
    stock, indices = make()
    priors = {key: as_prior(text, key) for key, text in options.get("priors", {}).items()}
    model = build_model(stock, as_indices(indices), {**options, "priors": priors})
    laplace = Laplace(model.joint, model.first_guess(), hyper_start(model.parameters))
    laplace.tolerance, outer, inner = FINEST, laplace.outer, model.joint.inner
    theta = laplace.parameters.start
    point = laplace.evaluate(theta + np.random.default_rng(0).normal(0, 0.02, len(theta)))
    mode = model.parameters.following(point.mode.z)

    def joint(u, theta):
        z = jnp.asarray(mode).at[inner].set(u).at[outer].set(theta[: len(outer)])
        for follower, leader, ratio in model.parameters.ties:
            z = z.at[follower].set(ratio * z[leader])
        return plain_joint(model, z)[0] + further_costs(model, z, theta[len(outer) :])

    def at_mode(u, theta):
        hessian = jax.hessian(joint)(u, theta)
        value = joint(u, theta) + jnp.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
        return value, hessian

    def everything(u, theta):
        (value, hessian), slopes = jax.value_and_grad(at_mode, (0, 1), has_aux=True)(u, theta)
        left, back = jax.vjp(lambda theta: jax.grad(joint)(u, theta), theta)
        gradient = slopes[1] - back(jnp.linalg.solve(hessian, slopes[0]))[0]
        return value, gradient, left, jax.jacfwd(lambda z: plain_joint(model, z)[1])(mode)

    with jax.enable_x64():
        compiled = jax.jit(everything).lower(mode[inner], point.z).compile(QUICK)
        value, gradient, left, jacobians = jax.device_get(compiled(mode[inner], point.z))
    assert_allclose(left, 0, atol=1e-5)
    assert point.value + model.parameters.flat_density == pytest.approx(value, abs=1e-7)
    assert_allclose(point.slope, gradient, rtol=1e-6, atol=1e-5)
    for output, rows in model.log_jacobians(mode, SERIES + STATES).items():
        assert_allclose(rows @ np.eye(len(mode)), jacobians[output], atol=1e-9)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_standard_errors_are_those_of_the_dense_covariance_and_the_true_hessian(method):
    data = noisy()
    fit = a4a.fit(data.stock, data.indices, **THREE, method=method, correlation="~ar1(age)")
    model, solution = fit.optimum.model, fit.optimum.solution
    rows = model.log_jacobians(solution.z, ["ssb"])["ssb"]
    errors = fit.timeseries().query("quantity == 'ssb'").se_log
    assert_allclose(np.linalg.norm(rows @ solution.factor, axis=1), errors)
    drawn = np.log(fit.simulate(4000, seed=1).paths("ssb")).std()
    assert_allclose(drawn, errors, rtol=0.06)
    name = "nmodel:iid(age,year):sd"
    step = 0.05 * np.sqrt(fit.cov_params().loc[name, name])
    ends = [fit.refit(fixed={name: fit.params[name] + side * step}, start=fit) for side in (-1, 1)]
    rise = sum(each.marginal_nll - fit.marginal_nll for each in ends)
    assert rise == pytest.approx(0.05**2, rel=0.02)
