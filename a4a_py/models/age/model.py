"""The age model behind the model protocol."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from a4a_py.arrays import Array
from a4a_py.data.index import Index
from a4a_py.data.stock import Stock
from a4a_py.models.age import plausibility, projection, routes
from a4a_py.models.age.discards import with_catch
from a4a_py.models.age.hessian import AgePoint
from a4a_py.models.age.kernel.arrays import CATCH_SLOPE
from a4a_py.models.age.likelihood import Likelihood
from a4a_py.models.age.observations import Observations
from a4a_py.models.age.prepared import prepared
from a4a_py.models.age.weights import log_sd_shift
from a4a_py.models.choices import Choices
from a4a_py.models.dynamics import Dynamics
from a4a_py.models.protocol import SERIES, Columns, Finding
from a4a_py.models.terms import normal_cost
from a4a_py.solver.protocol import Route


class AgeModel:
    """Catch at age and surveys, lognormal about Baranov dynamics."""

    def __init__(
        self, stock: Stock, indices: Mapping[str, Index], options: Mapping[str, object]
    ) -> None:
        self.data = data = Observations(stock, indices, options)
        self.parts = parts = prepared(data, options)
        self.likelihood = Likelihood(data, parts)
        self._last: tuple[bytes, AgePoint] | None = None
        self.layout, self.parameters = parts.layout, parts.parameters
        self.options, self.formulas = parts.options, parts.formulas
        self.years, self.classes = data.years, {"age": data.ages}
        self.n_obs, self.notes = int(data.seen.sum()), data.notes + parts.notes
        self.fbar_weights = data.fbar_ages[:, None] / np.count_nonzero(data.fbar_ages)

    def evaluate(self, z: Array) -> AgePoint:
        point = AgePoint(self.likelihood, z.copy())
        self._last = z.tobytes(), point
        return point

    def at(self, z: Array) -> AgePoint:
        """The last point again if it is at z: the solver, checks and tables all end at one."""
        last = self._last
        return last[1] if last is not None and last[0] == z.tobytes() else self.evaluate(z)

    def first_guess(self) -> Array:
        return routes.first_guess(self.data, self.parts)

    def routes(self, start: Array) -> Iterable[Route]:
        return routes.routes(self.data, self.parts, self.at, start)

    def examine(self, z: Array) -> Sequence[Finding]:
        return plausibility.examine(self.at(z))

    def terms(self, point: AgePoint, names: Sequence[str] = SERIES) -> dict[str, Array]:
        """The terms of these series, by age and year."""
        data, n = self.data, np.exp(point.log_n)
        makers = {
            "ssb": lambda: n * data.spawning_wt * np.exp(-data.spawning_lag * point.f),
            "fbar": lambda: point.f * self.fbar_weights * ~data.closed,
            "recruitment": lambda: n * (data.ages == data.ages[0])[:, None],
            "catch": lambda: np.exp(point.mu[0]) * data.catch_wt * ~data.closed,
            "biomass": lambda: n * data.stock_wt,
        }
        return {name: makers[name]() for name in names if name in makers}

    def outputs(self, z: Array) -> Mapping[str, Array]:
        point, fished = self.at(z), ~self.data.closed[:, None]
        return {name: terms.sum(axis=0) for name, terms in self.terms(point).items()} | {
            "stock_n": np.exp(point.log_n.T),
            "harvest": point.f.T * fished,
            "catch_n": np.exp(point.mu[0].T) * fished,
        }

    def log_jacobians(self, z: Array, names: Sequence[str]) -> Mapping[str, Array]:
        point, (ages, years) = self.at(z), self.likelihood.shape
        jacobians = {}
        if terms := self.terms(point, names):
            shares = np.array([*terms.values()])
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            slopes = np.zeros(shares.shape)
            for name, share, slope in zip(terms, shares, slopes, strict=True):
                if name == "ssb":
                    slope -= share * self.data.spawning_lag * point.f
                elif name == "catch":
                    slope += share * point.cells[CATCH_SLOPE]
                elif name == "fbar":
                    slope[:], share[:] = share, 0.0
            jacobians = dict(zip(terms, point.sum_jacobians(shares, slopes), strict=True))
        for name in names:
            if name not in terms:
                each, none = np.eye(ages)[..., None].repeat(years, 2), np.zeros((ages, ages, years))
                weights = (each, none) if name == "stock_n" else (none, each)
                jacobians[name] = point.sum_jacobians(*weights).transpose(1, 0, 2)
        return jacobians

    def _sd(self, point: AgePoint) -> Array:
        """Each observation's own sd, for residuals and simulated data alike."""
        shift = log_sd_shift(self.data, self.parts.v)
        return np.exp(np.where(self.data.seen, point.log_sd + shift, 0.0))

    def residuals(self, z: Array) -> Columns:
        point, data = self.at(z), self.data
        fleet, year, age = np.nonzero(data.seen.transpose(0, 2, 1))
        cells, sd = (fleet, age, year), self._sd(point)
        summed = np.isin(fleet, data.summed)
        return {
            "fleet": np.array(data.fleets, object)[fleet],
            "kind": np.where(fleet == 0, "catch", "index"),
            "year": data.years[year],
            "age": np.where(summed, np.nan, data.ages[age]) if data.summed else data.ages[age],
            "observed": data.values[cells],
            "fitted": np.exp(point.mu[cells]),
            "sd": sd[cells],
            "standardized": (data.log_values - point.mu)[cells] / sd[cells],
        }

    def components(self, z: Array) -> Mapping[str, float]:
        point, data = self.at(z), self.data
        terms = data.weights * normal_cost(0.0, point.log_sd) + point.weighted_residuals**2 / 2
        parts = dict(zip(data.fleets, terms.sum(axis=(1, 2)).tolist(), strict=True))
        if self.parts.curve is not None:
            parts["stock-recruit"] = point.curve_value
        return parts

    def schedules(self, z: Array) -> Mapping[str, Columns]:
        point, data = self.at(z), self.data
        q = np.zeros(data.values.shape)
        for k, predictor in enumerate(self.parts.q, 1):
            q[k] = np.exp(np.where(data.members[k], predictor(z).reshape(q[k].shape), 0.0))
        q[0] = point.f / point.f.max(axis=0)
        is_catch = (np.arange(len(q)) == 0)[:, None, None]
        tables = {}
        for name, shown in (
            ("selectivity", np.broadcast_to(is_catch & ~data.closed, q.shape)),
            ("catchability", data.members & ~is_catch),
        ):
            fleet, year, age = np.nonzero(shown.transpose(0, 2, 1))
            tables[name] = {
                "fleet": np.array(data.fleets, object)[fleet],
                "year": data.years[year],
                "age": data.ages[age],
                "value": q[fleet, age, year],
            }
        if (curve := self.parts.curve) is not None:
            log_recruits = point.log_n[0, curve.offspring]
            parents = curve.offspring - data.ages[0]
            ssb = self.terms(point, ["ssb"])["ssb"].sum(axis=0)
            tables["stock_recruit"] = {
                "year": data.years[curve.offspring],
                "ssb": np.where(parents >= 0, ssb[np.maximum(parents, 0)], np.nan),
                "recruitment": np.exp(log_recruits),
                "sd": np.full(len(log_recruits), curve.sd),
                "value": np.exp(log_recruits - point.deviation),
            }
        return tables

    def simulate(self, z: Array, rng: np.random.Generator) -> tuple[Stock, dict[str, Index]]:
        point, data = self.at(z), self.data
        noise = rng.standard_normal(data.values.shape) * self._sd(point)
        drawn = np.exp(np.where(data.seen, point.mu + noise, np.nan))
        drawn[0][:, data.closed] = 0.0
        catch = np.full(data.stock.array("catch_n").shape, np.nan)
        catch[: data.catch_years] = drawn[0, :, : data.catch_years].T
        indices = {}
        for k, (name, index) in enumerate(data.indices.items(), 1):
            rows, years, own = data.place(index)
            values = np.full(index.array().shape, np.nan)
            part = drawn[k, 0 if k in data.summed else rows, years].T
            values[own.start : own.start + len(part)] = part
            indices[name] = index.replace(values=values)
        return with_catch(data.stock, catch), indices

    def dynamics(self, zs: Array, choices: Choices) -> Dynamics:
        histories = [self._history(self.evaluate(z)) for z in zs]
        return projection.dynamics(self.data, self.parts.curve, histories, choices)

    def _history(self, point: AgePoint) -> projection.History:
        ssb, catch = (terms.sum(axis=0) for terms in self.terms(point, ["ssb", "catch"]).values())
        sd = 0.0 if self.parts.curve is None else np.sqrt(np.mean(point.deviation**2))
        return projection.History(point.z, point.f, np.exp(point.log_n), ssb, catch, sd)
