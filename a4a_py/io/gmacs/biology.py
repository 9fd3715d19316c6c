"""The control file's growth, molting, recruit sizes and natural mortality."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from a4a_py.data.size_biology import Growth, Molt, RecruitSize
from a4a_py.errors import DataError
from a4a_py.io.gmacs.control_file import Mortality, Process
from a4a_py.io.gmacs.settings import Blocks, Setting
from a4a_py.io.gmacs.tokens import unsupported
from a4a_py.io.gmacs.translation import Translation, by_sex, call, formula, shared_blocks
from a4a_py.models.size.transitions import label

T = TypeVar("T")
Span = tuple[int, int] | None
_DISTRIBUTIONS = {3: "gamma", 4: "gamma_size", 8: "normal"}


def _made(place: str, cls: Callable[..., T], **fields: object) -> T:
    try:
        return cls(**fields)
    except (DataError, OverflowError) as error:
        raise DataError(f"{place}: {error}") from None


def _sex(translation: Translation, s: int) -> str | None:
    return translation.data.sexes[s] if len(translation.data.sexes) > 1 else None


def period_starts(translation: Translation, process: Process) -> list[int]:
    """The first year of each of a process's periods, in the order that GMACS numbers them."""
    years = np.arange(translation.data.first, translation.data.last + 2)
    blocks = process.blocks if process.tables else shared_blocks(process.settings)
    return sorted(years[np.unique(blocks.numbers(years), return_index=True)[1]].tolist())


def _tables(translation: Translation, process: Process) -> list[tuple[Span, np.ndarray]]:
    """Given tables with their years, the base first."""
    numbers = process.blocks.numbers(np.array(period_starts(translation, process))).tolist()
    spans = (None, *process.blocks.spans)
    return [(spans[n], process.tables[numbers.index(n)]) for n in sorted(numbers)]


def _periods(settings: list[Setting]) -> list[tuple[Span, list[Setting]]]:
    """The years of the base and of each block, with the settings that hold in them."""
    blocks = shared_blocks(settings)
    later = [
        [s.by_block[k] if s.by_block else s for s in settings] for k in range(len(blocks.spans))
    ]
    return list(zip((None, *blocks.spans), [settings, *later], strict=True))


def _place(
    translation: Translation,
    owner: str,
    parts: list[str],
    own: list[Setting],
    base: list[Setting],
    power: bool = False,
) -> None:
    """Only parameters that are estimated, or whose base is, need to be in the options."""
    for part, setting, first in zip(parts, own, base, strict=True):
        if (setting.estimated or first.estimated) and setting not in translation.keys:
            if power and part == "scale":
                translation.place_exp(f"{owner}:{part}", setting)
            else:
                translation.place(f"{owner}:{part}", setting, flip=part == "slope" and not power)


def growth(translation: Translation) -> list[Growth]:
    """Each sex's growth in each period."""
    data, items = translation.data, []
    for s, process in enumerate(translation.control.growth):
        made = partial(_made, process.place, Growth, sex=_sex(translation, s))
        if process.tables:
            items += [made(years=years, matrix=m) for years, m in _tables(translation, process)]
            continue
        if process.kind != 3 and data.reach[s] < len(data.sizes):
            unsupported(
                process.place, f"growth matrix option {process.kind} for a sex with fewer classes"
            )
        power = process.mean == 4
        for years, own in _periods(process.settings):
            *values, scale = (setting.value for setting in own)
            mean: dict[str, object] = {"increments": values}
            parts = [f"increment[{size:g}]" for size in data.sizes]
            if process.mean in (1, 4):
                mean = {"intercept": values[0], "slope": values[1] if power else -values[1]}
                parts = list(mean)
            item = made(
                **mean, years=years, scale=math.exp(min(scale, 700)) if power else scale,
                power=power, distribution=_DISTRIBUTIONS[process.kind],
            )  # fmt: skip
            _place(
                translation, label("growth", item), [*parts, "scale"], own, process.settings, power
            )
            items.append(item)
    return items


def molt(translation: Translation) -> list[Molt]:
    """Each sex's chance of molting in each period."""
    control, items = translation.control, []
    for s, process in enumerate(control.molt):
        made = partial(_made, process.place, Molt, sex=_sex(translation, s))
        if control.growth[s].kind == 2 and process.kind != 1:
            unsupported(process.place, "a molt probability beside a given size transition matrix")
        if process.tables:
            items += [made(years=y, probability=p) for y, p in _tables(translation, process)]
        for years, own in _periods(process.settings) if process.settings else ():
            items.append(made(years=years, size50=own[0].value, cv=own[1].value))
            _place(translation, label("molt", items[-1]), ["size50", "cv"], own, process.settings)
    return items


def recruit_size(translation: Translation) -> list[RecruitSize]:
    """Each sex's sizes at recruitment. The females' are log ratios to the males'."""
    leading, items = translation.control.leading, []
    own = [leading["size mean"], leading["size scale"]]
    values, parts = np.array([setting.value for setting in own]), ["mean", "scale"]
    for s, classes in enumerate(translation.control.recruit_classes):
        if s:
            own = [leading["female size mean"], leading["female size scale"]]
            values = values * np.exp([min(setting.value, 100) for setting in own])
            parts = ["log_mean_ratio", "log_scale_ratio"]
        fields = {"mean": values[0], "scale": values[1], "classes": classes}
        items.append(_made(own[0].place, RecruitSize, sex=_sex(translation, s), **fields))
        _place(translation, label("recruit_size", items[-1]), parts, own, own)
    return items


def table(translation: Translation, m: np.ndarray | None = None) -> pd.DataFrame:
    """The biology table, with M by year, sex and size. It has years only if something varies."""
    data, control = translation.data, translation.control
    shape = (data.last - data.first + 2, len(data.sexes), len(data.sizes))
    columns = {
        "weight": np.stack(control.weight, axis=1),
        "maturity": np.array(control.maturity),
        "m": np.array(0.2) if m is None else np.concatenate([m, m[-1:]]).round(12),
        "legal": np.array(control.legal),
    }
    cells = np.stack([np.broadcast_to(values, shape) for values in columns.values()], axis=-1)
    cells = cells if np.ptp(cells, axis=0).any() else cells[:1]
    reached = np.arange(shape[2]) < np.array(data.reach)[:, None]
    y, s, k = np.nonzero(np.broadcast_to(reached, cells.shape[:3]))
    keys = {"year": data.first + y} if len(cells) > 1 else {}
    keys |= {"sex": np.array(data.sexes)[s], "size": data.sizes[k]}
    return pd.DataFrame(keys | dict(zip(columns, cells[y, s, k].T, strict=True)))


class _NaturalMortality:
    """log M as named coefficients. A term is (its variable, its other arguments)."""

    def __init__(self, translation: Translation) -> None:
        self.translation, self.data = translation, translation.data
        self.rows = translation.control.mortality

    def _name(self, s: int) -> str:
        return "M" + f" {self.data.sexes[s]}" * (len(self.data.sexes) > 1)

    def _coefficient(
        self, name: str, setting: Setting, *, ratio: bool, **limits: object
    ) -> dict[str, object]:
        self.translation.place(name if ratio else f"exp({name})", setting)
        return {**limits, "id": name}

    def own(self, s: int) -> list[dict[str, object]]:
        """The coefficients by size: levels of M, or for a relative M its steps from the males'."""
        m, sizes, terms = self.rows[s], self.data.sizes, []
        assert m.base is not None
        if m.breaks != sorted(set(m.breaks)):
            unsupported(m.place, "a list of size breakpoints of M that does not rise")
        edges = [1, *m.breaks, len(sizes) + 1]
        for k, setting in enumerate([m.base, *m.by_size]):
            above = sizes[edges[k] - 1] if k else None
            below = None if m.relative or k == len(m.breaks) else sizes[edges[k + 1] - 2]
            name = self._name(s) + " log ratio" * m.relative + (f" from {above:g}" if k else "")
            terms.append(
                self._coefficient(name, setting, ratio=bool(m.relative), above=above, below=below)
            )
        return terms

    def base(self, s: int) -> list[dict[str, object]]:
        return (self.own(0) if self.rows[s].relative else []) + self.own(s)

    def _blocks(self, s: int, m: Mortality) -> tuple[str, list[str]]:
        """The variable that is 1 where the base holds, and the terms that vary in time."""
        translation, terms = self.translation, []
        spans = [translation.during(span) for span in m.blocks.spans]
        years = np.arange(self.data.first, self.data.last + 1)
        covered = sum(Blocks((span,)).numbers(years) for span in m.blocks.spans)
        if not m.multiplies and spans and (m.n_knots or np.max(covered) > 1):
            unsupported(m.place, "a block that replaces M on top of a spline or another block")
        for (first, _), during, setting in zip(m.blocks.spans, spans, m.by_block, strict=True):
            name = f"{self._name(s)}{' log ratio' * m.multiplies} {first}"
            terms.append(
                call("coef", during, **self._coefficient(name, setting, ratio=m.multiplies))
            )
        if m.n_knots:
            for knot, setting in zip(m.knots, m.at_knots, strict=True):
                if knot.estimated:
                    unsupported(knot.place, "an estimated spline knot")
                translation.place(f"{self._name(s)} spline:{knot.value:g}", setting)
            at = " ".join(f"{knot.value:g}" for knot in m.knots)
            terms.append(call("nodes", "year", at=at, id=f"{self._name(s)} spline"))
        return "1" if m.multiplies or not spans else f"!({' | '.join(spans)})", terms

    def terms(self, s: int) -> list[str]:
        m = self.rows[s]
        if m.mirror:
            return self.terms(0)
        holds, in_time = self._blocks(0, self.rows[0]) if m.follows else self._blocks(s, m)
        if not m.follows or holds == "1":
            return [call("coef", holds, **term) for term in self.base(s)] + in_time
        if m.relative:
            return self.terms(0) + [call("coef", "1", **term) for term in self.own(s)]
        undone = [call("coef", f"({holds}) - 1", **term) for term in self.own(0)]
        return [call("coef", "1", **term) for term in self.own(s)] + undone + in_time


def mmodel(translation: Translation) -> str:
    """The formula of natural mortality."""
    mortality, sexes = _NaturalMortality(translation), translation.data.sexes
    return formula(["0", *by_sex([mortality.terms(s) for s in range(len(sexes))], sexes)])
