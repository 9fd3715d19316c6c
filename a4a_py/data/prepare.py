"""Changes that a working group makes to its data before a fit. `Stock` and `Index` offer them."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from a4a_py.arrays import Array, BoolArray
from a4a_py.data import grid
from a4a_py.data.fields import BIOLOGY, CATCH_FIELDS, conform
from a4a_py.data.fleets import log_variance, mean_weight
from a4a_py.data.notice import warn
from a4a_py.errors import DataError, OptionError

if TYPE_CHECKING:
    from a4a_py.data.stock import Stock

_Stock = TypeVar("_Stock", bound="Stock")
_NUMBERS = ("catch_n", "landings_n", "discards_n")
MAX_CORRECTION = 2.0  # a typical year's sum of products that is further out has other units


def with_plusgroup(stock: _Stock, age: int, stock_n: pd.DataFrame | None) -> _Stock:
    """See `Stock.with_plusgroup`."""
    owner = f"stock {stock.name!r}"
    if isinstance(age, str) or grid.whole(age) not in stock.ages:
        raise OptionError(
            f"{owner} has no age {age!r} to make a plus group of. It has {grid.extent(stock.ages)}."
        )
    age, (low, high) = int(age), stock.fbar
    if age == stock.ages[-1]:
        return stock.replace(plusgroup=True)
    if high >= age:
        high = max(age - 1, int(stock.ages[0]))
        low = min(low, high)
        warn(f"{owner}: Fbar is now over ages {low}-{high}, below the plus group, as in FLCore.")
    older = stock.ages >= age
    fleets = stock.fleets or {stock.name: stock}
    caught = np.sum([np.nan_to_num(own.array("catch_n")[:, older]) for own in fleets.values()], 0)
    changes: dict[str, object] = {**_biology(stock, older, caught, stock_n)}
    catches = {name: _catches(own, older) for name, own in fleets.items()}
    changes |= {"fleets": catches} if stock.fleets else catches[stock.name]
    kept = stock.replace(fbar=(low, high)).window(ages=(int(stock.ages[0]), age))
    if stock_n is not None:
        summed = stock_n.reindex(columns=stock.ages[older]).sum(axis=1, skipna=False)
        stock_n = stock_n.reindex(columns=kept.ages)
        stock_n[age] = summed
    return kept.replace(**changes, plusgroup=True).beside(stock_n=stock_n)


def _ending_in(values: Array, older: BoolArray, last: Array) -> Array:
    return np.column_stack([values[:, ~older], last])


def _catches(stock: Stock, older: BoolArray) -> dict[str, Array]:
    """One fleet's catch fields with the `older` ages as one."""
    result = {}
    for field in set(CATCH_FIELDS) & set(stock.fields):
        values, by = stock.array(field), field.replace("_wt", "_n")
        numbers = stock.array(by if by in _NUMBERS and by in stock.fields else "catch_n")[:, older]
        if field in _NUMBERS:
            last = numbers.sum(axis=1)
        else:
            combine = mean_weight if field.endswith("_wt") else log_variance
            last = combine(numbers, values[:, older], 1)
        result[field] = _ending_in(values, older, last)
    return result


def _biology(
    stock: Stock, older: BoolArray, caught: Array, stock_n: pd.DataFrame | None
) -> dict[str, Array]:
    """Means by the numbers alive. Without them, weights go by the catch, and the rest is cut."""
    alive = np.zeros(caught.shape)
    if stock_n is not None:
        table = stock_n.reindex(index=stock.years, columns=stock.ages)
        alive = conform(table, stock.years, stock.ages, "stock_n")[:, older]
    known = (alive.sum(axis=1) > 0) & (alive >= 0).all(axis=1)
    fished, first = caught.sum(axis=1) > 0, np.eye(caught.shape[1])[0]
    shares = caught[fished] / caught[fished].sum(axis=1, keepdims=True)
    caught = np.where(fished[:, None], caught, shares.mean(axis=0) if fished.any() else first)
    result = {}
    for field in BIOLOGY:
        values = stock.array(field)
        by = np.where(known[:, None], alive, caught if field == "stock_wt" else first)
        part = values[:, older]
        last = np.clip(mean_weight(by, part, 1), part.min(axis=1), part.max(axis=1))
        result[field] = _ending_in(values, older, last)
    return result


def without_zeros(values: Array, share: float, keep: ArrayLike = False) -> Array:
    """`values` with zeros, but for those to `keep`, made a share of the least value above 0."""
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 < share <= 1:
        raise OptionError(f"The share of the smallest value is over 0, up to 1; got {share!r}.")
    if not (values > 0).any():
        return values
    return np.where((values == 0) & ~np.asarray(keep), share * values[values > 0].min(), values)


def replace_zeros(stock: _Stock, share: float) -> _Stock:
    """See `Stock.replace_zeros`."""
    if stock.fleets:
        fleets = {name: _filled(own, share, among=True) for name, own in stock.fleets.items()}
        return stock.replace(fleets=fleets)
    return stock.replace(**_filled(stock, share, among=False))


def _filled(stock: Stock, share: float, *, among: bool) -> dict[str, Array]:
    catch, weight = stock.array("catch_n"), stock.array("catch_wt")
    keep = ~(catch > 0).any(axis=1, keepdims=True) | (among & ~(catch > 0).any(axis=0))
    filled = without_zeros(catch, share, keep)
    new = (filled > 0) & (catch == 0)
    usual = mean_weight(np.zeros(weight.shape), weight)
    usual = np.where(usual > 0, usual, stock.array("stock_wt"))
    changes = {"catch_n": filled, "catch_wt": np.where(new & ~(weight > 0), usual, weight)}
    if "landings_n" in stock.fields:
        changes["landings_n"] = np.where(new, filled, stock.array("landings_n"))
    if "catch_variance" in stock.fields:
        changes["catch_variance"] = with_least_sure(stock.array("catch_variance"), new)
    return changes


def with_least_sure(variance: Array, cells: BoolArray) -> Array:
    """Variances in which any of `cells` that has none gets the largest."""
    return np.where(cells & ~(variance > 0), np.nanmax(variance), variance)


def correct_sums(stock: _Stock, totals: pd.Series | Mapping[int, float] | None) -> _Stock:
    """See `Stock.correct_sums`."""
    owner = f"stock {stock.name!r}"
    if not isinstance(totals, pd.Series | Mapping):
        raise OptionError(
            f"{owner}: give the total weight caught in each year, as a Series by year. Only an "
            "FLStock brings its own."
        )
    stated = pd.Series(totals)
    rows = grid.unique_labels(stated.index, "year", "the totals")
    wanted = grid.place(grid.floats(stated, "the totals"), rows, stock.years)
    grid.reject(wanted < 0, wanted, (stock.years, None), owner, "the total", "It is negative.")
    fleets = stock.fleets or {stock.name: stock}
    products = sum(
        np.nansum(own.array("catch_n") * own.array("catch_wt"), axis=1) for own in fleets.values()
    )
    usable = (products > 0) & (wanted > 0)
    if not usable.any():
        raise DataError(f"{owner} has no year with both a catch at age and a total.")
    factor = np.where(usable, wanted / np.where(usable, products, 1.0), 1.0)
    if not 1 / MAX_CORRECTION < (typical := np.median(factor[usable])) < MAX_CORRECTION:
        raise DataError(
            f"{owner}: the totals are {typical:.3g} times the sums of catch_n x catch_wt. Give "
            "them in the unit of that product, such as tonnes for thousands and kg."
        )
    if len(left := stock.years[(products > 0) & ~usable]):
        warn(f"{owner} has no total for {', '.join(map(str, left))}, which stay as they are.")
    scaled = {
        name: {f: own.array(f) * factor[:, None] for f in _NUMBERS if f in own.fields}
        for name, own in fleets.items()
    }
    return stock.replace(fleets=scaled) if stock.fleets else stock.replace(**scaled[stock.name])
