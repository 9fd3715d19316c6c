"""Small simulated stocks that between them have every feature of the age model."""

import numpy as np
import pandas as pd

import a4a_py as a4a

SEPARABLE = {"fmodel": "~factor(age) + s(year, k=6)", "qmodel": "~s(age, k=3)"}


def small(seed=3, **options):
    return a4a.datasets.simulated_stock(seed, **{"years": 16, "ages": 5, **options})


def summed_index(data, kind, ages, seed=0, timing=0.4):
    """A biomass or SSB index of the true stock, with q = 0.01 and a CV of 0.1."""
    stock, truth = data.stock, data.truth
    cells = truth.stock_n * stock.stock_wt * np.exp(-timing * (truth.harvest + stock.m))
    cells = (cells * stock.mat if kind == "ssb" else cells).loc[:, slice(*ages)]
    noise = np.random.default_rng(seed).lognormal(0, 0.1, len(cells))
    values = 0.01 * cells.sum(axis=1) * noise
    return a4a.Index(values, name=kind, timing=timing, kind=kind, age_range=ages)


def crowded(years=7):
    """Gaps, variances, summed indices, spawning within the year and an interim year."""
    data = small(years=years, spawning_time=0.3)
    rng = np.random.default_rng(1)
    indices = dict(data.indices)
    first = indices["survey1"]
    values = first.values
    values.iloc[1, 1] = np.nan
    variance = pd.DataFrame(rng.uniform(0.5, 2, values.shape), values.index, values.columns)
    indices["survey1"] = first.replace(values=values, variance=variance)
    indices |= {kind: summed_index(data, kind, (2, 4)) for kind in ("biomass", "ssb")}
    catch = data.stock.catch_n
    catch.iloc[2, 3] = catch.iloc[-1] = np.nan
    return data.stock.replace(catch_n=catch), indices
