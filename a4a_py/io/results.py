"""A fit's tables as CSV files."""

from pathlib import Path

import numpy as np
import pandas as pd

from a4a_py.atomic import write_atomic
from a4a_py.fitting.result import Fit
from a4a_py.fitting.tables import marked
from a4a_py.tables import write_csv


def write_table(fit: Fit, table: pd.DataFrame, path: Path, *, index: bool = False) -> None:
    """Write a table. If its fit did not converge it says so, and why that was accepted."""
    table = marked(table.copy(), fit.accepted)
    if not fit.converged:
        table.insert(0, "status", "not converged")
    write_csv(table, path, index=index)


def write_results(fit: Fit, folder: Path) -> None:
    """Write the summary and the tables."""
    errors = np.sqrt(np.diag(fit.cov_params())) if fit.has_covariance else np.nan
    tables = {
        "timeseries": fit.timeseries(),
        "states": fit.states(),
        "residuals": fit.residuals(one_step=fit.has_states and fit.usable),
        "parameters": fit.params.reset_index().assign(se=errors),
    }
    write_atomic(folder / "summary.txt", fit.summary() + "\n")
    for name, table in tables.items():
        write_table(fit, table, folder / f"{name}.csv")
