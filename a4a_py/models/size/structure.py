"""What the compiled code depends on besides the shapes of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from a4a_py.biology.recruitment import RecruitCurve
from a4a_py.data.size_biology import Seasons

T = TypeVar("T")


@dataclass(frozen=True)
class Slot:
    """A run of x, the vector of all that is linear in the parameters, and the shape it takes."""

    start: int
    shape: tuple[int, ...]

    def of(self, x: np.ndarray) -> np.ndarray:
        return x[self.start : self.start + math.prod(self.shape)].reshape(self.shape)


class Inputs(NamedTuple, Generic[T]):
    """The parts of x: their slots, or their values. None is a part that the model lacks."""

    level: T  # rate, year, group: logs
    profiles: T  # profile, size: logs
    curves: tuple[T, ...]  # For each kind of curve: curve, parameter
    molt: T | None  # kind, size + 2: see `transitions.Chances`
    maturing: T | None  # the same
    chances: T | None  # 2, row: the mean and the log scale of each distribution of sizes
    recruits: T  # year, sex: logs
    sex_ratio: T | None  # year, sex: logits
    stock_recruit: T | None  # 2, year: a and b
    initial: T  # group, size: logs
    shares: T | None  # group, size: logs
    penalty: T  # 4, row: the value, the one before, the log sd and the autocorrelation
    observed: tuple[T, ...]  # For each kind of observation, what its own module says.


class Calendar(NamedTuple):
    """The number of seasons, and the season of each event, counted from 0."""

    seasons: int
    growth: int
    recruitment: int
    spawning: int
    census: int

    @classmethod
    def of(cls, seasons: Seasons) -> Calendar:
        return cls(len(seasons), *(getattr(seasons, event) - 1 for event in cls._fields[1:]))


@dataclass(frozen=True, kw_only=True)
class Structure:
    """Models with equal structures, and data of equal shapes, share their compiled code."""

    slots: Inputs[Slot]
    curves: tuple[str, ...]  # The kinds of curve, in order.
    calendar: Calendar
    initial: str  # "numbers", "shares", "unfished" or "fished"
    stock_recruit: RecruitCurve | None

    def unpack(self, x: np.ndarray) -> Inputs[np.ndarray]:
        """The values of each part of x."""
        return Inputs._make(
            tuple(slot.of(x) for slot in part) if isinstance(part, tuple) else part and part.of(x)
            for part in self.slots
        )
