"""How often `residual_tests` fails the true model, on simulated stocks.

python benchmarks/residual_alarms.py [REPLICATES_BY_AGE REPLICATES_OF_THE_OTHERS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import a4a_py as a4a

TRUE_MODEL = {
    "fmodel": "~factor(age) + factor(year)",
    "qmodel": "~factor(age)",
    "n1model": "~factor(age)",
    "vmodel": "~1",
}


def by_age(count, **shape):
    for seed in range(count):
        data = a4a.datasets.simulated_stock(seed=seed, **shape)
        yield a4a.fit(data.stock, data.indices, **TRUE_MODEL)


def redrawn(fit, count):
    for seed in range(count):
        stock, indices = fit.model.simulate(fit.solution.z, np.random.default_rng(seed))
        yield fit.refit(stock=stock, indices=indices, start=fit)


def alarms(fits):
    # Recruitment is not drawn again, so what is said of its deviations is no false alarm.
    said = [a4a.residual_tests(fit).warnings for fit in fits if fit.converged]
    texts = [" ".join(text for text in each if "stock-recruit" not in text) for each in said]
    words = {"pattern": "fail the", "spread": "do not match", "bias": "biased", "any": "The"}
    shares = {name: np.mean([word in text for text in texts]) for name, word in words.items()}
    return {"fits": len(texts), **shares}


if __name__ == "__main__":
    warnings.simplefilter("ignore", a4a.A4AWarning)
    many, few = map(int, sys.argv[1:] or (200, 40))
    studies = {
        "age, 24 years by 6 ages": by_age(many, years=24, ages=6),
        "age, 40 years by 10 ages": by_age(many, years=40, ages=10),
        "age, 12 years by 4 ages": by_age(many, years=12, ages=4, surveys=1),
    }
    if few:
        crab = a4a.datasets.simulated_crab()
        studies["size"] = redrawn(a4a.fit(crab.stock, crab.indices), few)
        studies["MSY"] = redrawn(a4a.fit_msy(**a4a.datasets.pacific_hake()), few)
    print(pd.DataFrame({name: alarms(fits) for name, fits in studies.items()}).T.round(3))
