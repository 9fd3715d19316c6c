"""Leave out one index at a time."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from a4a_py.diagnostics import refits, result
from a4a_py.diagnostics.result import QUANTITIES, FitDiagnostic
from a4a_py.errors import OptionError
from a4a_py.fitting.jobs import Failure
from a4a_py.fitting.parallel import Progress, Runner
from a4a_py.fitting.result import Fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeaveOneOut(FitDiagnostic):
    """The result of `leave_one_out`.

    `runs` has, by the index left out, the verdict and the relative change in the last year's
    estimates. `fits` has the refits, and `series` the time series, "" being the fit itself.
    """

    runs: pd.DataFrame
    series: pd.DataFrame
    fits: dict[str, Fit | Failure]

    def _shown(self) -> tuple[str, pd.DataFrame]:
        title = f"Relative change in the last year of {self.fit.stock.name} without each index"
        return title, self.runs[["last_year", "converged", *QUANTITIES]]


def leave_one_out(
    fit: Fit, *, workers: int | None = 1, executor: object = None, progress: Progress = None
) -> LeaveOneOut:
    """Refit without each index in turn, to see which ones the result rests on.

    The change is measured in the last year with a catch.

    Parameters
    ----------
    fit
        A converged fit of any kind.
    workers, executor, progress
        Where the refits run, and whether a bar is shown, as in `fit_many`.

    Returns
    -------
    LeaveOneOut
        With `.runs`, `.series` and `.fits`. Like every diagnostic, it has `.summary()`, `.warnings`
        and `.plot()`.

    Examples
    --------
    >>> import a4a_py as a4a
    >>> data = a4a.datasets.simulated_stock()
    >>> fit = a4a.fit(data.stock, data.indices, fmodel="~factor(age) + factor(year)")
    >>> list(leave_one_out(fit).runs.index)
    ['survey1', 'survey2']
    """
    result.check_fit(fit, "leave_one_out")
    runner, indices = Runner(workers, executor, progress), fit.indices
    if len(indices) < 2:
        raise OptionError(f"leave_one_out needs two indices or more; this fit has {len(indices)}.")
    changes = {
        name: {"indices": {other: index for other, index in indices.items() if other != name}}
        for name in indices
    }
    fits = refits.refit_each(fit, changes, runner, "leave_one_out")
    year = refits.last_catch_year(fit)
    shifts = {
        name: [result.relative_change(fit, each, what, year) for what in QUANTITIES]
        for name, each in result.usable(fits).items()
    }
    runs = result.with_figures(result.run_table("without", fits), shifts, QUANTITIES)
    runs.insert(0, "last_year", year)
    notes = result.left_out(runs, "refits without an index", "the comparison")
    if fit.fbar[year] == 0:
        notes.append(f"There was no fishing in {year}, so F has no change to show.")
    return LeaveOneOut(
        fit=fit,
        runs=runs,
        series=result.series_of("without", {"": fit, **fits}),
        fits=fits,
        warnings=(*notes, *result.newly_warned(fit, fits, "refits without an index")),
    )
