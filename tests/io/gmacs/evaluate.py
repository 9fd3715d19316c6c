"""A translated assessment at given parameter values, in NumPy and with no fit."""

import a4a_py as a4a
from a4a_py.models.size import build
from a4a_py.models.starts import cold_start


def model_at(main, values, version=None):
    crab = a4a.read_gmacs(main, values=values, version=version)
    model = build(crab.stock, crab.indices, crab.options)
    return model, cold_start(model)


def prior_cost(model, z):
    return sum(prior.cost(z[prior.index])[0] for prior in model.parameters.priors)


def objective_at(main, values, version=None):
    """The objective, and the number of estimated parameters."""
    model, z = model_at(main, values, version)
    total = sum(model.components(z).values()) + prior_cost(model, z)
    return total, int((~model.parameters.fixed).sum())
