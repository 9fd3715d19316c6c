"""Formulas and options of `fit` from a TOML file, and covariates from a table."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from a4a_py.errors import DataError
from a4a_py.io.csv.table import read_table
from a4a_py.io.preparation import STEPS
from a4a_py.io.text import PathLike, read_toml

_READING = (
    *("select", "ages", "fbar", "plusgroup", "timing", "kind", "cap_proportions", "sam"),
    *("growth", "weight", "sex_ratio", "mat", *STEPS),
)
_AXES = ("year", "age", "size", "sex")


class ModelFile(NamedTuple):
    """A file's keys by what takes them: the readers, `fit`, `catch_options` and `Fit.accept`."""

    reading: dict[str, object]
    fitting: dict[str, object]
    advice: dict[str, object]
    accept: bool


def read_model_file(path: PathLike) -> ModelFile:
    """The file's keys as options, with any files that they name relative to it. Or SAM's .cfg."""
    if Path(path).suffix.lower() == ".cfg":
        return ModelFile({"sam": str(Path(path).resolve())}, {}, {}, False)
    options = read_toml(path)
    for name in ("correct_sums", "sam"):
        if isinstance(options.get(name), str):
            options[name] = str(Path(path).resolve().parent / options[name])
    for name in ("stock", "indices"):
        if name in options:
            raise DataError(f"{path}: {name} is not an option. Name the data on the command line.")
    if isinstance(options.get("covariates"), str):
        options["covariates"] = read_covariates(Path(path).parent / options["covariates"])
    advice, accept = options.pop("advice", {}), options.pop("accept", False)
    if not isinstance(advice, dict) or not isinstance(accept, bool):
        raise DataError(f"{path}: advice must be a table, [advice], and accept true or false.")
    reading = {name: options.pop(name) for name in _READING if name in options}
    return ModelFile(reading, options, advice, accept)


def read_covariates(path: PathLike) -> pd.DataFrame:
    """A table with a year, perhaps an age, size or sex, and numeric covariates beside them.

    Names are in lower case, with `_` for spaces and dots.
    """
    table = read_table(path, required=["year"])
    columns: dict[str, object] = {
        name: table.texts(name, required=True)
        if name == "sex"
        else table.numbers(name, required=name in _AXES)
        for name in table.columns
    }
    if set(columns) <= set(_AXES):
        raise DataError(f"{path} has no covariate, only {', '.join(columns)}.")
    return pd.DataFrame(columns)
