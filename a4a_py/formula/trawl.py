"""FLa4a's `trawl()`: smooths in age and year whose sizes follow the rows."""

from __future__ import annotations

import math

import numpy as np

from a4a_py.errors import FormulaError
from a4a_py.formula import values as v
from a4a_py.formula.blocks import Block
from a4a_py.formula.evaluate import Scope, bind
from a4a_py.formula.smooths import smooth_blocks
from a4a_py.formula.source import Source, TermError
from a4a_py.formula.syntax import Node, parse

_SELECTIVITIES = ("fixed", "variable")


def trawl_blocks(call: Node, scope: Scope, used: int) -> list[Block]:
    """The columns of the smooths that `trawl(plateau, selectivity)` stands for."""
    blocks: list[Block] = []
    for text in _smooths(call, scope):
        inner = Scope(Source(text, ""), scope.data, scope.rows, scope.observed)
        try:
            blocks += smooth_blocks(parse(inner.source), inner, used)
        except (TermError, FormulaError) as mistake:
            why = str(mistake).splitlines()[0]
            raise TermError(
                f"stands here for {text}, which {why}", "Write out terms that these data can take."
            ) from None
        scope.notes += inner.notes
    return blocks


def _smooths(call: Node, scope: Scope) -> list[str]:
    if not {"age", "year"} <= set(scope.data):
        raise TermError("needs the variables age and year.", "Use s() or te() here.")
    given = {k: scope.evaluate(arg) for k, arg in bind(call, ("plateau", "selectivity")).items()}
    age, ages = "age", np.unique(scope.data["age"])
    if "plateau" in given:
        plateau = v.scalar(given["plateau"], "plateau")
        age = f"replace(age, age > {plateau:.15g}, {plateau:.15g})"
        ages = np.unique(np.minimum(ages, plateau))
    words = v.strings(given["selectivity"]) if "selectivity" in given else ["fixed"]
    matches = [s for s in _SELECTIVITIES if len(words) == 1 and s.startswith(words[0] or "?")]
    if not matches:
        raise TermError('needs selectivity="fixed" or "variable".', "", "selectivity")
    k_age, years = math.ceil(len(ages) / 2), len(np.unique(scope.data["year"]))
    if matches == ["fixed"]:
        return [f"s({age}, k={k_age})", f"s(year, k={math.ceil(years / 2)})"]
    return [f"te({age}, year, k=c({k_age}, {math.ceil(0.35 * years)}))"]
