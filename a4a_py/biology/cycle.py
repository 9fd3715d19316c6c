"""A year in the life of a stock, by age or by size, and the equilibrium that it leads to.

Axes are j (season), g (gear: a fleet in one season) and k (an age, or a group and size). Any array
may have one more axis in front, for draws. F has the draws last, and any axes before them. It may
be complex, which gives exact derivatives in F by the complex step.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.biology.baranov import mean_survival
from a4a_py.biology.seasons import AT_START, YearStep, grown


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """The rates of one year. In each season animals die, then grow, and then recruits arrive.

    Gear g fishes at `share[g] * F + background[g]`. Per unit of that it captures at the rate
    `capture`, kills at the rate `death` and lands at the rate `kept`. Spawning biomass is read at
    the start of its season, less the share `spawning_lag` of that season's fishing mortality. In
    an `instantaneous` season an animal is captured at most once.
    """

    natural: Array  # j, k
    season: IntArray  # g
    share: Array  # g
    background: Array  # g
    capture: Array  # g, k
    death: Array  # g, k
    kept: Array  # g, k
    caught: Array | None = None  # g, k: `death`, weighted if gears differ from `catch_weight`
    transition: Array  # k, k: from the row to the column
    recruit: Array  # k, summing to 1
    weight: Array  # k
    catch_weight: Array  # k
    spawning_weight: Array  # k
    spawning_lag: Array | None = None  # k
    instantaneous: BoolArray | None = None  # j
    growth: int = 0
    recruitment: int = AT_START
    spawning: int = 0
    census: int = 0

    @cached_property
    def _by_season(self) -> dict[str, tuple[Array, Array]]:
        member = self.season == np.arange(self.natural.shape[-2])[:, None]
        levels = member * self.share[..., None, :], member * self.background[..., None, :]
        rates = {"capture": self.capture, "death": self.death, "kept": self.kept}
        rates |= {} if self.caught is None else {"caught": self.caught}
        return {name: (levels[0] @ rate, levels[1] @ rate) for name, rate in rates.items()}

    def rate(self, name: str, f: Array, held: Array) -> Array:
        """A rate by season and class, at F and `held` times the background."""
        moved, background = self._by_season[name]
        return f[..., None, None] * moved + held[..., None, None] * background

    def removal(self, instant: BoolArray, captured: Array, dying: Array) -> Array:
        """The Z of the catch equation, given the rates at which animals are captured and die."""
        return np.where(instant, captured, dying)

    def for_proxies(self) -> Cycle:
        """The cycle whose equilibrium gives a harvest rule its proxies of FMSY and BMSY."""
        return self

    @cached_property
    def fished_before_spawning(self) -> float:
        """The share of F on spawners that comes before they are counted."""
        death = self._by_season["death"][0] * self.spawning_weight[..., None, :]
        early = death[..., : self.spawning, :].sum()
        if self.spawning_lag is not None:
            early += (death[..., self.spawning, :] * self.spawning_lag).sum()
        return float(early / max(death.sum(), 1e-300))


class Outcome(NamedTuple):
    """What a year does to a stock. `catch` is all that fishing kills, by weight."""

    following: Array  # k: next year's numbers
    counted: Array  # k: numbers at the census
    exposed: Array  # j, k: the catch weight for each unit of a rate
    ssb: Array
    catch: Array
    retained: Array


class Year:
    """A cycle at a given F. `held` multiplies the background F, and 0 closes those fleets."""

    def __init__(self, cycle: Cycle, f: ArrayLike, held: ArrayLike = 1.0) -> None:
        self.cycle, self.f, self.held = cycle, np.asarray(f), np.asarray(held)
        self.fishing = cycle.rate("death", self.f, self.held)
        self.landing = cycle.rate("kept", self.f, self.held)
        self.catching = (
            self.fishing if cycle.caught is None else cycle.rate("caught", self.f, self.held)
        )
        z = removal = cycle.natural + self.fishing
        self.survival = np.exp(-z)
        if cycle.instantaneous is not None:
            instant = cycle.instantaneous[:, None]
            captured = cycle.natural + cycle.rate("capture", self.f, self.held)
            self.survival = np.where(instant, 1 - z * mean_survival(captured), self.survival)
            removal = cycle.removal(instant, captured, z)
        self.exposure = mean_survival(removal) * cycle.catch_weight[..., None, :]
        by_season = [self.survival[..., j, :] for j in range(self.survival.shape[-2])]
        self._step = YearStep(by_season, cycle.growth, cycle.recruitment)

    def run(self, numbers: ArrayLike, recruits: ArrayLike) -> Outcome:
        """The year, from the numbers at its start and the recruits that arrive in it."""
        cycle = self.cycle
        young = np.asarray(recruits)[..., None] * cycle.recruit
        numbers = np.asarray(numbers)
        alive, following = self._step.walk(numbers, young, lambda n: grown(n, cycle.transition))
        seasons = np.empty((*following.shape[:-1], *self.survival.shape[-2:]), following.dtype)
        for season, start in enumerate(alive):
            seasons[..., season, :] = start
        spawners = seasons[..., cycle.spawning, :] * cycle.spawning_weight
        if cycle.spawning_lag is not None:
            spawners = spawners * np.exp(-cycle.spawning_lag * self.fishing[..., cycle.spawning, :])
        exposed = seasons * self.exposure
        catch, kept = (
            (exposed * rate).sum(axis=(-2, -1)) for rate in (self.catching, self.landing)
        )
        counted = seasons[..., cycle.census, :]
        return Outcome(following, counted, exposed, spawners.sum(axis=-1), catch, kept)

    def per_recruit(self) -> Outcome:
        """The year that repeats itself with one recruit a year."""
        return self.run(self._step.steady_state(self.cycle.recruit, self.cycle.transition), 1.0)

    @property
    def gear_f(self) -> Array:
        """Each gear's F."""
        return self.f[..., None] * self.cycle.share + self.held[..., None] * self.cycle.background

    def by_gear(self, outcome: Outcome) -> tuple[Array, Array]:
        """Each gear's catch, and the part of it that is retained."""
        cycle = self.cycle
        exposed = outcome.exposed[..., cycle.season, :] * self.gear_f[..., None]
        caught = cycle.death if cycle.caught is None else cycle.caught
        return (exposed * caught).sum(axis=-1), (exposed * cycle.kept).sum(axis=-1)
