"""The GMACS data file, as tables whose rows are labelled by file and line."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.data.grid import LAST_YEAR
from a4a_py.data.size_biology import Seasons
from a4a_py.data.size_tables import BOTH, PARTS, SEXES, SHELLS
from a4a_py.io.gmacs import versions
from a4a_py.io.gmacs.tokens import Tokens
from a4a_py.io.gmacs.versions import Releases
from a4a_py.limits import MAX_FLEETS, MAX_SIZES, MAX_YEARS

_SEX_WORDS = {"undetermined": 0, "male": 1, "males": 1, "female": 2, "females": 2}
_PART_WORDS = {"total": 0, "retained": 1, "discard": 2, "discarded": 2}
_UNIT_WORDS = {"biomass": 1, "abundance": 2}
_MATURITY_WORDS = {"undetermined": 0, "mature": 1, "immature": 2}
_SHELL_WORDS = {"undetermined": 0, "new_shell": 1, "old_shell": 2}
MATURITIES = ("mature", "immature")  # In the order of GMACS's codes and groups.
_UNITS = ("", "weight", "numbers")
Row = dict[str, Any]


@dataclass
class Data:
    """What a data file holds. Each row is a dict, with its `place` in the file."""

    first: int
    last: int
    sexes: tuple[str, ...]
    breaks: Array
    reach: list[int]
    seasons: Seasons
    fleets: list[str]
    shells: tuple[str, ...]  # Empty with one shell condition, as is the next with one state.
    maturities: tuple[str, ...]
    releases: Releases = field(default_factory=Releases)  # Those that could read the file.
    catch: list[list[Row]] = field(default_factory=list)
    retained_index: list[bool] = field(default_factory=list)
    abundance: list[Row] = field(default_factory=list)
    compositions: list[list[Row]] = field(default_factory=list)
    increments: list[Row] = field(default_factory=list)
    gamma_increments: bool = False
    tags: list[Row] = field(default_factory=list)
    environment: list[dict[int, float]] = field(default_factory=list)

    @property
    def sizes(self) -> Array:
        """The midpoints of the size classes."""
        return (self.breaks[:-1] + self.breaks[1:]) / 2

    def groups(self, *, shell: bool = True) -> list[dict[str, str]]:
        """The labels of each group, in GMACS's order."""
        axes = {"sex": self.sexes, "maturity": self.maturities, "shell": self.shells * shell}
        axes = {name: levels for name, levels in axes.items() if levels}
        return [dict(zip(axes, labels, strict=True)) for labels in product(*axes.values())]


def table(rows: list[Row], *columns: str) -> pd.DataFrame:
    """Some columns of `rows`, labelled by their places."""
    cells = {column: [row[column] for row in rows] for column in columns}
    return pd.DataFrame(cells, index=pd.Index([row["place"] for row in rows], dtype=object))


def read_data(file: Tokens, layout: Releases) -> Data:
    """Read a whole data file in one of the `DATA_LAYOUTS`."""
    data, newest = _dimensions(file), layout.last >= versions.EFFORT_OPTION
    data.releases = layout
    _catches(file, data, newest)
    _indices(file, data)
    _compositions(file, data)
    _growth(file, data)
    if newest and file.flag("the switch for male maturity data"):
        file.refuse("a male maturity ogive as data")
    _environment(file, data)
    file.marker("the end-of-file marker", 9999)
    return data


def _dimensions(file: Tokens) -> Data:
    first = file.whole("the first year", 0, LAST_YEAR)
    last = file.whole("the last year", first + 1, first + MAX_YEARS - 1)
    n_seasons = file.count("the number of seasons", 1, 366)
    n_fleets = file.count("the number of fleets", 1, MAX_FLEETS)
    sexes = SEXES[: file.whole("the number of sexes", 1, 2)]
    shells = SHELLS * (file.whole("the number of shell conditions", 1, 2) - 1)
    maturities = MATURITIES * (file.whole("the number of maturity states", 1, 2) - 1)
    n_sizes = file.count("the number of size classes", 2, MAX_SIZES)
    events = {
        name: file.whole(f"the season of {label}", 1, n_seasons)
        for name, label in (
            ("recruitment", "recruitment"),
            ("growth", "growth"),
            ("spawning", "mature biomass"),
            ("census", "reported numbers"),
        )
    }
    reach = [file.whole(f"the largest {sex} size class", 2, n_sizes) for sex in sexes]
    if max(reach) < n_sizes:
        file.refuse("a size class that neither sex reaches")
    breaks = file.numbers("the size breaks", n_sizes + 1, 0)
    if (np.diff(breaks) <= 0).any():
        file.fail("the size breaks should rise.")
    by_year = file.whole("the input type of the seasons' shares of M", 1, 2) == 2
    shares = []
    for year in range(first, last + 1 if by_year else first + 1):
        label = "the seasons' shares of M" + f" in {year}" * by_year
        file.start_row(label)
        shares.append(tuple(file.numbers(label, n_seasons, 0, 1)))
        if abs(sum(shares[-1]) - 1) > 1e-5:
            file.fail(f"{label} should sum to 1, and sum to {sum(shares[-1]):.6g}.")
    fleets: list[str] = []
    for k in range(n_fleets):
        name = file.word(f"the name of fleet {k + 1}")
        if name in fleets or name.replace(".", "").isdigit():
            file.fail(f"fleet {k + 1} should have a name of its own, and has {name[:40]!r}.")
        fleets.append(name)
    instantaneous = []
    for season in range(1, n_seasons + 1):
        kind = file.whole(f"the type of season {season}", 0, 2)
        if kind == 2:
            file.refuse("season type 2 (exploitation rates)")
        instantaneous += [season] * (kind == 0)
    seasons = Seasons(
        m_share=tuple(shares),
        first_year=first if by_year else None,
        instantaneous=tuple(instantaneous),
        **events,
    )
    return Data(
        first=first, last=last, sexes=sexes, breaks=breaks, reach=reach, seasons=seasons,
        fleets=fleets, shells=shells, maturities=maturities,
    )  # fmt: skip


class _Fields:
    """Reads the fields that the tables share: from a table's header in words, or a row in codes."""

    def __init__(self, file: Tokens, data: Data, label: str, *, words: bool = False) -> None:
        self.file, self.data, self.label, self.words = file, data, label, words

    def _code(self, name: str, words: dict[str, int]) -> int:
        field = f"the {name} of {self.label}"
        if self.words:
            return self.file.keyword(field, words)
        return self.file.whole(field, min(words.values()), max(words.values()))

    def number(self, name: str, low: float = 0.0, high: float = np.inf) -> float:
        return self.file.number(f"the {name} of {self.label}", low, high)

    def whole(self, name: str, low: int, high: int) -> int:
        return self.file.whole(f"the {name} of {self.label}", low, high)

    def when(self) -> Row:
        year = self.whole("year", self.data.first - 100, self.data.last + 100)
        place = self.file.place
        return {
            "place": place,
            "year": year,
            "season": self.whole("season", 1, len(self.data.seasons)),
        }

    def fleet(self) -> str:
        codes = {name: k + 1 for k, name in enumerate(self.data.fleets)}
        return self.data.fleets[self._code("fleet", codes) - 1]

    def sex(self) -> str:
        sexes = self.data.sexes
        code = self._code("sex", {w: c for w, c in _SEX_WORDS.items() if c <= len(sexes)})
        return (BOTH, *sexes)[code] if len(sexes) > 1 else sexes[0]

    def part(self) -> str:
        return PARTS[self._code("catch type", _PART_WORDS)]

    def units(self) -> str:
        return _UNITS[self._code("units", _UNIT_WORDS)]

    def maturity(self) -> str:
        return (BOTH, *MATURITIES)[self._code("maturity", _MATURITY_WORDS)]

    def shell(self) -> str:
        shell = (BOTH, *SHELLS)[self._code("shell condition", _SHELL_WORDS)]
        if shell == "old" and not self.data.shells:
            self.file.fail(
                f"{self.label} is of old-shell crab, and the model has one shell condition."
            )
        return shell if self.data.shells else BOTH

    def row(self, i: int) -> _Fields:
        label = f"row {i + 1} of {self.label}"
        self.file.start_row(label)
        return _Fields(self.file, self.data, label)


def _catches(file: Tokens, data: Data, newest: bool) -> None:
    words = file.flag("the format of the catch data")
    if newest and file.flag("the option for effort"):
        file.refuse("TCSAM02's extrapolation of effort", "Set the option to 0.")
    n_series = file.count("the number of catch series", 1)
    lengths = [file.count("the rows of a catch series") for _ in range(n_series * (not words))]
    for k in range(n_series):
        head, same, rows = _Fields(file, data, f"catch series {k + 1}", words=words), {}, []
        if words:
            same = {"units": head.units(), "type": head.part()}
            same |= {"fleet": head.fleet(), "sex": head.sex()}
            same |= {"maturity": head.maturity(), "shell": head.shell()}
        for i in range(file.count(f"the rows of {head.label}") if words else lengths[k]):
            read = head.row(i)
            row = read.when() | (same or {"fleet": read.fleet(), "sex": read.sex()})
            row |= {"value": read.number("catch"), "cv": read.number("CV", 1e-12)}
            row |= same or {"type": read.part(), "units": read.units()}
            row["value"] = float(row["value"]) * read.number("multiplier")
            row["effort"] = read.number("effort")
            row["discard_mortality"] = read.number("discard mortality", 0, 1)
            if newest and words:
                read.whole("switch for averaging effort", 0, 1)
            rows.append(row)
        data.catch.append(rows)


def _indices(file: Tokens, data: Data) -> None:
    words = file.flag("the format of the index data")
    count = file.count("the number of indices", 1, MAX_FLEETS)
    if not words:
        kinds = [file.whole(f"the type of index {k + 1}", 1, 2) for k in range(count)]
        data.retained_index = [kind == 2 for kind in kinds]
        head = _Fields(file, data, "the index data")
        for i in range(file.count("the rows of the index data")):
            read = head.row(i)
            row = {"q": read.whole("catchability number", 1, count), **read.when()}
            row |= {"fleet": read.fleet(), "sex": read.sex(), "maturity": read.maturity()}
            row |= {"value": read.number("abundance", 1e-300), "cv": read.number("CV")}
            row |= {"units": read.units(), "timing": read.number("timing", 0, 100)}
            numbered = data.releases.last >= versions.NUMBERED_INDICES
            row["index"] = read.whole("index number", 1, count) if numbered else row["q"]
            data.abundance.append(row)
        if data.releases.last >= versions.SWAPPED_TYPES:
            file.marker("the check value after the index data", 999)
        return
    if data.releases.last < versions.EFFORT_OPTION:  # In words, the layout has not changed.
        data.releases = Releases(last=data.releases.last)
    for k in range(count):
        head = _Fields(file, data, f"index {k + 1}", words=True)
        same: Row = {"index": k + 1, "units": head.units()}
        kind = file.keyword(f"the type of {head.label}", {"sel": False, "sel+ret": True})
        data.retained_index.append(kind)
        same |= {"fleet": head.fleet(), "sex": head.sex(), "maturity": head.maturity()}
        same["shell"] = head.shell()
        for i in range(file.count(f"the rows of {head.label}")):
            read = head.row(i)
            row = {"q": read.whole("catchability number", 1, count), **read.when(), **same}
            row |= {"value": read.number("abundance", 1e-300), "cv": read.number("CV")}
            # GMACS takes the units from this column, whatever the header says.
            row |= {"units": read.units(), "timing": read.number("timing", 0, 100)}
            data.abundance.append(row)


def _compositions(file: Tokens, data: Data) -> None:
    words = file.flag("the format of the size data")
    count = file.count("the number of size tables")
    listed = range(count * (not words))
    lengths = [file.count("the rows of a size table") for _ in listed]
    widths = [file.whole("the classes of a size table", 1, len(data.sizes)) for _ in listed]
    reach = dict(zip(data.sexes, data.reach, strict=True))
    for k in range(count):
        head, same, rows = _Fields(file, data, f"size table {k + 1}", words=words), {}, []
        if words:
            same = {"type": head.part(), "fleet": head.fleet(), "sex": head.sex()}
            same |= {"maturity": head.maturity(), "shell": head.shell()}
            lengths.append(file.count(f"the rows of {head.label}"))
            widths.append(file.whole(f"the classes of {head.label}", 1, MAX_SIZES))
        for i in range(lengths[k]):
            read = head.row(i)
            row = read.when() | same
            if not words:
                row |= {"fleet": read.fleet(), "sex": read.sex(), "type": read.part()}
                row |= {"shell": read.shell(), "maturity": read.maturity()}
            classes = reach.get(row["sex"], len(data.sizes))
            if widths[k] < classes or (widths[k] > classes and not words):
                file.fail(f"{head.label} has {widths[k]} classes, and its sex has {classes}.")
            row["sample_size"] = read.number("sample size")
            values = file.numbers(f"the proportions of {read.label}", widths[k], 0)
            rows.append(row | {"values": values[:classes]})
        data.compositions.append(rows)


def _growth(file: Tokens, data: Data) -> None:
    kind = file.whole("the type of growth data", 0, 4)
    data.gamma_increments = kind == 4
    head, n_sizes = _Fields(file, data, "the growth data"), len(data.sizes)

    def size(read: _Fields, name: str) -> float:
        return data.sizes[read.whole(name, 1, n_sizes) - 1] if kind == 3 else read.number(name)

    for i in range(file.count("the number of growth observations", 0, 10**9 if kind else 0)):
        read = head.row(i)
        row: Row = {"size": size(read, "size at release"), "place": file.place}
        row["sex"] = data.sexes[read.whole("sex", 1, len(data.sexes)) - 1]
        if kind in (1, 4):
            row |= {"increment": read.number("increment"), "cv": read.number("CV")}
            data.increments.append(row | ({"cv": np.nan} if kind == 4 else {}))
            continue
        row["recapture_size"] = size(read, "size at recapture")
        row["years_at_large"] = read.whole("time at liberty", 1, 50)
        row["block"] = read.whole("growth matrix", 1, MAX_YEARS)
        row["fleet"] = read.fleet()
        row["year"] = read.whole("year of recapture", data.first, data.last + 1)
        data.tags.append(row | {"count": read.whole("number of crab", 0, 10**9)})


def _environment(file: Tokens, data: Data) -> None:
    named = file.flag("the format of the environmental data")
    rows = 0
    for k in range(file.count("the number of environmental series")):
        label = f"environmental series {k + 1}"
        data.environment.append({})
        if named:
            file.whole(f"the number of {label}")
        first = file.whole(f"the first year of {label}", 0, LAST_YEAR)
        rows += file.whole(f"the last year of {label}", first, LAST_YEAR) - first + 1
        if named:
            file.word(f"the name of {label}")
    for i in range(rows):
        series, year, value = file.numbers(f"row {i + 1} of the environmental data", 3).tolist()
        if 1 <= series <= len(data.environment):
            data.environment[int(series) - 1][int(year)] = value
        if named:
            file.word(f"the name in row {i + 1} of the environmental data")
