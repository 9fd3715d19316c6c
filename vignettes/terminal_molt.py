# %% [markdown]
# # Crab that stop growing
#
# Snow and Tanner crab molt for the last time as they mature, and their shells then age. The model
# follows immature and mature crab, in new and old shell. The stock here is simulated, so the fit
# can be set beside the truth. Read crab.py first.

# %%
import a4a_py as a4a

data = a4a.datasets.simulated_crab(seed=1, years=15, terminal_molt=True)
stock = data.stock
print(stock.maturing, stock.terminal_molt, stock.shell_condition)

# %% [markdown]
# Those three fields of the `SizeStock` make the groups. A row of data may be of one maturity or
# shell, or of both. This survey records them, and the fleets do not.

# %%
print(data.indices["survey"].abundance.head())
print(data.indices["survey"].compositions.head())

# %% [markdown]
# ## The fit
#
# `maturity` and `shell` are variables of any formula. Here M is estimated for each sex and
# maturity, and so is the size at which half of the molting crab mature.

# %%
fit = a4a.fit(stock, data.indices, mmodel="~sex*maturity", estimate="maturing")
m = fit.schedules()["natural_mortality"].groupby(["sex", "maturity"])["value"].mean()
print(m.to_frame().assign(truth=stock.biology.groupby(["sex", "maturity_state"])["m"].mean()))

biomass = fit.timeseries().query("quantity == 'ssb'").set_index("year")
print(biomass[["estimate", "low", "high"]].assign(truth=data.truth.ssb).tail().round())

# %%
fit.plot("maturing").savefig("maturing.png")

# %% [markdown]
# ## Advice
#
# Many males mature below the size that the pots select, and never grow into it. F35% is the F on
# fully selected crab, so it is far higher than for a king crab. The real snow crab's is 39.5.

# %%
print(a4a.overfishing_limit(fit, buffer=0.8).table)
