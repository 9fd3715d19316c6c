"""`a4a fit`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from a4a_py.cli.common import NOT_CONVERGED, SAVED_FIT, fit_data, overlay
from a4a_py.cli.output import show
from a4a_py.errors import OptionError

_EACH = "Give it once for all fleets, once for each in order, or as NAME=~formula."


def _formula(what: str) -> Any:
    return typer.Option(metavar="FORMULA", help=f"Formula for {what}")


def fit(
    path: Annotated[
        Path, typer.Argument(help="A folder of CSV or ICES files, a workbook, R data or gmacs.dat.")
    ],
    fmodel: Annotated[list[str] | None, _formula('log fishing mortality, or "auto".')] = None,
    qmodel: Annotated[list[str] | None, _formula(f"log catchability. {_EACH}")] = None,
    srmodel: Annotated[str | None, _formula("log recruitment, or a stock-recruit curve.")] = None,
    n1model: Annotated[str | None, _formula("log numbers in the first year.")] = None,
    vmodel: Annotated[list[str] | None, _formula(f"log sd, the catch first. {_EACH}")] = None,
    model: Annotated[
        Path | None, typer.Option(help="A TOML file of formulas and options. Flags go over it.")
    ] = None,
    covariates: Annotated[
        Path | None, typer.Option(help="A table with year, perhaps age, and a column a covariate.")
    ] = None,
    indices: Annotated[Path | None, typer.Option(help="The indices, if kept elsewhere.")] = None,
    fbar: Annotated[str | None, typer.Option(metavar="2-6", help="The ages of Fbar.")] = None,
    plusgroup: Annotated[
        bool | None, typer.Option(help="Whether the oldest age is a plus group.")
    ] = None,
    mode: Annotated[
        str | None, typer.Option(help='"assessment", or "mp" for no intervals.')
    ] = None,
    min_sd: Annotated[
        float | None, typer.Option(help="A floor under every observation sd.")
    ] = None,
    zeros: Annotated[str | None, typer.Option(help='"missing", "error" or a replacement.')] = None,
    start: Annotated[Path | None, typer.Option(help="A saved fit to start from.")] = None,
    out: Annotated[
        Path | None, typer.Option(help=f"A folder for the tables and the saved fit, {SAVED_FIT}.")
    ] = None,
) -> None:
    """Fit a stock, print the summary and write the tables."""
    from a4a_py.io.model_file import read_covariates, read_model_file
    from a4a_py.io.results import write_results

    options = {} if model is None else read_model_file(model)
    flags: dict[str, Any] = {
        "fmodel": _per_fleet("fmodel", fmodel),
        "qmodel": _per_fleet("qmodel", qmodel),
        "vmodel": _per_fleet("vmodel", vmodel),
        "srmodel": srmodel,
        "n1model": n1model,
        "covariates": None if covariates is None else read_covariates(covariates),
        "mode": mode,
        "min_sd": min_sd,
        "zeros": _number_or_word(zeros),
        "fbar": _ages(fbar),
        "plusgroup": plusgroup,
    }
    if start is not None:
        from a4a_py.io.saved import load

        flags["start"] = load(start)
    options = overlay(options, {name: value for name, value in flags.items() if value is not None})
    overrides: dict[str, Any] = {
        name: options.pop(name) for name in ("fbar", "plusgroup") if name in options
    }
    result = fit_data(path, indices, overrides, options)
    show(result.summary())
    if out is not None:
        write_results(result, out)
        result.save(out / SAVED_FIT)
        show(f"\nWrote the tables and {SAVED_FIT} to {out}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _per_fleet(flag: str, given: list[str] | None) -> Any:
    if not given:
        return None
    named = [re.fullmatch(r"([^~]+?)\s*=\s*(~.*)", text, re.DOTALL) for text in given]
    if all(named):
        return {match[1]: match[2] for match in named if match}
    if any(named):
        raise OptionError(f"Give every --{flag} as NAME=~formula, or none of them.")
    return given if len(given) > 1 else given[0]


def _number_or_word(text: str | None) -> Any:
    try:
        return float(text or "")
    except ValueError:
        return text


def _ages(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d+)\s*[-:,]\s*(\d+)\s*", text)):
        raise OptionError(f"--fbar takes two ages, as in 2-6, and got {text!r}.")
    return int(match[1]), int(match[2])
