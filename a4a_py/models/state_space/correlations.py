"""The parameters of sds and correlations, and the option `correlation`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.errors import FormulaError
from a4a_py.formula import Subformula, build_design, correlation_call
from a4a_py.formula.design import Design
from a4a_py.models.layout import Layout, row_keys
from a4a_py.models.predictor import Predictor
from a4a_py.models.thresholds import HIGHEST_RHO, PROCESS_SD_FLOOR
from a4a_py.solver.latent import correlated
from a4a_py.solver.latent.correlated import Structure

START_RHO = 0.3
Setting = float | Subformula | None
Table = Mapping[str, np.ndarray]
Floor = tuple[Predictor, IntArray, float, float]  # As `Layout.floors` takes them.


@dataclass(frozen=True)
class Correlation:
    """A structure, and the inverse hyperbolic tangents of its parameters."""

    structure: Structure
    parameters: Predictor

    def matrix(self, z: Array) -> Array:
        return np.asarray(self.structure.matrix(self.parameters(z)[None])[0])


class Variances:
    """Adds sds and correlations to a layout, and keeps their limits in `floors`.

    One that is a single number is named for what it is, on its natural scale. One that is a
    formula has coefficients on the scale of log sd, or of the inverse hyperbolic tangent.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.floors: list[Floor] = []

    def sd(self, label: str, given: Setting, rows: Table, start: float) -> Predictor:
        """The log of an sd, on these rows."""
        count = len(rows["year"])
        if isinstance(given, float):
            return _plain(label, np.empty((count, 0)), slice(0, 0), math.log(given))
        if given is None:
            place = self.layout.add([label], start, log=True, role="variance")
            made = _plain(label, np.ones((count, 1)), place)
        else:
            made = self._formula(label, given, rows, math.log(start))
        self.floors.append((made, np.arange(count), 1.0, math.log(PROCESS_SD_FLOOR)))
        return made

    def rho(self, label: str, given: Setting, rows: Table | None, least: float) -> Predictor:
        """Correlations no lower than `least`: one, or by a formula one for each row."""
        if isinstance(given, float):
            if given < least and least != 0:
                raise FormulaError(f"{label} must be above {least:.3g} here, and is {given:g}.")
            return _plain(label, np.empty((1, 0)), slice(0, 0), math.atanh(given))
        if given is None:
            place = self.layout.correlation([label], START_RHO, 0.0 if least == 0 else -1.0)
            return self._limited(_plain(label, np.ones((1, 1)), place), least or -1.0)
        if rows is None:
            raise FormulaError(f"{label} is one number here, and cannot be a formula.")
        return self._limited(self._formula(label, given, rows, math.atanh(START_RHO)), least)

    def _limited(self, made: Predictor, least: float) -> Predictor:
        rows = np.arange(len(made.matrix))
        self.floors.append((made, rows, -1.0, -math.atanh(HIGHEST_RHO)))
        self.floors.append((made, rows, 1.0, math.atanh(least * HIGHEST_RHO)))
        return made

    def _formula(self, label: str, given: Subformula, rows: Table, start: float) -> Predictor:
        design = build_design(given.text, rows, label=label)
        keys = row_keys(rows.get("year", 0), rows["age"])
        return self.layout.predictor(label, design, role="variance", start=start, keys=keys)

    def across(
        self, label: str, kind: str, given: Setting, gaps: Array, rows: Table, least: float = -1.0
    ) -> Correlation:
        """Among classes with these gaps between them. `rows` has the first of each pair."""
        size = len(gaps) + 1
        if kind == "none" or size == 1:
            nothing = _plain(label, np.empty((0, 0)), slice(0, 0))
            return Correlation(correlated.independent(size), nothing)
        if kind == "equal":
            return Correlation(
                correlated.equal(size), self.rho(label, given, None, -1 / (size - 1))
            )
        if (gaps != gaps.round()).any():  # A negative rho has no such powers.
            least = 1e-4
        rho = self.rho(label, given, rows, least)
        which = np.arange(size - 1) * (len(rho.matrix) > 1)
        return Correlation(correlated.autoregressive(gaps, which), rho)

    def of_errors(self, fleet: str, formula: str, ages: IntArray) -> Correlation:
        """Between a fleet's errors at these ages, within a year."""
        kind, rho = correlation_call(formula, label=f'correlation for "{fleet}"')
        label = f"correlation:{fleet}"
        if kind != "unstructured" or len(ages) == 1:
            gaps = np.diff(ages).astype(float)
            return self.across(f"{label}:rho", kind, rho, gaps, {"age": ages[:-1]}, least=0.0)
        names = [f"{label}:partial({a},{b})" for a, b in combinations(ages.tolist(), 2)]
        place = self.layout.correlation(names, 0.0, term=label)
        partial = self._limited(_plain(label, np.eye(len(names)), place), -1.0)
        return Correlation(correlated.unstructured(len(ages)), partial)


def _plain(label: str, matrix: Array, columns: slice, offset: float = 0.0) -> Predictor:
    """A predictor from parameters that were added one by one, or a constant."""
    design = Design("", matrix, (), (), np.full(len(matrix), offset))
    keys = np.arange(len(matrix), dtype=float)
    return Predictor(label, design, matrix, columns, columns, (), keys, slice(None), False)


def without_intercept(design: Design) -> Design:
    """For a formula whose mean is zero."""
    if design.names[:1] != ("(Intercept)",):
        return design
    shifted = [
        replace(each, columns=slice(each.columns.start - 1, each.columns.stop - 1))  # type: ignore[type-var]
        for each in design.penalties
    ]
    return replace(
        design,
        matrix=design.matrix[:, 1:],
        names=design.names[1:],
        terms=design.terms[1:],
        penalties=tuple(shifted),
        whitening=None,
    )
