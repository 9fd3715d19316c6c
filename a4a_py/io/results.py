"""A fit's tables as CSV files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from a4a_py.atomic import write_atomic
from a4a_py.fitting.result import Fit
from a4a_py.tables import write_csv


def write_results(fit: Fit, folder: Path) -> None:
    """Write the summary and the tables. Those of a failed fit say so in their first column."""
    errors = np.sqrt(np.diag(fit.cov_params())) if fit.has_covariance else np.nan
    tables = {
        "timeseries": fit.timeseries(),
        "states": fit.states(),
        "residuals": fit.residuals(),
        "parameters": fit.params.reset_index().assign(se=errors),
    }
    write_atomic(folder / "summary.txt", fit.summary() + "\n")
    for name, table in tables.items():
        if not fit.converged:
            table.insert(0, "status", "not converged")
        write_csv(table, folder / f"{name}.csv")
