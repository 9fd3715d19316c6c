"""`msy_ranges` beside EqSim: each point, and the CPU time.

Usage: python benchmarks/msy_ranges.py [--live] [CASE[:BLIM:BTRIGGER:TOP_F] ...]

A case is one of ../shared/age/cases.json. Those in ../shared/eqsim have their settings and EqSim's
recorded results there. --live runs EqSim, which takes some minutes a case and needs `Rscript` to
find the packages FLCore and msy.
"""

from __future__ import annotations

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path

import pandas as pd
from peers import ONE_THREAD
from timing import SHARED, run

import a4a_py as a4a

DRIVER = Path(__file__).resolve().with_name("eqsim.R")
BIOLOGY = ["year", "age", "catch_wt", "stock_wt", "m", "mat", "harvest_spwn", "m_spwn"]


def live(fit: a4a.Fit, *levels: float) -> pd.Series:
    last = fit.stock.last_catch_year
    table = fit.stock.window(end=last).to_frame()[BIOLOGY]
    for name in ("stock_n", "harvest", "catch_n"):
        table[name] = getattr(fit, name).loc[:last].to_numpy().ravel()
    with tempfile.TemporaryDirectory() as work:
        table.to_csv(Path(work, "stock.csv"), index=False)
        numbers = map(str, (*fit.stock.fbar, *levels, 1))
        run(["Rscript", DRIVER, "stock.csv", "result.csv", *numbers], cwd=work, env=ONE_THREAD)
        return pd.read_csv(Path(work, "result.csv")).iloc[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["cod_separable", "smooth_separable"])
    parser.add_argument("--live", action="store_true")
    args = parser.parse_args()
    cases = {case["id"]: case for case in json.loads((SHARED / "age/cases.json").read_text())}
    for name, *given in (each.split(":") for each in args.cases):
        folder, levels = SHARED / "age" / cases[name]["stock"], [*map(float, given)]
        fit = a4a.fit(a4a.read_stock(folder), a4a.read_indices(folder), **cases[name]["models"])
        if not levels:
            known = json.loads((SHARED / "eqsim" / f"{name}.json").read_text())
            levels = [known["blim"], known["btrigger"], known["runs"][0]["f"][-1]]
            theirs = pd.DataFrame(known["runs"]).mean(numeric_only=True)
            theirs = theirs.rename({"cpu_seconds": "seconds"})
        seconds = []
        for seed in range(1, 5):
            if seed == 3 and (args.live or given):  # Between ours, for the machine's speed drifts.
                theirs = live(fit, *levels)
            began = time.process_time()
            ranges = a4a.msy_ranges(fit, blim=levels[0], btrigger=levels[1], seed=5 - seed)
            seconds.append(time.process_time() - began)
        table = pd.DataFrame({"ours": ranges.points, "error": ranges.errors})
        table = table.assign(EqSim=theirs, percent=100 * (ranges.points / theirs - 1))
        ours, source = statistics.median(seconds), "live" if args.live or given else "recorded"
        print(f"{name}: {ours:.2f} s, against {theirs['seconds']:.0f} s ({source}):", end=" ")
        print(f"{theirs['seconds'] / ours:.0f} times.\n{table.round(4)}", flush=True)


if __name__ == "__main__":
    main()
