"""Warnings about data, which point at the user's own line."""

import inspect
import warnings

from a4a_py.errors import A4AWarning


def warn(message: str) -> None:
    """Tell the user of something that was assumed or left out."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("a4a_py."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, A4AWarning, stacklevel=level)
