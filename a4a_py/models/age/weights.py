"""From the sd that `vmodel` gives to each observation's own, when observations have weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from a4a_py.arrays import Array
from a4a_py.models.age.observations import Observations
from a4a_py.models.predictor import Predictor


def log_sd_shift(data: Observations, variances: Sequence[Predictor]) -> Array:
    """What to add to the log sd of each observation, for its weight w.

    The estimate of sd² is a w-weighted mean of squares. So the observation's variance is
    sd² w̄ / w, where w̄ is the mean weight among those that share that sd: in general, the
    Poisson regression of w on the fleet's variance design.
    """
    shift = np.zeros(data.weights.shape)
    for k, (predictor, seen) in enumerate(zip(variances, data.seen, strict=True)):
        w = data.weights[k][seen]
        if np.ptp(w) > 0:
            x = predictor.matrix[seen.reshape(-1)][:, ~predictor.penalised]
            means = _poisson_means(np.column_stack([np.ones(len(w)), x]), w)
            shift[k][seen] = np.log(means / w) / 2
    return shift


def _poisson_means(x: Array, y: Array) -> Array:
    """The fitted means of a log-linear model, by reweighted least squares."""
    means = (y + y.mean()) / 2
    for _ in range(50):
        root, before = np.sqrt(means), means
        working = (np.log(means) + y / means - 1) * root
        means = np.exp(x @ np.linalg.lstsq(x * root[:, None], working)[0])
        if np.allclose(means, before, 1e-12, 0.0):
            break
    return means
