"""Numbers at size through the seasons and years, in NumPy or JAX.

Arrays run over (season, year, sex, size), with one year more than the fishery so that a survey can
follow it. In each season crab die at their old size, then molt and grow, and then recruits arrive.
`v` holds the named slots of x, and `d` the data. A part of the model is on if its data are there.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from a4a_py.biology.baranov import mean_survival
from a4a_py.biology.growth import equilibrium_numbers, molt_probability, transition
from a4a_py.biology.recruitment import RecruitCurve
from a4a_py.models.scan import scan
from a4a_py.models.size.ledger import Slots
from a4a_py.models.size.shapes import SHAPES

Named = Mapping[str, Any]


@dataclass(frozen=True)
class Structure:
    """What the compiled code depends on besides the shapes of the data. Seasons count from 0."""

    slots: Slots
    curves: tuple[str, ...]
    seasons: int
    growth: int
    recruitment: int
    spawning: int
    census: int
    initial: str = "numbers"  # or "shares", "unfished" or "fished"
    stock_recruit: RecruitCurve | None = None
    longest_at_large: int = 0

    def unpack(self, x: Any) -> dict[str, Any]:
        """The slots of x, by name."""
        return {
            name: x[at : at + math.prod(shape)].reshape(shape) for name, at, shape in self.slots
        }


def take(values: Any, index: Any, xp: Any) -> Any:
    """values[index], for an index known to be in range."""
    if xp is np:
        return values[index]
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def size_patterns(v: Named, d: Named, structure: Structure, xp: Any) -> tuple[Any, Any, Any]:
    """Every profile and pattern by class, and the log level of each rate by (rate, year, sex)."""
    linear, level = v["profiles"], v["level"]
    if "profile_logit" in d:
        linear = xp.where(d["profile_logit"], -xp.logaddexp(0.0, -linear), linear)
    if "peaked" in d:
        peak = xp.max(linear + d["peak_floor"], axis=1) * d["peaked"]
        linear = linear - peak[:, None]
        level = level + (d["peak_levels"] @ peak).reshape(level.shape)
    curves = [
        SHAPES[kind].log_value(d[f"{kind}_x"], v[kind].T[:, :, None], xp)
        for kind in structure.curves
    ]
    profiles = xp.concatenate([linear, *curves]) * d["profile_mask"]
    profiles = profiles - (profiles * d["profile_reference"]).sum(axis=1, keepdims=True)
    kept = d["pattern_a"] + d["pattern_b"] * xp.exp(d["kept"] @ profiles)
    return profiles, xp.exp(d["selected"] @ profiles) * kept, level


def size_transitions(v: Named, d: Named, xp: Any) -> tuple[Any, Any]:
    """The yearly transition matrices, molting included, and the sizes of recruits by sex."""
    if "transitions" in d:
        return d["transitions"], d["recruit_sizes"]
    chances = d["chances_given"]
    if "expansion" in d:
        step = v["chances"] - d["expanded_at"]
        m, s, e = step[0][:, None], step[1][:, None], d["expansion"]
        rows = e[0] + m * (e[1] + 0.5 * m * e[3] + s * e[4]) + s * (e[2] + 0.5 * s * e[5])
        chances = xp.concatenate([rows, chances])
    size50, cv = xp.exp(v["molt"]).T[:, :, None]
    molt = d["molt_given"] + d["molt_logistic"] * molt_probability(d["sizes"], size50, cv, xp)
    growth = take(chances, d["growth_rows"], xp)
    return transition(growth, molt, xp), take(chances, d["recruit_rows"], xp)


def _spans(pairs: list[tuple[int, int]], log_survival: Any, xp: Any) -> Any:
    """Survival from the start of one season to the start of another, for each pair."""
    season = np.arange(len(log_survival))
    within = np.array([(season >= start) & (season < stop) for start, stop in pairs], float)
    total = within @ log_survival.reshape(len(season), -1)
    return xp.exp(total).reshape(len(pairs), *log_survival.shape[1:])


class Year:
    """Survival between a year's events, for any leading axes before sex and size."""

    def __init__(self, log_survival: Any, recruits: Any, structure: Structure, xp: Any) -> None:
        n, g, r = structure.seasons, structure.growth + 1, structure.recruitment + 1
        self.xp, self.seasons, self.growth = xp, n, g
        spans = _spans([(0 if j < g else g, j) for j in range(n)], log_survival, xp)
        self.to_season = spans
        self.before = _spans([(0, g)], log_survival, xp)[0]
        self.after = _spans([(g, n)], log_survival, xp)[0] if g < n else None
        self.young, self.early, self.late = None, None, recruits
        if r < n:
            young = recruits * _spans([(r, j) for j in range(n + 1)], log_survival, xp)
            apart = np.array([j >= r and not r < g <= j for j in range(n)], float)
            self.young = young[:n] * apart.reshape(-1, *[1] * recruits.ndim)
            self.early, self.late = (young[g], None) if r < g else (None, young[n])

    def steps(self) -> dict[str, Any]:
        """What `advance` needs."""
        steps = {"before": self.before, "after": self.after, "early": self.early, "late": self.late}
        return {name: value for name, value in steps.items() if value is not None}

    def by_season(self, start: Any, grown: Any) -> Any:
        """Numbers at the start of each season, from those at the start and just after growth."""
        if self.growth < self.seasons:
            early = (np.arange(self.seasons) < self.growth).reshape(-1, *[1] * start.ndim)
            start = self.xp.where(early, start, grown)
        numbers = start * self.to_season
        return numbers if self.young is None else numbers + self.young


def advance(numbers: Any, matrices: Any, step: Named) -> tuple[Any, Any]:
    """Next year's numbers by sex and size, and this year's just after growth."""
    molting = numbers * step["before"]
    if "early" in step:
        molting = molting + step["early"]
    grown = following = (molting[..., None] * matrices).sum(axis=-2)
    if "after" in step:
        following = following * step["after"]
    return following + step["late"] if "late" in step else following, grown


def steady_state(year: Year, matrices: Any, xp: Any) -> tuple[Any, Any]:
    """Numbers at the start of the year, and of each season, that `year` leaves unchanged."""
    step = year.steps()
    yearly = year.before[..., None] * matrices
    yearly = yearly if year.after is None else yearly * year.after[..., None, :]
    start = equilibrium_numbers(yearly, advance(0.0, matrices, step)[0], xp)
    return start, year.by_season(start, advance(start, matrices, step)[1])


def _project(first: Any, transitions: Any, which: Any, steps: Named, xp: Any) -> tuple[Any, Any]:
    """Numbers at the start of each year, and just after growth."""

    def one_year(numbers: Any, inputs: Any) -> tuple[Any, tuple[Any, Any]]:
        index, step = inputs
        matrices = transitions if index is None else take(transitions, index, xp)
        following, grown = advance(numbers, matrices, step)
        return following, (numbers, grown)

    return scan(one_year, first, (which, steps), xp)[1]


def population(v: Named, d: Named, structure: Structure, xp: Any) -> dict[str, Any]:
    """The rates and numbers that the parameters imply."""
    profiles, patterns, level = size_patterns(v, d, structure, xp)
    transitions, recruit_sizes = size_transitions(v, d, xp)
    gears = len(d["open"])
    full_f = xp.exp(level[:gears]) * d["open"]
    m = xp.exp(level[gears])[..., None] * take(patterns, d["m_pattern"], xp)
    natural = d["m_share"][:, :, None, None] * m

    def by_season(pattern: Any) -> Any:
        rates = full_f[..., None] * take(patterns, pattern, xp)
        return (d["gear_season"] @ rates.reshape(gears, -1)).reshape(natural.shape)

    fishing = by_season(d["death_pattern"])
    z = removal = natural + fishing
    log_survival = -z
    if "instantaneous" in d:
        instant = d["instantaneous"][:, None, None, None]
        removal = xp.where(instant, natural + by_season(d["capture_pattern"]), z)
        dying = xp.where(instant, z * mean_survival(removal, xp), 0.0)
        log_survival = xp.where(instant, xp.log1p(-dying), -z)

    log_share = -xp.logaddexp(0.0, -v["sex_ratio"]) if "sex_ratio" in v else xp.zeros((1, 1))
    log_recruits = v["recruits"] + log_share
    year = Year(log_survival, xp.exp(log_recruits)[..., None] * recruit_sizes, structure, xp)
    first_matrices = take(transitions, d["transition"][0], xp)
    unit = xp.exp(log_share[0])[:, None] * recruit_sizes

    first = xp.exp(v["initial"]) * d["present"]
    if structure.initial == "shares":
        shares = xp.exp(v["shares"]) * d["present"]
        first = first * shares / shares.sum()
    elif structure.initial != "numbers":
        rates = log_survival[:, 0] if structure.initial == "fished" else -natural[:, 0]
        first = first * steady_state(Year(rates, unit, structure, xp), first_matrices, xp)[0]
    which = d["transition"] if len(transitions) > len(first) else None
    numbers = year.by_season(*_project(first, transitions, which, year.steps(), xp))

    state = {
        "patterns": patterns, "level": level, "transitions": transitions, "full_f": full_f, "m": m,
        "recruit_sizes": recruit_sizes, "fishing": fishing, "removal": removal, "numbers": numbers,
        "log_recruits": log_recruits[:-1], "log_profiles": profiles,
        "ssb": (numbers[structure.spawning] * d["spawning_weight"]).sum(axis=(1, 2))[:-1],
    }  # fmt: skip
    if structure.stock_recruit is not None and structure.stock_recruit.name == "bevholtR0":
        unfished = steady_state(Year(-natural[:, 0], unit, structure, xp), first_matrices, xp)[1]
        state["spr0"] = (unfished[structure.spawning] * d["spawning_weight"][0]).sum()
    return state


def summaries(state: Named, d: Named, structure: Structure, xp: Any) -> dict[str, Any]:
    """The series by year, and the states by year and then sex and size together."""
    numbers, fishing, weight = state["numbers"][:, :-1], state["fishing"][:, :-1], d["weight"][:-1]
    dead = (numbers * fishing * mean_survival(state["removal"][:, :-1], xp)).sum(axis=0)
    counted = numbers[structure.census]
    return {
        "ssb": state["ssb"],
        "fbar": state["full_f"][:, :-1, 0].sum(axis=0),
        "recruitment": xp.exp(state["log_recruits"]).sum(axis=1),
        "catch": (dead * weight).sum(axis=(1, 2)),
        "biomass": (counted * weight).sum(axis=(1, 2)),
        "stock_n": counted.reshape(len(counted), -1),
        "harvest": fishing.sum(axis=0).reshape(len(counted), -1),
        "catch_n": dead.reshape(len(counted), -1),
    }
