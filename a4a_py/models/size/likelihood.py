"""The size model's objective, in NumPy or JAX: a cost for each observation and penalty."""

from __future__ import annotations

from typing import NamedTuple

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace
from a4a_py.models.size.dynamics import Biology, Population, population, summaries
from a4a_py.models.size.observed.base import Likelihood, Sampling, Seen
from a4a_py.models.size.penalties import Penalties
from a4a_py.models.size.structure import Inputs, Structure


class SizeData(NamedTuple):
    """All that the objective needs besides x and the structure."""

    biology: Biology
    sampling: Sampling
    observed: tuple[Likelihood, ...]
    penalties: Penalties


def sample(x: Inputs[Array], stock: Population, data: SizeData, xp: Namespace) -> list[Seen]:
    """What each kind of observation sees of the population."""
    (crab, level), seen, end = data.sampling.evaluate(stock, xp), [], 0
    for kind, own in zip(data.observed, x.observed, strict=True):
        cells = slice(end, end := end + len(kind.row))
        seen.append(Seen(crab=crab[cells], level=level[cells], x=own, population=stock))
    return seen


def objective(
    vector: Array, data: SizeData, structure: Structure, xp: Namespace
) -> tuple[Array, dict[str, Array]]:
    """The negative log-likelihood, and the logs of the outputs that have standard errors."""
    x = structure.unpack(vector)
    stock = population(x, data.biology, structure, xp)
    by_row, others = data.penalties.costs(x, stock, structure, xp)
    value = sum((cost.sum() for cost in others.values()), by_row.sum())
    for kind, seen in zip(data.observed, sample(x, stock, data, xp), strict=True):
        value = value + kind.predict(seen, xp).cost.sum()
    outputs = summaries(stock, data.biology, structure.calendar, xp)
    del outputs["catch_n"]
    return value, {name: xp.log(output + 1e-300) for name, output in outputs.items()}
