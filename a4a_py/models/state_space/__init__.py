"""The model by age with latent states: process error, correlated errors and several fleets.

| module | job |
| --- | --- |
| `submodels`, `processes`, `correlations` | from formulas to parameters and states |
| `equations` | every residual, as an expression in those |
| `start` | where a fit begins |
| `model`, `notes` | the model protocol |
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from importlib import import_module

from a4a_py.data.index import Index
from a4a_py.data.stock import Stock
from a4a_py.models.protocol import Model

# Besides those of `models.age`.
OPTIONS = ("nmodel", "correlation", "qpower", "vpower", "catch_scale", "shared", "method")
_SETTINGS = re.compile(r"\b(?:sd|rho|rho_across)\s*=\s*\(*\s*~|\bcorrelation\s*=")
_CURVE_SETTINGS = re.compile(r"\bCV\s*=\s*NA\b|^\W*(?:bevholt|ricker|hockey|geomean).*\brho\s*=")
_RANDOM = re.compile(r"\b(?:iid|ar1|rw1|rw2)\s*\(|\bfx\s*=\s*F|\bauto\b")


def is_needed(stock: Stock, indices: Mapping[str, Index], options: Mapping[str, object]) -> bool:
    """Whether the data or the options ask for more than `models.age` has."""
    if stock.fleets or any(options.get(name) for name in OPTIONS[:-1]):
        return True
    for index in indices.values():
        if isinstance(index, Index) and (index.kind == "fishable_biomass" or pools(stock, index)):
            return True
    text = " ".join(str(given) for name, given in options.items() if name.endswith("model"))
    if "method" in options and options["method"] != ("reml" if _RANDOM.search(text) else "ml"):
        return True
    return bool(_SETTINGS.search(text) or _CURVE_SETTINGS.search(str(options.get("srmodel"))))


def pools(stock: Stock, index: Index) -> bool:
    """Whether a survey's oldest age holds several of the stock's."""
    return index.plusgroup and index.ages is not None and index.ages[-1] < stock.ages[-1]


def build(stock: Stock, indices: Mapping[str, Index], options: Mapping[str, object]) -> Model:
    """The model, which is loaded only now, so that other fits do without SciPy's sparse arrays."""
    return import_module(f"{__name__}.model").StateSpaceModel(stock, indices, options)
