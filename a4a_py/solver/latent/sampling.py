"""The posterior of a model with latent states, for a sampler.

The sampler moves in the outer parameters, on the marginal likelihood, which has no funnel between
a process and its sd. Each draw's states then come from their normal approximation at that draw.
An sd or correlation that is a parameter by itself, and has no prior, is uniform.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from a4a_py.arrays import Array
from a4a_py.solver.latent.laplace import LaplacePoint
from a4a_py.solver.latent.optimum import LatentSolution
from a4a_py.solver.posterior import hyper_slopes
from a4a_py.solver.priors import through
from a4a_py.solver.solution import Solution
from a4a_py.solver.whitening import Whitened

TOLERANCE = 1e-9  # Of the inner mode, which leaves an error of about its root in the density.
STEP = 1e-4  # For the slope of a hyperparameter's Jacobian.


@dataclass(frozen=True)
class _Point:
    z: Array
    value: float
    slope: Array
    centre: LaplacePoint
    hat_scale = None

    def gradient(self) -> Array:
        return self.slope

    def hessian(self) -> Array:
        return self.centre.information()

    information = normal_matrix = hessian


class _Outer:
    """The negative log posterior of the outer parameters, as a `Problem`."""

    def __init__(self, centre: LaplacePoint) -> None:
        self.centre, self.laplace = centre, centre.laplace
        self.parameters, named = self.laplace.parameters, centre.joint.parameters
        links = {at: (named.link(at), 1.0) for at in np.flatnonzero(named.variance).tolist()}
        links |= {prior.index: (prior.link, prior.scale) for prior in named.priors}
        self.links = [
            (place, *links[at])
            for place, at in enumerate(self.laplace.outer.tolist())
            if links.get(at, ("",))[0]
        ]

    def at(self, theta: Array) -> LaplacePoint:
        return self.laplace.evaluate_from(self.centre, theta, TOLERANCE)

    def evaluate(self, theta: Array) -> _Point:
        point = self.at(theta)
        if not math.isfinite(point.value):
            return _Point(theta, math.inf, theta, self.centre)
        value, slope = point.value, point.slope.copy()
        for place, link, scale in self.links:
            _, first, second = through(link, scale * theta[place])
            value -= math.log(first) if first > 0 else -math.inf
            slope[place] -= scale * second / first if first > 0 else 0.0
        if len(h := point.h):
            named = point.joint.parameters
            below, at, above = (np.log(abs(hyper_slopes(named, h + d))) for d in (-STEP, 0, STEP))
            value -= at.sum()
            slope[-len(h) :] -= (above - below) / (2 * STEP)
        return _Point(theta, value, slope, self.centre)


class WhitenedOuter(Whitened):
    """A `Whitened` posterior of the outer parameters, whose `unwhiten` draws the states too."""

    def __init__(self, solution: LatentSolution, seed: int) -> None:
        assert solution.curvature is not None
        centre, self.rng = solution.curvature.centre, np.random.default_rng(seed)
        self.outer = _Outer(centre)
        value, nothing = centre.value, np.empty(0)
        at_mode = Solution(centre.z, nothing, value, 0.0, value, 0.0, 0, solution.curvature.outer)
        super().__init__(self.outer, at_mode)

    def unwhiten(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            point = self.outer.at(super().unwhiten(x)[0])
        z, joint = point.mode.z.copy(), point.joint
        z[joint.inner] += point.factor.spread(self.rng.standard_normal(len(joint.inner)))
        return joint.parameters.clip(joint.parameters.following(z)), point.h
