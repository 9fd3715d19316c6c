"""Numbers at size through the seasons and years, in NumPy or JAX.

Arrays run over (season, year, group, size), with one year more than the fishery so that a survey
can follow it. The year's events are those of `biology.seasons`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.biology.baranov import mean_survival
from a4a_py.biology.growth import Molting
from a4a_py.biology.namespace import Namespace, take
from a4a_py.biology.seasons import YearStep
from a4a_py.models.scan import scan
from a4a_py.models.size.mortality import Deaths
from a4a_py.models.size.patterns import Shapes
from a4a_py.models.size.structure import Calendar, Inputs, Structure
from a4a_py.models.size.transitions import Molts


class Biology(NamedTuple):
    """All that the population needs besides its parameters."""

    shapes: Shapes
    deaths: Deaths
    molts: Molts
    present: Array  # group, size: 1 in the classes that it reaches
    weight: Array  # year, group, size
    spawning_weight: Array  # year, group, size


class Population(NamedTuple):
    """The rates and numbers that the parameters imply."""

    log_profiles: Array  # profile, size
    patterns: Array  # pattern, size
    level: Array  # rate, year, group: logs
    full_f: Array  # gear, year, group
    m: Array  # year, group, size
    molting: Molting  # Its chance and growth are by kind, and `Molts.kind` says which applies.
    recruit_sizes: Array  # sex, size
    fishing: Array  # season, year, group, size: the rate of death by fishing
    removal: Array  # the same: the Z of the catch equation
    numbers: Array  # the same: at the start of the season
    log_recruits: Array  # year of the fishery, sex
    ssb: Array  # year of the fishery
    spr0: Array | None  # Unfished mature biomass per recruit, if the stock-recruit curve needs it.


class _Year:
    """The seasons merged into periods that each end in an event, to keep the year loop short."""

    def __init__(self, log_survival: Array, calendar: Calendar, xp: Namespace) -> None:
        season = np.arange(calendar.seasons)
        ends = sorted({calendar.growth, calendar.recruitment, calendar.seasons - 1})
        self.xp, self.period = xp, np.searchsorted(ends, season)

        def through(seasons: np.ndarray) -> Array:
            total = seasons.astype(float) @ log_survival.reshape(len(season), -1)
            return xp.exp(total).reshape(len(seasons), *log_survival.shape[1:])

        self.to_season = through((self.period[:, None] == self.period) & (season[:, None] > season))
        self.step = YearStep(
            survival=[through(self.period[None] == k)[0] for k in range(len(ends))],
            growth=ends.index(calendar.growth),
            recruitment=ends.index(calendar.recruitment),
        )

    def by_season(self, starts: tuple[Array, ...] | list[Array]) -> Array:
        """Numbers at the start of each season, from those at the start of each period."""
        start = starts[0] if len(starts) == 1 else self.xp.stack([starts[k] for k in self.period])
        return start * self.to_season

    def steady_state(self, recruits: Array, molting: Molting) -> Array:
        """The numbers in each season of a year that repeats itself."""
        by_sex = (len(molting.chance), -1)
        step = self.step._replace(survival=[each.reshape(by_sex) for each in self.step.survival])
        start = step.steady_state(recruits.reshape(by_sex), molting.matrix(self.xp), self.xp)
        return self.by_season(
            self.step.walk(start.reshape(recruits.shape), recruits, molting.apply)[0]
        )

    def project(self, first: Array, recruits: Array, molting: Molting, kind: IntArray) -> Array:
        """The numbers in each season of each year."""

        def one_year(numbers: Array, inputs: tuple) -> tuple[Array, tuple[Array, ...]]:
            arriving, kinds, maturing, *survival = inputs
            now = molting._replace(maturing=maturing)
            now = now if kinds is None else now.of_kinds(kinds, self.xp)
            alive, following = self.step._replace(survival=survival).walk(
                numbers, arriving, now.apply
            )
            return following, tuple(alive)

        varies = len(molting.chance) > kind.shape[1]
        inputs = (recruits, kind if varies else None, molting.maturing, *self.step.survival)
        return self.by_season(scan(one_year, first, inputs, self.xp)[1])


def population(
    x: Inputs[Array], biology: Biology, structure: Structure, xp: Namespace
) -> Population:
    """The rates and numbers that the parameters imply."""
    deaths, calendar = biology.deaths, structure.calendar
    profiles, patterns, level = biology.shapes.evaluate(x, structure.curves, xp)
    molting, recruit_sizes = biology.molts.evaluate(x, xp)
    gears = len(deaths.open)
    full_f = xp.exp(level[:gears]) * deaths.open
    m = xp.exp(level[gears])[..., None] * take(patterns, deaths.m_pattern, xp)
    natural = deaths.m_share[:, :, None, None] * m

    def by_season(pattern: IntArray) -> Array:
        rates = full_f[..., None] * take(patterns, pattern, xp)
        return (deaths.gear_season @ rates.reshape(gears, -1)).reshape(natural.shape)

    fishing = by_season(deaths.death_pattern)
    z = removal = natural + fishing
    log_survival = -z
    if deaths.instantaneous is not None:
        instant = deaths.instantaneous.seasons[:, None, None, None]
        removal = xp.where(instant, natural + by_season(deaths.instantaneous.capture_pattern), z)
        dying = xp.where(instant, z * mean_survival(removal, xp), 0.0)
        log_survival = xp.where(instant, xp.log1p(-dying), -z)

    log_share = xp.zeros((1, 1)) if x.sex_ratio is None else -xp.logaddexp(0.0, -x.sex_ratio)
    log_recruits = x.recruits + log_share

    def per_recruit(log_survival: Array) -> Array:
        recruits = molting.entering(xp.exp(log_share[0])[:, None] * recruit_sizes)
        first_year = molting.in_years(0, biology.molts.kind, xp)
        return _Year(log_survival[:, 0], calendar, xp).steady_state(recruits, first_year)

    first = xp.exp(x.initial) * biology.present
    if x.shares is not None:
        shares = xp.exp(x.shares) * biology.present
        first = first * shares / shares.sum()
    elif structure.initial != "numbers":
        first = first * per_recruit(log_survival if structure.initial == "fished" else -natural)[0]
    recruits = molting.entering(xp.exp(log_recruits)[..., None] * recruit_sizes)
    year = _Year(log_survival, calendar, xp)
    numbers = year.project(first, recruits, molting, biology.molts.kind)
    spr0 = None
    if structure.stock_recruit is not None and structure.stock_recruit.name == "bevholtR0":
        spr0 = (per_recruit(-natural)[calendar.spawning] * biology.spawning_weight[0]).sum()
    return Population(
        log_profiles=profiles, patterns=patterns, level=level, full_f=full_f, m=m, molting=molting,
        recruit_sizes=recruit_sizes, fishing=fishing, removal=removal, numbers=numbers,
        log_recruits=log_recruits[:-1], spr0=spr0,
        ssb=(numbers[calendar.spawning] * biology.spawning_weight).sum(axis=(1, 2))[:-1],
    )  # fmt: skip


def summaries(
    stock: Population, biology: Biology, calendar: Calendar, xp: Namespace
) -> dict[str, Array]:
    """The protocol's series by year, and its states by year and then group and size together."""
    numbers, fishing, weight = stock.numbers[:, :-1], stock.fishing[:, :-1], biology.weight[:-1]
    dead = (numbers * fishing * mean_survival(stock.removal[:, :-1], xp)).sum(axis=0)
    counted = numbers[calendar.census]
    return {
        "ssb": stock.ssb,
        "fbar": stock.full_f[:, :-1, 0].sum(axis=0),
        "recruitment": xp.exp(stock.log_recruits).sum(axis=1),
        "catch": (dead * weight).sum(axis=(1, 2)),
        "biomass": (counted * weight).sum(axis=(1, 2)),
        "stock_n": counted.reshape(len(counted), -1),
        "harvest": fishing.sum(axis=0).reshape(len(counted), -1),
        "catch_n": dead.reshape(len(counted), -1),
    }
