"""Fisheries stock assessment by age or size, from R-style formulas.

Each name is imported when first used, so that importing the package is quick.
"""

from importlib import import_module

from a4a_py.version import __version__ as __version__

_HOMES = {
    "errors": ("A4AError", "A4AWarning", "DataError", "FormulaError", "OptionError"),
    "solver.priors": ("Prior",),
    "data.stock": ("Stock",),
    "data.index": ("Index",),
    "data.size": ("SizeStock",),
    "data.size_index": ("SizeIndex",),
    "data.size_biology": ("Growth", "Molt", "RecruitSize", "Seasons"),
    "fitting.fit": ("fit",),
    "fitting.sample": ("sample",),
    "fitting.result": ("Fit",),
    "io.read": ("read_stock", "read_indices"),
    "io.write": ("write_stock",),
    "io.gmacs": ("read_gmacs",),
    "io.saved": ("load",),
}
_HOME = {name: home for home, names in _HOMES.items() for name in names}
__all__ = [*_HOME, "datasets"]


def __getattr__(name: str) -> object:
    if name == "datasets":
        return import_module("a4a_py.datasets")
    if name not in _HOME:
        raise AttributeError(f"module 'a4a_py' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"a4a_py.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
