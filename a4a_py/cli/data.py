"""`a4a data`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from a4a_py.cli.common import read_data
from a4a_py.cli.flags import Source
from a4a_py.cli.output import show


def data(
    path: Annotated[Path, typer.Argument(help="A stock by age, in any format that fit reads.")],
    source: Source,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("data.html"),
    title: Annotated[str | None, typer.Option(help="By default the stock's name.")] = None,
) -> None:
    """Write a page of the data: gaps, catch curves, cohorts' consistency and biology."""
    from a4a_py.reporting.page.data import findings, report_data

    with warnings.catch_warnings(record=True) as caught:
        stock, indices, _ = read_data(path, source)
    notes = list(dict.fromkeys(str(warning.message) for warning in caught))
    written = report_data(stock, indices, out, title=title, notes=notes)
    lines = [repr(each) for each in (stock, *indices.values())]
    show("\n".join([*lines, "", *notes, *findings(stock, indices), f"Wrote {written}"]))
