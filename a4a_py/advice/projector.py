"""Step a stock forward a year at a time, and find the F that meets a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from a4a_py.advice.basis import Basis
from a4a_py.arrays import Array, BoolArray
from a4a_py.biology.cycle import Cycle, Outcome, Year
from a4a_py.biology.roots import find_root

MAX_F = 5.0


class Target(NamedTuple):
    """What a year's F aims at. It gives way where it would take more than `max_catch`."""

    kind: str
    value: float
    label: str
    max_catch: float = math.inf


class State(NamedTuple):
    """The stock at the start of forecast year t, and the SSB of the forecast years before it."""

    t: int
    numbers: Array
    ssb: tuple[Array, ...]


class Step(NamedTuple):
    """A projected year."""

    year: Year
    outcome: Outcome
    recruits: Array
    next: State


class Projector:
    """A basis with its future: `noise(t)` multiplies year t's recruits, unless they are `given`."""

    def __init__(
        self,
        basis: Basis,
        *,
        noise: Array | None = None,
        given: Mapping[int, float] | None = None,
        max_f: float = MAX_F,
    ) -> None:
        self.basis, self.dynamics, self.noise, self.max_f = basis, basis.dynamics, noise, max_f
        self.known: dict[int, Any] = dict(given or {})
        if self.dynamics.first_recruits is not None:
            self.known.setdefault(0, self.dynamics.first_recruits)
        self.start = State(0, self.dynamics.numbers, ())
        self.zeros = np.zeros(len(self.dynamics.status_quo))
        # A year's F answers for its own SSB if most of it comes first, and else for the next.
        self.ssb_delay = int(self.dynamics.cycle.fished_before_spawning < 0.5)

    def cycle(self, t: int) -> Cycle:
        early = self.dynamics.early
        return early[t] if t < len(early) else self.dynamics.cycle

    def _recruits(self, t: int, ssb: Array) -> Array:
        recruits = self.basis.recruitment(ssb)
        return recruits if self.noise is None else recruits * self.noise[t]

    def step(self, state: State, f: Any, held: Any = 1.0) -> Step:
        """One year at this F."""
        t, lag, past = state.t, self.basis.lag, self.dynamics.ssb
        year, parents = Year(self.cycle(t), f, held), t - lag
        if t in self.known:
            recruits = self.known[t] + self.zeros
        elif parents < 0 or self.basis.recruitment.is_constant:
            recruits = self._recruits(t, past[:, np.clip(parents, -past.shape[1], -1)])
        elif lag:
            recruits = self._recruits(t, state.ssb[parents])
        else:
            recruits = self._own_offspring(state, year)
        outcome = year.run(state.numbers, recruits)
        following = State(t + 1, outcome.following, (*state.ssb, outcome.ssb))
        return Step(year, outcome, recruits, following)

    def _own_offspring(self, state: State, year: Year) -> Array:
        """Recruits from the same year's SSB, which they may be part of."""
        older, each = year.run(state.numbers, 0.0).ssb, year.run(0.0, 1.0).ssb
        recruits = self._recruits(state.t, older)
        for _ in range(200 if each.any() else 0):
            before, recruits = recruits, self._recruits(state.t, older + each * recruits)
            if (abs(recruits - before) <= 1e-14 * before).all():
                break
        return recruits

    def resulting_ssb(self, step: Step, next_f: Any = None) -> Array:
        """The SSB that a year's F answers for. If that is next year's, F stays unless given."""
        if not self.ssb_delay:
            return step.outcome.ssb
        f = step.year.f if next_f is None else next_f
        return self.step(step.next, f, step.year.held).outcome.ssb

    def solve(self, excess: Callable[[Array], Array], shape: Any) -> tuple[Array, BoolArray]:
        """The F at which `excess`, which rises with F, is zero; else 0 or `max_f`, not reached."""
        low, high = np.zeros(shape), np.full(shape, self.max_f)
        ends = excess(low), excess(high)
        f = find_root(excess, low, high, ends)
        reached = ~np.isnan(f)
        return np.where(reached, f, np.where(ends[0] > 0, low, high)), reached

    def meet(
        self, state: State, target: Target, next_f: Array | None = None
    ) -> tuple[Array, BoolArray]:
        """The F for a target, and whether it is met."""
        f, reached = self._meet(state, target.kind, target.value + self.zeros, next_f)
        if target.max_catch < math.inf:
            over = self.step(state, f).outcome.catch > target.max_catch
            limited, within = self._meet(state, "catch", target.max_catch + self.zeros, None)
            return np.where(over, limited, f), np.where(over, within, reached)
        return f, reached

    def _meet(
        self, state: State, kind: str, value: Array, next_f: Array | None
    ) -> tuple[Array, BoolArray]:
        if kind in ("f", "multiplier"):
            f = value if kind == "f" else value * self.dynamics.status_quo
            return f, np.ones(f.shape, bool)

        def excess(f: Array) -> Array:
            step = self.step(state, f)
            if kind == "ssb":
                return value - self.resulting_ssb(step, next_f)
            return getattr(step.outcome, kind) - value

        return self.solve(excess, value.shape)
