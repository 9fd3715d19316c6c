"""Growth between size classes, the sizes of recruits, and the equilibrium that they lead to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.biology.namespace import Namespace, take

_STEP = 2e-5  # Near the cube root of the rounding error, where central differences are best.


@dataclass(frozen=True)
class SizeChances:
    """Rows of chances over size classes, each from a distribution with a mean and a scale.

    Row i covers classes `first[i]` to `last[i]`, and belongs to a crab of size `origin[i]`. Its
    mean increment is m, or exp(m) - origin where `power`, and its scale is exp(s).

    - "gamma": the increment is gamma with shape mean / scale; the last class takes the tail.
    - "normal": it is normal with that sd; the first and last classes take the tails.
    - "gamma_size": the new size is gamma; the tails are cut off and the rest rescaled.
    - "offset": see `RecruitSize`.
    """

    breaks: Array
    distribution: np.ndarray
    origin: Array
    first: IntArray
    last: IntArray
    power: BoolArray

    @cached_property
    def _cells(self) -> list[tuple[str, IntArray, IntArray]]:
        """For each distribution, the rows and edges at which its tail is needed."""
        edge = np.arange(len(self.breaks))
        cut = (self.distribution == "gamma_size")[:, None]
        needed = (edge > self.first[:, None] - cut) & (edge <= self.last[:, None] + cut)
        return [
            (kind, rows, edges)
            for kind in set(self.distribution) - {"offset"}
            for rows, edges in [np.nonzero(needed & (self.distribution == kind)[:, None])]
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
            if (rows := self.distribution == "offset").any():
                chances[rows] = self._offset(mean[rows, None], scale[rows, None], self.last[rows])
            # A distribution wholly outside its classes goes to the nearest of them.
            nearest = np.where(mean + self.origin < self.breaks[self.last], self.first, self.last)
            lost = chances.sum(axis=1) < 1e-290
            chances[lost] = edge[:-1] == nearest[lost, None]
            return chances / chances.sum(axis=1, keepdims=True)

    def _offset(self, mean: Array, scale: Array, last: IntArray) -> Array:
        sizes = (self.breaks[:-1] + self.breaks[1:]) / 2
        x, k = sizes - sizes[0] + (sizes[1] - sizes[0]) / 2, np.arange(len(sizes))
        log = (mean / scale**2 - 1) * np.log(x) - x / scale
        shares = np.exp(log - log.max(axis=1, keepdims=True))
        tail = (shares * (k >= last[:, None])).sum(axis=1, keepdims=True)
        return shares * (k < last[:, None]) + tail * (k == last[:, None])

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


def molt_probability(size: Array, size50: Array, cv: Array, xp: Namespace = np) -> Array:
    """The chance of molting, which falls with size: 1 / (1 + exp((x - size50) / (size50 cv)))."""
    return 0.5 - 0.5 * xp.tanh((size - size50) / (2 * size50 * cv))


def transition(growth: Array, molt: Array, xp: Namespace = np) -> Array:
    """diag(p) G + diag(1 - p): a crab molts with chance p and grows by G, or keeps its size."""
    return molt[..., None] * growth + (1 - molt)[..., None] * xp.eye(growth.shape[-1])


class Stages(NamedTuple):
    """How the growth season moves crab between the stages of a sex: from the row to the column."""

    molts: Array  # 1 for a stage that can molt
    skipped: Array  # Where a crab goes that does not molt,
    molted: Array  # and one that does.
    matured: Array  # What is added to `molted` if the crab matures.

    @classmethod
    def of(cls, *, maturity: bool, shell: bool, terminal_molt: bool) -> Stages | None:
        """A molt gives a new shell and may bring maturity, and any other shell grows old."""
        if not (maturity or shell):
            return None
        shells, same = 1 + shell, np.eye(1 + maturity)
        new, old = (np.tile(np.eye(shells)[end], (shells, 1)) for end in (0, -1))
        change = np.array([[-1.0, 1.0], [0.0, 0.0]]) if maturity else 0 * same
        molts = np.array([1.0, not terminal_molt])[: len(same)].repeat(shells)
        return cls(molts, np.kron(same, old), np.kron(same, new), matured=np.kron(change, new))


class Molting(NamedTuple):
    """What moves crab between size classes and groups in the growth season."""

    chance: Array  # sex, size: the probability of molting
    growth: Array  # sex, size, size: from each class to each
    maturing: Array | None = None  # sex, size after the molt; None with one maturity state
    stages: Stages | None = None  # None with one group a sex

    def apply(self, numbers: Array) -> Array:
        """Numbers by group and size after the growth season."""
        if self.stages is None:
            molting = numbers * self.chance
            return numbers - molting + (molting[..., None] * self.growth).sum(axis=-2)
        molts, skipped, molted, matured = self.stages
        staged = numbers.reshape(*numbers.shape[:-2], -1, len(molts), numbers.shape[-1])
        molting = staged * molts[:, None] * self.chance[..., None, :]
        grown = (molting[..., None] * self.growth[..., None, :, :]).sum(axis=-2)
        moves = molted[..., None]
        if self.maturing is not None:
            moves = moves + matured[..., None] * self.maturing[..., None, None, :]
        moved = grown[..., None, :] * moves + (staged - molting)[..., None, :] * skipped[..., None]
        return moved.sum(axis=-3).reshape(*moved.shape[:-4], *numbers.shape[-2:])

    def matrix(self, xp: Namespace = np) -> Array:
        """For each sex, the chances of going from each stage and class to each."""
        if self.stages is None:
            return transition(self.growth, self.chance, xp)
        *leading, sexes, sizes = self.chance.shape
        width = len(self.stages.molts) * sizes
        one_crab = np.tile(np.eye(width), sexes).reshape(width, *[1] * len(leading), -1, sizes)
        after = self.apply(one_crab).reshape(width, -1, width)
        return after.swapaxes(0, 1).reshape(*leading, sexes, width, width)

    def entering(self, recruits: Array) -> Array:
        """Recruits by sex and size, as numbers by group and size: they join the first stage."""
        if self.stages is None:
            return recruits
        staged = recruits[..., None, :] * np.eye(len(self.stages.molts), 1)
        return staged.reshape(*recruits.shape[:-2], -1, recruits.shape[-1])

    def of_kinds(self, kinds: IntArray, xp: Namespace = np) -> Molting:
        """These of its chances and growths, which are listed by kind."""
        chance, growth = take(self.chance, kinds, xp), take(self.growth, kinds, xp)
        return self._replace(chance=chance, growth=growth)

    def in_years(self, years: int | IntArray, kind: IntArray, xp: Namespace = np) -> Molting:
        """The molts of some years, given the `kind` and `maturing` by year and sex."""
        maturing = None if self.maturing is None else self.maturing[years]
        return self.of_kinds(kind[years], xp)._replace(maturing=maturing)


def equilibrium_numbers(yearly: Array, recruits: Array, xp: Namespace = np) -> Array:
    """Numbers at size that a year of survival, growth and recruitment leaves unchanged.

    Solves n = n @ yearly + recruits, where yearly[i, j] is the chance that a crab in class i is
    alive and in class j a year later. Leading axes, such as sex, are carried along.
    """
    system = xp.eye(yearly.shape[-1]) - yearly.swapaxes(-1, -2)
    return xp.linalg.solve(system, recruits[..., None])[..., 0]
