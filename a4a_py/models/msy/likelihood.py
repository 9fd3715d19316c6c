"""Tables 4 and 6 of Martell, Pine and Walters (2008), in NumPy or JAX.

x holds the linked values of `LEADING`, and then the recruitment deviations ω of every year but the
first. Arrays have years down and ages across. The likelihoods keep their constants.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from a4a_py.biology.baranov import mean_survival
from a4a_py.biology.msy import Life, compensation, headroom, incidence, relative_recruits
from a4a_py.models.scan import scan
from a4a_py.models.terms import normal_cost, robust_cost
from a4a_py.solver.priors import HALF_LOG_2PI

LEADING = ("msy", "fmsy", "m", "selectivity_a50", "selectivity_sd", "rho", "variance")
HIGHEST_F = 5.0
TAKEN_IN_FULL = 0.9  # A catch up to this share of what HIGHEST_F would take is taken exactly.
SHORTFALL_SD = 0.02  # Of the log of the catch, beyond that.
LEAST_ROOM = {"bevholt": 2e-3, "ricker": 0.1}  # The headroom under which κ is held back.
_ROOM_SCALE = 0.005  # Past this deficit the cost is linear: a steeper wall makes NUTS diverge.

Named = Mapping[str, Any]


class Form(NamedTuple):
    """What the compiled code depends on besides the shapes of the data."""

    curve: str
    lag: int


def leading(x: Any, d: Named, form: Form, xp: Any) -> dict[str, Any]:
    """The schedules, and the unfished stock and κ that MSY and FMSY imply.

    Past growth overfishing no κ above 1 will do. There κ stays finite, and a cost leads back.
    """
    msy, fmsy, m = xp.exp(x[0]), xp.exp(x[1]), xp.exp(x[2]) * d["m_shape"]
    logistic = xp.exp(-xp.logaddexp(0.0, (x[3] - d["ages"]) / x[4]))
    v = d.get("selectivity", logistic)
    life = Life(m, v, d["weight"], d["spawning"], d["plusgroup"])
    unfished, fished = incidence(life, 0.0, xp), incidence(life, fmsy, xp)
    spr, least = fished.spawning / unfished.spawning, LEAST_ROOM[form.curve]
    room = headroom(form.curve, fished)
    deficit = xp.where(room < least, least - room, 0.0)
    held = least * (1 + least / (least + 2 * deficit)) / 2  # It falls smoothly to least / 2.
    kappa = compensation(form.curve, spr, xp.where(room < least, held, room), xp)
    r0 = msy / (fmsy * fished.catchable * relative_recruits(form.curve, kappa, spr, xp))
    variance = xp.exp(x[6])
    return {
        "m": m, "selectivity": v, "kappa": kappa, "r0": r0, "ssb0": r0 * unfished.spawning,
        "first": r0 * unfished.alive, "deficit": deficit,
        "sigma": xp.sqrt(x[5] * variance), "tau": xp.sqrt((1 - x[5]) * variance),
    }  # fmt: skip


def _expected_recruits(ssb: Any, p: Named, form: Form, xp: Any) -> Any:
    kappa, depletion = p["kappa"], ssb / p["ssb0"]
    if form.curve == "ricker":
        return p["r0"] * depletion * xp.exp(xp.log(kappa) * (1 - depletion))
    return p["r0"] * kappa * depletion / (1 + (kappa - 1) * depletion)


def _solve_f(catch: Any, vulnerable: Any, m: Any, v: Any, xp: Any) -> tuple[Any, Any]:
    """The F that takes the catch, and the catch taken: less, smoothly, if there is too little.

    Catch is concave in F, so Newton's steps rise to the root. Its derivatives are implicit.
    """
    most = HIGHEST_F * (vulnerable * mean_survival(m + HIGHEST_F * v, xp)).sum()
    over = (catch / most - TAKEN_IN_FULL) / (1 - TAKEN_IN_FULL)
    taken = xp.where(over > 0, most * (TAKEN_IN_FULL + (1 - TAKEN_IN_FULL) * xp.tanh(over)), catch)

    def excess(f: Any) -> Any:
        z = m + f * v
        return f * (vulnerable * -xp.expm1(-z) / z).sum() - taken

    def newton(pair: Any) -> Any:
        f, z = pair[1], m + pair[1] * v
        dying = -xp.expm1(-z)
        slope = (vulnerable * (dying * m / z + f * v * (1 - dying)) / z).sum()
        return f, f - excess(f) / slope

    def rising(pair: Any) -> Any:
        return pair[1] - pair[0] > 1e-8 * abs(pair[1])

    if xp is np:
        pair = (-1.0, 0.0)
        while rising(pair):
            pair = newton(pair)
        return pair[1], taken
    from jax import lax

    def solve(_: Any, start: Any) -> Any:
        return lax.while_loop(rising, newton, (start - 1, start))[1]

    return lax.custom_root(excess, xp.zeros(()), solve, lambda slope, y: y / slope(1.0)), taken


def population(x: Any, d: Named, form: Form, xp: Any) -> dict[str, Any]:
    """Numbers and F in each year, from an unfished start. `next` is the year after the last."""
    p = leading(x, d, form, xp)
    m, v, omega = p["m"], p["selectivity"], x[len(LEADING) :]
    youngest = np.eye(1, len(d["ages"]))[0]
    strength = xp.exp(xp.concatenate([omega, xp.zeros(1)]) - p["tau"] ** 2 / 2)

    def year(state: Any, inputs: Any) -> Any:
        (n, parents), (catch, luck) = state, inputs
        f, taken = _solve_f(catch, n * d["weight"] * v, m, v, xp)
        parents = xp.concatenate([parents[1:], (n @ d["spawning"])[None]])
        expected = _expected_recruits(parents[0], p, form, xp)
        following = (n * xp.exp(-m - f * v)) @ d["ageing"] + youngest * expected * luck
        return (following, parents), (n, f, taken, expected)

    start = (p["first"], p["ssb0"] * xp.ones(form.lag))
    (following, _), (n, f, taken, expected) = scan(year, start, (d["catch"], strength), xp)
    exposed = n * v * mean_survival(m + f[:, None] * v, xp)
    return p | {
        "omega": omega, "next": following, "expected": expected, "exposed": exposed,
        "ssb": n @ d["spawning"], "fbar": f, "recruitment": n[:, 0], "catch": taken,
        "biomass": n @ d["weight"], "stock_n": n, "harvest": f[:, None] * v,
        "catch_n": f[:, None] * exposed,
    }  # fmt: skip


def evaluate(x: Any, d: Named, form: Form, xp: Any) -> dict[str, Any]:
    """The population, what it predicts, and each part of the objective as `costs`."""
    s = population(x, d, form, xp)
    rows, sd = d["index_row"], s["sigma"] / xp.sqrt(d["index_weight"])
    numbers = xp.concatenate([s["stock_n"], s["next"][None]])[rows]
    z = s["m"] + s["harvest"][xp.minimum(rows, len(d["catch"]) - 1)]
    seen = d["index_spawning"] + d["index_vulnerable"] * s["selectivity"]
    log_biomass = xp.log((numbers * seen * xp.exp(-d["index_timing"][:, None] * z)).sum(axis=1))
    log_q = d["index_mean"] @ (d["index_log"] - log_biomass)
    fitted = log_biomass + log_q[d["index_fleet"]]
    fished = d["catch"] > 0
    shortfall = xp.log(xp.where(fished, d["catch"], 1.0) / xp.where(fished, s["catch"], 1.0))
    costs = {
        "index": normal_cost((d["index_log"] - fitted) / sd, xp.log(sd)),
        "recruitment": normal_cost(s["omega"] / s["tau"], xp.log(s["tau"])),
        "catch shortfall": (shortfall / SHORTFALL_SD) ** 2 / 2,
        "growth overfishing": (xp.sqrt(1 + (s["deficit"] / _ROOM_SCALE) ** 2) - 1) / 2,
    }
    s |= {"index_fitted": fitted, "index_sd": sd, "log_q": log_q, "costs": costs}
    if "sample_row" in d:
        caught = s["exposed"][d["sample_row"]]
        share = (caught / caught.sum(axis=1, keepdims=True)) @ d["sample_ages"]
        p = xp.where(d["observed_variance"], d["sample"], share)
        variance = (p * (1 - p) + 0.1 / caught.shape[1]) / d["sample_size"][:, None]
        robust = robust_cost((d["sample"] - share) ** 2 / (2 * variance), xp)
        costs["age composition"] = HALF_LOG_2PI + xp.log(variance) / 2 + robust
        s |= {"sample_fitted": share, "sample_sd": xp.sqrt(variance)}
    return s


def objective(x: Any, d: Named, form: Form, xp: Any) -> tuple[Any, dict[str, Any]]:
    """The negative log-likelihood, and the logs of the outputs that get intervals."""
    s = evaluate(x, d, form, xp)
    names = ("ssb", "fbar", "recruitment", "catch", "biomass", "stock_n", "harvest")
    logs = {name: xp.log(xp.where(s[name] > 0, s[name], 1.0)) for name in names}
    return sum(cost.sum() for cost in s["costs"].values()), logs
