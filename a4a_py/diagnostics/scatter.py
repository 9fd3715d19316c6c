"""Starting values for `jitter`, and the routes from them."""

from __future__ import annotations

import math

import numpy as np

from a4a_py.arrays import Array
from a4a_py.models.predictor import Predictor
from a4a_py.models.protocol import Model
from a4a_py.solver.protocol import Route, Stage

# The standard deviations, on the log scale, of the shift in a submodel's level and in its shape.
SPREADS = {"fmodel": (1.0, 0.3), "vmodel": (1.2, 1.5)}
OTHER_SPREAD = 0.3
PROCESS_SPREAD = 1.0  # Of the log of a process's sd, and of the inverse tanh of a correlation.


def _submodel(predictor: Predictor) -> str:
    return predictor.label.partition(":")[0]


def scattered(
    model: Model, centre: Array, spread: float, turn: int, rng: np.random.Generator
) -> Route:
    """From a random start about `centre`, in one of three ways that take turns."""
    start = _inside(model, centre + spread * _steps(model, centre, rng))
    usual = next(iter(model.routes(start)))
    if turn % 3 == 0:
        return usual
    if turn % 3 == 1:
        return Route(start, (Stage(gain=1.0, max_steps=8),), usual.degenerate)
    return _variances_last(model, start, usual)


def refished(
    model: Model, optimum: Array, level: float, spread: float, rng: np.random.Generator
) -> Route:
    """From an optimum's variances, with log F flat and `level` above its mean there.

    Variances that trust a few data closely leave F many ways to follow them.
    """
    start = optimum + spread * _steps(model, optimum, rng)
    for predictor in model.layout.predictors:
        start[predictor.span] = optimum[predictor.span]
        if _submodel(predictor) == "fmodel" and predictor.matrix.size:
            predictor.approach(start, predictor(optimum)[predictor.rows].mean() + spread * level)
    if model.parameters.states:
        _shift_level(model, start, spread * level)
    start = _inside(model, start)
    return _variances_last(model, start, next(iter(model.routes(start))))


def _variances_last(model: Model, start: Array, usual: Route) -> Route:
    return Route(start, (Stage(hold=model.parameters.variance, gain=1.0),), usual.degenerate)


def _steps(model: Model, centre: Array, rng: np.random.Generator) -> Array:
    """A random change in z: to each submodel's level and shape, and to each other parameter."""
    room = model.parameters.upper - model.parameters.lower
    steps = np.zeros(len(centre))
    steps[: len(room)] = np.minimum(OTHER_SPREAD, room / 6) * rng.standard_normal(len(room))
    for predictor in model.layout.predictors:
        level, shape = SPREADS.get(_submodel(predictor), (OTHER_SPREAD, OTHER_SPREAD))
        matrix = predictor.matrix[predictor.rows]
        if not matrix.any():
            continue
        wobble = rng.standard_normal(matrix.shape[1]) / math.sqrt((matrix**2).sum() / len(matrix))
        shifted, still = centre.copy(), centre.copy()
        predictor.approach(shifted, predictor(centre) + level * rng.standard_normal())
        predictor.approach(still, predictor(centre))
        steps[predictor.columns] = (shifted - still)[predictor.columns] + shape * wobble
    if model.parameters.states:
        single = model.parameters.log.nonzero()[0].tolist() + list(model.parameters.correlations)
        steps[single] *= PROCESS_SPREAD / OTHER_SPREAD
        _shift_level(model, steps, SPREADS["fmodel"][0] * rng.standard_normal())
    return steps


def _shift_level(model: Model, z: Array, shift: float) -> None:
    """Raise the walks of log F, and log q by half as much, which is what holds F there."""
    states = z[len(model.parameters) :]
    for each in model.layout.states:
        if each.label.startswith("fmodel") and "rw1" in each.label:
            states[each.places] += shift
    for predictor in model.layout.predictors:
        if _submodel(predictor) == "qmodel":
            shifted, still = z.copy(), z.copy()
            predictor.approach(shifted, predictor(z) + shift / 2)
            predictor.approach(still, predictor(z))
            z += shifted - still


def _inside(model: Model, z: Array) -> Array:
    """A value that has passed a bound is reflected in it."""
    lower, upper = model.parameters.lower, model.parameters.upper
    named = z[: len(lower)]
    named = np.where(
        named < lower, 2 * lower - named, np.where(named > upper, 2 * upper - named, named)
    )
    return model.parameters.with_states(np.clip(named, lower, upper), z)
