import numpy as np
import pytest

import a4a_py as a4a


def test_both_known_optima_of_cod_are_found(reference_fit):
    result = a4a.jitter(reference_fit("cod_defaults"), n=75, seed=1)
    for known in (-94.7135, -69.8443):
        assert (result.optima["nll"] - known).abs().min() < 1e-3
    assert result.optima["nll"].is_monotonic_increasing and result.optima["is_fit"].sum() == 1
    assert result.best.nll == result.optima["nll"].iloc[0]
    assert result.best.refit(start=result.best).nll == pytest.approx(result.best.nll, abs=1e-4)


def test_one_optimum_is_listed_once_and_the_search_stops(fit):
    result = a4a.jitter(fit, seed=3)
    assert len(result.runs) == 50 and result.best is fit
    assert result.optima["count"].tolist() == [result.runs["converged"].sum()]
    assert result.runs["converged"].mean() > 0.8
    np.testing.assert_allclose(result.runs["nll"].dropna(), fit.nll, atol=1e-4)


@pytest.fixture(scope="module")
def two_minded():
    """Two precise surveys that disagree, and a vague catch: either survey can be believed."""
    exact = a4a.datasets.simulated_stock(years=24, ages=6, catch_sd=0.6, index_sd=0.03)
    survey = exact.indices["survey1"]
    other = survey.array() * np.random.default_rng(1).lognormal(0, 0.03, survey.array().shape)
    cohorts = survey.years[:, None] - survey.ages
    indices = {"a": survey, "b": survey.replace(values=other * np.exp(0.6 * np.sin(cohorts)))}
    formulas = {"qmodel": "~factor(age)", "n1model": "~factor(age)", "vmodel": "~1"}
    return a4a.fit(exact.stock, indices, fmodel="~factor(age) + factor(year)", **formulas)


def test_rival_optima_are_told_apart(two_minded):
    result = a4a.jitter(two_minded, 24, seed=1)
    believed = {
        each.residuals().groupby("fleet")["sd"].min().idxmin() for each in result.fits.values()
    }
    assert believed >= {"a", "b"} and "optima" in result.warnings[0]
    assert set(result.series["optimum"]) == set(result.optima.index)
    reached = result.runs.dropna(subset="optimum")
    np.testing.assert_allclose(reached["nll"], result.optima["nll"][reached["optimum"]], atol=0.01)


def test_a_seed_repeats_on_any_workers_and_options_matter(two_minded):
    serial = a4a.jitter(two_minded, 12)
    assert a4a.jitter(two_minded, 12, seed=serial.seed, workers=2).runs.equals(serial.runs)
    assert not a4a.jitter(two_minded, 12, seed=serial.seed + 1).runs.equals(serial.runs)
    assert not a4a.jitter(two_minded, 12, seed=serial.seed, spread=0.1).runs.equals(serial.runs)


def test_fixed_values_and_bounds_hold(fit):
    name, other = "qmodel:survey1:(Intercept)", "vmodel:catch:(Intercept)"
    held = fit.refit(fixed={name: -6.0}, bounds={other: (-1.5, 0.0)})
    result = a4a.jitter(held, 6, seed=1)
    assert result.runs["converged"].sum() >= 4
    np.testing.assert_allclose(result.runs["nll"].dropna(), held.nll, atol=1e-4)


def test_a_model_with_no_sound_optimum(fit):
    lost = fit.refit(fmodel="~factor(age) * factor(year)", vmodel=None)
    result = a4a.jitter(lost, 3, seed=1)
    assert not lost.converged and result.optima.empty and "3 of 3 starts" in str(result)
    with pytest.raises(a4a.OptionError, match="No start converged"):
        _ = result.best


@pytest.mark.parametrize("bad", [{"n": 0}, {"spread": 0}, {"spread": "wide"}, {"seed": -1}])
def test_bad_options(fit, bad):
    with pytest.raises(a4a.OptionError, match=next(iter(bad))):
        a4a.jitter(fit, **bad)
