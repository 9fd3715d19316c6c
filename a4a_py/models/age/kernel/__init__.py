"""The age model's work on cells: compiled if the install could build it, and else in NumPy."""

from __future__ import annotations

import os
from importlib import import_module
from types import ModuleType

from a4a_py.models.age.kernel import portable
from a4a_py.models.age.kernel.arrays import INTERFACE


def load_compiled() -> ModuleType | None:
    """The C module, unless it is absent or was built from other sources than these."""
    try:
        module = import_module(f"{__name__}.compiled")
    except ImportError:
        return None
    return module if module.INTERFACE == INTERFACE else None


sweeps = (None if os.environ.get("A4A_NO_KERNEL") else load_compiled()) or portable
NAME = "NumPy" if sweeps is portable else "C"
