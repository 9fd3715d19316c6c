"""The stocks on which `assess` is measured: simulated ones by seed, and those in ../shared."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import a4a_py as a4a
from a4a_py.datasets.age import SimulatedStock

SHARED = Path(__file__).resolve().parents[2] / "shared"
QUALITIES = ((0.1, 0.2), (0.2, 0.35), (0.3, 0.5))  # The sds of the catch and of the surveys.


def simulated(seed: int, noisy: bool = True) -> SimulatedStock:
    """A stock whose length, ages, surveys and quality are drawn from its seed."""
    rng = np.random.default_rng([seed, 16])
    catch_sd, index_sd = QUALITIES[rng.integers(3)]
    design = {
        "years": int(rng.choice([15, 20, 30, 40])),
        "ages": int(rng.choice([5, 6, 8])),
        "surveys": int(rng.choice([1, 2])),
        "peak_f": rng.uniform(0.4, 1.0),
        "recruitment_sd": rng.uniform(0.3, 0.7),
    }
    noise = {
        "f_walk_sd": rng.uniform(0.05, 0.2),
        "survival_sd": rng.uniform(0.05, 0.2),
        "index_correlation": rng.uniform(0.3, 0.8),
    }
    return a4a.datasets.simulated_stock(
        seed, catch_sd=catch_sd, index_sd=index_sd, **design, **(noise if noisy else {})
    )


class Real(NamedTuple):
    """A real stock, with the published or SAM's SSB in its last year."""

    name: str
    stock: a4a.Stock
    indices: dict[str, a4a.Index]
    year: int
    ssb: float
    sam_seconds: float = 0.0  # Of SAM's recorded fit.


def real() -> Iterator[Real]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        folder, found = SHARED / "stocks", []
        for each in json.loads((folder / "published.json").read_text()):
            stock = a4a.read_stock(folder / each["stock"])
            indices = a4a.read_indices(folder / each["indices"])
            found.append(Real(each["id"], stock, indices, each["year"], each["published_ssb"]))
        for path in sorted(SHARED.glob("sam/*/reference.json")):
            sam, known = a4a.read_sam(path.parent), json.loads(path.read_text())
            year, ssb = known["years"][-1], known["ssb"]["estimate"][-1]
            name, seconds = path.parent.name, known["cpu_seconds"]
            found.append(Real(name, sam.stock, sam.indices, year, ssb, seconds))
    yield from found
