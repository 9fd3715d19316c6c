"""The GMACS control file, read by position into plain records."""

from __future__ import annotations

import math

import numpy as np

from a4a_py.arrays import Array
from a4a_py.data.grid import LAST_YEAR
from a4a_py.io.gmacs import versions
from a4a_py.io.gmacs.controls import GIVEN, ONE, ZERO, Curve, Fishing, Mortality, Process, SizeTable
from a4a_py.io.gmacs.data_file import Data
from a4a_py.io.gmacs.settings import Blocks, Setting, SettingReader, Variation
from a4a_py.io.gmacs.tokens import Tokens
from a4a_py.io.gmacs.versions import Releases

CURVE_SIZES = {2: 2, 3: 2, 4: 3, 5: 0, 6: 0, 10: 1, 13: 5, 14: 2}
PENALTIES = (
    "mean F deviation", "mean F", "unused slot 3", "unused slot 4", "unused slot 5",
    "recruitment smoothness", "sex ratio", "molt smoothness", "selectivity smoothness",
    "initial smoothness", "F deviations", "female F deviations", "parameter deviations",
)  # fmt: skip


class Control:
    """A whole control file. Lists run over sexes, fleets, indices or tables, in file order."""

    def __init__(self, file: Tokens, data: Data, last_phase: int, layout: Releases) -> None:
        self._file, self._data, self.releases = file, data, layout
        self._treated = layout.last >= versions.TREATMENTS
        self._read = SettingReader(file, data, last_phase, treatments=self._treated)
        self.walks = self._read.walks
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

    def _general(self) -> None:
        file, data = self._file, self._data
        newer = self.releases.last >= versions.SHARED_GROWTH
        first = file.whole("the first year of recruitment deviations", 0, data.last) or data.first
        if first < data.first:
            file.fail(f"recruitment deviations cannot start before {data.first}.")
        self.deviation_years = first, file.whole("the last year of deviations", first, data.last)
        self.terminal_molt = file.flag("the terminal molt switch")
        if self.terminal_molt and not data.maturities:
            file.fail("a terminal molt needs two maturity states in the data file.")
        self.recruits_vary = self._read.phase("the phase of recruitment deviations")
        self.sex_ratio_varies = self._read.phase("the phase of the sex ratio")
        self.male_share = file.number(
            "the initial sex ratio", *(0.001, 0.999) * (len(data.sexes) > 1)
        )
        self.initial = file.whole("the initial conditions", 0, 5)
        if self.initial == 4:
            file.refuse("initial condition 4 (reference points)")
        cells = len(data.groups()) * len(data.sizes)
        limits = (1, cells) if self.initial == 3 else ()
        self.reference_class = file.whole("the reference size class", *limits)
        self.male_weight = file.number(
            "lambda, the males' share of mature biomass", -math.inf if newer else 0, 1
        )
        if len(data.sexes) == 1 and 0 <= self.male_weight < 1:
            file.refuse("a lambda other than 1 in a model of one sex")
        if file.flag("the stock-recruit switch"):
            file.refuse(
                "GMACS's Beverton-Holt penalty on recruitment",
                'Switch it off, and refit with srmodel="~bevholtR0(CV=0.6)".',
            )
        self.average_sex_ratio = file.flag("the switch for the sex ratio of reference points")
        file.whole("the years to compute equilibria", 1)  # Ours are solved exactly.
        self.deviations_vary = 0 < file.whole("the phase of deviations") <= self._read.last_phase
        self.bias_years = [file.whole("a year of the bias ramp", high=LAST_YEAR) for _ in range(4)]
        has_option = self.releases.last >= versions.SWAPPED_TYPES
        self.offset_recruits = has_option and file.flag("the recruitment size option")
        shared = newer and file.flag("the switch that gives females the males' growth")
        self.shared_growth = shared and len(data.sexes) > 1

    def _leading(self) -> None:
        data = self._data
        names = ["log R0", "log initial recruits", "log mean recruits", "size mean", "size scale"]
        names += ["female size mean", "female size scale"] * (len(data.sexes) - 1)
        names += ["log sigma R", "steepness", "rho"]

        def row(label: str, links: bool = False) -> Setting:
            if self._treated:
                return self._read.main(label, blocks=False, links=links)
            return self._read.plain(label, phase_fourth=True)

        self.leading = {name: row(f"recruitment's {name}", name == names[2]) for name in names}
        cells = len(data.groups()) * len(data.sizes)
        count = {1: len(data.fleets), 2: cells, 3: cells - 1}.get(self.initial, 0)
        self.initial_settings = [row(f"initial parameter {k + 1}") for k in range(count)]
        varies = self.leading[names[2]].varies
        self._read.slopes(varies, "mean recruitment", flagged=True)
        for slope in varies.slopes:  # GMACS takes the log of each of these numbers.
            logged = ["value", "lower", "upper", *"ab" * bool(slope.prior)]
            if min(getattr(slope, name) for name in logged) <= 0:
                self._file.fail("GMACS takes the logs of this row, so it must be above zero.")
            for name in logged:
                setattr(slope, name, math.log(getattr(slope, name)))

    def _schedules(self) -> None:
        file, data = self._file, self._data
        n_years, n_sizes = data.last - data.first + 2, len(data.sizes)
        kind = file.whole("the input type of weight at size", 1, 3)
        self.weight = []
        for sex in (" ".join(group.values()) for group in data.groups(shell=False)):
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
        self.functional_maturity = file.flag("the functional maturity switch")
        self.growth, self.molt, self.maturing = [], [], []
        for sex in data.sexes:
            kind = file.whole(f"the {sex} growth matrix option", 1, 8)
            if kind in (5, 6, 7):
                file.refuse(f"growth matrix option {kind} (von Bertalanffy growth)")
            mean = file.whole(
                f"the {sex} growth increment option", *((1, 5) if kind > 2 else (-9, 5))
            )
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
        for sex in data.sexes * bool(data.maturities):
            if kind := file.whole(f"the {sex} maturing option", 0, 3):
                file.refuse(
                    f"maturing option {kind}, for which GMACS misplaces or lacks the parameters,",
                    'Give a table (option 0), or refit with a Maturing and estimate="maturing".',
                )
            blocks = self._read.group(f"the block group of {sex} maturing")
            self.maturing.append(Process(file.place, kind, 0, blocks))
        for sex, growth in zip(data.sexes, self.growth, strict=True):
            count = {1: 3, 2: n_sizes + 1, 3: n_sizes + 1, 4: 3, 5: 5}.get(growth.mean, 0)
            growth.settings = self._read.with_blocks(f"{sex} growth", count)
        for sex, molt in zip(data.sexes, self.molt, strict=True):
            molt.settings = self._read.with_blocks(f"{sex} molting", 2 * (molt.kind == 2))
        for sex, reach, growth in zip(data.sexes, data.reach, self.growth, strict=True):
            for _ in range(self._periods(growth) * (growth.kind < 3)):
                rows = [self._row(f"the {sex} growth matrix", reach, 1) for _ in range(reach)]
                growth.tables.append(np.array(rows).T)
                if (abs(growth.tables[-1].sum(axis=1) - 1) > 0.011).any():
                    file.fail(f"each column of the {sex} growth matrix should sum to 1.")
        for what, processes in (("molt", self.molt), ("maturing", self.maturing)):
            for sex, reach, process in zip(data.sexes, data.reach, processes, strict=False):
                for _ in range(self._periods(process) * (process.kind == 0)):
                    process.tables.append(self._row(f"the {sex} {what} probabilities", reach, 1))

    def _periods(self, process: Process) -> int:
        years = np.arange(self._data.first, self._data.last + 2)
        return len(set(process.blocks.numbers(years).tolist()))

    def _mortality(self) -> None:
        file, data, read = self._file, self._data, self._read
        self.mortality, names = [], [" ".join(group.values()) for group in data.groups(shell=False)]
        for s, sex in enumerate(names):
            label = f"{sex} natural mortality"
            file.start_row(f"the controls of {label}")
            relative = file.whole(f"the relative switch of {label}", 0, max(s, 1)) * bool(s)
            spline = file.flag(f"the type of {label}")
            knots = file.whole(f"the knots of {label}", 2 * spline, 100) * spline
            breaks = file.whole(f"the size breakpoints of {label}", 0, len(data.sizes))
            mirror = file.whole(f"the mirror of {label}", 0, s)
            blocks = read.group(f"the block group of {label}")
            multiplies = file.flag(f"the block function of {label}")
            varies = read.variation(label)
            follows = file.whole(f"the time mirror of {label}", 0, s)
            self.mortality.append(
                Mortality(
                    place=file.place, relative=relative, n_knots=knots, n_breaks=breaks,
                    mirror=mirror, blocks=blocks, multiplies=multiplies, follows=follows,
                    varies=varies,
                )
            )  # fmt: skip
            if mirror and varies.walk:
                self.walks.remove(varies)
        for m in self.mortality:
            m.breaks = [
                file.whole("a breakpoint of M", 2, len(data.sizes)) for _ in range(m.n_breaks)
            ]
        for sex, m in zip(names, self.mortality, strict=True):
            if not m.mirror:
                m.base = read.plain(f"{sex} M")
                m.by_size = [read.plain(f"{sex} M by size") for _ in m.breaks]
                m.knots = [read.plain(f"a knot of {sex} M") for _ in range(m.n_knots)]
                m.at_knots = [read.plain(f"{sex} M at a knot") for _ in range(m.n_knots)]
                m.by_block = [read.plain(f"{sex} M in a block") for _ in m.blocks.spans]
                read.slopes(m.varies, f"{sex} M")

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
            if self.releases.last < versions.SWAPPED_TYPES:
                kinds = [{ZERO: ONE, ONE: ZERO}.get(kind, kind) for kind in kinds]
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
                    curve.settings = self._read.with_blocks(
                        f"{sex} {what} of {name}", count, curve=True
                    )
        for curve in (c for row in (*self.selectivity, *self.retention) for c in row):
            if curve.kind == GIVEN:
                years = range(data.first, data.last + 2)
                rows = [self._row(f"the given curve of {year}", n_sizes) for year in years]
                curve.table = np.clip(rows, 1e-10, 1 - 1e-10)

    def _indices(self) -> None:
        file, count = self._file, len(self._data.retained_index)
        self.index_multiplier, self.index_emphasis, self.analytic, rows = [], [], [], []
        for k in range(count):
            file.start_row(f"the catchability controls of index {k + 1}")
            self.analytic.append(file.flag(f"the analytic switch of catchability {k + 1}"))
            self.index_multiplier.append(file.number(f"the lambda of index {k + 1}", 1e-12))
            self.index_emphasis.append(file.number(f"the emphasis of index {k + 1}", 0))
            rows.append(self._index_row(f"catchability {k + 1}", k))
        self.catchability = self._index_settings("catchability", rows)
        for analytic, setting in zip(self.analytic, self.catchability, strict=True):
            if analytic:  # It is at its best value, whatever its phase and bounds.
                setting.estimated = False
        rows = []
        for k in range(count):
            file.start_row(f"the controls of additional CV {k + 1}")
            rows.append(self._index_row(f"additional CV {k + 1}", k))
        self.extra_cv = self._index_settings("additional CV", rows, log=True)

    def _index_row(self, label: str, earlier: int) -> tuple[int, Blocks, Variation]:
        mirror = self._file.whole(f"the mirror of {label}", 0, earlier)
        blocks = self._read.group(f"the block group of {label}")
        varies = self._read.variation(label)
        if mirror and varies.walk:
            self.walks.remove(varies)
        return mirror, blocks, varies

    def _index_settings(
        self, label: str, rows: list[tuple[int, Blocks, Variation]], *, log: bool = False
    ) -> list[Setting]:
        """A setting an index. A mirror is the very setting that it mirrors."""
        settings: list[Setting] = []
        for k, (mirror, blocks, varies) in enumerate(rows):
            setting = (
                settings[mirror - 1] if mirror else self._read.plain(f"{label} {k + 1}", log=log)
            )
            if not mirror:
                setting.blocks, setting.varies = blocks, varies
                setting.by_block = [
                    self._read.plain(f"{label} in a block", log=log) for _ in blocks.spans
                ]
                self._read.slopes(varies, f"{label} {k + 1}")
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
        return Fishing(
            place=file.place, mean=mean, female=female, sd=sd, estimated=phases[0],
            female_estimated=phases[1], limits=limits, log_mean=logs[0], log_female=logs[1],
        )  # fmt: skip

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
            self._read.plain(f"the sample size multiplier of size series {k + 1}", log=True)
            for k in range(groups)
        ]
