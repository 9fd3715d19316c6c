"""The text of a stock's ICES files."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.data.fields import BIOLOGY, CATCH_FIELDS
from a4a_py.data.index import Index
from a4a_py.data.stock import Stock
from a4a_py.errors import DataError
from a4a_py.io.ices.files import MATRIX
from a4a_py.io.ices.folder import ROLES, fleet_labels
from a4a_py.io.settings import indices_toml, stock_toml


def file_texts(stock: Stock, indices: dict[str, Index]) -> dict[str, str]:
    """The name and text of each file of a stock: as SAM reads them, with an index file for FLR."""
    title = " ".join(stock.name.split()) or "stock"
    if stock.fleets:
        texts = _matrices(title, stock, BIOLOGY)
        for label, fleet in zip(fleet_labels([*stock.fleets]), stock.fleets.values(), strict=True):
            texts |= _matrices(title, fleet, CATCH_FIELDS, f"_{label}")
    else:
        texts = _matrices(title, stock, stock.fields)
        listed = [name for name in texts if name not in ("lf.dat", "cnvar.dat")]
        texts["index.dat"] = "\n".join([title, "1", *listed]) + "\n"
    texts["stock.toml"] = stock_toml(stock)
    return texts | (_index_texts(title, indices) if indices else {})


def _matrices(title: str, stock: Stock, fields: Collection[str], end: str = "") -> dict[str, str]:
    arrays = {field: stock.array(field) for field in stock.fields if field in fields}
    if "landings_n" in arrays and "discards_n" in arrays:
        total = arrays["landings_n"] + arrays["discards_n"]
        arrays["landed_fraction"] = arrays["landings_n"] / np.where(total == 0, np.nan, total)
        arrays["landed_fraction"][total == 0] = 1
    texts = {}
    for role, values in arrays.items():
        code, endings = ROLES[role]
        rows = len(stock.years)
        if role not in BIOLOGY and np.isnan(values[stock.years > stock.last_catch_year]).all():
            rows = stock.last_catch_year - stock.years[0] + 1
        texts[f"{endings.split()[0]}{end}.dat"] = _matrix_text(
            f"{title}: {role}", max(code, 0), values[:rows], stock.years[:rows], stock.ages
        )
    return texts


def _index_texts(title: str, indices: dict[str, Index]) -> dict[str, str]:
    values: dict[str, tuple[Index, Array]] = {}
    variances, beside = {}, {}
    for name, index in indices.items():
        if name != name.rstrip(",;").strip() or re.search(
            r"[\n\r]|^[-+0-9.,;\s]+[,;\s][-+0-9.]+$", name
        ):
            raise DataError(f"An ICES survey file cannot hold the name {name!r}. Rename the index.")
        written = name
        # SAM finds a survey by the letter that starts its line. indices.toml has the true name.
        while not re.match("[A-Za-z]", written) or (
            written != name and written in [*indices, *values]
        ):
            written = f"survey_{written}"
        values[written] = index, index.array()
        if (variance := index.variance_array()) is not None:
            variances[written] = index, variance
        settings: dict[str, object] = {} if written == name else {"name": name}
        settings |= {"plusgroup": True} if index.plusgroup else {}
        if index.kind != "numbers":
            settings["kind"] = index.kind
            settings |= {"age_range": index.age_range} if index.age_range else {}
        if settings:
            beside[written] = settings
    texts = {
        "survey.dat": _surveys_text(f"{title}: surveys", values),
        "indices.toml": indices_toml(beside),
    }
    if variances:
        texts["variance.dat"] = _surveys_text(f"{title}: survey variances", variances)
    return texts


def _row(values: Array) -> str:
    return " ".join("-1" if np.isnan(x) else repr(x).removesuffix(".0") for x in values.tolist())


def _matrix_text(title: str, code: int, values: Array, years: IntArray, ages: IntArray) -> str:
    """A matrix file in layout 1, with -1 for missing values."""
    head = [title, f"1 {code}", f"{years[0]} {years[-1]}", f"{ages[0]} {ages[-1]}", str(MATRIX)]
    return "\n".join([*head, *map(_row, values)]) + "\n"


def _surveys_text(title: str, surveys: Mapping[str, tuple[Index, Array]]) -> str:
    """A survey file with an effort of 1, from each name's Index and the values to write."""
    lines = [title, str(100 + len(surveys))]
    for name, (index, values) in surveys.items():
        ages = index.age_range if index.kind == "numbers" and index.age_range else (-1, -1)
        lines += [name, f"{index.years[0]} {index.years[-1]}"]
        lines += [f"1 1 {index.timing!r} {index.timing!r}", f"{ages[0]} {ages[1]}"]
        lines += [f"1 {_row(np.atleast_1d(row))}" for row in values]
    return "\n".join(lines) + "\n"
