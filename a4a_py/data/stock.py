"""Catches and biology of an age-structured stock."""

from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from a4a_py.arrays import Array, IntArray
from a4a_py.data import grid
from a4a_py.errors import DataError, OptionError, nearest

BIOLOGY = ("stock_wt", "m", "mat", "harvest_spwn", "m_spwn")
FIELDS = ("catch_n", "catch_wt", *BIOLOGY)
OPTIONAL_FIELDS = ("landings_n", "discards_n", "landings_wt", "discards_wt", "catch_variance")
ALL_FIELDS = FIELDS + OPTIONAL_FIELDS
REQUIRED_FIELDS = FIELDS[:5]
SETTINGS = ("fbar", "plusgroup", "name", "units")
PROPORTIONS = ("mat", "harvest_spwn", "m_spwn")
MAX_CAPPED = 1.1  # a proportion further over 1 is a mistake or a percentage, and not rounding

Values: TypeAlias = pd.DataFrame | pd.Series | ArrayLike


class _FieldCopy:
    """A field of a stock, handed out as a fresh DataFrame."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.field = name
        self.__doc__ = (
            f"A copy of {name}, with years down and ages across. Editing it leaves the stock as "
            f"it is: use stock = stock.with_values({name}=..., year=..., age=...)."
        )

    def __get__(self, stock: "Stock | None", owner: type) -> pd.DataFrame:
        if stock is None:
            return self
        values = stock._arrays.get(self.field)
        return None if values is None else grid.frame(values, stock.years, stock.ages)


class Stock(grid.Frozen):
    """Catch numbers and biology by year and age.

    `catch_n` is a DataFrame with years down and ages across; NaN is a missing catch. Every other
    field is such a DataFrame, a Series or sequence by age, a Series by year, or one number:

    - `catch_wt`, `stock_wt`: mean weight of a fish in the catch and in the stock;
    - `m`: natural mortality a year; `mat`: the proportion mature;
    - `harvest_spwn`, `m_spwn`: the proportions of F and of M that come before spawning;
    - `landings_n`, `discards_n`, `landings_wt`, `discards_wt`: optional, and None when absent;
    - `catch_variance`: optional; it weights the catches, as an index's `variance` does.

    `fbar` is the youngest and oldest age over which F is averaged. `plusgroup` says whether the
    oldest age holds all older fish too. `units` maps fields to labels, which are never used in a
    calculation. The stock starts in the first year of `catch_n`, and runs past its last year as
    far as all of the biology does.

    A stock never changes. Its tables and `units` are copies, so `stock.m.loc[2020, 1] = 0.3` has
    no effect. `with_values` gives a stock with some cells changed, and `replace` with whole fields.

    >>> import pandas as pd
    >>> catch = pd.DataFrame([[10, 6, 2], [12, 5, 3]], index=[2020, 2021], columns=[1, 2, 3])
    >>> weight = [0.1, 0.4, 0.9]
    >>> stock = Stock(catch_n=catch, catch_wt=weight, stock_wt=weight, m=0.2, mat=[0, 0.5, 1],
    ...               fbar=(2, 3), name="dab")
    >>> stock
    <Stock 'dab': years 2020-2021, ages 1-3+, Fbar 2-3>
    >>> float(stock.window(start=2021).mat.loc[2021, 2])
    0.5
    >>> stock = stock.with_values(catch_n=float("nan"), year=2021, age=1)
    >>> stock = stock.replace(units=stock.units | {"catch_wt": "kg"})
    """

    years: IntArray
    ages: IntArray
    fbar: tuple[int, int]
    plusgroup: bool
    name: str
    last_catch_year: int
    _arrays: dict[str, Array]
    _units: dict[str, str]

    catch_n = _FieldCopy()
    catch_wt = _FieldCopy()
    stock_wt = _FieldCopy()
    m = _FieldCopy()
    mat = _FieldCopy()
    harvest_spwn = _FieldCopy()
    m_spwn = _FieldCopy()
    landings_n = _FieldCopy()
    discards_n = _FieldCopy()
    landings_wt = _FieldCopy()
    discards_wt = _FieldCopy()
    catch_variance = _FieldCopy()

    def __init__(
        self,
        *,
        catch_n: pd.DataFrame,
        catch_wt: Values,
        stock_wt: Values,
        m: Values,
        mat: Values,
        harvest_spwn: Values = 0,
        m_spwn: Values = 0,
        fbar: tuple[int, int],
        plusgroup: bool = True,
        name: str = "stock",
        landings_n: Values | None = None,
        discards_n: Values | None = None,
        landings_wt: Values | None = None,
        discards_wt: Values | None = None,
        catch_variance: Values | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        values = (catch_n, catch_wt, stock_wt, m, mat, harvest_spwn, m_spwn)
        optional = (landings_n, discards_n, landings_wt, discards_wt, catch_variance)
        given = dict(zip(ALL_FIELDS, values + optional, strict=True))
        years, ages = _axes(given, f"stock {name!r}")
        self.__setstate__({"years": years, "ages": ages, "_arrays": {}})
        self._set(given, fbar=fbar, plusgroup=plusgroup, name=name, units=units)
        if grid.is_plus(max(catch_n.columns, key=lambda a: grid.whole(a) or 0)) and not plusgroup:
            raise DataError(
                f"stock {name!r}: age {ages[-1]}+ is a plus group, yet plusgroup=False."
            )

    def _set(self, given: Mapping[str, Values | None], *, name: object, **settings: object) -> None:
        """Convert and check fields and settings, on a stock that nobody holds yet."""
        if not isinstance(name, str):
            raise DataError(f"A stock's name must be text; got {name!r}.")
        owner = f"stock {name!r}"
        arrays = dict(self._arrays)
        for field, values in given.items():
            if values is None and field in OPTIONAL_FIELDS:
                arrays.pop(field, None)
            else:
                try:
                    arrays[field] = conform(values, self.years, self.ages, f"{owner}: {field}")
                except DataError as error:
                    raise grid.CellError(str(error), (field, None, None)) from None
                _check_field(field, arrays[field], (self.years, self.ages), owner)
        _check_catches(arrays, (self.years, self.ages), owner)
        self.__setstate__(
            {
                "_arrays": {field: arrays[field] for field in ALL_FIELDS if field in arrays},
                "name": name,
                "last_catch_year": _last_catch_year(arrays["catch_n"], self.years, owner),
                **_checked_settings(self.ages, owner, **settings),
            }
        )

    @classmethod
    def from_frame(cls, table: pd.DataFrame, **settings: Any) -> Self:
        """Build a stock from a long table with columns `year`, `age` and one for each field.

        Keywords are those of `Stock`, and win over columns of the same name.

        >>> import pandas as pd
        >>> table = pd.DataFrame({"year": 2020, "age": [1, 2], "catch_n": [9, 4], "mat": [0, 1]})
        >>> Stock.from_frame(table, catch_wt=1, stock_wt=1, m=0.2, fbar=(1, 2))
        <Stock 'stock': years 2020, ages 1-2+, Fbar 1-2>
        """
        owner = f"stock {settings.get('name', 'stock')!r}"
        check_keywords(settings)
        if not isinstance(table, pd.DataFrame):
            raise DataError(f"{owner}: expected a DataFrame; got {type(table).__name__}.")
        if {"year", "age"} <= set(table.index.names):
            table = table.reset_index()
        table = table.rename(columns=lambda c: str(c).strip().lower().replace(".", "_"))
        for column in ("year", "age", *REQUIRED_FIELDS):
            if column not in table and column not in settings:
                raise DataError(f"{owner}: the table has no column {column!r}.")
        for column in table.columns[table.columns.duplicated()]:
            raise DataError(f"{owner}: the table has two columns {column!r}.")
        if "fbar" not in settings:
            raise OptionError(f"{owner}: give the ages to average F over, such as fbar=(2, 6).")
        rows, columns = (grid.whole_labels(table[axis], axis, owner) for axis in ("year", "age"))
        years, ages = grid.span(rows, "year", owner), grid.span(columns, "age", owner)
        if not len(years):
            raise DataError(f"{owner}: the table has no rows.")
        repeated = np.flatnonzero(pd.Index(rows * len(ages) + columns).duplicated())
        for i in repeated:
            raise DataError(f"{owner}: year {rows[i]}, age {columns[i]} appears more than once.")
        fields = {}
        for field in ALL_FIELDS:
            if field in table:
                values = np.full((len(years), len(ages)), np.nan)
                numbers = grid.floats(table[field], f"{owner}: {field}")
                values[rows - years[0], columns - ages[0]] = numbers
                fields[field] = grid.frame(values, years, ages)
        return cls(**{**fields, **settings})

    def to_frame(self) -> pd.DataFrame:
        """The long table: `year`, `age` and a column for each field that the stock has."""
        return pd.DataFrame(
            {
                "year": np.repeat(self.years, len(self.ages)),
                "age": np.tile(self.ages, len(self.years)),
                **{field: values.flatten() for field, values in self._arrays.items()},
            }
        )

    @property
    def fields(self) -> tuple[str, ...]:
        """Names of the fields that the stock has, the optional ones included."""
        return tuple(self._arrays)

    @property
    def units(self) -> dict[str, str]:
        """A copy of the labels by field. Change one by `replace(units=stock.units | {...})`."""
        return dict(self._units)

    def array(self, field: str) -> Array:
        """One field as a read-only array of shape (years, ages)."""
        if field not in self._arrays:
            raise OptionError(
                f"stock {self.name!r} has no {field!r}. It has {', '.join(self._arrays)}."
            )
        return self._arrays[field]

    def window(
        self, start: int | None = None, end: int | None = None, *, ages: grid.AgeRange | None = None
    ) -> Self:
        """The stock in the years from `start` to `end`, both included.

        `ages=(youngest, oldest)` also drops the other ages, with their catches. A stock that
        loses its oldest age has no plus group.
        """
        rows = grid.year_slice(self.years, start, end)
        years = self.years[rows]
        owner = f"stock {self.name!r} ({grid.extent(self.years)}) from {start} to {end}"
        columns, plusgroup = slice(None), self.plusgroup
        if ages is not None:
            columns, plusgroup = age_window(self.ages, plusgroup, ages, f"stock {self.name!r}")
        kept = self.ages[columns]
        if self.fbar[0] < kept[0] or self.fbar[1] > kept[-1]:
            raise OptionError(
                f"stock {self.name!r}: Fbar is over ages {self.fbar[0]}-{self.fbar[1]}, and only "
                f"{grid.extent(kept)} would be left. First change it, with replace(fbar=...)."
            )
        arrays = {f: np.ascontiguousarray(v[rows, columns]) for f, v in self._arrays.items()}
        last = _last_catch_year(arrays["catch_n"], years, owner)
        return self._with(
            years=years, ages=kept, plusgroup=plusgroup, _arrays=arrays, last_catch_year=last
        )

    def with_values(
        self, *, year: grid.Labels = None, age: grid.Labels = None, **fields: ArrayLike
    ) -> Self:
        """A checked copy with some cells changed, as in `with_values(m=0.3, year=2020, age=1)`.

        `year` and `age` are each one, several, or all if left out. A field's new value is one
        number, or a list with one for each of those ages or years.
        """
        check_keywords(fields)
        owner = f"stock {self.name!r}"
        if not fields:
            raise OptionError("with_values needs a field and its value, such as m=0.3.")
        rows = grid.chosen(self.years, year, "year", owner)
        cells = rows, grid.chosen(self.ages, age, "age", owner)
        changed = {
            field: grid.overwritten(self.array(field), cells, new, f"{owner}: {field}")
            for field, new in fields.items()
        }
        return self.replace(**changed)

    def as_of(self, year: int) -> Self:
        """The stock with its catches up to `year`, and its biology for one year more."""
        kept = self.window(end=year + 1)
        later = (kept.years > year)[:, None]
        caught = {"catch_n", "landings_n", "discards_n"} & set(kept.fields)
        return kept.replace(**{name: np.where(later, np.nan, kept.array(name)) for name in caught})

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields or settings changed. Keywords are those of `Stock`.

        A field may also be a bare array of shape (years, ages). A `catch_n` table with other
        years or ages reshapes the stock, and the other fields must then be given to match.
        """
        check_keywords(changes)
        settings = {key: changes.pop(key, getattr(self, key)) for key in SETTINGS}
        catch = changes.get("catch_n")
        if isinstance(catch, pd.DataFrame) and not (
            catch.index.tolist() == self.years.tolist()
            and catch.columns.tolist() == self.ages.tolist()
        ):
            kept = {field: getattr(self, field) for field in self._arrays}
            return type(self)(**{**kept, **changes}, **settings)
        new = self._with()
        new._set(changes, **settings)
        return new

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Stock):
            return NotImplemented
        return (
            self._key() == other._key()
            and self._units == other._units
            and all(grid.same(values, other._arrays[f]) for f, values in self._arrays.items())
        )

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        axes = self.years.tobytes(), self.ages.tobytes()
        return self.name, self.fbar, self.plusgroup, self.fields, axes

    def __repr__(self) -> str:
        catch = (
            "" if self.last_catch_year == self.years[-1] else f" (catch to {self.last_catch_year})"
        )
        return (
            f"<Stock {self.name!r}: years {grid.extent(self.years)}{catch}, ages "
            f"{grid.extent(self.ages)}{'+' * self.plusgroup}, Fbar {self.fbar[0]}-{self.fbar[1]}>"
        )


def check_keywords(keywords: Iterable[str]) -> None:
    """Raise an OptionError for a keyword that `Stock` does not take."""
    for key in keywords:
        if key not in ALL_FIELDS + SETTINGS:
            raise OptionError(
                f"A stock has no {key!r}. Did you mean {nearest(key, ALL_FIELDS + SETTINGS)}?"
            )


def age_window(
    ages: IntArray, plusgroup: bool, wanted: grid.AgeRange, owner: str
) -> tuple[slice, bool]:
    """The columns of the `wanted` ages, and whether the oldest of them is still a plus group."""
    low, high = grid.age_pair(wanted, "ages")
    if low > ages[-1] or high < ages[0]:
        raise OptionError(f"{owner} has no ages in {low}-{high}. It has {grid.extent(ages)}.")
    if high < ages[-1] and grid.ends_in_plus(wanted):
        raise OptionError(
            f"{owner}: ages can be dropped, but not added up into a new plus group at {high}."
        )
    return grid.year_slice(ages, low, high), plusgroup and bool(high >= ages[-1])


def _axes(given: Mapping[str, Values | None], owner: str) -> tuple[IntArray, IntArray]:
    """Years and ages: those of the catch, and later years that all the biology covers."""
    catch, where = given["catch_n"], f"{owner}: catch_n"
    if not isinstance(catch, pd.DataFrame) or catch.empty:
        got = "an empty one" if isinstance(catch, pd.DataFrame) else type(catch).__name__
        raise DataError(f"{where} must be a DataFrame with years down and ages across; got {got}.")
    ages = grid.span(grid.unique_labels(catch.columns, "age", where), "age", where)
    years = grid.span(grid.unique_labels(catch.index, "year", where), "year", where)
    for label in catch.columns:
        if grid.is_plus(label) and grid.whole(label) != ages[-1]:
            raise DataError(f"{where}: age {label} is marked as a plus group, but is not oldest.")
    ends = [
        grid.whole_labels(table.index, "year", f"{owner}: {field}").max(initial=0)
        for field in BIOLOGY
        if isinstance(table := given[field], pd.DataFrame)
    ]
    if ends and min(ends) > years[-1]:
        years = grid.span(np.append(years, min(ends)), "year", owner, gaps=True)
    return years, ages


def conform(values: Values | None, years: IntArray, ages: IntArray, owner: str) -> Array:
    """One field as a fresh array of shape (years, ages)."""
    numbers = grid.floats(values, owner)
    shape = (len(years), len(ages))
    if isinstance(values, pd.DataFrame):
        columns = grid.unique_labels(values.columns, "age", owner)
        if not np.array_equal(np.sort(columns), ages):
            raise DataError(
                f"{owner} has {len(columns)} ages ({grid.extent(columns)}), and the catch has "
                f"{len(ages)} ({grid.extent(ages)}). They must be the same."
            )
        rows = grid.unique_labels(values.index, "year", owner)
        return grid.place(numbers[:, np.argsort(columns)], rows, years)
    if isinstance(values, pd.Series):
        labels = grid.unique_labels(values.index, "age or year", owner)
        if values.index.name != "year" and np.array_equal(np.sort(labels), ages):
            numbers = numbers[np.argsort(labels)]
        elif years[0] in labels and (values.index.name == "year" or years[0] > ages[-1] + 1):
            numbers = grid.place(numbers, labels, years)[:, None]
        else:
            raise DataError(
                f"{owner} is a Series over {grid.extent(labels)}. Index it by the stock's ages "
                f"({grid.extent(ages)}) or years ({grid.extent(years)})."
            )
    elif numbers.shape == shape:
        return numbers
    elif numbers.shape not in ((), shape[1:]):
        raise DataError(
            f"{owner} has shape {numbers.shape}. Give one number, {shape[1]} by age, or a table "
            f"of {shape[0]} years by {shape[1]} ages."
        )
    return np.broadcast_to(numbers, shape).copy()


def _check_field(field: str, values: Array, axes: tuple[IntArray, IntArray], owner: str) -> None:
    if field in BIOLOGY:
        grid.reject(np.isnan(values), values, axes, owner, field, "It is needed in every cell.")
    grid.reject(np.isinf(values), values, axes, owner, field, "It must be finite.")
    hint = "" if field in BIOLOGY else " Leave a missing value empty (NaN)."
    grid.reject(values < 0, values, axes, owner, field, "It cannot be negative." + hint)
    if field in PROPORTIONS:
        problem = "It is a proportion, from 0 to 1."
        if values.max() <= MAX_CAPPED:
            problem += " To read it as 1, give read_stock cap_proportions=True (--cap-proportions)."
        grid.reject(values > 1, values, axes, owner, field, problem)


def _check_catches(arrays: dict[str, Array], axes: tuple[IntArray, IntArray], owner: str) -> None:
    caught, weight = arrays["catch_n"] > 0, arrays["catch_wt"]
    problem = "Every catch needs a weight."
    grid.reject(caught & np.isnan(weight), weight, axes, owner, "catch_wt", problem)
    if (variance := arrays.get("catch_variance")) is not None:
        problem = "Every catch needs a positive variance, or none has one."
        grid.reject(caught & ~(variance > 0), variance, axes, owner, "catch_variance", problem)


def _last_catch_year(catch: Array, years: IntArray, owner: str) -> int:
    observed = np.flatnonzero(~np.isnan(catch).all(axis=1))
    if not len(observed):
        raise DataError(f"{owner} has no catch in any year.")
    return int(years[observed[-1]])


def _checked_settings(
    ages: IntArray, owner: str, *, fbar: object, plusgroup: object, units: object
) -> dict[str, object]:
    low, high = grid.age_pair(fbar, f"{owner}: fbar")
    if low < ages[0] or high > ages[-1]:
        raise DataError(f"{owner}: fbar {low}-{high} is outside its ages, {grid.extent(ages)}.")
    if not isinstance(plusgroup, bool | np.bool_):
        raise DataError(f"{owner}: plusgroup must be True or False; got {plusgroup!r}.")
    units = {} if units is None else units
    if not isinstance(units, Mapping) or not all(
        field in ALL_FIELDS and isinstance(label, str) for field, label in units.items()
    ):
        raise DataError(f"{owner}: units must map fields to text, as in {{'catch_wt': 'kg'}}.")
    return {"fbar": (low, high), "plusgroup": bool(plusgroup), "_units": dict(units)}
