"""Run the closed loop of vignettes/closed_loop.py on one worker and on several.

Usage: python benchmarks/closed_loop.py [--workers 2] [--repeats 1] [--short]

Times are by the wall clock, from starting Python to its exit, so use a quiet machine. Memory is
the resident size of the script and its workers together, after each simulated year.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil

VIGNETTE = Path(__file__).resolve().parents[1] / "vignettes" / "closed_loop.py"


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: list[float]
    results: pd.DataFrame


def run(workers: int, short: bool) -> Run:
    command = [sys.executable, str(VIGNETTE), f"--workers={workers}", *["--short"] * short]
    env = {name: value for name, value in os.environ.items() if name != "CI"}
    megabytes, cpu = [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with psutil.Popen(
            command, cwd=folder, env=env, stdout=subprocess.PIPE, text=True
        ) as script:
            for line in script.stdout:
                if line.endswith("fits converged\n"):
                    family = [script, *script.children(recursive=True)]
                    megabytes.append(sum(each.memory_info().rss for each in family) / 1e6)
                    cpu = sum(sum(each.cpu_times()[:2]) for each in family)
        seconds = time.perf_counter() - began
        if script.returncode:
            sys.exit(f"The vignette exited with {script.returncode}.")
        return Run(seconds, cpu, megabytes, pd.read_csv(Path(folder, "closed_loop.csv")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=1, help="the quickest run is reported")
    parser.add_argument("--short", action="store_true")
    args = parser.parse_args()
    best = {}
    counts = (1, args.workers)
    # In turn, so that a slow spell of the machine falls on both.
    rounds = [[run(workers, args.short) for workers in counts] for _ in range(args.repeats)]
    for workers, runs in zip(counts, zip(*rounds, strict=True), strict=True):
        best[workers] = one = min(runs, key=lambda each: each.seconds)
        sizes, converged = one.megabytes, one.results["converged"]
        marks = sorted({2, len(sizes) // 2, len(sizes)})
        print(
            f"workers={workers}: {one.seconds:.1f} s ({one.cpu_seconds:.1f} CPU s); "
            f"{converged.sum()} of {len(converged)} fits converged ({converged.mean():.2%}); "
            f"MB after year {', '.join(f'{year}: {sizes[year - 1]:.0f}' for year in marks)}"
        )
    serial, parallel = best[1], best[args.workers]
    print(f"{args.workers} workers are {serial.seconds / parallel.seconds:.2f} times as fast as 1.")
    print("Round by round:", *(f"{one.seconds / many.seconds:.2f}" for one, many in rounds))
    if not serial.results.equals(parallel.results):
        sys.exit("Their results differ.")
    print("Their results are identical.")


if __name__ == "__main__":
    main()
