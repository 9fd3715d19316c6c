"""The distinct shapes in size that a model uses, each computed once however many years share it.

A profile is one term's log value by class. A pattern is s·(a + b·y), where s and y are the
exponentials of sums of profiles: selectivity s, retained s·y, discarded s·(1 - y), or the
vulnerability s·(ξ + (1 - ξ)·y).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from a4a_py.arrays import Array, BoolArray
from a4a_py.models.size.ledger import Affine, Ledger
from a4a_py.models.size.submodels import Submodel
from a4a_py.models.size.terms import SizeCurve

Sum = tuple[int, ...]
PART_WEIGHTS = {"total": (1.0, 0.0), "retained": (0.0, 1.0), "discarded": (1.0, -1.0)}


class Patterns:
    """Collects profiles and patterns, and numbers them."""

    def __init__(self, present: BoolArray) -> None:
        self._present = present
        self._profiles: list[Affine | SizeCurve] = []
        self._peaked: dict[int, BoolArray] = {}
        self._logits: list[int] = []
        self._patterns: dict[tuple[Sum, Sum, float, float], int] = {}

    def add(self, model: Submodel, sexes: Any, *, peak: bool = False, logit: bool = False) -> Any:
        """A submodel's sums of profiles, as an object array by time and sex.

        With `peak` its ordinary terms are scaled to a greatest value of 1. With `logit` they are
        on the logit scale, and include the level.
        """
        n_times, n_sexes, n_sizes = model.cells.shape
        sums: list[list[int]] = [[] for _ in range(n_times * n_sexes)]
        ordinary = model.open_shape + model.level.repeat(n_sizes) if logit else model.open_shape
        reached = np.tile(self._present[sexes], (n_times, 1))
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
        return result.reshape(n_times, n_sexes)

    def number(self, selected: Sum, kept: Sum | None = (), a: float = 1.0, b: float = 0.0) -> int:
        """The number of the pattern s·(a + b·y). `kept` is None where nothing is retained."""
        key = (selected, kept, a, b) if kept is not None and b else (selected, (), a, 0.0)
        return self._patterns.setdefault(key, len(self._patterns))

    def close(self, ledger: Ledger, fished: np.ndarray) -> tuple[dict[str, Array], tuple[str, ...]]:
        """Put the profiles in x. Returns their data, and the kinds of curve in order.

        `fished` holds the sums of profiles whose peaks are to be added to the levels.
        """
        profiles, n_sizes = self._profiles, self._present.shape[1]
        linear = {i: p for i, p in enumerate(profiles) if isinstance(p, Affine)}
        curves = {i: p for i, p in enumerate(profiles) if isinstance(p, SizeCurve)}
        kinds = tuple(sorted({curve.kind for curve in curves.values()}))
        order = list(linear)
        rows = [*linear.values(), Affine.constant(np.zeros(n_sizes))]
        ledger.put("profiles", rows, (len(rows), n_sizes))
        order.append(-1)
        data = {}
        for kind in kinds:
            group = {i: curve for i, curve in curves.items() if curve.kind == kind}
            order += group
            parts = [curve.parameters for curve in group.values()]
            ledger.put(kind, parts, (len(parts), len(parts[0])))
            data[f"{kind}_x"] = np.array([curve.x for curve in group.values()])
        self.order = place = {i: k for k, i in enumerate(order)}
        mask, reference = np.ones((len(order), n_sizes)), np.zeros((len(order), n_sizes))
        for i, curve in curves.items():
            mask[place[i]] = curve.classes
            if curve.reference is not None:
                reference[place[i], curve.reference] = 1.0

        def counts(sums: Any) -> Array:
            matrix = np.zeros((len(sums), len(order)))
            for row, ids in zip(matrix, sums, strict=True):
                for i in ids:
                    row[place[i]] += 1
            return matrix

        selected, kept, a, b = zip(*self._patterns, strict=True)
        data |= {"profile_mask": mask, "profile_reference": reference}
        data |= {"selected": counts(selected), "kept": counts(kept)}
        data |= {"pattern_a": np.array(a)[:, None], "pattern_b": np.array(b)[:, None]}
        if self._logits:
            data["profile_logit"] = np.isin(order[: len(rows)], self._logits)[:, None]
        if self._peaked:
            data["peaked"] = np.isin(order[: len(rows)], list(self._peaked)).astype(float)
            reached = [self._peaked.get(i, np.ones(n_sizes, bool)) for i in order[: len(rows)]]
            data["peak_floor"] = np.where(reached, 0.0, -1e30)
            data["peak_levels"] = counts(fished.ravel())[:, : len(rows)]
        return data, kinds
