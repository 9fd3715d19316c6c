"""Pacific hake, from the published tables of Martell, Pine and Walters (2008).

Parameterizing age-structured models from a fisheries management perspective. Canadian Journal of
Fisheries and Aquatic Sciences 65.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.errors import OptionError
from a4a_py.solver.priors import Prior

# Table 3: United States and Canadian landings in thousand tonnes from 1966, and the acoustic index.
_LANDINGS = (
    137.700, 214.375, 122.180, 180.131, 234.584, 154.612, 117.546, 162.639, 211.259, 221.360,
    237.521, 132.693, 103.639, 137.115, 89.936, 139.121, 107.734, 113.924, 138.441, 110.401,
    210.617, 234.147, 248.804, 305.916, 259.792, 307.258, 296.910, 199.435, 361.529, 249.770,
    306.075, 325.215, 320.619, 311.855, 230.820, 235.962, 182.911, 205.582, 334.672, 349.571,
    347.270,
)  # fmt: skip
_INDEX = {
    1977: 1.915, 1980: 2.115, 1983: 1.647, 1986: 2.857, 1989: 1.238, 1992: 2.169,
    1995: 1.385, 1998: 1.185, 2001: 0.737, 2003: 1.840, 2005: 1.265,
}  # fmt: skip
_M = 0.23
_FMSY_90 = {"B": 1.6 * _M, "C": 1.2 * _M}


def pacific_hake(*, run: str = "A") -> dict[str, Any]:
    """The paper's Tables 3, 5 and 6 as keyword arguments of `fit_msy`, in million tonnes.

    Ages run from 1 to 15, with no plus group as in its Table 4. SSB counts females, as half of the
    mature fish, which its Table 8 implies. The paper does not print its age composition.

    Parameters
    ----------
    run
        The paper's prior on FMSY: the 10th percentile is 0.6 M, and the 90th is 2 M ("A"), 1.6 M
        ("B") or 1.2 M ("C"), with M = 0.23.

    Returns
    -------
    dict
        For `fit_msy(**hake)`.

    Examples
    --------
    >>> hake = pacific_hake()
    >>> float(hake["catch"][2006]), hake["priors"]["rho"].family
    (0.34727, 'beta')
    """
    if run not in ("A", *_FMSY_90):
        raise OptionError(f'run is "A", "B" or "C", and got {run!r}.')
    ages = pd.Index(np.arange(1, 16), name="age")
    length = 55 * (1 - np.exp(-0.25 * (ages + 0.25)))
    years = pd.Index(1966 + np.arange(len(_LANDINGS)), name="year")
    fmsy = Prior("lognormal", math.exp(-1.378), 0.4697)
    if run != "A":
        fmsy = Prior.from_quantiles("lognormal", {0.1: 0.6 * _M, 0.9: _FMSY_90[run]})
    return {
        "name": "Pacific hake",
        "catch": (pd.Series(_LANDINGS, years, name="catch") / 1000).round(6),
        "index": pd.Series(_INDEX, name="index").rename_axis("year"),
        "weight": pd.Series(6.54e-6 * length**2.987, ages, name="weight"),
        "maturity": pd.Series(1 / (1 + np.exp((2.65 - ages) / 0.05)), ages, name="maturity"),
        "m": _M,
        "spawning_share": 0.5,
        "plusgroup": False,
        "priors": {
            "msy": Prior("lognormal", math.exp(-0.8787), 0.3960),
            "fmsy": fmsy,
            "m": Prior("lognormal", math.exp(-1.585), 0.2435),
            "selectivity_a50": Prior("uniform", 0, 14),
            "selectivity_sd": Prior("uniform", 0, 2),
            "rho": Prior("beta", 1.648, 10.1306),
            "variance": Prior("inverse_gamma", 10.829, 13.368),
        },
    }
