"""What the tables and checks of a fit by age ask of its model."""

from __future__ import annotations

from typing import Protocol

from a4a_py.arrays import Array


class Cells(Protocol):
    """The model at one z. Arrays are (ages, years), with the fleets first where they differ."""

    @property
    def z(self) -> Array: ...

    @property
    def f(self) -> Array: ...

    @property
    def fleet_f(self) -> Array: ...

    @property
    def log_n(self) -> Array: ...

    @property
    def log_catch(self) -> Array:
        """Each catch fleet's true catch, in the cells that it fishes."""

    @property
    def mu(self) -> Array:
        """The log of each observation's prediction."""

    @property
    def log_sd(self) -> Array: ...

    @property
    def deviation(self) -> Array:
        """Of log recruits from the stock-recruit curve, in its years."""

    @property
    def recruitment_sd(self) -> float:
        """The sd that the model gives those deviations."""

    def log_q(self, survey: int) -> Array: ...
