"""A small simulated stock, and its model evaluated in NumPy with no fit."""

from functools import cache

import numpy as np

from a4a_py.datasets import simulated_crab
from a4a_py.models.size import build, routes
from a4a_py.models.starts import cold_start


@cache
def small(seed=1, noise=1.0, molts=0):
    return simulated_crab(seed, years=12, noise=noise, molts=molts)


def model_of(stock=None, indices=None, **options):
    return build(stock or small().stock, small().indices if indices is None else indices, options)


def near(model, spread=0.05):
    """A plausible z at which no parameter is at a special value."""
    parameters = model.parameters
    z = routes.first_guess(model, cold_start(model))
    return np.clip(z + spread * np.sin(np.arange(len(z))), parameters.lower, parameters.upper)


def value(model, z):
    return sum(model.components(z).values())
