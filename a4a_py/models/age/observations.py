"""A stock and its indices as arrays on one grid of fleets, ages and years."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from a4a_py.arrays import Array, BoolArray, least
from a4a_py.data.index import Index, check_indices
from a4a_py.data.stock import Stock
from a4a_py.errors import DataError, OptionError
from a4a_py.models.age import discards
from a4a_py.models.age.placeholders import cells, placeholders, runs
from a4a_py.models.options import choice

CATCH = "catch"
# Variances whose weights differ between fleets by more than this factor earn a warning.
_UNEVEN_WEIGHTS = 1.1


class Observations:
    """What the age model is fitted to. The first fleets are the `catches`, usually one.

    A survey's prediction for a cell is exp(log N + log q + level - lag·F). An index that is
    `summed` adds those over ages, and keeps its observations in the first age's row.
    The years run to the last catch, and one more if a survey has seen it. A fleet's F is zero in
    the cells that it has not `fished`, and a year is `closed` if every fleet's is. With
    `unfished_ages`, that includes the ages at which all its catches are zero. Given variances
    become `weights` on the log-densities, or `log_scale`, which is added to the log sd.
    """

    def __init__(
        self,
        stock: Stock,
        indices: Mapping[str, Index],
        options: Mapping[str, Any],
        *,
        unfished_ages: bool = False,
    ) -> None:
        for name, index in indices.items():
            if not isinstance(index, Index):
                raise DataError(f"An age-structured stock needs an Index, and {name!r} is not one.")
        check_indices(stock, indices)
        self.stock, self.indices = stock, indices
        self.catches = stock.fleets or {CATCH: stock}
        self.fleets, self.ages = [*self.catches, *indices], stock.ages
        self.surveys = dict(enumerate(indices.values(), len(self.catches)))
        self.notes = [note for part in self.catches.values() for note in discards.mismatch(part)]
        self.fbar_ages = (stock.ages >= stock.fbar[0]) & (stock.ages <= stock.fbar[1])
        self.plusgroup = stock.plusgroup and len(stock.ages) > 1
        self.summed = [k for k, index in self.surveys.items() if index.kind != "numbers"]
        values, variances = self._gather()
        catches = values[: len(self.catches)]
        idle = np.zeros(catches.shape[:2], bool)
        if unfished_ages:
            idle = (catches == 0).any(axis=2) & ~(catches > 0).any(axis=2)
            catches[idle] = np.nan
        closed = np.array(
            [self._closures(*pair, options) for pair in zip(self.catches, catches, strict=True)]
        )
        self._treat_zeros(values, options.get("zeros", "missing"))
        present = ~np.isnan(values)
        self.catch_years, count = self._count_years(present, np.logical_or.reduce(closed))
        closed = closed[:, np.minimum(np.arange(count), self.catch_years - 1)]
        self.years = stock.years[0] + np.arange(count)
        self.closed: BoolArray = np.logical_and.reduce(closed)
        self.fbar_weights = (
            self.fbar_ages[:, None] * ~self.closed / np.count_nonzero(self.fbar_ages)
        )
        self.fished = ~(closed[:, None] | idle[..., None])
        if stock.plusgroup and len(self.ages) == 1:
            self.notes.append("A stock with one age has no plus group: each year's fish are new.")
        self.values, variances = values[..., :count], variances[..., :count]
        self.seen = present[..., :count].copy()
        self.caught: BoolArray = np.logical_or.reduce(self.seen[: len(catches)])
        for name, seen in zip(self.fleets, self.seen, strict=True):
            if not np.count_nonzero(seen):
                raise DataError(
                    f'"{name}" has no observations in {self.years[0]}-{self.years[-1]}. '
                    "Leave it out of the indices."
                )
        self.log_values = np.log(np.where(self.seen, self.values, 1.0))
        self._weigh(variances, choice(options, "variances", ("relative", "within", "absolute")))
        self._describe_biology()

    def place(self, index: Index) -> tuple[slice, slice, slice]:
        """An index's ages on the grid, its years on the grid, and those years in the index."""
        first = int(index.years[0] - self.stock.years[0]) if len(index.years) else 0
        room = self.stock.last_catch_year - self.stock.years[0] + 2
        start = min(max(first, 0), room)
        stop = max(min(first + len(index.years), room), start)
        ages = self.ages if index.ages is None else index.ages
        rows = slice(ages[0] - self.ages[0], ages[-1] - self.ages[0] + 1)
        return rows, slice(start, stop), slice(start - first, stop - first)

    @property
    def total_catch(self) -> Array:
        """The observed catch of all fleets, which is 0 where none is seen."""
        return np.nansum(self.values[: len(self.catches)], axis=0)

    @property
    def counted(self) -> BoolArray:
        """The years whose recruits are counted, at any age, by the catch or a survey."""
        age, year = np.delete(self.seen, self.summed, axis=0).nonzero()[1:]
        counted = np.zeros(len(self.years), bool)
        counted[(year - age)[year >= age]] = True
        return counted

    def _gather(self) -> tuple[Array, Array]:
        stock = self.stock
        count = stock.last_catch_year - stock.years[0] + 1
        values = np.full((len(self.fleets), len(self.ages), count + 1), np.nan)
        variances: Array = np.ones(values.shape)
        for k, part in enumerate(self.catches.values()):
            values[k, :, :count] = part.array("catch_n")[:count].T
            if "catch_variance" in part.fields:
                variances[k, :, :count] = part.array("catch_variance")[:count].T
        for k, index in self.surveys.items():
            rows, years, own = self.place(index)
            row = 0 if k in self.summed else rows
            values[k, row, years] = index.array()[own].T
            if (variance := index.variance_array()) is not None:
                variances[k, row, years] = variance[own].T
        # Only a zero or missing value lacks a variance. A replaced zero counts as the least sure.
        if not least(variances) > 0:
            for fleet, known in zip(variances, variances > 0, strict=True):
                fleet[~known] = fleet[known].max(initial=1.0)
        return values, variances

    def _weigh(self, variances: Array, reading: str) -> None:
        given = ["catch_variance" in part.fields for part in self.catches.values()]
        given += [index.variance_array() is not None for index in self.indices.values()]
        self.weights, self.log_scale = self.seen.astype(float), np.zeros(variances.shape)
        self.known_sd = [name for name, has in zip(self.fleets, given, strict=True) if has]
        if reading != "relative" and not self.known_sd:
            self.notes.append(f'variances="{reading}" changes nothing: the data have none.')
        if reading != "absolute":
            self.known_sd = []
        if not any(given):
            return
        if reading == "relative":
            self.weights = np.where(self.seen, variances[self.seen].mean() / variances, 0.0)
            means = self.weights.sum(axis=(1, 2)) / self.seen.sum(axis=(1, 2))
            if (ratio := means.max() / means.min()) > _UNEVEN_WEIGHTS:
                self.notes.append(
                    f"The given variances weigh the fleets against each other, as in FLa4a: an "
                    f'observation of "{self.fleets[means.argmax()]}" counts {ratio:.3g} times as '
                    f'much as one of "{self.fleets[means.argmin()]}", whatever their sds. That '
                    'moves the estimates and their intervals. Use variances="within" to weigh '
                    'only within a fleet, or "absolute" to take them as they stand.'
                )
            return
        for scale, variance, seen in zip(self.log_scale, variances, self.seen, strict=True):
            logs = np.log(variance[seen]) / 2
            scale[seen] = logs - logs.mean() * (reading == "within")

    def _closures(self, name: str, catch: Array, options: Mapping[str, Any]) -> BoolArray:
        """The years in which the fishery was closed. Their zeros are taken out of `catch`."""
        empty = (catch == 0).any(axis=0) & ~(catch > 0).any(axis=0)
        closed = choice(options, "zero_years", ("closed", "missing")) == "closed"
        like_other_zeros = options.get("zeros", "missing") != "missing"
        if not empty.any() or (like_other_zeros and "zero_years" not in options):
            return np.zeros(len(empty), bool)
        catch[:, empty] = np.nan
        reading = (
            "That is taken as a closure, with F = 0. If it was not sampled, use "
            'zero_years="missing".'
            if closed
            else "That is taken as not sampled, and fishing goes on. If the fishery was closed, "
            'use zero_years="closed".'
        )
        years = ", ".join(map(str, self.stock.years[0] + np.flatnonzero(empty)))
        whose = f' of "{name}"' * (name != CATCH)
        self.notes.append(f"The catch{whose} is all zeros in {years}. {reading}")
        return empty & closed

    def _count_years(self, present: BoolArray, closed: BoolArray) -> tuple[int, int]:
        """The number of years to the last catch or closure, and to the last observation."""
        by_year, catches = np.logical_or.reduce(present, 1), len(self.catches)
        with_catch = by_year[:catches].any(axis=0).nonzero()[0]
        others = [fleet.nonzero()[0] for fleet in by_year[catches:]]
        if not len(with_catch):
            raise DataError(f'Stock "{self.stock.name}" has no catch above zero.')
        last = int(max([with_catch[-1], *np.flatnonzero(closed)]))
        end = max([last, *[int(years[-1]) for years in others if len(years)]])
        if end > last + 1:
            year = self.stock.years[0] + last
            raise DataError(
                f"The last catch is in {year}, and a survey runs past {year + 1}. Cut the indices "
                f"with window(end={year + 1}), or give a closed year catches of zero."
            )
        return last + 1, end + 1

    def _treat_zeros(self, values: Array, zeros: Any) -> None:
        usable = isinstance(zeros, Real) and not isinstance(zeros, bool) and float(zeros) > 0
        if not (usable and math.isfinite(zeros)) and zeros not in ("missing", "error"):
            raise OptionError(
                f'zeros= takes "missing", "error" or a positive replacement, and got {zeros!r}.'
            )
        if not np.count_nonzero(zero := values == 0):
            return
        places = []
        for k, row in np.argwhere(zero.any(axis=2)):
            years = ", ".join(map(str, self.stock.years[0] + np.flatnonzero(zero[k, row])))
            age = "" if k in self.summed else f" at age {self.ages[row]}"
            places.append(f'"{self.fleets[k]}"{age} in {years}')
        count, where = f"{zero.sum()} zero{'s' * int(zero.sum() > 1)}", "; ".join(places)
        if zeros == "error":
            raise DataError(f"Found {count}, and zero has no logarithm: {where}.")
        values[zero] = zeros if usable else np.nan
        self.notes.append(
            f"Replaced {count} by {zeros:g}: {where}."
            if usable
            else f"Treated {count} as missing: {where}. Use zeros= to replace or refuse them."
        )

    def biology(self, field: str) -> Array:
        """A field of the stock on the grid. What an interim year lacks is the year before's."""
        values, last = self.stock.array(field), len(self.years) - 1
        known = values[: last + 1] if last < len(values) else np.vstack([values, values[-1]])
        grid = known.T.copy()
        if self.catch_years <= last < len(values) and field != "catch_wt":
            absent = placeholders(self.stock, field)[last] & (grid[:, -2] > 0)
            grid[absent, -1] = grid[absent, -2]
            note = f"{field} is 0 in {self.years[-1]}, so that of the year before stands in."
            self.notes += [note] * bool(absent.any() and note not in self.notes)
        return grid

    def _describe_biology(self) -> None:
        self.m, self.stock_wt = self.biology("m"), self.biology("stock_wt")
        self.catch_wt = self.biology("catch_wt")
        if not least(self.catch_wt) > 0:
            if (unweighed := self.caught & (self.catch_wt == 0)).any():
                self.notes.append(
                    f"catch_wt is 0 {cells(self.stock, unweighed.T)}, though fish were caught. "
                    "The predicted catch uses that age's weights in other years, if it has any."
                )
            self.catch_wt = _fill_weights(self.catch_wt, self.stock_wt)
        self.fleet_wt = self.catch_wt[None]
        if len(self.catches) > 1:
            years = np.minimum(np.arange(len(self.years)), len(self.stock.years) - 1)
            own = [part.array("catch_wt")[years].T for part in self.catches.values()]
            self.fleet_wt = np.array([_fill_weights(each, self.catch_wt) for each in own])
        maturity = self.biology("mat")
        self.spawning_lag = self.biology("harvest_spwn")
        self.spawning_wt = maturity * self.stock_wt * np.exp(-self.biology("m_spwn") * self.m)
        if not (spawning := self.spawning_wt.any(axis=0)).all() and spawning.any():
            self.notes.append(
                f"SSB is 0 in {runs(self.years[~spawning])}, because mat or stock_wt is 0 at every "
                "age. If that stands for no data, fill it in."
            )
        self.lag, self.level = np.zeros((2, *self.values.shape))
        self.members = self.seen.copy()
        for k, index in self.surveys.items():
            self.lag[k], self.level[k] = index.timing, -index.timing * self.m
            if k not in self.summed:
                continue
            each = {
                "ssb": self.stock_wt * maturity,
                "biomass": self.stock_wt,
                "ssb_at_spawning": self.spawning_wt,
                "fishable_biomass": self.fished.any(axis=0),  # Each fleet's weights come later.
                "total_numbers": np.ones(self.m.shape),
            }[index.kind]
            if index.kind == "ssb_at_spawning":
                self.lag[k], self.level[k] = self.spawning_lag, 0.0
            weight, rows = np.zeros(self.m.shape), self.place(index)[0]
            weight[rows] = each[rows]
            if (empty := self.seen[k, 0] & ~weight.any(axis=0)).any():
                lack = f"{'mature ' * ('ssb' in index.kind)}weight. Check stock_wt and mat"
                raise DataError(
                    f'Index "{index.name}" is observed in {self.years[empty][0]}, when its ages '
                    f"have no {'fishery' if index.kind == 'fishable_biomass' else lack}."
                )
            self.level[k] += log_weight(weight)
            self.members[k] = (weight > 0) & self.seen[k, 0]


def log_weight(weight: Array) -> Array:
    """The log of a weight, finite but negligible where the weight is zero."""
    return np.log(np.maximum(weight, 1e-200))


def _fill_weights(weights: Array, fallback: Array) -> Array:
    """Missing or zero catch weights from the age's other years, or else the stock's weights."""
    years = np.arange(weights.shape[1])
    for row, other in zip(weights, fallback, strict=True):
        if (known := row > 0).any():
            row[:] = np.interp(years, years[known], row[known])
        else:
            row[:] = np.where(np.isnan(row), other, row)
    return weights
