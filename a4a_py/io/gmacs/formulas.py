"""The control file's fishing mortality, catchability, recruitment and initial state as formulas."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.special import expit

from a4a_py.arrays import Array
from a4a_py.io.gmacs import versions
from a4a_py.io.gmacs.curves import Curves
from a4a_py.io.gmacs.links import time_terms
from a4a_py.io.gmacs.observations import Observations
from a4a_py.io.gmacs.settings import UNIFORM, Setting
from a4a_py.io.gmacs.tokens import unsupported
from a4a_py.io.gmacs.translation import Code, Translation, call, formula, plain_name
from a4a_py.io.gmacs.values_file import Deviations, fished
from a4a_py.solver.priors import HALF_LOG_2PI

ABSENT = -30.0  # A log abundance, or a log share, under which a class holds no crab.


class Formulas:
    """Writes the formulas, and places their parameters' settings as it goes.

    Every parameter has an `id`. Its bounds and prior then leave with its term when a user changes
    the formula, and never land on an intercept that has come to mean something else.
    """

    def __init__(self, translation: Translation, curves: Curves, deviations: Deviations) -> None:
        self.translation, self.curves, self.deviations = translation, curves, deviations
        self.data, self.control = translation.data, translation.control
        self._names: dict[Setting, str] = {}
        self.penalties: dict[str, Any] = {}

    def _f_deviations(self, k: int, *, female: bool) -> list[str]:
        """The term, unless the deviations stay at zero. A pin file can hold them elsewhere."""
        fishing, penalty, name = self.control.fishing[k], self.control.penalty, self.data.fleets[k]
        given = self.deviations.female_f if female else self.deviations.f
        values = given[k] if given else {}
        estimated = fishing.female_estimated if female else fishing.estimated
        if not estimated and not any(values.values()):
            return []
        label = f"{plain_name(name)}{' female' * female} F deviations"
        pin = penalty["mean F deviation"] * fishing.weights[0 + female]
        ridge = (
            penalty["female F deviations" if female else "F deviations"]
            * fishing.weights[2 + female]
        )
        lower, upper = (-10.0, 10.0) if female else fishing.limits[1]
        if not lower < 0 < upper or min(pin, ridge) < 0:
            unsupported(
                fishing.place, "an F deviation with a negative weight, or bounds that exclude 0,"
            )
        option = self.translation.start if estimated else self.translation.fixed
        seasonal = len({season for _, season in values}) > 1
        for (year, season), value in values.items():
            option[f"{label}:{year}" + f"/{season}" * seasonal] = value
        term = call(
            "devs", "year", sex="female" if female else None, ridge=ridge or None,
            pin=None if pin == 1e4 and not ridge else pin, lower=lower, upper=upper, id=label,
        )  # fmt: skip
        return [term]

    def fmodel(self, name: str) -> str:
        """A mean, its deviations, the females' offset and deviations, and selectivity."""
        translation, k = self.translation, self.data.fleets.index(name)
        fishing = self.control.fishing[k]

        def place(key: str, value: float, limits: Array, estimated: bool) -> None:
            if not estimated:
                translation.fixed[key] = value
            elif not limits[0] < limits[1]:
                unsupported(fishing.place, "an F whose bounds leave no room")
            else:
                translation.start[key] = float(np.clip(value, *limits))
                translation.bounds[key] = (float(limits[0]), float(limits[1]))

        label = f"{plain_name(name)} log mean F"
        place(label, fishing.log_mean, fishing.limits[0], fishing.estimated)
        terms = ["0", call("coef", "1", id=label)]
        terms += self._f_deviations(k, female=False)
        if len(self.data.sexes) > 1 and (
            fishing.female_estimated or abs(fishing.log_female) > 1e-12
        ):
            label = f"{plain_name(name)} female F"
            place(label, fishing.log_female, fishing.limits[2], fishing.female_estimated)
            terms.append(call("coef", 'sex == "female"', id=label))
        if len(self.data.sexes) > 1 and len(fished(self.data, name, "female")) > 1:
            terms += self._f_deviations(k, female=True)
        self._mean_f(name, k)
        return formula(terms + self.curves.selectivity(k))

    def _mean_f(self, name: str, k: int) -> None:
        """GMACS averages F over closed years too, and pulls the females' F to their offset."""
        fishing, weight = self.control.fishing[k], self.control.penalty["mean F"]
        if not weight:
            return
        counts = set(Counter(season for _, season in fished(self.data, name)).values())
        if len(counts) > 1 or not fishing.mean or not fishing.sd:
            unsupported(
                fishing.place, "a mean-F penalty with a target or sd of 0, or uneven seasons,"
            )
        scale = (self.data.last - self.data.first + 1) / counts.pop()
        settings = {"target": fishing.mean * scale, "sd": fishing.sd, "weight": weight}
        if len(self.data.sexes) > 1:
            settings["female"] = (fishing.female + 1e-14) * scale
        self.penalties.setdefault("mean_f", {})[name] = settings

    def _by_index(self, setting: Setting, name: str, *, analytic: bool = False) -> list[str]:
        """A coefficient that may vary in time. A mirror takes the name that it already has."""
        translation = self.translation
        name = self._names.setdefault(setting, name)
        for level, own in translation.levels(name, setting):
            if not analytic or own is not setting:
                translation.place(f"exp({level})", own)
        term = call("coef", "1", by=translation.by_block(setting.blocks), id=name)
        return [term, *time_terms(translation, setting.varies, name, log=setting.log)]

    def index_models(self, observed: Observations) -> tuple[dict[str, str], dict[str, str]]:
        """`qmodel` and `vmodel`."""
        qmodel, vmodel = {}, {}
        for name, (index, q, fleet) in observed.keys.items():
            terms, plain = ["0"], plain_name(name)
            if q:
                # GMACS goes by the index's own number for q, and by its q number for the CV.
                setting = self.control.catchability[index - 1]
                analytic = self.control.analytic[self.control.catchability.index(setting)]
                if analytic and setting.prior != UNIFORM:
                    unsupported(
                        setting.place, "a prior on an analytic catchability", "Estimate it."
                    )
                terms += self._by_index(setting, f"{plain} q", analytic=analytic)
                extra = self.control.extra_cv[q - 1]
                for own in (extra, *extra.by_block):
                    if own.estimated and own.prior != UNIFORM:
                        unsupported(
                            own.place,
                            "a prior on an additional CV, which GMACS misplaces,",
                            "Make it uniform.",
                        )
                if extra.estimated or extra.by_block or extra.varies or extra.value > 0:
                    vmodel[name] = formula(["0", *self._by_index(extra, f"{plain} extra CV")])
            if not observed.shares_selectivity(name):
                retained = self.data.retained_index[index - 1]
                terms += self.curves.selectivity(self.data.fleets.index(fleet), retained=retained)
            qmodel[name] = formula(terms)
        # GMACS takes a uniform prior's range from the bounds only for the first rows of extra CVs.
        for own in self.control.sections["additional CV"][len(set(self.control.extra_cv)) :]:
            if own.estimated and own.prior == UNIFORM and own.b > own.a:
                self.translation.constant += math.log((own.b - own.a) / (own.upper - own.lower))
        return qmodel, vmodel

    def _bias(self, year: int) -> float:
        first, full, last_full, last = self.control.bias_years
        if year <= first or (year > max(full, last_full) and year > last):
            return 0.0
        if year <= full:
            return (year - first) / (full - first)
        return 1.0 if year <= last_full else 1 - (year - last_full) / (last - last_full)

    def _span(self, first_name: str, last_name: str) -> dict[str, int]:
        (first, last), data = self.control.deviation_years, self.data
        ends = ((first_name, first, data.first), (last_name, last, data.last))
        return {name: year for name, year, usual in ends if year != usual}

    def srmodel(self) -> str:
        """GMACS's mean is for one sex, and the second year's bias serves all later years."""
        translation, control, data = self.translation, self.control, self.data
        leading = control.leading
        level = "log mean recruits" if control.initial else "log R0"
        translation.place(level, leading[level])
        terms = ["0", call("coef", "1", id=level)] + ["offset(log(2))"] * (len(data.sexes) > 1)
        if control.initial and (varies := leading[level].varies):
            terms += time_terms(translation, varies, level, log=True)
            moves = varies.walk or any(series.values.any() for series in varies.series)
            if moves and (leading["rho"].value or leading["rho"].estimated):
                translation.notes.append(
                    f"{varies.place}: rho acts on the recruitment deviations alone. GMACS also "
                    "applies it to the yearly change in mean recruitment, so its objective differs."
                )
        log_sd, rho, name = leading["log sigma R"], leading["rho"], "recruitment deviations"
        sd, bias, first = (
            math.exp(np.clip(log_sd.value, -30, 30)),
            self._bias(data.first + 1),
            self._bias(data.first),
        )
        mean = 0.0
        if len(data.sexes) > 1 and translation.releases.last < versions.TREATMENTS:
            text = "the recruitment penalty compares both sexes' recruits with the mean of one"
            mean = -math.log(2) * translation.assumes(versions.BOTH_SEXES_IN_RESIDUAL, text)
        if not control.recruits_vary and not any(self.deviations.recruits.values()):
            if log_sd.estimated:
                unsupported(log_sd.place, "an estimated sigma R with no recruitment deviations")
            shifts = np.array([first, *[bias] * (data.last - data.first)])
            misses = (
                -mean * np.where(np.arange(len(shifts)), 1 - rho.value, 1) / sd + shifts * sd / 2
            )
            translation.constant += float(np.sum(math.log(sd) + HALF_LOG_2PI + misses**2 / 2))
            return formula(terms)
        if log_sd.estimated:
            translation.place_exp(f"{name}:sd", log_sd)
        if rho.estimated:
            translation.place(f"{name}:rho", rho)
        option = translation.start if control.recruits_vary else translation.fixed
        option |= {f"{name}:{year}": value for year, value in self.deviations.recruits.items()}
        deviations = call(
            "devs", "year", sd=sd, mean=mean or None, rho=rho.value or None, bias=bias or None,
            bias_first=None if first == bias else first, **self._span("start", "stop"),
            smooth=control.penalty["recruitment smoothness"] or None, lower=-12, upper=12, id=name,
        )  # fmt: skip
        return formula([*terms, deviations])

    def sexratio(self) -> str:
        """The logit of the males' share of recruits."""
        translation, control, span = self.translation, self.control, self._span("first", "last")
        if weight := control.penalty["sex ratio"]:
            self.penalties["sex_ratio"] = weight
        if control.sex_ratio_varies:
            name = "sex ratio deviations"
            translation.start |= {f"{name}:{y}": v for y, v in self.deviations.sex_ratio.items()}
            return formula(["0", call("devs", "year", sd=2, centre=True, **span, id=name)])
        share = control.male_share
        if logits := list(self.deviations.sex_ratio.values()):
            if np.ptp(logits) > 1e-9:
                unsupported(
                    self.deviations.sex_ratio_place,
                    "a sex ratio that is fixed, yet varies by year,",
                    "Give it a positive phase, or one value for all years.",
                )
            share = float(expit(logits[0]))
        if share == 0.5:
            return "~0"
        translation.fixed["plogis(male share)"] = share
        return formula(["0", call("coef", "1", **span, id="male share")])

    def n1model(self) -> str:
        """The numbers in the first year."""
        translation, control, data = self.translation, self.control, self.data
        smooth = control.penalty["initial smoothness"]
        if control.initial in (2, 3):
            if smooth and min(data.reach) < len(data.sizes):
                unsupported(
                    control.penalty_place["initial smoothness"],
                    "smoothing the initial numbers into classes that a sex never reaches",
                )
            return self._free_numbers(smooth or None)
        translation.constant += smooth * len(data.groups()) * (len(data.sizes) - 1) * HALF_LOG_2PI
        if control.initial == 5:
            for rows in (*data.catch, data.abundance, *data.compositions):
                for row in [row for row in rows if row["year"] == data.first]:
                    unsupported(row["place"], "an observation in the empty first year")
            return "~0 + offset(-100)"
        if control.initial == 0:
            return "~unfished(size)" + " + offset(log(0.5))" * (len(data.sexes) > 1)
        translation.notes.append(
            "GMACS's fished equilibrium never uses its initial F's, so it starts unfished, at "
            "the initial recruitment. For a fished start use equilibrium(size, fished=TRUE)."
        )
        return formula(["0", self._initial_recruits("log initial recruits"), "equilibrium(size)"])

    def _initial_recruits(self, name: str) -> str:
        self.translation.place(name, self.control.leading["log initial recruits"])
        return call("coef", "1", id=name)

    def _free_numbers(self, smooth: float | None) -> str:
        translation, control, data = self.translation, self.control, self.data
        cells = [(group, k) for group in data.groups() for k in range(len(data.sizes))]
        several, name = len(data.groups()) > 1, "log initial numbers"
        by = "group" if data.shells or data.maturities else "sex"
        reference = cells.pop(control.reference_class - 1) if control.initial == 3 else None
        for (group, k), setting in zip(cells, control.initial_settings, strict=True):
            sex, size, label = group["sex"], data.sizes[k], " ".join(group.values())
            if k >= data.reach[data.sexes.index(sex)]:
                if setting.estimated or setting.value > ABSENT:
                    unsupported(
                        setting.place, f"initial crab in a class that {sex}s never reach",
                        "Fix the parameter at -100.",
                    )  # fmt: skip
            elif reference is not None:
                translation.place(f"initial shares[{label}]:{size:g}", setting)
            else:
                translation.place(f"{name}{f'[{label}]' * several}:{size:g}", setting)
        if reference is not None:
            anchor = {
                "ref": data.sizes[reference[1]],
                f"ref_{by}": " ".join(reference[0].values()) if several else None,
            }
            shares = call("shares", "size", **anchor, ridge=1, smooth=smooth, id="initial shares")
            return formula(["0", self._initial_recruits(name), shares])
        each = Code(by) if several else None
        return formula(["0", call("devs", "size", by=each, pin=0, smooth=smooth, id=name)])
