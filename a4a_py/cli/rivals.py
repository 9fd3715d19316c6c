"""The search for rival optima that the commands make unless told not to."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Annotated, NamedTuple, TypeAlias

from a4a_py.cli.flags import option
from a4a_py.errors import A4AError, A4AWarning

if TYPE_CHECKING:
    from a4a_py.fitting.result import Fit

BETTER_FIT = "better.a4a"
Rivals: TypeAlias = Annotated[bool, option("Whether to search for rival optima.")]


class Found(NamedTuple):
    """A paragraph on what the search found, and the better fit if there is one."""

    text: str
    better: Fit | None = None


def searched(fit: Fit) -> Found:
    """A rival that matters is also raised as a warning."""
    from a4a_py.diagnostics import rivals
    from a4a_py.display import paragraph
    from a4a_py.fitting.jobs import quietly

    try:
        with quietly():
            found = rivals.rivals(fit)
    except A4AError as error:
        return Found(paragraph(f"No search for rival optima could be made. {error}"))
    text = rivals.verdict(found)
    if (better := rivals.better(found)) is not None:
        text += f" a4a fit --out saves it as {BETTER_FIT}, to give to --start or to a4a advice."
    if rivals.is_contested(found):
        warnings.warn(text, A4AWarning, stacklevel=1)
    return Found(paragraph(text), better)
