"""The settings of a crab stock's reference points and overfishing limit."""

import dataclasses
from dataclasses import dataclass
from typing import Self

Years = tuple[int, int] | None
_SPANS = (
    "recruitment_years", "sex_ratio_years", "f_years", "m_years", "season_years",
    "selectivity_years",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Projection:
    """What a GMACS projection file says, for `fit(..., projection=)`.

    `directed` names the fleets whose F the rule sets; the others keep their mean over `f_years`.
    The other spans are the years over which each thing is averaged, and None leaves the choice
    to the advice. They refer to a stock that ends in `last_year`. `recruitment_years` also gives
    Tier 4 its mean biomass. The ABC is `buffer` times the OFL.

    The last four switch on what GMACS does and the library by default does not:

    - `closed_years_spare_discards`: discard mortality is 0 in a fleet's closed years, and so
      lower in an average over `selectivity_years`.
    - `ofl_mortality_from_captures`: the OFL's catch equation takes Z from all captured crab.
    - `equilibrium_needs_catch`: the equilibrium leaves out fleets closed in `growth_year`.
    - `rule_rounds`: the sloping rule stops after so many rounds from F = 0, converged or not.

    >>> Projection(tier=4, last_year=2023, f_years=(2019, 2023)).ending(2021).f_years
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
    closed_years_spare_discards: bool = False
    ofl_mortality_from_captures: bool = False
    equilibrium_needs_catch: bool = False
    rule_rounds: int | None = None

    def ending(self, last_year: int) -> Self:
        """The settings for a stock that ends in another year: every span's end moves with it."""
        shift = 0 if self.last_year is None else last_year - self.last_year
        changes: dict[str, object] = {"last_year": last_year}
        for name in _SPANS:
            if (span := getattr(self, name)) is not None:
                changes[name] = (min(span[0], span[1] + shift), span[1] + shift)
        if self.growth_year is not None:
            changes["growth_year"] = self.growth_year + shift
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]
