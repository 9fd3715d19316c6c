"""The effect of each term of each formula."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from a4a_py.fitting.result import Fit
from a4a_py.fitting.terms import INTERCEPT, Effect, effects
from a4a_py.reporting.labels import Labels
from a4a_py.reporting.plots import canvas

MOST_NAMED = 6  # More lines than this are shades of one ramp, with no intervals.


def terms(fit: Fit, labels: Labels, *, submodel: str | None = None) -> Figure:
    found = list(effects(fit, submodel))
    found = [each for each in found if each.term != INTERCEPT] or found
    titles = [f"{each.submodel}: {each.term}" for each in found]
    figure, panels = canvas.grid(titles, 2 if len(found) in (2, 4) else 3, 2.3)
    for effect, axes in zip(found, panels, strict=True):
        _panel(axes, effect)
    intervals = ", with 95% intervals" * fit.has_covariance
    canvas.label_side(figure, f"Effect on the link scale{intervals}")
    return figure


def _curves(effect: Effect) -> dict[str, pd.DataFrame]:
    """The rows for each value of the other variables, with runs of equal curves as one."""
    first, *others = effect.variables
    if not others:
        return {"": effect.table}
    runs: list[tuple[list[str], pd.DataFrame]] = []
    for values, rows in effect.table.groupby(others, dropna=False):
        name = ", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in values)
        last = runs[-1][1] if runs else rows[:0]
        if np.array_equal(last[first], rows[first]) and np.allclose(last.estimate, rows.estimate):
            runs[-1][0][1:] = [name]
        else:
            runs.append(([name], rows))
    return {" to ".join(names): rows for names, rows in runs}


def _panel(axes: Axes, effect: Effect) -> None:
    (first, *others), curves = effect.variables, _curves(effect)
    values, few = effect.table[first], len(curves) <= MOST_NAMED
    numeric = pd.api.types.is_numeric_dtype(values)
    levels = [] if numeric else list(dict.fromkeys(values))
    key: canvas.Key = []
    looks = canvas.looks(len(curves), ordered=not few)
    for (name, rows), look in zip(curves.items(), looks, strict=True):
        x = rows[first] if numeric else [levels.index(each) for each in rows[first]]
        if numeric and len(rows) > 1:
            mark = canvas.line(axes, x, rows["estimate"], "effect", linewidth=0.9 + few / 2, **look)
            if few:
                canvas.band(axes, x, rows["low"], rows["high"], look["color"])
        else:
            mark = canvas.dots(axes, x, rows["estimate"], "effect", look["color"], markersize=5)
            axes.vlines(x, rows["low"], rows["high"], look["color"], gid="interval")
        key.append((mark, name))
    if not numeric:
        axes.set_xticks(range(len(levels)), [canvas.wrap(each, 1, 2) for each in levels])
        axes.set_xlim(-0.5, len(levels) - 0.5)
    elif (values.dropna() % 1 == 0).all():
        canvas.whole_ticks(axes.xaxis)
    if np.ptp(axes.get_ylim()) < 1e-6:  # A flat effect, and not its rounding error.
        axes.set_ylim(axes.get_ylim()[0] - 1, axes.get_ylim()[1] + 1)
    axes.set_xlabel(canvas.plain(first))
    if others:
        shown = key if few else [key[0], key[len(key) // 2], key[-1]]
        title = canvas.plain(", ".join(others))
        canvas.legend(axes, shown, title=title, fontsize=7, title_fontsize=7, labelspacing=0.2)
