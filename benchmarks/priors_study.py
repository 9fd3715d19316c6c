"""The cost of fmodel="auto", a random-walk F beside SAM's, and MCMC beside FLa4a's.

Usage: python benchmarks/priors_study.py [auto] [sam] [mcmc] [crab]. It reads ../shared.
"""

from __future__ import annotations

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import a4a_py as a4a

SHARED = Path(__file__).resolve().parents[2] / "shared"
FLA4A_ESS_PER_SECOND = 43 / 38  # As recorded in ../shared/age/README.md.


def timed(call: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*args, **options), time.process_time() - start


def load(folder: str, **overrides: Any) -> tuple[Any, Any]:
    return a4a.read_stock(SHARED / folder, **overrides), a4a.read_indices(SHARED / folder)


def auto() -> None:
    for name in ("plaice", "cod", "hake_gsa1567", "red_mullet_gsa9", "shrimp_gsa567"):
        data = load(f"age/{name}")
        options = {} if a4a.fit(*data, fmodel="auto").converged else {"min_sd": 0.05}
        plain = min(timed(a4a.fit, *data, **options)[1] for _ in range(3))
        fit, seconds = timed(a4a.fit, *data, fmodel="auto", **options)
        print(f"{name} {options}: {fit.message} {seconds:.2f} s, {seconds / plain:.0f} x default")


def sam() -> None:
    theirs = pd.read_csv(SHARED / "files" / "cod_sam_estimates.csv", index_col="year")
    fit, seconds = timed(
        a4a.fit,
        *load("files/cod_ices", fbar=(2, 4)),
        fmodel="~factor(pmin(age, 5)) + rw1(year, across=pmin(age, 5))",
        qmodel="~factor(age)",
        srmodel="~rw1(year)",
        n1model="~factor(age)",
        vmodel="~1",
    )
    print(f"{fit.message} {seconds:.1f} s", fit.random_effects().round(2), sep="\n")
    for name in ("ssb", "fbar", "recruitment"):
        ratio = getattr(fit, name) / theirs[name]
        print(
            f"{name}: ours / SAM's {ratio.median():.2f} ({ratio.min():.2f}-{ratio.max():.2f}), "
            f"last year {ratio.iloc[-1]:.2f}"
        )
    inside = fit.ssb.between(theirs.ssb_low, theirs.ssb_high)
    print(f"SSB is in SAM's interval in {inside.sum()} of {len(inside)} years")


def _sampled(fit: a4a.Fit, **options: Any) -> float:
    posterior, seconds = timed(a4a.sample, fit, seed=1, **options)
    table = posterior.summary()
    print(
        f"{seconds:.1f} s, R-hat {table.r_hat.max():.4f}, smallest ESS {table.ess.min():.0f}, "
        f"{posterior.divergences} of {len(posterior)} divergent"
    )
    return table.ess.min() / seconds


def mcmc() -> None:
    cases = json.loads((SHARED / "age" / "cases.json").read_text())
    case = next(case for case in cases if case["id"] == "smooth_separable")
    rate = _sampled(a4a.fit(*load(f"age/{case['stock']}"), **case["models"]))
    print(f"{rate:.0f} ESS a second, {rate / FLA4A_ESS_PER_SECOND:.0f} times FLa4a's")


def crab() -> None:
    model = a4a.read_gmacs(SHARED / "crab" / "smbkc" / "gmacs.dat")
    fit = a4a.fit(model.stock, model.indices, **model.options)
    _sampled(fit)
    _sampled(fit, target_accept=0.95)


if __name__ == "__main__":
    warnings.simplefilter("ignore", a4a.A4AWarning)
    studies = {study.__name__: study for study in (auto, sam, mcmc, crab)}
    for chosen in sys.argv[1:] or studies:
        print(f"== {chosen}")
        studies[chosen]()
