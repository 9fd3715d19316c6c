"""What can be wrong with an age fit that the gradient does not show."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from a4a_py.models.age.likelihood import AgePoint
from a4a_py.models.age.submodels import COLLAPSED_SD
from a4a_py.models.protocol import Finding

SMALL_SD = 0.02
HIGH_F = 5.0
RUNAWAY_F = 1e3
VANISHED_FBAR = 1e-4


def examine(point: AgePoint) -> list[Finding]:
    return [*_variances(point), *_fishing(point)]


def _variances(point: AgePoint) -> Iterator[Finding]:
    data, floor = point.problem.data, point.problem.parts.min_sd or 0.0
    log_sd = np.where(data.seen, point.log_sd, np.inf)
    for k, sd in enumerate(np.exp(log_sd.min(axis=(1, 2)))):
        if sd >= SMALL_SD and sd > floor * 1.0001:
            continue
        row, column = np.unravel_index(log_sd[k].argmin(), log_sd[k].shape)
        level = np.abs(log_sd[k] - log_sd[k, row, column]) < 1e-6
        where = f'The sd of "{data.fleets[k]}"'
        if (level != data.seen[k]).any():
            if not level[np.arange(len(level)) != row].any() and k not in data.summed:
                where += f" at age {data.ages[row]}"
            if (level[row] != data.seen[k, row]).any():
                where += f" in {data.years[column]}"
        remedy = "Set min_sd=0.05, or use a simpler vmodel (such as ~1) or a stiffer " + (
            "qmodel or srmodel." if k else "fmodel."
        )
        if sd < 1.01 * COLLAPSED_SD:
            yield Finding(
                f"{where} collapsed to zero: the model follows those observations exactly, and "
                f"the likelihood has no maximum. {remedy}",
                fault=True,
            )
        elif sd <= floor * 1.0001:
            yield Finding(
                f"{where} is held at min_sd={floor:g}; the estimates depend on that floor."
            )
        else:
            yield Finding(
                f"{where} is only {sd:.2g}: the model follows those observations almost exactly, "
                f"so intervals may be too narrow. {remedy}"
            )


def _fishing(point: AgePoint) -> Iterator[Finding]:
    data, f = point.problem.data, point.f
    row, column = np.unravel_index(f.argmax(), f.shape)
    where = f"{f[row, column]:.3g} at age {data.ages[row]} in {data.years[column]}"
    remedy = (
        "Use a stiffer fmodel (fewer knots, or a plateau such as pmin(age, 6)), and check that "
        "a survey covers those ages and years."
    )
    if f[row, column] > RUNAWAY_F:
        yield Finding(f"F ran away to {where}. {remedy}", fault=True)
    elif f[row, column] > HIGH_F:
        yield Finding(f"F reaches {where}, which is hard to believe. {remedy}")
    if (lowest := f.max(axis=0)).min() < VANISHED_FBAR:
        column = lowest.argmin()
        catch = np.nansum(data.values[0], axis=0)
        if catch[column] > 1e-2 * np.median(catch):  # Not so if the fishery all but closed.
            yield Finding(
                f"F ran down to {lowest[column]:.1g} in {data.years[column]}, and the stock size "
                "up without limit: the data do not fix its scale. Use a simpler qmodel, with no "
                "year terms and a plateau at older ages, or a stiffer fmodel.",
                fault=True,
            )
