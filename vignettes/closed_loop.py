# %% [markdown]
# # A closed loop
#
# A management strategy evaluation asks how a harvest rule does when a real assessment feeds it.
# Each year, in each replicate of a simulated stock, `mse` draws the data, fits them, sets a catch
# by the rule, and takes that catch from the true stock.
#
# `python vignettes/closed_loop.py` runs 100 replicates over 20 years. `--short`, or the environment
# variable `CI`, cuts that to 6 over 5. `--workers` does not change the results.

# %%
import argparse
import os

import a4a_py as a4a

parser = argparse.ArgumentParser(description="A closed-loop simulation.", allow_abbrev=False)
parser.add_argument("--short", action="store_true", default=bool(os.environ.get("CI")))
parser.add_argument("--workers", type=int, default=1)
args = parser.parse_known_args()[0]
size = {"replicates": 6, "years": 5} if args.short else {"replicates": 100, "years": 20}

# %% [markdown]
# ## The operating model and its reference points
#
# The truth is a fit to the package's simulated stock. `msy_ranges` gives FMSY and the limits on F
# by ICES's procedure, and its bootstrapped stock-recruit curves go on to drive the loop.

# %%
data = a4a.datasets.simulated_stock()
model = {"fmodel": "~factor(age) + factor(year)", "qmodel": "~factor(age)", "vmodel": "~1"}
fit = a4a.fit(data.stock, data.indices, **model)
ranges = a4a.msy_ranges(fit, blim="lowest", samples=100 if args.short else 1000, seed=1)
print(ranges)

# %% [markdown]
# ## The procedures
#
# All three apply ICES's rule. The first refits the model each year, and forecasts through an
# interim year. The second also limits the change in the advice while the stock is above Btrigger.
# The third takes the short cut: the truth, with the error that `msy_ranges` assumes.

# %%
rule = a4a.Procedure("ices", f=ranges.advised["fmsy"], btrigger=ranges.btrigger)
procedures = {
    "ICES": rule,
    "Within 15%": rule.replace(max_change=0.15, free_below=ranges.btrigger),
    "Short cut": rule.replace(estimator="shortcut"),
}
settings = {"ranges": ranges, "seed": 1, "workers": args.workers, **size}
trial = a4a.mse(fit, procedures, **settings)
shown = ["risk3", "risk3_se", "yield", "yield_se", "variability", "failures"]
print(trial.by_period[shown].round(3))
trial.plot().savefig("closed_loop.png")

# %% [markdown]
# ## When the assessment is wrong
#
# Here the surveys catch 3% more of the stock each year, and a tenth more is caught than reported.
# The seed is the same, so the difference is due to that alone.

# %%
truth = {"catchability_trend": 0.03, "unreported": 0.1}
misled = a4a.mse(fit, {"ICES": rule}, truth=truth, **settings)
for name, each in (("as assumed", trial), ("misled", misled)):
    error = (each.paths("estimated_ssb", "ICES") / each.paths("ssb", "ICES")).iloc[:, -1] - 1
    risk = each.performance.loc["ICES", "risk3"]
    print(f"{name}: the last SSB is overestimated by {error.median():.0%}; risk 3 is {risk:.2f}")

# %% [markdown]
# ## Tuning, and the report
#
# `tune` finds the highest F that keeps the risk within 5% in every year of the long term.

# %%
if not args.short:
    tuned = trial.tune("Short cut", "f", risk=0.05, period="long")
    print(tuned)
    print(trial.report("closed_loop.html", tunings=[tuned]))
