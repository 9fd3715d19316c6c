# %% [markdown]
# # Automatic smoothness, priors and MCMC
#
# The selectivity of this simulated stock drifts through time, so a separable F is wrong.

# %%
import numpy as np
import pandas as pd

import a4a_py as a4a

data = a4a.datasets.simulated_stock(seed=4, years=25, ages=6, selectivity_drift=0.3)

# %% [markdown]
# ## Let the data choose the smoothness
#
# `fmodel="auto"` is a penalised surface. Each term's sd maximises the marginal likelihood, and
# its effective degrees of freedom (edf) show how much of it the data called for.

# %%
auto = a4a.fit(data.stock, data.indices, fmodel="auto")
print(auto.formulas["fmodel"])
print(auto.random_effects().round(3).to_string())

# %% [markdown]
# The same pieces can be put together by hand: here a flat-topped selectivity, a random walk in F
# that neighbouring ages share, and autocorrelated recruitment.

# %%
fits = {
    "separable": auto.refit(fmodel="~factor(age) + factor(year)", vmodel="~1"),
    "auto": auto,
    "walk": auto.refit(
        fmodel="~rw2(age, flat_from=5) + rw1(year, across=age)", srmodel="~ar1(year)"
    ),
}
errors = {name: np.log(fit.harvest / data.truth.harvest) for name, fit in fits.items()}
table = {
    "edf": {name: fit.edf for name, fit in fits.items()},
    "AIC": {name: fit.aic for name, fit in fits.items()},
    "RMSE of log F": {name: np.sqrt((error**2).mean(axis=None)) for name, error in errors.items()},
}
print(pd.DataFrame(table).round(2))

# %% [markdown]
# ## A prior
#
# Any name in `fit.params` takes a prior, and `exp(name)` puts it on the natural scale. Say that
# the F of the oldest age is believed to be within a third of the F of the age before.

# %%
belief = a4a.Prior.from_quantiles("lognormal", {0.025: 0.75, 0.975: 1.33})
informed = auto.refit(
    fmodel="~factor(pmin(age, 5)) + as.numeric(age == 6) + rw1(year)",
    vmodel="~1",
    priors={"exp(fmodel:as.numeric(age == 6))": belief},
)
print(informed.components().round(2))

# %% [markdown]
# ## MCMC
#
# `sample` runs NUTS from the fit, and samples the random walk's sd too. It warns if the chains
# are not to be trusted. `simulate` is the quicker normal approximation.

# %%
posterior = a4a.sample(informed, seed=1, chains=2, draws=800, tune=200)
print(posterior.summary().tail(3).round(3))

results = {"delta method": informed, "normal": informed.simulate(800, seed=1), "MCMC": posterior}
last = {name: r.timeseries().query("quantity == 'ssb'").iloc[-1] for name, r in results.items()}
print(pd.DataFrame(last).loc[["estimate", "low", "high"]].astype(float).round())
print(f"True SSB {data.truth.ssb.iloc[-1]:.0f}")
posterior.plot("priors").savefig("priors.png")
