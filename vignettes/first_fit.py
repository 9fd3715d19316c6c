# %% [markdown]
# # From CSV files to a full fit
#
# This walks through an age-structured assessment of a simulated stock. Run it with
# `python vignettes/first_fit.py`, or cell by cell in an editor that knows `# %%`.
#
# ## The files
#
# A stock is a folder of three files. Write the simulated one, and use it as a pattern for yours.

# %%
from pathlib import Path

import numpy as np

import a4a_py as a4a

simulated = a4a.datasets.simulated_stock()
a4a.write_stock("my_stock", simulated.stock, simulated.indices)
for name in ("stock.csv", "indices.csv", "stock.toml"):
    print(f"--- {name}", *Path("my_stock", name).read_text("utf-8-sig").splitlines()[:3], sep="\n")

stock = a4a.read_stock("my_stock")
indices = a4a.read_indices("my_stock")
print(stock, *indices.values(), sep="\n")

# %% [markdown]
# ## A quick fit
#
# Each submodel is a formula for a log rate. This F is separable: an effect for each age, and one
# for each year. `mode="mp"` leaves out the covariances.

# %%
quick = a4a.fit(stock, indices, fmodel="~factor(age) + factor(year)", mode="mp")
print(quick)
print(quick.fbar.tail(3))

# %% [markdown]
# ## A full fit
#
# Now F is smooth in years and level from age 6, each survey has its own catchability curve, and
# recruitment is drawn towards a Beverton-Holt curve. Always read the first lines of the summary.

# %%
full = a4a.fit(
    stock,
    indices,
    fmodel="~s(pmin(age, 6), k=5) + s(year, k=15)",
    qmodel={"survey1": "~s(age, k=4)", "survey2": "~factor(age)"},
    srmodel="~bevholt(CV=0.4)",
)
print(full.summary())

# %% [markdown]
# Results are pandas tables. As the stock is simulated, the truth can be set beside them.

# %%
ssb = full.timeseries().query("quantity == 'ssb'").set_index("year")
print(ssb[["estimate", "low", "high"]].assign(truth=simulated.truth.ssb).tail(5).round())
print(full.residuals().groupby("fleet").sd.mean().round(2))
full.plot().savefig("summary.png")

# %% [markdown]
# ## Change one thing
#
# `refit` keeps every other option. Does a covariate explain the first survey's catchability?

# %%
temperature = {year: np.sin(year) for year in stock.years}
warmer = full.refit(
    qmodel={"survey1": "~s(age, k=4) + sst", "survey2": "~factor(age)"},
    covariates={"sst": temperature},
)
print(f"AIC {full.aic:.1f} without it, {warmer.aic:.1f} with it")

# %% [markdown]
# ## When a fit goes wrong
#
# With a free F and its own sd, age 3 can be followed exactly, and the likelihood has no
# maximum. The fit says so and names a remedy.

# %%
failed = full.refit(
    fmodel="~factor(age) + factor(year):I(age == 3)", vmodel={"catch": "~I(age == 3)"}
)
print(failed.converged, failed.message)

full.save("full.a4a")
print(a4a.load("full.a4a"))
