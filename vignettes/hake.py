# %% [markdown]
# # Pacific hake, with MSY and FMSY as the parameters
#
# Martell, Pine and Walters (2008) put priors on what managers use, MSY and FMSY, and derive the
# unfished biomass and the compensation ratio κ from them. Run this with `python vignettes/hake.py`.
#
# ## There and back
#
# Given growth, maturity, M and selectivity, each pair fixes the other.

# %%
import numpy as np

import a4a_py as a4a

hake = a4a.datasets.pacific_hake()
selectivity = 1 / (1 + np.exp((3.5 - hake["weight"].index) / 0.8))
life = {name: hake[name] for name in ("weight", "maturity", "m", "plusgroup")}
for fmsy in (0.15, 0.25, 0.35):
    b0, kappa = a4a.msy_to_b0(0.39, fmsy, selectivity=selectivity, **life)
    back = a4a.b0_to_msy(b0, kappa, selectivity=selectivity, **life)
    steepness = a4a.kappa_to_steepness(kappa)
    print(f"FMSY {fmsy}: B0 {b0:.2f} Mt, steepness {steepness:.2f}, and back {back.fmsy:.6f}")

# %% [markdown]
# ## The fit
#
# `pacific_hake()` holds the paper's catches, acoustic index, life history and priors, in million
# tonnes. The paper does not print its age composition; if you have one, pass it as
# `age_composition=`. Without it the data cannot tell selectivity, or the index's share `rho` of the
# variance, so they are fixed here.

# %%
held = {"selectivity_a50": 3.5, "selectivity_sd": 0.8, "rho": 0.1}
fit = a4a.fit_msy(**hake, fixed=held)
print(fit.summary())
print(fit.params[["msy", "fmsy", "m", "variance"]])
print(fit.schedules()["derived"])

# %% [markdown]
# ## What the prior decides
#
# The paper's runs A to C lower the prior's 90th percentile of FMSY from 2 M to 1.2 M. The index has
# little contrast, so FMSY follows its prior, while MSY hardly moves.

# %%
for run in "ABC":
    priors = a4a.datasets.pacific_hake(run=run)["priors"]
    mode = fit.refit(priors=priors).params
    print(f"Run {run}: prior {priors['fmsy']}, FMSY {mode['fmsy']:.3f}, MSY {mode['msy']:.3f} Mt")

# %% [markdown]
# ## The posterior, and advice from it
#
# The fit is the posterior's mode, and the posterior is skewed, so advice should come from a sample.
# This one is short, to be quick, and is warned of as rough. The defaults are for real work.

# %%
posterior = a4a.sample(fit, seed=1, chains=2, draws=100, tune=60)
print(posterior.summary().loc[["msy", "fmsy", "m"]].round(3))
print(a4a.reference_points(fit, draws=posterior).loc[["unfished", "msy"], ["f", "ssb", "catch"]])

limit = 0.4 * posterior.paths("ssb")[1966].median()
future = a4a.forecast(fit, catch=0.25, years=5, draws=posterior, seed=1, limit=limit)
print(future.table[["f", "catch", "ssb", "risk"]].round(3))
future.plot().savefig("hake_forecast.png")
