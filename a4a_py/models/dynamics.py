"""What advice asks of a model: its recent rates, its history, and where a forecast starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.biology.cycle import Cycle
from a4a_py.biology.spawners import Recruitment
from a4a_py.data import grid
from a4a_py.data.size_projection import Projection
from a4a_py.errors import OptionError

RECENT_YEARS = 3


@dataclass(frozen=True)
class Choices:
    """The years to average over and the fleets' shares of F. None leaves it to the model.

    `for_rule` asks for the conventions of the stock's own overfishing rule, where they differ.
    """

    biology_years: Any = None
    f_years: Any = None
    recruitment_years: Any = None
    shares: Mapping[str, float] | None = None
    for_rule: bool = False

    def years(self, option: str, available: IntArray, default: Any = RECENT_YEARS) -> IntArray:
        """The years that an option picks: the last so many, or (first, last)."""
        given = getattr(self, option)
        if given is None:
            if default is None or isinstance(default, int):
                return available[-(default or 0) :]
            inside = available[(available >= default[0]) & (available <= default[1])]
            return inside if len(inside) else available[-1:]
        count = grid.whole(given)
        if count is not None and 1 <= count <= len(available):
            return available[-count:]
        if isinstance(given, range) and given.step == 1 and len(given):
            given = (given[0], given[-1])
        ends: list[Any] = (
            [grid.whole(end) for end in given] if isinstance(given, tuple | list) else []
        )
        if len(ends) == 2 and None not in ends:
            inside = available[(available >= ends[0]) & (available <= ends[1])]
            if len(inside) and available[0] <= ends[0] and ends[1] <= available[-1]:
                return inside
        raise OptionError(
            f"{option}= takes a number of recent years, up to {len(available)}, or (first, last) "
            f"within {grid.extent(available)}, and got {given!r}."
        )

    def require_one_fleet(self) -> None:
        if self.shares is not None:
            raise OptionError("shares= divides F among fleets, and this model has only one.")


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """A stock under each of some draws of its parameters. Arrays have the draws first.

    `cycle` holds the averaged rates, and `early` those of the first forecast years, if the stock
    has their biology. The forecast starts in the year after `years`, from `numbers`, which leave
    out that year's recruits; `first_recruits` are those, if the fit has estimated them.
    Recruits come from the spawning biomass `lag` years before.
    """

    cycle: Cycle
    early: tuple[Cycle, ...] = ()
    fleets: tuple[str, ...] = ("catch",)  # One for each gear.
    numbers: Array
    first_recruits: Array | None = None
    status_quo: Array
    years: IntArray
    ssb: Array
    recruits: Array
    last_catch: Array
    lag: int
    curve: Recruitment | None
    curve_year: int | None = None  # The year in which it is taken, if it changes with time.
    m: Array  # The usual natural mortality, for the Tier 4 rule.
    biology_years: IntArray
    f_years: IntArray
    recruitment_years: IntArray
    usual_mean: str = "geomean"
    usual_interim: bool = True  # Whether a year passes between the last catch and the advice.
    rule: Projection = field(default_factory=Projection)
    in_equilibrium: BoolArray | bool = True  # The gears whose background F the rule's proxy has.

    @property
    def first_year(self) -> int:
        return int(self.years[-1]) + 1

    def history(self, name: str) -> Array:
        """The series "ssb" or "recruits" in the `recruitment_years`."""
        return np.take(getattr(self, name), self.recruitment_years - self.years[0], axis=1)
