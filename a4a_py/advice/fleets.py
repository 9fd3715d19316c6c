"""F, catch, landings and discards by fleet, for a stock that has several."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.biology.cycle import Outcome, Year
from a4a_py.data.protocol import catch_at_age
from a4a_py.errors import OptionError
from a4a_py.fitting.result import Fit
from a4a_py.models.choices import Choices
from a4a_py.models.dynamics import Dynamics

PARTS = ("f", "catch", "retained", "discards")
_ROUNDING = 1e-12


def own_weights(fit: Fit, dynamics: Dynamics, choices: Choices) -> tuple[Array, ...]:
    """Each fleet's catch weights by age, in each of the `early` cycles and then the usual one.

    A cycle has only the fleets' mean, which is a fleet's own when it fishes alone. One that cannot,
    for it takes no age in Fbar, has what the others leave of the mean.
    """
    stock, model, found = catch_at_age(fit.stock), fit.optimum.model, {}
    if stock is None or not stock.fleets:
        return ()
    for gear, name in enumerate(dynamics.fleets):
        alone = replace(choices, notes=[], shares={n: float(n == name) for n in dynamics.fleets})
        with suppress(OptionError):
            own = model.dynamics(fit.optimum.z[None], alone)
            found[gear] = [cycle.catch_weight[0] for cycle in (*own.early, own.cycle)]
    known, tables = np.isin(np.arange(len(dynamics.fleets)), list(found)), []
    for t, cycle in enumerate((*dynamics.early, dynamics.cycle)):
        rates = Year(cycle, dynamics.status_quo).gear_f[0, :, None] * cycle.death[0]
        table = np.zeros(rates.shape)
        table[known] = [weights[t] for weights in found.values()]
        left = rates.sum(axis=0) * cycle.catch_weight[0] - (rates * table).sum(axis=0)
        table[~known] = np.maximum(left, 0.0) / np.maximum(rates[~known].sum(axis=0), 1e-12)
        tables.append(table)
    return tuple(tables)


def fleet_columns(
    gears: tuple[str, ...], year: Year, outcome: Outcome, weights: Array | None
) -> dict[str, Array]:
    """Columns such as "catch:trawl", summed over each fleet's gears. One fleet has none."""
    fleets = list(dict.fromkeys(gears))
    if len(fleets) < 2:
        return {}
    catch, retained = year.by_gear(outcome)
    if weights is not None:
        numbers = outcome.exposed / np.maximum(year.cycle.catch_weight[..., None, :], 1e-300)
        catch = year.gear_f * (numbers * year.cycle.death * weights).sum(axis=-1)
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
