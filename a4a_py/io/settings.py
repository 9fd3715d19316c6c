"""What tables of numbers do not hold: stock.toml, indices.toml and a workbook's settings sheet."""

import json
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path

from a4a_py.data.fields import SETTINGS
from a4a_py.data.grid import age_pair
from a4a_py.data.index import KINDS
from a4a_py.data.stock import Stock
from a4a_py.errors import DataError
from a4a_py.io.numerals import Cell, cell_text, normal_name
from a4a_py.io.text import find_file, quote, read_toml, warn

INDEX_SETTINGS = ("timing", "kind", "age_range", "name", "plusgroup")
MISSPELT = 0.7  # the likeness of fbr to fbar passes this: settings have few and short names
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def stock_settings(folder: Path, *stems: str) -> dict[str, object]:
    """The settings in the first of `stems` that is a TOML file in `folder`, or in stock.toml."""
    for stem in (*stems, "stock"):
        if path := find_file(folder, f"{stem}.toml"):
            return _checked(read_toml(path).items(), str(path))
    return {}


def sheet_settings(rows: list[list[Cell]], source: str) -> dict[str, object]:
    """The settings on a sheet that has a name and its value, or values, on each row."""
    pairs: list[tuple[str, object]] = []
    units = {}
    for row in rows:
        filled: list[Cell] = [cell for cell in row if cell != ""]
        key, values = normal_name(filled[0]), [cell_text(cell) for cell in filled[1:]]
        if key.startswith("units_"):
            units[key.removeprefix("units_")] = " ".join(values)
        elif key == "name" or (values and values != ["value"]):
            pairs.append((key, values if len(values) > 1 else "".join(values)))
    return _checked([*pairs, ("units", units)], source)


def _checked(pairs: Iterable[tuple[str, object]], source: str) -> dict[str, object]:
    settings = _known(pairs, (*SETTINGS, "minfbar", "maxfbar", "fleets"), source)
    if "minfbar" in settings or "maxfbar" in settings:
        settings.setdefault("fbar", (settings.pop("minfbar", None), settings.pop("maxfbar", None)))
    if "fbar" in settings:
        settings["fbar"] = age_pair(settings["fbar"], f"{source}: fbar")
    if "plusgroup" in settings:
        word = str(settings["plusgroup"]).strip().lower()
        if word not in _TRUTH:
            raise DataError(f"{source}: plusgroup must be true or false; got {quote(word)}.")
        settings["plusgroup"] = _TRUTH[word]
    names = settings.get("fleets", [])
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise DataError(f'{source}: fleets must be a list of names, such as ["A", "B"].')
    if isinstance(settings.get("name"), int):
        settings["name"] = str(settings["name"])
    if not isinstance(settings.get("name", ""), str):
        raise DataError(f"{source}: name must be text; got {quote(settings['name'])}.")
    return settings


def _known(
    pairs: Iterable[tuple[str, object]], valid: Iterable[str], source: str
) -> dict[str, object]:
    """The valid settings. A misspelt one is an error, and any other is ignored with a warning."""
    names = {name.replace("_", ""): name for name in valid}
    settings = {}
    for key, value in pairs:
        bare = normal_name(key).replace("_", "")
        if names.get(bare) in settings:
            raise DataError(f"{source}: {names[bare]} is given twice.")
        if bare in names:
            settings[names[bare]] = value
        elif close := get_close_matches(bare, names, 1, MISSPELT):
            raise DataError(f"{source}: unknown setting {quote(key)}. Is it {names[close[0]]!r}?")
        else:
            warn(f"{source}: {quote(key)} is ignored. The settings are {', '.join(valid)}.")
    return settings


def index_settings(folder: Path) -> dict[str, dict[str, object]]:
    """From a folder's indices.toml, if it has one: each setting as a dict by index name."""
    layer: dict[str, dict[str, object]] = {}
    if path := find_file(folder, "indices.toml"):
        for name, table in read_toml(path).items():
            if not isinstance(table, dict):
                raise DataError(f'{path}: {quote(name)} must be under a heading ["index name"].')
            for key, value in _known(table.items(), INDEX_SETTINGS, str(path)).items():
                if key == "kind" and (value := normal_name(str(value))) not in KINDS:
                    raise DataError(f"{path}: kind is {quote(value)}; use {', '.join(KINDS)}.")
                if key == "name" and not isinstance(value, str):
                    raise DataError(f"{path}: name must be text; got {quote(value)}.")
                layer.setdefault(key, {})[name] = value
    return layer


def stock_toml(stock: Stock) -> str:
    """The text of a stock's stock.toml."""
    text = toml_entries({"name": stock.name, "fbar": stock.fbar, "plusgroup": stock.plusgroup})
    text += toml_entries({"fleets": list(stock.fleets)} if stock.fleets else {})
    return text + ("\n[units]\n" + toml_entries(stock.units) if stock.units else "")


def indices_toml(tables: Mapping[str, Mapping[str, object]]) -> str:
    """The text of an indices.toml, from the settings of each index."""
    parts = [f"[{toml_literal(name)}]\n{toml_entries(table)}" for name, table in tables.items()]
    return "\n".join(["# What survey.dat cannot say of each index.\n", *parts])


def toml_entries(table: Mapping[str, object]) -> str:
    """Lines of `key = value`."""
    return "".join(f"{key} = {toml_literal(value)}\n" for key, value in table.items())


def toml_literal(value: object) -> str:
    """JSON's text, booleans and lists are TOML's too, but for a few unescaped characters."""
    text = json.dumps(value, ensure_ascii=False)
    return re.sub("[\x7f\ufeff\u200b]", lambda match: f"\\u{ord(match[0]):04x}", text)
