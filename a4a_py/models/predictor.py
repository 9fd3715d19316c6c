"""A design bound to its place in the solver's vector."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.biology.selectivity import Shape
from a4a_py.formula.design import Curve, Design


@dataclass(frozen=True)
class BoundCurve:
    """A parametric term whose linked parameters are `scale * z[index]`, a column a row."""

    curve: Curve
    shape: Shape
    index: IntArray
    scale: Array

    def __call__(self, z: Any, xp: Any = np) -> Any:
        curve = self.curve
        value = self.shape.log_value(curve.x, z[self.index] * self.scale, xp, **curve.arguments)
        return xp.where(curve.group >= 0, value, 0.0)

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        """Each row's gradient (k, n) and Hessian (k, k, n) in its own elements of z."""
        assert self.shape.derivatives is not None
        first, second = self.shape.derivatives(self.curve.x, z[self.index] * self.scale)
        scale = self.scale * (self.curve.group >= 0)
        return first * scale, second * scale * scale[:, None]


@dataclass(frozen=True)
class Predictor:
    """A submodel's value on its rows: `matrix @ z[columns] + offset + curves`.

    `span` covers `columns` and then the curves' parameters. `keys` identifies each row, so
    that a fit to other years or with another formula can start from these values.
    """

    label: str
    design: Design
    matrix: Array
    columns: slice
    span: slice
    curves: tuple[BoundCurve, ...]
    keys: Array
    rows: Any
    orthonormal: bool

    @property
    def width(self) -> int:
        return self.span.stop - self.span.start

    @property
    def penalised(self) -> BoolArray:
        """Which columns of the matrix are random effects."""
        marked = np.zeros(self.matrix.shape[1], bool)
        for penalty in self.design.penalties:
            marked[penalty.columns] = True
        return marked

    @property
    def used_keys(self) -> Array:
        return self.keys[self.rows]

    def __call__(self, z: Any, xp: Any = np) -> Any:
        value = self.matrix @ z[self.columns] + self.design.offset
        for curve in self.curves:
            value = value + curve(z, xp)
        return value

    def jacobian(self, z: Array) -> Array:
        """The derivatives of each row in z[span]."""
        if not self.curves:
            return self.matrix
        jacobian = np.zeros((len(self.matrix), self.width))
        jacobian[:, : self.matrix.shape[1]] = self.matrix
        for curve in self.curves:
            rows = np.arange(len(jacobian))
            jacobian[rows, curve.index - self.span.start] = curve.derivatives(z)[0]
        return jacobian

    def add_curvature(self, hessian: Array, z: Array, weights: Array) -> None:
        """Add the sum over rows of `weights` times the row's Hessian."""
        for curve in self.curves:
            second = curve.derivatives(z)[1] * weights
            np.add.at(hessian, (curve.index[:, None], curve.index[None]), second)

    @cached_property
    def _projection(self) -> Array:
        matrix = self.matrix[self.rows]
        gram = matrix.T @ matrix
        ridge = np.full(len(gram), 1e-9)
        for penalty in self.design.penalties:
            gram[penalty.columns, penalty.columns] += 1e-2 * penalty.precision(penalty.start)
        return np.linalg.solve(gram + np.diag(ridge), matrix.T)

    def approach(self, z: Array, target: Array | float) -> None:
        """Set z[columns], in place, so that the predictor is as near `target` as it can be."""
        wanted = target - self.design.offset
        for curve in self.curves:
            wanted -= curve(z)
        wanted = wanted[self.rows]
        if self.orthonormal:
            z[self.columns] = wanted.dot(self.matrix[self.rows]) / len(wanted)
        else:
            z[self.columns] = self._projection @ wanted


@dataclass(frozen=True)
class States:
    """Some latent states. `keys` identifies them for warm starts, as a predictor's rows are.

    `places` counts from the first state, and is filled in once all of a model's are known.
    """

    label: str
    keys: Array
    times: IntArray
    places: IntArray
