"""Formulas and options of `fit` from a TOML file, and covariates from a table."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from a4a_py.errors import DataError
from a4a_py.io.csv.table import read_table
from a4a_py.io.text import PathLike, read_toml

_AXES = ("year", "age", "size", "sex")


def read_model_file(path: PathLike) -> dict[str, Any]:
    """The file's keys as options. `covariates` names a table, relative to the file."""
    options = read_toml(path)
    for name in ("stock", "indices"):
        if name in options:
            raise DataError(f"{path}: {name} is not an option. Name the data on the command line.")
    if isinstance(options.get("covariates"), str):
        options["covariates"] = read_covariates(Path(path).parent / options["covariates"])
    return options


def read_covariates(path: PathLike) -> pd.DataFrame:
    """A table with a year, perhaps an age, size or sex, and numeric covariates beside them.

    Names are in lower case, with `_` for spaces and dots.
    """
    table = read_table(path, required=["year"])
    columns: dict[str, Any] = {
        name: table.texts(name, required=True)
        if name == "sex"
        else table.numbers(name, required=name in _AXES)
        for name in table.columns
    }
    if set(columns) <= set(_AXES):
        raise DataError(f"{path} has no covariate, only {', '.join(columns)}.")
    return pd.DataFrame(columns)
