"""`sample`: MCMC from a fit."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from a4a_py.display import titled
from a4a_py.errors import A4AWarning, OptionError
from a4a_py.fitting.draws import Draws, settle_seed, whole_number
from a4a_py.fitting.result import Fit
from a4a_py.limits import require_memory
from a4a_py.models.jax_support import JaxProblem
from a4a_py.optional import require_sampler
from a4a_py.solver.latent.optimum import LatentSolution
from a4a_py.solver.latent.sampling import WhitenedOuter
from a4a_py.solver.linalg import one_thread
from a4a_py.solver.nuts import run_nuts
from a4a_py.solver.whitening import Whitened

MAX_R_HAT = 1.01
MIN_ESS_PER_CHAIN = 100
# Peak memory for each step of a chain, as measured: the sampler's record and its copies.
BYTES_PER_STEP, BYTES_PER_PARAMETER = 1000, 80
LEVEL_SHARE = 0.01  # of a parameter's direction, lying where the likelihood is level


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Draws):
    """Draws from a posterior, one chain after another."""

    chains: int
    statistics: Mapping[str, np.ndarray]

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    def to_arviz(self) -> Any:
        """The parameters' draws and the sampler's statistics, as ArviZ holds them."""
        arviz = _arviz()
        groups = {
            "posterior": {k: v.to_numpy().reshape(self.chains, -1) for k, v in self.draws.items()},
            "sample_stats": dict(self.statistics),
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        # A DataTree reads "/" in a name as a path.
        groups["posterior"] = {k.replace("/", "÷"): v for k, v in groups["posterior"].items()}
        return arviz.from_dict(groups)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        import xarray

        arviz, draws = _arviz(), self.draws
        draws = draws.loc[:, draws.nunique() > 1]
        cube = draws.to_numpy().reshape(self.chains, -1, draws.shape[1])
        data = xarray.Dataset({"x": (("chain", "draw", "parameter"), cube)})
        with np.errstate(all="ignore"):
            ess, r_hat = (np.asarray(check(data)["x"]) for check in (arviz.ess, arviz.rhat))
        return pd.DataFrame(
            {
                "median": draws.median(),
                "sd": draws.std(),
                "low": draws.quantile(0.025),
                "high": draws.quantile(0.975),
                "ess": ess,
                "r_hat": r_hat,
            }
        )

    def summary(self) -> pd.DataFrame:
        """Each free parameter's median, sd, 95% interval, effective sample size and R-hat."""
        title = f"Posterior of {self.fit.stock.name}, from {len(self):,} draws, with 95% intervals"
        return titled(self._summary.copy(), title)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the draws, each with a remedy."""
        table, found = self._summary, []
        if table.empty:
            return ("The chains did not move. Raise tune=, or give loose parameters priors.",)
        if not table.r_hat.max() < MAX_R_HAT:
            found.append(
                f"The chains disagree: R-hat is {table.r_hat.max():.3f} for "
                f"{table.r_hat.fillna(np.inf).idxmax()}, and should be under {MAX_R_HAT}. Raise "
                "draws= and tune=, or give that parameter a prior."
            )
        if table.ess.min() < MIN_ESS_PER_CHAIN * self.chains:
            found.append(
                f"The effective sample size is only {table.ess.min():.0f} for "
                f"{table.ess.idxmin()}, so its interval is rough. Raise draws=."
            )
        if self.divergences:
            found.append(
                f"{self.divergences} of {len(self)} draws diverged, so part of the posterior may "
                "be missed. Raise target_accept= towards 0.99, or give loose parameters priors."
            )
        return tuple(found)


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version.
        require_sampler("arviz")
        import arviz
    return arviz


def sample(
    fit: Fit,
    *,
    seed: int | None = None,
    chains: int = 4,
    draws: int = 1000,
    tune: int = 400,
    target_accept: float = 0.8,
    progress: bool | None = None,
) -> Sample:
    """Sample a fit's posterior by NUTS, on exact gradients, preconditioned by its Hessian.

    A high R-hat, a low effective sample size and divergences are warned of, and kept in
    `.warnings`.

    Parameters
    ----------
    fit
        A converged fit of any kind.
    seed
        It is kept in the result, so that the draws can be repeated.
    chains, draws, tune
        Each of `chains` runs `tune` warm-up steps and keeps `draws`.
    target_accept
        The share of steps to accept. Raise it towards 0.99 if draws diverge.
    progress
        Whether to show a bar. By default on a terminal or in a notebook.

    Returns
    -------
    Sample
        With `.draws` (a column a parameter), `.summary()`, `.timeseries()`, `.states()`,
        `.paths(quantity)`, `.plot()` and `.to_arviz()`.

    Examples
    --------
    >>> import a4a_py as a4a
    >>> data = a4a.datasets.simulated_stock(years=15, ages=4)
    >>> result = a4a.fit(data.stock, data.indices, fmodel="~factor(age) + s(year, k=5)")
    >>> posterior = a4a.sample(result, seed=1, chains=2)
    >>> len(posterior.draws)
    2000
    """
    fit.require_converged("sample()")
    seed, chains = settle_seed(seed), whole_number("chains", chains, 2, 100)
    draws, tune = whole_number("draws", draws, 10, 100_000), whole_number("tune", tune, 20, 100_000)
    if not isinstance(target_accept, float) or not 0 < target_accept < 1:
        raise OptionError(f"target_accept must lie between 0 and 1, and is {target_accept!r}.")
    states = 2 * 8 * chains * draws * fit.optimum.model.parameters.states
    require_memory(
        chains * (draws + tune) * (BYTES_PER_STEP + BYTES_PER_PARAMETER * len(fit.params)) + states,
        f"{chains} chains of {draws + tune:,} steps in {len(fit.params)} parameters",
        "Lower draws=, tune= or chains=.",
    )
    _refuse_improper(fit)
    _arviz()
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    with one_thread():
        model, solution = fit.optimum.model, fit.optimum.solution
        target: Whitened
        if isinstance(solution, LatentSolution):
            target = WhitenedOuter(solution, seed)
        elif isinstance(model, JaxProblem):
            target = Whitened(model.for_many_calls(), solution, model.matrix)
        else:
            target = Whitened(model, solution)
        x, statistics = run_nuts(
            target,
            chains=chains,
            draws=draws,
            tune=tune,
            target_accept=target_accept,
            seed=seed,
            progress=progress,
        )
        z, h = zip(*map(target.unwhiten, x.reshape(-1, target.size)), strict=True)
    result = Sample(fit, np.array(z), np.array(h), seed, chains, statistics)
    for text in result.warnings:
        warnings.warn(text, A4AWarning, stacklevel=2)
    return result


def _refuse_improper(fit: Fit) -> None:
    """A level likelihood with no bound or prior has no posterior."""
    parameters, curvature = fit.optimum.model.parameters, fit.optimum.solution.curvature
    assert curvature is not None
    loose = (curvature.flat[: len(parameters)] ** 2).sum(axis=1) > LEVEL_SHARE
    loose &= ~(np.isfinite(parameters.lower) & np.isfinite(parameters.upper))
    if loose.any():
        names = ", ".join(np.array(parameters.names)[loose])
        raise OptionError(
            f"The likelihood is level in {names}, so there is no posterior to sample. "
            "Refit with priors= or fixed= for that, or with a simpler curve."
        )
