"""`a4a advice`."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from a4a_py.cli.common import obtain_fit
from a4a_py.cli.output import show
from a4a_py.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

_SPAN = "3, or 2015-2020"


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


def advice(
    path: Annotated[Path, typer.Argument(help="A saved fit, the folder of one, or data to fit.")],
    recruitment: Annotated[
        str | None, _option("bevholt, ricker, hockey, geomean, mean or a number.")
    ] = None,
    recruitment_years: Annotated[str | None, _option(f"Its years: {_SPAN}.", "YEARS")] = None,
    biology_years: Annotated[str | None, _option(f"Years to average: {_SPAN}.", "YEARS")] = None,
    f_years: Annotated[str | None, _option(f"Years of status quo F: {_SPAN}.", "YEARS")] = None,
    share: Annotated[
        list[str] | None, _option("A crab fleet's share of F. Give it for each.", "FLEET=SHARE")
    ] = None,
    spr: Annotated[list[float] | None, _option("A spawning potential ratio, as 0.35.")] = None,
    interim: Annotated[
        str | None, _option('The interim year: "none", or such as catch=1200 or f=0.3.')
    ] = None,
    fmsy: Annotated[str | None, _option("The ICES rule's F: a number or a point's name.")] = None,
    btrigger: Annotated[float | None, _option("The ICES rule's trigger.")] = None,
    f: Annotated[list[float] | None, _option("An F to add to the catch options.")] = None,
    ssb: Annotated[list[float] | None, _option("An SSB target to add to them.")] = None,
    catch: Annotated[list[float] | None, _option("A catch to add to them.")] = None,
    previous_catch: Annotated[float | None, _option("What the change in catch refers to.")] = None,
    years: Annotated[int, _option("The years to forecast, after any interim year.")] = 3,
    forecast_f: Annotated[str | None, _option("Their F, or a point. Else status quo.")] = None,
    limit: Annotated[float | None, _option("An SSB whose risk the forecast gives.")] = None,
    draws: Annotated[int | None, _option("The draws of a stochastic forecast.")] = None,
    seed: Annotated[int | None, _option("Their seed.")] = None,
    tier: Annotated[int | None, _option("The overfishing limit's tier, 3 or 4.")] = None,
    buffer: Annotated[float | None, _option("The ABC as a share of the OFL.")] = None,
    out: Annotated[Path | None, _option("A folder for the tables, as CSV.")] = None,
) -> None:
    """Print reference points, catch options, a forecast and, for crab, the overfishing limit."""
    from a4a_py.advice.options import catch_options
    from a4a_py.advice.projection import forecast
    from a4a_py.advice.reference import equilibrium, reference_points
    from a4a_py.atomic import write_atomic
    from a4a_py.tables import write_csv

    basis = {
        "recruitment_years": _years("--recruitment-years", recruitment_years),
        "biology_years": _years("--biology-years", biology_years),
        "f_years": _years("--f-years", f_years),
        "shares": dict(_pair("--share", text) for text in share) if share else None,
    }
    common: dict[str, Any] = basis | {"recruitment": _number_or_word(recruitment)}
    opening: Any = (
        None if interim is None else interim != "none" and dict([_pair("--interim", interim)])
    )
    fit = obtain_fit(path)
    points = reference_points(fit, spr=spr or None, **common)
    options = catch_options(
        fit, interim=opening, fmsy=_number_or_word(fmsy), btrigger=btrigger, f=f, ssb=ssb,
        catch=catch, previous_catch=previous_catch, spr=spr or None, **common,
    )  # fmt: skip
    future = forecast(
        fit, years=years, f=_number_or_word(forecast_f), limit=limit, draws=draws, seed=seed,
        interim=options.attrs["interim"] if opening is None else opening, **common,
    )  # fmt: skip
    year, ssb_year = options.attrs["year"], options.attrs["ssb_year"]
    drawn = "" if future.seed is None else f": medians, with seed {future.seed}"
    tables = {"reference_points": points, "catch_options": options, "forecast": future.table}
    parts = [
        _section(f"Reference points of {fit.stock.name}", points, points.attrs["basis"]),
        _section(
            f"Catch options for {year}, with SSB in {ssb_year}", options, options.attrs["basis"]
        ),
        _section(f"Forecast{drawn}", tables["forecast"]),
    ]
    if fit.kind == "size" or tier is not None or buffer is not None:
        parts += _overfishing(fit, tables, tier=tier, buffer=buffer, **basis)
    text = "\n\n".join(parts)
    show(text)
    if out is not None:
        write_csv(equilibrium(fit, **common), out / "equilibrium.csv")
        write_csv(future.states(), out / "forecast_states.csv")
        for name, table in tables.items():
            write_csv(table, out / f"{name}.csv", index=True)
        write_atomic(out / "advice.txt", text + "\n")
        show(f"\nWrote the tables to {out}")


def _overfishing(fit: Any, tables: dict[str, pd.DataFrame], **options: Any) -> list[str]:
    from a4a_py.advice.overfishing import overfishing_limit

    limit = overfishing_limit(fit, **options)
    tables |= {"overfishing_limit": limit.table, "overfishing_limit_by_fleet": limit.by_fleet}
    return [
        _section(f"Tier {limit.tier} overfishing limit for {limit.year}", limit.table, limit.basis),
        _section("The overfishing limit by fleet", limit.by_fleet),
    ]


def _section(title: str, table: pd.DataFrame, basis: str = "") -> str:
    """A table for the terminal, without the columns that say nothing, and its notes under it."""
    from a4a_py.fitting.summary import number

    notes = [f"{name}: {note}" for name, note in table.get("note", {}).items() if note]
    shown = table.drop(columns="note", errors="ignore").dropna(axis=1, how="all")
    if "discards" in shown and not shown["discards"].any():
        shown = shown.drop(columns=["retained", "discards"])
    if "reached" in shown and ("note" in table or shown["reached"].all()):
        shown = shown.drop(columns="reached")
    percent: Callable[[float], str] = lambda value: f"{round(value, 1) + 0:+.1f}%"  # noqa: E731
    formats = {name: percent for name in shown if name.endswith("_change")}
    body = shown.rename_axis(None).to_string(float_format=number, formatters=formats, na_rep="-")
    lines = [title, *textwrap.wrap(basis, 100), body]
    return "\n".join(lines + [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes])


def _number_or_word(text: str | None) -> Any:
    try:
        return float(text or "")
    except ValueError:
        return text


def _pair(flag: str, text: str) -> tuple[str, Any]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise OptionError(f"{flag} takes NAME=VALUE, and got {text!r}.")
    return name.strip(), _number_or_word(value.strip())


def _years(flag: str, text: str | None) -> Any:
    if text is None:
        return None
    try:
        ends = tuple(int(part) for part in text.split("-"))
    except ValueError:
        raise OptionError(f"{flag} takes {_SPAN}, and got {text!r}.") from None
    return ends if len(ends) > 1 else ends[0]
