"""A simulated crab stock. It shares no code with the size model, so it can test it."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import special

from a4a_py.arrays import Array, IntArray
from a4a_py.data.size import SizeStock
from a4a_py.data.size_biology import Growth, Molt, RecruitSize
from a4a_py.data.size_index import SizeIndex
from a4a_py.errors import OptionError
from a4a_py.limits import MAX_YEARS

LAST_YEAR, BURN_IN = 2024, 30
BREAKS = np.array([70.0, 78, 86, 94, 102, 110, 118, 126, 134, 142, 152, 165])
SIZES = (BREAKS[:-1] + BREAKS[1:]) / 2
SEXES = ("male", "female")
REACHED = np.arange(len(SIZES)) < np.array([[11], [8]])
M = np.array([[0.2], [0.25]])
WEIGHT = np.array([[7e-10], [6.5e-10]]) * SIZES**3  # tonnes
MATURITY = special.expit((SIZES - np.array([[112.0], [90.0]])) / 4)
INCREMENT = ((12.0, 0.03, 0.9), (16.0, -0.08, 0.9))  # intercept, slope and scale, by sex
MOLT_50, MOLT_CV = 140.0, 0.08
RECRUIT_MEAN, RECRUIT_SCALE, RECRUIT_CLASSES = 78.0, 0.6, 4
DISCARD_MORTALITY = {"pot": 0.2, "trawl": 0.8}
CATCHABILITY = 0.85


@dataclass(frozen=True, eq=False)
class CrabTruth:
    """What the simulated data were drawn from, in the shapes that a `Fit` has.

    `ssb` is mature male biomass in tonnes at the start of the year, and `fbar` the two fleets'
    fully selected capture rate of males. `catch_n` counts retained crab and dead discards.
    """

    ssb: pd.Series
    fbar: pd.Series
    recruitment: pd.Series
    stock_n: pd.DataFrame
    harvest: pd.DataFrame
    catch_n: pd.DataFrame
    catchability: float


@dataclass(frozen=True, eq=False)
class SimulatedCrab:
    """Simulated data, ready for `fit(data.stock, data.indices)`, and the truth behind them."""

    stock: SizeStock
    indices: dict[str, SizeIndex]
    truth: CrabTruth


def _logistic(x50: float, scale: float) -> Array:
    return special.expit((SIZES - x50) / scale) / special.expit((SIZES[-1] - x50) / scale)


def _transition(s: int) -> Array:
    intercept, slope, scale = INCREMENT[s]
    last, matrix = REACHED[s].sum() - 1, np.eye(len(SIZES))
    for i, size in enumerate(SIZES[:last]):
        below = special.gammainc(
            (intercept + slope * size) / scale, (BREAKS[i + 1 : last + 1] - size) / scale
        )
        molts = 1.0 if s else special.expit((MOLT_50 - size) / (MOLT_50 * MOLT_CV))
        matrix[i, i] = 1 - molts
        matrix[i, i : last + 1] += molts * np.diff([0.0, *below, 1.0])
    return matrix


class _Observer:
    """Draws observations about the truth; with a `noise` of 0 they are exact."""

    def __init__(self, rng: np.random.Generator, noise: float) -> None:
        self.rng, self.noise = rng, noise

    def weights(
        self, crab: Array, years: IntArray, sex: str, cv: float, **labels: str
    ) -> pd.DataFrame:
        tonnes = (crab * WEIGHT).sum(axis=2)
        exact = tonnes[:, SEXES.index(sex)] if sex in SEXES else tonnes.sum(axis=1)
        cv *= self.noise or 1
        error = self.rng.normal(0, np.sqrt(np.log1p(cv**2)) * bool(self.noise), len(years))
        return pd.DataFrame(
            {**labels, "year": years, "sex": sex, "value": exact * np.exp(error), "cv": cv}
        )

    def sizes(self, crab: Array, years: IntArray, n: int, **labels: str) -> pd.DataFrame:
        s, k = np.nonzero(REACHED & (crab.sum(axis=(0, 2)) > 0)[:, None])
        shares = crab[:, s, k] / crab[:, s, k].sum(axis=1, keepdims=True)
        n = round(n / (self.noise or 1) ** 2)
        counts = self.rng.multinomial(n, shares) if self.noise else n * shares
        cells = {
            "sex": np.tile(np.array(SEXES)[s], len(years)),
            "size": np.tile(SIZES[k], len(years)),
        }
        return pd.DataFrame(
            {**labels, "year": years.repeat(len(s)), **cells, "value": counts.ravel()}
        )


def simulated_crab(
    seed: int = 1, *, years: int = 30, noise: float = 1.0, molts: int = 0
) -> SimulatedCrab:
    """A simulated king crab stock with two sexes, two fleets and a survey, ending in 2024.

    The pot fleet keeps large males and discards the rest; the trawl discards all that it catches.
    The survey comes at the start of each year, and once more after the last. `noise` scales the
    observation errors (0 gives exact data), and `molts` is the number of molt increments measured.

    >>> data = simulated_crab(seed=3)
    >>> data.stock
    <SizeStock 'simulated crab': years 1995-2024, male and female, 11 classes 70-165, fleets pot, trawl>
    >>> list(data.indices)
    ['survey']
    """  # noqa: E501
    for name, value, low, high in (
        ("seed", seed, 0, 2**63), ("years", years, 5, MAX_YEARS), ("molts", molts, 0, 10**6),
    ):  # fmt: skip
        if not isinstance(value, Integral) or not low <= value <= high:
            raise OptionError(f"{name} must be a whole number from {low} to {high}; got {value!r}.")
    if not isinstance(noise, int | float) or not (noise == 0 or 0.01 <= noise <= 5):
        raise OptionError(f"noise must be 0, or from 0.01 to 5; got {noise!r}.")
    rng, span = np.random.default_rng(seed), BURN_IN + years
    recruits = 6e6 * np.exp(rng.normal(0, 0.6, span))
    effort = np.interp(np.arange(span) - BURN_IN, [0, 0.4 * years, years], [0.15, 0.7, 0.25])
    pot_f = effort * np.exp(rng.normal(0, 0.15, span))
    trawl_f = 0.02 * np.exp(rng.normal(0, 0.3, span))
    pot = pot_f[:, None, None] * np.array([_logistic(118, 7), 0.3 * _logistic(100, 7)])
    trawl = trawl_f[:, None, None] * np.array([_logistic(105, 10)] * 2)
    kept = np.array([special.expit((SIZES - 132) / 3), 0 * SIZES])
    fishing = (
        pot * (kept + (1 - kept) * DISCARD_MORTALITY["pot"]) + trawl * DISCARD_MORTALITY["trawl"]
    )

    arriving = np.zeros(len(SIZES))
    edges = BREAKS[: RECRUIT_CLASSES + 1] / RECRUIT_SCALE
    arriving[:RECRUIT_CLASSES] = np.diff(special.gammainc(RECRUIT_MEAN / RECRUIT_SCALE, edges))
    numbers, transitions = np.zeros((span + 1, *REACHED.shape)), [_transition(s) for s in (0, 1)]
    for y in range(span):
        for s, alive in enumerate(numbers[y] * np.exp(-M - fishing[y])):
            numbers[y + 1, s] = alive @ transitions[s] + recruits[y] / 2 * arriving / arriving.sum()
    pot, trawl, fishing, numbers = (a[BURN_IN:] for a in (pot, trawl, fishing, numbers))
    exposed = numbers[:-1] * (1 - np.exp(-M - fishing)) / (M + fishing)

    see, dates = _Observer(rng, noise), np.arange(LAST_YEAR - years + 1, LAST_YEAR + 2)
    fished, surveyed = dates[:-1], CATCHABILITY * numbers * _logistic(85, 8)
    catch = [
        see.weights(exposed * pot * kept, fished, "male", 0.03, fleet="pot", type="retained"),
        see.weights(
            exposed * pot * (1 - kept), fished, "male", 0.15, fleet="pot", type="discarded"
        ),
        see.weights(exposed * pot, fished, "female", 0.15, fleet="pot", type="discarded"),
        see.weights(exposed * trawl, fished, "both", 0.2, fleet="trawl", type="discarded"),
    ]
    compositions = [
        see.sizes(exposed * pot * kept, fished, 100, fleet="pot", type="retained"),
        see.sizes(exposed * pot, fished, 150, fleet="pot", type="total"),
        see.sizes(exposed * trawl, fished, 50, fleet="trawl", type="discarded"),
    ]
    survey = SizeIndex(
        name="survey",
        abundance=pd.concat([see.weights(surveyed, dates, sex, 0.2) for sex in SEXES]),
        compositions=see.sizes(surveyed, dates, 200),
    )
    stock = _stock(pd.concat(catch), pd.concat(compositions), _increments(rng, molts))
    index = pd.Index(fished, name="year")
    sex, k = np.nonzero(REACHED)
    classes = pd.MultiIndex.from_arrays([np.array(SEXES)[sex], SIZES[k]], names=["sex", "size"])
    series = (
        numbers[:-1, 0] @ (WEIGHT * MATURITY)[0],
        (pot_f + trawl_f)[BURN_IN:],
        recruits[BURN_IN:],
    )
    ssb, fbar, recruitment = (pd.Series(values, index) for values in series)
    states = (numbers[:-1], fishing, exposed * fishing)
    stock_n, harvest, catch_n = (
        pd.DataFrame(values[:, REACHED], index, classes) for values in states
    )
    truth = CrabTruth(ssb, fbar, recruitment, stock_n, harvest, catch_n, CATCHABILITY)
    return SimulatedCrab(stock, {"survey": survey}, truth)


def _increments(rng: np.random.Generator, count: int) -> pd.DataFrame:
    s = np.arange(count) % 2
    size = rng.uniform(BREAKS[0], np.where(s, 120, 150))
    intercept, slope, scale = np.array(INCREMENT)[s].T
    increment = rng.gamma((intercept + slope * size) / scale, scale)
    return pd.DataFrame({"sex": np.array(SEXES)[s], "size": size, "increment": increment})


def _stock(catch: pd.DataFrame, compositions: pd.DataFrame, increments: pd.DataFrame) -> SizeStock:
    s, k = np.nonzero(REACHED)
    biology = {"sex": np.array(SEXES)[s], "size": SIZES[k], "m": M[s, 0]}
    return SizeStock(
        name="simulated crab",
        breaks=BREAKS,
        biology=pd.DataFrame(biology | {"weight": WEIGHT[s, k], "maturity": MATURITY[s, k]}),
        growth=tuple(
            Growth(sex=sex, intercept=intercept, slope=slope, scale=scale)
            for sex, (intercept, slope, scale) in zip(SEXES, INCREMENT, strict=True)
        ),
        molt=(Molt(sex="male", size50=MOLT_50, cv=MOLT_CV),),
        recruit_size=(
            RecruitSize(mean=RECRUIT_MEAN, scale=RECRUIT_SCALE, classes=RECRUIT_CLASSES),
        ),
        fleets=pd.DataFrame(DISCARD_MORTALITY.items(), columns=["fleet", "discard_mortality"]),
        catch=catch,
        compositions=compositions,
        increments=increments,
    )
