"""Small simulated stocks, and models that between them use every feature."""

from functools import cache

import numpy as np
import pandas as pd

import a4a_py as a4a

THREE = {
    "fmodel": "~rw1(year, across=pmin(age, 4))",
    "srmodel": "~rw1(year)",
    "nmodel": "~iid(age, year)",
    "vmodel": "~1",
}


@cache
def noisy(years=25, ages=5, seed=1, **changes):
    noise = {"survival_sd": 0.15, "f_walk_sd": 0.1, "index_correlation": 0.6} | changes
    return a4a.datasets.simulated_stock(seed, years=years, ages=ages, **noise)


def in_two_fleets(stock, sd=0.1):
    """A trawl that takes the young and discards some, and a net that never takes the youngest."""
    share, rng = np.linspace(1.0, 0.2, len(stock.ages)), np.random.default_rng(0)
    trawl, net = (
        stock.catch_n * s * rng.lognormal(0, sd, stock.m.shape) for s in (share, 1 - share)
    )
    fleets = {
        "trawl": {"catch_n": trawl, "catch_wt": stock.catch_wt * 0.8, "discards_n": trawl * 0.25},
        "net": {"catch_n": net, "catch_wt": stock.catch_wt * 1.3},
    }
    return stock.replace(fleets=fleets)


def crowded():
    """Two fleets, a closure, gaps, an interim year, and every kind of index."""
    data = noisy(years=7, ages=4, spawning_time=0.3)
    stock, truth, rng = in_two_fleets(data.stock), data.truth, np.random.default_rng(1)
    net = stock.fleets["net"].catch_n
    net.iloc[2] = 0.0
    stock = stock.replace(fleets={**stock.fleets, "net": stock.fleets["net"].replace(catch_n=net)})
    values = data.indices["survey1"].values
    values.iloc[1, 1] = values.iloc[3, 0] = np.nan
    pooled = truth.stock_n[[1, 2]].assign(**{"3+": truth.stock_n[[3, 4]].sum(axis=1)})
    indices = [
        data.indices["survey1"].replace(values=values, variance=rng.uniform(0.5, 2, values.shape)),
        a4a.Index(pooled * rng.lognormal(0, 0.2, pooled.shape), name="pooled", timing=0.4),
    ]
    for kind in ("ssb", "ssb_at_spawning", "biomass", "fishable_biomass", "total_numbers"):
        series = truth.ssb * rng.lognormal(0, 0.2, 7)
        indices.append(a4a.Index(series, name=kind, timing=0.6, kind=kind))
    return stock.as_of(stock.years[-2]), indices


def plain():
    data = noisy(years=7, ages=4)
    return data.stock, [data.indices["survey1"]]


WARMTH = {"warmth": pd.Series(np.sin(np.arange(7.0)), np.arange(2018, 2025))}
CASES = {
    "fleets and kinds of index": (
        crowded,
        {
            "fmodel": {
                "trawl": '~rw1(year, across=pmin(age, 3), sd=~I(age > 1), correlation="equal")',
                "net": "~logistic(age) + ar1(year) + warmth",
            },
            "nmodel": "~ar1(year, across=age, sd=~I(age == 4))",
            "srmodel": "~bevholt(rho=NA)",
            "correlation": {
                "survey1": "~ar1(age, rho=~I(age > 1))",
                "pooled": "~unstructured(age)",
            },
            "qpower": {"survey1": "~1", "biomass": "~1"},
            "catch_scale": {"trawl": "~0 + as.numeric(year == 2020)"},
            "vmodel": "~1",
            "covariates": WARMTH,
        },
    ),
    "REML, smooths, priors and ties": (
        plain,
        {
            "fmodel": "~rw1(year, across=pmin(age, 3)) + s(year, k=4, fx=FALSE)",
            "qmodel": "~factor(pmin(age, 2)) + iid(year)",
            "nmodel": "~iid(age, year) + iid(year) + warmth",
            "srmodel": "~hockey()",
            "correlation": {"catch": "~equal(age)"},
            "vpower": {"survey1": "~0 + as.numeric(age > 1)"},
            "vmodel": "~1",
            "method": "reml",
            "priors": {
                "exp(qmodel:survey1:(Intercept))": "gamma(2, 1000)",
                "fmodel:rw1(year):rho": "beta(3, 2)",
            },
            "shared": [["srmodel:sd", "nmodel:iid(age,year):sd"]],
            "covariates": WARMTH,
        },
    ),
    "Ricker": (plain, {**THREE, "srmodel": "~ricker()", "n1model": "~age"}),
    "steepness": (plain, {**THREE, "srmodel": "~bevholtSV(CV=0.4)", "fmodel": "~age + year"}),
}
