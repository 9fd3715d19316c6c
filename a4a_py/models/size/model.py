"""The size model behind the model protocol."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from a4a_py.arrays import Array
from a4a_py.data.size import SizeStock
from a4a_py.data.size_index import SizeIndex
from a4a_py.errors import OptionError
from a4a_py.models.choices import Choices
from a4a_py.models.dynamics import Dynamics
from a4a_py.models.jax_support import JaxProblem
from a4a_py.models.protocol import Columns, Finding
from a4a_py.models.size import likelihood, projection, results, routes, simulation
from a4a_py.models.size.dynamics import Structure, population, summaries
from a4a_py.models.size.ledger import Ledger
from a4a_py.models.size.mortality import Mortality
from a4a_py.models.size.observations import Observations
from a4a_py.models.size.rates import Rates, rates_of
from a4a_py.models.size.recruits import Recruits
from a4a_py.models.size.samples import Samples
from a4a_py.models.size.settings import Settings, amount, record
from a4a_py.models.size.submodels import Formulas
from a4a_py.models.size.transitions import Transitions
from a4a_py.solver.parameters import Parameters
from a4a_py.solver.protocol import Route

COLLAPSED_SD = 1e-4
WORTH_OPTIMISING = 1.5e6  # Cells times parameters, past which faster code repays its compilation.


class SizeModel(JaxProblem):
    """Numbers by sex and size, fitted to catches, indices, sizes and growth data."""

    def __init__(
        self, stock: SizeStock, indices: Mapping[str, SizeIndex], options: Mapping[str, Any]
    ) -> None:
        self.stock, self.indices, self.years = stock, indices, stock.years
        self.settings = settings = Settings(options)
        self.ledger = ledger = Ledger(options)
        self.samples = samples = Samples(stock, indices)
        formulas = Formulas(stock, ledger, settings.covariates)
        self.mortality = mortality = Mortality(samples, formulas, settings)
        self.recruits = recruits = Recruits(samples, formulas, settings)
        self.transitions = Transitions(stock, ledger, settings)
        self.observed = observed = Observations(mortality, self.transitions, settings)

        data = mortality.data() | recruits.data | self.transitions.data | observed.data
        ledger.put("level", mortality.levels, (len(mortality.levels), *data["open"].shape[1:]))
        shapes, curves = mortality.patterns.close(ledger, np.array(mortality.selected))
        penalties, self.penalty_labels = ledger.close_penalties()
        data |= shapes | penalties | self._biology() | self._penalties(data["open"])
        linked, offset, slots = ledger.finish()
        seasons = stock.seasons
        events = (seasons.growth, seasons.recruitment, seasons.spawning, seasons.census)
        growth, recruitment, spawning, census = ((season or 1) - 1 for season in events)
        self.structure = Structure(
            slots, curves, len(seasons), growth, recruitment, spawning, census,
            recruits.initial, recruits.curve, observed.longest_at_large,
        )  # fmt: skip
        self.layout = ledger.layout
        settings.translated.drop_unmatched(self.layout)
        parameters = self.layout.finish()
        matrix = linked @ sparse.csr_array(parameters.transform)
        cells = (data["m_share"].size * len(stock.sexes) + len(data["cell"])) * len(stock.sizes)
        large = cells * len(parameters) > WORTH_OPTIMISING
        super().__init__(
            parameters, likelihood.objective, data, self.structure, matrix=matrix, offset=offset,
            batch=8 if large else 32, optimised=large,
        )  # fmt: skip
        self.parameters = self._with_roles(parameters)
        self.options, self.n_obs = settings.plain, observed.count()
        written = mortality.written | recruits.written | {"vmodel": observed.written}
        self.formulas = {name: text for name, text in written.items() if text}
        s, k = np.nonzero(stock.present)
        self.classes = {"sex": np.array(stock.sexes, object)[s], "size": stock.sizes[k]}
        self.notes = samples.notes + ledger.notes + self._notes()

    def _biology(self) -> dict[str, Array]:
        stock = self.stock
        shares = [
            stock.male_weight if sex == "male" else 1 - stock.male_weight for sex in stock.sexes
        ]
        weight = stock.schedule("weight")
        spawning = weight * stock.schedule("maturity") * np.array(shares)[:, None]
        return {"present": stock.present * 1.0, "weight": weight, "spawning_weight": spawning}

    def _penalties(self, opened: Array) -> dict[str, Any]:
        """The penalty on log mean F is normal, and is off unless `penalties` asks for it."""
        given, samples = self.settings.penalties, self.samples
        target, precision, constant = np.zeros((3, len(opened), opened.shape[2]))
        by_fleet = given.get("mean_f", {})
        if not isinstance(by_fleet, Mapping):
            raise OptionError(f"penalties: mean_f takes a dict by fleet, and got {by_fleet!r}.")
        for fleet, settings in by_fleet.items():
            if fleet not in samples.fleet_rows:
                self.settings.unknown("penalties: mean_f", fleet, list(samples.fleet_rows))
            label = f"penalties: mean_f for {fleet!r}"
            settings = record(label, settings, ("target", "sd", "weight", "female"))
            sd = amount(f"{label}: sd", settings.get("sd", 2.0), 1e-100)
            weight = amount(f"{label}: weight", settings.get("weight", 1.0))
            gears = [name == fleet for name, _ in samples.gears]
            for s, key in enumerate(("target", "female")[: opened.shape[2]]):
                if not s or key in settings:
                    target[gears, s] = math.log(
                        amount(f"{label}: {key}", settings.get(key), 1e-100)
                    )
                    precision[gears, s] = weight / sd**2
                    constant[gears, s] = weight * (math.log(sd) + likelihood.HALF_LOG_2PI)
        years = opened.sum(axis=1)
        data = {
            "mean_f_share": opened / np.maximum(years, 1)[:, None],
            "mean_f_target": target,
            "mean_f_precision": precision * (years > 0),
            "mean_f_constant": constant * (years > 0),
            "constant": amount("penalties: constant", given.get("constant", 0.0), -math.inf),
        }
        if weight := amount("penalties: sex_ratio", given.get("sex_ratio", 0.0)):
            if len(self.stock.sexes) == 1:
                raise OptionError("penalties: sex_ratio needs a stock with two sexes.")
            data["sex_ratio_weight"] = weight
        return data

    def _notes(self) -> list[str]:
        stock, owners = self.stock, [*self.samples.fleet_rows, *self.indices]
        notes = self.settings.translated.notes(self.layout, self.parameters, owners)
        if (len(stock.increments) or len(stock.tags)) and not self.transitions.estimated:
            notes.append(
                'The stock has growth data, and growth is fixed. Use them by estimate="growth".'
            )
        return notes

    def rows(self, slot: str) -> np.ndarray:
        """The places in x of a slot, in its shape."""
        return self.structure.unpack(np.arange(len(self.offset)))[slot]  # type: ignore[arg-type]

    def _with_roles(self, parameters: Parameters) -> Parameters:
        """Mark the log catchabilities that can be profiled out, and put floors under the sds."""
        linear = np.zeros(len(parameters), bool)
        linear[self.mortality.q_columns] = True
        linear &= np.isinf(parameters.lower) & np.isinf(parameters.upper)
        least = max(self.settings.min_sd, COLLAPSED_SD)
        rows, limits = [np.empty(0, int)], [np.empty(0)]
        if "number_row" in self.data:
            rows.append(self.rows("number_log_sd")[self.data["number_known"]])
            limits.append(np.full(len(rows[-1]), math.log(least)))
        if "total_row" in self.data:  # These are log cvs.
            rows.append(self.rows("total_log_cv")[self.data["total_variance"] == 0])
            limits.append(np.full(len(rows[-1]), math.log(math.expm1(least**2)) / 2))
        floors = None
        if len(at := np.concatenate(rows)):
            limit = np.concatenate(limits) + 1e-9
            table = np.column_stack([self.matrix[at].toarray(), limit - np.take(self.offset, at)])
            table = table[np.unique(table.round(10), axis=0, return_index=True)[1]]
            floors = table[:, :-1], table[:, -1]
        return dataclasses.replace(parameters, linear=linear, floors=floors)

    def local_data(self, x: Array, order: int) -> dict[str, Array]:
        chances = self.transitions.chances
        if chances is None:
            return {}
        at = self.structure.unpack(x)["chances"]
        return {"expanded_at": at, "expansion": chances.expansion(at[0], at[1], order)}

    @cached_property
    def _q_design(self) -> Array:
        """The derivatives of each log total, and then each row of log numbers, in the log q's."""
        data, levels = self.data, self.rows("level").ravel()[self.data["cell_level"]]
        cells = [np.unique(data.get("total_row", []), return_index=True)[1]]
        if "number_row" in data:
            first = len(levels) - len(data["number_row"])
            cells.append(first + np.unique(data["number_row"], return_index=True)[1])
        return self.matrix[levels[np.concatenate(cells)]][:, self.parameters.linear].toarray()

    def normal_matrix(self, z: Array) -> Array:
        v, data, weights = self.structure.unpack(self.inputs(z)), self.data, []
        if "total_row" in data:
            extra = data["total_extra"] * np.logaddexp(0.0, 2 * v["total_log_cv"])
            weights.append(data["total_weight"] / (data["total_variance"] + extra))
        if "number_row" in data:
            precision = np.exp(-2 * v["number_log_sd"]) * data["number_known"]
            weights.append(data["number_weight"] * precision.sum(axis=1))
        return (self._q_design.T * np.concatenate(weights)) @ self._q_design

    def state(self, z: Array, *, observed: bool = True) -> dict[str, Any]:
        """Everything that the dynamics, and if `observed` the likelihood, compute; in NumPy."""
        x = self.inputs(z)
        data, v = self.data | self.local_data(x, 0), self.structure.unpack(x)
        with np.errstate(all="ignore"):
            if observed:
                return v | likelihood.evaluate(x, data, self.structure, np)
            return v | population(v, data, self.structure, np)

    def rates(self, z: Array) -> Rates:
        """Every rate and schedule at z, for reference points and projections."""
        return rates_of(self, z)

    def dynamics(self, zs: Array, choices: Choices) -> Dynamics:
        return projection.dynamics(self, zs, choices)

    def routes(self, start: Array) -> Iterable[Route]:
        return routes.routes(self, start)

    def examine(self, z: Array) -> Sequence[Finding]:
        return results.examine(self, z)

    def outputs(self, z: Array) -> Mapping[str, Array]:
        with np.errstate(all="ignore"):
            found = summaries(self.state(z, observed=False), self.data, self.structure, np)
        kept = self.stock.present.ravel()
        return {name: rows[:, kept] if rows.ndim > 1 else rows for name, rows in found.items()}

    def log_jacobians(self, z: Array, names: Sequence[str]) -> dict[str, Array]:
        found, kept = super().log_jacobians(z, names), self.stock.present.ravel()
        return {name: rows[:, kept] if rows.ndim > 2 else rows for name, rows in found.items()}

    def residuals(self, z: Array) -> Columns:
        return results.residuals(self, z)

    def components(self, z: Array) -> Mapping[str, float]:
        return results.components(self, z)

    def schedules(self, z: Array) -> Mapping[str, Columns]:
        return results.schedules(self, z)

    def simulate(
        self, z: Array, rng: np.random.Generator
    ) -> tuple[SizeStock, dict[str, SizeIndex]]:
        return simulation.simulate(self, z, rng)
