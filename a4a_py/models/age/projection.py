"""An age fit's dynamics, for reference points and forecasts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.cycle import Cycle
from a4a_py.biology.spawners import Recruitment
from a4a_py.data.stock import BIOLOGY, Stock
from a4a_py.models.age.cycle import age_cycle
from a4a_py.models.age.observations import Observations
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
    with_catch = years[data.seen[0].any(axis=0)[:count]]
    biology_years, f_years = (choices.years(o, with_catch) for o in ("biology_years", "f_years"))
    each = [_history(model, z, f_years - years[0]) for z in zs]
    drawn = {name: np.array([one[name] for one in each]) for name in each[0]}
    status_quo = drawn["f"][:, model.fbar_ages].mean(axis=1)

    rows = biology_years - years[0]
    means = {name: stock.array(name)[rows].mean(axis=0) for name in BIOLOGY}
    means["catch_wt"] = data.catch_wt[:, rows].mean(axis=1)
    landed = _landed_share(stock, f_years - years[0])

    def cycle(biology: dict[str, Array]) -> Cycle:
        m, weight = biology["m"], biology["stock_wt"]
        return age_cycle(
            m=m, selectivity=drawn["f"] / status_quo[:, None], weight=weight,
            catch_weight=biology["catch_wt"], plusgroup=model.likelihood.plusgroup, landed=landed,
            spawning_weight=biology["mat"] * weight * np.exp(-biology["m_spwn"] * m),
            spawning_lag=biology["harvest_spwn"] if biology["harvest_spwn"].any() else None,
        )  # fmt: skip

    def own(row: int) -> dict[str, Array]:
        given = {name: stock.array(name)[row] for name in means}
        # A year without catch often has zeros for its catch weights.
        weighed = given["catch_wt"] > 0
        return given | {"catch_wt": np.where(weighed, given["catch_wt"], means["catch_wt"])}

    curve = curve_year = None
    if "a" in drawn and model.parts.curve is not None:
        curve = Recruitment.from_fit(model.parts.curve.curve, drawn["a"], drawn["b"], drawn["sd"])
        if any(np.ptp(values) > 1e-12 for values in model.parts.curve.parameters(zs[0])):
            curve_year = int(data.years[-1])
    return Dynamics(
        cycle=cycle(means),
        early=tuple(cycle(own(row)) for row in range(count, len(stock.years))),
        numbers=drawn["numbers"],
        first_recruits=drawn["recruits"][:, count] if _interim_is_counted(data) else None,
        status_quo=status_quo,
        years=years,
        ssb=drawn["ssb"][:, :count],
        recruits=drawn["recruits"][:, :count],
        last_catch=drawn["catch"],
        lag=int(data.ages[0]),
        curve=curve,
        curve_year=curve_year,
        m=np.full(len(zs), means["m"][model.fbar_ages].mean()),
        biology_years=biology_years,
        f_years=f_years,
        recruitment_years=choices.years("recruitment_years", years, None),
    )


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
    if (curve := model.parts.curve) is not None and curve.curve.name != "geomean":
        a, b = curve.parameters(z)
        found |= {"a": a[-1], "b": b[-1], "sd": np.sqrt(np.mean(point.deviation**2))}
    return found


def _interim_is_counted(data: Observations) -> bool:
    by_age = [k for k in range(len(data.fleets)) if k not in data.summed]
    return len(data.years) > data.catch_years and bool(data.seen[by_age, 0, -1].any())


def _landed_share(stock: Stock, rows: np.ndarray) -> Array | float:
    """The mean share of each age's catch weight that is landed; 1 where nothing says otherwise."""
    if not {"landings_n", "discards_n"} & set(stock.fields):
        return 1.0

    def field(name: str, fallback: Array) -> Array:
        if name not in stock.fields:
            return fallback
        values = stock.array(name)[rows]
        return np.where(np.isnan(values), fallback, values)

    catch, weight = stock.array("catch_n")[rows], stock.array("catch_wt")[rows]
    landings = field("landings_n", np.maximum(catch - field("discards_n", 0 * catch), 0.0))
    discards = field("discards_n", np.maximum(catch - landings, 0.0))
    landings = landings * field("landings_wt", weight)
    total = landings + discards * field("discards_wt", weight)
    known = total > 0
    shares = np.where(known, landings / np.where(known, total, 1.0), 0.0).sum(axis=0)
    return np.where(known.any(axis=0), shares / np.maximum(known.sum(axis=0), 1), 1.0)
