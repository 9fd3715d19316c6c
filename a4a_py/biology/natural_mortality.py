"""Natural mortality from life history."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from a4a_py.arrays import Array, IntArray
from a4a_py.biology.age_growth import VonBertalanffy
from a4a_py.data import grid
from a4a_py.data.stock import Stock
from a4a_py.errors import OptionError, nearest

RELATIONS = ("gislason", "charnov", "chen_watanabe", "lorenzen", "then", "jensen")
_KILOGRAMS = {"kg": 1.0, "g": 1e-3, "t": 1e3, "tonnes": 1e3}


def natural_mortality(
    relation: str,
    ages: Stock | Iterable[int],
    growth: VonBertalanffy | None = None,
    *,
    weight: ArrayLike | None = None,
    max_age: float | None = None,
    timing: float = 0.5,
    level: float | str | None = None,
    level_ages: grid.AgeRange | None = None,
    trend: pd.Series | None = None,
) -> pd.Series | pd.DataFrame:
    """M by age, for `stock.replace(m=...)`. As in FLa4a's `a4aM`, it is shape x level x trend.

    With L the length in cm at age t, and W the weight in grams, the relations are:

    - "gislason" (2010): exp(0.55) L^-1.61 linf^1.44 k; "charnov" (2013): k (linf / L)^1.5;
    - "chen_watanabe" (1989): k linf / L, without their rise in old age;
    - "lorenzen" (1996): 3 W^-0.288;
    - "then" (2015): 4.899 max_age^-0.916, or without `max_age` 4.118 k^0.73 linf^-0.33;
    - "jensen" (1996): 1.5 k.

    Parameters
    ----------
    relation
        One of the names above.
    ages
        The ages, or a stock, whose mean `stock_wt` is then the default `weight`.
    weight
        In kg, by age.
    timing
        t is the age plus this.
    level, level_ages
        A number or another relation, which the mean over these ages (by default all) is scaled to.
    trend
        A multiplier by year. The result is then a table of years by ages.
    growth
        A `VonBertalanffy`, for the relations in length, linf or k.
    max_age
        The oldest age seen, for "then".

    Returns
    -------
    Series or DataFrame
        M by age, or by year and age if there is a `trend`.

    Examples
    --------
    >>> growth = VonBertalanffy(linf=100, k=0.2)
    >>> natural_mortality("gislason", [1, 2, 3], growth).round(2).tolist()
    [1.39, 0.71, 0.48]
    >>> natural_mortality("then", [1, 2], max_age=20).round(2).tolist()
    [0.32, 0.32]
    """
    if isinstance(ages, Stock):
        if weight is None:
            usual = ages.stock_wt.where(ages.stock_wt > 0).mean()
            weight = usual * in_kg(ages.units.get("stock_wt"))
        ages = ages.ages
    labels = grid.whole_labels(ages, "age", "natural_mortality")
    given = labels, np.asarray(labels + timing, float), growth, weight, max_age
    m = _relation(relation, *given)
    if level is not None:
        low, high = (0, 999) if level_ages is None else grid.age_pair(level_ages, "level_ages")
        if not (inside := (labels >= low) & (labels <= high)).any():
            raise OptionError(f"level_ages {low}-{high} are not among {grid.extent(labels)}.")
        wanted = _relation(level, *given)[inside].mean() if isinstance(level, str) else level
        m = m * _positive("level", wanted) / m[inside].mean()
    by_age = pd.Series(m, pd.Index(labels, name="age"), name="m")
    if trend is None:
        return by_age
    if not isinstance(trend, pd.Series):
        raise OptionError(f"trend must be a Series by year; got a {type(trend).__name__}.")
    return pd.DataFrame(np.outer(trend, m), trend.index.rename("year"), by_age.index)


def in_kg(unit: str | None) -> float:
    """A unit of weight in kg, or NaN if it is not known. Weights without a unit are in kg."""
    return _KILOGRAMS.get((unit or "kg").lower(), np.nan)


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise OptionError(f"{name} must be a number above 0; got {value!r}.")
    return float(value)


def _relation(
    given: str,
    ages: IntArray,
    t: Array,
    growth: VonBertalanffy | None,
    weight: ArrayLike | None,
    max_age: float | None,
) -> Array:
    name = str(given).lower().replace("-", "_").replace(" ", "_")
    if name not in RELATIONS:
        raise OptionError(f"No relation for M is called {given!r}: {nearest(name, RELATIONS, 6)}.")
    if name == "lorenzen":
        grams = 1000 * grid.floats(np.nan if weight is None else weight, "weight")
        if grams.shape != t.shape or not (grams > 0).all():
            raise OptionError(f"Lorenzen's M needs a weight above 0, in kg, at {len(t)} ages.")
        return 3.0 * grams**-0.288
    if name == "then" and max_age is not None:
        return np.full(t.shape, 4.899 * _positive("max_age", max_age) ** -0.916)
    if not isinstance(growth, VonBertalanffy):
        raise OptionError(f"M by {given!r} needs a growth curve: VonBertalanffy(linf, k, t0).")
    linf, k, length = growth.linf, growth.k, growth.length(t)
    if name in ("then", "jensen"):
        return np.full(t.shape, 4.118 * k**0.73 * linf**-0.33 if name == "then" else 1.5 * k)
    for age in ages[~(length > 0)]:
        raise OptionError(f"The growth curve has no length yet at age {age}: t0 is {growth.t0:g}.")
    if name == "gislason":
        return np.exp(0.55) * length**-1.61 * linf**1.44 * k
    return k * (linf / length) ** (1.5 if name == "charnov" else 1.0)
