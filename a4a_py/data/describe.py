"""What can be said of data by age before any model: gaps, zeros and how well cohorts track."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

MIN_PAIRS = 4  # a correlation of fewer says nothing


def logs(table: pd.DataFrame) -> pd.DataFrame:
    """The logs, with zeros missing."""
    return np.log(table.where(table > 0))


def paired(one: pd.Series, other: pd.Series) -> pd.DataFrame:
    """The years that two series both have, as the columns x and y."""
    return pd.DataFrame({"x": one, "y": other}).dropna()


def correlation(pairs: pd.DataFrame) -> float:
    """Pearson's, or NaN if there are too few pairs or one side is constant."""
    is_sound = len(pairs) >= MIN_PAIRS and (pairs.std() > 1e-12).all()
    return float(pairs["x"].corr(pairs["y"])) if is_sound else np.nan


def cohort_pairs(table: pd.DataFrame) -> dict[int, pd.DataFrame]:
    """For each age, its logs against those of the same cohorts a year later."""
    values = logs(table)
    return {age: paired(values[age], values[age + 1].shift(-1)) for age in values.columns[:-1]}


def by_age(table: pd.DataFrame, plusgroup: bool) -> pd.DataFrame:
    """A row an age: counts of values, and how its cohorts go on into the next age.

    `decline` is the mean fall in the log over that year, which is Z where selectivity is flat.
    """
    pairs = cohort_pairs(table.iloc[:, :-1] if plusgroup else table)
    return pd.DataFrame(
        {
            "observed": (table > 0).sum(),
            "zeros": (table == 0).sum(),
            "missing": table.isna().sum(),
            "median": table.where(table > 0).median(),
            "cohort_r": pd.Series(
                {age: correlation(own) for age, own in pairs.items()}, dtype=float
            ),
            "decline": pd.Series(
                {a: (p["x"] - p["y"]).mean() for a, p in pairs.items()}, dtype=float
            ),
        },
        table.columns,
    )


def agreement(surveys: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The correlation of the logs of each pair of surveys, at each age that both have."""
    rows = []
    for (first, one), (second, other) in combinations(surveys.items(), 2):
        for age in one.columns.intersection(other.columns):
            pairs = paired(logs(one)[age], logs(other)[age])
            rows.append((first, second, age, len(pairs), correlation(pairs)))
    table = pd.DataFrame(rows, columns=["first", "second", "age", "years", "r"])
    return table[table["r"].notna()].reset_index(drop=True)
