"""An age fit's dynamics, for reference points and forecasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.biology.cycle import Cycle
from a4a_py.biology.spawners import Recruitment
from a4a_py.data.stock import BIOLOGY, Stock
from a4a_py.models.age.cycle import age_cycle
from a4a_py.models.age.discards import split_weights
from a4a_py.models.age.observations import Observations
from a4a_py.models.age.placeholders import Averager, runs
from a4a_py.models.age.stock_recruit import StockRecruit
from a4a_py.models.choices import Choices
from a4a_py.models.dynamics import Dynamics


class History(NamedTuple):
    """The stock at one z. Arrays are (ages, years) or (years,)."""

    z: Array
    f: Array
    n: Array
    ssb: Array
    catch: Array
    recruitment_sd: float


def dynamics(
    data: Observations, fitted: StockRecruit | None, histories: Sequence[History], choices: Choices
) -> Dynamics:
    """Averages are over years with catch, and the forecast starts in the year after the last.

    If that is the fit's interim year, its recruits are kept when a survey has counted them.
    """
    choices.require_one_fleet()
    stock, count = data.stock, data.catch_years
    years = data.years[:count]
    caught = data.seen[0].any(axis=0)[:count]
    biology_years = choices.years("biology_years", years[caught | data.closed[:count]])
    f_years = choices.years("f_years", years[caught])
    zs, f, n, ssb, catch, sd = map(np.array, zip(*histories, strict=True))
    pattern = f[..., f_years - years[0]].mean(axis=-1)
    status_quo = pattern[:, data.fbar_ages].mean(axis=1)
    survivors = n[..., count - 1] * np.exp(-f[..., count - 1] - data.m[:, count - 1])
    numbers = np.pad(survivors[:, :-1], ((0, 0), (1, 0)))
    numbers[:, -1] += survivors[:, -1] * data.plusgroup
    biology = RecentBiology(stock, choices, count, biology_years, f_years, years[caught])
    if data.closed[count - 1]:
        choices.note(
            f"The fishery was closed in {years[-1]}. Status quo F is that of {runs(f_years)}."
        )

    def cycle(rates: Mapping[str, Array]) -> Cycle:
        m, weight = rates["m"], rates["stock_wt"]
        return age_cycle(
            m=m,
            selectivity=pattern / status_quo[:, None],
            weight=weight,
            catch_weight=rates["catch_wt"],
            plusgroup=data.plusgroup,
            landed=rates["landed"],
            spawning_weight=rates["mat"] * weight * np.exp(-rates["m_spwn"] * m),
            spawning_lag=rates["harvest_spwn"] if rates["harvest_spwn"].any() else None,
        )

    curve = curve_year = None
    if fitted is not None:
        varies = any(np.ptp(values) > 1e-12 for values in fitted.parameters(zs[0]))
        curve_year = int(data.years[-1]) if varies else None
        if varies or fitted.b is not None:  # A level geomean is the usual mean.
            a, b = np.array([fitted.parameters(z) for z in zs])[..., -1].T
            curve = Recruitment.from_fit(fitted.curve, a, b, sd)
    counted = len(data.years) > count and data.counted[-1]
    return Dynamics(
        cycle=cycle(biology.means),
        early=tuple(map(cycle, biology.early)),
        numbers=numbers,
        first_recruits=n[:, 0, count] if counted else None,
        status_quo=status_quo,
        years=years,
        ssb=ssb[:, :count],
        recruits=n[:, 0, :count],
        last_catch=catch[:, count - 1],
        lag=int(data.ages[0]),
        curve=curve,
        curve_year=curve_year,
        m=np.full(len(zs), biology.means["m"][data.fbar_ages].mean()),
        biology_years=biology_years,
        f_years=f_years,
        recruitment_years=choices.years("recruitment_years", years, None),
    )


class RecentBiology:
    """The mean biology, and that of each year for which the stock has its own past the catch."""

    def __init__(
        self,
        stock: Stock,
        choices: Choices,
        count: int,
        years: IntArray,
        f_years: IntArray,
        fished_years: IntArray,
    ) -> None:
        averager = Averager(stock)
        means = {name: averager.field(name, years) for name in (*BIOLOGY, "catch_wt")}
        weight = np.where(np.isnan(means["catch_wt"]), means["stock_wt"], means["catch_wt"])
        if choices.discard_years is None:
            weight, landed = split_weights(averager, weight, f_years, None)
        else:
            share_years = choices.years("discard_years", fished_years)
            weight, landed = split_weights(averager, weight, share_years, years)
        means["catch_wt"] = weight
        self.means = means | {"landed": landed}
        self.early = [
            {name: averager.future(name, row, mean) for name, mean in means.items()}
            | {"landed": landed}
            for row in range(count, len(stock.years))
        ]
        choices.note(*averager.notes)
