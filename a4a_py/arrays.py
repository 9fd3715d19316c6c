"""Array aliases and two quick reductions, shared by every layer."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


# On a short vector these take a fraction of the time of `max` and `min`. A NaN wins, as there.


def greatest(values: Array) -> float:
    """The largest element, or minus infinity if there is none."""
    return values.item(values.argmax()) if values.size else -math.inf


def least(values: Array) -> float:
    """The smallest element, or infinity if there is none."""
    return values.item(values.argmin()) if values.size else math.inf


def totals(places: IntArray, values: Array, count: int = 0) -> Array:
    """The sum of the values that go to each of at least `count` places."""
    return np.bincount(places, values, count)  # type: ignore[return-value]
