"""A size fit's dynamics, for reference points, forecasts and the overfishing limit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.biology.cycle import Cycle
from a4a_py.biology.spawners import Recruitment
from a4a_py.data.size import SizeStock
from a4a_py.errors import OptionError, nearest
from a4a_py.models.choices import RECENT_YEARS, Choices
from a4a_py.models.dynamics import Dynamics
from a4a_py.models.size.assembly import Assembly
from a4a_py.models.size.gmacs import Projection
from a4a_py.models.size.rates import Rates, rates_of
from a4a_py.models.size.results import outputs
from a4a_py.models.size.samples import listed


class _Curve(NamedTuple):
    a: Array
    b: Array
    sd: Array
    spr0: Array


def _by_draw(each: Sequence[Mapping[str, Array]]) -> dict[str, Any]:
    """Some fields of a `Cycle` or of `Dynamics`, with the draws first."""
    return {name: np.array([one[name] for one in each]) for name in each[0]}


def dynamics(model: Assembly, zs: Array, choices: Choices) -> Dynamics:
    """F is the directed fleets' fully selected F on males. The others keep their recent mean."""
    years, calendar, rule = model.years, model.structure.calendar, _rule(model, choices)
    spans = _spans(rule, choices, years)
    rows = {name: span - years[0] for name, span in spans.items()}
    first = rates_of(model, zs[0])
    drifts = (
        first.state.x.stock_recruit is not None
        and np.ptp(first.state.x.stock_recruit, axis=1).max() > 1e-12
    )
    averages = _averages(model.stock, rows["growth"], choices)
    directed, cycles, starts, curves = _directed(first, rule, choices.shares), [], [], []
    for i, z in enumerate(zs):
        rates = rates_of(model, z) if i else first
        status_quo, effort = _allocate(rates, rows["f"], directed, choices.shares)
        cycles.append(_biology(rates, rows) | averages | _fishing(rates, rows, rule) | effort)
        starts.append(_history(rates) | {"status_quo": status_quo})
        if rule.tier_4_m in model.parameters.names:
            starts[-1]["m"] = np.exp(
                model.parameters.values(z)[model.layout.names.index(rule.tier_4_m)]
            )
        curves.append(_curve(rates))
    instant = model.data.biology.deaths.instantaneous
    cycle = Cycle(
        **_by_draw(cycles), season=first.fleet_season, growth=calendar.growth,
        recruitment=calendar.recruitment, spawning=calendar.spawning, census=calendar.census,
        instantaneous=None if instant is None else instant.seasons,
    )  # fmt: skip
    return Dynamics(
        cycle=rule.cycle(cycle, first.open[:, rows["growth"][-1]]),
        fleets=first.fleets,
        **_by_draw(starts),
        years=years,
        last_catch=outputs(model, first.state)["catch"][-1:],
        lag=model.recruits.lag,
        curve=_recruitment(model, _Curve(*map(np.array, zip(*curves, strict=True))), drifts),
        curve_year=int(years[-1]) if drifts else None,
        biology_years=spans["m"],
        f_years=spans["f"],
        recruitment_years=spans["recruitment"],
        usual_mean="mean",
        usual_interim=False,
        unbounded_f=True,
        rule=rule,
    )


def _rule(model: Assembly, choices: Choices) -> Projection:
    """The stock's settings. GMACS's departures from the fitted dynamics serve only the rule."""
    rule = model.settings.plain.get("projection") or Projection()
    if not isinstance(rule, Projection):
        raise OptionError(f"projection= takes a Projection, and got a {type(rule).__name__}.")
    rule = rule.ending(int(model.years[-1]))
    return rule if choices.for_rule else rule.consistent()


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


def _directed(rates: Rates, rule: Projection, shares: Mapping[str, float] | None) -> BoolArray:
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
    names = list(rule.directed if shares is None else shares)
    for name in names:
        if name not in fleets:
            raise OptionError(f"There is no fleet {name!r}. Nearest: {nearest(str(name), fleets)}.")
    if not names:
        lands = (rates.retention.sum(axis=(2, 3)) * rates.open).sum(axis=1)
        names = [name for name, kept in zip(rates.fleets, lands, strict=True) if kept] or fleets
    return np.array([name in names for name in rates.fleets])


def _averages(stock: SizeStock, rows: IntArray, choices: Choices) -> dict[str, Array]:
    """The mean weights of some years, without the placeholders, if any year has a value."""
    means = []
    for column, values in (
        ("weight", stock.schedule("weight")),
        ("maturity", stock.spawning_share),
    ):
        absent = stock.placeholders(column)[rows]
        if absent.any():
            years = listed(stock.first_year + rows[absent.any(axis=(1, 2))])
            choices.note(f"{column} has no value in {years}, which its mean skips.")
        means.append(values[rows].mean(axis=0, where=~absent | absent.all(axis=0))[stock.present])
    return {"weight": means[0], "catch_weight": means[0], "spawning_weight": means[0] * means[1]}


def _biology(rates: Rates, rows: Mapping[str, IntArray]) -> dict[str, Array]:
    present, growth = rates.present, rows["growth"]
    by_sex = rates.recruits[rows["recruitment"]].mean(axis=0)
    m_share, m = rates.m_share[rows["season"]].mean(axis=0), rates.m[rows["m"]].mean(axis=0)
    kept, molting = np.flatnonzero(present), rates.molting(growth)
    return {
        "natural": m_share[:, None] * m[present],
        "transition": block_diag(*molting.matrix().mean(axis=0))[np.ix_(kept, kept)],
        "recruit": molting.entering(by_sex[:, None] / by_sex.sum() * rates.recruit_sizes)[present],
    }


def _history(rates: Rates) -> dict[str, Array]:
    return {
        "numbers": rates.numbers[-1, 0][rates.present],
        "ssb": rates.ssb,
        "recruits": rates.recruits.sum(axis=1),
        "m": np.asarray(
            np.median(rates.m[:, rates.model.stock.groups.as_mature[0]][:, rates.present[0]])
        ),
    }


def _leading_group(rates: Rates) -> IntArray:
    """For each gear the group that its F refers to: the first that it catches."""
    return (rates.usual_f > 0).any(axis=1).argmax(axis=1)


def _fishing(rates: Rates, rows: Mapping[str, IntArray], rule: Projection) -> dict[str, Array]:
    """Each gear's rates per unit of its F, the groups being in their recent ratio.

    A gear that was closed has its usual ratio, and so has every gear in GMACS's catch equation.
    """
    span, usual = rows["selectivity"], rates.usual_f[:, rows["f"]].mean(axis=1)
    if not rule.ofl_mortality_from_captures:
        recent = rates.full_f[:, rows["f"]].mean(axis=1)
        usual = np.where(((recent > 0) == (usual > 0)).all(axis=1, keepdims=True), recent, usual)
    level = usual[np.arange(len(usual)), _leading_group(rates)]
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
) -> tuple[Array, dict[str, Array]]:
    """Recent F, and each gear's share and background F. Closed fleets divide F as they used to."""
    by_year = rates.full_f[np.arange(len(directed)), :, _leading_group(rates)]
    recent, overall = by_year[:, rows].mean(axis=1), by_year.mean(axis=1)

    def divide(gears: BoolArray) -> Array:
        f = recent * gears if recent[gears].any() else overall * gears
        return f / f.sum()

    if shares is None:
        share = divide(directed)
    else:
        fleets = np.array(rates.fleets)
        share = np.sum([part * divide(fleets == name) for name, part in shares.items()], axis=0)
    return recent[directed].sum(), {"share": share / share.sum(), "background": recent * ~directed}


def _curve(rates: Rates) -> _Curve:
    (x, stock), curve = rates.state, rates.model.recruits.stock_recruit
    if curve is None or x.stock_recruit is None:
        return _Curve(*np.zeros(4))
    expected = rates.stock_recruit(rates.ssb[curve.parents], year=slice(None))
    sd = np.sqrt(np.mean(np.log(rates.recruits.sum(axis=1) / expected) ** 2))
    a, b = x.stock_recruit[:, -1]
    return _Curve(a, b, sd, spr0=np.ones(()) if stock.spr0 is None else stock.spr0)


def _recruitment(model: Assembly, curve: _Curve, drifts: bool) -> Recruitment | None:
    shape = model.structure.stock_recruit
    if shape is None or (shape.name == "geomean" and not drifts):  # That is the usual mean.
        return None
    if shape.name != "bevholtR0":
        return Recruitment.from_fit(shape, curve.a, curve.b, curve.sd)
    r0, kappa = np.exp(curve.a), np.exp(curve.b)
    return Recruitment.from_compensation("bevholt", r0, r0 * curve.spr0, kappa, curve.sd)
