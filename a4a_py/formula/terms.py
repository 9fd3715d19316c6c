"""Wilkinson's term algebra with R's meaning: which terms a formula stands for.

A sum is read directly. Products, nesting and powers go to formulaic, with a placeholder for
each variable, so that it never sees the user's text.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from a4a_py.formula.source import Source
from a4a_py.formula.syntax import Node, deparse, ungrouped

MAX_TERMS = 1_000
MAX_PRODUCTS = 500  # pairs of terms that one operator may cross
_OPERATORS = ("*", ":", "/", "^", "%in%")

Term = tuple[int, ...]  # places in Terms.variables, ascending


class Terms(NamedTuple):
    """The variables in order of first mention, and the terms in order of degree."""

    variables: list[Node]
    labels: list[str]
    terms: list[Term]
    intercept: bool


def expand(root: Node, source: Source) -> Terms:
    """The terms of a parsed formula."""
    algebra = _Algebra(source)
    terms = sorted(algebra.terms(root, adding=True), key=len)
    return Terms(algebra.variables, list(algebra.places), terms, algebra.intercept)


class _Algebra:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.variables: list[Node] = []
        self.places: dict[str, int] = {}
        self.intercept = True

    def terms(self, node: Node, adding: bool) -> list[Term]:
        """The terms of `node`. A 0 or 1 sets the intercept, by whether it is being added."""
        node = ungrouped(node)
        if node.kind == "sum" or (node.kind == "prefix" and node.value in "+-"):
            return self.sum(node, adding)
        if node.kind == "infix" and node.value in _OPERATORS:
            return self.product(node, adding)
        if node.kind == "number" and float(node.value) in (0, 1):
            self.intercept = adding == bool(float(node.value))
            return []
        if node.kind in ("number", "string"):
            raise self.source.error(
                "a constant other than 0 or 1 cannot be a term.",
                node.span,
                "Put arithmetic inside I(), as in I(2*age).",
            )
        if node.kind == "infix" and node.value == "|" and node.args[0].kind == "number":
            raise self.source.error(
                "random effects are not written with |.", node.span, "Use iid(x)."
            )
        if node.kind == "call" and node.value == "offset" and not adding:
            raise self.source.error(
                "an offset cannot be subtracted.", node.span, "Write + offset(-x)."
            )
        place = self.places.setdefault(deparse(node), len(self.places))
        if place == len(self.variables):
            self.variables.append(node)
        return [(place,)]

    def sum(self, node: Node, adding: bool) -> list[Term]:
        result: dict[Term, None] = {}
        for sign, arg in zip(node.value, node.args, strict=True):
            for term in self.terms(arg, adding == (sign == "+")):
                if sign == "+":
                    result[term] = None
                else:
                    result.pop(term, None)
            if len(result) > MAX_TERMS:
                raise self.source.error(
                    f"this takes the formula past its limit of {MAX_TERMS:,} terms.",
                    arg.span,
                    "Write out the interactions that you need.",
                )
        return list(result)

    def product(self, node: Node, adding: bool) -> list[Term]:
        left = self.operand(node.args[0], adding)
        if node.value == "^":
            power = ungrouped(node.args[1])
            if power.kind != "number" or float(power.value) < 1 or float(power.value) % 1:
                raise self.source.error(
                    "the power of terms must be a whole number, 1 or more.",
                    power.span,
                    "Put arithmetic inside I(), as in I(age^0.5).",
                )
            result = left
            for _ in range(int(min(float(power.value), len(left))) - 1):
                result = self.combine(left, ":", result, node)
            return result
        right = self.operand(node.args[1], adding)
        if node.value == "%in%":  # within every variable on the right, which is not itself added
            within = tuple(sorted({place for term in right for place in term}))
            return self.combine(left, ":", [within], node)
        return self.combine(left, node.value, right, node)

    def operand(self, node: Node, adding: bool) -> list[Term]:
        terms = self.terms(node, adding)
        if not terms:
            raise self.source.error(
                "there is no term here to cross with the other side.",
                node.span,
                "Put arithmetic inside I(), as in I(1/age).",
            )
        return terms

    def combine(self, left: list[Term], operator: str, right: list[Term], node: Node) -> list[Term]:
        if len(left) * len(right) > MAX_PRODUCTS:
            raise self.source.error(
                f"this would expand to too many terms; the limit is {MAX_PRODUCTS:,} products.",
                node.span,
                "Write out the interactions that you need.",
            )
        if operator == ":" and len(left) == len(right) == 1:
            return [tuple(sorted({*left[0], *right[0]}))]
        return list(expand_placeholders(f"({_spell(left)}){operator}({_spell(right)})"))


def _spell(terms: list[Term]) -> str:
    return "+".join(":".join(f"v{place}" for place in term) for term in terms)


@lru_cache(maxsize=128)
def expand_placeholders(text: str) -> tuple[Term, ...]:
    """formulaic's expansion of a formula in v0, v1, ..."""
    from formulaic.parser import DefaultFormulaParser  # slow to import, and sums do without it

    parsed = DefaultFormulaParser(include_intercept=False).get_terms(text)
    terms = (tuple(sorted({int(f.expr[1:]) for f in term.factors})) for term in parsed.root)
    return tuple(dict.fromkeys(terms))
