"""F, catch, landings and discards by fleet, for a stock that has several."""

from __future__ import annotations

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.biology.cycle import Outcome, Year

PARTS = ("f", "catch", "retained", "discards")
_ROUNDING = 1e-12


def fleet_columns(gears: tuple[str, ...], year: Year, outcome: Outcome) -> dict[str, Array]:
    """Columns such as "catch:trawl", summed over each fleet's gears. One fleet has none."""
    fleets = list(dict.fromkeys(gears))
    if len(fleets) < 2:
        return {}
    catch, retained = year.by_gear(outcome)
    discards = np.where(catch > (1 + _ROUNDING) * retained, catch - retained, 0.0)
    parts = year.gear_f + 0 * catch, catch, retained, discards
    return {
        f"{name}:{fleet}": values[..., np.array(gears) == fleet].sum(axis=-1)
        for fleet in fleets
        for name, values in zip(PARTS, parts, strict=True)
    }


def fleets_of(table: pd.DataFrame) -> list[str]:
    """The fleets that have columns in a table of advice."""
    return [name.removeprefix("f:") for name in table if name.startswith("f:")]


def by_fleet(table: pd.DataFrame) -> pd.DataFrame:
    """Those columns with a row for each of the table's rows and each fleet."""
    fleets = fleets_of(table)
    index = pd.MultiIndex.from_product([table.index, fleets], names=[table.index.name, "fleet"])
    columns = {part: table[[f"{part}:{fleet}" for fleet in fleets]] for part in PARTS}
    return pd.DataFrame({k: v.to_numpy(float).ravel() for k, v in columns.items()}, index)
