"""The loop over years, in NumPy or JAX: `xp` is the array namespace."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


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
