"""A `formulaic.Formula` as text, which is then parsed like any other and never run."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from a4a_py.errors import FormulaError

if TYPE_CHECKING:
    from formulaic.parser.types import Factor

_PLAIN_NAME = re.compile(r"[A-Za-z][\w.]*")


def as_text(given: object, label: str) -> object:
    """`given`, with text for each `Formula` that it is or that its lists and dicts hold."""
    module = sys.modules.get("formulaic")  # Nobody has one who has not imported it.
    if module is None:
        return given
    if isinstance(given, module.Formula):
        if not isinstance(given, module.SimpleFormula):
            raise FormulaError(
                f'{label} takes a one-sided formula in one part, such as Formula("~C(age)"), '
                f"and got {' '.join(str(given).split())}"
            )
        terms = [":".join(_factor(each, label) for each in term.factors) for term in given]
        others = [term for term in terms if term != "1"]
        return "~" + (" + ".join(["0"] * ("1" not in terms) + others) or "1")
    if isinstance(given, Mapping):
        plain = {key: as_text(each, label) for key, each in given.items()}
        return given if all(plain[key] is each for key, each in given.items()) else plain
    if isinstance(given, list | tuple):
        listed = [as_text(each, label) for each in given]
        return given if all(a is b for a, b in zip(listed, given, strict=True)) else listed
    return given


def _factor(factor: Factor, label: str) -> str:
    text, method = factor.expr, factor.eval_method.value
    if method != "python":
        return f"`{text}`" if method == "lookup" and not _PLAIN_NAME.fullmatch(text) else text
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", "x", text), mode="eval").body
    except SyntaxError:
        return text
    for node in ast.walk(tree):
        # formulaic has rewritten the brackets by Python's rules, in which ^ binds loosely.
        power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if power and any(
            isinstance(n, ast.BinOp | ast.UnaryOp) for n in ast.iter_child_nodes(node)
        ):
            raise FormulaError(
                f"{label}: formulaic reads ^ by Python's rules, so {text} could mean two things. "
                "Write ** for a power."
            )
    text = re.sub(r"(?<![\w.'\"])np\.(?=\w+\()", "", text)
    return text if isinstance(tree, ast.Call) else f"I({text})"
