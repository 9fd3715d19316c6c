"""The observations as the arrays that the likelihood takes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from a4a_py.arrays import Array
from a4a_py.data.size_tables import BOTH, size_classes
from a4a_py.errors import OptionError
from a4a_py.models.size.ledger import Affine
from a4a_py.models.size.likelihood import COMPOSITIONS, FLOOR
from a4a_py.models.size.mortality import Mortality
from a4a_py.models.size.settings import Settings, covers
from a4a_py.models.size.transitions import Transitions
from a4a_py.solver.priors import HALF_LOG_2PI

PIECE = ["series", "year", "season", "fleet", "type", "sex"]
START_SD = 0.3


class Observations:
    """Each row of totals, and each piece of sizes, is the sum of a cell for each of its sexes."""

    def __init__(self, rates: Mortality, transitions: Transitions, settings: Settings) -> None:
        self.rates, self.transitions, self.settings = rates, transitions, settings
        self.samples, self.stock = samples, stock = rates.samples, rates.stock
        self.formulas, self.ledger = rates.formulas, rates.formulas.ledger
        tags = ["tags"] * bool(len(stock.tags))
        others = {*samples.totals["series"], *samples.numbers["series"], *tags}
        others -= set(samples.sizes["series"])
        self.fitted = settings.likelihoods([*samples.series, *tags], others)
        self.data: dict[str, Any] = {}
        self.written: dict[str, str] = {}
        self._cells: list[tuple[Any, ...]] = []
        self._vmodel = self._read_vmodel()
        self.totals = samples.totals
        self.pieces, values = self._pieces(samples.sizes)
        self.counts, counted = self._pieces(samples.numbers)
        if len(self.totals):
            self._totals()
        if len(self.pieces):
            self._compositions(values)
        if len(self.counts):
            self._numbers(counted)
        if len(stock.increments):
            self._increments()
        self.longest_at_large = self._tags() if len(stock.tags) else 0
        columns = [np.array(column) for column in zip(*self._cells, strict=True)]
        for name, column in zip(("cell", "cell_pattern", "cell_level"), columns, strict=False):
            self.data[name] = column.astype(np.int32)
        self.data |= {"cell_has_level": columns[3] * 1.0, "cell_fished": columns[4][:, None]}
        if columns[5].any():
            self.data["cell_timing"] = columns[5][:, None]

    def _read_vmodel(self) -> dict[str, str]:
        """One formula reaches indices and numbers at size; a catch's cv grows only by name."""
        samples, given = self.samples, self.settings.plain.get("vmodel")
        totals = samples.totals
        numbers = list(samples.numbers["series"].unique())
        usual = [*totals["series"][totals["survey"]].unique(), *numbers]
        if isinstance(given, list | tuple):
            given = self.settings.per_fleet("vmodel", [*samples.fleet_rows, *samples.indices])
        elif not isinstance(given, Mapping):
            given = dict.fromkeys(usual, given)
        chosen = dict.fromkeys([*totals["series"][totals["cv"].isna()].unique(), *numbers], "~1")
        lognormal = {*totals["series"], *numbers}
        for key in given:
            if not any(covers(str(key), s) for s in lognormal) and any(
                covers(str(key), s) for s in samples.sizes["series"].unique()
            ):
                raise OptionError(
                    f"vmodel names {key!r}, which has only size compositions. Weigh those with "
                    "likelihood=."
                )
        for series, found in self.settings.by_series("vmodel", given, samples.series).items():
            if series in lognormal and found and found[-1] is not None:
                chosen[series] = found[-1]
        return chosen

    def _pieces(self, table: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """One row for each piece, in order of sample, and its values by class."""
        table = table.sort_values(PIECE, kind="stable")
        first = ~table.duplicated(PIECE).to_numpy()
        values = np.zeros((first.sum(), len(self.stock.sizes)))
        values[first.cumsum() - 1, size_classes(table, self.stock.breaks, "")] = table["value"]
        return table[first], values

    def _add_cells(self, table: pd.DataFrame, *, proportions: bool = False) -> np.ndarray:
        """Add the cells of each row. Returns each cell's row and sex."""
        stock, rates, found = self.stock, self.rates, []
        n_years, n_sexes = len(stock.years) + 1, len(stock.sexes)
        has_level = not (proportions and "sexes_share_f" in self.settings.quirks)
        caught = {name: self.samples.sexes_of(name, "catches") for name in self.samples.fleets}
        rows = zip(*(table[key].tolist() for key in (*PIECE, "timing", "survey")), strict=True)
        for i, (series, year, season, fleet, part, sex, timing, survey) in enumerate(rows):
            rate, y = (
                rates.rate.get((fleet, season), rates.first_rate[fleet]),
                year - stock.first_year,
            )
            at_start = self.fitted[series].at_start if proportions else None
            fished = not (survey if at_start is None else at_start)
            sexes = [
                s for s, label in enumerate(stock.sexes)
                if sex in (label, BOTH) and (survey or caught[fleet][s])
            ]  # fmt: skip
            if part == "discarded":
                rates.check_discards(fleet, rate, y, sexes)
            for s in sexes:
                cell = ((season - 1) * n_years + y) * n_sexes + s
                level = (rate * n_years + y) * n_sexes + s
                pattern = rates.pattern(rate, y, s, part)
                self._cells.append((cell, pattern, level, has_level, fished, timing))
                found.append((i, s))
        return np.array(found, np.int32).T

    def _setting(self, table: pd.DataFrame, name: str) -> np.ndarray:
        return np.array([getattr(self.fitted[series], name) for series in table["series"].tolist()])

    def _log_sd(self, table: pd.DataFrame, known: np.ndarray | None = None) -> list[Affine]:
        """Each row's vmodel: one value, or one a class if `known` marks the classes observed."""
        stock, width = self.stock, 1 if known is None else known.shape[1]
        parts = [Affine.constant(np.zeros(width))] * len(table)
        sex = np.array([stock.sexes.index(s) if s != BOTH else 0 for s in table["sex"].tolist()])
        for series in [s for s in table["series"].unique() if s in self._vmodel]:
            at = np.flatnonzero(table["series"] == series)
            years, t = np.unique(table["year"].to_numpy()[at], return_inverse=True)
            sexes, s = np.unique(sex[at], return_inverse=True)
            observed = np.zeros((len(years), len(sexes), width), bool)
            np.logical_or.at(observed, (t, s), True if known is None else known[at])
            cells = self.formulas.cells(years, sexes=sexes, by_size=known is not None)
            cells.observed[:] = observed.ravel()
            self.written[series] = formula = self._vmodel[series]
            label, start = f"vmodel:{series}", math.log(START_SD)
            design = self.formulas.design(label, formula, cells, ("coef", "devs", "nodes"))
            role: Any = "nonlinear" if design.penalties or known is None else "variance"
            values = self.formulas.bind(label, design, cells, start=start, role=role).flat()
            for i, first in zip(at, (t * len(sexes) + s) * width, strict=True):
                parts[i] = values[first : first + width]
        return parts

    def _totals(self) -> None:
        table, stock = self.totals, self.stock
        row, s = self._add_cells(table)
        y = table["year"].to_numpy()[row] - stock.first_year
        weighed, mature = (table["units"] == "weight").to_numpy(), table["mature"].to_numpy(bool)
        measure = np.where(weighed[row, None], stock.schedule("weight")[y, s], 1.0)
        known, survey = table["known"].to_numpy(), table["survey"].to_numpy(bool)
        self.data |= {
            "total_row": row,
            "total_measure": measure
            * np.where(mature[row, None], stock.schedule("maturity")[y, s], 1),
            "total_known": known * 1.0,
            "total_log": np.log(np.where(known, table["value"], 1.0)),
            "total_variance": np.log1p(table["cv"].fillna(0).to_numpy() ** 2)
            / self._setting(table, "multiplier"),
            "total_extra": table["series"].isin(list(self._vmodel)).to_numpy(float),
            "total_constant": HALF_LOG_2PI * ~(survey & ("index_constant" in self.settings.quirks)),
            "total_weight": self._setting(table, "weight") * 1.0,
        }
        self.ledger.put("total_log_cv", Affine.stack(self._log_sd(table)))
        if (missing := ~known).any():
            names = table["series"].to_numpy()
            own = np.unique(names[missing])[:, None] == names
            calibrating = own & table["calibrates"].to_numpy()
            effort = table["effort"].to_numpy()
            self.data |= {
                "effort_log": np.log(np.where(effort > 0, effort, 1.0)),
                "effort_mean": calibrating / calibrating.sum(axis=1, keepdims=True),
                "effort_series": (own & missing) * 1.0,
            }

    def _compositions(self, values: Array) -> None:
        pieces, stock, data = self.pieces, self.stock, self.data
        first = ~pieces.duplicated(PIECE[:3]).to_numpy()
        self.size_samples = samples = pieces[first]
        sample = (first.cumsum() - 1).astype(np.int32)
        row, s = self._add_cells(pieces, proportions=True)
        bins = np.zeros(values.shape, bool)
        np.logical_or.at(bins, row, stock.present[s])

        def total(cells: np.ndarray) -> Array:
            return np.bincount(sample, cells.sum(axis=1)).astype(np.float64)

        values, inside = self._compress(values, bins)
        observed = values / total(values)[sample, None]
        n = samples["sample_size"].to_numpy() * self._setting(samples, "multiplier")
        kinds = self._setting(samples, "kind")
        dispersion = {
            series: self.ledger.parameter(
                f"{series}:dispersion", 1.0, lower=1e-4, upper=1e4, log=True,
                held=not self.fitted[series].kind.startswith("dirichlet"),
            )
            for series in samples["series"].unique()
        }  # fmt: skip
        rows = Affine.stack(list(dispersion.values()))[pd.factorize(samples["series"])[0]]
        self.ledger.put("size_dispersion", rows)
        data |= {"size_row": row, "size_sample": sample, "size_observed": observed}
        data |= {"size_bins": bins * 1.0, "size_n": n, "size_log_n": np.log(n)}
        data["size_weight"] = self._setting(samples, "weight") * 1.0
        for kind in [kind for kind in COMPOSITIONS if kind in kinds]:
            data[kind] = (
                (kinds == kind)[sample, None] * (bins if kind == "robust" else inside) * 1.0
            )
        constant, counts = np.zeros(len(n)), n[sample, None] * observed
        if "robust" in data:
            width = total(bins)[sample, None]
            scale = 1 / (1 + FLOOR * width)
            near = (observed + FLOOR) * scale
            variance = near * (1 - near) + 0.1 / width
            data |= {"robust_scale": scale, "robust_observed": near}
            data |= {"robust_precision": 0.5 / variance, "robust_bins": total(data["robust"])}
            constant += 0.5 * total(data["robust"] * np.log(variance))
        if "multinomial" in data:
            shift, own = (
                float("multinomial_constant" not in self.settings.quirks),
                kinds == "multinomial",
            )
            if rows.matrix[own].any():
                data |= {"multinomial_shift": shift, "multinomial_samples": own * 1.0}
            else:
                factorials = gammaln(np.where(observed > 0, counts + shift, 1.0))
                constant += own * (total(factorials) - gammaln(n + shift))
        if "dirichlet_multinomial" in data:
            data["dirichlet_multinomial_samples"] = own = (kinds == "dirichlet_multinomial") * 1.0
            constant += own * (total(gammaln(counts + 1)) - gammaln(n + 1))
        if (own := np.isin(kinds, COMPOSITIONS[2:])).any():
            data |= {
                "dirichlet_any": own[sample, None] * inside * 1.0,
                "dirichlet_any_samples": own * 1.0,
            }
        data["size_constant"] = constant
        self.size_inside = inside

    def _compress(self, values: Array, bins: np.ndarray) -> tuple[Array, np.ndarray]:
        """Pool each tail of a piece into the first class at which it passes the `tail` share."""
        tails = self._setting(self.pieces, "tail")
        on = np.array([tail is not None for tail in tails]) & (values.sum(axis=1) > 0)
        if not on.any():
            return values, bins
        least = (np.where(on, tails, 0).astype(float) * values.sum(axis=1))[:, None]
        k, last = np.arange(values.shape[1]), values.shape[1] - 1
        low = np.where(on, (values.cumsum(axis=1) > least).argmax(axis=1), 0)[:, None]
        high = (
            last - np.where(on, (values[:, ::-1].cumsum(axis=1) > least).argmax(axis=1), 0)[:, None]
        )
        masks = {"below": k < low, "above": k > high, "tail_low": k == low, "tail_high": k == high}
        inside = bins & (k >= low) & (k <= high)
        self.data |= {name: mask * 1.0 for name, mask in (masks | {"tail_inside": inside}).items()}
        below, above = (
            (values * masks[end]).sum(axis=1, keepdims=True) for end in ("below", "above")
        )
        return values * inside + below * (k == low) + above * (k == high), inside

    def _numbers(self, values: Array) -> None:
        known = values > 0
        self.data |= {
            "number_row": self._add_cells(self.counts)[0],
            "number_known": known,
            "number_log": np.log(np.where(known, values, 1.0)),
            "number_weight": self._setting(self.counts, "weight") * 1.0,
        }
        shift = -0.5 * np.log(self._setting(self.counts, "multiplier")).repeat(known.shape[1])
        log_sd = Affine.stack(self._log_sd(self.counts, known)) + Affine.constant(shift)
        self.ledger.put("number_log_sd", log_sd, known.shape)

    def _increments(self) -> None:
        """Single molts inform the growth of the first year."""
        stock, table = self.stock, self.stock.increments
        self.increments = table = table.sort_values("sex", kind="stable")
        items, means, scales = [], [], []
        for sex, rows in table.groupby("sex", sort=True):
            item = stock.growth[self.transitions.growth_of[0, stock.sexes.index(sex)]]
            if item.matrix is not None:
                raise OptionError(
                    f"The stock has {sex} molt increments, which a given growth matrix cannot "
                    "fit. Describe growth by its mean and scale, or leave the increments out."
                )
            mean, scale = self.transitions.links(item, rows["size"].to_numpy())
            items += [item] * len(rows)
            means.append(mean)
            scales.append(scale)
        self.ledger.put("increments", means + scales, (2, len(table)))
        size, own_cv = table["size"].to_numpy(), table["cv"].notna().to_numpy()
        kind = np.array([item.distribution for item in items])
        self.data |= {
            "increment": table["increment"].to_numpy(),
            "increment_size": size,
            "increment_sd": table["cv"].fillna(1.0).to_numpy(),
            "increment_power": np.array([item.power for item in items]),
            "increment_origin": size * (kind == "gamma_size"),
            "increment_kind": np.array(
                [own_cv, ~own_cv & (kind == "normal"), ~own_cv & (kind != "normal")]
            )
            * 1.0,
        }

    def _tags(self) -> int:
        """Recaptures are grouped by growth, time at large, release class and selectivity."""
        stock, rates, table = self.stock, self.rates, self.stock.tags
        n_sizes, n_matrices = len(stock.sizes), self.transitions.which.max() + 1
        s = np.array([stock.sexes.index(sex) for sex in table["sex"].tolist()])
        y = table["year"].to_numpy() - stock.first_year
        grown = np.where(table["growth_year"] < 0, y - 1, table["growth_year"] - stock.first_year)
        matrix = self.transitions.which[grown.clip(0, len(stock.years) - 1), s]
        release = size_classes(table, stock.breaks, "tags")
        row = ((table["years_at_large"].to_numpy() - 1) * n_matrices + matrix) * n_sizes + release
        patterns = []
        for fleet, year, sex in zip(table["fleet"].tolist(), y.tolist(), s.tolist(), strict=True):
            if fleet and fleet not in rates.first_rate:
                raise OptionError(
                    f"Tags were recaptured by {fleet!r}, which is not a fleet with a catch or an "
                    f"index of this fit. They are {', '.join(rates.first_rate)}."
                )
            rate = rates.first_rate.get(fleet)
            patterns.append(
                rates.patterns.number(())
                if rate is None
                else rates.pattern(rate, year, sex, "total")
            )
        groups, self.tag_group = np.unique(
            np.column_stack([row, patterns]), axis=0, return_inverse=True
        )
        counts = np.zeros((len(groups), n_sizes))
        recaptured = size_classes(table, stock.breaks, "tags", "recapture_size")
        np.add.at(counts, (self.tag_group, recaptured), table["count"].to_numpy())
        self.data |= {
            "tag_row": groups[:, 0].astype(np.int32),
            "tag_pattern": groups[:, 1].astype(np.int32),
        }
        self.data |= {"tag_counts": counts, "tag_weight": float(self.fitted["tags"].weight)}
        return int(table["years_at_large"].max())

    def count(self) -> int:
        """The number of independent observations, among the series that have any weight."""
        data = self.data
        total = np.count_nonzero(data.get("total_weight", ())) + len(data.get("increment", ()))
        if "size_row" in data:
            bins = np.bincount(data["size_sample"], self.size_inside.sum(axis=1))
            total += ((bins - 1) * (data["size_weight"] > 0)).sum()
        if "number_row" in data:
            total += data["number_known"][data["number_weight"] > 0].sum()
        if data.get("tag_weight"):
            total += data["tag_counts"].sum()
        return int(total)
