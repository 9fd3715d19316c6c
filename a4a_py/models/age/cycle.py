"""The yearly cycle of a stock by age."""

from __future__ import annotations

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.cycle import Cycle


def age_cycle(
    *,
    m: Array,
    selectivity: Array,
    weight: Array,
    catch_weight: Array,
    spawning_weight: Array,
    plusgroup: bool,
    spawning_lag: Array | None = None,
    landed: Array | float = 1.0,
) -> Cycle:
    """One season and one fleet, with recruits at the start of the year and a birthday at its end.

    `landed` is the share of each age's catch weight that is not discarded.
    """
    ages, pattern = m.shape[-1], selectivity[..., None, :]
    transition = np.eye(ages, k=1)
    transition[-1, -1] = plusgroup
    return Cycle(
        natural=m[..., None, :], season=np.zeros(1, int), share=np.ones(1), background=np.zeros(1),
        capture=pattern, death=pattern, kept=pattern * landed, transition=transition,
        recruit=np.eye(1, ages)[0], weight=weight, catch_weight=catch_weight,
        spawning_weight=spawning_weight, spawning_lag=spawning_lag,
    )  # fmt: skip
