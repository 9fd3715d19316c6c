"""R formula text to design matrices and penalties."""

from a4a_py.formula.build import build_design
from a4a_py.formula.cache import clear_caches
from a4a_py.formula.design import Curve, Design, Penalty
from a4a_py.formula.text import Call, Subformula, rewrite_k, split_call, variables

__all__ = [
    "Call",
    "Curve",
    "Design",
    "Penalty",
    "Subformula",
    "build_design",
    "clear_caches",
    "rewrite_k",
    "split_call",
    "variables",
]
