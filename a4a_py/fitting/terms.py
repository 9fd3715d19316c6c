"""A fit's submodels term by term: design matrices, and each term's effect."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from a4a_py.errors import OptionError, nearest
from a4a_py.fitting.tables import Z_95
from a4a_py.models.effects import Terms, of_predictor

if TYPE_CHECKING:
    from a4a_py.fitting.result import Fit

INTERCEPT = "(Intercept)"


class Effect(NamedTuple):
    """One term on the link scale. `table` has `variables`, and then estimate, low and high."""

    submodel: str
    term: str
    variables: list[str]
    table: pd.DataFrame


def submodels(fit: Fit) -> dict[str, Terms]:
    """Each submodel that has a term, by the label that starts its parameters' names."""
    layout = fit.model.layout
    found = {each.label: partial(of_predictor, each) for each in layout.predictors}
    made = {label: describe() for label, describe in (found | layout.described).items()}
    return {label: terms for label, terms in made.items() if terms.parts}


def chosen(fit: Fit, name: object) -> dict[str, Terms]:
    """The submodel of this label, or else those under it, as "qmodel:IBTS" is under "qmodel"."""
    known = submodels(fit)
    if not known:
        raise OptionError("This fit has no formulas with terms: its parameters are in fit.params.")
    if name is None:
        return known
    if isinstance(name, str) and name in known:
        return {name: known[name]}
    if found := {label: each for label, each in known.items() if label.startswith(f"{name}:")}:
        return found
    raise OptionError(f"No submodel {name!r} has terms. Nearest: {nearest(str(name), known, 8)}.")


def design_matrix(fit: Fit, submodel: str, fleet: str | None) -> pd.DataFrame:
    found = chosen(fit, str(submodel) if fleet is None else f"{submodel}:{fleet}")
    if len(found) > 1:
        raise OptionError(f"There are several: name one of {', '.join(map(repr, found))}.")
    (terms,), parameters = found.values(), fit.model.parameters
    columns: dict[str, np.ndarray] = {}
    for part in terms.parts:
        if part.matrix is not None:
            for at, column in zip(part.columns, part.matrix[terms.used].T, strict=True):
                if at < len(parameters) and not parameters.link(at):
                    columns[parameters.names[at]] = columns.get(parameters.names[at], 0) + column
    axes = pd.DataFrame({name: values[terms.used] for name, values in terms.axes.items()})
    return pd.DataFrame(columns, axes.set_index(list(axes)).index).sort_index()


def effects(fit: Fit, submodel: str | None = None) -> Iterator[Effect]:
    """Each term's effect, with a 95% interval if the fit has covariances."""
    found, parameters, z = chosen(fit, submodel), fit.model.parameters, fit.solution.z
    named = len(parameters)
    x = np.concatenate([parameters.linked(z), z[named:]])
    factor = np.full((len(z), 1), np.nan)
    if fit.has_covariance:
        factor = np.vstack([parameters.transform @ fit.cov_factor[:named], fit.cov_factor[named:]])
    for label, terms in found.items():
        rows = pd.DataFrame({**terms.variables, **terms.axes})
        for part in terms.parts:
            value, slopes = part.at(x)
            own = rows[terms.used & part.rows]
            if own.empty:
                continue
            variables = _depends_on(part.term, own, value[own.index], list(terms.axes))
            table = own[variables].drop_duplicates().sort_values(variables[::-1])
            value = value[table.index]
            half = Z_95 * np.linalg.norm(slopes[table.index] @ factor[part.columns], axis=1)
            estimates = {"estimate": value, "low": value - half, "high": value + half}
            table = pd.concat([table.reset_index(drop=True), pd.DataFrame(estimates)], axis=1)
            yield Effect(label, part.term, variables, table)


def _depends_on(term: str, rows: pd.DataFrame, value: np.ndarray, axes: list[str]) -> list[str]:
    """The term's first variable, and as few more as fix its value."""
    words = [quoted or word for quoted, word in re.findall(r"`([^`]*)`|([\w.]+)", term)]
    names = list(dict.fromkeys([*(word for word in words if word in rows), *axes]))

    def fix(some: list[str]) -> bool:
        groups = pd.Series(value, rows.index).groupby([rows[n] for n in some], dropna=False)
        return bool((groups.max() - groups.min()).max() < 1e-9)

    for name in names[:0:-1]:
        if fix(fewer := [each for each in names if each != name]):
            names = fewer
    return names
