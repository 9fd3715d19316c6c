"""Time state-space fits beside SAM, and show how they grow with the years.

    python benchmarks/state_space.py [--recorded] [--only NAME ...]

SAM is the R package stockassessment, as `Rscript` finds it. Without it, or with --recorded, the
times in ../shared/sam stand in. Each of our times is the least of three fits with nothing cached,
standard errors included. SAM's is one fit, in turn with ours.
"""

from __future__ import annotations

import argparse
import json
import math
import shutil
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from peers import ONE_THREAD
from timing import SHARED, RunError, run

import a4a_py as a4a
from a4a_py.formula import clear_caches

DRIVER = Path(__file__).resolve().with_name("sam.R")
THREE = {
    "fmodel": "~rw1(year, across=pmin(age, 7))",
    "srmodel": "~rw1(year)",
    "nmodel": "~iid(age, year)",
}


def whole_fit(stock, indices, options) -> a4a.Fit:
    clear_caches()
    fit = a4a.fit(stock, indices, **options)
    fit.timeseries()
    return fit


def timed(work: Callable[[], object], rounds: int = 3):
    least = math.inf
    for _ in range(rounds):
        start = time.process_time()
        result = work()
        least = min(least, time.process_time() - start)
    return least, result


def sams(folder: Path, reference: dict, recorded: bool) -> tuple[float, float, float, bool]:
    """The CPU seconds of the fit and of its residuals, the objective, and whether SAM ran."""
    one_step = reference.get("one_step_ahead", {}).get("cpu_seconds")
    if not recorded and (rscript := shutil.which("Rscript")):
        try:
            command = [rscript, DRIVER, folder, *["residuals"] * bool(one_step)]
            last_line = run(command, cwd=".", env=ONE_THREAD).output.splitlines()[-1]
            fitting, testing, objective = map(float, last_line.split())
            return fitting, testing, objective, True
        except RunError as error:
            print(error)
    return reference["cpu_seconds"], one_step or math.nan, reference["objective"], False


def beside_sam(names: list[str] | None, recorded: bool) -> None:
    ratios = []
    print(f"{'case':24}{'ours, ms':>9}{'SAM, s':>8}{'ratio':>7}  objective less SAM's")
    for file in sorted((SHARED / "sam").glob("*/reference.json")):
        if names and file.parent.name not in names:
            continue
        sam = a4a.read_sam(file.parent)
        theirs, testing, objective, live = sams(file.parent, json.loads(file.read_text()), recorded)
        ours, fit = timed(partial(whole_fit, sam.stock, sam.indices, sam.options))
        ratios.append(theirs / ours)
        line = f"{file.parent.name:24}{ours * 1e3:9.0f}{theirs:8.1f}{ratios[-1]:7.1f}"
        line += f"  {fit.marginal_nll - objective:+.4f}{'' if live else '  (recorded)'}"
        if not math.isnan(testing):
            seconds, _ = timed(partial(fit.residuals, one_step=True), rounds=1)
            line += f"  one-step-ahead residuals: {testing / seconds:.0f} times faster"
        print(line, flush=True)
    print(f"geometric mean {statistics.geometric_mean(ratios):.1f}, least {min(ratios):.1f}")


def by_years() -> None:
    print(f"\n{'years':>5}{'states':>8}{'steps':>7}{'ms':>7}{'peak MB':>9}")
    for years in (50, 500):
        data = a4a.datasets.simulated_stock(years=years, survival_sd=0.15, f_walk_sd=0.1)
        work = partial(whole_fit, data.stock, data.indices, THREE)
        seconds, fit = timed(work)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        states, steps = fit.optimum.model.parameters.states, fit.optimum.solution.steps
        print(f"{years:5}{states:8}{steps:7}{seconds * 1e3:7.0f}{peak:9.1f}  {fit.message}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recorded", action="store_true")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    given = parser.parse_args()
    warnings.simplefilter("ignore", a4a.A4AWarning)
    beside_sam(given.only, given.recorded)
    by_years()


if __name__ == "__main__":
    main()
