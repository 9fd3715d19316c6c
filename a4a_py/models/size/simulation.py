"""New observations drawn from a fitted size model, in the places of the old ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.data.size import SizeStock
from a4a_py.data.size_index import SizeIndex

if TYPE_CHECKING:
    from a4a_py.models.size.model import SizeModel

State = dict[str, Any]


def _long(pieces: pd.DataFrame, values: Array, kept: np.ndarray, sizes: Array) -> pd.DataFrame:
    rows, k = np.nonzero(kept)
    return pieces.iloc[rows].assign(size=sizes[k], value=values[rows, k]).reset_index(drop=True)


def _proportions(model: SizeModel, state: State, rng: np.random.Generator) -> Array:
    """The robust likelihood is drawn as the multinomial that it approximates."""
    data, seen = model.data, model.observed
    drawn = np.zeros_like(state["size_whole"])
    for i, series in enumerate(seen.size_samples["series"].tolist()):
        rows, kind, n = data["size_sample"] == i, seen.fitted[series].kind, state["size_n"][i]
        p = np.maximum(state["size_whole"][rows].ravel(), 0.0)
        if kind.startswith("dirichlet"):
            p = np.where(p > 0, rng.dirichlet(n * p + 1e-12), 0.0)
            n = data["size_n"][i]
        if kind != "dirichlet":
            p = rng.multinomial(max(round(n), 1), p / p.sum())
        drawn[rows] = (p / p.sum()).reshape(rows.sum(), -1)
    return drawn


def _growth_data(model: SizeModel, state: State, rng: np.random.Generator) -> dict[str, Any]:
    data, seen, changes = model.data, model.observed, {}
    if "increment" in data:
        mean, scale = state["increment_fitted"], np.exp(state["increments"][1])
        origin, noise = data["increment_origin"], rng.standard_normal(len(mean))
        kinds = [
            mean * np.exp(noise * np.minimum(data["increment_sd"], 10.0)),
            mean + noise * scale,
            rng.gamma((mean + origin) / scale, scale) - origin,
        ]
        drawn = np.maximum((np.array(kinds) * data["increment_kind"]).sum(axis=0), 1e-6)
        changes["increments"] = seen.increments.assign(increment=drawn)
    if "tag_row" in data:
        tags = model.stock.tags
        counts = rng.multinomial(
            tags["count"].round().astype(int), state["tag_fitted"][seen.tag_group]
        )
        rows, k = np.nonzero(counts)
        changes["tags"] = tags.iloc[rows].assign(
            recapture_size=model.stock.sizes[k], count=counts[rows, k]
        )
    return changes


def simulate(
    model: SizeModel, z: Array, rng: np.random.Generator
) -> tuple[SizeStock, dict[str, SizeIndex]]:
    """The stock and indices with new observations. Unrecorded and zero values stay as they are."""
    state, data, seen, stock = model.state(z), model.data, model.observed, model.stock
    drawn: dict[str, pd.DataFrame] = {}
    if "total_row" in data:
        noise = rng.standard_normal(len(seen.totals)) * np.sqrt(state["total_variance"])
        totals = seen.totals.assign(value=np.exp(state["total_fitted"] + noise))
        drawn["totals"] = totals[totals["known"]]
    if "size_row" in data:
        shares = _proportions(model, state, rng)
        drawn["compositions"] = _long(seen.pieces, shares, data["size_bins"], stock.sizes)
    if "number_row" in data:
        noise = rng.standard_normal(data["number_log"].shape) * np.exp(state["number_log_sd"])
        counts = np.exp(state["number_fitted"] + noise)
        drawn["numbers"] = _long(seen.counts, counts, data["number_known"], stock.sizes)

    def changes(source: Any, name: str | None) -> dict[str, Any]:
        found = {}
        for kind, table in drawn.items():
            own = table[~table["survey"] if name is None else table["fleet"] == name]
            if kind == "totals":
                kind = "catch" if name is None else "abundance"
                found[kind] = getattr(source, kind).copy()
                found[kind].loc[own["row"].to_numpy(), "value"] = own["value"].to_numpy()
            elif len(own):
                series = own["series"].str.removeprefix(f"{name}/" if name else "")
                found[kind] = own.assign(series=series)[list(getattr(source, kind).columns)]
        return found

    indices = {name: index.replace(**changes(index, name)) for name, index in model.indices.items()}
    return stock.replace(**changes(stock, None), **_growth_data(model, state, rng)), indices
