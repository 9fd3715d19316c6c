"""The operating model: the true stock of each replicate, and the chance that it meets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from a4a_py.advice import future as futures
from a4a_py.advice.arguments import amount, by_year, require_draws_of, several
from a4a_py.advice.basis import Assumptions, Basis
from a4a_py.advice.future import Autocorrelation, Future
from a4a_py.advice.projector import Projector, Target
from a4a_py.advice.ranges import MsyRanges
from a4a_py.advice.resampling import PastYears
from a4a_py.arrays import Array
from a4a_py.biology.cycle import Cycle
from a4a_py.biology.spawners import Mixture
from a4a_py.data.protocol import AnyIndex, AnyStock, catch_at_age
from a4a_py.errors import OptionError, nearest
from a4a_py.fitting.draws import Draws
from a4a_py.fitting.result import Fit
from a4a_py.fitting.search import build_model, kind_of
from a4a_py.models.observing import Observer, Plan
from a4a_py.models.process_error import survival_error

NOISES = ("parameters", "recruitment", "process", "observation")
# Each replicate has its own stream of random numbers for each of these.
CURVE, RECRUITS, YEARS, SURVIVAL, ADVICE, DATA = range(6)


def stream(seed: int, replicate: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate, *key)))


class Differences(NamedTuple):
    """By year, how the truth departs from the fit: three multipliers, and a share of the catch."""

    m: Array
    catchability: Array
    recruitment: Array
    unreported: Array

    @classmethod
    def read(cls, given: object, first: int, years: int) -> Differences:
        names = (*cls._fields, "catchability_trend")
        if not isinstance(given, Mapping | None):
            raise OptionError(f'truth= takes a dict such as {{"m": 1.2}}, and got {given!r}.')
        given = dict(given or {})
        for name in given.keys() - set(names):
            raise OptionError(f"truth= has no {name!r}. Nearest: {nearest(str(name), names)}.")
        found = {}
        for name in cls._fields:
            option, usual = f"truth[{name!r}]", float(name != "unreported")
            found[name] = np.full(years + 1, usual)
            for t, value in sorted(by_year(option, given.get(name), first).items()):
                if t >= years:
                    raise OptionError(f"{option} has {first + t}, after the last year.")
                found[name][t:] = amount(option, value, positive=bool(usual))
        trend = given.get("catchability_trend", 0.0)
        if isinstance(trend, bool) or not isinstance(trend, int | float) or not abs(trend) < 1:
            raise OptionError(f"catchability_trend is a yearly share such as 0.02, not {trend!r}.")
        found["catchability"] *= (1 + trend) ** np.arange(1, years + 2)
        return cls(**found)


@dataclass(frozen=True)
class World:
    """The true stocks of some replicates, as plain data for a worker."""

    replicates: range
    years: int
    seed: int
    basis: Basis
    recruits: Array
    survival: Array | None
    curve: Mixture | None
    past: PastYears | None
    differences: Differences
    early_m: Array | float  # The share of M that spawning weights allow for.
    interim: Target
    max_f: float
    source: tuple[AnyStock, Mapping[str, AnyIndex], Mapping[str, Any]]
    zs: Array
    observed_with_error: bool

    def normals(self, key: int, *shape: int) -> Array:
        """With the replicates last."""
        each = [stream(self.seed, i, key).standard_normal(shape) for i in self.replicates]
        return np.stack(each, axis=-1)

    def truth(self) -> Projector:
        plain, picks = Projector(self.basis, Future()), np.empty(0)
        if self.past is not None:
            each = [
                stream(self.seed, i, YEARS).random((self.years + 1, 2)) for i in self.replicates
            ]
            picks = np.stack(each, axis=-1)

        @cache
        def cycles(t: int) -> Cycle:
            own = t < len(self.basis.dynamics.early)
            cycle = plain.cycle(t) if own or self.past is None else self.past.cycle(picks[t])
            if (m := self.differences.m[t]) == 1:
                return cycle
            more = np.exp(-self.early_m * (m - 1) * cycle.natural[..., 0, :])
            return replace(
                cycle, natural=m * cycle.natural, spawning_weight=more * cycle.spawning_weight
            )

        future = Future(self.recruits, self.survival, cycles, self.curve)
        return Projector(self.basis, future, max_f=self.max_f)

    def observer(self) -> Observer:
        def rng(draw: int, key: int) -> np.random.Generator:
            return stream(self.seed, self.replicates[draw], DATA, key)

        plan = Plan(self.basis.dynamics, self.years, rng if self.observed_with_error else None)
        package = import_module(f"a4a_py.models.{kind_of(self.source[0])}.observing")
        return package.Observer(build_model(*self.source), self.zs, plan)


def chosen_noise(given: object) -> tuple[str, ...]:
    """True for all of `NOISES`, False for none, or some by name."""
    names = list(NOISES * given) if isinstance(given, bool) else several(given)
    for name in names:
        if not isinstance(name, str) or name not in NOISES:
            raise OptionError(f"noise= is True, False or any of {', '.join(NOISES)}; got {name!r}.")
    return tuple(name for name in NOISES if name in names)


class OperatingModel:
    """A fit and the user's choices, from which a `World` is made for any replicates."""

    def __init__(
        self,
        fit: Fit,
        *,
        replicates: int,
        years: int,
        seed: int,
        recruitment: Any,
        autocorrelation: Autocorrelation,
        ranges: MsyRanges | None,
        resample: bool,
        draws: Draws | None,
        noise: Iterable[str],
        truth: object,
        basis: Mapping[str, Any],
    ) -> None:
        self.years, self.seed, self.noise, self.ranges = years, seed, tuple(noise), ranges
        self.autocorrelation, self.resample = autocorrelation, resample
        self.resamples_recruits = isinstance(recruitment, str) and recruitment == "resample"
        given = recruitment is not None or autocorrelation is not None or "covariates" in basis
        if ranges is not None and given:
            raise OptionError(
                "ranges= brings its own recruitment and autocorrelation. Give neither."
            )
        if self.resamples_recruits and (autocorrelation is not None or "covariates" in basis):
            raise OptionError(
                'recruitment="resample" takes neither autocorrelation= nor covariates=.'
            )
        if ranges is not None:
            basis, recruitment = {**ranges.assumptions, **basis}, "mean"
        self.assumed = Assumptions(
            fit, "geomean" if self.resamples_recruits else recruitment, basis
        )
        self.estimate = self.assumed.estimate
        self.rho = float(np.mean(futures.recruit_rho(self.estimate, autocorrelation)))
        self.differences = Differences.read(truth, self.estimate.dynamics.first_year, years)
        self.zs = self._parameters(fit, replicates, draws)
        self.early_m: Array | float = 0.0
        if (stock := catch_at_age(fit.stock)) is not None:
            self.early_m = stock.m_spwn.loc[self.estimate.dynamics.biology_years].mean().to_numpy()

    def _parameters(self, fit: Fit, count: int, draws: Draws | None) -> Array:
        if "parameters" not in self.noise:
            if draws is not None:
                raise OptionError('draws= has no use unless noise= includes "parameters".')
            return np.broadcast_to(fit.optimum.z, (count, len(fit.optimum.z)))
        if draws is not None:  # Evenly through them, for a chain's neighbours are alike.
            zs = require_draws_of(fit, draws).z
            return zs[np.arange(count) * len(zs) // count]
        if not fit.has_covariance:
            again = fit.refit(mode="assessment", start=fit)
            fit = again.accept() if fit.accepted else again
        return fit.simulate(count, self.seed).z

    def world(self, replicates: range, interim: Target, max_f: float) -> World:
        def drawn(key: int, how: str, count: int, noise: str) -> Array:
            each = [getattr(stream(self.seed, i, key), how)(count) for i in replicates]
            return np.stack(each, axis=-1) * (noise in self.noise)

        assumed, years, zs = (
            self.assumed,
            self.years + 1,
            self.zs[replicates.start : replicates.stop],
        )
        basis = assumed.at(zs, drawn(CURVE, "standard_normal", assumed.wobbles, "parameters").T)
        normal, curve = drawn(RECRUITS, "standard_normal", years, "recruitment"), None
        varies = "recruitment" in self.noise
        if self.ranges is not None:
            bootstrap = self.ranges.bootstrap
            bootstrap = bootstrap.take(np.array(replicates) % len(bootstrap.rho))
            recruits, curve = bootstrap.multipliers(normal, continued=True), bootstrap.curves
            basis = replace(basis, lag=bootstrap.lag)
        elif self.resamples_recruits and varies:
            recruits = futures.resampled_multipliers(
                basis, drawn(RECRUITS, "random", years, "recruitment")
            )
        else:
            rho = (
                0.0 if self.resamples_recruits else futures.recruit_rho(basis, self.autocorrelation)
            )
            recruits = futures.recruit_multipliers(basis, rho, normal if varies else None, years)
        optimum = assumed.optimum
        return World(
            replicates=replicates, years=self.years, seed=self.seed, basis=basis,
            recruits=recruits * self.differences.recruitment[:, None],
            survival=self._survival(basis, replicates), curve=curve,
            past=PastYears(assumed, zs, basis.dynamics.cycle) if self.resample else None,
            differences=self.differences, early_m=self.early_m, interim=interim, max_f=max_f,
            source=(optimum.stock, optimum.indices, optimum.options), zs=np.array(zs),
            observed_with_error="observation" in self.noise,
        )  # fmt: skip

    def _survival(self, basis: Basis, replicates: range) -> Array | None:
        if (error := survival_error(basis.dynamics)) is None:
            return None
        if "process" not in self.noise:
            return np.exp(error.expected(self.years + 1))
        logs = []
        for draw, replicate in enumerate(replicates):
            own = tuple(
                type(each)(each.level, *(part[draw : draw + 1] for part in each[1:]))
                for each in error.processes
            )
            rng = stream(self.seed, replicate, SURVIVAL)
            logs.append(replace(error, processes=own).draw(rng, self.years + 1))
        return np.exp(np.concatenate(logs, axis=1))

    def describe(self) -> str:
        text = str(self.estimate)
        if self.resample:
            text = text.replace("is the mean of", "is drawn from", 1).replace(
                "fishing that of", "fishing from", 1
            )
        if self.ranges is not None:
            text = text.replace(
                self.estimate.source, "follows the MSY ranges' bootstrapped curves", 1
            )
        elif self.resamples_recruits:
            text = text.replace("the geometric mean of", "resampled from", 1)
        elif self.rho:
            text += f" Recruits have an autocorrelation of {self.rho:.2f}."
        idle = "process" if survival_error(self.estimate.dynamics) is None else ""
        noise = ", ".join(name for name in self.noise if name != idle)
        text += f" The noise is in {noise}." if noise else " There is no noise."
        calendar = self.estimate.dynamics.first_year + np.arange(self.years)
        for name, values in self.differences._asdict().items():
            series, usual = pd.Series(values[:-1], calendar), float(name != "unreported")
            if len(other := series[series != usual]):
                span = " to ".join(dict.fromkeys(f"{v:.3g}" for v in other.iloc[[0, -1]]))
                what = f"The true {'M' if name == 'm' else name} is {span} times the fit's"
                what = what if usual else f"Unreported catch is {span} of the reported"
                text += f" {what}, from {other.index[0]}."
        return text
