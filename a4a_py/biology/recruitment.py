"""Stock-recruit curves, on the log scale.

| curve       | recruits from spawning biomass S      | a                        | b      |
| ----------- | ------------------------------------- | ------------------------ | ------ |
| `bevholt`   | aS / (b + S)                          | log a                    | log b  |
| `ricker`    | aS exp(-bS)                           | log a                    | log b  |
| `hockey`    | a(S + √(b² + γ²/4) - √((S-b)² + γ²/4))| log a                    | log b  |
| `geomean`   | a                                     | log a                    | unused |
| `bevholtSV` | κS / (φ(1 + (κ - 1)S / v))            | logit((h - 0.2) / 0.8)   | log v  |

h is steepness, κ = 4h / (1 - h) the compensation ratio, v the unfished spawning biomass and φ
the unfished spawning biomass per recruit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from a4a_py.arrays import Array

CURVES = ("bevholt", "bevholtSV", "ricker", "hockey", "geomean")
_LOG_5 = math.log(5.0)


def _expit(x: Array) -> Array:
    return 0.5 * (1 + np.tanh(x / 2))


@dataclass(frozen=True)
class RecruitCurve:
    """A curve by name, with its constants: γ for `hockey` and φ (`spr0`) for `bevholtSV`."""

    name: str
    gamma: float = 0.0
    spr0: float = 1.0

    def log_recruits(self, s: Any, a: Any, b: Any, xp: Any = np) -> Any:
        """log recruits at log spawning biomass s."""
        if self.name == "bevholt":
            return a + s - xp.logaddexp(b, s)
        if self.name == "ricker":
            return a + s - xp.exp(b + s)
        if self.name == "hockey":
            return a + xp.log(self._hockey(xp.exp(s), xp.exp(b), xp)[0])
        if self.name == "bevholtSV":
            slope = xp.logaddexp(0.0, _LOG_5 + a) - xp.log(self.spr0)
            return slope + s - xp.logaddexp(0.0, _LOG_5 + a + s - b)
        return a + xp.zeros_like(s)

    def _hockey(self, ssb: Any, corner: Any, xp: Any) -> tuple[Any, Any, Any]:
        near = xp.sqrt(corner**2 + self.gamma**2 / 4)
        far = xp.sqrt((ssb - corner) ** 2 + self.gamma**2 / 4)
        return ssb * (1 + (2 * corner - ssb) / (near + far)), near, far

    def derivatives(self, s: Array, a: Array, b: Array) -> tuple[Array, Array]:
        """The gradient (3, n) and Hessian (3, 3, n) of log recruits in (s, a, b)."""
        first, second = np.zeros((3, len(s))), np.zeros((3, 3, len(s)))
        first[1] = 1.0
        if self.name == "bevholt":
            p = _expit(b - s)
            first[0], first[2] = p, -p
            second[0, 0] = second[2, 2] = -p * (1 - p)
            second[0, 2] = second[2, 0] = p * (1 - p)
        elif self.name == "ricker":
            t = np.exp(b + s)
            first[0], first[2] = 1 - t, -t
            second[::2, ::2] = -t
        elif self.name == "hockey":
            ssb, corner, c = np.exp(s), np.exp(b), self.gamma**2 / 4
            value, near, far = self._hockey(ssb, corner, np)
            ds = ssb * (1 - (ssb - corner) / far) / value
            db = corner * (corner / near + (ssb - corner) / far) / value
            curvature = c / far**3 / value
            first[0], first[2] = ds, db
            second[0, 0] = ds - ds**2 - ssb**2 * curvature
            second[2, 2] = db - db**2 + corner**2 * (c / near**3 / value - curvature)
            second[0, 2] = second[2, 0] = ssb * corner * curvature - ds * db
        elif self.name == "bevholtSV":
            p, q = _expit(_LOG_5 + a + s - b), _expit(_LOG_5 + a)
            sign = np.array([1.0, 1.0, -1.0])
            first[:] = 1 - p, q - p, p
            second[:] = -np.outer(sign, sign)[..., None] * p * (1 - p)
            second[1, 1] += q * (1 - q)
        return first, second

    def guess(self, s: Array, r: Array) -> tuple[float, float]:
        """Rough a and b for log spawning biomass s and log recruits r."""
        middle, level = float(s.mean()), float(r.mean())
        if self.name == "bevholtSV":
            return 0.5, level + math.log(self.spr0) + 0.3
        b = {"bevholt": middle - 1.0, "ricker": -middle - 0.5}.get(self.name, middle)
        if self.name == "hockey":  # Its likelihood has a local optimum between many pairs of S.
            corners = np.linspace(s.min(), s.max(), 41)[:-1]
            misfit = (r - self.log_recruits(s, 0.0, corners[:, None])).var(axis=1)
            b = float(corners[misfit.argmin()])
        return float(np.mean(r - self.log_recruits(s, 0.0, b))), b
