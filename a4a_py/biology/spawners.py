"""A stock-recruit curve with its parameters: its equilibrium, and its fit to a stock's history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from a4a_py.arrays import Array, IntArray
from a4a_py.biology.recruitment import RecruitCurve
from a4a_py.biology.roots import find_root

_CORNER_WIDTH = 1e-3  # Of a fitted hockey stick, as a share of the mean spawning biomass.
_GRID = np.linspace(0.0, 1.0, 121)
_FINE = 400  # Values of a parameter that `best_curves` tries.


@dataclass(frozen=True)
class Recruitment:
    """Recruits are the curve's, times exp(e) with e normal of mean `shift` and this `sd`.

    `shape` is "bevholt", "ricker", "hockey" or "geomean" (a constant), and `a` and `b` are the
    logs of its parameters, one a draw.
    """

    shape: RecruitCurve
    a: Array
    b: Array
    sd: Array
    shift: Array | float = 0.0

    @classmethod
    def constant(cls, level: Array, sd: Array, shift: Array | float = 0.0) -> Recruitment:
        return cls(RecruitCurve("geomean"), np.log(level), np.zeros_like(level), sd, shift)

    @classmethod
    def from_compensation(
        cls, name: str, r0: Array, ssb0: Array, kappa: Array, sd: Array, shift: Array | float = 0.0
    ) -> Recruitment:
        """The curve through unfished recruits and spawners, with the compensation ratio κ."""
        if name == "ricker":
            a, b = kappa * r0 / ssb0, np.log(kappa) / ssb0
        else:
            a, b = kappa * r0 / (kappa - 1), ssb0 / (kappa - 1)
        return cls(RecruitCurve(name), np.log(a), np.log(b), sd, shift)

    @classmethod
    def from_fit(cls, shape: RecruitCurve, a: Array, b: Array, sd: Array) -> Recruitment:
        """An `srmodel`'s curve, from its parameters on their link scales."""
        if shape.name != "bevholtSV":
            return cls(shape, a, b, sd)
        return cls.from_compensation(
            "bevholt", np.exp(b) / shape.spr0, np.exp(b), 1 + 5 * np.exp(a), sd
        )

    @property
    def is_constant(self) -> bool:
        return self.shape.name == "geomean"

    def __call__(self, ssb: Any) -> Array:
        """The curve's recruits."""
        return np.exp(self.shape.log_recruits(np.log(np.maximum(ssb, 1e-300)), self.a, self.b))

    @property
    def slope(self) -> Array:
        """Recruits per unit of spawning biomass as it falls to zero."""
        a, b = np.exp(self.a), np.exp(self.b)
        if self.shape.name == "hockey":
            return a * (1 + b / np.hypot(b, self.shape.gamma / 2))
        return {"bevholt": a / b, "ricker": a}.get(self.shape.name, np.full_like(a, np.inf))

    def equilibrium(self, ssb_per_recruit: Any) -> Any:
        """The recruits R that replace themselves: R = curve(R φ). 0 if the stock dies out."""
        a, b, phi = np.exp(self.a), np.exp(self.b), ssb_per_recruit
        if self.is_constant:
            return a + 0 * phi
        with np.errstate(all="ignore"):
            if self.shape.name == "bevholt":
                ssb = a * phi - b
            elif self.shape.name == "ricker":
                ssb = np.log(a * phi) / b
            else:
                k = 1 / (a * phi)
                ssb = 2 * (b + np.hypot(b, self.shape.gamma / 2) * (1 - k)) / (k * (2 - k))
            return np.where(self.slope * phi.real > 1, ssb / phi, 0.0)


def fit_curve(name: str, ssb: Array, recruits: Array, typical_ssb: float) -> Recruitment:
    """The least-squares curve through log recruits, for each row of `ssb` and `recruits`.

    a is the mean residual, so only b is searched. Where the data do not bound it, b stops where
    the curve is as good as level or straight; a hockey stick's corner stays within the data.
    """
    shape = RecruitCurve(name, _CORNER_WIDTH * typical_ssb)
    s, r = np.log(ssb), np.log(recruits)
    least, most = s.min(axis=1), s.max(axis=1)
    low, high = {"bevholt": (least - 9, most + 9), "ricker": (-most - 9, 3 - least)}.get(
        name, (least, most)
    )

    def residuals(b: Array) -> Array:
        return r - shape.log_recruits(s, 0.0, b[..., None])

    def descent(b: Array) -> Array:
        left = residuals(b)
        each = np.repeat(b, s.shape[1])
        slope = shape.derivatives(s.ravel(), each, each)[0][2].reshape(s.shape)
        return ((left - left.mean(axis=1, keepdims=True)) * slope).sum(axis=1)

    grid, draw = low + _GRID[:, None] * (high - low), np.arange(len(s))
    best = residuals(grid).var(axis=-1).argmin(axis=0)
    ends = (grid[np.clip(best + side, 0, len(_GRID) - 1), draw] for side in (-1, 1))
    b = find_root(descent, *ends)
    b = np.where(np.isnan(b), grid[best, draw], b)
    left = residuals(b)
    return Recruitment(shape, left.mean(axis=1), b, left.std(axis=1, ddof=2))


@dataclass(frozen=True)
class Mixture:
    """A curve for each sample: R = a min(S, corner) exp(-decline S) / (1 + saturation S).

    `kind` is each one's name, and `sd` that of the log recruits about it. S is at least `floor`.
    """

    kind: np.ndarray
    a: Array
    corner: Array
    saturation: Array
    decline: Array
    sd: Array
    floor: float

    def __call__(self, ssb: Array) -> Array:
        ssb = np.maximum(ssb, self.floor)
        damping = np.exp(-self.decline * ssb) / (1 + self.saturation * ssb)
        return self.a * np.minimum(ssb, self.corner) * damping

    def take(self, samples: IntArray | slice, dtype: type = np.float64) -> Mixture:
        numbers = self.a, self.corner, self.saturation, self.decline, self.sd
        a, corner, saturation, decline, sd = np.array([v[samples] for v in numbers], dtype)
        return Mixture(self.kind[samples], a, corner, saturation, decline, sd, self.floor)


def best_curves(
    names: Sequence[str], ssb: Array, recruits: Array, counts: Array, corner: float | None = None
) -> Mixture:
    """For each row of `counts`, the likeliest of the named curves through the pairs so counted.

    a is the mean residual, and each curve's other parameter is searched on one fine grid for all
    rows. A hockey stick's corner, unless it is given, lies within the SSB of all the pairs.
    """
    least, most, s = ssb.min(), ssb.max(), ssb[:, None]
    corners = np.union1d(np.geomspace(least, most, _FINE), ssb) if corner is None else [corner]
    grids = {
        "hockey": (0, corners),
        "bevholt": (1, np.geomspace(1e-3 / most, 1e3 / least, 2 * _FINE)),
        "ricker": (2, np.linspace(0.0, (8 / most) ** 0.5, _FINE) ** 2),
    }
    blocks, kinds = [], []
    for name in names:
        row, values = grids[name]
        blocks.append(np.repeat([[np.inf], [0.0], [0.0]], len(values), axis=1))
        blocks[-1][row] = values
        kinds += [name] * len(values)
    shapes = np.hstack(blocks)
    left = np.log(recruits[:, None] / np.minimum(s, shapes[0]) * (1 + shapes[1] * s))
    left += shapes[2] * s
    weights, centre = counts / counts.sum(axis=1, keepdims=True), left.mean(axis=0)
    means = weights @ (left - centre)
    variances = weights @ (left - centre) ** 2 - means**2
    # Of corners that fit alike, as all do below a sample's lowest SSB, the highest is taken.
    tied = variances <= variances.min(axis=1, keepdims=True) + 1e-12
    best, rows = tied.shape[1] - 1 - tied[:, ::-1].argmax(axis=1), np.arange(len(counts))
    a, sd = np.exp(means[rows, best] + centre[best]), np.maximum(variances[rows, best], 0) ** 0.5
    corner, saturation, decline = shapes[:, best]
    return Mixture(np.array(kinds)[best], a, corner, saturation, decline, sd, 1e-9 * float(least))
