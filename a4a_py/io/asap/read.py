"""The stock and the indices of an ASAP 3 file. Its rows at age give only proportions."""

from pathlib import Path

import numpy as np
import pandas as pd

from a4a_py.arrays import Array, IntArray
from a4a_py.data import grid
from a4a_py.errors import DataError
from a4a_py.io.asap.file import AsapFile, Block
from a4a_py.io.assemble import Field, FoundIndex, FoundStock, IndexSettings, Locate
from a4a_py.io.text import warn


def _locate(file: AsapFile, block: Block) -> Locate:
    def locate(year: int | None, _: int | None) -> str:
        row = 0 if year is None or year not in file.years else year - file.years[0]
        return f"{file.path}, line {block.lines[row, 0]}"

    return locate


def _field(file: AsapFile, block: Block, values: Array | None = None) -> Field:
    table = grid.frame(block.values if values is None else values, file.years, file.ages)
    return Field(table, _locate(file, block))


def _scaled(shares: Array, totals: Array, weights: Array | float) -> Array:
    """Numbers in these proportions, whose sums by `weights` are the totals. Else missing."""
    sums = np.where(shares > 0, shares * weights, 0.0).sum(axis=1)
    usable = (totals > 0) & (sums > 0)
    factor = np.where(usable, totals / np.where(usable, sums, 1.0), np.nan)
    return np.where(shares >= 0, shares, np.nan) * factor[:, None]


def _caught(file: AsapFile, rows: Block, weights: Block, ages: IntArray, name: str) -> Field:
    """A fleet's landings or discards in numbers. A total of 0 is none, and one below 0 unknown."""
    fished, totals = (file.ages >= ages[0]) & (file.ages <= ages[1]), rows.values[:, -1]
    numbers = np.zeros(weights.values.shape)
    numbers[:, fished] = _scaled(rows.values[:, :-1][:, fished], totals, weights.values[:, fished])
    numbers[totals == 0] = 0
    if len(years := file.years[(totals > 0) & np.isnan(numbers[:, fished]).all(axis=1)]):
        warn(
            f"{file.path}: {name!r} has a total and no ages or weights in "
            f"{', '.join(map(str, years))}, so its catch at age is missing then."
        )
    return _field(file, rows, numbers)


def find_stock(path: Path) -> FoundStock:
    """The stock, with a fleet for each of the file's. Stock weights are those of the SSB."""
    file, fleets = AsapFile(path), {}
    for i, name in enumerate(file.fleet_names):
        landed, dead = (file.weights[pointer] for pointer in file.pointers[2 * i : 2 * i + 2])
        kept = _caught(file, file.landings[i], landed, file.fleet_ages[i], name)
        fleets[name] = {"catch_n": kept, "catch_wt": _field(file, landed)}
        if (file.discards[i].values[:, -1] > 0).any():
            fleets[name] = {
                "landings_n": kept,
                "landings_wt": _field(file, landed),
                "discards_n": _caught(file, file.discards[i], dead, file.fleet_ages[i], name),
                "discards_wt": _field(file, dead),
            }
    when = np.full(file.m.values.shape, file.spawning_time.values[0])
    spawning = Field(
        grid.frame(when, file.years, file.ages),
        lambda year, age: f"{path}, line {file.spawning_time.lines[0]}",
    )
    fields = {
        "stock_wt": _field(file, file.weights[file.pointers[-2]]),
        "m": _field(file, file.m),
        "mat": _field(file, file.mat),
        "harvest_spwn": spawning,
        "m_spwn": spawning,
    }
    if file.is_fecundity:
        warn(f"{path} gives fecundity at age, which is read as stock_wt with a maturity of 1.")
        fields |= {"stock_wt": fields["mat"], "mat": _field(file, file.mat, np.ones(when.shape))}
    if not file.is_plain_fbar:
        warn(f"{path} weights its average F by numbers or biomass, and Fbar is a plain mean.")
    settings = {"name": path.stem, "fbar": file.fbar, "plusgroup": True}
    if len(fleets) == 1:
        return FoundStock(str(path), fields | fleets[file.fleet_names[0]], settings)
    return FoundStock(str(path), fields, settings, fleets=fleets)


def find_indices(path: Path) -> list[FoundIndex]:
    """The indices that the file uses."""
    file = AsapFile(path)
    if unused := [name for name, used in zip(file.index_names, file.used, strict=True) if not used]:
        warn(f"{path} does not use {', '.join(unused)}, which is left out.")
    if not file.used.any():
        raise DataError(f"{path} has no index in use.")
    return [_index(file, int(i)) for i in np.flatnonzero(file.used)]


def _index(file: AsapFile, i: int) -> FoundIndex:
    name, rows, (low, high) = file.index_names[i], file.indices[i], file.index_ages[i].tolist()
    if low > high:
        raise DataError(f"{file.path}: {name!r} starts at age {low}, and ends at {high}.")
    month = float(file.months.values[i])
    if month != -1 and not 1 <= month <= 13:
        line = file.months.lines[i]
        raise DataError(f"{file.path}, line {line}: a month is 1 to 12, or -1; got {month:g}.")
    settings: IndexSettings = {"timing": 0.5 if month == -1 else (month - 1) / 12}
    totals = np.where(rows.values[:, 1] > 0, rows.values[:, 1], np.nan)
    weights = file.weights[file.index_pointers[i]].values[:, low - 1 : high]
    values: pd.DataFrame | pd.Series = pd.Series(totals, file.years)
    if file.by_age[i] or low == high:
        shares = rows.values[:, 2 + low : 3 + high] if low < high else np.ones(weights.shape)
        if file.ages_in_weight[i] and low < high:
            shares = np.where(shares > 0, shares / np.where(weights > 0, weights, np.nan), shares)
        numbers = _scaled(shares, totals, weights if file.total_in_weight[i] else 1.0)
        values = grid.frame(numbers, file.years, file.ages[low - 1 : high])
    else:
        biomass = "fishable_biomass" if file.linked[i] else "biomass"
        settings["kind"] = biomass if file.total_in_weight[i] else "total_numbers"
        settings["age_range"] = low, high
        warn(
            f"{file.path}: {name!r} has no proportions at age, and is read as {settings['kind']} "
            f"over ages {low}-{high}, without a selectivity or weights of its own."
        )
    seen = values.dropna(how="all").index
    values = values.loc[seen[0] : seen[-1]] if len(seen) else values
    return FoundIndex(name, values, _locate(file, rows), settings)
