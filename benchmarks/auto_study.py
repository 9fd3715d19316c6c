"""How well fmodel="auto" recovers last-year SSB on simulated stocks with drifting selectivity.

Usage: python benchmarks/auto_study.py [--stocks 200] [--drift 0.3] [--first-seed 1000]
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd

import a4a_py as a4a

MODELS = {"auto": "auto", "separable": "~factor(age) + factor(year)", "default": None}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=200)
    parser.add_argument("--drift", type=float, default=0.3)
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    rows = []
    for seed in range(args.first_seed, args.first_seed + args.stocks):
        data = a4a.datasets.simulated_stock(seed, selectivity_drift=args.drift)
        truth = data.truth.ssb.iloc[-1]
        for name, formula in MODELS.items():
            fit = a4a.fit(data.stock, data.indices, fmodel=formula)
            last = fit.timeseries().query("quantity == 'ssb'").iloc[-1]
            error, covered = np.log(last.estimate / truth), last.low <= truth <= last.high
            rows.append((seed, name, fit.converged, error, covered))
    table = pd.DataFrame(rows, columns=["seed", "model", "converged", "error", "covered"])
    converged = table.groupby("model", sort=False).converged.sum()
    common = table[table.groupby("seed").converged.transform("all")].groupby("model", sort=False)
    result = {
        "converged": converged,
        "stocks compared": common.size(),
        "bias of log SSB": common.error.mean(),
        "RMSE of log SSB": common.error.apply(lambda error: np.sqrt((error**2).mean())),
        "95% coverage": common.covered.mean(),
    }
    print(pd.DataFrame(result).round(4).to_string())


if __name__ == "__main__":
    main()
