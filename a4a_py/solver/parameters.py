"""The named parameters of a problem, and their map to the solver's vector z."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.solver.priors import PlacedPrior


class Precision(Protocol):
    """A full-rank precision matrix that depends on unconstrained hyperparameters h."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def start(self) -> Array: ...

    @property
    def bounds(self) -> tuple[Array, Array]: ...

    def precision(self, h: Array) -> Array: ...

    def derivatives(self, h: Array) -> list[Array]: ...

    def report(self, h: Array) -> dict[str, float]: ...


@dataclass(frozen=True)
class RandomEffect:
    """z[columns] is normal with mean zero and the precision of `structure`."""

    name: str
    columns: slice
    structure: Precision

    @property
    def size(self) -> int:
        return self.columns.stop - self.columns.start


@dataclass(frozen=True)
class Parameters:
    """Names, roles and limits of the elements of z.

    The linked values are `scale * z`, except in each of `mixes`, where they are
    `matrix @ z[index]`. A named value is its linked value, or the exponential of it where `log`.
    Mixing makes a design's columns orthonormal, so that raw years or nearly collinear bases
    cost no accuracy. A parameter that is fixed, bounded or has a prior is never mixed.

    `start`, `lower` and `upper` are on the scale of z. `floors` is (A, b) for A @ z >= b.
    `linear` marks those that are profiled out, which cannot have bounds. When there are random
    effects, the marginal likelihood integrates out `linear` and `bounded_linear` alike, over
    flat priors of log-density `flat_density`, and estimates the observation variances that
    `variance` marks. `terms` names the submodel and term of each parameter, for messages.

    The named values of `correlations` are the hyperbolic tangents of their linked values. Each of
    `ties` is (i, j, c) for z[i] = c z[j], i being marked `fixed`. A model with latent states has
    that many more elements at the end of z, with no names or limits.
    """

    names: tuple[str, ...]
    terms: tuple[str, ...]
    start: Array
    lower: Array
    upper: Array
    scale: Array
    log: BoolArray
    fixed: BoolArray
    linear: BoolArray
    variance: BoolArray
    mixes: tuple[tuple[IntArray, Array], ...] = ()
    priors: tuple[PlacedPrior, ...] = ()
    hyperpriors: tuple[PlacedPrior, ...] = ()
    effects: tuple[RandomEffect, ...] = ()
    floors: tuple[Array, Array] | None = None
    bounded_linear: BoolArray | bool = False
    flat_density: float = 0.0
    correlations: tuple[int, ...] = ()
    ties: tuple[tuple[int, int, float], ...] = ()
    states: int = 0

    @classmethod
    def unnamed(
        cls, start: Array, lower: Array, upper: Array, floors: tuple[Array, Array] | None
    ) -> Parameters:
        """Those of an inner or outer problem, which no user sees."""
        no, names = np.zeros(len(start), bool), ("",) * len(start)
        return cls(
            names=names,
            terms=names,
            start=start,
            lower=lower,
            upper=upper,
            scale=np.ones(len(start)),
            log=no,
            fixed=no,
            linear=no,
            variance=no,
            floors=floors,
        )

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def transform(self) -> Array:
        """The matrix that takes z to the linked values."""
        matrix = np.diag(self.scale)
        for index, block in self.mixes:
            matrix[np.ix_(index, index)] = block
        return matrix

    def link(self, at: int) -> str:
        """The function from a linked value to its named one: "exp", "tanh" or ""."""
        return "exp" if self.log[at] else "tanh" if at in self.correlations else ""

    def linked(self, z: Array) -> Array:
        return z[..., : len(self)] @ self.transform.T

    def tied(self, matrix: Array) -> Array:
        """A matrix that acts on z, with each tied column added to the one that it follows."""
        matrix = matrix.copy()
        for follower, leader, ratio in self.ties:
            matrix[:, leader] += ratio * matrix[:, follower]
            matrix[:, follower] = 0.0
        return matrix

    def following(self, z: Array) -> Array:
        """z, or columns like it, with each tied element set from the one that it follows."""
        z = z.copy()
        for follower, leader, ratio in self.ties:
            z[follower] = ratio * z[leader]
        return z

    def values(self, z: Array) -> Array:
        """The named values at z, or at each row of z."""
        linked = self.linked(z)
        if self.correlations:
            linked[..., self.correlations] = np.tanh(linked[..., self.correlations])
        linked[..., self.log] = np.exp(linked[..., self.log])
        return linked

    def working(self, values: Array, states: Array | None = None) -> Array:
        """The z that has these named values, and the states that end `states`."""
        linked = np.array(values, float)
        linked[self.log] = np.log(linked[self.log])
        linked[list(self.correlations)] = np.arctanh(linked[list(self.correlations)])
        return self.with_states(np.linalg.solve(self.transform, linked), states)

    def with_states(self, named: np.ndarray, states: Array | None) -> Array:
        if not self.states or states is None:
            return named
        return np.concatenate([named, states[..., -self.states :]], axis=-1)

    def jacobian(self, z: Array) -> Array:
        """The derivatives of the named values in z."""
        values, correlations = self.values(z), list(self.correlations)
        slopes = np.where(self.log, values, 1.0)
        slopes[correlations] = 1 - values[correlations] ** 2
        return slopes[:, None] * self.transform

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """Bounds and floors together, as (A, b) for A @ z >= b."""
        low = (np.isfinite(self.lower) & ~self.fixed).nonzero()[0]
        high = (np.isfinite(self.upper) & ~self.fixed).nonzero()[0]
        if not len(low) + len(high) and self.floors is not None:
            return self.floors
        rows = np.zeros((len(low) + len(high), len(self)))
        rows[np.arange(len(low)), low] = 1.0
        rows[len(low) + np.arange(len(high)), high] = -1.0
        limits = np.concatenate([self.lower[low], -self.upper[high]])
        if self.floors is None:
            return rows, limits
        return np.vstack([rows, self.floors[0]]), np.concatenate([limits, self.floors[1]])

    def clip(self, z: np.ndarray) -> Array:
        """The nearest z within the bounds."""
        named = np.minimum(np.maximum(z[..., : len(self)], self.lower), self.upper)
        return self.with_states(named, z if z.shape[-1] > len(self) else None)

    def on_bound(self, z: Array) -> BoolArray:
        """Which estimated parameters sit on one of their bounds."""
        z = z[: len(self)]
        return ((z - self.lower < 1e-7) | (self.upper - z < 1e-7)) & ~self.fixed
