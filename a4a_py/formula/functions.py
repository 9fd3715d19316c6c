"""The allow-list: every function that an expression can call, with R's arguments.

A Python parameter `length_out` is R's `length.out`, and `from_` is `from`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from a4a_py.arrays import Array
from a4a_py.formula import operators, regressors
from a4a_py.formula import values as v
from a4a_py.formula.reduction import tolerate, tolerated
from a4a_py.formula.source import TermError
from a4a_py.formula.values import Value

Function = Callable[..., Value]


def _elementwise(function: Callable[[Array], Array]) -> Function:
    return lambda x: v.number(function(v.numeric(x)))


def _summary(function: Callable[[Array], float | Array], *, pooled: bool = False) -> Function:
    """A summary that skips missing values, which can only be in rows that are not used."""

    def several(*values: Value, na_rm: Value | None = None) -> Value:
        x = v.numeric(values[0] if len(values) == 1 else _combine(*values))
        x = x[np.isfinite(x)]
        return v.number(function(x) if len(x) else np.nan)

    return several if pooled else lambda x, *, na_rm=None: several(x)


def _sd(x: Array) -> float:
    return float(x.std(ddof=1)) if len(x) > 1 else np.nan


def _parallel(plain: np.ufunc, skipping: np.ufunc) -> Function:
    def function(first: Value, *others: Value, na_rm: Value | None = None) -> Value:
        extreme = skipping if v.flag(na_rm, "na.rm") else plain
        result = v.numeric(first)
        for other in others:
            result = extreme(*v.recycled(result, v.numeric(other)))
        return v.number(result)

    return function


def _combine(*values: Value) -> Value:
    if not values:
        return v.number([])
    v.check_length(sum(len(value.data) for value in values))
    parts = v.common(values)
    return parts[0]._replace(data=np.concatenate([part.data for part in parts]))


def _log(x: Value, base: Value | None = None) -> Value:
    result = np.log(v.numeric(x))
    return v.number(result if base is None else result / np.log(v.scalar(base, "base")))


def _round(x: Value, digits: Value | None = None) -> Value:
    places = 0 if digits is None else v.whole(digits, "digits", -15, 15)
    return v.number(np.round(v.numeric(x), places))


def _as_numeric(x: Value) -> Value:
    if x.kind == "text":
        return v.number(v.take(np.array([_to_float(level) for level in x.levels]), x.data))
    return v.number(v.vector(x) + (x.kind == "factor"))


def _to_float(string: str) -> float:
    try:
        return float(string)
    except ValueError:
        return math.nan


def _labels(value: Value, name: str) -> list[str]:
    labels = [label for label in v.strings(value) if label is not None]
    if len(labels) != len(value.data):
        raise TermError(f"has a missing value in {name}.", "", name)
    return labels


def _named(factor: Value, labels: Value) -> Value:
    names = _labels(labels, "labels")
    if len(names) != len(factor.levels):
        text = f"has {len(factor.levels)} levels and {len(names)} labels."
        if len(names) < len(factor.levels) or not tolerated(text):
            raise TermError(text, "", "labels")
    return v.relabel(factor, names[: len(factor.levels)])


def factor(
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
) -> Value:
    """R's `factor`."""
    result = v.as_factor(x)
    if levels is not None:
        result = v.with_levels(result, list(dict.fromkeys(_labels(levels, "levels"))))
    if labels is not None:
        result = _named(result, labels)
    if v.flag(ordered, "ordered"):
        result = result._replace(ordered=True, contrast="poly")
    return result


def _ordered(x: Value, levels: Value | None = None, labels: Value | None = None) -> Value:
    return factor(x, levels, labels, ordered=v.number(1))


def level_of(factor: Value, value: Value, name: str) -> str:
    """The one level of a factor that an argument names."""
    labels = _labels(value, name)
    if len(labels) != 1 or labels[0] not in factor.levels:
        levels = f"The levels are {', '.join(factor.levels[:20])}."
        tolerate(TermError(f"needs one of the factor's levels for {name}.", levels, name))
        return factor.levels[0]
    return labels[0]


def _relevel(x: Value, ref: Value) -> Value:
    x = v.as_factor(x)
    if ref.kind != "number":
        first = level_of(x, ref, "ref")
    elif v.scalar(ref, "ref") > len(x.levels) and tolerated("has lost its reference level."):
        first = x.levels[0]
    else:  # a position, as in R
        first = x.levels[v.whole(ref, "ref", 1, len(x.levels)) - 1]
    return v.with_levels(x, [first, *(level for level in x.levels if level != first)])


def _interaction(first: Value, *others: Value, drop: Value | None = None) -> Value:
    result = v.as_factor(first)
    for other in others:  # the first varies fastest, yet is named first
        cells = operators.crossed([other, result], "\0")
        result = v.relabel(cells, [".".join(c.split("\0", 1)[::-1]) for c in cells.levels])
    return result


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    condition = v.numeric(test)
    # R drops a factor's labels here, and keeps its codes.
    yes, no = v.common([_as_numeric(x) if x.kind == "factor" else x for x in (yes, no)])
    if len(condition) == 1 and max(len(yes.data), len(no.data)) > 1:
        raise TermError(
            "has a test with one value.", "The test needs a value for each row.", "test"
        )
    data = np.where(condition != 0, *(v.stretch(x.data, len(condition)) for x in (yes, no)))
    data[np.isnan(condition)] = np.nan
    return yes._replace(data=data)


def _replace(x: Value, list: Value, values: Value) -> Value:
    if x.kind == "factor":
        values = v.as_factor(values)
        lost = [level for level in values.levels if level not in x.levels]
        if lost and tolerated(f"has no level {lost[0]}."):
            x = x._replace(levels=(*x.levels, *lost))
        values = v.with_levels(values, x.levels)
    else:
        x, values = v.common([x, values])
    places = operators.selection(list, len(x.data))
    known = ~np.isnan(places)
    data = x.data.copy()
    if len(places):
        data[places[known].astype(np.intp)] = v.stretch(values.data, len(places))[known]
    return x._replace(data=data)


def _intervals(x: Array, breaks: Array, right: bool, lowest: bool, digits: int) -> Value:
    """The factor of the intervals between sorted breaks."""
    codes = breaks.searchsorted(x, "left" if right else "right").astype(float) - 1
    while len(set(edges := [v.show(b, digits) for b in breaks.tolist()])) < len(breaks):
        digits += 1
    levels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(edges)]
    if lowest and right:
        codes[x == breaks[0]], levels[0] = 0, "[" + levels[0][1:]
    elif lowest:
        codes[x == breaks[-1]], levels[-1] = len(levels) - 1, levels[-1][:-1] + "]"
    codes[(codes < 0) | (codes >= len(levels)) | np.isnan(x)] = np.nan
    return Value("factor", codes, tuple(levels))


def _breaks(breaks: Value) -> Array:
    data = v.numeric(breaks)
    if not len(data) or np.isnan(data).any():
        raise TermError("needs one or more numbers for breaks.", "", "breaks")
    v.check_size(1, len(data))
    return v.distinct(data)[0]


def _breakpts(var: Value, breaks: Value) -> Value:
    x, edges = v.numeric(var), _breaks(breaks)
    low, high = regressors.extent(x)
    if low <= edges[0]:
        edges = np.append(min(low - 1, np.nextafter(low, -np.inf)), edges)
    if high > edges[-1]:
        edges = np.append(edges, high)
    return _intervals(x, edges, True, False, 15)


def _cut(
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    dig_lab: Value | None = None,
) -> Value:
    data = v.numeric(x)
    if len(breaks.data) == 1:
        low, high = regressors.extent(data)
        edges = np.linspace(low, high, v.whole(breaks, "breaks", 2, 1000) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
        breaks = v.number(edges)
    edges = _breaks(breaks)
    if len(edges) < 2:
        tolerate(TermError("needs two or more distinct breaks.", "", "breaks"))
        edges = np.array([-np.inf, np.inf])
    digits = 3 if dig_lab is None else v.whole(dig_lab, "dig.lab", 1, 17)
    closed = v.flag(right, "right", True), v.flag(include_lowest, "include.lowest")
    result = _intervals(data, edges, *closed, digits)
    if labels is None:
        return result
    if labels.kind == "logical" and not v.flag(labels, "labels"):
        return _as_numeric(result)
    return _named(result, labels)


def _find_interval(x: Value, vec: Value) -> Value:
    data = v.numeric(x)
    return v.number(np.where(np.isnan(data), np.nan, _breaks(vec).searchsorted(data, "right")))


def _seq(
    from_: Value | None = None,
    to: Value | None = None,
    by: Value | None = None,
    length_out: Value | None = None,
) -> Value:
    start = 1.0 if from_ is None else v.scalar(from_, "from")
    step = None if by is None else v.scalar(by, "by")
    if length_out is None:
        if to is None:
            return operators.sequence(1.0, start, step)
        return operators.sequence(start, v.scalar(to, "to"), step)
    count = v.whole(length_out, "length.out", 1, v.MAX_VECTOR)
    if from_ is not None and to is not None:
        if by is not None:
            raise TermError("takes three of from, to, by and length.out, not all four.")
        return v.number(np.linspace(start, v.scalar(to, "to"), count))
    steps = (1.0 if step is None else step) * np.arange(count)
    return v.number(start + steps if to is None else v.scalar(to, "to") - steps[::-1])


def _rep(
    x: Value, times: Value | None = None, length_out: Value | None = None, each: Value | None = None
) -> Value:
    data = v.vector(x)
    if each is not None:
        count = v.whole(each, "each", 0, v.MAX_VECTOR)
        v.check_length(count * len(data))
        data = data.repeat(count)
    if length_out is not None and len(data):
        data = np.resize(data, v.whole(length_out, "length.out", 0, v.MAX_VECTOR))
    elif times is not None and len(data):
        counts = v.finite(times, "times")
        if (counts < 0).any() or len(counts) not in (1, len(data)):
            raise TermError("needs one count for times, or one for each value.", "", "times")
        v.check_length(v.stretch(counts, len(data)).sum())
        repeats = counts.astype(np.intp)
        data = np.tile(data, repeats[0]) if len(counts) == 1 else data.repeat(repeats)
    return x._replace(data=data)


def _unique(x: Value) -> Value:
    data = v.vector(x)
    return x._replace(data=data[np.sort(np.unique(data, return_index=True)[1])])


def _quantile(x: Value, probs: Value, *, na_rm: Value | None = None) -> Value:
    p = v.finite(probs, "probs")
    if ((p < 0) | (p > 1)).any():
        raise TermError("needs probs between 0 and 1.", "", "probs")
    return _summary(lambda data: np.quantile(data, p))(x)


def _scale(x: Value, center: Value | None = None, scale: Value | None = None) -> Value:
    data = v.numeric(x)
    if center is not None and center.kind != "logical":
        data = data - v.scalar(center, "center")
    elif v.flag(center, "center", True):
        data = data - _summary(np.mean)(x).data
    if scale is not None and scale.kind != "logical":
        data = data / v.scalar(scale, "scale")
    elif v.flag(scale, "scale", True):
        known = data[np.isfinite(data)]
        if known.any() or not tolerated("scales a variable that does not vary."):
            data = data / np.sqrt(known @ known / max(1, len(known) - 1))
    return v.number(data)


_MATHS: dict[str, Callable[[Array], Array]] = {
    **{
        name: getattr(np, name)
        for name in (
            *("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "trunc"),
            *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
        )
    },
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "ceiling": np.ceil,
    "qlogis": lambda p: np.log(p / (1 - p)),
}


def _plogis(q: Value, location: Value | None = None, scale: Value | None = None) -> Value:
    centre = 0.0 if location is None else v.scalar(location, "location")
    width = 1.0 if scale is None else v.scalar(scale, "scale")
    return v.number(1 / (1 + np.exp((centre - v.numeric(q)) / width)))


FUNCTIONS: dict[str, Function] = {
    **{name: _elementwise(function) for name, function in _MATHS.items()},
    "log": _log,
    "round": _round,
    "plogis": _plogis,
    "I": lambda x: x,
    "c": _combine,
    "seq": _seq,
    "rep": _rep,
    "unique": _unique,
    "length": lambda x: v.number(len(v.vector(x))),
    "min": _summary(np.min, pooled=True),
    "max": _summary(np.max, pooled=True),
    "sum": _summary(np.sum, pooled=True),
    "range": _summary(lambda x: np.array([x.min(), x.max()]), pooled=True),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sd": _summary(_sd),
    "quantile": _quantile,
    "scale": _scale,
    "center": lambda x: _scale(x, scale=v.number(1)),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "replace": _replace,
    "is.na": lambda x: v.logical(np.isnan(v.vector(x))),
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda x: v.number(np.trunc(_as_numeric(x).data)),
    "as.logical": lambda x: v.logical(v.numeric(x) != 0, x.data),
    "as.character": lambda x: v.text(v.strings(x)),
    "factor": factor,
    "as.factor": lambda x: x if x.kind == "factor" else v.as_factor(x),
    "ordered": _ordered,
    "as.ordered": _ordered,
    "relevel": _relevel,
    "interaction": _interaction,
    "breakpts": _breakpts,
    "cut": _cut,
    "findInterval": _find_interval,
    "poly": regressors.poly,
    "bs": regressors.bs,
    "ns": regressors.ns,
    "cr": regressors.cr,
    "cc": regressors.cc,
}
