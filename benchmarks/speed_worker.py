"""Our side of speed.py: the fits of one row, timed in a process of their own.

speed_worker.py JOB.json RESULTS.json
"""

from __future__ import annotations

import gc
import json
import os
import runpy
import statistics
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from timing import SHARED

import a4a_py as a4a
from a4a_py.formula import clear_caches

Answer = dict[str, Any]

CRAB_SE_TOLERANCE = 0.05
TRUTH_TOLERANCE = 0.1


def cpu_seconds() -> float:
    """CPU time of every thread of this process, and of its finished children."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


def timed(work: Callable[[], a4a.Fit], cached: bool = False) -> tuple[float, a4a.Fit]:
    """The CPU seconds of `work`, with no design left from an earlier fit unless `cached`."""
    if not cached:
        clear_caches()
    gc.collect()
    start = cpu_seconds()
    result = work()
    return cpu_seconds() - start, result


def complete_fit(stock: Any, indices: Any, **options: Any) -> a4a.Fit:
    """Fit, and ask for what is built lazily: SSB, and in a full fit the standard errors."""
    result = a4a.fit(stock, indices, **options)
    _ = result.ssb if options.get("mode") == "mp" else result.timeseries()
    return result


def answer(result: a4a.Fit, seconds: float, fault: str | None = None) -> Answer:
    return {
        "seconds": seconds,
        "nll": float(result.nll),
        "n_params": int(result.n_params),
        "ssb": result.ssb.tolist(),
        "fault": fault if result.converged else f"not converged: {result.message}",
    }


def age_work(case: dict[str, Any], mode: str, warm: bool) -> Callable[[], a4a.Fit]:
    """The fit to time, on objects that no earlier run has touched."""
    folder, options = SHARED / "age" / case["stock"], {**case["models"], "mode": mode}
    stock, indices = a4a.read_stock(folder), a4a.read_indices(folder)
    if not warm:
        return partial(complete_fit, stock, indices, **options)
    end = int(stock.years[-2])
    shorter = {name: index.window(end=end) for name, index in indices.items()}
    last_year = a4a.fit(stock.window(end=end), shorter, **options)
    return partial(complete_fit, stock, indices, start=last_year, **options)


def age_case(case: dict[str, Any], mode: str, warm: bool, cached: bool, repeats: int) -> Answer:
    prepared = partial(age_work, case, mode, warm)
    # Tracing is slow, so memory has a run of its own, after one that does the lazy imports.
    prepared()()
    work = prepared()
    tracemalloc.start()
    _, result = timed(work, cached)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = statistics.median(timed(prepared(), cached)[0] for _ in range(repeats))
    fault = None
    if mode == "assessment":
        holds, note = runpy.run_path(str(SHARED / "tools" / "parity.py"))["judge"](case, result)
        fault = None if holds else note
    return answer(result, seconds, fault) | {
        "allocated_mb": allocated / 1e6,
        "smallest_sd": float(result.residuals().sd.min()),
    }


def age(
    cases: list[dict[str, Any]], mode: str, repeats: int, warm: bool = False, cached: bool = False
) -> list[Answer]:
    """The median time of each case. A warm fit starts from the fit to one year fewer."""
    return [age_case(case, mode, warm, cached, repeats) for case in cases]


def crab(stock: str, calls: int) -> list[Answer]:
    """Successive full fits, each from the files and the control file's initial values."""
    folder = SHARED / "crab" / stock
    known = json.loads((folder / "reference.json").read_text())["sd_log_mature_male_biomass"]

    def read_and_fit() -> a4a.Fit:
        files = a4a.read_gmacs(folder / "gmacs.dat")
        return complete_fit(files.stock, files.indices, **files.options)

    answers = []
    for _ in range(calls):
        seconds, result = timed(read_and_fit)
        se = result.timeseries().query("quantity == 'ssb'").sort_values("year").se_log.to_numpy()
        error = np.abs(se / known - 1).max() if len(se) == len(known) else np.inf
        fault = None if error <= CRAB_SE_TOLERANCE else f"SSB's se differs by {error:.1%}"
        answers.append(answer(result, seconds, fault))
    return answers


def simulated(years: int, ages: int, surveys: int, repeats: int) -> list[Answer]:
    """A full fit to a simulated stock, with formulas that grow with it; checked by the truth."""
    data = a4a.datasets.simulated_stock(
        years=years, ages=ages, surveys=surveys, selectivity_drift=0.2
    )
    options = {
        "fmodel": f"~te(age, year, k=c({max(4, round(0.44 * ages))}, {years // 2}))",
        "n1model": "~factor(age)",
    }
    small = a4a.datasets.simulated_stock()
    complete_fit(small.stock, small.indices)  # Untimed, to do the lazy imports.
    times = []
    for _ in range(repeats):
        result = None  # Two fits held at once would add to the peak.
        seconds, result = timed(partial(complete_fit, data.stock, data.indices, **options))
        times.append(seconds)
    error = np.median(np.abs(result.ssb.to_numpy() / data.truth.ssb.to_numpy() - 1))
    fault = None if error <= TRUTH_TOLERANCE else f"SSB is a median {error:.1%} from the truth"
    return [answer(result, statistics.median(times), fault)]


def main() -> None:
    job, results = map(Path, sys.argv[1:])
    arguments = json.loads(job.read_text())
    task = {"age": age, "crab": crab, "simulated": simulated}[arguments.pop("task")]
    warnings.simplefilter("ignore")
    results.write_text(json.dumps(task(**arguments)))


if __name__ == "__main__":
    main()
