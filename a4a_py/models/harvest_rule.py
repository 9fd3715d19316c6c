"""The settings of a stock's reference points and overfishing limit."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from a4a_py.arrays import Array
from a4a_py.biology.roots import find_root

Years = tuple[int, int] | None


@dataclass(frozen=True, kw_only=True)
class HarvestRule:
    """A sloping rule, as in `overfishing_limit`, and the years that its averages cover.

    `directed` names the fleets whose F the rule sets; the others keep their mean over `f_years`.
    The other spans are the years over which each thing is averaged, and None leaves the choice
    to the advice. They refer to a stock that ends in `last_year`. `recruitment_years` also gives
    Tier 4 its mean biomass. The ABC is `buffer` times the OFL.

    >>> HarvestRule(tier=4, last_year=2023, f_years=(2019, 2023)).ending(2021).f_years
    (2019, 2021)
    """

    tier: int = 3
    directed: tuple[str, ...] = ()
    spr: float = 0.35
    alpha: float = 0.1
    beta: float = 0.25
    gamma: float = 1.0
    buffer: float = 1.0
    last_year: int | None = None
    recruitment_years: Years = None
    sex_ratio_years: Years = None
    f_years: Years = None
    m_years: Years = None
    season_years: Years = None
    selectivity_years: Years = None
    growth_year: int | None = None
    average_sex_ratio: bool = True

    def ending(self, last_year: int) -> Self:
        """The settings for a stock that ends in another year: every span's end moves with it."""
        shift = 0 if self.last_year is None else last_year - self.last_year
        changes: dict[str, object] = {"last_year": last_year}
        for name, span in vars(self).items():
            if name.endswith("_years") and span is not None:
                changes[name] = (min(span[0], span[1] + shift), span[1] + shift)
        if self.growth_year is not None:
            changes["growth_year"] = self.growth_year + shift
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def share_allowed(self, status: Array) -> Array:
        """The share of the proxy of FMSY that the slope allows at this biomass over its proxy."""
        return ((status - self.alpha) / (1 - self.alpha)).clip(0.0, 1.0)

    def settle(self, allowed: Callable[[Array], Array], highest: Array) -> Array:
        """The F that the rule allows at the biomass which that very F leaves."""
        return find_root(lambda f: f - allowed(f), 0 * highest, highest)
