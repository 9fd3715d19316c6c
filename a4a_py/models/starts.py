"""Starting values from the user, or from an earlier fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from a4a_py.arrays import Array, BoolArray
from a4a_py.errors import OptionError
from a4a_py.models.protocol import Model
from a4a_py.models.restrictions import number, whole_link
from a4a_py.solver.posterior import hyper_start
from a4a_py.solver.priors import back
from a4a_py.solver.protocol import Route, Stage


def cold_start(model: Model) -> Array:
    """The model's own starting z, with the values that `start=` names."""
    parameters, z = model.parameters, model.first_guess()
    if not model.layout.given["start"]:
        return z
    linked = parameters.linked(z)
    for key, at, link, value in model.layout.locate("start"):
        linked[at] = back(whole_link(key, link, parameters.link(at)), number("start", key, value))
        if not math.isfinite(linked[at]):
            raise OptionError(f"start= cannot put {key!r} at {value!r}: it is out of range.")
    return parameters.clip(parameters.with_states(np.linalg.solve(parameters.transform, linked), z))


class Snapshot(NamedTuple):
    """What a warm start takes from a fit, which is small and needs no model."""

    formulas: Mapping[str, str | Mapping[str, str]]
    submodels: Mapping[str, tuple[Array, Array]]  # By label: the rows' keys in order, and values.
    names: Sequence[str]
    log: BoolArray
    linked: Array
    hyperparameters: Mapping[str, float]

    @classmethod
    def of(cls, model: Model, z: Array, h: Array | None = None) -> Snapshot:
        submodels, parameters = {}, model.parameters
        for each in model.layout.predictors:
            if len(keys := each.used_keys):
                order = keys.argsort(kind="stable")
                submodels[each.label] = keys[order], each(z)[each.rows][order]
        for states in model.layout.states:
            order = states.keys.argsort(kind="stable")
            submodels[states.label] = states.keys[order], z[len(parameters) + states.places[order]]
        return cls(
            formulas=model.formulas,
            submodels=submodels,
            names=parameters.names,
            log=parameters.log,
            linked=parameters.linked(z),
            hyperparameters={}
            if h is None
            else dict(zip(model.layout.hyper_names, h, strict=True)),
        )

    def hyper_start(self, model: Model) -> Array:
        """The model's starting h: these hyperparameters by name, and its own for any others."""
        pairs = zip(model.layout.hyper_names, hyper_start(model.parameters), strict=True)
        return np.array([self.hyperparameters.get(name, value) for name, value in pairs])

    def nearest(self, label: str, wanted: Array) -> Array:
        """A submodel's values in the rows nearest to these keys."""
        keys, values = self.submodels[label]
        return values[np.searchsorted((keys[1:] + keys[:-1]) / 2, wanted)]


def warm_start(model: Model, earlier: Snapshot) -> Array:
    """The z at which `model` is most like `earlier`, whose years and formulas may differ.

    Each submodel is matched to the earlier one's values, a new year taking the nearest year's.
    Other parameters are matched by name. What has no match starts cold.
    """
    now, predictors = model.parameters, model.layout.predictors
    matched = [each for each in predictors if each.label in earlier.submodels]
    if sum([each.matrix.shape[1] for each in matched]) == len(now) and not now.states:
        z = now.start.copy()
    else:
        z, places = cold_start(model).copy(), {name: at for at, name in enumerate(earlier.names)}
        by_name = np.ones(len(now), bool)
        for predictor in predictors:
            by_name[predictor.columns] = False
        for at in np.flatnonzero(by_name):
            old = places.get(now.names[at])
            if old is not None and now.log[at] == earlier.log[old]:
                z[at] = earlier.linked[old] / now.scale[at]
        z = now.clip(z)
    for predictor in matched:
        predictor.approach(z, earlier.nearest(predictor.label, predictor.keys))
    for states in model.layout.states:
        if states.label in earlier.submodels:
            z[len(now) + states.places] = earlier.nearest(states.label, states.keys)
    return now.clip(z)


def warm_route(model: Model, earlier: Snapshot) -> Route:
    """From `warm_start`, which is near the optimum if only the data have changed.

    The sds then wait one step, or they would chase the misfit of the new data.
    """
    start, held = warm_start(model, earlier), model.parameters.variance
    if model.formulas != earlier.formulas:
        return Route(start)
    stages = (Stage(hold=held, max_steps=1),) if np.count_nonzero(held) else ()
    return Route(start, stages, warm=True)
