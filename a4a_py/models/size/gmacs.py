"""Where the size model departs from its own equations, to reproduce GMACS. See docs/gmacs.md.

All of it is off unless `quirks=` or `projection=` asks for it, as `read_gmacs` does.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from a4a_py.arrays import Array, BoolArray
from a4a_py.biology.cycle import Cycle
from a4a_py.models.harvest_rule import HarvestRule


class Quirks(NamedTuple):
    """The departures in the likelihood."""

    index_constant: bool = False  # An index's density lacks log √2π.
    multinomial_constant: bool = False  # Γ(n) stands for n!.
    sexes_share_f: bool = False  # A composition is predicted as if the sexes had one F.
    mature_mortality: bool = False  # Compositions and timed indices take the mature crab's Z.


@dataclass(frozen=True, kw_only=True)
class Projection(HarvestRule):
    """What a GMACS projection file says, and the departures in the overfishing limit.

    - `closed_years_spare_discards`: discard mortality is 0 in a fleet's closed years, and so
      lower in an average over `selectivity_years`.
    - `ofl_mortality_from_captures`: the OFL's catch equation takes Z from all captured crab.
    - `equilibrium_needs_catch`: the equilibrium leaves out fleets closed in `growth_year`.
    - `rule_rounds`: the sloping rule stops after so many rounds from F = 0, converged or not.
    - `tier_4_m`: the parameter that is Tier 4's log M, whatever M is at other sizes or times.
    """

    closed_years_spare_discards: bool = False
    ofl_mortality_from_captures: bool = False
    equilibrium_needs_catch: bool = False
    rule_rounds: int | None = None
    tier_4_m: str | None = None

    def consistent(self) -> Self:
        """The same settings without the departures."""
        return type(self)(
            **{f.name: getattr(self, f.name) for f in dataclasses.fields(HarvestRule)}
        )

    def settle(self, allowed: Callable[[Array], Array], highest: Array) -> Array:
        if self.rule_rounds is None:
            return super().settle(allowed, highest)
        f = 0 * highest
        for _ in range(self.rule_rounds):
            f = np.maximum(allowed(f), f / 10)
        return f

    def cycle(self, usual: Cycle, fished: BoolArray) -> Cycle:
        """The cycle with these departures. `fished` marks the gears open in `growth_year`."""
        fields = {field.name: getattr(usual, field.name) for field in dataclasses.fields(usual)}
        if self.ofl_mortality_from_captures and usual.instantaneous is None:
            fields["instantaneous"] = np.zeros(usual.natural.shape[-2], bool)
        return _Cycle(**fields, rule=self, fished=fished)


@dataclass(frozen=True, kw_only=True)
class _Cycle(Cycle):
    rule: Projection
    fished: BoolArray

    def removal(self, instant: BoolArray, captured: Array, dying: Array) -> Array:
        return super().removal(instant != self.rule.ofl_mortality_from_captures, captured, dying)

    def for_proxies(self) -> Cycle:
        counted = self.fished | (not self.rule.equilibrium_needs_catch)
        return dataclasses.replace(self, background=self.background * counted)
