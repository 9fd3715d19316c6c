"""Zeros in a stock's biology that stand for "none", and averages that leave them out.

Files have no empty cells, so a year that was not sampled, or has not happened, is often written
as zeros. Arrays here are (years, ages).
"""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.data.grid import extent
from a4a_py.data.stock import Stock


def placeholders(stock: Stock, field: str) -> BoolArray:
    """The cells of a field that hold no value, at ages that have one in some other year.

    No fish weighs nothing. Maturity and M can be zero, but not at every age at once, and maturity
    not after a younger age has begun to mature. A time of spawning is absent only with the rest
    of its year's biology.
    """
    values = stock.array(field)
    zero = ~(values > 0)
    if not zero.any():
        return zero
    if field == "mat":
        zero &= zero.all(axis=1, keepdims=True) | (values.cumsum(axis=1) > 0)
    elif not field.endswith("_wt"):
        zero &= zero.all(axis=1, keepdims=True)
        if field != "m":
            zero &= ~(stock.array("mat") * stock.array("stock_wt")).any(axis=1, keepdims=True)
    return zero & (values > 0).any(axis=0)


def runs(labels: IntArray) -> str:
    """Sorted whole numbers as text, such as "2001-2003, 2007"."""
    return ", ".join(map(extent, np.split(labels, np.flatnonzero(np.diff(labels) > 1) + 1)))


def cells(stock: Stock, marked: BoolArray) -> str:
    """The years and ages of some cells, as text."""
    ages = marked.any(axis=0)
    at = "" if ages.all() else f" at age{'s' * int(ages.sum() > 1)} {runs(stock.ages[ages])}"
    return f"in {runs(stock.years[: len(marked)][marked.any(axis=1)])}{at}"


class Averager:
    """Means by age over some years. `notes` says what they skipped."""

    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        self.notes: list[str] = []

    def mean(self, title: str, values: Array, absent: BoolArray, years: IntArray) -> Array:
        """The mean of what is not `absent`, or NaN at an age that never has a value.

        An age with no value in these years takes as many of the nearest years that have one.
        """
        stock = self.stock
        chosen = np.zeros(values.shape, bool)
        chosen[years - stock.years[0]] = True
        used, ever = chosen & ~absent, ~absent.all(axis=0)
        if (skipped := chosen & absent & ever).any():
            note = f"{title} has no value {cells(stock, skipped)}, which its mean skips."
            if (empty := ever & ~used.any(axis=0)).any():
                nearest = np.abs(stock.years - years.mean()).argsort(kind="stable")
                for age in np.flatnonzero(empty):
                    used[nearest[~absent[nearest, age]][: len(years)], age] = True
                note += f" The values {cells(stock, used & empty)} stand in."
            self.notes.append(note)
        with np.errstate(invalid="ignore"):
            return np.where(used, values, 0.0).sum(axis=0) / used.sum(axis=0)

    def field(self, name: str, years: IntArray) -> Array:
        """The mean of one of the stock's fields."""
        return self.mean(name, self.stock.array(name), placeholders(self.stock, name), years)

    def future(self, name: str, row: int, mean: Array) -> Array:
        """A field in a year past the catch, with the mean where it has no value."""
        values, absent = self.stock.array(name)[row], placeholders(self.stock, name)
        absent[np.arange(len(absent)) != row] = False
        if (absent[row] & (values == 0)).any():
            self.notes.append(f"{name} is 0 {cells(self.stock, absent)}, so the mean stands in.")
        return np.where(absent[row] | np.isnan(values), mean, values)
