"""`a4a export`."""

from pathlib import Path
from typing import Annotated

import typer

from a4a_py.cli.common import SAVED_FIT, obtain_fit, read_data
from a4a_py.cli.flags import Source, Texts, option, pairs
from a4a_py.cli.output import show
from a4a_py.errors import OptionError


def export(
    path: Annotated[
        Path, typer.Argument(help="A saved fit, the folder that `a4a fit` wrote, or data.")
    ],
    out: Annotated[Path, typer.Argument(help="An .RData, .rds, .xml or .xlsx file, or a folder.")],
    source: Source,
    format: Annotated[
        str | None, typer.Option(help="For a folder: csv or ices for data, and taf for a fit.")
    ] = None,
    draws: Annotated[int, typer.Option(help="Iterations of an FLStock, drawn from the fit.")] = 0,
    seed: Annotated[int, typer.Option(help="For the draws.")] = 1,
    info: Annotated[
        Texts, option("An entry of the standard graphs' XML, such as Blim=107000.", "NAME=VALUE")
    ] = None,
) -> None:
    """Write a fit for FLR, ICES's standard graphs or TAF, or prepared data in another format."""
    from a4a_py.io.saved import is_saved_fit
    from a4a_py.io.write import DATA_FORMATS, RESULT_FORMATS, format_of, write_stock

    form, details = format_of(out, format), pairs("--info", info)
    is_fit = (path / SAVED_FIT).is_file() or is_saved_fit(path)
    if draws and form != "flr":
        raise OptionError("--draws gives the iterations of an .RData or .rds file.")
    if not (is_fit or draws or form in RESULT_FORMATS):
        stock, indices, _ = read_data(path, source)
        written = write_stock(out, stock, indices, format=form, info=details)
    elif form in DATA_FORMATS:
        fit = obtain_fit(path, source)
        written = write_stock(out, fit.stock, fit.indices, format=form, info=details)  # type: ignore[arg-type]
    else:
        fit = obtain_fit(path, source)
        result = fit.simulate(draws, seed) if draws else fit
        written = write_stock(out, result, format=form, info=details)
    has_results = form not in DATA_FORMATS and (is_fit or draws or form in RESULT_FORMATS)
    show(f"Wrote the {'fit' if has_results else 'data'} to {written}")
