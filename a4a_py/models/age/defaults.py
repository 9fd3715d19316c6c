"""FLa4a's default formulas, and the F model that needs no tuning."""

from __future__ import annotations

import math


def default_f(ages: int, years: int) -> str:
    """FLa4a's rule. Where that asks for a smooth of under three knots, a line stands in."""
    k_age, k_year = min(math.ceil(0.7 * ages), 6), years // 2
    if k_year < 3:
        return f"{default_by_age(ages)}{' + year' * (years > 1)}"
    if k_age >= 3:
        return f"~te(age, year, k=c({k_age},{k_year}), bs='tp') + s(age, k={k_age})"
    return f"~age + s(year, k={k_year})"


def default_q(ages: int) -> str:
    return default_by_age(ages, min(math.ceil(0.6 * ages), 6))


def default_by_age(ages: int, k: int = 3) -> str:
    """The default `n1model` and catch `vmodel`."""
    return "~1" if ages == 1 else "~factor(age)" if ages <= 3 else f"~s(age, k={k})"


def auto_f(ages: int, years: int) -> str:
    """A selectivity curve, a level that trends and jumps, and a smooth drift in selectivity."""
    by_age = "~factor(age)" if ages > 1 else "~1"
    if years < 6:
        return f"{by_age} + rw1(year)"
    k = min(max(years // 3, 4), 15)
    level = f"rw1(year) + s(year, k={k}, fx=FALSE)"
    if ages < 3:
        return f"{by_age} + {level}"
    return f"~rw2(age) + {level} + ti(age, year, k=c({min(ages, 8)},{k}), fx=FALSE)"
