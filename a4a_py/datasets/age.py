"""A simulated age-structured stock. It shares no code with the models, so it can test them."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.data.grid import frame
from a4a_py.data.index import Index
from a4a_py.data.stock import Stock
from a4a_py.errors import OptionError
from a4a_py.limits import MAX_AGES, MAX_FLEETS, MAX_YEARS

LAST_YEAR = 2024
UNFISHED_RECRUITS = 200_000.0  # thousands


@dataclass(frozen=True, eq=False)
class Truth:
    """What the simulated data were drawn from, in the shapes that a `Fit` has.

    `catch_n` is the catch without noise, and `catchability` has a Series by age for each survey.
    Mean log recruitment follows R = a S / (b + S), with `a` and `b` in `stock_recruit`.
    """

    ssb: pd.Series
    fbar: pd.Series
    recruitment: pd.Series
    stock_n: pd.DataFrame
    harvest: pd.DataFrame
    catch_n: pd.DataFrame
    catchability: dict[str, pd.Series]
    stock_recruit: dict[str, float]


@dataclass(frozen=True, eq=False)
class SimulatedStock:
    """Simulated data, ready for `fit(data.stock, data.indices)`, and the truth behind them."""

    stock: Stock
    indices: dict[str, Index]
    truth: Truth


def simulated_stock(
    seed: int = 1,
    *,
    years: int = 35,
    ages: int = 8,
    surveys: int = 2,
    selectivity_drift: float = 0.0,
    catch_sd: float = 0.1,
    index_sd: float = 0.25,
    recruitment_sd: float = 0.4,
    steepness: float = 0.75,
    peak_f: float = 0.6,
    plusgroup: bool = True,
    spawning_time: float = 0.0,
    survival_sd: float = 0.0,
    f_walk_sd: float = 0.0,
    index_correlation: float = 0.0,
) -> SimulatedStock:
    """Simulate a cod-like stock, its catches and its surveys.

    Numbers are in thousands and weights in kg, so biomass is in tonnes. Weights vary by year and
    cohort, and selectivity is logistic in age. `survival_sd`, `f_walk_sd` and `index_correlation`
    add the kinds of noise that call for a state-space model.

    Parameters
    ----------
    seed
        One seed gives one population, whatever `catch_sd`, `index_sd` and `surveys` are.
    years, ages, plusgroup
        The data have `years` years up to 2024, and ages 1 to `ages`, the last perhaps a plus group.
    surveys
        Their number. They differ in their years, ages and timing.
    selectivity_drift
        With 0, F is separable. Otherwise log selectivity wanders smoothly over ages and years with
        this standard deviation; 0.3 is a marked drift.
    catch_sd, index_sd, recruitment_sd
        The log standard deviations of lognormal noise with median 1.
    steepness
        That of the Beverton-Holt curve which recruitment follows.
    peak_f
        Fbar rises to about this, and falls again.
    spawning_time
        The proportion of F and of M that comes before spawning.
    survival_sd
        That of log survival at each age in each year.
    f_walk_sd
        Log F at each age takes yearly steps of this sd away from its trend, neighbouring ages'
        steps having a correlation of 0.8, and the oldest two moving as one.
    index_correlation
        That of a survey's errors at neighbouring ages in one year.

    Returns
    -------
    SimulatedStock
        With `.stock`, `.indices`, and the `.truth` behind them.

    Examples
    --------
    >>> data = simulated_stock(seed=1)
    >>> data.stock
    <Stock 'simulated': years 1990-2024, ages 1-8+, Fbar 3-6>
    >>> list(data.indices), len(data.truth.ssb)
    (['survey1', 'survey2'], 35)
    """
    _check("seed", seed, 0, np.inf, Integral)
    _check("years", years, 3, MAX_YEARS, Integral)
    _check("ages", ages, 2, MAX_AGES, Integral)
    _check("surveys", surveys, 0, MAX_FLEETS, Integral)
    _check("selectivity_drift", selectivity_drift, 0, 2)
    _check("catch_sd", catch_sd, 0, 3)
    _check("index_sd", index_sd, 0, 3)
    _check("recruitment_sd", recruitment_sd, 0, 3)
    _check("steepness", steepness, 0.21, 1)
    _check("peak_f", peak_f, 0.001, 3)
    _check("spawning_time", spawning_time, 0, 1)
    _check("survival_sd", survival_sd, 0, 1)
    _check("f_walk_sd", f_walk_sd, 0, 1)
    _check("index_correlation", index_correlation, 0, 0.999)
    growth, fishing, drift, recruits, catches, *sampling = np.random.default_rng(seed).spawn(
        5 + surveys
    )
    year = np.arange(LAST_YEAR - years + 1, LAST_YEAR + 1)
    age = np.arange(1, ages + 1)
    # Life runs slower in a stock with more ages, so that its oldest ages are still seen.
    pace = min(1.0, 10 / ages)
    stage = age.astype(np.float64) * min(8 / ages, 2.0)
    m = np.tile(pace * (0.2 + 0.3 * np.exp(-stage / 1.5)), (years, 1))
    mat = np.tile(_logistic(stage, 3.2, 0.6), (years, 1))
    stock_wt, catch_wt = _weights(growth, stage, years)

    fbar = (max(1, round(0.35 * ages)), max(2, round(0.75 * ages)))
    selectivity = _logistic(stage, 2.5, 0.65) * np.exp(
        selectivity_drift * _drift(drift, years, ages)
    )
    selectivity /= selectivity[:, fbar[0] - 1 : fbar[1]].mean(axis=1, keepdims=True)
    level = peak_f * pace * _f_history(fishing, years)
    f = level[:, None] * selectivity
    if f_walk_sd:
        steps = _along_ages(drift.normal(0, f_walk_sd, (years, ages - 1)), 0.8)
        walk = _tethered(steps)[:, np.minimum(age, ages - 1) - 1]
        f = f * np.exp(walk - walk.mean(axis=0))
        level = f[:, fbar[0] - 1 : fbar[1]].mean(axis=1)
    z = f + m

    fecundity = mat * stock_wt * np.exp(-spawning_time * z)
    unfished = _survivors(m[0], plusgroup) @ (mat * stock_wt * np.exp(-spawning_time * m))[0]
    a = 4 * steepness * UNFISHED_RECRUITS / (5 * steepness - 1)
    b = unfished * UNFISHED_RECRUITS * (1 - steepness) / (5 * steepness - 1)
    luck = fishing.lognormal(0, survival_sd, z.shape)
    n = _numbers(recruits, z, fecundity, (a, b), recruitment_sd, plusgroup, luck)
    catch = f / z * (1 - np.exp(-z)) * n

    stock = Stock(
        catch_n=frame(catch * catches.lognormal(0, catch_sd, catch.shape), year, age),
        catch_wt=catch_wt,
        stock_wt=stock_wt,
        m=m,
        mat=mat,
        harvest_spwn=spawning_time,
        m_spwn=spawning_time,
        fbar=fbar,
        plusgroup=plusgroup,
        name="simulated",
        units={"catch_n": "thousands", "catch_wt": "kg", "stock_wt": "kg"},
    )
    indices, catchability = {}, {}
    for number, rng in enumerate(sampling):
        name = f"survey{number + 1}"
        first, q, timing = _survey_design(number, stage, years)
        cells = np.s_[first:, : len(q)]
        errors = rng.lognormal(0, index_sd, n[cells].shape)
        if index_correlation:
            errors = np.exp(_along_ages(np.log(errors), index_correlation))
        values = q * (n * np.exp(-timing * z))[cells] * errors
        indices[name] = Index(frame(values, year[first:], age[: len(q)]), name=name, timing=timing)
        catchability[name] = pd.Series(q, pd.Index(age[: len(q)], name="age"), name=name)

    by_year = pd.Index(year, name="year")
    truth = Truth(
        ssb=pd.Series((n * fecundity).sum(axis=1), by_year, name="ssb"),
        fbar=pd.Series(level, by_year, name="fbar"),
        recruitment=pd.Series(n[:, 0], by_year, name="recruitment"),
        stock_n=frame(n, year, age),
        harvest=frame(f, year, age),
        catch_n=frame(catch, year, age),
        catchability=catchability,
        stock_recruit={"a": float(a), "b": float(b)},
    )
    return SimulatedStock(stock, indices, truth)


def _check(name: str, value: float, low: float, high: float, kind: type = Real) -> None:
    if not isinstance(value, kind) or not low <= value <= high:
        what = "a whole number" if kind is Integral else "a number"
        raise OptionError(f"{name} must be {what} from {low} to {high}; got {value!r}.")


def _logistic(x: Array, middle: float, width: float) -> Array:
    return 1 / (1 + np.exp((middle - x) / width))


def _smooth_noise(rng: np.random.Generator, length: int, scale: float) -> Array:
    """Gaussian noise of variance 1, smoothed over about `scale` steps."""
    reach = int(np.ceil(3 * scale))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / scale) ** 2)
    noise = rng.standard_normal(length + 2 * reach)
    return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid")


def _along_ages(noise: Array, rho: float) -> Array:
    """Independent noise, made AR(1) along each row with its variance kept."""
    noise = noise.copy()
    for age in range(1, noise.shape[1]):
        noise[:, age] = rho * noise[:, age - 1] + np.sqrt(1 - rho**2) * noise[:, age]
    return noise


def _tethered(steps: Array) -> Array:
    """A walk that forgets over a century, so that F stays finite in the longest series."""
    walk = steps.copy()
    for year in range(1, len(walk)):
        walk[year] += 0.99 * walk[year - 1]
    return walk


def _weights(rng: np.random.Generator, stage: Array, years: int) -> tuple[Array, Array]:
    """Von Bertalanffy weights in the stock, and in the catch half a year older."""
    ages = len(stage)
    cohort = np.arange(years)[:, None] - np.arange(ages) + ages - 1
    effect = 0.04 * _smooth_noise(rng, years, 2)[:, None]
    effect = effect + 0.04 * _smooth_noise(rng, years + ages, 1)[cohort]

    def weight(at: Array) -> Array:
        mean = 6 * (1 - np.exp(-0.28 * (at + 0.2))) ** 3
        return mean * np.exp(effect + rng.normal(0, 0.02, effect.shape))

    return weight(stage), weight(stage + 0.5 * (stage[1] - stage[0]))


def _f_history(rng: np.random.Generator, years: int) -> Array:
    """Fbar over its peak: a fishery that develops, overshoots and is cut back."""
    time = np.linspace(0, 1, years)
    trend = 0.3 + 0.1 * time + 0.65 * np.exp(-0.5 * ((time - 0.5) / 0.2) ** 2)
    return trend * np.exp(0.07 * _smooth_noise(rng, years, 1.5))


def _drift(rng: np.random.Generator, years: int, ages: int) -> Array:
    """A smooth surface of variance 1: three waves over age, each with a wandering weight."""
    waves = np.cos(np.pi * np.outer([1, 2, 3], (np.arange(ages) + 0.5) / ages))
    sizes = np.array([1, 0.5, 0.25])
    paths = np.column_stack([_smooth_noise(rng, years, 4) for _ in sizes])
    return (paths * sizes) @ waves * np.sqrt(2 / (sizes @ sizes))


def _survivors(z: Array, plusgroup: bool) -> Array:
    """Numbers at age for each recruit, at equilibrium."""
    alive = np.exp(-np.concatenate([[0], np.cumsum(z[:-1])]))
    if plusgroup:
        alive[-1] /= 1 - np.exp(-z[-1])
    return alive


def _numbers(
    rng: np.random.Generator,
    z: Array,
    fecundity: Array,
    curve: tuple[float, float],
    sd: float,
    plusgroup: bool,
    luck: Array,
) -> Array:
    """Numbers at age, from a first year near the equilibrium of its mortality."""
    a, b = curve
    n = np.empty_like(z)
    alive = _survivors(z[0], plusgroup)
    equilibrium = max(a - b / (alive @ fecundity[0]), 0.05 * a)
    n[0] = equilibrium * alive * rng.lognormal(0, sd / 2, z.shape[1])
    for y in range(1, len(z)):
        survivors = n[y - 1] * np.exp(-z[y - 1])
        n[y, 1:] = survivors[:-1]
        if plusgroup:
            n[y, -1] += survivors[-1]
        n[y, 1:] *= luck[y, 1:]
        ssb = n[y - 1] @ fecundity[y - 1]
        n[y, 0] = a * ssb / (b + ssb) * rng.lognormal(0, sd)
    return n


def _survey_design(number: int, stage: Array, years: int) -> tuple[int, Array, float]:
    """First row, catchability at age and timing: all ages, or young fish, by turns."""
    first = int(years * ((0.1 + 0.23 * number) % 0.6))
    timing = round((0.6 + 0.55 * number) % 0.9, 2)
    if number % 2 == 0:
        return first, 2e-3 * _logistic(stage, 1.2 + 0.1 * (number % 10), 0.8), timing
    young = stage[: max(2, round(0.6 * len(stage)))]
    return first, 5e-3 * np.exp(-0.25 * young), timing
