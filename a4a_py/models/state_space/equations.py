"""Every residual of the state-space model, as an expression in its states and parameters.

A cell is an age and a year, the years varying fastest. With Z = M + Σ F over the catch fleets,

    survival    log N[a, y] - (log N - Z)[a - 1, y - 1], a plus group adding its own survivors
    catch       log N + log F + log((1 - exp(-Z)) / Z) - scale
    survey      log q + power · (log N - timing · Z)

and a yearly index or a survey's plus group sums its ages before the log.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from a4a_py.arrays import Array, BoolArray, IntArray
from a4a_py.models.age.observations import Observations, log_weight
from a4a_py.models.age.stock_recruit import StockRecruit
from a4a_py.models.predictor import Predictor, States
from a4a_py.models.state_space import pools
from a4a_py.models.state_space.correlations import Correlation
from a4a_py.models.state_space.processes import BoundProcess
from a4a_py.models.state_space.submodels import StateSubmodels
from a4a_py.models.thresholds import EXACT_SD
from a4a_py.solver.latent import functions
from a4a_py.solver.latent.correlated import Correlated
from a4a_py.solver.latent.graph import Graph, Linear
from a4a_py.solver.latent.joint import Residuals


class _Curves:
    """A predictor's parametric terms, as the graph takes them."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.add_curvature = predictor, predictor.add_curvature
        self.span = slice(predictor.columns.stop, predictor.span.stop)

    def __call__(self, z: Array) -> Array:
        return np.sum([curve(z) for curve in self.predictor.curves], axis=0)

    def jacobian(self, z: Array) -> Array:
        return self.predictor.jacobian(z)[:, self.predictor.matrix.shape[1] :]


class Equations:
    """The graph of a model. `rows` has the residuals of each fleet and process, by name.

    The fleets' come first, in the order of year and age. A process's residual has the state that
    it settles in `own_state`, so that the states can be drawn in turn.
    """

    def __init__(self, data: Observations, parts: StateSubmodels) -> None:
        self.data, self.parts, self.graph = data, parts, Graph(len(parts.state_times))
        self.cell = np.arange(data.m.size).reshape(data.m.shape)
        self.rows: dict[str, slice] = {}
        self._blocks: list[tuple[Linear, Linear, Array, IntArray, IntArray]] = []
        self._groups: list[Correlated] = []
        self.log_n = self._numbers()
        self.log_f = [self.total(each) for each in parts.fs]
        self.log_q = [self.total(each) for each in parts.q]
        fished = data.fished.reshape(-1)
        each = self.graph.apply(functions.exp, Linear.stack(self.log_f)[fished]).placed(fished)
        self.f = each.sums(np.arange(len(fished)).reshape(len(data.catches), -1).T)
        self._observe()
        self.observed = self.count
        if parts.curve is not None:
            self._recruit(parts.curve)
        counted = self.observed if parts.integrate else self.count
        self._survive()
        for listed in parts.processes.values():
            for process in listed:
                self._step(process)
        self.residuals = self._finish(counted)

    @property
    def count(self) -> int:
        return sum(len(block[0]) for block in self._blocks)

    def fixed(self, predictor: Predictor, rows: IntArray | slice = slice(None)) -> Linear:
        """Some rows of a predictor, without its processes."""
        matrix, offset = predictor.matrix[rows], predictor.design.offset[rows]
        curves = _Curves(predictor) if predictor.curves else None
        if curves is not None:  # Only F and q have curves, and they are taken whole.
            assert len(matrix) == len(predictor.matrix)
        return self.graph.input(matrix, predictor.columns, curves) + offset

    def total(self, predictor: Predictor) -> Linear:
        """A predictor with its processes."""
        linear = self.fixed(predictor)
        for process in self.parts.processes[predictor.label]:
            assert process.states is not None
            linear += Linear.of(np.append(process.states.places, -1)[process.cells])
        return linear

    def _numbers(self) -> Linear:
        parts, ages, years = self.parts, len(self.data.ages), len(self.data.years)

        def either(states: States | None, predictor: Linear) -> Linear:
            return predictor if states is None else Linear.of(states.places)

        recruits = either(parts.recruit_states, self.total(parts.recruits))
        initial = either(parts.initial_states, self.fixed(parts.initial))
        order = np.empty(self.cell.shape, np.int64)
        order[0], order[1:, 0] = np.arange(years), years + np.arange(ages - 1)
        order[1:, 1:] = (
            years + ages - 1 + np.arange((years - 1) * (ages - 1)).reshape(-1, ages - 1).T
        )
        survivors = Linear.of(parts.survivors.places)
        return Linear.stack([recruits, initial, survivors])[order.reshape(-1)]

    def _add(
        self,
        name: str,
        misfit: Linear,
        log_sd: Linear,
        times: IntArray,
        weight: Array | float = 1.0,
        own_state: IntArray | int = -1,
    ) -> IntArray:
        """Add residuals, and return their places."""
        self.rows[name] = rows = slice(self.count, self.count + len(misfit))
        none = np.zeros(len(misfit), np.int64)
        self._blocks.append((misfit, log_sd, np.full(len(misfit), weight), times, none + own_state))
        return np.arange(rows.start, rows.stop)

    def _correlate(self, rows: IntArray, across: Correlation, serial: Predictor | None) -> None:
        predictors = [across.parameters, *([] if serial is None else [serial])]
        if not sum(len(each.matrix) for each in predictors):
            return
        given = Linear.stack([self.fixed(each) for each in predictors])
        free = given.weight.any(axis=1)
        inputs = np.where(free, given.index.sum(axis=1), -1)
        group = Correlated(rows, across.structure, inputs, given.constant, serial is not None)
        self._groups.append(group)

    def _observe(self) -> None:
        data, parts, graph = self.data, self.parts, self.graph
        caught = data.caught.reshape(-1)
        total = (self.f + data.m.reshape(-1))[caught]
        decay = graph.apply(functions.log_mean_decay, total).placed(caught)
        cells = [self.cell.T[seen.T] for seen in data.seen]
        predicted = []
        for k, log_f in enumerate(self.log_f):
            mu = (self.log_n + log_f + decay)[cells[k]]
            predicted.append(
                mu - self.fixed(parts.scales[k], cells[k]) if k in parts.scales else mu
            )
        predicted += self._surveys(cells)
        log_sds = [self.fixed(v, own) for v, own in zip(parts.v, cells, strict=True)]
        self._tie_to_predictions(log_sds, predicted, cells)
        for k, (name, own) in enumerate(zip(data.fleets, cells, strict=True)):
            weight, times = data.weights[k].take(own), own % len(data.years)
            misfit = (data.log_values[k].take(own) - predicted[k]) * np.sqrt(weight)
            rows = self._add(name, misfit, log_sds[k], times, weight)
            if k in parts.correlations:
                grid = np.full(data.m.size, -1)
                grid[own] = rows
                by_year = grid.reshape(data.m.shape)[data.seen[k].any(axis=1)].T
                self._correlate(by_year, parts.correlations[k], None)

    def _surveys(self, cells: Sequence[IntArray]) -> list[Linear]:
        """Each survey's predictions. All the sums over ages make one layer, as do the powers."""
        data, parts, graph = self.data, self.parts, self.graph
        abundances, factors, members = {}, {}, []
        terms: list[Linear] = []
        for (k, index), log_q in zip(data.surveys.items(), self.log_q, strict=True):
            own = cells[k]
            alive = self.log_n + data.level[k].reshape(-1) - self.f * data.lag[k].reshape(-1)
            abundances[k], factors[k] = alive[own], log_q[own]
            if k in data.summed:
                inside = data.members[k][:, own]
                if k in parts.powers:  # Then q lies outside the power, and is that of one age.
                    factors[k] = log_q[self.cell[inside.argmax(axis=0), own]]
                else:
                    alive, factors[k] = alive + log_q, Linear.known(np.zeros(len(own)))
                if index.kind == "fishable_biomass":
                    alive = self._fishable(alive)
                    inside = (inside & data.fished[..., own]).reshape(-1, len(own))
                group = np.where(
                    inside, np.arange(len(inside))[:, None] * len(data.years) + own, -1
                )
                pooled = np.ones(len(own), bool)
            elif pools(data.stock, index) and index.ages is not None:
                oldest = index.ages[-1] - data.ages[0]
                pooled = own // len(data.years) == oldest
                group = self.cell[oldest:, own[pooled] % len(data.years)]
            else:
                continue
            before = sum(len(each) for each in terms)
            members.append((k, pooled, np.where(group < 0, -1, group + before).T))
            terms.append(alive)
        if members:
            sums, at = graph.log_sums(Linear.stack(terms), _padded([m[2] for m in members])), 0
            for k, pooled, group in members:
                total = sums[at : (at := at + len(group))].placed(pooled)
                abundances[k] = total if pooled.all() else total + abundances[k] * ~pooled
        for k, index in data.surveys.items():
            if index.kind == "fishable_biomass":
                abundances[k] -= graph.apply(functions.log, self.f.sums(self.cell[:, cells[k]].T))
        if parts.powers:
            powers = Linear.stack([self.fixed(p, cells[k]) + 1.0 for k, p in parts.powers.items()])
            raised, at = (
                graph.product(Linear.stack([abundances[k] for k in parts.powers]), powers),
                0,
            )
            for k in parts.powers:
                abundances[k] = raised[at : (at := at + len(cells[k]))]
        return [abundances[k] + factors[k] for k in data.surveys]

    def _fishable(self, alive: Linear) -> Linear:
        """By catch fleet and cell: the log of what is alive, times that fleet's F and weight."""
        pairs = zip(self.log_f, log_weight(self.data.fleet_wt), strict=True)
        return Linear.stack([alive + log_f + weight.reshape(-1) for log_f, weight in pairs])

    def _tie_to_predictions(
        self, log_sds: list[Linear], predicted: Sequence[Linear], cells: Sequence[IntArray]
    ) -> None:
        """With `vpower`, the variance is log(1 + exp(2 vmodel + vpower · log prediction))."""
        graph, links = self.graph, self.parts.links
        if not links:
            return
        tied = {k: np.asarray(links[k].matrix[cells[k]].any(axis=1)) for k in links}
        for k, link in links.items():
            tied[k] |= link.design.offset[cells[k]] != 0
        slopes = Linear.stack([self.fixed(links[k], cells[k][tied[k]]) for k in links])
        products = graph.product(Linear.stack([predicted[k][tied[k]] for k in links]), slopes)
        levels = Linear.stack([log_sds[k][tied[k]] for k in links])
        variances = graph.apply(functions.softplus, products + 2.0 * levels)
        logs, at = graph.apply(functions.log, variances) * 0.5, 0
        for k, marked in tied.items():
            own = logs[at : (at := at + int(marked.sum()))]
            log_sds[k] = own.placed(marked) + log_sds[k] * ~marked

    def _survive(self) -> None:
        data, parts, cell = self.data, self.parts, self.cell
        left = self.log_n - self.f - data.m.reshape(-1)
        expected = left[cell[:-1, :-1].T.reshape(-1)]
        if data.plusgroup:
            gap = left[cell[-1, :-1]] - left[cell[-2, :-1]]
            oldest = np.tile(data.ages[1:] == data.ages[-1], len(data.years) - 1)
            expected += self.graph.apply(functions.softplus, gap).placed(oldest)
        by_year = np.arange(len(expected)).reshape(len(data.ages) - 1, -1).T.reshape(-1)
        places = parts.survivors.places
        misfit = Linear.of(places) - expected - self.total(parts.extra_survival)[by_year]
        if parts.survival is not None:
            self._follow(parts.survival, misfit, places)
        else:
            exact = Linear.known(np.full(len(misfit), math.log(EXACT_SD)))
            self._add("", misfit, exact, parts.survivors.times, float(parts.integrate), places)

    def _follow(self, process: BoundProcess, misfit: Linear, own_state: IntArray | int) -> None:
        times = process.times.repeat(len(process.ages))
        rows = self._add(process.label, misfit, self.fixed(process.log_sd), times, 1.0, own_state)
        self._correlate(rows.reshape(len(process.times), -1), process.across, process.serial)

    def _step(self, process: BoundProcess) -> None:
        assert process.states is not None
        places, levels = process.states.places, len(process.ages)
        if process.is_walk:
            step = Linear.of(places[levels:]) - Linear.of(places[:-levels])
            self._follow(process, step, places[levels:])
        else:
            self._follow(process, Linear.of(places), places)

    def _recruit(self, curve: StockRecruit) -> None:
        data, parts = self.data, self.parts
        expected = self.fixed(curve.a, curve.offspring)
        if curve.b is not None:
            spawners = self.log_n - self.f * data.spawning_lag.reshape(-1)
            members = np.where(data.spawning_wt > 0, self.cell, -1)[:, curve.parents].T
            ssb = self.graph.log_sums(spawners + log_weight(data.spawning_wt).reshape(-1), members)
            expected = self._curve(curve, ssb, expected, self.fixed(curve.b, curve.offspring))
        states = parts.recruit_states
        own = -1 if states is None else states.places[curve.offspring]
        assert parts.recruiting is not None
        self._follow(parts.recruiting, self.log_n[curve.offspring] - expected, own)

    def _curve(self, curve: StockRecruit, s: Linear, a: Linear, b: Linear) -> Linear:
        """`RecruitCurve.log_recruits`, as nodes."""
        apply, shape = self.graph.apply, curve.curve
        if shape.name == "bevholt":
            return a - apply(functions.softplus, b - s)
        if shape.name == "ricker":
            return a + s - apply(functions.exp, b + s)
        if shape.name == "bevholtSV":
            slope = apply(functions.softplus, a + math.log(5)) - math.log(shape.spr0)
            return slope + s - apply(functions.softplus, a + s - b + math.log(5))
        ssb, corner = apply(functions.exp, s), apply(functions.exp, b)
        rounded = functions.hypot(shape.gamma / 2)
        return a + apply(functions.log, ssb + apply(rounded, corner) - apply(rounded, ssb - corner))

    def _finish(self, counted: int) -> Residuals:
        parts, parameters = self.parts, self.parts.parameters
        misfits, log_sds, weights, times, own_states = zip(*self._blocks, strict=True)
        self.own_state = np.concatenate(own_states)
        border: BoolArray = (parameters.linear | parameters.bounded_linear) & parts.reml
        for effect in parameters.effects:
            border[effect.columns] = True
        differenced = np.zeros(len(parameters), bool)
        for predictor in parts.powers.values():
            differenced[predictor.span] = True
        if parts.curve is not None and parts.curve.b is not None:
            differenced[parts.curve.b.span] = True
        return Residuals(
            graph=self.graph,
            misfit=Linear.stack(misfits),
            log_sd=Linear.stack(log_sds),
            weight=np.concatenate(weights),
            observed=self.observed,
            counted=counted,
            time=np.concatenate(times),
            state_time=parts.state_times,
            groups=self._groups,
            integrate=parts.integrate,
            border=border,
            differenced=differenced,
        )


def _padded(groups: Sequence[IntArray]) -> IntArray:
    widest = max(each.shape[1] for each in groups)
    return np.vstack(
        [np.pad(g, ((0, 0), (0, widest - g.shape[1])), constant_values=-1) for g in groups]
    )
