"""What the commands share. The library is imported late, so that `--help` is quick."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from a4a_py.errors import A4AWarning, DataError, OptionError

if TYPE_CHECKING:
    from a4a_py.fitting.result import Fit

SAVED_FIT = "fit.a4a"
NOT_CONVERGED = 1


def overlay(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """Options with others over them. What `over` does not name, a fleet or a prior, is kept."""
    merged = under | over
    for name, value in over.items():
        if isinstance(value, dict) and isinstance(under.get(name), dict):
            merged[name] = under[name] | value
        elif isinstance(value, dict) and name in under and name.endswith("model"):
            raise OptionError(
                f"The file gives {name} without fleet names, so one fleet's cannot go over it. "
                f"Write it as a [{name}] table."
            )
    return merged


def fit_data(
    path: Path, indices: Path | None, overrides: dict[str, Any], options: dict[str, Any]
) -> Fit:
    """Read the data and fit it. `options` go over those that a GMACS control file sets."""
    from a4a_py.fitting.fit import fit
    from a4a_py.io.read import read_inputs

    stock, surveys, own = read_inputs(path, indices, **overrides)
    if isinstance(stock, list) or isinstance(surveys, list):
        raise DataError(f"{path} has several iterations. Fit them from Python, with fit_many.")
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", A4AWarning
        )  # The fit keeps them, and its summary shows them.
        return fit(stock, surveys, **overlay(own, options))


def obtain_fit(path: Path, *, converged: bool = True) -> Fit:
    """A fit from a saved file, from `a4a fit`'s output folder, or from data.

    With `converged`, one that did not converge ends the command.
    """
    from a4a_py.io.saved import is_saved_fit, load

    saved = path / SAVED_FIT if (path / SAVED_FIT).is_file() else path
    result = load(saved) if is_saved_fit(saved) else fit_data(path, None, {}, {})
    if converged and not result.converged:
        print(f"The fit did not converge. {result.message}", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)
    return result
