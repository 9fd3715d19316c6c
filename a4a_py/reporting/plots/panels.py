"""Split a long table into the panels of a plot."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib.axis import Axis

from a4a_py.errors import OptionError
from a4a_py.fitting.result import Fit
from a4a_py.reporting.labels import Labels

Names = str | Sequence[str]
Panels = dict[str, pd.DataFrame]


def of_fleets(rows: pd.DataFrame, fleet: Names | None) -> pd.DataFrame:
    """The rows of one fleet or several; None is all of them."""
    if fleet is None:
        return rows
    names = list(fleet) if isinstance(fleet, Sequence) and not isinstance(fleet, str) else [fleet]
    known = rows["fleet"].unique().tolist()
    if not names or any(name not in known for name in names):
        raise OptionError(f"fleet= takes any of {known} for this plot, and got {fleet!r}.")
    return rows[rows["fleet"].isin(names)]


def _pooled(rows: pd.DataFrame, stage: str) -> pd.DataFrame:
    """The rows, with a fleet's maturities or shells given once if their values are the same."""
    if rows.empty or stage not in rows or "value" not in rows:
        return rows
    parts, cell = [], [key for key in rows if key not in (stage, "value")]
    for _, own in rows.groupby("fleet", sort=False) if "fleet" in rows else [("", rows)]:
        once = own.drop_duplicates([*cell, "value"])
        parts.append(own if once.duplicated(cell).any() else once.assign(**{stage: "both"}))
    return pd.concat(parts)


def split(fit: Fit, rows: pd.DataFrame, name: str = "") -> Panels:
    """A panel for each series of each fleet, and for each sex, maturity and shell that differ."""
    sexed = len(set(fit.classes.get("sex", ()))) > 1
    rows = _pooled(_pooled(rows, "shell"), "maturity")
    keys = ["fleet", "series", *["sex"] * sexed, "maturity", "shell"]
    keys = [key for key in keys if key in rows]
    if not keys:
        return {name: rows}
    panels: Panels = {}
    for values, part in rows.groupby(keys, sort=False, dropna=False):
        found = {k: v for k, v in zip(keys, values, strict=True) if isinstance(v, str)}
        fleet = found.get("fleet", name)
        series = found.get("series", "").removeprefix(f"{fleet}/")
        words = [
            word
            for word in series.split("/")
            if word not in ("", fleet, "total" * (series == "total"))
        ]
        words = ["both sexes" if word == "both" else word for word in words]
        words += [sex for sex in [found.get("sex")] if sex and sex not in words]
        for stage, noun in (("maturity", ""), ("shell", " shell")):
            if (word := found.get(stage, "both")) != "both":
                words = [*(each for each in words if each not in (word, word + noun)), word + noun]
        title = f"{fleet}: {', '.join(words)}" if fleet and words else fleet or ", ".join(words)
        free = (f"{title} ({k})" if k > 1 else title for k in range(1, len(panels) + 2))
        panels[next(each for each in free if each not in panels)] = part
    return panels


def by_class(panels: Panels, axis: str) -> Panels:
    """The panels, with those that have both totals and classes cut in two."""
    cut = {}
    for title, rows in panels.items():
        summed = rows[axis].isna()
        if summed.all() or not summed.any():
            cut[title] = rows
        else:
            cut |= {f"{title}, total": rows[summed], title: rows[~summed]}
    return cut


def fleet_of(rows: pd.DataFrame) -> str:
    """A panel's fleet, or "" if it is of the stock."""
    return rows["fleet"].iloc[0] if "fleet" in rows else ""


def mark_plusgroup(axis: Axis, rows: pd.DataFrame, labels: Labels) -> None:
    """If a panel's ages end in a plus group, count its ticks down from there, and mark it."""
    first, last, fleet = rows[labels.axis].min(), rows[labels.axis].max(), fleet_of(rows)
    if labels.class_text(last, fleet).endswith("+"):
        ages = range(int(last), int(first) - 1, -(int(last - first) // 8 + 1))[::-1]
        axis.set_ticks(ages, [labels.class_text(age, fleet) for age in ages])
