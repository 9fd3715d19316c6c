"""Functions of one variable for a graph. Each returns its value and three derivatives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from a4a_py.arrays import Array

Derivatives = tuple[Array, Array | float, Array | float, Array | float]
Function = Callable[[Array], Derivatives]


def identity(x: Array) -> Derivatives:
    return x, 1.0, 0.0, 0.0


def exp(x: Array) -> Derivatives:
    value = np.exp(x)
    return value, value, value, value


def exp_minus(x: Array) -> Derivatives:
    value = np.exp(-x)
    negative = -value
    return value, negative, value, negative


def log(x: Array) -> Derivatives:
    first = 1 / x
    square = first * first
    return np.log(x), first, -square, 2 * square * first


def softplus(x: Array) -> Derivatives:
    """log(1 + exp(x))."""
    p = expit(x)
    second = p * (1 - p)
    return np.logaddexp(0.0, x), p, second, second * (1 - 2 * p)


def log_mean_decay(x: Array) -> Derivatives:
    """log((1 - exp(-x)) / x), by its series where the closed form loses digits."""
    small = x < 0.02
    y = np.where(small, 1.0, x) if (any_small := small.any()) else x
    r, g = 1 / y, 1 / np.expm1(y)
    rr, gg = r * r, g * (1 + g)
    terms = np.log(r / (1 + g)), g - r, rr - gg, gg * (1 + 2 * g) - 2 * rr * r
    if any_small:
        s = x[small]
        terms[0][small] = s * (-1 / 2 + s * (1 / 24 - s * s / 2880))
        terms[1][small] = -1 / 2 + s * (1 / 12 - s * s / 720)
        terms[2][small] = 1 / 12 - s * s / 240
        terms[3][small] = s * (-1 / 120 + s * s / 1512)
    return terms


def hypot(width: float) -> Function:
    """√(x² + width²)."""

    def derivatives(x: Array) -> Derivatives:
        value = np.hypot(x, width)
        second = width**2 / value**3
        return value, x / value, second, -3 * second * x / value**2

    return derivatives
