"""The normal priors of penalised terms. Both kinds follow `design.Penalty`.

A free sd is estimated as its logarithm, and a free correlation as its inverse hyperbolic tangent.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from a4a_py.arrays import Array
from a4a_py.formula import values as v
from a4a_py.formula.source import TermError

# The root mean square of a term at the start of a search, and at its limits.
_START, _FLAT, _FREE = 0.3, 1e-4, 100.0
_MAX_RHO = 0.9995
_SD_RANGE = (1e-12, 1e12)


def read_sds(value: v.Value | None, count: int) -> tuple[float | None, ...]:
    """An `sd=` argument as one value for each of `count` penalties, None where it is free."""
    if value is None:
        return (None,) * count
    sds = v.numeric(value).tolist()
    if len(sds) not in (1, count) or any(sd < _SD_RANGE[0] or sd > _SD_RANGE[1] for sd in sds):
        each = f", or one for each of its {count} margins" if count > 1 else ""
        raise TermError(
            f"needs one positive number for sd{each}.", "Leave it out to estimate it.", "sd"
        )
    return tuple(None if sd != sd else sd for sd in sds * (count // len(sds)))


@dataclass(frozen=True, eq=False)
class SmoothPenalty:
    """Precision diag(Σ weights[j] / sd[j]²), with one sd for each margin of a smooth."""

    term: str
    columns: slice
    labels: tuple[str, ...]
    fixed: tuple[float | None, ...]
    weights: Array
    size: float  # the root mean square of the term when sd is 1

    @property
    def _free(self) -> list[int]:
        return [j for j, value in enumerate(self.fixed) if value is None]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.labels[j] for j in self._free)

    def _all_at(self, level: float) -> Array:
        return np.full(len(self._free), np.log(level / self.size))

    @property
    def start(self) -> Array:
        return self._all_at(_START)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self._all_at(_FLAT), self._all_at(_FREE)

    def _sds(self, h: Array) -> Array:
        sds = np.array(self.fixed, dtype=float)
        sds[self._free] = np.exp(h)
        return sds

    def precision(self, h: Array) -> Array:
        return np.diag(self._sds(h) ** -2 @ self.weights)

    def derivatives(self, h: Array) -> list[Array]:
        sds = self._sds(h)
        return [np.diag(-2 * self.weights[j] / sds[j] ** 2) for j in self._free]

    def report(self, h: Array) -> dict[str, float]:
        return dict(zip(self.labels, self._sds(h).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Unit-variance values whose correlation is rho to the power of the distance between them."""

    name: str
    gaps: Array  # between neighbours, in steps
    fixed: float | None

    @property
    def signed(self) -> bool:
        """Whether rho can be negative, which takes whole numbers of steps."""
        return bool((self.gaps == self.gaps.round()).all())

    def precision(self, rho: float) -> Array:
        """The inverse of the correlation matrix, which is tridiagonal."""
        r = rho**self.gaps
        return self._tridiagonal(r**2 / (1 - r**2), -r / (1 - r**2)) + np.eye(len(r) + 1)

    def derivative(self, rho: float) -> Array:
        """The derivative of the precision in rho."""
        r = rho**self.gaps
        slope = self.gaps * rho ** (self.gaps - 1) / (1 - r**2) ** 2
        return self._tridiagonal(2 * r * slope, -(1 + r**2) * slope)

    @staticmethod
    def _tridiagonal(ends: Array, between: Array) -> Array:
        """The sum over neighbouring pairs of a 2 by 2 block each."""
        n = len(ends) + 1
        matrix = np.zeros((n, n))
        matrix.flat[:: n + 1] = np.append(ends, 0) + np.append(0, ends)
        matrix.flat[1 :: n + 1] = matrix.flat[n :: n + 1] = between
        return matrix


@dataclass(frozen=True, eq=False)
class KroneckerPenalty:
    """Precision (F₁ ⊗ F₂ ⊗ ...) / sd². A factor is a fixed diagonal or an autoregression."""

    term: str
    columns: slice
    factors: tuple[Array | Autoregression, ...]
    sd: float | None
    size: float  # the root mean square of the term when sd is 1

    @property
    def _correlations(self) -> list[Autoregression]:
        """Innermost first, so that a term's own rho comes before the one across."""
        return [f for f in self.factors[::-1] if isinstance(f, Autoregression)]

    @property
    def _free(self) -> list[Autoregression]:
        return [f for f in self._correlations if f.fixed is None]

    @property
    def names(self) -> tuple[str, ...]:
        return ("sd",) * (self.sd is None) + tuple(f.name for f in self._free)

    def _point(self, level: float, rhos: list[float]) -> Array:
        return np.array([np.log(level / self.size)] * (self.sd is None) + list(np.arctanh(rhos)))

    @property
    def start(self) -> Array:
        return self._point(_START, [0.5] * len(self._free))

    @property
    def bounds(self) -> tuple[Array, Array]:
        lowest = [-_MAX_RHO if f.signed else 1e-4 for f in self._free]
        return self._point(_FLAT, lowest), self._point(_FREE, [_MAX_RHO] * len(lowest))

    def report(self, h: Array) -> dict[str, float]:
        free = dict(zip(self.names, np.asarray(h, dtype=float).tolist(), strict=True))
        values = {"sd": float(np.exp(free["sd"])) if self.sd is None else self.sd}
        for f in self._correlations:
            values[f.name] = float(np.tanh(free[f.name])) if f.fixed is None else f.fixed
        return values

    def _product(self, values: dict[str, float], varied: Autoregression | None = None) -> Array:
        """The precision, or its derivative in the h of one correlation."""
        matrices = []
        for f in self.factors:
            if not isinstance(f, Autoregression):
                matrices.append(np.diag(f))
            elif f is varied:
                matrices.append(f.derivative(self._rho(f, values)) * (1 - values[f.name] ** 2))
            else:
                matrices.append(f.precision(self._rho(f, values)))
        matrices[0] = matrices[0] / values["sd"] ** 2
        return reduce(lambda outer, inner: np.asarray(np.kron(outer, inner), dtype=float), matrices)

    @staticmethod
    def _rho(factor: Autoregression, values: dict[str, float]) -> float:
        return values[factor.name] if factor.signed else max(values[factor.name], 0.0)

    def precision(self, h: Array) -> Array:
        return self._product(self.report(h))

    def derivatives(self, h: Array) -> list[Array]:
        values = self.report(h)
        in_sd = [-2 * self._product(values)] if self.sd is None else []
        return in_sd + [self._product(values, f) for f in self._free]
