"""The assumptions behind a piece of advice: the averaged rates, and future recruitment."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.advice.arguments import amount
from a4a_py.arrays import Array, BoolArray
from a4a_py.biology.spawners import Recruitment, fit_curve
from a4a_py.data.grid import extent
from a4a_py.errors import A4AWarning, OptionError, nearest
from a4a_py.fitting.draws import whole_number
from a4a_py.fitting.result import Fit
from a4a_py.fitting.tables import Z_95, marked
from a4a_py.models.choices import Choices
from a4a_py.models.dynamics import Dynamics

CHOICES = ("biology_years", "f_years", "recruitment_years", "discard_years", "shares")
CURVES = {"bevholt": "Beverton-Holt", "ricker": "Ricker", "hockey": "hockey-stick"}
MEANS = {"geomean": "geometric mean", "mean": "mean"}
MIN_PAIRS = 5
_BATCH = 250  # Draws handled at once, which bounds the memory.
_NUDGE = 1e-4  # The step of the delta method, in standard errors.
_NEGLIGIBLE = 0.02  # A curve that bends by less than this within the data is straight or level.


@dataclass(frozen=True)
class Basis:
    """A stock's dynamics and its future recruitment, under each of some draws."""

    dynamics: Dynamics
    recruitment: Recruitment
    lag: int
    source: str
    remarks: tuple[str, ...] = ()  # What was skipped or assumed, and the fit's own caveats.

    def __str__(self) -> str:
        dynamics = self.dynamics
        return (
            f"Biology is the mean of {extent(dynamics.biology_years)}, fishing that of "
            f"{extent(dynamics.f_years)}, and recruitment {self.source}."
            + "".join(f" {remark}" for remark in self.remarks)
        )

    @cached_property
    def _seen_ssb(self) -> tuple[Array, Array]:
        ssb = self.dynamics.ssb
        return np.where(ssb > 0, ssb, np.inf).min(axis=1), ssb.max(axis=1)

    @cached_property
    def straight(self) -> BoolArray:
        """Where recruits are proportional to spawners over all the data: no compensation."""
        curve, most = self.recruitment, self._seen_ssb[1]
        return curve(most) > (1 - _NEGLIGIBLE) * curve.slope * most

    @cached_property
    def level(self) -> BoolArray:
        """Where the curve does not fall within the data, which then say nothing of its slope."""
        curve, (least, most) = self.recruitment, self._seen_ssb
        return (curve(least) > (1 - _NEGLIGIBLE) * curve(most)) & (curve.shape.name != "ricker")


class Assumptions:
    """A fit and the user's choices, from which a `Basis` is made for any parameter values."""

    def __init__(
        self, fit: Fit, recruitment: Any, options: Mapping[str, Any], *, for_rule: bool = False
    ) -> None:
        for option in options:
            if option not in (*CHOICES, "lag"):
                raise OptionError(
                    f"There is no option {option!r}. Besides its own, each piece of advice takes "
                    f"{', '.join(CHOICES)} and lag."
                )
        if isinstance(recruitment, str) and recruitment not in (*CURVES, *MEANS):
            raise OptionError(
                f"recruitment= has no choice {recruitment!r}. "
                f"Nearest: {nearest(recruitment, (*CURVES, *MEANS))}."
            )
        if recruitment is not None and not isinstance(recruitment, str):
            recruitment = amount("recruitment", recruitment, positive=True)
        self.fit, self.recruitment, self.lag = fit, recruitment, options.get("lag")
        self.choices = Choices(
            **{o: options[o] for o in CHOICES if o in options}, for_rule=for_rule
        )
        if self.choices.discard_years is not None and fit.kind != "age":
            raise OptionError("discard_years= is for a fit by age. Use f_years=.")
        self.optimum = optimum = fit.optimum
        dynamics = optimum.model.dynamics(optimum.z[None], self.choices)
        self.warnings = (*filter(None, [fit.accepted]), *optimum.notes, *self.choices.notes)
        if not (dynamics.cycle.natural.sum(axis=-2)[..., -1] > 0).all():
            raise OptionError("Advice needs natural mortality above zero in the last age or size.")
        if not dynamics.cycle.spawning_weight.any():
            raise OptionError(
                f"Nothing is mature in {extent(dynamics.biology_years)}. Check maturity and "
                "weights, or choose other biology_years."
            )
        self._typical_ssb = float(dynamics.ssb.mean())
        own = dynamics.curve
        if recruitment is None:
            self.recruitment = dynamics.usual_mean if own is None else own.shape.name
        self.keeps_curve = own is not None and own.shape.name == self.recruitment
        if self.recruitment == "geomean":  # The fit's is followed, unless a mean is asked for.
            self.keeps_curve &= recruitment is None and not options.get("recruitment_years")
        elif self.keeps_curve and (self.lag is not None or options.get("recruitment_years")):
            if recruitment is None:
                raise OptionError(
                    "lag= and recruitment_years= do not change the fit's own curve. Say what they "
                    f'are for: recruitment="geomean", or "{self.recruitment}" to fit it afresh.'
                )
            self.keeps_curve = False
        self.fits_curve = self.recruitment in CURVES and not self.keeps_curve
        if self.lag is not None:
            self.lag = whole_number("lag", self.lag, 0, len(dynamics.years))
            if not self.fits_curve:
                raise OptionError('lag= needs a curve to fit, as in recruitment="ricker".')
        remarks = self.warnings
        if (years := self.choices.discard_years) is not None:
            span = f"the last {years} years" if np.ndim(years) == 0 else extent(np.array(years))
            remarks = (f"The discarded share is the mean of {span}.", *remarks)
        self.estimate = replace(self._basis(dynamics, 0.0), remarks=remarks)

    def warn(self) -> None:
        """Raise the basis's warnings, from the user's call of a piece of advice."""
        for text in self.warnings:
            warnings.warn(text, A4AWarning, stacklevel=3)

    def label(self, table: pd.DataFrame, more: str = "") -> pd.DataFrame:
        """The table, with the basis and warnings that it rests on."""
        table.attrs.update(basis=f"{self.estimate}{more}", warnings=self.warnings)
        return marked(table, self.fit.accepted)

    def _basis(self, dynamics: Dynamics, wobble: Array | float) -> Basis:
        """`wobble` is added to the log recruits that a curve is fitted to."""
        kind, lag = self.recruitment, dynamics.lag if self.lag is None else self.lag
        years, recruits = dynamics.recruitment_years, dynamics.history("recruits")
        if self.keeps_curve and dynamics.curve is not None:
            name = f"{CURVES[kind]} curve" if kind in CURVES else MEANS[kind]
            when = f" as it was in {dynamics.curve_year}" * (dynamics.curve_year is not None)
            return Basis(dynamics, dynamics.curve, lag, f"the fit's {name}{when}")
        if self.fits_curve:
            parents = years - lag - dynamics.years[0]
            ssb = dynamics.ssb[:, np.maximum(parents, 0)]
            usable = (parents >= 0) & (ssb > 0).all(axis=0)
            if usable.sum() < MIN_PAIRS:
                raise OptionError(
                    f"A curve needs {MIN_PAIRS} years of recruits with spawning biomass {lag} "
                    f'years before, and there are {usable.sum()}. Use recruitment="geomean".'
                )
            moved = (recruits * np.exp(wobble))[:, usable]
            curve = fit_curve(kind, ssb[:, usable], moved, self._typical_ssb)
            if np.any(wobble):  # The wobble is the curve's uncertainty, not more variation.
                sd = self.estimate.recruitment.sd
                curve = Recruitment(curve.shape, curve.a, curve.b, sd + 0 * curve.a)
            source = f"a {CURVES[kind]} curve fitted to {extent(years[usable])} at lag {lag}"
            return Basis(dynamics, curve, lag, source)
        if kind not in MEANS:
            level = np.full(len(recruits), kind)
            return Basis(dynamics, Recruitment.constant(level, 0 * level), lag, f"{kind:g}")
        logs = np.log(recruits)
        sd = logs.std(axis=1, ddof=int(len(years) > 1))
        if kind == "mean":
            constant = Recruitment.constant(recruits.mean(axis=1), sd, -(sd**2) / 2)
        else:
            constant = Recruitment.constant(np.exp(logs.mean(axis=1)), sd)
        return Basis(dynamics, constant, lag, f"the {MEANS[kind]} of {extent(years)}")

    def _batches(self, zs: Array, wobble: Array) -> Iterator[Basis]:
        for at in range(0, len(zs), _BATCH):
            dynamics = self.optimum.model.dynamics(zs[at : at + _BATCH], self.choices)
            yield self._basis(dynamics, wobble[at : at + _BATCH])

    def drawn(self, zs: Array, rng: np.random.Generator) -> Iterator[Basis]:
        """Batches of draws. A curve fitted afterwards gets its own error by a bootstrap."""
        shape = len(zs), len(self.estimate.dynamics.recruitment_years)
        noise = rng.standard_normal(shape) if self.fits_curve else np.zeros(shape)
        return self._batches(zs, noise * self.estimate.recruitment.sd)

    def interval(self, estimate: Array, compute: Callable[[Basis], Array]) -> tuple[Array, Array]:
        """95% limits by the delta method on the log scale; NaN if the fit has no covariance.

        `compute` gives `estimate`'s quantities for a basis, with the draws on a last axis.
        """
        if not self.fit.has_covariance:
            return estimate * np.nan, estimate * np.nan
        steps, count = self.optimum.cov_factor.T, len(self.estimate.dynamics.recruitment_years)
        wobble = np.zeros((len(steps), count))
        if self.fits_curve:
            steps = np.vstack([steps, np.zeros((count, steps.shape[1]))])
            wobble = np.vstack([wobble, np.eye(count) * self.estimate.recruitment.sd])
        batches = self._batches(self.optimum.z + _NUDGE * steps, _NUDGE * wobble)
        nudged = np.concatenate([compute(basis) for basis in batches], axis=-1)
        with np.errstate(all="ignore"):
            error = np.linalg.norm(nudged / estimate[..., None] - 1, axis=-1) / _NUDGE
            spread = np.exp(Z_95 * np.where(estimate == 0, 0.0, error))
            return estimate / spread, estimate * spread
