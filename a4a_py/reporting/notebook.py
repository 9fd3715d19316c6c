"""A fit as a notebook shows it."""

from __future__ import annotations

from a4a_py.fitting.result import Fit
from a4a_py.reporting import model_tables
from a4a_py.reporting.labels import Labels
from a4a_py.reporting.markup import render

LAST_YEARS = 5


def fit_html(fit: Fit) -> str:
    """The verdict, warnings, formulas, statistics and latest estimates, as a piece of HTML."""
    tables = [
        model_tables.formulas(fit),
        model_tables.statistics(fit),
        model_tables.summary(fit, Labels.of(fit), LAST_YEARS),
    ]
    return render(
        "notebook.html", fit=fit, description=model_tables.description(fit), tables=tables
    )
