"""The arrays that the sweeps read and write. sweeps.h has the same rows in the same order.

A point is two arrays: `cells` is (rows, ages, years) and `fleets` is (rows, fleets, ages, years).
"BY_X" is the objective's derivative in X. Cohorts are numbered from the oldest in the first year
to the last year's recruits, and a cohort's origin is its first log N.
"""

from __future__ import annotations

from typing import NamedTuple

from a4a_py.arrays import Array, BoolArray, IntArray

INTERFACE = 2  # Raise it, here and in module.c, with any change that an old build would miss.

# CATCH_SLOPE is the derivative of the log catch in log F, and CATCH_CURVATURE its second derivative
# less its first. PLUS has the share of the plus group that has just arrived, and under that the
# objective's second derivative in the gap between the logs of arrivals and survivors.
LOG_F, F, LOG_N, CATCH_SLOPE, CATCH_CURVATURE, BY_LOG_F, PLUS, CELL_ROWS = range(8)
# SHARE is each age's part in a fleet that is summed over ages.
MU, LOG_SD, BY_MU, BY_LOG_SD, PRECISION, SHARE, FLEET_ROWS = range(7)
LOG_VALUE, WEIGHT, LAG = range(3)
MAX_LOG_F = 14.0  # Beyond this the plus group's running sum loses its digits.


class Data(NamedTuple):
    """What does not change in a fit. Fleet 0 is the catch."""

    m: Array
    observed: Array  # (3, fleets, ages, years); a summed fleet's are in the first age's row
    summed: BoolArray
    plusgroup: bool


class Designs(NamedTuple):
    """The predictors' Jacobians, whose parameters follow one another in this order."""

    f: Array  # of log F: (cells, parameters)
    origins: Array  # (cohorts, parameters)
    side: Array  # of every log q and then every log sd: (parameters, cells)
    side_row: IntArray  # the fleet of each, plus the number of fleets for a log sd


class Offsets(NamedTuple):
    """The predictors' values where every coefficient is zero."""

    f: Array  # (cells,)
    origins: Array  # (cohorts,)
    side: Array  # (2 × fleets, cells): each survey's log q and level, and then each log sd
