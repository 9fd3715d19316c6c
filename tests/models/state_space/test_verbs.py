"""Every later step, on a state-space fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import a4a_py as a4a
from tests.models.state_space.cases import THREE, in_two_fleets, noisy

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")
DATA = noisy()


@pytest.fixture(scope="module")
def fit():
    stock = DATA.stock.as_of(DATA.stock.years[-2])
    return a4a.fit(stock, DATA.indices, **THREE, correlation={"survey1": "~ar1(age)"})


def test_it_is_saved_whole_and_goes_further(fit, tmp_path):
    fit.save(tmp_path / "fit.a4a")
    loaded = a4a.load(tmp_path / "fit.a4a")
    assert loaded.is_state_space and loaded.summary() == fit.summary()
    assert loaded.residuals(one_step=True).equals(fit.residuals(one_step=True))
    assert "model" not in vars(loaded.optimum)
    assert_allclose(a4a.forecast(loaded).ssb, a4a.forecast(fit).ssb, rtol=1e-4)
    assert loaded.refit(start=loaded).solution.steps <= 1


def test_a_forecast_starts_from_the_states_and_adds_process_error(fit):
    ahead = a4a.forecast(fit, f=0.3, recruitment=1e5, years=3, draws=3000, seed=1)
    assert_allclose(a4a.forecast(fit).stock_n.iloc[0], fit.stock_n.iloc[-1])
    spread = ahead.states().query("quantity == 'stock_n'").set_index(["year", "age"]).se_log
    fitted = fit.states().query("quantity == 'stock_n'").set_index(["year", "age"]).se_log
    last = fit.years[-1]
    assert_allclose(spread[last], fitted[last], rtol=0.06)
    # Known recruits, one year on, have met only that year's process error and selectivity.
    assert spread[last + 2, 2] == pytest.approx(fit.params["nmodel:iid(age,year):sd"], rel=0.15)


def test_the_tests_use_one_step_ahead_and_process_residuals(fit):
    tests = a4a.residual_tests(fit)
    assert tests.fleets.sdnr.between(0.8, 1.2).all()
    assert "nmodel:iid(age,year)" in tests.fleets.index.get_level_values("fleet")
    independent = a4a.residual_tests(fit.refit(correlation=None)).residuals
    by_year = independent.query("fleet == 'survey1'").groupby("year").standardized.mean()
    assert (
        by_year.std()
        > tests.residuals.query("fleet == 'survey1'").groupby("year").standardized.mean().std()
    )


def test_errors_that_ages_share_fail_a_model_that_lacks_them():
    data = noisy(years=35, ages=8, seed=3, index_correlation=0.7)
    tests = a4a.residual_tests(a4a.fit(data.stock, data.indices, vmodel="~1"))
    assert not tests.fleets.passed["survey1", "index"]
    assert any('"survey1" are shared between ages' in text for text in tests.warnings)


def test_the_refitting_diagnostics(fit):
    assert a4a.retro(fit, 2).mohn_rho.abs().max() < 0.3
    assert a4a.hindcast(fit, peels=2).mase.between(0.05, 2).all()
    jitter = a4a.jitter(fit, 6, seed=1)
    assert jitter.runs.converged.all() and jitter.optima.is_fit.tolist() == [True]
    name = "srmodel:rw1(year):sd"
    low, high = a4a.profile(fit, name).interval
    assert high - low == pytest.approx(3.92 * np.sqrt(fit.cov_params().loc[name, name]), rel=0.1)


def test_a_self_test_can_draw_the_states_again(fit):
    same, fresh = (a4a.self_test(fit, 5, seed=1, states=states) for states in (False, True))
    spreads = [np.log(t.series.query("quantity == 'ssb'").estimate).std() for t in (same, fresh)]
    assert spreads[1] > spreads[0] and fresh.table.coverage["ssb"] > 0.7
    with pytest.raises(a4a.OptionError, match="state-space"):
        a4a.self_test(a4a.fit(DATA.stock, DATA.indices, vmodel="~1"), states=True)


def test_many_fits_start_warm(fit):
    data = [noisy(seed=seed) for seed in (1, 3)]
    warm, cold = (a4a.fit_many(data, start=start, **THREE) for start in ("first", None))
    assert_allclose(
        [each.marginal_nll for each in warm], [each.marginal_nll for each in cold], 1e-6
    )


def test_compare_ranks_only_like_with_like(fit):
    assert a4a.compare(fit, fit.refit(nmodel="~iid(age, year, sd=0.5)")).table.weight[0] > 0.99
    with pytest.warns(a4a.A4AWarning, match="only one is a state-space"):
        assert (
            a4a.compare(fit, a4a.fit(fit.stock, fit.indices, vmodel="~1")).table.weight.isna().all()
        )
    with pytest.warns(a4a.A4AWarning, match="flat priors"):
        a4a.compare(fit, fit.refit(fmodel="~rw1(year, across=pmin(age, 3))"))


def test_the_report_of_two_fleets(tmp_path):
    fit = a4a.fit(in_two_fleets(DATA.stock), DATA.indices, **THREE)
    page = a4a.report(fit, tmp_path / "page.html", diagnostics=["residuals"]).read_text("utf-8")
    assert "one step ahead" in page and "fmodel:net:rw1(year)" in page


def test_its_posterior_is_near_its_normal_approximation():
    pytest.importorskip("arviz")
    data = noisy(years=30, ages=4)
    options = {**THREE, "fmodel": "~factor(pmin(age, 3)) + rw1(year)", "qmodel": "~1"}
    fit = a4a.fit(data.stock, data.indices, **options)
    posterior = a4a.sample(fit, seed=1, chains=2, draws=150, tune=80)
    drawn, normal = posterior.timeseries(), fit.timeseries()
    assert (abs(np.log(drawn.estimate / normal.estimate)) < 0.6 * normal.se_log).all()
    assert (drawn.se_log / normal.se_log).median() == pytest.approx(1, abs=0.2)
    assert list(posterior.draws.columns) == list(fit.params.index)
    assert a4a.forecast(fit, draws=posterior).table.notna().any(axis=None)
