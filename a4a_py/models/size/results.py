"""What a fitted size model reports: residuals, the parts of its objective, and its schedules."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.data.size_tables import BOTH
from a4a_py.models.protocol import Columns, Finding
from a4a_py.models.size.rates import shape_of

if TYPE_CHECKING:
    from a4a_py.models.size.model import SizeModel

HIGH_F = 5.0
RUNAWAY_F = 1e3


def effective_sizes(model: SizeModel, state: dict[str, Any]) -> Array:
    """For each sample, the n at which its proportions have the variance p (1 - p) / n."""
    data, n = model.data, state["size_n"]
    counted = data.get("dirichlet_multinomial_samples", np.zeros(len(n))) > 0
    pure = data.get("dirichlet_any_samples", np.zeros(len(n))) > 0
    return np.where(counted, data["size_n"] * (1 + n) / (data["size_n"] + n), n + pure)


def residuals(model: SizeModel, z: Array) -> Columns:
    """A row for each observation. Compositions have Pearson residuals."""
    state, data, seen, sizes = model.state(z), model.data, model.observed, model.stock.sizes
    parts = []

    def add(table: pd.DataFrame, rows: Any, kind: Any, size: Any, *values: Array) -> None:
        columns = {key: table[key].to_numpy()[rows] for key in ("fleet", "series", "year", "sex")}
        columns["sex"] = np.where(columns["sex"] == BOTH, np.nan, columns["sex"])
        if kind is None:
            kind = np.where(table["survey"].to_numpy(bool)[rows], "index", "catch")
        names = ("observed", "fitted", "sd", "standardized")
        parts.append(
            pd.DataFrame(
                {"kind": kind, **columns, "size": size, **dict(zip(names, values, strict=True))}
            )
        )

    if "total_row" in data:
        rows = np.flatnonzero(data["total_known"])
        sd, fitted = np.sqrt(state["total_variance"][rows]), np.exp(state["total_fitted"][rows])
        observed = seen.totals["value"].to_numpy()[rows]
        add(
            seen.totals,
            rows,
            None,
            np.nan,
            observed,
            fitted,
            sd,
            state["total_residual"][rows] / sd,
        )
    if "number_row" in data:
        rows, k = cells = np.nonzero(data["number_known"])
        observed, fitted = data["number_log"][cells], state["number_fitted"][cells]
        sd = np.exp(state["number_log_sd"][cells])
        standard = (observed - fitted) / sd
        add(seen.counts, rows, None, sizes[k], np.exp(observed), np.exp(fitted), sd, standard)
    if "size_row" in data:
        rows, k = cells = np.nonzero(seen.size_inside)
        observed, fitted = data["size_observed"][cells], state["size_fitted"][cells]
        n = effective_sizes(model, state)[data["size_sample"][rows]]
        sd = np.sqrt((fitted * (1 - fitted) + 1e-8) / n)
        add(
            seen.pieces,
            rows,
            "composition",
            sizes[k],
            observed,
            fitted,
            sd,
            (observed - fitted) / sd,
        )
    table = pd.concat(parts, ignore_index=True)
    order = (
        "fleet",
        "kind",
        "series",
        "year",
        "sex",
        "size",
        "observed",
        "fitted",
        "sd",
        "standardized",
    )
    return {name: table[name].to_numpy() for name in order}


def components(model: SizeModel, z: Array) -> dict[str, float]:
    """The objective by series and by penalty."""
    state, seen = model.state(z), model.observed
    parts: dict[str, float] = {}

    def add(labels: Any, costs: Array) -> None:
        for label, cost in zip(labels, costs.tolist(), strict=True):
            if label:
                parts[str(label)] = parts.get(label, 0.0) + cost

    for key, table in (("total", "totals"), ("size", "size_samples"), ("number", "counts")):
        if f"{key}_cost" in state:
            add(getattr(seen, table)["series"].tolist(), state[f"{key}_cost"])
    add(model.penalty_labels.tolist(), state["penalty_cost"])
    others = {
        "increment": "increments", "tag": "tags", "curve": "stock-recruit", "mean_f": "mean F",
        "sex_ratio": "overall sex ratio", "constant": "constant",
    }  # fmt: skip
    for key, label in others.items():
        if cost := float(np.sum(state.get(f"{key}_cost", 0.0))):
            parts[label] = cost
    return parts


def schedules(model: SizeModel, z: Array) -> dict[str, Columns]:
    """Selectivity, retention, catchability, F, M, growth and recruitment, as long tables."""
    state, stock, mortality, samples = model.state(z), model.stock, model.mortality, model.samples
    rates, sexes = model.rates(z), np.array(stock.sexes, object)

    def table(values: Array, shown: np.ndarray, names: Any = None) -> Columns:
        g, y, s, k = cells = np.nonzero(shown[..., None] & stock.present)
        fleet = {} if names is None else {"fleet": np.array(names, object)[g]}
        where = {"year": stock.first_year + y, "sex": sexes[s], "size": stock.sizes[k]}
        return fleet | where | {"value": values[cells]}

    fished = model.data["open"][:, :-1] > 0
    g, y, s = np.nonzero(fished)
    once = fished.copy()  # A fleet that fishes in several seasons of a year is shown once.
    for k, fleet in enumerate(rates.fleets):
        once[k] &= ~fished[rates.fleets.index(fleet) : k].any(axis=0)
    growth = np.nonzero(stock.present[:, :, None] & stock.present[:, None])
    tables = {
        "selectivity": table(rates.selectivity, once, rates.fleets),
        "retention": table(rates.retention, once & rates.retention.any(axis=3), rates.fleets),
        "fully_selected_f": {
            "fleet": np.array(rates.fleets, object)[g], "year": stock.years[y],
            "season": rates.fleet_season[g] + 1, "sex": sexes[s], "value": rates.full_f[fished],
        },
        "natural_mortality": table(rates.m[None], np.ones(rates.m[None].shape[:3], bool)),
        "growth": {
            "sex": sexes[growth[0]], "size": stock.sizes[growth[1]],
            "to_size": stock.sizes[growth[2]], "value": rates.transition[-1][growth],
        },
        "recruit_size": {**model.classes, "value": rates.recruit_sizes[stock.present]},
    }  # fmt: skip
    if samples.surveys:
        first = len(samples.gears) + 1
        shapes = shape_of(state, np.array(mortality.selected[first:]), mortality.patterns.order)
        shown = np.array([mortality.surveyed(name) for name in samples.surveys])
        q = np.exp(state["level"][first:])[..., None] * shapes
        tables["catchability"] = table(q, shown, samples.surveys)
    if "curve_fitted" in state:
        tables["stock_recruit"] = {
            "year": stock.years,
            "ssb": state["ssb"][model.data["parents"]],
            "recruitment": rates.recruits.sum(axis=1),
            "sd": np.full(len(stock.years), model.data["curve_sd"]),
            "value": np.exp(state["curve_fitted"]),
        }
    return tables


def examine(model: SizeModel, z: Array) -> list[Finding]:
    """Collapsed sds, and rates that no stock could have."""
    state, data, seen, findings = model.state(z), model.data, model.observed, []
    collapsed: list[str] = []
    if "number_row" in data:
        small = (state["number_log_sd"] < np.log(1e-3)) & data["number_known"]
        collapsed += seen.counts["series"][small.any(axis=1)].unique().tolist()
    if "total_row" in data:
        small = (data["total_variance"] == 0) & (state["total_variance"] < 1e-6)
        collapsed += seen.totals["series"][small].unique().tolist()
    if collapsed and not model.settings.min_sd:
        text = (
            f"The sd of {', '.join(collapsed)} collapsed to zero: the model passes through those "
            "data. Use a simpler formula for them, give them a cv, or set min_sd=."
        )
        findings.append(Finding(text, fault=True))
    dying = state["fishing"].sum(axis=0)[:-1] * data["present"]
    if dying.max() > HIGH_F:
        y = dying.max(axis=(1, 2)).argmax()
        fleet = model.samples.gears[state["full_f"][:, y].max(axis=1).argmax()][0]
        text = (
            f"Fishing mortality reaches {dying.max():.3g} in {model.years[y]}, so nearly every "
            f"such crab is caught. Check the units of catch and weight, and the fmodel of {fleet}: "
            "a fleet with no sizes needs a fixed selectivity, or none."
        )
        findings.append(Finding(text, fault=bool(dying.max() > RUNAWAY_F)))
    if "increment_fitted" in state and (state["increment_fitted"] <= 1e-4).any():
        text = "The mean molt increment is not positive at some measured sizes. Bound its slope."
        findings.append(Finding(text, fault=True))
    return findings
