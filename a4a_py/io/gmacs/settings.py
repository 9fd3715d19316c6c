"""A control file's rows of parameter settings, and the time blocks that they refer to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from a4a_py.arrays import IntArray
from a4a_py.data.grid import LAST_YEAR
from a4a_py.io.gmacs.tokens import Tokens

UNIFORM, NORMAL, LOGNORMAL, BETA, GAMMA = range(5)


@dataclass(frozen=True)
class Blocks:
    """Spans of years in which a parameter has other values than its base. The later span wins."""

    spans: tuple[tuple[int, int], ...] = ()

    def numbers(self, years: IntArray) -> IntArray:
        """Each year's span, counted from 1, or 0 for the base."""
        chosen = np.zeros(len(years), np.int64)
        for k, (first, last) in enumerate(self.spans):
            chosen[(years >= first) & (years <= last)] = k + 1
        return chosen


@dataclass(eq=False)
class Setting:
    """A parameter's initial value, bounds and prior, and its values in any time blocks."""

    place: str
    label: str
    value: float
    lower: float
    upper: float
    prior: int
    a: float
    b: float
    estimated: bool
    blocks: Blocks = field(default_factory=Blocks)
    by_block: list[Setting] = field(default_factory=list)


class SettingReader:
    """Reads the block groups at the head of a control file, and then rows that use them."""

    def __init__(self, file: Tokens, last_year: int, last_phase: int) -> None:
        self.file, self.last_phase = file, last_phase
        self._read: list[Setting] = []
        groups = file.count("the number of block groups", 0, 1000)
        counts = [file.count(f"the blocks of group {k + 1}", 0, 500) for k in range(groups)]
        self.groups = [Blocks()]
        for k, count in enumerate(counts):
            spans = []
            for _ in range(count):
                first = file.whole(f"the first year of a block of group {k + 1}", 0, LAST_YEAR)
                last = file.whole(f"the last year of a block of group {k + 1}", 0, LAST_YEAR)
                if (last or last_year) < first:
                    file.fail(f"a block of group {k + 1} ends in {last}, before {first}.")
                spans.append((first, last or last_year))
            self.groups.append(Blocks(tuple(spans)))

    def group(self, field: str) -> Blocks:
        """The block group whose number comes next."""
        return self.groups[self.file.whole(field, 0, len(self.groups) - 1)]

    def phase(self, field: str) -> bool:
        """Whether the phase that comes next is one in which a parameter is estimated."""
        phase = self.file.whole(field, -1000, 1000)
        if not phase:
            self.file.refuse(
                f"phase 0 ({field})",
                "GMACS would estimate the parameter, but without its prior. Make it -1 or 1.",
            )
        return 0 < phase <= self.last_phase

    def no_links(self, label: str) -> None:
        """Read the five columns on environmental links and random walks, which must be off."""
        if self.file.whole(f"the environmental link of {label}", 0, 3):
            self.file.refuse(
                f"an environmental link (on {label})",
                "Switch it off, and name a covariate in that submodel's formula.",
            )
        self.file.whole(f"the environmental variable of {label}", 0, 1000)
        if self.file.whole(f"the random walk switch of {label}", 0, 13):
            self.file.refuse(
                f"a GMACS random walk (on {label})",
                "Switch it off, and add rw1(year) to that submodel's formula.",
            )
        self.file.whole(f"the random walk's block group of {label}", 0, 1000)
        self.file.number(f"the random walk's sd of {label}")

    def plain(self, label: str) -> Setting:
        """A row of seven: initial value, bounds, prior type, two prior parameters and phase."""
        file = self.file
        file.start_row(f"the row of {label}")
        value = file.number(f"the initial value of {label}")
        place = file.place
        lower, upper = (file.number(f"the {end} bound of {label}") for end in ("lower", "upper"))
        prior = file.whole(f"the prior type of {label}", 0, 4)
        a, b = file.numbers(f"the prior's parameters of {label}", 2).tolist()
        estimated = self.phase(f"the phase of {label}")
        if estimated and not (lower <= value <= upper and lower < upper):
            file.fail(f"{label} starts at {value:g}, outside its bounds {lower:g} to {upper:g}.")
        self._read.append(Setting(place, label, value, lower, upper, prior, a, b, estimated))
        return self._read[-1]

    def section(self) -> list[Setting]:
        """The settings read since the last call, in the order of a `gmacs.par` file."""
        settings, self._read = self._read, []
        return settings

    def main(self, label: str, *, blocks: bool = True) -> Setting:
        """A row of fourteen: a plain row, and how the parameter varies in time."""
        setting = self.plain(label)
        setting.blocks = self.group(f"the block group of {label}")
        if setting.blocks.spans and not blocks:
            self.file.refuse(f"a time block on {label}")
        self.file.flag(f"the block function of {label}")  # GMACS heeds it only for M.
        self.no_links(label)
        return setting

    def with_blocks(self, label: str, count: int) -> list[Setting]:
        """The main rows of `count` parameters, and then the rows of their blocks."""
        settings = [self.main(f"parameter {k + 1} of {label}") for k in range(count)]
        for setting in settings:
            for first, _ in setting.blocks.spans:
                setting.by_block.append(self.plain(f"{setting.label} from {first}"))
                if self.file.flag(f"the relative switch of {setting.label} from {first}"):
                    self.file.refuse(f"a block value relative to its base (on {setting.label})")
        return settings
