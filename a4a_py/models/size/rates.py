"""A fitted size model's rates and schedules, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.biology.growth import Molting
from a4a_py.biology.namespace import Values
from a4a_py.models.size.assembly import Assembly, State
from a4a_py.models.size.recruits import log_curve


@dataclass(frozen=True)
class Rates:
    """Axes are g (gear: a fleet in one season), y (year), j (season), s (group) and l (size).

    A gear captures at the rate `full_f * selectivity`, and kills the share
    `retention + (1 - retention) * discard_mortality` of what it captures. In a closed year
    `full_f` is 0, and the shapes are the nearest open year's. `usual_f` is `full_f` without its
    `devs` terms and never closed, so its ratio between the groups is the fleet's usual one.
    `numbers` has a year more than the fishery, in which only the first season's hold.
    """

    model: Assembly
    state: State
    years: IntArray
    present: BoolArray  # s, l
    fleets: tuple[str, ...]  # g
    fleet_season: IntArray  # g, counted from 0
    open: BoolArray  # g, y
    full_f: Array  # g, y, s
    usual_f: Array  # g, y, s
    selectivity: Array  # g, y, s, l
    retention: Array  # g, y, s, l
    discard_mortality: Array  # g, y
    m: Array  # y, s, l
    m_share: Array  # y, j
    recruit_sizes: Array  # sex, l
    recruits: Array  # y, sex
    numbers: Array  # y + 1, j, s, l: at the start of the season
    ssb: Array  # y

    def molting(self, years: int | IntArray) -> Molting:
        """The molts of some years, counted from 0."""
        return self.state.stock.molting.in_years(years, self.model.data.biology.molts.kind)

    @property
    def transition(self) -> Array:
        """By year and sex, the chances of going from each stage and class to each."""
        return self.molting(np.arange(len(self.years))).matrix()

    def stock_recruit(self, ssb: Values, year: int | slice = -1) -> Array:
        """The stock-recruit curve of a year, for both sexes."""
        x, stock = self.state
        with np.errstate(divide="ignore"):
            return np.exp(log_curve(np.log(ssb), x, stock.spr0, self.model.structure, np, year))


def rates_of(model: Assembly, z: Array) -> Rates:
    """The rates at z."""
    state, mortality, samples = model.state(z), model.mortality, model.samples
    fitted, linked, n = state.stock, model.parameters.transform @ z, len(samples.gears)
    deviations = np.array([d.matrix @ linked[d.columns] for d in mortality.deviations[:n]])
    usual = np.exp(fitted.level[:n] - deviations.reshape(fitted.full_f.shape))
    selectivity, retention = (shape(fitted.log_profiles)[:, :-1] for shape in mortality.gear_shapes)
    return Rates(
        model=model,
        state=state,
        years=model.years,
        present=model.stock.present,
        fleets=tuple(fleet for fleet, _ in samples.gears),
        fleet_season=np.array([season - 1 for _, season in samples.gears]),
        open=samples.open[:, :-1],
        full_f=fitted.full_f[:, :-1],
        usual_f=usual[:, :-1] * samples.fished.any(axis=1, keepdims=True),
        selectivity=selectivity,
        retention=retention,
        discard_mortality=mortality.discard_mortality[:, :-1],
        m=fitted.m[:-1],
        m_share=model.data.biology.deaths.m_share.T[:-1],
        recruit_sizes=fitted.recruit_sizes,
        recruits=np.exp(fitted.log_recruits),
        numbers=fitted.numbers.swapaxes(0, 1),
        ssb=fitted.ssb,
    )
