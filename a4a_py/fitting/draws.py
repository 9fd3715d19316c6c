"""Sets of parameter values for a fit, and the stock's history under each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from a4a_py.arrays import Array
from a4a_py.display import titled
from a4a_py.errors import OptionError, nearest
from a4a_py.fitting import tables
from a4a_py.fitting.result import Fit
from a4a_py.limits import require_memory
from a4a_py.models.protocol import SERIES, STATES
from a4a_py.solver.linalg import one_thread
from a4a_py.solver.posterior import hyper_bounds, hyper_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_DRAWS = 1_000_000
BYTES_PER_PARAMETER = 40  # for each draw: the measured peak is five arrays of all the draws


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """Draws of a fit's parameters. `z` and `h` hold them on the solver's scale, a row a draw."""

    fit: Fit
    z: Array
    h: Array
    seed: int

    def __len__(self) -> int:
        return len(self.z)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} draws for {self.fit.stock.name!r}>"

    @property
    def draws(self) -> pd.DataFrame:
        """A row a draw and a column a parameter."""
        parameters = self.fit.optimum.model.parameters
        values = parameters.values(self.z)
        if self.h.size:
            values = np.hstack([values, [hyper_values(parameters, h) for h in self.h]])
        return pd.DataFrame(values, columns=self.fit.params.index).rename_axis("draw")

    @cached_property
    def _series(self) -> dict[str, Array]:
        return self._stacked(SERIES)

    def _stacked(self, names: Sequence[str]) -> dict[str, Array]:
        """These outputs of the model, a row a draw."""
        best = self.fit.optimum.model.outputs(self.fit.optimum.z)
        sizes = [best[name].nbytes for name in names]
        # A quantile or a standard deviation works on two more copies of one output.
        needed = len(self) * (sum(sizes) + 2 * max(sizes)) + self.z.nbytes
        require_memory(needed, f"Tables from {len(self):,} draws", "Use fewer draws.")
        stacked = {name: np.empty((len(self), *best[name].shape)) for name in names}
        with one_thread(), np.errstate(all="ignore"):
            for row, z in enumerate(self.z):
                outputs = self.fit.optimum.model.outputs(z)
                for name, values in stacked.items():
                    values[row] = outputs[name]
        return stacked

    @cached_property
    def _states(self) -> dict[str, Array]:
        return self._stacked(STATES)

    def paths(self, quantity: str) -> pd.DataFrame:
        """One of the quantities of `timeseries()`, a row a draw and a column a year."""
        if quantity not in SERIES:
            raise OptionError(f"No quantity {quantity!r}. Nearest: {nearest(quantity, SERIES)}.")
        table = pd.DataFrame(self._series[quantity], columns=self.fit.years, copy=True)
        return table.rename_axis(index="draw", columns="year")

    def _quantiles(
        self, values: Mapping[str, Array], classes: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        low, middle, high = (
            {name: np.quantile(drawn, level, axis=0) for name, drawn in values.items()}
            for level in (0.025, 0.5, 0.975)
        )
        errors = {name: np.log(np.maximum(v, 1e-300)).std(axis=0) for name, v in values.items()}
        columns = {"se_log": errors, "low": low, "high": high}
        title = f"{self.fit.stock.name}: Medians and 95% intervals of {len(self):,} draws"
        return titled(tables.long_table(self.fit.years, classes, middle, columns), title)

    def timeseries(self) -> pd.DataFrame:
        """Medians and central 95% intervals, in the shape of `Fit.timeseries()`."""
        return self._quantiles(self._series, {})

    def states(self) -> pd.DataFrame:
        """Medians and central 95% intervals, in the shape of `Fit.states()`."""
        return self._quantiles(self._states, self.fit.classes)

    def plot(self, kind: str = "summary", **options: object) -> Figure:
        """Draw the series' intervals, or with "priors" each prior against its posterior."""
        from a4a_py.reporting.plots import plot_draws

        return plot_draws(self, kind, **options)


def whole_number(name: str, value: object, least: int = 1, most: int = MAX_DRAWS) -> int:
    """`value` as an int within the limits, or an error that names it."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise OptionError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def settle_seed(seed: int | None) -> int:
    """The seed given, or a fresh one that the result can store."""
    if seed is None:
        return int(np.random.SeedSequence().generate_state(1)[0])
    return whole_number("seed", seed, 0, 2**63 - 1)


def simulate(fit: Fit, n: int, seed: int | None) -> Draws:
    """Draws from the normal approximation. One that crosses a bound is put on it."""
    fit.require_covariance("simulate()")
    n, seed = whole_number("n", n), settle_seed(seed)
    parameters, solution = fit.optimum.model.parameters, fit.optimum.solution
    size = len(solution.z) + len(solution.h)
    needed = n * size * BYTES_PER_PARAMETER
    require_memory(needed, f"{n:,} draws of {size} parameters", "Ask for fewer.")
    z, h = np.hsplit(solution.draws(np.random.default_rng(seed), n), [len(solution.z)])
    z = parameters.clip(solution.z + z)
    return Draws(fit, z, np.clip(solution.h + h, *hyper_bounds(parameters)), seed)
