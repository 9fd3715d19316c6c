"""The schema of a saved fit, and its migrations.

A record holds every table, so a fit opens whole without its model being rebuilt. It is a type of
its own so that `Fit` can change. To change it, raise `SCHEMA` and add to `MIGRATIONS`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypedDict, cast

import numpy as np
import pandas as pd

from a4a_py.arrays import IntArray
from a4a_py.data.protocol import AnyIndex, AnyStock
from a4a_py.data.stock import Stock
from a4a_py.errors import DataError
from a4a_py.fitting.optimum import Optimum, Stored
from a4a_py.fitting.result import Fit
from a4a_py.fitting.search import build_model

SCHEMA = 2
_FISHED_THROUGH = "when the catch is all zeros. refit() takes that as a closure."


class Record(TypedDict):
    """A fit as text, numbers, arrays, tables, its data and its options."""

    schema: int
    fitted_schema: int  # That of the version which made the fit, however often it was saved since.
    stock: AnyStock
    indices: Mapping[str, AnyIndex]
    options: Mapping[str, Any]
    implied: Mapping[str, object]  # Options that rebuild the model as that version had it.
    formulas: Mapping[str, str | Mapping[str, str]]
    converged: bool
    accepted: str | None
    message: str
    warnings: tuple[str, ...]
    nll: float
    marginal_nll: float | None
    aic: float
    bic: float
    n_params: int
    edf: float
    n_obs: int
    max_gradient: float
    version: str
    tables: dict[str, Any]


def to_record(fit: Fit) -> Record:
    """The fit's record, with every table made."""
    stored, options = fit.optimum.stored, fit.options
    return Record(
        schema=SCHEMA,
        fitted_schema=1 if stored is not None and stored.correctable else SCHEMA,
        stock=fit.stock,
        indices=fit.indices,
        options=options,
        implied={name: v for name, v in fit.optimum.options.items() if name not in options},
        formulas=fit.formulas,
        converged=fit.converged,
        accepted=fit.accepted,
        message=fit.message,
        warnings=fit.warnings,
        nll=fit.nll,
        marginal_nll=fit.marginal_nll,
        aic=fit.aic,
        bic=fit.bic,
        n_params=fit.n_params,
        edf=fit.edf,
        n_obs=fit.n_obs,
        max_gradient=fit.max_gradient,
        version=fit.version,
        tables=fit.all_tables(),
    )


def from_record(saved: Mapping[str, object]) -> Fit:
    """The fit that a record of this schema, or of an earlier one, describes."""
    record = cast(Record, {"schema": 1, **saved})
    if record["schema"] > SCHEMA:
        raise DataError(f"it is from version {record['version']}, which is newer. Upgrade")
    for schema in range(record["schema"], SCHEMA):
        record = MIGRATIONS[schema](record)
    tables = dict(record["tables"])
    stored = Stored(
        params=tables["params"],
        h=tables["hyperparameters"],
        states=tables.get("latent"),
        nll=record["nll"],
        last_ssb=float(tables["outputs"]["ssb"][-1]),
        max_gradient=record["max_gradient"],
        converged=record["converged"],
        version=record["version"],
        correctable=record["fitted_schema"] < SCHEMA,
    )
    options = {**record["options"], **record["implied"]}
    notes = [text for text in record["warnings"] if text.endswith(_FISHED_THROUGH)]
    return Fit(
        stock=record["stock"],
        converged=record["converged"],
        accepted=record["accepted"],
        message=record["message"],
        warnings=tuple(record["warnings"]),
        nll=record["nll"],
        marginal_nll=record["marginal_nll"],
        aic=record["aic"],
        bic=record["bic"],
        n_params=record["n_params"],
        edf=record["edf"],
        n_obs=record["n_obs"],
        max_gradient=record["max_gradient"],
        version=record["version"],
        optimum=Optimum(record["stock"], record["indices"], options, stored, notes),
        _options=record["options"],
        _formulas=record["formulas"],
        _tables=tables,
    )


def from_first_pickle(state: Mapping[str, Any]) -> Fit:
    """A fit pickled under schema 1, which has a solution and only the tables that were made."""
    fields = {name.lstrip("_"): value for name, value in state.items()}
    if (solution := fields.pop("solution", None)) is not None:
        stock, options = fields["stock"], dict(fields["options"])
        options |= {"zero_years": "missing"} if len(_zero_years(stock, options)) else {}
        model = build_model(stock, fields["indices"], options)
        fit = Fit.assemble(stock, fields["indices"], model, solution, (), ())
        made = {"params": fit.params, "outputs": fit.outputs, "residuals": fit.residuals()}
        fields["tables"] = made | {"hyperparameters": solution.h} | fields["tables"]
    return from_record(fields)


def _zero_years(stock: AnyStock, options: Mapping[str, object]) -> IntArray:
    """The years that schema 1 fished through, though their catch is all zeros."""
    if not isinstance(stock, Stock) or options.get("zeros", "missing") != "missing":
        return np.empty(0, np.int64)
    catch = stock.array("catch_n")
    return stock.years[(catch == 0).any(axis=1) & ~(catch > 0).any(axis=1)]


def _from_first(old: Record) -> Record:
    """Schema 1 fished through years of zero catch, and misscaled residuals that had weights."""
    record = cast(Record, {**old, "fitted_schema": 1, "accepted": None, "implied": {}})
    stock = record["stock"]
    if not isinstance(stock, Stock):
        return record
    if len(empty := _zero_years(stock, record["options"])):
        record["implied"] = {"zero_years": "missing"}
        listed = ", ".join(map(str, empty))
        record["warnings"] = (
            *record["warnings"],
            f"This fit has ordinary fishing in {listed}, {_FISHED_THROUGH}",
        )
    table: pd.DataFrame = record["tables"]["residuals"]
    misfit = np.log(table.observed / table.fitted)
    if not np.allclose(table.standardized, misfit / table.sd, equal_nan=True):
        model = build_model(stock, record["indices"], {**record["options"], **record["implied"]})
        z = model.parameters.working(record["tables"]["params"].to_numpy()[: len(model.parameters)])
        sd = model.residuals(z)["sd"]
        table = table.assign(sd=sd, standardized=misfit / sd)
        record["tables"] = {**record["tables"], "residuals": table}
    return record


# Each takes a record of its schema to the next.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_first}
