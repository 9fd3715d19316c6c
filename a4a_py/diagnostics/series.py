"""Tell apart the series in time that a fit's residuals hold."""

from __future__ import annotations

import pandas as pd

from a4a_py.fitting.result import Fit


def class_axis(fit: Fit) -> str:
    """The column of the residuals that holds the class: "age" or "size"."""
    return list(fit.classes)[-1]


def series_labels(fit: Fit, rows: pd.DataFrame, *, by_class: bool = True) -> pd.Series:
    """For each row, its series within its fleet: "age 3", "retained/male", "total" and so on."""
    *groups, axis = fit.classes
    own = rows["series"] if "series" in rows else [None] * len(rows)
    varying = [name for name in groups if len(set(fit.classes[name])) > 1]
    labels = []
    columns = (rows[name] for name in ("fleet", axis, *varying))
    for series, fleet, at, *group in zip(own, *columns, strict=True):
        words = [series.removeprefix(f"{fleet}/")] if isinstance(series, str) and series else []
        named = words[0].split("/") if words else []
        words += [each for each in group if isinstance(each, str) and each not in named]
        if by_class and not pd.isna(at):
            words.append(f"{axis} {at:g}")
        labels.append(", ".join(words) or "total")
    return pd.Series(labels, rows.index, object, "series")
