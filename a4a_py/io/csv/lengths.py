"""Catches, surveys and aged fish by length, in CSV files or a workbook."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.biology.slicing import Lengths
from a4a_py.data import grid
from a4a_py.data.by_length import ByLength, class_widths
from a4a_py.data.fields import ALL_FIELDS
from a4a_py.errors import DataError
from a4a_py.io.csv import layouts
from a4a_py.io.csv.indices import index_settings_of
from a4a_py.io.csv.sheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, Sheet, read_sheets
from a4a_py.io.csv.stock import FIELD_NAMES, pick_sheet, table_files
from a4a_py.io.csv.table import HeadedRows, find_header, to_table
from a4a_py.io.numerals import narrow, normal_name, readings
from a4a_py.io.settings import sheet_settings, stock_settings
from a4a_py.limits import MAX_FLEETS, MAX_TABLE_CELLS

_FIELDS = (*ALL_FIELDS[:-1], "stock_n")
_TABLES = {
    **dict.fromkeys(("lengths", "stock", "catch", "catch_n"), "lengths"),
    **dict.fromkeys(("indices", "surveys", "index", "survey"), "indices"),
    **dict.fromkeys(("aged", "alk"), "aged"),
}
_AXES = {
    **layouts.AXIS_ALIASES,
    **dict.fromkeys(("len", "lengths", "length_class", "size"), "length"),
    **dict.fromkeys(("survey", "name"), "index"),
    "unit": "sex",
    "quarter": "season",
}
_KNOWN = ("year", "length", "sex", "season", "index", "value", "timing", "startf", "endf")


def has_lengths(path: Path) -> bool:
    """Whether a file, or a folder's table of catches, is by length."""
    names = {name: role for name, role in _TABLES.items() if role == "lengths"}
    file = table_files(path, names).get("lengths") if path.is_dir() else path
    if file is None or file.suffix.lower() not in TEXT_SUFFIXES + WORKBOOK_SUFFIXES:
        return False
    return any(
        normal_name(sheet.name) == "lengths" or find_header(sheet, ["length"], _AXES)[1]
        for sheet in read_sheets(file)
    )


def find_lengths(path: Path) -> Lengths:
    """What a folder, a workbook or a file of catches with its folder holds."""
    folder = path if path.is_dir() else path.parent
    settings: dict[str, object] = {"name": folder.resolve().name}
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        book = read_sheets(path)
        names = {role: [n for n in _TABLES if _TABLES[n] == role] for role in _TABLES.values()}
        found = {role: pick_sheet(book, own, []) for role, own in names.items()}
        sheets = {"lengths": book[0]} | {role: sheet for role, sheet in found.items() if sheet}
        stated = pick_sheet(book, ["settings"], [])
        settings = {"name": path.stem} | (
            sheet_settings(stated.rows, stated.source) if stated else {}
        )
    else:
        wanted = {
            name: role for name, role in _TABLES.items() if path.is_dir() or role != "lengths"
        }
        files = table_files(folder, wanted) | ({} if path.is_dir() else {"lengths": path})
        if "lengths" not in files:
            raise DataError(f"{path} has no lengths.csv, with year, length and catch_n.")
        sheets = {role: read_sheets(file)[0] for role, file in files.items()}
        settings |= stock_settings(folder)
    surveys, timing = _surveys(sheets["indices"]) if "indices" in sheets else ({}, {})
    aged = _aged(sheets["aged"]) if "aged" in sheets else None
    kept = {key: value for key, value in settings.items() if key in ("fbar", "units")}
    return Lengths(str(settings["name"]), _fields(sheets["lengths"]), surveys, timing, aged, kept)


def _headed(sheet: Sheet, names: tuple[str, ...], aliases: Mapping[str, str]) -> HeadedRows:
    table = to_table(sheet, find_header(sheet, names, aliases)[0], aliases)
    table.check_spelling(names)
    return table


def _fields(sheet: Sheet) -> dict[str, ByLength]:
    table = _headed(sheet, (*_KNOWN, *_FIELDS), _AXES | FIELD_NAMES | {"number": "catch_n"})
    if "catch_n" not in table:
        return {"catch_n": _by_length(table, "value")}
    fields = {name: _by_length(table, name) for name in _FIELDS if name in table}
    return {n: own for n, own in fields.items() if n == "catch_n" or not np.isnan(own.values).all()}


def _surveys(sheet: Sheet) -> tuple[dict[str, ByLength], dict[str, float]]:
    table = _headed(sheet, _KNOWN, _AXES | {"number": "value"})
    groups = table.groups(table.names("index")) if "index" in table else {"survey": table}
    if len(groups) > MAX_FLEETS:
        raise DataError(f"{table.source} names {len(groups)} indices; the limit is {MAX_FLEETS}.")
    surveys = {name: _by_length(rows, "value") for name, rows in groups.items()}
    for name in (name for name, own in surveys.items() if own.values.shape[1] > 1):
        raise DataError(f"{table.source}: {name!r} has several seasons. Make a survey of each.")
    stated = {name: index_settings_of(rows) for name, rows in groups.items()}
    return surveys, {name: own["timing"] for name, own in stated.items() if "timing" in own}


def _label(header: str) -> float | None:
    """The length or year in a header such as 12, 12.5 or R's X12."""
    text = re.sub(r"^(?:x|l|len|length)[ ._]?|\s*(?:cm|mm|\+)$", "", narrow(header).lower())
    values = readings(text)
    return values.get(".", values.get(","))


def _cells(table: HeadedRows, column: str) -> tuple[Array, Array, Array, list[int | str]]:
    """The year, length and value of each cell, as (column, row), and those columns."""
    across = {i: x for i, header in enumerate(table.headers) if (x := _label(header)) is not None}
    columns: list[int | str] = [column]
    axes = {}
    if column not in table and across and ("year" in table) != ("length" in table):
        columns = [*across]
        axes["year" if "length" in table else "length"] = np.array([*across.values()])[:, None]
    if "year" not in axes:
        axes["year"] = table.whole_numbers("year") * 1.0
    if "length" not in axes:
        axes["length"] = table.numbers("length", required=True)
    values = np.array([table.numbers(each) for each in columns])
    for at, row in np.argwhere(values < 0):
        raise table.error(row, columns[at], "it cannot be negative. Leave a missing value empty.")
    years, lengths, _ = np.broadcast_arrays(axes["year"], axes["length"], values)
    return years, lengths, values, columns


def _by_length(table: HeadedRows, column: str) -> ByLength:
    years, lengths, values, columns = _cells(table, column)
    whole = grid.whole_labels(years.ravel(), "year", table.source).reshape(years.shape)
    span = grid.span(whole.ravel(), "year", table.source, gaps=True)
    edges = np.unique(lengths)
    widths = class_widths(edges, table.source)
    (sex, sexes), (season, seasons) = (
        pd.factorize(np.array(table.names(axis) if axis in table else [""] * len(table)))
        for axis in ("sex", "season")
    )
    shape = len(sexes), len(seasons), len(span), len(edges)
    if np.prod(shape, dtype=float) > MAX_TABLE_CELLS:
        raise DataError(f"{table.source} spans more than the limit of {MAX_TABLE_CELLS:,} cells.")
    flat = np.ravel_multi_index((sex, season, whole - span[0], edges.searchsorted(lengths)), shape)
    for at, row in np.argwhere(pd.Index(flat.ravel()).duplicated().reshape(flat.shape)):
        problem = f"year {whole[at, row]}, length {lengths[at, row]:g} appears twice."
        raise table.error(row, columns[at], problem)
    result = ByLength(np.full(shape, np.nan), tuple(map(str, sexes)), span, edges, widths)
    result.values.flat[flat.ravel()] = values.ravel()
    return result


def _aged(sheet: Sheet) -> pd.DataFrame:
    """A row for each fish, or for each length and age with the `number` of them."""
    names = ("age", "length", "sex", "year", "number")
    table = _headed(sheet, names, _AXES | {"n": "number", "value": "number", "count": "number"})
    aged = {name: table.numbers(name, required=True) for name in ("age", "length")}
    aged["number"] = table.numbers("number") if "number" in table else np.ones(len(table))
    for name, values in aged.items():
        for row in np.flatnonzero(values < 0).tolist():
            raise table.error(row, name, "it cannot be negative.")
    frame = pd.DataFrame(aged)
    if "year" in table:
        frame["year"] = table.whole_numbers("year")
    return frame.assign(sex=table.names("sex")) if "sex" in table else frame
