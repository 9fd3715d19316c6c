"""The records into which the sections of a control file are read."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from a4a_py.arrays import Array
from a4a_py.io.gmacs.settings import Blocks, Setting, Variation

ZERO, ONE, GIVEN = 5, 6, 11  # Types of curve, as from 2.20.29.


@dataclass
class Process:
    """One sex's growth, molting or maturing: its option codes, parameters or tables."""

    place: str
    kind: int
    mean: int
    blocks: Blocks
    settings: list[Setting] = field(default_factory=list)
    tables: list[Array] = field(default_factory=list)


@dataclass
class Mortality:
    """The natural mortality of one sex and maturity. Others are named by their number, from 1."""

    place: str
    relative: int
    n_knots: int
    n_breaks: int
    mirror: int
    blocks: Blocks
    multiplies: bool
    follows: int
    varies: Variation
    breaks: list[int] = field(default_factory=list)
    base: Setting | None = None
    by_size: list[Setting] = field(default_factory=list)
    knots: list[Setting] = field(default_factory=list)
    at_knots: list[Setting] = field(default_factory=list)
    by_block: list[Setting] = field(default_factory=list)


@dataclass
class Curve:
    """One fleet's selectivity or retention for one sex."""

    place: str
    kind: int
    extra: int = 0
    reference: int = 0  # The class at which it is 1, or 0.
    height: bool = False
    on: bool = True
    own: bool = True  # False for females that take the males' curve.
    settings: list[Setting] = field(default_factory=list)
    table: Array | None = None  # By year and class, for the type that is given.


@dataclass
class Fishing:
    """One fleet's row of fishing-mortality controls, with its penalties."""

    place: str
    mean: float
    female: float
    sd: float
    estimated: bool
    female_estimated: bool
    limits: Array  # Of the mean, the deviations and the female offset.
    log_mean: float
    log_female: float
    weights: Array = field(default_factory=lambda: np.zeros(4))


@dataclass
class SizeTable:
    """The controls of one input table of size compositions."""

    place: str
    likelihood: int
    tail: float | None = None
    group: int = 0
    at_start: bool = False
    multiplier: float = 1.0
    emphasis: float = 1.0
    q: int = 0
