"""Wald tests of named constraints. This module loads statsmodels, so it is imported late."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import patsy
from scipy.stats import chi2
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from a4a_py.arrays import Array
from a4a_py.display import Text, number, shown
from a4a_py.errors import OptionError, nearest
from a4a_py.fitting.tables import marked
from a4a_py.limits import MAX_FORMULA_LENGTH

if TYPE_CHECKING:
    from a4a_py.fitting.result import Fit

_ROUNDING = 1e-13  # Of a variance, against that of the same sum with nothing cancelling.
_HELD = "fixed, tied or on a bound"


class _Shows:
    """statsmodels' own summaries are wider than a terminal, and cut long names."""

    _shown: Text

    def __repr__(self) -> str:
        return str(self._shown)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self._shown._repr_html_()


class Contrast(_Shows, ContrastResults):
    """The result of `t_test` or `wald_test`."""


class TermTests(_Shows, WaldTestResults):
    """The result of `wald_test_terms`."""


def _squeezed(text: str) -> str:
    """Without spaces, except between two numbers."""
    return re.sub(r"(?<![\d.]) | (?![\d.])", "", " ".join(text.split()))


def _constraints(fit: Fit, given: object) -> tuple[Array, Array, list[str]]:
    """R and q of the constraints R @ params = q, and each one in words."""
    names = list(fit.params.index)
    if isinstance(given, pd.Series | pd.DataFrame):
        weights = pd.DataFrame(given).T if isinstance(given, pd.Series) else given
        for name in weights.columns.difference(names):
            raise OptionError(f"No parameter {name!r}. Nearest: {nearest(str(name), names)}.")
        given = weights.reindex(columns=names, fill_value=0.0).to_numpy()
    elif isinstance(given, Mapping):
        given = {_squeezed(k) if isinstance(k, str) else k: value for k, value in given.items()}
    elif isinstance(given, list | tuple) and given and all(isinstance(g, str) for g in given):
        given = ",".join(given)
    if isinstance(given, str):
        given = _squeezed(given)
        if len(given) > 10 * MAX_FORMULA_LENGTH:
            raise OptionError("The constraints are too long as text. Give them as a matrix.")
    try:
        with np.errstate(all="ignore"):
            parsed = patsy.DesignInfo([_squeezed(n) for n in names]).linear_constraint(given)
    except (patsy.PatsyError, ValueError, TypeError, IndexError, RecursionError) as error:
        raise OptionError(_explained(error, given, names)) from None
    matrix, values = parsed.coefs, parsed.constants.ravel()
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise OptionError("The constraints hold a number that is not finite.")
    return matrix, values, [_in_words(r, q, names) for r, q in zip(matrix, values, strict=True)]


def _explained(error: Exception, given: object, names: list[str]) -> str:
    text, origin = f"The constraints cannot be read: {error}", getattr(error, "origin", None)
    suspect = None if origin is None else origin.code[origin.start :]
    if isinstance(given, Mapping):
        known = set(map(_squeezed, names))
        suspect = next((str(key) for key in given if key not in known), None)
    if suspect is None:
        return f"{text}. A matrix needs a column for each of the {len(names)} fit.params."
    return f"{text}\nThe nearest parameters are {nearest(suspect.split('=')[0][:80], names)}."


def _in_words(row: Array, value: float, names: list[str]) -> str:
    parts = [
        f"{'-' if row[at] < 0 else '+'} {f'{abs(row[at]):g}*' * bool(abs(row[at]) != 1)}{names[at]}"
        for at in np.flatnonzero(row)
    ]
    return f"{' '.join(parts).removeprefix('+ ')} = {value + 0:g}"


def _spread(matrix: Array, covariance: Array) -> tuple[Array, Array]:
    """The covariance of matrix @ params, and its sds, which are 0 if they are rounding error."""
    spread, most = matrix @ covariance @ matrix.T, abs(matrix) @ np.sqrt(covariance.diagonal())
    return spread, np.sqrt(spread.diagonal() * (spread.diagonal() > _ROUNDING * most**2))


def _wald(misfit: Array, spread: Array, sd: Array) -> tuple[float, int, bool]:
    """χ², its degrees of freedom, and whether any redundant constraints agree with the rest."""
    sizes, axes = np.linalg.eigh(spread / np.outer(sd, sd))
    free, along = sizes > _ROUNDING * sizes[-1], axes.T @ (misfit / sd)
    agree = np.linalg.norm(along[~free]) <= 1e-5 * (1 + np.linalg.norm(along))
    return float((along[free] ** 2 / sizes[free]).sum()), int(free.sum()), bool(agree)


def _tested(fit: Fit, given: object, verb: str) -> tuple[Array, Array, Array, Array, list[str]]:
    fit.require_covariance(verb)
    matrix, values, words = _constraints(fit, given)
    spread, sd = _spread(matrix, fit.cov_params().to_numpy())
    for at in np.flatnonzero(sd == 0):
        raise OptionError(f"{words[at]} cannot be tested: its parameters are {_HELD}.")
    return matrix @ fit.params.to_numpy(), values, spread, sd, words


def _caveats(fit: Fit) -> list[str]:
    priors = "The estimates and their errors include the priors."
    return [priors * bool(fit.model.parameters.priors), fit.accepted or ""]


def t_test(fit: Fit, constraints: object) -> Contrast:
    effect, values, _, sd, words = _tested(fit, constraints, "t_test()")
    result = Contrast(effect=effect, statistic=(effect - values) / sd, sd=sd, distribution="norm")
    result.c_names, (low, high) = words, result.conf_int().T
    columns = {"estimate": effect, "se": sd, "z": result.statistic}
    columns |= {"pvalue": np.atleast_1d(result.pvalue), "low": low, "high": high}
    table = pd.DataFrame(columns, [f"c{k}" for k in range(len(words))]).assign(note=words)
    title = f"{fit.stock.name}: z tests, with 95% intervals"
    result._shown = shown(title, table, _caveats(fit))
    return result


def wald_test(fit: Fit, constraints: object) -> Contrast:
    effect, values, spread, sd, words = _tested(fit, constraints, "wald_test()")
    statistic, df, agree = _wald(effect - values, spread, sd)
    if not agree:
        raise OptionError(
            f"The constraints contradict each other, or parameters that are {_HELD}: "
            f"{', '.join(words[:6])}."
        )
    result = Contrast(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))
    row = {"chi2": number(statistic), "df": df, "pvalue": number(float(result.pvalue))}
    notes = [f"Of: {', '.join(words)}", *_caveats(fit)]
    result._shown = shown(f"{fit.stock.name}: Wald test", pd.DataFrame(row, ["joint"]), notes)
    return result


def wald_test_terms(fit: Fit) -> TermTests:
    fit.require_covariance("wald_test_terms()")
    parameters, names = fit.model.parameters, list(fit.model.parameters.names)
    if not set(names) <= set(fit.params.index):
        _ = fit.solution  # Says that the model has changed since the fit was saved.
    values, covariance = fit.params[names].to_numpy(), fit.cov_params().loc[names, names].to_numpy()
    linear, shrunk = np.zeros((2, len(names)), bool)
    for predictor in fit.model.layout.predictors:
        linear[predictor.columns] = True
    for effect in parameters.effects:
        shrunk[effect.columns] = True
    rows, terms = {}, np.array(parameters.terms)
    for term in dict.fromkeys(parameters.terms):
        own = terms == term
        free = np.flatnonzero(own & (covariance.diagonal() > 0))
        row = {"statistic": np.nan, "pvalue": np.nan, "df_constraint": len(free), "note": ""}
        if not len(free):
            row["note"] = f"Not tested: {_HELD}."
        elif shrunk[own].any():
            row["note"] = "Not tested: penalised. Use compare() on fits with and without it."
        elif not linear[own].all():
            row["note"] = "Not tested: a curve, a scale or deviations. See t_test() and compare()."
        else:
            spread = covariance[np.ix_(free, free)]
            statistic, df, _ = _wald(values[free], spread, np.sqrt(spread.diagonal()))
            row |= {"statistic": statistic, "pvalue": chi2.sf(statistic, df), "df_constraint": df}
            row["note"] = f"Without the coefficients that are {_HELD}." * bool(
                len(free) < own.sum()
            )
        rows[term] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")
    title = f"{fit.stock.name}: Wald tests (chi2) that each term is zero, given the others"
    text = shown(title, table, _caveats(fit))
    result = TermTests(None, "chi2", None, table=marked(table, fit.accepted))
    result._shown, result.dframe = (
        text,
        table.rename(columns=dict(zip(table, result.col_names, strict=False))),
    )
    return result
