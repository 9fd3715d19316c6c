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

QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def compiled(function, *arguments):
    lowered = jax.jit(function).lower(*arguments)
    try:
        return lowered.compile(QUICK)
    except jax.errors.JaxRuntimeError:  # A release that lacks one of those options.
        return lowered.compile()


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

    count, rng = len(inner), np.random.default_rng(1)

    def whole(x):
        z = jnp.asarray(mode).at[inner].set(x[:count]).at[outer].set(x[count:][: len(outer)])
        for follower, leader, ratio in model.parameters.ties:
            z = z.at[follower].set(ratio * z[leader])
        return z

    def joint(x):
        cost, outputs = plain_joint(model, z := whole(x))
        return cost + further_costs(model, z, x[count + len(outer) :]), (outputs, z)

    def second_order(x, direction):
        return jax.jvp(jax.value_and_grad(joint, has_aux=True), (x,), (direction,))

    with jax.enable_x64():
        x = np.append(mode[inner], point.z)
        along, direction = compiled(second_order, x, x), rng.standard_normal(len(x))

        def hessian(x):
            return np.array([along(x, unit)[1][1] for unit in np.eye(count, len(x))])

        def half_log_determinant(x):
            return np.linalg.slogdet(hessian(x)[:, :count] / (2 * np.pi))[1] / 2

        ((value, _), gradient), ((_, (changes, of_z)), _) = jax.device_get(along(x, direction))
        for output, rows in model.log_jacobians(mode, SERIES + STATES).items():
            assert_allclose(rows @ of_z, changes[output], atol=1e-9)
        assert_allclose(gradient[:count], 0, atol=1e-5)
        marginal = value + half_log_determinant(x) - model.parameters.flat_density
        assert point.value == pytest.approx(marginal, abs=1e-7)
        # Along a random direction in every parameter at once, with the mode following.
        inside, cross = np.hsplit(hessian(x), [count])
        direction[:count] = -np.linalg.solve(inside, cross @ direction[count:])
        ends = [half_log_determinant(x + side * 1e-6 * direction) for side in (1, -1)]
    slope = gradient[count:] @ direction[count:] + (ends[0] - ends[1]) / 2e-6
    assert point.slope @ direction[count:] == pytest.approx(slope, abs=1e-4)
    assert_allclose(point.path @ direction[count:], direction[:count], atol=1e-5)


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
