"""`a4a advice`."""

from __future__ import annotations

import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from a4a_py.cli.common import ADVICE_TEXT, NOT_CONVERGED, chosen_advice, obtain_fit
from a4a_py.cli.flags import Basis, Source, number_or_word, option
from a4a_py.cli.output import show

if TYPE_CHECKING:
    import pandas as pd

_ONLY_OPTIONS = ("fmsy", "btrigger", "f", "ssb", "catch", "multipliers", "previous_catch")
_ONLY_FUTURE = ("interim", "recruits", "max_f")
_LIMIT_TABLES = ("overfishing_limit", "overfishing_limit_by_fleet")
_BY_FLEET = "The overfishing limit by fleet"


def advice(
    path: Annotated[Path, typer.Argument(help="A saved fit, the folder of one, or data to fit.")],
    basis: Basis,
    source: Source,
    years: Annotated[int, option("The years to forecast, after any interim year.")] = 3,
    forecast_f: Annotated[str | None, option("Their F, or a point. Else status quo.")] = None,
    limit: Annotated[float | None, option("An SSB whose risk the forecast gives.")] = None,
    draws: Annotated[int | None, option("The draws of a stochastic forecast.")] = None,
    seed: Annotated[int | None, option("Their seed.")] = None,
    tier: Annotated[int | None, option("The overfishing limit's tier, 3 or 4.")] = None,
    buffer: Annotated[float | None, option("The ABC as a share of the OFL.")] = None,
    out: Annotated[Path | None, option("A folder for the tables, as CSV.")] = None,
) -> None:
    """Print reference points, catch options, a forecast and, for crab, the overfishing limit."""
    from a4a_py.advice.options import catch_options
    from a4a_py.advice.overfishing import overfishing_limit
    from a4a_py.advice.projection import forecast
    from a4a_py.advice.reference import equilibrium, reference_points
    from a4a_py.atomic import together, write_atomic
    from a4a_py.io.results import write_table

    chosen = chosen_advice(source, basis)
    fit = obtain_fit(path, source)
    if not fit.usable:
        print(f"The fit did not converge. {fit.message}", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)
    options = catch_options(fit, **chosen)
    ahead = {key: value for key, value in chosen.items() if key not in (*_ONLY_OPTIONS, "spr")}
    common = {key: value for key, value in ahead.items() if key not in _ONLY_FUTURE}
    points = reference_points(fit, spr=chosen.get("spr"), **common)
    ahead.setdefault("interim", options.attrs["interim"])
    future = forecast(
        fit, years=years, f=number_or_word(forecast_f), limit=limit, draws=draws, seed=seed, **ahead
    )
    year, ssb_year = options.attrs["year"], options.attrs["ssb_year"]
    drawn = "" if future.seed is None else f": medians, with seed {future.seed}"
    tables = {"reference_points": points, "catch_options": options, "forecast": future.table}
    headings = [
        (f"Reference points of {fit.stock.name}", points.attrs["basis"]),
        (f"Catch options for {year}, with SSB in {ssb_year}", options.attrs["basis"]),
        (f"Forecast{drawn}", ""),
    ]
    if fit.kind == "size" or tier is not None or buffer is not None:
        rates = {key: value for key, value in common.items() if key != "recruitment"}
        ofl = overfishing_limit(fit, tier=tier, buffer=buffer, **rates)
        tables |= zip(_LIMIT_TABLES, (ofl.table, ofl.by_fleet), strict=True)
        headings += [
            (f"Tier {ofl.tier} overfishing limit for {ofl.year}", ofl.basis),
            (_BY_FLEET, ""),
        ]
    text = "\n\n".join(
        _section(title, table, fit.accepted or "", about)
        for (title, about), table in zip(headings, tables.values(), strict=True)
    )
    show(text)
    if out is not None:
        with together() as files:
            files |= dict.fromkeys(_earlier_limits(out))
            write_table(fit, equilibrium(fit, **common), out / "equilibrium.csv")
            write_table(fit, future.states(), out / "forecast_states.csv")
            for name, table in tables.items():
                write_table(fit, table, out / f"{name}.csv", index=True)
            write_atomic(out / ADVICE_TEXT, text + "\n")
        show(f"\nWrote the tables to {out}")


def _earlier_limits(out: Path) -> list[Path]:
    """The tables that only some runs write, if the folder's advice shows that the last one did."""
    earlier = out / ADVICE_TEXT
    if not earlier.is_file() or _BY_FLEET.encode() not in earlier.read_bytes():
        return []
    return [out / f"{name}.csv" for name in _LIMIT_TABLES]


def _section(title: str, table: pd.DataFrame, finding: str, basis: str) -> str:
    """A table for the terminal, without the columns that say nothing, and its notes under it."""
    from a4a_py.fitting.summary import number

    notes = [f"{name}: {note}" for name, note in table.get("note", {}).items() if note]
    shown = table.drop(columns=["note", "accepted"], errors="ignore").dropna(axis=1, how="all")
    if "discards" in shown and not shown["discards"].any():
        shown = shown.drop(columns=["retained", "discards"])
    if "reached" in shown and ("note" in table or shown["reached"].all()):
        shown = shown.drop(columns="reached")
    formats = {name: _percent for name in shown if name.endswith("_change")}
    body = shown.rename_axis(None).to_string(float_format=number, formatters=formats, na_rep="-")
    about = (finding, basis.replace(finding, "").strip())
    lines = [title, *(textwrap.fill(text, 100) for text in about if text), body]
    return "\n".join(lines + [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes])


def _percent(value: float) -> str:
    return f"{round(value, 1) + 0:+.1f}%"
