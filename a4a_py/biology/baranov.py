"""Baranov's catch equation."""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace


def mean_survival(z: Array, xp: Namespace = np) -> Array:
    """(1 - exp(-Z)) / Z: the mean share alive during a period of total mortality Z.

    Catch is F times this times the numbers at the period's start. It is 1 at Z = 0.
    """
    if xp is np:
        fall = np.minimum(-z, -1e-300)
        return np.expm1(fall) / fall
    small = z < 1e-5  # A series, so that automatic derivatives are right at zero too.
    safe = xp.where(small, 1.0, z)
    return xp.where(small, 1 - z / 2 + z**2 / 6, -xp.expm1(-safe) / safe)
