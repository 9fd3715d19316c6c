"""Pacific hake beside Tables 7 and 8 of Martell, Pine and Walters (2008).

python benchmarks/hake_posterior.py [--cases A B C plus age1 observed both] [--draws 1000]

A to C are the paper's priors on FMSY. The others are run A with a plus group, with a column of
zeros at age 1, with variances from the observed proportions, and with the last two together.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import a4a_py as a4a

AGES = Path(__file__).resolve().parents[2] / "shared" / "hake" / "age_composition.csv"
CASES = ("A", "B", "C", "plus", "age1", "observed", "both")
TABLE_8 = {
    "Unfished SSB (Mt)": (3.145, 1.829, 6.593),
    "Unfished total biomass (Mt)": (6.678, 3.853, 14.154),
    "Unfished 3+ biomass (Mt)": (6.291, 3.659, 12.188),
    "SSB at MSY (Mt)": (1.23, 0.667, 2.768),
    "SSB in 2006 (Mt)": (2.18, 0.843, 6.028),
    "Depletion in 2006 (%)": (69.2, 33.3, 128.49),
    "FMSY": (0.241, 0.129, 0.415),
    "MSY (kt)": (387.254, 217.146, 736.138),
}
LEADING = ["msy", "fmsy", "m", "selectivity_a50", "selectivity_sd", "rho", "variance"]
TABLE_7 = (  # Run A's correlations, row by row under the diagonal.
    0.281, 0.507, -0.091, -0.107, 0.139, 0.411, -0.155, 0.119, 0.261, 0.888, -0.084, 0.001, -0.021,
    0.058, 0.054, 0.13, -0.047, 0.121, 0.069, 0.066, -0.117,
)  # fmt: skip


def fit_case(case: str) -> a4a.Fit:
    table = pd.read_csv(AGES).pivot(index="year", columns="age", values="proportion")
    if case in ("age1", "both"):
        table.insert(0, 1, 0.0)
    options = a4a.datasets.pacific_hake(run=case if case in CASES[:3] else "A")
    options["plusgroup"] = case == "plus"
    if case in ("observed", "both"):
        options["composition_variance"] = "observed"
    return a4a.fit_msy(**options, age_composition=table)


def table_8(fit: a4a.Fit, posterior) -> pd.DataFrame:
    """The stock is unfished in its first year."""
    ssb, draws, weight = posterior.paths("ssb"), posterior.draws, fit.stock.weight.to_numpy()
    unfished = np.exp(-np.outer(draws.m, np.arange(len(weight)))) * weight
    if fit.stock.plusgroup:
        unfished[:, -1] /= 1 - np.exp(-draws.m)
    total = posterior.paths("biomass")[1966]
    older = total * unfished[:, 2:].sum(axis=1) / unfished.sum(axis=1)
    drawn = [
        ssb[1966],
        total,
        older,
        ssb[2006],
        100 * ssb[2006] / ssb[1966],
        draws.fmsy,
        1000 * draws.msy,
    ]
    rows = [np.quantile(values, [0.5, 0.025, 0.975]) for values in drawn]
    at_msy = a4a.reference_points(fit, draws=posterior).loc["msy", ["ssb", "ssb_low", "ssb_high"]]
    rows.insert(3, at_msy.to_numpy(float))
    table = pd.DataFrame(rows, list(TABLE_8), ["median", "low", "high"])
    table[["paper", "paper_low", "paper_high"]] = list(TABLE_8.values())
    return table.assign(difference=100 * (table["median"] / table.paper - 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--draws", type=int, default=1000, help="in each of two chains")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", a4a.A4AWarning)
    for case in arguments.cases:
        fit, began = fit_case(case), time.process_time()
        posterior = a4a.sample(fit, seed=1, chains=2, draws=arguments.draws, tune=200)
        seconds, summary = time.process_time() - began, posterior.summary().loc[LEADING]
        gaps = posterior.draws[LEADING].corr().to_numpy()[np.tril_indices(7, -1)] - TABLE_7
        print(f"\nCase {case}: {seconds:.0f} CPU s, {posterior.divergences} divergences")
        print(summary.assign(mode=fit.params).round(3).to_string())
        print(table_8(fit, posterior).round(3).to_string())
        print(f"Largest gap to run A's correlations in Table 7: {abs(gaps).max():.2f}", flush=True)


if __name__ == "__main__":
    main()
