"""Many bracketed roots at once.

SciPy's `elementwise.find_root` uses the same method, and its bookkeeping alone takes longer than a
whole short forecast.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from a4a_py.arrays import Array

_TOLERANCE = 1e-13
_MAX_STEPS = 200


def find_root(
    function: Callable[[Array], Array],
    low: ArrayLike,
    high: ArrayLike,
    ends: tuple[Array, Array] | None = None,
) -> Array:
    """Where each element of `function` is zero between `low` and `high`, by Chandrupatla's method.

    The result is NaN where the function has one sign at both ends. `ends` gives its values there,
    if they are known.

    >>> find_root(lambda x: x**2 - np.array([4.0, 200.0]), np.zeros(2), np.full(2, 10.0)).round(9)
    array([ 2., nan])
    """
    low, high = np.asarray(low), np.asarray(high)
    a, b, fa, fb = np.broadcast_arrays(low, high, *(ends or (function(low), function(high))))
    with np.errstate(all="ignore"):
        bracketed = np.sign(fa) * np.sign(fb) <= 0
        done = ~bracketed | (fa == 0) | (fb == 0)
        best, floor = np.where(fb == 0, b, a), 1e-3 * abs(b - a)
        t = np.clip(fa / (fa - fb), 0.01, 0.99)
        for _ in range(_MAX_STEPS):
            if done.all():
                break
            x = np.where(done, best, a + t * (b - a))
            fx = function(x)
            same = np.sign(fx) == np.sign(fa)
            c, fc = np.where(same, a, b), np.where(same, fa, fb)
            a, fa, b, fb = x, fx, np.where(same, b, a), np.where(same, fb, fa)
            best = np.where(done | (abs(fa) < abs(fb)), a, b)
            least = _TOLERANCE * (abs(best) + floor) / abs(b - a)
            done = done | (least > 0.5) | (fx == 0)
            along, up = (a - b) / (c - b), (fa - fb) / (fc - fb)
            t = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
            t = np.where((up**2 < along) & ((1 - up) ** 2 < 1 - along), t, 0.5)
            t = np.minimum(np.maximum(t, least), 1 - least)
    return np.where(bracketed, best, np.nan)
