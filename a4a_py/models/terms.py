"""What the models' likelihoods share, in NumPy or JAX: `xp` is the array namespace."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from a4a_py.solver.priors import HALF_LOG_2PI

OUTLIERS = 0.01  # The constant that makes Fournier's likelihood robust.


def normal_cost(standardized: Any, log_sd: Any) -> Any:
    """The negative log-density of a normal residual that is `standardized` sds from its mean."""
    return 0.5 * standardized**2 + log_sd + HALF_LOG_2PI


def robust_cost(half_square: Any, xp: Any) -> Any:
    """Fournier's bounded stand-in for half a squared standardized residual."""
    return -xp.log(xp.exp(-half_square) + OUTLIERS)


def scan(step: Callable[[Any, Any], Any], state: Any, inputs: tuple[Any, ...], xp: Any) -> Any:
    """`lax.scan` over the years: the last state, and each of the step's findings stacked.

    Each input is an array with a row a year, a dict of them, or None.
    """
    if xp is not np:
        from jax import lax

        return lax.scan(step, state, inputs)
    first = next(each for each in inputs if each is not None)
    years = len(next(iter(first.values())) if isinstance(first, dict) else first)
    rows = []
    for year in range(years):
        state, found = step(state, tuple(_row(each, year) for each in inputs))
        rows.append(found)
    return state, tuple(np.array(column) for column in zip(*rows, strict=True))


def _row(given: Any, year: int) -> Any:
    if isinstance(given, dict):
        return {name: values[year] for name, values in given.items()}
    return None if given is None else given[year]
