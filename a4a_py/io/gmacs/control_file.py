"""The GMACS control file, read by position into plain records."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from a4a_py.arrays import Array
from a4a_py.data.grid import LAST_YEAR
from a4a_py.io.gmacs.data_file import Data
from a4a_py.io.gmacs.settings import Blocks, Setting, SettingReader
from a4a_py.io.gmacs.tokens import Tokens

CURVE_SIZES = {2: 2, 3: 2, 4: 3, 5: 0, 6: 0, 10: 1, 13: 5, 14: 2}
PENALTIES = (
    "mean F deviation", "mean F", "unused slot 3", "unused slot 4", "unused slot 5",
    "recruitment smoothness", "sex ratio", "molt smoothness", "selectivity smoothness",
    "initial smoothness", "F deviations", "female F deviations", "parameter deviations",
)  # fmt: skip


@dataclass
class Process:
    """One sex's growth or molting: its option codes, its parameters, or its given tables."""

    place: str
    kind: int
    mean: int
    blocks: Blocks
    settings: list[Setting] = field(default_factory=list)
    tables: list[Array] = field(default_factory=list)


@dataclass
class Mortality:
    """One sex's natural mortality."""

    place: str
    relative: int
    n_knots: int
    n_breaks: int
    mirror: int
    blocks: Blocks
    multiplies: bool
    follows: int
    breaks: list[int] = field(default_factory=list)
    base: Setting | None = None
    by_size: list[Setting] = field(default_factory=list)
    knots: list[Setting] = field(default_factory=list)
    at_knots: list[Setting] = field(default_factory=list)
    by_block: list[Setting] = field(default_factory=list)


@dataclass
class Curve:
    """One fleet's selectivity or retention for one sex."""

    place: str
    kind: int
    extra: int = 0
    reference: int = 0  # The class at which it is 1, or 0.
    height: bool = False
    on: bool = True
    own: bool = True  # False for females that take the males' curve.
    settings: list[Setting] = field(default_factory=list)


@dataclass
class Fishing:
    """One fleet's row of fishing-mortality controls, with its penalties."""

    place: str
    mean: float
    female: float
    sd: float
    estimated: bool
    female_estimated: bool
    limits: Array  # Of the mean, the deviations and the female offset.
    log_mean: float
    log_female: float
    weights: Array = field(default_factory=lambda: np.zeros(4))


@dataclass
class SizeTable:
    """The controls of one input table of size compositions."""

    place: str
    likelihood: int
    tail: float | None = None
    group: int = 0
    at_start: bool = False
    multiplier: float = 1.0
    emphasis: float = 1.0
    q: int = 0


class Control:
    """A whole control file. Lists run over sexes, fleets, indices or tables, in file order."""

    def __init__(self, file: Tokens, data: Data, last_phase: int) -> None:
        self._file, self._data = file, data
        self._read = SettingReader(file, data.last, last_phase)
        self._environment()
        self._general()
        self.sections: dict[str, list[Setting]] = {}
        for name in ("leading", "schedules", "growth", "mortality", "curves"):
            getattr(self, f"_{name}")()
            self.sections[name] = self._read.section()
        self._indices()
        self.fishing = [self._fishing(name) for name in data.fleets]
        self._size_tables()
        self.sections["sizes"] = self._read.section()
        self.tag_emphasis = file.number("the emphasis on tagging data", 0)
        self.catch_emphasis = file.numbers("the emphasis on catches", len(data.catch), 0)
        for name, fishing in zip(data.fleets, self.fishing, strict=True):
            file.start_row(f"the F penalties of {name}")
            fishing.weights = file.numbers(f"the F penalties of {name}", 4, 0)
        self.penalty, self.penalty_place = {}, {}
        for name in PENALTIES:
            self.penalty[name] = file.number(f"the weight of the penalty on {name}")
            self.penalty_place[name] = file.place
        file.marker("the end-of-file marker", 9999)

    def _environment(self) -> None:
        file = self._file
        count = file.whole("the number of environmental treatments", 0, LAST_YEAR)
        if count > 100:  # This is the first year of recruitment deviations.
            file.refuse(
                "the older layout of GMACS 2.20.31 and before, with no environmental treatments,",
                "To update a 2.20.31 file, put a 0 before this line, and write the rows of the "
                "leading parameters with the 14 columns of those for growth.",
            )
        links = sum(file.count("the links of an environmental treatment") for _ in range(count))
        file.numbers("the environmental treatments", 4 * links)

    def _general(self) -> None:
        file, data = self._file, self._data
        first = file.whole("the first year of recruitment deviations", 0, data.last) or data.first
        if first < data.first:
            file.fail(f"recruitment deviations cannot start before {data.first}.")
        self.deviation_years = first, file.whole("the last year of deviations", first, data.last)
        if file.flag("the terminal molt switch"):
            file.refuse("terminal molt")
        self.recruits_vary = self._read.phase("the phase of recruitment deviations")
        self.sex_ratio_varies = self._read.phase("the phase of the sex ratio")
        self.male_share = file.number(
            "the initial sex ratio", *(0.001, 0.999) * (len(data.sexes) > 1)
        )
        self.initial = file.whole("the initial conditions", 0, 5)
        if self.initial == 4:
            file.refuse("initial condition 4 (reference points)")
        cells = len(data.sexes) * len(data.sizes)
        limits = (1, cells) if self.initial == 3 else ()
        self.reference_class = file.whole("the reference size class", *limits)
        self.male_weight = file.number("lambda, the males' share of mature biomass", 0, 1)
        if len(data.sexes) == 1 and self.male_weight != 1:
            file.refuse("a lambda other than 1 in a model of one sex")
        if file.flag("the stock-recruit switch"):
            file.refuse(
                "GMACS's Beverton-Holt penalty on recruitment",
                'Switch it off, and refit with srmodel="~bevholtR0(CV=0.6)".',
            )
        self.average_sex_ratio = file.flag("the switch for the sex ratio of reference points")
        file.whole("the years to compute equilibria", 1)  # Ours are solved exactly.
        file.whole("the phase of deviation parameters")
        self.bias_years = [file.whole("a year of the bias ramp", 0, LAST_YEAR) for _ in range(4)]
        if file.flag("the recruitment size option"):
            file.refuse("the Tanner crab size distribution of recruits")

    def _leading(self) -> None:
        data = self._data
        names = ["log R0", "log initial recruits", "log mean recruits", "size mean", "size scale"]
        names += ["female size mean", "female size scale"] * (len(data.sexes) - 1)
        names += ["log sigma R", "steepness", "rho"]
        self.leading = {
            name: self._read.main(f"recruitment's {name}", blocks=False) for name in names
        }
        cells = len(data.sexes) * len(data.sizes)
        count = {1: len(data.fleets), 2: cells, 3: cells - 1}.get(self.initial, 0)
        self.initial_settings = [
            self._read.main(f"initial parameter {k + 1}", blocks=False) for k in range(count)
        ]

    def _schedules(self) -> None:
        file, data = self._file, self._data
        n_years, n_sizes = data.last - data.first + 2, len(data.sizes)
        kind = file.whole("the input type of weight at size", 1, 3)
        self.weight = []
        for sex in data.sexes:
            if kind == 1:
                a = file.number(f"the {sex} weight multiplier", 0)
                rows = [a * data.sizes ** file.number(f"the {sex} weight exponent", 0, 10)]
            else:
                count = n_years if kind == 3 else 1
                rows = [self._row(f"{sex} weight at size", n_sizes) for _ in range(count)]
            self.weight.append(np.array(rows))
        self.maturity = [self._row(f"{sex} maturity", n_sizes, 1) for sex in data.sexes]
        self.legal = [self._row(f"{sex} legal proportions", n_sizes, 1) for sex in data.sexes]

    def _row(self, label: str, count: int, high: float = np.inf) -> Array:
        self._file.start_row(label)
        return self._file.numbers(label, count, 0, high)

    def _growth(self) -> None:
        file, data, n_sizes = self._file, self._data, len(self._data.sizes)
        self.recruit_classes = [
            file.whole(f"the largest class of {sex} recruits", 1, reach)
            for sex, reach in zip(data.sexes, data.reach, strict=True)
        ]
        file.flag("the functional maturity switch")  # It only acts with two maturity states.
        self.growth, self.molt = [], []
        for sex in data.sexes:
            kind = file.whole(f"the {sex} growth matrix option", 1, 8)
            if kind in (5, 6, 7):
                file.refuse(f"growth matrix option {kind} (von Bertalanffy growth)")
            mean = file.whole(
                f"the {sex} growth increment option", *((1, 5) if kind > 2 else (-9, 5))
            )
            if mean == 5:
                file.refuse("growth increment option 5 (a power law through two sizes)")
            if kind < 3 and mean > 0:
                file.refuse("increment parameters beside a given growth matrix")
            blocks = self._read.group(f"the block group of {sex} growth")
            self.growth.append(Process(file.place, kind, mean, blocks))
        for sex in data.sexes:
            kind = file.whole(f"the {sex} molt option", 0, 3)
            if kind == 3:
                file.refuse("molt option 3 (one estimated probability a class)")
            blocks = self._read.group(f"the block group of {sex} molting")
            self.molt.append(Process(file.place, kind, 0, blocks))
        for sex, growth in zip(data.sexes, self.growth, strict=True):
            count = {1: 3, 2: n_sizes + 1, 3: n_sizes + 1, 4: 3}.get(growth.mean, 0)
            growth.settings = self._read.with_blocks(f"{sex} growth", count)
        for sex, molt in zip(data.sexes, self.molt, strict=True):
            molt.settings = self._read.with_blocks(f"{sex} molting", 2 * (molt.kind == 2))
        for sex, reach, growth in zip(data.sexes, data.reach, self.growth, strict=True):
            for _ in range(self._periods(growth) * (growth.kind < 3)):
                rows = [self._row(f"the {sex} growth matrix", reach, 1) for _ in range(reach)]
                growth.tables.append(np.array(rows).T)
                if (abs(growth.tables[-1].sum(axis=1) - 1) > 0.011).any():
                    file.fail(f"each column of the {sex} growth matrix should sum to 1.")
        for sex, reach, molt in zip(data.sexes, data.reach, self.molt, strict=True):
            for _ in range(self._periods(molt) * (molt.kind == 0)):
                molt.tables.append(self._row(f"the {sex} molt probabilities", reach, 1))

    def _periods(self, process: Process) -> int:
        years = np.arange(self._data.first, self._data.last + 2)
        return len(set(process.blocks.numbers(years).tolist()))

    def _mortality(self) -> None:
        file, data, read = self._file, self._data, self._read
        self.mortality = []
        for s, sex in enumerate(data.sexes):
            label = f"{sex} natural mortality"
            file.start_row(f"the controls of {label}")
            relative = file.whole(f"the relative switch of {label}", 0, 1) * s
            spline = file.flag(f"the type of {label}")
            knots = file.whole(f"the knots of {label}", 2 * spline, 100) * spline
            breaks = file.whole(f"the size breakpoints of {label}", 0, len(data.sizes))
            mirror = file.whole(f"the mirror of {label}", 0, s)
            blocks = read.group(f"the block group of {label}")
            multiplies = file.flag(f"the block function of {label}")
            read.no_links(label)
            follows = file.whole(f"the time mirror of {label}", 0, s)
            self.mortality.append(
                Mortality(file.place, relative, knots, breaks, mirror, blocks, multiplies, follows)
            )
        for m in self.mortality:
            m.breaks = [
                file.whole("a breakpoint of M", 2, len(data.sizes)) for _ in range(m.n_breaks)
            ]
        for sex, m in zip(data.sexes, self.mortality, strict=True):
            if not m.mirror:
                m.base = read.plain(f"{sex} M")
                m.by_size = [read.plain(f"{sex} M by size") for _ in m.breaks]
                m.knots = [read.plain(f"a knot of {sex} M") for _ in range(m.n_knots)]
                m.at_knots = [read.plain(f"{sex} M at a knot") for _ in range(m.n_knots)]
                m.by_block = [read.plain(f"{sex} M in a block") for _ in m.blocks.spans]

    def _by_fleet(self, label: str, low: int, high: int) -> list[int]:
        self._file.start_row(label)
        return [self._file.whole(f"{label} of {name}", low, high) for name in self._data.fleets]

    def _kinds(self, what: str) -> list[list[Curve]]:
        by_sex = self._by_fleet(f"the sex-specific switch of the {what}", 0, 1)
        if any(by_sex) and len(self._data.sexes) == 1:
            self._file.fail(f"the {what} cannot be sex-specific in a model of one sex.")
        curves = []
        for s, sex in enumerate(self._data.sexes):
            kinds = self._by_fleet(f"the {sex} {what} type", -len(by_sex), 14)
            if 7 in kinds:
                self._file.refuse(
                    f"{what} type 7 (flat-topped double normal)",
                    "GMACS takes its rising limb's width from the peak's parameter, and never "
                    "moves that peak. Use type 4, and refit with plateau(size) for that curve.",
                )
            if 11 in kinds:
                self._file.refuse(f"{what} type 11 (a given matrix by year and class)")
            pairs = zip(kinds, by_sex, strict=True)
            curves.append(
                [Curve(self._file.place, kind, own=not s or bool(own)) for kind, own in pairs]
            )
        return curves

    def _fill(self, curves: list[list[Curve]], name: str, label: str, high: int) -> None:
        for sex, row in zip(self._data.sexes, curves, strict=True):
            for curve, value in zip(
                row, self._by_fleet(f"the {sex} {label}", 0, high), strict=True
            ):
                setattr(curve, name, value)

    def _curves(self) -> None:
        data, n_sizes = self._data, len(self._data.sizes)
        self.selectivity = self._kinds("selectivity")
        self.within = self._by_fleet("the enclosing gear", 0, len(data.fleets))
        self._fill(self.selectivity, "extra", "extra selectivity parameters", n_sizes)
        at_top = [
            self._by_fleet(f"the {sex} switch for a maximum of 1", 0, 1) for sex in data.sexes
        ]
        self._fill(self.selectivity, "reference", "size class of selectivity 1", 10**6)
        for row, flags in zip(self.selectivity, at_top, strict=True):
            for curve, flag in zip(row, flags, strict=True):
                curve.reference = n_sizes if flag else curve.reference
                if curve.reference > n_sizes:
                    self._file.fail(f"selectivity cannot be 1 in class {curve.reference}.")
        self.retention = self._kinds("retention")
        self._fill(self.retention, "on", "retention flag", 1)
        self._fill(self.retention, "extra", "extra retention parameters", n_sizes)
        self._fill(self.retention, "height", "switch for maximum retention", 1)
        for what, curves in (("selectivity", self.selectivity), ("retention", self.retention)):
            for sex, row in zip(data.sexes, curves, strict=True):
                for name, curve in zip(data.fleets, row, strict=True):
                    k = curve.extra
                    sizes = CURVE_SIZES | {0: n_sizes, 1: k, 8: 2 + k, 9: 2 * k, 12: 2 * k}
                    count = (sizes.get(curve.kind, 0) + curve.height) * curve.own
                    curve.settings = self._read.with_blocks(f"{sex} {what} of {name}", count)

    def _indices(self) -> None:
        file, count = self._file, len(self._data.retained_index)
        self.index_multiplier, self.index_emphasis, rows = [], [], []
        for k in range(count):
            file.start_row(f"the catchability controls of index {k + 1}")
            if file.flag(f"the analytic switch of catchability {k + 1}"):
                file.refuse("analytic catchability", "Estimate it: the result is the same.")
            self.index_multiplier.append(file.number(f"the lambda of index {k + 1}", 1e-12))
            self.index_emphasis.append(file.number(f"the emphasis of index {k + 1}", 0))
            rows.append(self._index_row(f"catchability {k + 1}", k))
        self.catchability = self._index_settings("catchability", rows)
        rows = []
        for k in range(count):
            file.start_row(f"the controls of additional CV {k + 1}")
            rows.append(self._index_row(f"additional CV {k + 1}", k))
        self.extra_cv = self._index_settings("additional CV", rows)

    def _index_row(self, label: str, earlier: int) -> tuple[int, Blocks]:
        mirror = self._file.whole(f"the mirror of {label}", 0, earlier)
        blocks = self._read.group(f"the block group of {label}")
        self._read.no_links(label)
        return mirror, blocks

    def _index_settings(self, label: str, rows: list[tuple[int, Blocks]]) -> list[Setting]:
        """A setting an index. A mirror is the very setting that it mirrors."""
        settings: list[Setting] = []
        for k, (mirror, blocks) in enumerate(rows):
            setting = settings[mirror - 1] if mirror else self._read.plain(f"{label} {k + 1}")
            if not mirror:
                setting.blocks = blocks
                setting.by_block = [self._read.plain(f"{label} in a block") for _ in blocks.spans]
            settings.append(setting)
        self.sections[label] = self._read.section()
        return settings

    def _fishing(self, name: str) -> Fishing:
        file = self._file
        file.start_row(f"the F controls of {name}")
        mean, female, _, sd = file.numbers(f"the F controls of {name}", 4, 0).tolist()
        phases = [self._read.phase(f"the phase of {sex} F of {name}") for sex in ("male", "female")]
        limits = file.numbers(f"the F bounds of {name}", 6).reshape(3, 2)
        logs = np.log([mean + 1e-14, female + 1e-14]).tolist()
        return Fishing(file.place, mean, female, sd, phases[0], phases[1], limits, *logs)

    def _size_tables(self) -> None:
        file, count = self._file, len(self._data.compositions)
        tables: list[SizeTable] = []
        self.size_tables = tables
        for k in range(count):
            kind = file.whole(f"the likelihood of size table {k + 1}", 0, 6)
            if kind in (3, 4):
                file.refuse(f"size likelihood {kind} (logistic normal or multivariate t)")
            tables.append(SizeTable(file.place, kind))
        compress = [file.flag("the tail compression switches") for _ in tables]
        for table, on, tail in zip(
            tables, compress, file.numbers("the tail proportions", count, 0, 0.499), strict=True
        ):
            table.tail = float(tail) if on else None
        for table in tables:
            table.group = file.whole("the composition splicer", 1, count)
        for table in tables:
            table.at_start = file.whole("the kind of size prediction", 1, 2) == 2
        for table in tables:
            table.multiplier = file.number("the lambdas of the size tables", 0)
        for table in tables:
            table.emphasis = file.number("the emphases of the size tables", 0)
        for table in tables:
            table.q = file.whole("the catchability of a size table", 0, len(self.catchability))
        groups = max((table.group for table in tables), default=0)
        self.sample_multiplier = [
            self._read.plain(f"the sample size multiplier of size series {k + 1}")
            for k in range(groups)
        ]
