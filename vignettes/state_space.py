# %% [markdown]
# # From a4a's model to a state-space one
#
# Run it with `python vignettes/state_space.py`. It simulates
# a stock whose survival varies, whose F wanders, and whose surveys have good and bad years.

# %%
import a4a_py as a4a

data = a4a.datasets.simulated_stock(seed=3, survival_sd=0.15, f_walk_sd=0.1, index_correlation=0.7)
stock, indices = data.stock, data.indices


def score(fit):
    """How often the 95% interval for SSB holds the truth, and its width in the last year."""
    ssb = fit.timeseries().query("quantity == 'ssb'").set_index("year")
    covered = data.truth.ssb.between(ssb.low, ssb.high).mean()
    print(f"covers {covered:.0%} of years; last-year se of log SSB {ssb.se_log.iloc[-1]:.2f}")


# %% [markdown]
# a4a's model takes survival as exact and every error as independent. Its tests object.

# %%
smooth = a4a.fit(stock, indices, fmodel="~te(age, year, k=c(4,12))", vmodel="~1")
score(smooth)
print(a4a.residual_tests(smooth))

# %% [markdown]
# Three formulas make it a state-space model: F and recruits walk, and survival has noise.
# Ages 7 and 8 share one F, and the steps of neighbouring ages are correlated.

# %%
walks = smooth.refit(
    fmodel="~rw1(year, across=pmin(age, 7))", srmodel="~rw1(year)", nmodel="~iid(age, year)"
)
score(walks)
print(walks.random_effects())

# %% [markdown]
# A survey's errors may be shared between ages. The marginal likelihood says whether they are.

# %%
shared = walks.refit(correlation=dict.fromkeys(indices, "~ar1(age)"))
score(shared)
print(a4a.compare({"independent": walks, "correlated": shared}).table[["aic", "weight"]])
print(shared.params.filter(like="correlation"))

# %% [markdown]
# At the fitted states the residuals are too small. One step ahead, they should be noise.

# %%
residuals = shared.residuals(one_step=True)
print(residuals.groupby("fleet")[["standardized", "one_step"]].std())
print(a4a.residual_tests(shared))
shared.plot("processes").savefig("processes.png")

# %% [markdown]
# Everything else goes on as before. A forecast carries the states' errors and future noise.

# %%
print(a4a.forecast(shared, f=0.25, draws=500, seed=1).timeseries().query("quantity == 'ssb'"))
print(a4a.retro(shared, peels=3).mohn_rho)
