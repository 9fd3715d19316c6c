"""Starting values from the user, or from an earlier fit."""

from __future__ import annotations

import math

import numpy as np

from a4a_py.arrays import Array
from a4a_py.errors import OptionError
from a4a_py.models.layout import number, whole_link
from a4a_py.models.protocol import Model
from a4a_py.solver.priors import back


def cold_start(model: Model) -> Array:
    """The model's own starting z, with the values that `start=` names."""
    parameters = model.parameters
    if not model.layout.given["start"]:
        return parameters.start
    linked = parameters.transform @ parameters.start
    for key, at, link, value in model.layout.locate("start"):
        linked[at] = back(whole_link(key, link, parameters.log[at]), number("start", key, value))
        if not math.isfinite(linked[at]):
            raise OptionError(f"start= cannot put {key!r} at {value!r}: it is out of range.")
    z = np.linalg.solve(parameters.transform, linked)
    return np.clip(z, parameters.lower, parameters.upper)


def warm_start(model: Model, earlier: Model, z_earlier: Array) -> Array:
    """The z at which `model` is most like `earlier`, whose years and formulas may differ.

    Each submodel is matched to the earlier one's values, a new year taking the nearest year's.
    Other parameters are matched by name.
    """
    now, then = model.parameters, earlier.parameters
    z = cold_start(model).copy()
    coefficient = np.zeros(len(now), bool)
    for predictor in model.layout.predictors:
        coefficient[predictor.columns] = True
    if not coefficient.all():
        places = {name: at for at, name in enumerate(then.names)}
        for at in np.flatnonzero(~coefficient):
            old = places.get(now.names[at])
            if old is not None and now.log[at] == then.log[old]:
                z[at] = then.transform[old] @ z_earlier / now.scale[at]
        z = np.clip(z, now.lower, now.upper)
    sources = {predictor.label: predictor for predictor in earlier.layout.predictors}
    for predictor in model.layout.predictors:
        if (source := sources.get(predictor.label)) is None:
            continue
        keys, values = source.keys[source.rows], source(z_earlier)[source.rows]
        if len(keys):
            order = keys.argsort(kind="stable")
            keys = keys[order]
            closest = np.searchsorted((keys[1:] + keys[:-1]) / 2, predictor.keys)
            predictor.approach(z, values[order[closest]])
    return np.clip(z, now.lower, now.upper)
