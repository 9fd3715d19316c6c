"""Parametric selectivity shapes, on the log scale.

Each takes x and its parameters p as linked values (the log of those in `Shape.log`), and an
array namespace, so that NumPy and JAX models share it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace


@dataclass(frozen=True)
class Shape:
    """A curve that a formula can name.

    `log_value(x, p, xp, **arguments)` is the log of the curve; p has one row a parameter.
    `guess(low, high)` gives each parameter's (start, lower, upper) for x in that range.
    `derivatives(x, p)` gives the gradient (k, n) and Hessian (k, k, n) for NumPy models.
    `arguments` lists the named constants that the term may carry.
    """

    names: tuple[str, ...]
    log: tuple[bool, ...]
    log_value: Callable[..., Array]
    guess: Callable[[float, float], list[tuple[float, float, float]]]
    derivatives: Callable[[Array, Array], tuple[Array, Array]] | None = None
    arguments: tuple[str, ...] = ()


def log_logistic(x: Array, p: Array, xp: Namespace = np) -> Array:
    """log of 1 / (1 + exp(-(x - x50) / scale))."""
    return -xp.logaddexp(0.0, (p[0] - x) * xp.exp(-p[1]))


def _logistic_derivatives(x: Array, p: Array) -> tuple[Array, Array]:
    rate = np.exp(-p[1])
    t = (x - p[0]) * rate
    first = 0.5 * (1 - np.tanh(t / 2))
    second = -first * (1 - first)
    cross = rate * (second * t + first)
    hessian = [[second * rate**2, cross], [cross, t * (second * t + first)]]
    return np.array([-first * rate, -first * t]), np.array(hessian)


def _logistic_guess(low: float, high: float) -> list[tuple[float, float, float]]:
    span = high - low
    return [(low + span / 4, low - span, high + span), (span / 8, span / 500, 5 * span)]


def log_double_normal(x: Array, p: Array, xp: Namespace = np) -> Array:
    """log of exp(-((x - peak) / sd)² / 2), with one sd left of the peak and another right."""
    return -0.5 * ((x - p[0]) * xp.exp(-xp.where(x < p[0], p[1], p[2]))) ** 2


def _double_normal_derivatives(x: Array, p: Array) -> tuple[Array, Array]:
    left = x < p[0]
    right = ~left
    rate = np.exp(-np.where(left, p[1], p[2]))
    t = (x - p[0]) * rate
    cross, own, zero = -2 * t * rate, -2 * t**2, np.zeros_like(t)
    hessian = [
        [-(rate**2), cross * left, cross * right],
        [cross * left, own * left, zero],
        [cross * right, zero, own * right],
    ]
    return np.array([t * rate, t**2 * left, t**2 * right]), np.array(hessian)


def _double_normal_guess(low: float, high: float) -> list[tuple[float, float, float]]:
    span = high - low
    limits = (span / 100, 100 * span)
    return [(low + 0.43 * span, low, high), (span / 3, *limits), (span, *limits)]


SHAPES = {
    "logistic": Shape(
        ("x50", "scale"), (False, True), log_logistic, _logistic_guess, _logistic_derivatives
    ),
    "double_normal": Shape(
        ("peak", "sd_left", "sd_right"),
        (False, True, True),
        log_double_normal,
        _double_normal_guess,
        _double_normal_derivatives,
    ),
}
