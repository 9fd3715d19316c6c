"""Refit from scattered starting values, and list the distinct optima."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.diagnostics import result
from a4a_py.diagnostics.result import QUANTITIES, Diagnostic
from a4a_py.errors import OptionError
from a4a_py.fitting.draws import settle_seed, whole_number
from a4a_py.fitting.jobs import lighten
from a4a_py.fitting.parallel import Progress, Runner
from a4a_py.fitting.result import Fit
from a4a_py.fitting.verdict import judge
from a4a_py.models.protocol import Model
from a4a_py.models.starts import cold_start
from a4a_py.solver.linalg import one_thread
from a4a_py.solver.posterior import hyper_bounds, hyper_start
from a4a_py.solver.protocol import Route, Stage
from a4a_py.solver.solve import solve

SAME_NLL = 0.01
SAME_SERIES = 0.02  # The largest relative difference in SSB or Fbar within one optimum.
# The standard deviations, on the log scale, of the shift in a submodel's level and in its shape.
SPREADS = {"fmodel": (0.8, 0.3), "vmodel": (1.0, 1.2)}
OTHER_SPREAD = 0.3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Jitter(Diagnostic):
    """The result of `jitter`.

    `optima` lists the distinct optima, the lowest nll first, and `fits` and `series` have a fit
    and its time series for each. `runs` says where each start ended.
    """

    fit: Fit
    optima: pd.DataFrame
    runs: pd.DataFrame
    series: pd.DataFrame
    fits: dict[int, Fit]
    seed: int

    @property
    def best(self) -> Fit:
        """The fit at the lowest optimum. That need not be the most plausible: read its warnings."""
        if not self.fits:
            raise OptionError(f"No start converged. {self.runs['message'].iloc[0]}")
        return self.fits[1]

    def _shown(self) -> tuple[str, pd.DataFrame]:
        count = f"{self.runs['converged'].sum()} of {len(self.runs)} starts"
        return f"Optima of {self.fit.stock.name}, from the {count} that converged", self.optima


def jitter(
    fit: Fit,
    n: int = 50,
    *,
    spread: float = 1.0,
    seed: int | None = None,
    workers: int | None = 1,
    executor: Any = None,
    progress: Progress = None,
) -> Jitter:
    """Refit from `n` scattered starts, to see whether the likelihood has other optima.

    The starts differ most in the level of F and in the observation variances, as rival optima
    do; `spread` scales the scatter. Two fits share an optimum if they agree in nll within 0.01,
    and in SSB and Fbar within 2%. The fit need not have converged. `workers`, `executor` and
    `progress` are as in `fit_many`.

    >>> import a4a_py as a4a
    >>> data = a4a.datasets.simulated_stock()
    >>> fit = a4a.fit(data.stock, data.indices, fmodel="~factor(age) + factor(year)")
    >>> jitter(fit, n=6, seed=1).optima["is_fit"].tolist()
    [True]
    """
    result.check_fit(fit, "jitter", converged=False)
    runner, n, seed = Runner(workers, executor, progress), whole_number("n", n), settle_seed(seed)
    if isinstance(spread, bool) or not isinstance(spread, Real) or not 0 < float(spread) <= 10:
        raise OptionError(f"spread must be above 0 and at most 10, and is {spread!r}.")
    jobs = [partial(_run, fit, seed, number, float(spread)) for number in range(1, n + 1)]
    ends = dict(enumerate(runner.run(jobs, "jitter"), 1))
    sound = {number: end for number, end in ends.items() if isinstance(end, Fit) and end.converged}
    groups = _group(({0: fit} if fit.converged else {}) | sound)
    fits = {k: fit if 0 in group else sound[group[0]] for k, group in enumerate(groups, 1)}
    reached = {number: k for k, group in enumerate(groups, 1) for number in group}
    values = {number: [objective(end)] for number, end in sound.items()}
    runs = result.with_figures(result.run_table("run", ends), values, ["nll"])
    runs.insert(2, "optimum", pd.array([reached.get(number) for number in ends], "Int64"))
    optima = _optima(fit, fits, runs)
    return Jitter(
        fit=fit, optima=optima, runs=runs, series=result.series_of("optimum", fits), fits=fits,
        seed=seed, warnings=tuple(_findings(fit, fits, optima, runs)),
    )  # fmt: skip


def objective(fit: Fit) -> float:
    """What the fit minimised: its nll, or with random effects its marginal nll."""
    return fit.nll if fit.marginal_nll is None else fit.marginal_nll


def _run(fit: Fit, seed: int, number: int, spread: float) -> Fit:
    """One start, followed to its end with no fallback. The ways of setting out take turns."""
    model, rng = fit.model, np.random.default_rng([seed, number])
    parameters = model.parameters
    with one_thread(), np.errstate(all="ignore"):
        centre = fit.solution.z if fit.converged and number % 2 else cold_start(model)
        start = _scatter(model, centre, spread, rng)
        route = next(iter(model.routes(start)))
        if number % 3 == 1:  # Everything free at once.
            route = Route(start, (Stage(gain=1.0, max_steps=8),), route.hopeless)
        elif number % 3 == 2:  # The rest settles under the scattered variances first.
            stages = Stage(hold=parameters.variance, gain=0.1), Stage(gain=0.01)
            route = Route(start, stages, route.hopeless)
        h = hyper_start(parameters)
        h = np.clip(h + spread * rng.standard_normal(len(h)), *hyper_bounds(parameters))
        solution = solve(model, route, h=h)
        findings = judge(model, solution)
    notes = [*model.notes, *model.layout.notes]
    return lighten(Fit.assemble(fit.stock, fit.indices, model, solution, findings, notes))


def _scatter(model: Model, centre: Array, spread: float, rng: np.random.Generator) -> Array:
    """A start about `centre`. A value that passes a bound is reflected in it."""
    parameters = model.parameters
    lower, upper = parameters.lower, parameters.upper
    steps = np.minimum(OTHER_SPREAD, (upper - lower) / 6) * rng.standard_normal(len(centre))
    for predictor in model.layout.predictors:
        kind = predictor.label.partition(":")[0]
        level, shape = SPREADS.get(kind, (OTHER_SPREAD, OTHER_SPREAD))
        matrix = predictor.matrix[predictor.rows]
        if not matrix.size:
            continue
        wobble = rng.standard_normal(matrix.shape[1])
        size = math.sqrt((matrix**2).sum() / len(matrix))
        shifted, still = centre.copy(), centre.copy()
        predictor.approach(shifted, predictor(centre) + level * rng.standard_normal())
        predictor.approach(still, predictor(centre))
        steps[predictor.columns] = (shifted - still)[predictor.columns] + shape * wobble / size
    z = centre + spread * steps
    z = np.where(z < lower, 2 * lower - z, np.where(z > upper, 2 * upper - z, z))
    return np.clip(z, lower, upper)


def _group(fits: dict[int, Fit]) -> list[list[int]]:
    """The numbers of the fits at each optimum, the lowest optimum first."""
    paths = {number: np.concatenate([each.ssb, each.fbar]) for number, each in fits.items()}
    groups: list[list[int]] = []
    for number in sorted(fits, key=lambda number: objective(fits[number])):
        for group in groups:
            near = objective(fits[number]) - objective(fits[group[0]]) < SAME_NLL
            if near and np.allclose(paths[number], paths[group[0]], SAME_SERIES, 1e-8):
                group.append(number)
                break
        else:
            groups.append([number])
    return groups


def _optima(fit: Fit, fits: dict[int, Fit], runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for k, each in fits.items():
        residuals = each.residuals()
        smallest = residuals["sd"][residuals["kind"] != "composition"].min()
        delta = objective(each) - objective(fit) if fit.converged else math.nan
        latest = [getattr(each, name).iloc[-1] for name in QUANTITIES]
        count = int((runs["optimum"] == k).sum())
        rows.append([objective(each), delta, count, each is fit, smallest, *latest])
    columns = ["nll", "delta", "count", "is_fit", "min_sd", *QUANTITIES]
    return pd.DataFrame(rows, pd.Index(list(fits), name="optimum"), columns)


def _findings(
    fit: Fit, fits: dict[int, Fit], optima: pd.DataFrame, runs: pd.DataFrame
) -> list[str]:
    notes, failed = [], runs[~runs["converged"]]
    if len(optima) and not fit.converged:
        notes.append("The fit did not converge, and some of these starts did: see `best`.")
    elif len(optima) > 1:
        rival = optima[~optima["is_fit"]].iloc[0]
        text = (
            f"The likelihood has at least {len(optima)} optima. The best other one has an nll "
            f"{abs(rival['delta']):.2f} {'lower' if rival['delta'] < 0 else 'higher'} than the "
            f"fit's, and {rival['ssb'] / fit.ssb.iloc[-1]:.2f} times its last-year SSB."
        )
        own = [each for each in fits[rival.name].warnings if each not in fit.warnings]
        notes.append(" ".join([text, *["It has a warning of its own:"] * bool(own), *own[:1]]))
    if len(failed):
        notes.append(
            f"{len(failed)} of {len(runs)} starts did not converge, and are not counted as "
            f"optima. The first: {failed['message'].iloc[0]}"
        )
    return notes
