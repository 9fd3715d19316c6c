"""What the solver asks of a problem.

The solver works on a vector z whose elements are all of order one. `Parameters` says which of
them are β (profiled out by least squares), which are α (moved by Newton steps), and how z maps
to the named values that a user sees.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from a4a_py.arrays import Array, BoolArray
from a4a_py.solver.parameters import Parameters


class Point(Protocol):
    """The objective at one z. Derivatives are computed when asked for."""

    @property
    def z(self) -> Array: ...

    @property
    def value(self) -> float:
        """The negative log-likelihood, without the priors and penalties in `Parameters`."""

    @property
    def hat_scale(self) -> float | None:
        """c if `normal_matrix()` is c times a matrix that is the same at every z, else None."""

    def gradient(self) -> Array: ...

    def hessian(self) -> Array:
        """The exact Hessian. The caller does not change it."""

    def information(self) -> Array:
        """A Gauss-Newton approximation of the Hessian, or the Hessian if there is none."""

    def normal_matrix(self) -> Array:
        """XᵀWX: the information's block for the parameters marked `linear`."""


class Problem(Protocol):
    """A negative log-likelihood over named parameters."""

    @property
    def parameters(self) -> Parameters: ...

    def evaluate(self, z: Array) -> Point:
        """The objective at z. Its value may be infinite or NaN where z is absurd."""


@dataclass(frozen=True)
class Stage:
    """An early, rough fit that brings z near the optimum. The full fit always follows.

    `hold` marks parameters kept still, `problem` stands in for the real one (with a steadying
    penalty, say), and `prepare` adjusts z first. The stage ends once a step would gain less
    than `gain`. It uses `information()` unless `exact`.
    """

    hold: BoolArray | None = None
    problem: Problem | None = None
    prepare: Callable[[Array], Array] | None = None
    gain: float = 0.5
    max_steps: int = 30
    exact: bool = False


@dataclass(frozen=True)
class Route:
    """A starting z and the stages that lead from it to the full fit.

    The full fit is given up at a point that is `degenerate`. Later routes are tried if the first
    ends in a fault. One with `poor_fit` is a second opinion: it is also tried after a sound fit
    that is weakly determined, or at whose z `poor_fit` is true. A `warm` start is near the
    optimum, so its β is not profiled before the first step.
    """

    start: Array
    stages: tuple[Stage, ...] = ()
    degenerate: Callable[[Point], bool] | None = None
    poor_fit: Callable[[Array], bool] | None = None
    warm: bool = False
