"""A fit as plain data, for saving, and back.

A record holds every table, so a fit opens whole without its model being rebuilt. The optimum is
kept as named values, which do not depend on how the solver scales them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from a4a_py.arrays import Array
from a4a_py.errors import DataError
from a4a_py.fitting.result import Fit
from a4a_py.solver.linalg import one_thread
from a4a_py.solver.protocol import Route
from a4a_py.solver.solve import Solution, solve


def to_record(fit: Fit) -> dict[str, Any]:
    """The fit as text, numbers, arrays, tables, its data and its options."""
    for make in (fit.timeseries, fit.states, fit.residuals, fit.components, fit.schedules):
        make()
    fit.random_effects()
    fit._table("hyperparameters", lambda: fit.solution.h)
    fit.params  # noqa: B018
    if fit.has_covariance:
        fit.cov_params()
    return {field.name.lstrip("_"): getattr(fit, field.name) for field in fields(Fit)}


def from_record(record: Mapping[str, Any]) -> Fit:
    """The fit that `to_record` described."""
    values = {field.name: record[field.name.lstrip("_")] for field in fields(Fit)}
    values.update(warnings=tuple(values["warnings"]), _tables=dict(values["_tables"]))
    return Fit(**values)


def optimum(fit: Fit) -> tuple[Array, Array] | None:
    """A fit's z and h without solving again, or None if its parameters are not the model's."""
    if "solution" in vars(fit):
        return fit.solution.z, fit.solution.h
    saved, h = fit._tables["params"], fit._tables["hyperparameters"]
    values, parameters = dict(zip(saved.index.tolist(), saved, strict=True)), fit.model.parameters
    if not set(parameters.names) <= set(values) or len(h) != len(fit.model.layout.hyper_names):
        return None
    z = parameters.working(np.array([values[name] for name in parameters.names]))
    return parameters.clip(z), h


def restore_solution(fit: Fit) -> Solution:
    """The solver's state at a loaded fit's parameters, checked against its likelihood."""
    problem = "its parameters are not the model's"
    if (found := optimum(fit)) is not None:
        z, h = found
        if not fit.converged:
            return Solution(z, h, fit.nll, 0.0, fit.nll, fit.max_gradient, 0, None)
        with one_thread():
            solution = solve(fit.model, Route(z), h=h)
        nll = solution.likelihood + solution.prior
        if solution.stationary and abs(nll - fit.nll) < 1e-2:
            return solution
        problem = f"its nll is {fit.nll:.3f} and is now {nll:.3f}"
    raise DataError(
        f"This fit, saved by version {fit.version}, cannot be taken further: {problem}. "
        "Its tables are as they were saved. Use refit() to fit it again."
    )
