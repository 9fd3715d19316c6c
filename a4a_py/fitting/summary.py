"""A fit as text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from a4a_py.display import Text, number, paragraph, shown
from a4a_py.models.protocol import StateModel
from a4a_py.solver.posterior import hyper_slices

if TYPE_CHECKING:
    from a4a_py.fitting.result import Fit

_TITLES = {"age": "Age-structured", "size": "Size-structured", "msy": "MSY-led"}
_SHOWN = {"recruitment": "recruitment", "ssb": "SSB", "fbar": "Fbar", "catch": "catch"}
_LONGEST_NAME = 30


def random_effects(fit: Fit) -> pd.DataFrame:
    parameters, solution = fit.optimum.model.parameters, fit.optimum.solution
    shrunk = solution.shrunk or [np.nan] * len(parameters.effects)
    rows = {}
    for effect, part, lost in zip(
        parameters.effects, hyper_slices(parameters), shrunk, strict=True
    ):
        report = effect.structure.report(solution.h[part])
        rows[effect.name] = {"coefficients": effect.size, "edf": effect.size - lost, **report}
    if parameters.states:
        rows |= cast(StateModel, fit.optimum.model).processes(solution.z)
    table = pd.DataFrame(list(rows.values()) or {"coefficients": [], "edf": []}, list(rows))
    return table.rename_axis("term")


def formula_rows(fit: Fit) -> Iterator[tuple[str, str]]:
    """(submodel, formula on one line), with a row for each fleet that has its own."""
    for option, formula in fit.formulas.items():
        by_fleet = formula if isinstance(formula, Mapping) else {"": formula}
        for fleet, text in by_fleet.items():
            yield f"{option} {fleet}".strip(), " ".join(str(text).split())


def kind_title(fit: Fit) -> str:
    return "State-space" if fit.is_state_space else _TITLES[fit.kind]


def _latest(fit: Fit, count: int = 5) -> str:
    series = fit.timeseries()
    series = series[series.year > series.year.max() - count]
    table = {"year": series.year.unique()}
    for quantity, title in _SHOWN.items():
        rows = series[series.quantity == quantity]
        table[title] = rows.estimate.to_numpy()
        if fit.has_covariance and quantity in ("ssb", "fbar"):
            pairs = zip(rows.low, rows.high, strict=True)
            table[f"{title} 95%"] = [f"{number(low)} - {number(high)}" for low, high in pairs]
    return shown("", pd.DataFrame(table).set_index("year"))


def summary(fit: Fit) -> Text:
    years = fit.years
    span = f"{years[0]}-{years[-1]} ({fit.mode} mode)"
    lines = [paragraph(f"{kind_title(fit)} fit of {fit.stock.name}, {span}")]
    lines.append(paragraph(fit.accepted or fit.message, "" if fit.usable else "NOT CONVERGED: "))
    lines += [paragraph(warning, "Warning: ") for warning in fit.warnings]
    formulas = list(formula_rows(fit))
    width = min(max((len(name) for name, _ in formulas), default=0), _LONGEST_NAME)
    lines += ["", *(paragraph(text, f"{name:{width}}  ", width + 4) for name, text in formulas), ""]
    lines.append(f"nll {fit.nll:.3f}   AIC {fit.aic:.1f}   BIC {fit.bic:.1f}")
    lines.append(
        f"{fit.n_params} parameters   {fit.n_obs} observations   "
        f"largest gradient {fit.max_gradient:.1e}"
    )
    if fit.marginal_nll is not None:
        lines.append(f"marginal nll {fit.marginal_nll:.3f}   effective parameters {fit.edf:.1f}")
        if len(effects := fit.random_effects().dropna(axis=1, how="all")):
            lines += ["", shown("", effects)]
    if not fit.usable:
        lines += ["", "Where the search ended. These are not estimates:"]
    lines += ["", _latest(fit)]
    if years[-1] > fit.stock.last_catch_year:
        lines.append(f"{years[-1]} has a survey and no catch: its F and catch are assumed.")
    return Text("\n".join(lines))
