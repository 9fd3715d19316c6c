"""From MSY and FMSY to unfished biomass and compensation, and back (Martell et al. 2008).

With l the survivorship at age under F, v selectivity, w weight and Z = M + F v:

| symbol | per recruit                                         |
| ------ | --------------------------------------------------- |
| φe     | spawning biomass, Σ l w maturity; φE at F = 0       |
| φq     | yield for each unit of F, Σ l w v (1 - exp(-Z)) / Z |
| φB     | unfished vulnerable biomass, Σ l w v                |

Write s = φe / φE, e = -d log φe / d log F and y = d log(F φq) / d log F. Yield is greatest at F if
κ = (1 + e / y) / s for Beverton-Holt, or κ = exp(e / (y + e)) / s for Ricker.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from a4a_py.arrays import Array
from a4a_py.biology.baranov import mean_survival
from a4a_py.biology.namespace import Namespace, Values
from a4a_py.biology.roots import find_root
from a4a_py.data.grid import floats
from a4a_py.errors import OptionError

CURVES = ("bevholt", "ricker")
_SEARCHED_F = np.append(0.0, np.geomspace(1e-6, 50.0, 400))


class Life(NamedTuple):
    """Schedules by age. `spawning` is weight times maturity."""

    m: Array
    selectivity: Array
    weight: Array
    spawning: Array
    plusgroup: float


class Incidence(NamedTuple):
    """Survivorship, φe and φq at some F, and the elasticities e and y."""

    alive: Array
    spawning: Array
    catchable: Array
    e: Array
    y: Array


class Unfished(NamedTuple):
    """Unfished vulnerable biomass, and the compensation ratio."""

    b0: float
    kappa: float


class Optimum(NamedTuple):
    """The greatest equilibrium yield, and the fully selected F that gives it."""

    msy: float
    fmsy: float


def incidence(life: Life, f: Values, xp: Namespace = np) -> Incidence:
    """The per-recruit sums in closed form, so that a likelihood can be differentiated through."""
    fishing = xp.asarray(f)[..., None] * life.selectivity
    z = life.m + fishing
    pooled = life.plusgroup * (np.arange(z.shape[-1]) == z.shape[-1] - 1) / xp.expm1(z)
    alive = xp.exp(z - z.cumsum(axis=-1)) * (1 + pooled)
    loss = fishing.cumsum(axis=-1) - fishing + pooled * fishing  # -d log l / d log F
    spawning = alive * life.spawning
    exposed = alive * life.weight * life.selectivity
    catchable = exposed * mean_survival(z, xp)
    change = exposed * (xp.exp(-z) - mean_survival(z, xp)) * fishing / z - catchable * loss
    phi_e, phi_q = spawning.sum(axis=-1), catchable.sum(axis=-1)
    e, y = (spawning * loss).sum(axis=-1) / phi_e, 1 + change.sum(axis=-1) / phi_q
    return Incidence(alive, phi_e, phi_q, e, y)


def headroom(curve: str, fished: Incidence) -> Array:
    """Positive while this F can be FMSY. κ grows without limit as it falls to zero."""
    return fished.y / fished.e + (curve == "ricker")


def compensation(curve: str, spr: Array, room: Array, xp: Namespace = np) -> Array:
    """The κ that makes an F with this spawning potential ratio and `headroom` the FMSY."""
    return (xp.exp(1 / room) if curve == "ricker" else 1 + 1 / room) / spr


def relative_recruits(curve: str, kappa: Values, spr: Array, xp: Namespace = np) -> Array:
    """Equilibrium recruits as a share of the unfished; negative if the stock dies out."""
    if curve == "ricker":
        return xp.log(kappa * spr) / (xp.log(kappa) * spr)
    return (kappa - 1 / spr) / (kappa - 1)


def check_curve(curve: object) -> str:
    if not isinstance(curve, str) or curve not in CURVES:
        raise OptionError(f'curve is "bevholt" or "ricker", and got {curve!r}.')
    return curve


def _above(name: str, value: object, least: float) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least < float(value) < math.inf
    ):
        raise OptionError(f"{name} must be a number above {least:g}, and is {value!r}.")
    return float(value)


def _life(
    weight: ArrayLike, maturity: ArrayLike, m: ArrayLike, selectivity: ArrayLike, plusgroup: bool
) -> Life:
    given = {"weight": weight, "maturity": maturity, "m": m, "selectivity": selectivity}
    arrays = {name: floats(values, name) for name, values in given.items()}
    shape = arrays["weight"].shape
    if len(shape) != 1 or shape[0] < 2:
        raise OptionError("weight needs a value for each age, and two ages or more.")
    for name, values in arrays.items():
        if values.shape not in ((), shape):
            raise OptionError(f"{name} has {values.size} values, and weight has {shape[0]} ages.")
        if not np.isfinite(values).all() or (values <= 0 if name == "m" else values < 0).any():
            raise OptionError(
                f"{name} must be finite and {'above' if name == 'm' else 'at least'} 0."
            )
    w, mature, rate, v = (np.broadcast_to(values, shape) for values in arrays.values())
    if not (w * mature).any() or not (w * v).any():
        raise OptionError("Some age with weight must be mature, and some age selected.")
    return Life(rate, v, w, w * mature, float(bool(plusgroup)))


def _best(life: Life, curve: str, kappa: float, unfished: Incidence) -> tuple[float, float]:
    """The greatest yield for each unfished recruit and its F, which is NaN if there is none."""

    def at(f: Array) -> tuple[Array, Array]:
        fished = incidence(life, f)
        spr = fished.spawning / unfished.spawning
        excess = np.log(kappa * spr) if curve == "ricker" else kappa * spr - 1
        slope = (fished.y + fished.e * (curve == "ricker")) * excess - fished.e
        height = f * fished.catchable * relative_recruits(curve, kappa, spr)
        return np.where(excess > 0, slope, -1.0), height

    with np.errstate(all="ignore"):
        slope, height = at(_SEARCHED_F)
        falls = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0))
        peaks = find_root(lambda f: at(f)[0], _SEARCHED_F[falls], _SEARCHED_F[falls + 1])
        heights = at(peaks)[1]
    if not len(falls) or height[-1] > heights.max():
        return float(height[-1]), math.nan
    return float(heights.max()), float(peaks[heights.argmax()])


def msy_to_b0(
    msy: float,
    fmsy: float,
    *,
    weight: ArrayLike,
    maturity: ArrayLike,
    m: ArrayLike,
    selectivity: ArrayLike,
    curve: str = "bevholt",
    plusgroup: bool = True,
) -> Unfished:
    """The unfished vulnerable biomass `b0` and compensation ratio `kappa` that give this MSY.

    An `fmsy` that no curve can give is refused.

    Parameters
    ----------
    msy, fmsy
        The maximum sustainable yield, and the F that takes it.
    weight, maturity, m, selectivity
        By age, from the age of recruitment; `m` may be one number. F multiplies `selectivity`,
        which may have any shape.
    curve
        "bevholt" or "ricker".
    plusgroup
        Whether the oldest age holds all older fish too.

    Returns
    -------
    Unfished
        The named tuple (b0, kappa).

    Examples
    --------
    >>> life = dict(weight=[0.1, 0.5, 1], maturity=[0, 0.5, 1], m=0.2, selectivity=[0.1, 0.6, 1])
    >>> b0, kappa = msy_to_b0(100, 0.2, **life)
    >>> [round(value, 6) for value in b0_to_msy(b0, kappa, **life)]
    [100.0, 0.2]
    """
    msy, fmsy, curve = _above("msy", msy, 0), _above("fmsy", fmsy, 0), check_curve(curve)
    life = _life(weight, maturity, m, selectivity, plusgroup)
    with np.errstate(all="ignore"):
        unfished, fished = incidence(life, 0.0), incidence(life, fmsy)
        spr, room = fished.spawning / unfished.spawning, headroom(curve, fished)
        kappa = compensation(curve, spr, room)
    if not (room > 0 and 1 < kappa < math.inf):
        raise OptionError(
            f"No {curve} curve has FMSY = {fmsy:g} with these schedules: either yield per recruit "
            "already falls too fast at that F (growth overfishing), or fishing spares the spawners."
        )
    r0 = msy / (fmsy * fished.catchable * relative_recruits(curve, kappa, spr))
    most, best = _best(life, curve, float(kappa), unfished)
    if r0 * most > msy * (1 + 1e-6):
        where = "the highest F" if math.isnan(best) else f"F = {best:.4g}"
        raise OptionError(
            f"No {curve} curve has FMSY = {fmsy:g} with these schedules: the one whose yield is "
            f"level there yields more at {where}."
        )
    return Unfished(float(r0 * unfished.alive @ (life.weight * life.selectivity)), float(kappa))


def b0_to_msy(
    b0: float,
    kappa: float,
    *,
    weight: ArrayLike,
    maturity: ArrayLike,
    m: ArrayLike,
    selectivity: ArrayLike,
    curve: str = "bevholt",
    plusgroup: bool = True,
) -> Optimum:
    """The `msy` and `fmsy` of a stock: the inverse of `msy_to_b0`, found numerically.

    Parameters
    ----------
    b0, kappa
        The unfished vulnerable biomass, and the compensation ratio.
    weight, maturity, m, selectivity, curve, plusgroup
        As in `msy_to_b0`.

    Returns
    -------
    Optimum
        The named tuple (msy, fmsy).

    Examples
    --------
    >>> life = dict(weight=[0.1, 0.5, 1], maturity=[0, 0.5, 1], m=0.2, selectivity=[0.1, 0.6, 1])
    >>> b0_to_msy(1000, 12, **life).fmsy > b0_to_msy(1000, 4, **life).fmsy
    True
    """
    b0, kappa, curve = _above("b0", b0, 0), _above("kappa", kappa, 1), check_curve(curve)
    life = _life(weight, maturity, m, selectivity, plusgroup)
    unfished = incidence(life, 0.0)
    most, fmsy = _best(life, curve, kappa, unfished)
    if math.isnan(fmsy):
        raise OptionError(f"Yield has no maximum up to F = {_SEARCHED_F[-1]:g}, so no MSY.")
    return Optimum(float(b0 * most / (unfished.alive @ (life.weight * life.selectivity))), fmsy)


def kappa_to_steepness(kappa: ArrayLike, *, curve: str = "bevholt") -> Values:
    """Steepness h, the share of unfished recruits that a fifth of the unfished spawners give.

    h = κ / (4 + κ) for Beverton-Holt, and κ^0.8 / 5 for Ricker.

    Parameters
    ----------
    kappa
        The compensation ratio κ: a number or an array.
    curve
        "bevholt" or "ricker".

    Returns
    -------
    float or array
        h, in the shape of `kappa`.

    Examples
    --------
    >>> kappa_to_steepness(12)
    0.75
    """
    values = floats(kappa, "kappa")
    if not (np.isfinite(values) & (values > 1)).all():
        raise OptionError(f"kappa must be above 1, and is {kappa!r}.")
    found = values**0.8 / 5 if check_curve(curve) == "ricker" else values / (4 + values)
    return found if found.ndim else float(found)


def steepness_to_kappa(steepness: ArrayLike, *, curve: str = "bevholt") -> Values:
    """The compensation ratio κ: the inverse of `kappa_to_steepness`.

    Parameters
    ----------
    steepness
        A number or an array.
    curve
        "bevholt" or "ricker".

    Returns
    -------
    float or array
        κ, in the shape of `steepness`.

    Examples
    --------
    >>> steepness_to_kappa(0.75)
    12.0
    """
    h, ricker = floats(steepness, "steepness"), check_curve(curve) == "ricker"
    if not ((h > 0.2) & (h < (math.inf if ricker else 1))).all():
        span = "above 0.2" if ricker else "between 0.2 and 1"
        raise OptionError(f"The steepness of a {curve} curve is {span}, and got {steepness!r}.")
    found = (5 * h) ** 1.25 if ricker else 4 * h / (1 - h)
    return found if found.ndim else float(found)
