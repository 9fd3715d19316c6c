# %% [markdown]
# # A crab assessment by size
#
# Crab cannot be aged, so the model follows numbers by sex and size through molts. The formulas,
# the solver and the `Fit` are those of an assessment by age, with `size`, `sex` and `year` as the
# variables. The stock here is simulated, so the fit can be set beside the truth.

# %%
import pandas as pd

import a4a_py as a4a

data = a4a.datasets.simulated_crab(seed=1, years=20)
print(data.stock)
print(data.stock.fleets)
print(data.stock.catch.groupby("series").head(1))

# %% [markdown]
# ## The default fit
#
# The pot fleet keeps large males and discards the rest, and the trawl discards all that it
# catches. Growth, molting and natural mortality are fixed at the stock's values. The summary
# shows the default formulas. The first fit spends a few seconds compiling its derivatives.

# %%
fit = a4a.fit(data.stock, data.indices)
print(fit.summary())

biomass = fit.timeseries().query("quantity == 'ssb'").set_index("year")
print(biomass[["estimate", "low", "high"]].assign(truth=data.truth.ssb).tail().round())

# %%
fit.plot().savefig("crab_summary.png")

# %% [markdown]
# ## Other formulas
#
# A refit keeps every option but those that it names. Here natural mortality is estimated by sex,
# and then the survey's catchability gets a prior, by the name that it has in `fit.params`. The
# true values are 0.2 for males, 0.25 for females, and 0.85.

# %%
free_m = fit.refit(mmodel="~0 + sex")
print(free_m.schedules()["natural_mortality"].groupby("sex")["value"].mean())

known_q = free_m.refit(priors={"exp(qmodel:survey:(Intercept))": "lognormal(0.85, 0.05)"})
fits = {"default": fit, "M estimated": free_m, "and a prior on q": known_q}
last = {name: each.timeseries().query("quantity == 'ssb'").iloc[-1] for name, each in fits.items()}
print(pd.DataFrame(last).T[["estimate", "se_log"]])

# %% [markdown]
# ## Advice
#
# The overfishing limit follows the Tier 3 rule for crab.

# %%
print(a4a.overfishing_limit(fit))

# %% [markdown]
# ## Your own data
#
# The folder written here shows the layout that `read_stock` and `a4a fit` take. An assessment
# that already runs in GMACS needs no new files:
#
#     crab = a4a.read_gmacs("smbkc/gmacs.dat")
#     fit = a4a.fit(crab.stock, crab.indices, **crab.options)

# %%
folder = a4a.write_stock("simulated_crab", data.stock, data.indices)
print(sorted(path.name for path in folder.iterdir()))
assert a4a.read_stock(folder) == data.stock
