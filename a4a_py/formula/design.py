"""What a formula becomes: columns, an offset, penalties and parametric curves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from a4a_py.arrays import Array, IntArray


class Penalty(Protocol):
    """A zero-mean normal prior on some columns' coefficients.

    The precision has full rank: whatever a term leaves unpenalised is in other columns.
    Hyperparameters that the formula fixes are built in. The free ones, h, are unconstrained.
    """

    @property
    def term(self) -> str:
        """The term as written, with its `by` level if it has one."""

    @property
    def columns(self) -> slice:
        """The design's columns that it covers."""

    @property
    def names(self) -> tuple[str, ...]:
        """The free hyperparameters, such as "sd" and "rho"."""

    @property
    def start(self) -> Array:
        """A starting h at which the term is moderately flexible for a log-scale predictor."""

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Limits on h beyond which the fit no longer changes."""

    def precision(self, h: Array) -> Array:
        """The prior's precision matrix."""

    def derivatives(self, h: Array) -> list[Array]:
        """The derivative of the precision in each element of h."""

    def report(self, h: Array) -> dict[str, float]:
        """Every hyperparameter, fixed ones too, on the scale that a formula writes it."""


@dataclass(frozen=True)
class Curve:
    """A term that is not linear in its parameters, such as `logistic(age, by=sex)`.

    Row i uses the parameters of `levels[group[i]]` at `x[i]`; a group of -1 leaves the row out.
    Without `by` there is one level, "". `arguments` holds the other named constants.
    """

    kind: str
    term: str
    x: Array
    group: IntArray
    levels: tuple[str, ...]
    arguments: Mapping[str, float | str | bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Subformula:
    """A formula given as an argument, with its `~`."""

    text: str


@dataclass(frozen=True, kw_only=True)
class Process:
    """A random effect with a state for each year and level: a walk ("rw1"), "ar1" or "iid".

    Row i belongs to `levels[level[i]]`, and `gaps` lie between the levels. Their `correlation` is
    "ar1", "equal" or "none". `rho` is its parameter and `serial` that from year to year, each with
    its name in the formula, or "" if the term has none. A setting of None is to be estimated.
    """

    term: str
    stem: str
    kind: str
    level: IntArray
    levels: tuple[str, ...]
    gaps: Array
    correlation: str
    sd: float | Subformula | None
    rho: tuple[str, float | Subformula | None]
    serial: tuple[str, float | Subformula | None]


@dataclass(frozen=True)
class Design:
    """A formula evaluated on some rows: predictor = matrix @ coefficients + offset + curves.

    The unpenalised columns are linearly independent. `names` and `terms` give each column's
    R-style name and the term it came from. `dropped` names the columns left out as redundant, and
    `notes` says where the formula was not taken at its word, such as a k raised to its minimum.
    `whitening`, if the check for redundancy came by it, is the triangular T for which the columns
    of matrix @ T are orthogonal, with mean square 1, on the observed rows. `variables` has the
    values on the rows of whatever the formula may use.
    """

    formula: str
    matrix: Array
    names: tuple[str, ...]
    terms: tuple[str, ...]
    offset: Array
    penalties: tuple[Penalty, ...] = ()
    curves: tuple[Curve, ...] = ()
    dropped: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    whitening: Array | None = None
    processes: tuple[Process, ...] = ()
    variables: Mapping[str, np.ndarray] = field(default_factory=dict)


def constant_design(rows: int) -> Design:
    """The design of "~1", which is the commonest formula."""
    ones, offset, name = np.ones((rows, 1)), np.zeros(rows), ("(Intercept)",)
    ones.setflags(write=False)
    offset.setflags(write=False)
    return Design("~1", ones, name, name, offset, whitening=ones[:1])
