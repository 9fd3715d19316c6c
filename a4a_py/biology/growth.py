"""Growth between size classes, the sizes of recruits, and the equilibrium that they lead to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray

_STEP = 2e-5  # Near the cube root of the rounding error, where central differences are best.


@dataclass(frozen=True)
class SizeChances:
    """Rows of chances over size classes, each from a distribution with a mean and a scale.

    Row i covers classes `first[i]` to `last[i]`, and belongs to a crab of size `origin[i]`. Its
    mean increment is m, or exp(m) - origin where `power`, and its scale is exp(s).

    - "gamma": the increment is gamma with shape mean / scale; the last class takes the tail.
    - "normal": it is normal with that sd; the first and last classes take the tails.
    - "gamma_size": the new size is gamma; the tails are cut off and the rest rescaled.
    """

    breaks: Array
    distribution: np.ndarray
    origin: Array
    first: IntArray
    last: IntArray
    power: BoolArray

    @cached_property
    def _cells(self) -> list[tuple[Any, ...]]:
        """For each distribution, the rows and edges at which its tail is needed."""
        edge = np.arange(len(self.breaks))
        cut = (self.distribution == "gamma_size")[:, None]
        needed = (edge > self.first[:, None] - cut) & (edge <= self.last[:, None] + cut)
        return [
            (kind, *np.nonzero(needed & (self.distribution == kind)[:, None]))
            for kind in np.unique(self.distribution)
        ]

    def __call__(self, m: Array, s: Array) -> Array:
        """The chances, by row and class."""
        from scipy import special  # Slow to import, and an age fit does without it.

        edge = np.arange(len(self.breaks))
        with np.errstate(all="ignore"):
            mean, scale = np.where(self.power, np.exp(m) - self.origin, m), np.exp(s)
            above = (edge <= self.first[:, None]).astype(float)
            for kind, i, j in self._cells:
                gain, sd = self.breaks[j] - self.origin[i], scale[i]
                if kind == "normal":
                    above[i, j] = special.ndtr((mean[i] - gain) / sd)
                elif kind == "gamma":
                    above[i, j] = special.gammaincc(np.maximum(mean[i] / sd, 1e-12), gain / sd)
                else:
                    shape = np.maximum((mean + self.origin)[i] / sd, 1e-12)
                    above[i, j] = special.gammaincc(shape, self.breaks[j] / sd)
            inside = (edge[:-1] >= self.first[:, None]) & (edge[:-1] <= self.last[:, None])
            chances = np.maximum(-np.diff(above, axis=1), 0.0) * inside
            # A distribution wholly outside its classes goes to the nearest of them.
            nearest = np.where(mean + self.origin < self.breaks[self.last], self.first, self.last)
            lost = chances.sum(axis=1) < 1e-290
            chances[lost] = edge[:-1] == nearest[lost, None]
            return chances / chances.sum(axis=1, keepdims=True)

    def expansion(self, m: Array, s: Array, order: int = 2) -> Array:
        """The chances and their derivatives in (m, s, mm, ms, ss), those past `order` being zero.

        The incomplete gamma function has no closed derivative in its shape, and automatic
        differentiation stops at the first, so these are central differences.
        """
        terms = np.zeros((6, len(m), len(self.breaks) - 1))
        centre = terms[0] = self(m, s)
        if order:
            h = _STEP * np.where(self.power, 0.1, np.maximum(np.abs(m), 1.0))
            k = 2 * _STEP
            right, left, up, down = self(m + h, s), self(m - h, s), self(m, s + k), self(m, s - k)
            terms[1], terms[2] = (right - left) / (2 * h[:, None]), (up - down) / (2 * k)
        if order > 1:
            along_m, along_s = right - 2 * centre + left, up - 2 * centre + down
            across = self(m + h, s + k) - 2 * centre + self(m - h, s - k)
            terms[3], terms[5] = along_m / h[:, None] ** 2, along_s / k**2
            terms[4] = (across - along_m - along_s) / (2 * k * h[:, None])
        return terms


def molt_probability(size: Any, size50: Any, cv: Any, xp: Any = np) -> Any:
    """The chance of molting, which falls with size: 1 / (1 + exp((x - size50) / (size50 cv)))."""
    return 0.5 - 0.5 * xp.tanh((size - size50) / (2 * size50 * cv))


def transition(growth: Any, molt: Any, xp: Any = np) -> Any:
    """diag(p) G + diag(1 - p): a crab molts with chance p and grows by G, or keeps its size."""
    return molt[..., None] * growth + (1 - molt)[..., None] * xp.eye(growth.shape[-1])


def equilibrium_numbers(yearly: Any, recruits: Any, xp: Any = np) -> Any:
    """Numbers at size that a year of survival, growth and recruitment leaves unchanged.

    Solves n = n @ yearly + recruits, where yearly[i, j] is the chance that a crab in class i is
    alive and in class j a year later. Leading axes, such as sex, are carried along.
    """
    system = xp.eye(yearly.shape[-1]) - xp.swapaxes(yearly, -1, -2)
    return xp.linalg.solve(system, recruits[..., None])[..., 0]
