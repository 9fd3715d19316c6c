"""The result of `assess` as a folder, and a fit's options as a model file."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from functools import reduce
from pathlib import Path

import pandas as pd

from a4a_py.assessing.result import Assessment, is_plain, prior_text
from a4a_py.atomic import together, write_atomic
from a4a_py.fitting.result import Fit
from a4a_py.io.results import write_results
from a4a_py.io.settings import toml_literal
from a4a_py.io.text import PathLike
from a4a_py.io.write import write_stock
from a4a_py.solver.priors import Prior
from a4a_py.tables import write_csv

COVARIATES, DATA = "covariates.csv", "data"


def model_toml(
    fit: Fit, reading: Mapping[str, object] | None = None, implied: Collection[str] = ()
) -> str:
    """The text that `read_model_file` turns into the fit's options, and these of the readers.

    Options that are `implied` by the data's own files are left out.
    """
    options = {**(reading or {}), **{k: v for k, v in fit.options.items() if k not in implied}}
    if options.get("mode") == "assessment":
        del options["mode"]
    if "covariates" in options:
        options["covariates"] = COVARIATES
    lines = [f"# {name} cannot be written here." for name in options if not is_plain(options[name])]
    plain = {name: value for name, value in options.items() if is_plain(value)}
    tables = {name: value for name, value in plain.items() if isinstance(value, Mapping)}
    lines += [f"{name} = {_literal(value)}" for name, value in plain.items() if name not in tables]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *_entries(table)]
    return "\n".join([*lines, ""])


def _entries(table: Mapping[object, object]) -> list[str]:
    return [f"{toml_literal(str(key))} = {_literal(value)}" for key, value in table.items()]


def _literal(value: object, absent: str = "inf") -> str:
    """TOML has no None, so an open bound is infinite."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return f"{{{', '.join(_entries(value))}}}"
    if isinstance(value, list | tuple):
        parts = [_literal(each, "inf" if at else "-inf") for at, each in enumerate(value)]
        return f"[{', '.join(parts)}]"
    if value is None or isinstance(value, float):
        return absent if value is None else repr(value)
    return toml_literal(prior_text(value) if isinstance(value, Prior) else value)


def write_assessment(
    result: Assessment,
    folder: PathLike,
    reading: Mapping[str, object] | None = None,
    implied: Collection[str] = (),
) -> None:
    """Write everything but the report. Data that had to be cut are written as they were fitted."""
    out, fit = Path(os.path.expanduser(folder)), result.fit
    with together():
        write_results(fit, out)
        fit.save(out / "fit.a4a")
        write_atomic(out / "assessment.txt", result.summary() + "\n")
        write_csv(result.candidates, out / "candidates.csv", index=True)
        text = model_toml(fit) if result.preparation else model_toml(fit, reading, implied)
        if result.preparation:
            write_stock(out / DATA, fit.stock, fit.indices)  # type: ignore[arg-type]
            text = f"# The indices were cut to the stock. Fit this to the folder {DATA}.\n{text}"
        write_atomic(out / "model.toml", text)
        if "covariates" in fit.options:
            write_csv(_covariates(fit.options["covariates"]), out / COVARIATES)


def _covariates(given: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A fit's long table for each covariate, as the one table that `read_covariates` takes."""
    tables = [table.rename(columns={"value": name}) for name, table in given.items()]
    return reduce(_joined, sorted(tables, key=lambda table: -table.shape[1]))


def _joined(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    return left.merge(right, "outer" if left.columns.isin(right.columns).any() else "cross")
