"""Long tables of estimates with their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.arrays import Array, IntArray
from a4a_py.errors import OptionError

try:  # From pandas 3. Its usual constructor takes a twentieth of a small fit's time.
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:
    create_dataframe_from_blocks = None

Z_95 = 1.959963984540054


@lru_cache(maxsize=16)
def _labels(names: tuple[str, ...], each: int = 1) -> pd.Index:
    """Each name so many times, which pandas is slow to make. The caller takes a copy."""
    return pd.Index(names).repeat(each)


def long_table(
    years: IntArray,
    classes: Mapping[str, np.ndarray],
    estimates: Mapping[str, Array],
    columns: Mapping[str, Mapping[str, Array]],
) -> pd.DataFrame:
    """Columns year, each class, quantity, estimate, and then `columns`, each by quantity."""
    cells = next(iter(estimates.values())).size
    table: dict[str, Any] = {
        "year": np.concatenate([years.repeat(cells // len(years))] * len(estimates))
    }
    for name, labels in classes.items():
        table[name] = np.tile(labels, len(years) * len(estimates))
    table["quantity"] = _labels(tuple(estimates), cells).array.copy()
    numbers = {"estimate": estimates, **columns}
    block = np.concatenate([each[name] for each in numbers.values() for name in estimates], None)
    block = block.reshape(len(numbers), -1)
    if classes or create_dataframe_from_blocks is None:
        return pd.DataFrame(table | dict(zip(numbers, block, strict=True)), copy=False)
    places = np.arange(2 + len(numbers))
    blocks = (
        (table["year"][None], places[:1]),
        (table["quantity"], places[1:2]),
        (block, places[2:]),
    )
    names = _labels((*table, *numbers)).copy(deep=True)
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(block.shape[1]), names)


def marked(table: pd.DataFrame, accepted: str | None) -> pd.DataFrame:
    """The table, with a column that gives the finding of an accepted fit that it rests on."""
    if accepted is not None:
        table["accepted"] = accepted
    return table


def lognormal_intervals(
    estimates: Mapping[str, Array], errors: Mapping[str, Array]
) -> dict[str, Mapping[str, Array]]:
    """The columns se_log, low and high, for 95% intervals symmetric on the log scale."""
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "se_log": errors,
            "low": {name: estimates[name] * np.exp(-Z_95 * errors[name]) for name in errors},
            "high": {name: estimates[name] * np.exp(Z_95 * errors[name]) for name in errors},
        }


def wald_intervals(estimates: pd.Series, errors: pd.Series, alpha: float) -> pd.DataFrame:
    if not isinstance(alpha, float) or not 1e-15 < alpha < 1:
        raise OptionError(f"alpha is between 0 and 1, such as 0.05 for 95%, and got {alpha!r}.")
    half = -NormalDist().inv_cdf(alpha / 2) * errors
    return pd.DataFrame({0: estimates - half, 1: estimates + half})


def class_index(classes: Mapping[str, np.ndarray]) -> pd.Index:
    """The columns of a wide table. A label that is the same for all, one sex, is left out."""
    *outer, last = classes
    levels = [name for name in outer if len(set(classes[name])) > 1]
    if not levels:
        return pd.Index(classes[last], name=last)
    return pd.MultiIndex.from_arrays([classes[n] for n in (*levels, last)], names=[*levels, last])
