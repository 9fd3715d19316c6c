import tracemalloc

import pytest
from numpy.testing import assert_allclose

import a4a_py as a4a
from a4a_py import limits
from tests.models.age.cases import SEPARABLE, small


@pytest.fixture(scope="module")
def base():
    data = small()
    return a4a.fit(data.stock, data.indices, **SEPARABLE, fixed={"n1model:s(age).1": 0.0})


def test_a_well_determined_fit_has_a_posterior_near_its_normal_approximation(base):
    posterior = a4a.sample(base, seed=1, chains=2, draws=1000, tune=200)
    assert posterior.warnings == ()
    assert list(posterior.draws.columns) == list(base.params.index)
    assert (posterior.draws["n1model:s(age).1"] == 0).all()
    sampled, delta = posterior.timeseries(), base.timeseries()
    assert sampled[["year", "quantity"]].equals(delta[["year", "quantity"]])
    assert_allclose(sampled.estimate, delta.estimate, rtol=0.06)
    assert_allclose(sampled.se_log, delta.se_log, rtol=0.35)
    data = posterior.to_arviz()
    assert data.posterior["fmodel:(Intercept)"].shape == data.sample_stats["diverging"].shape


def test_a_short_run_is_repeatable_and_warned_of(base):
    def run(seed):
        with pytest.warns(a4a.A4AWarning) as caught:
            posterior = a4a.sample(base, seed=seed, chains=2, draws=20, tune=20)
        assert {str(warning.message) for warning in caught} >= set(posterior.warnings)
        return posterior

    first = run(1)
    assert "R-hat" in first.warnings[0]
    assert "effective sample size" in first.warnings[1]
    assert first.draws.equals(run(1).draws)
    assert not first.draws.equals(run(2).draws)


def test_divergences_are_warned_of(base):
    with pytest.warns(a4a.A4AWarning) as caught:
        a4a.sample(base, seed=1, chains=2, draws=30, tune=50, target_accept=0.01)
    assert any("diverged" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "options", [{"chains": 1}, {"draws": 0}, {"target_accept": 1.0}, {"seed": -1}]
)
def test_bad_arguments_are_named(base, options):
    with pytest.raises(a4a.OptionError, match=next(iter(options))):
        a4a.sample(base, **options)


def test_requests_are_refused_by_the_memory_that_they_need(monkeypatch):
    data = a4a.datasets.simulated_stock(years=15, ages=4)
    fit = a4a.fit(data.stock, data.indices, fmodel="~factor(age) + s(year, k=5)")
    monkeypatch.setattr(limits, "memory_size", lambda: 16 * 2**30)
    with pytest.raises(a4a.OptionError, match=r"100 chains of 100,400 steps.*GB.*Lower draws="):
        a4a.sample(fit, draws=100_000, chains=100)
    tracemalloc.start()
    draws = fit.simulate(5000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(limits, "memory_size", lambda: 1.3 * peak / limits.MEMORY_SHARE)
    assert len(fit.simulate(5000)) == 5000
    monkeypatch.setattr(limits, "memory_size", lambda: 0.9 * peak / limits.MEMORY_SHARE)
    for request in (lambda: fit.simulate(5000), draws.states):
        with pytest.raises(a4a.OptionError, match="5,000 draws"):
            request()
