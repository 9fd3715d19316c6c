"""Find the value of a procedure's parameter that just meets a target risk."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from a4a_py.advice.arguments import amount, several
from a4a_py.errors import OptionError, nearest
from a4a_py.management.performance import RISKS
from a4a_py.management.procedure import Procedure

if TYPE_CHECKING:
    from a4a_py.management.result import Evaluation

_REACH = 4.0
_MOST_TRIALS = 40


class Aim(NamedTuple):
    parameter: str
    risk: float
    measure: str
    period: str


@dataclass(frozen=True, eq=False)
class Tuning:
    """The `value` found, the `procedure` that has it, its `evaluation`, and each value `tried`."""

    aim: Aim
    value: float
    procedure: Procedure
    evaluation: Evaluation
    tried: pd.DataFrame

    def __repr__(self) -> str:
        parameter, target, measure, period = self.aim
        risk, error = self.tried.loc[self.value, [measure, f"{measure}_se"]]
        return (
            f"For {self.evaluation.named(None)}, {parameter} = {self.value:.4g} "
            f"gives a {measure} of {risk:.3g} (standard error "
            f"{error:.2g}) in the period {period!r}, for a target of {target:g}."
        )


def tune(
    procedure: Procedure,
    aim: Aim,
    bounds: object,
    tolerance: float,
    evaluate: Callable[[Procedure], Evaluation],
) -> Tuning:
    """By halving: with the same random numbers the risk is a staircase in the parameter."""
    parameter, measure = aim.parameter, aim.measure
    target = amount("risk", aim.risk, most=1)
    tolerance = amount("tolerance", tolerance, positive=True, most=1)
    if measure not in RISKS:
        raise OptionError(f"measure= is one of {', '.join(RISKS)}, and got {measure!r}.")
    own = procedure.arguments
    if bounds is None:
        value = own.get(parameter)
        if not isinstance(value, Real) or not float(value) > 0:
            raise OptionError(
                f"The procedure has no number above zero for {parameter!r}, so give bounds=. "
                f"It has {nearest(str(parameter), own)}."
            )
        most = (
            1.0 if parameter in ("buffer", "max_change") else 0.999 if parameter == "spr" else 1e300
        )
        bounds = float(value) / _REACH, min(float(value) * _REACH, most)
    ends = sorted(amount("bounds", end) for end in several(bounds))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise OptionError(f"bounds= takes a lowest and a highest value, and got {bounds!r}.")
    rows: dict[float, pd.Series] = {}
    kept: dict[float, Evaluation] = {}

    def is_safe(value: float) -> bool:
        result = evaluate(procedure.replace(**{parameter: value}))
        rows[value] = result.by_period.xs(aim.period, level="period").iloc[0]
        if met := bool(rows[value][measure] <= target):
            kept.clear()
            kept[value] = result
        return met

    verdicts = [is_safe(end) for end in ends]
    if verdicts[0] == verdicts[1]:
        risks = " and ".join(f"{rows[end][measure]:.3g} at {end:.4g}" for end in ends)
        raise OptionError(
            f"No {parameter} within the bounds has a {measure} of {target:g}: it is {risks}. Widen "
            "bounds=, or choose a period that the procedure can affect."
        )
    safe, risky = ends if verdicts[0] else ends[::-1]
    while abs(risky - safe) > tolerance * max(safe, risky) and len(rows) < _MOST_TRIALS:
        middle = (safe + risky) / 2
        safe, risky = (middle, risky) if is_safe(middle) else (safe, middle)
    tried = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=parameter)).sort_index()
    return Tuning(aim, safe, procedure.replace(**{parameter: safe}), kept[safe], tried)
