"""The age model's likelihood written the plain way in JAX, to check the analytic one against."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from a4a_py.biology.recruitment import RecruitCurve


def plain_curve(curve: RecruitCurve, ssb, a, b):
    if curve.name == "bevholtSV":
        h, v = 0.2 + 0.8 / (1 + jnp.exp(-a)), jnp.exp(b)
        return 4 * h * v * ssb / (curve.spr0 * ((1 - h) * v + (5 * h - 1) * ssb))
    a, b, c = jnp.exp(a), jnp.exp(b), curve.gamma**2 / 4
    return {
        "bevholt": a * ssb / (b + ssb),
        "ricker": a * ssb * jnp.exp(-b * ssb),
        "hockey": a * (ssb + jnp.sqrt(b**2 + c) - jnp.sqrt((ssb - b) ** 2 + c)),
        "geomean": a,
    }[curve.name]


def plain_model(model, z):
    """(nll, log outputs), from numbers carried year by year on the natural scale."""
    data, parts, stock = model.data, model.parts, model.data.stock
    shape = data.m.shape
    f = jnp.exp(parts.f(z, jnp)).reshape(shape)
    total, recruits = f + data.m, jnp.exp(parts.recruits(z, jnp))
    columns = [jnp.concatenate([recruits[:1], jnp.exp(parts.initial(z, jnp))])]
    for year in range(1, shape[1]):
        left = columns[-1] * jnp.exp(-total[:, year - 1])
        column = jnp.concatenate([recruits[year : year + 1], left[:-1]])
        columns.append(column.at[-1].add(left[-1]) if stock.plusgroup else column)
    n = jnp.stack(columns, axis=1)
    weight, maturity = data.biology("stock_wt"), data.biology("mat")
    before = f * data.biology("harvest_spwn") + data.m * data.biology("m_spwn")
    ssb = (n * jnp.exp(-before) * maturity * weight).sum(axis=0)
    catch = f / total * (1 - jnp.exp(-total)) * n
    predicted = [catch]
    for index, q in zip(data.indices.values(), parts.q, strict=True):
        cells = jnp.exp(q(z, jnp)).reshape(shape) * n * jnp.exp(-index.timing * total)
        if index.kind != "numbers":
            inside = np.isin(data.ages, data.ages if index.ages is None else index.ages)
            cells = cells * weight * (maturity if index.kind == "ssb" else 1)
            cells = jnp.broadcast_to(cells[inside].sum(axis=0), shape)
        predicted.append(cells)
    nll = 0.0
    for k, seen in enumerate(data.seen):
        sd = jnp.exp(parts.v[k](z, jnp)).reshape(shape)[seen]
        density = norm.logpdf(np.log(data.values[k][seen]), jnp.log(predicted[k][seen]), sd)
        nll -= density @ data.weights[k][seen]
    if (curve := parts.curve) is not None:
        lag = 1 if curve.curve.name == "geomean" else data.ages[0]
        a = curve.a(z, jnp)[lag:]
        b = a if curve.b is None else curve.b(z, jnp)[lag:]
        expected = plain_curve(curve.curve, ssb[: len(ssb) - lag], a, b)
        nll -= norm.logpdf(jnp.log(recruits[lag:]), jnp.log(expected), curve.sd).sum()
    low, high = np.searchsorted(data.ages, stock.fbar)
    outputs = {
        "ssb": ssb,
        "fbar": f[low : high + 1].mean(axis=0),
        "recruitment": recruits,
        "catch": (catch * data.catch_wt).sum(axis=0),
        "biomass": (n * weight).sum(axis=0),
        "stock_n": n.T,
        "harvest": f.T,
    }
    return nll, {name: jnp.log(values) for name, values in outputs.items()}
