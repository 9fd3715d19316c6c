"""A year that works out no more than it is asked for, for very many runs at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from a4a_py.arrays import Array
from a4a_py.biology.cycle import Cycle, Outcome, Year
from a4a_py.biology.seasons import YearStep, grown


def grow(numbers: Array, transition: Array) -> Array:
    """`grown`, in one product that keeps the draws together in memory, if they share a matrix."""
    if transition.ndim == 2 and numbers.ndim > 1:
        return (transition.T @ numbers.swapaxes(-1, -2)).swapaxes(-1, -2)
    return grown(numbers, transition)


class Passage(Year):
    """A `Year` that gives the SSB and the survivors, and no catch."""

    def __init__(self, cycle: Cycle, f: ArrayLike, held: ArrayLike = 1.0) -> None:
        if cycle.instantaneous is not None:
            super().__init__(cycle, f, held)
            return
        self.cycle, self.f, self.held = cycle, np.asarray(f), np.asarray(held)
        self.fishing = cycle.rate("death", self.f, self.held)
        self.survival = np.exp(-cycle.natural - self.fishing)

    def run(self, numbers: ArrayLike, recruits: ArrayLike) -> Outcome:
        cycle, nothing = self.cycle, np.full((), np.nan)
        alive, following = seasons(self, numbers, recruits)
        spawners = alive[cycle.spawning] * cycle.spawning_weight
        if cycle.spawning_lag is not None:
            spawners = spawners * np.exp(-cycle.spawning_lag * self.fishing[..., cycle.spawning, :])
        ssb = spawners.sum(axis=-1)
        if ssb.shape != following.shape[:-1]:
            ssb = np.broadcast_to(ssb, following.shape[:-1])
        return Outcome(following, alive[cycle.census], nothing, ssb, nothing, nothing)


def seasons(year: Year, numbers: ArrayLike, recruits: ArrayLike) -> tuple[list[Array], Array]:
    """The numbers at the start of each season of a year, and of the next year."""
    cycle = year.cycle
    young = np.atleast_1d(recruits)[..., None, :] * np.atleast_2d(cycle.recruit).T
    young = young.swapaxes(-1, -2)
    step = YearStep(list(np.moveaxis(year.survival, -2, 0)), cycle.growth, cycle.recruitment)
    return step.walk(np.asarray(numbers), young, lambda n: grow(n, cycle.transition))
