"""The loop over years, in NumPy or JAX: `xp` is the array namespace."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace

State = TypeVar("State")
Year = TypeVar("Year", bound=tuple[np.ndarray | None, ...])


def scan(
    step: Callable[[State, Year], tuple[State, tuple[Array, ...]]],
    state: State,
    inputs: Year,
    xp: Namespace,
) -> tuple[State, tuple[Array, ...]]:
    """`lax.scan` over the years: the last state, and each of the step's findings stacked.

    Each input is an array with a row a year, or None.
    """
    if xp is not np:
        from jax import lax

        return lax.scan(step, state, inputs)
    rows = []
    for year in range(len(next(each for each in inputs if each is not None))):
        now = tuple(None if each is None else each[year] for each in inputs)
        state, found = step(state, cast(Year, now))
        rows.append(found)
    return state, tuple(np.array(column) for column in zip(*rows, strict=True))
