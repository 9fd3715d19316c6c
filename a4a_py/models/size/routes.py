"""From rough starting values to the neighbourhood of the optimum."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from a4a_py.arrays import Array
from a4a_py.models.size.assembly import Assembly
from a4a_py.models.size.mortality import START_F
from a4a_py.models.size.secant import Memory, Secant
from a4a_py.solver.protocol import Route, Stage

STEADYING_SD = 0.5
HIGHEST_START_F = 1.5
FAR = 100.0  # A start whose objective is this much above its optimum's did not choose that optimum.


def nudge(model: Assembly, z: Array, rows: np.ndarray, change: Array | float) -> Array:
    """The nearest z, by the penalties, at which these rows of x have changed so."""
    parameters, rows = model.parameters, np.ravel(rows)
    design = model.design[rows].toarray()
    moving = (np.abs(design) > 1e-12).any(axis=0) & ~parameters.fixed
    if not moving.any():
        return z
    design, penalty = design[:, moving], model.places.penalty
    x = model.inputs(z)
    root = 0.03 * np.sqrt(model.data.penalties.rows.weight) * np.exp(-x[penalty[2]])
    held = model.design[penalty[0]][:, moving].toarray() * root[:, None]
    normal = design.T @ design + held.T @ held + 1e-6 * np.eye(moving.sum())
    target = design.T @ np.broadcast_to(change, rows.shape) - held.T @ (root * x[penalty[0]])
    for effect in parameters.effects:
        places = np.arange(len(z))[effect.columns]
        if moving[places].all():
            at = np.flatnonzero(np.isin(np.flatnonzero(moving), places))
            normal[np.ix_(at, at)] += 1e-2 * effect.structure.precision(effect.structure.start)
    moved = z.copy()
    moved[moving] += np.linalg.solve(normal, target)
    moved = parameters.clip(moved)
    left = (model.inputs(moved) - x)[rows] - change
    # A bound on one of several columns that offset each other can undo it all.
    return moved if left @ left < 4 * np.sum(np.broadcast_to(change, rows.shape) ** 2) else z


def _unstarted(model: Assembly, rows: np.ndarray) -> np.ndarray:
    """The rows, or none of them if the user's `start` reaches most."""
    named = [model.linear.named(name, ["start"]) for name in model.parameters.names]
    reached = abs(model.design[rows.ravel()]) @ np.array(named, float) > 0
    return rows.ravel()[: rows.size * int(reached.mean() <= 0.5)]


def _misses(model: Assembly, z: Array) -> tuple[np.ndarray, Array, Array]:
    """For each catch or index that is fitted: the place of its level in x, its miss, its size."""
    seen, weight = model.seen(model.state(z)), float(model.data.biology.weight.mean())
    misfits = [kind.misfit(seen[k], weight) for k, kind in model.lognormal.items()]
    misses, amounts = map(np.concatenate, zip(*misfits, strict=True))
    levels = np.concatenate([kind.cells.level for kind in model.lognormal.values()])
    return model.places.level.ravel()[levels], np.nan_to_num(misses).clip(-50, 50), amounts


@np.errstate(all="ignore")
def first_guess(model: Assembly, z: Array, *, size: float = 1.0) -> Array:
    """Scale the stock so that the main fleet fishes at a usual F, and match F and q to the data."""
    levels, n_gears = model.places.level, len(model.samples.gears)
    groups = [model.places.recruits, model.places.initial]
    abundance = np.concatenate([_unstarted(model, g) if size == 1 else g.ravel() for g in groups])
    places, misses, amounts = _misses(model, z)
    fishing = places < levels[n_gears].min()
    if fishing.any() and len(abundance):
        # The catches that weigh most set the scale: each implies a stock at the usual F.
        x, caught = model.inputs(z), (amounts * np.exp(misses))[fishing]
        implied = (misses + x[places] - math.log(START_F))[fishing]
        scale = np.average(implied, weights=np.sqrt(np.nan_to_num(caught)) + 1e-300)
        z = nudge(model, z, abundance, scale + math.log(size))
    for _ in range(3):
        places, misses, _ = _misses(model, z)
        room = math.log(HIGHEST_START_F) - model.inputs(z)[places]
        z = nudge(model, z, places, np.where(fishing, np.minimum(misses, room), misses))
    curve, parents = model.structure.stock_recruit, model.recruits.stock_recruit
    if curve is not None and parents is not None and model.places.stock_recruit is not None:
        now, stock = model.inputs(z)[model.places.stock_recruit], model.state(z).stock
        recruits = np.logaddexp.reduce(stock.log_recruits, axis=1)
        guess = np.array([recruits.mean(), now[1, 0]])
        if curve.name != "bevholtR0":
            guess = np.array(curve.guess(parents.log_parents(stock.ssb, np), recruits))
        for rows, change in zip(model.places.stock_recruit, guess[:, None] - now, strict=True):
            z = nudge(model, z, rows, change) if len(_unstarted(model, rows)) else z
    return z


def steadied(model: Assembly, z: Array) -> Assembly:
    """The model with a firm penalty that holds each gear's mean F near its value at z."""
    twin, penalties = copy.copy(model), model.data.penalties
    mean_f = (model.state(z).stock.full_f * penalties.mean_f.share).sum(axis=1)
    firm = penalties.mean_f._replace(
        target=np.log(np.where(mean_f > 0, mean_f, 1.0)), precision=(mean_f > 0) / STEADYING_SD**2
    )
    twin.use(model.data._replace(penalties=penalties._replace(mean_f=firm)))
    return twin


def _route(model: Assembly, start: Array, size: float, memory: Memory) -> Route:
    """Steps under the penalty on mean F, and then without."""
    with np.errstate(all="ignore"):
        z = first_guess(model, start, size=size)
        steady = steadied(model, z)
    early = Stage(problem=Secant(steady, memory), gain=0.5, max_steps=20)
    return Route(z, (early, Stage(problem=Secant(model, memory), gain=0.0, max_steps=240)))


def routes(model: Assembly, start: Array) -> Iterator[Route]:
    """From the usual start, and if that fails from a larger stock.

    After a terminal molt, size says little of when a crab recruited, and rival optima are common.
    So such a stock, unless it began near an optimum, is also fitted from a larger and a smaller.
    """
    yield _route(model, start, 1.0, memory := Memory())
    end = memory.last
    if model.stock.terminal_molt and end and model.evaluate(start).value > end.value + FAR:
        for size in (4.0, 0.5):
            yield dataclasses.replace(_route(model, start, size, Memory()), poor_fit=lambda _: True)
    else:
        yield _route(model, start, 4.0, Memory())
