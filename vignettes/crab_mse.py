# %% [markdown]
# # Two buffers for a crab stock
#
# The acceptable catch of a North Pacific crab stock is a share of its overfishing limit. This
# closed loop asks what a wider buffer buys, on a simulated stock.
#
# `python vignettes/crab_mse.py` runs 1,000 replicates. The environment variable `CI` cuts that.

# %%
import os

import a4a_py as a4a

data = a4a.datasets.simulated_crab(years=12)
fit = a4a.fit(data.stock, data.indices)
limit = a4a.overfishing_limit(fit)
print(limit)

# %% [markdown]
# ## The procedures
#
# Both apply the Tier 3 rule to the true stock, as seen with an autocorrelated error of about 30%.
# `estimator="fit"` would refit the size model each year instead, at a second or so a fit.

# %%
tiers = a4a.Procedure("tiers", estimator="shortcut", stock_error=0.25, error_rho=0.6)
procedures = {f"ABC = {share:.0%} of OFL": tiers.replace(buffer=share) for share in (0.9, 0.7)}

# %% [markdown]
# ## The loop
#
# Recruitment keeps its mean for ten years, and then falls by 30% while the rule keeps its proxies.
# The risk is that of mature biomass under half the BMSY proxy, at which a stock is overfished.

# %%
trial = a4a.mse(
    fit,
    procedures,
    replicates=20 if os.environ.get("CI") else 1000,
    years=25,
    truth={"recruitment": {limit.year + 10: 0.7}},
    periods={"before": (limit.year, limit.year + 9), "after": 10},
    seed=1,
)
print(trial.basis)
print(trial.by_period[["risk1", "risk1_se", "yield", "yield_se", "closures", "ssb"]].round(3))

# %% [markdown]
# Both procedures met the same replicates, so their difference is known better than either.

# %%
narrow, wide = (trial.paths("retained", name).mean(axis=1) for name in procedures)
change = wide / narrow - 1
print(f"The wider buffer changes the yield by {change.mean():.1%} (± {change.sem():.1%}).")
trial.plot("worms").savefig("crab_mse.png")
