"""Environmental links and random walks, as terms of a formula."""

from __future__ import annotations

from a4a_py.io.gmacs.settings import Variation
from a4a_py.io.gmacs.tokens import unsupported
from a4a_py.io.gmacs.translation import Translation, call
from a4a_py.io.gmacs.versions import SWAPPED_TYPES, WALKS_IN_SEVERAL_BLOCKS

ADDS, MULTIPLIES, EXPONENTIAL = 1, 2, 3  # What a link or a deviation does to the parameter.


def time_terms(
    translation: Translation, varies: Variation, name: str, *, log: bool, on: str | None = None
) -> list[str]:
    """The terms that move a parameter, which GMACS holds as a `log` or not.

    They add to the formula's log rate, or with `on` they move that parameter of a curve.
    """
    terms, linear = [], ADDS if log else EXPONENTIAL

    def arguments(kind: int, what: str) -> dict[str, object]:
        if kind != linear and not (on and kind == EXPONENTIAL):
            unsupported(
                varies.place,
                f"{what} of type {kind} on {name}, which is not linear in the log rate,",
                f"Use type {linear}.",
            )
        return {"on": on, "power": kind != linear or None}

    if varies.link:
        moves = arguments(varies.link, "an environmental link")
        during = " | ".join(map(translation.during, varies.years.spans))
        for k, (series, setting) in enumerate(zip(varies.series, varies.slopes, strict=True), 1):
            label = f"{name} link" + f" {k}" * (len(varies.slopes) > 1)
            translation.covariates[series.name] = series.values
            translation.place(label, setting)
            terms.append(call("coef", f"{series.name} * ({during})", **moves, id=label))
    if varies.walk:
        kind, walk = varies.walk % 10, varies.walk > 10
        if on:  # A curve's deviations are independent, and have codes of their own.
            added = varies.walk == 2 and translation.releases.last >= SWAPPED_TYPES
            kind, walk = ADDS if added else EXPONENTIAL, False
            if len(varies.years.spans) > 1 and translation.releases.first < WALKS_IN_SEVERAL_BLOCKS:
                translation.notes.append(
                    f"{varies.place}: each year of {name} has a deviation of its own. Before "
                    "2.20.26, GMACS gave every block those of the first."
                )
        moves, label = arguments(kind, "a random walk"), f"{name} deviations"
        option = translation.start if translation.control.deviations_vary else translation.fixed
        option |= {f"{label}:{year}": value for year, value in varies.deviations.items()}
        translation.yearly.append(varies)
        for first, last in varies.years.spans:
            span = {"first": first, "last": last, "sd": varies.sd, "walk": walk or None}
            weight = translation.control.penalty["parameter deviations"]
            terms.append(
                call(
                    "yearly",
                    "year",
                    **span,
                    weight=None if weight == 1 else weight,
                    **moves,
                    id=label,
                )
            )
    return terms
