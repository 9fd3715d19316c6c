"""Evaluation of parsed expressions on the caller's data, through the allow-list alone."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from inspect import CO_VARARGS

import numpy as np

from a4a_py.arrays import Array, BoolArray
from a4a_py.errors import FormulaError, flr_hint, nearest
from a4a_py.formula import operators
from a4a_py.formula import values as v
from a4a_py.formula.functions import FUNCTIONS, Function, factor, level_of
from a4a_py.formula.reduction import REDUCIBLE, tolerated
from a4a_py.formula.source import Source, TermError
from a4a_py.formula.syntax import Node, argument_span, split_arguments, walk, written
from a4a_py.formula.values import Value

SMOOTHS = ("s", "te", "ti")
STRUCTURED = ("iid", "rw1", "rw2", "ar1")
WHOLE_TERMS = frozenset([*SMOOTHS, *STRUCTURED, "offset", "trawl", REDUCIBLE])
KNOWN_CURVES = ("logistic", "double_normal")
_MAX_VALUES = 1_000_000  # in all of a formula's vectors that are longer than the data

CONSTANTS = {
    **dict.fromkeys(["TRUE", "T", "True"], Value("logical", np.ones(1))),
    **dict.fromkeys(["FALSE", "F", "False"], Value("logical", np.zeros(1))),
    "NA": Value("logical", np.full(1, np.nan)),
    "Inf": v.number(np.inf),
    "pi": v.number(np.pi),
}
CONTRASTS = {
    spelling: kind
    for kind in ("treatment", "sum", "poly", "helmert")
    for spelling in (kind, kind.title(), f"contr.{kind}")
}


class Scope:
    """The rows that a formula is evaluated on. Its names come from `data` and nowhere else."""

    def __init__(
        self,
        source: Source,
        data: Mapping[str, np.ndarray],
        rows: int = 1,
        observed: BoolArray | None = None,
        curves: Collection[str] = (),
    ) -> None:
        self.source = source
        self.data = data
        self.rows = rows
        self.observed = observed
        self.curves = curves
        self.notes: list[str] = []
        self.has_gaps = False  # Whether `column` has given a NaN.
        self._whole: set[str] = set()  # Variables of integers, which need no checks.
        self._columns: dict[str, Value] = {}
        self._guarded: set[str] = set()
        self._spare = _MAX_VALUES

    def allow_missing(self, root: Node) -> None:
        """Let through the gaps in any variable that the formula itself tests with is.na()."""
        for node in walk(root):
            if node.kind == "call" and node.value == "is.na":
                self._guarded.update(n.value for n in walk(node) if n.kind == "name")

    def explain(self, mistake: TermError, node: Node) -> FormulaError:
        """`mistake` as an error about `node`."""
        subject = written(node, self.source)
        subject = subject if len(subject) <= 80 else subject[:77] + "..."
        span = argument_span(node, mistake.argument)
        return self.source.error(f"{subject} {mistake.message}", span, mistake.remedy)

    def evaluate(self, node: Node) -> Value:
        """The value of an expression."""
        kind = node.kind
        if kind == "number":
            return Value("number", np.array([float(node.value)]))
        if kind == "name":
            return self._variable(node)
        if kind == "string":
            return v.text([node.value])
        try:
            result = self._call(node) if kind == "call" else self._operation(node)
            if len(result.data) > self.rows:
                self._spare -= len(result.data)
                if self._spare < 0:
                    raise TermError(f"takes the formula past its limit of {_MAX_VALUES:,} values.")
        except TermError as mistake:
            raise self.explain(mistake, node) from None
        return result

    def _operation(self, node: Node) -> Value:
        if node.value == "~":
            raise TermError("is a formula inside a formula.", "Remove this ~.")
        result = self.evaluate(node.args[0])
        if node.kind == "prefix":
            return operators.prefix(node.value, result)
        if node.kind == "index":
            return operators.subscript(result, self.evaluate(node.args[1]))
        for i, arg in enumerate(node.args[1:], 1):
            operator = node.value[i] if node.kind == "sum" else node.value
            result = operators.infix(operator, result, self.evaluate(arg))
        return result

    def column(self, node: Node) -> Value:
        """An expression with a value for each row: finite where observed, else perhaps NaN."""
        value = self.evaluate(node)
        data = value.data
        if node.kind == "name" and node.value in self._whole:
            return value
        if len(data) != self.rows:
            value = value._replace(data=self._on_rows(data, node))
        known = np.isfinite(value.data)
        if np.count_nonzero(known) == known.size:
            return value
        row = self._first_used(np.count_nonzero(~known.reshape(self.rows, -1), axis=1) > 0)
        if row is not None:
            mistake = TermError(
                f"is missing or not finite at {self._place(row)}.",
                "Look for the log of zero, a division by zero, or a value outside the breaks.",
            )
            raise self.explain(mistake, node)
        self.has_gaps = True
        return value._replace(data=np.where(known, value.data, np.nan))

    def _on_rows(self, data: Array, node: Node) -> Array:
        """A constant on every row, or the start of a longer vector by year if that is allowed."""
        if len(data) == 1:
            return data.repeat(self.rows, axis=0)
        mistake = TermError(
            f"has {len(data)} values, and there are {self.rows} rows.",
            "A term needs one value a row. To test membership write I(x %in% c(...)).",
        )
        by_year = "year" in self.data and (np.diff(self.data["year"]) == 1).all()
        if not (len(data) > self.rows and by_year and tolerated(mistake.message)):
            raise self.explain(mistake, node)
        return data[: self.rows]

    def numbers(self, node: Node) -> Array:
        """A numeric expression with a value for each row."""
        return v.numeric(self.column(node))

    def _first_used(self, rows: BoolArray) -> int | None:
        used = rows if self.observed is None else rows & self.observed
        return int(used.argmax()) if np.count_nonzero(used) else None

    def _place(self, row: int) -> str:
        """A row in words, such as "year 1990, age 3"."""
        parts = []
        for name in ("year", "age", "size", "sex"):
            if name in self.data:
                item = np.asarray(self.data[name])[row]
                parts.append(f"{name} {v.show(item) if isinstance(item, float) else item}")
        return ", ".join(parts) or f"row {row + 1}"

    def _variable(self, node: Node) -> Value:
        name = node.value
        if name in self._columns:
            return self._columns[name]
        if name not in self.data:
            if name in CONSTANTS:
                return CONSTANTS[name]
            remedy = "Only constants can be used here."
            if self.data:
                remedy = (
                    f"The variables here are {nearest(name, self.data, 20)}. "
                    "Write a number in full, or pass the values as a covariate."
                )
            raise self.source.error(f"there is no variable {name[:80]!r}.", node.span, remedy)
        column = np.asarray(self.data[name])
        value = self._columns[name] = v.from_column(column)
        if column.dtype.kind == "i":
            self._whole.add(name)
            return value
        row = None if name in self._guarded else self._first_used(np.isnan(value.data))
        if row is not None:
            raise self.source.error(
                f"the covariate {name!r} is missing at {self._place(row)}.",
                node.span,
                f"Give it a value there, or fill its gaps with ifelse(is.na({name}), 0, {name}).",
            )
        return value

    def _call(self, node: Node) -> Value:
        name = node.value
        if name == "C":
            return self._coded_factor(node)
        if name not in FUNCTIONS:
            raise self._unknown_function(node)
        function = FUNCTIONS[name]
        positional, named = _match(function, node)
        return function(
            *[self.evaluate(arg) for arg in positional],
            **{key: self.evaluate(arg) for key, arg in named.items()},
        )

    def _unknown_function(self, node: Node) -> FormulaError:
        name = node.value
        span = (node.span[0], node.span[0] + len(name))
        if name in WHOLE_TERMS or name in self.curves:
            return self.source.error(
                f"{name}() is a whole term, and cannot be used inside an expression.",
                span,
                "Add it to the other terms with +.",
            )
        if name in KNOWN_CURVES:
            return self.source.error(
                f"{name}() has parameters that are not linear, which this submodel cannot take.",
                span,
                "Use a smooth or a factor here.",
            )
        choices = nearest(name, [*FUNCTIONS, "C", *sorted(WHOLE_TERMS), *self.curves])
        return self.source.error(
            f"{name[:80]}() is not a function that formulas can use.",
            span,
            flr_hint(name).strip() or f"The nearest are {choices}.",
        )

    def _coded_factor(self, node: Node) -> Value:
        """patsy's and R's `C(x, contrast)`, whose contrast is a name rather than a value."""
        args = bind(node, ("data", "contrast", "levels"), required=1)
        levels = self.evaluate(args["levels"]) if "levels" in args else None
        result = factor(self.evaluate(args["data"]), levels)
        if "contrast" not in args:
            return result
        contrast = args["contrast"]
        if contrast.value not in CONTRASTS:
            raise self.source.error(
                "this is not a known contrast.",
                contrast.span,
                "Use Treatment, Sum, Poly or Helmert.",
            )
        kind, reference = CONTRASTS[contrast.value], None
        parameters = {"treatment": ["reference"], "sum": ["omit"]}.get(kind, [])
        for name, arg in bind(contrast, parameters).items():
            reference = level_of(result, self.evaluate(arg), name)
        return result._replace(contrast=kind, reference=reference)


def _resolve(name: str, parameters: Sequence[str], *, partial: bool) -> str:
    """The parameter that an argument's name means; R takes any unambiguous start of one."""
    spelled = name.replace(".", "_")
    matches = [p for p in parameters if p == spelled]
    if not matches and partial and spelled:
        matches = [p for p in parameters if p.startswith(spelled)]
    if len(matches) != 1:
        choices = ", ".join(p.rstrip("_") for p in parameters)
        remedy = f"It takes {choices}." if choices else "Leave the name out."
        raise TermError(f"has no argument {name!r}.", remedy, name)
    return matches[0]


def options(call: Node, parameters: Sequence[str]) -> tuple[list[Node], dict[str, Node]]:
    """The unnamed arguments of a call, and its named ones, which must be among `parameters`."""
    positional, named = split_arguments(call)
    return positional, {_resolve(key, parameters, partial=False): a for key, a in named.items()}


def bind(
    call: Node, parameters: Sequence[str], required: int = 0, by_name: Sequence[str] = ()
) -> dict[str, Node]:
    """Match arguments to parameters as R does: by name first, and the rest in order."""
    positional, named = split_arguments(call)
    bound = {_resolve(key, [*parameters, *by_name], partial=True): a for key, a in named.items()}
    free = [p for p in parameters if p not in bound]
    if len(positional) > len(free) or len(bound) < len(named):
        raise TermError("has too many arguments.", f"It takes {', '.join(parameters) or 'none'}.")
    bound.update(zip(free, positional, strict=False))
    for parameter in parameters[:required]:
        if parameter not in bound:
            raise TermError(f"needs its argument {parameter!r}.")
    return bound


def _match(function: Function, call: Node) -> tuple[list[Node], dict[str, Node]]:
    """A call's arguments, arranged for the Python function that stands for it."""
    code = function.__code__
    count = code.co_argcount
    by_name = code.co_varnames[count : count + code.co_kwonlyargcount]
    if not code.co_flags & CO_VARARGS:
        required = count - len(function.__defaults__ or ())
        return [], bind(call, code.co_varnames[:count], required, by_name)
    if call.value == "c":  # names on the elements mean nothing here
        return list(call.args), {}
    positional, named = options(call, by_name)
    if not positional:
        raise TermError("needs an argument.")
    return positional, named
