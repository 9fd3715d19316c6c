"""What chance does to a projected stock: its recruits, its survival and its biology."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from a4a_py.advice.basis import Basis
from a4a_py.arrays import Array
from a4a_py.biology.cycle import Cycle
from a4a_py.errors import OptionError
from a4a_py.models.process_error import recruitment_rho, survival_error

MAX_RHO = 0.99
FITTED = "fitted"
Autocorrelation = float | str | None


@dataclass(frozen=True)
class Future:
    """By forecast year: what multiplies the expected recruits, and the numbers at its start.

    `cycles` gives each year's rates, and `curve` the expected recruits, in place of the basis's.
    """

    recruits: Array | None = None  # year, draw
    survival: Array | None = None  # year, draw, class
    cycles: Callable[[int], Cycle] | None = None
    curve: Callable[[Array], Array] | None = None


def correlation(option: str, value: object) -> float:
    """`value` as a correlation between one year and the next."""
    if isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) <= MAX_RHO:
        return float(value)
    raise OptionError(f"{option} must be a number from -{MAX_RHO} to {MAX_RHO}, and is {value!r}.")


def autocorrelated(noise: Array, rho: Array | float, before: Array | float | None = None) -> Array:
    """An AR(1) series down the first axis, with the variance of the independent `noise`.

    It goes on from the value `before`, or else starts in its stationary distribution.
    """
    series, fresh = np.array(noise), np.sqrt(1 - np.square(rho))
    if before is not None:
        series[0] = rho * before + fresh * noise[0]
    for t in range(1, len(series)):
        series[t] = rho * series[t - 1] + fresh * noise[t]
    return series


def lag_one(residuals: Array) -> Array:
    """The correlation of each row's neighbours, over the pairs that are not NaN."""
    pairs = np.array([residuals[:, :-1], residuals[:, 1:]])
    pairs = pairs[..., ~np.isnan(pairs).any(axis=(0, 1))]
    if pairs.shape[-1] < 3:
        return np.zeros(len(residuals))
    early, late = pairs - pairs.mean(axis=-1, keepdims=True)
    spread = np.sqrt(np.vecdot(early, early) * np.vecdot(late, late))
    return np.clip(np.vecdot(early, late) / np.maximum(spread, 1e-300), -MAX_RHO, MAX_RHO)


def recruit_rho(basis: Basis, given: Autocorrelation) -> Array | float:
    """The autocorrelation of recruits: as given, that of their past deviations, or the fit's."""
    if given is None:
        fitted = recruitment_rho(basis.dynamics)
        return 0.0 if fitted is None else np.clip(fitted, -MAX_RHO, MAX_RHO)
    if isinstance(given, str) and given == FITTED:
        dynamics = basis.dynamics
        used = np.isin(dynamics.years, dynamics.recruitment_years)
        return lag_one(np.where(used, basis.deviations[:, : len(used)], np.nan))
    return correlation(f'autocorrelation, unless it is "{FITTED}",', given)


def recruit_multipliers(basis: Basis, rho: Array | float, noise: Array | None, years: int) -> Array:
    """By year and draw, going on from the last deviation that was fitted.

    `noise` is standard normal. Without it the last deviation just dies away.
    """
    curve, past = basis.recruitment, basis.deviations
    steps = np.zeros((years, len(past))) if noise is None else curve.sd * noise
    if np.any(rho):
        known = past.shape[1] - len(basis.dynamics.years)
        steps[known:] = autocorrelated(steps[known:], rho, np.nan_to_num(past[:, -1]))
    return np.exp(steps if noise is None else curve.shift + steps)


def resampled_multipliers(basis: Basis, uniform: Array) -> Array:
    """Each draw's own past recruits over their mean, picked by these numbers from 0 to 1."""
    past = basis.dynamics.history("recruits")
    picks = (uniform * past.shape[1]).astype(int)
    return past[np.arange(len(past)), picks] / np.exp(basis.recruitment.a)


def expected_future(basis: Basis, years: int, autocorrelation: Autocorrelation = None) -> Future:
    """The future with no noise, in which what the last years did by chance dies away."""
    rho = recruit_rho(basis, autocorrelation)
    recruits = recruit_multipliers(basis, rho, None, years) if np.any(rho) else None
    error = survival_error(basis.dynamics)
    return Future(recruits, None if error is None else np.exp(error.expected(years)))


def drawn_future(
    basis: Basis,
    years: int,
    rng: np.random.Generator,
    autocorrelation: Autocorrelation = None,
    resample: bool = False,
) -> Future:
    """A future for each of the basis's draws."""
    shape = years, len(basis.dynamics.status_quo)
    if resample:
        count = len(basis.dynamics.recruitment_years)
        recruits = resampled_multipliers(basis, (rng.integers(count, size=shape) + 0.5) / count)
    else:
        rho = recruit_rho(basis, autocorrelation)
        recruits = recruit_multipliers(basis, rho, rng.standard_normal(shape), years)
    error = survival_error(basis.dynamics)
    return Future(recruits, None if error is None else np.exp(error.draw(rng, years)))
