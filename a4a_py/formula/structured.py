"""Random effects with a structure: `iid`, `rw1`, `rw2` and `ar1`."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.formula import values as v
from a4a_py.formula.blocks import (
    BASIS_FLOOR,
    Block,
    By,
    codes,
    numbered,
    read_by,
    row_products,
    rows_of,
)
from a4a_py.formula.eigen import signs
from a4a_py.formula.evaluate import Scope, options
from a4a_py.formula.operators import crossed
from a4a_py.formula.penalties import Autoregression, KroneckerPenalty, read_sds
from a4a_py.formula.reduction import tolerate
from a4a_py.formula.regressors import MAX_KNOTS
from a4a_py.formula.source import TermError
from a4a_py.formula.syntax import Node, deparse, written
from a4a_py.formula.values import Value

_WALK = ("by", "sd", "flat_from", "across", "rho")
_ARGUMENTS = {
    "iid": ("by", "sd"),
    "ar1": ("by", "sd", "rho", "across", "rho_across"),
    "rw1": _WALK,
    "rw2": _WALK,
}


class _Axis(NamedTuple):
    """The levels of a variable, in order."""

    place: IntArray  # each row's level, or -1
    levels: tuple[str, ...]
    gaps: Array  # between neighbouring levels, in units of the smallest gap


def read_axis(value: Value) -> _Axis:
    factor = v.as_factor(value)
    if not factor.levels:
        raise TermError("has no finite value to work on.")
    gaps = np.ones(len(factor.levels) - 1)
    if value.kind == "number" and len(gaps):
        gaps = np.diff([float(level) for level in factor.levels])
        gaps /= gaps.min()
        gaps = np.where(abs(gaps - gaps.round()) < 1e-9 * gaps, gaps.round(), gaps)
    return _Axis(codes(factor.data), factor.levels, gaps)


def _autoregression(name: str, axis: _Axis, named: dict[str, Node], scope: Scope) -> Autoregression:
    rho = v.scalar(scope.evaluate(named[name]), name) if name in named else None
    process = Autoregression(name, axis.gaps, rho)
    if rho is None:
        # With one level there is no pair to correlate, and nothing to estimate.
        return process if len(axis.gaps) else Autoregression(name, axis.gaps, 0.0)
    if not -1 < rho < 1:
        raise TermError(
            f"needs a {name} above -1 and below 1.", "Leave it out to estimate it.", name
        )
    if rho < 0 and not process.signed:
        raise TermError(
            f"cannot have a negative {name}: its gaps are not multiples of the smallest.", "", name
        )
    return process


def _walk(gaps: Array, order: int, flat_top: bool) -> tuple[Array, Array, Array]:
    """A random walk's free functions, its other functions, and their precisions when sd is 1.

    A first difference over a gap g has variance g. A change of slope between gaps g and g' has
    variance (g + g')/2. A flat top adds the last change of slope, to zero, so no trend is free.
    The functions are the right singular vectors of the standardised differences.
    """
    n = len(gaps) + 1
    differences = np.diff(np.eye(n), axis=0) / gaps[:, None]
    if order == 1:
        differences *= np.sqrt(gaps)[:, None]
    else:
        widths = gaps
        if flat_top:
            differences, widths = np.vstack([differences, np.zeros(n)]), np.append(gaps, gaps[-1])
        differences = (
            np.diff(differences, axis=0) / np.sqrt((widths[1:] + widths[:-1]) / 2)[:, None]
        )
    _, singular, vectors = np.linalg.svd(differences, full_matrices=False)
    functions = vectors[::-1].T * np.sqrt(n)
    free = np.ones((n, 1))
    if order == 2 and not flat_top:
        x = np.append(0, gaps.cumsum())
        free = np.column_stack([free, (x - x.mean()) / x.std()])
    return free, functions * signs(functions), n * singular[::-1] ** 2


def _walk_axis(
    value: Value, order: int, named: dict[str, Node], scope: Scope
) -> tuple[_Axis, bool]:
    """A walk's levels, and whether any lie beyond its `flat_from`."""
    flat_top = False
    if "flat_from" in named:
        x, top = v.numeric(value), v.scalar(scope.evaluate(named["flat_from"]), "flat_from")
        flat_top = bool((x > top).any())
        if flat_top:  # the first level at or above it starts the flat part
            top = x[x >= top].min()
            flat_top, value = bool((x > top).any()), v.number(np.minimum(x, top))
    axis = read_axis(value)
    count, least = len(axis.levels), 2 if flat_top else order + 1
    if count < least:
        up_to = " up to flat_from" if flat_top else ""
        text = f"needs {least} distinct values{up_to} and has {count}."
        tolerate(TermError(text, "Use a factor, or leave the term out.", "flat_from" * flat_top))
    if count > MAX_KNOTS:
        raise TermError(f"has {count:,} levels, and the limit is {MAX_KNOTS:,}.", "Use a smooth.")
    return axis, flat_top


def structured_blocks(call: Node, scope: Scope, used: int) -> list[Block]:
    """The columns of a structured term, in a design that has `used` columns so far."""
    kind = call.value
    variables, named = options(call, _ARGUMENTS[kind])
    if not variables or (len(variables) > 1 and kind != "iid"):
        raise TermError(
            f"needs one variable, and is given {len(variables)}.",
            "Give any other argument by name, as in sd=0.2 or across=age.",
        )
    if any(variable.kind in ("number", "string") for variable in variables):
        raise TermError("has a constant for a variable.", "Name the argument, as in sd=0.2.")
    columns = [scope.column(variable) for variable in variables]
    value = columns[0] if len(columns) == 1 else crossed(columns, ":")
    is_walk, order = kind in ("rw1", "rw2"), 1 + (kind == "rw2")
    axis, flat_top = (
        _walk_axis(value, order, named, scope) if is_walk else (read_axis(value), False)
    )
    by = read_by(named.get("by"), scope)
    (sd,) = read_sds(scope.evaluate(named["sd"]) if "sd" in named else None, 1)

    factors: list[Array | Autoregression] = [np.ones(len(by.levels))]
    across, rho_across = By(), "rho" if is_walk else "rho_across"
    if "across" in named:
        other = read_axis(scope.column(named["across"]))
        across = By(deparse(named["across"]), other.levels, other.place)
        factors.append(_autoregression(rho_across, other, named, scope))
    elif rho_across in named:
        raise TermError(f"has a {rho_across} but no across.", "Add across=age, say.", rho_across)
    count = len(axis.levels)
    v.check_size(scope.rows, used + count * len(across.levels) * max(1, len(by.levels)))

    stem = f"{kind}({','.join([deparse(variable) for variable in variables])})"
    term = written(call, scope.source)
    blocks = []
    if is_walk and count <= (1 if flat_top else order):  # Too short to have a step to penalise.
        free = rows_of(np.eye(count), axis.place)
        matrix, names = _copied(free, [stem + level for level in axis.levels], across, by)
        return [Block(term, matrix, names, BASIS_FLOOR * by.scale)]
    if is_walk:
        free, table, precisions = _walk(axis.gaps, order, flat_top)
        free_names = [f"{stem}.level", f"{stem}.slope"][: free.shape[1]]
        matrix, names = _copied(rows_of(free, axis.place), free_names, across, by)
        blocks.append(Block(term, matrix, names, BASIS_FLOOR * by.scale))
        labels, size = numbered(stem, len(precisions)), float(np.sqrt((1 / precisions).sum()))
        factors.append(precisions)
    else:
        table, labels, size = np.eye(count), [stem + level for level in axis.levels], 1.0
        factors.append(
            np.ones(count) if kind == "iid" else _autoregression("rho", axis, named, scope)
        )
    matrix, names = _copied(rows_of(table, axis.place), labels, across, by)
    prior = partial(KroneckerPenalty, term, factors=tuple(factors), sd=sd, size=size * by.scale)
    return [*blocks, Block(term, matrix, names, penalty=prior)]


def _copied(matrix: Array, names: list[str], across: By, by: By) -> tuple[Array, list[str]]:
    """Columns repeated for each level of `across`, and all those for each level of `by`."""
    for outer in (across, by):
        copies = list(outer.copies(np.ones((len(matrix), 1))))
        if not copies:
            raise TermError("has a by= with no levels.", "", "by")
        if outer.label:
            matrix = row_products(np.hstack([column for _, column in copies]), matrix)
            names = [name + suffix for suffix, _ in copies for name in names]
    return matrix, names
