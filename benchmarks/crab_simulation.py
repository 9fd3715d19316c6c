"""Fit simulated crab stocks with the default formulas, and compare with the truth.

python benchmarks/crab_simulation.py [--stocks 50] [--first-seed 1]
"""

import argparse
import time

import numpy as np

import a4a_py as a4a


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=1)
    arguments = parser.parse_args()
    errors, covered, began = [], 0, time.process_time()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.stocks):
        data = a4a.datasets.simulated_crab(seed)
        fit = a4a.fit(data.stock, data.indices)
        if not fit.converged:
            print(f"seed {seed}: {fit.message}")
            continue
        last = fit.timeseries().query("quantity == 'ssb'").iloc[-1]
        truth = data.truth.ssb.iloc[-1]
        errors.append(last["estimate"] / truth - 1)
        covered += last["low"] <= truth <= last["high"]
    print(f"converged: {len(errors)} of {arguments.stocks}")
    print(
        f"last-year mature biomass: median bias {np.median(errors):+.1%}, sd {np.std(errors):.1%}"
    )
    print(f"95% interval covers the truth: {covered} of {arguments.stocks}")
    print(f"CPU seconds: {time.process_time() - began:.1f}")


if __name__ == "__main__":
    main()
