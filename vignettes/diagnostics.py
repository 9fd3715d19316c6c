# %% [markdown]
# # Checking a fit
#
# Each diagnostic is one call on a fit. This walks through them on a simulated stock whose
# selectivity drifts, fitted first by a separable model, which is wrong, and then by one that
# lets F change shape. Run it with `python vignettes/diagnostics.py`.

# %%
import a4a_py as a4a

data = a4a.datasets.simulated_stock(seed=2, selectivity_drift=0.4)
separable = a4a.fit(
    data.stock,
    data.indices,
    fmodel="~factor(age) + factor(year)",
    qmodel="~factor(age)",
    vmodel="~1",
)

# %% [markdown]
# ## Residuals
#
# The drift has nowhere to go but the catch residuals, which come in runs.

# %%
residuals = a4a.residual_tests(separable)
print(residuals)
print(residuals.tests.query("fleet == 'catch'").round(3).to_string())

# %% [markdown]
# ## Comparing models
#
# `fit_many` refits with each formula of a grid, and `compare` ranks the results. With `peels` it
# also gives each model's Mohn's rho.

# %%
formulas = {
    "separable": "~factor(age) + factor(year)",
    "smooth": "~factor(age) + s(year, k=12)",
    "drifting": "~factor(age) + factor(year) + ti(age, year, k=c(4, 7))",
}
models = {label: {"fmodel": formula} for label, formula in formulas.items()}
comparison = a4a.compare(a4a.fit_many(separable, models=models), peels=5)
print(comparison)
print(comparison.average("aic").query("quantity == 'ssb'").tail(3))

fit = comparison.fits["drifting"]
print(a4a.residual_tests(fit))

# %% [markdown]
# ## Stability and skill
#
# `retro` asks whether each new year revises the estimates in one direction. `hindcast` asks
# whether the model predicts the surveys better than their last values do, and `leave_one_out`
# which survey the result rests on. Every result has a `plot()`.

# %%
retrospective = a4a.retro(fit, peels=5)
print(retrospective)
retrospective.plot().savefig("retro.png")

print(a4a.hindcast(fit))
print(a4a.leave_one_out(fit))

# %% [markdown]
# ## The likelihood
#
# `jitter` looks for other optima. `profile` shows what each source of data makes of one
# parameter; here it is a multiplier of natural mortality, whose true value is 1. M trades off
# against the shape of F, so a profile can favour another value, as this one does.

# %%
print(a4a.jitter(fit, n=12, seed=1))

over_m = a4a.profile(fit, "m")
print(over_m)
over_m.plot().savefig("profile.png")

# %% [markdown]
# ## Can the model recover itself?
#
# `self_test` takes the fit as the truth, draws new data, and refits them. Add `workers=2` to this
# or any other diagnostic to share out its refits; with a seed, the result stays the same.

# %%
print(a4a.self_test(fit, n=40, seed=1))
