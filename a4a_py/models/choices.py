"""The user's choices of the years and fleets that advice rests on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from a4a_py.arrays import IntArray
from a4a_py.data import grid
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
    discard_years: Any = None
    shares: Mapping[str, float] | None = None
    for_rule: bool = False
    notes: list[str] = field(default_factory=list, compare=False)

    def note(self, *texts: str) -> None:
        """Say what the model skipped or assumed in following these choices."""
        self.notes.extend(text for text in dict.fromkeys(texts) if text not in self.notes)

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
