"""The distinct shapes in size that a model uses, each computed once however many years share it.

A profile is one term's log value by class. A pattern is s·(a + b·y), where s and y are the
exponentials of sums of profiles: selectivity s, retained s·y, discarded s·(1 - y), or the
vulnerability s·(ξ + (1 - ξ)·y).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, BoolArray
from a4a_py.biology.namespace import Namespace
from a4a_py.models.size.linear import Affine, LinearPredictors
from a4a_py.models.size.shapes import SHAPES, moved
from a4a_py.models.size.structure import Inputs, Slot
from a4a_py.models.size.submodels import Submodel
from a4a_py.models.size.terms import SizeCurve

Sum = tuple[int, ...]
PART_WEIGHTS = {"total": (1.0, 0.0), "retained": (0.0, 1.0), "discarded": (1.0, -1.0)}


class Peaks(NamedTuple):
    """The linear profiles that are scaled to a greatest value of 1, which goes to the levels."""

    scaled: Array  # profile
    floor: Array  # profile, size: 0 in the classes that count, and far below in the others
    levels: Array  # level, profile


class Shapes(NamedTuple):
    """How the profiles, linear ones first and then each kind of curve, make the patterns."""

    logit: BoolArray | None  # linear profile
    peaks: Peaks | None
    x: tuple[Array, ...]  # For each kind of curve: curve, size
    mask: Array  # profile, size: where it applies
    reference: Array  # profile, size: 1 in the class where it is scaled to 1
    selected: Array  # pattern, profile: the sum that is log s
    kept: Array  # pattern, profile: the sum that is log y
    a: Array
    b: Array

    def evaluate(
        self, x: Inputs[Array], kinds: Sequence[str], xp: Namespace
    ) -> tuple[Array, Array, Array]:
        """Every profile and pattern by class, and the log level of each rate."""
        linear, level = x.profiles, x.level
        if self.logit is not None:
            linear = xp.where(self.logit, -xp.logaddexp(0.0, -linear), linear)
        if self.peaks is not None:
            peak = (linear + self.peaks.floor).max(axis=1) * self.peaks.scaled
            linear = linear - peak[:, None]
            level = level + (self.peaks.levels @ peak).reshape(level.shape)
        curves = [
            SHAPES[kind].log_value(sizes, moved(SHAPES[kind], parameters, xp).T[:, :, None], xp)
            for kind, sizes, parameters in zip(kinds, self.x, x.curves, strict=True)
        ]
        profiles = xp.concatenate([linear, *curves]) * self.mask
        profiles = profiles - (profiles * self.reference).sum(axis=1, keepdims=True)
        kept = self.a + self.b * xp.exp(self.kept @ profiles)
        return profiles, xp.exp(self.selected @ profiles) * kept, level


class Patterns:
    """Collects profiles and patterns, and numbers them."""

    def __init__(self, present: BoolArray) -> None:
        self._present = present
        self._profiles: list[Affine | SizeCurve] = []
        self._peaked: dict[int, BoolArray] = {}
        self._logits: list[int] = []
        self._patterns: dict[tuple[Sum, Sum, float, float], int] = {}

    def add(
        self, model: Submodel, groups: BoolArray | slice, *, peak: bool = False, logit: bool = False
    ) -> np.ndarray:
        """A submodel's sums of profiles, as an object array by time and group.

        With `peak` its ordinary terms are scaled to a greatest value of 1. With `logit` they are
        on the logit scale, and include the level.
        """
        n_times, n_groups, n_sizes = model.cells.shape
        sums: list[list[int]] = [[] for _ in range(n_times * n_groups)]
        ordinary = model.open_shape + model.level.repeat(n_sizes) if logit else model.open_shape
        reached = np.tile(self._present[groups], (n_times, 1))
        for values in (ordinary, model.shape):
            cells = np.column_stack([values.matrix, values.offset]).reshape(len(sums), -1)
            special = values is ordinary
            seen: dict[bytes, int] = {}
            for i in np.flatnonzero(cells.any(axis=1) | (special and logit)):
                key = cells[i].round(13).tobytes() + reached[i].tobytes() * (special and peak)
                if key not in seen:
                    seen[key] = len(self._profiles)
                    self._profiles.append(values[i * n_sizes : (i + 1) * n_sizes])
                    if special and peak:
                        self._peaked[seen[key]] = reached[i]
                    self._logits += [seen[key]] * (special and logit)
                sums[i].append(seen[key])
        for curve in model.curves:
            for i in np.flatnonzero(curve.where):
                sums[i].append(len(self._profiles))
            self._profiles.append(curve)
        result = np.empty(len(sums), object)
        for cell, ids in enumerate(sums):
            result[cell] = tuple(ids)
        return result.reshape(n_times, n_groups)

    def number(self, selected: Sum, kept: Sum | None = (), a: float = 1.0, b: float = 0.0) -> int:
        """The number of the pattern s·(a + b·y). `kept` is None where nothing is retained."""
        key = (selected, kept, a, b) if kept is not None and b else (selected, (), a, 0.0)
        return self._patterns.setdefault(key, len(self._patterns))

    def close(
        self, linear: LinearPredictors, fished: np.ndarray
    ) -> tuple[Shapes, Slot, dict[str, Slot]]:
        """Put the profiles in x. Returns their data, the linear ones' slot, and each curve's.

        `fished` holds the sums of profiles whose peaks are to be added to the levels.
        """
        profiles, n_sizes = self._profiles, self._present.shape[1]
        plain = {i: p for i, p in enumerate(profiles) if isinstance(p, Affine)}
        curves = {i: p for i, p in enumerate(profiles) if isinstance(p, SizeCurve)}
        order, rows = [*plain, -1], [*plain.values(), Affine.constant(np.zeros(n_sizes))]
        slot, slots, x = linear.put(rows, (len(rows), n_sizes)), {}, []
        for kind in sorted({curve.kind for curve in curves.values()}):
            group = {i: curve for i, curve in curves.items() if curve.kind == kind}
            order += group
            parts = [curve.parameters for curve in group.values()]
            if any(curve.moves is not None for curve in group.values()):
                still = Affine.constant(np.zeros(2 * len(parts[0])))
                parts = [Affine.stack([c.parameters, c.moves or still]) for c in group.values()]
            slots[kind] = linear.put(parts, (len(parts), len(parts[0])))
            x.append(np.array([curve.x for curve in group.values()]))
        self._place = place = {i: k for k, i in enumerate(order)}
        mask, reference = np.ones((len(order), n_sizes)), np.zeros((len(order), n_sizes))
        for i, curve in curves.items():
            mask[place[i]] = curve.classes
            if curve.reference is not None:
                reference[place[i], curve.reference] = 1.0
        first, peaks = order[: len(rows)], None
        if self._peaked:
            reached = [self._peaked.get(i, np.ones(n_sizes, bool)) for i in first]
            peaks = Peaks(
                scaled=np.isin(first, list(self._peaked)).astype(float),
                floor=np.where(reached, 0.0, -1e30),
                levels=self._counts(fished.ravel().tolist())[:, : len(rows)],
            )
        selected, kept, a, b = zip(*self._patterns, strict=True)
        shapes = Shapes(
            logit=np.isin(first, self._logits)[:, None] if self._logits else None, peaks=peaks,
            x=tuple(x), mask=mask, reference=reference, selected=self._counts(selected),
            kept=self._counts(kept), a=np.array(a)[:, None], b=np.array(b)[:, None],
        )  # fmt: skip
        return shapes, slot, slots

    def _counts(self, sums: Sequence[Sum | None]) -> Array:
        matrix = np.zeros((len(sums), len(self._place)))
        for row, ids in zip(matrix, sums, strict=True):
            for i in ids or ():
                row[self._place[i]] += 1
        return matrix

    def shape_of(self, sums: Sequence[np.ndarray]) -> Callable[[Array], Array]:
        """From the log profiles to the exponential of each sum; 0 where the sum is None."""
        listed = np.array(sums)
        distinct = {ids: k for k, ids in enumerate(dict.fromkeys(listed.flat))}
        which = np.reshape([distinct[ids] for ids in listed.flat], listed.shape)
        exists = np.array([[ids is not None] for ids in distinct])
        return partial(_shapes, self._counts(list(distinct)), exists, which)


def _shapes(counts: Array, exists: BoolArray, which: np.ndarray, log_profiles: Array) -> Array:
    return (np.exp(counts @ log_profiles) * exists)[which]
