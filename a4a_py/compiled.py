"""Choose between a kernel in C and its twin in NumPy."""

from __future__ import annotations

import os
from importlib import import_module
from types import ModuleType


def load_compiled(portable: ModuleType, interface: int) -> ModuleType | None:
    """The C module beside this one, unless it is absent or was built from other sources."""
    try:
        module = import_module(f"{portable.__package__}.compiled")
    except ImportError:
        return None
    return module if interface == module.INTERFACE else None


def chosen_kernel(portable: ModuleType, interface: int) -> ModuleType:
    """The C module if there is one, unless A4A_NO_KERNEL is set."""
    wanted = not os.environ.get("A4A_NO_KERNEL")
    return (load_compiled(portable, interface) if wanted else None) or portable
