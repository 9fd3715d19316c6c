"""Plots of parameters: prior against posterior, and likelihood profiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from a4a_py.arrays import Array
from a4a_py.diagnostics.profile import Profile
from a4a_py.diagnostics.result import counted
from a4a_py.errors import OptionError, nearest
from a4a_py.fitting.draws import Draws
from a4a_py.fitting.result import Fit
from a4a_py.fitting.sample import Sample
from a4a_py.fitting.tables import Z_95
from a4a_py.reporting.labels import Labels
from a4a_py.reporting.plots import canvas
from a4a_py.reporting.plots.canvas import BLUE, GREY, INK, RED, line
from a4a_py.reporting.plots.panels import Names
from a4a_py.solver.priors import PlacedPrior, through

MOST_PRIORS = 24
MOST_COMPONENTS = 12
NORMAL_DRAWS = 4000
CUTOFF = Z_95**2 / 2  # The rise in nll at a 95% limit.


def has_priors(fit: Fit) -> bool:
    return bool(fit.optimum.model.parameters.priors or fit.optimum.model.parameters.hyperpriors)


def _drawn(draws: Draws) -> dict[str, tuple[PlacedPrior, Array]]:
    """Each prior, with the draws of the very quantity that it is placed on."""
    parameters, found = draws.fit.optimum.model.parameters, {}
    for placed in parameters.priors:
        values = [through(placed.link, x)[0] for x in placed.scale * draws.z[:, placed.index]]
        found[placed.name] = placed, np.array(values)
    if parameters.hyperpriors:
        hyper = draws.draws.to_numpy()[:, len(parameters) :]
        found |= {
            placed.name: (placed, hyper[:, placed.index]) for placed in parameters.hyperpriors
        }
    return found


def drawn_priors(draws: Draws, labels: Labels, *, names: Names | None = None) -> Figure:
    found = _drawn(draws)
    if names is None:  # If there are too many, flat priors are the first to go.
        flat = sorted(found, key=lambda name: found[name][0].prior.family == "uniform")
        chosen = [name for name in found if name in flat[:MOST_PRIORS]]
    else:
        chosen = (
            list(names) if isinstance(names, Sequence) and not isinstance(names, str) else [names]
        )
    for name in chosen or [""]:
        if not isinstance(name, str) or name not in found:
            raise OptionError(f"No prior is on {name!r}. Nearest: {nearest(str(name), found)}.")
    columns = 2 if len(chosen) == 4 else 3 if len(chosen) <= 18 else 4
    figure, grid = canvas.grid(chosen, columns, 1.6 if chosen[3:] else 2.6)
    shade: Artist
    for axes, name in zip(grid, chosen, strict=True):
        placed, values = found[name]
        prior, ends = placed.prior.distribution(), np.quantile(values, [0.002, 0.998])
        # A vague prior must not squeeze the posterior to a line.
        reach = 3 * np.ptp(ends) or np.inf
        low, high = np.clip(prior.ppf([0.005, 0.995]), ends[0] - reach, ends[1] + reach)
        x = np.linspace(min(low, ends[0]), max(high, ends[1]), 200)
        curve = line(axes, x, prior.pdf(x), "prior", RED, linestyle="--")
        if np.ptp(ends) > 1e-9 * np.abs(ends).max():
            counts, edges = np.histogram(values, 30, tuple(ends))
            density = counts / len(values) / np.diff(edges)
            shade = axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.45, gid="posterior")
            canvas.from_zero(axes, [density.max(), np.median(prior.pdf(x))])
        else:  # On a bound, the normal approximation has no spread.
            shade = axes.axvline(ends[0], color=BLUE, alpha=0.45, linewidth=4, gid="posterior")
            canvas.from_zero(axes)
        axes.set(yticks=[], xlabel=str(placed.prior))
        axes.xaxis.label.set(color=GREY, fontsize=8)
        axes.locator_params(axis="x", nbins=3)
    canvas.label_side(figure, "Density")
    name = "Posterior" if isinstance(draws, Sample) else "Posterior (normal approximation)"
    more = f" ({len(chosen)} of {len(found)} shown)" if len(chosen) < len(found) else ""
    canvas.legend(figure, [(curve, f"Prior{more}"), (shade, name)])
    return figure


def priors(fit: Fit, labels: Labels, *, names: Names | None = None) -> Figure:
    fit.require_covariance("A plot of prior against posterior")
    return drawn_priors(fit.simulate(NORMAL_DRAWS, seed=1), labels, names=names)


def profile(result: Profile, labels: Labels) -> Figure:
    parts = result.components
    if parts.empty:
        raise OptionError(
            f"No refit converged, so there is no profile. {' '.join(result.warnings)}"
        )
    figure, (rise, biomass) = canvas.grid(
        ["Rise in nll", f"{labels.names['ssb']} in the last year"], 2, 3
    )
    total = line(
        rise, parts.index, parts["total"], "total", INK, linewidth=2.2, marker="o", markersize=4
    )
    ranked = parts.drop(columns="total").max().nlargest(MOST_COMPONENTS).index
    key = [(total, "Total")]
    for name, look in zip(ranked, canvas.looks(len(ranked)), strict=True):
        key.append((line(rise, parts.index, parts[name], name, linewidth=1.1, **look), name))
    key.append((rise.axhline(CUTOFF, color=GREY, linestyle="--", linewidth=0.8), "95% cut-off"))
    runs = result.runs[counted(result.runs)]
    line(biomass, runs.index, runs["ssb"], "ssb", INK, marker="o", markersize=4)
    rise.set_ylabel("nll above its least")
    biomass.set_ylabel(canvas.plain(labels.unit("ssb")))
    for axes in (rise, biomass):
        own = axes.axvline(result.estimate, color=GREY, linestyle=":", linewidth=1)
        name = "Multiplier of natural mortality" if result.parameter == "m" else result.parameter
        axes.set_xlabel(canvas.wrap(name, 4))
        canvas.from_zero(axes)
    canvas.legend(figure, [*key, (own, "The fit's value")])
    return figure
