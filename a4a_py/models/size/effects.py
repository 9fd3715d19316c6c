"""The terms of a size model's formula, as `models.effects` has them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.formula.design import Design
from a4a_py.models.effects import Part, Terms, column_parts
from a4a_py.models.size.linear import Affine
from a4a_py.models.size.shapes import SHAPES, moved
from a4a_py.models.size.terms import LABELS, Cells, SizeCurve

_AXES = ("year", "season", *LABELS, "size")


def described(
    design: Design,
    columns: IntArray,
    cells: Cells,
    others: Sequence[tuple[str, Affine | list[SizeCurve]]],
) -> Terms:
    """`columns` are the design's coefficients, and `others` its further terms by name."""
    axes = {name: cells.variables[name] for name in _AXES if name in cells.variables}
    if "maturity" in axes and axes["maturity"].dtype.kind == "f":  # A proportion, not a state.
        del axes["maturity"]
    axes["year"] = axes["year"].astype(np.int64)
    parts = column_parts(design.terms, design.matrix, columns[0]) if len(columns) else []
    for term, made in others:
        if isinstance(made, Affine):
            parts.append(Part(term, made.columns, made.matrix, made.offset))
        elif made:
            parts.append(_curves(term, made, cells))
    return Terms(axes, design.variables, cells.observed, parts)


def _curves(term: str, curves: list[SizeCurve], cells: Cells) -> Part:
    inputs = [Affine.stack([c.parameters, *([c.moves] if c.moves else [])]) for c in curves]
    columns = np.unique(np.concatenate([each.columns for each in inputs]))

    def value(own: Array) -> Array:
        total = np.zeros(cells.shape)
        for curve, each in zip(curves, inputs, strict=True):
            shape = SHAPES[curve.kind]
            given = each.matrix @ own[columns.searchsorted(each.columns)] + each.offset
            profile = shape.log_value(curve.x, moved(shape, given[None], np)[0], np)
            profile = profile * curve.classes
            total[curve.where] += profile - (
                0 if curve.reference is None else profile[curve.reference]
            )
        return total.reshape(-1)

    where = np.any([curve.where for curve in curves], axis=0)
    return Part(term, columns, curve=value, rows=where.repeat(cells.shape[2]))
