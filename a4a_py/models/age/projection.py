"""An age fit's dynamics, for reference points and forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.biology.cycle import Cycle
from a4a_py.biology.spawners import Recruitment
from a4a_py.data.stock import BIOLOGY, Stock
from a4a_py.models.age.cycle import age_cycle
from a4a_py.models.age.discards import split_weights
from a4a_py.models.age.placeholders import Averager, runs
from a4a_py.models.choices import Choices
from a4a_py.models.dynamics import Dynamics

if TYPE_CHECKING:
    from a4a_py.models.age.model import AgeModel


def dynamics(model: AgeModel, zs: Array, choices: Choices) -> Dynamics:
    """Averages are over years with catch, and the forecast starts in the year after the last.

    If that is the fit's interim year, its recruits are kept when a survey has counted them.
    """
    choices.require_one_fleet()
    data, stock, count = model.data, model.data.stock, model.data.catch_years
    years = data.years[:count]
    caught = data.seen[0].any(axis=0)[:count]
    biology_years = choices.years("biology_years", years[caught | data.closed[:count]])
    f_years = choices.years("f_years", years[caught])
    each = [_history(model, z, f_years - years[0]) for z in zs]
    drawn = {name: np.array([one[name] for one in each]) for name in each[0]}
    status_quo = drawn["f"][:, model.fbar_ages].mean(axis=1)
    biology = RecentBiology(stock, choices, count, biology_years, f_years, years[caught])
    if data.closed[count - 1]:
        choices.note(
            f"The fishery was closed in {years[-1]}. Status quo F is that of {runs(f_years)}."
        )

    def cycle(rates: Mapping[str, Array]) -> Cycle:
        m, weight = rates["m"], rates["stock_wt"]
        return age_cycle(
            m=m,
            selectivity=drawn["f"] / status_quo[:, None],
            weight=weight,
            catch_weight=rates["catch_wt"],
            plusgroup=model.likelihood.plusgroup,
            landed=rates["landed"],
            spawning_weight=rates["mat"] * weight * np.exp(-rates["m_spwn"] * m),
            spawning_lag=rates["harvest_spwn"] if rates["harvest_spwn"].any() else None,
        )

    curve = curve_year = None
    if (fitted := model.parts.curve) is not None:
        varies = any(np.ptp(values) > 1e-12 for values in fitted.parameters(zs[0]))
        curve_year = int(data.years[-1]) if varies else None
        if varies or fitted.b is not None:  # A level geomean is the usual mean.
            curve = Recruitment.from_fit(fitted.curve, drawn["a"], drawn["b"], drawn["sd"])
    counted = len(data.years) > count and data.counted[-1]
    return Dynamics(
        cycle=cycle(biology.means),
        early=tuple(map(cycle, biology.early)),
        numbers=drawn["numbers"],
        first_recruits=drawn["recruits"][:, count] if counted else None,
        status_quo=status_quo,
        years=years,
        ssb=drawn["ssb"][:, :count],
        recruits=drawn["recruits"][:, :count],
        last_catch=drawn["catch"],
        lag=int(data.ages[0]),
        curve=curve,
        curve_year=curve_year,
        m=np.full(len(zs), biology.means["m"][model.fbar_ages].mean()),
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


def _history(model: AgeModel, z: Array, f_rows: np.ndarray) -> dict[str, Array]:
    point, last = model.evaluate(z), model.data.catch_years - 1
    terms, n = model.terms(point, ["ssb", "catch"]), np.exp(point.log_n)
    survivors = n[:, last] * np.exp(-point.f[:, last] - model.data.m[:, last])
    numbers = np.append(0.0, survivors[:-1])
    if model.likelihood.plusgroup:
        numbers[-1] += survivors[-1]
    found = {
        "f": point.f[:, f_rows].mean(axis=1),
        "numbers": numbers,
        "ssb": terms["ssb"].sum(axis=0),
        "recruits": n[0],
        "catch": terms["catch"][:, last].sum(),
    }
    if (curve := model.parts.curve) is not None:
        a, b = curve.parameters(z)
        found |= {"a": a[-1], "b": b[-1], "sd": np.sqrt(np.mean(point.deviation**2))}
    return found
