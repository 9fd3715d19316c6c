"""Checks on the arguments that the advice verbs share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import pandas as pd

from a4a_py.data.grid import whole
from a4a_py.errors import OptionError
from a4a_py.fitting.draws import Draws
from a4a_py.fitting.result import Fit

MAX_FORECAST_YEARS = 5000


def amount(option: str, value: Any, *, positive: bool = False, most: float = math.inf) -> float:
    """`value` as a finite float from zero, or from above zero, to `most`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and 0 <= number <= most and (number or not positive):
            return number
    span = "above zero" if positive else "of zero or more"
    span += f", and at most {most:g}" if most < math.inf else ""
    raise OptionError(f"{option} must be a number {span}, and is {value!r}.")


def several(value: Any) -> list[Any]:
    """One value or a sequence of them, as a list. None is an empty one."""
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return list(value) if getattr(value, "ndim", 1) else [value[()]]  # type: ignore[index]
    return [] if value is None else [value]


def by_year(option: str, given: Any, first: int, start: int = 0) -> dict[int, Any]:
    """A dict by year, or a list from forecast year `start`, by forecast year from 0 in `first`."""
    if not isinstance(given, Mapping | pd.Series):
        return {t: value for t, value in enumerate(several(given), start) if value is not None}
    found = {}
    for label, value in given.items():
        year = whole(label)
        if year is None or not 0 <= year - first - start < MAX_FORECAST_YEARS:
            raise OptionError(
                f"{option}= has the year {label!r}, and its years start in {first + start}"
                f"{', after the interim year' * bool(start)}."
            )
        found[year - first] = value
    return found


def require_fit(fit: Any, verb: str) -> None:
    """Refuse anything but a converged fit."""
    if not isinstance(fit, Fit):
        hint = " Pass its fit, and the draws as draws=." if isinstance(fit, Draws) else ""
        raise OptionError(f"{verb} needs a Fit, and got a {type(fit).__name__}.{hint}")
    fit.require_converged(verb)


def require_draws_of(fit: Fit, draws: Any) -> Draws:
    """Refuse anything but draws that were made from this fit."""
    if not isinstance(draws, Draws):
        raise OptionError(
            f"draws= takes the result of sample(fit) or fit.simulate(), and got {draws!r}."
        )
    if draws.fit is not fit:
        ours, theirs = fit.params, draws.fit.params
        if not ours.index.equals(theirs.index) or not abs(fit.nll - draws.fit.nll) < 1e-6:
            raise OptionError("draws= came from another fit. Sample this one.")
    return draws
