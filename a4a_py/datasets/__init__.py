"""Data to try the library on: simulated stocks with the truth beside them, and Pacific hake."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from a4a_py.datasets.age import simulated_stock

if TYPE_CHECKING:
    from a4a_py.datasets.crab import simulated_crab
    from a4a_py.datasets.hake import pacific_hake
    from a4a_py.datasets.lengths import write_lengths

__all__ = ["pacific_hake", "simulated_crab", "simulated_stock", "write_lengths"]

_LAZY = {"simulated_crab": "crab", "pacific_hake": "hake", "write_lengths": "lengths"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
