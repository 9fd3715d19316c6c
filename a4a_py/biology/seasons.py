"""The yearly step, for fits and forecasts alike, in NumPy or JAX: `xp` is the array namespace.

In each season animals die, then grow if it is the `growth` season, and then recruits arrive if it
is the `recruitment` season. Seasons count from 0. Leading axes are carried along.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.growth import equilibrium_numbers
from a4a_py.biology.namespace import Namespace

AT_START = -1  # As `recruitment`: before the first season.


class YearStep(NamedTuple):
    """A year's survival in each season, and the seasons of its two events."""

    survival: Sequence[Array]
    growth: int
    recruitment: int

    def walk(
        self, numbers: Array, recruits: Array, grow: Callable[[Array], Array]
    ) -> tuple[list[Array], Array]:
        """Numbers at the start of each season, and of next year."""
        alive = []
        if self.recruitment == AT_START:
            numbers = numbers + recruits
        for season, survival in enumerate(self.survival):
            alive.append(numbers)
            numbers = numbers * survival
            if season == self.growth:
                numbers = grow(numbers)
            if season == self.recruitment:
                numbers = numbers + recruits
        return alive, numbers

    def steady_state(self, recruits: Array, transition: Array, xp: Namespace = np) -> Array:
        """The numbers that the year leaves unchanged, if growth is by this matrix."""
        first, *others = self.survival[: self.growth + 1]
        yearly = math.prod(others, start=first)[..., :, None] * transition
        for survival in self.survival[self.growth + 1 :]:
            yearly = yearly * survival[..., None, :]
        arrived = self.walk(0 * recruits, recruits, lambda n: grown(n, transition))[1]
        return equilibrium_numbers(yearly, arrived, xp)


def grown(numbers: Array, transition: Array) -> Array:
    """Numbers after growth by a matrix whose rows are the classes before."""
    return (numbers[..., None, :] @ transition)[..., 0, :]
