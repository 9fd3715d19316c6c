"""mgcv's `s`, `te` and `ti` terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array
from a4a_py.formula import values as v
from a4a_py.formula.blocks import BASIS_FLOOR, Block, By, numbered, read_by, row_products
from a4a_py.formula.evaluate import Scope, options
from a4a_py.formula.margins import BASES, Margin, k_limits, make_margin
from a4a_py.formula.mixed import mixed_form
from a4a_py.formula.penalties import SmoothPenalty, read_sds
from a4a_py.formula.regressors import MAX_KNOTS
from a4a_py.formula.source import TermError
from a4a_py.formula.syntax import Node, deparse, written

_MAX_VARIABLES = 4
_MAX_ORDER = 5
_ARGUMENTS = ("k", "bs", "by", "m", "fx", "sd")


class MarginSpec(NamedTuple):
    """One margin of a smooth as the formula asks for it; `s()` has only one."""

    variables: list[Node]
    basis: str
    k: int
    m: tuple[int, ...]


def smooth_arguments(call: Node) -> tuple[list[Node], dict[str, Node]]:
    """A smooth's variables and its named arguments."""
    if any(keyword and keyword.name == "sp" for keyword in call.keywords):
        raise TermError("cannot take sp.", "Fix the smoothness with fx=FALSE and sd=.", "sp")
    variables, named = options(call, _ARGUMENTS if call.value == "s" else (*_ARGUMENTS, "d"))
    if not 1 <= len(variables) <= _MAX_VARIABLES:
        raise TermError(f"needs from 1 to {_MAX_VARIABLES} variables to smooth.")
    if any(variable.kind in ("number", "string") for variable in variables):
        raise TermError("has a constant among its variables.", "Name the argument, as in k=4.")
    if len(variables) > 1 and len({deparse(node) for node in variables}) < len(variables):
        raise TermError("has the same variable twice.", "Keep one.")
    return variables, named


def is_penalised(named: dict[str, Node], scope: Scope) -> bool:
    """Whether a smooth says fx=FALSE."""
    fixed = True
    if "fx" in named:
        value = scope.evaluate(named["fx"])
        if value.kind == "logical":
            value = value._replace(data=np.unique(value.data))
        fixed = v.flag(value, "fx")
    if fixed and "sd" in named:
        raise TermError("has an sd but no penalty.", "Add fx=FALSE, or remove sd.", "sd")
    return not fixed


def _integers(node: Node, name: str, low: int, high: int, scope: Scope) -> list[int]:
    """A vector of whole numbers, or none if it is NA. Fractions are rounded, as in mgcv."""
    if node.kind == "number" and node.value.isdigit() and len(node.value) < 9:
        numbers = [int(node.value)]
    elif (value := scope.evaluate(node)).kind == "logical" and np.isnan(value.data).all():
        return []
    else:
        numbers = [round(x) for x in v.finite(value, name).tolist()]
    for x in numbers:
        if not low <= x <= high:
            remedy = "Use a smaller one." if x > high else ""
            raise TermError(f"has {name}={x:g}, outside {low} to {high:,}.", remedy, name)
    return numbers


def _per_margin(items: list, count: int, name: str) -> list:
    if len(items) not in (1, count):
        wanted = "one value" if count == 1 else f"one value, or {count},"
        raise TermError(f"needs {wanted} for {name} and is given {len(items)}.", "", name)
    return items * (count // len(items))


def read_margins(
    call: Node, variables: list[Node], named: dict[str, Node], scope: Scope
) -> list[MarginSpec]:
    """The margins of a smooth, with mgcv's defaults filled in."""
    tensor = call.value != "s"
    sizes = [1] * len(variables) if tensor else [len(variables)]
    if "d" in named:
        sizes = _integers(named["d"], "d", 1, _MAX_VARIABLES, scope) or sizes
        if sum(sizes) != len(variables):
            raise TermError(f"needs a d that adds up to {len(variables)}.", "", "d")
    count = len(sizes)
    bases = v.strings(scope.evaluate(named["bs"])) if "bs" in named else ["cr" if tensor else "tp"]
    bases = _per_margin(bases, count, "bs")
    orders = _integers(named["m"], "m", 0, _MAX_ORDER, scope) if "m" in named else []
    if tensor and orders:
        ms = [(order,) for order in _per_margin(orders, count, "m")]
    else:
        ms = [tuple(orders[:2])] * count
    ks = _integers(named["k"], "k", -1, MAX_KNOTS, scope) if "k" in named else []
    ks = _per_margin(ks or [-1], count, "k")
    if tensor and min(ks) < 3:
        if max(ks) >= 0:
            scope.notes.append(
                f"{written(call, scope.source)} has a k under 3, so every k is reset to its "
                "default, as in mgcv."
            )
        ks = [5**size for size in sizes]

    margins: list[MarginSpec] = []
    rest = variables
    for size, name, k, m in zip(sizes, bases, ks, ms, strict=True):
        if name not in BASES:
            remedy = "Use iid(x)." if name == "re" else "Use 'tp', 'cr', 'cc' or 'ps'."
            raise TermError(f"has the unknown basis {name!r}.", remedy, "bs")
        if name != BASES[name] and is_penalised(named, scope):
            raise TermError("cannot have a shrinkage penalty.", f"Use bs='{BASES[name]}'.", "bs")
        if size > 1 and not tensor and BASES[name] != "tp":
            raise TermError(f"has the basis {name!r}, which takes one variable.", "Use te().", "bs")
        basis = "tp" if size > 1 else BASES[name]
        least, default = k_limits(basis, size, m)
        if 0 <= k < least:
            if basis == "ps":
                raise TermError(f"needs k={least} or more for a P-spline.", "", "k")
            scope.notes.append(
                f"{written(call, scope.source)} is given k={least}, the least that its basis "
                "can have, as in mgcv."
            )
        margins.append(MarginSpec(rest[:size], basis, default if k < 0 else max(k, least), m))
        rest = rest[size:]
    return margins


def smooth_blocks(call: Node, scope: Scope, used: int) -> list[Block]:
    """The columns of a smooth, in a design that has `used` columns so far."""
    variables, named = smooth_arguments(call)
    specs = read_margins(call, variables, named, scope)
    penalised = is_penalised(named, scope)
    by = read_by(named.get("by"), scope)
    if by.ordered and by.group is not None:  # mgcv leaves out the first level
        by = by._replace(levels=by.levels[1:], group=by.group - 1)
    v.check_size(scope.rows, used + math.prod(s.k for s in specs) * max(1, len(by.levels)))
    margins, known = _margins(specs, scope)
    # A multiplier that varies keeps the smooth's constant apart from the intercept.
    centred = call.value != "ti" and (by.weight is None or np.ptp(by.weight) == 0)
    labels = [deparse(node) for node in variables]
    stem = f"{call.value}({','.join(labels)})"
    term = written(call, scope.source)

    flat = [margin.nullity == margin.table.shape[1] for margin in margins]
    empty = call.value == "ti" and any(len(margin.table) == 1 for margin in margins)
    if penalised and not all(flat) and not empty:
        if len(variables) > len(specs) > 1:
            raise TermError("cannot be penalised with a margin of several variables.", "", "d")
        if any(margin.nullity == 0 for margin in margins):
            raise TermError("needs a penalty of order 1 or more.", "", "m")
        sds = read_sds(scope.evaluate(named["sd"]) if "sd" in named else None, len(specs))
        free, wiggly, weights = mixed_form(margins, call.value, centred=centred)
        names = ["sd"] if len(specs) == 1 else [f"sd_{deparse(s.variables[0])}" for s in specs]
        prior = partial(SmoothPenalty, labels=tuple(names), fixed=sds, weights=weights)
        return _penalised(term, stem, by, _all_rows(free, known), _all_rows(wiggly, known), prior)

    if len(margins) == 1 or call.value == "ti":
        parts = [_on_rows(margin, centred or call.value == "ti") for margin in margins]
        matrix = reduce(row_products, parts)
    else:
        matrix = reduce(row_products, [_on_rows(margin, False) for margin in margins])
        matrix = _centre(matrix, np.ones(len(matrix))) if centred else matrix
    matrix = _all_rows(matrix, known)
    return [
        Block(
            term,
            copy,
            numbered(stem + suffix, matrix.shape[1]),
            BASIS_FLOOR * by.scale,
            smoothed=tuple([label + suffix for label in labels]),
        )
        for suffix, copy in by.copies(matrix)
    ]


def _penalised(
    term: str, stem: str, by: By, free: Array, wiggly: Array, prior: partial[SmoothPenalty]
) -> list[Block]:
    """For each `by` level, the free columns and the penalised ones with their own penalty."""
    blocks = []
    count = free.shape[1]
    for suffix, copy in by.copies(np.hstack([free, wiggly])):
        names = numbered(stem + suffix, copy.shape[1])
        penalty = partial(prior, term if by.group is None else term + suffix, size=by.scale)
        blocks.append(Block(term, copy[:, :count], names[:count], BASIS_FLOOR * by.scale))
        blocks.append(Block(term, copy[:, count:], names[count:], penalty=penalty))
    return blocks


def _margins(specs: Sequence[MarginSpec], scope: Scope) -> tuple[list[Margin], np.ndarray | None]:
    """The bases on the rows where every variable is known, and those rows unless it is all."""
    columns = [[scope.numbers(node) for node in spec.variables] for spec in specs]
    known = None
    if scope.has_gaps:
        known = ~reduce(np.logical_or, [np.isnan(x) for group in columns for x in group])
        if not known.any():
            raise TermError("has no finite value to work on.")
        columns = [[x[known] for x in group] for group in columns]
    return [
        make_margin(group, [deparse(node) for node in spec.variables], spec.basis, spec.k, spec.m)
        for spec, group in zip(specs, columns, strict=True)
    ], known


def _on_rows(margin: Margin, centred: bool) -> Array:
    table = _centre(margin.table, np.bincount(margin.place)) if centred else margin.table
    return table.take(margin.place, 0)


def _centre(matrix: Array, counts: np.ndarray) -> Array:
    """The functions in a basis that sum to zero over its rows, each taken `counts` times.

    A Householder reflection turns the column sums onto the first column, which then goes. For
    the spline bases that gives mgcv's very columns, on which FLa4a judges redundancy.
    """
    u = counts.dot(matrix)
    u /= math.sqrt(u.dot(u))
    u[0] += 1
    reflection = u[:, None] * (u[1:] / -u[0])
    reflection.ravel()[len(u) - 1 :: len(u)] += 1
    return matrix.dot(reflection)


def _all_rows(matrix: Array, known: np.ndarray | None) -> Array:
    if known is None:
        return matrix
    result = np.zeros((len(known), matrix.shape[1]))
    result[known] = matrix
    return result
