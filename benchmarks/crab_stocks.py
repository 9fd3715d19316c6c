"""Fit the seven public GMACS crab stocks from their own files, and time each beside Bristol Bay.

    python benchmarks/crab_stocks.py [STOCK ...] [--sample]

Each fit is the first call in a new process, with no compiled code on disk, and gives standard
errors. Times are CPU seconds. GMACS's are those recorded in docs/speed.md, not of this run.
`snow:par` starts from the published estimates. `--sample` also samples St Matthew's posterior.
"""

import argparse
import json
import sys
import time
import warnings

from timing import SHARED, run

STOCKS = ("bbrkc", "smbkc", "aigkc_east", "aigkc_west", "nsrkc", "tanner", "snow:par", "snow")
GMACS_SECONDS = {"bbrkc": 181.0, "smbkc": 21.8}


def measure(name: str, sample: bool) -> dict[str, object]:
    import jax
    import numpy as np

    import a4a_py as a4a

    warnings.simplefilter("ignore", a4a.A4AWarning)
    stock, _, par = name.partition(":")
    folder = SHARED / "crab" / stock
    theirs = json.loads((folder / "reference.json").read_text())
    crab = a4a.read_gmacs(folder, values=next(folder.glob("*.par")) if par else None)
    start = time.process_time()
    fit = a4a.fit(crab.stock, crab.indices, **crab.options)
    seconds, biomass = time.process_time() - start, np.array(theirs["mature_male_biomass"])
    ratios = fit.ssb.to_numpy()[biomass > 0] / biomass[biomass > 0]
    text = f"objective {fit.nll - theirs['objective']:+.5f}, biomass {abs(ratios - 1).max():.4%}"
    if points := theirs.get("reference_points"):
        text += f", OFL {a4a.overfishing_limit(fit).ofl / points['ofl'] - 1:+.4%}"
    text += ", NOT CONVERGED" * (not fit.converged)
    text += ", tells of rivals" * any("more than one optimum" in each for each in fit.warnings)
    if sample and stock == "smbkc":
        draws = a4a.sample(fit, seed=1)
        text += f", R-hat {draws.summary()['r_hat'].max():.4f}, {draws.divergences} divergences"
    return {"seconds": seconds, "text": text, "jax": jax.__version__}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stocks", nargs="*", default=STOCKS)
    parser.add_argument("--sample", action="store_true")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.worker:
        print(json.dumps(measure(given.stocks[0], given.sample)))
        return
    seconds: dict[str, float] = {}
    for name in given.stocks:
        command = [sys.executable, __file__, name, "--worker", *["--sample"] * given.sample]
        used = run(command, cwd=".", env={"A4A_CACHE_DIR": ""})
        found = json.loads(used.output.splitlines()[-1])
        own = seconds[name] = found["seconds"]
        text = f"{name:11} JAX {found['jax']}, {own:.1f} s, {used.peak_mb:.0f} MB"
        if "bbrkc" in seconds:
            text += f", {own / seconds['bbrkc']:.2f} times Bristol Bay's"
        if name in GMACS_SECONDS:
            text += f", {GMACS_SECONDS[name] / own:.1f} times faster than GMACS"
        print(f"{text}; {found['text']}", flush=True)


if __name__ == "__main__":
    main()
