"""How `fit` stands against each sound fit of FLa4a in ../shared/age, and the exceptions by name.

FLa4a's fit is sound if it returned one, with a gradient under 0.001 and no sd under 0.003,
which are the limits that `fit` holds itself to.

Usage: python benchmarks/agreement.py
"""

from __future__ import annotations

import json
import warnings
from collections import Counter

from assess_stocks import SHARED

import a4a_py as a4a
from a4a_py.models.thresholds import COLLAPSED_SD
from a4a_py.solver.newton import GRADIENT_LIMIT

AGE = SHARED / "age"


def main() -> None:
    warnings.simplefilter("ignore", a4a.A4AWarning)
    for file in ("cases.json", "formula_grid.json"):
        counts: Counter[str] = Counter()
        for case in json.loads((AGE / file).read_text()):
            theirs, folder = case["fla4a"], AGE / case["stock"]
            sd = theirs.get("smallest_sd", 0)
            if sd < COLLAPSED_SD or theirs["max_gradient"] >= GRADIENT_LIMIT:
                counts["FLa4a is not sound"] += 1
                continue
            fit = a4a.fit(a4a.read_stock(folder), a4a.read_indices(folder), **case["models"])
            gap = fit.nll - theirs["nll"]
            outcome = "same" if abs(gap) < 1e-3 else "lower" if gap < 0 else "higher"
            counts[outcome := outcome if fit.converged else "refused"] += 1
            if outcome != "same":
                ratio, curve = fit.ssb.iloc[-1] / theirs["ssb"][-1], case["models"].get("srmodel")
                print(f"{case['id']}: {outcome}, nll {gap:+.2f}, SSB x{ratio:.2f}, their sd {sd},")
                print(f"    {case['stock']}, srmodel {curve}. {fit.message[:80]}")
        print(file, dict(counts))


if __name__ == "__main__":
    main()
