"""What future values of the covariates in `srmodel` do to recruitment."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from a4a_py.advice.arguments import by_year
from a4a_py.arrays import Array, IntArray
from a4a_py.biology.spawners import Recruitment
from a4a_py.errors import OptionError, nearest
from a4a_py.fitting.result import Fit
from a4a_py.formula import build_design
from a4a_py.models.layout import row_keys
from a4a_py.models.options import covariate_tables, with_covariates
from a4a_py.models.predictor import Predictor

LEVEL, A, B = "srmodel", "srmodel:a", "srmodel:b"
_LARGEST_MISFIT = 0.2  # Of a column of a smooth from its like on the wider range, in sds.


class Drivers:
    """The effect on each part of `srmodel` of each year's covariates, against the last year's.

    The years are the fit's to its last catch, and then the forecast's until the covariates stop
    changing. Terms in the year itself, or in the biology, stay as in the fit's last year.
    """

    def __init__(self, fit: Fit, given: object, past: IntArray) -> None:
        model, self.past = fit.optimum.model, len(past)
        self.parameters = model.parameters
        self.parts = {p.label: p for p in model.layout.predictors if p.label in (LEVEL, A, B)}
        self.by_steepness = "bevholtSV" in str(model.formulas.get("srmodel"))
        tables = covariate_tables(model.options.get("covariates"), ("year", *model.classes))
        text = " ".join(part.design.formula for part in self.parts.values())
        used = [name for name in tables if name in re.findall(r"[\w.]+", text)]
        fitted = {k: np.repeat(v[:1], len(model.years)) for k, v in model.classes.items()}
        fitted = with_covariates(fitted | {"year": model.years}, tables)
        for part in self.parts.values():  # Variables of the stock's biology, such as m.
            own = np.isin(part.keys, row_keys(model.years))
            fitted = {name: values[own] for name, values in part.design.variables.items()} | fitted
        ahead = _future_values(given, used, int(past[-1]) + 1)
        count = 1 + max(t for values in ahead.values() for t in values)
        rows = {}
        for name, column in fitted.items():
            probes = np.repeat(column[-1:], self.past + count)
            if name in used:
                probes[: self.past] = column[: self.past]
            for t, value in sorted(ahead.get(name, {}).items()):
                probes[self.past + t :] = _like(column, name, value)
            rows[name] = np.concatenate([column, probes])
        self.names = list(ahead)
        self.effects = {k: _effects(part, rows, model.years) for k, part in self.parts.items()}

    def shift(self, label: str, zs: Array) -> Array:
        """By draw and year."""
        if label not in self.effects:
            return np.zeros((len(zs), 1))
        slopes, offset = self.effects[label]
        linked = np.array([self.parameters.linked(z) for z in zs])
        return linked[:, self.parts[label].columns] @ slopes.T + offset

    def curves(self, curve: Recruitment, zs: Array, own: bool) -> list[Recruitment]:
        """Each forecast year's curve: the fit's `own`, or a mean at the last year's covariates."""
        if not own:
            return [replace(curve, a=curve.a + a) for a in self.shift(LEVEL, zs).T[self.past :]]
        a, b = np.array(np.broadcast_arrays(self.shift(A, zs).T, self.shift(B, zs).T))
        if self.by_steepness:  # To the a and b of Beverton and Holt's own form.
            logit = np.array([self.parts[A](z)[-1] for z in zs])
            gain = np.log1p(5 * np.exp(logit + a)) - np.log1p(5 * np.exp(logit))
            a, b = b - a + gain, b - a
        pairs = zip(a[self.past :], b[self.past :], strict=True)
        return [replace(curve, a=curve.a + da, b=curve.b + db) for da, db in pairs]


def _future_values(given: object, used: list[str], first: int) -> dict[str, dict[int, object]]:
    if isinstance(given, pd.DataFrame):
        given = dict((given.set_index("year") if "year" in given else given).items())
    if not isinstance(given, Mapping) or not given:
        raise OptionError(
            f'covariates= takes future values by name, as in {{"temp": {{{first}: 8.5}}}}, and got '
            f"{given!r}."
        )
    for name in given:
        if name not in used:
            hint = f"Nearest: {nearest(str(name), used)}." if used else "It has none."
            raise OptionError(
                f"covariates= has {name!r}, which the fit's srmodel does not use. {hint} Other "
                "rates are projected as their recent means."
            )
    found = {name: by_year(f"covariates[{name!r}]", v, first) for name, v in given.items()}
    for name in (name for name, values in found.items() if not values):
        raise OptionError(f"covariates= has no value of {name!r}.")
    return found


def _like(column: np.ndarray, name: str, value: object) -> object:
    """A future value, which must be of the same kind as the past ones."""
    if column.dtype.kind == "f":
        if isinstance(value, int | float | np.number) and np.isfinite(value):
            return value
        raise OptionError(f"covariates= needs numbers for {name!r}, and got {value!r}.")
    label = f"{value:g}" if isinstance(value, float) else str(value)
    for level in column:
        if level is value or str(level) == label:
            return level
    raise OptionError(f"The fit never saw {name!r} at {value!r}, so its effect is unknown.")


def _effects(
    part: Predictor, rows: Mapping[str, np.ndarray], years: IntArray
) -> tuple[Array, Array]:
    """The effects' slopes in the part's coefficients, and their offsets.

    New values move a smooth's basis, so the fitted terms are first written in the new one.
    """
    old, count = part.design, len(years)
    complete = ~np.any([pd.isna(column) for column in rows.values()], axis=0)
    new = build_design(
        old.formula, rows, label=part.label, observed=complete, processes=bool(old.processes)
    )
    change = np.where(complete[count:, None], new.matrix[count:] - new.matrix[count - 1], 0.0)
    moved = {new.terms[at] for at in np.flatnonzero(change.any(axis=0))}
    now, then = (np.isin(design.terms, list(moved)) for design in (new, old))
    seen = np.flatnonzero(complete[:count])
    own = old.matrix[np.flatnonzero(np.isin(part.keys, row_keys(years)))[seen]] * then
    basis = np.column_stack([new.matrix[seen][:, now], np.ones(len(seen))])
    written = np.linalg.lstsq(basis, own)[0]
    if moved - set(old.terms) or np.linalg.matrix_rank(basis) < np.linalg.matrix_rank(own):
        raise OptionError(f"The fit did not estimate {', '.join(sorted(moved))} at such values.")
    if (abs(basis @ written - own).mean(axis=0) > _LARGEST_MISFIT * own.std(axis=0)).any():
        raise OptionError(
            f"The future covariates lie too far from the fitted ones for {old.formula} to say "
            "what they would do."
        )
    return change[:, now] @ written[:-1], np.nan_to_num(new.offset[count:] - new.offset[count - 1])
