"""`reducible()`, the term that lets a formula shrink to what its rows can support.

A diagnostic adds it to a formula that was sound on all the data and fails on part of them. It is
in the formula's text so that the refit can be saved and repeated like any other.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from a4a_py.formula.source import Source, TermError
from a4a_py.formula.syntax import Node, parse, walk

REDUCIBLE = "reducible"
_SHORTFALLS: ContextVar[list[str] | None] = ContextVar("shortfalls", default=None)


def is_reducible(root: Node) -> bool:
    return any(node.kind == "call" and node.value == REDUCIBLE for node in walk(root))


@contextmanager
def reducing(allowed: bool) -> Iterator[list[str]]:
    """Collect what `tolerate` is told, which it raises instead unless `allowed`."""
    shortfalls: list[str] = []
    token = _SHORTFALLS.set(shortfalls if allowed else None)
    try:
        yield shortfalls
    finally:
        _SHORTFALLS.reset(token)


def tolerate(shortfall: TermError) -> None:
    """Raise a lack of data, unless the formula is reducible. The caller then makes do."""
    if not tolerated(shortfall.message):
        raise shortfall


def tolerated(shortfall: str) -> bool:
    """Whether the formula is reducible, in which case the shortfall is noted."""
    if (shortfalls := _SHORTFALLS.get()) is not None:
        shortfalls.append(shortfall)
    return shortfalls is not None


def made_reducible(formula: str, part: str) -> str:
    """The formula with `reducible()` added to `part`, if that is all of it or a formula inside it.

    >>> made_reducible("~ricker(a=~s(year), CV=0.3)", "~s(year)")
    '~ricker(a=~s(year) + reducible(), CV=0.3)'
    """
    root = parse(Source(formula, "formula"))
    inner = [n for n in walk(root) if n.value == "~" and formula[slice(*n.span)] == part]
    for node in reversed([root] if formula == part else inner):
        if not is_reducible(node):
            formula = f"{formula[: node.span[1]]} + {REDUCIBLE}(){formula[node.span[1] :]}"
    return formula
