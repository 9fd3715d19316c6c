"""The size model's objective, in NumPy or JAX: a cost for each observation and penalty."""

from __future__ import annotations

from typing import Any

import numpy as np

from a4a_py.biology.baranov import mean_survival
from a4a_py.models.size.dynamics import Named, Structure, population, summaries, take
from a4a_py.models.terms import normal_cost, robust_cost
from a4a_py.solver.priors import HALF_LOG_2PI

COMPOSITIONS = ("multinomial", "robust", "dirichlet_multinomial", "dirichlet")
FLOOR = 1e-8  # Added to proportions, so that a crab in a class that should be empty is not fatal.
TAG_FLOOR = 1e-5


def log_gamma(x: Any, xp: Any) -> Any:
    """log Γ(x) for x > 0, to 1e-12. Its derivatives compile far faster than the polygamma's."""
    product = x * (x + 7)
    shift = xp.log(product) + xp.log((product + 6) * (product + 10) * (product + 12))
    y = x + 8
    t = 1 / (y * y)
    series = (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t / 1188)))) / y
    return (y - 0.5) * xp.log(y) - y + HALF_LOG_2PI + series - shift


def gather(values: Any, group: Any, count: int, xp: Any) -> Any:
    """The sums of the rows of `values` in each of `count` groups, numbered in order."""
    if len(group) == count:
        return values
    sums = xp.zeros((count, *values.shape[1:]))
    if xp is np:
        np.add.at(sums, group, values)
        return sums
    return sums.at[group].add(
        values, mode="promise_in_bounds", indices_are_sorted=True, wrap_negative_indices=False
    )


def _sampled(state: Named, d: Named, xp: Any) -> tuple[Any, Any]:
    """For each sampled year, season, sex and fleet: crab by size at a level of 1, and the level."""
    n_sizes = state["numbers"].shape[-1]
    numbers = take(state["numbers"].reshape(-1, n_sizes), d["cell"], xp)
    z = take(state["removal"].reshape(-1, n_sizes), d["cell"], xp)
    alive = xp.exp(-d["cell_timing"] * z) if "cell_timing" in d else 1.0
    seen = numbers * take(state["patterns"], d["cell_pattern"], xp)
    level = take(state["level"].reshape(-1), d["cell_level"], xp) * d["cell_has_level"]
    return seen * xp.where(d["cell_fished"], mean_survival(z, xp), alive), xp.exp(level)


def _totals(unit: Any, level: Any, v: Named, d: Named, xp: Any) -> dict[str, Any]:
    """Lognormal catches and indices.

    A catch that was not recorded is compared with its effort: its residual is the mean of
    log(F / effort) over the recorded catches of its series, less its own.
    """
    count = len(d["total_log"])
    amounts = (unit * d["total_measure"]).sum(axis=1)
    fitted = xp.log(gather(amounts * level, d["total_row"], count, xp))
    residual = (d["total_log"] - fitted) * d["total_known"]
    if "effort_log" in d:
        ratio = fitted - xp.log(gather(amounts, d["total_row"], count, xp)) - d["effort_log"]
        residual = residual + (d["effort_mean"] @ ratio) @ d["effort_series"]
        residual = residual - ratio * d["effort_series"].sum(axis=0)
    variance = d["total_variance"] + d["total_extra"] * xp.logaddexp(0.0, 2 * v["total_log_cv"])
    cost = 0.5 * (residual**2 / variance + xp.log(variance)) + d["total_constant"]
    return {
        "total_fitted": fitted,
        "total_residual": residual,
        "total_variance": variance,
        "total_cost": cost * d["total_weight"],
    }


def _compositions(crab: Any, v: Named, d: Named, xp: Any) -> dict[str, Any]:
    """Proportions at size. A piece is one sex's row of a sample."""
    observed, bins, sample = d["size_observed"], d["size_bins"], d["size_sample"]
    samples = len(d["size_n"])
    crab = gather(crab, d["size_row"], len(observed), xp) * bins
    totals = gather(crab.sum(axis=1), sample, samples, xp)
    p = whole = crab / take(totals, sample, xp)[:, None]
    if "tail_inside" in d:
        below, above = ((p * d[end]).sum(axis=1, keepdims=True) for end in ("below", "above"))
        p = p * d["tail_inside"] + below * d["tail_low"] + above * d["tail_high"]
    log_n = d["size_log_n"] + v["size_dispersion"]
    n = xp.exp(log_n)
    each = take(n, sample, xp)[:, None]
    by_bin, by_sample = 0.0, d["size_constant"]
    if "robust" in d:
        miss = (p + FLOOR) * d["robust_scale"] - d["robust_observed"]
        by_bin += d["robust"] * robust_cost(each * miss**2 * d["robust_precision"], xp)
        by_sample = by_sample - 0.5 * d["robust_bins"] * log_n
    if "multinomial" in d:
        by_bin -= d["multinomial"] * each * observed * xp.log(p + FLOOR)
        if "multinomial_shift" in d:
            shift = d["multinomial_shift"]
            counts = xp.where(observed > 0, each * observed + shift, 1.0)
            by_bin += d["multinomial"] * log_gamma(counts, xp)
            by_sample = by_sample - d["multinomial_samples"] * log_gamma(n + shift, xp)
    if "dirichlet_any" in d:
        alpha = each * p + 1e-12
        by_bin += d["dirichlet_any"] * log_gamma(alpha, xp)
        by_sample = by_sample - d["dirichlet_any_samples"] * log_gamma(n, xp)
        if "dirichlet" in d:
            by_bin -= d["dirichlet"] * (alpha - 1) * xp.log(observed + 1e-10)
        if "dirichlet_multinomial" in d:
            counts = take(d["size_n"], sample, xp)[:, None] * observed
            by_bin -= d["dirichlet_multinomial"] * log_gamma(counts + alpha, xp)
            both = log_gamma(d["size_n"] + n, xp)
            by_sample = by_sample + d["dirichlet_multinomial_samples"] * both
    cost = by_sample + gather(xp.sum(by_bin, axis=1), sample, samples, xp)
    return {
        "size_fitted": p,
        "size_whole": whole,
        "size_n": n,
        "size_cost": cost * d["size_weight"],
    }


def _numbers(crab: Any, v: Named, d: Named, xp: Any) -> dict[str, Any]:
    """Lognormal numbers at size."""
    known = d["number_known"]
    fitted = xp.log(xp.where(known, gather(crab, d["number_row"], len(known), xp), 1.0))
    log_sd = v["number_log_sd"]
    cost = normal_cost((d["number_log"] - fitted) * xp.exp(-log_sd), log_sd)
    return {"number_fitted": fitted, "number_cost": (cost * known).sum(axis=1) * d["number_weight"]}


def _increments(v: Named, d: Named, xp: Any) -> dict[str, Any]:
    """Single molts: lognormal where they have a cv, and otherwise as the growth itself."""
    link, log_scale = v["increments"]
    power, observed = d["increment_power"], d["increment"]
    mean = xp.where(power, xp.exp(link * power) - d["increment_size"], link)
    mean = xp.maximum(mean, 1e-4)
    shape, rate = (mean + d["increment_origin"]) * xp.exp(-log_scale), xp.exp(-log_scale)
    scaled = (observed + d["increment_origin"]) * rate
    gamma = log_gamma(shape, xp) - (shape - 1) * xp.log(scaled) + scaled + log_scale
    normal = normal_cost((observed - mean) * rate, log_scale)
    sd = d["increment_sd"]
    lognormal = normal_cost(xp.log(observed / mean) / sd, xp.log(sd))
    cost = (xp.stack([lognormal, normal, gamma]) * d["increment_kind"]).sum(axis=0)
    return {"increment_fitted": mean, "increment_cost": cost}


def _tags(state: Named, d: Named, structure: Structure, xp: Any) -> dict[str, Any]:
    """The sizes at which tagged crab were recaptured, given their size at release."""
    powers = [state["transitions"]]
    for _ in range(structure.longest_at_large - 1):
        powers.append(powers[-1] @ powers[0])
    rows = xp.stack(powers).reshape(-1, powers[0].shape[-1])
    chances = take(rows, d["tag_row"], xp) * take(state["patterns"], d["tag_pattern"], xp)
    chances = chances / chances.sum(axis=1, keepdims=True)
    cost = -(d["tag_counts"] * xp.log(chances + TAG_FLOOR)).sum(axis=1) * d["tag_weight"]
    return {"tag_fitted": chances, "tag_cost": cost}


def log_curve(log_ssb: Any, v: Named, state: Named, structure: Structure, xp: Any) -> Any:
    """The stock-recruit curve's log recruits.

    In R0 and κ it is R = κ R0 S / (B0 + (κ - 1) S), with B0 = R0 φ0.
    """
    assert structure.stock_recruit is not None
    a, b = v["curve"]
    if structure.stock_recruit.name != "bevholtR0":
        return structure.stock_recruit.log_recruits(log_ssb, a, b, xp)
    unfished = a + xp.log(state["spr0"])
    return a + b + log_ssb - xp.logaddexp(unfished, xp.log(xp.expm1(b)) + log_ssb)


def _penalties(state: Named, v: Named, d: Named, structure: Structure, xp: Any) -> dict[str, Any]:
    now, before, log_sd, rho = v["penalty"]
    sd = xp.exp(log_sd)
    standard = (now - rho * before) / sd + 0.5 * d["penalty_bias"] * sd
    density = d["penalty_density"] * (log_sd + HALF_LOG_2PI)
    mean_f = xp.log((state["full_f"] * d["mean_f_share"]).sum(axis=1) + 1e-300)
    miss = 0.5 * (mean_f - d["mean_f_target"]) ** 2 * d["mean_f_precision"]
    costs = {
        "penalty_cost": d["penalty_weight"] * (0.5 * standard**2 + density),
        "mean_f_cost": miss + d["mean_f_constant"],
        "constant_cost": d["constant"],
    }
    recruits = xp.exp(state["log_recruits"])
    if "sex_ratio_weight" in d:
        ratio = xp.log(recruits.sum(axis=0)) @ np.array([1.0, -1.0])
        costs["sex_ratio_cost"] = d["sex_ratio_weight"] * ratio**2
    if structure.stock_recruit is not None:
        curve = log_curve(xp.log(take(state["ssb"], d["parents"], xp)), v, state, structure, xp)
        standard = (xp.log(recruits.sum(axis=1)) - curve) / d["curve_sd"]
        costs["curve_cost"] = normal_cost(standard, xp.log(d["curve_sd"]))
        costs["curve_fitted"] = curve
    return costs


def evaluate(x: Any, d: Named, structure: Structure, xp: Any) -> dict[str, Any]:
    """The population, what it predicts, and the costs, whose names end in "_cost"."""
    v = structure.unpack(x)
    state = population(v, d, structure, xp)
    unit, level = _sampled(state, d, xp)
    at = len(d.get("total_row", ()))
    end = at + len(d.get("size_row", ()))
    if at:
        state |= _totals(unit[:at], level[:at], v, d, xp)
    if end > at:
        state |= _compositions(unit[at:end] * level[at:end, None], v, d, xp)
    if "number_row" in d:
        state |= _numbers(unit[end:] * level[end:, None], v, d, xp)
    if "increment" in d:
        state |= _increments(v, d, xp)
    if "tag_row" in d:
        state |= _tags(state, d, structure, xp)
    return state | _penalties(state, v, d, structure, xp)


def objective(x: Any, d: Named, structure: Structure, xp: Any) -> tuple[Any, dict[str, Any]]:
    """The negative log-likelihood, and the logs of the outputs that have standard errors."""
    state = evaluate(x, d, structure, xp)
    value = sum(xp.sum(cost) for name, cost in state.items() if name.endswith("_cost"))
    outputs = summaries(state, d, structure, xp)
    del outputs["catch_n"]
    return value, {name: xp.log(output + 1e-300) for name, output in outputs.items()}
