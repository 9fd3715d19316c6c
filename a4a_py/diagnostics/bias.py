"""Tests that residuals have mean zero at each age or size, in each year and in each cohort."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import xlogy

from a4a_py.diagnostics.series import class_axis, series_labels
from a4a_py.fitting.result import Fit

COLUMNS = ["fleet", "kind", "series", "by", "at", "n", "positive", "mean", "p"]
FEWEST = 3  # Residuals in a group.
FEWEST_EXPECTED = 5.0  # Animals in a group of a composition: the usual limit for a count's test.


def bias_tests(fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each group of residuals, with the two-sided p-value of its mean.

    `by` is "age" or "size", "year", "cohort", or "series" for totals; `at` is which one.
    """
    axis = class_axis(fit)
    rows = rows.assign(series=series_labels(fit, rows, by_class=False), all=np.nan)
    rows = rows.assign(cohort=rows["year"] - rows[axis]).dropna(subset="standardized")
    tables = []
    for (fleet, kind, series), own in rows.groupby(COLUMNS[:3], sort=False):
        classed, shares = own[own[axis].notna()], kind == "composition"
        # The residuals of one sample of a composition sum to nothing, whatever is wrong.
        groupings = [axis, *["year"] * (not shares), *["cohort"] * (axis == "age")]
        parts = {by: (classed, by) for by in groupings} | {"series": (own[own[axis].isna()], "all")}
        for by, (part, key) in parts.items():
            if len(part):
                table = _groups(part, part[key], shares=shares, own_sd=by in (axis, "series"))
                tables.append(table.assign(fleet=fleet, kind=kind, series=series, by=by))
    return pd.concat(tables, ignore_index=True)[COLUMNS]


def _groups(rows: pd.DataFrame, at: pd.Series, *, shares: bool, own_sd: bool) -> pd.DataFrame:
    """A class is tested by Student's t. A year or cohort has too few values to give its own sd.

    It takes 1, or the fleet's root mean square if that is larger.
    """
    values, at = rows["standardized"], at.rename("at")
    table = values.groupby(at, dropna=False).agg(n="size", mean="mean", sd="std")
    table["positive"] = (values > 0).groupby(at, dropna=False).sum()
    scale = max(1.0, float(np.sqrt((values**2).mean())))
    total = table["mean"].abs() * np.sqrt(table["n"])
    if shares:
        p = 2 * stats.norm.sf(_count_deviate(rows, at) / scale)
    elif own_sd:
        p = 2 * stats.t.sf(total / table["sd"], table["n"] - 1)
    else:
        p = 2 * stats.t.sf(total / scale, len(values) - 1)
    return table.assign(p=np.where(table["n"] < FEWEST, np.nan, p)).reset_index()


def _count_deviate(rows: pd.DataFrame, at: pd.Series) -> pd.Series:
    """The root of the deviance of a group's count, which unlike Pearson's residuals is not skewed.

    A share p with this sd has the variance of a count whose expectation is (p (1 - p) / sd)².
    """
    root = rows["fitted"] * (1 - rows["fitted"]) / rows["sd"]
    expected = (root**2).groupby(at).sum()
    seen = (expected + (root * rows["standardized"]).groupby(at).sum()).clip(lower=0)
    deviance = 2 * (xlogy(seen, seen / expected) - seen + expected)
    return np.sqrt(deviance.clip(lower=0)).where(expected >= FEWEST_EXPECTED)


def place(test: pd.Series) -> str:
    """A group in words, such as "age 2" or "male, the 1998 cohort"."""
    at, series = test["at"], test["series"]
    words = {"series": "", "year": f"{at:g}", "cohort": f"the {at:g} cohort"}
    own = words.get(test["by"], f"{test['by']} {at:g}")
    return ", ".join(filter(None, [series * (series != "total" or not own), own]))
