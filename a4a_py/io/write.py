"""Write a stock and its indices, in forms that `read_stock` reads back unchanged."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from a4a_py.atomic import together, write_atomic
from a4a_py.data.index import Index, as_indices
from a4a_py.data.size import SizeStock
from a4a_py.data.size_index import SizeIndex
from a4a_py.data.stock import Stock
from a4a_py.errors import DataError, OptionError
from a4a_py.io.csv import indices as csv_indices
from a4a_py.io.csv import stock as csv_stock
from a4a_py.io.csv.sheets import WORKBOOK_SUFFIXES
from a4a_py.io.csv.size import is_size_folder, write_size_folder
from a4a_py.io.ices import folder as ices
from a4a_py.io.ices.write import file_texts
from a4a_py.io.settings import index_settings, stock_toml
from a4a_py.io.text import PathLike
from a4a_py.tables import write_csv, write_xlsx

_Survey = Index | SizeIndex
FORMATS = ("csv", "xlsx", "ices")


def write_stock(
    path: PathLike,
    stock: Stock | SizeStock,
    indices: _Survey | Iterable[_Survey] | Mapping[str, _Survey] | None = None,
    *,
    format: Literal["csv", "xlsx", "ices"] | None = None,
) -> Path:
    """Write a stock, and its indices if they are given. Returns the path to read them from.

    - "csv": a folder with stock.csv, stock.toml and indices.csv. A `SizeStock` has only this form.
    - "xlsx": one workbook with the sheets stock, indices and settings.
    - "ices": a folder with cn.dat, survey.dat and the rest, for SAM and FLR.

    The default is "xlsx" if `path` ends in .xlsx, and else "csv". Files of the same names are
    replaced. A folder that has other files which would be read with the new ones is refused.

    >>> import tempfile
    >>> import a4a_py as a4a
    >>> data = a4a.datasets.simulated_stock()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = a4a.write_stock(folder, data.stock, data.indices, format="ices")
    ...     a4a.read_stock(path) == data.stock, a4a.read_indices(path) == data.indices
    (True, True)
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"write_stock takes the path first; got a {type(path).__name__}.")
    target = Path(os.path.expanduser(path))
    is_workbook = target.suffix.lower() in WORKBOOK_SUFFIXES
    form = format or ("xlsx" if is_workbook else "csv")
    if form not in FORMATS:
        raise OptionError(f"format must be 'csv', 'xlsx' or 'ices'; got {format!r}.")
    if form != "xlsx" and (is_workbook or target.suffix.lower() == ".csv" or target.is_file()):
        raise OptionError(f"The {form} format is a folder of files, and {path} names a file.")
    named = as_indices(indices)
    if not isinstance(stock, Stock):
        return _write_size_stock(target, stock, named, form)
    for name, index in named.items():
        if not isinstance(index, Index) or not len(index.years):
            raise DataError(f"index {name!r} is empty, or is not an Index by age. Leave it out.")
    if form == "xlsx":
        sheets = {"stock": stock.to_frame(), "settings": _settings_table(stock)}
        if named:
            sheets["indices"] = _indices_table(named)
        return write_xlsx(sheets, target if is_workbook else target / "stock.xlsx")
    if form == "ices":
        texts, tables = file_texts(stock, named), {}
    else:
        texts, tables = {"stock.toml": stock_toml(stock)}, {"stock.csv": stock.to_frame()}
        if named:
            tables["indices.csv"] = _indices_table(named)
    _check_folder(target, {*texts, *tables}, form, bool(named))
    with together():
        for name, table in tables.items():
            write_csv(table, target / name)
        for name, text in texts.items():
            write_atomic(target / name, text)
    return target


def _write_size_stock(
    target: Path, stock: object, indices: dict[str, SizeIndex], form: str
) -> Path:
    if not isinstance(stock, SizeStock):
        raise OptionError(f"write_stock needs a Stock or SizeStock; got a {type(stock).__name__}.")
    if form != "csv":
        raise OptionError(f"A stock by size is written as a CSV folder, not as {form}.")
    _check_folder(target, set(), "size", False)
    write_size_folder(target, stock, indices)
    return target


def _check_folder(folder: Path, names: set[str], form: str, with_indices: bool) -> None:
    """Refuse to leave older files that a reader would mix with the new ones, or prefer."""
    if not folder.is_dir():
        return
    stale = list(csv_stock.stock_files(folder).values())
    if form != "size" and is_size_folder(folder):
        stale.append(folder / "biology.csv")
    if form == "ices":
        stale += ices.stale_files(folder, names, indices=with_indices)
    if with_indices:
        stale += csv_indices.index_files(folder)
        stale += [folder / "indices.toml"] * bool(index_settings(folder))
    if others := sorted({file.name for file in stale} - names):
        raise OptionError(
            f"{folder} already has {', '.join(others)}, which would be read with or in place of "
            "this stock. Remove that, or write to another folder."
        )


def _indices_table(indices: dict[str, Index]) -> pd.DataFrame:
    parts = []
    for name, index in indices.items():
        ages: list[int | str] = ["all"]
        if index.ages is not None and index.kind == "numbers":
            ages = index.ages.tolist()
            ages[-1] = f"{ages[-1]}+" if index.plusgroup else ages[-1]
        elif index.age_range:
            ages = ["{}-{}".format(*index.age_range)]
        variance = index.variance_array()
        columns = {
            "index": name,
            "year": np.repeat(index.years, len(ages)),
            "age": pd.Series(ages * len(index.years), dtype=object),
            "value": index.array().ravel(),
            "timing": index.timing,
            "kind": index.kind,
            "variance": np.nan if variance is None else variance.ravel(),
        }
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    return table.drop(columns=["variance"] if table["variance"].isna().all() else [])


def _settings_table(stock: Stock) -> pd.DataFrame:
    settings = {
        "name": stock.name,
        "minfbar": stock.fbar[0],
        "maxfbar": stock.fbar[1],
        "plusgroup": stock.plusgroup,
        **{f"units {field}": label for field, label in stock.units.items()},
    }
    return pd.DataFrame({"setting": list(settings), "value": list(settings.values())})
