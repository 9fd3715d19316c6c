"""What the models' likelihoods share, in NumPy or JAX: `xp` is the array namespace."""

from __future__ import annotations

from typing import Any

from a4a_py.solver.priors import HALF_LOG_2PI

OUTLIERS = 0.01  # The constant that makes Fournier's likelihood robust.


def normal_cost(standardized: Any, log_sd: Any) -> Any:
    """The negative log-density of a normal residual that is `standardized` sds from its mean."""
    return 0.5 * standardized**2 + log_sd + HALF_LOG_2PI


def robust_cost(half_square: Any, xp: Any) -> Any:
    """Fournier's bounded stand-in for half a squared standardized residual."""
    return -xp.log(xp.exp(-half_square) + OUTLIERS)
