"""A size fit's dynamics, for reference points, forecasts and the overfishing limit."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.biology.cycle import Cycle
from a4a_py.biology.spawners import Recruitment
from a4a_py.data.size_projection import Projection
from a4a_py.errors import OptionError, nearest
from a4a_py.models.choices import RECENT_YEARS, Choices
from a4a_py.models.dynamics import Dynamics

if TYPE_CHECKING:
    from a4a_py.models.size.model import SizeModel
    from a4a_py.models.size.rates import Rates

_OF_CYCLE = (
    "natural", "share", "background", "capture", "death", "kept", "transition", "recruit",
    "weight", "spawning_weight",
)  # fmt: skip


def dynamics(model: SizeModel, zs: Array, choices: Choices) -> Dynamics:
    """F is the directed fleets' fully selected F on males. The others keep their recent mean."""
    years, seasons = model.years, model.stock.seasons
    rule = _rule(model, choices)
    spans = _spans(rule, choices, years)
    rows = {name: span - years[0] for name, span in spans.items()}
    first = model.rates(zs[0])
    directed = _directed(first, rule, choices.shares)
    each = []
    for i, z in enumerate(zs):
        rates = model.rates(z) if i else first
        fishing = _fishing(rates, rows, rule) | _allocate(
            rates, rows["f"], directed, choices.shares
        )
        each.append(_biology(rates, rows) | fishing | _curve(model, z, rates))
    drawn = {name: np.array([one[name] for one in each]) for name in each[0]}
    growth, recruitment, spawning, census = (
        (season or 1) - 1
        for season in (seasons.growth, seasons.recruitment, seasons.spawning, seasons.census)
    )
    instant = np.isin(np.arange(1, len(seasons) + 1), seasons.instantaneous)
    cycle = Cycle(
        **{name: drawn[name] for name in _OF_CYCLE}, catch_weight=drawn["weight"],
        season=first.fleet_season, growth=growth, recruitment=recruitment, spawning=spawning,
        census=census, catch_from_captures=rule.ofl_mortality_from_captures,
        instantaneous=instant if instant.any() or rule.ofl_mortality_from_captures else None,
    )  # fmt: skip
    return Dynamics(
        cycle=cycle,
        fleets=first.fleets,
        numbers=drawn["numbers"],
        status_quo=drawn["status_quo"],
        years=years,
        ssb=drawn["ssb"],
        recruits=drawn["recruits"],
        last_catch=model.outputs(zs[0])["catch"][-1:],
        lag=first.lag,
        curve=_recruitment(model, drawn),
        m=drawn["m"],
        biology_years=spans["m"],
        f_years=spans["f"],
        recruitment_years=spans["recruitment"],
        usual_mean="mean",
        usual_interim=False,
        rule=rule,
        in_equilibrium=first.open[:, rows["growth"][-1]] | (not rule.equilibrium_needs_catch),
    )


def _rule(model: SizeModel, choices: Choices) -> Projection:
    """The stock's settings. GMACS's departures from the fitted dynamics serve only the rule."""
    rule = model.options.get("projection") or Projection()
    if not isinstance(rule, Projection):
        raise OptionError(f"projection= takes a Projection, and got a {type(rule).__name__}.")
    rule = rule.ending(int(model.years[-1]))
    if choices.for_rule:
        return rule
    return dataclasses.replace(
        rule,
        closed_years_spare_discards=False,
        ofl_mortality_from_captures=False,
        equilibrium_needs_catch=False,
    )


def _spans(rule: Projection, choices: Choices, years: IntArray) -> dict[str, IntArray]:
    growth = None if rule.growth_year is None else (rule.growth_year, rule.growth_year)
    settings = {
        "m": ("biology_years", rule.m_years),
        "season": ("biology_years", rule.season_years),
        "growth": ("biology_years", growth),
        "f": ("f_years", rule.f_years),
        "selectivity": ("f_years", rule.selectivity_years),
    }
    spans = {k: choices.years(o, years, own or RECENT_YEARS) for k, (o, own) in settings.items()}
    return spans | {
        "recruitment": choices.years("recruitment_years", years, rule.recruitment_years)
    }


def _directed(rates: Rates, rule: Projection, shares: Any) -> BoolArray:
    """The gears whose F moves: those given shares, else the rule's, else those that land crab."""
    fleets = list(dict.fromkeys(rates.fleets))
    if shares is not None:
        numbers = isinstance(shares, Mapping) and all(
            isinstance(share, Real) and 0 <= float(share) < math.inf for share in shares.values()
        )
        if not numbers or not sum(shares.values()) > 0:
            raise OptionError(
                f"shares= takes each fleet's share of F, as in {{{fleets[0]!r}: 1}}, none "
                f"negative and not all zero, and got {shares!r}."
            )
    names = rule.directed if shares is None else shares
    for name in names:
        if name not in fleets:
            raise OptionError(f"There is no fleet {name!r}. Nearest: {nearest(str(name), fleets)}.")
    if not names:
        lands = (rates.retention.sum(axis=(2, 3)) * rates.open).sum(axis=1)
        names = [name for name, kept in zip(rates.fleets, lands, strict=True) if kept] or fleets
    return np.array([name in names for name in rates.fleets])


def _biology(rates: Rates, rows: Mapping[str, IntArray]) -> dict[str, Any]:
    present, growth = rates.present, rows["growth"]
    weight = rates.weight[growth].mean(axis=0)
    mature = rates.maturity[growth].mean(axis=0) * rates.sex_weights[:, None]
    by_sex = rates.recruits[rows["recruitment"]].mean(axis=0)
    m_share, m = rates.m_share[rows["season"]].mean(axis=0), rates.m[rows["m"]].mean(axis=0)
    kept = np.flatnonzero(present)
    return {
        "natural": m_share[:, None] * m[present],
        "transition": block_diag(*rates.transition[growth].mean(axis=0))[np.ix_(kept, kept)],
        "recruit": (by_sex[:, None] / by_sex.sum() * rates.recruit_sizes)[present],
        "weight": weight[present],
        "spawning_weight": (weight * mature)[present],
        "numbers": rates.numbers[-1, 0][present],
        "ssb": rates.ssb,
        "recruits": rates.recruits.sum(axis=1),
        "m": np.median(rates.m[:, 0][:, present[0]]),
    }


def _leading_sex(rates: Rates) -> IntArray:
    """For each gear the sex that its F refers to: the first that it catches."""
    return (rates.usual_f > 0).any(axis=1).argmax(axis=1)


def _fishing(rates: Rates, rows: Mapping[str, IntArray], rule: Projection) -> dict[str, Array]:
    """Each gear's rates per unit of its F, the sexes being in their recent ratio.

    A gear that was closed has its usual ratio, and so has every gear in GMACS's catch equation.
    """
    span, usual = rows["selectivity"], rates.usual_f[:, rows["f"]].mean(axis=1)
    if not rule.ofl_mortality_from_captures:
        recent = rates.full_f[:, rows["f"]].mean(axis=1)
        usual = np.where(((recent > 0) == (usual > 0)).all(axis=1, keepdims=True), recent, usual)
    level = usual[np.arange(len(usual)), _leading_sex(rates)]
    ratio = usual / np.maximum(level, 1e-300)[:, None]
    capture = rates.selectivity[:, span] * ratio[:, None, :, None]
    kept, dying = capture * rates.retention[:, span], rates.discard_mortality[:, span]
    if rule.closed_years_spare_discards:
        fleets = np.array(rates.fleets)
        dying = dying * ((fleets[:, None] == fleets) @ rates.open[:, span])
    death = kept + (capture - kept) * dying[..., None, None]
    found = {"capture": capture, "death": death, "kept": kept}
    return {name: rate.mean(axis=1)[:, rates.present] for name, rate in found.items()}


def _allocate(
    rates: Rates, rows: IntArray, directed: BoolArray, shares: Mapping[str, float] | None
) -> dict[str, Array]:
    """Each gear's share of F and its background F. Closed fleets divide F as they used to."""
    by_year = rates.full_f[np.arange(len(directed)), :, _leading_sex(rates)]
    recent, overall = by_year[:, rows].mean(axis=1), by_year.mean(axis=1)

    def divide(gears: BoolArray) -> Array:
        f = recent * gears if recent[gears].any() else overall * gears
        return f / f.sum()

    if shares is None:
        share = divide(directed)
    else:
        fleets = np.array(rates.fleets)
        share = np.sum([part * divide(fleets == name) for name, part in shares.items()], axis=0)
    return {
        "share": share / share.sum(),
        "background": recent * ~directed,
        "status_quo": recent[directed].sum(),
    }


def _curve(model: SizeModel, z: Array, rates: Rates) -> dict[str, Any]:
    shape = model.structure.stock_recruit
    if shape is None or shape.name == "geomean":
        return {}
    state = model.state(z)
    residuals = np.log(rates.recruits.sum(axis=1)) - state["curve_fitted"]
    a, b = state["curve"][:, -1]
    return {"a": a, "b": b, "sd": np.sqrt(np.mean(residuals**2)), "spr0": state.get("spr0", 1.0)}


def _recruitment(model: SizeModel, drawn: Mapping[str, Array]) -> Recruitment | None:
    shape = model.structure.stock_recruit
    if shape is None or "a" not in drawn:
        return None
    if shape.name != "bevholtR0":
        return Recruitment.from_fit(shape, drawn["a"], drawn["b"], drawn["sd"])
    r0, kappa = np.exp(drawn["a"]), np.exp(drawn["b"])
    return Recruitment.from_compensation("bevholt", r0, r0 * drawn["spr0"], kappa, drawn["sd"])
