"""How well `assess` does, beside the defaults of `fit` and beside SAM.

Usage: python benchmarks/assess_study.py simulated [--stocks 300] [--first-seed 5000] [--quiet]
       python benchmarks/assess_study.py real [--sam-under 3.5]
Both take --keep FOLDER, where results stay for the next run, and --no-sam.
SAM needs R with the package stockassessment.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from assess_stocks import SHARED, Real, real, simulated

import a4a_py as a4a

SAM = Path(__file__).with_name("assess_sam.R")


def run_sam(task: str, folders: Iterable[Path], keep: Path, columns: list[str]) -> pd.DataFrame:
    """SAM's row for each folder. Those that are already in `keep` are not run again."""
    file = keep / f"sam_{task}.csv"
    file.touch()
    done = {line.partition(",")[0] for line in file.read_text().splitlines()}
    if left := [folder for folder in folders if folder.name not in done]:
        subprocess.run(["Rscript", SAM, task, file, *left], check=True)
    return pd.read_csv(file, names=["name", *columns], index_col="name", dtype={"name": str})


def last_ssb(fit: a4a.Fit) -> list[float]:
    last = fit.timeseries().query("quantity == 'ssb'").iloc[-1]
    return [fit.converged, last.estimate, last.low, last.high]


def scores(rows: pd.DataFrame) -> pd.Series:
    error = np.log(rows.ssb / rows.truth)
    covered = (rows.low <= rows.truth) & (rows.truth <= rows.high)
    figures = {"stocks": len(rows), "bias": error.mean(), "RMSE": np.sqrt((error**2).mean())}
    return pd.Series(figures | {"median error": error.abs().median(), "coverage": covered.mean()})


def kept(file: Path, make: Callable[[], object]) -> Any:
    """A result that is worked out once, so that a run can be stopped and taken up again."""
    if not file.exists():
        file.write_text(json.dumps(make()))
    return json.loads(file.read_text())


def one_simulated(seed: int, args: argparse.Namespace) -> list[list[object]]:
    data, folder = simulated(seed, noisy=not args.quiet), args.keep / "sim" / str(seed)
    if args.sam and not args.quiet and not folder.exists():
        a4a.write_stock(folder, data.stock, data.indices, format="ices")
    fits = {
        "assess": a4a.assess(data.stock, data.indices, checks=False).fit,
        "default": a4a.fit(data.stock, data.indices),
    }
    return [[str(seed), name, data.truth.ssb.iloc[-1], *last_ssb(fits[name])] for name in fits]


def on_simulated(args: argparse.Namespace) -> None:
    columns, rows = ["converged", "ssb", "low", "high"], []
    seeds, with_sam = (
        range(args.first_seed, args.first_seed + args.stocks),
        args.sam and not args.quiet,
    )
    for seed in seeds:
        file = args.keep / f"{'quiet' if args.quiet else 'noisy'}_{seed}.json"
        rows += kept(file, partial(one_simulated, seed, args))
    folders = [args.keep / "sim" / str(seed) for seed in seeds]
    table = pd.DataFrame(rows, columns=["name", "model", "truth", *columns])
    if with_sam:
        sam = run_sam("fit", folders, args.keep, columns).assign(model="SAM")
        sam = table[["name", "truth"]].drop_duplicates().join(sam, "name")
        # SAM often ends on a code other than 0 with a usable fit, as when a variance goes to zero.
        table = pd.concat([table, sam, sam.assign(model="SAM, any code", converged=1)])
    sound = table[table.converged.eq(1) & table.low.notna()]
    print("Log SSB in the last year, on the stocks where each converged")
    print(sound.groupby("model", sort=False).apply(scores).round(3).to_string())
    for other in sound.model.unique()[1:]:
        both = sound[sound.name.isin(sound.name[sound.model == other])]
        print(f"assess, where {other} converged:", end=" ")
        print(scores(both[both.model == "assess"]).round(3).to_dict())


def mohn_rho(fit: a4a.Fit) -> float:
    return a4a.retro(fit).mohn_rho["ssb"] if fit.converged else np.nan


def one_real(case: Real, args: argparse.Namespace) -> dict[str, object]:
    start = time.process_time()
    result = a4a.assess(case.stock, case.indices)
    seconds, fit = time.process_time() - start, result.fit
    row = {"converged": fit.converged, "SSB ratio": fit.ssb[case.year] / case.ssb}
    row["rho"] = result.retro.mohn_rho["ssb"] if result.retro else np.nan
    for name, fmodel in (("default", None), ("auto", "auto")):
        row[f"{name} rho"] = mohn_rho(a4a.fit(fit.stock, fit.indices, fmodel=fmodel))
    row["CPU s"] = seconds
    if args.sam and not fit.stock.fleets and case.sam_seconds < args.sam_under:
        folder = SHARED / "sam" / case.name
        if not folder.exists():
            stock = fit.stock.replace(name=case.name)
            folder = a4a.write_stock(args.keep / case.name, stock, fit.indices, format="ices")
        row["SAM s"] = run_sam("retro", [folder], args.keep, ["seconds"]).seconds[case.name]
    return row | {"first doubt": next(iter(result.doubts), "")[:45]}


def on_real(args: argparse.Namespace) -> None:
    first = a4a.datasets.simulated_stock(years=12, ages=3, surveys=1)
    a4a.assess(first.stock, first.indices, peels=1)  # As SAM's time leaves out loading it.
    rows = {
        case.name: kept(args.keep / f"{case.name}.json", partial(one_real, case, args))
        for case in real()
    }
    table = pd.DataFrame.from_dict(rows, "index")
    print(table.round(2).to_string())
    rhos = table.filter(like="rho").abs()
    print("Median absolute rho:", rhos.median().round(3).to_dict(), rhos.count().to_dict())
    print("Where all converge:", rhos.dropna().median().round(3).to_dict(), len(rhos.dropna()))
    if args.sam:
        ratios = (table["CPU s"] / table["SAM s"]).dropna()
        print(f"CPU time over SAM's retro: {np.exp(np.log(ratios).mean()):.2f}, on {len(ratios)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["simulated", "real"])
    parser.add_argument("--stocks", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--quiet", action="store_true", help="none of the state-space noise")
    parser.add_argument("--sam-under", type=float, default=np.inf, help="seconds a SAM fit")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--no-sam", dest="sam", action="store_false")
    args = parser.parse_args()
    warnings.simplefilter("ignore", a4a.A4AWarning)
    with tempfile.TemporaryDirectory() as scratch:
        args.keep = args.keep or Path(scratch)
        args.keep.mkdir(exist_ok=True)
        (on_real if args.study == "real" else on_simulated)(args)


if __name__ == "__main__":
    main()
