"""A management strategy evaluation as one self-contained page."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from a4a_py.advice.scan import USUAL_RISK
from a4a_py.atomic import write_atomic
from a4a_py.data.grid import extent
from a4a_py.fitting.tables import Z_95
from a4a_py.management.performance import MEASURES, RISKS, WHOLE
from a4a_py.management.result import Evaluation
from a4a_py.management.tuning import Tuning
from a4a_py.reporting.labels import Labels
from a4a_py.reporting.markup import Block, Heading, Text, decimals_for, picture, render, table
from a4a_py.reporting.page import _checked_path
from a4a_py.version import __version__

_WORMS_A_PICTURE = 4
_MEANINGS = (
    "Risk 1 is the mean over the years of the chance that SSB is under Blim, risk 2 the chance "
    "that it is so at least once, and risk 3 that of the worst year. Yield is the mean retained "
    "catch. Change is the catch's mean change from one year to the next, as a share of it."
)


def report(
    result: Evaluation,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    units: Mapping[str, str] | None = None,
    tunings: Sequence[Tuning] = (),
) -> Path:
    """Write the page, and return its path."""
    page, labels, fit = _checked_path(path), Labels.of(result.fit, units), result.fit
    names = list(result.procedures)

    def plot(caption: str, kind: str, **options: object) -> Block:
        return picture(caption, result.plot(kind, title="", units=units, **options))

    worms = [names[at : at + _WORMS_A_PICTURE] for at in range(0, len(names), _WORMS_A_PICTURE)]
    rows = pd.DataFrame({"name": names, "procedure": map(repr, result.procedures.values())})
    sections: dict[tuple[str, str], list[Block]] = {
        ("summary", "Summary"): [
            *(Text(text, "warning") for text in result.warnings if text != fit.accepted),
            *_verdicts(result),
            *(Text(repr(each)) for each in tunings),
            plot(
                "Yield against risk, stability and the stock, with 95% Monte Carlo limits.",
                "tradeoff",
            ),
        ],
        ("performance", "Performance"): [Text(_MEANINGS, "note"), *_performance(result, labels)],
        ("years", "Through the years"): [
            plot("The risk in each year, with 95% Monte Carlo limits.", "risk"),
            *(
                plot(
                    "The true stock. Each procedure meets the same replicates.",
                    "worms",
                    procedures=some,
                )
                for some in worms
            ),
        ],
        ("settings", "Settings"): [
            Text(result.basis),
            table(
                "The procedures",
                rows,
                {"name": "Name", "procedure": "Procedure"},
                code=["procedure"],
            ),
            Text(f"The seed is {result.seed}. Made by a4a_py {__version__}.", "note"),
        ],
    }
    html = render(
        "evaluation.html",
        title=fit.stock.name if title is None else title,
        description=f"{result.replicates:,} simulated replicates of {extent(result.years)}",
        accepted=fit.accepted,
        sections=sections,
    )
    return write_atomic(page, html)


def _verdicts(result: Evaluation) -> Iterator[Block]:
    """Which procedures keep risk 3 within ICES's limit in each period."""
    by_period = result.by_period
    for period, years in result.periods.items():
        rows = by_period.xs(period, level="period")
        safe = rows.index[rows["risk3"] <= USUAL_RISK]
        error = Z_95 * np.sqrt(USUAL_RISK * (1 - USUAL_RISK) / result.replicates)
        close = rows.index[(rows["risk3"] - USUAL_RISK).abs() < error]
        text = f"In {extent(years)} ({period}), risk 3 is within {USUAL_RISK:.0%} for "
        text += f"{', '.join(safe) or 'no procedure'}."
        if len(close):
            text += f" The replicates are too few to be sure of {', '.join(close)}."
        yield Text(text)


def _performance(result: Evaluation, labels: Labels) -> Iterator[Block]:
    titles = {"procedure": "Procedure"} | {name: f"Risk {name[-1]}" for name in RISKS}
    titles |= {
        "yield": labels.full("catch", "Yield"),
        "variability": "Change",
        "closures": "Closed",
    }
    titles |= {"ssb": labels.full("ssb"), "fbar": labels.names["fbar"]}
    by_period = result.by_period
    decimals = dict.fromkeys(MEASURES, 3) | {
        n: decimals_for(by_period[n]) for n in ("yield", "ssb")
    }
    for period, years in result.periods.items():
        rows = by_period.xs(period, level="period").reset_index()
        yield Heading("All years" if period == WHOLE else period.capitalize(), f"period-{period}")
        yield table(extent(years), rows, titles | {"failures": "Failed fits"}, decimals=decimals)
        errors = rows.assign(**{name: rows[f"{name}_se"] for name in MEASURES})
        yield table(
            "Their Monte Carlo standard errors", errors, titles, decimals=decimals, folded=True
        )
