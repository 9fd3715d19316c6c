# %% [markdown]
# # From lengths to an exported assessment
#
# A working group's whole job, on a simulated stock that is sampled by length. Run it with
# `python vignettes/lengths.py`, or cell by cell in an editor that knows `# %%`.
#
# ## Read
#
# The folder has the catch and a survey by length, and some fish that were aged. An `FLStockLen`
# in an R file is read in the same way.

# %%
import os

import a4a_py as a4a

lengths = a4a.read_lengths(a4a.datasets.write_lengths("by_length"))
print(lengths)

# %% [markdown]
# ## Slice
#
# Fit a growth curve to the aged fish, and give each length class the age of its midpoint. Weights
# come from a length-weight relation, and M from the curve.

# %%
growth = lengths.fit_growth()
biology = {
    "youngest": 1,
    "plusgroup": 5,
    "weight": (1e-5, 3),
    "m": "gislason",
    "mat": [0, 0.3, 0.8, 1, 1],
    "fbar": (2, 4),
}
stock, indices = lengths.to_ages(growth, **biology)
print(growth, stock, *indices.values(), sep="\n")

# %% [markdown]
# ## Look, and prepare
#
# `cohort_r` says how well a cohort is followed from one age to the next. The page has that and
# the plots. Then leave out what you do not trust; each step gives a new stock or index.

# %%
print(stock.summary())
stock.plot().savefig("catch.png")
a4a.report_data(stock, indices, "data.html")


def prepared(stock, indices):
    survey = indices["survey1"].window(start=2009).replace_zeros(0.5)
    return stock.replace_zeros(0.5), survey


# %% [markdown]
# ## Fit

# %%
model = {
    "fmodel": "~factor(pmin(age, 4)) + s(year, k=8)",
    "qmodel": "~factor(pmin(age, 4))",
    "vmodel": "~1",
}
fit = a4a.fit(*prepared(stock, indices), **model)
print(fit.summary())

# %% [markdown]
# ## What growth and M leave uncertain
#
# That fit takes the curve and M as known. Slice again by curves drawn from the fitted one's
# covariance, each with its own M, fit them all, and pool. `between` is the share of the variance
# that the single fit left out.

# %%
n = 5 if os.environ.get("CI") else 100
sets = a4a.draw_stocks(lengths, growth=growth, m_cv=0.2, n=n, seed=1, **biology)
fits = a4a.fit_many([prepared(*each) for each in sets], **model)
print(fit.timeseries().query("year == 2024"))
print(a4a.pool(fits).query("year == 2024"))

# %% [markdown]
# ## Hand it back
#
# For FLR, with and without iterations; for ICES's standard graphs; and as TAF's tables.

# %%
a4a.write_stock("assessment.RData", fit)
a4a.write_stock("draws.RData", fit.simulate(100, seed=1))
a4a.write_stock("sag.xml", fit, info={"StockCode": "sim.27", "ContactPerson": "you@example.org"})
a4a.write_stock("taf", fit, format="taf")
print(a4a.read_stock("assessment.RData"))
