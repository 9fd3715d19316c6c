import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from a4a_py.fitting.search import build_model
from tests.models.age.cases import crowded, small
from tests.models.age.reference import plain_model

TEMPERATURE = {"sst": pd.Series(np.sin(np.arange(60)), range(1980, 2040))}
SIMPLE = {"fmodel": "~s(age, k=3) + year", "qmodel": "~age"}


def plain(**options):
    data = small(years=6, **options)
    return data.stock, data.indices


FEATURES = {
    "no plus group": (lambda: plain(plusgroup=False), {"srmodel": "~geomean(a=~year)"}),
    "everything with bevholt": (
        crowded,
        {"srmodel": "~bevholt(CV=0.3, a=~sst, b=~year)", "vmodel": "~year"},
    ),
    "curves with ricker": (
        crowded,
        {
            "fmodel": "~logistic(age, by=breakpts(year, 1992)) + sst + offset(0.1 * sst^2)",
            "qmodel": ["~double_normal(age)", "~1", "~logistic(age)", "~0 + offset(-age)"],
            "srmodel": "~ricker(CV=0.3)",
        },
    ),
    "known ratios with hockey": (
        crowded,
        {"variance_ratios": [2.0, 3.0, 0.5, 1.0], "srmodel": "~hockey(CV=0.4)"},
    ),
    "steepness": (plain, {"srmodel": "~bevholtSV(CV=0.4)", "n1model": "~factor(age)"}),
}


@pytest.fixture(scope="module", params=FEATURES)
def automatic(request):
    """A model, a point, and what JAX makes of the plain likelihood there."""
    make, options = FEATURES[request.param]
    model = build_model(*make(), {**SIMPLE, "covariates": TEMPERATURE, **options})
    z = model.first_guess() + np.random.default_rng(0).normal(0, 0.1, len(model.parameters))

    def first(z):
        (nll, outputs), gradient = jax.value_and_grad(plain_model, 1, has_aux=True)(model, z)
        return (gradient, outputs), (nll, gradient, outputs)

    with jax.enable_x64(True):
        everything = jax.jit(jax.jacfwd(first, has_aux=True)).lower(z)
        compiled = everything.compile({"xla_backend_optimization_level": 0})
        return model, z, jax.tree.map(np.array, compiled(z))


def test_analytic_derivatives_equal_automatic_ones(automatic, either_kernel):
    model, z, ((hessian, jacobians), (nll, gradient, outputs)) = automatic
    point = model.evaluate(z)
    assert point.value == pytest.approx(nll, rel=1e-11)
    assert sum(model.components(z).values()) == pytest.approx(nll, rel=1e-11)
    assert_allclose(point.gradient(), gradient, atol=1e-9 * np.abs(gradient).max())
    assert_allclose(point.hessian(), hessian, atol=1e-9 * np.abs(hessian).max())
    for name, rows in model.log_jacobians(z, list(outputs)).items():
        assert_allclose(np.log(model.outputs(z)[name]), outputs[name], atol=1e-10)
        assert_allclose(rows, jacobians[name], atol=1e-9)
    linear = model.parameters.linear
    information = point.information()
    assert_allclose(point.normal_matrix(), information[np.ix_(linear, linear)], atol=1e-7)
    assert np.linalg.eigvalsh(information)[0] > -1e-7
