"""What the models' likelihoods share, in NumPy or JAX: `xp` is the array namespace."""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace, Values
from a4a_py.solver.priors import HALF_LOG_2PI

OUTLIERS = 0.01  # The constant that makes Fournier's likelihood robust.


def normal_cost(standardized: Values, log_sd: Array) -> Array:
    """The negative log-density of a normal residual that is `standardized` sds from its mean."""
    return 0.5 * standardized**2 + log_sd + HALF_LOG_2PI


def robust_cost(half_square: Array, xp: Namespace) -> Array:
    """Fournier's bounded stand-in for half a squared standardized residual."""
    return -xp.log(xp.exp(-half_square) + OUTLIERS)


def log_gamma(x: Array, xp: Namespace) -> Array:
    """log Γ(x) for x > 0, to 1e-12. Its derivatives compile far faster than the polygamma's."""
    product = x * (x + 7)
    shift = xp.log(product) + xp.log((product + 6) * (product + 10) * (product + 12))
    y = x + 8
    t = 1 / (y * y)
    series = (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t / 1188)))) / y
    return (y - 0.5) * xp.log(y) - y + HALF_LOG_2PI + series - shift


def whole_sample(n: float, rng: np.random.Generator) -> int:
    """A whole sample size near n, drawn so that proportions have the variance p (1 - p) / n."""
    low = int(n + 1e-9)
    if low < 1 or n - low < 1e-9:
        return max(low, 1)
    return low + int(rng.random() < (n - low) * (low + 1) / n)
