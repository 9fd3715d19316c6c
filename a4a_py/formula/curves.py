"""Terms that are not linear in their parameters, which the caller evaluates."""

from __future__ import annotations

import numpy as np

from a4a_py.formula.blocks import read_by
from a4a_py.formula.design import Curve
from a4a_py.formula.evaluate import Scope
from a4a_py.formula.reduction import tolerated
from a4a_py.formula.source import TermError
from a4a_py.formula.syntax import Node, split_arguments, written


def constant(node: Node, name: str, scope: Scope) -> float | str | bool:
    """An argument that must be one number, string or truth value."""
    value = scope.evaluate(node)
    if value.data.shape != (1,) or np.isnan(value.data[0]):
        raise TermError(f"needs one constant for {name}.", "", name)
    if value.labelled:
        return value.levels[int(value.data[0])]
    return bool(value.data[0]) if value.kind == "logical" else float(value.data[0])


def make_curve(call: Node, scope: Scope) -> Curve | None:
    """A curve, with a level for each group that has an observed row. None if it is reduced away."""
    variables, named = split_arguments(call)
    if len(variables) != 1:
        raise TermError(
            f"needs one variable, and is given {len(variables)}.",
            "Give any other argument by name.",
        )
    x = scope.numbers(variables[0])
    by = read_by(named.pop("by", None), scope)
    group = np.zeros(scope.rows, dtype=np.int64) if by.group is None else by.group
    if by.weight is not None:
        if not ((by.weight == 0) | (by.weight == 1)).all():
            raise TermError(
                "needs a by= that is a factor, or only 0 and 1.",
                f"Write by=factor({by.label}).",
                "by",
            )
        group = np.where(by.weight == 1, 0, -1)
    missing = np.isnan(x)
    group = np.where(missing, -1, group)
    used = group if scope.observed is None else group[scope.observed]
    if by.weight is not None and not (used >= 0).any() and tolerated("has no rows."):
        return None
    levels = by.levels
    if by.group is not None:
        seen = np.unique(used)
        seen = seen[seen >= 0]
        places = np.full(len(levels) + 1, -1)
        places[seen] = np.arange(len(seen))
        group, levels = places[group], tuple(levels[i] for i in seen)
    x = np.where(missing, 0.0 if missing.all() else np.nanmin(x), x)
    x.flags.writeable = group.flags.writeable = False
    arguments = {name: constant(node, name, scope) for name, node in named.items()}
    return Curve(call.value, written(call, scope.source), x, group, levels, arguments)
