"""The costs that no observation carries: deviations, mean F, the sex ratio and recruitment."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace
from a4a_py.errors import OptionError
from a4a_py.models.size.dynamics import Population
from a4a_py.models.size.linear import PenaltyRows
from a4a_py.models.size.recruits import StockRecruit, log_curve
from a4a_py.models.size.samples import Samples
from a4a_py.models.size.settings import Settings, amount, record
from a4a_py.models.size.structure import Inputs, Structure
from a4a_py.models.terms import normal_cost
from a4a_py.solver.priors import HALF_LOG_2PI


class MeanF(NamedTuple):
    """A normal penalty on log mean F, by gear and group."""

    share: Array  # gear, year, group: each year's share in the mean
    target: Array
    precision: Array
    constant: Array


class Penalties(NamedTuple):
    rows: PenaltyRows
    stock_recruit: StockRecruit | None
    mean_f: MeanF
    sex_ratio: float | None  # The weight on the squared log ratio of all recruits.
    constant: float

    def costs(
        self, x: Inputs[Array], stock: Population, structure: Structure, xp: Namespace
    ) -> tuple[Array, dict[str, Array]]:
        """The cost of each of the `rows`, and the other costs by their names in a table."""
        now, before, log_sd, rho = x.penalty
        sd, recruits, costs = xp.exp(log_sd), xp.exp(stock.log_recruits), {}
        standard = (now - rho * before) / sd + 0.5 * self.rows.bias * sd
        density = self.rows.density * (log_sd + HALF_LOG_2PI)
        if (curve := self.stock_recruit) is not None:
            expected = log_curve(curve.log_parents(stock.ssb, xp), x, stock.spr0, structure, xp)
            miss = (xp.log(recruits.sum(axis=1)) - expected) / curve.sd
            costs["stock-recruit"] = normal_cost(miss, xp.log(curve.sd))
        miss = xp.log((stock.full_f * self.mean_f.share).sum(axis=1) + 1e-300) - self.mean_f.target
        costs["mean F"] = 0.5 * miss**2 * self.mean_f.precision + self.mean_f.constant
        if self.sex_ratio is not None:
            ratio = xp.log(recruits.sum(axis=0)) @ np.array([1.0, -1.0])
            costs["overall sex ratio"] = self.sex_ratio * ratio**2
        costs["constant"] = xp.asarray(self.constant)
        return self.rows.weight * (0.5 * standard**2 + density), costs


def read_penalties(
    samples: Samples, settings: Settings, rows: PenaltyRows, curve: StockRecruit | None
) -> Penalties:
    """The formulas' penalties, and those that `penalties=` asks for."""
    given, mean_f = settings.penalties, _mean_f(samples, settings)
    constant = amount("penalties: constant", given.get("constant", 0.0), -math.inf)
    weight = amount("penalties: sex_ratio", given.get("sex_ratio", 0.0))
    if weight and len(samples.stock.sexes) == 1:
        raise OptionError("penalties: sex_ratio needs a stock with two sexes.")
    return Penalties(rows, curve, mean_f, sex_ratio=weight or None, constant=constant)


def _mean_f(samples: Samples, settings: Settings) -> MeanF:
    opened, by_fleet = samples.fished * 1.0, settings.penalties.get("mean_f", {})
    target, precision, constant = np.zeros((3, len(opened), opened.shape[2]))
    if not isinstance(by_fleet, Mapping):
        raise OptionError(f"penalties: mean_f takes a dict by fleet, and got {by_fleet!r}.")
    for fleet, given in by_fleet.items():
        if fleet not in samples.fleet_rows:
            settings.unknown("penalties: mean_f", fleet, list(samples.fleet_rows))
        label = f"penalties: mean_f for {fleet!r}"
        given = record(label, given, ("target", "sd", "weight", "female"))
        sd = amount(f"{label}: sd", given.get("sd", 2.0), 1e-100)
        weight = amount(f"{label}: weight", given.get("weight", 1.0))
        gears = [name == fleet for name, _ in samples.gears]
        for s, key in zip(samples.stock.groups.first, ("target", "female"), strict=False):
            if not s or key in given:
                target[gears, s] = math.log(amount(f"{label}: {key}", given.get(key), 1e-100))
                precision[gears, s] = weight / sd**2
                constant[gears, s] = weight * (math.log(sd) + HALF_LOG_2PI)
    years = opened.sum(axis=1)
    share = opened / np.maximum(years, 1)[:, None]
    return MeanF(share, target, precision=precision * (years > 0), constant=constant * (years > 0))
