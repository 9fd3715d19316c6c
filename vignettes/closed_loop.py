# %% [markdown]
# # A closed loop
#
# A management strategy evaluation asks how a harvest rule does when it is fed by a real
# assessment. Each year, in each replicate of a simulated stock, this script draws the data, fits
# them, sets a catch by the rule, and takes that catch from the true stock.
#
# `python vignettes/closed_loop.py` runs 100 replicates over 20 years, which is 2,000 fits.
# `--short`, or the environment variable `CI`, cuts that to 10 over 5. `--workers` sets the number
# of processes, and does not change the results.

# %%
import argparse
import os

import numpy as np
import pandas as pd

import a4a_py as a4a

parser = argparse.ArgumentParser(description="A closed-loop simulation.", allow_abbrev=False)
parser.add_argument("--short", action="store_true", default=bool(os.environ.get("CI")))
parser.add_argument("--workers", type=int, default=2)
args = parser.parse_known_args()[0]
REPLICATES, YEARS = (10, 5) if args.short else (100, 20)
rng = np.random.default_rng(1)

# %% [markdown]
# ## The operating model
#
# The truth is the package's simulated stock, carried forward with its last year's biology and
# selectivity. Arrays run over replicates, years and ages.

# %%
source = a4a.datasets.simulated_stock()
truth, past = source.truth, len(source.stock.years)
years, ages = source.stock.years[0] + np.arange(past + YEARS), source.stock.ages


def carried(table):
    """A table by year and age, with its last year repeated into the future."""
    return table.reindex(years).ffill()


biology = {name: carried(getattr(source.stock, name)) for name in source.stock.fields}
template = a4a.Stock(**biology, fbar=source.stock.fbar, name="simulated")
m, catch_wt = template.array("m"), template.array("catch_wt")
fecundity = template.array("mat") * template.array("stock_wt")
selectivity = truth.harvest.to_numpy()[-1] / truth.fbar.iloc[-1]
n, f = (
    np.tile(carried(table).to_numpy(), (REPLICATES, 1, 1))
    for table in (truth.stock_n, truth.harvest)
)


def catch_numbers(n, f, m):
    """Baranov's equation."""
    return n * f / (f + m) * -np.expm1(-f - m)


def next_year(n, f, m, recruits):
    """The survivors, a year older, with the oldest age a plus group."""
    alive = n * np.exp(-f - m)
    older = np.column_stack([recruits, alive[:, :-1]])
    older[:, -1] += alive[:, -1]
    return older


def fbar_to_catch(quota, y):
    """The true Fbar that takes each replicate's quota, or 2 if even that does not."""
    low, high = np.zeros(REPLICATES), np.full(REPLICATES, 2.0)
    for _ in range(40):
        fbar = (low + high) / 2
        short = catch_numbers(n[:, y], np.outer(fbar, selectivity), m[y]) @ catch_wt[y] < quota
        low, high = np.where(short, fbar, low), np.where(short, high, fbar)
    return fbar


# %% [markdown]
# ## The observations
#
# Each replicate has its own errors, drawn once, so that a year's data do not change afterwards.
# `window` and `replace` make a new stock or index straight from arrays.

# %%
catch_error = rng.lognormal(0, 0.1, n.shape)
index_error = {name: rng.lognormal(0, 0.25, n.shape) for name in source.indices}
surveys = {
    name: index.replace(values=carried(index.values).loc[index.years[0] :])
    for name, index in source.indices.items()
}


def observe(y):
    """For each replicate, the stock and indices as known before year number y."""
    last = years[y - 1]
    stock, catches = template.window(end=last), catch_numbers(n, f, m) * catch_error
    data = [(stock.replace(catch_n=catch[:y]), {}) for catch in catches]
    for name, survey in surveys.items():
        q, index = truth.catchability[name].to_numpy(), survey.window(end=last)
        seen = n * np.exp(-index.timing * (f + m)) * index_error[name]
        values = q * seen[:, index.years[0] - years[0] : y, : len(q)]
        for (_, indices), own in zip(data, values, strict=True):
            indices[name] = index.replace(values=own)
    return data


# %% [markdown]
# ## The harvest rule
#
# Fish at Fbar 0.3 while the estimated SSB is over the trigger, and proportionally less below it.
# The rule sees only the fits. Where a fit has not converged, last year's quota stands.

# %%
TARGET_F, TRIGGER = 0.3, 250_000


def advise(fits, quota, y):
    """Each replicate's quota for year number y, and the SSB that it rests on."""
    sound, quota, ssb = fits.converged, quota.copy(), np.full(REPLICATES, np.nan)
    if not sound.any():
        return quota, ssb
    used = [fit for fit in fits if fit.converged]
    numbers = np.array([fit.stock_n.to_numpy() for fit in used])
    last_f = np.array([fit.harvest.to_numpy()[-1] for fit in used])
    usual_recruits = np.exp(np.log(numbers[:, -10:, 0]).mean(axis=1))
    now = next_year(numbers[:, -1], last_f, m[y - 1], usual_recruits)
    ssb[sound] = now @ fecundity[y]
    fbar = last_f[:, template.fbar[0] - ages[0] : template.fbar[1] - ages[0] + 1].mean(axis=1)
    advised = TARGET_F * np.minimum(ssb[sound] / TRIGGER, 1)
    quota[sound] = catch_numbers(now, last_f * (advised / fbar)[:, None], m[y]) @ catch_wt[y]
    return quota, ssb


# %% [markdown]
# ## The loop
#
# One call of `fit_many` assesses every replicate. `start=` gives each its own fit of the year
# before, and `mode="mp"` leaves out the covariances. Only the latest fits are kept.

# %%
quota = catch_numbers(n, f, m)[:, past - 1] @ catch_wt[past - 1]
a, b = truth.stock_recruit["a"], truth.stock_recruit["b"]
fits, records = None, []
for y in range(past, past + YEARS):
    parents = n[:, y - 1] @ fecundity[y - 1]
    recruits = a * parents / (b + parents) * rng.lognormal(0, 0.4, REPLICATES)
    n[:, y] = next_year(n[:, y - 1], f[:, y - 1], m[y - 1], recruits)

    fits = a4a.fit_many(
        observe(y),
        fmodel="~factor(age) + factor(year)",
        qmodel="~factor(age)",
        mode="mp",
        start=fits,
        workers=args.workers,
    )
    quota, believed = advise(fits, quota, y)

    fbar = fbar_to_catch(quota, y)
    f[:, y] = np.outer(fbar, selectivity)
    record = {
        "year": years[y],
        "replicate": np.arange(REPLICATES),
        "converged": fits.converged,
        "ssb": n[:, y] @ fecundity[y],
        "estimated_ssb": believed,
        "fbar": fbar,
        "catch": catch_numbers(n[:, y], f[:, y], m[y]) @ catch_wt[y],
    }
    records.append(pd.DataFrame(record))
    print(f"{years[y]}: {fits.converged.sum()} of {REPLICATES} fits converged", flush=True)

# %% [markdown]
# ## How the rule did

# %%
results = pd.concat(records, ignore_index=True)
results.to_csv("closed_loop.csv", index=False)
error = results["estimated_ssb"] / results["ssb"] - 1
risk = (results["ssb"] < TRIGGER / 2).groupby(results["year"]).mean()
print(results.groupby("year")[["ssb", "fbar", "catch"]].median().round(2).iloc[::4])
print(f"Converged: {results['converged'].mean():.2%} of {len(results)} fits")
print(f"Error in SSB: median {error.median():+.1%}, sd {error.std():.1%}")
print(f"Largest yearly risk of an SSB under half the trigger: {risk.max():.0%}")
