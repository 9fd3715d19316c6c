"""The columns of ordinary terms, coded as R's `model.matrix` codes them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from a4a_py.arrays import Array
from a4a_py.formula import values as v
from a4a_py.formula.blocks import Block, codes, prefixed, row_products, rows_of
from a4a_py.formula.evaluate import Scope
from a4a_py.formula.regressors import orthogonal_polynomials
from a4a_py.formula.source import TermError
from a4a_py.formula.syntax import written
from a4a_py.formula.terms import Term, Terms
from a4a_py.formula.values import Value

_MAX_ORDERED = 95  # levels with polynomial contrasts, as in R


def parametric_blocks(model: Terms, terms: Sequence[Term], scope: Scope) -> Iterator[Block]:
    """The intercept and a block for each of `terms`.

    A factor gets contrasts if the rest of its term is inside an earlier term, and otherwise a
    column for every level. Without an intercept the first factor has every level.
    """
    if model.intercept:
        yield Block("(Intercept)", np.ones((scope.rows, 1)), ["(Intercept)"])
    values: dict[int, Value] = {}
    needs_level = not model.intercept
    total = 0
    for position, term in enumerate(terms):
        full = {}
        for place in term:
            if place not in values:
                values[place] = _as_variable(scope.column(model.variables[place]))
            rest = set(term) - {place}
            full[place] = bool(rest) and not any(rest.issubset(t) for t in terms[:position])
            if needs_level and values[place].kind == "factor":
                full[place], needs_level = True, False
        widths = [_width(values[place], full[place]) for place in term]
        if 0 in widths:  # a factor with one level has nothing to contrast
            continue
        total += math.prod(widths)
        try:
            v.check_size(scope.rows, total)
            ordered = [len(values[p].levels) for p in term if values[p].contrast == "poly"]
            if max(ordered, default=0) > _MAX_ORDERED:
                raise TermError(f"has over {_MAX_ORDERED} ordered levels.", "Use factor().")
        except TermError as mistake:
            raise scope.explain(mistake, model.variables[term[-1]]) from None
        matrix, names = _coded(values[term[0]], model.labels[term[0]], full[term[0]])
        for place in term[1:]:
            columns, labels = _coded(values[place], model.labels[place], full[place])
            matrix = row_products(columns, matrix)
            names = [f"{name}:{label}" for label in labels for name in names]
        yield Block(
            ":".join([written(model.variables[p], scope.source) for p in term]), matrix, names
        )


def _as_variable(value: Value) -> Value:
    if value.kind == "logical":
        return Value("factor", value.data, ("FALSE", "TRUE"))
    if value.labelled:
        counts = np.bincount(codes(value.data) + 1, minlength=len(value.levels) + 1)
        all_occur = np.count_nonzero(counts[1:]) == len(value.levels)
        return value if value.kind == "factor" and all_occur else v.as_factor(value)
    return value


def _width(value: Value, full: bool) -> int:
    if value.kind == "number":
        return 1
    return len(value.levels) - (value.kind == "factor" and not full)


def _coded(value: Value, label: str, full: bool) -> tuple[Array, list[str]]:
    """One variable's columns and their names; a missing row is zero."""
    if value.kind == "factor":
        table, suffixes = (np.eye(len(value.levels)), value.levels) if full else _contrasts(value)
        return rows_of(table, codes(value.data)), prefixed(label, suffixes)
    matrix = np.where(np.isnan(value.data), 0.0, value.data).reshape(len(value.data), -1)
    return matrix, [label + s for s in value.levels] if len(value.levels) > 1 else [label]


def _contrasts(factor: Value) -> tuple[Array, Sequence[str]]:
    """The contrast matrix, with a row for each level, and the suffixes of its columns."""
    levels, n = factor.levels, len(factor.levels)
    if factor.contrast == "poly":
        suffixes = [".L", ".Q", ".C", *(f"^{j}" for j in range(4, n))][: n - 1]
        return orthogonal_polynomials(np.arange(float(n)), n - 1), suffixes
    counted = map(str, range(1, n))
    if factor.contrast == "helmert":
        return (np.diag(np.arange(float(n))) - np.triu(np.ones((n, n)), 1))[:, 1:], list(counted)
    if factor.reference in levels:
        base = levels.index(factor.reference)
    else:
        base = n - 1 if factor.contrast == "sum" else 0
    table = np.eye(n, n - 1, -1)
    if base:
        table[: base + 1] = np.roll(table[: base + 1], -1, axis=0)
    if factor.contrast == "sum":
        table[base] = -1
        return table, list(counted)
    return table, levels[:base] + levels[base + 1 :]
