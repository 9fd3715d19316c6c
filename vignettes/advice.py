# %% [markdown]
# # From a fit to catch options
#
# How much can be caught next year? This takes a simulated stock from its assessment to the table
# that a working group publishes. Run it with `python vignettes/advice.py`.
#
# ## The assessment

# %%
import pandas as pd

import a4a_py as a4a

pd.set_option("display.width", 120, "display.max_columns", 20, "display.precision", 3)

data = a4a.datasets.simulated_stock()
fit = a4a.fit(
    data.stock,
    data.indices,
    fmodel="~s(pmin(age, 6), k=5) + s(year, k=15)",
    srmodel="~bevholt(CV=0.4)",
)
print(fit)

# %% [markdown]
# ## Reference points
#
# F is on the Fbar scale. Biology and F at age are the means of the last three years, and the fit's
# own stock-recruit curve gives FMSY.

# %%
points = a4a.reference_points(fit, spr=[0.3, 0.4])
print(points.attrs["basis"])
print(points[["f", "f_low", "f_high", "ssb", "catch"]])

# %% [markdown]
# FMSY rests on the shape of the curve, which the data seldom settle. Fit others afterwards, and
# compare. A point that does not exist is NaN, and its `note` says why.

# %%
for curve in ("bevholt", "ricker", "hockey", "geomean"):
    msy = a4a.reference_points(fit, recruitment=curve).loc["msy"]
    print(f"{curve:8} FMSY {msy.f:.3f} ({msy.f_low:.3f} to {msy.f_high:.3f}) {msy.note}")

print(a4a.equilibrium(fit, f=[0, 0.1, 0.2, 0.4, 0.8])[["f", "spr", "ssb", "catch"]])

# %% [markdown]
# ## Catch options
#
# The last catch is from 2024. Suppose that 2025's quota of 95,000 will be taken, so that the advice
# is for 2026. The limit and the trigger here are only for the example.

# %%
blim = float(fit.ssb.min())
btrigger, interim = 1.4 * blim, {"catch": 95_000}
options = a4a.catch_options(fit, interim=interim, btrigger=btrigger, ssb={"Blim": blim})
print(f"Catch and F in {options.attrs['year']}, and SSB in {options.attrs['ssb_year']}")
print(options[["catch", "f", "ssb", "ssb_change", "catch_change", "reached"]].round(2))
options.to_csv("catch_options.csv")

# %% [markdown]
# ## The risk of that advice
#
# A stochastic forecast draws the parameters from their covariance, and each year's recruits about
# the curve. `risk` is the share of draws with SSB under the limit.

# %%
future = a4a.forecast(
    fit, interim=interim, f=options.f["ICES rule"], years=10, draws=1000, seed=1, limit=btrigger
)
print(future.table[["f", "catch", "ssb", "risk"]])
print(future.stock_n.round().head(3))
future.plot().savefig("forecast.png")
