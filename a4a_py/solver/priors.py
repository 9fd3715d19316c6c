"""Prior distributions, and their placement on an element of z."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from a4a_py.errors import OptionError, nearest

FAMILIES = ("normal", "lognormal", "beta", "gamma", "inverse_gamma", "uniform")
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Prior:
    """A prior distribution, for `fit(..., priors={name: prior})`.

    | family          | a                      | b                          |
    | --------------- | ---------------------- | -------------------------- |
    | `normal`        | mean                   | sd                         |
    | `lognormal`     | median                 | sd of the log              |
    | `beta`          | first shape            | second shape, on `limits`  |
    | `gamma`         | shape                  | rate                       |
    | `inverse_gamma` | shape                  | scale                      |
    | `uniform`       | lower limit            | upper limit                |

    Text such as "normal(0, 1)" and frozen `scipy.stats` distributions are accepted as well.

    Parameters
    ----------
    family, a, b
        As in the table.
    limits
        The range of a beta distribution.

    Examples
    --------
    >>> prior = Prior.from_quantiles("lognormal", {0.025: 0.1, 0.975: 0.4})
    >>> round(prior.a, 3)
    0.2
    """

    family: str
    a: float
    b: float
    limits: tuple[float, float] = (0.0, 1.0)

    def __post_init__(self) -> None:
        _check_family(self.family)
        try:
            a, b, (low, high) = float(self.a), float(self.b), map(float, self.limits)
        except (TypeError, ValueError):
            raise OptionError(f"A {self.family} prior needs numbers, and got {self!r}.") from None
        for name, value in (("a", a), ("b", b), ("limits", (low, high))):
            object.__setattr__(self, name, value)
        need, holds = {
            "normal": ("a positive sd", b > 0),
            "uniform": ("a lower limit under its upper limit", a < b),
        }.get(self.family, ("two positive parameters", a > 0 and b > 0))
        if not (holds and math.isfinite(a) and math.isfinite(b)):
            raise OptionError(f"A {self.family} prior needs {need}, and got ({a:g}, {b:g}).")
        if not (low < high and math.isfinite(high - low)):
            raise OptionError(f"A prior's limits must be finite and rise, and got {self.limits}.")
        if self.family != "beta" and self.limits != (0.0, 1.0):
            raise OptionError("Only a beta prior takes limits. Use bounds= to cut another short.")

    def __str__(self) -> str:
        limits = "" if self.limits == (0.0, 1.0) else ", {:g}, {:g}".format(*self.limits)
        return f"{self.family}({self.a:g}, {self.b:g}{limits})"

    @classmethod
    def from_quantiles(
        cls,
        family: str,
        quantiles: Mapping[float, float],
        *,
        limits: tuple[float, float] = (0.0, 1.0),
    ) -> Prior:
        """The member of `family` with two given quantiles, as {probability: value}."""
        _check_family(family)
        pairs = sorted(quantiles.items())
        if len(pairs) != 2 or not (0 < pairs[0][0] < pairs[1][0] < 1 and pairs[0][1] < pairs[1][1]):
            raise OptionError(
                "Give two rising quantiles as {probability: value}, such as "
                f"{{0.025: 0.1, 0.975: 0.4}}, and not {dict(quantiles)}."
            )
        p, x = np.array(pairs, float).T
        low, high = (0.0, math.inf) if family != "beta" else limits
        if family not in ("normal", "uniform") and not (low < x[0] and x[1] < high):
            raise OptionError(f"A {family} prior's quantiles must lie in ({low:g}, {high:g}).")
        if family == "beta":
            x = (x - low) / (high - low)
        a, b = _match_quantiles(family, p, x)
        return cls(family, a, b, limits)

    @property
    def support(self) -> tuple[float, float]:
        """The interval outside which the density is zero."""
        return {
            "normal": (-math.inf, math.inf),
            "uniform": (self.a, self.b),
            "beta": self.limits,
        }.get(self.family, (0.0, math.inf))

    @property
    def median(self) -> float:
        """In closed form where there is one, as scipy.stats is slow to import."""
        known = {"uniform": (self.a + self.b) / 2, "normal": self.a, "lognormal": self.a}
        return float(known[self.family] if self.family in known else self.distribution().median())

    def distribution(self) -> Any:
        """The same distribution as a frozen `scipy.stats` object."""
        from scipy import stats

        a, b, (low, high) = self.a, self.b, self.limits
        name, arguments = {
            "normal": ("norm", (a, b)),
            "lognormal": ("lognorm", (b, 0, a)),
            "beta": ("beta", (a, b, low, high - low)),
            "gamma": ("gamma", (a, 0, 1 / b)),
            "inverse_gamma": ("invgamma", (a, 0, b)),
            "uniform": ("uniform", (a, b - a)),
        }[self.family]
        return getattr(stats, name)(*arguments)

    def cost(self, x: float) -> tuple[float, float, float]:
        """The negative log-density at x, with its first and second derivatives."""
        a, b = self.a, self.b
        if self.family == "uniform":  # The limits act as bounds, which rounding may just cross.
            return math.log(b - a), 0.0, 0.0
        low, high = self.support
        if not max(low + 1e-100, -1e100) < x < min(high, 1e100):
            return math.inf, 0.0, 0.0
        if self.family == "normal":
            return HALF_LOG_2PI + math.log(b) + ((x - a) / b) ** 2 / 2, (x - a) / b**2, 1 / b**2
        if self.family == "lognormal":
            slope = 1 + math.log(x / a) / b**2
            value = HALF_LOG_2PI + math.log(b * x) + (math.log(x / a) / b) ** 2 / 2
            return value, slope / x, (1 / b**2 - slope) / x**2
        if self.family == "beta":
            left, right = x - low, high - x
            value = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
            value += (a + b - 1) * math.log(high - low)
            value -= (a - 1) * math.log(left) + (b - 1) * math.log(right)
            return value, (b - 1) / right - (a - 1) / left, (a - 1) / left**2 + (b - 1) / right**2
        constant = math.lgamma(a) - a * math.log(b)
        if self.family == "gamma":
            return constant - (a - 1) * math.log(x) + b * x, b - (a - 1) / x, (a - 1) / x**2
        value = constant + (a + 1) * math.log(x) + b / x
        return value, (a + 1) / x - b / x**2, 2 * b / x**3 - (a + 1) / x**2


def _check_family(family: str) -> None:
    if family not in FAMILIES:
        raise OptionError(f"No prior family {family!r}. Nearest: {nearest(str(family), FAMILIES)}.")


def _match_quantiles(family: str, p: Any, x: Any) -> tuple[float, float]:
    from scipy import optimize, special

    if family in ("normal", "lognormal", "uniform"):
        score = p if family == "uniform" else special.ndtri(p)
        slope, intercept = np.polyfit(score, np.log(x) if family == "lognormal" else x, 1)
        if family == "uniform":
            return intercept, intercept + slope
        return (math.exp(intercept) if family == "lognormal" else intercept), slope
    if family == "inverse_gamma":
        return _match_quantiles("gamma", 1 - p[::-1], 1 / x[::-1])

    def second(a: float) -> float:
        """The b that puts the first quantile right."""
        if family == "gamma":
            return special.gammaincinv(a, p[0]) / x[0]
        return math.exp(
            optimize.brentq(lambda t: special.betainc(a, math.exp(t), x[0]) - p[0], -40, 60)
        )

    def miss(log_a: float) -> float:
        a = math.exp(log_a)
        if family == "gamma":
            return special.gammainc(a, second(a) * x[1]) - p[1]
        return special.betainc(a, second(a), x[1]) - p[1]

    try:
        a = math.exp(optimize.brentq(miss, -4, 18, xtol=1e-13))
    except ValueError:
        raise OptionError(f"No {family} distribution has those two quantiles.") from None
    return a, second(a)


def as_prior(given: Any, name: str) -> Prior:
    """A `Prior` from itself, from text such as "normal(0, 1)", or from `scipy.stats`."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, str) and (match := re.fullmatch(r"\s*(\w+)\((.*)\)\s*", given)):
        parts: list[Any] = match[2].split(",")
        if len(parts) in (2, 4):
            return Prior(match[1], parts[0], parts[1], (*parts[2:],) or (0.0, 1.0))
    family = getattr(getattr(given, "dist", None), "name", None)
    if family is not None:
        (low, high), mean, variance = given.support(), given.mean(), given.var()
        if family == "norm":
            return Prior("normal", mean, given.std())
        if family == "uniform":
            return Prior("uniform", low, high)
        shapes = [*given.args, *(given.kwds[k] for k in ("s", "a", "b") if k in given.kwds)]
        if family == "beta":
            return Prior("beta", shapes[0], shapes[1], (low, high))
        if family == "lognorm" and low == 0:
            return Prior("lognormal", given.median(), shapes[0])
        if family == "gamma" and low == 0:
            return Prior("gamma", shapes[0], mean / variance)
        if family == "invgamma" and low == 0:
            return Prior("inverse_gamma", shapes[0], given.median() / given.dist.median(shapes[0]))
    raise OptionError(
        f'The prior for {name!r} must be a Prior, text such as "normal(0, 1)", or an unshifted '
        f"scipy.stats distribution of one of {', '.join(FAMILIES)}. Got {given!r}."
    )


def through(link: str, x: float) -> tuple[float, float, float]:
    """The function `link` ("", "exp", "plogis" or "tanh") at x, with two derivatives."""
    if link == "exp":
        value = math.exp(min(x, 300.0))
        return value, value, value
    if link == "plogis":
        p = 0.5 * (1 + math.tanh(x / 2))
        return p, p * (1 - p), p * (1 - p) * (1 - 2 * p)
    if link == "tanh":
        rho = math.tanh(x)
        return rho, 1 - rho**2, -2 * rho * (1 - rho**2)
    return x, 1.0, 0.0


def back(link: str, value: float) -> float:
    """The x at which `link` has this value, infinite if the value is out of its range."""
    if link == "tanh":
        return math.atanh(value) if abs(value) < 1 else math.copysign(math.inf, value)
    if link and value <= 0:
        return -math.inf
    if link == "plogis":
        return math.log(value / (1 - value)) if value < 1 else math.inf
    return math.log(value) if link else value


@dataclass(frozen=True)
class PlacedPrior:
    """A prior on `link(scale * z[index])`, which users know as `name`."""

    name: str
    prior: Prior
    index: int
    scale: float = 1.0
    link: str = ""

    def cost(self, z: float, *, jacobian: bool = False) -> tuple[float, float, float]:
        """The negative log-density and two derivatives in z.

        A mode is sought on the prior's own scale. A sampler moves in z, and needs `jacobian`.
        """
        x, slope, curvature = through(self.link, self.scale * z)
        value, first, second = self.prior.cost(x)
        first, second = first * slope, second * slope**2 + first * curvature
        if jacobian and self.link:
            if slope <= 0:
                return math.inf, 0.0, 0.0
            value, first = value - math.log(slope), first - curvature / slope
            second += 0.0 if self.link == "exp" else 2 * slope
        return value, first * self.scale, second * self.scale**2
