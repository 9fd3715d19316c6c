"""What later steps need of an optimum."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from a4a_py.arrays import Array
from a4a_py.solver.curvature import Covariance, Rows
from a4a_py.solver.newton import GRADIENT_LIMIT


@dataclass(frozen=True)
class Solution:
    """An optimum, or where the search for one ended.

    `likelihood` is the problem's own value and `prior` the priors' share. `objective` is what
    was minimised: their sum, or with random effects the marginal likelihood. `curvature` is
    None if no Hessian could be had. `spread` holds further columns of the covariance factor of
    (z, h), for the uncertainty of variances and hyperparameters. `shrunk` is the degrees of
    freedom that each random effect's penalty removes.
    """

    z: Array
    h: Array
    likelihood: float
    prior: float
    objective: float
    max_gradient: float
    steps: int
    curvature: Covariance | None
    spread: Array | None = None
    shrunk: list[float] = field(default_factory=list)
    marginal_states: bool = False  # Whether latent states were integrated out.

    @property
    def stationary(self) -> bool:
        return self.max_gradient < GRADIENT_LIMIT and self.curvature is not None

    @property
    def saddle(self) -> bool:
        return self.curvature is not None and self.curvature.saddle

    @cached_property
    def factor(self) -> Array:
        """C for which C Cᵀ is the covariance of (z, h)."""
        assert self.curvature is not None
        inner = self.curvature.factor
        if self.spread is None:
            return inner
        return np.hstack([np.vstack([inner, np.zeros((len(self.h), inner.shape[1]))]), self.spread])

    @property
    def named_factor(self) -> Array:
        """Such a C for h and the named parameters alone, without any states."""
        return self.factor

    def errors(self, rows: Rows) -> Array:
        """The standard errors of `rows @ z`."""
        spread = rows @ self.factor[: len(self.z)]
        return np.sqrt(np.vecdot(spread, spread))

    def draws(self, rng: np.random.Generator, count: int) -> Array:
        """Normal draws of (z, h) less the optimum, a row a draw."""
        return rng.standard_normal((count, self.factor.shape[1])) @ self.factor.T
