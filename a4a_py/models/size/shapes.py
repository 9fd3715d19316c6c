"""The selectivity shapes of the size model: those that all models share, and those of GMACS."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace
from a4a_py.biology.selectivity import SHAPES as SHARED
from a4a_py.biology.selectivity import Shape, log_logistic

Guesses = list[tuple[float, float, float]]
_JOIN = 5.0  # The steepness, per unit of size, of the join between the limbs of a curve.


def _logistic95(x: Array, p: Array, xp: Namespace = np) -> Array:
    """log of a logistic that is 0.5 at x50 and 0.95 at x95."""
    return -xp.logaddexp(0.0, math.log(19) * (p[0] - x) / (p[1] - p[0]))


def _logistic_top(x: Array, p: Array, xp: Namespace = np) -> Array:
    """log of a logistic that is 0.999 in the last class."""
    return -xp.logaddexp(0.0, xp.exp(p[0]) * (x[..., -1:] - x) - math.log(999))


def _falling(x: Array, p: Array, xp: Namespace = np) -> Array:
    """log of 1 / (1 + exp(slope (x - x50)))."""
    return -xp.logaddexp(0.0, xp.exp(p[1]) * (x - p[0]))


def _limb(beyond: Array, log_sd: Array, xp: Namespace) -> Array:
    """log of a half normal in the distance `beyond` a peak, joined smoothly to 1 before it."""
    join = _JOIN * beyond
    return xp.logaddexp(join - 0.5 * (beyond * xp.exp(-log_sd)) ** 2, 0.0) - xp.logaddexp(join, 0.0)


def _half_normal(x: Array, p: Array, xp: Namespace = np) -> Array:
    return _limb(p[1] - x, p[0], xp)


def _dome(x: Array, p: Array, xp: Namespace = np) -> Array:
    return _limb(p[1] - x, p[0], xp) + _limb(x - p[1], p[2], xp)


def _plateau(x: Array, p: Array, xp: Namespace = np) -> Array:
    return _limb(p[1] - x, p[0], xp) + _limb(x - p[3], p[2], xp)


def _two_logistics(x: Array, p: Array, xp: Namespace = np) -> Array:
    """log of a mixture of two logistics."""
    first, second = log_logistic(x, p[1:3], xp), log_logistic(x, p[3:5], xp)
    return xp.logaddexp(first + xp.log(p[0]), second + xp.log1p(-p[0]))


class _Guess:
    """Starts and limits, from each parameter's kind and its start as a share of the range."""

    def __init__(self, *parameters: tuple[str, float]) -> None:
        self.parameters = parameters

    def __call__(self, low: float, high: float) -> Guesses:
        span = high - low
        kinds = {
            "size": lambda t: (low + t * span, low - span, high + span),
            "width": lambda t: (t * span, span / 100, 100 * span),
            "slope": lambda t: (t / span, 0.2 / span, 500 / span),
            "share": lambda t: (t, 1e-6, 1 - 1e-6),
        }
        return [kinds[kind](share) for kind, share in self.parameters]


def _shape(function: Callable[..., Array], **parameters: tuple[str, float]) -> Shape:
    log = tuple(kind in ("width", "slope") for kind, _ in parameters.values())
    return Shape(tuple(parameters), log, function, _Guess(*parameters.values()))


_RISE, _FALL = ("width", 0.3), ("width", 0.6)
SHAPES = {
    **SHARED,
    "logistic95": _shape(_logistic95, x50=("size", 0.25), x95=("size", 0.6)),
    "logistic_top": _shape(_logistic_top, slope=("slope", 9.0)),
    "falling": _shape(_falling, x50=("size", 0.8), slope=("slope", 8.0)),
    "half_normal": _shape(_half_normal, sd=_RISE, peak=("size", 0.5)),
    "dome": _shape(_dome, sd_left=_RISE, peak=("size", 0.5), sd_right=_FALL),
    "plateau": _shape(
        _plateau, sd_left=_RISE, left=("size", 0.4), sd_right=_FALL, right=("size", 0.7)
    ),
    "two_logistics": _shape(
        _two_logistics,
        share=("share", 0.5),
        x50_1=("size", 0.2),
        scale_1=("width", 0.1),
        x50_2=("size", 0.7),
        scale_2=("width", 0.1),
    ),
}


def moved(shape: Shape, given: Array, xp: Namespace) -> Array:
    """Curves' linked parameters, after any `SizeCurve.moves` that follow them in their rows."""
    if given.shape[1] == len(shape.names):
        return given
    (p, a, b), log = given.reshape(len(given), 3, -1).swapaxes(0, 1), np.array(shape.log)
    powered = xp.log(xp.where(p > 0, p, 1.0)) * xp.expm1(b)
    return xp.where(log, p * xp.exp(b) + a, p * xp.exp(powered + a))
