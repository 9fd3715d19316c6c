"""Build the model for a stock, and search for a sound optimum."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from a4a_py.arrays import Array
from a4a_py.errors import DataError, OptionError, nearest
from a4a_py.fitting.progress import progress_line
from a4a_py.fitting.verdict import judge
from a4a_py.models.layout import BY_NAME
from a4a_py.models.protocol import Finding, Model
from a4a_py.solver.protocol import Route
from a4a_py.solver.solve import Solution, solve

KINDS = {"Stock": "age", "SizeStock": "size", "MsyStock": "msy"}


def kind_of(stock: Any) -> str:
    """The name of the package in `a4a_py.models` that fits this stock."""
    for cls in type(stock).__mro__:
        if cls.__name__ in KINDS:
            return KINDS[cls.__name__]
    raise DataError(
        f"fit needs a Stock or a SizeStock first, and got a {type(stock).__name__}. "
        "Make one with read_stock(path)."
    )


def build_model(stock: Any, indices: Mapping[str, Any], options: Mapping[str, Any]) -> Model:
    """The model for this kind of stock, once every option is known to it."""
    package = import_module(f"a4a_py.models.{kind_of(stock)}")
    known = (*package.OPTIONS, *BY_NAME, "mode")
    for option in options:
        if option not in known:
            raise OptionError(
                f"A fit of a {type(stock).__name__} has no option {option!r}. "
                f"Nearest: {nearest(option, known)}."
            )
    return package.build(stock, indices, options)


def search(
    model: Model, routes: Iterable[tuple[Route, Array | None]]
) -> tuple[Solution, list[Finding]]:
    """The first sound fit along these routes and starting hyperparameters, else the first fit."""
    attempts = []
    with progress_line() as progress:
        for route, h in routes:
            solution = solve(model, route, h=h, progress=progress)
            findings = judge(model, solution)
            if not any(finding.fault for finding in findings):
                return solution, findings
            attempts.append((solution, findings))
    return attempts[0]
