"""Each submodel's terms on its rows, for design matrices and plots of effects.

Parameters are indexed as their linked values, followed by any latent states.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.models.predictor import BoundCurve, Predictor


@dataclass(frozen=True)
class Part:
    """A term's value on each row: `matrix @ x[columns] + offset`, or else `curve(x[columns])`.

    `rows` marks those that it applies to.
    """

    term: str
    columns: IntArray
    matrix: Array | None = None
    offset: Array | float = 0.0
    curve: Callable[[Array], Array] | None = None
    rows: BoolArray | bool = True

    def at(self, x: Array) -> tuple[Array, Array]:
        """The values, and their derivatives in x[columns]."""
        own = x[self.columns]
        if self.matrix is not None:
            return self.matrix @ own + self.offset, self.matrix
        assert self.curve is not None
        value, steps = self.curve(own), 1e-6 * np.eye(len(own))
        slopes = [(self.curve(own + step) - self.curve(own - step)) / 2e-6 for step in steps]
        return value, np.reshape(slopes, (len(own), len(value))).T


@dataclass(frozen=True)
class Terms:
    """A submodel. `axes` name its rows, `variables` are what else its formula uses."""

    axes: Mapping[str, np.ndarray]
    variables: Mapping[str, np.ndarray]
    used: BoolArray
    parts: list[Part] = field(default_factory=list)


def column_parts(terms: tuple[str, ...], matrix: Array, first: int) -> list[Part]:
    """A design's columns by term. Its coefficients start at `first`."""
    places = {term: np.flatnonzero(np.array(terms) == term) for term in dict.fromkeys(terms)}
    return [Part(term, first + own, matrix[:, own]) for term, own in places.items()]


def of_predictor(predictor: Predictor) -> Terms:
    """Those of a predictor by age, whose keys hold each row's age and year."""
    design, (age, year) = predictor.design, np.divmod(predictor.keys.astype(np.int64), 100_000)
    axes = {"year": year} if year.any() else {}
    axes |= {"age": age} if age.any() or not axes else {}
    used = np.zeros(len(year), bool)
    used[predictor.rows] = True
    parts = column_parts(design.terms, design.matrix, predictor.columns.start)
    for bound in predictor.curves:
        columns = np.unique(bound.index)
        own = replace(bound, index=columns.searchsorted(bound.index), scale=np.ones(1))
        value = partial(BoundCurve.__call__, own)
        parts.append(Part(bound.curve.term, columns, curve=value, rows=bound.curve.group >= 0))
    return Terms(axes, design.variables, used, parts)


def with_states(predictor: Predictor, states: Sequence[IntArray], first: int) -> Terms:
    """With its processes. Each has a state for each row, or -1, and the states start at `first`."""
    terms = of_predictor(predictor)
    for process, own in zip(predictor.design.processes, states, strict=True):
        places = np.unique(own[own >= 0])
        matrix = (own[:, None] == places).astype(float)
        terms.parts.append(Part(process.term, first + places, matrix, rows=own >= 0))
    return terms
