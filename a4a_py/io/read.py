"""Read a stock and its indices."""

import tomllib
from pathlib import Path
import pandas as pd
from a4a_py.data.index import Index
from a4a_py.data.stock import Stock
from a4a_py.errors import DataError


def read_stock(path, **overrides):
    """Read a CSV folder's stock."""
    path = Path(path)
    if not (path / "stock.csv").is_file():
        raise DataError(f"{path} has no stock.csv.")
    settings = tomllib.loads((path / "stock.toml").read_text())
    return Stock.from_frame(
        pd.read_csv(path / "stock.csv", float_precision="round_trip"), **{**settings, **overrides}
    )


def read_indices(path):
    """Read a CSV folder's indices."""
    table = pd.read_csv(
        Path(path) / "indices.csv", dtype={"age": str}, float_precision="round_trip"
    )
    indices = {}
    for name, rows in table.groupby("index", sort=False):
        kind = rows["kind"].iloc[0] if "kind" in rows else "numbers"
        wide = rows.pivot(index="year", columns="age")
        variance = wide["variance"] if "variance" in rows and rows.variance.notna().any() else None
        indices[name] = Index(
            wide["value"],
            name=name,
            timing=rows.timing.iloc[0],
            kind=kind,
            variance=variance,
            age_range=None if kind == "numbers" else rows.age.iloc[0],
        )
    return indices
