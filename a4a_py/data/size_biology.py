"""How a size-structured stock grows, molts and recruits, and how its year is divided."""

from dataclasses import dataclass

import numpy as np

from a4a_py.data import grid
from a4a_py.data.size_tables import SEXES
from a4a_py.errors import DataError

DISTRIBUTIONS = ("gamma", "normal", "gamma_size")
Numbers = tuple[float, ...]


def _freeze(item: object, name: str, ndim: int, low: float = -np.inf, high: float = np.inf) -> None:
    """Store a field as a float or as nested tuples, once it is known to be in range."""
    if getattr(item, name) is None:
        return
    owner = f"{type(item).__name__}: {name}"
    values = grid.floats(getattr(item, name), owner)
    if values.ndim != ndim:
        shape = ("one number", "a sequence of numbers", "a table of numbers")[ndim]
        raise DataError(f"{owner} must be {shape}.")
    bad = ~(np.isfinite(values) & (values >= low) & (values <= high))
    if bad.any():
        span = "above zero" if low > 0 else f"from {low:g} to {high:g}" if low == 0 else "finite"
        raise DataError(f"{owner} holds {values[bad].flat[0]:g}; it must be {span}.")
    frozen = tuple(map(tuple, values.tolist())) if ndim == 2 else values.tolist()
    object.__setattr__(item, name, tuple(frozen) if ndim else frozen)


def _scope(item: "Growth | _Chance | RecruitSize") -> None:
    owner = type(item).__name__
    if item.sex not in (None, *SEXES):
        raise DataError(f"{owner}: sex must be 'male', 'female' or None; got {item.sex!r}.")
    years = getattr(item, "years", None)
    if years is not None:
        pair = [grid.whole(year) for year in years] if np.ndim(years) == 1 else []
        if len(pair) != 2 or None in pair or years[0] > years[1]:
            raise DataError(f"{owner}: years must be a first and a last year; got {years!r}.")
        object.__setattr__(item, "years", tuple(pair))


def _one_form(item: object, *forms: tuple[str, ...]) -> None:
    given = {name for form in forms for name in form if getattr(item, name) is not None}
    if given not in map(set, forms):
        ways = "; or ".join(", ".join(form) for form in forms)
        got = ", ".join(sorted(given)) or "none of them"
        raise DataError(f"{type(item).__name__} needs {ways}. It got {got}.")


@dataclass(frozen=True, kw_only=True)
class Growth:
    """The size of a crab after a molt, for one `sex` or both, in some `years` or all.

    Parameters
    ----------
    intercept, slope
        The mean increment at a class's midpoint x is `intercept + slope * x`.
    increments
        Or the mean increments, by class.
    power
        With True, the mean size after the molt is `exp(intercept) * x**slope`.
    through
        `((x1, mean1), (x2, mean2))` gives that power law by the mean new sizes at two sizes.
    distribution, scale
        About the mean: "gamma" (of the increment, with this `scale` and shape mean / scale),
        "gamma_size" (of the new size) or "normal" (with standard deviation `scale`).
    matrix
        In place of all those: row i holds the chances of going from class i to each class.
    sex, years
        The one sex, and the (first, last) years, that it is for. By default all.

    Examples
    --------
    >>> Growth(intercept=14, slope=0.01, scale=0.8, sex="male").distribution
    'gamma'
    """

    intercept: float | None = None
    slope: float | None = None
    increments: Numbers | None = None
    scale: float | None = None
    matrix: tuple[Numbers, ...] | None = None
    distribution: str = "gamma"
    power: bool = False
    sex: str | None = None
    years: tuple[int, int] | None = None
    through: tuple[Numbers, ...] | None = None

    def __post_init__(self) -> None:
        _scope(self)
        lines = ("intercept", "slope", "scale"), ("through", "scale")
        _one_form(self, *lines, ("increments", "scale"), ("matrix",))
        _freeze(self, "through", 2, 1e-300)
        if self.through is not None and (
            np.shape(self.through) != (2, 2) or self.through[0][0] == self.through[1][0]
        ):
            raise DataError(
                "Growth: through takes two sizes, each with its mean size after a molt."
            )
        _freeze(self, "intercept", 0)
        _freeze(self, "slope", 0)
        _freeze(self, "increments", 1, 0)
        _freeze(self, "scale", 0, 1e-300)
        _freeze(self, "matrix", 2, 0, 1)
        if self.distribution not in DISTRIBUTIONS:
            raise DataError(
                f"Growth: distribution must be one of {DISTRIBUTIONS}; got {self.distribution!r}."
            )
        if self.power and self.intercept is None:
            raise DataError("Growth: power=True needs an intercept and a slope.")
        for i, row in enumerate(self.matrix or ()):
            if abs(sum(row) - 1) > 0.011:
                raise DataError(
                    f"Growth: row {i + 1} of the matrix sums to {sum(row):.4g}, not 1. "
                    "Each row is one starting class."
                )

    @property
    def is_power(self) -> bool:
        """Whether the log of the mean new size is linear in the log of the size."""
        return self.power or self.through is not None


@dataclass(frozen=True, kw_only=True)
class _Chance:
    size50: float | None = None
    cv: float | None = None
    probability: Numbers | None = None
    sex: str | None = None
    years: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        _scope(self)
        _one_form(self, ("size50", "cv"), ("probability",))
        _freeze(self, "size50", 0, 1e-300)
        _freeze(self, "cv", 0, 1e-300)
        _freeze(self, "probability", 1, 0, 1)


@dataclass(frozen=True, kw_only=True)
class Molt(_Chance):
    """The chance of molting in a year, for one `sex` or both, in some `years` or all.

    A stock with no `Molt` molts every year.

    Parameters
    ----------
    size50, cv
        The chance falls with size x as 1 / (1 + exp((x - size50) / (size50 * cv))).
    probability
        Or the chances, by class.
    sex, years
        The one sex, and the (first, last) years, that it is for. By default all.

    Examples
    --------
    >>> Molt(size50=130, cv=0.07, sex="male").size50
    130.0
    """


@dataclass(frozen=True, kw_only=True)
class Maturing(_Chance):
    """The chance that an immature crab matures at a molt, for one `sex` or both, in some `years`.

    A stock that has one keeps immature and mature crab apart.

    Parameters
    ----------
    size50, cv
        It rises with the size x after the molt as 1 / (1 + exp((size50 - x) / (size50 * cv))).
    probability
        Or the chances, by class.
    sex, years
        The one sex, and the (first, last) years, that it is for. By default all.

    Examples
    --------
    >>> Maturing(size50=90, cv=0.1, sex="male", years=(2010, 2024)).years
    (2010, 2024)
    """


@dataclass(frozen=True, kw_only=True)
class RecruitSize:
    """The sizes of new recruits. A stock with no `RecruitSize` recruits into its first class.

    Parameters
    ----------
    mean, scale, classes
        Sizes are gamma with this `mean` and `scale` (shape = mean / scale), cut to the first
        `classes` size classes and rescaled.
    proportions
        Or their shares, by class.
    sex
        The one sex that it is for. By default both.
    offset
        With True they follow the Tanner crab assessment: a class's share is proportional to x^(mean
        / scale² - 1) exp(-x / scale), where x is its midpoint's distance from the lower edge of the
        first class, and the last of the `classes` takes the tail.

    Examples
    --------
    >>> RecruitSize(mean=72.5, scale=0.75, classes=5).classes
    5
    """

    mean: float | None = None
    scale: float | None = None
    classes: int | None = None
    proportions: Numbers | None = None
    sex: str | None = None
    offset: bool = False

    def __post_init__(self) -> None:
        _scope(self)
        _one_form(self, ("mean", "scale"), ("proportions",))
        _freeze(self, "mean", 0, 1e-300)
        _freeze(self, "scale", 0, 1e-300)
        _freeze(self, "proportions", 1, 0, 1)
        if not isinstance(self.offset, bool) or (self.offset and self.mean is None):
            raise DataError("RecruitSize: offset is True or False, and goes with mean and scale.")
        if self.classes is not None:
            if (grid.whole(self.classes) or 0) < 1 or self.proportions is not None:
                raise DataError(
                    "RecruitSize: classes must be 1 or more, and goes with mean and scale; "
                    f"got {self.classes!r}."
                )
            object.__setattr__(self, "classes", grid.whole(self.classes))
        if self.proportions is not None and abs(sum(self.proportions) - 1) > 0.011:
            raise DataError(f"RecruitSize: the proportions sum to {sum(self.proportions):.4g}.")


@dataclass(frozen=True, kw_only=True)
class Seasons:
    """The seasons of a year, numbered from 1.

    In each season crab first die, then molt, and then the recruits arrive.

    Parameters
    ----------
    m_share, first_year
        Each season's share of natural mortality: one row, or a row for each year from `first_year`.
    growth, recruitment
        The seasons of the molt and of recruitment. Both default to the last.
    spawning, census
        The seasons at whose start mature biomass, and reported numbers, are read.
    instantaneous
        The seasons in which a crab is caught at most once, even if it is released alive.

    Examples
    --------
    >>> Seasons(m_share=[0.3, 0, 0.7], spawning=3).growth
    3
    """

    m_share: tuple[Numbers, ...] = ((1.0,),)
    first_year: int | None = None
    growth: int | None = None
    recruitment: int | None = None
    spawning: int = 1
    census: int = 1
    instantaneous: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        shares = np.atleast_2d(grid.floats(self.m_share, "Seasons: m_share"))
        object.__setattr__(self, "m_share", shares)
        _freeze(self, "m_share", 2, 0, 1)
        if not shares.size:
            raise DataError("Seasons: m_share is empty.")
        if len(shares) > 1 and grid.whole(self.first_year) is None:
            raise DataError("Seasons: m_share has a row a year, so it needs first_year.")
        for i in np.flatnonzero(abs(shares.sum(axis=1) - 1) > 1e-4):
            row = f" of {int(self.first_year or 0) + i}" if len(shares) > 1 else ""
            raise DataError(f"Seasons: the shares of M{row} sum to {shares[i].sum():.6g}, not 1.")
        for name in ("growth", "recruitment", "spawning", "census"):
            given = getattr(self, name)
            object.__setattr__(
                self, name, self._season(len(self) if given is None else given, name)
            )
        listed = np.atleast_1d(self.instantaneous).tolist()
        object.__setattr__(
            self, "instantaneous", tuple(self._season(j, "instantaneous") for j in listed)
        )

    def _season(self, given: object, name: str) -> int:
        season = grid.whole(given)
        if season is None or not 1 <= season <= len(self):
            raise DataError(f"Seasons: {name} must be a season from 1 to {len(self)}; got {given}.")
        return season

    def __len__(self) -> int:
        return len(self.m_share[0])
