"""Fit the St Matthew and Bristol Bay data in several ways, and compare with GMACS's results.

    A4A_CACHE_DIR= python benchmarks/crab_published.py [smbkc] [bbrkc] [--rows published default]

The data are in ../shared/crab. An empty A4A_CACHE_DIR makes the first fit of each shape compile.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import a4a_py as a4a

SHARED = Path(__file__).resolve().parents[2] / "shared" / "crab"
ROWS = ("published", "again", "consistent", "changed", "default", "smooth", "walk")


def options_for(row: str, crab: Any) -> dict[str, Any]:
    """The options of one row of the table."""
    smooth = f"s(size, k={min(4, len(crab.stock.sizes))})"
    srmodel = crab.options["srmodel"].replace(" bias_first=0,", "")
    return {
        "published": crab.options,
        "again": crab.options,
        "consistent": {**crab.options, "quirks": (), "srmodel": srmodel},
        "changed": {**crab.options, "qmodel": "~logistic(size)"},
        "default": {},
        "smooth": {"qmodel": f"~{smooth}"},
        "walk": {"srmodel": "~rw1(year)", "qmodel": "~logistic(size)"},
    }[row]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stocks", nargs="*", default=["smbkc", "bbrkc"])
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", a4a.A4AWarning)
    print("Mature male biomass and its standard error are ratios to GMACS's.")
    for stock in arguments.stocks:
        crab = a4a.read_gmacs(SHARED / stock / "gmacs.dat")
        theirs = json.loads((SHARED / stock / "reference.json").read_text())
        for row in arguments.rows:
            began = time.process_time()
            fit = a4a.fit(crab.stock, crab.indices, **options_for(row, crab))
            series = fit.timeseries().query("quantity == 'ssb'")
            seconds = time.process_time() - began
            biomass = series["estimate"].to_numpy() / theirs["mature_male_biomass"]
            errors = series["se_log"].to_numpy() / theirs["sd_log_mature_male_biomass"]
            print(
                f"{stock} {row:9} converged {fit.converged}  nll {fit.nll:11.4f}"
                f"  {seconds:5.1f} CPU s  biomass {biomass.min():.5f}-{biomass.max():.5f},"
                f" median {np.median(biomass):.2f}, last {biomass[-1]:.2f}"
                f"  se {errors.min():.5f}-{errors.max():.5f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
