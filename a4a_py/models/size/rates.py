"""A fitted size model's rates and schedules, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.data.size_biology import Seasons
from a4a_py.models.size.likelihood import log_curve

if TYPE_CHECKING:
    from a4a_py.models.size.model import SizeModel


@dataclass(frozen=True)
class Rates:
    """Axes are g (gear: a fleet in one season), y (year), j (season), s (sex) and l (size).

    A gear captures at the rate `full_f * selectivity`, and kills the share
    `retention + (1 - retention) * discard_mortality` of what it captures. In a closed year
    `full_f` is 0, and the shapes are the nearest open year's. `usual_f` is `full_f` without its
    `devs` terms and never closed, so its ratio between the sexes is the fleet's usual one.
    `numbers`, `weight`, `maturity` and `legal` have a year more than the fishery; in that year
    only the first season's numbers hold. `stock_recruit` gives the last year's curve of total
    recruits against the mature biomass `lag` years before, and is None without one.
    """

    years: IntArray
    sexes: tuple[str, ...]
    sizes: Array
    present: BoolArray  # s, l
    seasons: Seasons  # Its seasons count from 1.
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
    transition: Array  # y, s, l, l: from the row to the column, molting included
    recruit_sizes: Array  # s, l
    recruits: Array  # y, s
    numbers: Array  # y + 1, j, s, l: at the start of the season
    weight: Array  # y + 1, s, l
    maturity: Array  # y + 1, s, l
    legal: Array  # y + 1, s, l; NaN if the stock has none
    sex_weights: Array  # s: each sex's weight in mature biomass
    ssb: Array  # y
    stock_recruit: Callable[[Any], Any] | None
    stock_recruit_sd: float | None
    lag: int


def shape_of(state: dict[str, Any], sums: np.ndarray, order: dict[int, int]) -> Array:
    """The exponential of each sum of profiles, by class; 0 where the sum is None."""
    found: dict[Any, Array] = {None: np.zeros(state["log_profiles"].shape[1])}
    for ids in set(sums.ravel()) - {None}:
        found[ids] = np.exp(state["log_profiles"][[order[i] for i in ids]].sum(axis=0))
    return np.array([found[ids] for ids in sums.ravel()]).reshape(*sums.shape, -1)


def rates_of(model: SizeModel, z: Array) -> Rates:
    """The rates at z."""
    state, stock, mortality = model.state(z, observed=False), model.stock, model.mortality
    gears, order = model.samples.gears, mortality.patterns.order
    linked, n = model.parameters.transform @ z, len(gears)
    deviations = np.array([d.matrix @ linked[d.columns] for d in mortality.deviations[:n]])
    usual = np.exp(state["level"][:n] - deviations.reshape(state["full_f"].shape))
    male = stock.male_weight

    def curve(ssb: Any) -> Any:
        last = {"curve": state["curve"][:, -1]}
        with np.errstate(divide="ignore"):
            return np.exp(log_curve(np.log(ssb), last, state, model.structure, np))

    has_curve = model.structure.stock_recruit is not None
    return Rates(
        years=stock.years,
        sexes=stock.sexes,
        sizes=stock.sizes,
        present=stock.present,
        seasons=stock.seasons,
        fleets=tuple(fleet for fleet, _ in gears),
        fleet_season=np.array([season - 1 for _, season in gears]),
        open=model.samples.open[:, :-1],
        full_f=state["full_f"][:, :-1],
        usual_f=usual[:, :-1] * model.data["open"].any(axis=1, keepdims=True),
        selectivity=shape_of(state, np.array(mortality.selected[:n])[:, :-1], order),
        retention=shape_of(state, np.array(mortality.kept[:n])[:, :-1], order),
        discard_mortality=mortality.discard_mortality[:, :-1],
        m=state["m"][:-1],
        m_share=model.data["m_share"].T[:-1],
        transition=state["transitions"][model.transitions.which],
        recruit_sizes=state["recruit_sizes"],
        recruits=np.exp(state["log_recruits"]),
        numbers=state["numbers"].swapaxes(0, 1),
        weight=model.data["weight"],
        maturity=stock.schedule("maturity"),
        legal=stock.schedule("legal"),
        sex_weights=np.array([male if sex == "male" else 1 - male for sex in stock.sexes]),
        ssb=state["ssb"],
        stock_recruit=curve if has_curve else None,
        stock_recruit_sd=float(model.data["curve_sd"]) if has_curve else None,
        lag=model.recruits.lag,
    )
